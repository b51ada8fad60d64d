"""What steady load shows of a line's inputs: which channel is which, how they are wired, and how the clocks stand."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from rtlocator.analysis.analyse import analyse_load_flow
from rtlocator.circuit.circuit import circuit_of
from rtlocator.circuit.multiport import multiport_of
from rtlocator.decision.wiring.options import rewired, wiring_findings, wiring_of_one_end
from rtlocator.decision.wiring.search import sound_wirings
from rtlocator.location.line_fit.alignment import USABLE_ANGLE_RAD, align
from rtlocator.location.line_fit.fit import fit_defects
from rtlocator.location.line_fit.given import given_of
from rtlocator.measure.quality import misstated_voltage_kv, voltage_finding
from rtlocator.measure.signals import EventSignals, signals_of
from rtlocator.model.arrays import Complexes
from rtlocator.model.block import NS_PER_S, Block
from rtlocator.model.line import Line
from rtlocator.model.measurements import BEFORE, CURRENT, Measurements
from rtlocator.model.phasors import NEGATIVE, POSITIVE, to_sequences
from rtlocator.model.report import Finding
from rtlocator.records.pairing import pieces
from rtlocator.settings.binding import bind
from rtlocator.watch.event_record import EventRecord
from rtlocator.watch.power_track import FAINTEST_FAULT_OHM
from rtlocator.watch.terminal_input import PRE_FAULT_CYCLES, TerminalInput

LIVE_FLOORS, LIVE_PU = 0.1, 0.5  # a line is live with this share of the trigger's current floor, or this voltage
PROVING_FLOORS = 0.5  # of that floor: a lighter load proves nothing of the CTs
CLEAR_ROTATION = 0.7  # the weaker of the two turning sequences, over the stronger


@dataclass
class LoadCheck:
    """`terminals` and `figures` are in the shape that `rtlocator check --json` prints."""

    terminals: dict[str, dict[str, Any]]
    figures: dict[str, Any] = field(default_factory=dict)
    findings: list[Finding] = field(default_factory=list)


def check_load(line: Line, blocks: Mapping[str, Sequence[Block]], coarse_offsets_ns: Mapping[str, int]) -> LoadCheck:
    """From the cycles before the first disturbance or, if the line was dead then, from the last ones."""
    blocks = {name: blocks[name] for name in line.terminals if name in blocks}
    check = LoadCheck({name: {"streams": _streams(line, name, own)} for name, own in blocks.items()})
    check.findings += [
        Finding("terminal_silent", name, "Nothing was given for this end.")
        for name in line.terminals
        if name not in blocks
    ]
    with np.errstate(invalid="ignore", divide="ignore"):
        for until_ns in _steady_ends_ns(line, blocks, coarse_offsets_ns):
            record = _record(line, blocks, coarse_offsets_ns, until_ns)
            if record.blocks and _is_live(signals := signals_of(line, record)):
                _judge_load(check, signals, record)
                return check
    message = "No steady cycle of load is among the samples, so the wiring and the clocks were not checked."
    check.findings.append(Finding("no_load_flow", None, message))
    return check


def _streams(line: Line, terminal: str, blocks: Sequence[Block]) -> list[dict[str, Any]]:
    described = []
    for block in {(block.stream, block.channels): block for block in blocks}.values():
        binding = bind(line.terminals[terminal], block.channels, phasors=block.holds_phasors)
        names = [channel.name for channel in block.channels]
        roles = {
            role: [names[at] for at in summed] for role, summed in zip(binding.roles, binding.columns, strict=True)
        }
        described.append({"name": block.stream, "rate_hz": block.rate_hz, "locked": block.locked, "channels": roles})
    return described


def _filled(line: Line, terminal: str, blocks: Sequence[Block], offset_ns: int) -> Iterator[TerminalInput]:
    """One end, after each piece."""
    end = TerminalInput(line, line.terminals[terminal])
    end.offset_ns = offset_ns
    for piece in pieces(blocks):
        end.write_anew_if_broken(piece)
        yield end


def _steady_ends_ns(line: Line, blocks: Mapping[str, Sequence[Block]], offsets: Mapping[str, int]) -> list[int]:
    """On the common time axis: the first onset, if there is one, and the end of the samples."""
    onsets_ns = []
    for name, own in blocks.items():
        if end := next((end for end in _filled(line, name, own, offsets[name]) if end.onsets), None):
            onsets_ns.append(end.onsets[0].t_ns - offsets[name])
    end_ns = min(max(block.end_ns for block in own) - offsets[name] for name, own in blocks.items())
    return [*sorted(onsets_ns)[:1], end_ns]


def _record(
    line: Line, blocks: Mapping[str, Sequence[Block]], offsets: Mapping[str, int], until_ns: int
) -> EventRecord:
    start_ns, cuts = until_ns - round(PRE_FAULT_CYCLES * NS_PER_S / line.frequency_hz), {}
    for name, own in blocks.items():
        for end in _filled(line, name, own, offsets[name]):
            if (end.head_ns or 0) >= until_ns:
                break
        end.drain()
        if cut := end.cut(start_ns, until_ns):
            cuts[name] = cut
    return EventRecord("", "final", until_ns, until_ns, offsets, {}, cuts, (), ())


def _is_live(signals: EventSignals) -> bool:
    voltages_v, currents_a = np.nan_to_num(np.abs(signals.measure(None).values[BEFORE])).swapaxes(0, 1)
    volts = signals.line.phase_voltage_v
    return bool(
        currents_a.max() > LIVE_FLOORS * volts / FAINTEST_FAULT_OHM or voltages_v.max(axis=1).min() > LIVE_PU * volts
    )


def _judge_load(check: LoadCheck, signals: EventSignals, record: EventRecord) -> None:
    line, measurements = signals.line, signals.measure(None)
    check.figures["frequency_hz"] = signals.frequency_hz
    for name, (voltage, current) in zip(signals.terminals, measurements.values[BEFORE], strict=True):
        check.terminals[name] |= _as_measured(line, voltage, current)
    if (measured_kv := misstated_voltage_kv(signals)) is not None:
        check.findings.append(voltage_finding(line, measured_kv))
        return
    rotations = {check.terminals[name]["rotation"] for name in signals.terminals} - {None}
    if len(rotations) == 1 and line.rotation not in rotations:
        message = f'Every end turns {min(rotations)}. If the network does, set rotation = "{min(rotations)}".'
        check.findings.append(Finding("rotation", None, message))
    if len(signals.terminals) == 1:
        check.findings += wiring_findings(line, signals.terminals, [wiring_of_one_end(line, measurements)])
    else:
        _compare_ends(check, signals, record, measurements)


def _as_measured(line: Line, voltage: Complexes, current: Complexes) -> dict[str, Any]:
    """In the terminal's own phase names, with angles from its first phasor."""
    order = line.phase_order
    voltage, current = voltage[order], current[order]
    roles = ("va", "vb", "vc", "ia", "ib", "ic")
    known = {role: value for role, value in zip(roles, (*voltage, *current), strict=True) if np.isfinite(value)}
    zero_rad = np.angle(next(iter(known.values()), 1))
    sequences = np.abs(to_sequences(voltage if np.isfinite(voltage).all() else current))
    turns = "ABC" if sequences[POSITIVE] > sequences[NEGATIVE] else "ACB"
    power_mva = np.vdot(current, voltage) / 1e6
    return {
        "phasors": {
            role: {"rms": abs(value), "angle_deg": math.degrees(np.angle(value * np.exp(-1j * zero_rad)))}
            for role, value in known.items()
        },
        "rotation": turns if sequences[POSITIVE:].min() < CLEAR_ROTATION * sequences[POSITIVE:].max() else None,
        "power_mw": power_mva.real,
        "reactive_power_mvar": power_mva.imag,
    }


