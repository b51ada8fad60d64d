"""The wirings under which the ends' load flow obeys a healthy line's equations. The event chooses among them."""

import cmath
import itertools
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from rtlocator.circuit.multiport import Multiport
from rtlocator.decision.wiring.options import CLEAR_ERRORS, Wiring, evident_faults, local_options, rescaled, rewired
from rtlocator.location.line_fit.alignment import SOUND_MISFIT, align, on_the_line, open_poles
from rtlocator.location.line_fit.fit import fit_defects
from rtlocator.location.line_fit.given import given_of
from rtlocator.measure.quality import OFF_NOMINAL_PU
from rtlocator.model.line import Line
from rtlocator.model.measurements import BEFORE, CURRENT, DURING, VOLTAGE, Measurements
from rtlocator.model.phasors import POSITIVE, is_balanced, to_sequences

FIRST_TERMINAL_SHARE = 0.01  # of a mistake: where either end may be the wrong one, the first keeps its phase names
MORE_MISTAKES = 1.25  # than the fewest that balance each end: at most one more slip is supposed
MOST_TRIED = 12
WRONG_RATIO = 1.1  # a CT's taps lie farther apart, and its errors nearer
GROSS_RATIO = 20.0  # an end that reads this much less gives secondary amperes, and the other is not to blame
RATIO_STEPS = 3
DEAD_END_SHARE = 0.02  # of the other end's current
LEAST_LOAD_A, LEAST_LOAD_ERRORS = 40.0, 50.0  # a lighter load proves no ratio

Wirings = tuple[Wiring, ...]


def load_flow_misfit(network: Multiport, measurements: Measurements) -> float:
    if _current_ratio(network, measurements) != 1:
        return np.inf
    if measurements.positive_only:
        measurements = measurements.in_positive_sequence()
    return align(network, on_the_line(network.line, measurements), BEFORE).misfit


def looks_sound(network: Multiport, measurements: Measurements) -> bool:
    """Whether the load flow gives no reason to doubt the wiring. Some slips show only in the fault."""
    if not measurements.has_prefault or was_switched_off(network.line, measurements):
        return True
    volts = network.line.phase_voltage_v
    has_usual_voltages = all(
        np.isnan(phases).all() or (is_balanced(phases) and abs(abs(phases[0]) / volts - 1) < OFF_NOMINAL_PU)
        for phases in measurements.values[BEFORE, :, VOLTAGE]
    )
    return has_usual_voltages and load_flow_misfit(network, measurements) < SOUND_MISFIT


def was_switched_off(line: Line, measurements: Measurements) -> bool:
    """Whether a phase was open at every end before the event."""
    sizes = np.abs(measurements.values[BEFORE])
    is_open = open_poles(line, measurements)[BEFORE]
    is_open = is_open.any(axis=0) & (is_open | np.isnan(sizes[:, CURRENT])).all(axis=0)
    is_off = np.abs(sizes[:, VOLTAGE] / line.phase_voltage_v - 1) > OFF_NOMINAL_PU
    is_dead = is_off.any(axis=0) & (is_off | np.isnan(sizes[:, VOLTAGE])).all(axis=0)
    # At one end alone, a phase without current beside two with load may as well be a dead CT.
    others_flow = len(sizes) > 1 and (sizes[:, CURRENT] > LEAST_LOAD_A).any()
    return bool((is_open & (is_dead | others_flow)).any())


def sound_wirings(network: Multiport, measurements: Measurements) -> list[Wirings]:
    """The fewest mistakes first. `measurements` may lack the fault, as at commissioning."""
    if not np.isfinite(measurements.values[BEFORE]).any(axis=(1, 2)).all():
        return []
    line, ends = (
        network.line,
        list(zip(measurements.values.swapaxes(0, 1), measurements.errors.swapaxes(0, 1), strict=True)),
    )
    options = [local_options(line, *end, MORE_MISTAKES) for end in ends]
    simplest = tuple(listed[0] for listed in options)
    trials = [trial for trial in itertools.product(*options) if mistakes(trial) < mistakes(simplest) + MORE_MISTAKES]
    trials += _trials_with_wrong_currents(network, measurements, simplest)
    trials += _trials_with_delta_cts(network, measurements)
    trials.append(tuple(evident_faults(line, *end) for end in ends))
    sound = (
        trial
        for trial in dict.fromkeys(sorted(trials, key=mistakes))
        if load_flow_misfit(network, rewired(measurements, trial)) < SOUND_MISFIT
    )
    return list(itertools.islice(sound, MOST_TRIED))


