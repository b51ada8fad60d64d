"""The line's zero-sequence impedance, from an earth fault (the dissertation's 8.2 and 8.3, on the distributed line)."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rtlocator.analysis.evidence import FaultEvidence, Lessons, UndeterminedError
from rtlocator.analysis.fault_network import Network
from rtlocator.analysis.fault_point import fault_phase_currents, fault_point
from rtlocator.analysis.inputs import CHANGE, Figure
from rtlocator.analysis.possible import IMPOSSIBLE, is_possible_z0
from rtlocator.model.arrays import Complexes
from rtlocator.model.line import Section
from rtlocator.model.phasors import ZERO, faulted_phases, to_phases

LARGEST_UNCERTAINTY = 0.25  # a handbook does as well
FAULT_REACTANCE_OHM, FAULT_REACTANCE_SHARE = 0.2, 0.05  # what an arc and a tower's footing may add
# The equations are nearly linear in Z0's scale, so a coarse step gives their slopes and a few rounds settle them.
_STEP, _ITERATIONS, _SETTLED = 0.05, 8, 1e-3


class OneEndedZ0(NamedTuple):
    """One end cannot tell the fault's resistance from the line's, so there are two readings."""

    sections: tuple[Section, ...]
    setting_ohm_per_km: complex
    if_bolted_ohm_per_km: Figure | None  # None: no line has that, so the fault was not bolted
    at_set_angle_ohm_per_km: Figure  # with the setting's angle, and the rest put down to the fault
    apparent_resistance_ohm: Figure  # that rest, as this end sees it


def learn_z0(evidence: FaultEvidence, network: Network, lessons: Lessons) -> Network:
    """Returns the network with any Z0 that proved wrong put right, for the figures that depend on it."""
    line = evidence.line
    _require_earth_fault(evidence, network)
    if len(network.measured) < 2 or evidence.place_needs_z0:
        raise UndeterminedError("one end cannot tell Z0 from the distance; give `rtlocator impedance` the found place")
    if unknown := network.unknown_ends:
        raise UndeterminedError(f"{unknown[0]} has neither a record nor a source")
    main = line.path(*network.measured[:2])
    branch = [section for section in line.sections if section not in main]

    def gaps(trial: Network) -> list[Complexes]:
        return list(trial.at_fault().gaps_v)

    def gaps_and_balance(trial: Network) -> list[Complexes]:
        # The fault's type ties its zero-sequence current to the other sequences, whatever its resistance.
        fed = trial.at_fault()
        return [*fed.gaps_v, fed.current[CHANGE, :, ZERO] - fault_phase_currents(trial, fed).mean(axis=1)]

    if len(network.measured) > 3:
        raise UndeterminedError("the line has more than three measured ends")
    if len(network.measured) == 3:
        figures = _solve(network, [main, branch], gaps)
    elif any(section.end in line.sources for section in branch):
        figures = _solve(network, [main, branch], gaps_and_balance)
    else:
        figures = _solve(network, [main], gaps)

    corrections: dict[Section, Complexes] = {}
    for key, sections, figure in zip(("z0", "branch_z0"), (main, branch), figures, strict=False):
        if not figure.is_within(LARGEST_UNCERTAINTY):
            lessons.withhold(f"{key}_ohm_per_km", "the ends' zero-sequence drops are too small, or too much alike")
            continue
        if not is_possible_z0(line, sections, figure.value):
            lessons.withhold(f"{key}_ohm_per_km", IMPOSSIBLE)
            continue
        lessons.figures[f"{key}_ohm_per_km"] = figure.value
        lessons.figures[f"{key}_uncertainty_ohm_per_km"] = figure.uncertainty
        lessons.figures[f"{key}_sections"] = [section.name for section in sections]
        setting = mean_z0_ohm_per_km(sections)
        if _compare("Z0", sections, figure, setting, line.tolerances.z0_percent, lessons):
            corrections |= dict.fromkeys(sections, network.inputs.varied.series_scale[:, ZERO] * figure.value / setting)

    undecided = not figures[0].is_within(line.tolerances.z0_percent / 100)
    if undecided and network.place.section in main and not corrections:
        # A second test. An arc's own reactance biases it, so it is good for a finding but not as a figure.
        reactance = _x0_ohm_per_km(network, main)
        setting = mean_z0_ohm_per_km(main)
        whole = complex(setting.real, reactance.value)
        if reactance.is_within(LARGEST_UNCERTAINTY) and is_possible_z0(line, main, whole):
            _compare("X0", main, reactance, setting.imag, line.tolerances.z0_percent, lessons)
    return replace(network, z0_scale=corrections)


def _x0_ohm_per_km(network: Network, sections: list[Section]) -> Figure:
    """The X0 that leaves the fault without reactance. It holds where the ends' drops are alike and cancel in 8.13."""
    setting = mean_z0_ohm_per_km(sections)
    # R0 stays at its setting, with the setting's error.
    resistance = (network.inputs.varied.series_scale[:, ZERO] * setting).real
    points = []
    for reactance in (setting.imag, (1 + _STEP) * setting.imag):
        scale = np.asarray((resistance + 1j * reactance) / setting, complex)
        trial = replace(network, z0_scale=dict.fromkeys(sections, scale))
        points.append(fault_point(trial, trial.at_fault()))
    per_ohm = _STEP * setting.imag / (points[0].reactance_ohm - points[1].reactance_ohm)
    value, uncertainty = Figure.of(setting.imag + points[0].reactance_ohm * per_ohm)
    own_ohm = math.hypot(FAULT_REACTANCE_OHM, FAULT_REACTANCE_SHARE * points[0].resistance_ohm[0])
    return Figure(value, math.hypot(uncertainty, own_ohm * per_ohm[0]))


