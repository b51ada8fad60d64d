"""The step detector's arrival times: the same point of the front, taken at every end."""

import math
from collections.abc import Sequence

import numpy as np

from rtlocator.dsp.fronts import smoothed, without_baseline
from rtlocator.dsp.ramp_fit import LEAD, LENGTH, fit_ramps
from rtlocator.location.waves.ends import End
from rtlocator.location.waves.onset import Arrival, time_pulses
from rtlocator.model.arrays import Floats

_BUS_DOUBT_S = 0.3e-6  # a bus's capacitance holds its voltage back and hurries its current
_RAMP_DOUBT_S = 0.15e-6  # dispersion bends a slow front more on the longer path
_SHAPE_DOUBT = 0.12  # of the smoothing: what dispersion and sampling do to a sharp front
_SLOW_FOOT_DOUBT = 0.3  # of the rise: the tangent to a curved front meets the baseline late
_SHARP_ERROR = 0.07  # of the smoothing: a steepest point that noise moves by more is not worth having
_SHARP_RISE = 1.8  # of the smoothing, which by itself makes a perfect step take 1.25 from foot to steepest point
_UNLIKE_PITCH = 1.3  # beyond this ratio, one time constant in samples does not fit both ends
_BASELINE_SAMPLES = 200
_PULSE_SMOOTHING_S = 0.7e-6  # merges the lobes of the fastest ringing


def time_arrivals(ends: Sequence[End]) -> list[Arrival]:
    """The steepest point where fronts are sharp and free of the buses' influence; otherwise their start."""
    if any(end.is_recorder for end in ends):
        return time_pulses(ends, _smoothed_size)
    rises_s = [(end.front.steepest - end.front.foot) / end.rate_hz for end in ends]
    sharp = all(
        end.front.steepest_error < _SHARP_ERROR * end.smoothing
        and end.front.steepest - end.front.foot < _SHARP_RISE * end.smoothing
        for end in ends
    )
    if sharp and all(end.direction for end in ends):
        points, shape_s = [(end.front.steepest, end.front.steepest_error) for end in ends], 0.0
    elif not sharp and (fitted := _fitted_starts(ends)):
        points, shape_s = fitted, _RAMP_DOUBT_S
    else:
        points = [(end.front.foot, end.front.foot_error) for end in ends]
        shape_s = max(rises_s) - min(rises_s) + (0 if sharp else _SLOW_FOOT_DOUBT * max(rises_s))
    shape_s += bus_doubt_s(ends)
    return [
        Arrival(index, math.hypot(2 * error / end.rate_hz, _SHAPE_DOUBT * end.smoothing / end.rate_hz, shape_s))
        for end, (index, error) in zip(ends, points, strict=True)
    ]


def bus_doubt_s(ends: Sequence[End]) -> float:
    """What the buses add to the doubt where the incident wave is not at hand."""
    return 0.0 if all(end.direction for end in ends) else _BUS_DOUBT_S


def _smoothed_size(changes: Floats, end: End) -> Floats:
    smoothing = max(_PULSE_SMOOTHING_S * end.rate_hz, 0.5)
    return np.sqrt(sum(smoothed(change, smoothing) ** 2 for change in changes))


def _fitted_starts(ends: Sequence[End]) -> list[tuple[float, float]] | None:
    """Fast records are averaged down first, so that all shapes have about the same pitch."""
    strides = [max(1, round(end.smoothing / 1.5)) for end in ends]
    pitches_s = [stride / end.rate_hz for stride, end in zip(strides, ends, strict=True)]
    if max(pitches_s) > _UNLIKE_PITCH * min(pitches_s):
        return None
    shapes, noises, origins = [], [], []
    for end, stride in zip(ends, strides, strict=True):
        start = round(end.front.foot + 0.5 * end.smoothing) - LEAD * stride
        first, stop = max(start - _BASELINE_SAMPLES * stride, 0), start + LENGTH * stride
        if start - first < 8 or stop > len(end.signal):
            return None
        change = without_baseline(end.signal[first:stop], start - first)[start - first :]
        change = change.reshape(LENGTH, stride).mean(axis=1)
        shapes.append((change * np.exp(-1j * np.angle(change[LEAD:].sum()))).real)
        noises.append(end.front.noise / math.sqrt(stride))
        origins.append(start + LEAD * stride + (stride - 1) / 2)
    starts = fit_ramps(shapes, noises)
    if starts is None:
        return None
    return [
        (origin + stride * start, stride * error)
        for origin, stride, (start, error) in zip(origins, strides, starts, strict=True)
    ]
