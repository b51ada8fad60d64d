"""From a place on the line to towers that a crew can drive to."""

from itertools import pairwise

from rtlocator.model.line import Line, Place, Tower
from rtlocator.model.report import Patrol

AT_NODE_KM = 0.001
LONGEST_SPAN_KM = 1.5  # a place farther beyond the last tower listed is near one that is not


def patrol(line: Line, place: Place, interval_km: tuple[float, float] | None) -> Patrol | None:
    """The nearest tower, the towers that enclose the interval, and the place's own coordinates.

    None where the table has no tower on or around the faulted section.
    """
    towers = _towers_on_route(line, place)
    start_km = line.node_km(place.section.start)
    end_km = start_km + place.section.length_km
    if not towers or towers[0].distance_km > end_km + AT_NODE_KM or towers[-1].distance_km < start_km - AT_NODE_KM:
        return None
    distance_km = start_km + place.offset_km
    if not towers[0].distance_km - LONGEST_SPAN_KM <= distance_km <= towers[-1].distance_km + LONGEST_SPAN_KM:
        return None
    low_km, high_km = interval_km or (distance_km, distance_km)
    nearest = min(towers, key=lambda tower: abs(tower.distance_km - distance_km))
    first = next((tower for tower in reversed(towers) if tower.distance_km <= min(low_km, distance_km)), towers[0])
    last = next((tower for tower in towers if tower.distance_km >= max(high_km, distance_km)), towers[-1])
    latitude_deg, longitude_deg = _between(towers, distance_km) or (nearest.latitude_deg, nearest.longitude_deg)
    return Patrol(nearest.name, first.name, last.name, latitude_deg, longitude_deg)


def _towers_on_route(line: Line, place: Place) -> list[Tower]:
    """Those from the first node through the place, and on until the line ends or branches."""
    route = line.path(line.first_node, place.section.end)
    while len(onward := [section for section in line.sections if section.start == route[-1].end]) == 1:
        route += onward
    names = {section.name for section in route}
    route_km = line.node_km(route[-1].end)
    # A tower with no section, beyond the route's end, stands on another branch if one reaches that far.
    limit_km = route_km + AT_NODE_KM if route_km < line.length_km else float("inf")
    towers = [t for t in line.towers if t.section in names or (t.section is None and t.distance_km <= limit_km)]
    return sorted(towers, key=lambda tower: tower.distance_km)


def _between(towers: list[Tower], distance_km: float) -> tuple[float, float] | None:
    """Coordinates along the span that holds the distance, where both of its towers have them."""
    for near, far in pairwise(towers):
        if near.distance_km <= distance_km < far.distance_km:
            if near.latitude_deg is None or near.longitude_deg is None:
                return None
            if far.latitude_deg is None or far.longitude_deg is None:
                return None
            share = (distance_km - near.distance_km) / (far.distance_km - near.distance_km)
            latitude_deg = near.latitude_deg + share * (far.latitude_deg - near.latitude_deg)
            longitude_deg = _wrapped(near.longitude_deg + share * _wrapped(far.longitude_deg - near.longitude_deg))
            return round(latitude_deg, 6), round(longitude_deg, 6)
    return None


def _wrapped(longitude_deg: float) -> float:
    return (longitude_deg + 180) % 360 - 180
