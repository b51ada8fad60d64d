"""The state before a fault: the voltages everywhere, each recorder's angle, and how well a topology explains them."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rtlocator.grid.gaussian import circular, real, spread_of, whitener
from rtlocator.grid.readings import Readings
from rtlocator.grid.region import Region
from rtlocator.model.arrays import Array, Complexes, Floats
from rtlocator.model.measurements import BEFORE
from rtlocator.model.phasors import POSITIVE

# Standard errors, along the usual voltage and at right angles to it.
EMF_ERRORS_PU = np.array([0.04, 0.15j])  # of a source, and of the rest of the grid as seen from the region's edge
LOAD_ERRORS = np.array([0.25, 0.15j])  # of its peak
UNLISTED_LOAD_PU = np.array([0.02, 0.03j])  # at any bus: station supplies, and capacitor banks
ANGLE_ERROR_RAD = 0.5  # a recorder's angle is only what its own phasors show
BRANCH_ERROR = 0.03  # of a drop: the impedance, and the unbalance of an untransposed line
RATIO_ERROR_PU = 0.03  # a transformer's tap changer
CHARGING_ERROR = 0.1
LEAST_ERROR_PU = 2e-3
SETTLED_RAD = 0.03  # the angles are linearized, and a round that moves them less leaves half the square of that
MOST_ROUNDS = 4


@dataclass(frozen=True, eq=False)
class LoadFlow:
    """Each spread has a column for each of the same independent errors."""

    region: Region
    readings: Readings
    selectors: Complexes
    effects: Complexes  # [zero or positive sequence, row, injection]
    state: Complexes
    angles_rad: Floats  # of each bus's voltage
    squares: float
    log_spread: float  # of the determinant of the readings' covariance
    by_doubt: Complexes  # [unknown, doubt]: what each doubt of the sources, loads and taps does to the state
    slopes: Floats  # of the whitened readings, by those doubts and then by the angles

    @property
    def freedom(self) -> int:
        return 2 * len(self.readings.elements) - len(self.angles_rad)

    @cached_property
    def _left(self) -> Floats:
        """What the readings leave of each doubt."""
        variances = (1 + 1e-9) * np.eye(self.slopes.shape[1]) - self.slopes.T @ self.slopes
        return np.asarray(np.linalg.cholesky(variances), float)

    @cached_property
    def state_spread(self) -> Complexes:
        left = self._left[: -len(self.angles_rad)]
        return self.by_doubt.real @ left + 1j * (self.by_doubt.imag @ left)

    @cached_property
    def angle_spread(self) -> Floats:
        return ANGLE_ERROR_RAD * self._left[-len(self.angles_rad) :]


def load_flows(region: Region, readings: Readings, outages: Iterable[str]) -> Iterator[LoadFlow]:
    """As the region is, and then with each of these elements switched off in turn."""
    injections = _doubtful_injections(region)
    as_set = _load_flow(region, readings, injections, None)
    yield as_set
    for name in outages:
        yield _load_flow(region.without([name]), readings, injections, as_set)


def _doubtful_injections(region: Region) -> tuple[Array, Complexes]:
    """Where each independent doubt acts, among the region's unknowns, and its standard error."""
    network = region.network
    nodes, branches = [network.nodes[at] for at in region.nodes], [network.branches[at] for at in region.branches]
    feeds = np.array([node.source_pu[1] for node in nodes]) - 1j * region.outside_pu[:, 1]
    is_bus = np.array([node.name in network.node_of for node in nodes])
    loads = np.outer([node.load_pu for node in nodes], LOAD_ERRORS) + np.outer(is_bus, UNLISTED_LOAD_PU)
    errors = np.zeros((len(region.unknowns), 4), complex)
    errors[: len(nodes)] = np.hstack([np.outer(feeds, EMF_ERRORS_PU), loads])
    errors[len(nodes) :, 0] = [RATIO_ERROR_PU * (each.element not in network.grid.lines) for each in branches]
    return np.nonzero(errors)[0], errors[np.nonzero(errors)]


def _load_flow(
    region: Region, readings: Readings, injections: tuple[Array, Complexes], like: LoadFlow | None
) -> LoadFlow:
    """`like` is a load flow to start from."""
    count, (where, errors) = len(region.nodes), injections
    selectors, measured = (
        readings.selectors(region.unknowns, region.switched_off),
        readings.phasors[BEFORE, :, POSITIVE],
    )
    effects, usual = selectors @ region.response, selectors[1] @ region.usual_state
    by_doubt, columns = region.response[1][:, where] * errors, effects[1][:, where] * errors
    ohm_pu = np.nan_to_num(np.abs([region.network.branches[at].ohm_pu[1] for at in region.branches]), posinf=0)
    charging = CHARGING_ERROR * np.abs(selectors[1, :, :count]).sum(axis=1) * readings.is_current
    noise = np.diag((2 * readings.ratio_errors * np.abs(measured)) ** 2 + charging**2 + LEAST_ERROR_PU**2)
    usual_rad = np.angle(usual[: len(readings.buses)])
    state, angles_rad = (like.state, like.angles_rad) if like else (region.usual_state, usual_rad)
    for done in range(MOST_ROUNDS):
        turned = measured * np.exp(1j * angles_rad[readings.bus_of])
        by_angle = -1j * turned[:, None] * readings.at_bus
        slopes = real(np.hstack([columns, ANGLE_ERROR_RAD * by_angle]))
        residuals = real(turned - usual + by_angle @ (angles_rad - usual_rad))
        drops = spread_of(effects[1, :, count:], BRANCH_ERROR * ohm_pu * np.abs(state[count:]))
        whiten, log_spread = whitener(slopes @ slopes.T + circular(drops + noise))
        slopes, residuals = whiten @ slopes, whiten @ residuals
        amounts, turns = np.split(slopes.T @ residuals, [len(where)])
        state = region.usual_state + by_doubt @ amounts
        last_rad, angles_rad = angles_rad, usual_rad + ANGLE_ERROR_RAD * turns
        if (like or done) and np.abs(angles_rad - last_rad).max() < SETTLED_RAD:
            break
    squares = float(residuals @ residuals)
    return LoadFlow(region, readings, selectors, effects, state, angles_rad, squares, log_spread, by_doubt, slopes)
