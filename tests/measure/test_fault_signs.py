"""What shows that something like a fault happened, for events that cannot be decided."""

import pytest

from rtlocator.measure.event import measure
from rtlocator.measure.fault_signs import fault_signs
from rtlocator.records.playback import events_in
from rtlocator.reporting.lessons import Lessons
from rtlocator.simulation.scenario import Fault, LoadStep, Opening
from support import hard_events
from support.lines import SOURCES_400_KV, overhead_line
from support.located import as_stream, finals, simulated

LINE = overhead_line(sources=SOURCES_400_KV)


def signs_at_s(line, blocks):
    events = events_in(line, {"S": [as_stream(blocks["S"])]}, Lessons(line))
    return [fault_signs(measure(line, event.record).signals) for event in events]


@pytest.mark.parametrize(
    ("faults", "scenario", "signs"),
    [
        ([Fault(distance_km=20.0)], {}, ["fault_current", "sag", "trip"]),
        ([Fault(distance_km=50.0, resistance_ohm=200.0)], {"clearing_cycles": None}, ["fault_current"]),
        ([Fault(behind="R", resistance_ohm=700.0)], {"clearing_cycles": None}, []),
        ([], {"openings": (Opening("S", 0.15),)}, ["trip"]),
        ([], {"load_steps": (LoadStep("R", 300.0, 0.15),)}, []),
    ],
    ids=["a fault", "a tree", "a faint one beyond", "an opening", "a load"],
)
def test_signs(faults, scenario, signs):
    assert signs_at_s(LINE, simulated(LINE, *faults, **scenario))[0] == signs


@pytest.mark.parametrize("family", ["clean", "rough", "pmu", "broken", "unearthed", "closing", "converter_fed"])
def test_every_fault_on_the_line_shows_one(family):
    for seed in range(6):
        event = hard_events.draw(getattr(hard_events, family), seed)
        streams = {end: [as_stream(block)] for end, block in event.blocks.items()}
        first, *_ = events_in(event.line, streams, Lessons(event.line))
        assert fault_signs(measure(event.line, first.record).signals), seed


def test_an_undetermined_report_carries_them():
    line = overhead_line()
    (report,) = finals(
        line, {"S": simulated(LINE, Fault(behind="R", resistance_ohm=1.0, end_s=0.25), clearing_cycles=None)["S"]}
    )
    assert (report.verdict, report.analysis["fault_signs"]) == ("undetermined", ["fault_current", "sag"])
