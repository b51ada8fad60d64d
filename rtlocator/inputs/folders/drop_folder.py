"""One terminal's folder: which records lie in it, and which of them are whole and not yet read. It never writes."""

import hashlib
import os
import time
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from rtlocator.model.block import NS_PER_S
from rtlocator.model.limits import MAX_FILE_BYTES
from rtlocator.model.text import valid_text

QUIET_S = 2.0  # unchanged for this long, a record is tried
PATIENCE_S = 30.0  # and for this long, one that looks cut short is as whole as it will get: a serial link can stall so
MAX_DEPTH = 3  # recorders sort by year, month and day
MAX_FILES = 100_000
MEMO_VERSION = 1
FIRST_LOOK = ""  # the key of the memo that says which files lay there when the line first looked
# Two files that came this far apart, and as far apart by their own dates, show a clock that runs but is set wrong.
STEP_APART_NS, STEP_DOUBT, WIDEST_STEP_DOUBT_NS = 600 * NS_PER_S, 0.1, 3600 * NS_PER_S
STEPS_KEPT = 4
_PAIR = (".cfg", ".dat")
# What travels with a record, and what copying tools call a file until it is whole.
_PASSED_OVER = (".hdr", ".inf", ".log", ".ini", ".db", ".tmp", ".temp", ".part", ".partial", ".filepart", ".crdownload")


@dataclass
class DroppedRecord:
    key: str  # its path within the folder
    paths: list[Path]  # the first is the one to open
    stamp: list[int]  # each part's size and modification time
    changed_ns: int  # the last change of any kind, such as of its permissions
    seen_s: float
    is_put_off: bool = False
    is_taken: bool = False  # by the reader
    has_failed: bool = False  # to be opened

    @property
    def size_bytes(self) -> int:
        return sum(self.stamp[::2])

    def put_off(self, *, afresh: bool = False) -> None:
        self.is_put_off, self.is_taken = True, False
        self.seen_s = time.monotonic() if afresh else self.seen_s

    @property
    def modified_ns(self) -> int:
        return max(self.stamp[1::2])

    @property
    def is_past_waiting(self) -> bool:
        return time.monotonic() - self.seen_s >= PATIENCE_S

    def digest(self) -> str:
        """Of the content, which a copy under another name or date shares."""
        digest = hashlib.sha256()
        for path, size in zip(self.paths, self.stamp[::2], strict=True):
            if size <= MAX_FILE_BYTES:
                with path.open("rb") as file:
                    digest.update(hashlib.file_digest(file, "sha256").digest())
        return digest.hexdigest()[:32]


