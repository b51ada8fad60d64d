"""What may be wrong with the model and the instruments, as the covariance of a fault's changes.

Rows are each sequence's readings and then its voltage at the fault, all real parts and then all imaginary ones.
"""

from typing import NamedTuple

import numpy as np

from rtlocator.grid.gaussian import circular, real, spread_of
from rtlocator.grid.readings import NETWORK_OF, Readings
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
IS_AERIAL = np.array([[0], [1], [1]])  # by sequence
IN_ANY_DIRECTION = np.array([[1], [0.5], [0.5]])  # of a branch's error: an aerial sequence's is mostly in its size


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
        charging[[region.node_at[node] for node in branch.nodes]] += abs(branch.shunt_pu)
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
    flow, rows = spot.flow, measured.shape[1] + 1
    count = len(flow.region.nodes)
    (weights,) = spot.weights(np.array([share]))
    at_fault = -np.einsum("sue,se->su", spot.responses, weights)
    # An element's error acts as an injection: a current at a node, or a voltage in a branch.
    effects = np.concatenate([flow.effects[NETWORK_OF], at_fault[:, None]], axis=1)
    volts, amperes = np.hsplit(-at_fault * currents[:, None], [count])

    series = _series_variances(doubts, np.abs(amperes))
    noise = np.full((3, rows), LEAST_ERROR_PU**2)
    noise[:, :-1] += _instrument_variances(flow.readings)
    if spot.at is not None:
        at = flow.region.branch_at[spot.at] - count
        in_series, at_the_fault = _faulted_branch_variances(doubts, at, share, float(np.abs(currents).max()))
        series[:, at] += in_series
        noise[:, -1] += at_the_fault
    errors = np.hstack([doubts.shunts_pu * np.abs(volts), np.sqrt(series)])
    each_way = np.zeros((3, rows, 3, rows), complex)
    for sequence in range(3):
        each_way[sequence, :, sequence] = spread_of(effects[sequence], errors[sequence]) + np.diag(noise[sequence])

    columns = [*_size_errors(doubts, effects, volts, amperes), *_ratio_errors(flow.readings, measured)]
    shared = real(np.concatenate(columns, axis=2).reshape(3 * rows, -1))
    return circular(each_way.reshape(3 * rows, -1)) + shared @ shared.T


def _series_variances(doubts: Doubts, sizes: Floats) -> Floats:
    """[sequence, branch]: of the drop that currents of these sizes cause."""
    own = doubts.series_errors * IN_ANY_DIRECTION * np.abs(doubts.ohm_pu) * sizes
    induced = sizes @ doubts.mutuals_pu * np.where(IS_AERIAL, AERIAL_MUTUAL_SHARE, MUTUAL_ERROR)
    of_other_sequences = doubts.untransposed_pu**2 * ((sizes**2).sum(axis=0) - sizes**2)
    return own**2 + induced**2 + of_other_sequences


def _instrument_variances(readings: Readings) -> Floats:
    moved = np.minimum(readings.sizes / OTHER_LEVEL_PU, 1)
    levels = LEVEL_SHARE * moved * np.abs(readings.phasors[BEFORE, :, POSITIVE])
    return readings.ratio_errors**2 * ((PHASE_SHARE * readings.sizes) ** 2 + levels**2) + readings.errors**2


def _faulted_branch_variances(doubts: Doubts, at: int, share: float, fault_pu: float) -> tuple[Floats, Floats]:
    """What the fault's current adds on its way along its own branch: in series, and to the voltage at the fault."""
    ohm_pu, middle = np.abs(doubts.ohm_pu[:, at]), share * (1 - share)
    uneven = middle * (UNEVEN_ERRORS * ohm_pu * fault_pu) ** 2
    own_pu = np.hypot(doubts.series_errors[:, at] * ohm_pu, np.sqrt(2) * doubts.untransposed_pu[at])
    return uneven, (middle * own_pu * fault_pu) ** 2 + uneven / 4


def _size_errors(doubts: Doubts, effects: Complexes, volts: Complexes, amperes: Complexes) -> list[Complexes]:
    """[sequence, row, error]. That of a source's or a branch's size is the same in both aerial sequences."""
    injected = np.hstack([doubts.sources_pu * volts, IS_AERIAL * doubts.series_errors * doubts.ohm_pu * amperes])
    aerial, sources = np.flatnonzero(injected[1]), np.flatnonzero(doubts.sources_pu[1])
    return [
        effects[..., aerial] * (IS_AERIAL * injected)[:, None, aerial],
        effects[..., sources] * ((1 - IS_AERIAL) * injected)[:, None, sources],
    ]


def _ratio_errors(readings: Readings, measured: Complexes) -> list[Complexes]:
    """[sequence, row, error]. A ratio's and a window's are the same in all three sequences."""
    errors = np.hstack([np.diag(readings.ratio_errors), WINDOW_ERROR * readings.at_bus])
    columns = np.zeros((3, len(errors) + 1, errors.shape[1]), complex)
    columns[:, :-1] = or_zero(measured)[..., None] * errors
    return [columns, 1j * columns]
