"""Any supported file, told by its content where that is possible and by its name otherwise."""

from collections.abc import Sequence
from pathlib import Path

from rtlocator.formats import cev
from rtlocator.formats.capture import file as capture_file
from rtlocator.formats.capture import pcap
from rtlocator.formats.capture.packets import Message, extract_messages
from rtlocator.formats.capture.streams import Feed, feeds_of, streams_of
from rtlocator.formats.comtrade import files as comtrade_files
from rtlocator.formats.comtrade import reader as comtrade_reader
from rtlocator.formats.comtrade.combined import SEPARATOR
from rtlocator.formats.comtrade.reader import errors_named
from rtlocator.formats.disk import opened, read_bounded, read_chunks, read_head
from rtlocator.formats.text import narrowed
from rtlocator.model.errors import FormatError
from rtlocator.model.stream import Stream

_HEAD_BYTES = 512


def read_streams(
    path: Path, *, sample_rate_hz: float | None = None, sv_channels: Sequence[str] = (), source: str | None = None
) -> list[Stream]:
    """The streams in a file.

    `sample_rate_hz` and `sv_channels` serve sampled values whose frames do not say. `source` picks one terminal
    ("S", or "line/S") from an rtlocator capture that holds several; other files ignore it.
    """
    head = read_head(path, _HEAD_BYTES)
    notes: list[str] = []
    if head.startswith(pcap.MAGICS):
        feeds = feeds_of(_packet_messages(path, notes))
    elif head.startswith(capture_file.MAGIC):
        by_source: dict[str, Feed] = {}
        for name, arrival_ns, payload in _recorded_messages(path, source, notes):
            by_source.setdefault(name, Feed(name, name, [])).messages.append((arrival_ns, payload))
        feeds = list(by_source.values())
    else:
        return _record_streams(path, head)
    with errors_named(str(path)):
        return streams_of(feeds, notes, sample_rate_hz, sv_channels)


def read_messages(path: Path, *, source: str | None = None) -> list[tuple[int, bytes]] | None:
    """A capture's (arrival ns, payload) as a gateway would forward them; None for any other file."""
    head = read_head(path, _HEAD_BYTES)
    notes: list[str] = []
    if head.startswith(pcap.MAGICS):
        messages = [(message.arrival_ns, message.payload) for message in _packet_messages(path, notes)]
    elif head.startswith(capture_file.MAGIC):
        messages = [(message.arrival_ns, message.payload) for message in _recorded_messages(path, source, notes)]
    else:
        return None
    if not messages:
        raise FormatError(" ".join([f"{path}: holds no sampled values, phasors or blocks.", *notes]))
    return messages


def _packet_messages(path: Path, notes: list[str]) -> list[Message]:
    raw = read_bounded(path)
    with errors_named(str(path)):
        return extract_messages(pcap.read_packets(raw, notes), notes)


def _recorded_messages(path: Path, source: str | None, notes: list[str]) -> list[capture_file.Captured]:
    capture = capture_file.read_capture(path)
    if capture.cut_short or capture.damaged:
        state = "damaged" if capture.damaged else "cut short"
        notes.append(f"The capture is {state} at byte {capture.whole_bytes}; the messages before that were used.")
    names = sorted({message.source for message in capture.messages})
    if source is None or len(names) < 2:
        return capture.messages
    terminal = source.rpartition("/")[2]
    matches = [source] if source in names else [name for name in names if name.rpartition("/")[2] == terminal]
    if len(matches) != 1:
        raise FormatError(f"{path}: has no single source for {source!r}; it holds {', '.join(map(repr, names[:20]))}")
    return [message for message in capture.messages if message.source == matches[0]]


def _record_streams(path: Path, head: bytes) -> list[Stream]:
    suffix = path.suffix.lower()
    if head.startswith(b"PK\x03\x04") or suffix in (".zip", ".zic"):
        with opened(path) as (file, _):
            return comtrade_files.read_zip(file, str(path))
    if suffix == ".cff" or SEPARATOR.search(narrowed(head)[:40]):
        with opened(path) as (file, size):
            return [comtrade_reader.read_combined(read_chunks(file, size), str(path))]
    if suffix in comtrade_files.PART_SUFFIXES:
        return [comtrade_files.read_parts(path)]
    if head.startswith(b"\x1f\x8b"):
        raise FormatError(f"{path}: is packed with gzip; unpack it first")
    if b"FID=SEL" in narrowed(head) and not cev.SIGNATURE.search(narrowed(head)):
        raise FormatError(f"{path}: is an SEL report laid out for reading; fetch it with CEV, or export it as COMTRADE")
    if suffix == ".cev" or cev.SIGNATURE.search(narrowed(head)):
        raw = read_bounded(path, cev.MAX_BYTES)
        with errors_named(str(path)):
            return [cev.read_cev(raw)]
    raise FormatError(
        f"{path}: is not a COMTRADE record (.cfg, .cff, .zip), an SEL compressed event report (.cev), "
        "a pcap or pcapng, or an rtlocator capture"
    )
