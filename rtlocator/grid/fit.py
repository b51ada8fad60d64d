"""Generalized least squares of a fault at one spot, to the changes at every recorder.

For a given place the readings are linear in the fault's currents, so the likelihood is taken along the whole spot.
That a fault is a resistance is one more equation, on the voltage that its currents leave there.
"""

import math
from dataclasses import dataclass
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from rtlocator.decision.rates import one_in
from rtlocator.grid.errors import Doubts, covariance
from rtlocator.grid.gaussian import misfit_cost, real, real_map, usual_squares, whitener
from rtlocator.grid.readings import unshifting
from rtlocator.grid.screening import Start
from rtlocator.grid.spots import Spot
from rtlocator.model.arrays import Array, Complexes, Floats, or_zero
from rtlocator.model.phasors import TO_PHASES, TO_SEQUENCES, faulted_phases
from rtlocator.model.report import FAULT_TYPES

ROUGH_PLACES, PLACES = 50, 200  # along a piece: to sort out the rivals, and to place the fault
CURRENT_PRIOR = 3.0  # the standard error of a current before the fit, over its rough size: next to no knowledge
BUS_KM = 3.0  # a bus has about as many faults as so much line
BEYOND_KM = 50.0  # and so many lie behind it, in transformers, feeders and other people's grids
BEYOND_DROP_PU = 0.4  # any voltage may be left at the bus then, across a reactance
ARC_ERROR = 0.04  # of a fault's voltage: how far from a pure resistance it may be
LEAST_LOOP_ERROR_PU = 0.004
CAPACITOR_LOOP_ERROR_PU = 1.0  # a conducting varistor leaves nothing of the equation
TYPE_DOUBT = 50.0  # the best type of one loop is tried too, unless its cost is over twice the best and this much more
TYPE_COSTS = {1: one_in(4), 2: one_in(30), 3: one_in(25)}  # by the phases in it: each of ten types, by its share


@dataclass(frozen=True, eq=False)
class SpotFit:
    spot: Spot
    fault_type: str
    shares: Floats
    costs: Floats  # −2 ln of each place's probability, but for a constant that all spots share
    share: float  # the likeliest
    currents: Complexes
    resistance_ohm: float
    sag: float  # of the positive-sequence voltage at the fault
    squares: float
    freedom: int
    angles_rad: Floats  # of the recorders, as the fault shows them

    @cached_property
    def cost(self) -> float:
        least = self.costs.min()
        return float(least - 2 * np.log(np.exp((least - self.costs) / 2).sum()))

    @property
    def misfit(self) -> float:
        """Over what is usual."""
        return math.sqrt(self.squares / usual_squares(self.freedom))


class _Kind(NamedTuple):
    """A type of fault, in the sequences of a grid without phase shifts."""

    name: str
    currents: Complexes  # [sequence, unknown]
    loop: Complexes  # whose voltage and current are in phase
    per_branch: float  # the resistance as reported, over the loop's

    @property
    def unknowns(self) -> int:
        return int(self.currents.shape[1])

    @property
    def cost(self) -> float:
        return TYPE_COSTS[len(faulted_phases(self.name))]


def _kind(name: str, turns: Complexes) -> _Kind:
    own = np.eye(3)[:, faulted_phases(name)]
    loop = own[:, 0] - own[:, 1] if own.shape[1] == 2 else own[:, 0] if own.shape[1] == 1 else TO_SEQUENCES[1]
    is_pair = own.shape[1] == 2 and not name.endswith("G")
    currents = TO_SEQUENCES @ (loop[:, None] if is_pair else own)
    return _Kind(name, turns[:, None] * currents, loop @ TO_PHASES / turns, 1 + is_pair)


@cache
def _kinds(shift_rad: float) -> list[_Kind]:
    return [_kind(name, unshifting(shift_rad)) for name in FAULT_TYPES]


@cache
def _padded_currents(shift_rad: float) -> Floats:
    """[kind, real row of the sequences' currents, real unknown], with idle unknowns so that all have six."""
    return real_map(np.array([np.pad(each.currents, ((0, 0), (0, 3 - each.unknowns))) for each in _kinds(shift_rad)]))


def rough_fit(start: Start, doubts: Doubts) -> SpotFit:
    return _Problem(start.spot, doubts, start.share, start.currents, start.spot.flow.angles_rad).solve(ROUGH_PLACES)


