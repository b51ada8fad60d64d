"""Travel times on the line's tree, and the place that explains a set of arrival times."""

import math
from collections.abc import Mapping
from functools import lru_cache
from typing import NamedTuple

from rtlocator.model.line import Line, Place, Section

# What a section's travel time may be off by, 95 times in 100. An error in its length, such as sag, counts too.
_SET_SPEED_DOUBT = 0.001
_TYPICAL_SPEED_DOUBT = {"overhead": 0.012, "cable": 0.15}


class Solution(NamedTuple):
    place: Place
    inception_s: float
    misfit_s: float  # the spread of the inception times that the ends imply; 0 where the place explains them all


def crossing_s(section: Section) -> float:
    return section.length_km / section.wave_speed_km_per_s


def speed_doubt(section: Section) -> float:
    return _TYPICAL_SPEED_DOUBT[section.kind] if section.wave_speed_is_typical else _SET_SPEED_DOUBT


def travel_s(line: Line, start: str, end: str) -> float:
    return sum(crossing_s(section) for section in line.path(start, end))


def travel_doubt_s(line: Line, start: str, end: str) -> float:
    return sum(crossing_s(section) * speed_doubt(section) for section in line.path(start, end))


@lru_cache(maxsize=4096)
def longest_travel_s(line: Line) -> float:
    farthest = max(line.nodes, key=lambda node: travel_s(line, line.first_node, node))
    return max(travel_s(line, farthest, node) for node in line.nodes)


def route(line: Line, node: str, place: Place) -> list[tuple[Section, float]]:
    """The sections from a node to a place, each with the kilometres travelled in it."""
    section = place.section
    path = line.path(node, section.start)
    last_km = section.length_km - place.offset_km if section in path else place.offset_km
    return [*((other, other.length_km) for other in path if other is not section), (section, last_km)]


def time_to_s(line: Line, node: str, place: Place) -> float:
    return sum(km / section.wave_speed_km_per_s for section, km in route(line, node, place))


def places_after(line: Line, node: str, seconds: float) -> list[Place]:
    """Where a wave from a node is after some time: one place on each branch that is long enough."""
    places = []
    for section in line.sections:
        to_start, to_end = travel_s(line, node, section.start), travel_s(line, node, section.end)
        if min(to_start, to_end) < seconds <= max(to_start, to_end):
            places.append(Place(section, abs(seconds - to_start) * section.wave_speed_km_per_s))
    return places


def solve(line: Line, arrivals_s: Mapping[str, float]) -> Solution:
    """The place between the given ends that best explains when a wave reached them."""
    solutions = []
    for section in line.sections:
        # When the wave passed the section's start and its end, by the terminals on either side.
        passed: tuple[list[float], list[float]] = ([], [])
        for name, arrival_s in arrivals_s.items():
            path = line.path(name, section.start)
            passed[section in path].append(arrival_s - sum(crossing_s(other) for other in path if other is not section))
        if not all(passed):
            continue
        at_start, at_end = (sum(times) / len(times) for times in passed)
        whole_s = crossing_s(section)
        along_s = min(max((whole_s + at_start - at_end) / 2, 0), whole_s)
        inceptions = [time - along_s for time in passed[0]] + [time - whole_s + along_s for time in passed[1]]
        place = Place(section, along_s * section.wave_speed_km_per_s)
        solutions.append(Solution(place, sum(inceptions) / len(inceptions), max(inceptions) - min(inceptions)))
    return min(solutions, key=lambda solution: solution.misfit_s)


def place_doubt_s(line: Line, place: Place, doubts_s: Mapping[str, float]) -> float:
    """How far, in travel time, a solved place may be off, given each end's doubt and that of the wave speeds."""
    beyond = {name: place.section in line.path(name, place.section.start) for name in doubts_s}
    variance = 0.0
    by_section = dict.fromkeys((section.name for section in line.sections), 0.0)
    for name, doubt_s in doubts_s.items():
        weight = (-0.5 if beyond[name] else 0.5) / list(beyond.values()).count(beyond[name])
        variance += (weight * doubt_s) ** 2
        # One wrong speed delays the waves to both sides, and so partly cancels.
        for section, km in route(line, name, place):
            by_section[section.name] += weight * km / section.wave_speed_km_per_s * speed_doubt(section)
    return math.sqrt(variance + sum(seconds**2 for seconds in by_section.values()))
