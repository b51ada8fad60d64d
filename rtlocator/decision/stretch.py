"""Choosing the window: after the first transient, before any pole opens, and clear of a second inception."""

import math
from typing import NamedTuple

import numpy as np

from rtlocator.decision.scene import Scene, Window
from rtlocator.decision.signals import PARALLEL, I
from rtlocator.dsp.steadiness import BINS, WINDOW_BINS, bin_means, first_stillness, unsteadiness
from rtlocator.model.arrays import Floats
from rtlocator.model.report import Finding

SHORTEST_CYCLES = 0.45
LONGEST_SEARCH_CYCLES = 36
FIRST_OPENING_CYCLES = 0.7  # a current that stops sooner was stopped by the event itself
SATURATION_CYCLES = 12
UNSTEADINESS_FLOOR = 1e-4  # below this share of the signal, a longer window is simply better
# One end alone must not use the time after the far breaker opened, which it cannot see.
ONE_END_PATIENCE_CYCLES = 1.5
PLATEAU_SHARE = 0.02
SLOW_RISE_CYCLES = 2.3
LONE_REPORT_DOUBT = 0.001
BLURRED_DOUBT = 0.03


class Stretch(NamedTuple):
    inception_s: float
    end_s: float  # when the first current stops, or the samples do
    windows: tuple[Window, ...]  # more than one only for a PMU whose reports leave the best in doubt
    blurred: bool = False  # a PMU's filter is longer than the fault

    @property
    def findings(self) -> tuple[Finding, ...]:
        message = "No PMU report lies wholly inside the fault. P-class reports, one a cycle or more, would."
        return (Finding("pmu_window_too_long", None, message),) if self.blurred else ()


def find_stretch(scene: Scene, onset_s: float) -> Stretch | None:
    """None if the samples end too soon after the onset."""
    if scene.has_reports:
        return _stretch_of_reports(scene, onset_s)
    stretch = _stretch_of_samples(scene, onset_s)
    if stretch is None or not _desaturate(scene, stretch):
        return stretch
    return _stretch_of_samples(scene, onset_s)


def _desaturate(scene: Scene, stretch: Stretch) -> bool:
    end_s = min(stretch.end_s, stretch.inception_s + SATURATION_CYCLES * scene.cycle_s)
    changed = [
        signal.desaturate(stretch.inception_s + delay_s, end_s + delay_s, scene.frequency_hz)
        for signal, delay_s in zip(scene.signals.values(), scene.delays_s.values(), strict=True)
    ]
    return any(changed)


def opening_window(scene: Scene, onset_s: float, end_s: float) -> Window | None:
    """For a fault too short for a steady window. The line's equation holds through the inception, so it may too."""
    if end_s - onset_s < SHORTEST_CYCLES * scene.cycle_s:
        return None
    return Window(max(onset_s - 0.05 * scene.cycle_s, end_s - 1.1 * scene.cycle_s), end_s)


def _stretch_of_samples(scene: Scene, onset_s: float) -> Stretch | None:
    bin_s = scene.cycle_s / BINS
    count = min(int((scene.end_s - onset_s) / bin_s), LONGEST_SEARCH_CYCLES * BINS)
    end_s = scene.end_s
    if count >= WINDOW_BINS[0]:
        means, changes = _binned(scene, onset_s, count)
        floor_a = 4 * min(signal.floors[I.start] for signal in scene.signals.values())
        currents = np.ascontiguousarray(means[:, :, I].reshape(count, -1))
        still = first_stillness(currents, round(FIRST_OPENING_CYCLES * BINS), floor_a)
        end_s = onset_s + still * bin_s
        if best := _steadiest(scene, changes[:still]):
            start_s, stop_s = (onset_s + index * bin_s for index in best)
            return Stretch(_inception_s(scene, onset_s, changes, best), end_s, (Window(start_s, stop_s),))
        if still >= WINDOW_BINS[0]:  # gaps everywhere: fit across them
            return Stretch(
                onset_s, end_s, (Window(onset_s + 2 * bin_s, min(end_s, onset_s + 4 * scene.cycle_s), 0.005),)
            )
    window = opening_window(scene, onset_s, end_s)
    return window and Stretch(onset_s, end_s, (window,))


def _binned(scene: Scene, onset_s: float, count: int) -> tuple[Floats, Floats]:
    """[bin, terminal, column] means; and [bin, channel] changes from before, in volts."""
    bin_s = scene.cycle_s / BINS
    turns = (
        math.sqrt(2)
        * np.sinc(1 / BINS)
        * np.exp(2j * np.pi * (onset_s / scene.cycle_s + (np.arange(count) + 0.5) / BINS))
    )
    line_ohm = abs(scene.line.series_ohm)
    means, changes = [], []
    for name, signal in scene.signals.items():
        first_edge = (onset_s + scene.delays_s[name] - signal.first_s) * signal.rate_hz
        means.append(bin_means(signal.values, first_edge, bin_s * signal.rate_hz, count)[:, :PARALLEL])
        steady = np.outer(turns, np.nan_to_num(scene.before(name)[:PARALLEL])).real
        changes.append((means[-1] - steady) * np.repeat([1, line_ohm / 2], 3))
    joined = np.hstack(changes)
    return np.stack(means, axis=1), joined[:, np.isfinite(joined).any(axis=0)]


