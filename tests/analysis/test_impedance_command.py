"""`rtlocator impedance`, and the analysis in `rtlocator locate`, from simulated records."""

import json
from contextlib import chdir

import pytest
from typer.testing import CliRunner

from rtlocator.cli.main import build_app
from rtlocator.formats.comtrade.writer import write_comtrade
from rtlocator.model.errors import SettingsError
from rtlocator.simulation.scenario import Fault, Scenario
from rtlocator.simulation.simulator import simulate
from support.lines import SOURCES_400_KV, overhead_line
from support.located import codes, finals

Z0 = 0.26 + 0.95j
SETTINGS = """
[lines.main]
frequency_hz = 50
voltage_kv = 400

[[lines.main.sections]]
from = "S"
to = "R"
length_km = 100
z1_ohm_per_km = [0.028, 0.315]
z0_ohm_per_km = [{z0.real}, {z0.imag}]
c1_nf_per_km = 11.5
c0_nf_per_km = 8.0

[lines.main.terminals.S]
[lines.main.terminals.R]
"""


def run(folder, *arguments, z0=Z0, fault_type="AG", ohm=0.0):
    fault = Fault(fault_type=fault_type, distance_km=30.0, resistance_ohm=ohm)
    scenario = Scenario(faults=(fault,), load_angle_deg=3.0)
    for terminal, block in simulate(overhead_line(sources=SOURCES_400_KV), scenario).items():
        write_comtrade(folder / f"{terminal}.cfg", block)
    (folder / "line.toml").write_text(SETTINGS.format(z0=z0))
    with chdir(folder):
        return CliRunner().invoke(build_app(), [arguments[0], "line.toml", *arguments[1:]], catch_exceptions=False)


def test_the_found_place_shows_a_wrong_z0_from_either_end(tmp_path):
    done = run(tmp_path, "impedance", "S=S.cfg", "R=R.cfg", "--found-km", "30", "--json", z0=0.7 * Z0, ohm=2.0)
    readings = [json.loads(row) for row in done.stdout.splitlines()]
    assert [reading["terminal"] for reading in readings] == ["S", "R"]
    for reading in readings:
        assert complex(*reading["z0_ohm_per_km"]) == pytest.approx(Z0, abs=reading["z0_uncertainty_ohm_per_km"])
        assert reading["z0_mismatch"]


def test_a_bolted_fault_confirms_a_right_setting(tmp_path):
    done = run(tmp_path, "impedance", "S=S.cfg", "--found-km", "30")
    assert "the setting fits this fault" in done.stdout
    assert "0.260 + j0.950 Ω/km" in done.stdout


def test_a_fault_between_phases_says_why_it_is_no_use(tmp_path):
    done = run(tmp_path, "impedance", "S=S.cfg", "--found-km", "30", "--json", fault_type="BC")
    assert json.loads(done.stdout)["withheld"] == "the fault does not involve earth"


def test_a_place_off_the_line_is_refused(tmp_path):
    with pytest.raises(SettingsError, match="--found-km: 130 km is not on line main"):
        run(tmp_path, "impedance", "S=S.cfg", "--found-km", "130")


def test_locate_measures_the_line_and_its_sources(tmp_path):
    report = json.loads(run(tmp_path, "locate", "S=S.cfg", "R=R.cfg", "--json", z0=0.7 * Z0, ohm=5.0).stdout)
    assert "z0_mismatch" in {finding["code"] for finding in report["findings"]}
    for terminal, source in SOURCES_400_KV.items():
        measured = {key: complex(*ohm) for key, ohm in report["analysis"]["sources"][terminal].items()}
        assert measured == pytest.approx(
            {"z1_ohm": source.z1_ohm, "z2_ohm": source.z1_ohm, "z0_ohm": source.z0_ohm}, rel=0.015
        )


def test_reclosing_a_dead_line_teaches_no_wrong_source():
    line = overhead_line(sources=SOURCES_400_KV)
    fault = Fault(distance_km=30.0, resistance_ohm=5.0, inception_s=0.105)
    reports = finals(line, simulate(line, Scenario(faults=(fault,), duration_s=1.0, dead_time_s=0.5)))
    assert [(report.verdict, "source_mismatch" in codes(report)) for report in reports] == [("internal", False)] * 2
