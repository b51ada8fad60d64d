"""Run with -s to see each case's largest difference."""

import pytest

from rtlocator.model.line import Source
from rtlocator.model.report import FAULT_TYPES
from rtlocator.simulation.scenario import Fault
from support import lines
from support.simulator_agreement import largest_difference

WITH_GENERATOR = {"S": Source(0.08 + 0.9j), "J": Source(0.8 + 7j, 1.2 + 5j, power_mw=2.0)}
CASES = {
    "short": (lines.overhead_line(15.0), {"distance_km": 0.4}),
    "long": (lines.overhead_line(300.0), {"distance_km": 211.0}),
    "far end": (lines.overhead_line(), {"distance_km": 100.0}),
    "behind": (lines.overhead_line(), {"behind": "R"}),
    "in cable": (lines.mixed_line(), {"distance_km": 6.0}),
    "at junction": (lines.mixed_line(), {"distance_km": 10.0}),
    "on tap": (lines.three_terminal_line(), {"distance_km": 47.0, "section": "J-T"}),
    "lateral": (lines.radial_feeder(lateral=True), {"distance_km": 5.5, "section": "J-L"}),
    "generator": (lines.radial_feeder(sources=WITH_GENERATOR), {"distance_km": 8.0}),
    "double circuit": (lines.double_circuit_line(), {"distance_km": 81.0}),
    "parallel circuit": (lines.double_circuit_line(), {"distance_km": 35.0, "on_parallel": True}),
}


@pytest.mark.parametrize("fault_type", FAULT_TYPES)
def test_every_fault_type(fault_type):
    fault = Fault(fault_type=fault_type, distance_km=37.0, resistance_ohm=8.0)
    assert largest_difference(lines.overhead_line(), fault) < 1e-4


@pytest.mark.parametrize("name", CASES)
def test_every_shape_of_line(name):
    line, place = CASES[name]
    assert largest_difference(line, Fault(fault_type="CAG", resistance_ohm=2.0, **place)) < 1e-4


@pytest.mark.parametrize("name", ["long", "in cable"])
def test_phasors_stay_right_at_wave_rates(name):
    line, place = CASES[name]
    assert largest_difference(line, Fault(resistance_ohm=10.0, **place), rate_hz=100_000) < 1e-3
