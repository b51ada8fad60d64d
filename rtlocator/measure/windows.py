"""Choosing a window of samples: after the first transient, before any pole opens, and clear of a second inception."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rtlocator.dsp.steadiness import BINS, WINDOW_BINS, bin_means, first_stillness, unsteadiness
from rtlocator.measure.signals import EventSignals, Window
from rtlocator.measure.terminal_signals import PARALLEL, I
from rtlocator.model.arrays import Floats, or_zero

SHORTEST_CYCLES = 0.45  # a shorter window passes the line's ringing
BRIEF_WINDOW_CYCLES = 1.1  # the longest that is still read as one transient
LEAD_CYCLES = 0.05  # a brief window fades in, so it may begin this much before the inception
LONGEST_SEARCH_CYCLES = 36  # even backup protection has cleared a fault by then
FIRST_OPENING_CYCLES = 0.7  # a current that stops sooner was stopped by the event itself
OPENING_FLOORS = 4.0  # in the trigger's floors: the least swing of a current whose stopping counts
SATURATION_CYCLES = 12  # the offset that saturates a CT has died away by then
SATURATING_FLOORS = 10.0  # in the trigger's floors, about a CT's rated current
# A fault's first peak and its next differ by less than this share, whatever the offset and the saturation.
LASTING_CYCLES, LASTING_SHARE = ((0.0, 0.6), (0.9, 1.9)), 0.3
DISTORTED_CYCLES, LEAST_HARMONIC = (0.1, 4.0), 0.005  # where to look for a CT's harmonics; an offset alone leaves less
UNSTEADINESS_FLOOR = 1e-4  # below this share of the signal, a longer window is simply better
# A series capacitor rings with the line below the power frequency. A short window cannot tell that from the
# fundamental, and so looks steadier than it is.
COMPENSATED_FLOOR = 0.2
BEGUN_SHARE = 0.3  # of the greatest strength: the event proper has begun
INCEPTION_SHARE = 0.15  # of the change in the window: the fault has begun
WEAKEST = 25.0  # in power: a window this much weaker than the strongest is not of the same fault
# One end alone must not use the time after the far breaker opened, which it cannot see. So for each cycle that a
# window begins after the first so many, it must be this many times better.
ONE_END_PATIENCE_CYCLES, ONE_END_HASTE = 1.5, 30.0
LEAST_COVERAGE = 0.7  # with fewer of its samples, a channel or a window is done without
ACROSS_GAPS_CYCLES, ACROSS_GAPS_DOUBT = 4.0, 0.005  # the window, where no stretch is whole, and what gaps cost it


class Timing(NamedTuple):
    """Of one disturbance."""

    inception_s: float
    end_s: float  # when the first current stops, or the samples do
    windows: tuple[Window, ...]  # more than one only for a PMU whose reports leave the best in doubt
    blurred: bool = False  # a PMU's filter is longer than the fault
    restored: tuple[str, ...] = ()  # the terminals whose CTs had saturated


def time_samples(signals: EventSignals, onset_s: float, until_s: float) -> Timing | None:
    """None if too few samples follow the onset. It also restores the currents of CTs that saturated."""
    timing = _timing(signals, onset_s, until_s)
    if timing is None:
        return None
    end_s = min(timing.end_s, timing.inception_s + SATURATION_CYCLES * signals.cycle_s)
    restored = tuple(
        name
        for name, end in signals.ends.items()
        if _may_saturate(signals, name, timing)
        and end.desaturate(
            timing.inception_s + signals.delays_s[name], end_s + signals.delays_s[name], signals.frequency_hz
        )
    )
    timing = _timing(signals, onset_s, until_s) if restored else timing
    return timing._replace(restored=restored) if timing else None


def _may_saturate(signals: EventSignals, terminal: str, timing: Timing) -> bool:
    """Only under a heavy current that lasts. A pulse, a line's ringing and a varistor are distorted by nature."""
    end = signals.ends[terminal]
    times_s = timing.inception_s + signals.delays_s[terminal] + np.array(LASTING_CYCLES) * signals.cycle_s
    rows = np.searchsorted(end.times_s, times_s).tolist()
    peaks_a = [or_zero(np.abs(end.values[first:stop, I])).max(initial=0) for first, stop in rows]
    least_a = SATURATING_FLOORS * end.floors[I.start]
    if not min(peaks_a) > max(least_a, LASTING_SHARE * max(peaks_a)) or signals.line.has_series_capacitors:
        return False
    start_s, end_s = (timing.inception_s + cycles * signals.cycle_s for cycles in DISTORTED_CYCLES)
    reading, load = signals.read(terminal, Window(start_s, min(end_s, timing.end_s))), signals.loads[terminal].reading
    sizes_a = np.abs(reading.phasors[I])
    harmonics_a = np.fmax(reading.second_harmonic, reading.third_harmonic - load.third_harmonic)[I]
    return bool(((sizes_a > least_a / 2) & (harmonics_a > LEAST_HARMONIC * sizes_a)).any())


