"""A grid's lines as chains of exact pi sections, coupled in zero sequence where they run side by side."""

import cmath
import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np

from rtlocator.model.arrays import Complexes
from rtlocator.model.grid import Grid
from rtlocator.model.line import Line, Place, Section
from rtlocator.simulation.checks import place_at
from rtlocator.simulation.grid.elements import Element, Point, passive

COUPLED_PIECE_KM = 10.0  # the inducing current is taken as even along a piece, which errs by about 0.01 % at this
KM_DECIMALS = 5  # places within a centimetre are one


class _Piece(NamedTuple):
    """Its pairs are of zero and positive sequence."""

    ends: tuple[Point, Point]
    section: Section
    km: tuple[float, float]  # from the line's first node
    series_ohm: tuple[complex, ...]
    end_shunt_s: tuple[complex, ...]


class Lines:
    def __init__(self, grid: Grid, faults: Mapping[str, Sequence[Place]]) -> None:
        self._grid = grid
        self._coupled = dict.fromkeys(name for coupling in grid.couplings for name in coupling.lines)
        self._points: dict[tuple[str, str, float], Point] = {}
        self._pieces = {
            name: [piece for section in line.sections for piece in self._cut(line, section, faults.get(name, ()))]
            for name, line in grid.lines.items()
        }

    def point_at(self, line: str, place: Place) -> Point:
        """Of one of the faults."""
        return self._points[line, place.section.name, round(place.offset_km, KM_DECIMALS)]

    def elements(self) -> Iterator[Element]:
        for name, line in self._grid.lines.items():
            if name not in self._coupled:
                yield _joined(self._pieces[name], 0)
            for reactor in line.shunt_reactors:
                ohm = 1j * line.voltage_kv**2 / reactor.mvar
                yield passive((Point("line", name, reactor.node),), 1 / (ohm + 3j * reactor.neutral_ohm), 1 / ohm)
        if pieces := [piece for name in self._coupled for piece in self._pieces[name]]:
            yield _joined(pieces, self._mutual_ohm(pieces))

    def _cut(self, line: Line, section: Section, faults: Sequence[Place]) -> Iterator[_Piece]:
        reactances: list[tuple[float, float]] = []
        for element in line.series_elements:
            place = place_at(line, element.distance_km, element.section)
            if place.section == section:
                reactances.append((round(place.offset_km, KM_DECIMALS), element.reactance_ohm))
        count = math.ceil(section.length_km / COUPLED_PIECE_KM) if line.name in self._coupled else 1
        offsets = [section.length_km * (k / count) for k in range(count + 1)]
        offsets += [place.offset_km for place in faults if place.section == section]
        stops = {round(km, KM_DECIMALS) for km in offsets} | {km for km, _ in reactances}
        steps = [(start, end, 0.0) for start, end in pairwise(sorted(stops))]
        steps = sorted(steps + [(km, km, ohm) for km, ohm in reactances])
        labels = [section.start, *(f"{section.name}/{k}" for k in range(1, len(steps))), section.end]
        points = [Point("line", line.name, label) for label in labels]
        first_km, omega = line.node_km(section.start), 2 * math.pi * line.frequency_hz
        for (start, end, reactance_ohm), ends in zip(steps, pairwise(points), strict=True):
            # A fault at a series element is on its first-node side.
            self._points.setdefault((line.name, section.name, start), ends[0])
            self._points.setdefault((line.name, section.name, end), ends[1])
            zero = positive = (1j * reactance_ohm, 0j)
            if end > start:
                zero = _pi(section.z0_ohm_per_km, 1e-9j * omega * section.c0_nf_per_km, end - start)
                positive = _pi(section.z1_ohm_per_km, 1e-9j * omega * section.c1_nf_per_km, end - start)
            series_ohm, end_shunt_s = zip(zero, positive, strict=True)
            yield _Piece(ends, section, (first_km + start, first_km + end), series_ohm, end_shunt_s)

    def _mutual_ohm(self, pieces: Sequence[_Piece]) -> Complexes:
        """Two pieces have the share of a coupling's impedance over which they lie side by side."""
        index = {piece.ends: k for k, piece in enumerate(pieces)}
        mutual = np.zeros((len(pieces), len(pieces)), complex)
        for coupling in self._grid.couplings:
            one_km, other_km = (end - start for start, end in coupling.km)
            ohm = coupling.z0m_ohm_per_km * (abs(one_km) + abs(other_km)) / 2 * np.sign(one_km * other_km)
            sides = (self._shares(name, *km) for name, km in zip(coupling.lines, coupling.km, strict=True))
            for (one, one_from, one_to), (other, other_from, other_to) in product(*sides):
                share = min(one_to, other_to, 1) - max(one_from, other_from, 0)
                mutual[index[one.ends], index[other.ends]] += ohm * max(share, 0)
        return mutual + mutual.T

    def _shares(self, name: str, from_km: float, to_km: float) -> Iterator[tuple[_Piece, float, float]]:
        """Where each piece on the way to the farthest node begins and ends, with the stretch as 0 to 1."""
        line = self._grid.lines[name]
        route = line.path(line.first_node, max(line.nodes, key=line.node_km))
        for piece in self._pieces[name]:
            if piece.section in route:
                low, high = sorted((km - from_km) / (to_km - from_km) for km in piece.km)
                yield piece, low, high


def _pi(ohm_per_km: complex, siemens_per_km: complex, length_km: float) -> tuple[complex, complex]:
    """The series impedance, and each end's shunt admittance."""
    ohm, siemens = ohm_per_km * length_km, siemens_per_km * length_km
    if not (angle := cmath.sqrt(ohm * siemens)):
        return ohm, 0j
    return ohm * cmath.sinh(angle) / angle, siemens * cmath.tanh(angle / 2) / angle


def _joined(pieces: Sequence[_Piece], mutual_ohm: complex | Complexes) -> Element:
    points = tuple(dict.fromkeys(point for piece in pieces for point in piece.ends))
    incidence = np.zeros((len(pieces), len(points)))
    for row, piece in zip(incidence, pieces, strict=True):
        row[[points.index(end) for end in piece.ends]] = 1, -1
    z0, z1 = np.array([piece.series_ohm for piece in pieces]).T
    y0, y1 = np.array([piece.end_shunt_s for piece in pieces]).T @ np.abs(incidence)
    zero = incidence.T @ np.linalg.solve(np.diag(z0) + mutual_ohm, incidence) + np.diag(y0)
    return passive(points, zero, incidence.T / z1 @ incidence + np.diag(y1))
