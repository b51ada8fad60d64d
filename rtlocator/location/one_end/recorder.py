"""The recorder's phasors in every trial, with whatever it did not measure filled in."""

import cmath
from dataclasses import dataclass

import numpy as np

from rtlocator.circuit.trials import Trials
from rtlocator.location.one_end import typical
from rtlocator.location.one_end.fault_type import has_sound_prefault, is_single_phase, reference_phase, was_dead
from rtlocator.model.arrays import Complexes
from rtlocator.model.line import Line, Source
from rtlocator.model.phasors import NEGATIVE, POSITIVE, ZERO, EndPhasors, to_sequences
from rtlocator.model.report import Finding

BEFORE, CHANGE = 0, 1
# A fourth mode joins the three sequences: half the difference between two circuits' zero sequences.
# ZERO then holds half their sum, so that the two modes add up to the measured circuit's own.
BETWEEN_CIRCUITS = 3
LEAST_LOAD_A, LEAST_LOAD_ERRORS = 5.0, 20.0  # a lighter load's angle says nothing of the voltage's
UNSEEN_LOAD_SHARE = 0.5  # of a heavy load, or of a three-phase fault's current: what of it may be load
ZERO_SHARING_DOUBT = (0.5, 0.15)  # in size and radians: the zero sequence divides between the ends in its own way
PARALLEL_SHARES = (0.2, 1.05)  # of the own residual current: it nears that as the fault nears the far bus


@dataclass(frozen=True)
class Recorded:
    """[BEFORE or CHANGE, trial, mode], with the fault's reference phase as phase A."""

    voltage: Complexes
    current: Complexes
    knows_voltage_angle: bool
    findings: tuple[Finding, ...]


def recorded(
    line: Line, terminal: str, end: EndPhasors, source: Source | None, fault_type: str, trials: Trials, *, radial: bool
) -> Recorded:
    """`source` is the one behind the recorder; without voltages it must be known."""
    order = (np.arange(3) + reference_phase(fault_type)) % 3
    sound = has_sound_prefault(line, end)
    findings: list[Finding] = []

    def measure(during: Complexes, before: Complexes | None, percent: float, noise: float) -> Complexes:
        gain = 1 + trials.phase_errors(percent / 100)
        start = before[order] if sound and before is not None else np.zeros(3)
        change = (during[order] - start) * gain + trials.phase_errors(2 * noise)
        modes = np.zeros((2, trials.capacity, 4), complex)
        modes[BEFORE, :, :3], modes[CHANGE, :, :3] = to_sequences(start * gain), to_sequences(change)
        return modes

    current = measure(end.current, end.prefault_current, line.tolerances.current_percent, end.current_error_a)
    # What a dead line draws is all the fault's doing. Unbalanced faults are still split, to size a feeder's load.
    split = not sound and not (fault_type == "ABC" and was_dead(line, end))
    if split:
        _split_off_load(line, current, fault_type, trials)
    knows_angle = True
    if end.voltage is None:
        assert source is not None
        voltage = np.zeros_like(current)
        voltage[CHANGE, :, 1:3] = -(source.z1_ohm * source_factor(line, trials))[:, None] * current[CHANGE, :, 1:3]
        load_a = current[BEFORE, 0, POSITIVE]
        knows_angle = radial and sound and abs(load_a) > max(LEAST_LOAD_A, LEAST_LOAD_ERRORS * end.current_error_a)
        size = line.phase_voltage_v * typical.BUS_VOLTAGE_PU * trials.vary(1, 1 + typical.BUS_VOLTAGE_DOUBT_PU)
        if knows_angle:
            lead = trials.vary(0, typical.LOAD_ANGLE_DOUBT_RAD) + typical.LOAD_ANGLE_RAD + cmath.phase(load_a)
            voltage[BEFORE, :, POSITIVE] = size * np.exp(1j * lead)
            assumed = "the load's power factor is taken as 0.9"
        else:
            voltage[BEFORE, :, POSITIVE], current[BEFORE] = size, 0
            assumed = "the fault is taken as bolted; with resistance it is nearer"
        message = f"With no voltages at {terminal}, the place rests on the source impedance, and {assumed}."
        findings.append(Finding("no_voltages", terminal, message))
    else:
        voltage = measure(end.voltage, end.prefault_voltage, line.tolerances.voltage_percent, end.voltage_error_v)
        if split:
            _split_off_bus_voltage(line, voltage, current, source, fault_type)
    _split_circuits(line, terminal, end, current, trials, findings if is_single_phase(fault_type) else [])
    if end.voltage is None or end.lacks_zero_sequence_voltage:
        if source is not None and source.z0_ohm is not None:
            z0_ohm = source.z0_ohm * source_factor(line, trials)
        else:
            z1_ohm = source.z1_ohm if source else _ratio(-voltage[CHANGE, 0, POSITIVE], current[CHANGE, 0, POSITIVE])
            z0_ohm = z1_ohm * unknown_z0_ratio(line, trials)
            if is_single_phase(fault_type):
                message = f"{terminal} measures no zero-sequence voltage: set z0_ohm of its source for a closer place."
                findings.append(Finding("source_unknown", terminal, message))
        voltage[CHANGE, :, ZERO] = -z0_ohm * (current[CHANGE, :, ZERO] + current[CHANGE, :, BETWEEN_CIRCUITS])
        if end.parallel_in is not None:
            voltage[CHANGE, :, ZERO] -= z0_ohm * end.parallel_in / 3
    return Recorded(voltage, current, knows_angle, tuple(findings))


