"""Stand-ins for what a recorder did not measure, where no other end makes up for it. They assume a fault ahead."""

import cmath
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rtlocator.location import typical
from rtlocator.location.end_state import OPEN_POLE_SHARE, has_sound_prefault, was_dead
from rtlocator.location.fault_type import BALANCED_BELOW
from rtlocator.model.arrays import Array, Complexes, or_zero
from rtlocator.model.line import PERCENT_TO_ERROR, Line, Source
from rtlocator.model.measurements import BEFORE, CURRENT, DURING, VOLTAGE, Measurements
from rtlocator.model.phasors import NEGATIVE, POSITIVE, TO_PHASES, ZERO, to_phases, to_sequences

BALANCED = TO_PHASES[:, POSITIVE]
LEAST_LOAD_A, LEAST_LOAD_ERRORS = 5.0, 20.0  # a lighter load's angle says nothing of the voltage's
CLEAR_LOAD_SHARE = 0.15  # of a load: only once in a hundred does a fault's own effect cancel it so nearly
UNSEEN_LOAD_ERROR = 0.25  # of a heavy load, or of the fault's current if that is less
UNSEEN_VOLTAGE_ERROR_PU = 0.05  # of a bus's voltage before the fault, as worked back from its sag
UNKNOWN_ANGLE_RAD, UNKNOWN_PU = 3.0, 10.0  # so wide as to pull nothing
UNSET_Z0_ERRORS = (0.5, 0.1j)  # of a source's Z0, in size and angle, where only its Z1 is known


class Guessed(NamedTuple):
    measurements: Measurements
    doubts: list[Complexes]  # each shaped like the values: one standard error of a guess
    open_before: Array  # by phase, at a lone recorder
    is_bolted: bool = False  # with no angle for the voltage, the fault's resistance has to be assumed


def guessed(line: Line, measurements: Measurements, sources: Mapping[str, Source]) -> Guessed:
    values, errors, names = measurements.values.copy(), measurements.errors.copy(), measurements.terminals
    guess = Guessed(replace(measurements, values=values, errors=errors), [], np.zeros(3, bool))
    end = measurements.end(names[0]) if len(names) == 1 else None
    if end:
        before_a = np.abs(values[BEFORE, 0, CURRENT])
        is_unloaded = before_a.max() < typical.unbalanced_load_a(line)
        guess.open_before[:] = was_dead(line, end) | (before_a < OPEN_POLE_SHARE * before_a.max()) & ~is_unloaded
        if _far_end_has_opened(line, values[:, 0, CURRENT]):  # from then on, it is as if this end had closed onto it
            guess.open_before[:], values[BEFORE, 0, CURRENT] = True, 0
        values[BEFORE, 0, VOLTAGE, guess.open_before] = 0  # the VTs may be on the bus
        if not (has_sound_prefault(line, end) or guess.open_before.any()):
            _guess_load(line, values, errors, sources.get(names[0]))
    if not measurements.has_voltages and set(names) <= set(sources):
        is_radial = typical.is_distribution(line) and end is not None and has_sound_prefault(line, end)
        for index, name in enumerate(names):
            guess = _with_voltages(line, guess, index, sources[name], is_radial=is_radial)
    elif end and end.lacks_zero_sequence_voltage and end.voltage is not None:
        voltage, current = to_sequences(guess.measurements.changes[0])[:, POSITIVE]
        _add_zero_sequence_voltage(line, guess, 0, sources.get(names[0]) or Source(complex(-voltage / current)))
    else:
        return guess
    return guess._replace(measurements=replace(guess.measurements, delta_connected=(False,) * len(names)))


def _far_end_has_opened(line: Line, currents: Complexes) -> bool:
    """Whether a phase has lost all of a clear load, while another carries a fault's current."""
    before_a, during_a = np.abs(currents)
    idle_a = OPEN_POLE_SHARE * before_a + line.charging_s * line.phase_voltage_v
    has_stopped = (during_a < idle_a) & (idle_a < CLEAR_LOAD_SHARE * before_a)
    return bool(has_stopped.any() and during_a.max() > before_a.max())


