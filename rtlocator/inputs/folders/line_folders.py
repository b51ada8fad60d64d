"""One line's folders: from whole files, in order of time, to the line's monitor."""

import asyncio
import contextlib
import logging
import time
from collections import deque
from collections.abc import Awaitable, Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import TypeVar

from rtlocator.inputs.folders import joining
from rtlocator.inputs.folders.backlog import Backlog, DatedFile
from rtlocator.inputs.folders.drop_folder import FIRST_LOOK, DroppedRecord
from rtlocator.inputs.folders.file_events import FileEvents
from rtlocator.inputs.folders.folder_input import FolderInput, folder_inputs
from rtlocator.inputs.folders.joining import Recording
from rtlocator.inputs.off_loop import off_loop
from rtlocator.model import defects
from rtlocator.model.errors import RtlocatorError
from rtlocator.model.report import Origin, iso_time
from rtlocator.model.text import valid_text
from rtlocator.store.storage import Storage

SCAN_S = 0.5  # by listing, since a network share announces no changes
SCAN_SHARE = 0.05  # of a core at most, for a folder with years of records
PROGRESS_S = 10.0  # between the log's lines on an archive
# Files are read this far ahead of the one being reported, so that its other ends are at hand.
MAX_WAITING, MAX_WAITING_BYTES = 16, 64 << 20

T = TypeVar("T")
_scanners = ThreadPoolExecutor(4, "scan")  # a share that hangs holds up one scan
log = logging.getLogger(__name__)


