"""The service's side of the store: saving events, the outbox, and what earlier events taught."""

import hashlib
import json
import sqlite3
import time
from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any
from urllib.parse import parse_qs, urlsplit

from rtlocator.model.address import parse_input
from rtlocator.model.errors import ServiceError
from rtlocator.model.line import Line
from rtlocator.model.report import Outcome, Report
from rtlocator.reporting.learnt import ConfirmedPlace
from rtlocator.store import lessons, retention, sightings
from rtlocator.store.database import StoreFormatError, explained, open_for_writing, sole_writer, transaction
from rtlocator.store.records import encode_records
from rtlocator.store.saving import insert_event

# Their URLs hold secrets only in the user's part and the options. A web hook's or a chat's can be secret anywhere.
PLAIN_SCHEMES = ("mqtt", "mqtts", "zmq")

RUNNING_NOTED_S = 60.0  # a crash forgets this much of the running time, and so only keeps events longer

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
        self._started_s = self._noted_s = 0.0  # of the running time: its zero by the steady clock, and as stored
        self._data_version: int | None = None
        self.removed: Counter[str] = Counter()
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
                return insert_event(connection, outcome, records, settings_toml, keys, self._now())
        except ServiceError:
            # A disk too full for megabytes of waveforms may still hold the report.
            if outcome.records:
                with suppress(ServiceError), self._open() as connection:
                    insert_event(connection, outcome, [], settings_toml, keys, self._now())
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
            now = self._now()
            retention.drop_counted(connection, now)
            if self.max_age_days is not None:
                self.removed += retention.drop_older_than(
                    connection, now, self.max_age_days * 86_400, self._destinations
                )
            if self.max_bytes is not None:
                self.removed += retention.shrink_to(connection, self.max_bytes)
            retention.return_free_space(connection)
            if now.running_s - self._noted_s > RUNNING_NOTED_S:
                connection.execute("UPDATE running SET seconds = ?", (now.running_s,))
                self._noted_s = now.running_s

    def enrol(self, lines: Sequence[Line], served: Collection[str]) -> set[str]:
        """Each line takes over what it had under another name. Returns those that are back from being away."""
        with self._open() as connection, transaction(connection):
            lessons.note_away(connection, served)
            return {line.name for line in lines if lessons.enrol(connection, line.name, _identity(line), served)}

    def taught(self, line: str) -> lessons.Taught:
        with self._open() as connection:
            return lessons.taught(connection, line)

    def keep_lessons(self, line: str, learnt: Mapping[str, Any]) -> None:
        with self._open() as connection:
            lessons.remember(connection, line, learnt)

    def teaching_events(self, line: str, ends: int, most: int) -> list[str]:
        with self._open() as connection:
            return lessons.teaching_events(connection, line, ends, most)

    def confirmed(self, *, if_changed: bool = False) -> dict[str, list[ConfirmedPlace]] | None:
        """Where crews found faults, by line. They are entered through other connections, which SQLite notes."""
        with self._open() as connection:
            (version,) = connection.execute("PRAGMA data_version").fetchone()
            if if_changed and version == self._data_version:
                return None
            places = lessons.confirmed(connection)
            self._data_version = version if if_changed else self._data_version
            return places

    def sightings_near(self, near: sightings.Span, far: sightings.Span) -> sightings.OnRecord:
        with self._open() as connection:
            return sightings.near(connection, near, far)

    def keep_sightings(self, kept: Sequence[dict[str, Any]], gone: Collection[str]) -> None:
        with self._open() as connection:
            # The reports that follow are synced, and these with them.
            connection.execute("PRAGMA synchronous = NORMAL")
            with transaction(connection):
                sightings.keep(connection, kept, gone, self._now().running_s)
            connection.execute("PRAGMA synchronous = FULL")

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
            with explained(self._data_dir), sole_writer(self._data_dir):
                if self._connection is None:
                    self._connection, self._data_version = open_for_writing(self._data_dir), None
                    (self._noted_s,) = self._connection.execute("SELECT seconds FROM running").fetchone()
                    self._started_s = time.monotonic() - self._noted_s
                yield self._connection
        except ServiceError:
            self.close()
            raise

    def _now(self) -> retention.Moment:
        return retention.Moment(time.time_ns(), time.monotonic() - self._started_s)

    def _key(self, destination: str) -> str:
        """The destination without credentials, which must not reach the disk and may change while reports wait."""
        url = urlsplit(destination)
        encoding = "".join(f"?format={name}" for name in parse_qs(url.query).get("format", []))
        key = f"{url.scheme}://{url.netloc.rpartition('@')[2]}{url.path}{encoding}" if url.netloc else destination
        if "://" in destination and url.scheme not in PLAIN_SCHEMES:
            key = f"{url.scheme}:{hashlib.sha256(destination.encode()).hexdigest()[:16]}"
        self._destinations.add(key)
        return key


def _identity(line: Line) -> str:
    """Of what a line's terminals measure, which is the same under any name. It holds no credentials."""
    terminals = [
        (name, sorted(str(parse_input(url)) for url in each.inputs), each.stream, sorted(each.channels.items()))
        for name, each in line.terminals.items()
    ]
    return (
        hashlib.sha256(repr(terminals).encode()).hexdigest()[:32] if any(each[1] for each in terminals) else line.name
    )
