"""The line is healthy, and one end's clock, VTs or CTs are at fault."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from rtlocator.decision.explanations.healthy_line import harmless_cause
from rtlocator.decision.explanations.shunt_fault import HEALTHY_VOLTAGE_PU, fault_types
from rtlocator.decision.study import SEEN_IN_WAVEFORMS, Explanation, Study, fit_cost
from rtlocator.decision.wiring.search import looks_sound
from rtlocator.location.multi_end.alignment import open_poles
from rtlocator.location.multi_end.search import NEAR_NODE
from rtlocator.location.multi_end.signs import SIGNIFICANT
from rtlocator.location.result import Cause, unplaced
from rtlocator.model.arrays import Array, or_zero
from rtlocator.model.measurements import BEFORE, CURRENT, DURING, VOLTAGE, Measurements
from rtlocator.model.report import Finding

UNCHANGED_SHARE = np.array([[0.003], [0.02]])  # of a voltage and of a current: how far a steady state wanders
LEAST_STEP_RAD = 0.008  # 25 µs at 50 Hz; a smaller step is within the instruments' angle errors
COLLAPSE_PU = 0.1  # a blown fuse takes away more
OPEN_CT_SHARE = 0.1  # of the load: what crosstalk leaves of it
THROUGH_SHARE = 0.3  # of the ends' changes in current, added up: a mere error in one of them loses less
MOST_SHORTFALL = 1.05  # all of it, and a ratio error
CONVINCING = 10.0  # by so much these beat a fault at the terminal, which fits the same phasors as well as they do


def clock_step(study: Study) -> Iterator[Explanation]:
    """Every signal of an end turned through one angle and kept its size, as no event on the network makes them."""
    measurements = study.window.measurements
    before, during = or_zero(measurements.values * np.isfinite(measurements.values).all(axis=0))
    weights = np.array([[1 / study.line.phase_voltage_v], [1e-3 / (np.abs(before[:, CURRENT]).max() or 1)]]) ** 2
    angles_rad = np.angle((during * before.conj() * weights).sum(axis=(1, 2)))
    values = measurements.values.copy()
    values[DURING] *= np.exp(-1j * angles_rad)[:, None, None]
    stepped = np.abs(angles_rad) > LEAST_STEP_RAD
    is_unchanged = measurements.has_prefault and not _changed(replace(measurements, values=values)).any()
    if stepped.any() and is_unchanged and _was_healthy(study):
        end = int(np.abs(angles_rad).argmax())
        message = f"Every signal turned by {np.degrees(angles_rad[end]):.1f}° and kept its size: the clock stepped."
        yield Explanation(
            unplaced(Cause.NO_FAULT, "clock_step", study.terminals[end], message), SEEN_IN_WAVEFORMS, study
        )


def failed_vt(study: Study) -> Iterator[Explanation]:
    """One end's voltage collapsed, with all its currents or none, and nothing else changed."""
    changed, changes = _changed(study.corrected), or_zero(np.abs(study.corrected.changes[:, VOLTAGE]))
    end = int(changes.max(axis=1).argmax())
    is_dead = open_poles(study.line, study.corrected)[DURING, end].all()
    changed[end, VOLTAGE] = False
    changed[end, CURRENT] &= not is_dead
    if study.corrected.has_prefault and changes.max() > COLLAPSE_PU * study.line.phase_voltage_v and not changed.any():
        name, left = study.terminals[end], study.measurements.without(end, VOLTAGE)
        fit = study.fit_healthy(left.without(end, CURRENT) if is_dead else left)
        message = f"A voltage at {name} changed while no other end's signals did: check its VT fuses and test switches."
        yield Explanation(unplaced(Cause.NO_FAULT, "vt_failure", name, message), fit_cost(fit), study, fit)


def opened_ct(study: Study) -> Iterator[Explanation]:
    """One end's current fell to nothing, and nothing else changed. Only by chance does a fault cancel the load so."""
    before_a, during_a = np.abs(study.corrected.values[:, :, CURRENT])
    changed = _changed(study.corrected)
    lost = changed[:, CURRENT] & (during_a < OPEN_CT_SHARE * before_a)
    if lost.any(axis=1).sum() == 1 and changed.sum() == lost.sum() and fault_types(study):
        end = int(lost.any(axis=1).argmax())
        name, fit = study.terminals[end], study.fit_healthy(study.measurements.without(end, CURRENT))
        message = f"A current at {name} stopped while it flows on at the other ends: suspect its CT circuit."
        yield Explanation(unplaced(Cause.UNKNOWN, "ct_failure", name, message), fit_cost(fit) - CONVINCING, study, fit)


def failed_ct(study: Study) -> Iterator[Explanation]:
    """A wrong current at a terminal looks just like a fault there. A true one also pulls that voltage down."""
    if not fault_types(study) or not study.corrected.has_voltages:
        return
    line, fit = study.line, study.free[0]
    changes = or_zero(study.measurements.turned(fit.angles_rad).changes[:, CURRENT])
    flows_through = np.abs(changes.sum(axis=0)).max() < THROUGH_SHARE * np.abs(changes).sum(axis=0).max()
    phase = int(np.abs(changes.sum(axis=0)).argmax())
    for end, name in enumerate(study.terminals):
        if line.between_km(fit.fault.place, line.place_of(name)) > fit.fault.half_width_km + NEAR_NODE * line.length_km:
            continue
        may_be_distorted = name in study.window.saturated or study.measurements.transient
        # Saturation only takes away from the current that the other ends send through.
        own_a, others_a = changes[end, phase], changes[:, phase].sum() - changes[end, phase]
        is_shortfall = max(abs(own_a), abs(own_a + others_a)) < MOST_SHORTFALL * abs(others_a)
        if False in study.ahead and (flows_through or (may_be_distorted and is_shortfall)):
            message = f"The currents differ, but the fault lies behind an end: the CTs at {name} probably saturated."
            location = harmless_cause(study)
            location = replace(location, findings=(*location.findings, Finding("ct_saturation", name, message)))
        elif study.ahead[end] is None and study.corrected.has_prefault and not _voltage_moved(study.corrected):
            message = f"The current at {name} changed while no voltage did: suspect its CT circuit."
            location = unplaced(Cause.UNKNOWN, "ct_failure", name, message)
        else:
            continue
        yield Explanation(location, fit_cost(fit) - CONVINCING, study, fit)


def _was_healthy(study: Study) -> bool:
    """A record may begin inside a fault, which then stays unchanged too."""
    before = study.corrected.values[BEFORE]
    has_sagged = (np.abs(before[:, VOLTAGE]) < HEALTHY_VOLTAGE_PU * study.line.phase_voltage_v).any()
    is_sound = len(study.terminals) == 1 or looks_sound(study.network, study.corrected)
    return bool(np.isfinite(before).any(axis=(1, 2)).all() and is_sound and not has_sagged)


def _changed(measurements: Measurements) -> Array:
    """[end, voltage or current, phase]"""
    before, during = measurements.values
    sizes = or_zero(np.abs(before)).max(axis=2, keepdims=True)
    return np.abs(during - before) > SIGNIFICANT * measurements.errors[BEFORE] + UNCHANGED_SHARE * sizes


def _voltage_moved(measurements: Measurements) -> bool:
    """By more than its noise, and than a third of what a steady state wanders."""
    before, during = measurements.values[:, :, VOLTAGE]
    noise_v = SIGNIFICANT * measurements.errors[DURING, :, VOLTAGE]
    return bool((np.abs(during - before) > noise_v + UNCHANGED_SHARE[VOLTAGE] / 3 * np.abs(before)).any())
