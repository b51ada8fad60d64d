"""Steady-state phasors before and during a fault, from OpenDSS: a reference that shares no equation with ours."""

import cmath
import math
from itertools import pairwise

import numpy as np
import opendssdirect as dss

from rtlocator.model.phasors import EndPhasors, faulted_phases
from rtlocator.simulation.checks import place_at
from rtlocator.simulation.scenario import Scenario
from rtlocator.simulation.surroundings import load_impedance_ohm, loads_mw_of, sources_of

PIECE_KM = {"overhead": 5.0, "cable": 1.0}  # OpenDSS lines are pi sections, so a long one is a chain
LINK_OHM = 1e-5


def fault_phasors(line, fault, **network):
    """{terminal: EndPhasors} for a `Fault`, in ABC rotation, with every breaker closed.

    `network` takes `Scenario`'s sources, load_angle_deg, loads_mw and bus_capacitance_nf, with the same defaults.
    """
    scenario = Scenario(**network)
    _build(line, fault, scenario)
    _dispatch_generators(line, scenario)
    before = {terminal: _measure(line, terminal) for terminal in line.terminals}
    _apply(line, fault)
    ends = {}
    for terminal in line.terminals:
        voltage, current, parallel_in = _measure(line, terminal)
        ends[terminal] = EndPhasors(current, voltage, before[terminal][1], before[terminal][0], parallel_in)
    return ends


def run(command):
    dss.Text.Command(command)


def lower_triangle(matrix):
    return "[" + " | ".join(" ".join(f"{value:.14g}" for value in row[: k + 1]) for k, row in enumerate(matrix)) + "]"


def _pair(impedance):
    return f"[{impedance.real:.14g}, {impedance.imag:.14g}]"


def _coupled_count(line, node):
    return sum(bool(section.z0m_ohm_per_km) for section in line.sections_at(node))


def _build(line, fault, scenario):
    """Node k has a bus `b<k>`, and conductors `n<k>`: 1-3 the line's own, 4-6 the parallel circuit's."""
    run("clear")
    run(f"set defaultbasefrequency={line.frequency_hz}")
    run("new circuit.reference bus1=unused")
    sources, loads = sources_of(line, scenario), loads_mw_of(line, scenario)
    for k, node in enumerate(line.nodes):
        run(f"new reactor.own{k} phases=3 bus1=b{k} bus2=n{k}.1.2.3 r={LINK_OHM} x=0")
        if _coupled_count(line, node) == 1:
            run(f"new reactor.parallel{k} phases=3 bus1=b{k} bus2=n{k}.4.5.6 r={LINK_OHM} x=0")
        if scenario.bus_capacitance_nf and node in {*line.terminals, *sources, *loads}:
            run(f"new capacitor.c{k} phases=3 bus1=b{k} cuf={scenario.bus_capacitance_nf / 1e3}")
        if source := sources.get(node):
            angle = 0 if node == next(iter(sources)) else -scenario.load_angle_deg
            impedances = f"z1={_pair(source.z1_ohm)} z0={_pair(source.z0_ohm or source.z1_ohm)}"
            run(f"new vsource.s{k} bus1=b{k} basekv={line.voltage_kv} pu=1 angle={angle} {impedances}")
        if loads.get(node):
            load = load_impedance_ohm(line, loads[node])
            run(f"new reactor.load{k} phases=3 bus1=b{k} bus2=star{k}.1.1.1 r={load.real} x={load.imag}")
    for section in line.sections:
        _add_section(line, section, _fault_offset_km(line, fault, section))
    dss.Solution.Solve()


def _fault_offset_km(line, fault, section):
    if fault.behind is not None:
        return None
    place = place_at(line, fault.distance_km, fault.section)
    return place.offset_km if place.section is section else None


def _stops(line, section, fault_km):
    """{km from the section's start: bus}"""
    start, end = line.nodes.index(section.start), line.nodes.index(section.end)
    count = math.ceil(section.length_km / PIECE_KM[section.kind])
    stops = {section.length_km * k / count: f"p{end}_{k}" for k in range(1, count)}
    stops |= {0.0: f"n{start}", section.length_km: f"n{end}"}
    if fault_km is not None and min(abs(km - fault_km) for km in stops) > 1e-6:
        stops[fault_km] = "faulted"
    return dict(sorted(stops.items()))


