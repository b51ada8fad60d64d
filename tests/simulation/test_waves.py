"""Fronts against the textbook: arrival times, launch, reflection and refraction."""

import math
from dataclasses import replace

import numpy as np
import pytest

from rtlocator.simulation.scenario import Fault, Scenario, Surge
from rtlocator.simulation.simulator import simulate
from support import lines
from support.waveforms import times_s

INCEPTION_S = 100e-6


def lossless(section):
    """Its inductance and capacitance agree with its wave speed."""
    reactance = 2 * math.pi * 50 / (section.wave_speed_km_per_s**2 * section.c1_nf_per_km * 1e-9)
    return replace(section, z1_ohm_per_km=1j * reactance)


def surge_ohm(section):
    return 1 / (section.wave_speed_km_per_s * section.c1_nf_per_km * 1e-9)


class Incident:
    """The change that an event makes to the aerial wave that arrives at a terminal, (v - Zc i) / 2."""

    def __init__(self, line, terminal, rate_hz=2e6, **events):
        quiet = Scenario(rate_hz=rate_hz, duration_s=1e-3)
        block = simulate(line, replace(quiet, **events))[terminal]
        change = block.values() - simulate(line, quiet)[terminal].values()
        voltage, current = (change[:, k : k + 3] @ [2 / 3, -1 / 3, -1 / 3] for k in (0, 3))
        self.wave = (voltage - surge_ohm(line.sections_at(terminal)[0]) * current) / 2
        self.outgoing = voltage - self.wave
        self.times_s = times_s(block) - INCEPTION_S
        self.guard_s = 4 / rate_hz

    def step_v(self, at_s):
        before, after = np.interp([at_s - self.guard_s, at_s + self.guard_s], self.times_s, self.wave)
        return after - before

    def front_s(self):
        """The centroid of the first front's slope."""
        slope = np.diff(self.wave)
        first = np.argmax(np.abs(slope) > 0.1 * np.abs(slope).max())
        near = slice(first - 3, first + 6)
        return np.average((self.times_s[:-1] + self.times_s[1:])[near] / 2, weights=slope[near])


def three_phase(distance_km, resistance_ohm=0.0, **place):
    common = {"distance_km": distance_km, "resistance_ohm": resistance_ohm, "inception_s": INCEPTION_S}
    return (Fault(fault_type="ABC", **common, **place),)


def slow_line():
    """Its wave speed is below what its inductance and capacitance give."""
    return lines.overhead_line(sections=(replace(lines.overhead_400_kv("S", "R", 100), wave_speed_km_per_s=280e3),))


@pytest.mark.parametrize(
    ("line", "km", "section", "terminal", "travel_s"),
    [
        (lines.overhead_line(), 37.31, None, "S", 37.31 / 298e3),
        (lines.overhead_line(300.0), 61.7, None, "R", 238.3 / 298e3),
        (slow_line(), 80.0, None, "S", 80 / 280e3),
        (lines.mixed_line(), 4.21, None, "S", 4.21 / 190e3),
        (lines.mixed_line(), 4.21, None, "R", 5.79 / 190e3 + 20 / 297e3),
        (lines.mixed_line(), 17.77, None, "S", 10 / 190e3 + 7.77 / 297e3),
        (lines.three_terminal_line(), 52.4, "J-T", "R", 42.4 / 297e3),
    ],
)
def test_front_arrives_at_the_wave_speed(line, km, section, terminal, travel_s):
    error_s = Incident(line, terminal, faults=three_phase(km, 10.0, section=section)).front_s() - travel_s
    print(f"{error_s * 1e9:.0f} ns")
    assert abs(error_s) < 40e-9


@pytest.mark.parametrize("resistance_ohm", [0.0, 50.0, 400.0])
def test_launch_and_reflection_at_a_fault(resistance_ohm):
    section = lossless(lines.overhead_400_kv("S", "R", 200.0))
    line, travel_s = lines.overhead_line(sections=(section,)), 30 / 298e3
    seen = Incident(line, "S", faults=three_phase(30.0, resistance_ohm))
    coefficient = -surge_ohm(section) / (surge_ohm(section) + 2 * resistance_ohm)
    assert seen.step_v(travel_s) == pytest.approx(coefficient * math.sqrt(2) * line.phase_voltage_v, rel=0.02)
    # What S sends back returns after two more crossings, scaled by the fault's coefficient.
    sent, returned = np.interp([travel_s + 2e-5], seen.times_s, seen.outgoing), seen.wave
    echo = np.diff(np.interp([3 * travel_s - 2e-6, 3 * travel_s + 2e-5], seen.times_s, returned))
    assert echo / sent == pytest.approx(coefficient, rel=0.02)


def test_refraction_from_overhead_line_into_cable():
    cable, overhead = (lossless(section) for section in lines.mixed_line().sections)
    line = lines.mixed_line(sections=(cable, overhead))
    launched_v = Incident(line, "R", faults=three_phase(22.0)).step_v(8 / 297e3)
    passed_v = Incident(line, "S", faults=three_phase(22.0)).step_v(12 / 297e3 + 10 / 190e3)
    expected = 2 * surge_ohm(cable) / (surge_ohm(cable) + surge_ohm(overhead))
    assert passed_v / launched_v == pytest.approx(expected, rel=0.01)


def test_lightning_sends_half_its_current_each_way():
    section = lossless(lines.overhead_400_kv("S", "R", 100.0))
    surge = Surge(distance_km=40.0, time_s=INCEPTION_S, peak_a=1000.0)
    seen = Incident(lines.overhead_line(sections=(section,)), "S", surges=(surge,))
    assert seen.wave.max() == pytest.approx(2 / 3 * 500 * surge_ohm(section), rel=0.03)
    assert seen.times_s[seen.wave.argmax()] == pytest.approx(40 / 298e3 + surge.front_s, abs=1e-6)


def test_a_slow_front_follows_its_time_constant():
    (sharp,) = three_phase(50.0, 5000.0)
    fast, slow = (Incident(lines.overhead_line(), "S", faults=(replace(sharp, rise_s=s),)) for s in (0.0, 2e-5))
    at_s = 50 / 298e3 + 2e-5
    ratio = np.interp(at_s, slow.times_s, slow.wave) / np.interp(at_s, fast.times_s, fast.wave)
    assert ratio == pytest.approx(1 - math.exp(-1), abs=0.02)
