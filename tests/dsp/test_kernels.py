import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate

from rtlocator.dsp.bad_samples import bridge_gaps, drop_spikes
from rtlocator.dsp.phasor_fit import fit_phasors
from rtlocator.dsp.prefilter import half_cycle_sine, offset_removal_gain, remove_decaying_offset
from rtlocator.dsp.ring import Ring
from rtlocator.dsp.short_windows import window_phasors
from rtlocator.dsp.sliding_dft import cycle_phasors, sliding_phasors

PHASOR = 100 * np.exp(0.7j)


def sinusoid(rows, period, phasor=PHASOR):
    return (np.sqrt(2) * phasor * np.exp(2j * np.pi * (np.asarray(rows) % period) / period)).real[:, None]


def test_the_sliding_dft_agrees_with_numpys_fft_on_whole_cycles():
    samples = np.random.default_rng(0).normal(size=(400, 3))
    expected = np.fft.rfft(samples[160:240], axis=0)[1] * np.sqrt(2) / 80
    assert sliding_phasors(samples, 80.0, np.array([239]))[0] == pytest.approx(expected)


@given(st.sampled_from([1e3, 4e3, 5760.0, 14_400.0, 1.5625e6, 2e6]), st.floats(47, 63))
def test_the_sliding_dft_is_exact_at_any_rate_and_frequency(rate_hz, frequency_hz):
    period = rate_hz / frequency_hz
    samples = sinusoid(range(int(2 * period)), period)
    assert sliding_phasors(samples, period, np.array([len(samples) - 1]))[0, 0] == pytest.approx(PHASOR, rel=1e-8)


def test_a_year_of_samples_leaves_no_drift():
    last, period = 4000 * 86_400 * 365, 4000 / 49.9
    rows = np.arange(last - 255, last + 1)
    ring, phasors = np.empty((256, 1)), np.empty(1, complex)
    ring[rows % 256] = sinusoid(rows - last, period)
    cycle_phasors(ring, last, period, phasors)
    assert phasors[0] == pytest.approx(PHASOR, rel=1e-9)


def test_the_replica_removes_the_lines_own_offset():
    rows = np.arange(200)
    replica = remove_decaying_offset(sinusoid(rows, 80) + 140 * np.exp(-rows / 120)[:, None], 120.0)
    expected = sinusoid(rows, 80, PHASOR * offset_removal_gain(120.0, 80.0))
    assert replica[1:-1] == pytest.approx(expected[1:-1], abs=0.01)


def test_the_half_cycle_sine_keeps_the_fundamental_and_stops_odd_harmonics():
    rows = np.arange(300)
    smooth = half_cycle_sine(sinusoid(rows, 80) + sinusoid(rows, 16, 30) + sinusoid(rows, 80 / 3, 30), 80.0)
    assert smooth[20:-20] == pytest.approx(sinusoid(rows, 80)[20:-20], abs=1e-9)


def test_the_fit_sees_through_an_offset_harmonics_and_a_gap_and_knows_its_error():
    rows, rng = np.arange(320), np.random.default_rng(1)
    clean = sinusoid(rows, 80) + sinusoid(rows, 40, 12) + 120 * np.exp(-rows / 200)[:, None]
    samples = clean + rng.normal(0, 2, (320, 200))
    samples[150:160] = np.nan
    fit = fit_phasors(rows / 4000, samples, 0.0, 0.08, 50.0)
    assert fit.phasors.mean() == pytest.approx(PHASOR, abs=0.05)
    assert fit.second.mean() == pytest.approx(12, abs=0.1)
    assert fit.errors.mean() == pytest.approx(fit.phasors.std(), rel=0.2)


def test_half_a_cycle_across_a_switching_gives_a_coils_impedance():
    """The current is scipy's solution of L·di/dt + R·i = v."""
    ohm, omega, times_s = 3 + 30j, 100 * np.pi, np.arange(400) / 20_000

    def volts(t_s):
        return 1e5 * np.sin(omega * t_s + 0.3) * np.clip((t_s - 0.004) / 0.001, 0, 1)

    def slope(t_s, current):
        return (volts(t_s) - ohm.real * current) * omega / ohm.imag

    current = integrate.solve_ivp(slope, (0, 0.02), [0.0], t_eval=times_s, rtol=1e-9, max_step=1e-4).y[0]
    samples = np.column_stack([volts(times_s), current]).astype(np.float32)
    time_constant = ohm.imag / ohm.real / omega * 20_000
    windows = np.array([[60.5, 260.5], [300.0, 420.0]])
    phasors, _ = window_phasors(samples, np.repeat([0, 1], 3), windows, 400.0, 0.0, time_constant)
    assert phasors[0, 0] / phasors[0, 3] == pytest.approx(ohm, rel=2e-4)
    assert np.isnan(phasors[1]).all()


def test_a_spike_is_dropped_and_bridged_but_a_step_stays():
    clean = np.hstack([sinusoid(range(400), 80)] * 2)
    clean[200:, 1] *= 20
    samples = clean.copy()
    samples[100:102, 0] = 5000
    assert drop_spikes(samples, 80.0, np.array([10.0, 10.0])) == 2
    bridge_gaps(samples, 80.0)
    assert samples == pytest.approx(clean)


def test_the_ring_sums_routes_marks_gaps_and_takes_late_samples_once():
    ring = Ring(10**18, 1000.0, 1, 0.016, np.float32)
    routes, gains = np.array([[0, 0], [1, 0]]), np.array([1.0, 10.0])
    for start, value in ((0, 1), (18, 2), (16, 3), (18, 4)):
        ring.write(ring.index_at(10**18 + start * 10**6), np.full((2, 2), value, np.float32), routes, gains)
    assert (ring.tail, ring.head) == (4, 20)
    np.testing.assert_array_equal(ring.read(15, 20)[:, 0], [np.nan, 33, 33, 22, 22])