def mistakes(wirings: Wirings) -> float:
    return sum(wiring.mistakes() for wiring in wirings) + FIRST_TERMINAL_SHARE * wirings[0].mistakes()


def current_factor(network: Multiport, measurements: Measurements, end: int, state: int) -> float:
    """What one end's currents must be multiplied by, if the line is healthy in that state; 1 unless that is clear."""
    alone = measurements.alone(state)
    others = alone.without(end, CURRENT)
    fit = fit_defects(
        given_of(network.circuit, others, {}, faulted=False), [], align(network, others, DURING).angles_rad
    )
    read, due = alone.turned(fit.angles_rad).values[DURING, end, CURRENT], fit.values[DURING, end, CURRENT]
    if not np.abs(read).max() > CLEAR_ERRORS * alone.errors[DURING, end, CURRENT].max():
        return 1.0
    factor = float(np.vdot(read, due).real / np.vdot(read, read).real)
    is_in_proportion = np.linalg.norm(due - factor * read) < (WRONG_RATIO - 1) * np.linalg.norm(due)
    if not (is_in_proportion and 1 / GROSS_RATIO < abs(factor) < GROSS_RATIO):
        return 1.0
    return factor if max(abs(factor), 1 / abs(factor)) > WRONG_RATIO else math.copysign(1, factor)


def _current_ratio(network: Multiport, measurements: Measurements, least: float = WRONG_RATIO) -> float:
    """The real power that the first end sends, over what the second reads; 1 unless a ratio is clearly wrong."""
    line, values = network.line, to_sequences(measurements.values[BEFORE])
    if len(network.ports) != 2 or network.taps:
        return 1.0
    voltage, current = network.circuit.carry(network.ports[0], network.ports[1], values[0, VOLTAGE], values[0, CURRENT])
    sent, read = (voltage * current.conj())[POSITIVE], -(values[1, VOLTAGE] * values[1, CURRENT].conj())[POSITIVE]
    noise_a = measurements.errors[BEFORE, :, CURRENT].max()
    least_a = max(LEAST_LOAD_A, network.charging_s * line.phase_voltage_v, LEAST_LOAD_ERRORS * noise_a)
    powers_w = np.array([sent.real, read.real])
    if not (powers_w.prod() > 0 and abs(powers_w).max() > max(least_a * line.phase_voltage_v, abs(sent.imag) / 2)):
        return 1.0
    ratio = float(sent.real / read.real)
    return ratio if max(ratio, 1 / ratio) > least else 1.0


def _trials_with_delta_cts(network: Multiport, measurements: Measurements) -> Iterator[Wirings]:
    """An end whose load fits the others' once it is turned back by 30°, with or without the factor √3."""
    ends, as_set = range(len(network.ports)), load_flow_misfit(network, measurements)
    for end, turn, size in itertools.product(ends if as_set > SOUND_MISFIT else (), (1, -1), (1, math.sqrt(3))):
        values = measurements.values.copy()
        values[:, end, CURRENT] *= cmath.rect(1 / size, turn * math.pi / 6)
        if load_flow_misfit(network, replace(measurements, values=values)) < 1:
            yield tuple(Wiring(delta_cts=at == end) for at in ends)


def _trials_with_wrong_currents(network: Multiport, measurements: Measurements, simplest: Wirings) -> list[Wirings]:
    """An end's currents are all dead, or have the wrong ratio."""
    corrected = rewired(measurements, simplest)
    sizes_a = np.nan_to_num(np.abs(corrected.values[:, :, CURRENT])).max(axis=2)
    trials = []
    for end, wiring in enumerate(simplest):
        trial = list(simplest)
        if sizes_a[:, end].max() < DEAD_END_SHARE * sizes_a[BEFORE].max():
            trial[end] = rescaled(wiring, CURRENT, np.nan)
        elif _current_ratio(network, corrected) != 1 and sizes_a[BEFORE, end] < GROSS_RATIO * sizes_a[BEFORE].min():
            for _ in range(RATIO_STEPS):  # the line's losses are worked out from the current in doubt
                ratio = _current_ratio(network, rewired(measurements, trial), least=1.0)
                trial[end] = rescaled(trial[end], CURRENT, ratio if end else 1 / ratio)
        trials.append(tuple(trial))
    return trials
