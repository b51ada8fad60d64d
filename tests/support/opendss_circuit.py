"""Any `Grid` as an OpenDSS circuit: a reference that shares no equation with the locator or the simulator."""

import cmath
import math
from itertools import count, pairwise, permutations
from typing import NamedTuple

import numpy as np
import opendssdirect as dss

from rtlocator.model.phasors import faulted_phases
from rtlocator.simulation.checks import place_at
from support.opendss import LINK_OHM, lower_triangle, run

PIECE_KM = {"overhead": 10.0, "cable": 1.0}  # OpenDSS lines are pi sections, so a long one is a chain
SAME_KM = 1e-5
OPEN_OHM = 1e8
CORE_PERCENT = 1e-3  # the leakage of the single-phase units that give a winding its ratio and phase shift
TURN = cmath.exp(-2j * math.pi / 3)


class Phasors(NamedTuple):
    """RMS, of the phases A, B and C as the grid names them."""

    voltages: dict  # {bus: volts}
    currents: dict  # {(line or transformer, bus): amperes from the bus into it}, recorded or not
    fault_a: np.ndarray  # from each phase into the fault


def fault_changes(grid, fault, **network):
    """What a `GridFault` changes, as `Phasors`. `network` is as for `fault_states`."""
    before, during, _ = fault_states(grid, fault, **network)
    voltages, currents = (
        {key: new[key] - old[key] for key in old} for old, new in zip(before[:2], during[:2], strict=True)
    )
    return Phasors(voltages, currents, during.fault_a)


def fault_states(
    grid, fault, *, load_share=1.0, power_factor=0.95, switched_off=(), source_angles_deg=None, towers=None
):
    """`Phasors` before a `GridFault`, during it, and once its line or bus is isolated.

    Loads are unearthed impedances that draw `load_share` of `load_mva`. EMFs are nominal and in step, but for
    `source_angles_deg`. `towers` is {names of lines side by side: (ohm per km, nF per km)}, in place of their settings.
    """
    circuit = _Circuit(grid, fault, towers or {})
    circuit.add_buses(load_share, power_factor, source_angles_deg or {})
    circuit.add_lines()
    for unit in grid.transformers:
        circuit.add_transformer(unit)
    circuit.open(lambda name, bus: name in switched_off)
    before = circuit.solve()
    circuit.add_fault()
    during = circuit.solve()
    circuit.open(lambda name, bus: name == fault.line or bus == fault.bus)
    return before, during, circuit.solve()


def _balanced(zero, positive):
    return np.full((3, 3), (zero - positive) / 3) + positive * np.eye(3)


def _matrices(ohm):
    return f"rmatrix={lower_triangle(ohm.real)} xmatrix={lower_triangle(ohm.imag)}"


def _nodes(first, size=3):
    return "".join(f".{first + k + 1}" for k in range(size))


def _clocks(grid):
    """{bus: the hours by which it lags the first of its island}"""
    ties = [{node: 0 for node in line.nodes if node in grid.buses} for line in grid.lines.values()]
    ties += [{winding.bus: winding.clock for winding in unit.windings} for unit in grid.transformers]
    clocks = {}
    for first in grid.buses:
        clocks.setdefault(first, 0)
        while tie := next((t for t in ties if 0 < sum(bus in clocks for bus in t) < len(t)), None):
            known = next(bus for bus in tie if bus in clocks)
            clocks = {bus: clocks[known] + hours - tie[known] for bus, hours in tie.items()} | clocks
    return clocks


def _lags_by(hours, phasor):
    return abs(phasor / abs(phasor) - cmath.exp(-1j * math.pi / 6 * hours)) < 1e-6


class _Span(NamedTuple):
    line: str
    section: object
    from_km: float  # from the line's first node
    to_km: float
    start: str  # OpenDSS buses
    end: str


