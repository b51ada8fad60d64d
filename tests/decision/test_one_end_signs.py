"""What one end must not take for a fault on its line."""

from dataclasses import replace

import numpy as np
import pytest

from rtlocator.location.result import Cause
from rtlocator.model.line import Source
from rtlocator.model.phasors import EndPhasors, to_phases
from rtlocator.simulation.scenario import Fault
from support import lines
from support.one_end_situations import (
    SITUATIONS,
    locate_from_one_end,
    measure,
    random_fault,
    without_prefault,
    without_voltages,
)
from support.opendss import fault_phasors
from support.phasor_contest import ranking_of

LINE, FEEDER = lines.one_ended_line(200.0), lines.radial_feeder()
TYPES = ["AG", "BC", "CAG", "ABC"]


def ruling(line, end, **course):
    location = locate_from_one_end(line, "S", end, line.sources, **course)
    return location.cause, location.findings[0].code


def steady(line, **network):
    end = fault_phasors(line, Fault(distance_km=1.0), **network)["S"]
    return EndPhasors(end.prefault_current, end.prefault_voltage, end.prefault_current, end.prefault_voltage)


def changing(before, after):
    return replace(before, current=after.current, voltage=after.voltage)


@pytest.mark.parametrize("name", SITUATIONS)
def test_a_fault_behind_the_recorder_is_never_internal(name):
    situation, rng = SITUATIONS[name], np.random.default_rng(3)
    for fault_type in TYPES * 2:
        fault = replace(random_fault(situation, rng), fault_type=fault_type)
        end = measure(situation, replace(fault, behind=situation.terminal), rng, imperfect=True)
        cause = locate_from_one_end(situation.line, situation.terminal, end, situation.sources).cause
        assert cause != Cause.FAULT_ON_LINE
        if not situation.degrade:
            assert cause == Cause.FAULT_ELSEWHERE


@pytest.mark.parametrize("fault_type", TYPES)
def test_a_fault_behind_an_unloaded_line_is_not_taken_for_one_ahead(fault_type):
    fault = Fault(fault_type=fault_type, behind="S", resistance_ohm=3.0)
    end = fault_phasors(LINE, fault, sources={"R": None}, loads_mw={"R": 0})["S"]
    assert ruling(LINE, end) == (Cause.FAULT_ELSEWHERE, "fault_behind")


@pytest.mark.parametrize("fault_type", TYPES)
def test_a_fault_on_the_next_line_is_external(fault_type):
    longer = replace(LINE, sections=(*LINE.sections, lines.overhead_400_kv("R", "X", 80.0)))
    end = fault_phasors(longer, Fault(fault_type=fault_type, distance_km=230.0, resistance_ohm=2.0))["S"]
    assert ruling(LINE, end) == (Cause.FAULT_ELSEWHERE, "fault_beyond")


@pytest.mark.parametrize("fault_type", TYPES)
def test_a_fault_on_the_far_bus_is_undetermined(fault_type):
    end = fault_phasors(LINE, Fault(fault_type=fault_type, behind="R", resistance_ohm=2.0))["S"]
    assert ruling(LINE, end) == (Cause.UNKNOWN, "may_be_beyond")


@pytest.mark.parametrize("fault_type", TYPES)
@pytest.mark.parametrize("km", [3.0, 50.0, 85.0])
def test_a_fault_on_the_parallel_circuit_is_external(fault_type, km, request):
    line = lines.double_circuit_line()
    fault = Fault(fault_type=fault_type, distance_km=km, resistance_ohm=5.0, on_parallel=True)
    cause, _ = ruling(line, fault_phasors(line, fault)["S"])
    assert cause in (Cause.FAULT_ELSEWHERE, Cause.UNKNOWN)
    if (fault_type, km) in (("BC", 50), ("ABC", 50), ("ABC", 85)):
        reason = "undetermined: only the other circuit's zero sequence is modelled, and this fault has none"
        request.applymarker(pytest.mark.xfail(strict=True, reason=reason))
    assert cause == Cause.FAULT_ELSEWHERE


def test_currents_alone_have_no_direction_on_a_line_fed_from_both_ends():
    end = fault_phasors(LINE, Fault(fault_type="BC", behind="S"))["S"]
    assert ruling(LINE, without_voltages(end)) == (Cause.UNKNOWN, "direction_unknown")


def test_load_steps():
    assert ruling(LINE, changing(steady(LINE), steady(LINE, load_angle_deg=20))) == (Cause.NO_FAULT, "load_change")
    step = changing(steady(FEEDER), steady(FEEDER, loads_mw={"E": 5.0}))
    assert ruling(FEEDER, step) == ruling(FEEDER, without_voltages(step)) == (Cause.NO_FAULT, "load_change")


