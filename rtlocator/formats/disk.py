"""Reading a user's file within the size limit, with errors that name it."""

import stat
from pathlib import Path

from rtlocator.model import limits
from rtlocator.model.errors import FormatError, LimitError


def read_bounded(path: Path, most_bytes: int = limits.MAX_FILE_BYTES) -> bytes:
    size = _size(path)
    if size > most_bytes:
        raise LimitError(f"{path}: at {size / limits.MIB:.1f} MiB, is past the limit of {most_bytes // limits.MIB} MiB")
    return read_head(path, size)


def read_head(path: Path, count: int) -> bytes:
    if not _size(path):
        raise FormatError(f"{path}: the file is empty")
    try:
        with path.open("rb") as file:
            return file.read(count)
    except OSError as error:
        raise FormatError(f"{path}: cannot be read: {error.strerror}") from None


def _size(path: Path) -> int:
    try:
        status = path.stat()
    except OSError as error:
        raise FormatError(f"{path}: cannot be read: {error.strerror}") from None
    if not stat.S_ISREG(status.st_mode):
        raise FormatError(
            f"{path}: is {'a folder' if stat.S_ISDIR(status.st_mode) else 'a pipe or a device'}, not a file"
        )
    return status.st_size