def _compare_ends(check: LoadCheck, signals: EventSignals, record: EventRecord, measurements: Measurements) -> None:
    line = signals.line
    network = multiport_of(circuit_of(line, signals.frequency_hz), signals.terminals, line.sources)
    if not (sound := sound_wirings(network, measurements)):
        message = (
            "What enters the line at one end does not leave it at the others, under any usual wiring mistake. "
            "Check that the channels are this line's, the ratios, and the line's settings and taps."
        )
        check.findings.append(Finding("ends_disagree", None, message))
        return
    check.findings += wiring_findings(line, signals.terminals, sound[0])
    measurements = rewired(measurements, sound[0])
    load_a = np.nan_to_num(np.abs(measurements.values[BEFORE, :, CURRENT])).max()
    if load_a < line.phase_voltage_v * max(line.charging_s, PROVING_FLOORS / FAINTEST_FAULT_OHM):
        check.findings.append(
            Finding("light_load", None, "The load is too light to prove the CTs' polarity and ratio.")
        )
    alignment = align(network, measurements, BEFORE)
    if alignment.error_rad < USABLE_ANGLE_RAD:
        delays_s = signals.aligned(alignment.angles_rad).delays_s
        offsets = {name: record.offsets_ns[name] + round(delay_s * NS_PER_S) for name, delay_s in delays_s.items()}
        for name in signals.terminals[1:]:
            check.terminals[name]["clock_offset_s"] = (offsets[name] - offsets[signals.terminals[0]]) / NS_PER_S
            check.terminals[name]["clock_uncertainty_s"] = 2 * alignment.error_rad / (2 * math.pi) * signals.cycle_s
    steady = given_of(network.circuit, measurements.alone(BEFORE), line.sources, faulted=False)
    figures, findings = analyse_load_flow(fit_defects(steady, [], alignment.angles_rad))
    check.figures |= figures
    check.findings += findings
