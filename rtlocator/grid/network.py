"""A grid as nodes and series branches, in per unit, with the transformers' phase shifts taken out.

Its unknowns are the nodes' voltages and then the branches' currents. In each sequence,

    shunts·V + A·I = J        what leaves a node is what is injected there
    Aᵀ·V − Z·I = E            a branch's drop is its impedance's, and any voltage in series

so the matrix is symmetric, and the same in the positive and the negative sequence.
"""

import math
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from rtlocator.circuit.circuit import SHORTEST_KM, Branch, circuit_of
from rtlocator.circuit.propagation import wave_constants
from rtlocator.model.arrays import Complexes
from rtlocator.model.grid import Bus, Coupling, Grid, Transformer
from rtlocator.model.line import PERCENT_TO_ERROR, Line, Place, Section, Source

BASE_MVA = 100.0
LEAK_PU = 1e-7  # at every node, so that an island still has a solution
LEAST_PU = 1e-7  # of a branch: one arm of a transformer's star may be nil
USUAL_LOAD = 0.7 * (0.95 - 0.31j)  # of the peak, as an admittance
TAP_LOAD_PU = 0.1  # at a line's loose end of which the settings say nothing, for each 100 kV
TRANSFORMER_ERRORS = (0.08, 0.03)  # zero and positive sequence: the core's paths; the tap changer
CAPACITOR_ERROR = 0.5  # its varistor may conduct, and its gap fire


class Series(NamedTuple):
    """A branch. `end` is None where it goes to earth. Arrays are by zero and positive sequence."""

    start: int
    end: int | None
    ohm_pu: Complexes  # infinite where that sequence cannot flow
    shunt_pu: Complexes  # at each of its ends
    errors: tuple[float, float]  # standard errors, as shares of the impedance
    element: str  # the line's or the transformer's name
    piece: "Piece | None" = None
    clock: int = 0  # a winding's bus lags its star point by so many times 30°

    @property
    def nodes(self) -> tuple[int, ...]:
        return (self.start,) if self.end is None else (self.start, self.end)


class Piece(NamedTuple):
    """The stretch of a line that a branch stands for."""

    line: Line
    section: Section
    from_km: float  # along the section
    length_km: float
    angle: Complexes  # the propagation constant times the length

    def place(self, share: float) -> Place:
        return Place(self.section, self.from_km + share * self.length_km)

    @property
    def line_km(self) -> tuple[float, float]:
        from_km = self.line.distance_km(self.place(0.0))
        return from_km, from_km + self.length_km


@dataclass
class Node:
    name: str  # a bus's own, or else one that no bus can have
    voltage_kv: float
    source_pu: Complexes = field(default_factory=lambda: np.zeros(2, complex))  # admittances, as are the next
    is_z0_known: bool = True
    load_pu: float = 0.0  # at its peak
    earthing_pu: complex = 0j
    shift_rad: float = 0.0  # by which its positive sequence lags that of the grid's first bus

    @property
    def base_v(self) -> float:
        return 1e3 * self.voltage_kv / math.sqrt(3)

    @property
    def base_ohm(self) -> float:
        return self.voltage_kv**2 / BASE_MVA

    @property
    def base_a(self) -> float:
        return self.base_v / self.base_ohm


class Port(NamedTuple):
    """Where a line or a transformer meets a bus: the current into it is `signs`·I of `branches`, and `shunt_pu`·V."""

    node: int
    branches: tuple[int, ...]
    signs: tuple[int, ...]
    shunt_pu: Complexes


