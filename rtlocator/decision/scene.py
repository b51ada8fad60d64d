"""An event's signals from every end on one time axis, with the steady state that came before."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from rtlocator.decision.signals import COLUMNS, PARALLEL, I, Reading, Signal, V
from rtlocator.location.multi_end.error_model import RINGING_ERROR, SHORT_WINDOW_ERRORS
from rtlocator.location.multi_end.measurements import SHORT_CYCLES, Measurements
from rtlocator.model.arrays import Complexes, Floats
from rtlocator.model.block import NS_PER_S
from rtlocator.model.line import Line
from rtlocator.watch.event_record import EventRecord

GUARD_CYCLES = 0.25  # a trigger may fire this late
PAIRING_CYCLES = 0.75
LOOK_BACK_CYCLES = 8.5
LEAST_ERROR = 1e-3  # of the trigger's floors
SATURATION_ERROR = 1.5  # a saturating CT's fundamental is off by about this much of its second harmonic


class Window(NamedTuple):
    start_s: float
    end_s: float
    doubt: float = 0.0  # further error of its phasors, as a share of the change that the fault made


class Scene:
    """Time zero is the event's start. A terminal's own times are later than the scene's by its `delays_s`."""

    def __init__(self, line: Line, snapshot: EventRecord) -> None:
        self.line = line
        self.signals = {
            name: Signal(line, blocks, snapshot.start_ns + snapshot.offsets_ns[name])
            for name, blocks in snapshot.blocks.items()
        }
        self.terminals = tuple(self.signals)
        self._own_onsets_s = {
            name: [(t_ns - snapshot.start_ns) / NS_PER_S for t_ns in snapshot.onsets_ns.get(name, ())]
            for name in self.signals
        }
        self.frequency_hz = line.frequency_hz
        self.delays_s = self._delays_by_onsets()
        quiet_until_s = min(self.onsets_s, default=0.0)
        spans = {name: self._steady_span(name, quiet_until_s) for name in self.signals}
        self.frequency_hz += _weighted_mean([span[2:] for span in spans.values() if span])
        unknown = Reading(np.full(COLUMNS, np.nan + 0j), *np.zeros((3, COLUMNS)))
        self._before = {
            name: self.signals[name].read(span[0], span[1], self.frequency_hz) if span else unknown
            for name, span in spans.items()
        }
        self._before_cycles = {
            name: (span[1] - span[0]) / self.cycle_s if span else 0.0 for name, span in spans.items()
        }

    @property
    def cycle_s(self) -> float:
        return 1 / self.frequency_hz

    @property
    def onsets_s(self) -> list[float]:
        return sorted(t_s - self.delays_s[name] for name, times in self._own_onsets_s.items() for t_s in times)

    @property
    def end_s(self) -> float:
        """Until when every end has samples."""
        return min(signal.last_s - self.delays_s[name] for name, signal in self.signals.items())

    @property
    def has_reports(self) -> bool:
        return any(signal.holds_phasors for signal in self.signals.values())

    def align(self, angles_rad: Floats) -> None:
        """Move each end by the time that turns its phasors through its angle."""
        for name, angle in zip(self.terminals, np.angle(np.exp(1j * angles_rad)), strict=True):
            self.delays_s[name] += float(angle) / (2 * np.pi) * self.cycle_s

    def before(self, terminal: str) -> Complexes:
        return self._before[terminal].phasors * self._turn(terminal)

    def read(self, terminal: str, window: Window) -> Reading:
        delay_s = self.delays_s[terminal]
        reading = self.signals[terminal].read(window.start_s + delay_s, window.end_s + delay_s, self.frequency_hz)
        return reading._replace(phasors=reading.phasors * self._turn(terminal))

    def envelopes(self, centres_s: Floats) -> Complexes:
        """[time, terminal, column]"""
        return np.stack(
            [
                signal.envelope(centres_s + self.delays_s[name], self.frequency_hz) * self._turn(name)
                for name, signal in self.signals.items()
            ],
            axis=1,
        )

    def measure(self, window: Window | None) -> Measurements:
        """The phasors before the event and, if a window is given, in it."""
        values = np.full((2, len(self.terminals), COLUMNS), np.nan + 0j)
        errors = np.zeros(values.shape)
        for index, (name, signal) in enumerate(self.signals.items()):
            values[0, index], errors[0, index] = self.before(name), self._before[name].errors
            if window:
                reading = self.read(name, window)
                values[1, index], errors[1, index] = reading.phasors, self._errors(name, window, reading)
            errors[:, index] = np.fmax(errors[:, index], LEAST_ERROR * signal.floors)
        parallel = dict(zip(self.terminals, values[1, :, PARALLEL], strict=True))
        return Measurements(
            terminals=self.terminals,
            values=values[..., :PARALLEL].reshape(2, -1, 2, 3),
            errors=errors[..., :PARALLEL].reshape(2, -1, 2, 3),
            delta_connected=tuple(signal.delta_connected for signal in self.signals.values()),
            parallel_in={name: complex(value) for name, value in parallel.items() if np.isfinite(value)},
            window_cycles=np.inf
            if window is None or self.has_reports
            else (window.end_s - window.start_s) / self.cycle_s,
        )

    def is_short(self, window: Window) -> bool:
        return window.end_s - window.start_s < SHORT_CYCLES * self.cycle_s and not self.has_reports

    def _turn(self, terminal: str) -> complex:
        return complex(np.exp(2j * np.pi * self.frequency_hz * self.delays_s[terminal]))

    def _errors(self, terminal: str, window: Window, reading: Reading) -> Floats:
        before, signal = self._before[terminal], self.signals[terminal]
        cycles = (window.end_s - window.start_s) / self.cycle_s
        change = np.abs(reading.phasors - np.nan_to_num(self.before(terminal)))
        noise = np.nan_to_num(before.errors) * np.sqrt(self._before_cycles[terminal] / cycles)
        if cycles < SHORT_CYCLES and not signal.holds_phasors:
            largest = SHORT_WINDOW_ERRORS[:, 0] * [change[V].max(), change[I].max()]
            errors = np.hypot(3 * noise, np.repeat([*largest, 0], [3, 3, 1]))
            errors[I] += RINGING_ERROR * self.line.charging_s * np.nan_to_num(change[V]).max()
            return errors
        distortion = np.fmax(reading.second_harmonic - before.second_harmonic - 2 * reading.errors, 0)
        distortion[V] = 0
        return np.sqrt(
            np.fmax(reading.errors, noise) ** 2 + (SATURATION_ERROR * distortion) ** 2 + (window.doubt * change) ** 2
        )

    def _delays_by_onsets(self) -> dict[str, float]:
        """The ends saw the first onset at one moment, give or take the line's travel time."""
        delays_s = dict.fromkeys(self.signals, 0.0)
        firsts_s = {name: times[0] for name, times in self._own_onsets_s.items() if times}
        if self.has_reports or not firsts_s:
            return delays_s
        earliest_s = min(firsts_s.values())
        paired_s = {name: t_s for name, t_s in firsts_s.items() if t_s - earliest_s < PAIRING_CYCLES * self.cycle_s}
        reference_s = next(iter(paired_s.values()))
        return delays_s | {name: t_s - reference_s for name, t_s in paired_s.items()}

    def _steady_span(self, terminal: str, until_s: float) -> tuple[float, float, float, float] | None:
        """In the terminal's own time, the steady stretch before `until_s`; then the slip in hertz and its weight."""
        signal, cycle_s = self.signals[terminal], self.cycle_s
        step_s, reach_s = (
            (1 / signal.rate_hz, signal.window_s / 2) if signal.holds_phasors else (cycle_s / 2, 0.75 * cycle_s)
        )
        # A PMU's first changed report already lies ahead of the fault, but the one before it may be touched too.
        guard_s = (
            (step_s if step_s > cycle_s else 2 * step_s) - reach_s if signal.holds_phasors else GUARD_CYCLES * cycle_s
        )
        end_s = until_s + self.delays_s[terminal] - guard_s
        centres_s = (
            end_s - reach_s - step_s * np.arange(max(2, int((LOOK_BACK_CYCLES * cycle_s - 2 * reach_s) / step_s)))
        )
        phasors = signal.envelope(centres_s, self.frequency_hz, smoothed=True)[:, :PARALLEL] / signal.floors[:PARALLEL]
        valid = np.isfinite(phasors).any(axis=1)
        if not valid.any():
            start_s = max(signal.first_s, end_s - 1.5 * cycle_s)
            return (start_s, end_s, 0.0, 0.0) if end_s - start_s > 0.7 * cycle_s and not signal.holds_phasors else None
        newest = int(np.argmax(valid))
        phasors = np.nan_to_num(phasors[newest:])
        sizes = np.abs(phasors)
        changed = (np.abs(sizes - sizes[0]) > 0.5 + 0.03 * sizes[0]).any(axis=1)
        count = (
            max(1, int(np.argmax(changed)) - 1)
            if changed.any() and valid[newest + np.argmax(changed)]
            else int(np.argmin(np.append(valid[newest:], False)))
        )
        weights = np.repeat([1.0, 1e-4], 3) * (sizes[0] > 3)
        turned = (phasors[: count - 1] * phasors[1:count].conj()) @ weights
        slip_hz, weight = 0.0, 0.0
        if count > 2 and abs(turned).min() > 0:
            angles = np.concatenate([[0], np.cumsum(np.angle(turned))])
            lags = np.arange(count) - (count - 1) / 2
            slip_hz = float(lags @ angles / (lags @ lags) / (2 * np.pi * step_s))
            weight = float(abs(turned[0]) * (lags @ lags) * step_s**2)
        return centres_s[newest + count - 1] - reach_s, centres_s[newest] + reach_s, slip_hz, weight


def _weighted_mean(pairs: list[tuple[float, float]]) -> float:
    total = sum(weight for _, weight in pairs)
    return sum(value * weight for value, weight in pairs) / total if total else 0.0


def offsets_ns(scene: Scene, snapshot: EventRecord) -> Mapping[str, int]:
    """Each terminal's clock minus the scene's time axis."""
    return {
        name: offset_ns + round(scene.delays_s.get(name, 0.0) * NS_PER_S)
        for name, offset_ns in snapshot.offsets_ns.items()
    }
