"""Keeps the store within its age and size, giving up the least valuable data first."""

import logging
import sqlite3
from collections import Counter
from collections.abc import Set
from typing import NamedTuple

from rtlocator.model.block import NS_PER_S
from rtlocator.model.report import iso_time
from rtlocator.store.database import transaction
from rtlocator.store.history import IS_FAULT, storable_ns

log = logging.getLogger(__name__)

_WAITING = "event_id IN (SELECT event_id FROM outbox)"
_FOUND = "event_id IN (SELECT event_id FROM found)"
_HAS_WAVEFORMS = "event_id IN (SELECT event_id FROM records)"
_HARMLESS = f"verdict IN ('external', 'no_fault') AND NOT leads_incident AND NOT {_FOUND}"
_OLD = "stored_running_s < :running_s AND stored_ns < :wall_ns"
_EVENTS = f"SELECT event_id, inception_ns, {IS_FAULT} AS is_fault, {_WAITING} AS is_waiting FROM events"
_BATCH = 64  # events to a transaction: few syncs, and a short wait for the next save
# A far end's samples may yet show that a counted event was a fault; a recorder's file can take minutes.
COUNTED_KEPT_S = 600.0
SIGHTINGS_KEPT_S = 30 * 86_400.0  # the longest that a substation's record is waited for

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
    ("events", f"verdict = 'undetermined' AND NOT {_WAITING} AND NOT {_FOUND}"),
    ("events", f"{IS_FAULT} AND NOT {_WAITING} AND NOT {_FOUND}"),
    ("events", f"NOT {_WAITING}"),
    ("events", _WAITING),
)


class Moment(NamedTuple):
    """By two clocks. An event is old only by both, and no step moves the second."""

    wall_ns: int
    running_s: float  # how long services have run on this store

    def earlier(self, seconds: float) -> dict[str, float]:
        return {"wall_ns": storable_ns(self.wall_ns - round(seconds * NS_PER_S)), "running_s": self.running_s - seconds}


def used_bytes(connection: sqlite3.Connection) -> int:
    return connection.execute(
        "SELECT (page_count - freelist_count) * page_size FROM pragma_page_count, pragma_freelist_count, "
        "pragma_page_size"
    ).fetchone()[0]


def drop_counted(connection: sqlite3.Connection, now: Moment) -> None:
    """The reports of events that were only counted go once they are delivered and can no longer be revised.

    So do the phasors that a late record would have been fitted with.
    """
    query = f"DELETE FROM events WHERE counted_in IS NOT NULL AND {_OLD} AND NOT {_WAITING} AND NOT {_FOUND}"
    connection.execute(query, now.earlier(COUNTED_KEPT_S))
    connection.execute("DELETE FROM sightings WHERE stored_running_s < :running_s", now.earlier(SIGHTINGS_KEPT_S))


def drop_older_than(connection: sqlite3.Connection, now: Moment, age_s: float, destinations: Set[str]) -> Counter[str]:
    """Old waveforms go. So do harmless events' reports, unless one of `destinations` awaits them."""
    removed, then = Counter[str](), now.earlier(age_s)
    old = f"event_id IN (SELECT event_id FROM events WHERE {_OLD})"
    with transaction(connection):
        owed = connection.execute(f"SELECT DISTINCT event_id, destination FROM outbox WHERE {old}", then)
        for event_id, destination in owed.fetchall():
            if destination not in destinations:
                log.warning("report %s is past the age limit and never reached %s", event_id, destination)
                connection.execute("DELETE FROM outbox WHERE event_id = ? AND destination = ?", (event_id, destination))
        for table, condition in (("records", _HAS_WAVEFORMS), ("events", f"{_HARMLESS} AND NOT {_WAITING}")):
            rows = connection.execute(
                f"{_EVENTS} INDEXED BY events_by_stay WHERE {_OLD} AND {condition}", then
            ).fetchall()
            connection.executemany(f"DELETE FROM {table} WHERE event_id = ?", (row[:1] for row in rows))
            removed += _noted(table, rows, "retention_days")
        if removed:
            _drop_unused_settings(connection)
    return removed


def shrink_to(connection: sqlite3.Connection, max_bytes: int) -> Counter[str]:
    """Within each step, the oldest go first. A report that was never delivered goes loudly."""
    removed = Counter[str]()
    for table, condition in _LEAST_VALUED_FIRST:
        query, gone = f"{_EVENTS} WHERE {condition} ORDER BY number LIMIT {_BATCH}", []
        while used_bytes(connection) > max_bytes and (oldest := connection.execute(query).fetchall()):
            with transaction(connection):
                for row in oldest:
                    if row["is_waiting"] and table == "events":
                        log.error("report %s was never delivered, and is dropped: the store is at its limit", row[0])
                    connection.execute(f"DELETE FROM {table} WHERE event_id = ?", row[:1])
                    gone.append(row)
                    if used_bytes(connection) <= max_bytes:
                        break
                _drop_unused_settings(connection)
        removed += _noted(table, gone, "retention_mb")
        while condition == _HARMLESS and used_bytes(connection) > max_bytes and _drop_oldest_sightings(connection):
            pass
    return removed


def return_free_space(connection: sqlite3.Connection) -> None:
    if connection.execute("PRAGMA freelist_count").fetchone()[0]:
        connection.executescript("PRAGMA incremental_vacuum; PRAGMA wal_checkpoint(PASSIVE);")


def _noted(table: str, rows: list[sqlite3.Row], setting: str) -> Counter[str]:
    """Logs what went, and counts it."""
    if not rows:
        return Counter()
    what, faults = "reports" if table == "events" else "waveforms", sum(row["is_fault"] for row in rows)
    since, until = (iso_time(pick(row["inception_ns"] for row in rows))[:19] for pick in (min, max))
    fields = {"what": what, "limit": setting, "events": len(rows), "faults": faults, "since": since, "until": until}
    log.log(
        logging.WARNING if faults and setting == "retention_mb" else logging.INFO, "retention removed", extra=fields
    )
    return Counter({what: len(rows)})


def _drop_oldest_sightings(connection: sqlite3.Connection) -> bool:
    """Whole incidents, since the rest of one would be fitted anew without them."""
    oldest = f"SELECT incident_id FROM sightings ORDER BY stored_running_s LIMIT {_BATCH}"
    return connection.execute(f"DELETE FROM sightings WHERE incident_id IN ({oldest})").rowcount > 0


def _drop_unused_settings(connection: sqlite3.Connection) -> None:
    connection.execute("DELETE FROM settings WHERE NOT EXISTS (SELECT 1 FROM events WHERE settings_digest = digest)")
