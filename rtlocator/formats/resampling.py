"""From samples at known but uneven times to evenly sampled stretches."""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from rtlocator.formats.table import slices
from rtlocator.model import limits
from rtlocator.model.arrays import Array, Floats
from rtlocator.model.errors import FormatError, LimitError

_NEW_RATE_RATIO = 1.4  # frequency tracking changes the step gently; a gap or another rate, by at least this
POINTS = 8  # enough for recorders with 14 samples a cycle, even at a stretch's ends
_MOST_GROWTH = 4


class Stretch(NamedTuple):
    start: int
    stop: int
    start_s: float
    rate_hz: float
    times_s: Floats | None = None  # from the stretch's start; None where the rows are evenly spaced already


def find_stretches(times_s: Floats, resolution_s: float) -> list[Stretch]:
    """Cut at gaps and changes of rate. `times_s` never decreases, and is rounded to `resolution_s`."""
    whole = _even(times_s, 0, len(times_s), resolution_s)
    if whole is not None:
        return [whole]
    steps_s = np.diff(times_s)
    changes = 1 + np.flatnonzero(
        np.concatenate([_changes(steps_s[at.start : at.stop + 1], resolution_s) for at in slices(len(steps_s))])
    )
    if len(changes) > 2 * limits.MAX_STRETCHES:
        raise LimitError(f"has more than the limit of {limits.MAX_STRETCHES} gaps and changes of rate")
    # The sample between two rates goes with the faster, so a gap, being one long step, keeps none.
    cuts = np.unique(changes + (steps_s[changes] > steps_s[changes - 1]))
    edges = [0, *cuts.tolist(), len(times_s)]
    stretches = []
    for start, stop in pairwise(edges):
        if stop - start == 1:
            step_s = max(steps_s[min(start, len(steps_s) - 1)], resolution_s)
            stretches.append(Stretch(start, stop, float(times_s[start]), float(1 / step_s)))
        else:
            stretches.append(_even(times_s, start, stop, resolution_s) or _uneven(times_s, start, stop))
    return stretches


def _changes(steps_s: Floats, resolution_s: float) -> Array:
    longer, shorter = np.maximum(steps_s[1:], steps_s[:-1]), np.minimum(steps_s[1:], steps_s[:-1])
    return longer > _NEW_RATE_RATIO * shorter + 1.5 * resolution_s


def _even(times_s: Floats, start: int, stop: int, resolution_s: float) -> Stretch | None:
    own_s, count = times_s[start:stop], stop - start

    def parts() -> Iterator[tuple[Floats, Floats]]:
        """Rows counted from the middle one, and their times from the first."""
        return ((np.arange(at.start, at.stop) - (count - 1) / 2, own_s[at] - own_s[0]) for at in slices(count))

    sums = np.sum([(index @ elapsed_s, index @ index, elapsed_s.sum()) for index, elapsed_s in parts()], axis=0)
    step_s, mean_s = float(sums[0] / sums[1]), sums[2] / count
    if step_s <= 0 or any(np.abs(t_s - mean_s - index * step_s).max() > resolution_s for index, t_s in parts()):
        return None
    rate_hz = 1 / step_s
    if round(rate_hz) and abs(1 / round(rate_hz) - step_s) * count < resolution_s / 4:
        rate_hz = float(round(rate_hz))
    return Stretch(start, stop, float(times_s[start]), rate_hz)


def _uneven(times_s: Floats, start: int, stop: int) -> Stretch:
    elapsed_s = times_s[start:stop] - times_s[start]
    steps_s = np.diff(elapsed_s)
    if steps_s.min() <= 0:
        raise FormatError(f"sample {start + int(np.argmin(steps_s)) + 2}: its time stamp repeats the one before")
    step_s = steps_s[steps_s <= 1.005 * np.quantile(steps_s, 0.1)].mean()
    step_s = max(step_s, steps_s.mean() / _MOST_GROWTH)
    return Stretch(start, stop, float(times_s[start]), float(1 / step_s), elapsed_s)


def even_times(times_s: Floats, rate_hz: float) -> Floats:
    return np.arange(int(times_s[-1] * rate_hz + 1e-6) + 1) / rate_hz


def interpolate(times_s: Floats, values: Array, wanted_s: Floats) -> Array:
    """`values[instant, channel]` at other times, by Lagrange's polynomial through the nearest samples."""
    points = min(POINTS, len(times_s))
    result = np.zeros((len(wanted_s), values.shape[1]), np.complex64 if values.dtype.kind == "c" else np.float32)
    for part in slices(*result.shape):
        first = np.clip(np.searchsorted(times_s, wanted_s[part]) - points // 2, 0, len(times_s) - points)
        nodes_s = [times_s[first + point] for point in range(points)]
        for point, node_s in enumerate(nodes_s):
            weight = np.ones(len(first))
            for other_s in nodes_s[:point] + nodes_s[point + 1 :]:
                weight *= (wanted_s[part] - other_s) / (node_s - other_s)
            result[part] += weight.astype(np.float32)[:, None] * values[first + point]
    return result


def hold(times_s: Floats, states: Array, wanted_s: Floats) -> Array:
    """The latest state at each wanted time."""
    return states[np.searchsorted(times_s, wanted_s + 1e-12, side="right") - 1]
