"""Priors on what hangs on the nodes that nothing measures: networks, generators and loads.

Each such tap draws Y·V, and a load current that is the same before and during the event.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np

from rtlocator.circuit.circuit import Circuit
from rtlocator.circuit.multiport import Multiport, multiport_of
from rtlocator.location import typical
from rtlocator.location.line_fit.guesses import BALANCED, UNSEEN_LOAD_ERROR, Guessed, source_errors
from rtlocator.model.arrays import Complexes, or_zero
from rtlocator.model.line import Line, Source
from rtlocator.model.measurements import BEFORE, CURRENT, VOLTAGE
from rtlocator.model.phasors import POSITIVE, TO_PHASES, to_sequences

Role = Literal["network", "generator", "load"]

# All are standard errors.
STRENGTH_ERROR = 0.4  # of what a source that is not set feeds in, through the line: it may be anything from nil up
UNLIKE_SEQUENCES_ERROR = 0.15  # of the same: machines, converters and a swing meet the positive sequence differently
Z0_ANGLE_ERROR_RAD = 0.3  # earthed transformers are more reactive than lines' earth returns
MESHED_EARTH_ERROR = 0.3  # of the recorder's fault current: other ways between the buses carry the zero sequence
UNSEEN_FLOW_ERROR = 0.2  # of a heavy load: what one of several far networks may take more than the others
TAPPED_LOAD_ERROR = 0.125  # of a heavy load: a tap's, which one end cannot see beside the flow through the line
OUTPUT_ERROR = 0.25  # of a generator's output
UNEVEN_LOAD_ERROR = 0.35  # of each lateral's share of a feeder's load
MOTORS_ERROR = 0.15 - 0.25j  # of a feeder's admittance: motors meet a sudden change with their leakage reactance
EARTHING_ERROR = 0.5  # of the same in the zero sequence: its transformers may be in star or in delta
LOAD_FLOW_ROUNDS = 3  # each cuts the error by the line's relative drop
LEAST_SOURCE_OHM = 1e-6j  # an infinite bus may be set as zero
_ZERO, _AERIAL, _EACH = np.array([1, 0, 0]), np.array([0, 1, 1]), np.eye(3)


@dataclass(frozen=True)
class FarSide:
    """Each doubt is what one standard error of one real unknown changes."""

    network: Multiport  # with the taps' admittances
    roles: Mapping[str, Role]
    assumed: tuple[str, ...]  # the networks whose source is taken as typical
    was_open: bool  # the recorder closed onto the fault, and the far ends are taken as still open
    loads_a: Complexes  # [tap, phase]
    free_loads: Complexes  # [unknown, tap, phase]: what the measurements decide
    load_doubts_a: Complexes  # [doubt, state, tap, phase]
    guessed_doubts_s: Complexes  # [doubt, tap, sequence]
    stated_doubts_s: Complexes  # the same for sources that are set, by their tolerance

    @property
    def is_radial(self) -> bool:
        return all(role == "load" for role in self.roles.values())


def roles_of(
    circuit: Circuit, ports: tuple[str, ...], sources: Mapping[str, Source], *, is_meshed: bool
) -> dict[str, Role]:
    """An end of which nothing is said is a load on a feeder or a tap, and otherwise joins a network."""
    line = circuit.line
    ends = [node for node in circuit.loose_ends if node not in ports]
    roles: dict[str, Role] = {node: "network" for node in ends if node in line.terminals or node == line.first_node}
    roles |= {n: "network" if s.power_mw is None else "generator" for n, s in sources.items() if n not in ports}
    if len(ports) > 1 or "network" in roles.values():
        return {**dict.fromkeys(ends, "load"), **roles}
    is_feeder = typical.is_distribution(line) and (not is_meshed or "generator" in roles.values())
    return {**dict.fromkeys(ends, "load" if is_feeder else "network"), **roles}


def far_side(circuit: Circuit, guess: Guessed, roles: Mapping[str, Role], sources: Mapping[str, Source]) -> FarSide:
    line, measurements = circuit.line, guess.measurements
    ports, taps = measurements.terminals, [node for node in circuit.nodes if node in roles]
    bare, at = multiport_of(circuit, ports, {}), [circuit.nodes.index(tap) for tap in taps]
    # On a double circuit the other circuit is a second way to the far bus, so that bus's source says little.
    known = {} if circuit.is_double and len(ports) == 1 else sources
    feeding = {tap: _whole(line, known.get(tap)) for tap in taps if roles[tap] != "load"}
    rises_a = np.abs(or_zero(measurements.changes[0, CURRENT]))
    is_closing = bool(guess.open_before[rises_a.argmax()])  # onto the fault, most likely with the far ends still open
    behind = {} if is_closing else dict(feeding)

    sinks = np.array([roles[tap] == "network" for tap in taps])
    sinks = sinks if sinks.any() else np.array([roles[tap] == "load" or tap == taps[-1] for tap in taps])
    drawn_a, taps_v = np.zeros((2, len(taps)), complex)
    if len(ports) == 1:
        output_w = np.array(
            [1e6 * (sources[tap].power_mw or 0) if tap in behind and tap in sources else 0 for tap in taps]
        )
        drawn_a, taps_v = _load_flow(bare, at, sinks, output_w, measurements.values[BEFORE, 0])
        for tap, is_sink, load_a, tap_v in zip(taps, sinks, drawn_a, taps_v, strict=True):
            if roles[tap] == "load" and is_sink and (load_a * tap_v.conjugate()).real > 0:
                behind[tap] = Source(complex(tap_v / load_a), complex(tap_v / load_a))
    network = multiport_of(circuit, ports, {tap: behind.get(tap) for tap in taps})

    def at_tap(index: int, values: Complexes) -> Complexes:
        return np.eye(len(taps))[:, [index]] * values

    load_doubts, guessed_doubts, stated_doubts = (list[Complexes]() for _ in range(3))
    for index, tap in enumerate(taps):
        admittance_s, path_ohm = network.tap_admittance_s[index], bare.impedance_ohm[at[index], at[index]]
        if tap in feeding:
            is_set = tap in known and not is_closing
            for doubt_s, is_stated in _source_doubts(line, feeding[tap], known.get(tap) if is_set else None, path_ohm):
                (stated_doubts if is_stated else guessed_doubts).append(at_tap(index, doubt_s))
        elif not sinks[index] or len(ports) > 1:  # an earthed transformer at a tap passes zero-sequence current
            guessed_doubts += [at_tap(index, turn * _ZERO / abs(line.series_ohm)) for turn in (1, 1j)]
        if len(ports) == 1 and not (sinks[index] and sinks.sum() == 1):
            # A source's own admittance takes up most of a change in its load current.
            error_a = _load_error_a(line, roles[tap], drawn_a[index]) * abs(1 + admittance_s * path_ohm)[POSITIVE]
            load_doubts += [np.array([at_tap(index, turn * error_a * BALANCED)] * 2) for turn in (1, 1j)]
    if len(ports) > 1:
        free_loads = [at_tap(index, BALANCED) for index in range(len(taps))]
    else:
        free_loads = [np.outer(sinks, phases) for phases in TO_PHASES.T]
        loads_s = network.tap_admittance_s * np.array([[roles[tap] == "load"] for tap in taps])
        guessed_doubts += [MOTORS_ERROR * loads_s * _AERIAL, EARTHING_ERROR * loads_s * _ZERO]
        if not feeding and not loads_s.any():  # a feeder whose load is not on record, and may differ in each phase
            load_a = np.outer(
                sinks / sinks.sum(), UNSEEN_LOAD_ERROR * min(typical.heavy_load_a(line), rises_a.max()) / 4 * _EACH
            )
            load_doubts += [
                np.array([0 * each, turn * each])
                for each in load_a.reshape(-1, 3, 3).swapaxes(0, 1)
                for turn in (1, 1j)
            ]
        if any(tap not in known for tap in feeding) and not circuit.is_double:
            earth_a = np.outer(sinks / sinks.sum(), np.full(3, MESHED_EARTH_ERROR * rises_a.max()))
            load_doubts += [np.array([0 * earth_a, turn * earth_a]) for turn in (1, 1j)]
        drift_a = np.outer(
            sinks,
            BALANCED
            * measurements.load_drift_a
            * abs(1 + network.tap_admittance_s[:, POSITIVE].sum() * line.series_ohm),
        )
        load_doubts += [np.array([0 * drift_a, turn * drift_a]) for turn in (1, 1j)]
        # A pole that is open at the far end blocks what the source would feed, and one that is closed does not.
        for phase in np.flatnonzero(guess.open_before != is_closing):
            change_a = np.outer(sinks, _EACH[phase] * rises_a.max())
            load_doubts += [np.array([0 * change_a, turn * change_a]) for turn in (1, 1j)]
    return FarSide(
        network=network,
        roles=roles,
        assumed=tuple(tap for tap in behind if roles[tap] == "network" and tap not in known),
        was_open=is_closing,
        loads_a=np.outer(drawn_a - network.tap_admittance_s[:, POSITIVE] * taps_v, BALANCED),
        free_loads=_stacked(free_loads, len(taps), 3),
        load_doubts_a=_stacked(load_doubts, 2, len(taps), 3),
        guessed_doubts_s=_stacked(guessed_doubts, len(taps), 3),
        stated_doubts_s=_stacked(stated_doubts, len(taps), 3),
    )


def _stacked(arrays: list[Complexes], *shape: int) -> Complexes:
    return np.array(arrays, complex).reshape(len(arrays), *shape)


def _whole(line: Line, source: Source | None) -> Source:
    """With typical values for what is not set."""
    z1_ohm = (source.z1_ohm if source else typical.source_ohm(line)) or LEAST_SOURCE_OHM
    z0_ohm = source.z0_ohm if source and source.z0_ohm is not None else z1_ohm * typical.source_z0_over_z1(line)
    return Source(z1_ohm, z0_ohm or LEAST_SOURCE_OHM)


def _source_doubts(
    line: Line, source: Source, setting: Source | None, path_ohm: Complexes
) -> Iterator[tuple[Complexes, bool]]:
    """Each doubt of a source's admittance, by sequence, and whether a tolerance states it."""
    admittance_s = 1 / np.array([source.z0_ohm, source.z1_ohm, source.z1_ohm], complex)
    # The line in between hides most of a change in the source's strength.
    unset_s = admittance_s * np.abs(1 + admittance_s * path_ohm) * STRENGTH_ERROR
    for sequences, is_set, angle_rad in (
        (_AERIAL, setting is not None, typical.SOURCE_ANGLE_ERROR_RAD),
        (_ZERO, setting is not None and setting.z0_ohm is not None, Z0_ANGLE_ERROR_RAD),
    ):
        if is_set:
            yield from ((error * admittance_s * sequences, True) for error in source_errors(line))
        else:
            yield from ((doubt_s * sequences, False) for doubt_s in (unset_s, 1j * angle_rad * admittance_s))
    if setting is None:
        yield from ((turn * UNLIKE_SEQUENCES_ERROR * unset_s * _EACH[POSITIVE], False) for turn in (1, 1j))


