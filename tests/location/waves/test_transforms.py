import numpy as np
import pytest
from PyEMD import EMD
from scipy.signal import hilbert

from rtlocator.dsp.emd import first_mode, intrinsic_modes, masked_mode
from rtlocator.dsp.hilbert import envelope, hilbert_transform
from rtlocator.dsp.mode_fronts import first_mode_power
from rtlocator.dsp.space_phasor import LINE_WEIGHTS, space_phasor

INSTANTS = np.arange(2000)
INNER = slice(300, -300)  # the libraries treat the window's ends in their own ways
SIGNALS = {
    "noise": np.random.default_rng(1).normal(size=2000),
    "two tones": np.sin(INSTANTS / 2.1) + 2 * np.sin(INSTANTS / 31),
    "noisy step": 1.0 * (INSTANTS > 900) + np.random.default_rng(2).normal(0, 0.01, 2000),
}


@pytest.mark.parametrize("name", SIGNALS)
@pytest.mark.parametrize("sifts", [1, 8])
def test_first_mode_agrees_with_emd_signal(name, sifts):
    theirs = EMD(FIXE=sifts).emd(SIGNALS[name], max_imf=1)[0]
    np.testing.assert_allclose(first_mode(SIGNALS[name], sifts)[INNER], theirs[INNER], atol=1e-6)


def test_modes_part_two_tones_and_add_up_to_the_signal():
    fast, slow, residue = intrinsic_modes(SIGNALS["two tones"], 2)
    assert np.abs(fast - np.sin(INSTANTS / 2.1))[INNER].max() < 0.05
    assert np.abs(slow - 2 * np.sin(INSTANTS / 31))[INNER].max() < 0.1
    np.testing.assert_allclose(fast + slow + residue, SIGNALS["two tones"], atol=1e-12)


def test_masked_mode_is_the_mean_of_emd_signals_modes_under_four_phases_of_a_tone():
    signal = SIGNALS["noisy step"]
    tones = (20 * np.cos(2 * np.pi * (INSTANTS / 8 + quarter / 4)) for quarter in range(4))
    theirs = np.mean([EMD(FIXE=1).emd(signal + tone, max_imf=1)[0] for tone in tones], axis=0)
    np.testing.assert_allclose(masked_mode(signal, 8)[INNER], theirs[INNER], atol=1e-6)


@pytest.mark.parametrize("at", [30, 31, 32, 33])
def test_a_step_on_a_slope_peaks_at_its_own_size_wherever_it_falls(at):
    power = first_mode_power((3 - 4j) * (INSTANTS[:64] >= at) + 2j * INSTANTS[:64])
    assert power.argmax() in (at - 1, at)
    assert np.sqrt(power.max()) == pytest.approx(5, rel=0.03)


@pytest.mark.parametrize("signal", [np.ones(50), np.arange(50.0), np.array([0.0, 1.0, 0.0]), np.empty(0)])
def test_a_signal_that_does_not_oscillate_has_no_mode(signal):
    assert not first_mode(signal, 8).any()


@pytest.mark.parametrize("length", [2000, 1999, 7])
def test_hilbert_transform_agrees_with_scipy(length):
    signal = SIGNALS["noisy step"][-length:]
    np.testing.assert_allclose(hilbert_transform(signal), hilbert(signal).imag, atol=1e-12)
    np.testing.assert_allclose(envelope(signal), np.abs(hilbert(signal)), atol=1e-12)


def test_space_phasor_turns_with_a_balanced_set_and_ignores_the_ground_mode():
    angles = INSTANTS / 100
    phases = 5 * np.cos(angles[:, None] - 2 * np.pi / 3 * np.arange(3)) + SIGNALS["noise"][:, None]
    np.testing.assert_allclose(space_phasor(phases), 5 * np.exp(1j * angles), atol=1e-12)
    between_phases = phases - np.roll(phases, -1, axis=1)
    np.testing.assert_allclose(space_phasor(between_phases, LINE_WEIGHTS), 5 * np.exp(1j * angles), atol=1e-12)
