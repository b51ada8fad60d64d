"""A grid's nodal equations in phase coordinates. B follows A here, whatever the grid's rotation."""

import cmath
import math
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from rtlocator.model.arrays import Array, Complexes
from rtlocator.model.errors import SettingsError
from rtlocator.model.grid import Grid
from rtlocator.model.line import Place, Source
from rtlocator.model.phasors import faulted_phases
from rtlocator.simulation.checks import place_at
from rtlocator.simulation.grid import elements
from rtlocator.simulation.grid.elements import BALANCED_SET, Element, Point, passive
from rtlocator.simulation.grid.lines import Lines
from rtlocator.simulation.grid.scenario import GridFault, GridScenario

LEAKAGE_S = 1e-9  # of every conductor, so that one with no other path to earth has a voltage


class State(NamedTuple):
    """RMS phasors of every conductor. A current is that which a breaker feeds into it."""

    volts: Complexes
    amperes: Complexes


class GridNetwork:
    """Each line's end, winding and source is a point of its own, which a closed pole joins to its bus."""

    def __init__(self, grid: Grid, scenario: GridScenario) -> None:
        self.grid, self._scenario = grid, scenario
        self.phase_order = next(iter(grid.lines.values())).phase_order
        self.breakers: dict[Point, Point] = {}  # the bus of each point that has one
        self._norton_a: dict[Point, Complexes] = {}
        self._lags_deg = _lags_deg(grid)
        places = defaultdict(list)
        for fault in scenario.faults:
            if fault.line is not None:
                places[fault.line].append(self._place(fault))
        lines = Lines(grid, places)
        parts = [*self._at_buses(), *self._transformers(), *self._line_ends(), *lines.elements()]
        if not self._norton_a:
            raise SettingsError("the grid has no source to feed it: give a bus a `source`")
        self.faults = [self._short_circuit(fault, lines) for fault in scenario.faults]
        loads = [
            elements.load(Point("bus", name), scenario.loads_mva.get(name, bus.load_mva), bus.voltage_kv)
            for name, bus in grid.buses.items()
        ]
        points = dict.fromkeys(point for part in (*loads, *parts) for point in part.points)
        self._first = {point: 3 * k for k, point in enumerate(points)}
        self._entries, self._load_entries = self._entries_of(parts), self._entries_of(loads)
        self._injected_a = np.zeros(3 * len(points), complex)
        self._injected_a[self.conductors(*self._norton_a)] = np.concatenate(list(self._norton_a.values()))
        self._when_closed = np.arange(3 * len(points))
        self._when_closed[self.conductors(*self.breakers)] = self.conductors(*self.breakers.values())

    def conductors(self, *points: Point) -> list[int]:
        return [self._first[point] + phase for point in points for phase in range(3)]

    def breakers_of(self, line: str | None, bus: str | None = None) -> list[tuple[str, Point]]:
        """Those that isolate a line or else a bus, with their names."""
        if line is not None:
            return [(point.at, point) for point in self.breakers if (point.kind, point.name) == ("line", line)]
        return [(point.name, point) for point, at in self.breakers.items() if at == Point("bus", bus or "")]

    def solve(self, open_poles: Collection[int], burning: Collection[int], *, loaded: bool = True) -> State:
        """Poles are named by their conductors, and faults by their places in the scenario."""
        entries = [
            self._entries,
            *[self._load_entries] * loaded,
            *(self._entries_of([self.faults[k]]) for k in burning),
        ]
        rows, columns, siemens = (np.concatenate(each) for each in zip(*entries, strict=True))
        joined = self._when_closed.copy()
        joined[list(open_poles)] = list(open_poles)
        kept, node = np.unique(joined, return_inverse=True)
        matrix, injected_a = LEAKAGE_S * np.eye(len(kept), dtype=complex), np.zeros(len(kept), complex)
        np.add.at(matrix, (node[rows], node[columns]), siemens)
        np.add.at(injected_a, node, self._injected_a)
        volts = np.linalg.solve(matrix, injected_a)[node].astype(np.complex128)
        amperes = -self._injected_a
        np.add.at(amperes, rows, siemens * volts[columns])
        amperes[list(open_poles)] = 0
        return State(volts, amperes)

    def _entries_of(self, parts: Sequence[Element]) -> tuple[Array, ...]:
        """The rows, columns and values of their admittances."""
        entries = []
        for part in parts:
            conductors, (rows, columns) = np.array(self.conductors(*part.points)), part.siemens.nonzero()
            entries.append((conductors[rows], conductors[columns], part.siemens[rows, columns]))
        return tuple(np.concatenate(each) for each in zip(*entries, strict=True))

    def _at_buses(self) -> Iterator[Element]:
        scenario = self._scenario
        for name, bus in self.grid.buses.items():
            point = Point("bus", name)
            if bus.earthing_ohm:
                yield passive((point,), 1 / bus.earthing_ohm, 0)
            if source := scenario.sources.get(name, bus.source):
                self.breakers[Point("source", name)] = point
                angle_deg = scenario.source_angles_deg.get(name, 0.0) - self._lags_deg[name]
                yield self._source(Point("source", name), source, bus.voltage_kv, angle_deg)

    def _transformers(self) -> Iterator[Element]:
        for unit in self.grid.transformers:
            element = elements.transformer(self.grid, unit)
            self.breakers |= {point: Point("bus", point.at) for point in element.points}
            yield element

    def _line_ends(self) -> Iterator[Element]:
        """A line's own source counts only at a node that is no bus: elsewhere it stands for this very grid."""
        for name, line in self.grid.lines.items():
            buses = [node for node in line.nodes if node in self.grid.buses]
            self.breakers |= {Point("line", name, bus): Point("bus", bus) for bus in buses}
            for node, source in line.sources.items():
                if node not in buses:
                    behind = self.breakers[Point("line", name, node)] = Point("source", name, node)
                    yield self._source(behind, source, line.voltage_kv, -self._lags_deg[buses[0]])

    def _source(self, point: Point, source: Source, voltage_kv: float, angle_deg: float) -> Element:
        emf_v = cmath.rect(voltage_kv * 1e3 / math.sqrt(3), math.radians(angle_deg))
        self._norton_a[point] = emf_v / source.z1_ohm * BALANCED_SET
        return passive((point,), 1 / (source.z0_ohm or source.z1_ohm), 1 / source.z1_ohm)

    def _place(self, fault: GridFault) -> Place:
        assert fault.line is not None and fault.distance_km is not None
        return place_at(self.grid.lines[fault.line], fault.distance_km, fault.section)

    def _short_circuit(self, fault: GridFault, lines: Lines) -> Element:
        point = Point("bus", fault.bus or "") if fault.line is None else lines.point_at(fault.line, self._place(fault))
        phases = [self.phase_order[phase] for phase in faulted_phases(fault.fault_type)]
        return elements.short_circuit(point, phases, fault.fault_type in ("AB", "BC", "CA"), fault.resistance_ohm)


def _lags_deg(grid: Grid) -> dict[str, float]:
    """By how much the transformers make each bus lag the first, so that sources can be in step."""
    groups = [[(node, 0) for node in line.nodes if node in grid.buses] for line in grid.lines.values()]
    groups += [[(winding.bus, winding.clock) for winding in unit.windings] for unit in grid.transformers]
    neighbours: dict[str, list[tuple[str, float]]] = defaultdict(list)
    for group in groups:
        for bus, clock in group:
            neighbours[bus] += [(other, 30.0 * (its_clock - clock)) for other, its_clock in group]
    lags_deg: dict[str, float] = {}
    waiting = [(bus, 0.0) for bus in reversed(list(grid.buses))]
    while waiting:
        bus, lag_deg = waiting.pop()
        if bus not in lags_deg:
            lags_deg[bus] = lag_deg
            waiting += [(other, lag_deg + shift_deg) for other, shift_deg in neighbours[bus]]
    return lags_deg
