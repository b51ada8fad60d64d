"""An event's signals from every end on one time axis, with the steady state that came before."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rtlocator.location.line_fit.short_window import RINGING_ERROR, SHORT_WINDOW_ERRORS
from rtlocator.measure.load import steady_span
from rtlocator.measure.pulse import Changes, changes_of
from rtlocator.measure.terminal_signals import COLUMNS, PARALLEL, I, Reading, TerminalSignals, V
from rtlocator.model.arrays import Complexes, Floats, or_zero
from rtlocator.model.block import NS_PER_S
from rtlocator.model.line import Line
from rtlocator.model.measurements import BEFORE, DURING, SHORT_CYCLES, Measurements
from rtlocator.watch.event_record import EventRecord

STEPS_A_CYCLE = 4
PAIRING_CYCLES = 0.75  # first onsets nearer than this are one moment by two clocks
DRIFT_CYCLES = (2.5, 0.5)  # before the onset, and clear of it
INCEPTION_CYCLES = 0.3  # a PMU's reports tell the inception to within this
LEAST_ERROR = 1e-3  # of the trigger's floors: even a record without noise was rounded
SATURATION_ERROR = 1.5  # a saturating CT's fundamental is off by about this much of its second harmonic
NOISE_ERRORS = 2.0  # a harmonic within this many standard errors may be noise
SHORT_WINDOW_NOISE = 3.0  # harmonics count as noise in a window too short to reject them


class Filtered(NamedTuple):
    """Every end's phasors through one filter that is longer than the fault."""

    readings: Mapping[str, Reading]  # by each end's own clock
    change_doubt: float  # by this share, all their changes may be off alike


class Window(NamedTuple):
    start_s: float
    end_s: float
    doubt: float = 0.0  # further error of its phasors, as a share of the change that the fault made
    filtered: Filtered | None = None


class _Load(NamedTuple):
    reading: Reading
    cycles: float


_NO_LOAD = _Load(Reading(np.full(COLUMNS, np.nan + 0j), *np.zeros((3, COLUMNS))), 0.0)


