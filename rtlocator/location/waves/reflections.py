"""Echoes of the first front, and the place that they point to when one end's clock is all there is."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rtlocator.dsp.fronts import smoothed_slope
from rtlocator.location.waves.ends import End
from rtlocator.location.waves.lattice import longest_travel_s, places_after, route, speed_doubt, time_to_s, travel_s
from rtlocator.model.line import Line, Place

_MOST_ECHOES = 12
_OVER_NOISE = 5.0
_SMALLEST_ECHO = 0.01  # of the first front
_SIDE_LOBE_SPAN = 8  # in smoothings: a smaller peak this near a larger one belongs to it
_MATCH = 2.0  # in smoothings, as is the next
_TIMING_DOUBT = 0.8
_RINGING_S = 4e-6  # a real recorder rings, and the best match may be a lobe off
_FAR_END_WEIGHT = 0.6  # an echo of the far bus has crossed the fault, and supports a place less than the fault's own


class Echo(NamedTuple):
    delay_s: float  # after the first front
    size: float  # as a share of the first front; with voltage and current, negative for an echo of a fault


class Ranked(NamedTuple):
    place: Place
    score: float
    half_width_km: float


def find_echoes(line: Line, end: End) -> list[Echo]:
    """The strongest likenesses, among the waves that arrive, of the first one that left. In order of time."""
    reach = math.ceil(2 * end.smoothing + end.front.steepest - end.front.foot)
    middle = round(end.front.steepest)
    quiet = min(round(100e-6 * end.rate_hz), middle - 3 * reach)
    if quiet < 8:
        return []
    first, stop = middle - 3 * reach - quiet, middle + round(2.1 * longest_travel_s(line) * end.rate_hz) + 8 * reach
    # The second derivative, since the slope between fronts is far from zero once the line rings.
    arriving, leaving = (
        np.gradient(smoothed_slope(signal[first:stop], end.smoothing)) for signal in (end.signal, end.outgoing)
    )
    at = middle - first
    pattern, own = leaving[at - reach : at + reach + 1], arriving[at - reach : at + reach + 1]
    scale = float(np.linalg.norm(pattern) * np.linalg.norm(own))
    if not scale > 0:
        return []
    likeness = np.correlate(arriving, pattern, "valid").real / scale
    bar = max(_OVER_NOISE * float(likeness[reach : reach + quiet].std()), _SMALLEST_ECHO)
    likeness = likeness[at - reach : len(likeness) - 2 * reach]
    sizes = np.abs(likeness)
    peaks = 1 + np.flatnonzero((sizes[1:-1] > bar) & (sizes[1:-1] > sizes[:-2]) & (sizes[1:-1] >= sizes[2:]))
    kept = [0]
    for peak in peaks[np.argsort(-sizes[peaks])].tolist():
        if len(kept) <= _MOST_ECHOES and all(abs(peak - other) > _SIDE_LOBE_SPAN * end.smoothing for other in kept):
            kept.append(peak)
    echoes = []
    for peak in sorted(kept[1:]):
        before, here, after = sizes[peak - 1 : peak + 2]
        shift = 0.5 * (after - before) / (2 * here - before - after)
        echoes.append(Echo(float(peak + shift) / end.rate_hz, float(likeness[peak])))
    return echoes


def rank_places(line: Line, heard: Sequence[tuple[End, Sequence[Echo]]]) -> list[Ranked]:
    """Every place that some echo could have come from, the best supported first."""
    ranked: list[Ranked] = []
    for end, echoes in heard:
        for echo in echoes:
            if _is_fixed(line, end, echo):
                continue
            far_ends = [node for node in line.nodes if node != end.name and len(line.sections_at(node)) == 1]
            for place in [p for node in (end.name, *far_ends) for p in places_after(line, node, echo.delay_s / 2)]:
                score = sum(_support(line, place, *witness) for witness in heard)
                if score:
                    ranked.append(Ranked(place, score, _half_width_km(line, end, place)))
    distinct: list[Ranked] = []
    for entry in sorted(ranked, key=lambda entry: (-round(entry.score, 9), entry.half_width_km)):
        if not any(line.between_km(entry.place, other.place) < 2 * other.half_width_km for other in distinct):
            distinct.append(entry)
    return distinct


def _is_fixed(line: Line, end: End, echo: Echo) -> bool:
    """Whether a junction or a far bus sends this echo wherever the fault may be."""
    return any(_matches(line, end, echo, 2 * travel_s(line, end.name, node)) for node in line.nodes)


def _matches(line: Line, end: End, echo: Echo, delay_s: float) -> bool:
    doubt = max(speed_doubt(section) for section in line.sections)
    return abs(echo.delay_s - delay_s) < _MATCH * end.smoothing / end.rate_hz + min(doubt, 0.012) * delay_s


def _support(line: Line, place: Place, end: End, echoes: Sequence[Echo]) -> float:
    own_s = 2 * time_to_s(line, end.name, place)
    side = place.section in line.path(end.name, place.section.start)
    far_s = [
        2 * time_to_s(line, node, place)
        for node in line.nodes
        if (place.section in line.path(node, place.section.start)) != side
    ]
    score = 0.0
    for echo in echoes:
        if _matches(line, end, echo, own_s):
            score += abs(echo.size) * (not end.direction or echo.size < 0)
        elif any(_matches(line, end, echo, delay_s) for delay_s in far_s):
            score += abs(echo.size) * _FAR_END_WEIGHT
    return score


def _half_width_km(line: Line, end: End, place: Place) -> float:
    speeds_s = sum(
        km / section.wave_speed_km_per_s * speed_doubt(section) for section, km in route(line, end.name, place)
    )
    rise = end.front.steepest - end.front.foot
    timing_s = _TIMING_DOUBT * max(end.smoothing, rise) / end.rate_hz + (_RINGING_S if end.is_recorder else 0)
    return math.hypot(timing_s, speeds_s) * place.section.wave_speed_km_per_s
