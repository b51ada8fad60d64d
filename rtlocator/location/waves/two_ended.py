"""The place from the first fronts at two or more ends whose clocks agree."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

from rtlocator.location.waves.arrivals import Arrival
from rtlocator.location.waves.ends import End
from rtlocator.location.waves.fault_current import fault_is_sustained
from rtlocator.location.waves.hilbert_huang import first_singularities
from rtlocator.location.waves.lattice import Solution, place_doubt_s, solve, time_to_s, travel_doubt_s, travel_s
from rtlocator.location.waves.result import Guide, WaveResult
from rtlocator.model.line import Line
from rtlocator.model.report import Estimate, Finding, PassedOver

METHOD = "wave_two_ended"
PLAIN_METHOD = "space_phasor_hht"

_BLIND_KM = 0.2  # a fault this near a bus is, for the crew, in the substation
_WORST_SPEED_SETTING = 0.3  # a travel time that is off by more tells of a clock, or of another path
_WEAKEST_UNCHECKED_FRONT = 15.0  # over the noise: interference at two ends can coincide


def locate_by_arrivals(
    line: Line, ends: Sequence[End], arrivals: Mapping[str, Arrival], *, early: bool, guide: Guide | None
) -> WaveResult | None:
    """None where no place on the line or beyond it explains the times, so that a clock must be wrong."""
    since_ns = ends[0].start_ns
    times_s = {end.name: end.time_s(arrivals[end.name].sample, since_ns) for end in ends}
    doubts_s = {name: arrival.doubt_s for name, arrival in arrivals.items()}
    first = min(ends, key=lambda end: times_s[end.name])
    last = max(ends, key=lambda end: times_s[end.name])
    behind = [end for end in ends if end.direction == "from_bus"]
    if behind:
        source = min(behind, key=lambda end: times_s[end.name])
        # A wave that also came round by another path tells nothing of this line's travel time.
        through = len(behind) == 1 and source is first
        for end in ends:
            too_soon_s = times_s[source.name] + (1 - _WORST_SPEED_SETTING) * travel_s(line, source.name, end.name)
            if len(behind) == 1 and end.direction == "from_line" and times_s[end.name] < too_soon_s:
                message = (
                    f"The first wave at {source.name} seems to come from its bus, yet cannot have reached {end.name} "
                    "so soon: check the polarity of the currents, and the clocks."
                )
                return _unknown(Finding("wave_times_disagree", source.name, message))
        return _external(line, source.name, times_s if through else {}, doubts_s)

    solution = solve(line, times_s)
    place = solution.place
    allowed_s = math.hypot(*doubts_s.values()) + travel_doubt_s(line, first.name, last.name)
    if solution.misfit_s > 2 * allowed_s:
        return None
    doubt_s = math.hypot(place_doubt_s(line, place, doubts_s), solution.misfit_s / 2)
    half_width_km = doubt_s * place.section.wave_speed_km_per_s
    if first.direction is None and time_to_s(line, first.name, place) < 2 * doubt_s and guide is None:
        if 2 * half_width_km < _BLIND_KM:
            return _external(line, first.name, times_s, doubts_s)
        message = f"The wave began within {2 * half_width_km:.2f} km of {first.name}, or beyond it."
        return _unknown(Finding("wave_at_line_end", first.name, message))
    if guide is None and any(end.direction is None and end.front.clearance < _WEAKEST_UNCHECKED_FRONT for end in ends):
        return _unknown(Finding("wave_too_weak", None, "The wave fronts are too weak to be told from interference."))

    findings = []
    for node in line.nodes:
        if node in times_s or time_to_s(line, node, place) > doubt_s:
            continue
        sections = line.sections_at(node)
        if any(not any(section in line.path(first.name, name) for name in times_s) for section in sections):
            message = f"The wave came from {node} or from the branch there, whose end gave no arrival time."
            return replace(_unknown(Finding("wave_from_tap", None, message)), candidates=(place,))
        half_width_km = doubt_s * max(section.wave_speed_km_per_s for section in sections)
        if len({section.kind for section in sections}) > 1:
            message = f"The place is too near {node} to be sure whether it is in the cable or on the overhead line."
            findings.append(Finding("near_junction", None, message))

    located = WaveResult(
        origin="line",
        method=METHOD,
        place=place,
        half_width_km=half_width_km,
        estimates=(Estimate(METHOD, line.distance_km(place)),),
        findings=tuple(findings),
    )
    return located if early else _completed(line, ends, located, solution, since_ns)


def _completed(line: Line, ends: Sequence[End], located: WaveResult, solution: Solution, since_ns: int) -> WaveResult:
    """Add what a first report has no time for."""
    sustained = fault_is_sustained(line, ends, solution.place, since_ns, solution.inception_s)
    located = replace(located, sustained=sustained)
    peaks = first_singularities(ends)
    if peaks is None:
        reason = "the front does not stand out in the first mode's envelope"
        return replace(located, passed_over=(PassedOver(PLAIN_METHOD, reason),))
    peaks_s = {end.name: end.time_s(peak, since_ns) for end, peak in zip(ends, peaks, strict=True)}
    plain = Estimate(PLAIN_METHOD, line.distance_km(solve(line, peaks_s).place))
    return replace(located, estimates=(*located.estimates, plain))


def _external(line: Line, source: str, times_s: Mapping[str, float], doubts_s: Mapping[str, float]) -> WaveResult:
    """A wave that crosses the whole line measures its travel time."""
    findings = [Finding("wave_external", source, f"The first wave came onto the line from the bus at {source}.")]
    analysis: dict[str, float] = {}
    for name in [name for name in times_s if name != source]:
        measured_s, set_s = times_s[name] - times_s[source], travel_s(line, source, name)
        if abs(measured_s - set_s) > _WORST_SPEED_SETTING * set_s:
            continue
        if not analysis:
            analysis = {"measured_travel_time_s": measured_s, "travel_time_s": set_s}
        if abs(measured_s - set_s) > 2 * math.hypot(doubts_s[source], doubts_s[name]) + 1e-3 * set_s:
            path = line.path(source, name)
            advice = f"Unless a clock is off, multiply the wave speeds by {set_s / measured_s:.4f}."
            if len(path) == 1:
                advice = f"Unless a clock is off, set wave_speed_km_per_s = {path[0].length_km / measured_s:.0f}."
            message = (
                f"A wave took {measured_s * 1e6:.2f} µs from {source} to {name}, "
                f"where the settings give {set_s * 1e6:.2f} µs. {advice}"
            )
            findings.append(Finding("wave_speed_mismatch", None, message))
    return WaveResult(origin="elsewhere", method=METHOD, findings=tuple(findings), analysis=analysis)


def _unknown(finding: Finding) -> WaveResult:
    return WaveResult(origin="unknown", findings=(finding,))
