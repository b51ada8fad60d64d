"""Records as recorders really deliver them."""

from dataclasses import replace

import numpy as np
import pytest

from rtlocator.model.errors import ChannelError
from rtlocator.model.line import Terminal
from rtlocator.simulation.pmu import pmu_phasors
from rtlocator.simulation.scenario import CurrentTransformer, Fault, Inrush, Opening, Scenario, Swing
from rtlocator.simulation.simulator import simulate
from support.lines import SOURCES_400_KV, one_ended_line, overhead_line, three_terminal_line
from support.located import codes, faults_in, finals, holds, only_fault, simulated, staged, with_columns

LINE = overhead_line(sources=SOURCES_400_KV)
FAULT = Fault(fault_type="AG", distance_km=37.0, resistance_ohm=5.0, inception_s=0.2031)
NS = 10**9


def assert_found(report, fault=FAULT, within_km=0.1):
    assert (report.fault_type, report.distance_km) == (
        fault.fault_type,
        pytest.approx(fault.distance_km, abs=within_km),
    )
    assert holds(report, fault.distance_km)


@pytest.mark.parametrize("offset_s", [0.8, -7.0, 3 * 3600.0])
def test_ends_far_apart_are_paired_and_the_offset_is_reported(offset_s):
    blocks = simulated(LINE, FAULT)
    late = blocks["R"].cut(300, 1500)
    report = only_fault(LINE, {"S": blocks["S"], "R": replace(late, t_ns=late.t_ns + round(offset_s * NS))})
    assert_found(report)
    assert report.analysis["clock_offsets_s"]["R"] == pytest.approx(offset_s, abs=2e-5)
    assert "clock_offset" in codes(report)


def test_the_lines_frequency_wins_over_the_declared_one():
    line = replace(LINE, frequency_hz=60.0)
    report = only_fault(line, {name: replace(b, nominal_hz=50.0) for name, b in simulated(line, FAULT).items()})
    assert_found(report)
    assert "frequency_mismatch" in codes(report)


@pytest.mark.parametrize("rate_hz", [1000, 1200, 14_400, 96_000])
def test_any_rate(rate_hz):
    assert_found(only_fault(LINE, simulated(LINE, FAULT, rate_hz=rate_hz)))


def test_a_fault_cleared_in_two_cycles():
    assert_found(only_fault(LINE, simulated(LINE, FAULT, clearing_cycles=1.5)))


def test_a_fault_present_from_the_first_sample():
    blocks = simulated(LINE, FAULT, clearing_cycles=6, clock_error_s={"R": 0.002})
    report = only_fault(LINE, {name: block.cut(860, 1600) for name, block in blocks.items()})
    assert_found(report)
    assert "no_prefault" in codes(report)


def test_a_fault_smaller_than_the_opening_that_follows():
    fault = replace(FAULT, resistance_ohm=300.0)
    report = only_fault(LINE, simulated(LINE, fault, load_angle_deg=30.0))
    assert_found(report, fault)
    assert report.fault_resistance_ohm == pytest.approx(300, rel=0.01)


@pytest.mark.parametrize("poles", ["A", "ABC"])
@pytest.mark.parametrize("bus_side_vts", [False, True])
def test_reclosing_onto_the_fault_is_a_new_event_that_names_the_first(poles, bus_side_vts):
    openings = (Opening("S", 0.28, 0.7, poles), Opening("R", 0.28, None, poles), Opening("S", 0.78))
    blocks = simulated(LINE, FAULT, openings=openings, bus_side_vts=bus_side_vts, duration_s=1.0)
    first, second = faults_in(finals(LINE, blocks))
    assert_found(first)
    assert_found(second, within_km=0.5)
    assert (first.previous_event_id, second.previous_event_id) == (None, first.event_id)
    assert not codes(second) - {"clock_offset"}


def test_a_successful_reclosing_is_no_second_fault():
    blocks = simulated(LINE, replace(FAULT, transient=True), dead_time_s=0.3, duration_s=1.0)
    assert len({report.event_id for report in faults_in(staged(LINE, blocks))}) == 1


def test_two_cts_are_summed():
    blocks = simulated(LINE, FAULT)
    split = with_columns(blocks["R"], [0, 1, 2, 3, 4, 5, 3, 4, 5])
    names = ["VA", "VB", "VC", "IAW", "IBW", "ICW", "IAX", "IBX", "ICX"]
    channels = tuple(channel._replace(name=name) for channel, name in zip(split.channels, names, strict=True))
    split = replace(split, channels=channels, data=split.data * np.repeat([1, 0.3, 0.7], 3).astype(np.float32))
    summed = Terminal("R", channels={f"i{phase.lower()}": (f"I{phase}W", f"I{phase}X") for phase in "ABC"})
    assert_found(only_fault(replace(LINE, terminals={"S": Terminal("S"), "R": summed}), blocks | {"R": split}))


@pytest.mark.parametrize("fault_type", ["AG", "BG", "BC"])
def test_two_phase_currents_only(fault_type):
    fault = replace(FAULT, fault_type=fault_type)
    blocks = simulated(LINE, fault)
    report = only_fault(LINE, blocks | {"R": with_columns(blocks["R"], [0, 1, 2, 3, 5])})
    assert_found(report, fault, within_km=0.3)
    assert ("missing_channel", "R", "The current of phase B has no samples.") in report.findings


