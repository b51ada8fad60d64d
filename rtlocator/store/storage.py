"""The store on a thread of its own. A disk that is full, read-only or hung raises an alarm and stops nothing else."""

import asyncio
import contextlib
import itertools
import logging
import shutil
import time
from collections import Counter, deque
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeVar

from rtlocator.model.errors import ServiceError
from rtlocator.model.line import Line
from rtlocator.model.report import Finding, Outcome, Report
from rtlocator.model.service_settings import ServiceSettings
from rtlocator.reporting.learnt import ConfirmedPlace
from rtlocator.store import history
from rtlocator.store.events import EventStore
from rtlocator.store.lessons import Taught
from rtlocator.store.sightings import OnRecord, Span

HUNG_S = 5.0  # a sync takes milliseconds; a report waits no longer than this for the disk
HOUSEKEEPING_S = 5.0  # how soon a mended disk is noticed
PRUNE_S = 600.0  # and after every event
MAX_WAITING_EVENTS = 2000  # a storm on hundreds of lines, and some tens of megabytes of reports
MAX_WAITING_BYTES = 256 << 20  # past this, events wait without their waveforms
LOW_SPACE_BYTES = 20 << 20  # room for the write-ahead log at its limit

T = TypeVar("T")
log = logging.getLogger(__name__)


def is_kept(outcome: Outcome) -> bool:
    """Whether it is a final report or a revision of one, and so is stored and owed to the destinations."""
    return outcome.report.stage == "final" or outcome.report.revision is not None or bool(outcome.records)


class Saved(NamedTuple):
    report: Report  # as it is to be published
    is_stored: bool
    is_waiting: bool = False  # for the disk to take it


@dataclass(eq=False)
class _Unsaved:
    outcome: Outcome
    destinations: set[str]  # that have yet to take it


