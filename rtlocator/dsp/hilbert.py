"""The Hilbert transform of a short window."""

import numpy as np

from rtlocator.model.arrays import Floats


def hilbert_transform(signal: Floats) -> Floats:
    """The signal with every frequency delayed by a quarter turn, the window being taken as periodic."""
    spectrum = np.fft.rfft(signal)
    # The inverse drops what this makes imaginary at 0 Hz and at half the rate, as the transform requires.
    spectrum *= -1j
    return np.fft.irfft(spectrum, len(signal))


def envelope(signal: Floats) -> Floats:
    """The instantaneous amplitude."""
    quadrature = hilbert_transform(signal)
    return np.sqrt(signal * signal + quadrature * quadrature)
