"""Sequence impedances and capacitances of a transposed overhead line, from its cross-section."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from rtlocator.model.arrays import Array, Complexes, Floats

MU0_H_PER_M = 4e-7 * math.pi
EPSILON0_F_PER_M = 8.8541878e-12
EARTH_WIRE = 0

EarthModel = Literal["carson", "modified-carson", "deri"]


@dataclass(frozen=True)
class Wire:
    """One conductor, or a bundle as its equivalent."""

    circuit: int  # 1, 2 or EARTH_WIRE
    x_m: float
    height_m: float  # averaged over the span
    resistance_ohm_per_km: float
    radius_m: float
    gmr_m: float


@dataclass(frozen=True)
class LineConstants:
    """Of circuit 1."""

    z1_ohm_per_km: complex
    z0_ohm_per_km: complex
    c1_nf_per_km: float
    c0_nf_per_km: float
    z0m_ohm_per_km: complex | None  # to circuit 2


def bundle_circle_m(count: int, spacing_m: float) -> float:
    """The radius of the circle on which a bundle's conductors lie."""
    return spacing_m / (2 * math.sin(math.pi / count)) if count > 1 else 0.0


def bundle_radius_m(radius_m: float, count: int, spacing_m: float) -> float:
    """The radius, or the GMR, of the one conductor that stands for a bundle."""
    return (count * radius_m * bundle_circle_m(count, spacing_m) ** (count - 1)) ** (1 / count)


def line_constants(
    wires: Sequence[Wire], frequency_hz: float, resistivity_ohm_m: float, model: EarthModel = "carson"
) -> LineConstants:
    """Each circuit has three wires. Earth wires are continuous and earthed at every tower."""
    x, height = np.array([(wire.x_m, wire.height_m) for wire in wires]).T
    across, to_image = np.abs(np.subtract.outer(x, x)), np.add.outer(height, height)
    apart, image_distance = np.hypot(across, np.subtract.outer(height, height)), np.hypot(across, to_image)

    omega = 2 * math.pi * frequency_hz
    depth_m = complex(np.sqrt(resistivity_ohm_m / (1j * omega * MU0_H_PER_M)))
    linkage = np.log(image_distance / (apart + np.diag([wire.gmr_m for wire in wires])))
    linkage = linkage + _EARTH_RETURNS[model](across, to_image, depth_m)
    series = np.diag([wire.resistance_ohm_per_km for wire in wires]) + 1e3j * frequency_hz * MU0_H_PER_M * linkage
    potentials = np.log(image_distance / (apart + np.diag([wire.radius_m for wire in wires])))

    first, second, earth = ([k for k, wire in enumerate(wires) if wire.circuit == c] for c in (1, 2, EARTH_WIRE))
    series = _kron_reduce(series, first + second, earth)
    shunt = 2 * math.pi * EPSILON0_F_PER_M * 1e12 * np.linalg.inv(_kron_reduce(potentials, first + second, earth))
    (z0, z1), (c0, c1) = _zero_and_positive(series[:3, :3]), _zero_and_positive(shunt[:3, :3])
    return LineConstants(z1, z0, c1.real, c0.real, _zero_and_positive(series[:3, 3:])[0] if second else None)


def _carson(across: Floats, to_image: Floats, depth_m: complex) -> Complexes:
    """Carson's integral itself, since his series fails for tall towers on well-conducting soil."""
    logarithms, step = np.linspace(math.log(1e-8 / abs(depth_m)), math.log(30 / to_image.min()), 4000, retstep=True)
    wavenumber = np.exp(logarithms)
    kernel = 2 * step * wavenumber / (wavenumber + np.sqrt(wavenumber**2 + depth_m**-2))
    return (np.exp(-to_image[..., None] * wavenumber) * np.cos(across[..., None] * wavenumber)) @ kernel


def _modified_carson(across: Floats, to_image: Floats, depth_m: complex) -> Complexes:
    """The first term of Carson's P and the first two of his Q."""
    k = np.hypot(across, to_image) / abs(depth_m)
    p, q = math.pi / 8, -0.0386 + np.log(2 / k) / 2
    return np.asarray(2 * (q - 1j * p), complex)


def _deri(across: Floats, to_image: Floats, depth_m: complex) -> Complexes:
    """A perfect conductor at a complex depth stands for the earth."""
    return np.log(np.sqrt((to_image + 2 * depth_m) ** 2 + across**2) / np.hypot(across, to_image))


# Each adds to the logarithm of distances that holds over a perfectly conducting earth.
_EARTH_RETURNS: dict[EarthModel, Callable[[Floats, Floats, complex], Complexes]] = {
    "carson": _carson,
    "modified-carson": _modified_carson,
    "deri": _deri,
}


def _kron_reduce(matrix: Array, kept: list[int], earthed: list[int]) -> Array:
    through_earthed = np.linalg.solve(matrix[np.ix_(earthed, earthed)], matrix[np.ix_(earthed, kept)])
    return matrix[np.ix_(kept, kept)] - matrix[np.ix_(kept, earthed)] @ through_earthed


def _zero_and_positive(phases: Array) -> tuple[complex, complex]:
    own, mutual = np.trace(phases) / 3, (phases.sum() - np.trace(phases)) / 6
    return complex(own + 2 * mutual), complex(own - mutual)
