"""Currents that stop, stay away or stay the same. A weak end shows all three under a fault, so each needs a sign."""

import numpy as np

from rtlocator.decision.one_end.lone_end import LoneEnd
from rtlocator.location import typical
from rtlocator.location.end_state import DEAD_A, DEAD_PU, OPEN_POLE_SHARE, UNTRANSPOSED, imports_power
from rtlocator.location.result import Cause, Location
from rtlocator.location.typical import HEALTHY_PU
from rtlocator.model.arrays import Array, Complexes, Floats
from rtlocator.model.phasors import NEGATIVE, POSITIVE, to_sequences

STILL_PU = 0.02  # a steady voltage wanders less
STILL_SHARE = 0.05  # and a steady current
COLLAPSE_PU = 0.1  # a blown fuse takes away more
UNMOVED_SHARE = 0.3  # of the change that a true sag would make in a load's or the line's own current
STOPPED_SHARE = 0.1  # of the load: what a phase may still show once it has stopped
# Poles part at different current zeros, so a window may hold this much of the later ones' current.
STOPPING_SHARE = 0.6
MOST_CHARGING = 1.4  # of the setting's: a typical capacitance's error, and the rise in voltage along an open line
RESOLVED_SHARE = 0.2  # of the line's charging current: with more noise, its absence proves nothing
OPEN_CHARGING = 0.4  # of the same: a closed breaker passes more, even with reactors that the settings leave out
OWN_POLE_CHARGING = 0.02  # of the line's charging current: less leaves no room for a break beyond the first spans


def nothing_changed(lone: LoneEnd) -> Location | None:
    """Only phases that carry current count: what is left of an open pole's voltage drifts."""
    end = lone.end
    if end.prefault_current is None or _is_open(lone):
        return None
    sizes_a = abs(end.prefault_current)
    if abs(end.current - end.prefault_current).max() > min(STILL_SHARE * sizes_a.max(), lone.faintest_fault_a):
        return None
    if _voltage_changes_pu(lone)[sizes_a > OPEN_POLE_SHARE * sizes_a.max()].max() > STILL_PU:
        return None
    return lone.harmless(Cause.NO_FAULT, "no_fault_current", "The currents and voltages at {} are as they were.")


def open_end(lone: LoneEnd) -> Location | None:
    """No current, before or after. Only the voltages can tell what the far end did."""
    end, volts = lone.end, lone.line.phase_voltage_v
    if not _is_open(lone):
        return None
    if end.voltage is not None and end.prefault_voltage is not None:
        before_pu, now_pu = abs(end.prefault_voltage) / volts, abs(end.voltage) / volts
        if before_pu.max() < DEAD_PU and now_pu.min() > HEALTHY_PU:
            return lone.harmless(Cause.NO_FAULT, "energized", "The line came alive with the breaker at {} open.")
        # A trapped charge rings down at its own frequency, which shows as error. A fed fault holds the line's.
        was_dead = before_pu.max() < DEAD_PU
        if _voltage_changes_pu(lone).max() < STILL_PU + was_dead * lone.noise_v / volts:
            return lone.harmless(Cause.NO_FAULT, "no_fault_current", "No current flows at {}, and nothing changed.")
    message = "The breaker at {} is open, so it cannot tell a fault from switching. The far end's record would."
    return lone.unknown("no_infeed", message, typed=False)


def blown_fuse(lone: LoneEnd) -> Location | None:
    """A true sag would have moved the current of any load, and the line's own."""
    end, sag_pu = lone.end, _voltage_changes_pu(lone).max()
    if end.prefault_current is None or sag_pu < COLLAPSE_PU:
        return None
    change_a = abs(end.current - end.prefault_current).max() + lone.noise_a
    if change_a < UNMOVED_SHARE * min(sag_pu, 1) * abs(end.prefault_current).min():
        message = "A voltage at {} changed while the currents did not: check the VT fuses."
        return lone.harmless(Cause.NO_FAULT, "vt_failure", message)
    return None


