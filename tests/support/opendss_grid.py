"""Meshed grids of any size, as built and solved in OpenDSS, with the settings that an engineer would have for them."""

import cmath
import math
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations
from pathlib import Path

import numpy as np
import opendssdirect as dss

from rtlocator.model.block import NS_PER_S, Block, Channel
from rtlocator.model.grid import Grid
from rtlocator.model.line import Source
from rtlocator.settings.load import parse_settings
from rtlocator.simulation.grid.scenario import GridFault
from rtlocator.simulation.scenario import DEFAULT_START_NS
from support.opendss import run
from support.opendss_circuit import fault_changes, fault_states

__all__ = ["GridEvent", "MeshedGrid", "fault_changes", "fault_states", "meshed_grid"]

FREQUENCY_HZ, RATE_HZ, DURATION_S = 50, 4000, 0.36
# Standard errors. Those of angles are in radians, and half as large.
Z1_ERROR, Z0_ERROR, SOURCE_ERROR, TRANSFORMER_ERROR = 0.01, 0.05, 0.15, 0.02
RATIO_ERRORS = {"V": 0.002, "A": 0.004}
NOISE_V_PU, NOISE_A = 3e-4, 0.5
MOST_CLOCK_ERROR_S = 2.0
SPACING_KM = 45.0  # between 230 kV substations
DOUBLE_SHARE, PARTLY_COUPLED_SHARE = 0.1, 0.1  # of the routes
OTHER_TYPES = ("AB", "BC", "CA", "ABG", "BCG", "CAG", "ABC")


@dataclass(frozen=True)
class _Level:
    letter: str
    ohm_per_km: float
    gmr_m: float  # of a bundle, as is its radius
    radius_m: float
    spacing_m: float
    source_share: float
    source_ka: tuple[float, float]
    load_mva: tuple[float, float]


LEVELS = {
    400: _Level("E", 0.03, 0.075, 0.083, 9.5, 0.7, (8, 25), (0, 0)),
    230: _Level("H", 0.065, 0.0125, 0.0155, 6.5, 0.3, (4, 15), (30, 130)),
    115: _Level("M", 0.13, 0.009, 0.011, 3.8, 0.15, (1.5, 5), (8, 35)),
}


@dataclass(frozen=True)
class GridEvent:
    blocks: dict  # {bus: Block}
    fault: GridFault  # the truth; its inception is in true seconds after `start_ns`
    start_ns: int
    clock_error_s: dict  # {bus: how much more than true time its clock reads}


