"""A line's settings as a tree of branches, with what hangs on its nodes.

A section is cut wherever a series element or an unlisted tap stands in it. An element is a branch like any other,
of unit length and next to no capacitance, so whatever walks the tree needs no case for it.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from rtlocator.circuit.propagation import TwoPort, two_port
from rtlocator.model.arrays import Complexes, Floats
from rtlocator.model.line import Line, Place, Section, SeriesElement

FREQUENCY_STEP_HZ = 0.02  # moves a reactance by 0.04 %, and lets events share a circuit
LEAST_NF_PER_KM = 1e-6  # the line equations divide by the capacitance
SHORTEST_KM = 1e-3  # an element this near a node stands at it


@dataclass(frozen=True, eq=False)
class Branch:
    """Part of `section`, beginning `from_km` along it; or else `element`, standing there."""

    start: str
    end: str
    length_km: float
    series_ohm_per_km: Complexes  # [sequence]
    shunt_s_per_km: Complexes
    section: Section
    from_km: float
    mutual_ohm_per_km: complex = 0j  # to a parallel circuit, in the zero sequence
    element: SeriesElement | None = None

    @property
    def is_capacitor(self) -> bool:
        return self.element is not None and self.element.reactance_ohm < 0

    def other_end(self, node: str) -> str:
        return self.end if node == self.start else self.start

    def place(self, offset_km: float) -> Place:
        return Place(self.section, self.from_km + (0.0 if self.element else float(offset_km)))

    def two_port(self, length_km: float | Floats | None = None) -> TwoPort:
        return two_port(self.series_ohm_per_km, self.shunt_s_per_km, self.length_km if length_km is None else length_km)


class Leg(NamedTuple):
    """A branch, walked away from some node."""

    branch: Branch
    near: str
    far: str
    near_km: float  # from that node

    def km(self, share: float) -> float:
        return self.near_km + (0.0 if self.branch.element else float(share) * self.branch.length_km)

    def place(self, share: float) -> Place:
        return self.branch.place((share if self.near == self.branch.start else 1 - share) * self.branch.length_km)


@dataclass(frozen=True, eq=False)
class Circuit:
    """`branches` lists each after the one that feeds it."""

    line: Line
    frequency_hz: float
    branches: tuple[Branch, ...]
    shunts_s: Mapping[str, Complexes]  # the reactors, by node and sequence
    unlisted_tap: str | None = None  # the node of a tap that is only supposed

    @cached_property
    def nodes(self) -> tuple[str, ...]:
        return (self.branches[0].start, *(branch.end for branch in self.branches))

    @cached_property
    def has_capacitors(self) -> bool:
        return any(branch.is_capacitor for branch in self.branches)

    @cached_property
    def is_double(self) -> bool:
        return any(branch.mutual_ohm_per_km for branch in self.branches)

    @cached_property
    def loose_ends(self) -> tuple[str, ...]:
        """The nodes at which current may leave the line."""
        return tuple(node for node in self.nodes if len(self.branches_at(node)) == 1 or node == self.unlisted_tap)

    def branches_at(self, node: str) -> list[Branch]:
        return [branch for branch in self.branches if node in (branch.start, branch.end)]

    def path(self, start: str, end: str) -> list[Branch]:
        """The branches between two nodes, in walking order."""
        back, forth = self._path_from_first_node(start), self._path_from_first_node(end)
        return [one for one in reversed(back) if one not in forth] + [one for one in forth if one not in back]

    def legs_from(self, start: str) -> list[Leg]:
        """Every branch, each after the one that leads to it."""
        legs = [Leg(branch, start, branch.other_end(start), 0.0) for branch in self.branches_at(start)]
        for leg in legs:
            onward = (branch for branch in self.branches_at(leg.far) if branch is not leg.branch)
            legs += [Leg(branch, leg.far, branch.other_end(leg.far), leg.km(1)) for branch in onward]
        return legs

    def branch_of(self, place: Place) -> tuple[Branch, float]:
        """The branch that holds a place, and the offset along it."""
        own = [one for one in self.branches if one.section.name == place.section.name and not one.element]
        branch = next((one for one in reversed(own) if one.from_km <= place.offset_km), own[0])
        return branch, place.offset_km - branch.from_km

    def carry(self, start: str, end: str, voltage: Complexes, current: Complexes) -> tuple[Complexes, Complexes]:
        """Sequence phasors at one node, carried along a healthy line, and past the reactors at both, to another."""
        node, current = start, current - self.shunts_s.get(start, 0) * voltage
        for branch in self.path(start, end):
            node, (voltage, current) = branch.other_end(node), branch.two_port().carry(voltage, current)
            current = current - self.shunts_s.get(node, 0) * voltage
        return voltage, current

    def _path_from_first_node(self, node: str) -> list[Branch]:
        path: list[Branch] = []
        for branch in reversed(self.branches):
            if branch.end == node:
                path.insert(0, branch)
                node = branch.start
        return path


def circuit_of(line: Line, frequency_hz: float | None = None, unlisted_tap: Place | None = None) -> Circuit:
    steps = round((frequency_hz or line.frequency_hz) / FREQUENCY_STEP_HZ)
    return _circuit(line, steps * FREQUENCY_STEP_HZ, unlisted_tap)


@lru_cache(maxsize=1024)
def _circuit(line: Line, frequency_hz: float, tap: Place | None) -> Circuit:
    cuts: dict[Section, list[tuple[float, SeriesElement | None]]] = {section: [] for section in line.sections}
    for element in line.series_elements:
        place = _place_of(line, element)
        cuts[place.section].append((place.offset_km, element))
    if tap:
        cuts[tap.section].append((tap.offset_km, None))
    branches = tuple(
        branch
        for section, own in cuts.items()
        for branch in _branches(line, section, sorted(own, key=lambda cut: cut[0]), frequency_hz)
    )
    shunts_s: dict[str, Complexes] = {}
    for reactor in line.shunt_reactors:
        ohm = line.voltage_kv**2 / reactor.mvar + np.array([3 * reactor.neutral_ohm, 0, 0])
        shunts_s[reactor.node] = shunts_s.get(reactor.node, 0) + line.frequency_hz / (1j * ohm * frequency_hz)
    at_tap = (one.start for one in branches if one.place(0.0) == tap)
    return Circuit(line, frequency_hz, branches, shunts_s, next(at_tap, None))


def _place_of(line: Line, element: SeriesElement) -> Place:
    sections = [section for section in line.sections if element.section in (None, section.name)]
    section = next((s for s in sections if element.distance_km <= line.node_km(s.end)), sections[-1])
    return Place(section, min(max(element.distance_km - line.node_km(section.start), 0.0), section.length_km))


def _branches(
    line: Line, section: Section, cuts: list[tuple[float, SeriesElement | None]], frequency_hz: float
) -> Iterator[Branch]:
    parts: list[tuple[float, float, SeriesElement | None]] = []  # from where, how long, and which element
    reached_km = 0.0
    for at_km, element in [*cuts, (section.length_km, None)]:
        if at_km - reached_km > SHORTEST_KM or not cuts:
            parts.append((reached_km, at_km - reached_km, None))
            reached_km = at_km
        if element:
            parts.append((at_km, 1.0, element))
    nodes = [section.start, *(f"{section.name}/{number}" for number in range(1, len(parts))), section.end]
    ratio, per_nf = frequency_hz / line.frequency_hz, 2e-9j * math.pi * frequency_hz
    tuned = section.retuned(ratio)
    series = np.array([tuned.z0_ohm_per_km, tuned.z1_ohm_per_km, tuned.z1_ohm_per_km])
    shunt = per_nf * np.maximum([section.c0_nf_per_km, section.c1_nf_per_km, section.c1_nf_per_km], LEAST_NF_PER_KM)
    for start, end, (from_km, length_km, element) in zip(nodes, nodes[1:], parts, strict=False):
        if element is None:
            yield Branch(start, end, length_km, series, shunt, section, from_km, tuned.z0m_ohm_per_km)
        else:
            ohm = np.full(3, 1j * element.reactance_ohm * (ratio if element.reactance_ohm > 0 else 1 / ratio))
            yield Branch(
                start, end, length_km, ohm, np.full(3, per_nf * LEAST_NF_PER_KM), section, from_km, 0j, element
            )
