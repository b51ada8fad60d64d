"""The line tree as the fault sees it: measured phasors and source admittances, carried to the fault in every trial."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from rtlocator.analysis.evidence import UndeterminedError
from rtlocator.analysis.trials import CHANGE, Trials
from rtlocator.circuit.propagation import line_constants
from rtlocator.model.arrays import Complexes, Floats
from rtlocator.model.line import Place, Section
from rtlocator.model.phasors import NEGATIVE, POSITIVE, ZERO, to_phases, to_sequences

FEEDER_KV = 50.0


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

    trials: Trials
    place: Place
    half_width_km: float
    fault_type: str
    measured: tuple[str, ...]
    z0_scale: Mapping[Section, Complexes] = field(default_factory=dict)  # [trial]; replaces the setting's own error

    @property
    def unknown_ends(self) -> list[str]:
        """The line's ends that may feed the fault by an unknown amount. They are taken as open."""
        line = self.trials.line
        ends = [node for node in line.nodes if len(line.sections_at(node)) == 1 and node not in self.measured]
        if line.voltage_kv < FEEDER_KV:  # a feeder's ends are loads unless the settings say otherwise
            ends = [node for node in ends if node in line.terminals or node == line.first_node]
        return [node for node in ends if not self._has_usable_source(node)]

    def _has_usable_source(self, node: str) -> bool:
        """Not where it also feeds a parallel circuit, which takes a share that the tree cannot hold."""
        line = self.trials.line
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
        section = self.place.section
        offset_km = self.place.offset_km + self.half_width_km * self.trials.place_error
        lengths_km = {section.start: offset_km, section.end: section.length_km - offset_km}
        return [self._along(section, node, length_km[:, None]) for node, length_km in lengths_km.items()]

    def _behind(self, node: str, onward: Section) -> Fed | Passive:
        trials = self.trials
        parts = [self._along(s, s.other_end(node), s.length_km) for s in trials.line.sections_at(node) if s != onward]
        if node in self.measured:
            end = trials.ends[node]
            parts.insert(0, Fed(end.voltage, end.current, {node: np.ones(len(trials.place_error), complex)}))
        elif self._has_usable_source(node):
            admittance_s = 1 / trials.source_ohm[node]
            admittance_s[np.isnan(admittance_s)] = 0
            parts.append(Passive(admittance_s, {node: -admittance_s}))
        return parts[0] if len(parts) == 1 else self._meet(parts)

    def _along(self, section: Section, node: str, length_km: float | Floats) -> Fed | Passive:
        """What lies behind `node`, seen from `length_km` along the section."""
        behind = self._behind(node, section)
        series = self.trials.series_scale
        if section in self.z0_scale:
            series = np.column_stack([self.z0_scale[section], series[:, 1:]])
        propagation, impedance = line_constants(section, self.trials.line.frequency_hz)
        root = np.sqrt(series * self.trials.shunt_scale)
        impedance = impedance * series / root
        growth = np.exp(propagation * root * length_km)
        cosh = (growth + 1 / growth) / 2
        sinh = growth - cosh
        if isinstance(behind, Passive):
            rise = cosh + impedance * behind.admittance_s * sinh
            shares = {name: share / rise for name, share in behind.amperes_per_volt.items()}
            return Passive((behind.admittance_s * cosh + sinh / impedance) / rise, shares)
        voltage = behind.voltage * cosh - behind.current * (impedance * sinh)
        imbalance_ohm = self.trials.phase_imbalance * (section.z1_ohm_per_km * length_km)
        voltage -= to_sequences(to_phases(behind.current) * imbalance_ohm)
        if section.z0m_ohm_per_km:
            # On average, the parallel circuit has lost half of its charging current on the way.
            charging = (behind.voltage[CHANGE] * sinh / impedance)[:, ZERO]
            parallel_i0 = self._parallel_i0(behind) - charging / 2
            voltage[CHANGE, :, ZERO] -= section.z0m_ohm_per_km * np.ravel(length_km) * parallel_i0
        return behind._replace(voltage=voltage, current=behind.current * cosh - behind.voltage * (sinh / impedance))

    def _parallel_i0(self, behind: Fed) -> Complexes:
        """The parallel circuit's current, flowing the same way. Without it the zero sequence is not known."""
        name, turn = next(iter(behind.turns.items()))
        current = self.trials.ends[name].parallel_i0
        return turn * (np.nan if current is None else current)

    def _meet(self, parts: list[Fed | Passive]) -> Fed | Passive:
        passive = [part for part in parts if isinstance(part, Passive)]
        admittance_s = sum((part.admittance_s for part in passive), np.zeros_like(self.trials.series_scale))
        fed = [part for part in parts if isinstance(part, Fed)]
        if not fed:
            return Passive(admittance_s, {k: v for part in passive for k, v in part.amperes_per_volt.items()})
        whole = fed[0]
        for count, part in enumerate(fed[1:], start=2):
            # Both paths must give the same voltage here, which settles their clocks without Z0 (the paper's 8.10).
            sequence = POSITIVE if self.fault_type == "ABC" else NEGATIVE
            turn = np.exp(1j * np.angle(whole.voltage[CHANGE, :, sequence] / part.voltage[CHANGE, :, sequence]))
            if sequence == POSITIVE and not self.trials.has_load_flow:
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
