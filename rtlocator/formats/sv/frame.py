"""Where the fields of an IEC 61850-9-2 frame lie. One parse serves every later frame of the same shape."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rtlocator.model import limits
from rtlocator.model.arrays import Array
from rtlocator.model.errors import FormatError, LimitError

ETHERTYPE = b"\x88\xba"
TAG_SIZES = {b"\x81\x00": 4, b"\x88\xa8": 4, b"\x91\x00": 4, b"\x89\x2f": 6}  # VLANs and HSR
HEADER_BYTES = 8  # APPID, Length and two reserved words
SIMULATE = 0x8000
SV_ID, COUNT, CONF_REV, REFRESH_TIME, SYNCH, RATE, SAMPLES, RATE_MODE = 0x80, 0x82, 0x83, 0x84, 0x85, 0x86, 0x87, 0x88
_MOST_TAGS = 3
_LONGEST_TRAILER = 32  # padding, a PRP trailer and the Ethernet checksum


class Traits(NamedTuple):
    """What stays the same from one ASDU of a stream to the next."""

    sv_id: str
    conf_rev: int
    synch: int | None
    rate: int  # smpRate; 0 where absent
    rate_mode: int
    sample_bytes: int
    timed: bool


class AsduGroup(NamedTuple):
    """The ASDUs of one stream in a frame, as offsets from the APPID."""

    traits: Traits
    count_at: tuple[int, ...]
    time_at: tuple[int, ...]
    samples_at: tuple[int, ...]
    count_bytes: int


@dataclass(frozen=True, eq=False)
class Layout:
    destination: bytes
    app_id: int
    simulated: bool
    size: int  # from the APPID to the end of the APDU
    declared_size: int
    groups: tuple[AsduGroup, ...]
    fixed: Array  # 0xFF for each byte that must not change, 0 for counters, times and samples
    fixed_bits: int
    expected_bits: int
    prefix_size: int  # how many bytes come before the first that changes

    def fits(self, body: bytes) -> bool:
        return len(body) == self.size and int.from_bytes(body) & self.fixed_bits == self.expected_bits


def body_start(data: bytes, frame_start: int = 0) -> int | None:
    """Where the APPID lies, if a sampled-values frame begins at `frame_start`."""
    at = frame_start + 12
    for _ in range(_MOST_TAGS + 1):
        ethertype = data[at : at + 2]
        if ethertype == ETHERTYPE:
            return at + 2
        if ethertype not in TAG_SIZES:
            return None
        at += TAG_SIZES[ethertype]
    return None


def next_frame(data: bytes, apdu_end: int) -> int:
    """Where the frame after an APDU begins, past any trailer; the payload's length if none does."""
    if len(data) - apdu_end <= _LONGEST_TRAILER:
        return len(data)
    for start in range(apdu_end, apdu_end + _LONGEST_TRAILER + 1):
        body = body_start(data, start)
        if body is not None and data[body + HEADER_BYTES : body + HEADER_BYTES + 1] == b"\x60":
            return start
    return apdu_end if any(data[apdu_end:]) else len(data)


