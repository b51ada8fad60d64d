"""What fitted currents and the ends' phasors show of a fault: whether there is one, and its direction."""

import cmath
import math

import numpy as np

from rtlocator.location.fault_type import type_of
from rtlocator.location.line_fit.fit import FittedDefect
from rtlocator.model.arrays import Complexes
from rtlocator.model.measurements import BEFORE, CURRENT, DURING, VOLTAGE, Measurements
from rtlocator.model.phasors import NEGATIVE, to_sequences

SIGNIFICANT = 5.0  # standard errors: thousands of harmless events must stay under it
LIKELY = 3.0  # standard errors, once a fault is certain
SOURCE_ANGLE_RAD = math.radians(65)  # midway between a load's angle and a reactor's
BEHIND_COSINE = -0.1  # a little past square to that, so that a converter's odd angle gives no direction


def is_significant(fault: FittedDefect, least: float, errors: float = SIGNIFICANT) -> bool:
    return bool((np.abs(fault.strength) > np.maximum(errors * fault.errors, least)).any())


def fitted_type(fault: FittedDefect) -> str:
    return type_of(fault.strength, LIKELY * fault.errors, LIKELY * fault.earth_error)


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