class Network:
    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        self.nodes: list[Node] = []
        self.branches: list[Series] = []
        self.mutuals_pu: list[tuple[int, int, complex]] = []  # between branches, in the zero sequence
        self.ports: dict[tuple[str, str], Port] = {}  # by element and bus
        self.branches_of: dict[str, list[int]] = {}  # by element
        self.reactors_pu: dict[tuple[str, int], Complexes] = {}  # by line and node
        self.node_of = {name: self._add_bus(bus) for name, bus in grid.buses.items()}
        cuts_km: dict[str, set[float]] = {}
        for coupling in grid.couplings:
            for name, stretch_km in zip(coupling.lines, coupling.km, strict=True):
                cuts_km.setdefault(name, set()).update(stretch_km)
        for line in grid.lines.values():
            self._add_line(line, cuts_km.get(line.name, set()))
        for transformer in grid.transformers:
            self._add_transformer(transformer)
        for coupling in grid.couplings:
            self._add_coupling(coupling)
        self.branches_at: list[list[int]] = [[] for _ in self.nodes]
        for index, branch in enumerate(self.branches):
            for node in branch.nodes:
                self.branches_at[node].append(index)
        self.shift_conflicts = self._spread_shifts()

    def nodes_of(self, element: str) -> list[int]:
        return list(dict.fromkeys(node for at in self.branches_of[element] for node in self.branches[at].nodes))

    def elements_at(self, node: int) -> list[str]:
        return list(dict.fromkeys(self.branches[at].element for at in self.branches_at[node]))

    def shunts_pu(self) -> Complexes:
        """[node, zero or positive sequence]"""
        shunts = np.array(
            [np.add(each.source_pu, [each.earthing_pu, USUAL_LOAD * each.load_pu]) for each in self.nodes]
        )
        for branch in self.branches:
            shunts[list(branch.nodes)] += branch.shunt_pu
        for (_, node), reactor_pu in self.reactors_pu.items():
            shunts[node] += reactor_pu
        return shunts + LEAK_PU

    def _add_node(self, node: Node) -> int:
        self.nodes.append(node)
        return len(self.nodes) - 1

    def _add_bus(self, bus: Bus) -> int:
        node = Node(bus.name, bus.voltage_kv, load_pu=bus.load_mva / BASE_MVA)
        node.earthing_pu = node.base_ohm / bus.earthing_ohm if bus.earthing_ohm else 0j
        _feed(node, bus.source)
        return self._add_node(node)

    def _add_branch(self, branch: Series) -> int:
        self.branches_of.setdefault(branch.element, []).append(len(self.branches))
        self.branches.append(branch)
        return len(self.branches) - 1

    def _add_line(self, line: Line, cuts_km: set[float]) -> None:
        circuit = circuit_of(line)
        # The buses' level, and not the line's own rating, since the two may be written differently.
        voltage_kv = next(self.grid.buses[name].voltage_kv for name in line.nodes if name in self.node_of)
        at: dict[str, int] = {}
        for name in circuit.nodes:
            if name not in self.node_of:
                node = Node(f"{line.name}/{name}", voltage_kv)
                _feed(node, line.sources.get(name))
                if name in circuit.loose_ends and name not in line.sources:
                    node.load_pu = TAP_LOAD_PU * voltage_kv / 100
                at[name] = self._add_node(node)
        at |= {name: self.node_of[name] for name in line.nodes if name in self.node_of}
        base_ohm = voltage_kv**2 / BASE_MVA
        for name, shunt_s in circuit.shunts_s.items():
            self.reactors_pu[line.name, at[name]] = shunt_s[:2] * base_ohm
        for branch in circuit.branches:
            stretches_km = list(pairwise(_edges_km(line, branch, cuts_km)))
            inner = [self._add_node(Node(f"{line.name}/{km:g} km", voltage_kv)) for _, km in stretches_km[:-1]]
            ends = pairwise([at[branch.start], *inner, at[branch.end]])
            for (start, end), (from_km, to_km) in zip(ends, stretches_km, strict=True):
                self._add_branch(_series(line, branch, start, end, from_km, to_km - from_km, base_ohm))
        for name in filter(self.node_of.__contains__, line.nodes):
            self._add_port(line.name, name)

    def _add_transformer(self, transformer: Transformer) -> None:
        """Each winding is a branch to the star point. In the zero sequence a delta's goes from there to earth."""
        name, to_pu = transformer.name, BASE_MVA / transformer.mva / 100
        star = self._add_node(Node(f"{name}/star", self.grid.buses[transformer.windings[0].bus].voltage_kv))
        no_shunt = np.zeros(2, complex)
        for winding in transformer.windings:
            node = self.node_of[winding.bus]
            zero_pu = winding.z0_percent * to_pu + 3 * winding.neutral_ohm / self.nodes[node].base_ohm
            ohm_pu = np.array([zero_pu if winding.connection == "YN" else np.inf, winding.z1_percent * to_pu])
            self._add_branch(Series(node, star, ohm_pu, no_shunt, TRANSFORMER_ERRORS, name, clock=winding.clock))
            if winding.connection in ("D", "ZN"):
                earthed = star if winding.connection == "D" else node
                self._add_branch(Series(earthed, None, np.array([zero_pu, np.inf]), no_shunt, TRANSFORMER_ERRORS, name))
        for winding in transformer.windings:
            self._add_port(name, winding.bus)

    def _add_port(self, element: str, bus: str) -> None:
        node = self.node_of[bus]
        own = [at for at in self.branches_of[element] if node in self.branches[at].nodes]
        signs = tuple(1 if self.branches[at].start == node else -1 for at in own)
        shunt_pu = sum((self.branches[at].shunt_pu for at in own), self.reactors_pu.get((element, node), 0))
        self.ports[element, bus] = Port(node, tuple(own), signs, np.asarray(shunt_pu))

    def _add_coupling(self, coupling: Coupling) -> None:
        """Each pair of pieces is coupled over the part of the route that both are on."""
        shared_km = sum(abs(to_km - from_km) for from_km, to_km in coupling.km) / 2
        sign = math.prod(math.copysign(1, to_km - from_km) for from_km, to_km in coupling.km)
        ones, others = (list(self._on_route(*each)) for each in zip(coupling.lines, coupling.km, strict=True))
        for one, low, high in ones:
            for other, its_low, its_high in others:
                if (share := min(high, its_high) - max(low, its_low)) > 0:
                    base_ohm = math.prod(self.nodes[self.branches[at].start].base_ohm for at in (one, other)) ** 0.5
                    self.mutuals_pu.append((one, other, sign * coupling.z0m_ohm_per_km * shared_km * share / base_ohm))

    def _on_route(self, line: str, stretch_km: tuple[float, float]) -> Iterator[tuple[int, float, float]]:
        """The line's pieces on the way to its farthest node, and between which shares of the stretch each lies."""
        own = self.grid.lines[line]
        trunk = own.path(own.first_node, max(own.nodes, key=own.node_km))
        for at in self.branches_of[line]:
            if (piece := self.branches[at].piece) and piece.section in trunk:
                low, high = sorted((km - stretch_km[0]) / (stretch_km[1] - stretch_km[0]) for km in piece.line_km)
                yield at, max(low, 0.0), min(high, 1.0)

    def _spread_shifts(self) -> list[str]:
        """Returns the transformers and lines that close a loop round which the shifts do not add up."""
        clocks: dict[int, int] = {}
        conflicts: dict[str, None] = {}
        for root in range(len(self.nodes)):
            waiting = deque([root] if root not in clocks else [])
            clocks.setdefault(root, 0)
            while waiting:
                node = waiting.popleft()
                self.nodes[node].shift_rad = math.radians(30 * clocks[node])
                for element, other, hours in self._steps_from(node):
                    clock = (clocks[node] + hours) % 12
                    if other not in clocks:
                        waiting.append(other)
                    if clocks.setdefault(other, clock) != clock:
                        conflicts[element] = None
        return list(conflicts)

    def _steps_from(self, node: int) -> Iterator[tuple[str, int, int]]:
        """Each element there, the node that it leads to, and by how many times 30° that one lags."""
        for branch in (self.branches[at] for at in self.branches_at[node]):
            if branch.end is not None and branch.start == node:
                yield branch.element, branch.end, -branch.clock
            elif branch.end is not None:
                yield branch.element, branch.start, branch.clock


