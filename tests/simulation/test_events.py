from dataclasses import replace

import numpy as np
import pytest

from rtlocator.model.errors import RtlocatorError
from rtlocator.model.phasors import NEGATIVE, POSITIVE, to_sequences
from rtlocator.simulation.scenario import (
    HIGH_IMPEDANCE_ARC,
    POWER_ARC,
    Fault,
    Inrush,
    LoadStep,
    Opening,
    Scenario,
    Swing,
)
from rtlocator.simulation.simulator import simulate
from support import lines
from support.opendss import fault_phasors
from support.waveforms import between, phasors, times_s

LINE = lines.overhead_line()
FAULT = Fault(distance_km=30.0, resistance_ohm=5.0)
IA, IB, IC = 3, 4, 5


def peak(block, channel, start_s, end_s):
    return np.abs(between(block, start_s, end_s)[:, channel]).max()


def into_line(blocks, start_s, end_s):
    return sum(phasors(block, start_s, end_s)[3:6] for block in blocks.values())


@pytest.mark.parametrize("line", [LINE, lines.mixed_line(), lines.three_terminal_line(), lines.double_circuit_line()])
def test_it_starts_in_the_steady_state(line):
    values = simulate(line, Scenario(harmonics={3: 0.01, 5: 0.03}, duration_s=0.1))["S"].values()
    assert np.abs(values[:80] - values[320:])[:, :6].max(axis=0) == pytest.approx(0, abs=0.1)
    assert values[:, IA].max() > 100


def test_each_pole_interrupts_at_a_current_zero_after_four_cycles():
    block = simulate(LINE, Scenario(faults=(FAULT,), rate_hz=20_000))["S"]
    current = block.values()[:, IA]
    last = np.flatnonzero(np.abs(current) > 20)[-1]
    assert 0.18 < times_s(block)[last] < 0.191
    assert np.abs(current[last - 3 : last + 1]).max() < 0.1 * np.abs(current).max()
    assert peak(block, slice(3, 6), 0.2, 0.3) < 1e-3


def test_one_pole_opens_at_one_end_before_the_other():
    openings = (Opening("S", 0.14, poles="A"), Opening("R", 0.22, poles="A"))
    blocks = simulate(LINE, Scenario(faults=(FAULT,), openings=openings))
    assert peak(blocks["S"], IA, 0.16, 0.2) < 1 < 3000 < peak(blocks["R"], IA, 0.18, 0.2)
    assert peak(blocks["R"], IA, 0.25, 0.3) < 1 < 300 < peak(blocks["R"], IB, 0.25, 0.3)


def test_reclosing_holds_after_a_transient_fault():
    block = simulate(LINE, Scenario(faults=(replace(FAULT, transient=True),), dead_time_s=0.2, duration_s=1.0))["S"]
    assert peak(block, IA, 0.21, 0.37) < 1
    assert phasors(block, 0.9, 1.0) == pytest.approx(phasors(block, 0.0, 0.08), rel=1e-3)


def test_reclosing_onto_a_lasting_fault_trips_again():
    block = simulate(LINE, Scenario(faults=(FAULT,), dead_time_s=0.2, duration_s=0.6))["S"]
    assert phasors(block, 0.42, 0.46)[IA] == pytest.approx(phasors(block, 0.14, 0.18)[IA], rel=0.01)
    assert peak(block, IA, 0.21, 0.37) < 1
    assert peak(block, IA, 0.49, 0.6) < 1


def test_an_evolving_fault_ends_as_the_two_phase_fault():
    second = replace(FAULT, fault_type="BG", inception_s=0.15)
    evolving, direct = (
        simulate(LINE, Scenario(faults=faults, clearing_cycles=None, duration_s=0.5))["S"]
        for faults in ((FAULT, second), (replace(FAULT, fault_type="ABG"),))
    )
    assert peak(evolving, IB, 0.12, 0.148) < 0.2 * peak(direct, IB, 0.12, 0.148)
    assert phasors(evolving, 0.4, 0.5) == pytest.approx(phasors(direct, 0.4, 0.5), rel=1e-4)


@pytest.mark.parametrize("place", [{"behind": "R"}, {"distance_km": 60.0, "on_parallel": True}])
def test_a_fault_elsewhere_passes_through_and_is_cleared_there(place):
    line = lines.double_circuit_line(terminals=LINE.terminals)
    blocks = simulate(line, Scenario(faults=(Fault(**place),), duration_s=0.4))
    assert abs(into_line(blocks, 0.14, 0.18)[0]) < 100 < 1000 < peak(blocks["S"], IA, 0.14, 0.18)
    assert 200 < abs(phasors(blocks["S"], 0.36, 0.4)[IA]) < 700


def test_energizing_draws_the_charging_current():
    block = simulate(LINE, Scenario(openings=(Opening("S", None, 0.05), Opening("R", None)), duration_s=0.6))["S"]
    assert peak(block, slice(6), 0, 0.048) < 1e-3
    charging_a = 2j * np.pi * 50 * 11.5e-9 * 100 * LINE.phase_voltage_v
    assert phasors(block, 0.5, 0.6)[IA] == pytest.approx(charging_a, rel=0.02)


