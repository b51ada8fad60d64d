"""Generalized least squares of a fault at one spot, to the changes at every recorder.

For a given place the readings are linear in the fault's currents, so the likelihood is taken along the whole spot.
That a fault is a resistance is one more equation, on the voltage that its currents leave there.
"""

import math
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from rtlocator.decision.rates import one_in
from rtlocator.grid.errors import Doubts, covariance
from rtlocator.grid.gaussian import misfit_cost, real, usual_squares, whitener
from rtlocator.grid.readings import unshifting
from rtlocator.grid.screening import Start
from rtlocator.grid.spots import Spot
from rtlocator.model.arrays import Array, Complexes, Floats, or_zero
from rtlocator.model.phasors import TO_PHASES, TO_SEQUENCES, faulted_phases
from rtlocator.model.report import FAULT_TYPES

PLACES = 200  # along a piece
ROUNDS = 2  # the errors follow the place and the currents, which the first round has nearly found
BUS_KM = 3.0  # a bus has about as many faults as so much line
BEYOND_KM = 50.0  # and so many lie behind it, in transformers, feeders and other people's grids
BEYOND_LOOP_ERROR_PU = 0.4  # any voltage may be left at the bus then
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
    row_squares: Floats  # what each reading adds, given all the others

    @property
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


def _kind(name: str, turns: Complexes) -> _Kind:
    own = np.eye(3)[:, faulted_phases(name)]
    loop = own[:, 0] - own[:, 1] if own.shape[1] == 2 else own[:, 0] if own.shape[1] == 1 else TO_SEQUENCES[1]
    is_pair = own.shape[1] == 2 and not name.endswith("G")
    currents = TO_SEQUENCES @ (loop[:, None] if is_pair else own)
    return _Kind(name, turns[:, None] * currents, loop @ TO_PHASES / turns, 1 + is_pair)


@cache
def _kinds(shift_rad: float) -> list[_Kind]:
    return [_kind(name, unshifting(shift_rad)) for name in FAULT_TYPES]