def _compare(
    symbol: str, sections: list[Section], figure: Figure, setting: complex, tolerance_percent: float, lessons: Lessons
) -> bool:
    if differs := figure.contradicts(setting, tolerance_percent):
        message = (
            f"{symbol} of {', '.join(section.name for section in sections)} measures {figure.value:.3f} ± "
            f"{figure.uncertainty:.3f} Ω/km, but is set to {setting:.3f}. Earth-fault distances from one end, "
            "and relays with this setting, will be off."
        )
        lessons.find("z0_mismatch", None, message)
    return differs


def z0_from_one_end(evidence: FaultEvidence, network: Network) -> OneEndedZ0:
    """Z0 between the one measured terminal and a place that is known by other means."""
    _require_earth_fault(evidence, network)
    line, section = evidence.line, network.place.section
    (terminal,) = network.measured
    sections = max(line.path(terminal, section.start), line.path(terminal, section.end), key=len)
    phases = faulted_phases(evidence.fault_type)

    def loop_voltage(trial: Network) -> list[Complexes]:
        return [to_phases(trial.at_fault().voltage.sum(axis=0))[:, phases].sum(axis=1)]

    (bolted,) = _scales(network, [sections], loop_voltage)
    # Near the solution the loop voltage is slope · (scale - bolted), which a resistance must make up: slope, scale
    # and resistance give two real equations. The fault's current is taken to be in phase with this end's share.
    (at_setting,) = loop_voltage(replace(network, z0_scale=dict.fromkeys(sections, np.ones_like(bolted))))
    (at_step,) = loop_voltage(replace(network, z0_scale=dict.fromkeys(sections, np.full_like(bolted, 1 + _STEP))))
    current = fault_phase_currents(network, network.at_fault())[:, phases].sum(axis=1)
    per_ohm = current * _STEP / (at_step - at_setting)
    resistance_ohm = -bolted.imag / per_ohm.imag
    setting = mean_z0_ohm_per_km(sections)
    at_set_angle = Figure.of((bolted + resistance_ohm * per_ohm).real * setting)
    if not at_set_angle.is_within(LARGEST_UNCERTAINTY):
        raise UndeterminedError("too little of the voltage at this end drops along the line's zero sequence")
    if not is_possible_z0(line, sections, at_set_angle.value):
        raise UndeterminedError(IMPOSSIBLE)
    if_bolted = Figure.of(bolted * setting) if is_possible_z0(line, sections, bolted[0] * setting) else None
    return OneEndedZ0(tuple(sections), setting, if_bolted, at_set_angle, Figure.of(resistance_ohm))


def mean_z0_ohm_per_km(sections: Sequence[Section]) -> complex:
    return sum(s.z0_ohm_per_km * s.length_km for s in sections) / sum(s.length_km for s in sections)


def _require_earth_fault(evidence: FaultEvidence, network: Network) -> None:
    if not evidence.fault_type.endswith("G"):
        raise UndeterminedError("the fault does not involve earth")
    ends = [evidence.ends[name] for name in network.measured]
    if any(end.lacks_zero_sequence_voltage for end in ends):
        raise UndeterminedError("voltages between phases do not show the voltage to earth")
    if any(s.z0m_ohm_per_km for s in evidence.line.sections) and any(end.parallel_in is None for end in ends):
        raise UndeterminedError("the parallel circuit's current is not recorded at every end")
    if any(s.z0_ohm is None for node, s in evidence.line.sources.items() if node not in network.measured):
        raise UndeterminedError("a source's z0_ohm is not set")


Residuals = Callable[[Network], list[Complexes]]


def _solve(network: Network, groups: list[list[Section]], residuals: Residuals) -> list[Figure]:
    scales = _scales(network, groups, residuals)
    return [Figure.of(scale * mean_z0_ohm_per_km(group)) for scale, group in zip(scales, groups, strict=True)]


def _scales(network: Network, groups: list[list[Section]], residuals: Residuals) -> Complexes:
    """The factor on each group's Z0 that clears the residuals, as [group, trial]. NaN where there is none."""

    def evaluate(scales: Complexes) -> Complexes:
        z0_scale = {section: scale for scale, group in zip(scales, groups, strict=True) for section in group}
        return np.column_stack(residuals(replace(network, z0_scale=z0_scale)))

    scales = np.ones((len(groups), len(network.inputs.place_error)), complex)
    for iteration in range(_ITERATIONS):
        residual = evaluate(scales)
        if iteration % 2 == 0:  # the equations are nearly linear, so slopes serve twice
            steps = _STEP * np.eye(len(groups))[:, :, None]
            slopes = np.stack([evaluate(scales + step) - residual for step in steps], axis=-1) / _STEP
        try:
            correction = np.linalg.solve(slopes, residual[:, :, None])[:, :, 0].T
        except np.linalg.LinAlgError:
            break
        scales = scales - correction
        if iteration and not np.abs(correction[:, 0]).max() > _SETTLED * np.abs(scales[:, 0]).max():
            return scales
    return np.full_like(scales, np.nan)
