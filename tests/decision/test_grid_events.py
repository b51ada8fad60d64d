"""The faults and the lines that real grids have, and settings that leave something out."""

from dataclasses import replace

import numpy as np
import pytest

from rtlocator.model.line import SeriesElement, Terminal
from rtlocator.simulation.scenario import Fault, Opening
from support import hard_events
from support.hard_events import draw
from support.lines import SOURCES_400_KV, make_line, overhead_110_kv, overhead_line
from support.located import codes, faults_in, finals, holds, in_arrival_order, only_fault, simulated, staged, streamed

LINE = overhead_line(sources=SOURCES_400_KV)
FAULT = Fault(fault_type="AG", distance_km=37.0, resistance_ohm=5.0, inception_s=0.2031)
MISWIRED = {"ct_polarity", "vt_polarity", "ct_ratio", "vt_ratio", "phase_order", "missing_channel"}
# The worst error, in percent of the line.
WORST = {
    hard_events.closing: 0.2,
    hard_events.failed_reclosure: 0.2,
    hard_events.weak_end: 0.2,
    hard_events.growing: 0.3,
    hard_events.broken: 0.7,
    hard_events.two_faults: 0.2,
    hard_events.series_capacitor: 0.5,
    hard_events.reactors: 0.1,
    hard_events.unearthed: 0.5,
    hard_events.short_flashover: 0.5,
}


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("kind", WORST, ids=lambda kind: kind.__name__)
def test_each_kind_is_typed_placed_and_named(kind, seed, request):
    if (kind, seed) == (hard_events.broken, 2):
        reason = "the end falls in a later event, in which a break so near R looks like R's open pole: no open phase"
        request.applymarker(pytest.mark.xfail(strict=True, reason=reason))
    event = draw(kind, seed)
    faults = faults_in(staged(event.line, event.blocks))
    final = faults[-1]
    assert all(holds(report, event.distance_km) for report in faults)
    assert (final.stage, final.fault_type, final.open_phases) == ("final", event.fault_type, event.open_phases)
    assert abs(final.distance_km - event.distance_km) < WORST[kind] / 100 * event.line.length_km
    assert event.finding is None or event.finding in codes(final)
    assert not codes(final) & MISWIRED
    others = [(other.fault_type, other.distance_km) for other in final.other_faults]
    assert others == [(fault_type, pytest.approx(km, abs=0.3)) for fault_type, km in event.other_faults]


def test_a_growing_fault_is_reported_before_its_end_as_one_event():
    event = draw(hard_events.growing, 0)
    reports = staged(event.line, event.blocks)
    assert (reports[0].stage, reports[0].verdict, len({report.event_id for report in reports})) == (
        "first",
        "internal",
        1,
    )


@pytest.mark.parametrize("seed", [0, 1, 13])
def test_a_successful_single_pole_reclosure_is_no_fault_anywhere(seed):
    event = draw(hard_events.single_pole_reclosure, seed)
    fault, *later = finals(event.line, event.blocks)
    assert (fault.verdict, {report.verdict for report in later}) == ("internal", {"no_fault"})


@pytest.mark.parametrize("seed", range(3))
def test_a_clock_step_is_named(seed):
    event = draw(hard_events.clock_step, seed)
    assert [(r.verdict, "clock_step" in codes(r)) for r in finals(event.line, event.blocks)] == [("no_fault", True)]


@pytest.mark.parametrize("fault_type", ["AG", "BC"])
@pytest.mark.parametrize(("element_km", "share"), [(0.0, -0.4), (20.0, -0.4), (70.0, -0.4), (100.0, 0.3)])
def test_an_unlisted_series_element_is_named_and_the_interval_holds(element_km, share, fault_type):
    true_line = replace(LINE, series_elements=(SeriesElement(element_km, share * LINE.series_ohm.imag),))
    report = only_fault(LINE, simulated(true_line, replace(FAULT, fault_type=fault_type), load_angle_deg=15.0))
    assert (holds(report, 37.0), codes(report) & (MISWIRED | {"unlisted_element"})) == (True, {"unlisted_element"})


@pytest.mark.parametrize("fault_type", ["AG", "BC"])
def test_an_unlisted_tap_is_no_wrong_ratio(fault_type):
    line = make_line([overhead_110_kv("S", "R", 60.0)], "SR", 110.0)
    sections = [overhead_110_kv(*nodes, km) for nodes, km in (("SJ", 22.0), ("JR", 38.0), ("JT", 0.5))]
    fault = replace(FAULT, fault_type=fault_type, section="J-R")
    blocks = simulated(make_line(sections, "SR", 110.0), fault, sources={"T": None}, loads_mw={"T": 15.0})
    report = only_fault(line, blocks)
    assert (holds(report, 37.0), codes(report) & (MISWIRED | {"unlisted_tap"})) == (True, {"unlisted_tap"})


