"""The angles between the ends' clocks, from a state in which the line is healthy, or from the fault."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rtlocator.circuit.multiport import Multiport
from rtlocator.model.arrays import Array, Complexes, Floats, or_zero
from rtlocator.model.line import Line
from rtlocator.model.measurements import BEFORE, CURRENT, DURING, VOLTAGE, Measurements
from rtlocator.model.phasors import POSITIVE, TO_PHASES, to_sequences

# Generous, since this only has to tell right wiring from wrong and give the fit its start.
GAIN_ERROR = (0.01, 0.02)  # of voltages, and of currents
CHARGING_ERROR = 0.4
SERIES_ERROR = 0.05
UNKNOWN_VOLTAGE_PU = 3.0
UNKNOWN_CURRENT_A = 1e5
SOUND_MISFIT = 3.0  # under those errors, a healthy and well wired line stays below this
ROUNDING = 1e-13  # of the diagonal: keeps the covariance regular when a phase is unknown at every end
CROSSING_POINTS = 101
KNOWN_ANGLE_RAD = 0.05  # with a smaller error, the ends count as aligned
USABLE_ANGLE_RAD = 0.3  # with a smaller one, the fit finds its way from there
# An open pole's CT shows no more than its noise, this much induced current, or this share of the charging current.
OPEN_POLE_ERRORS, OPEN_POLE_A, OPEN_POLE_CHARGING = 5.0, 2.0, 0.1


class Alignment(NamedTuple):
    angles_rad: Floats  # what turns each end onto the first
    error_rad: float
    misfit: float  # in standard errors; about 1 or less on a healthy, well wired line


def open_poles(line: Line, measurements: Measurements) -> Array:
    """[state, end, phase]: where no current flows."""
    noise_a = or_zero(measurements.errors[:, :, CURRENT])
    floor_a = max(OPEN_POLE_CHARGING * line.charging_s / 2 * line.phase_voltage_v, OPEN_POLE_A)
    least_a = np.maximum(OPEN_POLE_ERRORS * noise_a[BEFORE], floor_a)
    return np.abs(measurements.values[:, :, CURRENT]) < least_a


def on_the_line(line: Line, measurements: Measurements) -> Measurements:
    """Forget the voltage of each phase that carries no current: its VT may be on the bus side of an open pole."""
    values = measurements.values.copy()
    values[:, :, VOLTAGE][open_poles(line, measurements)] = np.nan
    return replace(measurements, values=values)


def align(network: Multiport, measurements: Measurements, state: int) -> Alignment:
    values, count = measurements.values[state], len(network.ports)
    missing = np.isnan(values)
    values = np.where(missing, 0, values)
    magnitudes = np.abs(values)
    unknown_pu = 1.0 if missing[:, VOLTAGE].all() else UNKNOWN_VOLTAGE_PU  # then only its charging current matters
    unknown = np.array([unknown_pu * network.line.phase_voltage_v, UNKNOWN_CURRENT_A])[:, None]
    errors = np.hypot(measurements.errors[state], np.array(GAIN_ERROR)[:, None] * magnitudes)
    errors[:, 1] += CHARGING_ERROR * network.charging_s * network.line.phase_voltage_v
    errors[:, VOLTAGE] += SERIES_ERROR * network.series_ohm * magnitudes[:, 1] / count
    spread = [network.unbalance * np.where(missing, unknown, errors).ravel()]
    by_end = network.unbalance.reshape(-1, count, 2, 3)
    spread += [
        by_end[:, end, VOLTAGE].sum(1, keepdims=True) * unknown[0]
        for end in np.flatnonzero(measurements.delta_connected)
    ]
    spread += [_tap_column(network, tap) * UNKNOWN_CURRENT_A for tap in network.taps]
    columns = np.hstack(spread)
    covariance = columns @ columns.conj().T
    covariance += ROUNDING * np.diag(covariance.diagonal())

    parts = (by_end * values).sum(axis=(2, 3))
    gram = parts.conj().T @ np.linalg.solve(covariance, parts)
    others = gram[1:, 1:] + 1e-9 * np.eye(count - 1)
    angles_rad = np.concatenate([[0], np.angle(-np.linalg.solve(others, gram[1:, 0]))])
    turns = np.exp(1j * angles_rad)
    misfit = np.sqrt(max((turns.conj() @ gram @ turns).real, 0) / count)
    weakest = min(np.linalg.eigvalsh(others)[0], gram[0, 0].real + 1e-9)
    return Alignment(angles_rad, float(1 / np.sqrt(2 * max(weakest, 1e-9))), float(misfit))


def crossings(network: Multiport, measurements: Measurements, branch: int) -> list[tuple[Floats, float]]:
    """The angles and places at which two ends' aerial voltages meet in a branch. A balanced fault may have two."""
    values = measurements.values[DURING]
    if not np.isfinite(values).all():
        return []
    lost = to_sequences((network.unbalance.reshape(2, 3, 2, 2, 3) * values).sum(axis=(3, 4)).swapaxes(1, 2))
    offsets_km = np.linspace(0, network.lengths_km[branch], CROSSING_POINTS)
    sharing = network.sharing_along(branch, offsets_km)[..., POSITIVE, None, None]
    strays = (sharing[:, 1] * lost[0] - sharing[:, 0] * lost[1])[..., POSITIVE:]  # [place, end, mode]
    overlaps = -(strays[:, 0] * strays[:, 1].conj()).sum(axis=1)
    gaps = np.pad((np.abs(strays) ** 2).sum(axis=(1, 2)) - 2 * np.abs(overlaps), 1, constant_values=np.inf)
    nearest = np.flatnonzero((gaps[1:-1] < gaps[:-2]) & (gaps[1:-1] < gaps[2:]))
    return [(np.array([0, np.angle(overlaps[at])]), float(offsets_km[at])) for at in nearest]


def _tap_column(network: Multiport, tap: str) -> Complexes:
    return np.outer(network.sharing[network.circuit.nodes.index(tap), :, POSITIVE], TO_PHASES[:, POSITIVE]).reshape(
        -1, 1
    )
