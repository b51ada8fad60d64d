"""Reading stored events. Each call opens the store for itself, so any thread or process may make it."""

import json
import sqlite3
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any, NamedTuple

from rtlocator.model.errors import RtlocatorError, SettingsError
from rtlocator.model.line import Line
from rtlocator.settings.load import parse_settings
from rtlocator.store.database import FILE_NAME, reading
from rtlocator.store.records import Record

FAULT_VERDICTS = ("internal", "undetermined")  # what someone must look at
# Or the report that tells of a fault on a bus. It is word for word the condition of the index `faults_by_age`.
IS_FAULT = f"(verdict IN {FAULT_VERDICTS} OR leads_incident)"
IS_OF_LINE = "line IN (SELECT :line UNION SELECT name FROM lines WHERE renamed_to = :line)"  # by any of its names
LARGEST_INTEGER = 2**63 - 1


class UnknownEventError(RtlocatorError):
    """No stored event has this id."""


class Found(NamedTuple):
    """Where the crew found a fault."""

    distance_km: float
    section: str
    error_km: float | None  # located minus found, along the line; None if the event was not located
    note: str
    operator: str = ""  # who entered it


class Acknowledged(NamedTuple):
    """Who saw the current revision, and when."""

    operator: str
    time: str


class Entry(NamedTuple):
    report: dict[str, Any]
    found: Found | None = None
    acknowledged: Acknowledged | None = None
    more_alike: int = 0  # harmless events after this one that were only counted
    stored_ns: int = 0  # or its inception, if it came from a file after later events

    @property
    def event_id(self) -> str:
        return self.report["event_id"]


class Heading(NamedTuple):
    """An event's row in a listing, which is read without its report."""

    event_id: str
    line: str
    verdict: str
    inception_ns: int
    fault_type: str | None
    distance_km: float | None
    section: str | None
    found_km: float | None
    revision: int
    more_alike: int
    stored_ns: int


@dataclass(frozen=True)
class StoredEvent:
    report: dict[str, Any]
    found: Found | None
    settings_toml: str
    records: tuple[Record, ...]
    acknowledged: Acknowledged | None = None
    more_alike: int = 0
    superseded: tuple[dict[str, Any], ...] = ()  # its earlier reports, oldest first

    def line(self) -> Line:
        """The line as it was set when the event happened."""
        return parse_settings(self.settings_toml, Path()).line(self.report["line"])


@dataclass(frozen=True)
class Selection:
    """Which events; None and False match all. `limit` keeps the most recently stored."""

    event_id: str | None = None
    line: str | None = None
    verdict: str | None = None
    since_ns: int | None = None
    until_ns: int | None = None
    only_found: bool = False
    limit: int | None = None
    only_faults: bool = False
    only_unacknowledged: bool = False
    incident_id: str | None = None
    only_leads: bool = False  # one report of each incident

    def condition(self) -> str:
        """In SQL, on the table `events`, with this selection's fields as its parameters."""
        given = [name for name, value in vars(self).items() if value is not None and value is not False]
        listed = "1" if self.event_id is not None else "counted_in IS NULL"
        return " AND ".join([listed, *(_CONDITIONS[name] for name in given if name != "limit")])


_CONDITIONS = {
    "event_id": "events.event_id = :event_id",
    "line": IS_OF_LINE,
    "verdict": "verdict = :verdict",
    "since_ns": "inception_ns >= :since_ns",
    "until_ns": "inception_ns < :until_ns",
    "only_found": "events.event_id IN (SELECT event_id FROM found)",
    "only_faults": IS_FAULT,
    "incident_id": "incident_id = :incident_id",
    "only_leads": f"{IS_FAULT} AND leads_incident",
    "only_unacknowledged": "number > 0 AND NOT EXISTS (SELECT 1 FROM acknowledged a "
    "WHERE a.event_id = events.event_id AND a.seen_revision = revision)",
}
ENTRIES = """
SELECT report, found.distance_km, found.section, error_km, note, found.operator, acknowledged.operator, time,
    more_alike, stored_ns
FROM events LEFT JOIN found USING (event_id)
LEFT JOIN acknowledged ON acknowledged.event_id = events.event_id AND seen_revision = revision
"""
_HEADINGS = """
SELECT event_id, line, verdict, inception_ns, fault_type, events.distance_km, events.section, found.distance_km,
    revision, more_alike, stored_ns
FROM events LEFT JOIN found USING (event_id)
"""


