"""Why a lone recorder's phasors are not fitted as a fault ahead of it. The first matching sign wins.

None gives NO_FAULT or FAULT_ELSEWHERE without evidence of its own. What it cannot tell apart is UNKNOWN.
"""

from collections.abc import Callable

from rtlocator.decision.one_end import direction, load, switching
from rtlocator.decision.one_end.lone_end import LoneEnd
from rtlocator.location import typical
from rtlocator.location.result import Cause, Location

_TOO_SHORT = "The disturbance is too short to be judged from {} alone. The far end's record would tell."


def _cannot_be_fitted(lone: LoneEnd) -> Location | None:
    measurements = lone.given.measurements
    if lone.end.voltage is None and lone.terminal not in lone.sources:
        message = "{} has no voltages. To locate from its currents, set the impedance of its source."
        return lone.unknown("source_unknown", message)
    if direction.side_of(lone) is direction.Side.UNKNOWN:
        message = "From {} alone, the fault may lie ahead or behind. The far end's record or source would tell."
        return lone.unknown("direction_unknown", message)
    if measurements.positive_only:
        message = "Only the positive sequence comes from this end, which places nothing by itself."
        return lone.unknown("positive_sequence_only", message)
    if measurements.transient:
        return lone.unknown("fault_too_short", _TOO_SHORT)
    return Location(cause=Cause.UNKNOWN, fault_type=lone.fault_type) if lone.course.window.blurred else None


SIGNS: tuple[Callable[[LoneEnd], Location | None], ...] = (
    switching.blown_fuse,
    switching.open_end,
    switching.nothing_changed,
    switching.current_stopped,
    direction.fault_on_parallel_circuit,
    direction.fault_behind,
    load.load_or_faint_fault,
    _cannot_be_fitted,
    direction.shows_no_source,
)


def sign_of(lone: LoneEnd) -> Location | None:
    course = lone.course
    location = next((location for sign in SIGNS if (location := sign(lone))), None)
    cause = location.cause if location else Cause.UNKNOWN
    if cause is Cause.UNKNOWN and course.is_aftermath and _is_healthy(lone):
        return lone.harmless(Cause.NO_FAULT, "no_fault_current", "The fault's current has gone from {}.")
    if cause is Cause.NO_FAULT and course.evidence.record.grew:
        message = "The currents at {} were already disturbed, so a faint fault may stand. The far end would tell."
        return lone.unknown("load_or_fault", message, typed=False)
    if cause is Cause.NO_FAULT:
        return lone.unknown("fault_too_short", _TOO_SHORT, typed=False) if course.began_with_a_surge else location
    if any(finding.code == "voltage_mismatch" for finding in course.evidence.findings):
        # Either the setting or the ratio may be wrong, and the place hangs on which.
        return Location(cause=Cause.UNKNOWN, fault_type=location.fault_type if location else lone.fault_type)
    if lone.given.measurements.transient and not lone.was_sound:
        return lone.unknown("fault_too_short", _TOO_SHORT)
    return location and unless_tripped(lone, location)


def unless_tripped(lone: LoneEnd, location: Location) -> Location:
    """Reversed CTs or wrong settings make a fault on the line look like one elsewhere. Only the trip shows that."""
    if location.cause is not Cause.FAULT_ELSEWHERE or not lone.course.tripped:
        return location
    message = (
        f"{location.findings[0].message} Yet this line tripped: for a fault on a bus, as a back-up, or because the "
        "fault is on it and its CTs or settings are wrong. The relays' targets or the far end's record would tell."
    )
    return lone.unknown("direction_unknown", message)


def _is_healthy(lone: LoneEnd) -> bool:
    voltage = lone.end.voltage
    least_v = typical.HEALTHY_PU * lone.line.phase_voltage_v - lone.noise_v
    return lone.was_sound and voltage is not None and bool(abs(voltage).min() > least_v)
