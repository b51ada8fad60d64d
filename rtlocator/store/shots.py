"""Events for the page's list: newest first, a page at a time, each fault with its reclosing shots."""

import json
import sqlite3
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from rtlocator.store.database import reading
from rtlocator.store.history import ENTRIES, LARGEST_INTEGER, Entry, Selection, entry_of

MOST_SHOTS = 20  # reclosers lock out after four; the limit only bounds a chain that never ends

_FIRST_SHOT = """
WITH RECURSIVE back (event_id, previous, steps) AS (
    SELECT event_id, previous_event_id, 0 FROM events WHERE event_id = ?
    UNION SELECT events.event_id, previous_event_id, steps + 1 FROM events JOIN back ON events.event_id = previous
    WHERE steps < ?
) SELECT event_id FROM back ORDER BY steps DESC LIMIT 1
"""
_LATER_SHOTS = """
WITH RECURSIVE onward (event_id) AS (
    SELECT ? UNION SELECT events.event_id FROM events JOIN onward ON previous_event_id = onward.event_id LIMIT ?
) SELECT event_id FROM onward
"""


class Bookmark(NamedTuple):
    """A place in the list. It holds across shards, and while events arrive."""

    stored_ns: int = LARGEST_INTEGER
    event_id: str = ""

    def __str__(self) -> str:
        """These sort as the bookmarks do."""
        return f"{self.stored_ns:019d}:{self.event_id}"

    @classmethod
    def parse(cls, text: str) -> "Bookmark":
        stored_ns, _, event_id = text.partition(":")
        return cls(max(0, min(int(stored_ns), LARGEST_INTEGER)), event_id)


def read_groups(data_dir: Path, selection: Selection, before: Bookmark) -> list[tuple[Bookmark, list[Entry]]]:
    """A group is listed once, with all its shots, if any of them is selected."""
    selected = selection.condition()
    query = f"""
        SELECT stored_ns, event_id FROM (
            SELECT stored_ns, event_id, previous_event_id AS previous FROM events WHERE {selected}
        )
        WHERE stored_ns <= :before_ns AND (stored_ns, event_id) < (:before_ns, :before_id)
          AND NOT EXISTS (SELECT 1 FROM events WHERE events.event_id = previous AND {selected})
        ORDER BY stored_ns DESC, event_id DESC LIMIT :limit
    """
    wanted = {**vars(selection), "before_ns": before.stored_ns, "before_id": before.event_id}
    with reading(data_dir) as connection:
        connection.execute("BEGIN")
        groups = {}
        for bookmark in map(Bookmark._make, connection.execute(query, wanted).fetchall()):
            shots = _entries(connection, shot_ids(connection, bookmark.event_id))
            groups[shots[0].report["event_id"]] = bookmark, shots
        return list(groups.values())


def read_shots(data_dir: Path, event_id: str) -> list[Entry]:
    with reading(data_dir) as connection:
        connection.execute("BEGIN")
        return _entries(connection, shot_ids(connection, event_id))


def shot_ids(connection: sqlite3.Connection, event_id: str) -> list[str]:
    """The fault that this event belongs to, and then each reclosure onto it."""
    first = connection.execute(_FIRST_SHOT, (event_id, MOST_SHOTS - 1)).fetchone()
    return [row[0] for row in connection.execute(_LATER_SHOTS, (first[0], MOST_SHOTS))] if first else []


def read_revisions(data_dir: Path, event_ids: Iterable[str]) -> dict[str, int]:
    """Of those events that are stored."""
    query = "SELECT event_id, revision FROM events WHERE event_id IN (SELECT value FROM json_each(?))"
    with reading(data_dir) as connection:
        return {row[0]: row[1] for row in connection.execute(query, (json.dumps(list(event_ids)),))}


def _entries(connection: sqlite3.Connection, event_ids: list[str]) -> list[Entry]:
    query = f"{ENTRIES} WHERE events.event_id = ?"
    return [entry_of(connection.execute(query, (event_id,)).fetchone()) for event_id in event_ids]