def current_stopped(lone: LoneEnd) -> Location | None:
    end, line, stopped = lone.end, lone.line, _stopped_phases(lone)
    if not stopped.any():
        return None
    if _was_unbalanced(lone):
        message = "The current at {} stopped, but was unbalanced before: protection may have tripped for a faint fault."
        return lone.unknown("load_or_fault", message, typed=False)
    has_sagged = end.voltage is not None and abs(end.voltage).min() < HEALTHY_PU * line.phase_voltage_v
    if has_sagged and (imports_power(line, end) or not stopped.all()):
        message = "The supply to {} failed: the line was switched off, or is faulted. The far end's record would tell."
        return lone.unknown("no_infeed", message, typed=False)
    charging_a = line.charging_s * line.phase_voltage_v
    is_nil = abs(end.current[stopped]).max() < OWN_POLE_CHARGING * charging_a
    if stopped.all() or (is_nil and lone.noise_a < RESOLVED_SHARE * charging_a):
        return lone.harmless(Cause.NO_FAULT, "breaker_opened", "The load current at {} stopped: a breaker opened.")
    message = (
        f"Phase {', '.join(sorted(np.array(list(line.rotation))[stopped]))} lost its load at {{}}: a pole opened or a "
        "conductor parted. The breakers' positions or the far end's record would tell which."
    )
    return lone.unknown("open_phase", message, typed=False)


def _stopped_phases(lone: LoneEnd) -> Array:
    """None of them unless their stopping is the whole of the change."""
    end, nothing = lone.end, np.zeros(3, bool)
    if end.prefault_current is None or not lone.was_sound:
        return nothing
    was_a, changes_a = abs(end.prefault_current), abs(end.current - end.prefault_current)
    load_a, left_a = _load_a(lone, end.prefault_current, end.prefault_voltage), _load_a(lone, end.current, end.voltage)
    is_loaded = load_a > UNMOVED_SHARE * was_a
    if not is_loaded.any() and lone.is_idle and _voltage_changes_pu(lone).max() > COLLAPSE_PU:
        return nothing  # an idle line's current only follows its voltage
    # With a far pole open, the line's own current still flows.
    left = np.minimum(abs(end.current) / was_a, np.where(is_loaded, left_a / load_a.clip(DEAD_A), 1))
    changed = left[changes_a >= STOPPING_SHARE * changes_a.max()]
    return left < STOPPING_SHARE if changed.min() < STOPPED_SHARE and changed.max() < STOPPING_SHARE else nothing


def _is_open(lone: LoneEnd) -> bool:
    """Less flows, before and after, than the line's own charging current or a fault would."""
    end = lone.end
    currents = [end.current] if end.prefault_current is None else [end.current, end.prefault_current]
    charging_a = abs(lone.idle_s) * lone.line.phase_voltage_v
    return bool(
        np.abs(currents).max() < max(DEAD_A, min(lone.faintest_fault_a, OPEN_CHARGING * charging_a + lone.noise_a))
    )


def _voltage_changes_pu(lone: LoneEnd) -> Floats:
    end = lone.end
    if end.voltage is None or end.prefault_voltage is None:
        return np.zeros(3)
    return np.abs(end.voltage - end.prefault_voltage) / lone.line.phase_voltage_v


def _load_a(lone: LoneEnd, current: Complexes, voltage: Complexes | None) -> Floats:
    """By phase: the current that no length of idle line, with or without its reactors, accounts for."""
    if voltage is None:
        return np.abs(current)
    along = current * np.exp(-1j * np.angle(voltage))
    reactors_s = lone.idle_s.imag - lone.line.charging_s
    idle_a = along.imag.clip(reactors_s * abs(voltage), MOST_CHARGING * lone.line.charging_s * abs(voltage))
    return abs(along - 1j * idle_a)


def _was_unbalanced(lone: LoneEnd) -> bool:
    """A feeder's load is unbalanced by nature."""
    assert lone.end.prefault_current is not None
    sizes_a = np.abs(to_sequences(lone.end.prefault_current))
    usual_a = typical.unbalanced_load_a(lone.line) / 3 if typical.is_distribution(lone.line) else 0.0
    return bool(sizes_a[NEGATIVE] > max(UNTRANSPOSED / 2 * sizes_a[POSITIVE], usual_a, lone.faintest_fault_a / 3))
