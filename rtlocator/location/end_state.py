"""The state that one end was in before an event, and what the event changed there."""

import numpy as np

from rtlocator.model.arrays import Complexes
from rtlocator.model.line import Line
from rtlocator.model.phasors import NEGATIVE, POSITIVE, EndPhasors, to_sequences

OPEN_POLE_SHARE = 0.05  # of the largest current: what the other phases induce in an open one
DEAD_PU = 0.5  # a parallel circuit induces less in a dead line
DEAD_A, DEAD_SHARE = 0.5, 5e-4  # what an idle input reads: in amperes, and of the fault that it was ranged for
UNTRANSPOSED = 0.1  # negative over positive sequence: the most that the line itself makes
IMPORTING_FACTOR = 0.2  # with a smaller power factor, the sign of the power is an angle error


def was_dead(line: Line, end: EndPhasors) -> bool:
    """Whether the breaker was open before the event, whichever side of it the VTs are on."""
    if end.prefault_voltage is not None and abs(end.prefault_voltage).max() < DEAD_PU * line.phase_voltage_v:
        return True
    if end.prefault_current is None:
        return False
    return bool(abs(end.prefault_current).max() < max(DEAD_A, DEAD_SHARE * abs(end.current).max()))


def has_sound_prefault(line: Line, end: EndPhasors) -> bool:
    """Whether the record shows the line in service, with all its poles closed, before the event."""
    if end.prefault_current is None or was_dead(line, end):
        return False
    if end.voltage is not None:
        if end.prefault_voltage is None:
            return False
        voltage = abs(to_sequences(end.prefault_voltage))
        if voltage[NEGATIVE] > UNTRANSPOSED * voltage[POSITIVE]:
            return False
    current = abs(end.prefault_current)
    return bool(current.min() > OPEN_POLE_SHARE * current.max())


def imports_power(line: Line, end: EndPhasors) -> bool:
    """Whether the load flowed out of the line at this end."""
    if end.prefault_voltage is None or end.prefault_current is None or not has_sound_prefault(line, end):
        return False
    power = np.vdot(end.prefault_current, end.prefault_voltage)
    return bool(power.real < -IMPORTING_FACTOR * abs(power))


def own_effect(line: Line, end: EndPhasors) -> tuple[Complexes, Complexes]:
    """The phases' changes in voltage and in current, or their whole values without a sound state to compare with."""
    voltage = np.zeros(3, complex) if end.voltage is None else end.voltage
    if end.prefault_current is None or not has_sound_prefault(line, end):
        return voltage, end.current
    before = 0 if end.voltage is None or end.prefault_voltage is None else end.prefault_voltage
    return voltage - before, end.current - end.prefault_current
