"""Tower tables that are valid, but that do not describe this line."""

import math
from itertools import pairwise
from statistics import median

from rtlocator.model.line import Line, Tower
from rtlocator.model.report import Finding
from rtlocator.settings.quantities import KM_PER_MILE

FEWEST_TO_JUDGE = 5  # a handful of landmarks may stand anywhere
LONGEST_SPAN_KM = 1.5  # of all but the great crossings
SHORTEST_MEAN_SPAN_KM = 0.01  # even poles in a street stand farther apart
SAME_LENGTH = 0.03  # a survey and the settings agree on a line's length to this share
UNCOVERED_SHARE = 0.05  # of the line, which a table may leave out at either end
MOST_CHORD_OVER_SPAN = 1.3  # a straight line cannot be longer than the route; the margin is for rounded coordinates
EARTH_RADIUS_KM = 6371.0


def doubtful_towers(line: Line) -> tuple[Finding, ...]:
    if mistake := _mistake(line):
        return (Finding("implausible_towers", None, f"{mistake} Reports name no tower until the table is corrected."),)
    if shortfall := _shortfall(line):
        return (Finding("implausible_towers", None, shortfall),)
    return ()


def towers_mislead(line: Line) -> bool:
    """Whether the table's distances are wrong, as against incomplete, so that no tower may be named from it."""
    return _mistake(line) is not None


def _mistake(line: Line) -> str | None:
    distances_km = [tower.distance_km for tower in line.towers]
    if len(distances_km) < FEWEST_TO_JUDGE:
        return None
    first_km, last_km = min(distances_km), max(distances_km)
    extent = (
        f"The {len(distances_km)} towers stand from {first_km:g} to {last_km:g} km of a {line.length_km:g} km line."
    )
    if _shortfall(line):
        is_crowded = last_km - first_km < SHORTEST_MEAN_SPAN_KM * (len(distances_km) - 1)
        adds_up = math.isclose(sum(distances_km), line.length_km, rel_tol=2 * UNCOVERED_SHARE)
        if last_km < LONGEST_SPAN_KM and adds_up:
            return (
                f"{extent} The table lists spans, it seems: give distances from {line.first_node}, or head it `span`."
            )
        if is_crowded:
            return f"{extent} Does the table list spans, not distances, or does its heading name the wrong unit?"
        if math.isclose(last_km * KM_PER_MILE, line.length_km, rel_tol=SAME_LENGTH) and first_km < LONGEST_SPAN_KM:
            return f"{extent} Are its distances in miles? Then head the column `distance_mi`."
    if (ratio := _chord_over_span(line)) > MOST_CHORD_OVER_SPAN:
        return (
            f"By their coordinates the towers stand {ratio:.2g} times as far apart as by their distances. "
            "Check the unit in the distance's heading, and which column is the latitude."
        )
    return None


def _shortfall(line: Line) -> str | None:
    """Cables have no towers, and a table may keep to one route of a line that branches."""
    overhead = [section for section in line.sections if section.kind == "overhead"]
    if not line.towers or not overhead:
        return None
    first_km, last_km = (pick(tower.distance_km for tower in line.towers) for pick in (min, max))
    start_km = min(line.node_km(section.start) for section in overhead)
    passed = {feeder for section in overhead for feeder in line.path(line.first_node, section.start)}
    ends_km = [line.node_km(section.end) for section in overhead if section not in passed]
    slack_km = UNCOVERED_SHARE * line.length_km
    if first_km <= start_km + slack_km and any(abs(last_km - end_km) <= slack_km for end_km in ends_km):
        return None
    return (
        f"The tower table runs from {first_km:g} to {last_km:g} km, and the overhead line from {start_km:g} to "
        f"{max(ends_km):g} km. Check the table's unit and the line's length. Beyond the table, no tower is named."
    )


def _chord_over_span(line: Line) -> float:
    ratios = [
        _chord_km(near, far) / (far.distance_km - near.distance_km)
        for near, far in pairwise(sorted(line.towers, key=lambda tower: (tower.section or "", tower.distance_km)))
        if near.section == far.section
        and far.distance_km > near.distance_km
        and None not in (near.latitude_deg, far.latitude_deg)
    ]
    return median(ratios) if len(ratios) >= FEWEST_TO_JUDGE else 1.0


def _chord_km(one: Tower, other: Tower) -> float:
    def point(tower: Tower) -> tuple[float, float, float]:
        north, east = math.radians(tower.latitude_deg or 0), math.radians(tower.longitude_deg or 0)
        return math.cos(north) * math.cos(east), math.cos(north) * math.sin(east), math.sin(north)

    return EARTH_RADIUS_KM * math.dist(point(one), point(other))