class DropFolder:
    def __init__(self, path: Path, settings_digest: str) -> None:
        self.path, self._settings_digest = path, settings_digest
        self.memos: dict[str, Any] = {}  # of the records that are done with, by key
        self.has_memos = False  # the store has said what was read before
        self.scan_cpu_s = 0.0
        self.is_filling = False  # files keep coming, as while an archive is copied in
        self._records: dict[str, DroppedRecord] = {}  # that are not done with
        self._has_looked = False
        self._appeared_s: dict[str, float] = {}
        self._digests: set[str] = set()
        self._arrivals: deque[tuple[int, int]] = deque(maxlen=STEPS_KEPT)  # when the last files came, and their dates
        self._started_ns, self._newest_ns = time.time_ns(), 0

    @property
    def waiting(self) -> int:
        return len(self._records)

    def recall(self, memos: dict[str, Any]) -> None:
        self.memos, self.has_memos = memos | self.memos, True
        self._digests.update(memo["digest"] for memo in memos.values() if memo.get("digest"))
        self._arrivals.extend(sorted(tuple(memo["times_ns"]) for memo in memos.values() if "times_ns" in memo))
        if memos:  # from before there was such a memo
            self.memos.setdefault(FIRST_LOOK, {"v": MEMO_VERSION, "changed_ns": 0})

    def note_first_look(self, *, is_shard: bool, was_away: bool) -> bool:
        """After a scan. Returns whether it was the first. The files' times are by their server's clock."""
        if not self.has_memos or self._has_looked:
            return False
        self._has_looked = True
        if FIRST_LOOK in self.memos and not was_away:
            return False
        changed_ns = min(self._newest_ns, self._started_ns)
        self.memos[FIRST_LOOK] = {"v": MEMO_VERSION, "changed_ns": changed_ns, "may_be_told": is_shard or was_away}
        return True

    @property
    def may_be_told(self) -> bool:
        """Whether another shard may have told of what was there."""
        return self.memos.get(FIRST_LOOK, {}).get("may_be_told", False)

    def was_there(self, record: DroppedRecord) -> bool:
        return FIRST_LOOK in self.memos and record.changed_ns <= self.memos[FIRST_LOOK]["changed_ns"]

    def has_slow_clock(self, record: DroppedRecord, dated_ns: int) -> bool:
        """Whether the record is new in spite of its date, since an earlier one came just as late."""
        for came_ns, its_dated_ns in list(self._arrivals):
            apart_ns = record.changed_ns - came_ns
            doubt_ns = min(STEP_DOUBT * apart_ns, WIDEST_STEP_DOUBT_NS)
            if apart_ns > STEP_APART_NS and abs(dated_ns - its_dated_ns - apart_ns) < doubt_ns:
                return True
        return False

    def scan(self) -> list[DroppedRecord]:
        """The records that have become due, oldest first. Raises OSError."""
        began_s = time.thread_time()
        parts: dict[str, list[tuple[str, os.stat_result]]] = {}
        for count, (name, status) in enumerate(_files(self.path, "", 0)):
            if count >= MAX_FILES:
                raise OSError(0, f"holds more than the limit of {MAX_FILES} files")
            stem, suffix = os.path.splitext(name)
            key = valid_text(f"{stem.lower()}.cfg" if suffix.lower() in _PAIR else name)
            parts.setdefault(key, []).append((name, status))
        now_s, earlier, records = time.monotonic(), self._records, {}
        for key, files in parts.items():
            files.sort(key=lambda file: file[0].lower())
            stamp = [number for _, status in files for number in (status.st_size, status.st_mtime_ns)]
            changed_ns = max(status.st_ctime_ns for _, status in files)
            memo, self._newest_ns = self.memos.get(key), max(self._newest_ns, changed_ns)
            if memo and memo["stamp"] == stamp and memo.get("refused") in (None, [self._settings_digest, changed_ns]):
                continue
            record = earlier.get(key)
            if record is None or (record.stamp, record.changed_ns) != (stamp, changed_ns):
                record = DroppedRecord(key, [self.path / name for name, _ in files], stamp, changed_ns, now_s)
            records[key] = record
        self._records, self.scan_cpu_s = records, time.thread_time() - began_s
        self._appeared_s = {key: self._appeared_s.get(key, now_s) for key in parts}
        self.is_filling = any(now_s - self._appeared_s[key] < QUIET_S for key in records)
        due = [
            each
            for each in records.values()
            if now_s - each.seen_s >= (PATIENCE_S if each.is_put_off else QUIET_S) and not each.is_taken
            # While the store cannot say what was read before, only what is surely new is taken.
            if self.has_memos or each.changed_ns > self._started_ns
        ]
        for record in due:
            record.is_taken = True
        return sorted(due, key=lambda record: (record.modified_ns, record.key))

    def has_read(self, digest: str) -> bool:
        return digest in self._digests

    def mark_read(self, record: DroppedRecord, digest: str | None, dated_ns: int | None = None) -> None:
        memo = {"v": MEMO_VERSION, "stamp": record.stamp, "digest": digest}
        if dated_ns is not None:
            self._arrivals.append(times_ns := (record.changed_ns, dated_ns))
            memo["times_ns"] = times_ns
        self._digests.update([digest] if digest else [])
        self._close(record, memo)

    def mark_refused(self, record: DroppedRecord) -> None:
        """Until the file or the line's settings change."""
        self._close(
            record, {"v": MEMO_VERSION, "stamp": record.stamp, "refused": [self._settings_digest, record.changed_ns]}
        )

    def _close(self, record: DroppedRecord, memo: dict[str, Any]) -> None:
        self.memos[record.key] = memo
        if self._records.get(record.key) is record:
            del self._records[record.key]


def _files(folder: Path | str, prefix: str, depth: int) -> Iterator[tuple[str, os.stat_result]]:
    with os.scandir(folder) as entries:
        for entry in entries:
            if entry.name.startswith((".", "~")) or entry.name.lower().endswith((*_PASSED_OVER, "~")):
                continue
            try:
                if entry.is_file():
                    yield prefix + entry.name, entry.stat()
                elif entry.is_dir(follow_symlinks=False) and depth < MAX_DEPTH:
                    yield from _files(entry.path, f"{prefix}{entry.name}/", depth + 1)
            except (FileNotFoundError, PermissionError):  # renamed since it was listed, or lost+found
                continue