def test_a_fault_beyond_a_line_with_an_unlisted_tap_is_not_a_fault_at_the_tap():
    line = make_line([overhead_110_kv("S", "R", 60.0)], "SR", 110.0)
    sections = [overhead_110_kv(*nodes, km) for nodes, km in (("SJ", 53.0), ("JR", 7.0), ("JT", 0.5))]
    outside = Fault(fault_type="CG", behind="R", resistance_ohm=2.0, inception_s=0.15, end_s=0.25)
    scenario = {"sources": {"T": None}, "loads_mw": {"T": 35.0}, "clearing_cycles": None}
    reports = staged(line, simulated(make_line(sections, "SR", 110.0), outside, **scenario))
    assert [report.verdict for report in reports] == ["external"]


@pytest.mark.parametrize("factor", [0.7, 1.4])
def test_an_impedance_that_is_far_off_but_plausible_is_allowed_for(factor):
    (section,) = LINE.sections
    z1, z0 = (factor * ohm for ohm in (section.z1_ohm_per_km, section.z0_ohm_per_km))
    true_line = replace(LINE, sections=(replace(section, z1_ohm_per_km=z1, z0_ohm_per_km=z0),))
    report = only_fault(LINE, simulated(true_line, replace(FAULT, distance_km=12.0), load_angle_deg=15.0))
    assert (holds(report, 12.0), "z1_mismatch" in codes(report)) == (True, True)


def test_secondary_amperes_in_a_stream_do_not_make_a_fault_external():
    blocks = {name: replace(b, scale=(1, 1, 1, *[1 / 2000] * 3)) for name, b in simulated(LINE, FAULT).items()}
    fault, *_ = streamed(LINE, in_arrival_order(blocks))
    assert (fault.verdict, "ct_ratio" in codes(fault)) == ("undetermined", True)


@pytest.mark.parametrize("terminals", ["S", "SR"])
def test_exchanged_impedances_never_give_a_narrow_interval(terminals):
    (section,) = LINE.sections
    exchanged = replace(section, z1_ohm_per_km=section.z0_ohm_per_km, z0_ohm_per_km=section.z1_ohm_per_km)
    line = replace(LINE, sections=(exchanged,), terminals={name: Terminal(name) for name in terminals})
    *_, final = reports = staged(line, {name: simulated(LINE, FAULT)[name] for name in terminals})
    assert (final.verdict in ("internal", "undetermined"), "implausible_settings" in codes(final)) == (True, True)
    assert {report.interval_km for report in reports} <= {None, (0.0, LINE.length_km)}


def test_an_open_pole_that_may_as_well_be_a_break_is_not_called_harmless():
    opening = {"openings": (Opening("S", 0.2, poles="B"),), "bus_side_vts": True}
    (report,) = finals(LINE, simulated(LINE, **opening, load_angle_deg=15.0))
    assert (report.verdict, "open_phase" in codes(report)) == ("undetermined", True)


@pytest.mark.parametrize("gap_s", [(0.27, 0.28), (0.26, 0.28), (0.22, 0.26), (0.215, 0.35)])
def test_a_gap_at_both_ends_does_not_undo_the_first_report(gap_s):
    blocks = simulated(LINE, FAULT, duration_s=0.5)
    for block in blocks.values():
        block.data[slice(*(round(t_s * block.rate_hz) for t_s in gap_s))] = np.nan
    first, *_, final = (r for r in streamed(LINE, in_arrival_order(blocks)) if r.inception_ns % 10**9 < 0.21e9)
    assert (first.verdict, final.stage, final.verdict, holds(final, 37.0)) == ("internal", "final", "internal", True)


def test_a_gap_in_a_fault_elsewhere_leaves_it_undetermined():
    outside = Fault(behind="R", resistance_ohm=3.0, inception_s=0.15, end_s=0.3)
    blocks = simulated(LINE, outside, clearing_cycles=None)
    assert [report.verdict for report in finals(LINE, blocks)] == ["external"]
    for block in blocks.values():
        block.data[880:1040] = np.nan
    assert [(report.verdict, "too_few_samples" in codes(report)) for report in finals(LINE, blocks)] == [
        ("undetermined", True)
    ]
