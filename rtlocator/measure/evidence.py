"""All that is known of an event before anything is made of it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rtlocator.measure.signals import EventSignals, Window
from rtlocator.measure.terminal_signals import I
from rtlocator.model.arrays import or_zero
from rtlocator.model.line import Line
from rtlocator.model.measurements import CURRENT, DURING, Measurements
from rtlocator.model.report import Finding
from rtlocator.watch.event_record import EventRecord

SATURATED_SECOND_HARMONIC = 0.03  # of the current: a fault's own offset leaves less
LEAST_HARMONIC_CYCLES = 1.2  # a shorter window has no second harmonic


@dataclass(frozen=True)
class FaultWindow:
    """One disturbance within an event, and the phasors of the ends that saw it."""

    signals: EventSignals
    inception_s: float
    end_s: float  # when the first current stops, or the samples do
    window: Window
    measurements: Measurements
    blurred: bool = False  # a PMU's filter is longer than the disturbance
    restored: tuple[str, ...] = ()  # the terminals whose saturated currents were restored
    earlier: Measurements | None = None  # of a growing fault: its first cycles on record, in place of the load
    alternatives: tuple["FaultWindow", ...] = ()  # a PMU's other reports, where the best is in doubt

    @property
    def cycles(self) -> float:
        """For how long the disturbance is on record."""
        return (self.end_s - self.inception_s) / self.signals.cycle_s

    @property
    def change_a(self) -> float:
        """The largest in any current."""
        return float(or_zero(np.abs(self.measurements.changes[:, CURRENT])).max())

    @property
    def clarity(self) -> float:
        """How far the largest changes stand out of their errors."""
        changes, errors = or_zero(np.abs(self.measurements.changes)), or_zero(self.measurements.errors[DURING])
        return float(or_zero(changes.max(axis=2) / errors.max(axis=2)).max())

    @cached_property
    def saturated(self) -> tuple[str, ...]:
        """The terminals at which a CT's current was restored, or is still distorted."""
        signals, quarter_s = self.signals, self.signals.cycle_s / 4
        start_s = self.inception_s + quarter_s
        window = Window(start_s, min(start_s + 2 * signals.cycle_s, self.end_s))
        if window.end_s - start_s < LEAST_HARMONIC_CYCLES * signals.cycle_s or signals.line.has_series_capacitors:
            return ()
        is_steady = not any(start_s + quarter_s < t_s < window.end_s for t_s in signals.onsets_s)

        def is_distorted(name: str) -> bool:
            reading = signals.read(name, window)
            sizes_a = or_zero(np.abs(reading.phasors[I]))
            second_a = or_zero(reading.second_harmonic[I] - 2 * reading.errors[I])
            return bool(((second_a > SATURATED_SECOND_HARMONIC * sizes_a) & (sizes_a > sizes_a.max() / 2)).any())

        return tuple(name for name in signals.ends if name in self.restored or (is_steady and is_distorted(name)))


@dataclass(frozen=True)
class Evidence:
    line: Line  # at the voltage that the ends agree on
    record: EventRecord
    signals: EventSignals | None  # None: there are only wave records
    windows: tuple[FaultWindow, ...] = ()  # one for each disturbance, in the order of their weight as evidence
    is_whole: bool = False  # no part of the event escaped the windows
    findings: tuple[Finding, ...] = ()  # on the samples themselves
