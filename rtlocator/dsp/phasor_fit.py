"""Phasors by weighted least squares over any window of samples.

The weights fade to zero at both edges and depend only on time, so two ends sampled at different rates
and instants get the same filter. Beside the fundamental the fit takes a slow offset and low harmonics,
as many as the window can hold apart.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import njit

from rtlocator.model.arrays import Array, Complexes, Floats

FADE_CYCLES = 0.5  # long enough to reject the line's ringing, which is at several times the fundamental
MOST_FADED = 1 / 3  # of a short window, at each edge: the rest keeps its full weight
RESIDUAL_BINS_A_CYCLE = 12  # averaging drops what is too fast to leak into the fundamental
LEAST_COVERAGE = 0.6  # with fewer of its samples, a column's harmonics and offset cannot be held apart
LEAST_FREEDOM = 0.25  # of the samples: what the residual keeps however many the unknowns
SAMPLES_A_HARMONIC = 3  # in each of its cycles: nearer the Nyquist rate, its sine vanishes from the samples
NEGLIGIBLE_WEIGHT = 1e-3  # a gap so far into the fade needs no filter of its own
LEAST_PIVOT = 1e-12  # keeps a term that the samples cannot show from dividing by nil
# From so many cycles: terms of the offset's polynomial, and harmonic orders. A shorter window would confuse them
# with the fundamental.
_MODELS = ((3.2, 4, (2, 3, 5)), (2.3, 3, (2, 3, 5)), (1.7, 2, (2, 3)), (1.15, 1, (2, 3)), (0.0, 0, ()))


class PhasorFit(NamedTuple):
    phasors: Complexes  # RMS, by column; NaN where too few samples are valid
    errors: Floats  # standard errors, from the residual near the fundamental
    second: Floats  # RMS of the second and third harmonics; zero where the window is too short to tell
    third: Floats


def fit_phasors(times_s: Floats, samples: Floats, start_s: float, end_s: float, frequency_hz: float) -> PhasorFit:
    """`times_s` are even and lie between `start_s` and `end_s`. Angles count from time zero."""
    cycles, period = (end_s - start_s) * frequency_hz, 1 / ((times_s[1] - times_s[0]) * frequency_hz)
    terms, orders = next(model[1:] for model in _MODELS if cycles >= model[0])
    harmonics = np.array([1, *(order for order in orders if SAMPLES_A_HARMONIC * order <= period)])
    amplitudes, errors = _solve(times_s * frequency_hz, samples, start_s * frequency_hz, cycles, harmonics, terms)
    return PhasorFit(amplitudes[0], errors, np.abs(amplitudes[1]), np.abs(amplitudes[2]))


@njit(cache=True, nogil=True)
def _basis(cycles: Floats, start: float, length: float, harmonics: Array, terms: int) -> tuple[Floats, Floats]:
    basis, weights = np.empty((2 * len(harmonics) + terms, len(cycles))), np.empty(len(cycles))
    fade = min(FADE_CYCLES, length * MOST_FADED)
    for row, at in enumerate(cycles):
        edge = min(at - start, start + length - at, fade) / fade
        weights[row] = math.sin(math.pi / 2 * edge) ** 2
        turn = complex(math.cos(2 * math.pi * at), math.sin(2 * math.pi * at))
        power, reached = turn, 1
        for index, order in enumerate(harmonics):
            while reached < order:
                power, reached = power * turn, reached + 1
            basis[2 * index, row], basis[2 * index + 1, row] = power.real, -power.imag
        monomial = 1.0
        for term in range(terms):
            basis[2 * len(harmonics) + term, row] = monomial
            monomial *= 2 * (at - start) / length - 1
    return basis, weights


@njit(cache=True, nogil=True, fastmath={"reassoc", "contract"})
def _filters(basis: Floats, weights: Floats) -> Floats:
    """The rows that turn samples into coefficients: (BWBᵀ)⁻¹BW, by Gauss-Jordan elimination."""
    size, count = basis.shape
    filters, gram = np.empty((size, count)), np.zeros((size, size))
    for one in range(size):
        for row in range(count):
            filters[one, row] = basis[one, row] * weights[row]
        for other in range(size):
            total = 0.0
            for row in range(count):
                total += filters[one, row] * basis[other, row]
            gram[one, other] = total
    for pivot in range(size):
        scale = 1 / max(gram[pivot, pivot], LEAST_PIVOT)
        for one in range(size):
            factor = gram[one, pivot] * scale
            if one != pivot:
                for other in range(size):
                    gram[one, other] -= factor * gram[pivot, other]
                for row in range(count):
                    filters[one, row] -= factor * filters[pivot, row]
    for one in range(size):
        for row in range(count):
            filters[one, row] /= max(gram[one, one], LEAST_PIVOT)
    return filters


@njit(cache=True, nogil=True)
def _solve(
    cycles: Floats, samples: Floats, start: float, length: float, harmonics: Array, terms: int
) -> tuple[Complexes, Floats]:
    basis, weights = _basis(cycles, start, length, harmonics, terms)
    size, count = basis.shape
    whole = _filters(basis, weights)
    amplitudes, errors = np.zeros((3, samples.shape[1]), np.complex128), np.zeros(samples.shape[1])
    per_bin = max(1, int(1 / (cycles[1] - cycles[0]) / RESIDUAL_BINS_A_CYCLE))
    expected = (length - min(FADE_CYCLES, length * MOST_FADED)) / (cycles[1] - cycles[0])
    x, kept = np.empty(count), np.empty(count)
    for column in range(samples.shape[1]):
        total, gapped = 0.0, False
        for row in range(count):
            valid = samples[row, column] == samples[row, column]
            x[row], kept[row] = (samples[row, column], weights[row]) if valid else (0.0, 0.0)
            total += kept[row]
            gapped = gapped or (not valid and weights[row] > NEGLIGIBLE_WEIGHT)
        if total < LEAST_COVERAGE * expected:
            amplitudes[0, column] = errors[column] = np.nan
            continue
        filters = _filters(basis, kept) if gapped else whole
        coefficients = np.zeros(size)
        for one in range(size):
            for row in range(count):
                coefficients[one] += filters[one, row] * x[row]
        for index in range(min(3, len(harmonics))):
            amplitudes[index, column] = complex(coefficients[2 * index], coefficients[2 * index + 1]) / math.sqrt(2)
        for one in range(size):
            for row in range(count):
                x[row] -= coefficients[one] * basis[one, row]
        squares = gain = in_bin = 0.0
        for row in range(count):
            gain += filters[0, row] ** 2 + filters[1, row] ** 2
            in_bin += x[row] * math.sqrt(kept[row])
            if row % per_bin == per_bin - 1:
                squares, in_bin = squares + in_bin**2, 0.0
        errors[column] = math.sqrt(squares / max(total - size * per_bin, total * LEAST_FREEDOM) * gain / 2)
    return amplitudes, errors
