"""Whether anything like a fault happened, wherever it was: a trip, a sag, or a fault's current."""

import numpy as np

from rtlocator.measure.signals import STEPS_A_CYCLE, EventSignals
from rtlocator.measure.terminal_signals import I, V
from rtlocator.model.arrays import Array
from rtlocator.watch.power_track import FAINTEST_FAULT_OHM

SAG_PU = 0.9  # of the voltage before, which is where IEC 61000-4-30 and IEEE 1159 begin to count
DEAD_PU = 0.1  # a line below this was not in service
OPEN_SHARE = 0.35  # of a phase's current: up to a break in a long line, its charging current still flows
# A change of current is a fault's if it is more than this resistance draws, and more than this share of the load.
BALANCED_OHM, BALANCED_LOADS = 300.0, 1.0  # less is a load or a line being switched
UNBALANCED_OHM, UNBALANCED_LOADS = 1000.0, 0.25  # between phases. One end's part of a tree's current is more.


def fault_signs(signals: EventSignals) -> list[str]:
    """Of `trip`, `sag` and `fault_current`, those that any end shows for a cycle or more."""
    rated_v, seen = signals.line.phase_voltage_v, set()
    for index, name in enumerate(signals.terminals):
        cycles, before = signals.cycles[:, index], signals.before(name)
        # A record that begins inside the fault is compared with a line at its rated voltage and without load.
        before_v, before_a = np.nan_to_num(np.abs(before[V]), nan=rated_v), np.nan_to_num(np.abs(before[I]))
        volts, amperes = np.abs(cycles[:, V]), np.abs(cycles[:, I])
        changes_a = np.abs(cycles[:, I] - np.nan_to_num(before[I]))
        unbalanced_a = changes_a - np.fmin.reduce(changes_a, axis=1, keepdims=True)
        shown = {
            "trip": (before_a > rated_v / FAINTEST_FAULT_OHM) & (amperes < OPEN_SHARE * before_a),
            "sag": (before_v > DEAD_PU * rated_v) & (volts < SAG_PU * before_v),
            "fault_current": (amperes - before_a > max(rated_v / BALANCED_OHM, BALANCED_LOADS * before_a.max()))
            | (unbalanced_a > max(rated_v / UNBALANCED_OHM, UNBALANCED_LOADS * before_a.max())),
        }
        seen |= {sign for sign, flags in shown.items() if _lasts(flags)}
    return sorted(seen)


def _lasts(flags: Array) -> bool:
    """A phasor's window takes a cycle to pass over any step, and is wrong meanwhile. `flags` are [time, phase]."""
    return bool(np.count_nonzero(flags, axis=0).max(initial=0) >= STEPS_A_CYCLE)
