"""The circuit as a linear network whose ports are the measured terminals.

A healthy line draws I = Y·V at its ports. A current J drawn off at a point x adds K(x)·J to that, so I − Y·V shows
what is wrong with the line, and where. By reciprocity K(x) is also the voltage at x for one volt at a port, so

    I − Y·V = Σ K(y)·J(y)        V(x) = K(x)ᵀ·V − Σ Z(x, y)·J(y)

with Z the impedance between two points when the ports are shorted. The same two equations hold for a voltage in
series with the line, as across a break, in place of J; and for the current along the line in place of V(x).
"""

import cmath
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from numba import njit

from rtlocator.circuit.circuit import Circuit
from rtlocator.circuit.propagation import wave_constants
from rtlocator.model.arrays import Array, Complexes, Floats
from rtlocator.model.line import Line, Source
from rtlocator.model.phasors import TO_PHASES, TO_SEQUENCES, to_sequences

# [sequence] is the matrix in phases of a unit response in that sequence.
_PHASE_MATRIX = np.einsum("ps,sq->spq", TO_PHASES, TO_SEQUENCES).reshape(3, 9)


def in_phases(by_sequence: Complexes) -> Complexes:
    """[..., sequence] responses become [..., phase, phase] matrices."""
    return (by_sequence @ _PHASE_MATRIX).reshape(*by_sequence.shape[:-1], 3, 3)


@dataclass(frozen=True, eq=False)
class Multiport:
    circuit: Circuit
    ports: tuple[str, ...]
    unbalance: Complexes  # I − Y·V as a matrix on [port, voltage or current, phase]
    taps: tuple[str, ...]  # nodes where unmeasured load or generation may draw current
    tap_admittance_s: Complexes  # [tap, sequence]; zero where no source is set
    sharing: Complexes  # K at the nodes: [node, port, sequence]
    impedance_ohm: Complexes  # Z between the nodes: [node, node, sequence]
    branch_nodes: Array  # [branch, start or end]
    lengths_km: Floats  # [branch]
    waves: Complexes  # [branch, propagation per km or characteristic impedance, sequence]

    @property
    def line(self) -> Line:
        return self.circuit.line

    @cached_property
    def series_ohm(self) -> float:
        return abs(self.line.series_ohm)

    @cached_property
    def charging_s(self) -> float:
        """Each port's share of the line's susceptance."""
        return self.line.charging_s / len(self.ports)

    @cached_property
    def line_ohm_per_km(self) -> Complexes:
        """[branch, sequence]; nil for a series element."""
        return np.array([branch.series_ohm_per_km * (not branch.element) for branch in self.circuit.branches])

    @cached_property
    def spans(self) -> tuple[int, ...]:
        """The branches on which a fault can lie."""
        return tuple(index for index, branch in enumerate(self.circuit.branches) if not branch.element)

    @cached_property
    def unmeasured_spans(self) -> frozenset[int]:
        """Those with every port on one side, so that I − Y·V says nothing of the place in them."""
        between = {branch for port in self.ports[1:] for branch in self.circuit.path(self.ports[0], port)}
        return frozenset(index for index in self.spans if self.circuit.branches[index] not in between)

    def inflow(self, values: Complexes) -> Complexes:
        """I − Y·V as [port, sequence], from [port, voltage or current, phase]."""
        return to_sequences((self.unbalance @ values.ravel()).reshape(-1, 3))

    def point_at(self, node: str) -> tuple[int, float]:
        """A node as a branch and an offset along it."""
        branch = self.circuit.branches_at(node)[0]
        return self.circuit.branches.index(branch), 0.0 if branch.start == node else branch.length_km

    def at(self, branches: Array, offsets_km: Floats, in_series: Array) -> tuple[Complexes, Complexes]:
        """K [point, port, sequence] and Z [point, point, sequence]. Points at one spot lie in the order given."""
        return _at(
            branches, offsets_km, in_series, self.branch_nodes, self.lengths_km, self.waves, self.sharing,
            self.impedance_ohm,
        )  # fmt: skip

    def sharing_along(self, branch: int, offsets_km: Floats) -> Complexes:
        """K [offset, port, sequence] for a current drawn off."""
        propagation, (start, end) = self.waves[branch, 0], self.branch_nodes[branch]
        whole, part = propagation * self.lengths_km[branch], offsets_km[:, None, None] * propagation
        return (np.sinh(whole - part) * self.sharing[start] + np.sinh(part) * self.sharing[end]) / np.sinh(whole)


