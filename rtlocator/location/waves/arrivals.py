"""Arrival times that can be compared: the same point of the front, taken at every end."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rtlocator.dsp.fronts import without_baseline
from rtlocator.dsp.ramp_fit import LEAD, LENGTH, fit_ramps
from rtlocator.location.waves.ends import End

_CLOCK_DOUBT_S = 100e-9  # of a clock that is locked to a satellite
_BUS_DOUBT_S = 0.3e-6  # a bus's capacitance holds its voltage back and hurries its current
_RECORDER_DOUBT_S = 1e-6  # of real instrument transformers and their filters
_RAMP_DOUBT_S = 0.15e-6  # dispersion bends a slow front more on the longer path
_SHAPE_DOUBT = 0.12  # of the smoothing: what dispersion and sampling do to a sharp front
_SHARP_ERROR = 0.07  # of the smoothing: a steepest point that noise moves by more is not worth having
_SHARP_RISE = 1.8  # of the smoothing, which by itself makes a perfect step take 1.25 from foot to steepest point


class Arrival(NamedTuple):
    sample: float
    doubt_s: float  # 95 times in 100


def time_arrivals(ends: Sequence[End]) -> dict[str, Arrival]:
    """The steepest point where fronts are sharp and free of the buses' influence; otherwise their start."""
    rises_s = [(end.front.steepest - end.front.foot) / end.rate_hz for end in ends]
    periods_s = [1 / end.rate_hz for end in ends]
    # Unlike recorders have unlike filters, whose delays are of the order of a sample.
    unlike_s = max(periods_s) - min(periods_s)
    sharp = all(
        end.front.steepest_error < _SHARP_ERROR * end.smoothing
        and end.front.steepest - end.front.foot < _SHARP_RISE * end.smoothing
        for end in ends
    )
    if not all(end.direction for end in ends):
        unlike_s += _BUS_DOUBT_S
    if any(end.is_recorder for end in ends):
        # Real pulses are ragged and often clipped, and a level is steadier on them than a slope.
        points = [(end.front.rising, end.front.foot_error) for end in ends]
        unlike_s += _RECORDER_DOUBT_S + (max(rises_s) - min(rises_s)) / 2
    elif sharp and all(end.direction for end in ends):
        points = [(end.front.steepest, end.front.steepest_error) for end in ends]
    elif not sharp and (fitted := _fitted_starts(ends)):
        points = fitted
        unlike_s += _RAMP_DOUBT_S
    else:
        points = [(end.front.foot, end.front.foot_error) for end in ends]
        unlike_s += max(rises_s) - min(rises_s) + (0 if sharp else 0.3 * max(rises_s))
    return {
        end.name: Arrival(
            index,
            math.hypot(2 * error / end.rate_hz, _SHAPE_DOUBT * end.smoothing / end.rate_hz, unlike_s, _CLOCK_DOUBT_S),
        )
        for end, (index, error) in zip(ends, points, strict=True)
    }


def _fitted_starts(ends: Sequence[End]) -> list[tuple[float, float]] | None:
    """Fast records are averaged down first, so that all shapes have about the same pitch."""
    strides = [max(1, round(end.smoothing / 1.5)) for end in ends]
    pitches_s = [stride / end.rate_hz for stride, end in zip(strides, ends, strict=True)]
    if max(pitches_s) > 1.3 * min(pitches_s):
        return None
    shapes, noises, origins = [], [], []
    for end, stride in zip(ends, strides, strict=True):
        start = round(end.front.foot + 0.5 * end.smoothing) - LEAD * stride
        first, stop = max(start - 200 * stride, 0), start + LENGTH * stride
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
