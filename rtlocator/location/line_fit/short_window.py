"""The place of a plain fault from half a cycle, in a small part of the time that the full fit takes.

It uses only what holds through a transient: the aerial modes of I − Y·V are K(x)·I_f. It answers only where the fault
is beyond doubt on the line, and leaves all else to the full fit.
"""

import math

import numpy as np

from rtlocator.circuit.multiport import Multiport
from rtlocator.location.fault_type import type_of
from rtlocator.location.line_fit import error_model
from rtlocator.location.result import Cause, Location
from rtlocator.location.typical import sheath_error_km
from rtlocator.model.arrays import Array, Complexes, Floats
from rtlocator.model.line import PERCENT_TO_ERROR, Place
from rtlocator.model.phasors import POSITIVE, TO_SEQUENCES, faulted_phases
from rtlocator.model.report import Estimate

METHOD = "short_window"
POINTS_A_BRANCH = 33  # between them, the place follows from the slope
HIGHEST_PLAIN_OHM = 1000.0  # a fainter fault drowns in half a cycle's errors
LEAST_INFLOW_SHARE = 0.7  # of the ends' changes in current, added up: a saturating CT seldom loses so much so soon
LEAST_OVER_CHARGING, LEAST_OVER_NOISE = 2.0, 20.0  # the line's ringing, and noise, can make this much inflow
UNCLEAR_PHASE_SHARES = (0.1, 0.3)  # of the largest fault current: between these, a phase may or may not take part
UNCLEAR_EARTH_SHARES = (0.025, 0.08)  # likewise the earth
AHEAD_RAD = (0.2, 2.2)  # the angles that a source's impedance may show
LOST_POWER_SHARE = 0.06  # of the load: more than right ratios can lose
CLOCK_ERROR_RAD = 0.005  # what aligning by the load leaves
NEAR_TERMINAL = 0.03  # of the line's length: how far from a reversed CT its false fault may seem to lie
PROVING_LOAD_OHM = 5000.0  # a lighter load says nothing of a CT's polarity
SHORT_WINDOW_ERRORS = np.array([[0.01], [0.003]])  # of an end's largest change in voltage, and in current
UNEVEN_ERROR = 0.006  # of the branch, at its middle: about what the full fit allows for towers that change along it
RINGING_ERROR = 0.3  # of the charging current of the change in voltage: the replica leaves the capacitance out
# Much of a transient's error is common to a window's parts. Set so that 95 in 100 simulated intervals hold.
ERROR_PER_STRAY = 3.5


def stray_share(aerial: Complexes, sharing: Complexes, fault_a: float) -> float:
    """The RMS of what a fault with this `sharing[port]` cannot explain of `aerial[part, port, mode]`.

    As a share of the fault's current, it is about the share of the line by which the parts point elsewhere.
    """
    unit = sharing / np.linalg.norm(sharing)
    stray = aerial - unit[:, None] * (unit.conj() @ aerial)[:, None]
    return float(np.linalg.norm(stray) / math.sqrt(len(aerial)) / fault_a)


