"""What the phasors show before any place is fitted: whether a fault, of which type, and in which direction."""

import cmath
import math

import numpy as np

from rtlocator.location.multi_end.fit import Fit
from rtlocator.location.multi_end.measurements import BEFORE, CURRENT, DURING, VOLTAGE, Measurements
from rtlocator.location.multi_end.network import Network
from rtlocator.model.arrays import Complexes
from rtlocator.model.phasors import NEGATIVE, POSITIVE, faulted_phases, to_sequences
from rtlocator.model.report import FAULT_TYPES

HIGHEST_FAULT_OHM = 2500.0
SIGNIFICANT = 5.0  # standard errors
PHASE_SHARE = 0.08  # of the largest fault current: less is the healthy phases' error
BALANCED_SHARE = 0.3
EARTH_SHARE = 0.04
SAG_PU = 0.04


def types_to_try(network: Network, measurements: Measurements, fit: Fit) -> list[str]:
    """Empty where no fault current is seen."""
    if fault_type := type_of(network, fit):
        # A tap may pass any earth current, so only the fit of each type can tell.
        is_unsure = network.taps and fault_type in ("AB", "BC", "CA")
        return [fault_type, fault_type + "G"] if is_unsure else [fault_type]
    # What an unmeasured branch may draw can hide the fault's current, but not that every end feeds the line.
    angles_rad = [source_angle_rad(measurements, end) for end in range(len(network.ports) if network.taps else 0)]
    if any(angle is not None for angle in angles_rad) and not any(map(looks_behind, angles_rad)):
        changes_a = np.nan_to_num(np.abs(np.diff(measurements.values[:, :, CURRENT], axis=0)))
        least_a = max(network.line.phase_voltage_v / HIGHEST_FAULT_OHM, changes_a.max() / 2)
        if is_fault_like(network, measurements) and np.abs(fit.fault_current).max() > least_a:
            return types_like(fit.fault_current)
    return []


def type_of(network: Network, fit: Fit) -> str | None:
    """From the currents that leave the line at the fault. None if there are none beyond doubt."""
    sizes_a = np.abs(fit.fault_current)
    errors_a = np.array([fit.current_error_a(weights) for weights in np.eye(3)])
    if not (sizes_a > np.maximum(SIGNIFICANT * errors_a, network.line.phase_voltage_v / HIGHEST_FAULT_OHM)).any():
        return None
    faulted = (sizes_a > 3 * errors_a) & (sizes_a > PHASE_SHARE * sizes_a.max()) | (sizes_a > 0.5 * sizes_a.max())
    if faulted.all():  # three faulted phases carry much the same
        faulted = sizes_a > BALANCED_SHARE * sizes_a.max()
    earth_a = abs(fit.fault_current.sum())
    return type_name(faulted.tolist(), earth_a > max(EARTH_SHARE * sizes_a.max(), 3 * fit.current_error_a(np.ones(3))))


def type_name(faulted: list[bool], earthed: bool) -> str:
    phases = "".join(letter for letter, is_faulted in zip("ABC", faulted, strict=True) if is_faulted).replace(
        "AC", "CA"
    )
    return phases + ("G" if len(phases) == 1 or (earthed and len(phases) == 2) else "")


def types_like(current: Complexes) -> list[str]:
    """The types that the aerial modes allow, whatever became of the zero sequence."""
    between = np.abs(current - np.roll(current, -1))
    if between.min() > 0.85 * between.max():
        return [kind for kind in FAULT_TYPES if len(faulted_phases(kind)) > 1]
    pair = ("AB", "BC", "CA")[int(np.argmax(between))]
    return [("CG", "AG", "BG")[int(np.argmin(between))], pair, pair + "G"]


def is_fault_like(network: Network, measurements: Measurements) -> bool:
    """Whether a current changed while a voltage sagged or lost its balance, as for a fault nearby."""
    line, values = network.line, measurements.values
    before = np.nan_to_num(values[BEFORE]) if measurements.has_prefault else np.zeros(values[BEFORE].shape)
    rise_a = np.nan_to_num(np.abs(values[DURING, :, CURRENT] - before[:, CURRENT]))
    still_flows = np.nan_to_num(np.abs(values[DURING, :, CURRENT])) > 0.1 * rise_a
    if (rise_a * still_flows).max() < line.phase_voltage_v / HIGHEST_FAULT_OHM:
        return False
    sag_v = np.nan_to_num(np.abs(before[:, VOLTAGE]) - np.abs(values[DURING, :, VOLTAGE])).max()
    change = np.abs(to_sequences(np.nan_to_num(values[DURING, :, CURRENT] - before[:, CURRENT])))
    return bool(sag_v > SAG_PU * line.phase_voltage_v or change[:, NEGATIVE].max() > 0.5 * change[:, POSITIVE].max())


def source_angle_rad(measurements: Measurements, end: int) -> float | None:
    """The angle of the impedance behind an end, as the fault shows it: inductive if the fault lies ahead.

    None where the voltage did not change beyond its error.
    """
    values, errors = measurements.values[:, end], measurements.errors[DURING, end]
    change: Complexes = values[DURING] - values[BEFORE]
    if not np.isfinite(change).all():
        change = to_sequences(values[DURING])[:, NEGATIVE, None]
    else:
        change = change - change.mean(axis=1, keepdims=True)
    power = -np.vdot(change[CURRENT], change[VOLTAGE])
    noise = 3 * np.linalg.norm(errors[VOLTAGE]) * np.linalg.norm(change[CURRENT])
    return cmath.phase(power) if abs(power) > noise else None


def looks_behind(angle_rad: float | None) -> bool:
    return angle_rad is not None and math.cos(angle_rad - math.radians(65)) < -0.1