@njit(cache=True, nogil=True)
def _at(
    branches: Array,
    offsets_km: Floats,
    in_series: Array,
    branch_nodes: Array,
    lengths_km: Floats,
    waves: Complexes,
    node_sharing: Complexes,
    node_ohm: Complexes,
) -> tuple[Complexes, Complexes]:
    count = len(branches)
    sharing = np.zeros((count, node_sharing.shape[1], 3), np.complex128)
    ohm = np.zeros((count, count, 3), np.complex128)
    weights = np.empty((count, 2), np.complex128)  # of the voltages at its branch's two nodes, in what a point reads
    for sequence in range(3):
        for one in range(count):
            branch = branches[one]
            propagation, surge_ohm = waves[branch, 0, sequence], waves[branch, 1, sequence]
            whole, part = propagation * lengths_km[branch], propagation * offsets_km[one]
            if in_series[one]:
                near, far = cmath.cosh(whole - part) / surge_ohm, -cmath.cosh(part) / surge_ohm
            else:
                near, far = cmath.sinh(whole - part), cmath.sinh(part)
            sinh = cmath.sinh(whole)
            weights[one, 0], weights[one, 1] = near / sinh, far / sinh
            for side in range(2):
                node = branch_nodes[branch, side]
                for port in range(sharing.shape[1]):
                    sharing[one, port, sequence] += weights[one, side] * node_sharing[node, port, sequence]
            for other in range(one + 1):
                total = 0j
                for side in range(2):
                    for its in range(2):
                        between = node_ohm[branch_nodes[branch, side], branch_nodes[branches[other], its], sequence]
                        total += weights[one, side] * between * weights[other, its]
                if branches[other] == branch:
                    first, second = (other, one) if offsets_km[other] <= offsets_km[one] else (one, other)
                    total += surge_ohm * sinh * weights[first, 1] * weights[second, 0]
                ohm[one, other, sequence] = ohm[other, one, sequence] = total
    return sharing, ohm


def multiport_of(circuit: Circuit, ports: tuple[str, ...], sources: Mapping[str, Source | None]) -> Multiport:
    """Of `sources`, only those behind unmeasured nodes count. None is one that is switched off."""
    return _multiport(circuit, ports, tuple((node, source) for node, source in sources.items() if node not in ports))


@lru_cache(maxsize=1024)
def _multiport(circuit: Circuit, ports: tuple[str, ...], sources: tuple[tuple[str, Source | None], ...]) -> Multiport:
    nodes, ratio = circuit.nodes, circuit.frequency_hz / circuit.line.frequency_hz
    behind_s = {node: _admittance_s(source.retuned(ratio)) for node, source in sources if source}
    taps = tuple(node for node in nodes if node in {*dict(sources), *circuit.loose_ends} - set(ports))
    branch_nodes = np.array([(nodes.index(branch.start), nodes.index(branch.end)) for branch in circuit.branches])
    admittance = np.zeros((3, len(nodes), len(nodes)), complex)
    for (start, end), branch in zip(branch_nodes, circuit.branches, strict=True):
        a, b_ohm, _ = branch.two_port()
        admittance[:, [start, end], [start, end]] += (a / b_ohm)[:, None]
        admittance[:, [start, end], [end, start]] -= (1 / b_ohm)[:, None]
    for node, shunt_s in (*circuit.shunts_s.items(), *behind_s.items()):
        admittance[:, nodes.index(node), nodes.index(node)] += shunt_s

    outer = [nodes.index(port) for port in ports]
    inner = [index for index in range(len(nodes)) if index not in outer]
    impedance = np.zeros_like(admittance)
    impedance[np.ix_(range(3), inner, inner)] = np.linalg.inv(admittance[:, inner][:, :, inner])
    sharing = np.eye(len(nodes))[:, outer] - impedance @ admittance[:, :, outer]
    unbalance = np.zeros((len(ports), 3, len(ports), 2, 3), complex)
    unbalance[:, :, :, 0] = -in_phases((admittance[:, outer] @ sharing).transpose(1, 2, 0)).swapaxes(1, 2)
    unbalance[:, :, :, 1] = np.eye(3 * len(ports)).reshape(len(ports), 3, len(ports), 3)
    return Multiport(
        circuit=circuit,
        ports=ports,
        unbalance=unbalance.reshape(3 * len(ports), 6 * len(ports)),
        taps=taps,
        tap_admittance_s=np.array([behind_s.get(tap, np.zeros(3)) for tap in taps], complex).reshape(-1, 3),
        sharing=np.ascontiguousarray(sharing.transpose(1, 2, 0)),
        impedance_ohm=np.ascontiguousarray(impedance.transpose(1, 2, 0)),
        branch_nodes=branch_nodes,
        lengths_km=np.array([branch.length_km for branch in circuit.branches], float),
        waves=np.array([wave_constants(one.series_ohm_per_km, one.shunt_s_per_km) for one in circuit.branches]),
    )


def _admittance_s(source: Source) -> Complexes:
    return np.array([0 if source.z0_ohm is None else 1 / source.z0_ohm, 1 / source.z1_ohm, 1 / source.z1_ohm])
