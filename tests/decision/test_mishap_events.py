"""Uneven lines, and events that the settings do not prepare for: a wide or missing answer, and never a wrong one."""

from dataclasses import replace

import numpy as np
import pytest

from rtlocator.model.line import Terminal
from rtlocator.simulation.scenario import Fault, Opening
from support import hard_events, lines, mishaps
from support.hard_events import draw
from support.located import codes, faults_in, finals, holds, only_fault, simulated, staged
from support.uneven_lines import uneven

LINE = lines.overhead_line(sources=lines.SOURCES_400_KV)
ALWAYS_PLACED = (mishaps.reversed_earth_current, mishaps.fault_with_a_pole_open)
BLAME = {
    "unlisted_element",
    "unlisted_tap",
    "growing_fault",
    "z0_mismatch",
    "z1_mismatch",
    "c1_mismatch",
    "ct_polarity",
}
KNOWN_WRONG = {
    (mishaps.delta_cts_from_one_end, 80016): "what the delta leaves of two phases to earth fits a fault of one",
    (mishaps.second_fault_on_the_far_bus, 61004): "one end sees the two as one fault of two phases",
    (mishaps.beyond_a_transformer, 2): "the first look takes the windings' currents for the fault's phases",
}


def cases():
    yield from ((family, seed) for family in mishaps.MISHAPS for seed in range(4) if (family, seed) not in KNOWN_WRONG)
    yield from ((mishaps.faint_fault_in_inrush, seed) for seed in (60011, 60016, 61001, 61032))  # once denied
    yield mishaps.delta_cts_from_one_end, 60008  # a balanced fault
    for case, cause in KNOWN_WRONG.items():
        yield pytest.param(*case, marks=pytest.mark.xfail(strict=True, reason=cause))


@pytest.mark.parametrize(("family", "seed"), list(cases()), ids=lambda each: getattr(each, "__name__", each))
def test_a_mishap_is_neither_denied_nor_misplaced(family, seed):
    event = draw(family, seed)
    reports = [report for report in staged(event.line, event.blocks) if report.stage == "final"]
    faults = faults_in(reports)
    if event.distance_km is None:
        assert not faults
        return
    assert {report.verdict for report in reports} & {"internal", "undetermined"}
    assert faults or family not in ALWAYS_PLACED
    for report in faults:
        assert (report.fault_type, holds(report, event.distance_km)) == (event.fault_type, True)
        assert "growing_fault" not in codes(report)


def test_an_uneven_line_is_inside_the_intervals_and_gets_no_blame():
    events = [draw(uneven, seed) for seed in range(25)]
    reports = [only_fault(event.line, event.blocks) for event in events]
    assert [codes(report) & BLAME for report in reports] == [set()] * len(events)
    assert sum(holds(report, event.distance_km) for report, event in zip(reports, events, strict=True)) >= 23
    widths = [np.ptp(r.interval_km) / 2 / event.line.length_km for r, event in zip(reports, events, strict=True)]
    assert 0.01 < np.median(widths) < 0.02


def test_two_ends_do_without_the_currents_of_delta_cts():
    event = draw(mishaps.delta_cts, 60004)
    report = only_fault(event.line, event.blocks)
    assert report.distance_km == pytest.approx(event.distance_km, abs=0.002 * event.line.length_km)
    assert any("delta" in finding.message for finding in report.findings)


@pytest.mark.parametrize("fault_type", ["BG", "CA", "ABC"])
def test_secondary_amperes_in_a_stream_are_named_and_deny_nothing(fault_type):
    blocks = simulated(LINE, Fault(fault_type=fault_type, distance_km=30.0, resistance_ohm=30.0))
    secondary = {name: replace(block, scale=(1, 1, 1, *[1 / 400] * 3)) for name, block in blocks.items()}
    assert {(report.verdict, "ct_ratio" in codes(report)) for report in staged(LINE, secondary)} == {
        ("undetermined", True)
    }


@pytest.mark.parametrize(("seed", "end"), [(60006, "S"), (60015, "R")])
def test_a_guessed_infeed_does_not_pull_a_bus_fault_onto_the_line(seed, end):
    event = draw(hard_events.harmless_at_a_tap, seed)
    assert not faults_in(staged(event.line, {end: event.blocks[end]}))


@pytest.mark.parametrize(
    ("family", "seed"), [(hard_events.harmless, 80316), (mishaps.earth_fault_beyond_the_tap, 80020)]
)
def test_a_reactance_gets_no_first_report(family, seed):
    event = draw(family, seed)
    assert not faults_in(staged(event.line, event.blocks))


def test_a_phase_that_stops_with_no_voltage_across_the_line_is_no_broken_conductor():
    blocks = simulated(LINE, openings=(Opening("S", 0.15, poles="B"),), load_angle_deg=15.0)
    assert [(report.verdict, "breaker_opened" in codes(report)) for report in finals(LINE, blocks)] == [
        ("no_fault", True)
    ]


def test_a_fault_to_a_cables_sheath_is_no_surer_than_its_link_boxes_are_close():
    line = replace(lines.mixed_line(), terminals={name: Terminal(name) for name in "SR"})
    to_earth, between_phases = (
        only_fault(line, simulated(line, Fault(fault_type=kind, distance_km=5.0, resistance_ohm=0.5)))
        for kind in ("AG", "BC")
    )
    assert np.ptp(between_phases.interval_km) < 1.2 <= np.ptp(to_earth.interval_km)
    assert "z0_ohm_per_km" in to_earth.analysis["withheld"]
