"""Lost and corrupt samples."""

import math

import numpy as np
from numba import njit

from rtlocator.model.arrays import Floats

LONGEST_BRIDGED_CYCLES = 0.13  # over a longer gap, harmonics and the offset stray too far from a sinusoid
LONGEST_SPIKE = 4  # samples: a corrupt frame holds a few, and a real transient lasts longer
SPIKE_FACTOR = 2.0  # times the largest sample near it: even a fully offset wave's first crest has a like one beside it
NEAR_CYCLES = 0.6  # on either side, so that a crest of the wave is always among them
LEAST_JUMP = 0.3  # of its own size: a wave that reaches its crest in smaller steps is no spike


@njit(cache=True, nogil=True)
def drop_spikes(samples: Floats, period: float, floors: Floats) -> int:
    """Make NaN of the few samples that jump far above all those near them. Returns how many."""
    dropped, reach = 0, int(NEAR_CYCLES * period) + LONGEST_SPIKE
    for column in range(samples.shape[1]):
        x = samples[:, column]
        for first in range(1, len(x)):
            jump = abs(x[first] - x[first - 1])
            if not (jump > floors[column] and jump > LEAST_JUMP * abs(x[first]) and abs(x[first]) > abs(x[first - 1])):
                continue
            limit, last = abs(x[first]) / SPIKE_FACTOR, first
            for row in range(max(0, first - reach), min(len(x), first + reach)):
                if abs(x[row]) > limit:
                    if not first <= row < first + LONGEST_SPIKE:
                        last = -1
                        break
                    last = row
            if first <= last < len(x) - LONGEST_SPIKE:
                x[first : last + 1] = np.nan
                dropped += last + 1 - first
    return dropped


@njit(cache=True, nogil=True)
def bridge_gaps(samples: Floats, period: float) -> None:
    """Fill short runs of NaN with the sinusoid through the samples on either side."""
    step = 2 * math.pi / period
    for column in range(samples.shape[1]):
        x, left = samples[:, column], -1
        for right in range(len(x)):
            if x[right] == x[right]:
                if left >= 0 and 1 < right - left <= max(2, LONGEST_BRIDGED_CYCLES * period + 1):
                    for row in range(left + 1, right):
                        blend = x[left] * math.sin(step * (right - row)) + x[right] * math.sin(step * (row - left))
                        x[row] = blend / math.sin(step * (right - left))
                left = right