def _steadiest(scene: Scene, changes: Floats) -> tuple[int, int] | None:
    """The window whose phasors should err least, as a share of the change that the fault made."""
    best, least = None, np.inf
    if len(changes) < WINDOW_BINS[0] or not changes.shape[1]:
        return None
    strength = np.nan_to_num(unsteadiness(changes, WINDOW_BINS[0])[1])
    began = int(np.argmax(strength > 0.3 * strength.max()))
    for bins in WINDOW_BINS:
        if bins > len(changes):
            break
        rest, steady = unsteadiness(changes, bins)
        # Strength counts twice, so that a quiet spell after the fault never wins by being smooth.
        weakness = strength.max() / np.maximum(steady, 1e-9)
        scores = (rest / np.maximum(steady, 1e-9) + UNSTEADINESS_FLOOR**2) * weakness / (bins / BINS - 1) ** 2
        scores[weakness > 25] = np.inf
        if len(scene.terminals) == 1:
            scores *= 30 ** np.clip((np.arange(len(scores)) - began) / BINS - ONE_END_PATIENCE_CYCLES, 0, 20)
        start = int(np.argmin(np.nan_to_num(scores, nan=np.inf, posinf=np.inf)))
        if scores[start] < least:
            best, least = (start, start + bins), scores[start]
    return best


def _inception_s(scene: Scene, onset_s: float, changes: Floats, window: tuple[int, int]) -> float:
    """The last onset before the change grew to a fair share of what it is in the window."""
    size = np.sqrt(np.nansum(changes**2, axis=1))
    grown_s = onset_s + (np.argmax(size > 0.15 * size[slice(*window)].max()) + 1) * scene.cycle_s / BINS
    onsets_s = [t_s for t_s in scene.onsets_s if onset_s <= t_s <= grown_s] or [onset_s]
    return min(t_s for t_s in onsets_s if t_s > onsets_s[-1] - scene.cycle_s)


def _stretch_of_reports(scene: Scene, onset_s: float) -> Stretch | None:
    """A report describes the fault only if its whole filter lies inside it: on the plateau of the currents' rise."""
    name, slowest = min(((n, s) for n, s in scene.signals.items() if s.holds_phasors), key=lambda pair: pair[1].rate_hz)
    step_s, reach_s = 1 / slowest.rate_hz, slowest.window_s / 2
    times_s = slowest.times_s - scene.delays_s[name]
    times_s = times_s[(times_s > onset_s - step_s / 2) & (times_s < scene.end_s + step_s / 2)]
    if not len(times_s):
        return None
    before = np.nan_to_num([scene.before(terminal)[I] for terminal in scene.terminals])
    currents = scene.envelopes(times_s)[:, :, I]
    complete = np.all(np.isfinite(currents).any(axis=2), axis=1)
    rise = np.nan_to_num(np.abs(currents) - np.abs(before)).max(axis=2).clip(0).sum(axis=1) * complete
    if rise.max() < slowest.floors[I.start]:
        rise = np.nan_to_num(np.abs(currents - before)).max(axis=2).sum(axis=1) * complete
    if not rise.any():
        return None
    high = np.flatnonzero(rise >= (1 - 3 * PLATEAU_SHARE) * rise.max())[:8]
    half = np.flatnonzero(rise >= rise.max() / 2)
    climb = np.concatenate([[0], rise[: half[0] + 1]])[-2:]
    inception_s = float(times_s[half[0]] - step_s * (climb[1] - rise.max() / 2) / (climb[1] - climb[0]))
    end_s = float(times_s[half[-1]] + step_s / 2)
    level = np.abs(np.diff(rise[high])) < PLATEAU_SHARE * rise.max()
    climbing_s = (high[0] - np.argmax(rise > 0.02 * rise.max())) * step_s
    slow = climbing_s > SLOW_RISE_CYCLES * scene.cycle_s or step_s > 2.5 * scene.cycle_s
    blurred = slowest.window_s > end_s - inception_s + step_s or (slow and level.sum() < 2)
    doubt = BLURRED_DOUBT if blurred else 0.0 if level.any() else LONE_REPORT_DOUBT
    order = sorted(high, key=lambda row: abs(row - high.mean() - 0.1))
    windows = tuple(Window(times_s[row] - reach_s, times_s[row] + reach_s, doubt) for row in order)
    return Stretch(inception_s, end_s, windows, bool(blurred))
