"""What hangs on each node beyond the recorder: sources, generators and loads."""

import cmath
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

from rtlocator.circuit.circuit import Branch, Circuit, Leg
from rtlocator.circuit.trials import Trials
from rtlocator.location.one_end import typical
from rtlocator.location.one_end.recorder import source_factor, unknown_z0_ratio
from rtlocator.model.arrays import Complexes
from rtlocator.model.line import Line, Source
from rtlocator.model.phasors import POSITIVE

Role = Literal["network", "generator", "load"]

# What cannot be seen from one end, each at the edge of its 95 % range.
UNSEEN_FLOW_SHARE = 0.4  # of a heavy load: what taps and other ends may add to the flow into a far network
TAPPED_SHARE, TAP_EARTHING = 0.25, 8.0  # of a heavy load; and an earthed transformer's admittance over its load's
OUTPUT_DOUBT = 0.5  # of a generator's output, in size and in radians
AHEAD_SHARE, UNEVEN_SHARE = 0.5, 0.7  # of a feeder's load: how much lies ahead of the fault, and shifts between ends
MOTORS = 1.3 - 0.5j  # they meet a sudden change with their leakage reactance
Z0_DOUBTS = (0.3, 10.0)  # a far bus may have several earthed transformers, or none
LEAST_SOURCE_OHM = 1e-6j  # an infinite bus may be set as zero
LOAD_FLOW_ROUNDS = 3  # each cuts the error by the line's relative drop


@dataclass
class Shunt:
    """What a node takes from the line, by trial."""

    z1_admittance_s: Complexes
    z0_admittance_s: Complexes
    prefault_a: Complexes


def node_roles(line: Line, legs: list[Leg], sources: Mapping[str, Source], *, is_meshed: bool) -> dict[str, Role]:
    """An end of which nothing is said is a load on a feeder or a tap, and otherwise joins a network."""
    inner = {leg.near for leg in legs}
    roles: dict[str, Role] = {}
    for leg in legs:
        if leg.far in sources:
            roles[leg.far] = "network" if sources[leg.far].power_mw is None else "generator"
        elif leg.far not in inner and (leg.far in line.terminals or leg.far == line.first_node):
            roles[leg.far] = "network"
    feeds_loads = typical.is_distribution(line) and (not is_meshed or "generator" in roles.values())
    bare: Role = "load" if feeds_loads or "network" in roles.values() else "network"
    return {leg.far: bare for leg in legs if leg.far not in inner} | roles


def shunts(
    circuit: Circuit,
    legs: list[Leg],
    roles: Mapping[str, Role],
    sources: Mapping[str, Source],
    prefault: tuple[complex, complex],
    trials: Trials,
    *,
    far_ends_open: bool,
) -> dict[str, Shunt]:
    """`prefault` is the recorder's positive-sequence voltage and current."""
    line = circuit.line
    networks = [node for node, role in roles.items() if role == "network"]
    loads = [node for node, role in roles.items() if role == "load"]
    sinks = networks or loads or [legs[-1].far]
    voltage, generated, sunk_a = _load_flow(circuit, legs, roles, sources, sinks, prefault)
    nothing = trials.vary(0)
    found = {node: Shunt(nothing, nothing, nothing) for node in (legs[0].near, *roles)}
    for node, role in roles.items():
        if role == "load":
            continue
        z1_s, z0_s = _source_admittances(line, sources.get(node), trials)
        if role == "generator":
            drawn_a = -generated[node] * trials.factor(OUTPUT_DOUBT, OUTPUT_DOUBT)
        else:
            doubt_a = UNSEEN_FLOW_SHARE * typical.heavy_load_a(line) * cmath.rect(1, cmath.phase(voltage[node]))
            drawn_a = trials.vary(sunk_a, sunk_a + doubt_a, sunk_a + 0.5j * doubt_a)
        closed = trials.vary(0, 1) if far_ends_open else 1
        found[node] = Shunt(z1_s * closed, z0_s * closed, drawn_a * closed)
    if networks:
        _add_tapped_loads(line, found, {node: voltage[node] for node in loads}, trials)
    else:
        _add_feeder_loads(found, {node: voltage[node] for node in (legs[0].near, *sinks)}, sunk_a, trials)
    return found


