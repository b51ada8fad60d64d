"""The state before a fault: the voltages everywhere, each recorder's angle, and how well a topology explains them."""

from dataclasses import dataclass

import numpy as np

from rtlocator.grid.gaussian import circular, real, spread_of, whitener
from rtlocator.grid.readings import Readings
from rtlocator.grid.region import Region
from rtlocator.model.arrays import Complexes, Floats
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
ROUNDS = 3  # the angles are some tenths of a radian, and each round squares what is left


@dataclass(frozen=True, eq=False)
class LoadFlow:
    """Each spread has a column for each of the same independent errors."""

    region: Region
    readings: Readings
    selectors: Complexes
    state: Complexes
    state_spread: Complexes
    angles_rad: Floats  # of each bus's voltage
    angle_spread: Floats
    squares: float
    log_spread: float  # of the determinant of the readings' covariance

    @property
    def freedom(self) -> int:
        return 2 * len(self.readings.elements) - len(self.angles_rad)


def load_flow(region: Region, readings: Readings) -> LoadFlow:
    network, count, response = region.network, len(region.nodes), region.response[1]
    nodes, branches = [network.nodes[at] for at in region.nodes], [network.branches[at] for at in region.branches]
    feeds = np.array([node.source_pu[1] for node in nodes]) - 1j * region.outside_pu[:, 1]
    is_bus = np.array([node.name in network.node_of for node in nodes])
    loads = np.outer([node.load_pu for node in nodes], LOAD_ERRORS) + np.outer(is_bus, UNLISTED_LOAD_PU)
    taps = RATIO_ERROR_PU * np.array([each.element not in network.grid.lines for each in branches])
    doubts = [(slice(count), each) for each in (*np.outer(EMF_ERRORS_PU, feeds), *loads.T)] + [
        (slice(count, None), taps)
    ]
    by_doubt = np.hstack([(response[:, where] * sizes)[:, sizes != 0] for where, sizes in doubts])

    selectors, measured = readings.selectors(region), readings.phasors[BEFORE, :, POSITIVE]
    seen, usual, state = selectors[1] @ response, selectors[1] @ region.usual_state, region.usual_state
    ohm_pu = np.nan_to_num(np.abs([each.ohm_pu[1] for each in branches]), posinf=0)
    charging = CHARGING_ERROR * np.abs(selectors[1, :, :count]).sum(axis=1) * readings.is_current
    noise = (2 * readings.ratio_errors * np.abs(measured)) ** 2 + charging**2 + LEAST_ERROR_PU**2
    angles_rad = np.angle(usual[: len(readings.buses)])
    first_rad, columns = angles_rad, selectors[1] @ by_doubt
    for _ in range(ROUNDS):
        turned = measured * np.exp(1j * angles_rad[readings.bus_of])
        by_angle = -1j * turned[:, None] * readings.at_bus
        slopes = real(np.hstack([columns, ANGLE_ERROR_RAD * by_angle]))
        residuals = real(turned - usual + by_angle @ (angles_rad - first_rad))
        drops = BRANCH_ERROR * ohm_pu * np.abs(state[count:])
        whiten, log_spread = whitener(slopes @ slopes.T + circular(spread_of(seen[:, count:], drops) + np.diag(noise)))
        slopes, residuals = whiten @ slopes, whiten @ residuals
        amounts = slopes.T @ residuals
        state = region.usual_state + by_doubt @ amounts[: by_doubt.shape[1]]
        angles_rad = first_rad + ANGLE_ERROR_RAD * amounts[by_doubt.shape[1] :]
    left = np.linalg.cholesky((1 + 1e-9) * np.eye(len(amounts)) - slopes.T @ slopes)
    spread, angle_spread = by_doubt @ left[: by_doubt.shape[1]], ANGLE_ERROR_RAD * left[by_doubt.shape[1] :]
    squares = float(residuals @ residuals)
    return LoadFlow(region, readings, selectors, state, spread, angles_rad, angle_spread, squares, log_spread)
