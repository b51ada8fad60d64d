"""A line's files that wait to be located: in which order they go, and who is to hear of them."""

import time
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass

from rtlocator.inputs.folders.drop_folder import DroppedRecord
from rtlocator.inputs.folders.folder_input import FolderInput
from rtlocator.model.block import NS_PER_S
from rtlocator.model.report import FRESH_NS, Origin

GATHER_S = 2.0  # ends that are collected together make one report, and not a report and a revision
DAY_NS = 86_400 * NS_PER_S
# One recorder's files that come together are a bulk if they span over a day, or are more than two lockouts make.
BULK_NS, BULK_FILES = DAY_NS, 16
CLOCK_RESTARTED_NS = 978_307_200 * NS_PER_S  # 2001: a clock that lost its time starts at 1970, 1980 or 2000


@dataclass(eq=False)
class DatedFile:
    source: FolderInput
    record: DroppedRecord
    digest: str
    start_ns: int  # by its recorder's clock
    clock_known: bool
    origin: Origin = Origin.FRESH_FILE
    is_in_bulk: bool = False

    @property
    def has_likely_date(self) -> bool:
        return self.clock_known and CLOCK_RESTARTED_NS < self.start_ns < time.time_ns() + DAY_NS

    @property
    def is_dated_fresh(self) -> bool:
        return self.has_likely_date and time.time_ns() - self.start_ns < FRESH_NS

    @property
    def is_misdated_fresh(self) -> bool:
        """For a file that came by itself: its clock is wrong, and it is new all the same."""
        is_clock_wrong = not self.has_likely_date or self.source.folder.has_slow_clock(self.record, self.start_ns)
        return is_clock_wrong and time.time_ns() - self.record.modified_ns < FRESH_NS


def origin_of(*, is_fresh: bool, is_in_bulk: bool, was_there: bool, may_be_told: bool) -> Origin:
    """`was_there` before the line first looked. It `may_be_told` then, by another shard."""
    if was_there and (is_in_bulk or may_be_told):
        return Origin.ARCHIVE
    if is_fresh:
        return Origin.FRESH_FILE
    return Origin.ARCHIVE if is_in_bulk else Origin.OLD_FILE


class Backlog:
    """News goes at once. The rest waits until no more is coming, so that it can go in order of time."""

    def __init__(self) -> None:
        self._news: list[DatedFile] = []
        self._others: list[DatedFile] = []
        self._news_due_s = self._others_due_s = 0.0
        self._queues = {False: deque[DatedFile](), True: deque[DatedFile]()}  # by whether they are historic

    def __bool__(self) -> bool:
        return bool(self._news or self._others or any(self._queues.values()))

    @property
    def holds_archive(self) -> bool:
        return bool(self._queues[True]) and self._queues[True][-1].origin is Origin.ARCHIVE

    def add(self, file: DatedFile) -> None:
        if file.is_dated_fresh and not file.source.folder.was_there(file.record):
            self._news_due_s = self._news_due_s if self._news else time.monotonic() + GATHER_S
            self._news.append(file)
        else:
            self._others_due_s = time.monotonic() + GATHER_S
            self._others.append(file)

    def release(self, *, more_is_coming: bool) -> None:
        """Queues the files that have waited for their other ends."""
        if self._news and time.monotonic() >= self._news_due_s:
            self._queue(self._news)
        if self._others and time.monotonic() >= self._others_due_s and not more_is_coming:
            self._queue(self._others)

    def take(self, *, historic: bool) -> DatedFile | None:
        return self._queues[historic].popleft() if self._queues[historic] else None

    def _queue(self, files: list[DatedFile]) -> None:
        # Old files that come while an archive is being read are more of it.
        in_bulk = _in_bulk([*files, *self._queues[True]] if files is self._others else files)
        for file in files:
            is_misdated_fresh = file.is_misdated_fresh and file.source not in in_bulk
            file.is_in_bulk = bool(in_bulk) and not is_misdated_fresh
            file.origin = origin_of(
                is_fresh=file.is_dated_fresh or is_misdated_fresh,
                is_in_bulk=file.is_in_bulk,
                was_there=file.source.folder.was_there(file.record),
                may_be_told=file.source.folder.may_be_told,
            )
        for historic, queue in self._queues.items():
            own = [file for file in files if file.origin.is_historic == historic]
            self._queues[historic] = deque(sorted([*queue, *own], key=lambda file: file.start_ns))
        files.clear()


def _in_bulk(files: Iterable[DatedFile]) -> set[FolderInput]:
    times_ns: dict[FolderInput, list[int]] = {}
    for file in files:
        times_ns.setdefault(file.source, []).append(file.start_ns)
    return {source for source, ns in times_ns.items() if len(ns) > BULK_FILES or max(ns) - min(ns) > BULK_NS}
