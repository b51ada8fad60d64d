"""Where the reactive-power rules hold, and where they fail, on a 200 km, 400 kV line like the paper's."""

import pytest

from rtlocator.location.named.reactive_power import classify_by_reactive_power
from rtlocator.model.report import FAULT_TYPES
from rtlocator.simulation.scenario import Fault
from support import lines
from support.one_end_situations import with_delta_vts, without_prefault, without_voltages
from support.opendss import fault_phasors

LINE = lines.overhead_line(200.0, sources=lines.SOURCES_400_KV)


def ends(fault_type, km, ohm, line=LINE):
    return list(fault_phasors(line, Fault(fault_type=fault_type, distance_km=km, resistance_ohm=ohm)).values())


@pytest.mark.parametrize("fault_type", FAULT_TYPES[:-1])
@pytest.mark.parametrize(("km", "ohm"), [(10, 1), (100, 10), (190, 1), (100, 50)])
def test_unbalanced_faults_are_typed_without_a_common_clock(fault_type, km, ohm):
    near, far = ends(fault_type, km, ohm)
    assert classify_by_reactive_power([near, far.rotated(1j)]) == fault_type


@pytest.mark.parametrize("km", [4, 196])
def test_two_phases_to_earth_near_an_end_pass_for_one_at_high_resistance(km):
    assert classify_by_reactive_power(ends("BCG", km, 200)) == "AG"


def test_one_end_alone_takes_a_far_earth_fault_for_two_phases():
    assert classify_by_reactive_power(ends("AG", 190, 10)[:1]) == "BCG"


def test_there_is_no_three_phase_rule():
    assert classify_by_reactive_power(ends("ABC", 80, 5)) is None


@pytest.mark.parametrize("degrade", [with_delta_vts, without_prefault, without_voltages])
def test_it_declines_without_its_inputs(degrade):
    near, far = ends("AG", 80, 5)
    assert classify_by_reactive_power([near, degrade(far)]) is None
