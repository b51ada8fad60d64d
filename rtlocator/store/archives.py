"""One way to read a store, be it on this disk, behind a shard's page, or several of those together."""

import heapq
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from operator import attrgetter
from pathlib import Path
from typing import Protocol, TypeVar

from rtlocator.model.errors import ServiceError
from rtlocator.store import crew, history
from rtlocator.store.history import Entry, Found, Heading, Selection, StoredEvent, UnknownEventError

Row = TypeVar("Row", Entry, Heading)


class ShardAwayError(ServiceError):
    """A shard does not answer, or cannot read its store."""


class Archive(Protocol):
    def entries(self, selection: Selection) -> Iterator[Entry]: ...

    def headings(self, selection: Selection) -> Iterator[Heading]: ...

    def event(self, event_id: str) -> StoredEvent: ...

    def record_found(
        self, event_id: str, distance_km: float, section: str | None, note: str, operator: str
    ) -> Found: ...


class LocalArchive:
    def __init__(self, data_dir: Path) -> None:
        self._data_dir = data_dir

    def __str__(self) -> str:
        return str(self._data_dir)

    def entries(self, selection: Selection) -> Iterator[Entry]:
        return history.read_entries(self._data_dir, selection)

    def headings(self, selection: Selection) -> Iterator[Heading]:
        return history.read_headings(self._data_dir, selection)

    def event(self, event_id: str) -> StoredEvent:
        return history.read_event(self._data_dir, event_id)

    def record_found(self, event_id: str, distance_km: float, section: str | None, note: str, operator: str) -> Found:
        return crew.record_found(self._data_dir, event_id, distance_km, section, note, operator)


class Archives:
    """Their events in the order of storing. A shard that is away is passed over, and noted in `away`.

    A shard that takes a line over reads its old files again. Such an event is listed once, from where it came first.
    """

    def __init__(self, parts: Sequence[Archive]) -> None:
        self._parts = parts
        self.away: dict[Archive, str] = {}

    def __str__(self) -> str:
        return ", ".join(map(str, self._parts))

    def entries(self, selection: Selection) -> Iterator[Entry]:
        return self._merged(lambda part: part.entries(selection), selection)

    def headings(self, selection: Selection) -> Iterator[Heading]:
        return self._merged(lambda part: part.headings(selection), selection)

    def holding(self, event_id: str) -> Archive:
        if holder := self._holders(Selection(event_id)).get(event_id):
            return holder
        unknown = f"{self}: no event has the id {event_id!r}"
        raise UnknownEventError(f"{unknown}, but {'; '.join(self.away.values())}" if self.away else unknown)

    def raise_if_incomplete(self) -> None:
        if self.away:
            raise ShardAwayError(f"events may be missing: {'; '.join(self.away.values())}")

    def _merged(self, read: Callable[[Archive], Iterator[Row]], selection: Selection) -> Iterator[Row]:
        if len(self._parts) == 1:
            yield from self._rows(self._parts[0], read)
            return
        holders = self._holders(selection)

        def held_by(part: Archive) -> Iterator[Row]:
            return (row for row in self._rows(part, read) if holders.get(row.event_id, part) is part)

        rows = heapq.merge(*map(held_by, self._parts), key=attrgetter("stored_ns"))
        yield from rows if selection.limit is None else deque(rows, selection.limit)

    def _holders(self, selection: Selection) -> dict[str, Archive]:
        """A copy from an old file is filed under its inception, and so before the original."""
        held = [(row, part) for part in self._parts for row in self._rows(part, lambda each: each.headings(selection))]
        return {row.event_id: part for row, part in sorted(held, key=lambda pair: pair[0].stored_ns)}

    def _rows(self, part: Archive, read: Callable[[Archive], Iterator[Row]]) -> Iterator[Row]:
        try:
            if part not in self.away:
                yield from read(part)
        except ShardAwayError as error:
            self.away[part] = str(error)
