"""Which mistake in the line's series impedance would explain what a fit leaves over, and how large it would be.

Such a mistake moves the place a long way for the little misfit that it causes, so it must be looked for by name.
"""

from typing import NamedTuple

import numpy as np

from rtlocator.location.line_fit.error_model import STATED
from rtlocator.location.line_fit.fit import Fit
from rtlocator.model.measurements import CURRENT, VOLTAGE


class SeriesMistake(NamedTuple):
    end: int | None  # the end at which a reactance stands unlisted; None where the whole line's impedance is off
    share: float  # of the line's impedance as set, by which the true one is greater
    significance: float  # in standard errors


def series_mistakes(fit: Fit) -> list[SeriesMistake]:
    at, errors = fit.linearized, fit.linearized.errors
    reactance_ohm = errors.supposition.network.line.series_ohm.imag
    by_voltage, currents = errors.equations.by_value[:, :, :, VOLTAGE], errors.values[:, :, CURRENT]
    at_ends = (by_voltage * 1j * reactance_ohm * currents).sum(axis=(1, 3))
    columns = np.column_stack([at.residuals, at.real(np.column_stack([at_ends, errors.drops(np.ones((1, 1, 3)))]))])
    left = at.split(columns, errors.covariances(at.rows)[STATED])[0]
    sizes = np.linalg.norm(left[:, 1:], axis=0)
    along = left[:, 0] @ left[:, 1:] / sizes
    ends = [*range(at_ends.shape[1]), None]
    return [SeriesMistake(end, float(a / size), float(abs(a))) for end, a, size in zip(ends, along, sizes, strict=True)]
