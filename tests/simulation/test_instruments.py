from dataclasses import replace

import numpy as np
import pytest

from rtlocator.simulation.pmu import pmu_phasors
from rtlocator.simulation.scenario import DEFAULT_START_NS, CurrentTransformer, Fault, Scenario
from rtlocator.simulation.simulator import simulate
from support import lines
from support.waveforms import between, phasors, times_s

LINE = lines.overhead_line()
FAULTED = Scenario(faults=(Fault(distance_km=30.0, resistance_ohm=5.0),), clearing_cycles=None)
IA = 3


def at_s(scenario, **changes):
    return simulate(LINE, replace(scenario, **changes))["S"]


@pytest.mark.parametrize("rate_hz", [1000, 4800, 15_360, 200_000])
def test_phasors_do_not_depend_on_the_rate(rate_hz):
    block = at_s(Scenario(duration_s=0.1), rate_hz={"S": rate_hz, "R": 4000})
    assert len(block) == rate_hz // 10
    assert phasors(block, 0, 0.1) == pytest.approx(phasors(at_s(Scenario()), 0, 0.1), rel=2e-5)


def test_anti_alias_filter_stops_what_would_fold_onto_the_fundamental():
    clean, distorted = (phasors(at_s(Scenario(rate_hz=1000, harmonics=h)), 0, 0.3) for h in ({}, {19: 0.02}))
    unfiltered = phasors(at_s(Scenario(rate_hz=20_000, harmonics={19: 0.02})), 0, 0.3, 950.0)
    assert abs(distorted[0] - clean[0]) / abs(unfiltered[0]) == pytest.approx((400 / 950) ** 4, rel=0.05)


@pytest.mark.parametrize("error_s", [0.000833, -0.0000371, 7.2041])
def test_a_clock_that_reads_more_delays_the_fault_and_turns_the_phasors_back(error_s):
    block = at_s(FAULTED, clock_error_s={"S": error_s}, locked={"S": False})
    assert block.locked is False
    assert (block.t_ns - DEFAULT_START_NS) % 250_000 == 0
    expected = phasors(at_s(FAULTED), 0.2, 0.28) * np.exp(-2j * np.pi * 50 * error_s)
    assert phasors(block, 0.2 + error_s, 0.28 + error_s) == pytest.approx(expected, rel=1e-4)
    onset = np.argmax(np.abs(block.values()[:, 3:].sum(axis=1)) > 100)
    assert times_s(block)[onset] == pytest.approx(0.1 + error_s, abs=0.0005)


def test_noise_is_seeded_and_differs_between_ends():
    noisy = Scenario(noise_percent=0.2, seed=3)
    clean, first, again = (simulate(LINE, scenario) for scenario in (Scenario(), noisy, noisy))
    s, r = (first[end].values() - clean[end].values() for end in "SR")
    assert s.std(axis=0) == pytest.approx([0.002 * LINE.phase_voltage_v] * 3 + [2.0] * 3, rel=0.1)
    assert abs(np.corrcoef(s[:, 0], r[:, 0])[0, 1]) < 0.1
    assert np.array_equal(first["S"].data, again["S"].data)
    assert not np.array_equal(first["S"].data, at_s(noisy, seed=4).data)


def test_gains_and_quantization():
    block = at_s(FAULTED, gains={"S": {"IA": -1.02, "VB": 0.0}}, adc_bits=12)
    assert block.data.dtype == np.int16
    assert 1024 < np.abs(block.data).max() < 2048
    counts_off = (block.values() - at_s(FAULTED).values() * [1, 0, 1, -1.02, 1, 1]) / block.scale
    assert np.abs(counts_off).max() < 0.501


def test_a_ct_saturates_when_the_current_integral_reaches_its_knee():
    offset = replace(FAULTED, faults=(Fault(distance_km=30.0, inception_s=0.095),), rate_hz=20_000)
    true, measured = (at_s(offset, cts=cts).values()[:, IA] for cts in ({}, {"S": CurrentTransformer(30e3, 0.2)}))
    flux = 0.2 + np.cumsum(true) * 2 * np.pi * 50 / 20_000 / (np.sqrt(2) * 30e3)
    assert np.abs(true - measured)[: np.argmax(flux > 0.7)].max() < 5
    assert flux[np.argmax(true - measured > 0.2 * true.max())] == pytest.approx(1.07, abs=0.08)
    assert (true - measured).max() > 0.5 * true.max()


def test_a_cvt_is_right_in_the_steady_state_and_subsides_after_a_collapse():
    collapse = replace(FAULTED, faults=(Fault(distance_km=0.0),))
    block = at_s(collapse, cvt_time_constant_s={"S": 0.01})
    assert phasors(block, 0, 0.08) == pytest.approx(phasors(at_s(collapse), 0, 0.08), rel=1e-4)
    left = np.abs(between(block, 0.115, 0.125)[:, 0]).max() / (np.sqrt(2) * LINE.phase_voltage_v)
    assert left == pytest.approx(np.exp(-2), rel=0.25)


@pytest.mark.parametrize("performance_class", ["P", "M"])
@pytest.mark.parametrize("frequency_hz", [50.0, 49.0])
def test_pmu_is_within_the_standards_total_vector_error(performance_class, frequency_hz):
    samples = at_s(Scenario(frequency_hz=frequency_hz, harmonics={2: 0.01}, duration_s=1.0))
    block = pmu_phasors(samples, 50.0, 50.0, performance_class)
    expected = np.outer(np.exp(2j * np.pi * (frequency_hz - 50) * times_s(block)), phasors(samples, 0, 1, frequency_hz))
    assert (block.t_ns - DEFAULT_START_NS) % 20_000_000 == 0
    assert np.abs(block.values() / expected - 1).max() < 0.003


@pytest.mark.parametrize(("performance_class", "window_s"), [("P", 0.04), ("M", 0.14)])
def test_pmu_sees_a_step_half_a_window_early_and_halfway_on_time(performance_class, window_s):
    samples = at_s(Scenario(duration_s=0.6))
    samples.data[1200:] *= 2
    block = pmu_phasors(samples, 50.0, 50.0, performance_class)
    growth = dict(
        zip(np.round(times_s(block), 3), np.abs(block.data[:, :3] / block.data[0, :3]).mean(axis=1), strict=True)
    )
    assert block.window_s == pytest.approx(window_s)
    assert growth[0.3] == pytest.approx(1.5, abs=0.02)
    assert (abs(growth[0.26] - 1) > 0.005) == (performance_class == "M")
    assert (growth[0.22], growth[0.38]) == pytest.approx((1, 2), abs=1e-4)