def source_factor(line: Line, trials: Trials) -> Complexes:
    """A network's strength changes with what is in service; its angle changes much less."""
    share = line.tolerances.source_percent / 100
    return trials.factor(share, share / 3)


def unknown_z0_ratio(line: Line, trials: Trials) -> Complexes:
    """Z0 over Z1 of a source: about one behind an earthed transformer, more where lines feed the bus."""
    return trials.vary(1, 2, 1 - 0.2j) if typical.is_distribution(line) else trials.vary(1.5, 3, 1.5 - 0.3j)


def _ratio(voltage: complex, current: complex) -> complex:
    return voltage / current if current else 0j


def _split_off_load(line: Line, current: Complexes, fault_type: str, trials: Trials) -> None:
    """With no record from before the fault, the load is the positive sequence that the fault's type leaves over."""
    zero, positive, negative = current[CHANGE, :, :3].T
    if fault_type == "ABC":
        doubt_a = UNSEEN_LOAD_SHARE * min(typical.heavy_load_a(line), abs(positive[0]))
        load = trials.vary(0, doubt_a, 1j * doubt_a)
    elif is_single_phase(fault_type):
        load = positive - negative
    elif fault_type.endswith("G"):
        load = positive + negative + zero * trials.factor(*ZERO_SHARING_DOUBT)
    else:
        load = positive + negative
    current[BEFORE, :, POSITIVE] = load
    current[CHANGE, :, POSITIVE] -= load


def _split_off_bus_voltage(
    line: Line, voltage: Complexes, current: Complexes, source: Source | None, fault_type: str
) -> None:
    fault_a = current[CHANGE, :, POSITIVE]
    if fault_type != "ABC":
        source_ohm = _ratio(-voltage[CHANGE, 0, NEGATIVE], current[CHANGE, 0, NEGATIVE])
    elif source is not None:
        source_ohm = source.z1_ohm
    else:
        sag_v = max(line.phase_voltage_v - abs(voltage[CHANGE, 0, POSITIVE]), 0)
        source_ohm = cmath.rect(sag_v / abs(fault_a[0]), typical.SOURCE_ANGLE_RAD)
    voltage[BEFORE, :, POSITIVE] = voltage[CHANGE, :, POSITIVE] + source_ohm * fault_a
    voltage[CHANGE, :, POSITIVE] = -source_ohm * fault_a


def _split_circuits(
    line: Line, terminal: str, end: EndPhasors, current: Complexes, trials: Trials, findings: list[Finding]
) -> None:
    if not any(section.z0m_ohm_per_km for section in line.sections):
        return
    own = current[CHANGE, :, ZERO].copy()
    if end.parallel_in is None:
        parallel = own * trials.vary(*PARALLEL_SHARES)
        message = (
            f"A parallel circuit is coupled to the line, but {terminal} has no parallel_in channel to allow for it."
        )
        findings.append(Finding("parallel_current_unknown", terminal, message))
    else:
        share = line.tolerances.current_percent / 100
        parallel = end.parallel_in / 3 * trials.factor(share, share)
    current[CHANGE, :, ZERO], current[CHANGE, :, BETWEEN_CIRCUITS] = (own + parallel) / 2, (own - parallel) / 2
