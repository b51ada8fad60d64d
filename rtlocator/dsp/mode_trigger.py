"""The Hilbert-Huang trigger: fronts as peaks in the first mode's amplitude, in a running stream's cell means.

A decomposition needs samples on both sides, so the cells are judged in overlapping frames. The frames lie on a grid
that starts with the stream, and so do not depend on where blocks begin and end.
"""

import math

import numpy as np
from numba import njit

from rtlocator.dsp.mode_fronts import EDGE, first_mode_power
from rtlocator.dsp.wave_trigger import HISTORY_CELLS, RECORDER, pulse_powers, scan_cells
from rtlocator.model.arrays import Array, Complexes

_BEFORE, _JUDGED, _AFTER = HISTORY_CELLS, 16, 11  # a front's amplitude spreads over some seven cells either way
FRAME_CELLS = _BEFORE + _JUDGED + _AFTER
LATENCY_CELLS = _JUDGED + _AFTER + 1

_NOISE_MARGIN = 2.2  # in power: one peak may fire here, where the step trigger needs two cells in a row
_SHARE_OF_LATER = 0.3  # in power: less is the skirt of a front that is still to come


@njit(cache=True, nogil=True)
def scan_modes(
    ring: Array, cells: Array, first: int, stop: int, spans: Array, weights: Array, state: Array, fired: Array
) -> int:
    """Judge the frames that cells `first` to `stop` complete, as `scan_cells` judges cells."""
    count = 0
    for frame in range(max((first - FRAME_CELLS) // _JUDGED + 1, 0), (stop - FRAME_CELLS) // _JUDGED + 1):
        start = frame * _JUDGED
        measured = np.full((_JUDGED, len(spans), 2), np.nan)
        for group in range(len(spans)):
            low, high = spans[group, 0], spans[group, 1]
            if low == high:
                continue
            if group == RECORDER:
                series = _rectified(ring, cells, start, low, high, weights)
            else:
                series = _space_phasors(cells, start, low, high, weights)
            if not _bridge_gaps(series):
                continue
            power = first_mode_power(series if group == RECORDER else _medians(series))
            later = 0.0
            for n in range(FRAME_CELLS - EDGE - 1, _BEFORE - 1, -1):
                later = max(later, power[n])
                if n < _BEFORE + _JUDGED:
                    # A peak is known one cell on, as a step is. The noise is learned from well before its skirt.
                    is_peak = power[n - 1] >= max(power[n - 2], power[n], _SHARE_OF_LATER * later)
                    measured[n - _BEFORE, group, 0] = _NOISE_MARGIN * power[n - _BEFORE + EDGE]
                    measured[n - _BEFORE, group, 1] = power[n - 1] if is_peak else 0.0
        start += _BEFORE
        count += scan_cells(ring, cells, start, start + _JUDGED, weights, state, fired[count:], measured)
    return count


@njit(cache=True, nogil=True)
def _space_phasors(cells: Array, start: int, low: int, high: int, weights: Array) -> Complexes:
    series = np.zeros(FRAME_CELLS, np.complex128)
    for n in range(FRAME_CELLS):
        for role in range(low, high):
            series[n] += weights[role] * cells[(start + n) & (len(cells) - 1), role]
    return series


@njit(cache=True, nogil=True)
def _rectified(ring: Array, cells: Array, start: int, low: int, high: int, weights: Array) -> Complexes:
    """A recorder's band-passed pulse may average to nothing within a cell, so its size there is taken."""
    series = np.empty(FRAME_CELLS, np.complex128)
    for n in range(FRAME_CELLS):
        power, level = pulse_powers(ring, cells, max(start + n, HISTORY_CELLS), low, high, weights)
        series[n] = math.sqrt(level) if power < np.inf else np.nan
    return series


@njit(cache=True, nogil=True)
def _bridge_gaps(series: Complexes) -> bool:
    """Bridge lone missing cells. Returns whether the series is whole."""
    for n in range(len(series)):
        if 0 < n < len(series) - 1 and not math.isfinite(series[n].real):
            series[n] = (series[n - 1] + series[n + 1]) * 0.5
        if not math.isfinite(series[n].real):
            return False
    return True


@njit(cache=True, nogil=True)
def _medians(series: Complexes) -> Complexes:
    """Medians of three about the trend keep a step, and drop a cell that a corrupt sample has spoiled."""
    rise = _median(series[-3], series[-2], series[-1]) - _median(series[0], series[1], series[2])
    slope = rise * (1 / (FRAME_CELLS - 3))
    medians = np.empty(FRAME_CELLS, np.complex128)
    for n in range(FRAME_CELLS):
        at = min(max(n, 1), FRAME_CELLS - 2)
        medians[n] = _median(series[at - 1] + slope, series[at], series[at + 1] - slope) - at * slope
    return medians


@njit(cache=True, nogil=True)
def _median(one: complex, two: complex, three: complex) -> complex:
    """Along each axis."""
    return complex(
        max(min(one.real, two.real), min(max(one.real, two.real), three.real)),
        max(min(one.imag, two.imag), min(max(one.imag, two.imag), three.imag)),
    )