def test_a_load_step_adds_its_power():
    block = simulate(lines.radial_feeder(), Scenario(loads_mw={"E": 0.1}, load_steps=(LoadStep("E", 0.2),)))["S"]
    for start_s, power_mw in ((0.0, 0.1), (0.2, 0.3)):
        expected = fault_phasors(lines.radial_feeder(), Fault(behind="S"), loads_mw={"E": power_mw})["S"]
        assert phasors(block, start_s, start_s + 0.08, 60.0)[3:] == pytest.approx(expected.prefault_current, rel=1e-3)


def test_a_swing_reaches_its_angle():
    swinging = simulate(LINE, Scenario(swing=Swing("R", 80.0, 0.5, 0.05), duration_s=1.1))["S"]
    steady = simulate(LINE, Scenario(load_angle_deg=90.0))["S"]
    assert phasors(swinging, 1.03, 1.07) == pytest.approx(phasors(steady, 0.03, 0.07), rel=0.005)


def test_frequency_harmonics_and_rotation():
    scenario = Scenario(frequency_hz=49.0, harmonics={5: 0.03}, load_angle_deg=0, duration_s=1.0)
    block = simulate(lines.overhead_line(10.0, rotation="ACB"), scenario)["S"]
    fundamental, fifth = (np.abs(to_sequences(phasors(block, 0, 1, hz)[:3])) / LINE.phase_voltage_v for hz in (49, 245))
    assert fundamental[[NEGATIVE, POSITIVE]] == pytest.approx([1, 0], abs=1e-3)
    assert fifth[[POSITIVE, NEGATIVE]] == pytest.approx([0.03, 0], abs=1e-3)


def test_inrush_is_one_sided_and_rich_in_second_harmonic():
    scenario = Scenario(loads_mw={"E": 0.0}, inrushes=(Inrush("E", 2.0, time_s=0.1 + 0.75 / 60),))
    block = simulate(lines.radial_feeder(), scenario)["S"]
    current = between(block, 0.12, 0.3)[:, IA]
    assert current.max() > 3 * 2e6 / 13.8e3 / np.sqrt(3) > 5 * -current.min()
    assert abs(phasors(block, 0.15, 0.25, 120.0)[IA]) > 0.3 * abs(phasors(block, 0.15, 0.25, 60.0)[IA])


@pytest.mark.parametrize(("line", "arc"), [(LINE, POWER_ARC), (lines.radial_feeder(), HIGH_IMPEDANCE_ARC)])
def test_arc_voltage_follows_its_stationary_characteristic(line, arc):
    # Alone at the open end of a dead-end line, the arc's voltage and current are what the terminal measures.
    line = replace(line, sections=(replace(line.sections[0], length_km=0.01),), terminals={"S": line.terminals["S"]})
    fault = Fault(distance_km=0.0, arc=arc)
    scenario = Scenario(faults=(fault,), loads_mw={line.sections[0].end: 0.0}, clearing_cycles=None, rate_hz=20_000)
    voltage, current = between(simulate(line, scenario)["S"], 0.2, 0.3)[:, [0, IA]].T
    burning = np.abs(current) > 0.8 * np.abs(current).max()
    expected = (arc.gradient_v_per_m * np.sign(current) + arc.resistance_ohm_per_m * current) * arc.length_m
    assert voltage[burning] == pytest.approx(expected[burning], rel=0.03)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"faults": (Fault(distance_km=71.0),)}, "71 km is not on line main"),
        ({"faults": (Fault(distance_km=50.0),)}, "sections J-R and J-T: name one"),
        ({"faults": (Fault(distance_km=5.0, section="J-T"),)}, "not on section J-T"),
        ({"faults": (Fault(distance_km=5.0, on_parallel=True),)}, "no parallel circuit"),
        ({"faults": (Fault(distance_km=5.0, fault_type="AX"),)}, "no fault type 'AX'"),
        ({"faults": (Fault(distance_km=5.0, resistance_ohm=float("nan")),)}, "resistance"),
        ({"faults": (Fault(behind="J"),)}, "no bus 'J'"),
        ({"faults": (Fault(),)}, "either a distance or"),
        ({"clock_error_s": {"X": 1.0}}, "no terminal 'X'"),
        ({"rate_hz": {"S": 4000}}, "R has no sampling rate"),
        ({"rate_hz": 2e6, "duration_s": 60.0}, "at most 1 s"),
        ({"gains": {"S": {"IX": 2.0}}}, "no channel 'IX'"),
        ({"sources": dict.fromkeys("SRT")}, "no source"),
    ],
)
def test_a_scenario_that_does_not_fit_is_refused(changes, message):
    with pytest.raises(RtlocatorError, match=message):
        simulate(lines.three_terminal_line(), Scenario(**changes))
