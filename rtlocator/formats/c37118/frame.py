"""The envelope that every IEEE C37.118 frame shares, commands, and cutting a byte stream into frames."""

import re
import struct
from binascii import crc_hqx
from enum import IntEnum
from typing import NamedTuple

from rtlocator.model.block import NS_PER_S
from rtlocator.model.errors import LimitError

_HEAD = struct.Struct(">BBHHII")
HEAD_BYTES = _HEAD.size
SMALLEST_FRAME = HEAD_BYTES + 2
LARGEST_BODY = 0xFFFF - SMALLEST_FRAME
_SYNC = re.compile(rb"\xaa[\x01-\x03\x11-\x13\x21-\x23\x31-\x33\x41-\x43\x51-\x53]")
_CHECKED_PER_BYTE = 64  # bounds the checksum work that noise full of false starts can cause


class FrameType(IntEnum):
    DATA = 0
    HEADER = 1
    CFG1 = 2
    CFG2 = 3
    COMMAND = 4
    CFG3 = 5


class Command(IntEnum):
    STOP = 1
    START = 2
    HEADER = 3
    CFG1 = 4
    CFG2 = 5
    CFG3 = 6


CONFIGURATIONS = (FrameType.CFG1, FrameType.CFG2, FrameType.CFG3)


class Frame(NamedTuple):
    kind: FrameType
    idcode: int
    second: int
    time_quality: int  # low nibble: 0 locked, n within 10^(n-10) s, 15 failed; above it, the leap-second flags
    fraction: int  # in units of 1 / TIME_BASE
    body: bytes


def parse_frame(frame: bytes) -> Frame:
    """The fields of a frame that a Framer gave out."""
    _, kind, _, idcode, second, fraction = _HEAD.unpack_from(frame)
    return Frame(FrameType(kind >> 4), idcode, second, fraction >> 24, fraction & 0xFFFFFF, frame[HEAD_BYTES:-2])


def encode_frame(frame: Frame) -> bytes:
    if len(frame.body) > LARGEST_BODY:
        raise LimitError(f"a C37.118 frame holds at most {LARGEST_BODY} bytes, not {len(frame.body)}")
    # Devices of the 2005 edition ignore version 2, so it goes only on what that edition lacks.
    newer = frame.kind == FrameType.CFG3 or (frame.kind == FrameType.COMMAND and frame.body == Command.CFG3.to_bytes(2))
    size, fraction = SMALLEST_FRAME + len(frame.body), frame.time_quality << 24 | frame.fraction
    checked = _HEAD.pack(0xAA, frame.kind << 4 | (2 if newer else 1), size, frame.idcode, frame.second, fraction)
    checked += frame.body
    return checked + crc_hqx(checked, 0xFFFF).to_bytes(2)


def encode_command(idcode: int, command: Command, t_ns: int = 0) -> bytes:
    return encode_frame(Frame(FrameType.COMMAND, idcode, t_ns // NS_PER_S, 0, 0, command.to_bytes(2)))


def starts_like_frame(data: bytes) -> bool:
    return _SYNC.match(data) is not None


class Framer:
    """Gives the same whole, checked frames however the bytes were cut, and holds at most one unfinished frame."""

    def __init__(self) -> None:
        self.skipped_bytes = 0
        self._pending = b""
        self._check_budget = 8 * 0xFFFF

    def feed(self, data: bytes) -> list[bytes]:
        self._check_budget = min(self._check_budget, 8 * 0xFFFF) + _CHECKED_PER_BYTE * len(data)
        return self._cut(self._pending + data, more_to_come=True)

    def flush(self) -> list[bytes]:
        """At the end of a datagram or a connection: the frames that a false start was hiding."""
        return self._cut(self._pending, more_to_come=False)

    def _cut(self, data: bytes, *, more_to_come: bool) -> list[bytes]:
        frames, at, used = [], 0, 0
        while (sync := _SYNC.search(data, at)) is not None:
            at = sync.start()
            size = int.from_bytes(data[at + 2 : at + 4])
            if at + max(size, 4) > len(data):
                if more_to_come:
                    break
            elif SMALLEST_FRAME <= size <= self._check_budget:
                if crc_hqx(data[at : at + size], 0xFFFF) == 0:
                    frames.append(data[at : at + size])
                    at, used = at + size, used + size
                    continue
                self._check_budget -= size
            at += 1
        else:
            at = max(at, len(data) - (more_to_come and data.endswith(b"\xaa")))
        self.skipped_bytes += at - used
        self._pending = data[at:]
        return frames
