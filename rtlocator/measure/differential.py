"""When, through a whole event, current went into the line and did not come out: as a differential relay sees it."""

import numpy as np

from rtlocator.measure.signals import STEPS_A_CYCLE, EventSignals
from rtlocator.measure.terminal_signals import PARALLEL, I
from rtlocator.measure.windows import runs
from rtlocator.model.arrays import Complexes, Floats, or_zero
from rtlocator.model.line import Line
from rtlocator.model.measurements import CURRENT, VOLTAGE

HIGHEST_FAULT_OHM = 2500.0  # one cycle's phasors cannot show a fainter fault
RESTRAINT = 0.25  # of the changes in the ends' currents: ratio errors and a rough alignment make this much
RINGING = 2.0  # times the charging current of a change in voltage: the line rings, and overshoots
DEAD_SHARE = 0.3  # of its charging current: a line that draws less may be switched off
JUMP = 1.5  # a current that grows by more in a cycle has a new cause


def excess_a(line: Line, before: Complexes, during: Complexes) -> Floats:
    """[..., phase]: the change in the ends' total current, less what a healthy line may show.

    The phasors are [..., end, voltage or current, phase] on one clock. An unmeasured current gives NaN.
    """
    before = or_zero(before)
    change, drawn_a = during - before, np.abs(before[:, CURRENT].sum(axis=0)).max()
    ends_a = np.fmax.reduce(np.abs(change[..., CURRENT, :]).sum(axis=-2), axis=-1)
    swing_v = or_zero(np.abs(change[..., VOLTAGE, :])).max(axis=(-2, -1))
    if drawn_a < DEAD_SHARE * line.charging_s * line.phase_voltage_v:  # the VTs may be on the bus, and show no swing
        swing_v = np.maximum(swing_v, line.phase_voltage_v)
    healthy_a = line.phase_voltage_v / HIGHEST_FAULT_OHM + RESTRAINT * ends_a + RINGING * line.charging_s * swing_v
    # What the line drew before, for its charging, reactors or taps, may go on, sag or stop.
    inflow_a = np.minimum(np.abs(change[..., CURRENT, :].sum(axis=-2)), np.abs(during[..., CURRENT, :].sum(axis=-2)))
    return inflow_a - healthy_a[..., None] - drawn_a / 2


def inflow_spans_s(signals: EventSignals) -> list[tuple[float, float]]:
    """The centres of the first and the last cycle of each spell with an excess. The ends must be aligned."""
    centres_s = signals.centres_s
    before = np.array([signals.before(name)[:PARALLEL] for name in signals.terminals]).reshape(-1, 2, 3)
    during = signals.cycles[..., :PARALLEL].reshape(len(centres_s), *before.shape)
    flows = (excess_a(signals.line, before, during) > 0).any(axis=1)
    return [(float(centres_s[first]), float(centres_s[stop - 1])) for first, stop in runs(flows)]


def current_jumps_s(signals: EventSignals) -> list[float]:
    """Where any current jumps. For a cycle after a great change, the triggers overlook a lesser one."""
    centres_s = signals.centres_s
    sizes_a = np.abs(signals.cycles[..., I])
    rises_a = sizes_a[STEPS_A_CYCLE:] - JUMP * sizes_a[:-STEPS_A_CYCLE]
    jumps = (rises_a > signals.line.phase_voltage_v / HIGHEST_FAULT_OHM).any(axis=(1, 2))
    return [float(centres_s[stop - 1]) for _, stop in runs(jumps) if centres_s[stop - 1] > signals.cycle_s]
