"""Keeps the store within its age and size, giving up the least valuable data first."""

import logging
import sqlite3
from collections.abc import Set

from rtlocator.model.block import NS_PER_S
from rtlocator.store.database import transaction
from rtlocator.store.history import IS_FAULT

log = logging.getLogger(__name__)

_WAITING = "event_id IN (SELECT event_id FROM outbox)"
_FOUND = "event_id IN (SELECT event_id FROM found)"
_HAS_WAVEFORMS = "event_id IN (SELECT event_id FROM records)"
_HARMLESS = f"verdict IN ('external', 'no_fault') AND NOT {_FOUND}"
_BATCH = 64  # events to a transaction: few syncs, and a short wait for the next save
# A far end's samples may yet show that a counted event was a fault; a recorder's file can take minutes.
COUNTED_KEPT_NS = 600 * NS_PER_S

# What goes when the store is too large, in this order, as the table to delete from and the events to take.
_LEAST_VALUED_FIRST = (
    ("records", f"{_HARMLESS} AND {_HAS_WAVEFORMS}"),
    ("events", f"{_HARMLESS} AND NOT {_WAITING}"),
    ("events", _HARMLESS),
    # From the line that has the most, so that one restless line cannot push out the faults of the others.
    (
        "records",
        f"{_HAS_WAVEFORMS} AND line = (SELECT line FROM events INDEXED BY events_by_verdict "
        f"WHERE {_HAS_WAVEFORMS} GROUP BY line ORDER BY count(*) DESC, min(number) LIMIT 1)",
    ),
    ("events", f"{IS_FAULT} AND NOT {_WAITING} AND NOT {_FOUND}"),
    ("events", f"NOT {_WAITING}"),
    ("events", _WAITING),
)


def used_bytes(connection: sqlite3.Connection) -> int:
    return connection.execute(
        "SELECT (page_count - freelist_count) * page_size FROM pragma_page_count, pragma_freelist_count, "
        "pragma_page_size"
    ).fetchone()[0]


def drop_counted(connection: sqlite3.Connection, now_ns: int) -> None:
    """The reports of events that were only counted go once they are delivered and can no longer be revised."""
    query = f"DELETE FROM events WHERE counted_in IS NOT NULL AND stored_ns < ? AND NOT {_WAITING} AND NOT {_FOUND}"
    connection.execute(query, (now_ns - COUNTED_KEPT_NS,))


def drop_older_than(connection: sqlite3.Connection, stored_ns: int, destinations: Set[str]) -> None:
    """Old waveforms go. So do old reports, but for those that a crew confirmed or one of `destinations` awaits."""
    old = "event_id IN (SELECT event_id FROM events WHERE stored_ns < ?)"
    with transaction(connection):
        owed = connection.execute(f"SELECT DISTINCT event_id, destination FROM outbox WHERE {old}", (stored_ns,))
        for event_id, destination in owed.fetchall():
            if destination not in destinations:
                log.warning("report %s is past the age limit and never reached %s", event_id, destination)
                connection.execute("DELETE FROM outbox WHERE event_id = ? AND destination = ?", (event_id, destination))
        connection.execute(f"DELETE FROM records WHERE {old}", (stored_ns,))
        connection.execute(f"DELETE FROM events WHERE stored_ns < ? AND NOT {_WAITING} AND NOT {_FOUND}", (stored_ns,))
        _drop_unused_settings(connection)


def shrink_to(connection: sqlite3.Connection, max_bytes: int) -> None:
    """Within each step, the oldest go first. A report that was never delivered goes loudly."""
    for table, condition in _LEAST_VALUED_FIRST:
        query = f"SELECT event_id, {_WAITING} FROM events WHERE {condition} ORDER BY number LIMIT {_BATCH}"
        while used_bytes(connection) > max_bytes and (oldest := connection.execute(query).fetchall()):
            with transaction(connection):
                for event_id, is_waiting in oldest:
                    if is_waiting and table == "events":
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