def _add_section(line, section, fault_km):
    def balanced(zero, positive):
        return np.full((3, 3), (zero - positive) / 3) + positive * np.eye(3)

    series = balanced(section.z0_ohm_per_km, section.z1_ohm_per_km)
    shunt = balanced(section.c0_nf_per_km, section.c1_nf_per_km)
    if section.z0m_ohm_per_km:
        mutual = np.full((3, 3), section.z0m_ohm_per_km / 3)
        series, shunt = np.block([[series, mutual], [mutual, series]]), np.kron(np.eye(2), shunt)
    matrices = f"rmatrix={lower_triangle(series.real)} xmatrix={lower_triangle(series.imag)}"
    code = f"code{line.nodes.index(section.end)}"
    run(f"new linecode.{code} nphases={len(series)} units=km {matrices} cmatrix={lower_triangle(shunt)}")
    wires = "".join(f".{k + 1}" for k in range(len(series)))
    for k, ((from_km, start), (to_km, end)) in enumerate(pairwise(_stops(line, section, fault_km).items())):
        length = f"length={to_km - from_km:.14g} units=km"
        run(f"new line.{code}_{k} linecode={code} bus1={start}{wires} bus2={end}{wires} {length}")


def _dispatch_generators(line, scenario):
    """Secant search for the EMF at which each generator delivers its power at unity power factor."""
    generators = [item for item in list(sources_of(line, scenario).items())[1:] if item[1].power_mw is not None]
    for node, source in generators * len(generators) ** 2:
        emfs = [line.phase_voltage_v, 1.01 * line.phase_voltage_v]
        misses = [_dispatch_miss_v(line, node, source, emf) for emf in emfs]
        while abs(misses[-1]) > 1e-7 * line.phase_voltage_v and len(emfs) < 40:
            emfs.append(emfs[-1] - misses[-1] * (emfs[-1] - emfs[-2]) / (misses[-1] - misses[-2]))
            misses.append(_dispatch_miss_v(line, node, source, emfs[-1]))


def _dispatch_miss_v(line, node, source, emf):
    k = line.nodes.index(node)
    run(f"edit vsource.s{k} pu={abs(emf) / line.phase_voltage_v:.14g} angle={math.degrees(cmath.phase(emf)):.14g}")
    dss.Solution.Solve()
    voltage = _terminal_phasors(f"vsource.s{k}")[0][0]
    return voltage + source.z1_ohm * (source.power_mw * 1e6 / 3 / voltage).conjugate() - emf


def _apply(line, fault):
    if fault.behind is not None:
        bus = f"b{line.nodes.index(fault.behind)}"
    else:
        place = place_at(line, fault.distance_km, fault.section)
        stops = _stops(line, place.section, place.offset_km)
        bus = stops[min(stops, key=lambda km: abs(km - place.offset_km))]
    wires = [1 + phase + 3 * fault.on_parallel for phase in faulted_phases(fault.fault_type)]
    branches = [wires] if fault.fault_type in ("AB", "BC", "CA") else [(wire, 0) for wire in wires]
    for start, end in branches:
        run(f"new fault.f{start} phases=1 bus1={bus}.{start} bus2={bus}.{end} r={max(fault.resistance_ohm, 1e-4)}")
    dss.Solution.Solve()
    assert dss.Solution.Converged()


def _terminal_phasors(element):
    dss.Circuit.SetActiveElement(element)
    return np.array(dss.CktElement.Voltages()).view(complex)[:3], np.array(dss.CktElement.Currents()).view(complex)[:3]


def _measure(line, terminal):
    k = line.nodes.index(terminal)
    has_parallel = _coupled_count(line, terminal) == 1
    parallel_in = complex(_terminal_phasors(f"reactor.parallel{k}")[1].sum()) if has_parallel else None
    return *_terminal_phasors(f"reactor.own{k}"), parallel_in
