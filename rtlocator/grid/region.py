"""The part of a grid round a fault, as a dense response to what is injected there. The rest is in it as it is set."""

import heapq
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from rtlocator.grid.network import LEAST_PU, Network
from rtlocator.model.arrays import Array, Complexes, Floats
from rtlocator.model.slow_imports import allow_scipy

MOST_NODES = 70  # four or five substations deep in a mesh; a fault further off leaves little to measure
SOURCE_EMF_PU = 1.04  # the usual voltage behind a source's impedance


class Solver:
    """One sparse factorization for each sequence serves every fault."""

    def __init__(self, network: Network) -> None:
        self.network, self.size = network, len(network.nodes) + len(network.branches)
        shunts_pu = network.shunts_pu()
        self._factors = [self._factor(sequence, shunts_pu[:, sequence]) for sequence in (0, 1)]
        injected = np.zeros(self.size, complex)
        injected[: len(network.nodes)] = [SOURCE_EMF_PU * node.source_pu[1] for node in network.nodes]
        self.usual_state: Complexes = self._factors[1].solve(injected)
        self.region = lru_cache(maxsize=8)(self._region)

    def _factor(self, sequence: int, shunts_pu: Complexes) -> Any:
        allow_scipy()
        from scipy.sparse import csc_matrix
        from scipy.sparse.linalg import splu

        count = len(shunts_pu)
        entries: list[tuple[int, int, complex]] = [(node, node, shunt) for node, shunt in enumerate(shunts_pu)]
        for row, branch in enumerate(self.network.branches, count):
            if not np.isfinite(ohm_pu := branch.ohm_pu[sequence]):
                entries.append((row, row, -1 / LEAST_PU))
                continue
            entries.append((row, row, -ohm_pu - LEAST_PU))
            for node, sign in ((branch.start, 1), (branch.end, -1)):
                entries += [] if node is None else [(node, row, sign), (row, node, sign)]
        for one, other, ohm_pu in self.network.mutuals_pu if sequence == 0 else ():
            entries += [(count + one, count + other, -ohm_pu), (count + other, count + one, -ohm_pu)]
        rows, columns, values = zip(*entries, strict=True)
        return splu(csc_matrix((np.array(values, complex), (rows, columns)), shape=(self.size,) * 2))

    def solve(self, sequence: int, injections: Complexes) -> Complexes:
        """The whole grid's state for each column of injections. The sequence is 0 for zero, and 1 for the others."""
        states: Complexes = self._factors[sequence].solve(injections)
        return states

    def unit_injections(self, unknowns: Sequence[int] | Array) -> Complexes:
        injections = np.zeros((self.size, len(unknowns)), complex)
        injections[unknowns, np.arange(len(unknowns))] = 1
        return injections

    def _region(self, bus: str) -> "Region":
        return self.region_of([node for _, node in nearest_nodes(self.network, [self.network.node_of[bus]])])

    def region_of(self, nodes: Sequence[int]) -> "Region":
        """With the lines and transformers that lie wholly among them. They need not hang together."""
        network, inside = self.network, set(nodes)
        elements = {name for node in nodes for name in network.elements_at(node)}
        whole = (name for name in elements if inside.issuperset(network.nodes_of(name)))
        branches = sorted(at for name in whole for at in network.branches_of[name])
        unknowns = [*nodes, *(len(network.nodes) + at for at in branches)]
        injections = self.unit_injections(unknowns)
        response = np.array([self.solve(sequence, injections)[unknowns] for sequence in (0, 1)])
        return Region(network, tuple(nodes), tuple(branches), response, self.usual_state[unknowns])


@dataclass(frozen=True, eq=False)
class Region:
    """Its unknowns are its nodes' voltages and then its branches' currents, and so are the injections."""

    network: Network
    nodes: tuple[int, ...]
    branches: tuple[int, ...]
    response: Complexes  # [zero or positive sequence, unknown, injection]
    usual_state: Complexes  # with the sources in phase and the usual loads
    switched_off: frozenset[str] = frozenset()

    @cached_property
    def unknowns(self) -> Array:
        """Their places among the whole grid's."""
        return np.array([*self.nodes, *(len(self.network.nodes) + at for at in self.branches)])

    @cached_property
    def node_at(self) -> dict[int, int]:
        return {node: at for at, node in enumerate(self.nodes)}

    @cached_property
    def branch_at(self) -> dict[int, int]:
        return {branch: at for at, branch in enumerate(self.branches, len(self.nodes))}

    @cached_property
    def elements(self) -> list[str]:
        """Those in service."""
        names = dict.fromkeys(self.network.branches[at].element for at in self.branches)
        return [name for name in names if name not in self.switched_off]

    @cached_property
    def outside_pu(self) -> Floats:
        """[node, sequence]: about the admittance with which each looks into the rest of the grid."""
        admittances = np.zeros((len(self.nodes), 2))
        for row, node in enumerate(self.nodes):
            for at in self.network.branches_at[node]:
                if at not in self.branch_at:
                    admittances[row] += 0.5 / (np.abs(self.network.branches[at].ohm_pu) + LEAST_PU)
        return np.minimum(admittances, 1 / np.abs(self.response.diagonal(0, 1, 2).T[: len(self.nodes)]))

    def without(self, elements: Iterable[str]) -> "Region":
        names = frozenset(elements) - self.switched_off
        if not names:
            return self
        unknowns, inverses = self._openings(names)
        response = np.array([_opened(self.response[s], unknowns, inverses[:, s], self.response[s]) for s in (0, 1)])
        state = self.state_without(names, self.usual_state[:, None])[:, 0]
        return replace(self, response=response, usual_state=state, switched_off=self.switched_off | names)

    def state_without(self, elements: Iterable[str], states: Complexes) -> Complexes:
        """What these positive-sequence states, one in each column, become once the elements' breakers have opened."""
        unknowns, inverses = self._openings(frozenset(elements) - self.switched_off)
        return _opened(self.response[1], unknowns, inverses[:, 1], states)

    def _openings(self, names: frozenset[str]) -> tuple[Array, Complexes]:
        """The diagonal entries that change, and the inverse of each change: nil for a branch that opens."""
        network = self.network
        changes = [
            (self.branch_at[at], np.zeros(2, complex)) for name in sorted(names) for at in network.branches_of[name]
        ]
        for name in sorted(names & network.grid.lines.keys()):
            ports = (network.ports.get((name, node)) for node in network.grid.lines[name].nodes)
            changes += [(self.node_at[port.node], -1 / port.shunt_pu) for port in ports if port]
        return np.array([at for at, _ in changes], int), np.array([each for _, each in changes]).reshape(-1, 2)


def _opened(response: Complexes, unknowns: Array, inverses: Complexes, states: Complexes) -> Complexes:
    """By Woodbury's identity."""
    core = response[np.ix_(unknowns, unknowns)] + np.diag(inverses - LEAST_PU**2)
    return states - response[:, unknowns] @ np.linalg.solve(core, states[unknowns])


def nearest_nodes(network: Network, firsts: Iterable[int], most: int = MOST_NODES) -> Iterator[tuple[float, int]]:
    """Each with the impedance on the way to it."""
    waiting, reached = sorted((0.0, first) for first in firsts), set[int]()
    while waiting and len(reached) < most:
        ohm_pu, node = heapq.heappop(waiting)
        if node not in reached:
            reached.add(node)
            yield ohm_pu, node
            for branch in (network.branches[at] for at in network.branches_at[node]):
                for other in branch.nodes:
                    heapq.heappush(waiting, (ohm_pu + abs(branch.ohm_pu[1]), other))
