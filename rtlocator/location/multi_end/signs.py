"""What fitted currents and the ends' phasors show of a fault: whether there is one, its type, and its direction."""

import cmath
import math

import numpy as np

from rtlocator.location.multi_end.fit import FittedDefect
from rtlocator.model.arrays import Array, Complexes
from rtlocator.model.measurements import BEFORE, CURRENT, DURING, VOLTAGE, Measurements
from rtlocator.model.phasors import NEGATIVE, faulted_phases, to_sequences, type_name
from rtlocator.model.report import FAULT_TYPES

SIGNIFICANT = 5.0  # standard errors: thousands of harmless events must stay under it
LIKELY = 3.0  # standard errors, once a fault is certain
PHASE_SHARE = 0.08  # of the largest fault current: less is the healthy phases' error
SURE_PHASE_SHARE = 0.5  # more is no error, however large the errors are
BALANCED_SHARE = 0.3  # three faulted phases carry much the same
EARTH_SHARE = 0.04  # the CTs' unequal errors make this much residual current
ALIKE_PAIRS = 0.85  # the currents between the three pairs of phases are this alike only if all three take part
SOURCE_ANGLE_RAD = math.radians(65)  # midway between a load's angle and a reactor's
BEHIND_COSINE = -0.1  # a little past square to that, so that a converter's odd angle gives no direction


def is_significant(fault: FittedDefect, least: float, errors: float = SIGNIFICANT) -> bool:
    errors_a = fault.errors
    return bool((np.abs(fault.strength) > np.maximum(errors * errors_a, least)).any())


def type_of(fault: FittedDefect) -> str:
    """From the currents that leave the line at the fault."""
    sizes_a = np.abs(fault.strength)
    errors_a = fault.errors
    shares = sizes_a / sizes_a.max()
    faulted = (sizes_a > LIKELY * errors_a) & (shares > PHASE_SHARE) | (shares > SURE_PHASE_SHARE)
    if faulted.all():
        faulted = shares > BALANCED_SHARE
    least_earth_a = max(EARTH_SHARE * sizes_a.max(), LIKELY * fault.earth_error)
    return type_name(faulted.tolist(), abs(fault.strength.sum()) > least_earth_a)


def types_allowed(fault: FittedDefect, unseen: Array) -> list[str]:
    """Every type that agrees with the phases whose current is known, whatever the `unseen` ones and the earth do."""
    sizes_a = np.abs(fault.strength) * ~unseen
    errors_a = fault.errors
    faulted = (sizes_a > LIKELY * errors_a) & (sizes_a > PHASE_SHARE * sizes_a.max())
    return [kind for kind in FAULT_TYPES if ((np.isin(range(3), faulted_phases(kind)) == faulted) | unseen).all()]


def types_like(current: Complexes) -> list[str]:
    """The types that the aerial modes allow, whatever became of the zero sequence."""
    between = np.abs(current - np.roll(current, -1))
    if between.min() > ALIKE_PAIRS * between.max():
        return [kind for kind in FAULT_TYPES if len(faulted_phases(kind)) > 1]
    pair = ("AB", "BC", "CA")[int(np.argmax(between))]
    return [("CG", "AG", "BG")[int(np.argmin(between))], pair, pair + "G"]


def looks_ahead(measurements: Measurements, end: int) -> bool | None:
    """Whether an end sees the disturbance towards the line: -ΔV/ΔI is then the impedance of its own source.

    None where the voltage did not change beyond its error.
    """
    values, errors = measurements.values[:, end], measurements.errors[DURING, end]
    change: Complexes = values[DURING] - values[BEFORE]
    if np.isfinite(change).all():
        change = change - change.mean(axis=1, keepdims=True)
    else:
        change = to_sequences(values[DURING])[:, NEGATIVE, None]
    power = -np.vdot(change[CURRENT], change[VOLTAGE])
    if not abs(power) > LIKELY * np.linalg.norm(errors[VOLTAGE]) * np.linalg.norm(change[CURRENT]):
        return None
    return math.cos(cmath.phase(power) - SOURCE_ANGLE_RAD) > BEHIND_COSINE
