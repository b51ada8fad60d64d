"""The fault's type, from one end, and the state in which that end was before it."""

import cmath
import math

import numpy as np

from rtlocator.model.arrays import Complexes, Floats
from rtlocator.model.line import Line
from rtlocator.model.phasors import NEGATIVE, POSITIVE, TURN, ZERO, EndPhasors, faulted_phases, to_sequences

NOISE_ERRORS = 2.0  # times a phase's standard error, which is 3.5 of a sequence's
OPEN_POLE_SHARE = 0.05  # of the largest current: what the other phases induce in an open one
DEAD_PU = 0.5  # a parallel circuit induces less in a dead line
DEAD_A, DEAD_SHARE = 0.5, 5e-4  # what an idle input reads: in amperes, and of the fault that it was ranged for
UNTRANSPOSED = 0.1  # negative over positive sequence: the most that the line itself makes
BALANCED_BELOW = 0.15  # the same with a margin, for a change
UNEARTHED_BALANCED_BELOW = 0.4  # clear of the earth, two phases make it 1; so less is three that are unlike
WEAK_OHM_PER_KV = 5.0  # behind a source this weak, load or a converter shapes the currents
TELLING_PU = 0.01  # a smaller change in a sequence voltage may be the VTs' own error
UNLIKE_SOURCES = 0.5  # machines meet both turning sequences alike, so currents and voltages agree more closely on them
PLAIN_RATIO = 0.15  # |ΔI2/ΔI1| this near to 1 is a machine's answer to a fault, whatever the VTs say
SINGLE_PHASE_REACH = 0.45  # ΔI2/ΔI1 is 1 for one phase; two phases to earth come no nearer than twice this
EARTH_CURRENT = 0.05  # of the fault's current: less is ratio errors and the line's asymmetry
EARTH_VOLTAGE = 0.25  # of the negative sequence, which it equals at an earth fault; less is the VTs' distortion
FAULTED_SHARE = 0.2  # of the largest phase's: one with less carries only what the others induce
LOST_LOAD_SHARE = 0.4  # of the same: a current that fell by less lost its load, as when the far breaker opens
# An isolated or tuned neutral: the least shift in it, the most negative sequence beside that, and the least positive.
DISPLACED_PU, DISPLACED_UNBALANCE, DISPLACED_STANDING_PU = 0.3, 0.02, 0.8
IMPORTING_FACTOR = 0.2  # with a smaller power factor, the sign of the power is an angle error
_LAG = cmath.rect(1, -math.pi / 4)  # a fault's current lags the voltage by 0 to 90 degrees
_SAG_LAG = cmath.rect(1, -math.pi / 6)  # and the sag that it makes, by less
_PAIR_WITHOUT = ("BC", "CA", "AB")


def reference_phase(fault_type: str) -> int:
    """The phase about which a fault is symmetrical: the only faulted one, or the only healthy one."""
    phases = fault_type.removesuffix("G")
    if len(phases) == 2:
        return _PAIR_WITHOUT.index(phases)
    return "ABC".index(phases[0])


def is_single_phase(fault_type: str) -> bool:
    return len(fault_type.removesuffix("G")) == 1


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


def has_displaced_neutral(line: Line, end: EndPhasors) -> bool:
    """An earth fault where the neutral is isolated or tuned: it moves the star point and little else."""
    if end.voltage is None:
        return False
    zero, positive, negative = abs(to_sequences(end.voltage)) / line.phase_voltage_v
    return bool(zero > DISPLACED_PU and negative < DISPLACED_UNBALANCE * zero and positive > DISPLACED_STANDING_PU)


def own_effect(line: Line, end: EndPhasors) -> tuple[Complexes, Complexes]:
    """The phases' changes in voltage and in current, or their whole values without a sound state to compare with."""
    voltage = np.zeros(3, complex) if end.voltage is None else end.voltage
    if end.prefault_current is None or not has_sound_prefault(line, end):
        return voltage, end.current
    before = 0 if end.voltage is None or end.prefault_voltage is None else end.prefault_voltage
    return voltage - before, end.current - end.prefault_current