class Storage:
    """Used from the event loop."""

    def __init__(self, settings: ServiceSettings, settings_toml: Callable[[str], str]) -> None:
        self._settings, self._settings_toml = settings, settings_toml
        self._thread = ThreadPoolExecutor(1, "storage")
        self._began_s: float | None = None
        self._failure: str | None = None
        self._unsaved: deque[_Unsaved] = deque()  # refused by the disk, and to be tried again
        self._unnoted: deque[tuple[str, str, int]] = deque()  # acknowledgements, likewise
        self._lessons: dict[str, Mapping[str, Any]] = {}  # each line's latest, which a late save must not undo
        self._waiting_events = self._waiting_bytes = 0
        self._prune_due_s = 0.0
        self.outbox_size = self.dropped = 0

    @property
    def problem(self) -> str | None:
        return f"{self._settings.data_dir}: the disk does not answer" if self._is_hung else self._failure

    @property
    def removed(self) -> Counter[str]:
        """The events whose `waveforms` or `reports` retention has removed since the start."""
        return self._store.removed.copy()

    async def open(self) -> None:
        self._store = await self._call(lambda: EventStore(self._settings.data_dir))
        self.apply(self._settings)

    def apply(self, settings: ServiceSettings) -> None:
        """Takes new retention limits. The store stays where it is."""
        self._store.max_age_days, self._store.max_bytes = settings.retention_days, round(settings.retention_mb * 1e6)
        self._prune_due_s = 0.0

    async def taught(self, lines: Sequence[Line], served: Collection[str]) -> dict[str, Taught]:
        """What these lines' earlier events taught; nothing while the disk cannot be read. `served` names all lines."""
        back = await self._try(lambda: self._store.enrol(lines, served)) or ()
        taught = await self._try(lambda: {line.name: self._store.taught(line.name) for line in lines}) or {}
        return {line.name: taught.get(line.name, Taught())._replace(was_away=line.name in back) for line in lines}

    async def keep_lessons(self, line: str, lessons: Mapping[str, Any]) -> None:
        self._lessons[line] = lessons
        await self._try(lambda: self._store.keep_lessons(line, self._lessons[line]))

    async def teaching_events(self, line: str, ends: int, most: int) -> list[str] | None:
        return await self._try(lambda: self._store.teaching_events(line, ends, most))

    async def confirmed(self, *, if_changed: bool = False) -> dict[str, list[ConfirmedPlace]] | None:
        return await self._try(lambda: self._store.confirmed(if_changed=if_changed))

    async def close(self) -> None:
        if not self._is_hung:
            await self._catch_up()
            await self._try(self._store.close)
        for each in self._unsaved:
            _log_unstored(each.outcome.report, self.problem)
        self._thread.shutdown(wait=False, cancel_futures=True)

    async def save(self, outcome: Outcome, destinations: Sequence[str]) -> Saved:
        report, cause = outcome.report, "too many events are waiting for the disk"
        if outcome.lessons:
            self._lessons[report.line] = outcome.lessons
        if is_waiting := self._make_room(report, cause):
            if self._waiting_bytes + _size(outcome) > MAX_WAITING_BYTES:
                outcome = self._with_room_for_waveforms(outcome)
            self._count_waiting(outcome, +1)
            if (stored := await self._write(unsaved := _Unsaved(outcome, set(destinations)))) is not None:
                return Saved(stored, is_stored=True)
            self._unsaved.append(unsaved)
            cause = self.problem or cause
        finding = Finding("not_stored", None, f"This event could not be stored before it was published: {cause}")
        return Saved(replace(report, findings=(*report.findings, finding)), False, is_waiting)

    async def pending(self, destination: str) -> list[dict[str, Any]] | None:
        """None while the disk cannot be read."""
        return await self._try(lambda: self._store.pending(destination))

    async def acknowledge(self, destination: str, deliveries: Sequence[tuple[str, int]]) -> None:
        """Each delivery is an event's id and revision."""
        for each in self._unsaved:
            if (each.outcome.report.event_id, each.outcome.report.revision or 1) in deliveries:
                each.destinations.discard(destination)
        self._unnoted += [(destination, *delivery) for delivery in deliveries]
        await self._try(self._note_deliveries)

    async def event(self, event_id: str) -> history.StoredEvent | None:
        events = await self._try(
            lambda: list(history.read_events(self._settings.data_dir, history.Selection(event_id)))
        )
        return events[0] if events else None

    def unsaved(self, event_id: str) -> Outcome | None:
        """The latest of an event that waits for the disk."""
        return next(
            (each.outcome for each in reversed(self._unsaved) if each.outcome.report.event_id == event_id), None
        )

    async def entries(self, selections: Sequence[history.Selection]) -> list[history.Entry]:
        """None are found while the disk cannot be read."""
        data_dir = self._settings.data_dir
        return (
            await self._try(lambda: [row for each in selections for row in history.read_entries(data_dir, each)]) or []
        )

    async def sightings_near(self, near: Span, far: Span) -> OnRecord:
        return await self._try(lambda: self._store.sightings_near(near, far)) or OnRecord([], [])

    async def keep_sightings(self, kept: Sequence[dict[str, Any]], gone: Collection[str]) -> None:
        await self._try(lambda: self._store.keep_sightings(kept, gone))

    async def memos(self, topic: str) -> dict[str, Any] | None:
        return await self._try(lambda: self._store.memos(topic))

    async def keep_memo(self, topic: str, key: str, value: Any) -> bool:
        """Whether it is on the disk."""

        def keep() -> bool:
            self._store.keep_memo(topic, key, value)
            return True

        return bool(await self._try(keep))

    async def keep_house(self) -> None:
        """Until cancelled: applies retention, stores what the disk once refused, and lifts the alarm."""
        while True:
            if await self._try(self._inspect):
                await self._catch_up()
                if self._failure and not (self._unsaved or self._unnoted) and await self._try(self._check_space):
                    self._failure = None
                    log.info("storage works again")
            await self._try(self._check_space)
            await asyncio.sleep(HOUSEKEEPING_S)

    @property
    def _is_hung(self) -> bool:
        began_s = self._began_s
        return began_s is not None and time.monotonic() - began_s > HUNG_S

    def _make_room(self, report: Report, cause: str) -> bool:
        """Whether this event may wait for the disk. A fault takes a harmless event's place."""
        if self._waiting_events < MAX_WAITING_EVENTS:
            return True
        self.dropped += 1
        harmless = next(self._harmless_waiting(), None) if report.verdict in history.FAULT_VERDICTS else None
        _log_unstored(harmless.outcome.report if harmless else report, cause)
        if harmless:
            self._unsaved.remove(harmless)
            self._count_waiting(harmless.outcome, -1)
        return harmless is not None

    def _with_room_for_waveforms(self, outcome: Outcome) -> Outcome:
        for each in self._harmless_waiting() if outcome.report.verdict in history.FAULT_VERDICTS else ():
            if each.outcome.records:
                self._waiting_bytes -= _size(each.outcome)
                each.outcome = self._without_waveforms(each.outcome)
                if self._waiting_bytes + _size(outcome) <= MAX_WAITING_BYTES:
                    return outcome
        return self._without_waveforms(outcome)

    def _without_waveforms(self, outcome: Outcome) -> Outcome:
        self.dropped += 1
        log.error("waveforms not stored", extra={"line": outcome.report.line, "event_id": outcome.report.event_id})
        return replace(outcome, records={})

    def _harmless_waiting(self) -> Iterator[_Unsaved]:
        """But for the first in the queue, which may be on its way to the disk."""
        others = itertools.islice(self._unsaved, 1, None)
        return (each for each in others if each.outcome.report.verdict not in history.FAULT_VERDICTS)

    async def _catch_up(self) -> None:
        while self._unsaved and await self._write(self._unsaved[0]) is not None:
            self._unsaved.popleft()
        if self._unnoted:
            await self._try(self._note_deliveries)

    async def _write(self, unsaved: _Unsaved) -> Report | None:
        outcome, destinations, line = unsaved.outcome, list(unsaved.destinations), unsaved.outcome.report.line

        def write() -> Report:
            self._prune_due_s = 0.0
            current = replace(outcome, lessons=outcome.lessons and self._lessons[line])
            report = self._store.save(current, self._settings_toml(line), destinations)
            self.outbox_size += len(destinations)
            return report

        report = await self._try(write)
        if report is not None:
            self._count_waiting(outcome, -1)
        return report

    def _note_deliveries(self) -> None:
        while self._unnoted:
            self._store.acknowledge(*self._unnoted[0])
            self._unnoted.popleft()
        self.outbox_size = self._store.outbox_size()

    def _count_waiting(self, outcome: Outcome, sign: int) -> None:
        self._waiting_events += sign
        self._waiting_bytes += sign * _size(outcome)

    def _inspect(self) -> bool:
        if self._failure or time.monotonic() >= self._prune_due_s:
            self._prune_due_s = time.monotonic() + PRUNE_S
            self._store.prune()
        self.outbox_size = self._store.outbox_size()
        return True

    def _check_space(self) -> bool:
        with contextlib.suppress(OSError):  # the store has better words for a missing folder
            if shutil.disk_usage(self._settings.data_dir).free < LOW_SPACE_BYTES:
                raise ServiceError(f"{self._settings.data_dir}: the disk is full, or within 20 MB of it")
        return True

    async def _try(self, action: Callable[[], T]) -> T | None:
        """None, with the alarm raised, where the action fails or the disk hangs."""
        if self._is_hung:
            return None
        result = asyncio.ensure_future(self._call(action))
        try:
            while not (await asyncio.wait([result], timeout=0.5))[0]:
                if self._is_hung:
                    raise ServiceError(self.problem)
            return result.result()
        except Exception as error:
            if str(error) != self._failure:
                log.error("storage alarm", extra={"problem": str(error)}, exc_info=not isinstance(error, ServiceError))
            self._failure = str(error) or type(error).__name__
            return None
        finally:
            result.cancel()

    async def _call(self, action: Callable[[], T]) -> T:
        def timed() -> T:
            self._began_s = time.monotonic()
            try:
                return action()
            finally:
                self._began_s = None

        return await asyncio.get_running_loop().run_in_executor(self._thread, timed)


def _log_unstored(report: Report, cause: str | None) -> None:
    log.error("event not stored", extra={"line": report.line, "event_id": report.event_id, "problem": cause})


def _size(outcome: Outcome) -> int:
    return sum(block.data.nbytes for blocks in outcome.records.values() for block in blocks)