def refined(fit: SpotFit, doubts: Doubts) -> SpotFit:
    """The errors follow the place and the currents, which the rough fit has nearly found."""
    return _Problem(fit.spot, doubts, fit.share, fit.currents, fit.angles_rad).solve(PLACES)


class _Problem:
    """Linearized round a place, its currents and the recorders' angles."""

    def __init__(self, spot: Spot, doubts: Doubts, share: float, currents: Complexes, angles_rad: Floats) -> None:
        flow, readings = spot.flow, spot.flow.readings
        self.spot, self.share, self.scale_pu = spot, share, float(np.abs(currents).sum()) + 1e-9
        measured = readings.changes * np.exp(1j * angles_rad[readings.bus_of])
        by_angle = -1j * or_zero(measured)[..., None] * readings.at_bus
        measured = measured + by_angle @ (angles_rad - flow.angles_rad)
        (weights,) = spot.weights(np.array([share]))
        before = np.zeros((3, 1, flow.angle_spread.shape[1]), complex)
        before[1, 0] = -weights[1] @ flow.state_spread[list(spot.ends)]
        by_flow = real(np.concatenate([by_angle @ flow.angle_spread, -before], axis=1).reshape(-1, before.shape[-1]))
        whole = covariance(spot, doubts, share, currents, measured) + by_flow @ by_flow.T

        self.known = np.isfinite(measured)
        read = np.flatnonzero(np.tile(np.column_stack([self.known, [False] * 3]).ravel(), 2))
        rows = measured.shape[1] + 1
        at_fault = rows * np.arange(1, 7) - 1  # the last row of each sequence's real and imaginary parts
        self.whiten, self.log_spread = whitener(whole[read][:, read])
        self.measured = self.whiten @ real(measured[self.known])
        # [row, real or imaginary part, sequence, end] of a unit of current
        units = (spot.seen[:, :, None] * np.eye(3)[:, None, :, None])[self.known].reshape(-1, 6)
        self.units = self.whiten @ real_map(units)
        self.normal, self.fitted = self.units.T @ self.units, self.units.T @ self.measured
        # What the readings' misses say of the errors in the voltage at the fault, and what is then left of those.
        self.by_miss = whole[at_fault][:, read] @ self.whiten.T
        self.fault_spread = whole[at_fault][:, at_fault] - self.by_miss @ self.by_miss.T
        self.to_angles = flow.angle_spread @ by_flow[read].T @ self.whiten.T

    def solve(self, places: int) -> SpotFit:
        shares = (np.arange(places) + 0.5) / places if self.spot.piece else np.zeros(1)
        return min((self._as_kind(kind, shares) for kind in self._likely_kinds()), key=lambda fit: fit.cost)

    def _likely_kinds(self) -> list[_Kind]:
        """The currents alone choose the types that are tried in full."""
        shift_rad, (weights,) = self.spot.node.shift_rad, self.spot.weights(np.array([self.share]))
        kinds, drawn = _kinds(shift_rad), (weights[..., None] * np.eye(3)[:, None]).reshape(6, 3)
        _, _, squares, rarity = self._least_squares(real_map(drawn) @ _padded_currents(shift_rad))
        idle = np.array([2 * (3 - kind.unknowns) for kind in kinds])
        costs = squares + rarity + 2 * math.log(CURRENT_PRIOR) * idle + [kind.cost for kind in kinds]
        order = np.argsort(costs)
        best, simplest = order[0], next(at for at in order if kinds[at].unknowns == 1)
        is_close = simplest != best and costs[simplest] < 2 * costs[best] + TYPE_DOUBT
        return [kinds[best], kinds[simplest]] if is_close else [kinds[best]]

    def _as_kind(self, kind: _Kind, shares: Floats) -> SpotFit:
        spot, piece, weights = self.spot, self.spot.piece, self.spot.weights(shares)
        to_units = real_map((weights[..., None] * kind.currents[:, None]).reshape(len(shares), 6, -1))
        amounts, inverses, squares, rarity = self._least_squares(to_units)
        units = (to_units @ amounts[..., None])[..., 0]
        currents = (amounts[:, : kind.unknowns] + 1j * amounts[:, kind.unknowns :]) @ kind.currents.T
        loop_pu, loop_errors = self._loop(kind, weights, currents, units, to_units, inverses)
        # A fault has no reactance, and no negative resistance. The way to one behind a bus is inductive.
        reactive_error = np.hypot(loop_errors.imag, BEYOND_DROP_PU * spot.is_beyond)
        squares += (np.maximum(loop_pu.imag, 0) / reactive_error) ** 2
        squares += (np.minimum(loop_pu.imag, 0) / loop_errors.imag) ** 2
        squares += (np.minimum(loop_pu.real, 0) / loop_errors.real) ** 2
        best = int(np.argmin(squares))
        freedom, least = len(self.measured) - amounts.shape[1] + (piece is None), max(float(squares[best]), 1e-9)
        widening = max(1.0, least / usual_squares(freedom))
        costs = misfit_cost(least, freedom) + (squares - least) / widening + rarity + kind.cost + self.log_spread
        exposed_km = piece.length_km / len(shares) if piece else BEYOND_KM if spot.is_beyond else BUS_KM
        costs += 2 * np.log(reactive_error[best] / exposed_km)
        best = int(np.argmin(costs))
        misses = self.measured - self.units @ units[best]
        resistance_pu = max(loop_pu[best].real, 0.0) / (abs(currents[best] @ kind.loop) + 1e-12)
        return SpotFit(
            spot=spot,
            fault_type=kind.name,
            shares=shares,
            costs=costs,
            share=float(shares[best]),
            currents=currents[best],
            resistance_ohm=kind.per_branch * resistance_pu * spot.node.base_ohm,
            sag=float(abs(spot.thevenin(weights[[best]])[1][0, 1] * currents[best, 1])),
            squares=float(squares[best]),
            freedom=freedom,
            angles_rad=spot.flow.angles_rad + self.to_angles @ misses,
        )

    def _least_squares(self, to_units: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """For each way from real unknowns to `units`: the unknowns, their covariance, the squares, and their cost."""
        normal = to_units.swapaxes(1, 2) @ self.normal @ to_units
        normal += np.eye(normal.shape[-1]) / (CURRENT_PRIOR * self.scale_pu) ** 2
        inverses, fitted = np.asarray(np.linalg.inv(normal), float), self.fitted @ to_units
        amounts = (inverses @ fitted[..., None])[..., 0]
        squares = self.measured @ self.measured - (amounts * fitted).sum(axis=1)
        return amounts, inverses, squares, np.linalg.slogdet(normal * self.scale_pu**2)[1]

    def _loop(
        self, kind: _Kind, weights: Complexes, currents: Complexes, units: Floats, to_units: Floats, inverses: Floats
    ) -> tuple[Complexes, Complexes]:
        """The loop's voltage at each place, along its current and at right angles to it; and the errors of the two."""
        before_pu, ohm_pu = self.spot.thevenin(weights)
        by_unit = self.by_miss @ self.units
        errors = self.by_miss @ self.measured - units @ by_unit.T
        volts = (np.outer(before_pu, [0, 1, 0]) - ohm_pu * currents + errors[:, :3] + 1j * errors[:, 3:]) @ kind.loop
        amperes = currents @ kind.loop + 1e-12
        along = amperes.conj() / np.abs(amperes)
        by_current = np.hstack([kind.currents, 1j * kind.currents])
        by_error = np.concatenate([kind.loop, 1j * kind.loop]) * along[:, None]
        # How the loop's voltage follows the unknowns: by their drop, by the misses that they leave, and by turning.
        slopes = -(ohm_pu * kind.loop) @ by_current * along[:, None]
        slopes -= ((by_error @ by_unit)[:, None] @ to_units)[:, 0]
        slopes -= 1j * (volts * along)[:, None] * (kind.loop @ by_current / amperes[:, None]).imag
        line = self.spot.piece.line if self.spot.piece else None
        least_pu = CAPACITOR_LOOP_ERROR_PU if line and line.has_series_capacitors else LEAST_LOOP_ERROR_PU

        def error(part: Array, by_part: Array) -> Floats:
            of_currents = np.einsum("pa,pab,pb->p", part, inverses, part)
            of_model = ((by_part @ self.fault_spread) * by_part).sum(axis=1)
            return np.sqrt(of_currents + of_model + least_pu**2 + (ARC_ERROR * np.abs(volts)) ** 2)

        return volts * along, error(slopes.real, by_error.real) + 1j * error(slopes.imag, by_error.imag)
