"""One terminal's folder: which records lie in it, and which of them are whole and not yet read. It never writes."""

import hashlib
import os
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from rtlocator.model.limits import MAX_FILE_BYTES

QUIET_S = 2.0  # unchanged for this long, a record is tried
PATIENCE_S = 30.0  # and for this long, one that looks cut short is as whole as it will get: a serial link can stall so
MAX_DEPTH = 3  # recorders sort by year, month and day
MAX_FILES = 100_000
MEMO_VERSION = 1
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
        self.scan_cpu_s = 0.0
        self._records: dict[str, DroppedRecord] = {}

    def scan(self) -> list[DroppedRecord]:
        """The records that are due, oldest first. Raises OSError."""
        began_s = time.thread_time()
        parts: dict[str, list[tuple[str, os.stat_result]]] = {}
        for count, (name, status) in enumerate(_files(self.path, "", 0)):
            if count >= MAX_FILES:
                raise OSError(0, f"holds more than the limit of {MAX_FILES} files")
            stem, suffix = os.path.splitext(name)
            parts.setdefault(f"{stem.lower()}.cfg" if suffix.lower() in _PAIR else name, []).append((name, status))
        now_s, earlier, self._records = time.monotonic(), self._records, {}
        for key, files in parts.items():
            files.sort(key=lambda file: file[0].lower())
            stamp = [number for _, status in files for number in (status.st_size, status.st_mtime_ns)]
            changed_ns = max(status.st_ctime_ns for _, status in files)
            memo = self.memos.get(key)
            if memo and memo["stamp"] == stamp and memo.get("refused") in (None, [self._settings_digest, changed_ns]):
                continue
            record = earlier.get(key)
            if record is None or (record.stamp, record.changed_ns) != (stamp, changed_ns):
                record = DroppedRecord(key, [self.path / name for name, _ in files], stamp, changed_ns, now_s)
            self._records[key] = record
        self.scan_cpu_s = time.thread_time() - began_s
        due = (
            each
            for each in self._records.values()
            if now_s - each.seen_s >= (PATIENCE_S if each.is_put_off else QUIET_S)
        )
        return sorted(due, key=lambda record: (record.modified_ns, record.key))

    def has_read(self, digest: str) -> bool:
        return any(memo.get("digest") == digest for memo in list(self.memos.values()))

    def mark_read(self, record: DroppedRecord, digest: str) -> None:
        self.memos[record.key] = {"v": MEMO_VERSION, "stamp": record.stamp, "digest": digest}

    def mark_refused(self, record: DroppedRecord) -> None:
        """Until the file or the line's settings change."""
        refused = [self._settings_digest, record.changed_ns]
        self.memos[record.key] = {"v": MEMO_VERSION, "stamp": record.stamp, "refused": refused}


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
