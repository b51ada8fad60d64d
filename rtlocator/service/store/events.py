"""The service's side of the store: saving events, the outbox, and what earlier events taught."""

import hashlib
import json
import sqlite3
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any
from urllib.parse import parse_qs, urlsplit

from rtlocator.model.block import NS_PER_S
from rtlocator.model.errors import ServiceError
from rtlocator.model.line import Source
from rtlocator.model.report import Finding, Outcome, Report
from rtlocator.service.store import retention, sources
from rtlocator.service.store.database import StoreFormatError, explained, open_for_writing, transaction
from rtlocator.service.store.records import Record, encode_records
from rtlocator.service.store.repeats import REPEAT_CODES, interval_km, repeat_finding


class EventStore:
    """Blocking, for one thread at a time.

    Opening raises only for a file of a newer or foreign format. While the disk cannot be used, every other
    call raises ServiceError, and the next one tries afresh. A limit of None is no limit.
    """

    def __init__(self, data_dir: Path, *, max_age_days: float | None = None, max_bytes: int | None = None) -> None:
        self._data_dir = Path(data_dir)
        self._max_age_days = max_age_days
        self._max_bytes = max_bytes
        self._connection: sqlite3.Connection | None = None
        self._destinations: set[str] = set()
        try:
            self.outbox_size()
        except StoreFormatError:
            raise
        except ServiceError:
            pass

    def save(self, outcome: Outcome, settings_toml: str, destinations: Sequence[str]) -> Report:
        """Stores an event whole or not at all, and returns the report to publish. Saving it again is harmless."""
        keys = {self._key(destination) for destination in destinations}
        try:
            with self._open() as connection:
                records = encode_records(outcome.records)
                return _insert(connection, outcome.report, records, settings_toml, keys)
        except ServiceError:
            # A disk too full for megabytes of waveforms may still hold the report.
            if outcome.records:
                with suppress(ServiceError), self._open() as connection:
                    _insert(connection, outcome.report, [], settings_toml, keys)
            raise

    def pending(self, destination: str) -> list[dict[str, Any]]:
        """The reports that a destination has not acknowledged, oldest first."""
        query = "SELECT report FROM outbox JOIN events USING (event_id) WHERE destination = ? ORDER BY number"
        with self._open() as connection:
            return [json.loads(row[0]) for row in connection.execute(query, (self._key(destination),))]

    def acknowledge(self, destination: str, event_id: str) -> None:
        with self._open() as connection:
            # Not worth waiting for the disk: an acknowledgement lost to a power cut only repeats a report.
            connection.execute("PRAGMA synchronous = NORMAL")
            connection.execute(
                "DELETE FROM outbox WHERE event_id = ? AND destination = ?", (event_id, self._key(destination))
            )
            connection.execute("PRAGMA synchronous = FULL")

    def outbox_size(self) -> int:
        """Deliveries still owed: a report counts once for each destination that awaits it."""
        with self._open() as connection:
            return connection.execute("SELECT count(*) FROM outbox").fetchone()[0]

    def prune(self) -> None:
        with self._open() as connection:
            if self._max_age_days is not None:
                oldest_ns = max(0, time.time_ns() - round(self._max_age_days * 86_400 * NS_PER_S))
                retention.drop_older_than(connection, oldest_ns, self._destinations)
            if self._max_bytes is not None:
                retention.shrink_to(connection, self._max_bytes)
            retention.return_free_space(connection)

    def remembered_sources(self, line: str) -> dict[str, Source]:
        with self._open() as connection:
            return sources.remembered(connection, line)

    def close(self) -> None:
        if self._connection is not None:
            connection, self._connection = self._connection, None
            connection.close()

    @contextmanager
    def _open(self) -> Iterator[sqlite3.Connection]:
        try:
            with explained(self._data_dir):
                self._connection = self._connection or open_for_writing(self._data_dir)
                yield self._connection
        except ServiceError:
            self.close()
            raise

    def _key(self, destination: str) -> str:
        """The destination without credentials, which must not reach the disk and may change while reports wait."""
        url = urlsplit(destination)
        encoding = "".join(f"?format={name}" for name in parse_qs(url.query).get("format", []))
        key = f"{url.scheme}://{url.netloc.rpartition('@')[2]}{url.path}{encoding}" if url.netloc else destination
        self._destinations.add(key)
        return key


def _insert(
    connection: sqlite3.Connection, report: Report, records: list[Record], settings_toml: str, destinations: set[str]
) -> Report:
    event_id = report.event_id
    inception_ns = max(-(2**63), min(int(report.inception_ns), 2**63 - 1))  # a recorder's clock can say anything
    with transaction(connection):
        if stored := connection.execute("SELECT report FROM events WHERE event_id = ?", (event_id,)).fetchone():
            _insert_records(connection, event_id, records)  # which a full disk may have refused the first time
            findings = [Finding(**entry) for entry in json.loads(stored[0])["findings"]]
            links = [entry for entry in findings if entry.code in REPEAT_CODES.values()]
            return replace(report, findings=tuple(dict.fromkeys((*report.findings, *links))))
        if finding := repeat_finding(connection, report, inception_ns):
            report = replace(report, findings=(*report.findings, finding))
        body = report.to_dict()
        settings_toml = sources.settings_used(connection, report.line, settings_toml)
        digest = hashlib.sha256(settings_toml.encode()).hexdigest()
        place = (
            report.section,
            *(km if km is None else float(km) for km in (report.distance_km, *interval_km(report))),
        )
        heading = (event_id, report.line, report.verdict, inception_ns, time.time_ns())
        connection.execute("INSERT OR IGNORE INTO settings VALUES (?, ?)", (digest, settings_toml))
        connection.execute(
            "INSERT INTO events VALUES (NULL, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
            (*heading, *place, report.previous_event_id, digest, json.dumps(body, allow_nan=False)),
        )
        _insert_records(connection, event_id, records)
        connection.executemany("INSERT INTO outbox VALUES (?, ?)", ((event_id, key) for key in destinations))
        sources.remember(connection, body)
    return report


def _insert_records(connection: sqlite3.Connection, event_id: str, records: list[Record]) -> None:
    rows = ((event_id, position, *record) for position, record in enumerate(records))
    connection.executemany("INSERT OR IGNORE INTO records VALUES (?, ?, ?, ?, ?)", rows)
