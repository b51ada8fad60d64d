"""What may be wrong with the model and the instruments, as the covariance of a fault's changes.

Rows are each sequence's readings and then its voltage at the fault, all real parts and then all imaginary ones.
"""

from typing import NamedTuple

import numpy as np

from rtlocator.grid.gaussian import circular, real, spread_of
from rtlocator.grid.readings import NETWORK_OF
from rtlocator.grid.region import Region
from rtlocator.grid.spots import Spot
from rtlocator.model.arrays import Complexes, Floats, or_zero
from rtlocator.model.measurements import BEFORE
from rtlocator.model.phasors import POSITIVE

# Standard errors, as shares.
SOURCE_ERROR = 0.15  # of its size: which plants run differs from day to day
SOURCE_ANGLE_ERROR = 0.04  # and in any direction, in each sequence by itself
UNKNOWN_Z0_ERROR = 0.7  # where the settings give none, and Z1 stands in
LOAD_ERROR = 0.8  # of its peak: it is anywhere from a third of it up, and motors answer a sag in their own way
EARTHING_ERROR = 0.2
OUTSIDE_ERROR = 0.1  # of the rest of the grid, as seen from the region's edge
UNTRANSPOSED_ERROR = 0.04  # of Z1: what one sequence's current drops in another
MUTUAL_ERROR = 0.1  # of a listed coupling; it also induces a little in the aerial sequences
AERIAL_MUTUAL_SHARE = 0.03
CHARGING_ERROR = 0.1
UNEVEN_ERRORS = np.array([0.03, 0.012, 0.012])  # of each sequence's impedance, between a faulted line's halves
WINDOW_ERROR = 0.004  # of a change: each recorder reads it over cycles of its own
PHASE_SHARE = 0.5  # of a ratio error, which differs between the phases and so turns one sequence into another
LEVEL_SHARE, OTHER_LEVEL_PU = 0.25, 0.1  # of it, on the whole reading, once that has moved so far
LEAST_ERROR_PU = 1e-4


class Doubts(NamedTuple):
    """Of a region's elements, as arrays by sequence and then by node or by branch."""

    sources_pu: Complexes
    shunts_pu: Floats  # standard errors, in any direction
    ohm_pu: Complexes
    series_errors: Floats
    untransposed_pu: Floats
    mutuals_pu: Floats  # [branch, branch]


def doubts_of(region: Region) -> Doubts:
    network, count = region.network, len(region.nodes)
    nodes, branches = [network.nodes[at] for at in region.nodes], [network.branches[at] for at in region.branches]
    sources_pu = np.array([node.source_pu for node in nodes])
    errors = np.array(
        [[SOURCE_ANGLE_ERROR if node.is_z0_known else UNKNOWN_Z0_ERROR, SOURCE_ANGLE_ERROR] for node in nodes]
    )
    others = np.array([[EARTHING_ERROR * abs(node.earthing_pu), LOAD_ERROR * node.load_pu] for node in nodes])
    charging = np.zeros((count, 2))
    for branch in branches:
        charging[[region.node_at[node] for node in (branch.start, branch.end) if node is not None]] += abs(
            branch.shunt_pu
        )
    parts = (errors * np.abs(sources_pu), others, OUTSIDE_ERROR * region.outside_pu, CHARGING_ERROR * charging)
    ohm_pu = np.array([np.where(np.isfinite(each.ohm_pu), each.ohm_pu, 0) for each in branches]).T[NETWORK_OF]
    mutuals_pu = np.zeros((len(branches),) * 2)
    for one, other, mutual_pu in network.mutuals_pu:
        if one in region.branch_at and other in region.branch_at:
            mutuals_pu[region.branch_at[one] - count, region.branch_at[other] - count] += abs(mutual_pu)
    return Doubts(
        sources_pu=(sources_pu * [[SOURCE_ERROR] * 2]).T[NETWORK_OF],
        shunts_pu=np.linalg.norm(parts, axis=0).T[NETWORK_OF],
        ohm_pu=ohm_pu,
        series_errors=np.array([each.errors for each in branches]).T[NETWORK_OF],
        untransposed_pu=UNTRANSPOSED_ERROR * np.abs(ohm_pu[1]) * [each.piece is not None for each in branches],
        mutuals_pu=mutuals_pu + mutuals_pu.T,
    )


