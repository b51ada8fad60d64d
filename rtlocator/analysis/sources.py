"""The Thevenin impedance behind each terminal: -ΔV/ΔI in every sequence that the fault excites (8.5)."""

import math

import numpy as np

from rtlocator.analysis.evidence import FaultEvidence, Figure, Results, UndeterminedError
from rtlocator.model.arrays import Complexes, Floats
from rtlocator.model.phasors import NEGATIVE, POSITIVE, ZERO, EndPhasors, to_sequences

KEYS = {"z1_ohm": POSITIVE, "z2_ohm": NEGATIVE, "z0_ohm": ZERO}
LARGEST_UNCERTAINTY = 0.1  # a worse figure is no better than the setting
LIVE_PU = 0.7  # with less in a phase before the fault, its VT saw an open line and not the source
SHIFT_PERCENT = 10.0  # machines near the bus move it by less within a fault
PHASOR_FLOOR = 2e-4  # what a clean fit still misses, as a share of the largest phasor
DRIFT = 1e-3  # of the load flow between its window and the fault's, in size and in radians


def learn_sources(evidence: FaultEvidence, results: Results) -> None:
    if all(end.voltage is None for end in evidence.ends.values()):
        raise UndeterminedError("no terminal has voltages")
    values, uncertainties = {}, {}
    for name, end in evidence.ends.items():
        figures = source_impedances(evidence, name, end)
        if not figures:
            continue
        values[name] = {key: figures[key].value if key in figures else None for key in KEYS}
        uncertainties[name] = {key: figures[key].uncertainty if key in figures else None for key in KEYS}
        _compare_with_setting(evidence, name, figures, results)
        if early := (evidence.early_ends or {}).get(name):
            _compare_with_start(name, figures, source_impedances(evidence, name, early), results)
    if not values and any(section.z0m_ohm_per_km for section in evidence.line.sections):
        raise UndeterminedError("the parallel circuit takes an unmeasured share of the source's current")
    if not values:
        raise UndeterminedError("the fault changed the voltages too little, or too unsteadily")
    results.figures["sources"] = values
    results.figures["source_uncertainties"] = uncertainties


def source_impedances(evidence: FaultEvidence, terminal: str, end: EndPhasors) -> dict[str, Figure]:
    """Those that this fault determines, by published key."""
    before_v, tolerances = end.prefault_voltage, evidence.line.tolerances
    if end.voltage is None or (before_v is not None and abs(before_v).min() < LIVE_PU * evidence.line.phase_voltage_v):
        return {}
    has_load = before_v is not None and end.prefault_current is not None
    before_v, before_a = (before_v, end.prefault_current) if has_load else (None, None)
    voltage, doubt_v = _change(end.voltage, before_v, tolerances.voltage_percent, end.voltage_error_v)
    current, doubt_a = _change(end.current, before_a, tolerances.current_percent, end.current_error_a)
    excited = {
        POSITIVE: has_load,
        NEGATIVE: evidence.fault_type != "ABC",
        ZERO: evidence.fault_type.endswith("G") and not end.lacks_zero_sequence_voltage,
    }
    if any(section.z0m_ohm_per_km for section in evidence.line.sections_at(terminal)):
        # The source feeds both circuits, and of the other one only the zero sequence is measured.
        excited = {ZERO: excited[ZERO] and end.parallel_in is not None}
        current[ZERO] += (end.parallel_in or 0) / 3
    ohm = -voltage / current
    doubt_ohm = np.hypot(doubt_v, abs(ohm) * doubt_a) / abs(current)
    figures = {key: Figure(complex(ohm[at]), float(doubt_ohm[at])) for key, at in KEYS.items() if excited.get(at)}
    return {key: z for key, z in figures.items() if z.is_within(LARGEST_UNCERTAINTY) and _is_passive(z)}


def _change(during: Complexes, before: Complexes | None, percent: float, error: float) -> tuple[Complexes, Floats]:
    """By sequence, with its uncertainty. A ratio error is the same before and during, so it acts on the change."""
    before = np.zeros(3, complex) if before is None else before
    each_phase = np.hypot(abs(during - before) * percent / 100, 2 * error + PHASOR_FLOOR * abs(during).max())
    in_one_part = np.hypot(np.linalg.norm(each_phase) / 3, DRIFT * abs(to_sequences(before)))
    return to_sequences(during - before), math.sqrt(2) * in_one_part


def _is_passive(ohm: Figure) -> bool:
    """A negative resistance is a converter's control or a reversed CT; only a reactor's may be lost in the noise."""
    return bool(ohm.value.real > (-ohm.uncertainty if ohm.value.imag > 0 else 0))


def _compare_with_setting(evidence: FaultEvidence, name: str, figures: dict[str, Figure], results: Results) -> None:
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
        results.find("source_mismatch", name, f"Behind {name}, {'; '.join(differences)}.")


def _compare_with_start(name: str, late: dict[str, Figure], early: dict[str, Figure], results: Results) -> None:
    # Z1 comes last: it also moves when a machine's voltage or the frequency does.
    for key in ("z2_ohm", "z0_ohm") if "z2_ohm" in late else ("z1_ohm",):
        if key in late and key in early:
            figure = Figure(late[key].value, math.hypot(late[key].uncertainty, early[key].uncertainty))
            if figure.contradicts(early[key].value, SHIFT_PERCENT):
                message = (
                    f"Behind {name}, {key} went from {early[key].value:.2f} to {figure.value:.2f} Ω during the fault. "
                    "A generator, a load or another line may have been switched."
                )
                results.find("source_shift", name, message)
                return
