"""Keeps the store within its age and size, giving up the least valuable data first."""

import logging
import sqlite3
from collections.abc import Set

from rtlocator.service.store.database import transaction

log = logging.getLogger(__name__)

_WAITING = "event_id IN (SELECT event_id FROM outbox)"
_FOUND = "event_id IN (SELECT event_id FROM found)"
_BATCH = 64


def used_bytes(connection: sqlite3.Connection) -> int:
    return connection.execute(
        "SELECT (page_count - freelist_count) * page_size FROM pragma_page_count, pragma_freelist_count, "
        "pragma_page_size"
    ).fetchone()[0]


def drop_older_than(connection: sqlite3.Connection, stored_ns: int, destinations: Set[str]) -> None:
    """Old waveforms go. So do old reports, but for those that a crew confirmed or one of `destinations` awaits."""
    old = "event_id IN (SELECT event_id FROM events WHERE stored_ns < ?)"
    with transaction(connection):
        for event_id, destination in connection.execute(f"SELECT * FROM outbox WHERE {old}", (stored_ns,)).fetchall():
            if destination not in destinations:
                log.warning("report %s is past the age limit and never reached %s", event_id, destination)
                connection.execute("DELETE FROM outbox WHERE event_id = ? AND destination = ?", (event_id, destination))
        connection.execute(f"DELETE FROM records WHERE {old}", (stored_ns,))
        connection.execute(f"DELETE FROM events WHERE stored_ns < ? AND NOT {_WAITING} AND NOT {_FOUND}", (stored_ns,))
        _drop_unused_settings(connection)


def shrink_to(connection: sqlite3.Connection, max_bytes: int) -> None:
    """Oldest first: waveforms, delivered reports, confirmed reports and, last and loudly, undelivered ones."""
    steps = (
        ("records", "event_id IN (SELECT event_id FROM records)"),
        ("events", f"NOT {_WAITING} AND NOT {_FOUND}"),
        ("events", f"NOT {_WAITING}"),
        ("events", _WAITING),
    )
    for table, condition in steps:
        while used_bytes(connection) > max_bytes:
            oldest = connection.execute(f"SELECT event_id FROM events WHERE {condition} ORDER BY number LIMIT {_BATCH}")
            if not (event_ids := [row[0] for row in oldest]):
                break
            with transaction(connection):
                for event_id in event_ids:
                    if condition == _WAITING:
                        log.error("report %s was never delivered, and is dropped: the store is at its limit", event_id)
                    connection.execute(f"DELETE FROM {table} WHERE event_id = ?", (event_id,))
                    if used_bytes(connection) <= max_bytes:
                        break
                _drop_unused_settings(connection)


def return_free_space(connection: sqlite3.Connection) -> None:
    if connection.execute("PRAGMA freelist_count").fetchone()[0]:
        connection.executescript("PRAGMA incremental_vacuum; PRAGMA wal_checkpoint(PASSIVE);")


def _drop_unused_settings(connection: sqlite3.Connection) -> None:
    connection.execute("DELETE FROM settings WHERE NOT EXISTS (SELECT 1 FROM events WHERE settings_digest = digest)")