def _load_error_a(line: Line, role: Role, load_a: complex) -> float:
    if role == "load":
        return UNEVEN_LOAD_ERROR * abs(load_a) or TAPPED_LOAD_ERROR * typical.heavy_load_a(line)
    return OUTPUT_ERROR * abs(load_a) if role == "generator" else UNSEEN_FLOW_ERROR * typical.heavy_load_a(line)


def _load_flow(
    bare: Multiport, at: list[int], sinks: Complexes, output_w: Complexes, before: Complexes
) -> tuple[Complexes, Complexes]:
    """Each tap's current and voltage before the event. The sinks share equally what the one recorder sends in."""
    before = or_zero(before)
    sharing, between_ohm = bare.sharing[at, 0, POSITIVE], bare.impedance_ohm[np.ix_(at, at)][..., POSITIVE]
    sent_a, open_v = bare.inflow(before)[0, POSITIVE], to_sequences(before[VOLTAGE])[POSITIVE] * sharing
    output_va, taps_v = output_w / 3 * complex(1, math.tan(typical.LOAD_ANGLE_RAD)), open_v
    for _ in range(LOAD_FLOW_ROUNDS):
        drawn_a = -np.divide(output_va, taps_v, out=np.zeros_like(taps_v), where=taps_v != 0).conj()
        drawn_a += sinks * (sent_a - sharing @ drawn_a) / (sharing @ sinks)
        taps_v = open_v - between_ohm @ drawn_a
    return drawn_a, taps_v
