"""Where, in an event, the signals are a steady sinusoid. It works on means over bins of a sixteenth of a cycle."""

from functools import cache

import numpy as np
from numba import njit
from numpy.lib.stride_tricks import sliding_window_view

from rtlocator.model.arrays import Floats

BINS = 16
WINDOW_BINS = (20, 22, 24, 26, 28, 32, 36, 40, 44, 48, 52, 56, 60, 64, 72, 80, 96)
STILL_BINS = 10
STILL_SHARE = 0.12  # of the swing in the cycle before; a CT's subsidence stays under it


@njit(cache=True, nogil=True)
def bin_means(samples: Floats, first_edge: float, width: float, count: int) -> Floats:
    """Means over `count` bins, whose edges are in fractional rows. NaN where a bin lacks samples."""
    means = np.full((count, samples.shape[1]), np.nan)
    for index in range(count):
        low = first_edge + index * width
        high = low + width
        if low < 0 or high > len(samples) - 1:
            continue
        means[index] = 0
        for row in range(int(low), min(int(high) + 1, len(samples) - 1)):
            # The mean of the straight line from this sample to the next, over its part in the bin.
            left, right = max(low - row, 0.0), min(high - row, 1.0)
            share, middle = (right - left) / width, (left + right) / 2
            for column in range(samples.shape[1]):
                means[index, column] += share * (
                    samples[row, column] * (1 - middle) + samples[row + 1, column] * middle
                )
    return means


@cache
def _model(bins: int) -> Floats:
    """An orthonormal basis of a sinusoid and a slow offset, the sinusoid's two columns last."""
    at = np.arange(bins)
    offset = np.vander(np.linspace(-1, 1, bins), 3 if bins < 56 else 4)
    return np.linalg.qr(np.column_stack([offset, np.cos(2 * np.pi * at / BINS), np.sin(2 * np.pi * at / BINS)]))[0]


def unsteadiness(means: Floats, bins: int) -> tuple[Floats, Floats]:
    """For each window of `bins`: the mean square, summed over columns, of what is not steady and of the sinusoid."""
    energy = np.convolve((means**2).sum(axis=1), np.ones(bins), "valid")
    parts = (sliding_window_view(means, bins, axis=0) @ _model(bins)) ** 2
    return np.maximum(energy - parts.sum(axis=(1, 2)), 0) / (bins - 6), parts[..., -2:].sum(axis=(1, 2)) / bins


@njit(cache=True, nogil=True)
def first_stillness(currents: Floats, after: int, floor: float) -> int:
    """The first bin from `after` at which a column that swung by more than `floor` stops swinging; else the count."""
    swings = np.full(currents.shape[1], np.nan)  # in the cycle before; after a gap, in the last cycle seen
    for index in range(BINS // 2, len(currents) - STILL_BINS + 1):
        for column in range(currents.shape[1]):
            swing = _swing(currents, column, max(index - BINS, 0), index)
            swings[column] = before = swing if swing == swing else swings[column]
            near_zero = abs(currents[index + STILL_BINS // 2, column]) < 2 * STILL_SHARE * before
            is_still = _swing(currents, column, index, index + STILL_BINS) < STILL_SHARE * before
            if index >= after and before > floor and near_zero and is_still:
                return index
    return len(currents)


@njit(cache=True, nogil=True)
def _swing(values: Floats, column: int, start: int, stop: int) -> float:
    low, high = np.inf, -np.inf
    for row in range(start, stop):
        if values[row, column] != values[row, column]:
            return np.nan
        low, high = min(low, values[row, column]), max(high, values[row, column])
    return high - low
