"""What the waveforms show that one window's phasors do not: a transformer's inrush, and a power swing."""

from collections.abc import Iterator

import numpy as np

from rtlocator.decision.study import SEEN_IN_WAVEFORMS, Explanation, Study
from rtlocator.location.result import Cause, unplaced
from rtlocator.measure.differential import HIGHEST_FAULT_OHM
from rtlocator.measure.terminal_signals import I
from rtlocator.model.measurements import BEFORE, CURRENT, DURING, VOLTAGE
from rtlocator.model.phasors import NEGATIVE, to_sequences

INRUSH_SECOND_HARMONIC = 0.15  # the usual setting of a transformer's relay
INRUSH_DEEPEST_SAG_PU = 0.2  # a CT that saturates is as rich in it, but only under a fault's sag
LEAST_INRUSH_FLOORS = 0.1  # of the trigger's floor: a smaller harmonic is noise
LASTING_CYCLES, LASTING_SHARE = 2.5, 0.3  # inrush takes tens of cycles to die away; a flashover is gone by then
SWING_UNBALANCE = 0.15  # negative over positive sequence; an untransposed line alone gives up to 0.1
LEAST_JUMP = 0.4  # of the whole change: a fault's current makes more of it at once
JUMP_REACH_CYCLES = 0.75  # a one-cycle phasor this far from the inception is clear of it


def inrush(study: Study) -> Iterator[Explanation]:
    """Only where it could be taken for a fault: from one end, or on a line that feeds a transformer."""
    signals, measurements = study.window.signals, study.window.measurements
    if (len(study.terminals) > 1 and not study.network.taps) or not measurements.has_prefault:
        return
    sizes_v = np.abs(study.corrected.values[:, :, VOLTAGE])
    if np.nan_to_num(sizes_v[BEFORE] - sizes_v[DURING]).max() > INRUSH_DEEPEST_SAG_PU * study.line.phase_voltage_v:
        return
    changes_a = np.nan_to_num(np.abs(measurements.changes[:, CURRENT]))
    end, phase = np.unravel_index(np.argmax(changes_a), changes_a.shape)
    name = study.terminals[end]
    later_s = min(study.window.inception_s + LASTING_CYCLES * signals.cycle_s, signals.end_s - signals.reach_s)
    later_a = signals.envelopes(np.array([later_s]))[0, end, I][phase] - signals.before(name)[I][phase]
    if abs(later_a) < LASTING_SHARE * changes_a.max():
        return
    second_a = signals.read(name, study.window.window).second_harmonic[I][phase]
    if second_a > INRUSH_SECOND_HARMONIC * changes_a.max() > LEAST_INRUSH_FLOORS * signals.ends[name].floors[I.start]:
        message = f"The current has {100 * second_a / changes_a.max():.0f} % second harmonic: a transformer's inrush."
        yield Explanation(unplaced(Cause.NO_FAULT, "inrush", name, message), SEEN_IN_WAVEFORMS, study)


def power_swing(study: Study) -> Iterator[Explanation]:
    """A swing is balanced like a three-phase fault, but its currents creep where a fault's jump."""
    signals, (start_s, end_s, *_) = study.window.signals, study.window.window
    changes = np.abs(to_sequences(np.nan_to_num(study.corrected.changes[:, CURRENT])))
    is_unbalanced = changes[:, NEGATIVE].max() > SWING_UNBALANCE * changes.max() or study.neutral_is_displaced
    if is_unbalanced or study.corrected.positive_only or not study.corrected.has_prefault:
        return
    if study.window.blurred:  # through a long filter, a fault's current creeps too
        return
    if changes.max() < study.line.phase_voltage_v / HIGHEST_FAULT_OHM:  # an open end's noise
        return
    reach_s = JUMP_REACH_CYCLES * signals.cycle_s
    if signals.has_reports:
        reach_s = max(end.window_s / 2 + 1 / end.rate_hz for end in signals.ends.values())
    centres_s = [*(study.window.inception_s + reach_s * np.array([-3, -1, 1])), (start_s + end_s) / 2]
    earlier, before, after, during = signals.envelopes(np.array(centres_s))[..., I]
    steady = np.array([signals.before(name)[I] for name in signals.terminals])
    jump_a, creep_a, change_a = (np.abs(change).max() for change in (after - before, before - earlier, during - steady))
    stays = centres_s[3] - centres_s[2] > reach_s and np.abs(during - after).max() < LEAST_JUMP * jump_a / 2
    creeps = not stays and (jump_a < LEAST_JUMP * change_a or creep_a > LEAST_JUMP * jump_a)
    if creeps and (len(study.terminals) == 1 or study.network.taps or not study.has_excess):
        message = "The currents changed gradually and in balance: a power swing."
        yield Explanation(unplaced(Cause.NO_FAULT, "power_swing", None, message), SEEN_IN_WAVEFORMS, study)