@dataclass(frozen=True)
class EventSignals:
    """Time zero is the event's start. A terminal's own times are later than these by its `delays_s`."""

    line: Line
    ends: Mapping[str, TerminalSignals]
    frequency_hz: float
    delays_s: Mapping[str, float]
    own_onsets_s: Mapping[str, list[float]]
    loads: Mapping[str, _Load]

    @property
    def terminals(self) -> tuple[str, ...]:
        return tuple(self.ends)

    @property
    def cycle_s(self) -> float:
        return 1 / self.frequency_hz

    @cached_property
    def onsets_s(self) -> list[float]:
        return sorted(t_s - self.delays_s[name] for name, times in self.own_onsets_s.items() for t_s in times)

    @property
    def first_s(self) -> float:
        """From when every end has samples."""
        return max(end.first_s - self.delays_s[name] for name, end in self.ends.items())

    @property
    def end_s(self) -> float:
        """Until when every end has samples."""
        return min(end.last_s - self.delays_s[name] for name, end in self.ends.items())

    @property
    def has_reports(self) -> bool:
        return any(end.holds_phasors for end in self.ends.values())

    @property
    def reach_s(self) -> float:
        """How far from its centre one of the `envelopes` looks."""
        return self.ends[self.slowest].window_s / 2 if self.has_reports else self.cycle_s / 2

    @property
    def slowest(self) -> str:
        """The terminal with the longest filter."""
        return max(self.ends, key=lambda name: (self.ends[name].has_long_filter, self.ends[name].window_s))

    @property
    def has_long_filter(self) -> bool:
        return self.ends[self.slowest].has_long_filter

    def aligned(self, angles_rad: Floats) -> "EventSignals":
        """With each end moved by the time that turns its phasors through its angle, the first staying put."""
        delays_s = np.angle(np.exp(1j * (angles_rad - angles_rad[0]))) / (2 * np.pi) * self.cycle_s
        moved = {
            name: self.delays_s[name] + delay_s for name, delay_s in zip(self.ends, delays_s.tolist(), strict=True)
        }
        return replace(self, delays_s={**self.delays_s, **moved})

    def only(self, terminals: Collection[str]) -> "EventSignals":
        return replace(self, ends={name: end for name, end in self.ends.items() if name in terminals})

    def coverage(self, terminal: str, start_s: float, end_s: float) -> float:
        return self.ends[terminal].coverage(start_s + self.delays_s[terminal], end_s + self.delays_s[terminal])

    def before(self, terminal: str) -> Complexes:
        return self.loads[terminal].reading.phasors * self._turn(terminal)

    def changes(self, terminal: str) -> Changes | None:
        end, load, onset_s = self.ends[terminal], self.loads[terminal].reading, min(self.onsets_s, default=0.0)
        return changes_of(end, load, self.frequency_hz, self.delays_s[terminal], onset_s, self.reach_s)

    def read(self, terminal: str, window: Window) -> Reading:
        delay_s = self.delays_s[terminal]
        if window.filtered:
            reading = window.filtered.readings[terminal]
        else:
            reading = self.ends[terminal].read(window.start_s + delay_s, window.end_s + delay_s, self.frequency_hz)
        return reading._replace(phasors=reading.phasors * self._turn(terminal))

    @cached_property
    def centres_s(self) -> Floats:
        """Of the `cycles`, a quarter of a cycle apart."""
        return np.arange(max(self.first_s, -self.cycle_s), self.end_s, self.cycle_s / STEPS_A_CYCLE)

    @cached_property
    def cycles(self) -> Complexes:
        """[time, terminal, column]: the one table of the event's phasors. Read it once the CTs have been restored."""
        return self.envelopes(self.centres_s)

    def cycles_between(self, start_s: float, end_s: float) -> Complexes:
        return self.cycles[slice(*np.searchsorted(self.centres_s, [start_s, end_s]))]

    def envelopes(self, centres_s: Floats) -> Complexes:
        """[time, terminal, column]. Beside an M-class PMU, the other ends are smoothed to about its filter."""
        return np.stack([self._envelope(name, centres_s) * self._turn(name) for name in self.ends], axis=1)

    def _envelope(self, terminal: str, centres_s: Floats) -> Complexes:
        end, slowest, delay_s = self.ends[terminal], self.ends[self.slowest], self.delays_s[terminal]
        own = end.envelope(centres_s + delay_s, self.frequency_hz)
        if not (slowest.filter and slowest.has_long_filter) or end.filter == slowest.filter or not len(centres_s):
            return own
        its_delay_s = self.delays_s[self.slowest]
        rows = slowest.nearest_rows(centres_s + its_delay_s)
        centres_s = slowest.first_s + rows / slowest.rate_hz - its_delay_s + delay_s
        times_s = end.report_times_s(centres_s.min() - self.reach_s, centres_s.max() + self.reach_s, self.frequency_hz)
        reports, weights = (
            end.envelope(times_s, self.frequency_hz),
            slowest.filter.weights(centres_s[:, None] - times_s),
        )
        own[centres_s + self.reach_s / 2 > end.last_s] = np.nan  # the PMU has seen what this end has yet to send
        totals = weights @ np.isfinite(reports)
        return np.divide(weights @ np.nan_to_num(reports), totals, out=own, where=np.isfinite(own) & (totals > 0))

    def measure(self, window: Window | None) -> Measurements:
        """The phasors before the event and, if a window is given, in it."""
        values = np.full((2, len(self.ends), COLUMNS), np.nan + 0j)
        errors = np.zeros(values.shape)
        for index, (name, end) in enumerate(self.ends.items()):
            values[BEFORE, index], errors[BEFORE, index] = self.before(name), self.loads[name].reading.errors
            if window:
                reading = self.read(name, window)
                values[DURING, index], errors[DURING, index] = reading.phasors, self._errors(name, window, reading)
            errors[:, index] = np.fmax(errors[:, index], LEAST_ERROR * end.floors)
        parallel = dict(zip(self.ends, values[DURING, :, PARALLEL], strict=True))
        is_timed = window is not None and not self.has_reports
        return Measurements(
            terminals=self.terminals,
            values=values[..., :PARALLEL].reshape(2, -1, 2, 3),
            errors=errors[..., :PARALLEL].reshape(2, -1, 2, 3),
            delta_connected=tuple(end.delta_connected for end in self.ends.values()),
            parallel_in={name: complex(value) for name, value in parallel.items() if np.isfinite(value)},
            window_cycles=(window.end_s - window.start_s) / self.cycle_s if window and is_timed else np.inf,
            positive_only=tuple(name for name, end in self.ends.items() if end.positive_only),
            load_drift_a=self._load_drift_a(window) if window and len(self.ends) == 1 else 0.0,
            derived={name: end.derived_phase for name, end in self.ends.items() if end.derived_phase is not None},
            change_doubt=window.filtered.change_doubt if window and window.filtered else 0.0,
        )

    def _load_drift_a(self, window: Window) -> float:
        """At the rate of the last cycles before the event. Several ends see the whole load in both states."""
        onset_s = min(self.onsets_s, default=0.0)
        times_s = onset_s - self.reach_s - self.cycle_s * np.array(DRIFT_CYCLES)
        earlier, later = self.envelopes(times_s)[:, 0, I]
        ahead = ((window.start_s + window.end_s) / 2 - times_s.mean()) / (times_s[1] - times_s[0])
        return float(or_zero(np.abs(later - earlier)).min() * ahead)

    def _turn(self, terminal: str) -> complex:
        return complex(np.exp(2j * np.pi * self.frequency_hz * self.delays_s[terminal]))

    def _errors(self, terminal: str, window: Window, reading: Reading) -> Floats:
        if window.filtered:
            return reading.errors
        before, before_cycles = self.loads[terminal]
        cycles = (window.end_s - window.start_s) / self.cycle_s
        change = np.abs(reading.phasors - np.nan_to_num(self.before(terminal)))
        noise = np.nan_to_num(before.errors) * np.sqrt(before_cycles / cycles)
        if cycles < SHORT_CYCLES and not self.ends[terminal].holds_phasors:
            largest_v, largest_a = (np.nan_to_num(change[columns]).max() for columns in (V, I))
            errors = np.repeat([*SHORT_WINDOW_ERRORS[:, 0] * [largest_v, largest_a], 0], [3, 3, 1])
            errors = np.hypot(SHORT_WINDOW_NOISE * noise, errors)
            if self.ends[terminal].clipped_samples:
                errors = np.fmax(errors, reading.errors)
            errors[I] += RINGING_ERROR * self.line.charging_s * largest_v
            return errors
        distortion = np.fmax(
            reading.second_harmonic - np.nan_to_num(before.second_harmonic) - NOISE_ERRORS * reading.errors, 0
        )
        distortion[V] = 0
        return np.sqrt(
            np.fmax(reading.errors, noise) ** 2 + (SATURATION_ERROR * distortion) ** 2 + (window.doubt * change) ** 2
        )


