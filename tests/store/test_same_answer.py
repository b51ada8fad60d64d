"""A located event, stored and exported, is located again by the command that the export prints."""

import json
import shlex

import pytest

from rtlocator.settings.writer import line_toml
from rtlocator.simulation.scenario import Fault, Scenario
from support.lines import SOURCES_400_KV, mixed_line, one_ended_line, overhead_line
from support.processes import run_command
from support.stored_events import made_outcome, save
from support.whole_outcomes import located_outcomes

FAULTS = (Fault(fault_type="BG", distance_km=18.4, resistance_ohm=12.0),)
CASES = {
    "clocks_apart": (overhead_line(), Scenario(faults=FAULTS, clock_error_s={"R": 7.001}, noise_percent=0.05)),
    "waves": (mixed_line(), Scenario(faults=FAULTS, rate_hz=500_000, duration_s=0.2, locked=True, noise_percent=0.02)),
}


def assert_located_again(report, line, tmp_path):
    (tmp_path / "service.toml").write_text(line_toml(line))
    exported = run_command(
        "events", tmp_path / "service.toml", "--event", report.event_id, "--export", tmp_path / "out"
    )
    result = run_command(*shlex.split(exported.stdout)[1:], "--json")
    assert result.returncode == 0, result.stderr
    again = json.loads(result.stdout)
    assert (again["verdict"], again["fault_type"], again["method"]) == ("internal", "BG", report.method)
    assert [again["distance_km"], *again["interval_km"]] == pytest.approx(
        [report.distance_km, *report.interval_km], abs=0.002
    )


@pytest.mark.parametrize("case", CASES)
def test_a_stored_record_gives_the_same_answer(store, tmp_path, case):
    line, scenario = CASES[case]
    (outcome,) = located_outcomes(line, scenario)
    assert_located_again(save(store, outcome, line=line), line, tmp_path)


def test_also_where_the_answer_rested_on_remembered_sources(store, tmp_path):
    line = one_ended_line(sources={})
    measured = {name: {"z1_ohm": source.z1_ohm, "z0_ohm": source.z0_ohm} for name, source in SOURCES_400_KV.items()}
    save(store, made_outcome(analysis={"sources": measured}), line=line)
    (outcome,) = located_outcomes(one_ended_line(sources=store.taught("main").sources), Scenario(faults=FAULTS))
    assert_located_again(save(store, outcome, line=line), line, tmp_path)
    assert "Z1" in run_command("events", tmp_path / "service.toml", "--event", outcome.report.event_id).stdout