@pytest.mark.parametrize("fault_type", ["AG", "CAG", "ABC"])
@pytest.mark.parametrize("load_angle_deg", [0.5, 10.0])
def test_two_ends_without_voltages_use_their_sources_or_say_that_they_need_them(fault_type, load_angle_deg):
    fault = replace(FAULT, fault_type=fault_type, distance_km=18.0)
    blocks = simulated(LINE, fault, load_angle_deg=load_angle_deg, clock_error_s={"R": 0.004})
    currents = {name: with_columns(block, [3, 4, 5]) for name, block in blocks.items()}
    assert_found(only_fault(LINE, currents), fault, within_km=0.15)
    (report,) = finals(replace(LINE, sources={}), currents)
    assert report.verdict in ("internal", "undetermined")
    assert (report.distance_km, "source_unknown" in codes(report)) == (None, True)


@pytest.mark.parametrize("lost", [slice(790, 1220), slice(832, 1220), slice(832, None)])
def test_an_end_that_loses_the_faults_samples_is_done_without(lost):
    blocks = simulated(LINE, FAULT)
    blocks["R"].data[lost] = np.nan
    report = only_fault(LINE, blocks)
    assert_found(report)
    assert (report.method, "terminal_silent" in codes(report)) == ("one_end_fit", True)


def test_an_earth_fault_at_a_load_tap_is_internal():
    line = three_terminal_line(terminals={name: Terminal(name) for name in "SR"})
    fault = replace(FAULT, distance_km=38.0, section="S-J")
    assert_found(only_fault(line, simulated(line, fault, sources={"T": None})), fault)


@pytest.mark.parametrize("voltage_kv", [231.0, 750.0])
def test_two_ends_outweigh_a_wrong_voltage_setting_and_one_end_does_not_guess(voltage_kv):
    blocks, line = simulated(LINE, FAULT), replace(LINE, voltage_kv=voltage_kv)
    report = only_fault(line, blocks)
    assert_found(report)
    (alone,) = finals(line, {"S": blocks["S"]})
    assert (alone.verdict, alone.distance_km) == ("undetermined", None)
    assert "voltage_mismatch" in codes(report) & codes(alone)


def test_kilovolts_taken_for_volts_are_scaled_exactly():
    block = simulated(LINE, FAULT, load_angle_deg=30.0)["S"]
    scaled = replace(block, scale=(1e-3,) * 3 + (1.0,) * 3)
    report = only_fault(LINE, {"S": scaled})
    assert report.distance_km == pytest.approx(only_fault(LINE, {"S": block}).distance_km, abs=0.02)
    assert "vt_ratio" in codes(report)


def test_records_of_faults_on_either_bus_do_not_make_a_three_phase_fault():
    ahead = {
        name: simulated(LINE, replace(FAULT, behind=bus, distance_km=None), clearing_cycles=None)[name]
        for name, bus in ("SR", "RS")
    }
    assert [report.verdict for report in finals(LINE, ahead)] == ["undetermined"]


def test_records_that_cannot_be_right_are_refused():
    blocks = simulated(LINE, FAULT)
    secondary = replace(blocks["R"], scale=(110 / 400e3,) * 3 + (1 / 2000,) * 3)
    empty = replace(blocks["R"], data=np.full_like(blocks["R"].data, np.nan))
    for line, records, words in (
        (LINE, blocks | {"R": secondary}, "terminal R: the voltages read 64 V on a 400 kV line"),
        (LINE, blocks | {"R": empty}, "terminal R: every sample is marked as missing"),
        (LINE, {"S": list(blocks.values())}, "terminal S: two of its records hold the same signals"),
        (replace(LINE, frequency_hz=60.0), blocks, "at 50 Hz, but lines.main.frequency_hz is 60"),
    ):
        with pytest.raises(ChannelError, match=words):
            finals(line, records)


def test_one_end_allows_for_the_frequency():
    line, fault = one_ended_line(), replace(FAULT, distance_km=80.0)
    assert_found(only_fault(line, simulated(line, fault, frequency_hz=49.0)), fault, within_km=0.2)


def test_a_saturated_ct_is_named_and_worked_round():
    fault = replace(FAULT, resistance_ohm=0.5, inception_s=0.205)
    report = only_fault(LINE, simulated(LINE, fault, cts={"S": CurrentTransformer(12_000.0, 0.3)}))
    assert_found(report, fault, within_km=0.5)
    assert ("ct_saturation", "S") in {finding[:2] for finding in report.findings}


def test_a_pmu_window_longer_than_the_fault_is_named():
    sampled = simulated(LINE, replace(FAULT, inception_s=0.5031), clearing_cycles=2, duration_s=1.2)
    reports = finals(LINE, {name: pmu_phasors(block, 50.0, 25.0, "M") for name, block in sampled.items()})
    assert "pmu_window_too_long" in codes(reports[0])
    assert all(holds(report, 37.0) for report in faults_in(reports))


@pytest.mark.parametrize(
    "scenario",
    [
        {"swing": Swing("R", 120.0, 2.0, 0.15), "duration_s": 0.9},
        {"inrushes": (Inrush("R", 400.0, 0.15),)},
        {"openings": (Opening("S", None, 0.15), Opening("R", None))},
        {"openings": (Opening("S", 0.15),)},
        {"faults": (Fault(behind="R", resistance_ohm=1.0, inception_s=0.15, end_s=0.25),), "clearing_cycles": None},
    ],
    ids=["swing", "inrush", "energization", "opening", "far bus"],
)
def test_one_end_alone_takes_nothing_harmless_for_a_fault(scenario):
    line = one_ended_line()
    reports = staged(line, simulate(line, Scenario(**scenario)))
    assert reports
    assert not faults_in(reports)
