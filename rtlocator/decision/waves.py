"""What the travelling waves say of an event, and whose place is reported when the phasors have one too."""

from collections.abc import Iterator
from dataclasses import replace

from rtlocator.location.result import Cause, Location
from rtlocator.location.waves.locate import locate_by_waves
from rtlocator.location.waves.one_ended import METHOD as ONE_ENDED_WAVES
from rtlocator.location.waves.result import Guide, WaveResult
from rtlocator.model.block import NS_PER_S
from rtlocator.model.line import Line
from rtlocator.model.report import Finding, PassedOver
from rtlocator.watch.event_record import EventRecord

# Settings and instruments can mislead phasors by this share of the line. Waves farther off timed the wrong front.
PHASOR_BLUNDER = 0.05
WAVES_PREFERRED = 3.0  # up to this ratio of half-widths, since the waves do not lean on the impedance settings
LOCKED_CLOCKS_S = 1e-4  # the phasors' angle shows a clock error above this
SAME_MOMENT_S = (-0.01, 0.002)  # a front's time less the power-frequency onset's, which is never early
_CAUSES = {"line": Cause.FAULT_ON_LINE, "elsewhere": Cause.FAULT_ELSEWHERE, "unknown": Cause.UNKNOWN}


def explain_waves(
    line: Line, record: EventRecord, fault: Location | None, inception_ns: int | None, *, no_fault_followed: bool
) -> tuple[int, Location] | None:
    """When the fronts that began the event came, and what they say. `fault` is one that the phasors found."""
    guide = Guide(fault.place, fault.half_width_km, fault.other_places) if fault else None

    def results() -> Iterator[tuple[int, WaveResult]]:
        for front_ns, bursts in zip(record.fronts_ns, record.bursts, strict=True):
            lag_s = 0.0 if inception_ns is None else (front_ns - inception_ns) / NS_PER_S
            if bursts and SAME_MOMENT_S[0] < lag_s < SAME_MOMENT_S[1]:
                yield front_ns, locate_by_waves(line, bursts, early=record.stage == "early", guide=guide)

    judged = list(results())

    def merit(pair: tuple[int, WaveResult]) -> tuple[bool, ...]:
        waves = pair[1]
        apart_km = line.between_km(waves.place, fault.place) if waves.place and fault and fault.place else None
        agrees = apart_km is not None and apart_km <= PHASOR_BLUNDER * line.length_km
        return (
            agrees,
            waves.sustained is True,
            waves.origin == "line",
            waves.origin == "elsewhere",
            not waves.is_faint_beside(other for _, other in judged),
            bool(waves.candidates),
        )

    if (best := max(judged, key=merit, default=None)) is None:
        return None
    return best[0], _location(best[1], has_fault=fault is not None, no_fault_followed=no_fault_followed)


def _location(waves: WaveResult, *, has_fault: bool, no_fault_followed: bool) -> Location:
    cause, findings = _CAUSES[waves.origin], waves.findings
    if cause is Cause.FAULT_ON_LINE and not (waves.sustained or has_fault):
        if no_fault_followed or waves.sustained is False:
            message = (
                "A surge came from this place and no fault followed. Repeated surges at one place foretell a fault."
            )
            cause, findings = Cause.NO_FAULT, (*findings, Finding("surge", None, message))
        else:
            message = "The waves came from this place, but no power-frequency current is at hand to confirm a fault."
            findings = (*findings, Finding("unconfirmed", None, message))
    return Location(
        cause=cause,
        method=waves.method,
        place=waves.place,
        half_width_km=waves.half_width_km,
        other_places=waves.other_places or waves.candidates,
        fault_type=None if cause is Cause.NO_FAULT else waves.fault_type,
        estimates=waves.estimates,
        passed_over=waves.passed_over,
        findings=findings,
        analysis=waves.analysis,
    )


def sharper(line: Line, phasors: Location, waves: Location, clock_error_s: float | None) -> Location:
    """The better of two places on the line, with an interval that holds both if they contradict each other."""
    by_waves = replace(
        phasors,
        method=waves.method,
        place=waves.place,
        half_width_km=waves.half_width_km,
        other_places=waves.other_places,
        fault_type=phasors.fault_type or waves.fault_type,
    )
    if phasors.place is None or waves.place is None:
        return by_waves if waves.place else phasors
    apart_km = line.between_km(waves.place, phasors.place)
    waves_km, phasors_km = waves.half_width_km or 0, phasors.half_width_km or 0
    clocks_differ = abs(clock_error_s or 0) > LOCKED_CLOCKS_S and waves.method != ONE_ENDED_WAVES
    if apart_km <= waves_km + phasors_km and not clocks_differ:
        return by_waves if waves_km <= WAVES_PREFERRED * phasors_km else phasors
    if clocks_differ:
        chosen, other, cause = phasors, waves, "the clocks differ"
    elif apart_km < 2 * phasors_km + PHASOR_BLUNDER * line.length_km and not phasors.second_fault:
        chosen, other, cause = by_waves, phasors, "a line setting or a ratio may be off"
    else:
        chosen, other, cause = phasors, waves, "the wrong front may have been timed"
    message = f"The waves and the phasors are {apart_km:.2f} km apart: {cause}."
    return replace(
        chosen,
        # Only a measured clock error shows which of the two is wrong.
        half_width_km=chosen.half_width_km if clocks_differ else apart_km + (other.half_width_km or 0),
        findings=(Finding("methods_disagree", None, message), *chosen.findings),
        passed_over=(PassedOver(other.method or "", message), *chosen.passed_over),
    )
