"""The line's Z0, Z1 and capacitance, measured by freeing them in the fit."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rtlocator.analysis.evidence import Figure, Results, UndeterminedError
from rtlocator.analysis.possible import IMPOSSIBLE, is_possible_c1, is_possible_z0, is_possible_z1
from rtlocator.location.line_fit.constants import Freed, Measured, UnsettledError, measure_constants
from rtlocator.location.line_fit.error_model import capacitance_error
from rtlocator.location.line_fit.fit import Fit
from rtlocator.model.arrays import Floats
from rtlocator.model.line import PERCENT_TO_ERROR, Line, Section
from rtlocator.model.measurements import CURRENT, DURING
from rtlocator.model.phasors import faulted_phases

LARGEST_Z0_UNCERTAINTY, LARGEST_UNCERTAINTY = 0.25, 0.2  # a handbook does as well


class OneEndedZ0(NamedTuple):
    """One end cannot tell the fault's resistance from the line's, so there are two readings."""

    sections: tuple[Section, ...]
    setting_ohm_per_km: complex
    if_bolted_ohm_per_km: Figure | None  # None: no line has that, so the fault was not bolted
    at_set_angle_ohm_per_km: Figure  # with the setting's angle, and the rest put down to the fault
    fit: Fit  # with that Z0


def learn_z0(fit: Fit, results: Results) -> Fit:
    """Returns the fit with any Z0 that proved wrong put right, for the figures that depend on it."""
    _require_earth_fault(fit)
    line, ports, far_side = fit.given.network.line, fit.given.network.ports, fit.given.far_side
    if len(ports) < 2 or len(fit.given.value_doubts):
        raise UndeterminedError("one end cannot tell Z0 from the distance; give `rtlocator impedance` the found place")
    if far_side.assumed:
        raise UndeterminedError(f"{far_side.assumed[0]} has neither a record nor a source")
    if len(ports) > 3:
        raise UndeterminedError("the line has more than three measured ends")
    main = line.path(*ports[:2])
    branch = [section for section in line.sections if section not in main]
    groups = [main, branch] if any(section.end in (*ports, *line.sources) for section in branch) else [main]
    # In resistance and in reactance, since an event may show the one without the other.
    units = [np.exp(-1j * np.angle(mean_z0_ohm_per_km(group))) for group in groups]
    found = _measure(
        fit,
        [Freed("z0_ohm_per_km", group, unit * j) for group, unit in zip(groups, units, strict=True) for j in (1, 1j)],
    )
    is_wrong = False
    for at, key, sections in zip((slice(2), slice(2, 4)), ("z0", "branch_z0"), groups, strict=False):
        setting = mean_z0_ohm_per_km(sections)
        figure = _figure(setting + abs(setting) * complex(*found.shares[at]), setting, found.variances[at])
        if not figure.is_within(LARGEST_Z0_UNCERTAINTY):
            results.withhold(f"{key}_ohm_per_km", "the ends' zero-sequence drops are too small, or too much alike")
        elif not is_possible_z0(line, sections, figure.value):
            results.withhold(f"{key}_ohm_per_km", IMPOSSIBLE)
            continue
        else:
            results.figures[f"{key}_ohm_per_km"] = figure.value
            results.figures[f"{key}_uncertainty_ohm_per_km"] = figure.uncertainty
            results.figures[f"{key}_sections"] = [section.name for section in sections]
        coupled_ohm_per_km = setting + abs(setting) * complex(*found.coupled_shares[at])
        if finding := _z0_mismatch(line, sections, coupled_ohm_per_km, found.coupled_variances[at]):
            results.find("z0_mismatch", None, finding)
            is_wrong = True
    return found.fit if is_wrong else fit


def _z0_mismatch(line: Line, sections: Sequence[Section], ohm_per_km: complex, variances: Floats) -> str | None:
    """An event may show X0 and not R0: the right X0 leaves the fault without reactance."""
    setting = mean_z0_ohm_per_km(sections)
    for symbol, figure, set_ohm, whole in (
        ("Z0", _figure(ohm_per_km, setting, variances), setting, ohm_per_km),
        ("X0", _figure(ohm_per_km.imag, setting, variances[1:]), setting.imag, complex(setting.real, ohm_per_km.imag)),
    ):
        if figure.contradicts(set_ohm, line.tolerances.z0_percent) and is_possible_z0(line, sections, whole):
            return (
                f"{symbol} of {', '.join(section.name for section in sections)} measures {figure.value:.3f} ± "
                f"{figure.uncertainty:.3f} Ω/km, but is set to {set_ohm:.3f}. Earth-fault distances from one end, "
                "and relays with this setting, will be off."
            )
    return None


def z0_from_one_end(fit: Fit) -> OneEndedZ0:
    """Z0 between the one measured terminal and a place that the fit was given."""
    _require_earth_fault(fit)
    line, (terminal,), place = fit.given.network.line, fit.given.network.ports, fit.fault.place
    sections = max(line.path(terminal, place.section.start), line.path(terminal, place.section.end), key=len)
    (share,), variances, *_, fit = _measure(fit, [Freed("z0_ohm_per_km", sections)], always_refits=True)
    setting = mean_z0_ohm_per_km(sections)
    at_set_angle = _figure(setting * (1 + share), setting, variances)
    if not at_set_angle.is_within(LARGEST_Z0_UNCERTAINTY):
        raise UndeterminedError("too little of the voltage at this end drops along the line's zero sequence")
    if not is_possible_z0(line, sections, at_set_angle.value):
        raise UndeterminedError(IMPOSSIBLE)
    # A bolted fault leaves no voltage, so what the fit puts there has dropped in Z0, whose angle is then in doubt too.
    left_v = fit.fault.voltage[faulted_phases(fit.fault.defect.fault_type or "")].mean()
    ampere_km = fit.values[DURING, 0, CURRENT].mean() * line.between_km(line.place_of(terminal), place)
    names = {section.name for section in sections}
    as_fitted = mean_z0_ohm_per_km([each for each in fit.given.network.line.sections if each.name in names])
    bolted = Figure(complex(as_fitted + left_v / ampere_km), math.sqrt(2) * at_set_angle.uncertainty)
    if_bolted = bolted if is_possible_z0(line, sections, bolted.value) else None
    return OneEndedZ0(tuple(sections), setting, if_bolted, at_set_angle, fit)


def learn_z1_and_c1(fit: Fit, results: Results) -> None:
    _require_plain_line(fit)
    line = fit.given.network.line
    section, sections = line.sections[0], line.sections
    freed = [Freed("z1_ohm_per_km", sections), Freed("z1_ohm_per_km", sections, 1j), Freed("c1_nf_per_km", sections)]
    shares, variances, *_ = _measure(fit, freed)
    z1 = _figure(section.z1_ohm_per_km * (1 + complex(*shares[:2])), section.z1_ohm_per_km, variances[:2])
    c1 = _figure(section.c1_nf_per_km * (1 + float(shares[2])), section.c1_nf_per_km, variances[2:])
    if not z1.is_within(LARGEST_UNCERTAINTY):
        results.withhold("z1_ohm_per_km", "too little voltage drops along the line")
    elif not is_possible_z1(line, [section], z1.value):
        results.withhold("z1_ohm_per_km", IMPOSSIBLE)
    else:
        results.figures |= {"z1_ohm_per_km": z1.value, "z1_uncertainty_ohm_per_km": z1.uncertainty}
        if z1.contradicts(section.z1_ohm_per_km, line.tolerances.z1_percent):
            message = (
                f"Z1 measures {z1.value:.3f} ± {z1.uncertainty:.3f} Ω/km, but is set to "
                f"{section.z1_ohm_per_km:.3f}. Check it, the line's length and the transformer ratios."
            )
            results.find("z1_mismatch", None, message)
    if not c1.is_within(LARGEST_UNCERTAINTY):
        results.withhold("c1_nf_per_km", "the charging current is too small beside the errors in the load current")
    elif not is_possible_c1(line, [section], c1.value):
        results.withhold("c1_nf_per_km", f"{IMPOSSIBLE}; a reactor that is not listed does this")
    else:
        results.figures |= {"c1_nf_per_km": c1.value, "c1_uncertainty_nf_per_km": c1.uncertainty}
        if c1.contradicts(section.c1_nf_per_km, capacitance_error(line) / PERCENT_TO_ERROR):
            message = (
                f"The load flow gives C1 = {c1.value:.1f} ± {c1.uncertainty:.1f} nF/km, but {section.c1_nf_per_km:.1f} "
                "is in use. A shunt reactor or a tapped load between the CTs has the same effect."
            )
            results.find("c1_mismatch", None, message)


def mean_z0_ohm_per_km(sections: Sequence[Section]) -> complex:
    return sum(s.z0_ohm_per_km * s.length_km for s in sections) / sum(s.length_km for s in sections)


def _measure(fit: Fit, freed: Sequence[Freed], *, always_refits: bool = False) -> Measured:
    try:
        return measure_constants(fit, freed, always_refits=always_refits)
    except UnsettledError:
        raise UndeterminedError(IMPOSSIBLE) from None


def _figure(value: complex, setting: complex, variances: Floats) -> Figure:
    """`variances` are of shares of the setting."""
    return Figure(value, 2 * abs(setting) * math.sqrt(variances.sum()))


def _require_earth_fault(fit: Fit) -> None:
    network, measurements = fit.given.network, fit.given.measurements
    if not (fit.fault.defect.fault_type or "").endswith("G"):
        raise UndeterminedError("the fault does not involve earth")
    if fit.fault.place.section.kind == "cable":
        raise UndeterminedError("a fault in a cable returns through its sheaths in a way of its own")
    if any(measurements.delta_connected):
        raise UndeterminedError("voltages between phases do not show the voltage to earth")
    if network.circuit.has_capacitors:
        raise UndeterminedError("what the series capacitor's varistor did is not recorded")
    if network.circuit.is_double and set(network.ports) - set(measurements.parallel_in):
        raise UndeterminedError("the parallel circuit's current is not recorded at every end")
    if any(source.z0_ohm is None for node, source in network.line.sources.items() if node not in network.ports):
        raise UndeterminedError("a source's z0_ohm is not set")


def _require_plain_line(fit: Fit) -> None:
    network, line = fit.given.network, fit.given.network.line
    if len(network.ports) < 2 or len(fit.given.value_doubts) or np.isnan(fit.given.measurements.values[DURING]).any():
        raise UndeterminedError("it takes voltages and currents from both ends")
    if len(network.ports) > 2 or network.taps:
        raise UndeterminedError("the line has a branch or a generator along it")
    if line.series_elements or any(reactor.node not in network.ports for reactor in line.shunt_reactors):
        raise UndeterminedError("the line has a capacitor or a reactor along it")
    if len({(section.z1_ohm_per_km, section.c1_nf_per_km) for section in line.sections}) > 1:
        raise UndeterminedError("one event cannot tell unlike sections apart")
