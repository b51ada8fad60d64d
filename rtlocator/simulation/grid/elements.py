"""Sources, loads, transformers and faults as admittances between three-phase points."""

import cmath
import math
from typing import Literal, NamedTuple

import numpy as np

from rtlocator.model.arrays import Complexes
from rtlocator.model.grid import Grid, Transformer
from rtlocator.simulation.surroundings import LOAD_POWER_FACTOR

BALANCED_SET = np.exp(-2j * np.pi / 3 * np.arange(3))
# What each sequence's admittance is multiplied by, to give its part of a matrix of phases
ZERO_PART = np.full((3, 3), 1 / 3)
POSITIVE_PART = np.outer(BALANCED_SET, BALANCED_SET.conj()) / 3
BOLTED_OHM = 1e-4
SMALLEST_ARM_PU = 1e-7  # one arm of three may be nil


class Point(NamedTuple):
    """Three conductors. `at` is a line's node, a winding's bus, or a label inside a line."""

    kind: Literal["bus", "line", "transformer", "source"]
    name: str
    at: str = ""


class Element(NamedTuple):
    points: tuple[Point, ...]
    siemens: Complexes  # three rows and columns for each point


def passive(points: tuple[Point, ...], zero_s: complex | Complexes, positive_s: complex | Complexes) -> Element:
    """A phase shift turns the negative sequence the other way, which transposes its matrix."""
    zero, positive = np.atleast_2d(zero_s), np.atleast_2d(positive_s)
    parts = np.einsum("sij,spq->ipjq", [zero, positive, positive.T], [ZERO_PART, POSITIVE_PART, POSITIVE_PART.T])
    return Element(points, parts.reshape(3 * len(points), -1))


def load(point: Point, load_mva: float, voltage_kv: float) -> Element:
    """A constant impedance in an unearthed star."""
    return passive((point,), 0, cmath.rect(load_mva / voltage_kv**2, -math.acos(LOAD_POWER_FACTOR)))


def short_circuit(point: Point, phases: list[int], between_phases: bool, resistance_ohm: float) -> Element:
    branches = np.eye(3, dtype=complex)[phases]
    if between_phases:
        branches = branches[:1] - branches[1:]
    return Element((point,), branches.T @ branches / max(resistance_ohm, BOLTED_OHM))


def transformer(grid: Grid, unit: Transformer) -> Element:
    windings = unit.windings
    kv = np.array([grid.buses[each.bus].voltage_kv for each in windings])
    clocks = np.array([each.clock for each in windings])
    connections = np.array([each.connection for each in windings])
    neutrals_pu = np.array([each.neutral_ohm * each.connection.endswith("N") for each in windings]) * unit.mva / kv**2
    y1 = np.array([1 / (each.z1_percent / 100 or SMALLEST_ARM_PU) for each in windings])
    y0 = 1 / (np.array([each.z0_percent / 100 or SMALLEST_ARM_PU for each in windings]) + 3 * neutrals_pu)
    positive = np.diag(y1) - np.outer(y1, y1) / y1.sum()
    # An earthed star passes zero sequence to the core, and a delta shorts it there. A zigzag earths only its own bus.
    passing, shorting = y0 * (connections == "YN"), y0 * (connections == "D")
    zero = np.diag(passing + y0 * (connections == "ZN"))
    if passing.any():
        zero -= np.outer(passing, passing) / (passing + shorting).sum()
    turns = np.exp(1j * np.pi / 6 * clocks) / kv
    polarities = (-1.0) ** (clocks // 2) / kv  # 60°, 180° and 300° take reversed windings
    points = tuple(Point("transformer", unit.name, each.bus) for each in windings)
    return passive(
        points, unit.mva * zero * np.outer(polarities, polarities), unit.mva * positive * np.outer(turns.conj(), turns)
    )
