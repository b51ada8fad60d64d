"""The file that `rtlocator record` writes: payloads bit for bit, with where and when each came.

After the magic and a 16-bit version, each message is a CRC-32 of the rest of it, the arrival time in nanoseconds
(int64), the sizes of the source's name (uint16) and of the payload (uint32), the name in UTF-8, and the payload.
Numbers are little-endian. There is no index or trailer, so a file that was cut short loses only its last message.
"""

import struct
import zlib
from pathlib import Path
from types import TracebackType
from typing import NamedTuple, Self

from rtlocator.formats.disk import read_bounded
from rtlocator.model import limits
from rtlocator.model.errors import FormatError, LimitError, ServiceError

MAGIC = b"rtlocator capture\n"
VERSION = 1
_FILE_HEAD = MAGIC + VERSION.to_bytes(2, "little")
_HEAD = struct.Struct("<IqHI")


class Captured(NamedTuple):
    source: str  # "line/terminal"
    arrival_ns: int
    payload: bytes


class Capture(NamedTuple):
    messages: list[Captured]
    whole_bytes: int  # up to the end of the last good message
    cut_short: bool = False  # the file ends within a message
    damaged: bool = False  # a message fails its checksum


def read_capture(path: Path) -> Capture:
    return parse_capture(read_bounded(path), str(path))


def parse_capture(raw: bytes, name: str = "capture") -> Capture:
    if not raw.startswith(MAGIC) or len(raw) < len(_FILE_HEAD):
        raise FormatError(f"{name}: is not an rtlocator capture")
    if not raw.startswith(_FILE_HEAD):
        version = int.from_bytes(raw[len(MAGIC) : len(_FILE_HEAD)], "little")
        raise FormatError(f"{name}: is a capture of version {version}, and this rtlocator reads version {VERSION}")
    messages: list[Captured] = []
    view, at = memoryview(raw), len(_FILE_HEAD)
    while at + _HEAD.size <= len(raw):
        checksum, arrival_ns, name_size, size = _HEAD.unpack_from(raw, at)
        start = at + _HEAD.size + name_size
        if size > limits.MAX_MESSAGE_BYTES or not 0 <= arrival_ns <= limits.MAX_TIME_NS:
            return Capture(messages, at, damaged=True)
        if start + size > len(raw):
            break
        if zlib.crc32(view[at + 4 : start + size]) != checksum:
            return Capture(messages, at, damaged=True)
        source = raw[at + _HEAD.size : start].decode(errors="replace")
        messages.append(Captured(source, arrival_ns, raw[start : start + size]))
        at = start + size
    return Capture(messages, at, cut_short=at < len(raw))


def encode_captured(source: str, arrival_ns: int, payload: bytes) -> bytes:
    name = source.encode()
    if len(payload) > limits.MAX_MESSAGE_BYTES or len(name) > 0xFFFF:
        raise LimitError(f"a payload of {len(payload)} bytes is past the limit of {limits.MAX_MESSAGE_BYTES}")
    checked = _HEAD.pack(0, arrival_ns, len(name), len(payload))[4:] + name + payload
    return zlib.crc32(checked).to_bytes(4, "little") + checked


class CaptureWriter:
    """Adds to a capture, or starts one. It never overwrites another kind of file."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.size_bytes = 0
        try:
            if path.exists() and path.stat().st_size:
                earlier = read_capture(path)
                if earlier.damaged:
                    raise FormatError(f"{path}: is damaged at byte {earlier.whole_bytes}; record to a new file")
                self.size_bytes = earlier.whole_bytes
            self._file = path.open("ab")
            self._file.truncate(self.size_bytes)  # drops a message that was only half written
        except OSError as error:
            raise self._unwritable(error) from None
        if not self.size_bytes:
            self._append(_FILE_HEAD)

    def write(self, source: str, arrival_ns: int, payload: bytes) -> None:
        """Raises LimitError, and writes nothing, where the file would grow too large to be read back."""
        record = encode_captured(source, arrival_ns, payload)
        if self.size_bytes + len(record) > limits.MAX_FILE_BYTES:
            raise LimitError(f"{self.path}: has reached the limit of {limits.MAX_FILE_BYTES // limits.MIB} MiB")
        self._append(record)

    def flush(self) -> None:
        try:
            self._file.flush()
        except OSError as error:
            raise self._unwritable(error) from None

    def close(self) -> None:
        try:
            self._file.close()
        except OSError as error:
            raise self._unwritable(error) from None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, error: BaseException | None, _: TracebackType | None) -> None:
        self.close()

    def _append(self, data: bytes) -> None:
        try:
            self._file.write(data)
        except OSError as error:
            raise self._unwritable(error) from None
        self.size_bytes += len(data)

    def _unwritable(self, error: OSError) -> ServiceError:
        return ServiceError(f"{self.path}: cannot be written: {error.strerror}")
