"""One-cycle phasors.

Each window is summed afresh and its angle counts from its own last sample, so nothing accumulates however
long the stream runs. The window is a true cycle, a fractional number of samples, and the image that the
fraction leaves is solved away, so a pure sinusoid comes out exact at any rate and frequency.
"""

import math

import numpy as np
from numba import njit

from rtlocator.model.arrays import Array, Complexes, Floats


@njit(cache=True, nogil=True)
def cycle_phasors(samples: Array, last: int, period: float, phasors: Complexes) -> None:
    """Fill `phasors` with each column's RMS phasor over the cycle that ends at row `last`, which wraps as in a ring."""
    whole = int(period)
    step = complex(math.cos(2 * math.pi / period), math.sin(2 * math.pi / period))
    turn, image = 1 + 0j, 0j
    phasors[:] = 0
    row = last % len(samples)
    for back in range(whole + 1):
        weight = turn if back < whole else turn * (period - whole)
        if weight != 0:
            for column in range(samples.shape[1]):
                phasors[column] += weight * samples[row, column]
        image += weight * turn
        turn *= step
        row = row - 1 if row else len(samples) - 1
    for column in range(len(phasors)):
        total = phasors[column]
        phasors[column] = math.sqrt(2) * (period * total - image * total.conjugate()) / (period**2 - abs(image) ** 2)


@njit(cache=True, nogil=True)
def mixed_phasors(samples: Array, last: int, period: float, matrix: Complexes, mixed: Complexes) -> None:
    """Fill `mixed` with `matrix` times the `cycle_phasors`. A column that the matrix does not use may be NaN."""
    phasors = np.empty(samples.shape[1], np.complex128)
    cycle_phasors(samples, last, period, phasors)
    mix(matrix, phasors, mixed)


@njit(cache=True, nogil=True)
def mix(matrix: Complexes, phasors: Array, mixed: Complexes) -> None:
    for row in range(len(matrix)):
        mixed[row] = 0
        for column in range(len(phasors)):
            if matrix[row, column] != 0:
                mixed[row] += matrix[row, column] * phasors[column]


@njit(cache=True, nogil=True)
def sliding_phasors(samples: Floats, period: float, lasts: Array) -> Complexes:
    """Phasors of the cycles that end at the rows `lasts`, with angles counted from row 0. NaN off the ends."""
    phasors = np.full((len(lasts), samples.shape[1]), np.nan + 0j)
    for window, last in enumerate(lasts):
        if int(period) <= last < len(samples):
            cycle_phasors(samples, last, period, phasors[window])
            angle = -2 * math.pi * last / period
            for column in range(samples.shape[1]):
                phasors[window, column] *= complex(math.cos(angle), math.sin(angle))
    return phasors
