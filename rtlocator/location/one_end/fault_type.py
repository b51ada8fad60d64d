"""The fault's type, from one end."""

import cmath
import math

import numpy as np

from rtlocator.model.arrays import Complexes
from rtlocator.model.line import Line
from rtlocator.model.phasors import NEGATIVE, POSITIVE, TURN, ZERO, EndPhasors, to_sequences

_PAIR_WITHOUT = ("BC", "CA", "AB")
OPEN_POLE_SHARE = 0.05  # of the largest current: what the other phases induce in an open one
_BALANCED_BELOW = 0.15  # negative over positive sequence; an untransposed line alone gives up to 0.1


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
    if end.prefault_voltage is not None and abs(end.prefault_voltage).max() < 0.5 * line.phase_voltage_v:
        return True
    if end.prefault_current is None:
        return False
    return bool(abs(end.prefault_current).max() < max(0.5, 5e-4 * abs(end.current).max()))


def has_sound_prefault(line: Line, end: EndPhasors) -> bool:
    """Whether the record shows the line in service, with all its poles closed, before the event."""
    if end.prefault_current is None or was_dead(line, end):
        return False
    if end.voltage is not None:
        if end.prefault_voltage is None:
            return False
        voltage = abs(to_sequences(end.prefault_voltage))
        if voltage[NEGATIVE] > 0.1 * voltage[POSITIVE]:
            return False
    current = abs(end.prefault_current)
    return bool(current.min() > OPEN_POLE_SHARE * current.max())


def classify_from_one_end(line: Line, end: EndPhasors) -> str | None:
    """The type of fault that the disturbance resembles, wherever it is; None if there is no disturbance."""
    if has_sound_prefault(line, end):
        return _from_changes(line, end)
    return _from_fault_alone(end)


def _from_changes(line: Line, end: EndPhasors) -> str | None:
    """Positive- and negative-sequence changes reach any end in the same proportion, whatever the load."""
    assert end.prefault_current is not None
    current = to_sequences(end.current - end.prefault_current)
    voltage = np.zeros(3, complex)
    if end.voltage is not None and end.prefault_voltage is not None:
        voltage = to_sequences(end.voltage - end.prefault_voltage)
        if has_displaced_neutral(line, end):
            return "ABC"[int(abs(end.voltage).argmin())] + "G"
    weak_infeed = abs(current[POSITIVE]) * line.voltage_kv < 0.2 * abs(voltage[POSITIVE])
    change, noise = (voltage, end.voltage_error_v) if weak_infeed else (current, end.current_error_a)
    if abs(change[POSITIVE]) <= max(2 * noise, 1e-3):
        return None
    ratio = change[NEGATIVE] / change[POSITIVE]
    if abs(ratio) < _BALANCED_BELOW:
        return "ABC"
    by_phase = _by_phase(ratio, 2)
    if abs(by_phase - 1).min() < 0.45:
        return "ABC"[int(by_phase.real.argmax())] + "G"
    earth_current = abs(current[ZERO]) > 0.05 * abs(current[POSITIVE]) + 3 * end.current_error_a
    earth_voltage = abs(voltage[ZERO]) > 0.1 * abs(voltage[POSITIVE]) + 3 * end.voltage_error_v + (
        0.003 * line.phase_voltage_v
    )
    return _PAIR_WITHOUT[int(by_phase.real.argmin())] + ("G" if earth_current or earth_voltage else "")


def has_displaced_neutral(line: Line, end: EndPhasors) -> bool:
    """An earth fault where the neutral is isolated or tuned: it moves the star point and little else."""
    if end.voltage is None:
        return False
    zero, positive, negative = abs(to_sequences(end.voltage)) / line.phase_voltage_v
    return bool(zero > 0.3 and negative < 0.02 * zero and positive > 0.8)


def _from_fault_alone(end: EndPhasors) -> str | None:
    current = to_sequences(end.current)
    if abs(current).max() <= max(3 * end.current_error_a, 1e-3):
        return None
    if abs(current[NEGATIVE]) < 0.1 * abs(current[POSITIVE]):
        return "ABC"
    # A fault's current lags the voltage by 0 to 90 degrees.
    drive = current if end.voltage is None else to_sequences(end.voltage) * cmath.rect(1, -math.pi / 4)
    along_drive = _by_phase(current[NEGATIVE] * drive[POSITIVE].conjugate(), 2).real
    if abs(current[ZERO]) < 0.08 * abs(current[NEGATIVE]):
        return _PAIR_WITHOUT[int(along_drive.argmin())]
    phase = int(_by_phase(current[NEGATIVE] * current[ZERO].conjugate(), 1).real.argmax())
    return "ABC"[phase] + "G" if along_drive[phase] > 0 else _PAIR_WITHOUT[phase] + "G"


def _by_phase(product: complex, turns: int) -> Complexes:
    """A product of two sequence quantities, with A, B and C in turn as the reference."""
    return np.array([product * TURN ** (turns * phase) for phase in range(3)])
