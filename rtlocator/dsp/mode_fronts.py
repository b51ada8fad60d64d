"""Find and time fronts by the Hilbert-Huang transform: as peaks in the instantaneous amplitude of masked modes."""

import math
from typing import NamedTuple

import numpy as np
from numba import njit

from rtlocator.dsp.emd import masked_mode
from rtlocator.dsp.fronts import OVER_NOISE, QUIET_S, SHARE_OF_LARGEST, Front, bin_means, smoothed
from rtlocator.dsp.hilbert import envelope
from rtlocator.model.arrays import Complexes, Floats

EDGE = 4  # samples at either end of `first_mode_power` that the splines' ends spoil
NOISE_PEAK = 3.5  # over the noise's median amplitude: as high as its own peaks reach near a front

_FASTEST_PERIOD = 4
_STEP_GAIN = 0.49  # the peak amplitude that a step of 1 leaves in the mode of that period
# The Hilbert transformer's taps at lags of 1, 3 and 5 samples, tapered: true to 3 % from 0.1 to 0.4 of the rate.
_QUADRATURE = (0.6071, 0.1364, 0.0300)
_SEARCH_BINS_S = (1e-6, 4e-6, 16e-6)  # the finest one that lifts the front clear of the noise is used
_FEWEST_QUIET_BINS = 6
_PEAK_BINS = 4  # from where the amplitude first stands out to its peak
_FIRST_PERIOD = 16 / 3  # in smoothings: 8 samples of the slowest recorder. The mode of 4 is too aliased to time by.
_MODES = 4  # the last holds a front that takes 10 µs
_BEFORE, _AFTER = 24, 16  # the timing window, in periods of the first mode
_RIPPLE = 0.125  # of a period: a smoothing that evens out the tone's four phases and the noise
# Over the noise: from here on, a mode times a front better than the slower ones, whose peaks are broad.
_CLEAR_IN_FIRST, _CLEAR_IN_LATER = 6.0, 10.0
_SHARE_OF_HIGHEST = 0.75  # side lobes are lower than this; an echo may be higher than the front


class Peak(NamedTuple):
    """A front's mark in one mode. Positions count samples."""

    sample: float
    period: int  # of the mode's masking tone
    clearance: float  # the amplitude over that of the noise

    @property
    def error(self) -> float:
        """The standard error that noise causes."""
        return self.period / 4 / self.clearance


@njit(cache=True, nogil=True)
def first_mode_power(series: Complexes) -> Floats:
    """The first mode's instantaneous amplitude, squared and summed over both axes. A step of 1 peaks at 1."""
    size = len(series)
    power, axis = np.zeros(size), np.empty(size)
    slope = (series[-1] - series[0]) * (1 / (size - 1))  # is taken out, since it would bend at the ends
    for turn in (1 + 0j, -1j):
        for n in range(size):
            axis[n] = ((series[n] - n * slope) * turn).real
        mode = masked_mode(axis, _FASTEST_PERIOD)
        for n in range(size):
            quadrature = 0.0
            for tap in range(len(_QUADRATURE)):
                if 2 * tap < min(n, size - 1 - n):
                    quadrature += _QUADRATURE[tap] * (mode[n - 2 * tap - 1] - mode[n + 2 * tap + 1])
            power[n] += (mode[n] * mode[n] + quadrature * quadrature) * (1 / _STEP_GAIN**2)
    return power


def find_front(signal: Complexes, rate_hz: float, smoothing: float, floor: float, least_share: float) -> Front | None:
    """The first front above `floor` and `least_share` of the largest. `smoothing` sets all ends' masking tones."""
    found = _search(signal, rate_hz, floor, least_share)
    if found is None:
        return None
    clearance, share, rough, reach = found
    peaks = mode_peaks(signal, rough, reach, smoothing)
    if not any(peak.clearance > NOISE_PEAK for peak in peaks):
        return None
    peak = peaks[best_mode([peak.clearance for peak in peaks])]
    noise = float(np.diff(signal[: max(round(QUIET_S * rate_hz), 3)]).std()) / 2
    return Front(peak.sample, peak.sample - peak.period / 4, peak.error, peak.error, noise, clearance, share)


