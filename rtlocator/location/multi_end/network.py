"""The line tree as a linear network whose ports are the measured terminals.

A healthy line draws I = Y·V at its ports. Whatever else flows in, I − Y·V, is a fault's current, shared
among the ports as K(x)·I_f. By reciprocity K(x) is also the voltage at x for one volt at a port, so the
voltage at the fault is K(x)ᵀ·V − Z(x)·I_f. Sequences lie on the last axis: zero, positive, negative.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from rtlocator.location.propagation import line_constants
from rtlocator.model.arrays import Complexes, Floats
from rtlocator.model.line import Line, Source
from rtlocator.model.phasors import TO_PHASES, TO_SEQUENCES

FREQUENCY_STEP_HZ = 0.02
# PHASE_MATRIX[s] is the matrix in phases of a unit response in sequence s.
PHASE_MATRIX = np.einsum("ps,sq->spq", TO_PHASES, TO_SEQUENCES)


def in_phases(by_sequence: Complexes) -> Complexes:
    """[..., sequence] responses become [..., phase, phase] matrices."""
    return (by_sequence @ PHASE_MATRIX.reshape(3, 9)).reshape(*by_sequence.shape[:-1], 3, 3)


@dataclass(frozen=True, eq=False)
class Network:
    line: Line
    ports: tuple[str, ...]
    sharing: Complexes  # K at the nodes: [node, port, sequence]
    impedance: Complexes  # between the nodes with the ports shorted: [node, node, sequence]
    unbalance: Complexes  # I − Y·V as a matrix on [port, voltage or current, phase]
    propagation: Complexes  # [section, sequence], per km
    surge_ohm: Complexes  # [section, sequence]
    starts: tuple[int, ...]  # each section's nodes
    ends: tuple[int, ...]
    taps: tuple[int, ...]  # nodes where unmeasured load or generation may draw current
    tap_admittance: Complexes  # [tap, sequence]; zero where no source is set
    series_response: Complexes  # I − Y·V for a volt in series with a section: [section, port, sequence]
    charging_s: Floats  # [port]

    @property
    def series_ohm(self) -> float:
        return abs(self.line.series_ohm)

    def at(self, section: int, offset_km: Floats) -> tuple[Complexes, Complexes, Complexes]:
        """For each offset: K [port, sequence], the impedance to each node [node, sequence], and Z [sequence]."""
        start, end = self.starts[section], self.ends[section]
        whole = self.propagation[section] * self.line.sections[section].length_km
        part = offset_km[:, None] * self.propagation[section]
        sinh_part = np.sinh(part)
        near, far = np.sinh(whole - part) / np.sinh(whole), sinh_part / np.sinh(whole)
        sharing = near[:, None] * self.sharing[start] + far[:, None] * self.sharing[end]
        to_nodes = near[:, None] * self.impedance[start] + far[:, None] * self.impedance[end]
        own = self.surge_ohm[section] * sinh_part * near + near * to_nodes[:, start] + far * to_nodes[:, end]
        return sharing, to_nodes, own

    def leads_to_no_port(self, section: int) -> bool:
        """Whether every port lies on one side of a section, so that I − Y·V says nothing of the place in it."""
        own = self.line.sections[section]
        return not any(own in self.line.path(self.ports[0], port) for port in self.ports[1:])


def network_of(line: Line, ports: tuple[str, ...], sources: Mapping[str, Source], frequency_hz: float) -> Network:
    unmeasured = tuple((node, source) for node, source in sources.items() if node not in ports)
    return _network(line, ports, unmeasured, round(frequency_hz / FREQUENCY_STEP_HZ) * FREQUENCY_STEP_HZ)


@lru_cache(maxsize=1024)
def _network(line: Line, ports: tuple[str, ...], sources: tuple[tuple[str, Source], ...], hz: float) -> Network:
    nodes = line.nodes
    starts, ends = (tuple(nodes.index(getattr(s, side)) for s in line.sections) for side in ("start", "end"))
    sections = line.at_frequency(hz).sections
    propagation, surge_ohm = np.array([line_constants(section, hz) for section in sections]).swapaxes(0, 1)
    angles = propagation * np.array([section.length_km for section in sections])[:, None]
    admittance = np.zeros((3, len(nodes), len(nodes)), complex)
    for start, end, angle, ohm in zip(starts, ends, angles, surge_ohm, strict=True):
        for here, there in ((start, end), (end, start)):
            admittance[:, here, here] += 1 / (ohm * np.tanh(angle))
            admittance[:, here, there] -= 1 / (ohm * np.sinh(angle))
    behind = {node: source.retuned(hz / line.frequency_hz) for node, source in sources}
    taps = tuple(
        index
        for index, node in enumerate(nodes)
        if node not in ports and (node in behind or len(line.sections_at(node)) == 1)
    )
    tap_admittance = np.zeros((len(taps), 3), complex)
    for row, tap in enumerate(taps):
        if source := behind.get(nodes[tap]):
            zero_s = 0 if source.z0_ohm is None else 1 / source.z0_ohm
            tap_admittance[row] = zero_s, 1 / source.z1_ohm, 1 / source.z1_ohm
            admittance[:, tap, tap] += tap_admittance[row]

    outer = [nodes.index(port) for port in ports]
    inner = [index for index in range(len(nodes)) if index not in outer]
    impedance = np.zeros_like(admittance)
    impedance[np.ix_(range(3), inner, inner)] = np.linalg.inv(admittance[:, inner][:, :, inner])
    sharing = np.eye(len(nodes))[:, outer] - impedance @ admittance[:, :, outer]
    port_admittance = (admittance[:, outer] @ sharing).transpose(1, 2, 0)
    sharing = sharing.transpose(1, 2, 0)

    unbalance = np.zeros((len(ports), 3, len(ports), 2, 3), complex)
    unbalance[:, :, :, 0] = -in_phases(port_admittance).swapaxes(1, 2)
    unbalance[:, :, :, 1] = np.eye(3 * len(ports)).reshape(len(ports), 3, len(ports), 3)
    return Network(
        line=line,
        ports=ports,
        sharing=sharing,
        impedance=impedance.transpose(1, 2, 0),
        unbalance=unbalance.reshape(3 * len(ports), -1),
        propagation=propagation,
        surge_ohm=surge_ohm,
        starts=starts,
        ends=ends,
        taps=taps,
        tap_admittance=tap_admittance,
        series_response=(sharing[list(starts)] - sharing[list(ends)]) / (surge_ohm * np.sinh(angles))[:, None],
        charging_s=np.full(len(ports), line.charging_s / len(ports)),
    )
