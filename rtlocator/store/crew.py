"""What people add to an event: that it was seen, where it was found, and how far off the reports turned out."""

import sqlite3
import time
from collections.abc import Iterable, Mapping
from pathlib import Path
from statistics import fmean
from typing import Any

from rtlocator.model.errors import SettingsError
from rtlocator.model.line import Line, Place, Section
from rtlocator.model.report import iso_time
from rtlocator.store.database import writing
from rtlocator.store.history import Acknowledged, Entry, Found, event_in, read_event
from rtlocator.store.shots import shot_ids

ROUNDING_KM = 1e-6  # sums of section lengths are not exact

# The first operator to see a revision stays on record.
_ACKNOWLEDGE = """
INSERT INTO acknowledged SELECT event_id, coalesce(:revision, revision), :operator, :time
FROM events WHERE event_id = :id
ON CONFLICT (event_id) DO UPDATE SET (seen_revision, operator, time) = (excluded.seen_revision, :operator, :time)
WHERE seen_revision < excluded.seen_revision
"""


def record_found(
    data_dir: Path, event_id: str, distance_km: float, section: str | None, note: str, operator: str = ""
) -> Found:
    """Replaces what was recorded before. The published report stays as it was."""
    read_event(data_dir, event_id)  # an unknown id must not create a store
    with writing(data_dir) as connection:
        return _enter_found(connection, event_id, distance_km, section, note, operator)


def compare_again(connection: sqlite3.Connection, event_id: str) -> None:
    """Measures the error of a revised report against what the crew had found."""
    query = "SELECT distance_km, section, note, operator FROM found WHERE event_id = ?"
    if (row := connection.execute(query, (event_id,)).fetchone()) is not None:
        try:
            _enter_found(connection, event_id, *row)
        except SettingsError:  # the line was set differently by then, so the two places cannot be compared
            connection.execute("UPDATE found SET error_km = NULL WHERE event_id = ?", (event_id,))


def record_acknowledged(data_dir: Path, event_id: str, revision: int, operator: str) -> Acknowledged:
    """Notes that an operator saw this fault with its reclosing shots. A later revision or shot has yet to be seen."""
    seen = Acknowledged(operator, iso_time(time.time_ns()))
    latest = read_event(data_dir, event_id).report.get("revision") or 1
    if revision != latest:
        raise SettingsError(f"the report is at revision {latest} now; look at it again before you acknowledge it")
    with writing(data_dir) as connection:
        for shot_id in shot_ids(connection, event_id):
            connection.execute(
                _ACKNOWLEDGE, {**seen._asdict(), "id": shot_id, "revision": revision if shot_id == event_id else None}
            )
        return event_in(connection, event_id).acknowledged or seen


def _enter_found(
    connection: sqlite3.Connection, event_id: str, distance_km: float, section: str | None, note: str, operator: str
) -> Found:
    event = event_in(connection, event_id)
    line = event.line()
    place = _place(line, distance_km, section)
    found = Found(distance_km, place.section.name, _error_km(line, event.report, place), note, operator)
    connection.execute("INSERT OR REPLACE INTO found VALUES (?, ?, ?, ?, ?, ?)", (event_id, *found))
    return found


def accuracy(entries: Iterable[Entry]) -> list[dict[str, Any]]:
    """For each line, its confirmed faults in time order and their errors."""
    by_line: dict[str, list[dict[str, Any]]] = {}
    for report, found, *_ in entries:
        if found is not None:
            by_line.setdefault(report["line"], []).append(_comparison(report, found))
    return [_summary(line, faults) for line, faults in sorted(by_line.items())]


def _summary(line: str, faults: list[dict[str, Any]]) -> dict[str, Any]:
    errors_km = [fault["error_km"] for fault in faults if fault["error_km"] is not None]
    return {
        "line": line,
        "confirmed": len(faults),
        "located": len(errors_km),
        "within_interval": sum(fault["within_interval"] is True for fault in faults),
        "mean_error_km": round(fmean(errors_km), 6) if errors_km else None,
        "mean_abs_error_km": round(fmean(map(abs, errors_km)), 6) if errors_km else None,
        "worst_error_km": max(errors_km, key=abs, default=None),
        "faults": sorted(faults, key=lambda fault: fault["inception_time"]),
    }


def _comparison(report: Mapping[str, Any], found: Found) -> dict[str, Any]:
    within = None
    if report["interval_km"] and found.error_km is not None:
        low_km, high_km = report["interval_km"]
        within = low_km - ROUNDING_KM <= report["distance_km"] - found.error_km <= high_km + ROUNDING_KM
    return {
        **{key: report[key] for key in ("event_id", "inception_time", "method", "distance_km")},
        "found_km": found.distance_km,
        "error_km": found.error_km,
        "within_interval": within,
        "note": found.note,
        "found_by": found.operator,
    }


def _place(line: Line, distance_km: float, section_name: str | None) -> Place:
    sections = [section for section in line.sections if section_name in (None, section.name)]
    if not sections:
        names = ", ".join(repr(section.name) for section in line.sections)
        raise SettingsError(f"line {line.name!r} has no section {section_name!r}; it has {names}")
    places = [Place(section, distance_km - line.node_km(section.start)) for section in sections]
    places = [place for place in places if -ROUNDING_KM <= place.offset_km <= place.section.length_km + ROUNDING_KM]
    if not places:
        spans = ", ".join(f"{s.name!r} is {line.node_km(s.start):g} to {line.node_km(s.end):g} km" for s in sections)
        raise SettingsError(f"{distance_km:g} km is not on line {line.name!r}, where {spans}")
    if any(_apart_km(line, places[0], place) > 3 * ROUNDING_KM for place in places):
        names = " and ".join(repr(place.section.name) for place in places)
        raise SettingsError(f"{distance_km:g} km is on the branches {names}; name the section too")
    return places[0]


def _error_km(line: Line, report: Mapping[str, Any], found: Place) -> float | None:
    """The way along the line between the two places; negative if the located one is nearer to the first node."""
    located_km = report["distance_km"]
    if located_km is None:
        return None
    difference_km = located_km - line.distance_km(found)
    for section in line.sections:
        if section.name == report["section"]:
            apart_km = _apart_km(line, Place(section, located_km - line.node_km(section.start)), found)
            return round(apart_km if difference_km >= 0 else -apart_km, 6)
    return round(difference_km, 6)


def _apart_km(line: Line, one: Place, other: Place) -> float:
    def route(place: Place) -> dict[Section, float]:
        before = line.path(line.first_node, place.section.start)
        return {**{section: section.length_km for section in before}, place.section: place.offset_km}

    first, second = route(one), route(other)
    return sum(abs(first.get(section, 0.0) - second.get(section, 0.0)) for section in first | second)
