"""When each row of a COMTRADE record was sampled, from its declared rates and its time stamps."""

from itertools import pairwise

import numpy as np

from rtlocator.formats.comtrade.config import Config
from rtlocator.formats.resampling import Stretch, find_stretches
from rtlocator.formats.table import slices
from rtlocator.model import limits
from rtlocator.model.arrays import Array, Floats
from rtlocator.model.errors import FormatError, LimitError

_STAMP_WRAP = 2.0**32
_EXACT_S = 1e-9


def stretches_of(config: Config, stamps: Array) -> list[Stretch]:
    count = len(stamps)
    ends = np.minimum(np.maximum.accumulate([segment.last_sample for segment in config.segments]), count)
    ends[-1 if ends[-1] == 0 else int(np.argmax(ends)) :] = count
    sizes = np.diff(ends, prepend=0)
    rates_hz = np.array([segment.rate_hz for segment in config.segments])[sizes > 0]
    sizes = sizes[sizes > 0]
    if not rates_hz.all():
        return _from_stamps_alone(stamps, config.tick_s)
    stamped_s = (float(stamps[-1]) - float(stamps[0])) * config.tick_s
    agree = abs(stamped_s - (count - 1) / rates_hz[0]) <= 2 * config.tick_s
    if len(sizes) == 1 and (agree or stamps.min() == stamps.max()):
        return [Stretch(0, count, 0.0, float(rates_hz[0]))]
    times_s = np.repeat(1 / rates_hz, sizes)
    steps_s = times_s[1:]
    resolution_s = _correct_by_stamps(steps_s, np.cumsum(sizes), stamps, config.tick_s)
    if count == 1 or (len(sizes) == 1 and (steps_s == 1 / rates_hz[0]).all()):
        return [Stretch(0, count, 0.0, float(rates_hz[0]))]
    stretches = find_stretches(_summed(times_s), resolution_s)
    return [_with_declared_rate(stretch, rates_hz) for stretch in stretches]


def _summed(steps: Floats) -> Floats:
    """Each row's time, in place of its step from the row before."""
    steps[0], total = 0.0, np.longdouble(0)
    for part in slices(len(steps)):
        sums = total + np.cumsum(steps[part], dtype=np.longdouble)
        steps[part], total = sums, sums[-1]
    return steps


def _stamped_steps(stamps: Array) -> Floats:
    """To each row from the one before; 0 for the first."""
    steps = np.zeros(len(stamps))
    with np.errstate(invalid="ignore"):
        np.subtract(stamps[1:], stamps[:-1], out=steps[1:], dtype=np.float64)
    steps[steps < -_STAMP_WRAP / 2] += _STAMP_WRAP
    return steps


def _from_stamps_alone(stamps: Array, tick_s: float) -> list[Stretch]:
    steps = _stamped_steps(stamps)
    wrong = ~((steps >= 0) & (steps < 1e18))
    if wrong.any():
        row = int(np.argmax(wrong)) + 1
        raise FormatError(f"sample {row}: its time stamp is absent or runs backwards, and no sample rate is declared")
    if not steps.any():
        raise FormatError("its time stamps do not advance, and no sample rate is declared")
    return find_stretches(np.multiply(_summed(steps), tick_s, out=steps), tick_s)


def _correct_by_stamps(steps_s: Floats, ends: Array, stamps: Array, tick_s: float) -> float:
    """Put into the declared steps the gaps and drift that the stamps show. Returns how exact the result is.

    The declared rate wins wherever the stamps may be mere rounding of it, or look like nonsense.
    """
    ticks = _stamped_steps(stamps)[1:]
    parts = list(slices(len(ticks)))
    if not len(ticks) or not ((ticks >= 0) & (ticks < _STAMP_WRAP)).all():
        return _EXACT_S
    # Recorders disagree on whether nanosecond start times mean nanosecond stamps.
    for candidate_s in (tick_s, tick_s * 1e3, tick_s / 1e3):
        agree = (np.abs(ticks[at] * candidate_s - steps_s[at]) <= 0.05 * steps_s[at] + candidate_s for at in parts)
        if sum(map(np.count_nonzero, agree)) > 0.8 * len(ticks):
            tick_s = candidate_s
            break
    else:
        return _EXACT_S
    jumps = np.concatenate([ticks[at] * tick_s > 1.5 * steps_s[at] + 2 * tick_s for at in parts])
    joints = ends[:-1] - 1
    joints_s = ticks[joints] * tick_s
    jumps[joints] = (np.abs(joints_s - steps_s[joints]) > 2 * tick_s) & (ticks[joints] > 0)
    if np.count_nonzero(jumps) > limits.MAX_STRETCHES:
        raise LimitError(f"has more than the limit of {limits.MAX_STRETCHES} gaps")
    # Some recorders change rate after a segment's first sample, and not before it.
    late = joints[(joints > 0) & jumps[joints] & (np.abs(joints_s - steps_s[joints - 1]) <= tick_s)]
    late_s = steps_s[late - 1]
    steps_s[jumps] = ticks[jumps] * tick_s
    steps_s[late] = late_s
    resolution_s = _EXACT_S
    for before, stop in pairwise([-1, *np.union1d(np.flatnonzero(jumps), joints), len(ticks)]):
        piece = slice(before + 1, stop)
        declared_s = steps_s[piece].sum()
        drift_s = abs(ticks[piece].sum() * tick_s - declared_s)
        # Stamps that all step alike are a rounded period added up; ones that dither follow a real clock.
        if (
            max(2 * tick_s, 1e-4 * declared_s) < drift_s < 0.05 * declared_s
            and 20 <= ticks[piece].min() < ticks[piece].max()
            and _dithers(ticks[piece])
        ):
            np.multiply(ticks[piece], tick_s, out=steps_s[piece])
            resolution_s = tick_s
    return resolution_s


def _dithers(ticks: Floats) -> bool:
    odd_ones = (ticks[1:-1] != ticks[:-2]) & (ticks[2:] == ticks[:-2])
    return bool(np.count_nonzero(odd_ones) >= 0.01 * len(ticks))


def _with_declared_rate(stretch: Stretch, rates_hz: Floats) -> Stretch:
    nearest = float(rates_hz[np.argmin(np.abs(rates_hz - stretch.rate_hz))])
    alone = stretch.stop - stretch.start == 1
    return stretch._replace(rate_hz=nearest) if alone or abs(nearest / stretch.rate_hz - 1) < 1e-9 else stretch
