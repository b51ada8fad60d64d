"""Builds the circuit of a line and a scenario."""

import math
from itertools import pairwise

from rtlocator.model.line import Line, Place, Section
from rtlocator.model.phasors import faulted_phases
from rtlocator.simulation.checks import SAME_PLACE_KM, place_at
from rtlocator.simulation.circuit import CLOSED_OHM, EARTH, Circuit, Phases, Probe, Stroke, Switch, mode_weights
from rtlocator.simulation.line_model import Fidelity, LineModel
from rtlocator.simulation.protection import closed_spans_s, fault_end_s, trips
from rtlocator.simulation.scenario import Fault, Inrush, Opening, Scenario
from rtlocator.simulation.surroundings import buses_of, load_impedance_ohm, loads_mw_of, sources_of

PARALLEL_CHANNEL = "IN_PARALLEL"
SOURCE_DAMPING = 60.0  # a source's resistance to a front, per unit of its reactance
# A typical power transformer, per unit of its rating.
CORE_KNEE, CORE_SATURATED_REACTANCE, WINDING_RESISTANCE = 1.15, 0.3, 0.01


class Network:
    """`probes[terminal][channel]` says what each recorder measures in `circuit`."""

    def __init__(self, line: Line, scenario: Scenario, step_s: float, fidelity: Fidelity) -> None:
        self._line, self._scenario = line, scenario
        self._cycle_s = 1 / (scenario.frequency_hz or line.frequency_hz)
        self.circuit = Circuit(step_s, 2 * math.pi / self._cycle_s)
        self.buses: dict[str, Phases] = {}
        self.probes: dict[str, dict[str, Probe]] = {}
        self._nodes: dict[str, list[Phases]] = {}  # the line's own conductors, then the parallel circuit's
        self._points: dict[tuple[str, float], list[Phases]] = {}
        self._openings, self._parallel_openings = self._plan_openings()
        buses = buses_of(line, scenario)
        for node in line.nodes:
            self._add_node(node, node in buses)
        self._equip_buses()
        events = [(fault.distance_km, fault.section) for fault in scenario.faults]
        events += [(surge.distance_km, surge.section) for surge in scenario.surges]
        places = [place_at(line, km, section) for km, section in events if km is not None]
        for section in line.sections:
            self._add_section(section, [place for place in places if place.section is section], fidelity)
        for fault in scenario.faults:
            self._add_fault(fault)
        for surge in scenario.surges:
            struck = self._conductors(surge.distance_km, surge.section)[0]["ABC".index(surge.phase)]
            self.circuit.strokes.append(Stroke(struck, surge.time_s, surge.peak_a, surge.front_s, surge.half_value_s))

    def _coupled_count(self, node: str) -> int:
        return sum(bool(section.z0m_ohm_per_km) for section in self._line.sections_at(node))

    def _plan_openings(self) -> tuple[list[Opening], list[Opening]]:
        line, scenario = self._line, self._scenario
        parallel_ends = [node for node in line.nodes if self._coupled_count(node) == 1]
        feeding = {*line.terminals, *sources_of(line, scenario), *parallel_ends}
        own = [fault for fault in scenario.faults if fault.behind is None and not fault.on_parallel]
        parallel = [fault for fault in scenario.faults if fault.on_parallel]
        openings = trips(scenario, own, feeding, self._cycle_s) if scenario.openings is None else scenario.openings
        return list(openings), trips(scenario, parallel, parallel_ends, self._cycle_s)

    def _add_node(self, node: str, has_bus: bool) -> None:
        conductors = bus = self.circuit.add_phases()
        self._nodes[node] = [conductors]
        probes: dict[str, Probe] = {}
        if has_bus:
            bus = self.buses[node] = self.circuit.add_phases()
            poles = self._add_breaker(node, bus, conductors, self._openings)
            measured = bus if self._scenario.bus_side_vts else conductors
            probes |= {f"V{phase}": Probe(node=at) for phase, at in zip("ABC", measured, strict=True)}
            probes |= {f"I{phase}": Probe(switches=pole) for phase, pole in zip("ABC", poles, strict=True)}
        if self._coupled_count(node):
            self._nodes[node].append(self.circuit.add_phases())
        if self._coupled_count(node) == 1:
            poles = self._add_breaker(node, bus, self._nodes[node][1], self._parallel_openings)
            probes[PARALLEL_CHANNEL] = Probe(switches=sum(poles, ()))
        if node in self._line.terminals:
            self.probes[node] = probes

    def _add_breaker(self, node: str, bus: Phases, line: Phases, openings: list[Opening]) -> list[tuple[int, ...]]:
        """A pole is one switch for each time that it closes."""
        return [
            tuple(self.circuit.add_switch(Switch(start, end, *span)) for span in closed_spans_s(openings, node, pole))
            for pole, start, end in zip("ABC", bus, line, strict=True)
        ]

    def _equip_buses(self) -> None:
        circuit, scenario = self.circuit, self._scenario
        for bus in self.buses.values():
            for node in bus:
                circuit.add_capacitor({node: 1.0}, scenario.bus_capacitance_nf * 1e-9)
        for name, source in sources_of(self._line, scenario).items():
            for mode, nominal in enumerate((source.z0_ohm or source.z1_ohm, source.z1_ohm, source.z1_ohm)):
                impedance = self._at_system_frequency(nominal)
                weights = mode_weights(self.buses[name], mode)
                branch = circuit.add_impedance(weights, impedance, SOURCE_DAMPING * abs(impedance))
                branch.source, branch.mode = name, mode
        for name, power_mw in loads_mw_of(self._line, scenario).items():
            self._add_load(self.buses[name], power_mw)
        for step in scenario.load_steps:
            feeder = circuit.add_phases()
            self._add_load(feeder, step.power_mw)
            for start, end in zip(self.buses[step.node], feeder, strict=True):
                circuit.add_switch(Switch(start, end, step.time_s))
        for inrush in scenario.inrushes:
            self._add_transformer(inrush)

    def _at_system_frequency(self, impedance_ohm: complex) -> complex:
        return complex(impedance_ohm.real, impedance_ohm.imag / (self._cycle_s * self._line.frequency_hz))

    def _add_load(self, phases: Phases, power_mw: float) -> None:
        if power_mw > 0:
            impedance = self._at_system_frequency(load_impedance_ohm(self._line, power_mw))
            for mode in (1, 2):
                self.circuit.add_impedance(mode_weights(phases, mode), impedance, SOURCE_DAMPING * impedance.imag)

    def _add_transformer(self, inrush: Inrush) -> None:
        base_ohm = self._line.voltage_kv**2 / inrush.rating_mva
        rated_wb = math.sqrt(2) * self._line.phase_voltage_v / self.circuit.omega
        for node, residual in zip(self.buses[inrush.node], inrush.residual_flux, strict=True):
            core = Switch(node, EARTH, inrush.time_s, resistance_ohm=WINDING_RESISTANCE * base_ohm)
            core.saturated_h = CORE_SATURATED_REACTANCE * base_ohm / self.circuit.omega
            core.knee_wb, core.flux_wb = CORE_KNEE * rated_wb, residual * rated_wb
            self.circuit.add_switch(core)

    def _add_section(self, section: Section, places: list[Place], fidelity: Fidelity) -> None:
        circuits = 2 if section.z0m_ohm_per_km else 1
        stops = [(0.0, self._nodes[section.start][:circuits])]
        last = (section.length_km, self._nodes[section.end][:circuits])
        for offset_km in sorted(place.offset_km for place in places):
            at_end = section.length_km - offset_km <= SAME_PLACE_KM
            if not at_end and offset_km - stops[-1][0] > SAME_PLACE_KM:
                stops.append((offset_km, [self.circuit.add_phases() for _ in range(circuits)]))
            self._points[section.name, offset_km] = last[1] if at_end else stops[-1][1]
        model = LineModel(self.circuit, section, self._line.frequency_hz, fidelity)
        for (from_km, start), (to_km, end) in pairwise([*stops, last]):
            model.connect(start, end, to_km - from_km)

    def _conductors(self, distance_km: float, section: str | None) -> list[Phases]:
        place = place_at(self._line, distance_km, section)
        return self._points[place.section.name, place.offset_km]

    def _add_fault(self, fault: Fault) -> None:
        if fault.distance_km is None:
            phases = self.buses[str(fault.behind)]
        else:
            phases = self._conductors(fault.distance_km, fault.section)[fault.on_parallel]
        nodes = [phases[phase] for phase in faulted_phases(fault.fault_type)]
        between_phases = fault.fault_type in ("AB", "BC", "CA")
        openings = self._parallel_openings if fault.on_parallel else self._openings
        end_s = fault_end_s(self._scenario, fault, openings, self._cycle_s)
        for start, end in [(nodes[0], nodes[1])] if between_phases else [(node, EARTH) for node in nodes]:
            switch = Switch(start, end, fault.inception_s, end_s, max(fault.resistance_ohm, CLOSED_OHM), fault.rise_s)
            if arc := fault.arc:
                switch.arc_v = arc.gradient_v_per_m * arc.length_m
                switch.arc_ohm = arc.resistance_ohm_per_m * arc.length_m
                switch.arc_time_constant_s = arc.time_constant_s
            self.circuit.add_switch(switch)
