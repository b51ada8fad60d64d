"""Fault type from the symmetrical components of reactive power (Rajan and James, 2015).

The rules need no settings and no common clock. They have no three-phase case, and they take two phases
to earth for one where the fault is resistive and near an end, so they are only listed beside the type.
"""

from collections.abc import Sequence

import numpy as np

from rtlocator.location.fault_type import BALANCED_BELOW
from rtlocator.model.arrays import Complexes, Floats
from rtlocator.model.phasors import NEGATIVE, POSITIVE, ZERO, EndPhasors, to_sequences

_PAIR_WITHOUT = ("BC", "CA", "AB")
_EACH_REFERENCE = [[0, 1, 2], [1, 2, 0], [2, 0, 1]]
_NOTHING = 0.02  # what counts as the paper's zero, as a share of the largest like quantity
_EARTH_SHARE = 0.05  # of the negative sequence: ratio errors make a smaller residual current


def classify_by_reactive_power(ends: Sequence[EndPhasors]) -> str | None:
    """None where the rules do not apply: a balanced fault, or an end that lacks phase voltages or earlier data."""
    ratios, q20, q12_change, earthed = [], np.zeros(3), np.zeros(3), False
    for end in ends:
        if end.voltage is None or end.prefault_voltage is None or end.prefault_current is None:
            return None
        if end.lacks_zero_sequence_voltage:
            return None
        voltage, current = _by_reference(end.voltage), _by_reference(end.current)
        voltage_before, current_before = _by_reference(end.prefault_voltage), _by_reference(end.prefault_current)
        change = abs(current[0] - current_before[0])
        if change[NEGATIVE] <= BALANCED_BELOW * change[POSITIVE]:
            continue
        q0, q2 = _reactive(voltage, current, ZERO)[0], _reactive(voltage, current, NEGATIVE)[0]
        if not q2:
            continue
        ratios.append(abs(q0 / q2))
        earthed |= change[ZERO] > _EARTH_SHARE * change[NEGATIVE]
        q20 += abs(_reactive(voltage, current, NEGATIVE, ZERO))
        q12_before = _reactive(voltage_before, current_before, POSITIVE, NEGATIVE)
        q12_change += abs(_reactive(voltage, current, POSITIVE, NEGATIVE) - q12_before)
    if not ratios:
        return None
    # ΔQ12 of a resistive earth fault can pass through zero by chance, hence the check on the residual current.
    if not earthed:
        return _PAIR_WITHOUT[int(q12_change.argmin())] if q12_change.min() < _NOTHING * q12_change.max() else None
    phase = int(q20.argmax())
    return "ABC"[phase] + "G" if max(ratios) > 1 else _PAIR_WITHOUT[phase] + "G"


def _by_reference(phases: Complexes) -> Complexes:
    """[reference phase, sequence]"""
    return to_sequences(phases[_EACH_REFERENCE])


def _reactive(voltage: Complexes, current: Complexes, *sequences: int) -> Floats:
    return (voltage[:, sequences].sum(axis=1) * current[:, sequences].sum(axis=1).conj()).imag
