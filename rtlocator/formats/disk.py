"""Reading a user's file within the size limit, with errors that name it."""

import io
import stat
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from rtlocator.model import limits
from rtlocator.model.errors import FormatError, LimitError

CHUNK_BYTES = 1 << 18  # small beside a large record, and large enough that the calls cost nothing


def read_bounded(path: Path, most_bytes: int = limits.MAX_FILE_BYTES) -> bytes:
    with opened(path, most_bytes) as (file, size):
        return file.read(size)


def read_head(path: Path, count: int) -> bytes:
    with opened(path, None) as (file, _):
        return file.read(count)


@contextmanager
def opened(path: Path, most_bytes: int | None = limits.MAX_FILE_BYTES) -> Iterator[tuple[IO[bytes], int]]:
    """The file and its size. It is never mapped, since a mapped file that is cut short kills the process."""
    if not (size := _size(path)):
        raise FormatError(f"{path}: the file is empty")
    if most_bytes is not None and size > most_bytes:
        raise LimitError(f"{path}: at {size / limits.MIB:.1f} MiB, is past the limit of {most_bytes // limits.MIB} MiB")
    try:
        with path.open("rb") as file:
            yield file, size
    except OSError as error:
        raise FormatError(f"{path}: cannot be read: {error.strerror}") from None


def read_chunks(file: IO[bytes], size: int) -> Iterator[bytes]:
    """No more than `size` bytes, even of a file that is growing."""
    while size and (chunk := file.read(min(size, CHUNK_BYTES))):
        size -= len(chunk)
        yield chunk


def in_chunks(content: bytes | Iterable[bytes]) -> Iterable[bytes]:
    return read_chunks(io.BytesIO(content), len(content)) if isinstance(content, bytes) else content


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