@dataclass(frozen=True)
class MeshedGrid:
    settings_text: str
    recorded: tuple[str, ...]
    built: Grid  # the true sources and transformers. Its lines' constants are in `towers`.
    towers: dict
    seed: int

    @cached_property
    def settings(self):
        return parse_settings(self.settings_text, Path())

    def random_fault(self, rng, line=None):
        line = line or str(rng.choice(list(self.built.lines)))
        to_earth = rng.random() < 0.7
        return GridFault(
            fault_type=str(rng.choice(("AG", "BG", "CG") if to_earth else OTHER_TYPES)),
            line=line,
            distance_km=rng.uniform(0.02, 0.98) * self.built.lines[line].length_km,
            resistance_ohm=_log_uniform(rng, 0.5, 40 if to_earth else 10),
            inception_s=rng.uniform(0.12, 0.14),
            clearing_cycles=rng.uniform(3, 5),
        )

    def event(self, rng, fault=None, *, switched_off=(), start_ns=DEFAULT_START_NS):
        """Loads, dispatch and clocks are drawn anew. `rng` gives the same event whatever share is recorded."""
        fault, buses = fault or self.random_fault(rng), self.built.buses
        loaded = {name: replace(bus, load_mva=bus.load_mva * rng.uniform(0.4, 1)) for name, bus in buses.items()}
        angles_deg = {name: rng.uniform(-5, 5) for name in buses}
        errors_s = {name: rng.uniform(-MOST_CLOCK_ERROR_S, MOST_CLOCK_ERROR_S) for name in buses}
        network = {"switched_off": switched_off, "source_angles_deg": angles_deg, "towers": self.towers}
        states = fault_states(replace(self.built, buses=loaded), fault, **network)
        noise_seed = rng.integers(2**32)
        blocks = {bus: self._block(bus, fault, states, start_ns, errors_s[bus], noise_seed) for bus in self.recorded}
        return GridEvent(blocks, fault, start_ns, {bus: errors_s[bus] for bus in self.recorded})

    def _block(self, bus, fault, states, start_ns, error_s, noise_seed):
        bays, number = [name for name, at in states[0].currents if at == bus], list(self.built.buses).index(bus)
        channels = [Channel(f"V{phase}", "V", phase) for phase in "ABC"]
        channels += [Channel(f"I{phase} {name}", "A", phase) for name in bays for phase in "ABC"]
        lasting = np.random.default_rng([self.seed, 1, number])
        gains = np.array([_off_by(lasting, RATIO_ERRORS[channel.unit]) for channel in channels])
        phasors = [
            np.concatenate([each.voltages[bus], *(each.currents[name, bus] for name in bays)]) for each in states
        ]
        shift = round(error_s * RATE_HZ)
        true_s = (shift + np.arange(round(DURATION_S * RATE_HZ))) / RATE_HZ - error_s
        values = _waves(true_s, fault, states, *(gains * phasors))
        noise = [NOISE_V_PU * self.built.buses[bus].voltage_kv * 1e3 / math.sqrt(3)] * 3 + [NOISE_A] * 3 * len(bays)
        values += np.random.default_rng([noise_seed, number]).normal(0, noise, values.shape)
        t_ns, data = start_ns + shift * NS_PER_S // RATE_HZ, values.astype(np.float32)
        return Block(t_ns, RATE_HZ, tuple(channels), data, locked=False, stream=bus, nominal_hz=FREQUENCY_HZ)


def _waves(true_s, fault, states, before, during, after):
    """Currents take an offset at the inception. Each phase clears at a zero of its own current, at all ends at once."""
    omega, inception_s = 2 * math.pi * FREQUENCY_HZ, fault.inception_s
    feeders = [bay for bay in states[0].currents if fault.line == bay[0] or fault.bus == bay[1]]
    feeder = max(feeders, key=lambda bay: np.abs(states[1].currents[bay]).max())
    loop = np.vdot(states[1].fault_a, states[0].voltages[feeder[1]])
    decay_s = np.clip(math.tan(np.clip(cmath.phase(loop), 0, 1.55)) / omega, 1e-4, 0.06)

    def wave(times_s, phasors):
        return math.sqrt(2) * np.outer(np.exp(1j * omega * times_s), phasors).real

    def offset(times_s, change):
        return -wave(np.array([inception_s]), change) * np.exp(-np.abs(times_s - inception_s) / decay_s)[:, None]

    cleared_s = np.full(3, np.inf)
    if fault.clearing_cycles is not None:
        arcing_s = inception_s + (fault.clearing_cycles + np.linspace(0, 1, 2000)) / FREQUENCY_HZ
        load_a, fed_a = (state.currents[feeder] for state in states[:2])
        amperes = wave(arcing_s, fed_a) + offset(arcing_s, fed_a - load_a)
        cleared_s = arcing_s[np.argmax(amperes * amperes[0] <= 0, axis=0)]
    faulted = wave(true_s, during)
    faulted[:, 3:] += offset(true_s, (during - before)[3:])
    values = np.where(true_s[:, None] < inception_s, wave(true_s, before), faulted)
    return np.where(true_s[:, None] < np.resize(cleared_s, len(before)), values, wave(true_s, after))


