"""When each one-ended method applies, and what it is fed. Results are kilometres from the line's first node."""

import cmath
import math

import numpy as np

from rtlocator.circuit.circuit import circuit_of
from rtlocator.location import typical
from rtlocator.location.named import double_circuit as double_circuits
from rtlocator.location.named import feeder, one_ended
from rtlocator.location.named.loops import FaultLoop, NotApplicable, loop_current, loop_value
from rtlocator.location.named.terms import Event, Route, positive
from rtlocator.model.phasors import faulted_phases

LEAST_LOAD_SHARE = 0.002  # of the fault's current: a recorder that can take the one cannot resolve less


def simple_reactance(event: Event) -> float:
    route = event.route
    return event.km(one_ended.simple_reactance(event.local.loop(route), route.z1_ohm))


def takagi(event: Event) -> float:
    route = event.route
    return event.km(one_ended.takagi(event.local.loop(route, with_change=True), route.z1_ohm))


def modified_takagi(event: Event) -> float:
    _require_single_phase(event)
    end, route = event.local, event.route
    loop, residual_a = end.loop(route), sum(end.current)
    remote = event.sources.get(route.end)
    sources_ohm = None
    if remote is not None and remote.z0_ohm is not None:
        sources_ohm = -sum(end.voltage) / residual_a, remote.z0_ohm
    return event.km(one_ended.modified_takagi(loop, residual_a, route.z1_ohm, route.z0_ohm, sources_ohm))


def eriksson(event: Event) -> float:
    route = event.route
    if route.end not in event.sources:
        raise NotApplicable(f"the source behind {route.end} is not known")
    remote_ohm = event.sources[route.end].z1_ohm
    return event.km(
        one_ended.eriksson(_loop_without_zero(event), route.z1_ohm, event.local.measured_source_ohm, remote_ohm)
    )


def novosel(event: Event) -> float:
    _require_radial(event, generators=True)
    end, route = event.local, event.route
    loop = _loop_without_zero(event)
    prefault_ohm = positive(end.prefault_voltage) / positive(end.prefault_current)
    return event.km(one_ended.novosel(loop, route.z1_ohm, end.measured_source_ohm, prefault_ohm))


def distributed_takagi(event: Event) -> float:
    if event.line.shunt_reactors:
        raise NotApplicable("it allows for the line's charging current, but not for the reactors that cancel it")
    end, route, fault_type = event.local, event.route, event.fault_type
    loop = _loop_without_zero(event)
    branches = circuit_of(event.line).path(route.start, route.end)
    y0_s, y1_s, _ = np.sum([branch.shunt_s_per_km * branch.length_km for branch in branches], axis=0).tolist()
    zero_v, zero_a = (sum(end.voltage) / 3, sum(end.current) / 3) if event.is_single_phase else (0j, 0j)
    modes = [
        (voltage, current, angle, series_ohm / angle)
        for voltage, current, series_ohm, shunt_s in (
            (loop.voltage - zero_v, loop_value(end.current, fault_type) - zero_a, route.z1_ohm, y1_s),
            (zero_v, zero_a, route.z0_ohm, y0_s),
        )
        for angle in [cmath.sqrt(series_ohm * shunt_s)]
    ]
    voltage_change = loop_value(_without_zero(end.voltage_change), fault_type)
    start = one_ended.takagi(loop, route.z1_ohm)
    return event.km(one_ended.distributed_takagi(modes, voltage_change, loop.current_change, start))


def double_circuit(event: Event) -> float:
    end, route, parallel_a = event.local, event.route, _parallel_a(event)
    share = double_circuits.double_circuit(
        end.loop(route), sum(end.current) / 3, parallel_a, route.z1_ohm, route.z0m_ohm
    )
    return event.km(share)


def double_circuit_conventional(event: Event) -> float:
    route, parallel_a = event.route, _parallel_a(event)
    loop = event.local.loop(route)
    return event.km(double_circuits.double_circuit_conventional(loop, parallel_a, route.z1_ohm, route.z0m_ohm))


def current_phasors(event: Event) -> float:
    _require_radial(event, generators=False)
    end, route, fault_type = event.local, event.route, event.fault_type
    if abs(positive(end.prefault_current)) < LEAST_LOAD_SHARE * abs(loop_value(end.current, fault_type)):
        raise NotApplicable("too little load flowed before the fault to give the voltage's angle")
    source_ohm = _source_ohm(event)
    voltage = feeder.voltages_from_currents(
        end.current, end.prefault_current, event.line.phase_voltage_v, typical.LOAD_ANGLE_RAD, *source_ohm
    )
    loop = FaultLoop(
        loop_value(voltage, fault_type),
        loop_current(end.current, fault_type, route.z1_ohm, route.z0_ohm),
        loop_value(end.current_change, fault_type),
    )
    return event.km(one_ended.takagi(loop, route.z1_ohm))


