"""A captured payload with its time stamps moved by whole seconds, and all else as it was."""

import binascii
import contextlib
import re
import struct
from collections.abc import Iterator

import msgpack

from rtlocator.model.block import NS_PER_S

_SYNC = 0xAA
_SHORTEST_FRAME = 16
_CONFIGURATION_TYPES = (3, 5)  # CFG-2 and CFG-3
_SV_ETHERTYPE = b"\x88\xba"
# smpCnt, confRev and then refrTm's seconds: too long a pattern to occur among the samples.
_REFRESH_TIME = re.compile(rb"(\x82\x02..\x83\x04....\x84\x08)(....)", re.DOTALL)


def restamped(payload: bytes, shift_s: int) -> bytes:
    if not shift_s:
        return payload
    if frames := list(_c37118_frames(payload)):
        return b"".join(_restamped_frame(frame, shift_s) for frame in frames) + payload[sum(map(len, frames)) :]
    with contextlib.suppress(ValueError, TypeError, KeyError, OverflowError, msgpack.UnpackException):
        message = msgpack.unpackb(payload)
        return msgpack.packb(message | {"t_ns": message["t_ns"] + shift_s * NS_PER_S})
    if _SV_ETHERTYPE in payload[12:28]:  # without refrTm, a receiver takes the second from its own clock
        return _REFRESH_TIME.sub(lambda match: match[1] + _later(match[2], shift_s), payload)
    return payload


def configuration_frames(payload: bytes) -> dict[bytes, bytes]:
    """The C37.118 configurations in a payload, each under a key that only its successor shares."""
    return {
        frame[4:6] + (frame[14:16] if kind == 5 else b""): frame  # IDCODE, and a CFG-3 piece's number
        for frame in _c37118_frames(payload)
        if (kind := frame[1] >> 4 & 7) in _CONFIGURATION_TYPES
    }


def _c37118_frames(payload: bytes) -> Iterator[bytes]:
    start = 0
    while len(payload) - start >= _SHORTEST_FRAME and payload[start] == _SYNC:
        size = int.from_bytes(payload[start + 2 : start + 4])
        frame = payload[start : start + size]
        if not _SHORTEST_FRAME <= size == len(frame) or binascii.crc_hqx(frame, 0xFFFF):
            return
        yield frame
        start += size


def _restamped_frame(frame: bytes, shift_s: int) -> bytes:
    body = frame[:6] + _later(frame[6:10], shift_s) + frame[10:-2]
    return body + struct.pack(">H", binascii.crc_hqx(body, 0xFFFF))


def _later(seconds: bytes, shift_s: int) -> bytes:
    return ((int.from_bytes(seconds) + shift_s) % 2**32).to_bytes(4)