def meshed_grid(seed, bus_count=100, recorded_share=0.5):
    """`bus_count` buses of 400, 230 and 115 kV, and those of tertiaries and 33 kV besides, which no line reaches.

    A seed gives the same grid for every share, and a larger share only adds recorders.
    """
    assert bus_count >= 8, "three voltages take eight buses"
    rng = np.random.default_rng(seed)
    places, ties = _substations(rng, bus_count)
    names = [name for level in places.values() for name in level]
    recorded = sorted(map(str, rng.permutation(names)[: max(1, round(recorded_share * bus_count))]))
    stepped_down = [name for k, name in enumerate(places[115]) if k % 5 == 1]
    text = "".join(_bus(rng, name, kv, k == 0) for kv, level in places.items() for k, name in enumerate(level))
    text += "".join(_autotransformer(rng, high, low, recorded) for high, low in ties)
    text += "".join(_distribution_transformer(rng, name, recorded) for name in stepped_down)
    towers = {}
    for kv, level in places.items():
        lines, shared_km = _routes(rng, level)
        towers |= {each: _tower(rng, LEVELS[kv], len(each)) for each in [*((name,) for name in lines), *shared_km]}
        text += "".join(_line(rng, name, kv, lines[name], shared_km, towers, recorded) for name in lines)
        text += "".join(_coupling(rng, pair, km, lines, towers) for pair, km in shared_km.items())
    return MeshedGrid(text, tuple(recorded), _as_built(rng, parse_settings(text, Path()).grid), towers, seed)


def _log_uniform(rng, low, high):
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def _off_by(rng, error):
    return cmath.exp(complex(rng.normal(0, error), rng.normal(0, error / 2)))


def _pair(ohm):
    return f"[{ohm.real:.6g}, {ohm.imag:.6g}]"


def _substations(rng, bus_count):
    """{kV: {bus: its place in km, as a complex number}}, and the pairs of buses that share a site."""
    counts = {400: max(2, round(0.15 * bus_count)), 115: max(3, round(0.4 * bus_count))}
    counts[230] = bus_count - sum(counts.values())
    names = {kv: [f"{level.letter}{k + 1:03}" for k in range(counts[kv])] for kv, level in LEVELS.items()}
    side = math.ceil(math.sqrt(counts[230]))
    sites = [SPACING_KM * complex(*(divmod(k, side) + rng.uniform(-0.3, 0.3, 2))) for k in range(counts[230])]
    places = {400: {}, 230: dict(zip(names[230], sites, strict=True)), 115: {}}
    ties = list(zip(names[400], map(str, rng.permutation(names[230])), strict=False))
    places[400] = {high: places[230][low] for high, low in ties}
    # Each 115 kV cluster is a bus at a 230 kV site, and two out in the country.
    for first, high in zip(range(0, counts[115], 3), map(str, rng.permutation(names[230])), strict=False):
        ties.append((high, names[115][first]))
        bearing = rng.uniform(0, 2 * math.pi)
        for k, name in enumerate(names[115][first : first + 3]):
            places[115][name] = places[230][high] + cmath.rect(rng.uniform(12, 28) * (k > 0), bearing + 1.5 * k)
    return places, ties


def _routes(rng, places):
    """{line: (start, end, km)}: the shortest tree, and then at least two routes from every bus.

    Also {two lines: for how many km they share towers, from the bus that they have in common}.
    """
    pairs = sorted(combinations(places, 2), key=lambda pair: abs(places[pair[0]] - places[pair[1]]))
    islands, routes = {name: name for name in places}, []
    for start, end in pairs:
        if (one := islands[start]) != (other := islands[end]):
            islands = {name: one if island == other else island for name, island in islands.items()}
            routes.append((start, end))
    for name in places:
        if sum(name in route for route in routes) < 2 + (rng.random() < 0.4):
            routes += [pair for pair in pairs if name in pair and pair not in routes][:1]
    lines, shared_km = {}, {}
    for number, (start, end) in enumerate(routes):
        km = round(max(6.0, abs(places[start] - places[end]) * rng.uniform(1.05, 1.25)), 1)
        is_double = rng.random() < DOUBLE_SHARE or len(routes) == 1 or number == 3
        circuits = tuple(f"{start}-{end}{suffix}" for suffix in (("-1", "-2") if is_double else ("",)))
        lines |= dict.fromkeys(circuits, (start, end, km))
        if is_double:
            shared_km[circuits] = km
    for pair in combinations(sorted(lines), 2):
        one, other = (lines[name] for name in pair)
        is_free = not any(name in taken for taken in shared_km for name in pair)
        if is_free and {*one[:2]} & {*other[:2]} and rng.random() < PARTLY_COUPLED_SHARE / 2:
            shared_km[pair] = round(min(one[2], other[2]) * rng.uniform(0.2, 0.7), 1)
    return lines, shared_km


