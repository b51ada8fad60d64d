"""A rough look at every spot at once, which says where a fit is worth its cost and gives it a start."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rtlocator.grid.spots import Spot
from rtlocator.model.arrays import Complexes, or_zero

OWN_ERROR, SHARED_ERROR = 0.12, 0.01  # of a reading's change, and of the largest of its kind: a model's usual miss
SHARES = np.linspace(0, 1, 41)


class Start(NamedTuple):
    squares: float
    spot: Spot
    share: float
    currents: Complexes  # into the fault, by sequence


def screened(spots: Sequence[Spot]) -> list[Start]:
    """Best first. All are of one load flow."""
    flow = spots[0].flow
    readings = flow.readings
    measured = readings.changes * np.exp(1j * flow.angles_rad[readings.bus_of])
    sizes = or_zero(np.abs(measured))
    largest = np.where(
        readings.is_current, *(readings.sizes[readings.is_current == kind].max(initial=0) for kind in (1, 0))
    )
    errors = np.sqrt(
        (OWN_ERROR * sizes) ** 2 + (0.03 * readings.sizes) ** 2 + (SHARED_ERROR * largest) ** 2 + readings.errors**2
    )
    weights = np.isfinite(measured) / errors
    seen, measured = np.array([spot.seen for spot in spots]) * weights[..., None], or_zero(measured) * weights
    sides = np.column_stack([1 - SHARES, SHARES])
    fits = np.einsum("csre,sr->cse", seen.conj(), measured) @ sides.T
    norms = np.einsum("pe,csef,pf->csp", sides, (seen.conj().swapaxes(2, 3) @ seen).real, sides) + 1e-12
    squares = np.square(np.abs(measured)).sum() - (np.abs(fits) ** 2 / norms).sum(axis=1)
    starts = [
        Start(float(squares[at, best]), spot, float(SHARES[best]), fits[at, :, best] / norms[at, :, best])
        for at, (spot, best) in enumerate(zip(spots, squares.argmin(axis=1), strict=True))
    ]
    return sorted(starts, key=lambda start: start.squares)
