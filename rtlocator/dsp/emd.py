"""Empirical mode decomposition with a fixed number of sifts, so that its time is bounded."""

import math
from collections.abc import Callable

import numpy as np
from numba import njit

from rtlocator.model.arrays import Array, Floats

SIFTS = 8  # of a plain decomposition: more change a mode by little
_MASKED_SIFTS = 1  # the tone's extrema stay where they are, and more sifts only spread a front
_TONE_OVER_SIGNAL = 8.0  # so that no front moves a crest
_MIRRORED = 2  # extrema reflected in each end of the window, to hold the envelopes there


# Unsigned indices spare numba its test for negative ones.
_index: Callable[[int], int] = np.uint64  # type: ignore[assignment]


def intrinsic_modes(signal: Floats, count: int, sifts: int = SIFTS) -> Floats:
    """`count` modes, the fastest first, and then the residue: rows that add up to the signal."""
    rows = np.empty((count + 1, len(signal)))
    rows[count] = signal
    for row in range(count):
        rows[row] = first_mode(rows[count], sifts)
        rows[count] -= rows[row]
    return rows


@njit(cache=True, nogil=True, error_model="numpy", fastmath={"contract"})
def first_mode(signal: Floats, sifts: int) -> Floats:
    """The fastest oscillation in the signal; zeros if it has too few extrema to hold one."""
    size = len(signal)
    mode = signal.copy()
    room = size + 2 * _MIRRORED + 1
    knots, heights = np.empty((2, room), np.int64), np.empty((2, room))
    work = np.empty((4, room))
    starts = np.empty(size, np.int64)
    for sift in range(sifts):
        peaks = troughs = _MIRRORED
        for n in range(1, size - 1):
            # Always written and only sometimes kept: on noise, a branch here is mispredicted half the time.
            before, here, after = mode[_index(n - 1)], mode[_index(n)], mode[_index(n + 1)]
            knots[0, _index(peaks)] = knots[1, _index(troughs)] = n
            peaks += (here > before) & (here >= after)
            troughs += (here < before) & (here <= after)
        if min(peaks, troughs) < 2 * _MIRRORED:
            return mode if sift else np.zeros(size)
        _mirror(mode, knots[0], heights[0], peaks)
        _mirror(mode, knots[1], heights[1], troughs)
        _subtract_half_spline(mode, knots[0, : peaks + _MIRRORED], heights[0], work, starts)
        _subtract_half_spline(mode, knots[1, : troughs + _MIRRORED], heights[1], work, starts)
    return mode


@njit(cache=True, nogil=True)
def masked_mode(signal: Floats, period: int) -> Floats:
    """The first mode of the signal plus a masking tone, averaged over four phases of the tone, which so cancels.

    Plain sifting follows whatever extrema there are, so that noise splits a front among the modes at random. The tone
    (Deering and Kaiser's masking signal) supplies the extrema, and the mode holds what is about as fast as the tone or
    faster. `period` counts samples and is a multiple of four, which puts every crest on a sample.
    """
    half, largest = period // 2, 0.0
    for n in range(half, len(signal)):
        largest = max(largest, abs(signal[n] - signal[n - half]))
    tone = np.empty(period)
    for n in range(period):
        tone[n] = _TONE_OVER_SIGNAL * largest * math.cos(2 * math.pi * n / period)
    masked, mode = np.empty(len(signal)), np.zeros(len(signal))
    for shift in range(0, period, period // 4):
        at = shift
        for n in range(len(signal)):
            masked[n] = signal[n] + tone[_index(at)]
            at = at + 1 if at + 1 < period else 0
        for n, value in enumerate(first_mode(masked, _MASKED_SIFTS)):
            mode[n] += value / 4
    return mode


@njit(cache=True, nogil=True)
def _mirror(mode: Floats, knots: Array, heights: Floats, stop: int) -> None:
    for k in range(_index(_MIRRORED), _index(stop)):
        heights[k] = mode[_index(knots[k])]
    for k in range(_MIRRORED):
        knots[_MIRRORED - 1 - k], heights[_MIRRORED - 1 - k] = -knots[_MIRRORED + k], heights[_MIRRORED + k]
        knots[stop + k], heights[stop + k] = 2 * (len(mode) - 1) - knots[stop - 1 - k], heights[stop - 1 - k]


@njit(cache=True, nogil=True, error_model="numpy", fastmath={"contract"})
def _subtract_half_spline(mode: Floats, knots: Array, heights: Floats, work: Floats, starts: Array) -> None:
    """Take away half of the natural cubic spline through the knots, of which `_MIRRORED` lie beyond each end."""
    one, last = _index(1), _index(len(knots) - 1)
    inverse_width, slope, upper, bend = work[0], work[1], work[2], work[3]
    for k in range(last):
        inverse_width[k] = 1 / (knots[k + one] - knots[k])
        slope[k] = (heights[k + one] - heights[k]) * inverse_width[k]
    # The tridiagonal system for `bend`, a sixth of the second derivative at each knot.
    carried_upper = carried_bend = bend[0] = bend[last] = 0.0
    for k in range(one, last):
        left, right = knots[k] - knots[k - one], knots[k + one] - knots[k]
        pivot = 1 / (2 * (left + right) - left * carried_upper)
        upper[k] = carried_upper = right * pivot
        bend[k] = carried_bend = (slope[k] - slope[k - one] - left * carried_bend) * pivot
    carried_bend = 0.0
    for back in range(one, last):
        k = last - back
        bend[k] = carried_bend = bend[k] - upper[k] * carried_bend
    cubic = upper
    for k in range(last):
        slope[k] -= (knots[k + one] - knots[k]) * (2 * bend[k] + bend[k + one])
        cubic[k] = (bend[k + one] - bend[k]) * inverse_width[k]
    starts[:] = 0
    for inner in range(_MIRRORED, len(knots) - _MIRRORED):
        starts[_index(knots[inner])] = 1
    k = _index(_MIRRORED - 1)
    for n in range(len(mode)):
        k += _index(starts[n])
        along = float(n - knots[k])
        mode[n] -= 0.5 * (heights[k] + along * (slope[k] + along * (3 * bend[k] + along * cubic[k])))