def storable_ns(t_ns: int) -> int:
    """A recorder's clock can say anything, but SQLite's integers end in the year 2262."""
    return max(-LARGEST_INTEGER, min(int(t_ns), LARGEST_INTEGER))


def time_ns(option: str, text: str | None) -> int | None:
    """An ISO 8601 date or time for a selection; UTC unless it has an offset."""
    if text is None:
        return None
    try:
        moment = datetime.fromisoformat(text.strip())
    except ValueError:
        example = "2025-03-01 or 2025-03-01T14:30+01:00"
        raise SettingsError(f"{option}: {text[:80]!r} is not a time such as {example}") from None
    elapsed = moment.replace(tzinfo=moment.tzinfo or UTC) - datetime.fromtimestamp(0, UTC)
    return storable_ns(elapsed // timedelta(microseconds=1) * 1000)


def read_entries(data_dir: Path, selection: Selection) -> Iterator[Entry]:
    """Historic events in order of time, and then the rest in the order in which they were stored."""
    with reading(data_dir) as connection:
        yield from map(entry_of, _selected(connection, ENTRIES, selection))


def read_headings(data_dir: Path, selection: Selection) -> Iterator[Heading]:
    with reading(data_dir) as connection:
        for heading in map(Heading._make, _selected(connection, _HEADINGS, selection)):
            if abs(heading.inception_ns) < LARGEST_INTEGER:
                yield heading
            else:
                yield heading._replace(inception_ns=event_in(connection, heading.event_id).report["inception_ns"])


def read_events(data_dir: Path, selection: Selection) -> Iterator[StoredEvent]:
    with reading(data_dir) as connection:
        for (event_id,) in _selected(connection, "SELECT event_id FROM events", selection):
            yield event_in(connection, event_id)


def read_event(data_dir: Path, event_id: str) -> StoredEvent:
    for event in list(read_events(data_dir, Selection(event_id))):
        return event
    raise UnknownEventError(f"{data_dir / FILE_NAME}: no event has the id {event_id!r}")


def event_in(connection: sqlite3.Connection, event_id: str) -> StoredEvent:
    def rows(query: str) -> list[sqlite3.Row]:
        return connection.execute(query, (event_id,)).fetchall()

    if not (settings := rows("SELECT toml FROM events JOIN settings ON digest = settings_digest WHERE event_id = ?")):
        raise UnknownEventError(f"no event has the id {event_id!r}")
    entry = entry_of(rows(f"{ENTRIES} WHERE events.event_id = ?")[0])
    records = rows("SELECT terminal, cfg, dat FROM records WHERE event_id = ? ORDER BY position")
    superseded = rows("SELECT report FROM superseded WHERE event_id = ? ORDER BY revision")
    return StoredEvent(
        entry.report,
        entry.found,
        settings[0]["toml"],
        tuple(map(Record._make, records)),
        entry.acknowledged,
        entry.more_alike,
        tuple(json.loads(row["report"]) for row in superseded),
    )


def entry_of(row: sqlite3.Row) -> Entry:
    """From a row of ENTRIES."""
    found = None if row["distance_km"] is None else Found(*row[1:6])
    acknowledged = None if row["time"] is None else Acknowledged(*row[6:8])
    return Entry(json.loads(row["report"]), found, acknowledged, row["more_alike"], row["stored_ns"])


def _selected(connection: sqlite3.Connection, query: str, selection: Selection) -> sqlite3.Cursor:
    where = selection.condition()
    if selection.limit is not None:
        where = f"number IN (SELECT number FROM events WHERE {where} ORDER BY number DESC LIMIT :limit)"
    connection.execute("BEGIN")  # what follows sees one state of the store, whatever the service writes meanwhile
    return connection.execute(f"{query} WHERE {where} ORDER BY number", vars(selection))