def test_a_balanced_rise_that_did_not_last_may_be_a_fault_but_a_fall_cannot():
    light, heavy = steady(LINE), steady(LINE, load_angle_deg=20)
    assert ruling(LINE, changing(light, heavy), lasted=False) == (Cause.UNKNOWN, "load_or_fault")
    assert ruling(LINE, changing(heavy, light), lasted=False) == (Cause.NO_FAULT, "load_change")


def test_a_phase_that_keeps_some_charging_current_may_have_parted():
    end = steady(LINE)
    charging_a = 0.4j * LINE.charging_s * end.voltage[0]
    assert ruling(LINE, replace(end, current=np.array([charging_a, *end.current[1:]]))) == (Cause.UNKNOWN, "open_phase")


def test_an_end_with_its_breaker_open_denies_nothing():
    idle = replace(steady(LINE), current=np.zeros(3, complex), prefault_current=np.zeros(3, complex))
    assert ruling(LINE, replace(idle, voltage=idle.voltage * [0.2, 1, 1])) == (Cause.UNKNOWN, "no_infeed")


def test_a_series_capacitor_behind_the_bus_does_not_turn_a_fault_away():
    line = replace(LINE, sources={**LINE.sources, "S": Source(1 - 25j, 2 - 20j)})
    end = fault_phasors(line, Fault(fault_type="BC", distance_km=120.0, resistance_ohm=2.0))["S"]
    assert LINE.distance_km(locate_from_one_end(LINE, "S", end, LINE.sources).place) == pytest.approx(120, abs=0.1)


def test_a_fault_near_the_far_bus_is_on_the_line_only_once_this_end_has_tripped():
    end = fault_phasors(LINE, Fault(distance_km=187.0, resistance_ohm=1.0))["S"]
    assert ruling(LINE, end) == (Cause.FAULT_ON_LINE, "may_be_beyond")
    assert ruling(LINE, end, may_be_passing=True) == (Cause.UNKNOWN, "may_be_beyond")


def test_a_feeders_standing_unbalance_is_no_fault_at_its_head():
    end = without_prefault(steady(FEEDER))
    unbalance = to_phases(np.array([0, 0, 60j]))
    end = replace(end, current=end.current + unbalance, voltage=end.voltage - 2j * unbalance)
    assert ruling(FEEDER, end) == (Cause.UNKNOWN, "load_or_fault")


def test_a_type_names_no_phase_that_only_lost_its_load():
    end = fault_phasors(LINE, Fault(fault_type="BG", distance_km=150.0), load_angle_deg=25)["S"]
    assert ranking_of(LINE, {"S": replace(end, current=end.current * [0, 1, 0])}).best.case.lone.fault_type == "BG"


def test_a_feeder_fault_that_draws_no_more_than_load_is_undetermined():
    end = fault_phasors(FEEDER, Fault(distance_km=5.0, resistance_ohm=100.0))["S"]
    assert ruling(FEEDER, end) == (Cause.UNKNOWN, "load_or_fault")


@pytest.mark.parametrize("remaining", [(0, 1, 1), (0.5, 1, 0.5), (0, 0, 0)])
def test_a_blown_vt_fuse(remaining):
    end = steady(LINE)
    assert ruling(LINE, replace(end, voltage=end.voltage * remaining)) == (Cause.NO_FAULT, "vt_failure")


@pytest.mark.parametrize("remaining", [(0, 1, 1), (0, 0, 0), (0.35, 0, 0.4)])
@pytest.mark.parametrize("load_angle_deg", [-15, 15])
def test_a_breaker_opening(remaining, load_angle_deg):
    end = steady(LINE, load_angle_deg=load_angle_deg)
    assert ruling(LINE, replace(end, current=end.current * remaining)) == (Cause.NO_FAULT, "breaker_opened")


def test_the_far_breaker_opening_and_energization():
    unloaded = steady(LINE, sources={"R": None}, loads_mw={"R": 0})
    assert ruling(LINE, changing(steady(LINE), unloaded)) == (Cause.NO_FAULT, "breaker_opened")
    dead = EndPhasors(*[np.zeros(3, complex)] * 4)
    assert ruling(LINE, changing(dead, unloaded)) == (Cause.NO_FAULT, "energized")
    assert ruling(FEEDER, changing(dead, steady(FEEDER))) == (Cause.NO_FAULT, "energized")


def test_an_earth_fault_with_an_isolated_neutral_is_typed_but_not_placed():
    end = steady(FEEDER)
    end = replace(end, voltage=end.voltage - end.voltage[1], current=end.current + to_phases(np.array([2j, 0, 0])))
    location = locate_from_one_end(FEEDER, "S", end, {})
    assert (location.cause, location.fault_type) == (Cause.UNKNOWN, "BG")
