"""A rough look at every spot at once, which says where a fit is worth its cost and gives it a start."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rtlocator.grid.load_flow import LoadFlow
from rtlocator.grid.readings import Readings
from rtlocator.grid.spots import Site, Spot, seen_from
from rtlocator.model.arrays import Array, Complexes, Floats, or_zero

# A model's usual miss: of a sequence's change, of its reading's three together, and of the largest of its kind.
OWN_ERROR, READING_ERROR, SHARED_ERROR = 0.12, 0.03, 0.01
SHARES = np.linspace(0, 1, 41)


class Start(NamedTuple):
    squares: float
    spot: Spot
    share: float
    currents: Complexes  # into the fault, by sequence


def screened(flow: LoadFlow, sites: Sequence[Site], most: int) -> list[Start]:
    """The best of those that are in service, best first."""
    region = flow.region
    sites = [each for each in sites if each.at is None or each.cause.name not in region.switched_off]
    if not sites:
        return []
    ends = [(region.node_at[each.start], region.node_at[each.end]) for each in sites]
    signs = flow.selectors[1].real.T[[0 if each.at is None else region.branch_at[each.at] for each in sites]]
    signs[[each.at is None for each in sites]] = 0
    seen = seen_from(flow.effects, np.array(ends), signs)
    squares, shares, currents = rough_fits(flow.readings, flow.angles_rad, seen)
    return [
        Start(float(squares[at]), Spot(flow, ends[at], sites[at].at), float(shares[at]), currents[at])
        for at in np.argsort(squares, kind="stable")[:most]
    ]


def rough_fits(
    readings: Readings, angles_rad: Floats, seen: Complexes, is_heard: Array | bool = True
) -> tuple[Floats, Floats, Complexes]:
    """Each site's squares, share and currents, with the readings' errors taken as independent.

    `is_heard` is by row.
    """
    measured = readings.changes * np.exp(1j * angles_rad[readings.bus_of])
    weights = is_heard * np.isfinite(measured) / _errors(readings)
    seen, measured = seen * weights[..., None], or_zero(measured) * weights
    at_start, at_end = seen[..., 0], seen[..., 1]

    def product(one: Complexes, other: Complexes) -> Complexes:
        """[site, sequence, 1], to be spread along the shares"""
        return (one.conj() * other).sum(axis=-1, keepdims=True)

    fits = product(at_start, measured) * (1 - SHARES) + product(at_end, measured) * SHARES
    norms = product(at_start, at_start).real * (1 - SHARES) ** 2 + product(at_end, at_end).real * SHARES**2
    norms += 2 * product(at_start, at_end).real * SHARES * (1 - SHARES) + 1e-12
    squares = np.square(np.abs(measured)).sum() - (np.abs(fits) ** 2 / norms).sum(axis=1)
    sites, best = np.arange(len(seen)), squares.argmin(axis=1)
    return squares[sites, best], SHARES[best], fits[sites, :, best] / norms[sites, :, best]


def _errors(readings: Readings) -> Floats:
    sizes, is_current = readings.sizes, readings.is_current
    largest = np.where(is_current, sizes[is_current].max(initial=0), sizes[~is_current].max())
    own = (OWN_ERROR * or_zero(np.abs(readings.changes))) ** 2
    return np.sqrt(own + (READING_ERROR * sizes) ** 2 + (SHARED_ERROR * largest) ** 2 + readings.errors**2)