def classify_from_one_end(line: Line, end: EndPhasors) -> str | None:
    """The type of fault that the disturbance resembles, wherever it is; None if there is no disturbance."""
    if end.voltage is not None and has_displaced_neutral(line, end):
        return "ABC"[int(abs(end.voltage).argmin())] + "G"
    voltages, currents = own_effect(line, end)
    voltage, current, is_change = to_sequences(voltages), to_sequences(currents), has_sound_prefault(line, end)
    least_v = TELLING_PU * line.phase_voltage_v + NOISE_ERRORS * end.voltage_error_v
    noise_a = NOISE_ERRORS * end.current_error_a
    by_current = abs(current[ZERO]) > EARTH_CURRENT * abs(current[POSITIVE if is_change else NEGATIVE]) + noise_a
    by_voltage = abs(voltage[ZERO]) > EARTH_VOLTAGE * abs(voltage[NEGATIVE]) + least_v
    balanced_below = BALANCED_BELOW if by_current or by_voltage else UNEARTHED_BALANCED_BELOW

    if _voltages_tell(line, voltage, current, least_v, is_change=is_change):
        if is_change and abs(voltage[NEGATIVE]) < balanced_below * abs(voltage[POSITIVE]):
            return "ABC"
        # Delta VTs show no residual voltage, but an earthed transformer's residual current lags it by a right angle.
        sag = -voltage[ZERO] if by_voltage else 1j * current[ZERO] if by_current else None
        return _unbalanced_type(
            sag, -voltage[POSITIVE] if is_change else voltage[POSITIVE] * _SAG_LAG, -voltage[NEGATIVE]
        )
    if abs(current).max() <= noise_a or not current[POSITIVE]:
        return None
    ratio = current[NEGATIVE] / current[POSITIVE]
    if abs(ratio) < (balanced_below if is_change else UNTRANSPOSED):
        return "ABC"
    if is_change:  # positive- and negative-sequence changes reach any end in the same proportion, whatever the load
        by_phase = _by_phase(ratio, 2)
        fault_type = _PAIR_WITHOUT[int(by_phase.real.argmin())] + "G" * bool(by_current or by_voltage)
        if abs(by_phase - 1).min() < SINGLE_PHASE_REACH:
            fault_type = "ABC"[int(by_phase.real.argmax())] + "G"
    else:
        drive = current[POSITIVE] if end.voltage is None else voltage[POSITIVE] * _LAG
        fault_type = _unbalanced_type(current[ZERO] if by_current else None, drive, current[NEGATIVE])
    return _of_carrying_phases(fault_type, np.abs(currents), np.abs(end.current))


def _voltages_tell(line: Line, voltage: Complexes, current: Complexes, least_v: float, *, is_change: bool) -> bool:
    """A weak end's voltages are the fault's own. Its currents are whatever its load or its converters make of them."""
    size_v, size_a = abs(voltage), abs(current)
    sequence = POSITIVE if is_change else NEGATIVE
    if size_v[sequence] > max(least_v, WEAK_OHM_PER_KV * line.voltage_kv * size_a[sequence]):
        return True
    by_current, by_voltage = current[NEGATIVE] * voltage[POSITIVE], voltage[NEGATIVE] * current[POSITIVE]
    is_unlike = abs(by_current - by_voltage) > UNLIKE_SOURCES * max(abs(by_current), abs(by_voltage))
    is_plain = abs(size_a[NEGATIVE] - size_a[POSITIVE]) < PLAIN_RATIO * size_a[POSITIVE]
    return bool(is_change and is_unlike and not is_plain and size_v[POSITIVE:].min() > least_v)


def _unbalanced_type(zero: complex | None, drive: complex, negative: complex) -> str:
    """From phasors in line with the fault's own sequence currents. `zero` is None where the earth takes no part."""
    along_drive = _by_phase(negative * drive.conjugate(), 2).real
    if zero is None:
        return _PAIR_WITHOUT[int(along_drive.argmin())]
    phase = int(_by_phase(negative * zero.conjugate(), 1).real.argmax())
    return "ABC"[phase] + "G" if along_drive[phase] > 0 else _PAIR_WITHOUT[phase] + "G"


def _of_carrying_phases(fault_type: str, sizes_a: Floats, totals_a: Floats) -> str:
    """Where the sequences name a phase that carries nothing, the phases speak for themselves."""
    has_lost_load = (totals_a < sizes_a) & (sizes_a < LOST_LOAD_SHARE * sizes_a.max())
    carrying = (sizes_a > FAULTED_SHARE * sizes_a.max()) & ~has_lost_load
    if carrying[faulted_phases(fault_type)].all():
        return fault_type
    return "ABC"[int(sizes_a.argmax())] + "G" if carrying.sum() == 1 else _PAIR_WITHOUT[int(sizes_a.argmin())]


def _by_phase(product: complex, turns: int) -> Complexes:
    """A product of two sequence quantities, with A, B and C in turn as the reference."""
    return np.array([product * TURN ** (turns * phase) for phase in range(3)])
