"""What a line's events and crews have taught, kept so that it outlives a restart and a new name."""

import json
import sqlite3
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

from rtlocator.model.line import Source
from rtlocator.model.report import in_json_types
from rtlocator.reporting.learnt import ConfirmedPlace
from rtlocator.store import sources
from rtlocator.store.history import IS_FAULT, IS_OF_LINE

# A reclosing shot is the same fault again, and would give its place twice the weight.
_CONFIRMED = """
SELECT coalesce(renamed_to, line), event_id, json_extract(report, '$.estimates'), found.distance_km
FROM found CROSS JOIN events USING (event_id) LEFT JOIN lines ON name = line
WHERE verdict = 'internal' AND coalesce(previous_event_id, '') NOT IN (SELECT event_id FROM found)
ORDER BY inception_ns
"""
_TEACHING = f"""
SELECT event_id FROM events WHERE {IS_OF_LINE} AND verdict != 'undetermined'
  AND (SELECT count(DISTINCT terminal) FROM records WHERE records.event_id = events.event_id) = :ends
ORDER BY inception_ns DESC LIMIT :most
"""
_SET_ASIDE = """
INSERT INTO memos SELECT 'lessons', line, lessons FROM lessons
WHERE line = :line AND json_extract(lessons, '$.settings') != :settings
ON CONFLICT DO UPDATE SET value = excluded.value
WHERE coalesce(json_extract(excluded.value, '$.events') >= json_extract(value, '$.events'), 1)
"""


class Taught(NamedTuple):
    sources: Mapping[str, Source] = {}
    lessons: Mapping[str, Any] = {}
    newest_fault_ns: int = 0
    other_lessons: Mapping[str, Any] = {}  # under its settings before, which a mended slip may bring back
    was_away: bool = False  # on another shard, or out of the settings


def remember(connection: sqlite3.Connection, line: str, lessons: Mapping[str, Any] | None) -> None:
    """They replace the line's earlier ones. An event that brings none changes nothing."""
    if lessons:
        connection.execute(_SET_ASIDE, {"line": line, "settings": lessons.get("settings")})
        connection.execute("INSERT OR REPLACE INTO lessons VALUES (?, ?)", (line, _as_json(lessons)))


def _as_json(lessons: Mapping[str, Any]) -> str:
    """They hold thousands of numbers, which are nearly always plain ones already."""
    try:
        return json.dumps(lessons, allow_nan=False)
    except (TypeError, ValueError):
        return json.dumps(in_json_types(lessons))


def taught(connection: sqlite3.Connection, line: str) -> Taught:
    def stored(query: str) -> Any:
        row = connection.execute(query, {"line": line}).fetchone()
        return json.loads(row[0]) if row else {}

    query = f"SELECT coalesce(max(min(inception_ns, stored_ns)), 0) FROM events WHERE {IS_OF_LINE} AND {IS_FAULT}"
    return Taught(
        sources.remembered(connection, line),
        stored("SELECT lessons FROM lessons WHERE line = :line"),
        connection.execute(query, {"line": line}).fetchone()[0],
        stored("SELECT value FROM memos WHERE topic = 'lessons' AND key = :line"),
    )


def confirmed(connection: sqlite3.Connection) -> dict[str, list[ConfirmedPlace]]:
    """By line, oldest first. The phasor fit's estimate is listed also where waves gave the reported place."""
    places: dict[str, list[ConfirmedPlace]] = {}
    for line, event_id, estimates, found_km in connection.execute(_CONFIRMED):
        fits_km = [each["distance_km"] for each in json.loads(estimates) if each["method"].endswith("_fit")]
        if fits_km and fits_km[0] is not None:
            places.setdefault(line, []).append(ConfirmedPlace(event_id, fits_km[0], found_km))
    return places


def teaching_events(connection: sqlite3.Connection, line: str, ends: int, most: int) -> list[str]:
    """The newest of those that have every end's waveforms, oldest first."""
    return [row[0] for row in connection.execute(_TEACHING, {"line": line, "ends": ends, "most": most})][::-1]


def enrol(connection: sqlite3.Connection, line: str, identity: str, served: Collection[str]) -> bool:
    """Returns whether the line is back from being away.

    It inherits from one that had the same inputs and channels, and is no longer served: it was renamed.
    """
    query = "SELECT count(*) FROM lines WHERE name = ? AND is_away AND renamed_to IS NULL"
    (was_away,) = connection.execute(query, (line,)).fetchone()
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
    connection.execute("INSERT OR REPLACE INTO lines VALUES (?, ?, NULL, 0)", (line, identity))
    return bool(was_away)


def note_away(connection: sqlite3.Connection, served: Collection[str]) -> None:
    query = "UPDATE lines SET is_away = 1 WHERE NOT is_away AND name NOT IN (SELECT value FROM json_each(?))"
    connection.execute(query, (json.dumps(list(served)),))
