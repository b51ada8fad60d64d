"""Find the first front in a space phasor, and time it to a fraction of a sample."""

import math
from typing import NamedTuple

import numpy as np
from numba import njit

from rtlocator.model.arrays import Array, Complexes, Floats

QUIET_S = 120e-6  # a burst starts with at least this much of noise alone
OVER_NOISE = 5.0  # thousands of samples are searched, so fewer standard errors would find noise
SHARE_OF_LARGEST = 0.15  # smaller steps are precursors, such as a leader's current, or interference

_SEARCH_SCALES_S = (1.5e-6, 6e-6, 24e-6)  # the finest one that lifts the front clear of the noise is used
_SHARE_OF_STEEPEST = 0.4  # an open bus doubles a front, so its echo may be twice as steep
_MOSTLY_UP = 0.65  # of the height: a front's steepest point comes before this
_RISE_S = 6e-6  # the longest that a front takes from where it shows to its steepest point
_SUBSTEPS = 4  # to a smoothing: enough for a parabola to find the slope's peak
_SPIKE = 100  # in power: no front comes and goes ten times faster than its neighbours change
_BASELINE_SAMPLES = 128


class Front(NamedTuple):
    """Positions count samples."""

    steepest: float
    foot: float  # where the tangent at the steepest point leaves the baseline
    steepest_error: float  # standard errors that noise causes
    foot_error: float
    noise: float  # of one sample, along any one direction
    clearance: float  # the step over the noise, at the scale that found it
    share: float  # of the burst's largest step


@njit(cache=True, nogil=True)
def mend_spikes(signal: Complexes) -> None:
    """Replace lone corrupt samples by the mean of their neighbours."""
    for n in range(2, len(signal) - 2):
        middle = (signal[n - 1] + signal[n + 1]) / 2
        power = _power(signal[n] - middle)
        if power > _SPIKE * _power(signal[n + 1] - signal[n - 1]) and power > _SPIKE * max(
            _power(signal[n - 1] - signal[n - 2]), _power(signal[n + 2] - signal[n + 1])
        ):
            signal[n] = middle


def find_front(signal: Complexes, rate_hz: float, smoothing: float, floor: float, least_share: float) -> Front | None:
    """The first front above `floor` and `least_share` of the largest. `smoothing` is a Gaussian's σ, in samples."""
    quiet = max(round(QUIET_S * rate_hz), 24)
    scales = np.array(sorted({max(2, round(seconds * rate_hz)) for seconds in _SEARCH_SCALES_S}))
    clearance, share, scale, crossing = _search(signal, scales, quiet, floor, least_share)
    if not scale:
        return None
    while True:
        reach = math.ceil(4 * smoothing)
        start, stop = crossing - scale - reach, crossing + 2 * scale + round(_RISE_S * rate_hz) + reach
        if start - reach < 8 or stop + 2 * reach >= len(signal):
            return None
        first = max(start - quiet, 0)
        start, stop = start - first, stop - first
        change = without_baseline(signal[first : first + stop + 2 * reach], start)
        noise = math.sqrt(float(np.vdot(change[:start], change[:start]).real) / start / 2)
        steepest, foot, steepest_error, foot_error, clear = _time_rise(change, start, stop, smoothing, noise)
        if clear or smoothing > scale:
            break
        smoothing *= 2  # the slope is lost in the noise
    return Front(first + steepest, first + foot, steepest_error, foot_error, noise, clearance, share)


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


@njit(cache=True, nogil=True)
def _change(signal: Complexes, quiet_until: int, start: int, stop: int) -> Complexes:
    quiet_until = max(quiet_until, 4)
    first = max(quiet_until - max(_BASELINE_SAMPLES, 2 * (stop - quiet_until)), 0)
    start = max(start, quiet_until)
    return without_baseline(signal[first : max(stop, start + 1)], quiet_until - first)[start - first :]


@njit(cache=True, nogil=True, error_model="numpy")
def front_change(signal: Complexes, quiet_until: int, start: int, stop: int) -> complex:
    """How far the signal lies, from `start` to `stop`, from its course before `quiet_until`."""
    return complex(_change(signal, quiet_until, start, stop).mean())


@njit(cache=True, nogil=True, error_model="numpy")
def power_flow(voltage: Complexes, current: Complexes, start: int, stop: int) -> tuple[float, float]:
    """Of the changes from `start` to `stop`: their correlation, 1 for a wave that leaves, and their ratio in ohms."""
    volts, amperes = _change(voltage, start, start, stop), _change(current, start, start, stop)
    energy = volts_squared = amperes_squared = 0.0
    for n in range(len(volts)):
        energy += (volts[n] * amperes[n].conjugate()).real
        volts_squared += _power(volts[n])
        amperes_squared += _power(amperes[n])
    return energy / math.sqrt(volts_squared * amperes_squared), math.sqrt(volts_squared / amperes_squared)


