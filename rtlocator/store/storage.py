"""The store on a thread of its own. A disk that is full, read-only or hung raises an alarm and stops nothing else."""

import asyncio
import contextlib
import logging
import shutil
import time
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import Any, TypeVar

from rtlocator.model.errors import ServiceError
from rtlocator.model.line import Source
from rtlocator.model.report import Finding, Outcome, Report
from rtlocator.model.service_settings import ServiceSettings
from rtlocator.store import history
from rtlocator.store.events import EventStore
from rtlocator.store.lessons import Taught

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


class Storage:
    """Used from the event loop."""

    def __init__(self, settings: ServiceSettings, settings_toml: Callable[[str], str]) -> None:
        self._settings, self._settings_toml = settings, settings_toml
        self._thread = ThreadPoolExecutor(1, "storage")
        self._began_s: float | None = None
        self._failure: str | None = None
        self._unsaved: deque[Outcome] = deque()  # refused by the disk, and to be tried again
        self._waiting_events = self._waiting_bytes = 0
        self._prune_due_s = 0.0
        self.outbox_size = self.dropped = 0

    @property
    def problem(self) -> str | None:
        return f"{self._settings.data_dir}: the disk does not answer" if self._is_hung else self._failure

    async def open(self, lines: Iterable[str]) -> dict[str, dict[str, Source]]:
        """Returns the sources that each line's earlier events measured."""
        self._store = await self._call(lambda: EventStore(self._settings.data_dir))
        self.apply(self._settings)
        return {line: taught.sources for line, taught in (await self.taught(lines)).items()}

    def apply(self, settings: ServiceSettings) -> None:
        """Takes new retention limits. The store stays where it is."""
        self._store.max_age_days, self._store.max_bytes = settings.retention_days, round(settings.retention_mb * 1e6)
        self._prune_due_s = 0.0

    async def taught(self, lines: Iterable[str]) -> dict[str, Taught]:
        """What each line's earlier events taught; nothing while the disk cannot be read."""
        names = list(lines)
        taught = await self._try(lambda: {line: self._store.taught(line) for line in names})
        return taught or {line: Taught({}, {}, ()) for line in names}

    async def close(self) -> None:
        if not self._is_hung:
            await self._try(self._store.close)
        self._thread.shutdown(wait=False, cancel_futures=True)

    async def save(self, outcome: Outcome, destinations: Sequence[str]) -> tuple[Report, bool]:
        """The report to publish, and whether it is on the disk."""
        report, cause = outcome.report, "too many events are waiting for the disk"
        if self._waiting_events >= MAX_WAITING_EVENTS:
            self.dropped += 1
            log.error("event not stored", extra={"line": report.line, "event_id": report.event_id, "problem": cause})
        else:
            if self._waiting_bytes + _size(outcome) > MAX_WAITING_BYTES:
                self.dropped += 1
                log.error("waveforms not stored", extra={"line": report.line, "event_id": report.event_id})
                outcome = replace(outcome, records={})
            self._count_waiting(outcome, +1)
            if (stored := await self._write(outcome, destinations)) is not None:
                return stored, True
            self._unsaved.append(outcome)
            cause = self.problem or cause
        finding = Finding("not_stored", None, f"This event could not be stored before it was published: {cause}")
        return replace(report, findings=(*report.findings, finding)), False

    async def pending(self, destination: str) -> list[dict[str, Any]] | None:
        """None while the disk cannot be read."""
        return await self._try(lambda: self._store.pending(destination))

    async def acknowledge(self, destination: str, deliveries: Sequence[tuple[str, int]]) -> None:
        """Each delivery is an event's id and revision."""

        def acknowledge() -> None:
            for event_id, revision in deliveries:
                self._store.acknowledge(destination, event_id, revision)
            self.outbox_size = self._store.outbox_size()

        await self._try(acknowledge)

    async def event(self, event_id: str) -> history.StoredEvent | None:
        events = await self._try(
            lambda: list(history.read_events(self._settings.data_dir, history.Selection(event_id)))
        )
        return events[0] if events else None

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
                while self._unsaved and await self._write(self._unsaved[0], ()) is not None:
                    self._unsaved.popleft()
                if self._failure and not self._unsaved and await self._try(self._check_space):
                    self._failure = None
                    log.info("storage works again")
            await self._try(self._check_space)
            await asyncio.sleep(HOUSEKEEPING_S)

    @property
    def _is_hung(self) -> bool:
        began_s = self._began_s
        return began_s is not None and time.monotonic() - began_s > HUNG_S

    async def _write(self, outcome: Outcome, destinations: Sequence[str]) -> Report | None:
        def write() -> Report:
            self._prune_due_s = 0.0
            report = self._store.save(outcome, self._settings_toml(outcome.report.line), destinations)
            self.outbox_size += len(destinations)
            return report

        report = await self._try(write)
        if report is not None:
            self._count_waiting(outcome, -1)
        return report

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


def _size(outcome: Outcome) -> int:
    return sum(block.data.nbytes for blocks in outcome.records.values() for block in blocks)
