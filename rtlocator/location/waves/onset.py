"""The arrival of a front that has no known shape: one that rings, clips or creeps up, as real recorders' do."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from rtlocator.dsp.fronts import mend_spikes, without_baseline
from rtlocator.location.waves.ends import End
from rtlocator.model.arrays import Floats

_BEFORE_S = 25e-6  # a front that was found in its ringing began less than this earlier
_BASELINE_S = 75e-6
_PULSE_S = 15e-6  # holds a pulse's height, and no echo from beyond 2 km
_PULSE_RISES = 4  # the same, for a front that a long line has flattened
# Shares of the pulse's height. A leader's current stays below the first, and clipping bends what is above the last.
_LEVELS = np.linspace(0.15, 0.35, 5)
_RISE_LEVELS = (0.1, 0.5)
_RECORDER_DOUBT_S = 1e-6  # of real instrument transformers and their filters


class Arrival(NamedTuple):
    sample: float
    doubt_s: float  # 95 times in 100, with a perfect clock


def time_onset(end: End, size_of: Callable[[Floats, End], Floats]) -> Arrival:
    """When the pulse first reaches a quarter of its height. The slower it rises there, the larger the doubt.

    `size_of` turns the phases' changes into one positive signal. It gets the phases and not their space phasor, since
    secondary wiring often puts a pulse's first lobe into all three alike, and phases that clip alike cancel.
    """
    front, rate_hz = end.front, end.rate_hz
    pulse = round(max(_PULSE_S * rate_hz, _PULSE_RISES * (front.steepest - front.foot), 4 * end.smoothing))
    start = max(round(front.foot - max(_BEFORE_S * rate_hz, pulse)), round(front.foot / 2))
    first = max(start - max(round(_BASELINE_S * rate_hz), 3 * pulse), 0)
    phases = end.signals.values[first : round(front.foot) + 3 * pulse, end.signals.columns_of(end.quantity)]
    changes = []
    for phase in phases.T:
        mend_spikes(samples := phase.astype(np.complex128))
        changes.append(without_baseline(samples, start - first).real)
    sizes = size_of(np.array(changes), end)[start - first :]
    onset = front.foot - start
    for _ in range(2):  # the second time, the height is taken over the same time from the onset at every end
        pulse_sizes = sizes[: round(onset) + pulse]
        onset = float(np.mean([_crossing(pulse_sizes, share) for share in _LEVELS]))
    low, high = (_crossing(pulse_sizes, share) for share in _RISE_LEVELS)
    return Arrival(start + onset, math.hypot(_RECORDER_DOUBT_S, (high - low) / 2 / rate_hz))


def _crossing(sizes: Floats, share: float) -> float:
    level = share * float(sizes.max())
    above = int(np.argmax(sizes >= level))
    return above - float((sizes[above] - level) / (sizes[above] - sizes[above - 1])) if above else 0.0
