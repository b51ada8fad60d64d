"""The fit from one end, against OpenDSS."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rtlocator.location.result import Cause
from rtlocator.model.line import Source, Terminal
from rtlocator.model.phasors import EndPhasors
from rtlocator.model.report import FAULT_TYPES
from rtlocator.simulation.scenario import Fault
from support import lines
from support.one_end_situations import SITUATIONS, locate_from_one_end, measure, random_fault, without_voltages
from support.opendss import fault_phasors

# Here the data determine the place, to this share of the line. In the last three a prior has a little weight too.
# Elsewhere something is assumed, such as a load's share or a source's angle.
DETERMINED = dict.fromkeys(("long line", "cable and overhead", "from the far end"), 2e-4)
DETERMINED |= {"double circuit": 1.5e-3, "feeder": 1e-3, "delta VTs": 1e-3}
WITH_VOLTAGES = [name for name, situation in SITUATIONS.items() if without_voltages not in situation.degrade]


def located(situation, count, *, imperfect):
    rng = np.random.default_rng(7)
    for _ in range(count):
        fault = random_fault(situation, rng)
        end = measure(situation, fault, rng, imperfect=imperfect)
        yield fault, locate_from_one_end(situation.line, situation.terminal, end, situation.sources)


def error_km(line, fault, location):
    return min(abs(line.distance_km(place) - fault.distance_km) for place in (location.place, *location.other_places))


def locate(line, fault, sources=None, **network):
    end = fault_phasors(line, fault, **network)["S"]
    return locate_from_one_end(line, "S", end, line.sources if sources is None else sources)


def codes(location):
    return {finding.code for finding in location.findings}


@pytest.mark.parametrize("name", WITH_VOLTAGES)
def test_type_and_place_with_true_settings(name):
    line = SITUATIONS[name].line
    for fault, location in located(SITUATIONS[name], 15, imperfect=False):
        assert (location.cause, location.fault_type) == (Cause.FAULT_ON_LINE, fault.fault_type)
        assert error_km(line, fault, location) <= (
            DETERMINED[name] * line.length_km if name in DETERMINED else location.half_width_km
        )


def test_intervals_hold_95_times_in_100_when_settings_and_instruments_are_off_by_their_tolerances():
    held, widths = [], []
    for name, situation in SITUATIONS.items():
        results = list(located(situation, 30, imperfect=True))
        assert {location.cause for _, location in results} <= {Cause.FAULT_ON_LINE, Cause.UNKNOWN}, name
        placed = [(fault, location) for fault, location in results if location.place]
        assert len(placed) >= (15 if name == "line without voltages" else 25), name
        holds = [error_km(situation.line, fault, location) <= location.half_width_km for fault, location in placed]
        assert np.mean(holds) >= 0.85, name
        held += holds
        widths += [location.half_width_km / situation.line.length_km for _, location in placed]
    assert np.mean(held) >= 0.95
    assert np.median(widths) < 0.07  # most of it is for an untransposed line, which these are not


@pytest.mark.parametrize("fault_type", FAULT_TYPES)
def test_resistance_is_per_branch(fault_type):
    location = locate(lines.one_ended_line(250.0), Fault(fault_type=fault_type, distance_km=140.0, resistance_ohm=9.0))
    assert location.fault_resistance_ohm == pytest.approx(9.0, abs=0.02)


def test_resistance_is_withheld_where_an_unknown_source_feeds_much_of_the_fault():
    location = locate(lines.one_ended_line(), Fault(distance_km=75.0, resistance_ohm=10.0), sources={})
    assert location.fault_resistance_ohm is None
    assert {"source_unknown", "resistance_unknown"} <= codes(location)


@pytest.mark.parametrize("load_angle_deg", [-30, 30])
@pytest.mark.parametrize("fault_type", ["BG", "CAG"])
def test_a_weak_fault_on_a_heavily_loaded_line(fault_type, load_angle_deg):
    line = lines.one_ended_line(200.0)
    fault = Fault(fault_type=fault_type, distance_km=60.0, resistance_ohm=80.0)
    location = locate(line, fault, load_angle_deg=load_angle_deg)
    assert location.fault_type == fault_type
    assert error_km(line, fault, location) < 0.1


def test_a_fault_that_instrument_errors_could_put_anywhere_gets_an_interval_that_says_so():
    fault = Fault(fault_type="BG", distance_km=60.0, resistance_ohm=200.0)
    location = locate(lines.one_ended_line(200.0), fault, load_angle_deg=-30)
    assert location.fault_type == "BG"
    assert location.half_width_km > 100


def test_laterals_that_look_alike_are_all_listed():
    line = lines.radial_feeder(lateral=True)
    past_the_fork = locate(line, Fault(distance_km=6.0, section="J-L", resistance_ohm=0.5))
    assert {place.section.name for place in (past_the_fork.place, *past_the_fork.other_places)} == {"J-E", "J-L"}
    assert "several_places" in codes(past_the_fork)
    for km, section in ((2.0, "S-J"), (9.0, "J-E")):
        location = locate(line, Fault(distance_km=km, section=section, resistance_ohm=0.5))
        assert (location.place.section.name, location.other_places) == (section, ())


@pytest.mark.parametrize("km", [0.01, 3.999, 4.0, 4.001, 9.99])
def test_a_fault_at_a_joint_or_an_end_is_one_place(km):
    line = lines.radial_feeder()
    location = locate(line, Fault(fault_type="BC", distance_km=km, resistance_ohm=1.0))
    assert line.distance_km(location.place) == pytest.approx(km, abs=0.005)
    assert location.other_places == ()


@pytest.mark.parametrize("fault_type", ["AG", "BC", "ABG", "ABC"])
@pytest.mark.parametrize("bus_side_vts", [False, True])
def test_reclosing_onto_a_fault_with_the_far_end_open(fault_type, bus_side_vts):
    line = lines.one_ended_line(200.0)
    fault = Fault(fault_type=fault_type, distance_km=150.0, resistance_ohm=8.0)
    end = fault_phasors(line, fault, sources={"R": None}, loads_mw={"R": 0})["S"]
    dead = replace(end, prefault_current=np.zeros(3, complex), prefault_voltage=end.prefault_voltage * bus_side_vts)
    location = locate_from_one_end(line, "S", dead, line.sources)
    assert location.fault_type == fault_type
    assert line.distance_km(location.place) == pytest.approx(150.0, abs=0.05)


@pytest.mark.parametrize("fault_type", ["AG", "BC"])
def test_a_fault_that_goes_on_after_the_far_end_has_opened(fault_type):
    line, fault = lines.one_ended_line(40.0), Fault(fault_type=fault_type, distance_km=17.0, resistance_ohm=20.0)
    loaded = fault_phasors(line, fault, load_angle_deg=10)["S"]
    radial = fault_phasors(line, fault, sources={"R": None}, loads_mw={"R": 0})["S"]
    location = locate_from_one_end(line, "S", replace(loaded, current=radial.current, voltage=radial.voltage), {})
    assert (location.fault_type, location.place.offset_km) == (fault_type, pytest.approx(17.0, abs=0.05))


def test_a_parallel_circuit_out_of_service_is_not_trusted():
    line = lines.double_circuit_line()
    single = lines.one_ended_line()
    end = fault_phasors(single, Fault(distance_km=70.0, resistance_ohm=2.0))["S"]
    location = locate_from_one_end(line, "S", replace(end, parallel_in=0j), line.sources)
    assert line.distance_km(location.place) == pytest.approx(70.0, abs=1)


def test_a_line_fed_from_its_far_end_with_a_tapped_load():
    line = lines.three_terminal_line(terminals={"R": Terminal("R")}, sources={"S": Source(1 + 8j, 2 + 12j)})
    fault = Fault(fault_type="BC", distance_km=12.0, section="S-J", resistance_ohm=2.0)
    location = locate_from_one_end(line, "R", fault_phasors(line, fault)["R"], line.sources)
    assert "S-J" in {place.section.name for place in (location.place, *location.other_places)}
    assert error_km(line, fault, location) < location.half_width_km < 4


def test_noisy_phasors_widen_the_interval():
    line = lines.one_ended_line()
    end = fault_phasors(line, Fault(fault_type="BC", distance_km=30.0))["S"]
    clean, noisy = (locate_from_one_end(line, "S", replace(end, voltage_error_v=v), line.sources) for v in (0, 2e4))
    assert noisy.half_width_km > 2 * clean.half_width_km


BEYOND_TOLERANCE = pytest.mark.xfail(strict=True, reason="one end cannot see it: 14 % off, in an interval of 12 %")


@pytest.mark.parametrize("factor", [pytest.param(0.77, marks=BEYOND_TOLERANCE), 1.25])
def test_a_z0_that_is_off_by_a_quarter_is_covered_and_a_near_solid_fault_stays_narrow(factor):
    line = lines.one_ended_line(200.0)
    true = replace(line, sections=tuple(replace(s, z0_ohm_per_km=s.z0_ohm_per_km * factor) for s in line.sections))
    for km in (10.0, 60.0, 120.0):
        end = fault_phasors(true, Fault(distance_km=km, resistance_ohm=0.5))["S"]
        location = locate_from_one_end(line, "S", end, {})
        assert 0.08 * km < abs(line.distance_km(location.place) - km) < location.half_width_km < 0.3 * km


@pytest.mark.parametrize("km", [15.0, 50.0])
def test_a_parallel_circuit_that_the_settings_leave_out_is_covered(km):
    end = fault_phasors(lines.double_circuit_line(), Fault(distance_km=km, resistance_ohm=10.0))["S"]
    line = lines.one_ended_line()
    location = locate_from_one_end(line, "S", replace(end, parallel_in=None), {})
    assert error_km(line, Fault(distance_km=km), location) < location.half_width_km < 0.4 * km


def test_currents_alone_need_the_source():
    line = lines.radial_feeder()
    end = without_voltages(fault_phasors(line, Fault(fault_type="CA", distance_km=3.0))["S"])
    location = locate_from_one_end(line, "S", end, {})
    assert (location.cause, location.fault_type, codes(location)) == (Cause.UNKNOWN, "CA", {"source_unknown"})


VALUES = st.sampled_from([0, 1e-9, 40 - 9j, -3e3j, 900 + 5e3j, 8e3, 2e5 + 1e4j, -1e5 + 2e5j])
PHASES = st.lists(VALUES, min_size=3, max_size=3).map(lambda values: np.array(values, complex))
MAYBE = st.none() | PHASES | st.just(np.array([np.nan, 0, 0], complex))


@settings(max_examples=400)
@given(
    st.sampled_from(list(SITUATIONS)),
    st.builds(EndPhasors, PHASES, MAYBE, MAYBE, MAYBE, st.none() | VALUES, st.booleans()),
)
def test_any_phasors_give_a_place_on_the_line_or_a_reason(name, end):
    situation = SITUATIONS[name]
    with np.errstate(all="ignore"):
        location = locate_from_one_end(situation.line, situation.terminal, end, situation.sources)
    if location.cause == Cause.FAULT_ON_LINE:
        assert 0 <= location.place.offset_km <= location.place.section.length_km
        assert 0 <= location.half_width_km < np.inf
    else:
        assert location.findings