class LineFolders:
    def __init__(
        self,
        events: FileEvents,
        settings_folder: Path,
        storage: Storage,
        turn: asyncio.Lock,
        *,
        is_shard: bool,
        was_away: bool,
    ) -> None:
        """All lines share `turn`, so that their archives together hold news up by one step. Raises SettingsError."""
        self.events, self._line, self._storage = events, events.monitor.line, storage
        self.inputs = folder_inputs(self._line, settings_folder)
        self._undated: deque[tuple[FolderInput, DroppedRecord]] = deque()
        self._backlog = Backlog()
        self._turn, self._is_shard, self._was_away = turn, is_shard, was_away
        self._reading: dict[DatedFile, list[Recording]] = {}  # with events still to be stored
        self._archived, self._progress_due_s = 0, 0.0

    async def run(self) -> None:
        """Until cancelled."""
        while True:
            is_under_way = self._backlog or self._reading
            scan_s = sum(source.folder.scan_cpu_s for source in self.inputs)
            next_scan_s = time.monotonic() + max(SCAN_S, scan_s / SCAN_SHARE)
            try:
                for source in self.inputs:
                    await self._scan(source)
                while await self._take_step() and time.monotonic() < next_scan_s + scan_s:
                    pass
            except Exception:  # the line must not go blind
                defects.note(f"the folders of line {self._line.name}")
            pause_s = next_scan_s - time.monotonic()
            await asyncio.sleep(min(pause_s, SCAN_S) if is_under_way or self._backlog else pause_s)

    async def _scan(self, source: FolderInput) -> None:
        folder = source.folder
        if not folder.has_memos and (memos := await self._storage.memos(source.topic)) is not None:
            folder.recall(memos)
        try:
            records = await asyncio.get_running_loop().run_in_executor(_scanners, folder.scan)
        except OSError as error:
            source.link.mark_down(valid_text(f"cannot list {folder.path}: {error.strerror}"))
            return
        source.link.mark_up()
        if folder.note_first_look(is_shard=self._is_shard, was_away=self._was_away):
            await self._remember(source, FIRST_LOOK)
        for record in records:  # oldest first, and the newest is the likeliest to be news
            self._undated.appendleft((source, record))

    async def _take_step(self) -> bool:
        """The most urgent thing there is to do. False if there is none."""
        is_copying = any(source.folder.is_filling for source in self.inputs)
        self._backlog.release(more_is_coming=bool(self._undated) or is_copying)
        if await self._report_next(historic=False):
            return True
        if self._undated:
            async with self._turn if len(self._undated) > MAX_WAITING else contextlib.nullcontext():
                await self._date(*self._undated.popleft())
            return True
        # The stored events teach first, or the two would each learn half. And what cannot be stored can wait.
        if self.events.is_relearning or self._storage.problem or not (self._backlog or self._reading):
            return False
        is_archive = self._backlog.holds_archive or any(each.origin is Origin.ARCHIVE for each in self._reading)
        async with self._turn if is_archive else contextlib.nullcontext():
            return await self._report_next(historic=True)

    async def _date(self, source: FolderInput, record: DroppedRecord) -> None:
        """Its samples are let go again, since an archive need not fit in memory."""

        def date() -> DatedFile | None:
            if source.folder.has_read(digest := record.digest()):
                source.folder.mark_read(record, digest)
                return None
            if (streams := source.read(record, digest)) is None:
                record.put_off()
                return None
            start_ns = min((stream.blocks[0].t_ns for stream in streams if stream.blocks), default=record.modified_ns)
            return DatedFile(source, record, digest, start_ns, all(stream.clock_known for stream in streams))

        if file := await self._unless_refused(source, record, date):
            self._backlog.add(file)

    async def _report_next(self, *, historic: bool) -> bool:
        while self._has_room(historic) and (file := self._backlog.take(historic=historic)):
            await self._load(file)
        own = [each for each in self.events.waiting if each.origin.is_historic == historic]
        if not own:
            return False
        is_stored = False
        with defects.optional(f"a record of line {self._line.name}", []):
            is_stored = await self.events.report(min(own, key=lambda each: each.span_ns("")[0]))
        for file, recordings in list(self._reading.items()):
            if not any(each in self.events.waiting for each in recordings):
                del self._reading[file]
                file.source.folder.mark_read(file.record, file.digest, file.start_ns)
                if is_stored:  # otherwise the next start reads it again
                    await self._remember(file.source, file.record.key)
                self._log_progress(file)
        return True

    def _has_room(self, historic: bool) -> bool:
        files = [file for file in self._reading if file.origin.is_historic == historic]
        is_small = len(files) < MAX_WAITING and sum(file.record.size_bytes for file in files) < MAX_WAITING_BYTES
        return is_small or len(files) < len(self._line.terminals)

    async def _load(self, file: DatedFile) -> None:
        source, record, lessons = file.source, file.record, self.events.monitor.lessons
        is_copy = any((each.source, each.digest) == (source, file.digest) for each in self._reading)

        def load() -> list[Recording] | None:
            if is_copy or source.folder.has_read(file.digest):
                source.folder.mark_read(record, file.digest if not is_copy else None)
            elif (streams := source.read(record, file.digest)) is None:
                record.put_off()
            else:
                return joining.recordings_in(self._line, source.terminal.name, streams, lessons, file.origin)
            return None

        if (recordings := await self._unless_refused(source, record, load)) is None:
            return
        source.counts["read"] += 1
        source.problem = None
        if file.origin is Origin.OLD_FILE:
            dated = iso_time(file.start_ns)[:10]
            source.problem = f"{record.key} is dated {dated}, so no crew was told of it; if it is new, set the clock"
        if file.origin is not Origin.ARCHIVE:
            count, level = (
                sum(len(each.events) for each in recordings),
                logging.WARNING if source.problem else logging.INFO,
            )
            log.log(level, "record read", extra={**_place(source, record), "events": count, "problem": source.problem})
        for recording in recordings:
            recording.written_ns = record.modified_ns
            recording.is_misdated = file.origin is Origin.FRESH_FILE and not file.is_dated_fresh
            recording.arrived_s = None if file.is_in_bulk else time.monotonic()
        self.events.waiting += recordings
        self._reading[file] = recordings

    async def _unless_refused(self, source: FolderInput, record: DroppedRecord, read: Callable[[], T]) -> T | None:
        memo, result = source.folder.memos.get(record.key), None
        try:
            result = await off_loop(read)
        except OSError as error:  # of the share, or of who may read it: no reason to give the file up
            record.put_off(afresh=True)
            source.problem = f"{record.key} cannot be read, and will be tried again: {error.strerror}"
            if not (record.has_failed or isinstance(error, FileNotFoundError)):
                source.counts["refused"] += 1
                log.warning("record refused", extra={**_place(source, record), "problem": error.strerror})
            record.has_failed = True
        except Exception as error:  # one file's trouble must not stop the others
            is_bad = isinstance(error, RtlocatorError)
            cause = valid_text(str(error)) if is_bad else defects.note(f"the record {record.key}").message
            source.problem = f"{record.key} was refused: {cause}"
            source.counts["refused"] += 1
            log.warning("record refused", extra={**_place(source, record), "problem": cause})
            source.folder.mark_refused(record)
        if source.folder.memos.get(record.key) is not memo:
            await self._remember(source, record.key)
        return result

    def _remember(self, source: FolderInput, key: str) -> Awaitable[bool]:
        return self._storage.keep_memo(source.topic, key, source.folder.memos[key])

    def _log_progress(self, file: DatedFile) -> None:
        if file.origin is not Origin.ARCHIVE:
            return
        self._archived += 1
        left = sum(source.folder.waiting for source in self.inputs)
        if not left or time.monotonic() >= self._progress_due_s:
            fields = {
                "line": self._line.name,
                "files": self._archived,
                "left": left,
                "at": iso_time(file.start_ns)[:10],
            }
            log.info("reading an archive; nobody is told" if left else "archive read", extra=fields)
            self._archived, self._progress_due_s = self._archived if left else 0, time.monotonic() + PROGRESS_S


def _place(source: FolderInput, record: DroppedRecord) -> dict[str, str]:
    return {"line": source.line.name, "terminal": source.terminal.name, "file": valid_text(str(record.paths[0]))}
