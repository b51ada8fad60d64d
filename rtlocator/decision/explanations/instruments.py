"""The line is healthy, and one end's clock, VTs or CTs are at fault."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from rtlocator.decision.case import Case, Explanation
from rtlocator.decision.explanations.healthy_line import harmless_cause
from rtlocator.decision.explanations.shunt_fault import fault_types
from rtlocator.decision.rates import misfit_cost
from rtlocator.decision.wiring.search import looks_sound
from rtlocator.location.line_fit.alignment import open_poles
from rtlocator.location.line_fit.search import NEAR_NODE
from rtlocator.location.line_fit.signs import SIGNIFICANT
from rtlocator.location.result import Cause, unplaced
from rtlocator.location.typical import HEALTHY_PU
from rtlocator.model.arrays import Array, or_zero
from rtlocator.model.measurements import BEFORE, CURRENT, DURING, VOLTAGE, Measurements
from rtlocator.model.report import Finding

UNCHANGED_SHARE = np.array([[0.003], [0.02]])  # of a voltage and of a current: how far a steady state wanders
LEAST_STEP_RAD = 0.008  # 25 µs at 50 Hz; a smaller step is within the instruments' angle errors
COLLAPSE_PU = 0.1  # a blown fuse takes away more
OPEN_CT_SHARE = 0.1  # of the load: what crosstalk leaves of it
THROUGH_SHARE = 0.3  # of the ends' changes in current, added up: a mere error in one of them loses less
MOST_SHORTFALL = 1.05  # all of it, and a ratio error


def clock_step(case: Case) -> Iterator[Explanation]:
    """Every signal of an end turned through one angle and kept its size, as no event on the network makes them."""
    measurements = case.window.measurements
    before, during = or_zero(measurements.values * np.isfinite(measurements.values).all(axis=0))
    weights = np.array([[1 / case.line.phase_voltage_v], [1e-3 / (np.abs(before[:, CURRENT]).max() or 1)]]) ** 2
    angles_rad = np.angle((during * before.conj() * weights).sum(axis=(1, 2)))
    values = measurements.values.copy()
    values[DURING] *= np.exp(-1j * angles_rad)[:, None, None]
    stepped = np.abs(angles_rad) > LEAST_STEP_RAD
    is_unchanged = measurements.has_prefault and not _changed(replace(measurements, values=values)).any()
    if stepped.any() and is_unchanged and _was_healthy(case):
        end = int(np.abs(angles_rad).argmax())
        message = f"Every signal turned by {np.degrees(angles_rad[end]):.1f}° and kept its size: the clock stepped."
        yield Explanation(unplaced(Cause.NO_FAULT, "clock_step", case.terminals[end], message), 0.0, case)


def failed_vt(case: Case) -> Iterator[Explanation]:
    """One end's voltage collapsed, with all its currents or none, and nothing else changed."""
    changed, changes = _changed(case.corrected), or_zero(np.abs(case.corrected.changes[:, VOLTAGE]))
    end = int(changes.max(axis=1).argmax())
    is_dead = open_poles(case.line, case.corrected)[DURING, end].all()
    changed[end, VOLTAGE] = False
    changed[end, CURRENT] &= not is_dead
    if case.corrected.has_prefault and changes.max() > COLLAPSE_PU * case.line.phase_voltage_v and not changed.any():
        name, left = case.terminals[end], case.measurements.without(end, VOLTAGE)
        fit = case.fit_healthy(left.without(end, CURRENT) if is_dead else left)
        message = f"A voltage at {name} changed while no other end's signals did: check its VT fuses and test switches."
        yield Explanation(unplaced(Cause.NO_FAULT, "vt_failure", name, message), misfit_cost(fit), case, fit)


def opened_ct(case: Case) -> Iterator[Explanation]:
    """One end's current fell to nothing, and nothing else changed. Only by chance does a fault cancel the load so."""
    before_a, during_a = np.abs(case.corrected.values[:, :, CURRENT])
    changed = _changed(case.corrected)
    lost = changed[:, CURRENT] & (during_a < OPEN_CT_SHARE * before_a)
    if lost.any(axis=1).sum() == 1 and changed.sum() == lost.sum() and fault_types(case):
        end = int(lost.any(axis=1).argmax())
        name, fit = case.terminals[end], case.fit_healthy(case.measurements.without(end, CURRENT))
        message = f"A current at {name} stopped while it flows on at the other ends: suspect its CT circuit."
        yield Explanation(unplaced(Cause.UNKNOWN, "ct_failure", name, message), misfit_cost(fit), case, fit)


def failed_ct(case: Case) -> Iterator[Explanation]:
    """A wrong current at a terminal looks just like a fault there. A true one also pulls that voltage down."""
    if not fault_types(case) or not case.corrected.has_voltages:
        return
    line, fit = case.line, case.free[0]
    changes = or_zero(case.measurements.turned(fit.angles_rad).changes[:, CURRENT])
    flows_through = np.abs(changes.sum(axis=0)).max() < THROUGH_SHARE * np.abs(changes).sum(axis=0).max()
    phase = int(np.abs(changes.sum(axis=0)).argmax())
    for end, name in enumerate(case.terminals):
        if line.between_km(fit.fault.place, line.place_of(name)) > fit.fault.half_width_km + NEAR_NODE * line.length_km:
            continue
        may_be_distorted = name in case.window.saturated or case.measurements.transient
        # Saturation only takes away from the current that the other ends send through.
        own_a, others_a = changes[end, phase], changes[:, phase].sum() - changes[end, phase]
        is_shortfall = max(abs(own_a), abs(own_a + others_a)) < MOST_SHORTFALL * abs(others_a)
        if False in case.ahead and (flows_through or (may_be_distorted and is_shortfall)):
            message = f"The currents differ, but the fault lies behind an end: the CTs at {name} probably saturated."
            location = harmless_cause(case)
            location = replace(location, findings=(*location.findings, Finding("ct_saturation", name, message)))
        elif case.ahead[end] is None and case.corrected.has_prefault and not _voltage_moved(case.corrected):
            message = f"The current at {name} changed while no voltage did: suspect its CT circuit."
            location = unplaced(Cause.UNKNOWN, "ct_failure", name, message)
        else:
            continue
        yield Explanation(location, misfit_cost(fit), case, fit)


def _was_healthy(case: Case) -> bool:
    """A record may begin inside a fault, which then stays unchanged too."""
    before = case.corrected.values[BEFORE]
    has_sagged = (np.abs(before[:, VOLTAGE]) < HEALTHY_PU * case.line.phase_voltage_v).any()
    is_sound = len(case.terminals) == 1 or looks_sound(case.network, case.corrected)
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
