"""Each end of a random event by itself: it may not know, but it never denies a fault and never invents one."""

from dataclasses import replace

import numpy as np
import pytest

from rtlocator.simulation.scenario import Fault
from support import hard_events, lines
from support.hard_events import draw
from support.located import codes, faults_in, finals, holds, only_fault, simulated, staged

HARMLESS = (hard_events.harmless, hard_events.harmless_at_a_tap, hard_events.clock_step, hard_events.slow_changes)
FAULTY = [family for family in (*hard_events.FAMILIES, *hard_events.GRID_FAMILIES) if family not in HARMLESS]
# Besides the first seeds, those that were once denied.
SEEDS = {
    hard_events.miswired: [7],
    hard_events.line_ends: [7],
    hard_events.closing: [14],
    hard_events.growing: [11],
    hard_events.two_faults: [3],
}


def alone(event, locate=finals):
    return {name: locate(event.line, {name: block}) for name, block in event.blocks.items()}


def test_no_fault_is_denied_and_the_intervals_hold():
    held = []
    for family in FAULTY:
        for seed in (2, *SEEDS.get(family, ())):
            event = draw(family, seed)
            for name, reports in alone(event).items():
                verdicts = [report.verdict for report in reports]
                # The first event may be the fault on a bus that came before.
                own = verdicts[-1:] if family is hard_events.after_another else verdicts[:1]
                assert set(own) <= {"internal", "undetermined"}, (family.__name__, seed, name)
                assert all(codes(report) - {"terminal_silent"} for report in reports if report.verdict != "internal")
                if family is not hard_events.miswired:  # one end cannot notice a wrong ratio
                    held += [holds(report, event.distance_km) for report in faults_in(reports)[:1]]
    assert len(held) > 1.2 * len(FAULTY)
    assert np.mean(held) > 0.94


@pytest.mark.parametrize(
    ("family", "seed"),
    [*((hard_events.harmless, seed) for seed in (*range(6), 30)), (hard_events.harmless_at_a_tap, 6)],
)
def test_nothing_harmless_is_internal_at_any_stage(family, seed):
    assert not any(map(faults_in, alone(draw(family, seed), staged).values()))


@pytest.mark.parametrize(
    ("seed", "end", "verdict", "code"),
    [
        (64, "S", "no_fault", "vt_failure"),
        (8, "R", "no_fault", "load_change"),
        (18, "R", "no_fault", "breaker_opened"),
        (14, "S", "no_fault", "breaker_opened"),
        (5, "R", "no_fault", "energized"),
        (4, "S", "no_fault", "inrush"),
        (12, "S", "external", "fault_behind"),
    ],
)
def test_clear_signs_are_still_read(seed, end, verdict, code):
    event = draw(hard_events.harmless, seed)
    (report,) = finals(event.line, {end: event.blocks[end]})
    assert (report.verdict, report.findings[0].code) == (verdict, code)


@pytest.mark.parametrize("seed", range(4))
def test_a_converters_end_types_the_fault(seed):
    event = draw(hard_events.converter_fed, seed)
    (name,) = event.scenario.converters
    report = finals(event.line, {name: event.blocks[name]})[0]
    assert report.fault_type == event.fault_type
    assert report.verdict == "undetermined" or holds(report, event.distance_km)


@pytest.mark.parametrize("closing_from", [None, "S"])
def test_cts_that_face_out_of_a_feeder_are_turned_round(closing_from):
    line, fault = lines.radial_feeder(), Fault(fault_type="CG", distance_km=6.0, resistance_ohm=2.0)
    gains = {"S": dict.fromkeys(("IA", "IB", "IC"), -1)}
    report = only_fault(line, simulated(line, fault, gains=gains, closing_from=closing_from))
    assert (report.fault_type, "ct_polarity" in codes(report), holds(report, 6.0)) == ("CG", True, True)


def test_a_load_between_two_phases_is_no_dead_channel():
    line = lines.radial_feeder()
    block = simulated(line, Fault(fault_type="AG", distance_km=3.0))["S"]
    data, load = block.data.copy(), int(0.08 * block.rate_hz)
    before = np.resize(data[: round(3 * block.rate_hz / line.frequency_hz), 3:6], (len(data), 3))
    assert np.allclose(before[:load], data[:load, 3:6], atol=5)
    data[:, 3:6] += before[:, [0, 0, 0]] * [1, -1, 0] - before
    report = only_fault(line, {"S": replace(block, data=data)})
    assert (report.fault_type, "missing_channel" in codes(report)) == ("AG", False)
