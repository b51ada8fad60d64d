"""When a fault began and ended, from reports that blur both."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rtlocator.measure.terminal_signals import I, Reading, TerminalSignals, V
from rtlocator.model.arrays import Complexes, Floats

STEPS_A_CYCLE = 8  # the offset moves the apparent inception by more than this resolves
LOOK_CYCLES = 16.0  # beyond the filter's length: a fault that lasts longer has reports wholly inside it
VOLTAGE_SHARE = 0.3  # of the currents' weight: the most that the voltages get
SHORTEST_CYCLES = 1.5  # a breaker is no faster, and two nearer steps could mimic any one
LEAST_STEP = 0.1  # of the other: a smaller step is the offset's doing, or the filter's
LEAST_GAIN = 2.0  # a second step must cut the misfit by this factor
LEAST_INDEPENDENCE = 1e-6  # two steps whose responses differ less cannot be told apart


class Pulse(NamedTuple):
    start_s: float
    end_s: float  # infinite if only one step is seen
    during: Complexes  # by column, the change from the load
    after: Complexes


@dataclass(frozen=True)
class Changes:
    """One end's reports less its load, at times on the event's axis. Samples stand in as one-cycle phasors."""

    signals: TerminalSignals
    load: Reading
    times_s: Floats
    changes: Complexes  # [report, column]; NaN in the columns that it lacks
    cycle_s: float

    def responses(self, steps_s: Floats, stretch: float = 1.0) -> Floats:
        """[report, step]: to a unit step at each time, through its filter or a longer one."""
        return self.signals.step_response((self.times_s[:, None] - steps_s) / stretch)

    def pulse(self) -> Pulse:
        floors, cycle_s = self.signals.floors.copy(), self.cycle_s
        voltage, current = (np.nan_to_num(np.abs(self.changes / floors))[:, columns].max() for columns in (V, I))
        # When the breakers open, VTs on the line lose all their voltage, which would dwarf a faint fault.
        floors[V] *= max(1.0, voltage / max(VOLTAGE_SHARE * current, 1.0))
        changes = np.nan_to_num(self.changes) / floors
        sizes = np.linalg.norm(changes, axis=1)
        risen_s = self.times_s[np.argmax(sizes >= sizes.max() / 2)]
        steps_s = np.arange(self.times_s[0], self.times_s[-1] + cycle_s, cycle_s / STEPS_A_CYCLE)
        starts = int(np.searchsorted(steps_s, risen_s + self.signals.window_s / 2))
        pulse = _fit(changes, self.responses(steps_s), steps_s, starts, cycle_s)
        return pulse._replace(during=pulse.during * floors, after=pulse.after * floors)


def changes_of(
    end: TerminalSignals, load: Reading, frequency_hz: float, delay_s: float, onset_s: float, reach_s: float
) -> Changes | None:
    """Round an onset, as far as a filter of this reach shows it. None without the load, or without a change."""
    cycle_s, own_s = 1 / frequency_hz, onset_s + delay_s
    times_s = end.report_times_s(own_s - reach_s - cycle_s, own_s + 2 * reach_s + LOOK_CYCLES * cycle_s, frequency_hz)
    changes = end.envelope(times_s, frequency_hz) - load.phasors
    is_held = np.isfinite(changes)
    rows = is_held.any(axis=1) & is_held[:, is_held.sum(axis=0) > len(times_s) / 2].all(axis=1)
    if rows.sum() < 2 or not np.nan_to_num(changes[rows]).any():
        return None
    return Changes(end, load, times_s[rows] - delay_s, changes[rows], cycle_s)


def _fit(changes: Complexes, responses: Floats, steps_s: Floats, starts: int, cycle_s: float) -> Pulse:
    """The one or two steps that explain `changes[report, column]` best.

    `responses[report, step]` is to a unit step at each of `steps_s`, of which the first `starts` may be the first.
    """
    gram, seen = responses.T @ responses, responses.T @ changes
    own, cross = np.diag(gram), (seen[:starts] @ seen.conj().T).real
    power, total = (np.abs(seen) ** 2).sum(axis=1), float((np.abs(changes) ** 2).sum())
    alone = power[:starts] / np.maximum(own[:starts], LEAST_INDEPENDENCE)
    only = int(np.argmax(alone))
    step = seen[only] / max(own[only], LEAST_INDEPENDENCE)
    single = Pulse(float(steps_s[only]), np.inf, step, step)

    determinants = np.outer(own[:starts], own) - gram[:starts] ** 2
    is_pair = (steps_s - steps_s[:starts, None] >= SHORTEST_CYCLES * cycle_s) & (determinants > LEAST_INDEPENDENCE)
    # A step that no report shows half of could be of any size.
    is_pair &= responses.max(axis=0) > 0.5
    explained = np.outer(power[:starts], own) + np.outer(own[:starts], power) - 2 * gram[:starts] * cross
    explained = np.divide(explained, determinants, out=np.zeros_like(explained), where=is_pair)
    if not LEAST_GAIN * (total - explained.max()) < total - alone[only]:
        return single
    pair = list(np.unravel_index(np.argmax(explained), explained.shape))
    rise, fall = np.linalg.solve(gram[np.ix_(pair, pair)], seen[pair])
    sizes = np.linalg.norm([rise, fall], axis=1)
    if sizes.min() < LEAST_STEP * sizes.max():
        return single
    return Pulse(float(steps_s[pair[0]]), float(steps_s[pair[1]]), rise, rise + fall)
