"""Reading stored events. Each call opens the store for itself, so any thread or process may make it."""

import json
import sqlite3
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from rtlocator.model.errors import RtlocatorError
from rtlocator.model.line import Line
from rtlocator.service.store.database import FILE_NAME, reading
from rtlocator.service.store.records import Record
from rtlocator.settings.load import parse_settings


class UnknownEventError(RtlocatorError):
    """No stored event has this id."""


class Found(NamedTuple):
    """Where the crew found a fault."""

    distance_km: float
    section: str
    error_km: float | None  # located minus found, along the line; None if the event was not located
    note: str


class Entry(NamedTuple):
    report: dict[str, Any]
    found: Found | None = None


@dataclass(frozen=True)
class StoredEvent:
    report: dict[str, Any]
    found: Found | None
    settings_toml: str
    records: tuple[Record, ...]

    def line(self) -> Line:
        """The line as it was set when the event happened."""
        return parse_settings(self.settings_toml, Path()).line(self.report["line"])


@dataclass(frozen=True)
class Selection:
    """Which events; None matches all. `limit` keeps the most recently stored."""

    event_id: str | None = None
    line: str | None = None
    verdict: str | None = None
    since_ns: int | None = None
    until_ns: int | None = None
    only_found: bool = False
    limit: int | None = None


_CONDITIONS = {
    "event_id": "events.event_id = :event_id",
    "line": "line = :line",
    "verdict": "verdict = :verdict",
    "since_ns": "inception_ns >= :since_ns",
    "until_ns": "inception_ns < :until_ns",
    "only_found": "(NOT :only_found OR found.event_id IS NOT NULL)",
}
_JOINED = "events LEFT JOIN found USING (event_id)"
_COLUMNS = "report, found.distance_km, found.section, error_km, note"


def read_entries(data_dir: Path, selection: Selection) -> Iterator[Entry]:
    """In the order in which they were stored."""
    where = " AND ".join(condition for name, condition in _CONDITIONS.items() if getattr(selection, name) is not None)
    numbers = f"SELECT number FROM {_JOINED} WHERE {where} ORDER BY number DESC LIMIT coalesce(:limit, -1)"
    with reading(data_dir) as connection:
        query = f"SELECT {_COLUMNS} FROM {_JOINED} WHERE number IN ({numbers}) ORDER BY number"
        yield from map(_entry, connection.execute(query, vars(selection)))


def read_event(data_dir: Path, event_id: str) -> StoredEvent:
    query = f"SELECT {_COLUMNS}, toml FROM {_JOINED} JOIN settings ON digest = settings_digest WHERE event_id = ?"
    with reading(data_dir) as connection:
        row = connection.execute(query, (event_id,)).fetchone()
        if row is None:
            raise UnknownEventError(f"{data_dir / FILE_NAME}: no event has the id {event_id!r}")
        records = connection.execute(
            "SELECT terminal, cfg, dat FROM records WHERE event_id = ? ORDER BY position", (event_id,)
        )
        return StoredEvent(*_entry(row), row["toml"], tuple(Record(*record) for record in records))


def _entry(row: sqlite3.Row) -> Entry:
    return Entry(json.loads(row["report"]), None if row["distance_km"] is None else Found(*row[1:5]))
