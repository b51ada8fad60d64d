import shlex
import shutil
from dataclasses import replace
from pathlib import Path

import comtrade
import numpy as np
import pytest
from typer.testing import CliRunner

from rtlocator.cli.main import build_app
from rtlocator.formats.files import read_streams
from rtlocator.model.errors import RtlocatorError
from rtlocator.model.line import Terminal
from rtlocator.model.phasors import to_sequences
from rtlocator.settings.binding import bind
from rtlocator.settings.writer import line_toml
from rtlocator.simulation.scenario import Fault
from support import lines
from support.opendss import fault_phasors
from support.waveforms import between, phasors

REPLAY_DATA = Path(__file__).parents[2] / "replay_data"
LINE = lines.overhead_line()
FAULT = ["--type", "bcg", "--distance-km", "61", "--resistance-ohm", "20", "--clearing-cycles", "50"]


def invoke(*arguments):
    result = CliRunner().invoke(build_app(), list(arguments), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.output


@pytest.fixture
def simulate_into_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(line, *arguments):
        Path("line.toml").write_text(line_toml(line))
        return invoke("simulate", "line.toml", *arguments)

    return run


def read_block(path, terminal=None):
    (stream,) = read_streams(Path(path), sv_channels=terminal.sv_channels if terminal else ())
    (block,) = stream.blocks
    return block


@pytest.mark.parametrize(
    ("file_format", "terminal"),
    [
        ("comtrade", Terminal("R")),
        ("sv", Terminal("R", stream="MU_R")),
        ("pmu", Terminal("R", stream="Riverside")),
        ("comtrade", Terminal("R", channels={"ia": ("IAW", "IAX"), "ib": ("#9",), "ic": ("#1",), "in": ("Ie",)})),
        ("comtrade", Terminal("R", channels={"ia": ("IAW", "-IAX"), "ib": ("-Ib",)})),
        ("pmu", Terminal("R", channels={"vab": ("U12",), "vbc": ("U23",), "vca": ("U31",)})),
        (
            "sv",
            Terminal("R", sv_channels=("UA", "UB", "UC", "IA", "IB", "IC"), channels={"ib": ("IC",), "ic": ("IB",)}),
        ),
    ],
)
def test_the_settings_read_opendss_phasors_back(simulate_into_folder, file_format, terminal):
    line = replace(LINE, terminals={"S": Terminal("S"), "R": terminal})
    output = simulate_into_folder(line, *FAULT, "--format", file_format, "--inception-s", "0.1", "--duration-s", "0.5")
    block = read_block(output.split("R=")[1].strip(), terminal)
    measured = between(block, 0.4, 0.44)[0] if block.holds_phasors else phasors(block, 0.4, 0.48)
    end = fault_phasors(line, Fault(fault_type="BCG", distance_km=61.0, resistance_ohm=20.0))["R"]
    roles = ["va", "vb", "vc", "ia", "ib", "ic", "vab", "vbc", "vca", "in"]
    values = [*end.voltage, *end.current, *(end.voltage - np.roll(end.voltage, -1)), end.current.sum()]
    expected, binding = dict(zip(roles, values, strict=True)), bind(terminal, block.channels)
    assert block.stream == (terminal.stream or "R")
    assert len(binding.roles) >= 6
    assert set(binding.roles) >= terminal.channels.keys()
    for role, columns in zip(binding.roles, binding.columns, strict=True):
        assert sum(measured[column] * binding.gain(role, column) for column in columns) == pytest.approx(
            expected[role], rel=1e-3
        ), role


@pytest.mark.parametrize(
    ("arguments", "at_s", "carries"),
    [
        ("--close-from R", (0.1, 0.23), ("", "a")),
        ("--dead-time-s 0.3 --reclose-from S", (0.4, 0.61), ("", "A")),
        ("--dead-time-s 0.3 --single-pole --transient", (0.4, 0.7), ("BCbc", "ABCabc")),
        ("--open-end S", (0.1, 0.23), ("", "a")),
        ("--load-only R --lasts-s 0.002 --clearing-cycles 50", (0.1, 0.3), ("", "")),
        ("--broken hanging --type BG", (0.1, 0.3), ("ABCabc", "ACac")),
        ("--broken far --type BG", (0.25, 0.33), ("ACac", "ACbc")),
        ("--open-end R --second CG@70", (0.1, 0.23), ("", "AC")),
        ("--open-end R --growth-s 1 --resistance-ohm 200", (0.3, 1.22), ("", "A")),
        ("--open-end R --earthing isolated", (0.1, 0.25), ("", "")),
        ("--load-only R --harmless load-ramp", (0.1, 0.38), ("", "ABCabc")),
    ],
)
def test_options_decide_which_poles_carry_current(simulate_into_folder, arguments, at_s, carries):
    """Capitals are the phases at S that carry over 250 A, and small letters those at R."""
    simulate_into_folder(LINE, *arguments.split())
    blocks = [read_block(f"simulated/{name}.cfg") for name in "SR"]
    for t_s, expected in zip(at_s, carries, strict=True):
        currents_a = np.abs(np.concatenate([phasors(block, t_s, t_s + 0.02)[3:] for block in blocks]))
        assert "".join(np.array(list("ABCabc"))[currents_a > 250]) == expected


def test_a_pmu_can_send_the_positive_sequence_alone(simulate_into_folder):
    simulate_into_folder(LINE, *FAULT, "--format", "pmu", "--pmu-class", "M", "--pmu-phasors", "positive")
    block = read_block("simulated/R.pcap")
    end = fault_phasors(LINE, Fault(fault_type="BCG", distance_km=61.0, resistance_ohm=20.0))["R"]
    assert bind(LINE.terminals["R"], block.channels).roles == ("v1", "i1")
    assert block.values()[-1] == pytest.approx(to_sequences(np.array([end.voltage, end.current]))[:, 1], rel=1e-3)
    assert block.window_s > 0.1


def test_another_reader_opens_the_record(simulate_into_folder):
    assert "at 33.333 km on section S-R" in simulate_into_folder(LINE)
    record = comtrade.load("simulated/S.cfg", ignore_warnings=True)
    assert record.analog_channel_ids == ["VA", "VB", "VC", "IA", "IB", "IC"]
    assert max(record.analog[0][:80]) == pytest.approx(400e3 * np.sqrt(2 / 3), rel=0.01)


def test_a_record_is_not_replaced_unasked(simulate_into_folder):
    Path("R.dat").write_text("a real fault")
    with pytest.raises(RtlocatorError, match=r"R\.dat: is already there"):
        simulate_into_folder(LINE, "--out", ".")
    assert Path("R.dat").read_text() == "a real fault"
    assert not Path("S.cfg").exists()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--clock-error R", "is not TERMINAL=SECONDS"),
        ("--clock-error T=1", "no terminal 'T'"),
        ("--section S-X", "no section 'S-X'"),
        ("--distance-km nan", "not on line main"),
        ("--distance-km 5 --behind R", "either a distance or"),
        ("--duration-s 0.1", "before the fault begins"),
        ("--duration-s 1e308", "at most 80 s"),
        ("--rate-hz 0", "sampling rate"),
        ("--clearing-cycles -1", "clearing time"),
        ("--format sv --rate-hz 2e6", "go up to 96000"),
        ("--format sv --rate-hz 4000.5", "whole rate"),
        ("--format pmu --rate-hz 4000", "a PMU reports from 1"),
        ("--second BG", "is not TYPE@KM or TYPE@NODE"),
        ("--second BG@T", "no bus 'T'"),
        ("--broken near --type BC", "AG, BG or CG"),
        ("--converter R=0", "rating in MVA"),
        ("--load-only S --converter R=50", "no source to feed it"),
        ("--close-from T", "no bus 'T'"),
        ("--transient", "need --dead-time-s"),
        ("--growth-s -1", "growth time"),
        ("--clip R=nan", "clipping level"),
        ("--out line.toml", "cannot be written"),
    ],
)
def test_bad_arguments_are_explained(simulate_into_folder, arguments, message):
    with pytest.raises(RtlocatorError, match=message):
        simulate_into_folder(LINE, *arguments.split())


@pytest.mark.parametrize(("folder", "suffix"), [("sv", "pcap"), ("pmu", "pcap"), ("wave", "cfg")])
def test_replay_data_is_what_its_readme_makes(tmp_path, monkeypatch, folder, suffix):
    rows = (REPLAY_DATA / "README.md").read_text(encoding="utf-8").splitlines()
    (command,) = (row for row in rows if row.startswith(f"rtlocator simulate {folder}/"))
    (tmp_path / folder).mkdir()
    shutil.copy(REPLAY_DATA / folder / "settings.toml", tmp_path / folder)
    monkeypatch.chdir(tmp_path)
    invoke(*shlex.split(command)[1:])
    for terminal in "SR":
        made, kept = (read_block(root / folder / f"{terminal}.{suffix}") for root in (tmp_path, REPLAY_DATA))
        assert made.t_ns == kept.t_ns
        assert np.all(np.abs(made.values() - kept.values()) <= 1e-4 * np.abs(kept.values()).max(axis=0))
