"""The places that echoes point to, with no help from clocks.

A fault sends each end two echoes: its own, after twice the time to it, and the far bus's, after twice the time from
the fault to that bus. The two add up to twice the line, and so do the own echoes of two ends.
"""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

from rtlocator.location.waves.echoes import BLUNTING_S, Echo, signs_tell
from rtlocator.location.waves.ends import End
from rtlocator.location.waves.lattice import (
    place_doubt_s,
    places_after,
    route,
    solve,
    speed_doubt,
    time_to_s,
    travel_s,
)
from rtlocator.model.line import Line, Place

_MATCH = 2.0  # in smoothings: the width of an echo's peak
_TIMING_DOUBT = 0.8  # of the smoothing or the rise, whichever is longer
_WIDEST_SPEED_DOUBT = 0.012  # with more, as in a cable of unknown speed, every echo would match every place
_FAR_END_WEIGHT = 0.6  # an echo of the far bus has crossed the fault, and supports a place less than the fault's own


class Ranked(NamedTuple):
    place: Place
    half_width_km: float
    support: float  # the echoes' sizes, added up
    echo_count: int
    is_seen_from_both_sides: bool  # by the fault's own echoes

    @property
    def score(self) -> float:
        """Clutter seldom comes in pairs, so echoes that agree count for more than their sum."""
        return self.support * self.echo_count


class _Match(NamedTuple):
    end: End
    node: str  # where the echo last turned, but for the fault: the end itself, or a far node
    echo: Echo


def rank_places(line: Line, ends: Sequence[End], echoes: Mapping[str, Sequence[Echo]]) -> list[Ranked]:
    """Every place that some echo could have come from, the best supported first."""
    ranked = []
    for end in ends:
        far_ends = [node for node in line.nodes if node != end.name and len(line.sections_at(node)) == 1]
        for echo in echoes[end.name]:
            if _is_fixed(line, end, echo):
                continue
            for place in [p for node in (end.name, *far_ends) for p in places_after(line, node, echo.delay_s / 2)]:
                if matches := [match for each in ends for match in _matches(line, place, each, echoes[each.name])]:
                    ranked.append(_ranked(line, end, place, matches))
    distinct: list[Ranked] = []
    for entry in sorted(ranked, key=lambda entry: (-round(entry.score, 9), entry.half_width_km)):
        if not any(line.between_km(entry.place, other.place) < 2 * other.half_width_km for other in distinct):
            distinct.append(entry)
    return distinct


def is_echoed(line: Line, place: Place, ends: Sequence[End], echoes: Mapping[str, Sequence[Echo]]) -> bool:
    """Whether ends at both sides of a place have the echo that a fault there would send."""
    matches = (match for end in ends for match in _matches(line, place, end, echoes[end.name]))
    return _surround(line, place, [match.node for match in matches if match.node == match.end.name])


def _is_fixed(line: Line, end: End, echo: Echo) -> bool:
    """Whether a junction or a far bus sends this echo wherever the fault may be."""
    return any(_near(line, end, [echo], 2 * travel_s(line, end.name, node)) for node in line.nodes)


def _near(line: Line, end: End, echoes: Sequence[Echo], delay_s: float) -> list[Echo]:
    doubt = min(max(speed_doubt(section) for section in line.sections), _WIDEST_SPEED_DOUBT)
    reach_s = _MATCH * end.smoothing / end.rate_hz + 2 * BLUNTING_S * end.is_recorder + doubt * delay_s
    return [echo for echo in echoes if abs(echo.delay_s - delay_s) < reach_s]


def _is_beyond(line: Line, node: str, place: Place) -> bool:
    return place.section in line.path(node, place.section.start)


def _matches(line: Line, place: Place, end: End, echoes: Sequence[Echo]) -> Iterator[_Match]:
    """The largest echo of the right sign at each delay that a fault at the place would give."""
    side, left = _is_beyond(line, end.name, place), list(echoes)
    for node in (end.name, *(node for node in line.nodes if _is_beyond(line, node, place) != side)):
        delay_s = 2 * time_to_s(line, node, place)
        sign = int(signs_tell(end)) if node == end.name else -int(end.is_recorder)
        suited = [echo for echo in _near(line, end, left, delay_s) if sign * echo.size >= 0]
        if suited:
            left.remove(echo := max(suited, key=lambda echo: abs(echo.size)))
            yield _Match(end, node, echo)


def _ranked(line: Line, end: End, place: Place, matches: Sequence[_Match]) -> Ranked:
    own = [match for match in matches if match.node == match.end.name]
    support = sum(abs(m.echo.size) * (1 if m.node == m.end.name else _FAR_END_WEIGHT) for m in matches)
    # A far bus bends a sharp echo. A recorder's are all blunt, and taken from both sides their lateness cancels.
    timed = {match.node: match for match in (*(match for match in matches if match.end.is_recorder), *own)}
    from_both_sides = _surround(line, place, [match.node for match in own])
    if _surround(line, place, timed):
        solved = solve(line, {node: match.echo.delay_s / 2 for node, match in timed.items()}).place
        doubts_s = {node: math.sqrt(2) * _timing_doubt_s(match.end) for node, match in timed.items()}
        place, doubt_s = solved, place_doubt_s(line, solved, doubts_s)
    else:
        speeds_s = sum(km / each.wave_speed_km_per_s * speed_doubt(each) for each, km in route(line, end.name, place))
        doubt_s = math.hypot(_timing_doubt_s(end), speeds_s)
    return Ranked(place, doubt_s * place.section.wave_speed_km_per_s, support, len(matches), from_both_sides)


def _surround(line: Line, place: Place, nodes: Iterable[str]) -> bool:
    return len({_is_beyond(line, node, place) for node in nodes}) == 2


def _timing_doubt_s(end: End) -> float:
    """Of the time to the fault, which is half of an echo's delay."""
    rise = end.front.steepest - end.front.foot
    return _TIMING_DOUBT * max(end.smoothing, rise) / end.rate_hz + BLUNTING_S / 2 * end.is_recorder
