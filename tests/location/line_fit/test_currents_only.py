from dataclasses import replace

import pytest

from rtlocator.location.result import Cause
from rtlocator.model.line import Source
from rtlocator.simulation.scenario import Fault
from support import lines
from support.one_end_situations import SOURCES_110_KV, without_prefault, without_voltages
from support.opendss import fault_phasors
from support.phasor_contest import ranking_of

LINE = lines.overhead_line(250.0, sources=lines.SOURCES_400_KV)
MIXED = lines.mixed_line(sources={node: SOURCES_110_KV[node] for node in "SR"})
TYPES = ["AG", "BC", "ABG", "ABC"]


def locate_from_currents(line, ends, sources):
    return ranking_of(line, ends, sources).best.location


def currents(line, fault, **network):
    ends = fault_phasors(line, fault, **network)
    return {"S": without_voltages(ends["S"]), "R": without_voltages(ends["R"]).rotated(-0.6 + 0.8j)}


@pytest.mark.parametrize("fault_type", TYPES)
@pytest.mark.parametrize(("line", "km"), [(LINE, 3.0), (LINE, 139.3), (LINE, 240.0), (MIXED, 6.0), (MIXED, 21.0)])
def test_unsynchronized_currents_give_the_place(line, km, fault_type):
    """At 139.3 km both ends feed the same current, as they would to a fault elsewhere."""
    ends = currents(line, Fault(fault_type=fault_type, distance_km=km, resistance_ohm=30.0), load_angle_deg=20)
    for ordered in (ends, dict(reversed(ends.items()))):
        location = locate_from_currents(line, ordered, line.sources)
        assert (location.cause, location.fault_type) == (Cause.FAULT_ON_LINE, fault_type)
        assert line.distance_km(location.place) == pytest.approx(km, abs=0.01)


@pytest.mark.parametrize("fault_type", TYPES)
@pytest.mark.parametrize("node", "SR")
def test_a_through_current_is_external_or_with_no_load_undetermined(node, fault_type):
    fault = Fault(fault_type=fault_type, behind=node, resistance_ohm=2.0)
    for load_angle_deg, cause in ((20, Cause.FAULT_ELSEWHERE), (0, Cause.UNKNOWN)):
        ends = currents(LINE, fault, load_angle_deg=load_angle_deg)
        assert locate_from_currents(LINE, ends, LINE.sources).cause == cause


def test_an_end_with_voltages_needs_no_source():
    ends = fault_phasors(LINE, Fault(distance_km=60.0, resistance_ohm=20.0))
    location = locate_from_currents(LINE, {**ends, "R": without_voltages(ends["R"])}, {"R": LINE.sources["R"]})
    assert LINE.distance_km(location.place) == pytest.approx(60.0, abs=0.01)


def test_the_interval_covers_a_source_that_is_off_by_its_tolerance():
    ends = currents(LINE, Fault(distance_km=60.0))
    location = locate_from_currents(LINE, ends, {**LINE.sources, "S": Source(LINE.sources["S"].z1_ohm * 1.09)})
    assert 0.5 * location.half_width_km < abs(LINE.distance_km(location.place) - 60) < location.half_width_km


def test_it_declines_without_sources_or_for_three_phases_without_prefault():
    ends = currents(LINE, Fault(fault_type="ABC", distance_km=60.0))
    assert locate_from_currents(replace(LINE, sources={}), ends, {}).place is None
    assert locate_from_currents(LINE, {k: without_prefault(end) for k, end in ends.items()}, LINE.sources).place is None
