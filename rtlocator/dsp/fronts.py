"""Find the first front in a space phasor, and time it to a fraction of a sample."""

import math
from typing import NamedTuple

import numpy as np
from numba import njit

from rtlocator.model.arrays import Complexes, Floats

_SEARCH_SCALES_S = (1.5e-6, 6e-6, 24e-6)  # the finest one that lifts the front clear of the noise is used
_QUIET_S = 120e-6  # a burst starts with at least this much of noise alone
_OVER_NOISE = 5.0
_SHARE_OF_LARGEST = 0.15  # smaller steps are precursors, such as a leader's current, or interference
_SHARE_OF_STEEPEST = 0.4
_RISE_S = 6e-6
_SUBSTEPS = 4


class Front(NamedTuple):
    """Positions count samples."""

    steepest: float
    foot: float  # where the tangent at the steepest point leaves the baseline
    steepest_error: float  # standard errors that noise causes
    foot_error: float
    step: complex  # the change from the baseline, a little after the steepest point
    noise: float  # of one sample, along any one direction
    clearance: float  # the step over the noise, at the scale that found it


@njit(cache=True, nogil=True)
def mend_spikes(signal: Complexes) -> None:
    """Replace lone corrupt samples by the mean of their neighbours."""
    for n in range(2, len(signal) - 2):
        middle = (signal[n - 1] + signal[n + 1]) / 2
        power = _power(signal[n] - middle)
        if power > 100 * _power(signal[n + 1] - signal[n - 1]) and power > 100 * max(
            _power(signal[n - 1] - signal[n - 2]), _power(signal[n + 2] - signal[n + 1])
        ):
            signal[n] = middle


def find_front(signal: Complexes, rate_hz: float, smoothing: float, floor: float) -> Front | None:
    """The first front larger than `floor`. `smoothing` is the Gaussian's standard deviation, in samples."""
    sums = np.cumsum(signal - signal[0])
    quiet = max(round(_QUIET_S * rate_hz), 24)
    best = (0.0, 0, 0)
    white = math.inf
    for scale in sorted({max(2, round(seconds * rate_hz)) for seconds in _SEARCH_SCALES_S}):
        if len(signal) < quiet + 8 * scale:
            break
        powers = _step_powers(sums, scale)
        noise = float(powers[4 * scale : 4 * scale + quiet].mean())
        # The quiet stretch holds few independent steps at a coarse scale, so their mean may be far too low.
        white = noise * scale if white == math.inf else white
        noise = max(noise, white / scale, (floor / _OVER_NOISE) ** 2)
        largest = float(powers.max())
        clearance = math.sqrt(largest / noise)
        if clearance > max(_OVER_NOISE, best[0]):
            bar = max(_OVER_NOISE**2 * noise, _SHARE_OF_LARGEST**2 * largest)
            best = (clearance, scale, int(np.argmax(powers > bar)))
        if clearance * _SHARE_OF_LARGEST > _OVER_NOISE:
            break
    clearance, scale, crossing = best
    if not scale:
        return None
    reach = math.ceil(4 * smoothing)
    start, stop = crossing - scale - reach, crossing + 2 * scale + round(_RISE_S * rate_hz) + reach
    if start - reach < 8 or stop + 2 * reach >= len(signal):
        return None
    first = max(start - quiet, 0)
    change = without_baseline(signal[first : stop + 2 * reach], start - first)
    noise = math.sqrt(float(np.vdot(change[: start - first], change[: start - first]).real) / (start - first) / 2)
    steepest, foot, steepest_error, foot_error = _time_rise(change, start - first, stop - first, smoothing, noise)
    after = round(steepest + smoothing)
    step = complex(change[after - 1 : after + 2].mean())
    return Front(first + steepest, first + foot, steepest_error, foot_error, step, noise, clearance)


