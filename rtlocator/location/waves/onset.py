"""The arrival of a front that has no known shape: one that rings, clips or creeps up, as real recorders' do.

All ends see the same discharge, so their pulses pass each share of their height at the same delay from one another,
however slowly or unevenly they rise. That delay is measured at several heights.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from rtlocator.dsp.fronts import mend_spikes, without_baseline
from rtlocator.location.waves.ends import End
from rtlocator.model.arrays import Floats

_BEFORE_S = 25e-6  # a front that was found in its ringing began less than this earlier
_BASELINE_S = 75e-6
_PULSE_S = 15e-6  # holds a pulse's height, and no echo from beyond 2 km
_PULSE_RISES = 4  # the same, for a front that a long line has flattened
# Shares of the pulse's height. Noise and a leader's current blur what is lower, and clipping bends what is higher.
_LEVELS = np.linspace(0.2, 0.5, 9)
_RECORDER_DOUBT_S = 1.25e-6  # of real instrument transformers and filters: utilities' locators differ by about 2 µs
_SCATTER_DOUBT = 2.0  # times the levels' scatter: neighbouring levels err alike, so their median gains little

# Turns the phases' changes into one positive signal. It gets the phases and not their space phasor, since secondary
# wiring often puts a pulse's first lobe into all three alike, and phases that clip alike cancel.
SizeOf = Callable[[Floats, End], Floats]


class Arrival(NamedTuple):
    sample: float
    doubt_s: float  # 95 times in 100, with a perfect clock


def time_pulses(ends: Sequence[End], size_of: SizeOf) -> list[Arrival]:
    """The doubt grows with a pulse's rise time, and with how far the levels disagree on the delay."""
    rises_s = (max(end.front.steepest - end.front.foot, end.smoothing) / end.rate_hz for end in ends)
    pulse_s = max(_PULSE_S, _PULSE_RISES * max(rises_s))  # the same at every end, so that the heights are alike
    crossings_s = np.array([_crossings_s(end, size_of, pulse_s) for end in ends])  # [end, level]
    shared_s = crossings_s.mean(axis=0)
    return [
        Arrival(
            float(np.median(shared_s) + np.median(own_s - shared_s)) * end.rate_hz,
            math.hypot(_RECORDER_DOUBT_S, _quartile_range(own_s), _SCATTER_DOUBT * _quartile_range(own_s - shared_s)),
        )
        for end, own_s in zip(ends, crossings_s, strict=True)
    ]


def _crossings_s(end: End, size_of: SizeOf, pulse_s: float) -> Floats:
    """When the pulse first reaches each of the levels, from the burst's first sample."""
    foot, rate_hz = end.front.foot, end.rate_hz
    pulse = round(pulse_s * rate_hz)
    start = max(round(foot - max(_BEFORE_S * rate_hz, pulse)), round(foot / 2))
    first = max(start - max(round(_BASELINE_S * rate_hz), 3 * pulse), 0)
    phases = end.signals.values[first : round(foot) + 3 * pulse, end.signals.columns_of(end.quantity)]
    changes = []
    for phase in phases.T:
        mend_spikes(samples := phase.astype(np.complex128))
        changes.append(without_baseline(samples, start - first).real)
    sizes = size_of(np.array(changes), end)[start - first :]
    onset = foot - start
    for _ in range(2):  # the second time, the height is taken over the same time from the onset at every end
        crossings = np.array([_crossing(sizes[: round(onset) + pulse], share) for share in _LEVELS])
        onset = float(np.median(crossings))
    return (start + crossings) / rate_hz


def _crossing(sizes: Floats, share: float) -> float:
    level = share * float(sizes.max())
    above = int(np.argmax(sizes >= level))
    return above - float((sizes[above] - level) / (sizes[above] - sizes[above - 1])) if above else 0.0


def _quartile_range(values: Floats) -> float:
    return float(np.ptp(np.percentile(values, [25, 75])))