class ShortWindowLocator:
    """For a network without taps or series capacitors. What no fault changes is worked out beforehand."""

    def __init__(self, network: Multiport) -> None:
        self._line, self._ports = line, ports = network.line, len(network.ports)
        self._terminals = [line.place_of(name) for name in network.ports]
        self._length_km, self._charging_s = line.length_km, line.charging_s
        self._unbalance = network.unbalance
        lost = network.unbalance.reshape(ports, 3, -1)
        self._to_inflow = lost.sum(axis=0)
        self._to_aerial = (TO_SEQUENCES[POSITIVE:] @ lost).reshape(2 * ports, -1)
        self._branches = [network.circuit.branches[index] for index in network.spans]
        offsets_km = [np.linspace(0, branch.length_km, POINTS_A_BRANCH) for branch in self._branches]
        sharings = [network.sharing_along(*each)[..., POSITIVE] for each in zip(network.spans, offsets_km, strict=True)]
        self._offsets_km, self._sharing = np.concatenate(offsets_km), np.concatenate(sharings)
        self._slopes = np.concatenate([np.gradient(k, km, axis=0) for k, km in zip(sharings, offsets_km, strict=True)])
        self._projections = self._sharing.conj() / np.linalg.norm(self._sharing, axis=1, keepdims=True)
        tolerances = line.tolerances
        self._gain_errors = np.array([[tolerances.voltage_percent], [tolerances.current_percent]]) * PERCENT_TO_ERROR

    def locate(self, before: Complexes, changes: Complexes, noise: Floats) -> Location | None:
        """`changes` are of the whole window and then of its parts. All are [..., end, voltage or current, phase]."""
        flat, change = changes.reshape(len(changes), -1), changes[0]
        fault_type = self._type(self._to_inflow @ flat[0], change, noise)
        if fault_type is None or not (_is_ahead_of_every_end(change) and self._conserves_power(before)):
            return None
        aerial = (flat @ self._to_aerial.T).reshape(len(flat), self._ports, 2)
        point = int((np.abs(self._projections @ aerial[0]) ** 2).sum(axis=1).argmax())
        sharing, slope, projection = self._sharing[point], self._slopes[point], self._projections[point]
        current = projection @ aerial[0] / (projection @ sharing)
        moved = np.outer(slope - projection.conj() * (projection @ slope), current)
        # The step along the section, as weights on the changes.
        weights = (moved.conj().ravel() @ self._to_aerial / np.vdot(moved, moved).real).reshape(change.shape)
        branch = self._branches[point // POINTS_A_BRANCH]
        offset_km = float(self._offsets_km[point] + (weights * change).sum().real)
        sharing = sharing + slope * (offset_km - self._offsets_km[point])
        doubt_km = ERROR_PER_STRAY * self._length_km * stray_share(aerial[1:], sharing, float(np.linalg.norm(current)))
        uneven_km = 2 * UNEVEN_ERROR * math.sqrt(abs(offset_km * (branch.length_km - offset_km)))
        unseen_km = math.hypot(uneven_km, sheath_error_km(branch.section, fault_type))
        error_km = math.hypot(self._error_km(weights, before, change, noise), unseen_km)
        half_width_km = math.hypot(2 * error_km, doubt_km)
        on_branch_km = min(max(offset_km, 0.0), branch.length_km)
        place = branch.place(on_branch_km)
        if abs(offset_km - on_branch_km) > half_width_km or self._may_be_reversed_ct(place, half_width_km, before):
            return None
        estimates = (Estimate(METHOD, self._line.distance_km(place)),)
        return Location(
            cause=Cause.FAULT_ON_LINE,
            method=METHOD,
            place=place,
            half_width_km=half_width_km,
            fault_type=fault_type,
            estimates=estimates,
        )

    def _type(self, inflow: Complexes, change: Complexes, noise: Floats) -> str | None:
        sizes_a, changes = np.abs(inflow).tolist(), np.abs(change).max(axis=2)
        largest_a = max(sizes_a)
        least_a = max(
            self._line.phase_voltage_v / HIGHEST_PLAIN_OHM,
            LEAST_INFLOW_SHARE * changes[:, 1].sum(),
            LEAST_OVER_CHARGING * self._charging_s * changes[:, 0].max(),
            LEAST_OVER_NOISE * noise[:, 1].max(),
        )
        if not largest_a > least_a:
            return None
        low, high = UNCLEAR_PHASE_SHARES
        if any(low < size_a / largest_a < high for size_a in sizes_a):
            return None
        fault_type = type_of(inflow, high * largest_a)
        is_pair, earth_share = len(faulted_phases(fault_type)) == 2, abs(inflow.sum()) / largest_a
        return None if is_pair and UNCLEAR_EARTH_SHARES[0] < earth_share < UNCLEAR_EARTH_SHARES[1] else fault_type

    def _error_km(self, weights: Complexes, before: Complexes, change: Complexes, noise: Floats) -> float:
        effects, sizes = weights * change, np.abs(change).max(axis=2, keepdims=True)
        errors = SHORT_WINDOW_ERRORS * sizes + noise
        errors[:, 1] += RINGING_ERROR * self._charging_s * sizes[:, 0]
        by_current = effects[:, 1].sum()
        parts: list[Array] = [
            effects * self._gain_errors,
            weights * (before + change) * self._gain_errors * error_model.LEVEL_DEPENDENT_SHARE,
            weights * errors / math.sqrt(2),
            effects.sum(axis=(1, 2)).imag * CLOCK_ERROR_RAD,
            np.array([by_current * self._line.tolerances.z1_percent * PERCENT_TO_ERROR]),
        ]
        return math.sqrt(sum(np.vdot(part, part).real for part in parts))

    def _conserves_power(self, before: Complexes) -> bool:
        """A wrong ratio shows in the load's real power, even where the charging current hides it otherwise."""
        lost_w = np.vdot(self._unbalance @ before.ravel(), before[:, 0]).real
        return bool(abs(lost_w) < LOST_POWER_SHARE * abs(np.vdot(before[0, 1], before[0, 0])))

    def _may_be_reversed_ct(self, place: Place, half_width_km: float, before: Complexes) -> bool:
        """A fault behind a reversed CT looks like one just ahead of it. Only load proves the polarity."""
        volts = self._line.phase_voltage_v
        if np.abs(before[:, 1]).min() > volts * max(self._charging_s, 1 / PROVING_LOAD_OHM):
            return False
        reach_km = half_width_km + NEAR_TERMINAL * self._length_km
        return any(self._line.between_km(place, terminal) < reach_km for terminal in self._terminals)


def _is_ahead_of_every_end(change: Complexes) -> bool:
    aerial = change - change.mean(axis=2, keepdims=True)
    angles_rad = np.angle(-(aerial[:, 0] * aerial[:, 1].conj()).sum(axis=1))
    return all(AHEAD_RAD[0] < angle_rad < AHEAD_RAD[1] for angle_rad in angles_rad.tolist())