def _feed(node: Node, source: Source | None) -> None:
    if source:
        node.source_pu = node.base_ohm / np.array([source.z0_ohm or source.z1_ohm, source.z1_ohm], complex)
        node.is_z0_known = source.z0_ohm is not None


def _edges_km(line: Line, branch: Branch, cuts_km: set[float]) -> list[float]:
    """Along the branch: its ends, and where a coupling begins or ends between them."""
    if not cuts_km or branch.element:
        return [0.0, branch.length_km]
    from_km = line.distance_km(branch.place(0.0))
    inner_km = {round(km - from_km, 2) for km in cuts_km}
    clear_km = (km for km in inner_km if 10 * SHORTEST_KM < km < branch.length_km - 10 * SHORTEST_KM)
    return [0.0, *sorted(clear_km), branch.length_km]


def _series(
    line: Line, branch: Branch, start: int, end: int, from_km: float, length_km: float, base_ohm: float
) -> Series:
    """The π that is exact for a line of this length."""
    propagation, surge_ohm = wave_constants(branch.series_ohm_per_km[:2], branch.shunt_s_per_km[:2])
    angle = propagation * length_km
    ohm_pu, shunt_pu = surge_ohm * np.sinh(angle) / base_ohm, np.tanh(angle / 2) / surge_ohm * base_ohm
    if branch.element:
        error = CAPACITOR_ERROR if branch.is_capacitor else branch.element.tolerance_percent * PERCENT_TO_ERROR
        return Series(start, end, ohm_pu, shunt_pu, (error, error), line.name)
    errors = line.tolerances.z0_percent * PERCENT_TO_ERROR, line.tolerances.z1_percent * PERCENT_TO_ERROR
    piece = Piece(line, branch.section, branch.from_km + from_km, length_km, angle)
    return Series(start, end, ohm_pu, shunt_pu, errors, line.name, piece)