def parse_layout(data: bytes, frame_start: int, start: int) -> Layout:
    """Bounded by BER lengths and the bytes at hand, since real devices get the Length field wrong."""
    tag, content, end = _element(data, start + HEADER_BYTES, len(data))
    if tag != 0x60:
        raise FormatError(f"a sampled-values APDU begins with tag 0x{tag:02X}, not 0x60")
    if end - start > limits.MAX_SV_FRAME_BYTES:
        raise LimitError(f"a sampled-values frame is past the limit of {limits.MAX_SV_FRAME_BYTES} bytes")
    fixed = np.full(end - start, 0xFF, np.uint8)
    found: dict[tuple[Traits, int], list[dict[int, range]]] = {}
    for tag, sequence, sequence_end in _elements(data, content, end):
        if tag == 0xA2:
            for fields in _asdus(data, sequence, sequence_end):
                found.setdefault((_traits(data, fields), len(fields[COUNT])), []).append(fields)
                for changing in fields.keys() & {COUNT, REFRESH_TIME, SAMPLES}:
                    fixed[fields[changing].start - start : fields[changing].stop - start] = 0
    if not found:
        raise FormatError("a sampled-values frame holds no ASDU")

    def offsets(asdus: list[dict[int, range]], tag: int) -> tuple[int, ...]:
        return tuple(fields[tag].start - start for fields in asdus if tag in fields)

    fixed_bits = int.from_bytes(fixed.tobytes())
    return Layout(
        destination=data[frame_start : frame_start + 6],
        app_id=int.from_bytes(data[start : start + 2]),
        simulated=bool(int.from_bytes(data[start + 4 : start + 6]) & SIMULATE),
        size=end - start,
        declared_size=int.from_bytes(data[start + 2 : start + 4]),
        groups=tuple(
            AsduGroup(traits, offsets(asdus, COUNT), offsets(asdus, REFRESH_TIME), offsets(asdus, SAMPLES), width)
            for (traits, width), asdus in found.items()
        ),
        fixed=fixed,
        fixed_bits=fixed_bits,
        expected_bits=int.from_bytes(data[start:end]) & fixed_bits,
        prefix_size=int(np.argmin(fixed)),
    )


def _asdus(data: bytes, start: int, end: int) -> Iterator[dict[int, range]]:
    for tag, content, content_end in _elements(data, start, end):
        if tag == 0x30:
            yield {field: range(first, last) for field, first, last in _elements(data, content, content_end)}


def _traits(data: bytes, fields: dict[int, range]) -> Traits:
    for tag, name in ((SV_ID, "svID"), (COUNT, "smpCnt"), (SAMPLES, "samples")):
        if tag not in fields:
            raise FormatError(f"a sampled-values ASDU has no {name}")
    size = len(fields[SAMPLES])
    if len(fields[COUNT]) not in (1, 2, 3, 4) or not size or size % 4:
        raise FormatError(f"a sampled-values ASDU has a smpCnt of {len(fields[COUNT])} bytes and samples of {size}")
    if size > 4 * limits.MAX_CHANNELS or len(fields[SV_ID]) > limits.MAX_NAME_CHARACTERS:
        raise LimitError("a sampled-values ASDU is past the limit on channels or on the length of its svID")

    def number(tag: int) -> int:
        return int.from_bytes(data[fields[tag].start : fields[tag].stop][:4]) if tag in fields else 0

    return Traits(
        sv_id=data[fields[SV_ID].start : fields[SV_ID].stop].rstrip(b"\x00").decode(errors="replace"),
        conf_rev=number(CONF_REV),
        synch=number(SYNCH) if SYNCH in fields else None,
        rate=number(RATE),
        rate_mode=number(RATE_MODE),
        sample_bytes=size,
        timed=len(fields.get(REFRESH_TIME, ())) == 8,
    )


def _elements(data: bytes, at: int, end: int) -> Iterator[tuple[int, int, int]]:
    while at < end:
        tag, content, at = _element(data, at, end)
        yield tag, content, at


def _element(data: bytes, at: int, end: int) -> tuple[int, int, int]:
    """A BER element's tag, and where its content starts and ends."""
    if at + 2 > end:
        raise FormatError("a sampled-values frame is cut short")
    length, content = data[at + 1], at + 2
    if length & 0x80:
        content += length & 0x7F
        length = int.from_bytes(data[at + 2 : content])
        if not 2 < content - at <= 6 or length > 0xFFFF:
            raise FormatError(f"a sampled-values frame has an impossible length for tag 0x{data[at]:02X}")
    if content + length > end:
        raise FormatError(f"a sampled-values frame is cut short within tag 0x{data[at]:02X}")
    return data[at], content, content + length