def _guess_load(line: Line, values: Complexes, errors: Array, source: Source | None) -> None:
    """No load, give or take a fair one; and the voltage that the source would have given without the fault."""
    voltage, current = to_sequences(values[DURING, 0])
    if abs(current[NEGATIVE]) > BALANCED_BELOW * abs(current[POSITIVE]):
        source_ohm = -voltage[NEGATIVE] / current[NEGATIVE]
    elif source:
        source_ohm = source.z1_ohm
    else:
        sag_v = max(line.phase_voltage_v - abs(voltage[POSITIVE]), 0)
        source_ohm = cmath.rect(sag_v / abs(current[POSITIVE]), typical.SOURCE_ANGLE_RAD)
    values[BEFORE, 0] = np.outer([voltage[POSITIVE] + source_ohm * current[POSITIVE], 0], BALANCED)
    load_a = UNSEEN_LOAD_ERROR * min(typical.heavy_load_a(line), abs(current[POSITIVE]))
    # A phase's own error is √3 times a sequence's, and √2 times that of its real part.
    errors[BEFORE, 0] = np.sqrt(6) * np.array([[UNSEEN_VOLTAGE_ERROR_PU * line.phase_voltage_v], [load_a]])


def _with_voltages(line: Line, guess: Guessed, end: int, source: Source, *, is_radial: bool) -> Guessed:
    """The bus's voltage before the fault, less the drop that the fault's current makes in the source."""
    values, errors = guess.measurements.values, guess.measurements.errors
    load_a, change_a = to_sequences(np.array([values[BEFORE, end, CURRENT], guess.measurements.changes[end, CURRENT]]))
    size_v, size_error = typical.BUS_VOLTAGE_PU * line.phase_voltage_v, typical.BUS_VOLTAGE_ERROR_PU
    if len(values[DURING]) > 1:  # the other end's current places the fault, whatever the voltage was
        bus_v, doubts_v = 0j, [UNKNOWN_PU * size_v, 1j * UNKNOWN_PU * size_v]
    elif is_radial and abs(load_a[POSITIVE]) > max(
        LEAST_LOAD_A, LEAST_LOAD_ERRORS * errors[DURING, end, CURRENT].max()
    ):
        bus_v = cmath.rect(size_v, cmath.phase(load_a[POSITIVE]) + typical.LOAD_ANGLE_RAD)
        doubts_v = [size_error * bus_v, 1j * typical.LOAD_ANGLE_ERROR_RAD * bus_v]
    else:
        bus_v = cmath.rect(size_v, cmath.phase(change_a[POSITIVE] * (source.z1_ohm + line.series_ohm / 2)))
        doubts_v, guess = [size_error * bus_v, 1j * UNKNOWN_ANGLE_RAD * bus_v], guess._replace(is_bolted=True)
    states = slice(0 if guess.measurements.has_prefault else DURING, None)
    drop_v = to_phases(source.z1_ohm * change_a * [0, 1, 1])
    values[states, end, VOLTAGE], errors[:, end, VOLTAGE] = bus_v * BALANCED, 0
    values[DURING, end, VOLTAGE] -= drop_v
    guess.doubts.extend(_doubt(values, (states, end), doubt_v * BALANCED) for doubt_v in doubts_v)
    guess.doubts.extend(_doubt(values, (DURING, end), share * drop_v) for share in source_errors(line))
    _add_zero_sequence_voltage(line, guess, end, source)
    return guess


def _add_zero_sequence_voltage(line: Line, guess: Guessed, end: int, source: Source) -> None:
    measurements = guess.measurements
    parallel_a = measurements.parallel_in.get(measurements.terminals[end], 0) / 3
    zero_a = to_sequences(or_zero(measurements.changes[end, CURRENT]))[ZERO] + parallel_a
    zero_v = -zero_a * (source.z1_ohm * typical.source_z0_over_z1(line) if source.z0_ohm is None else source.z0_ohm)
    measurements.values[DURING, end, VOLTAGE] += zero_v
    shares = UNSET_Z0_ERRORS if source.z0_ohm is None else source_errors(line)
    guess.doubts.extend(_doubt(measurements.values, (DURING, end), np.full(3, share * zero_v)) for share in shares)


def source_errors(line: Line) -> tuple[complex, complex]:
    """In size and in angle. A network's strength changes with what is in service; its angle changes much less."""
    error = line.tolerances.source_percent * PERCENT_TO_ERROR
    return error, 1j * error / 3


def _doubt(values: Complexes, where: tuple[int | slice, int], voltages: Complexes) -> Complexes:
    doubt = np.zeros_like(values)
    doubt[where[0], where[1], VOLTAGE] = voltages
    return doubt
