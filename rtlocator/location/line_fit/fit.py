"""The weighted least-squares fit of supposed defects, or of none, to every end's phasors."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rtlocator.dsp.least_squares import LEAST_VARIANCE, gauss_newton
from rtlocator.location.line_fit.equations import Defect, Equations, Supposition
from rtlocator.location.line_fit.error_model import SCALE_COSTS, SCALES, STATED, ErrorModel
from rtlocator.location.line_fit.given import Given
from rtlocator.location.line_fit.unknowns import Unknowns
from rtlocator.model.arrays import Array, Complexes, Floats
from rtlocator.model.line import Place
from rtlocator.model.measurements import BEFORE, DURING

MOST_ITERATIONS = 16  # a good fit takes two to four
SETTLED = 0.3  # a step this small, in standard errors, ends the search of a nearly linear problem
LEAST_CAUTIOUS_STEPS = 3  # after so many, any problem is nearly linear within reach of its solution
HOPELESS = 100.0  # squares for each equation, under the loosest errors: no further step mends that
CLOSE_SHARE, CLOSE_RAD = 2e-3, 1e-3  # after a step this small, the next would be its square
SAME_ERRORS_SHARE = 0.05  # of the branch: a smaller step hardly changes what each error does
CAUTIOUS_STEP = 0.15  # of the branch; a longer one may overshoot where the problem is far from linear
ROUNDING = 1e-12  # of a variance
SLOPE_STEP_KM = 1e-3
INTERVAL_ERRORS = 2.0
GUESSED_SQUARES = 0.12  # for each spare equation: a guessed source's prior is so wide that few sound events leave more


@dataclass(frozen=True)
class FittedDefect:
    defect: Defect
    place: Place
    offset_km: float  # along its branch
    error_km: float
    overshoot: float  # in standard errors: how far past its branch's end, or before its start, it would rather lie
    resistance_error_ohm: float  # round its loop
    strength: Complexes  # by phase: the current into a shunt fault, or the voltage across a break
    voltage: Complexes  # at a shunt fault
    voltage_before: Complexes
    covariance: Floats  # of the strength's real, then its imaginary parts, were the place known

    @property
    def half_width_km(self) -> float:
        return INTERVAL_ERRORS * self.error_km

    @property
    def loop_ohm(self) -> complex:
        loop = self.defect.loop
        return complex(loop @ self.voltage / loop_a) if (loop_a := loop @ self.strength) else 0j

    @cached_property
    def _phase_covariance(self) -> Floats:
        return self.covariance[:3, :3] + self.covariance[3:, 3:]

    @property
    def errors(self) -> Floats:
        """The standard error of each phase's strength."""
        return np.sqrt(np.abs(self._phase_covariance.diagonal()))

    @property
    def earth_error(self) -> float:
        """That of their sum."""
        return float(np.sqrt(abs(self._phase_covariance.sum())))


@dataclass(frozen=True)
class Linearized:
    """The equations round a trial solution. Rows are real parts, and then imaginary ones."""

    vector: Floats
    residuals: Floats
    slopes: Floats
    prior: Floats
    errors: ErrorModel
    rows: Array

    @property
    def lasting(self) -> Floats:
        return self.real(self.errors.lasting)

    def real(self, columns: Complexes) -> Floats:
        return _real(columns, self.rows)

    def split(self, columns: Floats, covariance: Floats) -> tuple[Floats, Floats, Floats]:
        """In standard errors, what the unknowns cannot explain of each column; their steps; and their covariance."""
        factor = np.linalg.cholesky(covariance + np.diag(ROUNDING * covariance.diagonal() + LEAST_VARIANCE))
        seen, slopes = np.hsplit(np.linalg.solve(factor, np.column_stack([columns, self.slopes])), [columns.shape[1]])
        normal = slopes.T @ slopes
        own_covariance = np.linalg.inv(normal + np.diag(self.prior + ROUNDING * normal.diagonal()))
        absorbed = own_covariance @ slopes.T @ seen
        return seen - slopes @ absorbed, absorbed, own_covariance


def _real(columns: Complexes, rows: Array) -> Floats:
    return np.concatenate([columns[rows].real, columns[rows].imag])