def bin_means(signal: Complexes, count: int) -> Complexes:
    """The mean of each whole run of `count` samples."""
    return signal if count == 1 else signal[: len(signal) // count * count].reshape(-1, count).mean(axis=1)


def smoothed(signal: Floats, smoothing: float) -> Floats:
    reach = math.ceil(4 * smoothing)
    taps = np.exp(-0.5 * (np.arange(-reach, reach + 1) / smoothing) ** 2)
    return np.convolve(np.pad(signal, reach, mode="edge"), taps / taps.sum(), mode="valid")


def smoothed_slope(signal: Complexes, smoothing: float) -> Complexes:
    """The derivative of the Gaussian-smoothed signal, per sample."""
    reach = math.ceil(4 * smoothing)
    lag = np.arange(-reach, reach + 1)
    taps = -lag * np.exp(-0.5 * (lag / smoothing) ** 2)
    return np.convolve(np.pad(signal, reach, mode="edge"), taps / -(taps @ lag), mode="valid")


@njit(cache=True, nogil=True)
def _power(value: complex) -> float:
    return value.real * value.real + value.imag * value.imag


@njit(cache=True, nogil=True, error_model="numpy")
def _search(
    signal: Complexes, scales: Array, quiet: int, floor: float, least_share: float
) -> tuple[float, float, int, int]:
    """The first step's size over the noise and over the largest, its clearest scale (0 if none is), and where it shows.

    A step is how far the mean of the `scale` samples after a point lies from the trend of those before.
    """
    sums, powers = np.empty_like(signal), np.zeros(len(signal))
    total = 0j
    for n in range(len(signal)):
        total += signal[n] - signal[0]
        sums[n] = total
    clearest, found, white = OVER_NOISE, (0.0, 0.0, 0, 0), 0.0
    for scale in scales:
        first, stop = 4 * scale, len(signal) - scale
        if stop < first + quiet + 3 * scale:
            break
        largest = noise = 0.0
        for n in range(first, stop):
            after, before = sums[n + scale] - sums[n], sums[n] - sums[n - scale]
            earlier = sums[n - 3 * scale] - sums[n - 4 * scale]
            powers[n] = _power(after - before - (before - earlier) * (1 / 3)) * (1 / scale**2)
            largest = max(largest, powers[n])
            noise += powers[n] * (1 / quiet) if n < first + quiet else 0.0
        # The quiet stretch holds few independent steps at a coarse scale, so their mean may be far too low.
        white = white or noise * scale
        noise = max(noise, white / scale, (floor / OVER_NOISE) ** 2)
        clearance = math.sqrt(largest / noise)
        if clearance > clearest:
            clearest, crossing = clearance, first
            while powers[crossing] < max(OVER_NOISE**2 * noise, least_share**2 * largest):
                crossing += 1
            own = 0.0
            for n in range(crossing, min(crossing + 4 * scale, stop)):
                own = max(own, powers[n])
            found = (math.sqrt(own / noise), math.sqrt(own / largest), scale, crossing)
        if clearance * SHARE_OF_LARGEST > OVER_NOISE:
            break
    return found


@njit(cache=True, nogil=True)
def _level_and_slope(signal: Complexes, at: float, smoothing: float) -> tuple[complex, complex]:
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
) -> tuple[float, float, float, float, bool]:
    """The first clear peak of the slope between `start` and `stop`, its foot, their errors, and whether it is clear."""
    pitch = smoothing / _SUBSTEPS
    # Ringing may be steeper than the front that started it, so the search ends once the front is mostly up.
    sizes = np.abs(change[start:stop])
    stop = min(stop, start + int(np.argmax(sizes >= _MOSTLY_UP * sizes.max())) + math.ceil(2 * smoothing))
    slopes = np.empty(int((stop - start) / pitch))
    for n in range(len(slopes)):
        slopes[n] = abs(_level_and_slope(change, start + n * pitch, smoothing)[1])
    level_noise = noise / math.sqrt(2 * math.sqrt(math.pi) * smoothing)
    slope_noise = level_noise / (math.sqrt(2) * smoothing)
    bar = min(max(_SHARE_OF_STEEPEST * slopes.max(), 4 * slope_noise), slopes.max())
    peak = int(np.argmax(slopes[1:-1])) + 1
    for n in range(1, peak):
        # Noise has steep places too, but the level does not stay up after them.
        if slopes[n] >= max(bar, slopes[n + 1]):
            after = _level_and_slope(change, start + n * pitch + 2 * smoothing, smoothing)[0]
            if abs(after) > OVER_NOISE * level_noise:
                peak = n
                break
    bend = max(2 * slopes[peak] - slopes[peak - 1] - slopes[peak + 1], 1e-9 * slopes[peak])
    shift = min(max(0.5 * (slopes[peak + 1] - slopes[peak - 1]) / bend, -1.0), 1.0)
    steepest = start + (peak + shift) * pitch
    level, slope = _level_and_slope(change, steepest, smoothing)
    rise = max((level / slope).real, 0.0) if slope != 0 else 0.0
    steepest_error = math.sqrt(1.5) * slope_noise / smoothing / (bend / pitch**2)
    foot_error = math.hypot(level_noise, rise * slope_noise) / abs(slope)
    return steepest, steepest - rise, steepest_error, foot_error, slopes.max() > 6 * slope_noise
