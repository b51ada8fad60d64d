"""Phasors of three voltages and three currents over windows of any length, in one call."""

import math

import numpy as np
from numba import njit

from rtlocator.model.arrays import Array, Complexes, Floats

FADE_CYCLES = 0.5  # a window of a cycle and a half then rejects every harmonic


@njit(cache=True, nogil=True)
def window_phasors(
    samples: Array, columns: Array, windows: Floats, period: float, zero_row: float, time_constant: float
) -> tuple[Complexes, Floats]:
    """[window, column] RMS phasors with angles from `zero_row`, and the RMS of what they leave unexplained.

    `windows` are pairs of fractional rows. The last three columns are currents, and pass through the line's
    replica, x + τ·dx/dt, so that the line's equation holds through any transient. A missing sample gives NaN.
    """
    phasors = np.full((len(windows), len(columns)), np.nan + 0j)
    rests = np.full(phasors.shape, np.nan)
    replica_gain = complex(1, time_constant * math.sin(2 * math.pi / period))
    for window in range(len(windows)):
        start, end = windows[window, 0], windows[window, 1]
        first, stop = math.ceil(start), min(math.floor(end) + 1, len(samples) - 1)
        if first < 1 or end > len(samples) - 1 or stop - first < 4:
            continue
        fade = min(FADE_CYCLES * period, (end - start) / 3)
        sums, squares = np.zeros(len(columns), np.complex128), np.zeros(len(columns))
        total, image = 0.0, 0j
        for row in range(first, stop):
            weight = math.sin(math.pi / 2 * min(row - start, end - row, fade) / fade) ** 2
            angle = 2 * math.pi * (row - zero_row) / period
            turn = complex(math.cos(angle), -math.sin(angle))
            total += weight
            image += weight * turn * turn
            for index in range(len(columns)):
                column = columns[index]
                value = np.float64(samples[row, column])
                if index >= 3:
                    value += time_constant * (np.float64(samples[row + 1, column]) - samples[row - 1, column]) / 2
                sums[index] += weight * value * turn
                squares[index] += weight * value * value
        for index in range(len(columns)):
            peak = 2 * (total * sums[index] - image * sums[index].conjugate()) / (total**2 - abs(image) ** 2)
            rest = math.sqrt(abs(squares[index] - (peak * sums[index].conjugate()).real) / total)
            gain = replica_gain if index >= 3 else 1 + 0j
            phasors[window, index], rests[window, index] = peak / gain / math.sqrt(2), rest / abs(gain)
    return phasors, rests