@dataclass(frozen=True)
class Fit:
    """Errors are under the stated tolerances, or looser ones if the data ask for them."""

    defects: tuple[FittedDefect, ...]
    angles_rad: Floats  # what turns each end onto the strongest
    angle_errors_rad: Floats
    values: Complexes  # the measurements so turned, with their gaps filled
    tap_currents: Complexes  # [tap, phase]
    capacitors_pu: Complexes  # the impedance that each heavily loaded phase of a capacitor showed, over its reactance
    scale: int  # of the errors, the one that explains the data best
    cost: float  # −2 ln of the likelihood, for comparing places of one supposition
    fair_cost: float  # the same without the credit for pinning unknowns down, for comparing types and branches
    squares: Floats  # of the residuals in standard errors, under the stated scale and each looser one
    freedom: int
    unbounded_squares: float  # under the stated errors, were the places free to leave their branches
    varistors_cost: float  # −2 ln of the share of their prior that fits
    linearized: Linearized

    @property
    def given(self) -> Given:
        return self.linearized.errors.supposition.given

    @property
    def fault(self) -> FittedDefect:
        return self.defects[0]

    @property
    def misfit(self) -> float:
        """The RMS residual in standard errors, under the loosest scale."""
        return float(np.sqrt(self.squares[-1] / self.freedom))

    @property
    def close_misfit(self) -> float:
        """The same under the stated errors, but for the shunts' or Z0's."""
        return float(np.sqrt(self.squares[:-1].min() / self.freedom))


class _Steps(NamedTuple):
    """Each by scale of the errors."""

    steps: Floats
    covariances: Floats
    squares: Floats
    spreads: Floats
    informations: Floats

    @property
    def costs(self) -> Floats:
        return self.squares + self.spreads + self.informations


def fit_defects(
    given: Given,
    defects: Sequence[Defect],
    start: Fit | Floats,
    offsets_km: Sequence[float] | None = None,
    current: Complexes | None = None,
    resistance_ohm: float = 0.0,
) -> Fit:
    """The search begins at an earlier fit, or at these angles, fault current and resistance; and at `offsets_km`."""
    problem = _Problem(Supposition(given, defects))
    vector = problem.first_guess(start, offsets_km, current)
    vector[problem.unknowns.resistances] += resistance_ohm
    return problem.solve(vector, is_warm=isinstance(start, Fit) or current is not None)


