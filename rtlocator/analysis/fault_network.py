"""The line tree as the fault sees it: measured phasors and source admittances, carried to the fault in every trial."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from rtlocator.analysis.evidence import UndeterminedError
from rtlocator.analysis.inputs import CHANGE, Inputs
from rtlocator.circuit.circuit import Branch
from rtlocator.circuit.propagation import two_port
from rtlocator.location.typical import is_distribution
from rtlocator.model.arrays import Complexes, Floats
from rtlocator.model.line import Place, Section
from rtlocator.model.phasors import NEGATIVE, POSITIVE, ZERO, to_phases, to_sequences


class Fed(NamedTuple):
    """A point as seen from the terminals behind it. Arrays are [CHANGE or BEFORE, trial, sequence]."""

    voltage: Complexes
    current: Complexes  # flowing on towards the fault
    turns: dict[str, Complexes]  # what lined each terminal up with the first
    gaps_v: tuple[Complexes, ...] = ()  # how far the zero-sequence voltages disagreed wherever two paths met


class Passive(NamedTuple):
    """A point with only source impedances behind it. Arrays are [trial, sequence]."""

    admittance_s: Complexes
    amperes_per_volt: dict[str, Complexes]  # each source's current into the line, for a voltage change at the point


@dataclass(frozen=True)
class Network:
    """The terminals in `measured` count by their phasors, and other nodes by their sources or not at all."""

    inputs: Inputs
    place: Place
    half_width_km: float
    fault_type: str
    measured: tuple[str, ...]
    z0_scale: Mapping[Section, Complexes] = field(default_factory=dict)  # [trial]; replaces the setting's own error

    @property
    def unknown_ends(self) -> list[str]:
        """The line's ends that may feed the fault by an unknown amount. They are taken as open."""
        line = self.inputs.line
        ends = [node for node in line.nodes if len(line.sections_at(node)) == 1 and node not in self.measured]
        if is_distribution(line):  # a feeder's ends are loads unless the settings say otherwise
            ends = [node for node in ends if node in line.terminals or node == line.first_node]
        return [node for node in ends if not self._has_usable_source(node)]

    def _has_usable_source(self, node: str) -> bool:
        """Not where it also feeds a parallel circuit, which takes a share that the tree cannot hold."""
        line = self.inputs.line
        return node in line.sources and not any(section.z0m_ohm_per_km for section in line.sections_at(node))

    def at_fault(self) -> Fed:
        """The voltage at the fault and the current into it."""
        whole = self._meet(self._sides())
        if not isinstance(whole, Fed):
            raise UndeterminedError("no terminal has voltages")
        return whole

    def thevenin(self) -> Passive:
        """The network behind the fault, when no terminal counts as measured."""
        whole = self._meet(self._sides())
        assert isinstance(whole, Passive)
        return whole

    def _sides(self) -> list[Fed | Passive]:
        branch, offset_km = self.inputs.varied.circuit.branch_of(self.place)
        offsets_km = offset_km + self.half_width_km * self.inputs.place_error[:, None]
        lengths_km = {branch.start: offsets_km, branch.end: branch.length_km - offsets_km}
        return [self._along(branch, node, length_km) for node, length_km in lengths_km.items()]

    def _behind(self, node: str, onward: Branch) -> Fed | Passive:
        inputs = self.inputs
        others = (branch for branch in inputs.varied.circuit.branches_at(node) if branch is not onward)
        parts = [self._along(branch, branch.other_end(node), branch.length_km) for branch in others]
        if node in self.measured:
            end = inputs.ends[node]
            parts.insert(0, Fed(end.voltage, end.current, {node: np.ones(len(inputs.place_error), complex)}))
        elif self._has_usable_source(node):
            admittance_s = 1 / inputs.source_ohm[node]
            admittance_s[np.isnan(admittance_s)] = 0
            parts.append(Passive(admittance_s, {node: -admittance_s}))
        whole, reactor_s = parts[0] if len(parts) == 1 else self._meet(parts), inputs.varied.reactors_s.get(node, 0)
        if isinstance(whole, Passive):
            return whole._replace(admittance_s=whole.admittance_s + reactor_s)
        return whole._replace(current=whole.current - reactor_s * whole.voltage)

    def _along(self, branch: Branch, node: str, length_km: float | Floats) -> Fed | Passive:
        """What lies behind `node`, seen from `length_km` along the branch."""
        behind, varied = self._behind(node, branch), self.inputs.varied
        series = varied.series_ohm_per_km(branch)
        if branch.section in self.z0_scale and not branch.element:
            series[:, ZERO] = branch.series_ohm_per_km[ZERO] * self.z0_scale[branch.section]
        stretch = two_port(series, varied.shunt_s_per_km(branch), length_km)
        if isinstance(behind, Passive):
            rise = stretch.a + stretch.b_ohm * behind.admittance_s
            shares = {name: share / rise for name, share in behind.amperes_per_volt.items()}
            return Passive(stretch.input_admittance_s(behind.admittance_s), shares)
        if branch.is_capacitor:
            raise UndeterminedError("what the series capacitor's varistor did is not recorded")
        voltage, current = stretch.carry(behind.voltage, behind.current)
        imbalance_ohm = self.inputs.phase_imbalance * (branch.series_ohm_per_km[POSITIVE] * length_km)
        voltage -= to_sequences(to_phases(behind.current) * imbalance_ohm)
        if branch.mutual_ohm_per_km:
            # On average, the parallel circuit has lost half of its charging current on the way.
            parallel_i0 = self._parallel_i0(behind) - (behind.voltage[CHANGE] * stretch.c_s)[:, ZERO] / 2
            voltage[CHANGE, :, ZERO] -= branch.mutual_ohm_per_km * np.ravel(length_km) * parallel_i0
        return behind._replace(voltage=voltage, current=current)

    def _parallel_i0(self, behind: Fed) -> Complexes:
        """The parallel circuit's current, flowing the same way. Without it the zero sequence is not known."""
        name, turn = next(iter(behind.turns.items()))
        current = self.inputs.ends[name].parallel_i0
        return turn * (np.nan if current is None else current)

    def _meet(self, parts: list[Fed | Passive]) -> Fed | Passive:
        passive = [part for part in parts if isinstance(part, Passive)]
        admittance_s = sum((part.admittance_s for part in passive), np.zeros_like(self.inputs.varied.series_scale))
        fed = [part for part in parts if isinstance(part, Fed)]
        if not fed:
            return Passive(admittance_s, {k: v for part in passive for k, v in part.amperes_per_volt.items()})
        whole = fed[0]
        for count, part in enumerate(fed[1:], start=2):
            # Both paths must give the same voltage here, which settles their clocks without Z0 (the paper's 8.10).
            sequence = POSITIVE if self.fault_type == "ABC" else NEGATIVE
            turn = np.exp(1j * np.angle(whole.voltage[CHANGE, :, sequence] / part.voltage[CHANGE, :, sequence]))
            if sequence == POSITIVE and not self.inputs.has_load_flow:
                turn = np.ones_like(turn)  # a bolted fault leaves no voltage to go by
            gap_v = part.voltage * turn[:, None] - whole.voltage
            whole = Fed(
                whole.voltage + gap_v / count,
                whole.current + part.current * turn[:, None],
                whole.turns | {name: own * turn for name, own in part.turns.items()},
                (*whole.gaps_v, *part.gaps_v, gap_v[CHANGE, :, ZERO]),
            )
        current = whole.current.copy()
        current[CHANGE] -= admittance_s * whole.voltage[CHANGE]
        return whole._replace(current=current)
