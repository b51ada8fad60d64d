"""The service's side of the store: saving events, the outbox, and what earlier events taught."""

import hashlib
import json
import sqlite3
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any
from urllib.parse import parse_qs, urlsplit

from rtlocator.model.block import NS_PER_S
from rtlocator.model.errors import ServiceError
from rtlocator.model.line import Source
from rtlocator.model.report import Outcome, Report
from rtlocator.store import lessons, retention, sources
from rtlocator.store.database import StoreFormatError, explained, open_for_writing
from rtlocator.store.records import encode_records
from rtlocator.store.saving import insert_event

# Their URLs hold secrets only in the user's part and the options. A web hook's or a chat's can be secret anywhere.
PLAIN_SCHEMES = ("mqtt", "mqtts", "zmq")

_PENDING = """
SELECT coalesce(superseded.report, events.report) FROM outbox JOIN events USING (event_id)
LEFT JOIN superseded ON (superseded.event_id, superseded.revision) = (outbox.event_id, outbox.revision)
WHERE destination = ? ORDER BY number, outbox.revision
"""


class EventStore:
    """Blocking, for one thread at a time.

    Opening raises only for a file of a newer or foreign format. While the disk cannot be used, every other
    call raises ServiceError, and the next one tries afresh. A limit of None is no limit.
    """

    def __init__(self, data_dir: Path, *, max_age_days: float | None = None, max_bytes: int | None = None) -> None:
        self._data_dir = Path(data_dir)
        self.max_age_days = max_age_days
        self.max_bytes = max_bytes
        self._connection: sqlite3.Connection | None = None
        self._destinations: set[str] = set()
        try:
            self.outbox_size()
        except StoreFormatError:
            raise
        except ServiceError:
            pass

    def save(self, outcome: Outcome, settings_toml: str, destinations: Sequence[str]) -> Report:
        """Stores a report whole or not at all, and returns it as it is to be published. Saving twice is harmless."""
        keys = {self._key(destination) for destination in destinations}
        try:
            with self._open() as connection:
                records = encode_records(outcome.records)
                return insert_event(connection, outcome, records, settings_toml, keys)
        except ServiceError:
            # A disk too full for megabytes of waveforms may still hold the report.
            if outcome.records:
                with suppress(ServiceError), self._open() as connection:
                    insert_event(connection, outcome, [], settings_toml, keys)
            raise

    def pending(self, destination: str) -> list[dict[str, Any]]:
        """The reports that a destination has not acknowledged, oldest first, and each revision by itself."""
        with self._open() as connection:
            return [json.loads(row[0]) for row in connection.execute(_PENDING, (self._key(destination),))]

    def acknowledge(self, destination: str, event_id: str, revision: int = 1) -> None:
        query = "DELETE FROM outbox WHERE event_id = ? AND destination = ? AND revision = ?"
        with self._open() as connection:
            # Not worth waiting for the disk: an acknowledgement lost to a power cut only repeats a report.
            connection.execute("PRAGMA synchronous = NORMAL")
            connection.execute(query, (event_id, self._key(destination), revision))
            connection.execute("PRAGMA synchronous = FULL")

    def outbox_size(self) -> int:
        """Deliveries still owed: a report counts once for each destination that awaits it."""
        with self._open() as connection:
            return connection.execute("SELECT count(*) FROM outbox").fetchone()[0]

    def prune(self) -> None:
        with self._open() as connection:
            retention.drop_counted(connection, time.time_ns())
            if self.max_age_days is not None:
                oldest_ns = max(0, time.time_ns() - round(self.max_age_days * 86_400 * NS_PER_S))
                retention.drop_older_than(connection, oldest_ns, self._destinations)
            if self.max_bytes is not None:
                retention.shrink_to(connection, self.max_bytes)
            retention.return_free_space(connection)

    def remembered_sources(self, line: str) -> dict[str, Source]:
        with self._open() as connection:
            return sources.remembered(connection, line)

    def taught(self, line: str) -> lessons.Taught:
        with self._open() as connection:
            return lessons.taught(connection, line)

    def memos(self, topic: str) -> dict[str, Any]:
        """What another part of the service noted for its next start, such as the files that it has read."""
        with self._open() as connection:
            rows = connection.execute("SELECT key, value FROM memos WHERE topic = ?", (topic,))
            return {key: json.loads(value) for key, value in rows}

    def keep_memo(self, topic: str, key: str, value: Any) -> None:
        """None drops the memo."""
        with self._open() as connection:
            if value is None:
                connection.execute("DELETE FROM memos WHERE topic = ? AND key = ?", (topic, key))
            else:
                connection.execute("INSERT OR REPLACE INTO memos VALUES (?, ?, ?)", (topic, key, json.dumps(value)))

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
        if "://" in destination and url.scheme not in PLAIN_SCHEMES:
            key = f"{url.scheme}:{hashlib.sha256(destination.encode()).hexdigest()[:16]}"
        self._destinations.add(key)
        return key
