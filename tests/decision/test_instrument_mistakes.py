"""Mistakes and failures at one end that the load flow does not show, and that look like a fault on the line."""

from dataclasses import replace

import numpy as np
import pytest

from rtlocator.model.block import NS_PER_S
from rtlocator.reporting.monitor import LineMonitor
from rtlocator.simulation.scenario import DEFAULT_START_NS, BrokenConductor, Fault, Opening
from support.hard_events import draw, harmless
from support.lines import make_line, overhead_110_kv, overhead_line
from support.located import codes, finals, holds, in_arrival_order, simulated, staged, streamed, with_columns

LINE = overhead_line(200.0)
TEE = make_line([overhead_110_kv(*ends, km) for ends, km in (("SJ", 20), ("JR", 25), ("JT", 15))], "SRT", 110.0)


def currents_times(factor):
    return dict.fromkeys(("IA", "IB", "IC"), factor)


def on_a_bus(name):
    return Fault(fault_type="BC", behind=name, resistance_ohm=2.0, inception_s=0.15, end_s=0.24)


@pytest.mark.parametrize(("line", "load_angle_deg", "wrong"), [(LINE, 0.2, "S"), (TEE, 10.0, "S"), (TEE, 10.0, "T")])
def test_a_wrong_ct_ratio_does_not_pull_a_bus_fault_onto_the_line(line, load_angle_deg, wrong):
    changes = {"load_angle_deg": load_angle_deg, "clearing_cycles": None, "gains": {wrong: currents_times(0.5)}}
    reports = staged(line, simulated(line, on_a_bus("R"), **changes))
    assert [report.verdict for report in reports] == ["external"]
    assert "ct_ratio" in codes(reports[0])


def test_load_through_reversed_cts_at_the_end_that_closes_is_no_fault():
    blocks = simulated(LINE, openings=(Opening("R", None, 0.15),), gains={"R": currents_times(-1)}, load_angle_deg=10.0)
    (report,) = staged(LINE, blocks)
    assert (report.verdict, "ct_polarity" in codes(report)) == ("no_fault", True)


def test_an_end_whose_inputs_all_die_under_load_is_no_fault():
    blocks = simulated(LINE, load_angle_deg=10.0)
    dead = blocks["R"].data[len(blocks["R"]) // 2 :]
    dead[:] = np.random.default_rng(0).normal(size=dead.shape) * np.repeat([30, 0.4], 3)
    (report,) = staged(LINE, blocks)
    assert (report.verdict, "vt_failure" in codes(report)) == ("no_fault", True)


def test_a_broken_conductor_is_not_external_where_an_end_has_no_voltages():
    blocks = simulated(LINE, breaks=(BrokenConductor(distance_km=150.0, time_s=0.15),), load_angle_deg=10.0)
    (report,) = finals(LINE, blocks | {"R": with_columns(blocks["R"], (3, 4, 5))})
    assert (report.verdict, "open_phase" in codes(report)) == ("undetermined", True)


def test_a_fault_on_a_silent_terminals_bus_is_not_placed_on_the_line():
    blocks = simulated(TEE, on_a_bus("T"), clearing_cycles=None)
    (report,) = finals(TEE, {name: blocks[name] for name in "SR"})
    assert (report.verdict, "may_be_beyond" in codes(report)) == ("undetermined", True)


def test_wiring_that_was_proven_long_ago_may_have_been_mended():
    monitor, fault = LineMonitor(LINE), Fault(distance_km=60.0, resistance_ohm=10.0, inception_s=0.15)
    miswired = simulated(LINE, fault, gains={"R": currents_times(0.5)}, load_angle_deg=10.0)
    assert "ct_ratio" in codes(streamed(LINE, in_arrival_order(miswired), monitor)[-1])
    mended = simulated(LINE, fault, closing_from="R", start_ns=DEFAULT_START_NS + 86_400 * NS_PER_S)
    reports = [one for one in streamed(LINE, in_arrival_order(mended), monitor) if one.verdict == "internal"]
    assert reports[-1].stage == "final"
    assert all(holds(report, 60.0) for report in reports)


def test_a_fault_elsewhere_on_the_line_early_in_the_dead_time_keeps_its_own_place():
    first = Fault(fault_type="AG", distance_km=40.0, resistance_ohm=10.0, inception_s=0.15, end_s=0.28)
    second = replace(first, fault_type="BG", distance_km=160.0, inception_s=0.27, end_s=None)
    openings = tuple(Opening(name, at_s, poles=poles) for name in "SR" for at_s, poles in ((0.21, "A"), (0.34, "BC")))
    report = finals(LINE, simulated(LINE, first, second, openings=openings, duration_s=0.6))[0]
    (other,) = report.other_faults
    assert (report.fault_type, other.fault_type) == ("AG", "BG")
    assert (report.distance_km, other.distance_km) == pytest.approx((40.0, 160.0), abs=1.0)


@pytest.mark.parametrize("seed", [60026, 60431, 60781, 60825])
def test_a_ct_that_opens_under_a_light_load_is_no_faint_fault(seed):
    event = draw(harmless, seed)
    (report,) = staged(event.line, event.blocks)
    assert (report.verdict, "ct_failure" in codes(report)) == ("undetermined", True)
