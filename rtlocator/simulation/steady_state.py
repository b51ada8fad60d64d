"""The load flow, solved on the stepped circuit's own equations so that a run starts without a transient."""

import cmath
import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from rtlocator.model.arrays import Array, Complexes
from rtlocator.model.line import Line
from rtlocator.model.phasors import TURN
from rtlocator.simulation.circuit import LEAK_S, MODES, Circuit, Phases, delay_response
from rtlocator.simulation.scenario import Scenario
from rtlocator.simulation.surroundings import sources_of

DISPATCH_ROUNDS = 200


@dataclass(frozen=True)
class Harmonic:
    """Peak phasors at time zero, one for each branch."""

    order: int
    emf: Complexes
    inductor_history: Complexes
    capacitor_v: Complexes  # as the step before left it
    sent_wave: Complexes  # v + Zc i at a line's end


class _PhasorCircuit:
    def __init__(self, circuit: Circuit, order: int) -> None:
        self._order = order
        self._turn = turn = cmath.exp(1j * order * circuit.omega * circuit.step_s)
        conductance, resistance, capacitor_ohm = circuit.companions()
        inductor_ohm = resistance / (1 + 2 * conductance * resistance / (turn - 1))
        self._history_per_a = 2 * conductance * inductor_ohm / (turn - 1)
        self._capacitor_ohm = capacitor_ohm / (1 - 1 / turn)
        series = circuit.column("resistance_ohm") + inductor_ohm + self._capacitor_ohm + circuit.column("surge_ohm")
        impedance = np.diag(series)
        self._sent_per_a = np.zeros_like(impedance)
        for near, branch in enumerate(circuit.branches):
            if branch.far_end >= 0:
                delay, ends = delay_response(branch.delay_steps, turn), [near, branch.far_end]
                self._sent_per_a[near, ends] = 2 * branch.surge_ohm / (1 - delay**2) * np.array([1, delay])
                impedance[branch.far_end] += delay * self._sent_per_a[near]
        self._admittance = np.linalg.inv(impedance)
        self._incidence = circuit.incidence()
        self._nodal = self._incidence.T @ self._admittance @ self._incidence + LEAK_S * np.eye(circuit.node_count)
        for switch in circuit.switches:
            if switch.close_s == -math.inf and not switch.varistor_v:
                ends = [switch.start, switch.end]
                self._nodal[np.ix_(ends, ends)] += np.array([[1, -1], [-1, 1]]) / switch.resistance_ohm

    def voltages(self, emf: Complexes) -> Array:
        return np.linalg.solve(self._nodal, self._incidence.T @ self._admittance @ emf)

    def state(self, emf: Complexes) -> Harmonic:
        current = self._admittance @ (self._incidence @ self.voltages(emf) - emf)
        capacitor_v = self._capacitor_ohm * current / self._turn
        return Harmonic(self._order, emf, self._history_per_a * current, capacitor_v, self._sent_per_a @ current)


def steady_state(line: Line, scenario: Scenario, circuit: Circuit, buses: Mapping[str, Phases]) -> list[Harmonic]:
    sources = sources_of(line, scenario)
    rotation = np.array([1, TURN**2, TURN] if line.rotation == "ABC" else [1, TURN, TURN**2])

    def branch_emfs(phase_a_v: Complexes, order: int = 1) -> Complexes:
        peaks = math.sqrt(2) * np.abs(phase_a_v) * np.exp(1j * order * np.angle(phase_a_v))
        by_node, modes = dict(zip(sources, peaks, strict=True)), MODES @ rotation**order
        return np.array([0j if b.source is None else by_node[b.source] * modes[b.mode] for b in circuit.branches])

    fundamental = _PhasorCircuit(circuit, 1)
    emfs = np.full(len(sources), cmath.rect(line.phase_voltage_v, -math.radians(scenario.load_angle_deg)))
    emfs[0] = line.phase_voltage_v
    generators = [(k, source) for k, source in enumerate(sources.values()) if k and source.power_mw is not None]
    if generators:
        # Generators deliver their power at unity power factor.
        phase_a = [buses[node][0] for node in sources]
        units = np.eye(len(sources), dtype=complex)
        transfer = np.array([fundamental.voltages(branch_emfs(unit))[phase_a] for unit in units]).T / math.sqrt(2)
        for _ in range(DISPATCH_ROUNDS):
            for k, source in generators:
                bus_v = transfer[k] @ emfs
                current = ((source.power_mw or 0.0) * 1e6 / 3 / bus_v).conjugate()
                if abs(1 - transfer[k, k]) > 1e-2:  # otherwise it is islanded and has nowhere to send power
                    emfs[k] += (bus_v + source.z1_ohm * current - emfs[k]) / (1 - transfer[k, k])
    return [fundamental.state(branch_emfs(emfs))] + [
        _PhasorCircuit(circuit, order).state(share * branch_emfs(emfs, order))
        for order, share in scenario.harmonics.items()
    ]