def signals_of(line: Line, record: EventRecord) -> EventSignals:
    """Lined up by the onsets alone."""
    ends = {
        name: TerminalSignals(line, name, blocks, record.start_ns + record.offsets_ns[name])
        for name, blocks in record.blocks.items()
    }
    onsets_s = {name: [(t_ns - record.start_ns) / NS_PER_S for t_ns in record.onsets_ns.get(name, ())] for name in ends}
    signals = EventSignals(line, ends, line.frequency_hz, dict.fromkeys(ends, 0.0), onsets_s, {})
    if not signals.has_reports:
        signals = replace(signals, delays_s={**signals.delays_s, **_delays_s(onsets_s, signals.cycle_s)})
    until_s = min(signals.onsets_s, default=signals.end_s if record.grew else 0.0)
    spans = {
        name: span
        for name, end in ends.items()
        if (span := steady_span(end, until_s + signals.delays_s[name], line.frequency_hz))
    }
    weight = sum(span.slip_weight for span in spans.values())
    frequency_hz = line.frequency_hz + sum(span.slip_hz * span.slip_weight for span in spans.values()) / (weight or 1)
    loads = {
        name: _Load(ends[name].read(start_s, end_s, frequency_hz), (end_s - start_s) * frequency_hz)
        for name, (start_s, end_s, *_) in spans.items()
        if not record.grew
    }
    signals = replace(signals, frequency_hz=frequency_hz, loads=dict.fromkeys(ends, _NO_LOAD) | loads)
    return replace(signals, delays_s={**signals.delays_s, **_recorders_delays_s(signals)})


def _recorders_delays_s(signals: EventSignals) -> dict[str, float]:
    """Of ends with samples and a free clock against a PMU, whose onset is too early and too vague to pair with."""
    pmus = [name for name, end in signals.ends.items() if end.holds_phasors]
    free = [name for name, end in signals.ends.items() if not (end.holds_phasors or end.locked)]
    if not (pmus and free and (clock := signals.changes(min(pmus, key=lambda name: signals.ends[name].window_s)))):
        return {}
    start_s, delays_s = clock.pulse().start_s, {}
    for name in free:
        if own := signals.changes(name):
            cycles = (own.pulse().start_s - start_s) / signals.cycle_s
            delays_s[name] = 0.0 if abs(cycles) < INCEPTION_CYCLES else cycles * signals.cycle_s
    return delays_s


def _delays_s(onsets_s: Mapping[str, list[float]], cycle_s: float) -> dict[str, float]:
    """The ends saw the first onset at one moment, give or take the line's travel time."""
    firsts_s = {name: times[0] for name, times in onsets_s.items() if times}
    earliest_s = min(firsts_s.values(), default=0.0)
    paired_s = {name: t_s for name, t_s in firsts_s.items() if t_s - earliest_s < PAIRING_CYCLES * cycle_s}
    return {name: t_s - next(iter(paired_s.values())) for name, t_s in paired_s.items()}
