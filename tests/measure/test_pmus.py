"""Unlike PMUs, and PMUs beside recorders. The filters are scipy's, and the reports state no window."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from rtlocator.dsp.pmu_filter import m_class
from rtlocator.measure.terminal_signals import TerminalSignals
from rtlocator.model.roles import CURRENTS, VOLTAGES, role_channel
from rtlocator.simulation.pmu import in_sequences
from rtlocator.simulation.scenario import Fault
from support.lines import overhead_line
from support.located import codes, finals, holds, only_fault, simulated
from support.reference_pmu import M_CLASS, reference_reports

LINE = overhead_line()
FAULTS = {
    "solid": Fault(fault_type="BCG", distance_km=23.0, resistance_ohm=2.0, inception_s=0.403),
    "faint": Fault(fault_type="AG", distance_km=71.0, resistance_ohm=150.0, inception_s=0.411),
    "behind": Fault(fault_type="AB", behind="R", resistance_ohm=3.0, inception_s=0.407),
}
UNLIKE_ENDS = ["P1 M1", "M1 M1", "M2 M1", "M1 samples", "late M1", "P1 late", "P0.5 P2"]


@cache
def samples(kind, rotation="ABC", clearing_cycles=4.0):
    scenario = {"rate_hz": 1600.0, "duration_s": 0.9, "bus_side_vts": kind == "solid"}
    return simulated(replace(LINE, rotation=rotation), FAULTS[kind], clearing_cycles=clearing_cycles, **scenario)


def sent(block, kind):
    """Samples, perhaps by a clock that is 27 ms fast; or a class and its reports a cycle."""
    if kind in ("samples", "late"):
        return replace(block, t_ns=block.t_ns + 27_000_000 * (kind == "late"), locked=None)
    return reference_reports(block, 50.0, kind[0], float(kind[1:]))


def from_ends(blocks, kinds):
    return {name: sent(block, kind) for (name, block), kind in zip(blocks.items(), kinds.split(), strict=True)}


def width_km(fault, kinds):
    return np.ptp(only_fault(LINE, from_ends(samples(fault), kinds)).interval_km)


def with_class(pmu_class):
    return replace(LINE, terminals={name: replace(end, pmu_class=pmu_class) for name, end in LINE.terminals.items()})


def signals(block, line=LINE):
    return TerminalSignals(line, "S", [replace(block, channels=tuple(map(role_channel, VOLTAGES + CURRENTS)))], 0)


@pytest.mark.parametrize(("nominal_hz", "rate_hz"), M_CLASS)
def test_the_m_class_step_response_is_that_of_scipys_filter(nominal_hz, rate_hz):
    times_s = np.arange(96 * 60) / (96 * nominal_hz)
    step_s = times_s[96 * 30]
    wave = np.exp(2j * np.pi * nominal_hz * times_s) * np.heaviside(times_s - step_s, 0.5) / np.sqrt(2)
    block = replace(samples("solid")["S"], t_ns=0, rate_hz=96 * nominal_hz, data=wave[:, None], scale=None)
    reports = reference_reports(block, nominal_hz, "M", rate_hz / nominal_hz)
    since_s = reports.t_ns / 1e9 + np.arange(len(reports)) / rate_hz - step_s
    assert m_class(nominal_hz, rate_hz).step_response(since_s) == pytest.approx(reports.data[:, 0].real, abs=5e-4)


@pytest.mark.parametrize("fault", ["solid", "faint"])
@pytest.mark.parametrize("kind", ["P0.5", "P1", "P2", "M0.5", "M1", "M2"])
def test_the_class_shows_in_the_reports(fault, kind):
    assert signals(sent(samples(fault)["S"], kind)).has_long_filter == (kind[0] == "M")


@pytest.mark.parametrize("pmu_class", "PM")
def test_the_class_shows_where_the_fault_lowers_the_current_and_the_opening_is_the_greater_change(pmu_class):
    times_s = np.arange(1440)[:, None] / 1600
    sizes = np.repeat([320e3, 600.0], 3) * np.where(times_s > 0.403, [1, 1, 0.98, 1, 1, 0.5], 1) * (times_s < 0.51)
    data = sizes * np.cos(100 * np.pi * times_s - 2 * np.pi / 3 * np.arange(6))
    reports = sent(replace(samples("solid")["S"], data=data, scale=None), f"{pmu_class}1")
    assert signals(reports).has_long_filter == (pmu_class == "M")


def test_the_setting_outranks_the_reports_and_a_stated_window_the_setting():
    reports = sent(samples("solid")["S"], "P1")
    assert signals(reports, with_class("M")).window_s == 0.1775
    stated = signals(replace(reports, window_s=0.03), with_class("M"))
    assert (stated.window_s, stated.has_long_filter) == (0.03, False)


@pytest.mark.parametrize("fault", ["solid", "faint"])
@pytest.mark.parametrize("kinds", UNLIKE_ENDS)
def test_unlike_ends_place_the_fault(fault, kinds):
    report, truth = only_fault(LINE, from_ends(samples(fault), kinds)), FAULTS[fault]
    assert (report.fault_type, report.distance_km) == (truth.fault_type, pytest.approx(truth.distance_km, abs=0.3))
    assert holds(report, truth.distance_km)
    assert report.fault_resistance_ohm == pytest.approx(truth.resistance_ohm, rel=0.1, abs=1.5)


@pytest.mark.parametrize("fault", ["solid", "faint"])
@pytest.mark.parametrize("kinds", UNLIKE_ENDS)
def test_unlike_ends_give_an_interval_within_a_few_times_that_of_p_class(fault, kinds):
    assert width_km(fault, kinds) < {"solid": 2, "faint": 4}[fault] * width_km(fault, "P1 P1")


def half_rate_reports(fault, cycles):
    """From as little as four cycles before the fault, so that only two or three reports show the load."""
    blocks = from_ends(simulated(LINE, fault, clearing_cycles=cycles, rate_hz=1600.0), "P0.5 P0.5")
    first = int((fault.inception_s - 0.08) * 25) - 1
    return {name: block.cut(first, len(block)) for name, block in blocks.items()}


@pytest.mark.parametrize("cycles", [4.0, 4.6, 6.0])
@pytest.mark.parametrize(("fault_type", "resistance_ohm"), [("CG", 40.0), ("AB", 5.0), ("BCG", 15.0), ("BG", 95.0)])
def test_half_rate_p_class_places_a_fault_that_holds_a_whole_report(fault_type, resistance_ohm, cycles):
    errors_km = []
    for inception_s in 0.2 + np.arange(9) * 0.04 / 9:
        fault = Fault(fault_type=fault_type, distance_km=71.0, resistance_ohm=resistance_ohm, inception_s=inception_s)
        report = only_fault(LINE, half_rate_reports(fault, cycles))
        assert holds(report, 71)
        assert "pmu_window_too_long" not in codes(report)
        errors_km.append(abs(report.distance_km - 71))
    assert np.mean(errors_km) < 0.03
    assert max(errors_km) < 0.1


@pytest.mark.parametrize("inception_s", 0.2 + np.arange(9) * 0.04 / 9)
def test_half_rate_p_class_holds_a_fault_that_may_fall_between_its_reports(inception_s):
    fault = Fault(fault_type="BG", distance_km=71.0, resistance_ohm=95.0, inception_s=inception_s)
    reports = half_rate_reports(fault, 3.2)
    assert not any(signals(block).has_long_filter for block in reports.values())
    assert holds(only_fault(LINE, reports), 71)


def test_a_filter_five_times_as_long_as_the_fault_still_places_it():
    report = only_fault(with_class("M"), from_ends(samples("solid"), "M0.5 M0.5"))
    assert report.distance_km == pytest.approx(23, abs=1)
    assert holds(report, 23)
    assert "pmu_window_too_long" in codes(report)


def test_a_fault_that_outlasts_the_filter_is_read_from_reports_inside_it():
    report = only_fault(LINE, from_ends(samples("solid", clearing_cycles=14.0), "P1 M1"))
    assert report.distance_km == pytest.approx(23, abs=0.05)
    assert "pmu_window_too_long" not in codes(report)


@pytest.mark.parametrize("kinds", ["P1 M1", "M1 M1", "M1 samples"])
def test_a_fault_elsewhere_passes_through_unlike_filters_as_one_current(kinds):
    assert [report.verdict for report in finals(LINE, from_ends(samples("behind"), kinds))] == ["external"]


@pytest.mark.parametrize("rotation", ["ABC", "ACB"])
@pytest.mark.parametrize("kinds", ["P1 samples", "P1 P1", "M1 P1"])
def test_the_positive_sequence_of_one_end_serves_with_the_phases_of_another(rotation, kinds):
    line, blocks = replace(LINE, rotation=rotation), from_ends(samples("faint", rotation), kinds)
    report = only_fault(line, blocks | {"S": in_sequences(line, blocks["S"], only_positive=True)})
    assert (report.fault_type, report.distance_km) == ("AG", pytest.approx(71, abs=0.5))
    assert holds(report, 71)
    assert "positive_sequence_only" in codes(report)


@pytest.mark.parametrize("kinds", ["P2 P2", "P1 M1"])
def test_reports_that_end_on_the_rise_claim_no_more_than_they_know(kinds):
    blocks = from_ends(samples("solid"), kinds)
    for last_s in (0.40, 0.42, 0.44):
        cut = {n: b.cut(0, int((last_s - b.t_ns % 10**9 / 1e9) * b.rate_hz + 1.01)) for n, b in blocks.items()}
        for report in finals(LINE, cut):
            assert report.verdict in ("internal", "undetermined")
            assert report.distance_km is None or holds(report, 23)
