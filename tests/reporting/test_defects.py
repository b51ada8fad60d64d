"""A defect in a part that a report can do without costs only that part, and is counted."""

import functools

import pytest

from rtlocator.model import defects
from rtlocator.records.playback import locate_streams
from rtlocator.simulation.scenario import Fault
from support.lines import SOURCES_400_KV, overhead_line
from support.located import as_stream, codes, simulated

LINE = overhead_line(sources=SOURCES_400_KV)


@functools.cache
def streams():
    return {end: [as_stream(block)] for end, block in simulated(LINE, Fault(distance_km=37.0)).items()}


def broken(*_, **__):
    raise KeyError("a defect")


@pytest.mark.parametrize(
    "part",
    [
        "reporting.final_report.named_estimates",
        "reporting.final_report.voltage_profiles",
        "reporting.final_report.clearing_ns",
        "analysis.sources.learn_sources",
        "decision.decide.explain_waves",
        "reporting.learnt.Learnt.taught",
    ],
)
def test_the_fault_stays_located_with_its_waveforms(monkeypatch, part):
    monkeypatch.setattr(f"rtlocator.{part}", broken)
    before = defects.survived
    (outcome,) = locate_streams(LINE, streams())
    assert (outcome.report.verdict, outcome.report.distance_km) == ("internal", pytest.approx(37.0, abs=0.1))
    assert ("internal_error" in codes(outcome.report), set(outcome.records)) == (True, {"S", "R"})
    assert defects.survived == before + 1


def test_one_named_method_costs_no_other(monkeypatch):
    monkeypatch.setattr("rtlocator.location.named.estimates.METHODS", {"takagi": broken, "sound": lambda _: 37.0})
    before = defects.survived
    (outcome,) = locate_streams(LINE, streams())
    assert "sound" in dict(outcome.report.estimates)
    assert ("failed" in dict(outcome.report.passed_over)["takagi"], defects.survived) == (True, before + 1)


def test_an_event_that_cannot_be_decided_keeps_its_waveforms(monkeypatch):
    monkeypatch.setattr("rtlocator.reporting.reporter.decide", broken)
    before = defects.survived
    (outcome,) = locate_streams(LINE, streams())
    assert (outcome.report.verdict, set(outcome.records), defects.survived) == ("undetermined", {"S", "R"}, before + 1)