def fit_spot(start: Start, doubts: Doubts) -> SpotFit:
    spot, share, currents = start.spot, start.share, start.currents
    angles_rad = spot.flow.angles_rad
    for _ in range(ROUNDS):
        problem = _Problem(spot, doubts, share, currents, angles_rad)
        fit, angles_rad = problem.solve()
        share, currents = fit.share, fit.currents
    return fit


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

        is_read = np.tile(np.pad(np.isfinite(measured), ((0, 0), (0, 1))).ravel(), 2)
        is_fault = np.tile(np.pad(np.zeros(measured.shape, bool), ((0, 0), (0, 1)), constant_values=True).ravel(), 2)
        self.whiten, self.log_spread = whitener(whole[np.ix_(is_read, is_read)])
        self.known = np.isfinite(measured)
        self.measured = self.whiten @ real(measured[self.known])
        # [row, real or imaginary part, sequence, end] of a unit of current
        units = (spot.seen[:, :, None] * np.eye(3)[:, None, :, None])[self.known].reshape(-1, 6)
        self.units = self.whiten @ real(np.hstack([units, 1j * units]))
        # What the readings' misses say of the errors in the voltage at the fault, and what is then left of those.
        self.by_miss = whole[np.ix_(is_fault, is_read)] @ self.whiten.T
        self.fault_spread = whole[np.ix_(is_fault, is_fault)] - self.by_miss @ self.by_miss.T
        self.to_angles = flow.angle_spread @ (self.whiten @ by_flow[is_read]).T

    def solve(self) -> tuple[SpotFit, Floats]:
        """With the recorders' angles as it finds them. The currents alone choose the types that are tried in full."""
        kinds, here = _kinds(self.spot.node.shift_rad), self.spot.weights(np.array([self.share]))
        costs = [float(np.add(*self._currents(kind, here)[-2:])[0]) for kind in kinds]
        order = sorted(range(len(kinds)), key=costs.__getitem__)
        simplest = next(at for at in order if kinds[at].currents.shape[1] == 1)
        likely = {order[0], simplest} if costs[simplest] < 2 * costs[order[0]] + TYPE_DOUBT else {order[0]}
        return min((self._as_kind(kinds[at]) for at in likely), key=lambda pair: pair[0].cost)

    def _as_kind(self, kind: _Kind) -> tuple[SpotFit, Floats]:
        spot = self.spot
        piece = spot.piece
        shares = (np.arange(PLACES) + 0.5) / PLACES if piece else np.zeros(1)
        weights = spot.weights(shares)
        amounts, to_units, inverses, squares, rarity = self._currents(kind, weights)
        units = (to_units @ amounts[..., None])[..., 0]
        currents = (amounts[:, : amounts.shape[1] // 2] + 1j * amounts[:, amounts.shape[1] // 2 :]) @ kind.currents.T
        loop_pu, loop_errors = self._loop(kind, weights, currents, units, to_units, inverses)
        squares = (
            squares + (loop_pu.imag / loop_errors.imag) ** 2 + (np.minimum(loop_pu.real, 0) / loop_errors.real) ** 2
        )
        best = int(np.argmin(squares))
        freedom, least = len(self.measured) - amounts.shape[1] + (piece is None), max(float(squares[best]), 1e-9)
        widening = max(1.0, least / usual_squares(freedom))
        costs = misfit_cost(least, freedom) + (squares - least) / widening + rarity + self.log_spread
        costs += 2 * np.log(
            loop_errors.imag[best] / (piece.length_km / PLACES if piece else BEYOND_KM if spot.is_beyond else BUS_KM)
        )
        best = int(np.argmin(costs))
        misses = self.measured - self.units @ units[best]
        resistance_pu = max(loop_pu[best].real, 0.0) / (abs(currents[best] @ kind.loop) + 1e-12)
        fit = SpotFit(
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
            row_squares=self._row_squares(misses),
        )
        return fit, spot.flow.angles_rad + self.to_angles @ misses

    def _currents(self, kind: _Kind, weights: Complexes) -> tuple[Floats, Floats, Floats, Floats, Floats]:
        """At each place: the real unknowns, their way to `units`, their covariance, the squares, and their own cost."""
        drawn = (weights[..., None] * kind.currents[:, None]).reshape(len(weights), 6, -1)
        to_units = np.block([[drawn.real, -drawn.imag], [drawn.imag, drawn.real]])
        normal = to_units.swapaxes(1, 2) @ (self.units.T @ self.units) @ to_units
        normal += np.eye(normal.shape[-1]) / (3 * self.scale_pu) ** 2
        inverses, fitted = np.linalg.inv(normal), self.units.T @ self.measured @ to_units
        amounts = (inverses @ fitted[..., None])[..., 0]
        squares = self.measured @ self.measured - (amounts * fitted).sum(axis=1)
        rarity = np.linalg.slogdet(normal * self.scale_pu**2)[1] + TYPE_COSTS[len(faulted_phases(kind.name))]
        return amounts, to_units, inverses, squares, rarity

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
        slopes = -(ohm_pu * kind.loop) @ by_current * along[:, None] - np.einsum(
            "pe,eu,pua->pa", by_error, by_unit, to_units
        )
        slopes -= 1j * (volts * along)[:, None] * (kind.loop @ by_current / amperes[:, None]).imag
        line = self.spot.piece.line if self.spot.piece else None
        least_pu = CAPACITOR_LOOP_ERROR_PU if line and line.has_series_capacitors else LEAST_LOOP_ERROR_PU

        least_pu = BEYOND_LOOP_ERROR_PU if self.spot.is_beyond else least_pu

        def error(part: Array, by_part: Array) -> Floats:
            own = np.einsum("pa,pab,pb->p", part, inverses, part) + ((by_part @ self.fault_spread) * by_part).sum(
                axis=1
            )
            return np.sqrt(own + least_pu**2 + (ARC_ERROR * np.abs(volts)) ** 2)

        return volts * along, error(slopes.real, by_error.real) + 1j * error(slopes.imag, by_error.imag)

    def _row_squares(self, misses: Floats) -> Floats:
        alone = (self.whiten.T @ misses) ** 2 / np.square(self.whiten).sum(axis=0)
        return np.bincount(np.tile(np.nonzero(self.known)[1], 2), alone, self.known.shape[1]).astype(float)