def mode_peaks(signal: Complexes, rough: float, reach: float, smoothing: float) -> list[Peak]:
    """A front's peak in each mode, the fastest first. It lies within `reach` samples of `rough`."""
    periods = [tone_period(_FIRST_PERIOD * smoothing) << mode for mode in range(_MODES)]
    first = max(round(rough - reach) - _BEFORE * periods[0], 0)
    window = signal[first : round(rough + reach) + _AFTER * periods[0]]
    low, high = round(rough - reach) - first, round(rough + reach) - first
    if low < 2 * periods[0] or high + periods[0] >= len(window):
        return []
    # A front keeps to one direction in the plane of the space phasor, and half of the noise lies across it.
    steps = window[periods[0] // 2 :] - window[: -periods[0] // 2]
    steps = steps[low - periods[0] : high + periods[0]] - steps[: low - periods[0]].mean()
    along = (window * np.exp(-0.5j * np.angle(np.sum(steps * steps)))).real
    peaks = []
    for period, amplitude in zip(periods, mode_amplitudes(along, periods), strict=True):
        if period > periods[0]:
            amplitude = smoothed(amplitude, _RIPPLE * period)
        start, stop = low - period // 2, min(high + period // 2, len(amplitude) - 1)
        quiet = amplitude[period // 4 : start - period // 2]
        if start - period // 2 - period // 4 < period // 2:
            break
        here = amplitude[start:stop]
        is_peak = (here >= amplitude[start - 1 : stop - 1]) & (here > amplitude[start + 1 : stop + 1])
        is_peak &= here > _SHARE_OF_HIGHEST * here.max()
        if not is_peak.any():
            peaks.append(Peak(rough, period, 1.0))
            continue
        at = start + int(is_peak.argmax())
        before, top, after = amplitude[at - 1 : at + 2].tolist()
        shift = 0.5 * (after - before) / (2 * top - before - after)
        peaks.append(Peak(first + at + shift, period, top / max(float(np.median(quiet)), 1e-6 * top)))
    return peaks


def best_mode(clearances: list[float]) -> int:
    """The fastest mode in which a front is clear, or else the one in which it is clearest."""
    clear = (mode for mode, over in enumerate(clearances) if over > (_CLEAR_IN_LATER if mode else _CLEAR_IN_FIRST))
    return next(clear, int(np.argmax(clearances)))


def tone_period(samples: float) -> int:
    """The nearest period that a masking tone can have."""
    return 4 * max(round(samples / 4), 1)


def mode_amplitudes(signal: Floats, periods: list[int]) -> list[Floats]:
    residue = signal - np.linspace(signal[0], signal[-1], len(signal))
    amplitudes = []
    for period in periods:
        mode = masked_mode(residue, period)
        residue = residue - mode
        amplitudes.append(envelope(mode))
    return amplitudes


def _search(signal: Complexes, rate_hz: float, floor: float, least_share: float) -> tuple[float, ...] | None:
    """The first peak's amplitude over the noise and over the largest, the sample near which it lies, and how near."""
    found, clearest, white = None, OVER_NOISE, 0.0
    for count in sorted({max(1, round(seconds * rate_hz)) for seconds in _SEARCH_BINS_S}):
        quiet = max(round(QUIET_S * rate_hz / count) - EDGE, _FEWEST_QUIET_BINS if white else 4 * _FEWEST_QUIET_BINS)
        if len(signal) // count < quiet + 4 * EDGE:
            break
        power = first_mode_power(bin_means(signal, count))[EDGE:-EDGE]
        # The quiet time holds few bins at a coarse scale, so their mean may be far too low.
        noise = float(power[:quiet].mean())
        white = white or noise * count
        noise = max(noise, white / count, (floor / OVER_NOISE) ** 2)
        largest = float(power.max())
        clearance = math.sqrt(largest / noise)
        if clearance > clearest:
            clearest = clearance
            at = int(np.argmax(power >= max(OVER_NOISE**2 * noise, least_share**2 * largest)))
            at += int(power[at : at + _PEAK_BINS + 1].argmax())
            sizes = math.sqrt(power[at] / noise), math.sqrt(power[at] / largest)
            found = *sizes, (EDGE + at + 0.5) * count - 0.5, _PEAK_BINS / 2 * count
        if clearance * SHARE_OF_LARGEST > OVER_NOISE:
            break
    return found
