"""Filters that go before a phasor estimate."""

import math

import numpy as np
from numba import njit

from rtlocator.model.arrays import Floats


@njit(cache=True, nogil=True)
def remove_decaying_offset(samples: Floats, time_constant_samples: float) -> Floats:
    """x + τ·dx/dt: the voltage drop over a replica of the line, in which its own decaying offset cancels.

    It has no delay. The first and last rows are NaN.
    """
    replica = np.full(samples.shape, np.nan)
    for row in range(1, len(samples) - 1):
        for column in range(samples.shape[1]):
            slope = (samples[row + 1, column] - samples[row - 1, column]) / 2
            replica[row, column] = samples[row, column] + time_constant_samples * slope
    return replica


def offset_removal_gain(time_constant_samples: float, period: float) -> complex:
    """What `remove_decaying_offset` multiplies a phasor by."""
    return 1 + 1j * time_constant_samples * math.sin(2 * math.pi / period)


@njit(cache=True, nogil=True)
def half_cycle_sine(samples: Floats, period: float) -> Floats:
    """Smooth with half a cycle of a sine, centred and of unit gain at the fundamental. NaN near the ends."""
    reach = int(period / 4)
    taps = np.empty(2 * reach + 1)
    gain = 0.0
    for tap in range(len(taps)):
        taps[tap] = math.cos(2 * math.pi * (tap - reach) / period)
        gain += taps[tap] ** 2
    smooth = np.full(samples.shape, np.nan)
    for row in range(reach, len(samples) - reach):
        for column in range(samples.shape[1]):
            total = 0.0
            for tap in range(len(taps)):
                total += taps[tap] * samples[row - reach + tap, column]
            smooth[row, column] = total / gain
    return smooth
