"""An event's data in the plain terms that the closed forms use: one route, and one end's complex numbers."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

from rtlocator.location.named.loops import FaultLoop, NotApplicable, loop_current, loop_value
from rtlocator.location.named.two_ended import Pair
from rtlocator.model.arrays import Complexes
from rtlocator.model.line import Line, Place, Section, Source
from rtlocator.model.phasors import TURN, EndPhasors, faulted_phases


class Route:
    """The sections between two nodes, taken as one uniform line."""

    def __init__(self, line: Line, start: str, end: str) -> None:
        self.line, self.start, self.end = line, start, end
        self.sections = line.path(start, end)
        self.z1_ohm = sum((s.z1_ohm_per_km * s.length_km for s in self.sections), 0j)
        self.z0_ohm = sum((s.z0_ohm_per_km * s.length_km for s in self.sections), 0j)
        self.z0m_ohm = sum((s.z0m_ohm_per_km * s.length_km for s in self.sections), 0j)
        self.nodes = [start]
        for section in self.sections:
            self.nodes.append(section.other_end(self.nodes[-1]))

    def km(self, share: float) -> float:
        """From the line's first node to where a share of the route's reactance is reached, even past its ends."""
        left_ohm = share * self.z1_ohm.imag
        index = 0
        while index < len(self.sections) - 1 and left_ohm > _reactance_ohm(self.sections[index]):
            left_ohm -= _reactance_ohm(self.sections[index])
            index += 1
        return self.section_km(index, left_ohm / _reactance_ohm(self.sections[index]))

    def section_km(self, index: int, share: float) -> float:
        section = self.sections[index]
        along = share if section.start == self.nodes[index] else 1 - share
        return self.line.distance_km(Place(section, along * section.length_km))


def _reactance_ohm(section: Section) -> float:
    return section.z1_ohm_per_km.imag * section.length_km


def positive(phases: list[complex]) -> complex:
    return (phases[0] + phases[1] * TURN + phases[2] / TURN) / 3


def negative(phases: list[complex]) -> complex:
    return (phases[0] + phases[1] / TURN + phases[2] * TURN) / 3


class End:
    """One terminal. Asking for what it did not measure raises NotApplicable."""

    def __init__(self, name: str, phasors: EndPhasors, source: Source | None, fault_type: str) -> None:
        self.name, self.phasors, self._source, self._fault_type = name, phasors, source, fault_type
        self.current: list[complex] = phasors.current.tolist()

    @property
    def source(self) -> Source:
        if self._source is None:
            raise NotApplicable(f"the source behind {self.name} is not known")
        return self._source

    @property
    def source_z0_ohm(self) -> complex:
        if self._source is None or self._source.z0_ohm is None:
            raise NotApplicable(f"the zero-sequence source behind {self.name} is not known")
        return self._source.z0_ohm

    @cached_property
    def voltage(self) -> list[complex]:
        """With delta VTs, a fault of one phase takes the zero sequence from the source's impedance."""
        voltage = self._measured(self.phasors.voltage, "has no voltages")
        if self.phasors.lacks_zero_sequence_voltage and len(faulted_phases(self._fault_type)) == 1:
            return [v - self.source_z0_ohm * sum(self.current) / 3 for v in voltage]
        return voltage

    @cached_property
    def prefault_voltage(self) -> list[complex]:
        return self._measured(self.phasors.prefault_voltage, "has no voltages from before the fault")

    @cached_property
    def prefault_current(self) -> list[complex]:
        return self._measured(self.phasors.prefault_current, "has no currents from before the fault")

    @cached_property
    def current_change(self) -> list[complex]:
        return [now - then for now, then in zip(self.current, self.prefault_current, strict=True)]

    @cached_property
    def voltage_change(self) -> list[complex]:
        return [now - then for now, then in zip(self.voltage, self.prefault_voltage, strict=True)]

    @cached_property
    def load_free(self) -> Pair:
        """The negative sequence, or for a three-phase fault the change in the positive."""
        if self._fault_type == "ABC":
            return Pair(positive(self.voltage_change), positive(self.current_change))
        return Pair(negative(self._measured(self.phasors.voltage, "has no voltages")), negative(self.current))

    @property
    def positive(self) -> Pair:
        return Pair(positive(self._measured(self.phasors.voltage, "has no voltages")), positive(self.current))

    @property
    def measured_source_ohm(self) -> complex:
        return -self.load_free.voltage / self.load_free.current

    def loop(self, route: Route, *, with_change: bool = False) -> FaultLoop:
        return FaultLoop(
            loop_value(self.voltage, self._fault_type),
            loop_current(self.current, self._fault_type, route.z1_ohm, route.z0_ohm),
            loop_value(self.current_change, self._fault_type) if with_change else 0j,
        )

    def _measured(self, values: Complexes | None, lack: str) -> list[complex]:
        if values is None:
            raise NotApplicable(f"{self.name} {lack}")
        return values.tolist()


@dataclass
class Event:
    line: Line
    ends: list[End]
    fault_type: str
    sources: Mapping[str, Source]
    synchronized: bool

    @cached_property
    def local(self) -> End:
        """The end that the one-ended methods use: the first that has voltages."""
        return next((end for end in self.ends if end.phasors.voltage is not None), self.ends[0])

    @cached_property
    def route(self) -> Route:
        """From that end to the farthest other terminal or network source, or else to the farthest node."""
        others = [node for node in self.line.nodes if node != self.local.name]
        fed = [node for node in others if self.is_fed(node)]
        far = max(fed or others, key=lambda node: sum(s.length_km for s in self.line.path(self.local.name, node)))
        return Route(self.line, self.local.name, far)

    def km(self, share: float) -> float:
        """A one-ended result, which holds only as far as the first infeed from another network."""
        if share > self._first_infeed[1]:
            raise NotApplicable(f"the fault lies beyond the infeed at {self._first_infeed[0]}")
        return self.route.km(share)

    @cached_property
    def _first_infeed(self) -> tuple[str, float]:
        """The node, and its share of the route's reactance."""
        route = self.route
        others = [node for node in self.line.nodes if self.is_fed(node) and node not in (route.start, route.end)]
        shared = [[s for s in self.line.path(route.start, node) if s in route.sections] for node in others]
        sections = min((walk for walk in shared if walk), key=len, default=None)
        if sections is None:
            return route.end, math.inf
        return route.nodes[len(sections)], sum(map(_reactance_ohm, sections)) / route.z1_ohm.imag

    def is_fed(self, node: str) -> bool:
        return node in self.line.terminals or (node in self.sources and self.sources[node].power_mw is None)

    @property
    def is_single_phase(self) -> bool:
        return len(faulted_phases(self.fault_type)) == 1
