"""The fit and the short-window equation, on phasors that OpenDSS solved."""

from dataclasses import replace

import numpy as np
import pytest

from rtlocator.circuit.circuit import circuit_of
from rtlocator.decision.rates import type_cost
from rtlocator.location.line_fit.fit import fit_defects
from rtlocator.location.line_fit.given import given_of
from rtlocator.location.line_fit.search import free_fits, healthy_angles_rad, typed_fits
from rtlocator.location.line_fit.short_window import ShortWindowLocator
from rtlocator.location.line_fit.signs import fitted_type, is_significant, looks_ahead
from rtlocator.model.line import Terminal
from rtlocator.model.measurements import BEFORE, DURING, Measurements
from rtlocator.model.report import FAULT_TYPES
from rtlocator.simulation.scenario import Fault
from support import lines
from support.one_end_situations import SOURCES_110_KV
from support.opendss import fault_phasors

LONG = lines.overhead_line(300.0, sources=lines.SOURCES_400_KV)
THREE_ENDS = lines.three_terminal_line(sources=SOURCES_110_KV)
TAPPED = replace(THREE_ENDS, terminals={name: Terminal(name) for name in "SR"})
PLACES = {
    "long": (LONG, "S-R", 231.0),
    "cable": (lines.mixed_line(), "S-J", 6.5),
    "after the cable": (lines.mixed_line(), "J-R", 22.0),
    "three ends": (THREE_ENDS, "J-T", 49.0),
}


def measured(line, fault, late_deg=0.0):
    ends = fault_phasors(line, fault, bus_capacitance_nf=0)
    before = [(end.prefault_voltage, end.prefault_current) for end in ends.values()]
    values = np.array([before, [(end.voltage, end.current) for end in ends.values()]])
    values[:, 1] *= np.exp(-1j * np.radians(late_deg))
    errors = np.broadcast_to(np.array([[1e-5 * line.phase_voltage_v], [0.02]]), values.shape)
    measurements = Measurements(tuple(ends), values, errors, (False,) * len(ends))
    return given_of(circuit_of(line), measurements, line.sources).network, measurements


def best_fit(network, measurements):
    given = given_of(network.circuit, measurements, network.line.sources)
    free = free_fits(given, healthy_angles_rad(network, measurements))
    assert is_significant(free[0].fault, 0.0)
    kind = fitted_type(free[0].fault)
    fits = typed_fits(given, free, [kind, kind + "G"] if kind in ("AB", "BC", "CA") else [kind])
    return min(fits, key=lambda fit: fit.fair_cost + type_cost(fit.fault.defect.fault_type))


@pytest.mark.parametrize("fault_type", FAULT_TYPES)
@pytest.mark.parametrize("where", [*PLACES, "unmeasured branch"])
def test_type_place_resistance_and_angle_with_no_common_clock(where, fault_type):
    line, section, km = PLACES.get(where, (TAPPED, "J-T", 49.0))
    fault = Fault(fault_type=fault_type, section=section, distance_km=km, resistance_ohm=8.0)
    fit = best_fit(*measured(line, fault, late_deg=137.0))
    assert (fit.fault.defect.fault_type, fit.fault.place.section.name) == (fault_type, section)
    assert line.distance_km(fit.fault.place) == pytest.approx(km, abs=3e-4 * line.length_km)
    assert fit.fault.loop_ohm.real * (2 if fault_type in ("AB", "BC", "CA") else 1) == pytest.approx(8.0, abs=0.1)
    assert np.degrees(fit.angles_rad[1] - fit.angles_rad[0]) % 360 == pytest.approx(137.0, abs=0.05)


@pytest.mark.parametrize("fault_type", ["AG", "BC", "CAG", "ABC"])
@pytest.mark.parametrize("late_deg", [0, 100, -170])
def test_the_root_is_chosen_without_any_load_flow(fault_type, late_deg):
    network, measurements = measured(LONG, Fault(fault_type=fault_type, distance_km=80, resistance_ohm=15), late_deg)
    fault = best_fit(network, measurements.alone(DURING)).fault
    assert (fault.defect.fault_type, fault.offset_km) == (fault_type, pytest.approx(80, abs=0.1))


@pytest.mark.parametrize("fault_type", FAULT_TYPES)
@pytest.mark.parametrize("where", PLACES)
def test_the_short_window_equation(where, fault_type):
    line, section, km = PLACES[where]
    fault = Fault(fault_type=fault_type, section=section, distance_km=km, resistance_ohm=8.0)
    network, measurements = measured(line, fault)
    before, during = measurements.values[BEFORE], measurements.values[DURING]
    location = ShortWindowLocator(network).locate(before, np.array([during - before] * 3), measurements.errors[DURING])
    assert (location.fault_type, location.place.section.name) == (fault_type, section)
    assert line.distance_km(location.place) == pytest.approx(km, abs=3e-4 * line.length_km)


@pytest.mark.parametrize("fault_type", ["AG", "BC", "ABC"])
@pytest.mark.parametrize("behind", "SR")
def test_a_fault_on_a_bus_leaves_the_line_healthy_and_lies_behind_that_end(behind, fault_type):
    network, measurements = measured(LONG, Fault(fault_type=fault_type, behind=behind, resistance_ohm=2.0))
    given = given_of(network.circuit, measurements, {}, faulted=False)
    assert fit_defects(given, [], healthy_angles_rad(network, measurements)).squares[0] < 0.1
    assert [looks_ahead(measurements, end) for end in range(2)] == [name != behind for name in "SR"]
    before, during = measurements.values
    assert ShortWindowLocator(network).locate(before, np.array([during - before] * 3), measurements.errors[0]) is None