def _tower(rng, level, circuits):
    """Ohms and nanofarads per km, as OpenDSS works them out from a geometry."""
    flat, triangle = [(-1, 0), (0, 0), (1, 0)], [(-0.6, 0), (0.6, 0.45), (-0.55, 0.9)]
    upright = np.array([(0.65, 0), (0.8, 0.9), (0.6, 1.8)])
    sides = [(flat, triangle, upright)[rng.integers(3)]] if circuits == 1 else [upright, upright * (-1, 1)]
    phases = np.vstack([rng.permutation(side) for side in sides])
    top = phases[:, 1].max() + rng.uniform(0.7, 1.1)
    places_m = level.spacing_m * rng.uniform(0.9, 1.15) * np.vstack([phases, [(-0.5, top), (0.5, top)]])
    places_m += (0, level.spacing_m + rng.uniform(6, 10))
    run("clear")
    run(f"set defaultbasefrequency={FREQUENCY_HZ}")
    run("new circuit.tower")
    units = "runits=km gmrunits=m radunits=m"
    run(f"new wiredata.phase rac={level.ohm_per_km} gmrac={level.gmr_m} radius={level.radius_m} {units}")
    run(f"new wiredata.earth rac={_log_uniform(rng, 0.4, 3)} gmrac=0.002 radius=0.0055 {units}")
    wires = " ".join(
        f"cond={k + 1} wire={'phase' if k < len(phases) else 'earth'} x={x} h={h} units=m"
        for k, (x, h) in enumerate(places_m)
    )
    run(f"new linegeometry.tower nconds={len(places_m)} nphases={len(phases)} {wires} reduce=yes")
    soil = f"earthmodel=carson rho={_log_uniform(rng, 30, 1000)}"
    run(f"new line.km bus1=sourcebus bus2=far geometry=tower length=1 units=km {soil}")
    dss.Solution.SolveDirect()
    dss.Lines.Name("km")
    r, x, c = (
        np.reshape(read(), (len(phases), -1)) for read in (dss.Lines.RMatrix, dss.Lines.XMatrix, dss.Lines.CMatrix)
    )
    return r + 1j * x, c


def _bus(rng, name, kv, needs_source):
    level, text = LEVELS[kv], f"[grid.buses.{name}]\nvoltage_kv = {kv}\n"
    if rng.random() < level.source_share or (needs_source and kv > 115):
        z1 = cmath.rect(kv / math.sqrt(3) / _log_uniform(rng, *level.source_ka), math.radians(rng.uniform(82, 87)))
        text += (
            f"source = {{ z1_ohm = {_pair(z1)}, z0_ohm = {_pair(z1 * cmath.rect(rng.uniform(0.7, 1.8), -0.04))} }}\n"
        )
    elif load_mva := round(rng.uniform(*level.load_mva)):
        text += f"load_mva = {load_mva}\n"
        if rng.random() < 0.4:
            text += f"earthing_ohm = {_pair((0.015 + 0.3j) * kv**2 / load_mva)}\n"
    return text + "\n"


def _channels(name):
    currents = ", ".join(f'i{phase.lower()} = "I{phase} {name}"' for phase in "ABC")
    return f'channels = {{ va = "VA", vb = "VB", vc = "VC", {currents} }}\n'


def _transformer(high, low, rest, recorded):
    bays = "".join(f"terminals.{bus}.{_channels(f'{high}-{low}')}" for bus in (high, low) if bus in recorded)
    return f'[[grid.transformers]]\nfrom = "{high}"\nto = "{low}"\n{rest}{bays}\n'