class _Problem:
    def __init__(self, supposition: Supposition) -> None:
        self.supposition, self.unknowns = supposition, Unknowns(supposition)
        self.measurements = measurements = supposition.given.measurements
        size, network, defects = supposition.port_rows, supposition.network, supposition.defects
        in_loops = [*map(np.any, supposition.loops), supposition.given.shares_buses]
        self.rows = np.flatnonzero([measurements.has_prefault] * size + [True] * size + in_loops)
        self.has_break = any(defect.is_break for defect in defects)
        self.is_nearly_linear = (
            np.isfinite(measurements.values[DURING]).all()
            and not (self.has_break or network.circuit.has_capacitors or network.taps)
            and not any(defect.branch in network.unmeasured_spans for defect in defects)
        )

    def first_guess(self, start: Fit | Floats, offsets_km: Sequence[float] | None, current: Complexes | None) -> Floats:
        unknowns, defects = self.unknowns, self.supposition.defects
        strengths, fills = np.zeros(unknowns.to_strengths.shape[:-1], complex), np.zeros_like(unknowns.measured)
        places_km = unknowns.lengths_km / 2 if offsets_km is None else np.array(offsets_km, float)
        if not isinstance(start, Fit):
            strengths[DURING, : len(defects)] = 0 if current is None else current
            return unknowns.pack(places_km, start, strengths, fills)
        strengths[:, self.supposition.taps] = start.tap_currents
        strengths[DURING, : len(defects)] = np.outer([not d.is_break for d in defects], start.fault.strength)
        if self.measurements.standing:
            strengths[BEFORE, : len(defects)] = strengths[DURING, : len(defects)] / 2
        if offsets_km is None:
            on_same_branch = [d.branch == start.fault.defect.branch for d in defects if not d.at_previous]
            places_km[on_same_branch] = start.fault.offset_km
        fills = start.values - unknowns.measured * np.exp(1j * start.angles_rad)[:, None, None]
        vector = unknowns.pack(places_km, start.angles_rad, strengths, fills)
        loop_v, loop_a = (self.supposition.loops @ part for part in (start.fault.voltage, start.fault.strength))
        is_shunt = np.array([not defects[owner].is_break for owner in self.supposition.owners], bool) & (loop_a != 0)
        vector[unknowns.resistances] = np.divide(loop_v, loop_a, out=np.zeros_like(loop_v), where=is_shunt).real
        return vector

    def solve(self, vector: Floats, *, is_warm: bool) -> Fit:
        unknowns, lengths_km = self.unknowns, self.unknowns.lengths_km
        longest_km = lengths_km * (1 if self.is_nearly_linear else CAUTIOUS_STEP)
        is_warm = (is_warm and not self.has_break) or not self.supposition.defects
        covariances, settled = None, SETTLED if self.is_nearly_linear else SETTLED**2
        for iteration in range(MOST_ITERATIONS):
            # A defect's strength must be known before it can be moved.
            can_move = is_warm or iteration > 0
            linearized = self._linearize(vector, can_move)
            covariances = linearized.errors.covariances(self.rows) if covariances is None else covariances
            found = self._step(linearized, covariances)
            scale = int(np.argmin(found.costs + SCALE_COSTS)) if can_move else STATED
            moved = np.abs(found.steps[scale, : unknowns.angles.stop])
            vector = vector + found.steps[scale] / (moved[unknowns.places] / longest_km).max(initial=1)
            vector[: len(unknowns.highest)] = vector[: len(unknowns.highest)].clip(0, unknowns.highest)
            is_close = (moved[unknowns.places] < CLOSE_SHARE * lengths_km).all()
            is_close &= (moved[unknowns.angles] < CLOSE_RAD).all()
            # The errors' sizes follow the resistances, which a place at its branch's end leaves free to move.
            is_close &= len(unknowns.turning) > 0 or iteration > 0
            is_settled = (moved**2 < settled**2 * np.diag(found.covariances[scale])[: len(moved)]).all()
            may_stop = self.is_nearly_linear or iteration >= LEAST_CAUTIOUS_STEPS
            is_hopeless = iteration >= LEAST_CAUTIOUS_STEPS and found.squares[-1] > HOPELESS * len(self.rows)
            if can_move and (is_close or is_hopeless or (may_stop and is_settled)):
                break
            if not (can_move and may_stop and (moved[unknowns.places] < SAME_ERRORS_SHARE * lengths_km).all()):
                covariances = None
        return self._result(vector, linearized, found, scale)

    def _equations(self, vector: Floats) -> Equations:
        unknowns = self.unknowns
        return self.supposition.equations(
            vector[unknowns.place_of], vector[unknowns.resistances], unknowns.turns(vector)
        )

    def _linearize(self, vector: Floats, can_move: bool) -> Linearized:
        unknowns, equations = self.unknowns, self._equations(vector)
        turned, values, strengths = unknowns.unpack(vector)
        residuals = equations.residuals(values, strengths)
        slopes = self._slopes(vector, equations, residuals)
        slopes[:, : unknowns.angles.start] *= can_move
        errors = ErrorModel(
            self.supposition, equations, unknowns.turns(vector), turned, values, strengths, vector[unknowns.resistances]
        )
        residuals = residuals - errors.bias
        return Linearized(
            vector, _real(residuals, self.rows), _real(slopes, self.rows), unknowns.prior, errors, self.rows
        )

    def _step(self, at: Linearized, covariances: Floats) -> _Steps:
        highest, pull = self.unknowns.highest, self.unknowns.pull(at.vector)
        room = np.column_stack([np.zeros(len(highest)), highest]) - at.vector[: len(highest), None]
        return _Steps(*gauss_newton(at.residuals, at.slopes, covariances, at.prior, pull, room))

    def _slopes(self, vector: Floats, equations: Equations, residuals: Complexes) -> Complexes:
        """[row, unknown]"""
        unknowns, count = self.unknowns, len(residuals)
        turned, values, strengths = unknowns.unpack(vector)
        slopes = np.zeros((count, unknowns.angles.stop), complex)
        for place in range(unknowns.places.stop):
            farther = vector + SLOPE_STEP_KM * (np.arange(len(vector)) == place)
            slopes[:, place] = (self._equations(farther).residuals(values, strengths) - residuals) / SLOPE_STEP_KM
        for index, (owner, loop) in enumerate(zip(self.supposition.owners, self.supposition.loops, strict=True)):
            loop_a = 0 if self.supposition.defects[owner].is_break else loop @ strengths[DURING, owner]
            slopes[2 * self.supposition.port_rows + index, unknowns.resistances.start + index] = -loop_a
        slopes[:, unknowns.angles] = 1j * (equations.by_value * turned).sum(axis=(1, 3, 4))[:, unknowns.turning]
        linear = equations.by_value.reshape(count, -1) @ unknowns.to_values.reshape(values.size, -1)
        linear -= equations.by_source.reshape(count, -1) @ unknowns.to_strengths.reshape(strengths.size, -1)
        return np.hstack([slopes, linear, 1j * linear])

    def _capacitors_pu(self, strengths: Complexes, readings: Complexes) -> Complexes:
        shown = [np.empty(0, complex)]
        for point, capacitor in self.supposition.capacitors:
            rise_v, through_a = strengths[DURING, point], readings[DURING, point]
            is_heavy = np.abs(through_a) > np.abs(through_a).max() / 2
            shown.append(-1j - (rise_v / through_a)[is_heavy] / -capacitor.reactance_ohm)
        return np.concatenate(shown)

    def _overshoots(self, vector: Floats, at: Linearized, squares: float) -> tuple[Floats, float]:
        places_km = vector[self.unknowns.places]
        is_held = (places_km <= SLOPE_STEP_KM) | (places_km >= self.unknowns.lengths_km - SLOPE_STEP_KM)
        if not is_held.any():
            return np.zeros(len(places_km)), squares
        left, absorbed, covariance = at.split(at.residuals[:, None], at.errors.covariances(self.rows)[STATED])
        free_km = (at.vector - absorbed[:, 0])[self.unknowns.places]
        return is_held * (free_km - places_km) / np.sqrt(covariance.diagonal()[self.unknowns.places]), float(
            (left**2).sum()
        )

    def _result(self, vector: Floats, linearized: Linearized, found: _Steps, scale: int) -> Fit:
        unknowns, network = self.unknowns, self.supposition.network
        _, values, strengths = unknowns.unpack(vector)
        readings = self._equations(vector).readings(values, strengths)
        stated, freedom = max(scale, STATED), max(1, 2 * len(self.rows) - len(vector))
        covariance = found.covariances[stated] * max(1.0, found.squares[stated] / freedom)
        # Settings that a looser scale had to excuse in one respect may be off in others too.
        usual = freedom * (GUESSED_SQUARES if self.supposition.given.assumes_sources and freedom > 1 else 1)
        strained = found.covariances[STATED] * min(found.squares[STATED] / usual, SCALES[-1].instruments ** 2)
        overshoots, unbounded_squares = self._overshoots(vector, linearized, found.squares[STATED])
        fitted = []
        for index, defect in enumerate(self.supposition.defects):
            place = unknowns.place_of[index]
            between_scales_km = (found.steps[stated, place] - found.steps[scale, place]) / 2
            error_km = float(np.sqrt(max(covariance[place, place], strained[place, place]) + between_scales_km**2))
            # Whether there is a fault current must not hang on knowing where.
            placed = covariance - np.outer(covariance[place], covariance[place]) / covariance[place, place]
            to_phases = np.kron(np.eye(2), unknowns.to_strengths[DURING, index].real)
            linear = slice(unknowns.angles.stop, None)
            fitted.append(
                FittedDefect(
                    defect=defect,
                    place=network.circuit.branches[defect.branch].place(vector[place]),
                    offset_km=float(vector[place]),
                    error_km=error_km,
                    overshoot=float(overshoots[place]),
                    resistance_error_ohm=float(np.sqrt(covariance.diagonal()[unknowns.resistances][index])),
                    strength=strengths[DURING, index],
                    voltage=readings[DURING, index],
                    voltage_before=readings[BEFORE, index],
                    covariance=to_phases @ placed[linear, linear] @ to_phases.T,
                )
            )
        return Fit(
            defects=tuple(fitted),
            angles_rad=unknowns.angles_rad(vector),
            angle_errors_rad=unknowns.angles_rad(np.sqrt(np.abs(np.diag(covariance)))),
            values=values,
            tap_currents=strengths[DURING, self.supposition.taps],
            capacitors_pu=self._capacitors_pu(strengths, readings),
            scale=scale,
            cost=float(found.costs[scale]),
            fair_cost=float((found.squares + found.spreads).min()),
            squares=found.squares[STATED:],
            freedom=freedom,
            unbounded_squares=unbounded_squares,
            varistors_cost=max(
                0.0, -float(np.linalg.slogdet((covariance * unknowns.prior)[np.ix_(*[unknowns.varistors] * 2)])[1])
            ),
            linearized=linearized,
        )