def current_magnitude(event: Event) -> float:
    _require_radial(event, generators=False)
    route = event.route
    source_ohm = feeder.bolted_loop_ohm(event.fault_type, *_source_ohm(event))
    line_ohm = feeder.bolted_loop_ohm(event.fault_type, route.z1_ohm, route.z0_ohm)
    return event.km(feeder.current_magnitude(_fault_a(event), event.line.phase_voltage_v, source_ohm, line_ohm))


def current_profile(event: Event) -> float:
    _require_radial(event, generators=False)
    kind, fault_a = event.fault_type, _fault_a(event)
    if len(kind) == 3 and kind.endswith("G"):  # half the difference of the two currents is as without earth
        kind, fault_a = kind[:2], abs(loop_value(event.local.current, kind)) / 2
    sections_ohm = [
        feeder.bolted_loop_ohm(kind, s.z1_ohm_per_km, s.z0_ohm_per_km) * s.length_km for s in event.route.sections
    ]
    source_ohm = feeder.bolted_loop_ohm(kind, *_source_ohm(event))
    return event.route.section_km(
        *feeder.current_profile(fault_a, event.line.phase_voltage_v, source_ohm, sections_ohm)
    )


def generator_compensated(event: Event) -> float:
    """Moves the recorder to each generator that the fault lies beyond, adding its current, and measures from there."""
    end, line, fault_type = event.local, event.line, event.fault_type
    sites = [n for n in event.route.nodes[1:-1] if n in event.sources and event.sources[n].power_mw is not None]
    if not sites:
        raise NotApplicable("no generator lies along the line")
    voltage, current, before_v, before_a = end.voltage, end.current, end.prefault_voltage, end.prefault_current
    here = end.name
    for node in [*sites, event.route.end]:
        stretch = Route(line, here, node)
        loop = FaultLoop(
            loop_value(voltage, fault_type), loop_current(current, fault_type, stretch.z1_ohm, stretch.z0_ohm)
        )
        share = one_ended.simple_reactance(loop, stretch.z1_ohm)
        if share <= 1 or node not in sites:
            break
        voltage, before_v = _after(stretch, voltage, current), _after(stretch, before_v, before_a)
        source = event.sources[node]
        if source.z0_ohm is None and event.is_single_phase:
            raise NotApplicable(f"the zero-sequence source behind {node} is not known")
        output_va = (source.power_mw or 0) * 1e6 * complex(1, math.tan(typical.LOAD_ANGLE_RAD))
        impedances = source.z1_ohm, source.z0_ohm or source.z1_ohm
        fed = feeder.generator_currents(voltage, before_v, output_va, *impedances)
        fed_before = feeder.generator_currents(before_v, before_v, output_va, *impedances)
        current = [own + extra for own, extra in zip(current, fed, strict=True)]
        before_a = [own + extra for own, extra in zip(before_a, fed_before, strict=True)]
        here = node
    return stretch.km(share)


def _after(stretch: Route, voltage: list[complex], current: list[complex]) -> list[complex]:
    drops = feeder.through_impedance(current, stretch.z1_ohm, stretch.z0_ohm)
    return [v - drop for v, drop in zip(voltage, drops, strict=True)]


def _without_zero(phases: list[complex]) -> list[complex]:
    zero = sum(phases) / 3
    return [value - zero for value in phases]


def _loop_without_zero(event: Event) -> FaultLoop:
    """The zero sequence divides between the ends in its own proportion, so it is kept out of the change."""
    end = event.local
    loop = end.loop(event.route)
    return loop._replace(current_change=loop_value(_without_zero(end.current_change), event.fault_type))


def _source_ohm(event: Event) -> tuple[complex, complex]:
    z1_ohm = event.local.source.z1_ohm
    return z1_ohm, event.local.source_z0_ohm if event.is_single_phase else z1_ohm


def _fault_a(event: Event) -> float:
    phases = faulted_phases(event.fault_type)
    return sum(abs(event.local.current[phase]) for phase in phases) / len(phases)


def _parallel_a(event: Event) -> complex:
    if not event.route.z0m_ohm:
        raise NotApplicable("no parallel circuit is coupled to the line")
    if event.local.phasors.parallel_in is None:
        raise NotApplicable(f"{event.local.name} has no residual current from the parallel circuit")
    _require_single_phase(event)
    return complex(event.local.phasors.parallel_in) / 3


def _require_single_phase(event: Event) -> None:
    if not event.is_single_phase:
        raise NotApplicable("it covers one phase to earth only")


def _require_radial(event: Event, *, generators: bool) -> None:
    others = [node for node in event.line.nodes if node != event.local.name]
    if any(event.is_fed(node) or (node in event.sources and not generators) for node in others):
        raise NotApplicable("the line has a second source")
    if not typical.is_distribution(event.line):
        raise NotApplicable("a line of this voltage is not taken as radial")