def _source_admittances(line: Line, source: Source | None, trials: Trials) -> tuple[Complexes, Complexes]:
    if source is None:
        turn = cmath.rect(1, -typical.SOURCE_ANGLE_DOUBT_RAD)
        z1_ohm = typical.source_ohm(line) * trials.vary(
            1, turn, typical.STRONGEST_SOURCE, typical.WEAKEST_SOURCE * turn
        )
    else:
        z1_ohm = source.z1_ohm * source_factor(line, trials)
    if source is None or source.z0_ohm is None:
        z0_ohm = z1_ohm * unknown_z0_ratio(line, trials) * trials.vary(1, *Z0_DOUBTS)
    else:
        z0_ohm = source.z0_ohm * source_factor(line, trials)
    return 1 / (z1_ohm + LEAST_SOURCE_OHM), 1 / (z0_ohm + LEAST_SOURCE_OHM)


def _add_feeder_loads(found: dict[str, Shunt], voltage: Mapping[str, complex], each_a: complex, trials: Trials) -> None:
    """The load is placed at the ends, doubting that half of it lies ahead of the fault, as at the recorder."""
    recorder, *ends = voltage
    moved = trials.vary(0, AHEAD_SHARE)
    uneven = trials.vary(0, UNEVEN_SHARE if len(ends) > 1 else 0)
    motors = trials.vary(1, MOTORS)
    earthed = trials.vary(1, 0)
    shares = {node: 1 - moved + uneven * (-1) ** index for index, node in enumerate(ends)}
    for node, share in (shares | {recorder: moved * len(ends)}).items():
        admittance, shunt = each_a * share / voltage[node], found[node]
        found[node] = Shunt(
            shunt.z1_admittance_s + admittance * motors,
            shunt.z0_admittance_s + admittance * earthed,
            shunt.prefault_a + each_a * share,
        )


def _add_tapped_loads(line: Line, found: dict[str, Shunt], voltage: Mapping[str, complex], trials: Trials) -> None:
    """Beside a through flow, a tap's load cannot be seen from one end, nor whether its transformer is earthed."""
    if not voltage:
        return
    load_s = cmath.rect(TAPPED_SHARE * typical.heavy_load_a(line) / line.phase_voltage_v, -typical.LOAD_ANGLE_RAD)
    admittance = trials.vary(0, load_s / len(voltage))
    earthing = trials.vary(0, -1j * TAP_EARTHING * abs(load_s) / len(voltage))
    for node, volts in voltage.items():
        found[node] = Shunt(admittance, earthing, admittance * volts)


def _load_flow(
    circuit: Circuit,
    legs: list[Leg],
    roles: Mapping[str, Role],
    sources: Mapping[str, Source],
    sinks: list[str],
    prefault: tuple[complex, complex],
) -> tuple[dict[str, complex], dict[str, complex], complex]:
    """Node voltages, generators' currents and the current into each sink, which share the rest equally."""
    recorder_v, recorder_a = prefault
    voltage = dict.fromkeys(circuit.nodes, recorder_v or complex(circuit.line.phase_voltage_v))
    output_va = {
        node: (sources[node].power_mw or 0) * 1e6 / 3 * complex(1, math.tan(typical.LOAD_ANGLE_RAD))
        for node, role in roles.items()
        if role == "generator"
    }
    for _ in range(LOAD_FLOW_ROUNDS):
        generated = {node: (power / voltage[node]).conjugate() for node, power in output_va.items()}
        drawn = {node: -generated.get(node, 0j) for node in voltage}
        for leg in legs:
            for node in (leg.near, leg.far):
                drawn[node] += charging_s(leg.branch) / 2 * voltage[node]
        for node, reactor_s in circuit.shunts_s.items():
            drawn[node] += reactor_s[POSITIVE] * voltage[node]
        sunk_a = (recorder_a - sum(drawn.values())) / len(sinks)
        for node in sinks:
            drawn[node] += sunk_a
        for leg in reversed(legs):
            drawn[leg.near] += drawn[leg.far]
        for leg in legs:
            series_ohm = leg.branch.series_ohm_per_km[POSITIVE] * leg.branch.length_km
            voltage[leg.far] = voltage[leg.near] - series_ohm * drawn[leg.far]
    return voltage, generated, sunk_a


def charging_s(branch: Branch) -> complex:
    return complex(branch.shunt_s_per_km[POSITIVE] * branch.length_km)
