"""From the terminals' bursts to the place where their fronts began."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from rtlocator.location.waves.echo_places import is_echoed, rank_places
from rtlocator.location.waves.echoes import Echo, find_echoes
from rtlocator.location.waves.ends import End
from rtlocator.location.waves.fault_current import LATE_S, SURGE_S
from rtlocator.location.waves.first_fronts import DETECTORS, missing_finding, read_first_fronts
from rtlocator.location.waves.lattice import longest_travel_s, travel_s
from rtlocator.location.waves.one_ended import agreed_place, has_reflecting_junction, locate_by_echoes
from rtlocator.location.waves.result import Guide, WaveResult
from rtlocator.location.waves.signals import NoFrontError, Signals, read_signals
from rtlocator.model.block import Block
from rtlocator.model.line import Line
from rtlocator.model.report import Finding, PassedOver

_BEFORE_S = 400e-6  # to learn the noise in, at the coarsest scale
_FRONT_S = 250e-6  # holds a slow front, even at the lowest rate
_SLOWEST_CROSSING = 1.15  # of the one that the settings give: the doubt of a cable's typical speed


def burst_span_s(line: Line) -> tuple[float, float, float]:
    """What to cut round an event's earliest trigger: before it, after it for a first report, and after it in full."""
    crossing_s = _SLOWEST_CROSSING * longest_travel_s(line)
    # A weak first front may pass one trigger by, and so lie a whole crossing before the earliest.
    return _BEFORE_S + crossing_s, crossing_s + _FRONT_S, max(3 * crossing_s + _FRONT_S, crossing_s + SURGE_S + LATE_S)


def locate_by_waves(
    line: Line, bursts: Mapping[str, Block], *, early: bool = False, guide: Guide | None = None
) -> WaveResult:
    """Judge bursts whose channels are named by role. An `early` result rests on the first fronts alone."""
    records, findings = _read_records(line, bursts)
    detector = DETECTORS[line.wave_detector]
    first = read_first_fronts(line, records, detector, early=early, fault_is_on_line=guide is not None)
    findings += first.findings
    if not first.ends:
        findings = findings or [Finding("wave_missing", None, "No terminal has a wave record of this event.")]
        return WaveResult(origin="unknown", findings=tuple(findings))
    echoes = {end.name: [] if early else find_echoes(line, end) for end in first.ends}
    result = first.result
    if early:
        message = "The first fronts alone do not give a place."
        result = result or WaveResult(origin="unknown", findings=(Finding("wave_ambiguous", None, message),))
    elif result is None or (result.origin == "unknown" and guide is not None):
        by_echoes = locate_by_echoes(line, first.ends, rank_places(line, first.ends, echoes), guide)
        result = by_echoes if result is None or by_echoes.origin == "line" else result
    elif result.origin != "unknown":
        result = _checked_by_the_other_detector(line, records, result, guide)
        result = _checked_by_echoes(line, result, first.ends, echoes)
    names = list(line.terminals)
    waves: dict[str, Any] = {
        "arrivals_ns": first.arrivals_ns,
        "travel_time_s": travel_s(line, names[0], names[1]) if len(names) > 1 else longest_travel_s(line),
        "reflections_s": {name: [echo.delay_s for echo in heard] for name, heard in echoes.items()},
        "sustained": result.sustained,
        **result.analysis,
    }
    height = max(end.height for end in first.ends)
    return replace(result, height=height, findings=(*result.findings, *findings), analysis={"waves": waves})


def _read_records(line: Line, bursts: Mapping[str, Block]) -> tuple[list[Signals], list[Finding]]:
    records, findings = [], []
    for name in [name for name in line.terminals if name in bursts]:
        try:
            records.append(read_signals(line, name, bursts[name]))
        except NoFrontError as reason:
            findings.append(missing_finding(name, reason))
    return records, findings


def _checked_by_the_other_detector(
    line: Line, records: Sequence[Signals], result: WaveResult, guide: Guide | None
) -> WaveResult:
    (detector,) = (detector for name, detector in DETECTORS.items() if name != line.wave_detector)
    second = read_first_fronts(line, records, detector, early=True, fault_is_on_line=guide is not None)
    other = second.result
    if other is None or other.origin == "unknown":
        reason = (*(other.findings if other else ()), *second.findings)[0].message
        return replace(result, passed_over=(PassedOver(detector.method, reason),))
    result = replace(result, estimates=(*result.estimates, *other.estimates))
    if other.origin != result.origin:
        on_line, off_line = (result, other) if result.origin == "line" else (other, result)
        message = f"By {on_line.method} the first wave began on the line, and by {off_line.method} off it."
        finding = Finding("detectors_disagree", None, message)
        # Doubt must not deny a fault.
        if result.origin == "elsewhere" and other.place is not None:
            return WaveResult(origin="unknown", candidates=(other.place,), findings=(finding,))
        return replace(result, half_width_km=line.length_km, findings=(*result.findings, finding))
    message = "The two wave detectors give different places: one of them timed another front."
    return result.covering(line, other, Finding("detectors_disagree", None, message))


def _checked_by_echoes(
    line: Line, result: WaveResult, ends: Sequence[End], echoes: Mapping[str, Sequence[Echo]]
) -> WaveResult:
    """Echoes need no clock, so they expose one that wrongly claims to be locked."""
    if result.place is None or has_reflecting_junction(line) or is_echoed(line, result.place, ends, echoes):
        return result
    if (agreed := agreed_place(line, rank_places(line, ends, echoes))) is None:
        return result
    message = (
        f"The echoes at both ends point to {line.distance_km(agreed.place):.2f} km, and the arrival times to "
        f"{line.distance_km(result.place):.2f} km: check the clocks and wave_delay_ns."
    )
    by_echoes = WaveResult(origin="line", place=agreed.place, half_width_km=2 * agreed.half_width_km)
    return result.covering(line, by_echoes, Finding("wave_times_disagree", None, message))