def _timing(signals: EventSignals, onset_s: float, until_s: float) -> Timing | None:
    bin_s = signals.cycle_s / BINS
    count = min(int((until_s - onset_s) / bin_s), LONGEST_SEARCH_CYCLES * BINS)
    if count < 1:
        return None
    means, changes = _binned(signals, onset_s, count)
    floor_a = OPENING_FLOORS * min(end.floors[I.start] for end in signals.ends.values())
    currents = np.ascontiguousarray(means[:, :, I].reshape(count, -1))
    still = first_stillness(currents, round(FIRST_OPENING_CYCLES * BINS), floor_a)
    end_s = onset_s + still * bin_s if still < count or count >= WINDOW_BINS[0] else until_s
    changes = _whole_channels(changes[:still])
    if best := _steadiest(signals, changes):
        start_s, stop_s = (onset_s + index * bin_s for index in best)
        return Timing(_inception_s(signals, onset_s, changes, best), end_s, (Window(start_s, stop_s),))

    held = np.isfinite(changes).all(axis=(1, 2))
    first, stop = max(runs(held), key=lambda run: run[1] - run[0], default=(0, 0))
    start_s, stop_s = onset_s + first * bin_s, end_s if stop == still else onset_s + stop * bin_s
    if still >= WINDOW_BINS[0] and held.mean() > LEAST_COVERAGE and len(runs(held)) > 2:
        last_s = min(end_s, onset_s + ACROSS_GAPS_CYCLES * signals.cycle_s)
        return Timing(onset_s, end_s, (Window(onset_s + 2 * bin_s, last_s, ACROSS_GAPS_DOUBT),))
    if stop_s - start_s < SHORTEST_CYCLES * signals.cycle_s:
        return None
    # The line's equation holds through the inception, so a brief window may hold it too.
    start_s -= LEAD_CYCLES * signals.cycle_s * (first == 0)
    return Timing(onset_s, end_s, (Window(max(start_s, stop_s - BRIEF_WINDOW_CYCLES * signals.cycle_s), stop_s),))


def runs(flags: ArrayLike) -> list[list[int]]:
    """The start and the stop of every run of true values."""
    return np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2).tolist()


def _binned(signals: EventSignals, onset_s: float, count: int) -> tuple[Floats, Floats]:
    """[bin, terminal, column]: the means, and their changes from before, in volts."""
    bin_s = signals.cycle_s / BINS
    cycles = onset_s / signals.cycle_s + (np.arange(count) + 0.5) / BINS
    turns = math.sqrt(2) * np.sinc(1 / BINS) * np.exp(2j * np.pi * cycles)
    to_volts = np.repeat([1, abs(signals.line.series_ohm) / 2], 3)
    means, changes = [], []
    for name, end in signals.ends.items():
        first_edge = (onset_s + signals.delays_s[name] - end.first_s) * end.rate_hz
        means.append(bin_means(end.values, first_edge, bin_s * end.rate_hz, count)[:, :PARALLEL])
        changes.append((means[-1] - np.outer(turns, or_zero(signals.before(name)[:PARALLEL])).real) * to_volts)
    return np.stack(means, axis=1), np.stack(changes, axis=1)


def _whole_channels(changes: Floats) -> Floats:
    """With nil for each channel that lacks far more samples than the others of its end."""
    counts = np.isfinite(changes).sum(axis=0)
    return np.where(counts < LEAST_COVERAGE * counts.max(axis=1, keepdims=True), 0, changes)


def _steadiest(signals: EventSignals, changes: Floats) -> tuple[int, int] | None:
    """The window whose phasors should err least, as a share of the change that the fault made."""
    if len(changes) < WINDOW_BINS[0]:
        return None
    rest, steady = unsteadiness(changes.reshape(len(changes), -1))
    strength, steady = or_zero(steady[0]), np.maximum(steady, np.finfo(float).eps)
    floor = COMPENSATED_FLOOR if signals.line.has_series_capacitors else UNSTEADINESS_FLOOR
    # Strength counts twice, so that a quiet spell after the fault never wins by being smooth.
    weakness = strength.max() / steady
    scores = (rest / steady + floor**2) * weakness / (np.array(WINDOW_BINS)[:, None] / BINS - 1) ** 2
    if len(signals.ends) == 1:
        late_cycles = (np.arange(len(changes)) - np.argmax(strength > BEGUN_SHARE * strength.max())) / BINS
        scores *= ONE_END_HASTE ** np.maximum(late_cycles - ONE_END_PATIENCE_CYCLES, 0)
    scores[~(weakness <= WEAKEST)] = np.inf
    length, start = divmod(int(scores.argmin()), len(changes))
    return (start, start + WINDOW_BINS[length]) if np.isfinite(scores[length, start]) else None


def _inception_s(signals: EventSignals, onset_s: float, changes: Floats, window: tuple[int, int]) -> float:
    """The last onset before the change grew to a fair share of what it is in the window."""
    size = np.sqrt(np.nansum(changes**2, axis=(1, 2)))
    grown_s = onset_s + (np.argmax(size > INCEPTION_SHARE * size[slice(*window)].max()) + 1) * signals.cycle_s / BINS
    onsets_s = [t_s for t_s in signals.onsets_s if onset_s <= t_s <= grown_s] or [onset_s]
    return min(t_s for t_s in onsets_s if t_s > onsets_s[-1] - signals.cycle_s)
