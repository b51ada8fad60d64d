"""Builds the circuit of a line and a scenario."""

import math
from collections.abc import Sequence

from rtlocator.model.line import Line, Place, Section, SeriesElement
from rtlocator.model.phasors import faulted_phases
from rtlocator.simulation.checks import SAME_PLACE_KM, place_at
from rtlocator.simulation.circuit import CLOSED_OHM, EARTH, Circuit, Phases, Probe, Stroke, Switch, mode_weights
from rtlocator.simulation.equipment import (
    SOURCE_DAMPING,
    add_series_element,
    add_shunt_reactor,
    add_sources,
    at_system_frequency,
)
from rtlocator.simulation.line_model import Fidelity, LineModel
from rtlocator.simulation.protection import closed_spans_s, fallen_conductors, fault_end_s, trips
from rtlocator.simulation.scenario import BrokenConductor, Fault, Inrush, LoadStep, Opening, Scenario
from rtlocator.simulation.surroundings import buses_of, load_impedance_ohm, loads_mw_of, sources_of
from rtlocator.simulation.untransposed import UntransposedModel

PARALLEL_CHANNEL = "IN_PARALLEL"
RAMP_SPAN = 200.0  # a load comes on through a resistance that falls from this many times its own to as much less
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
        in_series: list[SeriesElement | BrokenConductor] = [*line.series_elements, *scenario.breaks]
        cuts = [(place_at(line, each.distance_km, each.section), each) for each in in_series]
        for section in line.sections:
            self._add_section(section, [*((place, None) for place in places), *cuts], fidelity)
        for reactor in line.shunt_reactors:
            add_shunt_reactor(self.circuit, line, reactor, self._nodes[reactor.node][0])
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
        parallel = [fault for fault in scenario.faults if fault.on_parallel or fault.to_parallel_phase]
        own += fallen_conductors(scenario).values()
        openings = trips(scenario, own, feeding, self._cycle_s) if scenario.openings is None else scenario.openings
        openings = [opening for opening in openings if opening.node not in scenario.open_ends]
        return [*openings, *(Opening(node, None) for node in scenario.open_ends)], trips(
            scenario, parallel, parallel_ends, self._cycle_s
        )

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
        add_sources(circuit, self._line, scenario, self.buses)
        for name, power_mw in loads_mw_of(self._line, scenario).items():
            self._add_load(self.buses[name], power_mw)
        for step in scenario.load_steps:
            self._add_load_step(step)
        for inrush in scenario.inrushes:
            self._add_transformer(inrush)

    def _add_load_step(self, step: LoadStep) -> None:
        feeder = self.circuit.add_phases()
        self._add_load(feeder, step.power_mw)
        for start, end in zip(self.buses[step.node], feeder, strict=True):
            switch = Switch(start, end, step.time_s)
            if step.ramp_s and step.power_mw > 0:
                ohm = abs(load_impedance_ohm(self._line, step.power_mw))
                switch.growth_s, switch.initial_ohm, switch.resistance_ohm = (
                    step.ramp_s,
                    ohm * RAMP_SPAN,
                    ohm / RAMP_SPAN,
                )
            self.circuit.add_switch(switch)

    def _add_load(self, phases: Phases, power_mw: float) -> None:
        if power_mw > 0:
            impedance = at_system_frequency(self.circuit, self._line, load_impedance_ohm(self._line, power_mw))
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

    def _add_section(
        self,
        section: Section,
        places: Sequence[tuple[Place, SeriesElement | BrokenConductor | None]],
        fidelity: Fidelity,
    ) -> None:
        """Walks along it. What shares its place with something in series is on that thing's near side."""
        model = self._model_of(section, fidelity)
        count = 2 if section.z0m_ohm_per_km else 1
        here_km, here, last = 0.0, self._nodes[section.start][:count], self._nodes[section.end][:count]
        stops = sorted(((p.offset_km, each) for p, each in places if p.section is section), key=lambda stop: stop[0])
        for number, (offset_km, in_series) in enumerate(stops):
            is_at_end = section.length_km - offset_km <= SAME_PLACE_KM
            cuts_left = sum(each is not None for _, each in stops[number:])
            if offset_km - here_km > SAME_PLACE_KM:
                ahead = [self.circuit.add_phases() if cuts_left or not is_at_end else last[0]]
                ahead += last[1:] if is_at_end else [self.circuit.add_phases() for _ in last[1:]]
                model.connect(here, ahead, here_km, offset_km)
                here_km, here = offset_km, ahead
            if in_series is None:
                self._points[section.name, offset_km] = here
            else:
                far = last[0] if is_at_end and cuts_left == 1 else self.circuit.add_phases()
                self._add_in_series(in_series, here[0], far)
                here = [far, *here[1:]]
        if section.length_km - here_km > SAME_PLACE_KM:
            model.connect(here, last, here_km, section.length_km)

    def _model_of(self, section: Section, fidelity: Fidelity) -> LineModel | UntransposedModel:
        if stretches := self._scenario.stretches.get(section.name):
            return UntransposedModel(self.circuit, stretches, self._line.frequency_hz)
        return LineModel(self.circuit, section, self._line.frequency_hz, fidelity)

    def _add_in_series(self, thing: SeriesElement | BrokenConductor, near: Phases, far: Phases) -> None:
        if isinstance(thing, SeriesElement):
            add_series_element(self.circuit, self._line, self._scenario, thing, near, far)
            return
        for phase, start, end in zip("ABC", near, far, strict=True):
            self.circuit.add_switch(Switch(start, end, open_s=thing.time_s if phase == thing.phase else math.inf))
        if fault := fallen_conductors(self._scenario).get(thing):
            self._add_branches(fault, near if thing.fallen == "near" else far)

    def _conductors(self, distance_km: float, section: str | None) -> list[Phases]:
        place = place_at(self._line, distance_km, section)
        return self._points[place.section.name, place.offset_km]

    def _add_fault(self, fault: Fault) -> None:
        if fault.distance_km is None:
            self._add_branches(fault, self.buses[str(fault.behind)])
            return
        circuits = self._conductors(fault.distance_km, fault.section)
        struck = circuits[1]["ABC".index(fault.to_parallel_phase)] if fault.to_parallel_phase else EARTH
        self._add_branches(fault, circuits[fault.on_parallel], struck)

    def _add_branches(self, fault: Fault, phases: Phases, struck: int = EARTH) -> None:
        nodes = [phases[phase] for phase in faulted_phases(fault.fault_type)]
        between_phases = fault.fault_type in ("AB", "BC", "CA")
        openings = self._parallel_openings if fault.on_parallel else self._openings
        end_s = fault_end_s(self._scenario, fault, openings, self._cycle_s)
        for start, end in [(nodes[0], nodes[1])] if between_phases else [(node, struck) for node in nodes]:
            switch = Switch(start, end, fault.inception_s, end_s, max(fault.resistance_ohm, CLOSED_OHM), fault.rise_s)
            switch.growth_s, switch.initial_ohm = fault.growth_s, fault.initial_ohm
            if arc := fault.arc:
                switch.arc_v = arc.gradient_v_per_m * arc.length_m
                switch.arc_ohm = arc.resistance_ohm_per_m * arc.length_m
                switch.arc_time_constant_s = arc.time_constant_s
            self.circuit.add_switch(switch)
