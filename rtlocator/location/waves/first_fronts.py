"""What one detector makes of the terminals' first fronts."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from rtlocator.dsp import fronts, mode_fronts
from rtlocator.location.waves import arrivals, hilbert_huang, two_ended
from rtlocator.location.waves.ends import End, FrontFinder, read_end
from rtlocator.location.waves.onset import Arrival
from rtlocator.location.waves.polarity import without_doubtful_directions
from rtlocator.location.waves.result import WaveResult
from rtlocator.location.waves.signals import NoFrontError, Signals
from rtlocator.model.block import NS_PER_S
from rtlocator.model.line import Line
from rtlocator.model.report import Estimate, Finding

_TIME_ZONE_NS = 900 * NS_PER_S
_SMOOTHING_SAMPLES = 1.5  # of the slowest recorder: with less, where the samples fall moves a front
_LEAST_SMOOTHING_S = 0.5e-6  # no instrument transformer passes anything faster
_ECHO_REACH = 3.0  # in smoothings: a nearer echo merges with the front
_FINER = 0.55  # of the smoothing: about the least that still hides the sampling
# One discharge's front is a like share of the largest step at every end. Utility recorders' were within this ratio.
_LIKE_SHARES = 0.4


class Detector(NamedTuple):
    method: str
    find_front: FrontFinder
    time_arrivals: Callable[[Sequence[End]], list[Arrival]]


DETECTORS = {
    "step": Detector(two_ended.METHOD, fronts.find_front, arrivals.time_arrivals),
    "hht": Detector(hilbert_huang.METHOD, mode_fronts.find_front, hilbert_huang.time_arrivals),
}


class FirstFronts(NamedTuple):
    ends: list[End]  # those that show a front
    arrivals_ns: dict[str, int]  # each by its own clock
    result: WaveResult | None  # None where there are no two times to compare, or no place explains them
    findings: list[Finding]


def read_first_fronts(
    line: Line, records: Sequence[Signals], detector: Detector, *, early: bool, fault_is_on_line: bool
) -> FirstFronts:
    """A precursor may pass the bar at one end only. That end is then read again, with the bar above the precursor."""
    read = partial(_read, line, records, detector, early=early, fault_is_on_line=fault_is_on_line)
    period_s = max((1 / record.block.rate_hz for record in records), default=0.0)
    smoothing_s = max(_LEAST_SMOOTHING_S, _SMOOTHING_SAMPLES * period_s)
    first = read(smoothing_s, fronts.SHARE_OF_LARGEST)
    shares = [end.front.share for end in first.ends] or [1.0]
    if min(shares) > _LIKE_SHARES * max(shares) or (first.result and first.result.origin != "line"):
        return _refined_near_a_node(line, first, smoothing_s, partial(read, least_share=fronts.SHARE_OF_LARGEST))
    read_main = partial(read, least_share=math.sqrt(min(shares) * max(shares)))
    main = _refined_near_a_node(line, read_main(smoothing_s), smoothing_s, read_main)
    if main.result is None or main.result.place is None:
        return first
    # With the bar below the precursor at every end, its own place confirms the main fronts'.
    faint = read(smoothing_s, _LIKE_SHARES * min(shares)).result
    if first.result is None or (faint and faint.place and not main.result.contradicts(line, faint)):
        return main
    message = "One end saw a faint front before the main one. The interval holds the places that both give."
    return main._replace(result=main.result.covering(line, first.result, Finding("wave_times_disagree", None, message)))


def _refined_near_a_node(
    line: Line, found: FirstFronts, smoothing_s: float, read: Callable[[float], FirstFronts]
) -> FirstFronts:
    """Near a bus or junction, its echo merges with the front. Less smoothing parts them, at some cost in noise."""
    if found.result is None or (place := found.result.place) is None:
        return found
    to_node_km = min(km for _, km in place.to_ends_km())
    if 2 * to_node_km / place.section.wave_speed_km_per_s > _ECHO_REACH * smoothing_s:
        return found
    finer = read(_FINER * smoothing_s)
    if finer.result is None or finer.result.place is None or finer.result.half_width_km is None:
        return found
    half_width_km = finer.result.half_width_km + line.between_km(place, finer.result.place)
    return finer._replace(result=replace(finer.result, half_width_km=half_width_km))


def missing_finding(name: str, reason: NoFrontError) -> Finding:
    return Finding("wave_missing", name, f"The wave record at {name} {reason}.")


def _read(
    line: Line,
    records: Sequence[Signals],
    detector: Detector,
    smoothing_s: float,
    least_share: float,
    *,
    early: bool,
    fault_is_on_line: bool,
) -> FirstFronts:
    ends, findings = [], []
    for record in records:
        try:
            ends.append(read_end(line, record, detector.find_front, smoothing_s, least_share))
        except NoFrontError as reason:
            findings.append(missing_finding(record.name, reason))
    ends = without_doubtful_directions(line, ends, fault_is_on_line=fault_is_on_line)
    timed = [end for end in ends if end.signals.block.locked is not False]
    if len(ends) > 1:
        message = "The clock is not locked, so this end's arrival time is not compared with the others."
        findings += [Finding("clock_unlocked", end.name, message) for end in ends if end.signals.block.locked is False]
    samples = {end.name: end.front.steepest for end in ends}
    result = None
    if len(timed) > 1:
        timings = detector.time_arrivals(timed)
        samples |= {end.name: arrival.sample for end, arrival in zip(timed, timings, strict=True)}
        result = two_ended.locate_by_arrivals(
            line, _in_one_time_zone(timed), timings, early=early, fault_is_on_line=fault_is_on_line
        )
        if result is None:
            message = "No place explains the waves' arrival times: a clock or a wave speed is wrong."
            findings.append(Finding("wave_times_disagree", None, message))
        elif result.origin != "unknown":
            estimates = (Estimate(detector.method, line.distance_km(result.place)),) if result.place else ()
            result = replace(result, method=detector.method, estimates=estimates)
    arrivals_ns = {end.name: end.start_ns + round(samples[end.name] * NS_PER_S / end.rate_hz) for end in ends}
    return FirstFronts(ends, arrivals_ns, result, findings)


def _in_one_time_zone(ends: Sequence[End]) -> list[End]:
    zones = [round((end.start_ns - ends[0].start_ns) / _TIME_ZONE_NS) for end in ends]
    return [
        replace(end, start_ns=end.start_ns - zone * _TIME_ZONE_NS) if zone else end
        for end, zone in zip(ends, zones, strict=True)
    ]
