"""What each line of a grid saw by itself, kept so that a record that comes later can join its incident."""

import json
import sqlite3
from collections.abc import Iterable
from typing import Any, NamedTuple

from rtlocator.store.history import storable_ns

_INCIDENTS = """
SELECT incident_id FROM sightings WHERE time_ns BETWEEN :near_since AND :near_until
UNION SELECT incident_id FROM sightings WHERE time_ns BETWEEN :since AND :until
  AND EXISTS (SELECT 1 FROM events WHERE events.incident_id = sightings.incident_id AND verdict != 'no_fault')
"""


class Span(NamedTuple):
    since_ns: int
    until_ns: int


class OnRecord(NamedTuple):
    """In their JSON types."""

    sightings: list[dict[str, Any]]
    reports: list[dict[str, Any]]


def near(connection: sqlite3.Connection, near: Span, far: Span) -> OnRecord:
    """All of each incident that reaches into the near span, or into the far one if it was more than switching."""
    times = dict(zip(("near_since", "near_until", "since", "until"), map(storable_ns, (*near, *far)), strict=True))

    def rows(column: str, table: str) -> list[dict[str, Any]]:
        query = f"SELECT {column} FROM {table} WHERE incident_id IN ({_INCIDENTS})"
        return [json.loads(row[0]) for row in connection.execute(query, times)]

    return OnRecord(rows("sighting", "sightings"), rows("report", "events"))


def keep(
    connection: sqlite3.Connection, sightings: Iterable[dict[str, Any]], gone: Iterable[str], running_s: float
) -> None:
    connection.executemany("DELETE FROM sightings WHERE event_id = ?", ((event_id,) for event_id in gone))
    for each in sightings:
        time_ns = storable_ns(min(each["times_ns"].values(), default=each["report"]["inception_ns"]))
        row = each["report"]["event_id"], each["incident_id"], time_ns, running_s, json.dumps(each, allow_nan=False)
        connection.execute("INSERT OR REPLACE INTO sightings VALUES (?, ?, ?, ?, ?)", row)
