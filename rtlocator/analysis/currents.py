"""A terminal's currents through an event: their size cycle by cycle, and when each stopped and started."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from rtlocator.model.arrays import Array, Complexes, Floats
from rtlocator.model.block import NS_PER_S, Block
from rtlocator.model.roles import CURRENTS, role_of

SAMPLES_PER_CYCLE = 24  # faster records are thinned towards this
PMU_WINDOW_CYCLES = 2.0  # where the PMU does not say
# A current counts as interrupted under the largest of these shares of the load, its own peak and any phase's peak.
DEAD_OF_LOAD, DEAD_OF_PEAK, DEAD_OF_ANY_PEAK = 0.05, 0.01, 0.003
LIVE_OF_LOAD = 0.25  # noise, and reactors ringing with the line, stay under this once a pole is open
CLEAR_LOAD, CLEAR_PEAK = 2.0, 3.0  # times the level of an interrupted current: a fall from less may be noise
BACK_OF_LOAD, BACK_OF_RISE = 1.1, 0.05  # the load returns a little changed, and with a tail of the fault's offset
STEADY_SHARE = 0.2  # ringing swings a current's size by more
RESTART = 1.5  # times the live level, so that a current which hovers there is no reclosing


class Pause(NamedTuple):
    """Seconds after inception."""

    start_s: float
    end_s: float | None  # None: it outlasts the record


class Currents:
    """Phasors of phases A, B and C in sliding one-cycle windows. Times are seconds after inception."""

    def __init__(self, block: Block, frequency_hz: float, inception_ns: int) -> None:
        self.cycle_s = 1 / frequency_hz
        stride = 1 if block.holds_phasors else max(1, int(block.rate_hz * self.cycle_s / SAMPLES_PER_CYCLE))
        self._step_s = stride / block.rate_hz
        self._start_s = (block.t_ns - inception_ns) / NS_PER_S
        self._cycle = max(1, round(self.cycle_s / self._step_s))
        values = _phase_currents(block, stride)
        if block.holds_phasors:
            self.phasors: Complexes = values
            self._activity = np.abs(values)
            self.window_s = block.window_s or PMU_WINDOW_CYCLES * self.cycle_s
            self.uncertainty_s = max(self.window_s / 2, self._step_s)
            self._width, centre_s = 1, self._start_s
        else:
            # Differences over an eighth of a cycle drop the decaying offset, and a CT's tail after the pole opens.
            lag = max(1, round(self._cycle / 8))
            slope = (values[:, lag:] - values[:, :-lag]) / (2 * math.sin(math.pi * lag * self._step_s / self.cycle_s))
            self._start_s += lag * self._step_s / 2
            self._activity = np.abs(slope) / math.sqrt(2)
            self.phasors = _sliding_phasors(slope, self._cycle, self._step_s / self.cycle_s)
            self.window_s = (self._cycle + lag) * self._step_s
            self.uncertainty_s = self.cycle_s / 16 + self._step_s
            self._width, centre_s = self._cycle, self._start_s + (self._cycle - 1) * self._step_s / 2
        self._reach = round(1.5 * self.window_s / self._step_s) + 1  # windows, to get clear of a change
        self.sizes_a: Floats = np.abs(self.phasors)
        self.times_s: Array = centre_s + self._step_s * np.arange(self.phasors.shape[1])  # of the windows' centres
        self._first = int(np.searchsorted(self.times_s, 0))
        before = self.between(-math.inf, -self.cycle_s / 4)
        known = np.flatnonzero(np.isfinite(self.sizes_a[:, before]).all(axis=0))
        self.load: Complexes | None = self.phasors[:, known[-1]] if len(known) else None
        self.load_a: Floats = np.zeros(3) if self.load is None else np.abs(self.load)
        self.peak_a: Floats = np.fmax.reduce(self.sizes_a[:, self._first :], axis=1, initial=0.0)
        shares = [DEAD_OF_LOAD * self.load_a, DEAD_OF_PEAK * self.peak_a, [DEAD_OF_ANY_PEAK * self.peak_a.max()] * 3]
        self._dead_a: Floats = np.max(shares, axis=0)
        self._pauses: dict[int, list[Pause]] = {}

    @property
    def end_s(self) -> float:
        return float(self.times_s[-1]) if len(self.times_s) else -math.inf

    def between(self, start_s: float, end_s: float) -> slice:
        """The windows that lie wholly between two times."""
        start, stop = np.searchsorted(self.times_s, [start_s + self.window_s / 2, end_s - self.window_s / 2])
        return slice(int(start), int(max(start, stop)))

    def carried_load(self, phase: int) -> bool:
        """Whether enough flowed before the fault for the pole's opening to show even without fault current."""
        return bool(self.load_a[phase] > CLEAR_LOAD * self._dead_a[phase])

    def carried_current(self, phase: int) -> bool:
        """False for a channel that is missing or dead."""
        return bool(self.peak_a[phase] > CLEAR_PEAK * self._dead_a[phase])

    def pauses(self, phase: int) -> list[Pause]:
        """When the phase carried nothing."""
        if phase not in self._pauses:
            release_a = max(self._dead_a[phase], LIVE_OF_LOAD * self.load_a[phase])
            stretches = self._stretches_under(phase, self._dead_a[phase], release_a, 0.0)
            self._pauses[phase] = list(stretches) if self.carried_current(phase) else []
        return self._pauses[phase]

    def fault_end_s(self, phase: int) -> float | None:
        """When the phase's current stopped, or fell back to about the load."""
        ends_s = [pause.start_s for pause in self.pauses(phase)[:1]]
        load_a, rise_a = self.load_a[phase], self.peak_a[phase] - self.load_a[phase]
        if rise_a > load_a:
            limit_a = BACK_OF_LOAD * load_a + BACK_OF_RISE * rise_a
            back = next(self._stretches_under(phase, limit_a, limit_a, load_a), None)
            # An opening passes through the load's level on its way to nothing, and is timed better.
            if back is not None and not (ends_s and ends_s[0] < back.start_s + self.window_s):
                return back.start_s
        return ends_s[0] if ends_s else None

    def _stretches_under(self, phase: int, limit_a: float, release_a: float, rest_a: float) -> Iterator[Pause]:
        """From when the current falls under `limit_a`, towards `rest_a`, until it rises well over `release_a`."""
        sizes_a = self.sizes_a[phase]
        known = self._first + np.flatnonzero(np.isfinite(sizes_a[self._first :]))  # a gap changes nothing
        stopped_s = None
        for start, stop in _runs(sizes_a[known] < release_a):
            lasts = stop == len(known)
            if stopped_s is None:
                under = np.flatnonzero(sizes_a[known[start:stop]] < limit_a)
                if start == 0 or not len(under) or stop - start < (self._cycle / 4 if lasts else self._cycle):
                    continue
                # What flows between the two limits is charging current if it is steady, and ringing if not.
                crossing = start + under[0]
                lingering_a = sizes_a[known[start:crossing]][-self._reach : -self._reach // 2]
                is_steady = crossing - start > self._reach and np.ptp(lingering_a) < STEADY_SHARE * lingering_a.max()
                live, dead = known[(crossing if is_steady else start) - 1 :][:2]
                if dead - live > 2 * self._width + 1:
                    return  # it happened somewhere in a long gap, so no time can be given
                earlier = max(0, live - self._reach)
                level_a = (np.nanmax(sizes_a[earlier:dead]) + rest_a) / 2
                stopped_s = self._flowing(phase, earlier, dead + self._width, level_a)[1] + self._step_s / 2
            again = len(sizes_a) if lasts else known[stop]
            level_a = np.fmax.reduce(sizes_a[again : again + self._reach], initial=0.0)
            if level_a > RESTART * release_a:
                started_s, _ = self._flowing(phase, again, again + self._reach + self._width, level_a / 4)
                yield Pause(stopped_s, started_s - self._step_s / 2)
                stopped_s = None
        if stopped_s is not None:
            yield Pause(stopped_s, None)

    def _flowing(self, phase: int, start: int, stop: int, level_a: float) -> tuple[float, float]:
        """The first and the last time within a stretch that the current passed a level."""
        above = np.flatnonzero(self._activity[phase, start:stop] > level_a)
        first, last = (start + above[0], start + above[-1]) if len(above) else (start, stop)
        return float(self._start_s + first * self._step_s), float(self._start_s + last * self._step_s)


def _runs(flags: Array) -> list[list[int]]:
    """The start and stop of every stretch of true values."""
    return np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2).tolist()


def _phase_currents(block: Block, stride: int) -> Array:
    """[phase, instant]. A phase with no channel carries nothing."""
    roles = [role_of(channel) for channel in block.channels]
    rows = block.data[::stride]
    values = np.zeros((3, len(rows)), complex if block.holds_phasors else float)
    for phase, role in enumerate(CURRENTS):
        if role in roles:
            column = roles.index(role)
            values[phase] = rows[:, column] * (1.0 if block.scale is None else block.scale[column])
    return values


def _sliding_phasors(values: Floats, width: int, cycles_per_sample: float) -> Complexes:
    """NaN where over a tenth of the window is missing."""
    missing = ~np.isfinite(values)
    turning = math.sqrt(2) / width * np.exp(-2j * math.pi * cycles_per_sample * np.arange(values.shape[1]))
    phasors = _window_sums(np.where(missing, 0, values) * turning, width)
    if missing.any():
        phasors[_window_sums(missing.astype(float), width) > width / 10] = np.nan
    return phasors


def _window_sums(values: Array, width: int) -> Array:
    totals = np.zeros((len(values), values.shape[1] + 1), values.dtype)
    np.cumsum(values, axis=1, out=totals[:, 1:])
    return totals[:, width:] - totals[:, :-width]
