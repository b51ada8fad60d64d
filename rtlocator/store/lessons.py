"""What a line's events and crews have taught, kept so that it outlives a restart and a new name."""

import json
import sqlite3
from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

from rtlocator.model.line import Source
from rtlocator.model.report import in_json_types
from rtlocator.reporting.learnt import ConfirmedPlace
from rtlocator.store import sources
from rtlocator.store.history import IS_FAULT

_NAMES = "line IN (SELECT value FROM json_each(?))"
# A reclosing shot is the same fault again, and would give its place twice the weight.
_CONFIRMED = """
SELECT line, event_id, json_extract(report, '$.estimates'), found.distance_km
FROM found CROSS JOIN events USING (event_id)
WHERE verdict = 'internal' AND coalesce(previous_event_id, '') NOT IN (SELECT event_id FROM found)
ORDER BY inception_ns
"""
_TEACHING = f"""
SELECT event_id FROM events WHERE {_NAMES} AND verdict != 'undetermined'
  AND (SELECT count(DISTINCT terminal) FROM records WHERE records.event_id = events.event_id) = ?
ORDER BY inception_ns DESC LIMIT ?
"""


class Taught(NamedTuple):
    names: tuple[str, ...]  # the line's own, and those that it had before
    sources: Mapping[str, Source] = {}
    lessons: Mapping[str, Any] = {}
    newest_fault_ns: int = 0


def remember(connection: sqlite3.Connection, line: str, lessons: Mapping[str, Any] | None) -> None:
    """They replace the line's earlier ones. An event that brings none changes nothing."""
    if lessons:
        connection.execute("INSERT OR REPLACE INTO lessons VALUES (?, ?)", (line, _as_json(lessons)))


def _as_json(lessons: Mapping[str, Any]) -> str:
    """They hold thousands of numbers, which are nearly always plain ones already."""
    try:
        return json.dumps(lessons, allow_nan=False)
    except (TypeError, ValueError):
        return json.dumps(in_json_types(lessons))


def taught(connection: sqlite3.Connection, line: str) -> Taught:
    names = (line, *(row[0] for row in connection.execute("SELECT name FROM lines WHERE renamed_to = ?", (line,))))
    row = connection.execute("SELECT lessons FROM lessons WHERE line = ?", (line,)).fetchone()
    query = f"SELECT coalesce(max(inception_ns), 0) FROM events WHERE {_NAMES} AND {IS_FAULT}"
    (newest_ns,) = connection.execute(query, (json.dumps(names),)).fetchone()
    return Taught(names, sources.remembered(connection, line), json.loads(row[0]) if row else {}, newest_ns)


def confirmed(connection: sqlite3.Connection) -> dict[str, list[ConfirmedPlace]]:
    """By line, oldest first. The phasor fit's estimate is listed also where waves gave the reported place."""
    places: dict[str, list[ConfirmedPlace]] = {}
    for line, event_id, estimates, found_km in connection.execute(_CONFIRMED):
        fits_km = [each["distance_km"] for each in json.loads(estimates) if each["method"].endswith("_fit")]
        if fits_km and fits_km[0] is not None:
            places.setdefault(line, []).append(ConfirmedPlace(event_id, fits_km[0], found_km))
    return places


def teaching_events(connection: sqlite3.Connection, names: Sequence[str], ends: int, most: int) -> list[str]:
    """The newest of those that have every end's waveforms, oldest first."""
    return [row[0] for row in connection.execute(_TEACHING, (json.dumps(names), ends, most))][::-1]


def enrol(connection: sqlite3.Connection, line: str, identity: str, served: Collection[str]) -> None:
    """A line inherits from one that had the same inputs and channels, and is no longer served: it was renamed."""
    query = "SELECT name FROM lines WHERE identity = ? AND renamed_to IS NULL"
    for (old,) in connection.execute(query, (identity,)).fetchall():
        if old not in served:
            names = {"old": old, "new": line}
            for table in ("lessons", "sources"):
                connection.execute(f"UPDATE OR IGNORE {table} SET line = :new WHERE line = :old", names)
            connection.execute(
                "UPDATE OR IGNORE memos SET topic = :new || substr(topic, length(:old) + 1) "
                "WHERE substr(topic, 1, length(:old) + 1) = :old || '/' AND instr(topic, '/folder:')",
                names,
            )
            connection.execute("UPDATE lines SET renamed_to = :new WHERE :old IN (name, renamed_to)", names)
    connection.execute("INSERT OR REPLACE INTO lines VALUES (?, ?, NULL)", (line, identity))
