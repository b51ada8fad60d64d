"""The line's own constants as further unknowns of a fit."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rtlocator.circuit.circuit import circuit_of
from rtlocator.location.line_fit.error_model import STATED, ErrorModel, LineConstant
from rtlocator.location.line_fit.fit import Fit, fit_defects
from rtlocator.location.line_fit.given import given_of
from rtlocator.model.arrays import Complexes, Floats
from rtlocator.model.line import Line, Section
from rtlocator.model.phasors import ZERO

MOST_ROUNDS = 6
SETTLED = 0.02  # of a standard error: a smaller step ends the search
WIDE_SHARE = 3.0  # of a setting: the prior's standard error, which only keeps what no event shows finite
VAGUE_SHARE = 0.25  # of a setting: a standard error from which a step is not worth another fit


class UnsettledError(Exception):
    """No values of the freed constants make the fit settle."""


class Freed(NamedTuple):
    """Adds `unit` times an unknown share to one constant of these sections."""

    constant: LineConstant
    sections: Sequence[Section]
    unit: complex = 1.0


class Measured(NamedTuple):
    """Each array is by freed constant, in shares of its setting."""

    shares: Floats
    variances: Floats
    coupled_shares: Floats  # the same two, allowing for what circuits that the settings leave out may induce
    coupled_variances: Floats
    fit: Fit  # on the line so corrected, if that was worth a fit


def measure_constants(fit: Fit, freed: Sequence[Freed], *, always_refits: bool = False) -> Measured:
    """One linear step is enough, unless it is clearly more than its own error."""
    given, found = fit.given, _step(fit, freed, np.zeros(len(freed)))
    is_shown = found.variances < VAGUE_SHARE**2
    if not (always_refits or (found.shares**2 > found.variances)[is_shown].any()):
        return found
    circuit, measurements = given.network.circuit, replace(given.measurements, lasting_errors=None)
    defects = [each.defect for each in fit.defects]
    for _ in range(MOST_ROUNDS):
        shares = found.shares * is_shown
        corrected = circuit_of(_corrected(circuit.line, freed, shares), circuit.frequency_hz)
        given = given_of(corrected, measurements, given.sources, faulted=bool(defects))
        found = _step(fit_defects(given, defects, found.fit if defects else found.fit.angles_rad), freed, shares)
        if ((found.shares - shares) ** 2 < SETTLED**2 * found.variances)[is_shown].all():
            return found
    raise UnsettledError


def _step(fit: Fit, freed: Sequence[Freed], shares: Floats) -> Measured:
    at, count = fit.linearized, len(freed)
    errors = replace(at.errors, freed=frozenset(each.constant for each in freed))
    effects = [_effect(errors, each) / _factor(freed, shares, each.constant, each.sections[0]) for each in freed]
    # What earlier events taught of these constants is left out, with all else that they taught.
    residuals = at.residuals + at.real(at.errors.bias)
    columns = np.column_stack([residuals, at.real(np.column_stack([*effects, at.errors.neighbours()]))])
    unlearnt = errors.covariances(at.rows, np.eye(errors.lasting.shape[1]))[STATED]
    left, slopes = np.hsplit(at.split(columns, unlearnt)[0], [1])

    def solved(slopes: Floats) -> tuple[Floats, Floats]:
        prior = np.where(np.arange(slopes.shape[1]) < count, WIDE_SHARE**-2, 1.0)
        covariance = np.linalg.inv(slopes.T @ slopes + np.diag(prior))
        step = covariance @ slopes.T @ left[:, 0]
        misfit = ((left[:, 0] - slopes @ step) ** 2).sum() / fit.freedom
        return shares + step[:count], covariance.diagonal()[:count] * max(1.0, misfit)

    return Measured(*solved(slopes[:, :count]), *solved(slopes), fit)


def _effect(errors: ErrorModel, freed: Freed) -> Complexes:
    """What is left over in each equation if the constant is greater by one unit."""
    if freed.constant == "c1_nf_per_km":
        return errors.charging()[0].sum(axis=1)
    points, branches = errors.equations.points, errors.supposition.network.circuit.branches
    names = {section.name for section in freed.sections}
    on_piece = np.array([branches[index].section.name in names for index in points.branches[points.pieces]])
    in_sequence = (np.arange(3) == ZERO) == (freed.constant == "z0_ohm_per_km")
    return errors.drops(freed.unit * np.outer(on_piece, in_sequence)[None])[:, 0]


def _factor(freed: Sequence[Freed], shares: Floats, constant: LineConstant, section: Section) -> complex:
    pairs = zip(freed, shares.tolist(), strict=True)
    return 1 + sum(each.unit * share for each, share in pairs if each.constant == constant and section in each.sections)


def _corrected(line: Line, freed: Sequence[Freed], shares: Floats) -> Line:
    constants = {each.constant for each in freed}
    sections = (
        replace(section, **{name: getattr(section, name) * _factor(freed, shares, name, section) for name in constants})
        for section in line.sections
    )
    return replace(line, sections=tuple(sections))
