"""Where, in an event, the signals are a steady sinusoid. It works on means over bins of a sixteenth of a cycle."""

from functools import cache

import numpy as np
from numba import njit

from rtlocator.model.arrays import Array, Floats

BINS = 16
WINDOW_BINS = (20, 22, 24, 26, 28, 32, 36, 40, 44, 48, 52, 56, 60, 64, 72, 80, 96)
TERMS = 6  # at most, of the offset and the sinusoid
CUBIC_OFFSET_BINS = 56  # over three and a half cycles, a parabola no longer follows a decaying offset
STILL_BINS = 10  # over half a cycle, in which any alternating current swings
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
def _models() -> Floats:
    """[length, term, bin]: for each of WINDOW_BINS, an orthonormal basis of a slow offset and then a sinusoid."""
    models = np.zeros((len(WINDOW_BINS), TERMS, WINDOW_BINS[-1]))
    for model, bins in zip(models, WINDOW_BINS, strict=True):
        angles = 2 * np.pi * np.arange(bins) / BINS
        offset = np.vander(np.linspace(-1, 1, bins), 3 if bins < CUBIC_OFFSET_BINS else 4)
        basis = np.linalg.qr(np.column_stack([offset, np.cos(angles), np.sin(angles)]))[0].T
        model[-len(basis) :, :bins] = basis
    return models


def unsteadiness(means: Floats) -> tuple[Floats, Floats]:
    """[length, first bin]: the mean square, summed over columns, of what is not steady and of the sinusoid.

    The lengths are WINDOW_BINS. NaN where a window lacks samples or does not fit.
    """
    return _unsteadiness(np.ascontiguousarray(means), np.array(WINDOW_BINS), _models())


@njit(cache=True, nogil=True, fastmath={"reassoc", "contract"})
def _unsteadiness(means: Floats, lengths: Array, models: Floats) -> tuple[Floats, Floats]:
    count, width = means.shape
    rest, steady = np.full((len(lengths), count), np.nan), np.full((len(lengths), count), np.nan)
    flat, energies, parts = means.ravel(), (means * means).sum(axis=1), np.empty(means.size)
    for index, bins in enumerate(lengths):
        starts = count - bins + 1
        if starts < 1:
            break
        for start in range(starts):
            rest[index, start], steady[index, start] = energies[start : start + bins].sum(), 0.0
        for term in range(TERMS):
            # Every start and column at once, since they lie side by side in memory.
            part = parts[: starts * width]
            part[:] = 0
            for at in range(bins):
                weight, shifted = models[index, term, at], flat[at * width :]
                for place in range(len(part)):
                    part[place] += weight * shifted[place]
            for start in range(starts):
                squares = 0.0
                for column in range(width):
                    squares += part[start * width + column] ** 2
                rest[index, start] -= squares
                steady[index, start] += squares / bins if term >= TERMS - 2 else 0.0
        rest[index] = np.abs(rest[index]) / (bins - TERMS)
    return rest, steady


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
