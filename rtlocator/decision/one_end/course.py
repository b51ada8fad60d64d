"""How a disturbance began and ended at a lone recorder, from the cycles outside its window."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rtlocator.measure.differential import HIGHEST_FAULT_OHM, RINGING
from rtlocator.measure.evidence import Evidence, FaultWindow
from rtlocator.measure.terminal_signals import I, V
from rtlocator.model.arrays import Floats, or_zero
from rtlocator.model.measurements import CURRENT, DURING, VOLTAGE
from rtlocator.model.phasors import is_balanced

LASTING_SHARE = 0.5  # of a change in current: with less of it left, its cause has gone
TRIPPED_LOAD, TRIPPED_FAULT = 0.3, 0.005  # of the load, and of the fault's current: what a CT shows as it relaxes
CLEARING_S = 0.1  # main protection clears a fault sooner
TRIPPING_CYCLES = 2.0  # by then the other poles have followed the first
AFTERMATH_SHARE = 0.1  # of a fault's current: what its last pole and its offset leave in the next window
SWING_SHARE = 0.5  # of the same: what machines exchange once it is cleared
OVERSHOOT = 1.5  # of the larger steady current: a switched load's offset leaves less in a one-cycle phasor
DIP_PU = 0.05  # below both steady voltages: switching makes no deeper dip in one


@dataclass(frozen=True)
class Course:
    evidence: Evidence
    window: FaultWindow

    @cached_property
    def tripped(self) -> bool:
        """Whether the breaker opened as the disturbance ended."""
        return self._is_open_by(self.window.end_s + TRIPPING_CYCLES * self.window.signals.cycle_s)

    @property
    def lasted(self) -> bool:
        """Whether the change outlasted the time in which a fault is cleared."""
        end_s = self.window.signals.end_s
        return self._stayed and end_s - self.window.inception_s > CLEARING_S and not self._is_open_by(end_s)

    @property
    def may_be_passing(self) -> bool:
        """Whether it was cleared without this end's breaker, or may yet be."""
        return self.evidence.record.stage == "early" or not (self._stayed or self.tripped)

    @property
    def is_aftermath(self) -> bool:
        """Whether this is only what an earlier window's fault left behind: its tail, or the swing that it set off."""
        first, changes_a = self.evidence.windows[0], self.window.measurements.changes[0, CURRENT]
        is_swing = is_balanced(changes_a) and self.window.change_a < SWING_SHARE * first.change_a
        is_tail = self.window.change_a < AFTERMATH_SHARE * first.change_a
        return self.window.inception_s > first.inception_s and (is_tail or is_swing)

    @property
    def began_with_a_surge(self) -> bool:
        """A current or a dip that neither steady state has, as a flashover makes."""
        window, line = self.window, self.evidence.line
        if window.inception_s != self.evidence.windows[0].inception_s:  # it begins as an earlier disturbance ends
            return False
        course = abs(window.signals.cycles_between(window.inception_s, window.window.end_s)[:, 0])
        steady = abs(window.measurements.values[:, 0])
        charging_a = RINGING * line.charging_s * or_zero(abs(window.measurements.changes[0, VOLTAGE])).max()
        most_a = OVERSHOOT * or_zero(steady[:, CURRENT]).max() + charging_a + line.phase_voltage_v / HIGHEST_FAULT_OHM
        least_v = np.fmin(*steady[:, VOLTAGE]) - DIP_PU * line.phase_voltage_v
        return bool((course[:, I] > most_a).any() or (course[:, V] < least_v).any())

    @cached_property
    def _stayed(self) -> bool:
        """Whether the currents at the end of the samples have not gone back to what they were."""
        signals, (before, during) = self.window.signals, or_zero(self.window.measurements.values[:, 0, CURRENT])
        last = signals.cycles_between(-np.inf, signals.end_s - signals.reach_s)[-2:-1, 0, I]
        return bool((abs(last - before) > LASTING_SHARE * abs(during - before).max()).any())

    def _is_open_by(self, until_s: float) -> bool:
        """Whether the phase that carried the most lost even its load."""
        currents_a: Floats = or_zero(abs(self.window.measurements.values[:, 0, CURRENT]))
        phase = currents_a[DURING].argmax()
        later = self.window.signals.cycles_between(self.window.window.end_s, until_s)[:, 0, I]
        least_a = max(TRIPPED_LOAD * currents_a[:, phase].min(), TRIPPED_FAULT * currents_a[DURING, phase])
        return bool((abs(later[:, phase]) < least_a).any())