class _Circuit:
    def __init__(self, grid, fault, towers):
        self.grid, self.fault, self.towers = grid, fault, towers
        self.numbers, self.names, self.breakers, self.fault_branches = count(), {}, {}, []
        self.order = next(iter(grid.lines.values())).phase_order
        self.clocks = _clocks(grid)
        self.faulted = self.bus(fault.bus) if fault.bus else None
        run("clear")
        run(f"set defaultbasefrequency={grid.frequency_hz}")
        run("new circuit.reference bus1=unused")

    def bus(self, *key):
        """OpenDSS's name for a place, or for a new one."""
        fresh = f"b{next(self.numbers)}"
        return self.names.setdefault(key, fresh) if key else fresh

    def new(self, kind, properties):
        name = f"{kind}.e{next(self.numbers)}"
        run(f"new {name} {properties}")
        return name

    def impedance(self, start, end, zero_ohm, positive_ohm):
        self.new("reactor", f"phases=3 bus1={start} bus2={end} {_matrices(_balanced(zero_ohm, positive_ohm))}")

    def link(self, start, end):
        return self.new("reactor", f"phases=3 bus1={start} bus2={end} r={LINK_OHM} x=0")

    def breaker(self, name, bus, end):
        self.breakers[name, bus] = self.link(self.bus(bus), end)

    def open(self, is_opened):
        for (name, bus), element in self.breakers.items():
            if is_opened(name, bus):
                run(f"edit {element} r=1e13")

    def add_source(self, at, source, voltage_kv, angle_deg):
        z1, z0 = (f"[{z.real:.14g}, {z.imag:.14g}]" for z in (source.z1_ohm, source.z0_ohm or source.z1_ohm))
        self.new("vsource", f"bus1={at} basekv={voltage_kv} pu=1 angle={angle_deg} z1={z1} z0={z0}")

    def add_buses(self, load_share, power_factor, angles_deg):
        for name, bus in self.grid.buses.items():
            at = self.bus(name)
            if bus.source:
                self.breaker("", name, behind := self.bus())
                self.add_source(behind, bus.source, bus.voltage_kv, angles_deg.get(name, 0) - 30 * self.clocks[name])
            if load_mva := bus.load_mva * load_share:
                ohm = cmath.rect(bus.voltage_kv**2 / load_mva, math.acos(power_factor))
                self.new("reactor", f"phases=3 bus1={at} bus2={self.bus()}.1.1.1 r={ohm.real} x={ohm.imag}")
            self.impedance(at, f"{at}.0.0.0", bus.earthing_ohm or OPEN_OHM, OPEN_OHM)

    def add_transformer(self, unit):
        """A star of arms. Each has three nearly ideal single-phase units, wired as its winding is."""
        core, core_kv = self.bus(), 100.0
        self.impedance(core, f"{core}.0.0.0", OPEN_OHM, OPEN_OHM)
        for winding in unit.windings:
            kv, bay, inner = self.grid.buses[winding.bus].voltage_kv, self.bus(), self.bus()
            self.breaker(unit.name, winding.bus, bay)
            hours = winding.clock + (unit.windings[0].connection[0] != "Y")  # behind the core
            arm = np.array([winding.z0_percent, winding.z1_percent]) - 1j * CORE_PERCENT
            if winding.connection == "D":  # its zero-sequence current flows inside it
                self.impedance(core, inner, *(arm / 100 * core_kv**2 / unit.mva))
                limbs, ends = inner, bay
            else:
                self.impedance(bay, inner, *(arm / 100 * kv**2 / unit.mva))
                limbs, ends = core, inner
            neutral = 0 if winding.connection.endswith("N") and not winding.neutral_ohm else 4
            if winding.connection.endswith("N") and (ohm := winding.neutral_ohm):
                self.new("reactor", f"phases=1 bus1={ends}.4 bus2={ends}.0 r={ohm.real} x={ohm.imag}")
            for limb in range(3):
                coils = [(f"{limbs}.{limb + 1}.0", core_kv / math.sqrt(3))]
                coils += [(f"{ends}.{a}.{b}", pu * kv) for a, b, pu in _coils(winding.connection, hours, limb, neutral)]
                buses, kvs = (" ".join(map(str, column)) for column in zip(*coils, strict=True))
                kvas, nils = (f"{value} " * len(coils) for value in (unit.mva * 1e3 / 3, 0))
                self.new(
                    "transformer",
                    f"phases=1 windings={len(coils)} buses=[{buses}] kvs=[{kvs}] kvas=[{kvas}] %rs=[{nils}] "
                    f"xhl={CORE_PERCENT} xht={CORE_PERCENT} xlt={CORE_PERCENT} ppm=0",
                )

    def add_lines(self):
        cuts = self._cuts()
        spans = {name: list(self._spans(line, cuts[name])) for name, line in self.grid.lines.items()}
        bundles = {span: {span: 1} for each in spans.values() for span in each}  # the spans beside it, and their ways
        mutuals = {}
        for coupling in self.grid.couplings:
            sides = [self._along(name, spans[name], *km) for name, km in zip(coupling.lines, coupling.km, strict=True)]
            way = math.prod(1 if end > start else -1 for start, end in coupling.km)
            for one, other in zip(*sides, strict=True):
                length_km = (one.to_km - one.from_km + other.to_km - other.from_km) / 2
                mutuals[one, other] = mutuals[other, one] = coupling.z0m_ohm_per_km * length_km
                turn = way * bundles[one][one] * bundles[other][other]
                merged = {span: turn * its for span, its in bundles[other].items()} | bundles[one]
                bundles |= dict.fromkeys(merged, merged)
        for bundle in {id(each): each for each in bundles.values()}.values():
            self._add_bundle(dict(sorted(bundle.items(), key=lambda item: item[0].line)), mutuals)
        for name, line in self.grid.lines.items():
            buses = [node for node in line.nodes if node in self.grid.buses]
            for bus in buses:
                self.breaker(name, bus, self.bus(name, bus))
            for node in line.sources.keys() - buses:
                self.breaker(name, (name, node), self.bus(name, node))
                self.add_source(
                    self.bus((name, node)), line.sources[node], line.voltage_kv, -30 * self.clocks[buses[0]]
                )
            for reactor in line.shunt_reactors:
                at, ohm = self.bus(name, reactor.node), 1j * line.voltage_kv**2 / reactor.mvar
                self.impedance(at, f"{at}.0.0.0", ohm + 3j * reactor.neutral_ohm, ohm)

    def _cuts(self):
        """{line: km from its first node}. Coupled lines are cut side by side."""
        cuts = {name: [] for name in self.grid.lines}

        def cut(name, km):
            if all(abs(km - made) > SAME_KM for made in cuts[name]):
                assert len(cuts[name]) < 400, f"the couplings of {name} contradict each other"
                cuts[name].append(km)
                for coupling in (each for each in self.grid.couplings if name in each.lines):
                    side = coupling.lines.index(name)
                    (start, end), (its_start, its_end) = coupling.km[side], coupling.km[1 - side]
                    if 0 < (share := (km - start) / (end - start)) < 1:
                        cut(coupling.lines[1 - side], its_start + share * (its_end - its_start))

        for name, line in self.grid.lines.items():
            stops = [line.node_km(node) for node in line.nodes] + [each.distance_km for each in line.series_elements]
            stops += [
                km for each in self.grid.couplings if name in each.lines for km in each.km[each.lines.index(name)]
            ]
            for section in line.sections:
                pieces = math.ceil(section.length_km / PIECE_KM[section.kind])
                stops += [line.node_km(section.start) + section.length_km * k / pieces for k in range(1, pieces)]
            for km in stops + [self.fault.distance_km] * (name == self.fault.line):
                cut(name, km)
        return cuts

    def _spans(self, line, cuts):
        """Adds the line's series elements on the way, and notes where the fault is."""

        def is_at(thing, section, km):
            return abs(thing.distance_km - km) <= SAME_KM and place_at(line, km, thing.section).section is section

        for section in line.sections:
            first_km, last_km = line.node_km(section.start), line.node_km(section.end)
            stops = [first_km, *sorted(km for km in cuts if first_km + SAME_KM < km < last_km - SAME_KM), last_km]
            at = self.bus(line.name, section.start)
            for from_km, km in pairwise([None, *stops]):
                elements = [each for each in line.series_elements if is_at(each, section, km)]
                places = [at if from_km is None else self.bus(), *(self.bus() for _ in elements)]
                if km == last_km:
                    places[-1] = self.bus(line.name, section.end)
                if from_km is not None:
                    yield _Span(line.name, section, from_km, km, at, places[0])
                if line.name == self.fault.line and is_at(self.fault, section, km):
                    self.faulted = places[0]
                for element, ends in zip(elements, pairwise(places), strict=True):
                    self.impedance(*ends, 1j * element.reactance_ohm, 1j * element.reactance_ohm)
                at = places[-1]

    def _along(self, name, spans, from_km, to_km):
        line, (low, high) = self.grid.lines[name], sorted((from_km, to_km))
        route = line.path(line.first_node, max(line.nodes, key=line.node_km))
        inside = [span for span in spans if span.section in route and low < (span.from_km + span.to_km) / 2 < high]
        return sorted(inside, key=lambda span: span.from_km, reverse=to_km < from_km)

    def _add_bundle(self, bundle, mutuals):
        size = 3 * len(bundle)
        ohm = np.kron([[mutuals.get((one, other), 0j) for other in bundle] for one in bundle], np.full((3, 3), 1 / 3))
        nf, start, end = np.zeros((size, size)), self.bus(), self.bus()
        for k, (span, way) in zip(range(0, size, 3), bundle.items(), strict=True):
            section, km = span.section, span.to_km - span.from_km
            ohm[k : k + 3, k : k + 3] = km * _balanced(section.z0_ohm_per_km, section.z1_ohm_per_km)
            nf[k : k + 3, k : k + 3] = km * _balanced(section.c0_nf_per_km, section.c1_nf_per_km)
            if len(bundle) == 1:
                start, end = span.start, span.end
            else:  # all the conductors of an OpenDSS line end at one bus
                for own, shared in zip((span.start, span.end)[::way], (start, end), strict=True):
                    self.link(own, shared + _nodes(k))
        if self.towers:
            ohm, nf = (km * per_km for per_km in self.towers[tuple(span.line for span in bundle)])
        wires, constants = _nodes(0, size), f"{_matrices(ohm)} cmatrix={lower_triangle(nf)}"
        self.new("line", f"phases={size} bus1={start}{wires} bus2={end}{wires} length=1 {constants}")

    def add_fault(self):
        wires = [1 + self.order[phase] for phase in faulted_phases(self.fault.fault_type)]
        for start, end in [wires] if self.fault.fault_type in ("AB", "BC", "CA") else [(wire, 0) for wire in wires]:
            ends = f"bus1={self.faulted}.{start} bus2={self.faulted}.{end}"
            element = self.new("fault", f"phases=1 {ends} r={max(self.fault.resistance_ohm, 1e-4)}")
            self.fault_branches.append((element, start, end))

    def solve(self):
        dss.Solution.SolveDirect()
        voltages, fault_a = {}, np.zeros(4, complex)
        for name in self.grid.buses:
            dss.Circuit.SetActiveBus(self.bus(name))
            voltages[name] = np.array(dss.Bus.Voltages()).view(complex)[self.order]
        bays = {(name, bus): each for (name, bus), each in self.breakers.items() if name and bus in self.grid.buses}
        for element, start, end in self.fault_branches:
            fault_a[[start, end]] += _currents(element)
        return Phasors(
            voltages, {bay: _currents(each)[self.order] for bay, each in bays.items()}, fault_a[1:][self.order]
        )


def _currents(element):
    dss.Circuit.SetActiveElement(element)
    return np.array(dss.CktElement.Currents()).view(complex)


def _coils(connection, hours, limb, neutral):
    """A limb's coils as (from node, to node, share of the line voltage), for phases that lag the limbs by `hours`."""

    def phase(step):
        return (limb + step) % 3 + 1

    if connection == "D":
        a, b = next((a, b) for a, b in permutations(range(3), 2) if _lags_by(-hours, TURN**a - TURN**b))
        return [(phase(a), phase(b), 1.0)]
    if connection.startswith("Y"):
        a, sign = next((a, sign) for a in range(3) for sign in (1, -1) if _lags_by(-hours, sign * TURN**a))
        return [(*(phase(a), neutral)[::sign], 1 / math.sqrt(3))]
    # A zigzag's phase runs through a coil on one limb to its own node from 5 to 7, and back through another limb's.
    a, b = next((a, b) for a, b in permutations(range(3), 2) if _lags_by(hours, TURN**a - TURN**b))
    return [(phase(-a), 4 + phase(-a), 1 / 3), (neutral, 4 + phase(-b), 1 / 3)]
