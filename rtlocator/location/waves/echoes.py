"""Echoes of a terminal's first front."""

import math
from typing import NamedTuple

import numpy as np

from rtlocator.dsp.fronts import bin_means, smoothed_slope
from rtlocator.location.waves.ends import End
from rtlocator.location.waves.lattice import longest_travel_s
from rtlocator.model.arrays import Complexes, Floats
from rtlocator.model.line import Line

# The line takes the fastest part out of a recorder's echo, which so seems late: by up to twice this on utility records.
BLUNTING_S = 5e-6

_MOST_ECHOES = 12  # a line with one junction sends about as many within two crossings
_ROUND_TRIP = 2.1  # crossings, with room for a wrong wave speed
_QUIET_S = 100e-6
_OVER_NOISE = 5.0  # thousands of delays are tried
_SMALLEST_ECHO = 0.01  # of the first front: the pattern's own tail is as large
_SIDE_LOBE_SPAN = 8  # in smoothings: a smaller peak this near a larger one belongs to it

_PULSE_PITCH_S = 1e-6
_PULSE_SMOOTHING_S = 3e-6  # takes out the secondary wiring's ringing, which no echo repeats
_PULSE_S = 50e-6  # a recorder's answer to one front
_OVERSHOOT_S = 30e-6  # a lobe this soon after one of the other sign may be that one's overshoot
_OVERSHOOT_SHARE = 0.5  # as likely as not
_CLUTTER_S = 200e-6  # either way: long beside a pulse, so that its median is not the echo's own
_OVER_CLUTTER = 2.5  # steady ringing peaks at 1.4 times its median


class Echo(NamedTuple):
    delay_s: float  # after the first front
    size: float  # as a share of the first front; where `signs_tell`, positive for one that a fault sent back


def signs_tell(end: End) -> bool:
    """A fault turns over the wave that the bus sent back. In a recorder's band, the bus has turned it over too."""
    return end.parts_waves or end.is_recorder


def find_echoes(line: Line, end: End) -> list[Echo]:
    """The strongest, in order of time."""
    span_s = _ROUND_TRIP * longest_travel_s(line)
    return _of_a_pulse(end, span_s) if end.is_recorder else _of_a_step(end, span_s)


def _of_a_step(end: End, span_s: float) -> list[Echo]:
    """Likenesses, among the waves that arrive, of the first one that left."""
    reach = math.ceil(2 * end.smoothing + end.front.steepest - end.front.foot)
    middle = round(end.front.steepest)
    quiet = min(round(_QUIET_S * end.rate_hz), middle - 3 * reach)
    if quiet < 8:
        return []
    window = slice(middle - 3 * reach - quiet, middle + round(span_s * end.rate_hz) + 8 * reach)
    signals, sent_back = end.signals, end.signal[window]
    if end.parts_waves and signals.voltage is not None and signals.current is not None:
        sent_back = -(signals.voltage[window] + signals.surge_ohm * signals.current[window]) / 2
    # The second derivative, since the slope between fronts is far from zero once the line rings.
    arriving, leaving = (np.gradient(smoothed_slope(wave, end.smoothing)) for wave in (end.signal[window], sent_back))
    first = slice(2 * reach + quiet, 4 * reach + quiet + 1)
    likeness = _likeness(arriving, leaving[first], arriving[first])
    bar = max(_OVER_NOISE * float(likeness[reach : reach + quiet].std()), _SMALLEST_ECHO)
    likeness = likeness[first.start : len(likeness) - 2 * reach]
    return _strongest(likeness, _peaks(likeness, bar), _SIDE_LOBE_SPAN * end.smoothing, end.rate_hz)


def _of_a_pulse(end: End, span_s: float) -> list[Echo]:
    """Every lobe counts: the line blunts an echo until the lobe after it, of the other sign, is as large."""
    count = max(round(_PULSE_PITCH_S * end.rate_hz), 1)
    rate_hz = end.rate_hz / count
    smoothing = max(_PULSE_SMOOTHING_S * rate_hz, end.smoothing / count)
    pulse, clutter = round(_PULSE_S * rate_hz + 3 * smoothing), round(_CLUTTER_S * rate_hz)
    first = max(round(end.front.foot - 3 * smoothing * count), 0)
    stop = first + round(span_s * end.rate_hz) + 2 * pulse * count
    slope = smoothed_slope(bin_means(end.signal[first:stop], count), smoothing)
    if len(slope) < 2 * pulse:
        return []
    likeness = _likeness(slope, slope[:pulse], slope[:pulse])
    sizes = np.abs(likeness)
    peaks = [
        peak
        for peak in _peaks(likeness, _SMALLEST_ECHO)
        if peak > pulse and sizes[peak] > _OVER_CLUTTER * np.median(sizes[max(peak - clutter, 0) : peak + clutter])
    ]
    lobes = _strongest(likeness, peaks, smoothing, rate_hz)
    echoes = []
    for before, lobe in zip([None, *lobes], lobes, strict=False):
        follows = before and before.size * lobe.size < 0 and lobe.delay_s - before.delay_s < _OVERSHOOT_S
        overshoot = _OVERSHOOT_SHARE * min(abs(before.size / lobe.size), 1.0) if before and follows else 0.0
        echoes.append(Echo(lobe.delay_s - BLUNTING_S, lobe.size * (1 - overshoot)))
    return echoes


def _likeness(signal: Complexes, pattern: Complexes, front: Complexes) -> Floats:
    scale = float(np.linalg.norm(pattern) * np.linalg.norm(front))
    return np.correlate(signal, pattern, "valid").real / (scale or math.inf)


def _peaks(likeness: Floats, bar: float) -> list[int]:
    """The largest first."""
    sizes = np.abs(likeness)
    peaks = 1 + np.flatnonzero((sizes[1:-1] > bar) & (sizes[1:-1] > sizes[:-2]) & (sizes[1:-1] >= sizes[2:]))
    return list(peaks[np.argsort(-sizes[peaks])].tolist())


def _strongest(likeness: Floats, peaks: list[int], apart: float, rate_hz: float) -> list[Echo]:
    kept = [0]
    for peak in peaks:
        if len(kept) <= _MOST_ECHOES and all(abs(peak - other) > apart for other in kept):
            kept.append(peak)
    echoes = []
    for peak in sorted(kept[1:]):
        before, here, after = np.abs(likeness[peak - 1 : peak + 2])
        shift = 0.5 * (after - before) / (2 * here - before - after)
        echoes.append(Echo(float(peak + shift) / rate_hz, float(likeness[peak])))
    return echoes
