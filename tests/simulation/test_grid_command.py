import shlex
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

from rtlocator.cli.main import build_app
from rtlocator.formats.files import read_streams
from rtlocator.model.errors import SettingsError
from rtlocator.settings.writer import line_toml
from rtlocator.simulation.grid.example import EXAMPLE_SETTINGS, example_grid
from rtlocator.simulation.grid.scenario import GridFault, GridScenario
from rtlocator.simulation.grid.simulator import simulate_grid
from support.lines import overhead_line

ALONE = overhead_line()
USUAL = {"resistance_ohm": 5, "inception_s": 0.2}


@pytest.fixture(autouse=True)
def settings_in_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("my grid.toml").write_text(EXAMPLE_SETTINGS + line_toml(ALONE))


def invoke(*arguments):
    result = CliRunner().invoke(build_app(), list(arguments), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.output


def simulate(arguments):
    return invoke("simulate", "my grid.toml", *arguments.split()).splitlines()


@pytest.mark.parametrize(
    ("arguments", "told", "faults", "changes"),
    [
        (
            "--line Mill-Ridge --type bc --distance-km 12 --clock-error Weir=1.4",
            "BC fault through 5 ohm at 12 km on line Mill-Ridge, 0.2 s into the records:",
            [GridFault(fault_type="BC", line="Mill-Ridge", distance_km=12, **USUAL)],
            {"clock_error_s": {"Weir": 1.4}},
        ),
        (
            "--behind Mill --second CG@Ridge-Weir:7 --switched-off Quarry-Weir",
            "AG fault through 5 ohm on bus Mill and CG fault through 5 ohm at 7 km on line Ridge-Weir, ",
            [GridFault(bus="Mill", **USUAL), GridFault(fault_type="CG", line="Ridge-Weir", distance_km=7, **USUAL)],
            {"switched_off": ("Quarry-Weir",)},
        ),
        (
            "--line Forge-Orchard --dead-time-s 0.2 --reclose-from Forge --load-only Weir",
            "AG fault through 5 ohm at 9 km on line Forge-Orchard, ",
            [GridFault(line="Forge-Orchard", distance_km=9, dead_time_s=0.2, reclosing_from="Forge", **USUAL)],
            {"duration_s": 0.8, "sources": {"Weir": None}},
        ),
    ],
)
def test_each_substations_record_and_the_command_that_locates_them(arguments, told, faults, changes):
    what, command = simulate(arguments)
    blocks = simulate_grid(example_grid(), GridScenario(faults=tuple(faults), **{"duration_s": 0.4} | changes))
    assert what.startswith(told)
    assert shlex.split(command) == ["rtlocator", "locate", "my grid.toml", *(f"{b}=simulated/{b}.cfg" for b in blocks)]
    for bus, block in blocks.items():
        (stream,) = read_streams(Path(f"simulated/{bus}.cfg"))
        (read,) = stream.blocks
        assert [channel.name for channel in read.channels] == [channel.name for channel in block.channels]
        assert (read.t_ns, read.locked) == (block.t_ns, bus not in changes.get("clock_error_s", ()))
        np.testing.assert_allclose(read.values(), block.values(), rtol=1e-6, atol=0.01)


def test_a_line_outside_the_grid_is_simulated_by_itself():
    assert simulate(f"--line {ALONE.name}")[1] == "S=simulated/S.cfg R=simulated/R.cfg"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("", "choose with --line"),
        ("--behind Mil", "no bus .Mil.*Mill"),
        ("--line Mill-Ridge --format sv", "--format: .* not in a grid"),
        ("--line Mill-Ridge --single-pole", "--single-pole: .* not in a grid"),
        ("--line Mill-Ridge --second BG@Nowhere", "TYPE@LINE:KM"),
        (f"--line {ALONE.name} --switched-off Mill-Ridge", "--switched-off: needs a .grid."),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises(SettingsError, match=message):
        simulate(arguments)
    assert not Path("simulated").exists()