def covariance(spot: Spot, doubts: Doubts, share: float, currents: Complexes, measured: Complexes) -> Floats:
    """Round a fault of these currents at this place. `measured` are the changes, by sequence and row."""
    flow, readings = spot.flow, spot.flow.readings
    count, rows = len(flow.region.nodes), measured.shape[1]
    (weights,) = spot.weights(np.array([share]))
    at_fault = -np.einsum("sue,se->su", spot.responses, weights)
    effects = np.concatenate([(flow.selectors @ flow.region.response)[NETWORK_OF], at_fault[:, None]], axis=1)
    volts, amperes = np.hsplit(-at_fault * currents[:, None], [count])

    sizes = np.abs(amperes)
    induced = sizes @ doubts.mutuals_pu * [[MUTUAL_ERROR], [AERIAL_MUTUAL_SHARE], [AERIAL_MUTUAL_SHARE]]
    series = (doubts.series_errors * [[1], [0.5], [0.5]] * np.abs(doubts.ohm_pu) * sizes) ** 2 + induced**2
    series += doubts.untransposed_pu**2 * ((sizes**2).sum(axis=0) - sizes**2)
    noise = np.zeros((3, rows + 1))
    levels = (
        np.abs(readings.phasors[BEFORE, :, POSITIVE]) * LEVEL_SHARE * np.minimum(readings.sizes / OTHER_LEVEL_PU, 1)
    )
    noise[:, :rows] = readings.ratio_errors**2 * ((PHASE_SHARE * readings.sizes) ** 2 + levels**2)
    noise[:, :rows] += readings.errors**2 + LEAST_ERROR_PU**2
    noise[:, rows] = LEAST_ERROR_PU**2
    if spot.at is not None:
        at, middle = flow.region.branch_at[spot.at] - count, share * (1 - share)
        drops = np.abs(doubts.ohm_pu[:, at]) * np.abs(currents).max()
        series[:, at] += middle * (UNEVEN_ERRORS * drops) ** 2
        own = np.hypot(
            doubts.series_errors[:, at], np.sqrt(2) * doubts.untransposed_pu[at] / np.abs(doubts.ohm_pu[:, at])
        )
        noise[:, rows] += (middle * own * drops) ** 2 + middle * (UNEVEN_ERRORS * drops / 2) ** 2
    errors = np.hstack([doubts.shunts_pu * np.abs(volts), np.sqrt(series)])
    each_way = np.zeros((3, rows + 1, 3, rows + 1), complex)
    for sequence in range(3):
        each_way[sequence, :, sequence] = spread_of(effects[sequence], errors[sequence]) + np.diag(noise[sequence])

    # An error in a source's or a branch's size is the same in both aerial sequences, and a ratio's in all three.
    aerial = np.array([[0], [1], [1]])
    in_size = np.hstack([doubts.sources_pu * volts, aerial * doubts.series_errors * doubts.ohm_pu * amperes])
    by_size = effects * in_size[:, None]
    is_source = np.flatnonzero(doubts.sources_pu[1])
    seen = np.pad(or_zero(measured), ((0, 0), (0, 1)))[..., None]
    ratios = np.hstack([np.diag(readings.ratio_errors), WINDOW_ERROR * readings.at_bus])
    ratios = seen * np.pad(ratios, ((0, 1), (0, 0)))
    columns = [
        (by_size * aerial[..., None])[..., np.abs(in_size[1]) > 0],
        (by_size * (1 - aerial)[..., None])[..., is_source],
    ]
    shared = real(np.concatenate([*columns, ratios, 1j * ratios], axis=2).reshape(3 * (rows + 1), -1))
    return circular(each_way.reshape(3 * (rows + 1), -1)) + shared @ shared.T