@njit(cache=True, nogil=True)
def without_baseline(signal: Complexes, count: int) -> Complexes:
    """The signal less the straight line through its first `count` samples."""
    middle = (count - 1) / 2
    level = slope = 0j
    for n in range(count):
        level += signal[n]
        slope += signal[n] * (n - middle)
    level, slope = level / count, slope * 12 / (count * (count * count - 1))
    change = np.empty_like(signal)
    for n in range(len(signal)):
        change[n] = signal[n] - level - slope * (n - middle)
    return change


def smoothed_slope(signal: Complexes, smoothing: float) -> Complexes:
    """The derivative of the Gaussian-smoothed signal, per sample."""
    reach = math.ceil(4 * smoothing)
    lag = np.arange(-reach, reach + 1)
    taps = -lag * np.exp(-0.5 * (lag / smoothing) ** 2)
    return np.convolve(np.pad(signal, reach, mode="edge"), taps / -(taps @ lag), mode="valid")


@njit(cache=True, nogil=True)
def _power(value: complex) -> float:
    return value.real * value.real + value.imag * value.imag


@njit(cache=True, nogil=True)
def _step_powers(sums: Complexes, scale: int) -> Floats:
    """How far the mean of the `scale` samples after each one lies from the trend of those before, squared."""
    powers = np.zeros(len(sums))
    for n in range(4 * scale, len(sums) - scale):
        after, before = sums[n + scale] - sums[n], sums[n] - sums[n - scale]
        earlier = sums[n - 3 * scale] - sums[n - 4 * scale]
        powers[n] = _power(after - before - (before - earlier) * (1 / 3)) / (scale * scale)
    return powers


@njit(cache=True, nogil=True)
def _smoothed(signal: Complexes, at: float, smoothing: float) -> tuple[complex, complex]:
    """The Gaussian-smoothed signal and its derivative, between samples."""
    level = slope = 0j
    for n in range(max(math.ceil(at - 4.5 * smoothing), 0), min(math.floor(at + 4.5 * smoothing) + 1, len(signal))):
        lag = (n - at) / smoothing
        weighted = signal[n] * math.exp(-0.5 * lag * lag)
        level += weighted
        slope += weighted * lag
    norm = 1 / (math.sqrt(2 * math.pi) * smoothing)
    return level * norm, slope * (norm / smoothing)


@njit(cache=True, nogil=True, error_model="numpy")
def _time_rise(
    change: Complexes, start: int, stop: int, smoothing: float, noise: float
) -> tuple[float, float, float, float]:
    """The first clear peak of the slope between `start` and `stop`, its foot, and the standard errors of both."""
    pitch = smoothing / _SUBSTEPS
    slopes = np.empty(int((stop - start) / pitch))
    for n in range(len(slopes)):
        slopes[n] = abs(_smoothed(change, start + n * pitch, smoothing)[1])
    level_noise = noise / math.sqrt(2 * math.sqrt(math.pi) * smoothing)
    slope_noise = level_noise / (math.sqrt(2) * smoothing)
    bar = min(max(_SHARE_OF_STEEPEST * slopes.max(), 4 * slope_noise), slopes.max())
    peak = 1
    while peak < len(slopes) - 2 and (slopes[peak] < bar or slopes[peak + 1] > slopes[peak]):
        peak += 1
    bend = max(2 * slopes[peak] - slopes[peak - 1] - slopes[peak + 1], 1e-9 * slopes[peak])
    shift = min(max(0.5 * (slopes[peak + 1] - slopes[peak - 1]) / bend, -1.0), 1.0)
    steepest = start + (peak + shift) * pitch
    level, slope = _smoothed(change, steepest, smoothing)
    rise = max((level / slope).real, 0.0) if slope != 0 else 0.0
    steepest_error = math.sqrt(1.5) * slope_noise / smoothing / (bend / pitch**2)
    foot_error = math.hypot(level_noise, rise * slope_noise) / abs(slope)
    return steepest, steepest - rise, steepest_error, foot_error
