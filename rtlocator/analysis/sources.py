"""The Thevenin impedance behind each terminal: -ΔV/ΔI in every sequence that the fault excites (8.5)."""

import math

from rtlocator.analysis.evidence import FaultEvidence, Lessons, UndeterminedError
from rtlocator.analysis.inputs import CHANGE, Figure, Inputs, inputs_of
from rtlocator.model.phasors import NEGATIVE, POSITIVE, ZERO

KEYS = {"z1_ohm": POSITIVE, "z2_ohm": NEGATIVE, "z0_ohm": ZERO}
LARGEST_UNCERTAINTY = 0.1  # a worse figure is no better than the setting
LIVE_PU = 0.7  # with less in a phase before the fault, its VT saw an open line and not the source
SHIFT_PERCENT = 10.0  # machines near the bus move it by less within a fault


def learn_sources(evidence: FaultEvidence, inputs: Inputs, lessons: Lessons) -> None:
    if not inputs.ends:
        raise UndeterminedError("no terminal has voltages")
    early = inputs_of(evidence.line, evidence.early_ends) if evidence.early_ends else None
    values, uncertainties = {}, {}
    for name in inputs.ends:
        figures = source_impedances(evidence, inputs, name)
        if not figures:
            continue
        values[name] = {key: figures[key].value if key in figures else None for key in KEYS}
        uncertainties[name] = {key: figures[key].uncertainty if key in figures else None for key in KEYS}
        _compare_with_setting(evidence, name, figures, lessons)
        if early is not None and name in early.ends:
            _compare_with_start(name, figures, source_impedances(evidence, early, name), lessons)
    if not values and any(section.z0m_ohm_per_km for section in evidence.line.sections):
        raise UndeterminedError("the parallel circuit takes an unmeasured share of the source's current")
    if not values:
        raise UndeterminedError("the fault changed the voltages too little, or too unsteadily")
    lessons.figures["sources"] = values
    lessons.figures["source_uncertainties"] = uncertainties


def source_impedances(evidence: FaultEvidence, inputs: Inputs, terminal: str) -> dict[str, Figure]:
    """Those that this fault determines, by published key."""
    end, before_v = inputs.ends[terminal], evidence.ends[terminal].prefault_voltage
    if before_v is not None and abs(before_v).min() < LIVE_PU * evidence.line.phase_voltage_v:
        return {}
    current = end.current[CHANGE].copy()
    excited = {
        POSITIVE: inputs.has_load_flow,
        NEGATIVE: evidence.fault_type != "ABC",
        ZERO: evidence.fault_type.endswith("G") and not evidence.ends[terminal].lacks_zero_sequence_voltage,
    }
    if any(section.z0m_ohm_per_km for section in evidence.line.sections_at(terminal)):
        # The source feeds both circuits, and of the other one only the zero sequence is measured.
        excited = {ZERO: excited[ZERO] and end.parallel_i0 is not None}
        current[:, ZERO] += end.parallel_i0 or 0
    ohm = -end.voltage[CHANGE] / current
    figures = {key: Figure.of(ohm[:, sequence]) for key, sequence in KEYS.items() if excited.get(sequence)}
    return {key: z for key, z in figures.items() if z.is_within(LARGEST_UNCERTAINTY) and _is_passive(z)}


def _is_passive(ohm: Figure) -> bool:
    """A negative resistance is a converter's control or a reversed CT; only a reactor's may be lost in the noise."""
    return bool(ohm.value.real > (-ohm.uncertainty if ohm.value.imag > 0 else 0))


def _compare_with_setting(evidence: FaultEvidence, name: str, figures: dict[str, Figure], lessons: Lessons) -> None:
    source = evidence.line.sources.get(name)
    if source is None:
        return
    differences = [
        f"{key} measures {figures[key].value:.2f} ± {figures[key].uncertainty:.2f} Ω, but is set to {setting:.2f}"
        for key, setting in (("z1_ohm", source.z1_ohm), ("z0_ohm", source.z0_ohm))
        if setting is not None
        and key in figures
        and figures[key].contradicts(setting, evidence.line.tolerances.source_percent)
    ]
    if differences:
        lessons.find("source_mismatch", name, f"Behind {name}, {'; '.join(differences)}.")


def _compare_with_start(name: str, late: dict[str, Figure], early: dict[str, Figure], lessons: Lessons) -> None:
    # Z1 comes last: it also moves when a machine's voltage or the frequency does.
    for key in ("z2_ohm", "z0_ohm") if "z2_ohm" in late else ("z1_ohm",):
        if key in late and key in early:
            figure = Figure(late[key].value, math.hypot(late[key].uncertainty, early[key].uncertainty))
            if figure.contradicts(early[key].value, SHIFT_PERCENT):
                message = (
                    f"Behind {name}, {key} went from {early[key].value:.2f} to {figure.value:.2f} Ω during the fault. "
                    "A generator, a load or another line may have been switched."
                )
                lessons.find("source_shift", name, message)
                return