def _autotransformer(rng, high, low, recorded):
    x, tertiary, mva = rng.uniform(10, 14), f"{low}T", 600 if high.startswith(LEVELS[400].letter) else 200
    to_tertiary = rng.uniform(25, 40)
    rest = f'tertiary = "{tertiary}"\nmva = {mva}\nconnection = "YNa0d1"\nr_percent = [0.25, 0.6, 0.55]\n'
    rest += f"x_percent = [{x:.2f}, {to_tertiary + 1.1 * x:.2f}, {to_tertiary:.2f}]\n"
    return f"[grid.buses.{tertiary}]\nvoltage_kv = 13.8\n\n" + _transformer(high, low, rest, recorded)


def _distribution_transformer(rng, high, recorded):
    rest = f'mva = 40\nx_percent = {rng.uniform(10, 14):.2f}\nr_percent = 0.45\nconnection = "Dyn11"\n'
    bus = f"[grid.buses.{high}L]\nvoltage_kv = 33\nload_mva = {rng.integers(10, 25)}\n\n"
    return bus + _transformer(high, f"{high}L", rest, recorded)


def _line(rng, name, kv, route, shared_km, towers, recorded):
    start, end, km = route
    totals = [km * per_km for per_km in towers[name,]]
    for pair in (pair for pair in shared_km if name in pair):
        own = slice(3 * pair.index(name), 3 * pair.index(name) + 3)
        for total, alone, beside in zip(totals, towers[name,], towers[pair], strict=True):
            total += shared_km[pair] * (beside[own, own] - alone)
    (z0, z1), (c0, c1) = ((each.sum() / 3, (each.trace() - each.sum() / 3) / 2) for each in totals)
    text = f"[lines.{name}]\nfrequency_hz = {FREQUENCY_HZ}\nvoltage_kv = {kv}\n"
    text += "".join(f"terminals.{bus}.{_channels(name)}" for bus in (start, end) if bus in recorded)
    text += f'\n[[lines.{name}.sections]]\nfrom = "{start}"\nto = "{end}"\nlength_km = {km}\n'
    text += f"z1_ohm = {_pair(z1 * _off_by(rng, Z1_ERROR))}\nz0_ohm = {_pair(z0 * _off_by(rng, Z0_ERROR))}\n"
    return text + f"c1_nf = {c1:.6g}\nc0_nf = {c0:.6g}\n\n"


def _coupling(rng, pair, km, lines, towers):
    routes = [lines[name] for name in pair]
    common = next(bus for bus in routes[0][:2] if bus in routes[1][:2])
    stretches = [[0, km] if start == common else [length, round(length - km, 1)] for start, _, length in routes]
    z0m = towers[pair][0][:3, 3:].sum() / 3 * _off_by(rng, Z0_ERROR)
    return (
        f'[[grid.couplings]]\nlines = ["{pair[0]}", "{pair[1]}"]\nkm = {stretches}\nz0m_ohm_per_km = {_pair(z0m)}\n\n'
    )


def _as_built(rng, grid):
    buses, transformers = dict(grid.buses), []
    for name, bus in grid.buses.items():
        z1_factor, z0_factor, earthing_factor = np.exp(rng.normal(0, SOURCE_ERROR, 3) + 0.01j * rng.normal(size=3))
        source = bus.source and Source(bus.source.z1_ohm * z1_factor, bus.source.z0_ohm * z0_factor)
        buses[name] = replace(bus, source=source, earthing_ohm=bus.earthing_ohm and bus.earthing_ohm * earthing_factor)
    for unit in grid.transformers:
        z1, z0 = rng.normal(1, (TRANSFORMER_ERROR, Z0_ERROR))
        arms = (replace(w, z1_percent=w.z1_percent * z1, z0_percent=w.z0_percent * z0) for w in unit.windings)
        transformers.append(replace(unit, windings=tuple(arms)))
    return replace(grid, buses=buses, transformers=tuple(transformers))
