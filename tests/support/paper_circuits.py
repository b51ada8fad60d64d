"""The circuits of the papers whose tables the named methods must reproduce, solved by OpenDSS."""

import cmath
import math

import numpy as np
import opendssdirect as dss

from rtlocator.model.line import Section, Source
from rtlocator.model.phasors import EndPhasors, faulted_phases
from rtlocator.simulation.scenario import Fault
from support.lines import make_line
from support.opendss import fault_phasors, run

MILE_KM = 1.609344


def polar(size, degrees):
    return cmath.rect(size, math.radians(degrees))


def _section(start, end, miles, z1_per_mile, z0_per_mile):
    return Section(start, end, miles * MILE_KM, z1_per_mile / MILE_KM, z0_per_mile / MILE_KM, 0.0, 0.0, 3e5)


# Yang, Choi and Lee, Table 1. The paper leaves out capacitance.
DOUBLE_CIRCUIT = make_line(
    [Section("S", "R", 100.0, 0.0357 + 0.4828j, 0.361 + 1.379j, 1e-6, 1e-6, 3e5, z0m_ohm_per_km=0.3252 + 0.8963j)],
    "S",
    154.0,
    60.0,
    sources={
        "S": Source(polar(4.145, 82.6106), polar(10.261, 79.5)),
        "R": Source(polar(13.4187, 80.2905), polar(49.0618, 68.9051)),
    },
)


def double_circuit_fault(distance_km, resistance_ohm, load_angle_deg):
    fault = Fault(fault_type="AG", distance_km=distance_km, resistance_ohm=resistance_ohm)
    return fault_phasors(DOUBLE_CIRCUIT, fault, load_angle_deg=load_angle_deg, bus_capacitance_nf=0)["S"]


def chapter_4_feeder(source):
    """Das, section 4.3."""
    section = _section("S", "E", 6, (0.918 + 1.881j) / 6, (2.3202 + 5.8122j) / 6)
    return make_line([section], "S", 12.47, 60.0, sources={"S": source})


def chapter_5_feeder():
    """Das, section 5.2: three generators behind a transformer and two miles of line, joining at two miles.

    Their output is the share of the load that they take with the same EMF as the grid.
    """
    z1, z0 = 0.278 + 0.6584j, 0.5474 + 1.972j
    grid_ohm, transformer_ohm = 3.81j / 100, 0.04j * 13.8**2 / 10
    step_up_ohm, machines_ohm = 0.04j * 13.8**2 / 8, 0.162j * 13.8**2 / 6
    sources = {
        "S": Source(grid_ohm + transformer_ohm, transformer_ohm),
        "J": Source(machines_ohm + step_up_ohm + 2 * z1, step_up_ohm + 2 * z0, power_mw=1.6),
    }
    return make_line([_section("S", "J", 2, z1, z0), _section("J", "E", 4, z1, z0)], "S", 13.8, 60.0, sources=sources)


def feeder_fault(line, fault_type, miles, load_mva, *, earthed_load=False):
    """A bolted fault, with a constant-impedance load of power factor 0.9 at the end."""
    run("clear")
    run("set defaultbasefrequency=60")
    run("new circuit.paper bus1=unused")
    for node, source in line.sources.items():
        z1, z0 = (f"[{z.real + 1e-7}, {z.imag}]" for z in (source.z1_ohm, source.z0_ohm))
        run(f"new vsource.{node} bus1={node} basekv={line.voltage_kv} pu=1 z1={z1} z0={z0}")
    stops = {round(line.node_km(node), 6): node for node in line.nodes}
    faulted = stops.setdefault(round(miles * MILE_KM, 6), "F")
    z1, z0 = line.sections[0].z1_ohm_per_km, line.sections[0].z0_ohm_per_km
    kms = sorted(stops)
    for k in range(len(kms) - 1):
        ohms = f"r1={z1.real} x1={z1.imag} r0={z0.real} x0={z0.imag} c1=0 c0=0"
        run(f"new line.l{k} bus1={stops[kms[k]]} bus2={stops[kms[k + 1]]} {ohms} length={kms[k + 1] - kms[k]}")
    star = "E.0.0.0" if earthed_load else "star.1.1.1"
    load = cmath.rect(line.voltage_kv**2 / load_mva, math.acos(0.9))
    run(f"new reactor.load phases=3 bus1=E bus2={star} r={load.real} x={load.imag}")
    before_v, before_a = _solve()
    wires = [phase + 1 for phase in faulted_phases(fault_type)]
    for start, end in [wires] if fault_type in ("AB", "BC", "CA") else [(wire, 0) for wire in wires]:
        run(f"new fault.f{start} phases=1 bus1={faulted}.{start} bus2={faulted}.{end} r=1e-5")
    voltage, current = _solve()
    return EndPhasors(current, voltage, before_a, before_v)


def _solve():
    dss.Solution.Solve()
    dss.Circuit.SetActiveElement("line.l0")
    return np.array(dss.CktElement.Voltages()).view(complex)[:3], np.array(dss.CktElement.Currents()).view(complex)[:3]
