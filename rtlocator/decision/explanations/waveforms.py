"""What the waveforms show that one window's phasors do not: a transformer's inrush, and a power swing."""

from collections.abc import Iterator

import numpy as np

from rtlocator.decision.case import Case, Explanation
from rtlocator.location.result import Cause, unplaced
from rtlocator.measure.differential import HIGHEST_FAULT_OHM
from rtlocator.measure.signals import Window
from rtlocator.measure.terminal_signals import I
from rtlocator.model.arrays import or_zero
from rtlocator.model.measurements import BEFORE, CURRENT, DURING, VOLTAGE
from rtlocator.model.phasors import NEGATIVE, to_sequences

INRUSH_SECOND_HARMONIC = 0.15  # the usual setting of a transformer's relay
INRUSH_DEEPEST_SAG_PU = 0.2  # a CT that saturates is as rich in it, but only under a fault's sag
LEAST_INRUSH_FLOORS = 0.1  # of the trigger's floor: a smaller harmonic is noise
LASTING_CYCLES, LASTING_SHARE = 2.5, 0.3  # inrush takes tens of cycles to die away; a flashover is gone by then
# Of its apparent power: the windings' losses; and from one end, the angle at which that end's share of it flows.
INRUSH_POWER_ERRORS = (0.12, 0.05)
SWING_UNBALANCE = 0.15  # negative over positive sequence; an untransposed line alone gives up to 0.1
LEAST_JUMP = 0.4  # of the whole change: a fault's current makes more of it at once
JUMP_REACH_CYCLES = 0.75  # a one-cycle phasor this far from the inception is clear of it


def inrush(case: Case) -> Iterator[Explanation]:
    """Only where it could be taken for a fault: from one end, or on a line that feeds a transformer."""
    signals, measurements = case.window.signals, case.window.measurements
    if (len(case.terminals) > 1 and not case.network.taps) or not measurements.has_prefault:
        return
    sizes_v = np.abs(case.corrected.values[:, :, VOLTAGE])
    if np.nan_to_num(sizes_v[BEFORE] - sizes_v[DURING]).max() > INRUSH_DEEPEST_SAG_PU * case.line.phase_voltage_v:
        return
    changes_a = np.nan_to_num(np.abs(measurements.changes[:, CURRENT]))
    end, phase = np.unravel_index(np.argmax(changes_a), changes_a.shape)
    name = case.terminals[end]
    later_s = min(case.window.inception_s + LASTING_CYCLES * signals.cycle_s, signals.end_s - signals.reach_s)
    later_a = signals.envelopes(np.array([later_s]))[0, end, I][phase] - signals.before(name)[I][phase]
    if abs(later_a) < LASTING_SHARE * changes_a.max():
        return
    window = Window(case.window.inception_s, later_s) if measurements.transient else case.window.window
    second_a = signals.read(name, window).second_harmonic[I][phase]
    if second_a > INRUSH_SECOND_HARMONIC * changes_a.max() > LEAST_INRUSH_FLOORS * signals.ends[name].floors[I.start]:
        message = f"The current has {100 * second_a / changes_a.max():.0f} % second harmonic: a transformer's inrush."
        yield Explanation(unplaced(Cause.NO_FAULT, "inrush", name, message), _real_power_cost(case), case)


def _real_power_cost(case: Case) -> float:
    """A saturated core takes next to no real power, where a fault's resistance does."""
    voltages, changes = case.corrected.values[DURING, :, VOLTAGE], case.corrected.changes[:, CURRENT]
    powers = or_zero(voltages * changes.conj())
    error = INRUSH_POWER_ERRORS[len(case.terminals) > 1] * np.abs(powers).sum()
    return float(powers.real.sum() / error) ** 2 if error else 0.0


def power_swing(case: Case) -> Iterator[Explanation]:
    """A swing is balanced like a three-phase fault, but its currents creep where a fault's jump."""
    signals, (start_s, end_s, *_) = case.window.signals, case.window.window
    changes = np.abs(to_sequences(np.nan_to_num(case.corrected.changes[:, CURRENT])))
    is_unbalanced = changes[:, NEGATIVE].max() > SWING_UNBALANCE * changes.max() or case.neutral_is_displaced
    if is_unbalanced or case.corrected.positive_only or not case.corrected.has_prefault:
        return
    if case.window.blurred:  # through a long filter, a fault's current creeps too
        return
    if changes.max() < case.line.phase_voltage_v / HIGHEST_FAULT_OHM:  # an open end's noise
        return
    reach_s = JUMP_REACH_CYCLES * signals.cycle_s
    if signals.has_reports:
        reach_s = max(end.window_s / 2 + 1 / end.rate_hz for end in signals.ends.values())
    centres_s = [*(case.window.inception_s + reach_s * np.array([-3, -1, 1])), (start_s + end_s) / 2]
    earlier, before, after, during = signals.envelopes(np.array(centres_s))[..., I]
    steady = np.array([signals.before(name)[I] for name in signals.terminals])
    jump_a, creep_a, change_a = (np.abs(change).max() for change in (after - before, before - earlier, during - steady))
    stays = centres_s[3] - centres_s[2] > reach_s and np.abs(during - after).max() < LEAST_JUMP * jump_a / 2
    creeps = not stays and (jump_a < LEAST_JUMP * change_a or creep_a > LEAST_JUMP * jump_a)
    if creeps and (len(case.terminals) == 1 or case.network.taps or not case.has_excess):
        message = "The currents changed gradually and in balance: a power swing."
        yield Explanation(unplaced(Cause.NO_FAULT, "power_swing", None, message), 0.0, case)
