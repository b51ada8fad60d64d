"""The place from the first fronts at two or more ends whose clocks agree."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from rtlocator.dsp.fronts import OVER_NOISE
from rtlocator.location.waves.ends import End
from rtlocator.location.waves.fault_current import fault_is_sustained
from rtlocator.location.waves.lattice import Solution, place_doubt_s, solve, time_to_s, travel_doubt_s, travel_s
from rtlocator.location.waves.onset import Arrival
from rtlocator.location.waves.polarity import passed_through
from rtlocator.location.waves.result import WaveResult
from rtlocator.model.block import NS_PER_S
from rtlocator.model.line import Line
from rtlocator.model.report import Finding

METHOD = "wave_two_ended"

_CLOCK_DOUBT_S = 100e-9  # of a clock that is locked to a satellite
_WORST_SPEED_SETTING = 0.3  # a travel time that is off by more tells of a clock, or of another path
_SPEED_WORTH_SETTING = 1e-3  # sag alone changes a line's length by this much
# Over the noise, for fronts whose direction is unknown. Interference at two ends can coincide, so one front must be
# clear. The others need only stand well above the bar at which they were found.
_CLEAR_FRONT, _WEAKEST_FRONT = 3 * OVER_NOISE, 1.5 * OVER_NOISE


class _Times(NamedTuple):
    """By terminal, on one time axis."""

    arrivals_s: Mapping[str, float]
    doubts_s: Mapping[str, float]


def locate_by_arrivals(
    line: Line, ends: Sequence[End], arrivals: Sequence[Arrival], *, early: bool, fault_is_on_line: bool
) -> WaveResult | None:
    """None where no place on the line or beyond it explains the times, so that a clock must be wrong."""
    since_ns = ends[0].start_ns
    # Unlike recorders have unlike filters, whose delays are of the order of a sample.
    unlike_s = 1 / min(end.rate_hz for end in ends) - 1 / max(end.rate_hz for end in ends)
    times = _Times(
        {end.name: end.time_s(arrival.sample, since_ns) for end, arrival in zip(ends, arrivals, strict=True)},
        {
            end.name: math.hypot(arrival.doubt_s, unlike_s, _clock_doubt_s(end))
            for end, arrival in zip(ends, arrivals, strict=True)
        },
    )
    ends = sorted(ends, key=lambda end: times.arrivals_s[end.name])
    if by_direction := _from_a_bus(line, ends, times):
        return by_direction

    first = ends[0]
    solution = solve(line, times.arrivals_s)
    allowed_s = math.hypot(*times.doubts_s.values()) + travel_doubt_s(line, first.name, ends[-1].name)
    if solution.misfit_s > 2 * allowed_s:
        return None
    doubt_s = math.hypot(place_doubt_s(line, solution.place, times.doubts_s), solution.misfit_s / 2)
    if not fault_is_on_line:
        if not first.parts_waves and time_to_s(line, first.name, solution.place) < 2 * doubt_s:
            return _at_the_first_end(line, ends, times, 2 * doubt_s * solution.place.section.wave_speed_km_per_s)
        clearances = [math.inf if end.direction else end.front.clearance for end in ends]
        if max(clearances) < _CLEAR_FRONT or min(clearances) < _WEAKEST_FRONT:
            message = "The wave fronts are too weak to be told from interference."
            return _unknown(Finding("wave_too_weak", None, message))
    located = _on_the_line(line, ends, solution, doubt_s)
    if early or located.place is None:
        return located
    return replace(located, sustained=fault_is_sustained(line, ends, located.place, since_ns, solution.inception_s))


def _clock_doubt_s(end: End) -> float:
    return max(_CLOCK_DOUBT_S, (end.signals.block.clock_error_ns or 0) / NS_PER_S)


def _from_a_bus(line: Line, ends: Sequence[End], times: _Times) -> WaveResult | None:
    behind = [end for end in ends if end.direction == "from_bus"]
    if not behind:
        return None
    source = behind[0]
    too_soon = [
        end
        for end in ends
        if len(behind) == 1
        and times.arrivals_s[end.name] - times.arrivals_s[source.name]
        < (1 - _WORST_SPEED_SETTING) * travel_s(line, source.name, end.name)
    ]
    if too_soon and source.is_recorder:
        return None  # real VTs are too unsure of a front to outweigh the arrival times
    if end := next((end for end in too_soon if end.direction == "from_line"), None):
        message = (
            f"The first wave at {source.name} seems to come from its bus, yet cannot have reached {end.name} "
            "so soon: check the polarity of the currents, and the clocks."
        )
        return _unknown(Finding("wave_times_disagree", source.name, message))
    result = WaveResult(origin="elsewhere", findings=(from_bus_finding(source.name),))
    # A wave that also came round by another path tells nothing of this line's travel time.
    return _with_travel_time(line, result, source.name, times) if len(behind) == 1 and source is ends[0] else result


def from_bus_finding(name: str) -> Finding:
    message = f"The first wave came onto the line from the bus at {name}: its voltage and current swung the same way."
    return Finding("wave_external", name, message)


def _at_the_first_end(line: Line, ends: Sequence[End], times: _Times, reach_km: float) -> WaveResult:
    """The wave crossed the whole line, so only the currents' polarity can tell on which side of the CTs it began."""
    first, *others = ends
    if passed_through(line, first, others):
        message = (
            f"The first wave crossed the whole line from {first.name}, and its current went in at one end "
            "and out at the other."
        )
        result = WaveResult(origin="elsewhere", findings=(Finding("wave_external", first.name, message),))
    else:
        message = f"The wave began within {reach_km:.2f} km of {first.name}, or beyond it."
        result = _unknown(Finding("wave_at_line_end", first.name, message))
        result = replace(result, candidates=(solve(line, times.arrivals_s).place,))
    return _with_travel_time(line, result, first.name, times)


def _on_the_line(line: Line, ends: Sequence[End], solution: Solution, doubt_s: float) -> WaveResult:
    place, names = solution.place, [end.name for end in ends]
    half_width_km = doubt_s * place.section.wave_speed_km_per_s
    findings = []
    for node in line.nodes:
        if node in names or time_to_s(line, node, place) > doubt_s:
            continue
        sections = line.sections_at(node)
        if any(not any(section in line.path(names[0], name) for name in names) for section in sections):
            message = f"The wave came from {node} or from the branch there, whose end gave no arrival time."
            return replace(_unknown(Finding("wave_from_tap", None, message)), candidates=(place,))
        half_width_km = doubt_s * max(section.wave_speed_km_per_s for section in sections)
        if len({section.kind for section in sections}) > 1:
            message = f"The place is too near {node} to be sure whether it is in the cable or on the overhead line."
            findings.append(Finding("near_junction", None, message))
    return WaveResult(origin="line", place=place, half_width_km=half_width_km, findings=tuple(findings))


def _with_travel_time(line: Line, result: WaveResult, source: str, times: _Times) -> WaveResult:
    """A wave that crosses the whole line measures its travel time."""
    times_s, doubts_s = times
    findings = list(result.findings)
    analysis: dict[str, float] = {}
    for name in [name for name in times_s if name != source]:
        measured_s, set_s = times_s[name] - times_s[source], travel_s(line, source, name)
        if abs(measured_s - set_s) > _WORST_SPEED_SETTING * set_s:
            continue
        if not analysis:
            analysis = {"measured_travel_time_s": measured_s, "travel_time_s": set_s}
        if abs(measured_s - set_s) > 2 * math.hypot(doubts_s[source], doubts_s[name]) + _SPEED_WORTH_SETTING * set_s:
            path = line.path(source, name)
            advice = f"Unless a clock is off, multiply the wave speeds by {set_s / measured_s:.4f}."
            if len(path) == 1:
                advice = f"Unless a clock is off, set wave_speed_km_per_s = {path[0].length_km / measured_s:.0f}."
            message = (
                f"A wave took {measured_s * 1e6:.2f} µs from {source} to {name}, "
                f"where the settings give {set_s * 1e6:.2f} µs. {advice}"
            )
            findings.append(Finding("wave_speed_mismatch", None, message))
    return replace(result, findings=tuple(findings), analysis=analysis)


def _unknown(finding: Finding) -> WaveResult:
    return WaveResult(origin="unknown", findings=(finding,))
