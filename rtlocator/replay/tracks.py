"""Records as timed messages, on one time axis: the first terminal's clock."""

import heapq
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from rtlocator.formats.block_message import encode_block
from rtlocator.formats.capture import file as capture_file
from rtlocator.formats.disk import read_head
from rtlocator.formats.files import read_messages
from rtlocator.model.address import MESSAGE_SCHEMES, Address, parse_input
from rtlocator.model.block import NS_PER_S, WAVE_RATE_HZ, Block
from rtlocator.model.errors import FormatError, SettingsError
from rtlocator.model.line import Line
from rtlocator.model.stream import Stream
from rtlocator.records.files import parse_record_argument, read_record
from rtlocator.records.playback import clock_offsets_ns
from rtlocator.replay.restamp import configuration_frames, restamped

BLOCK_S, WAVE_BLOCK_S = 0.002, 0.001
CONFIGURATION_EVERY_NS = NS_PER_S
LONGEST_PAUSE_NS = 3 * NS_PER_S  # between one record's end and the next one's start
TIME_ZONE_NS = 900 * NS_PER_S


class Recording(NamedTuple):
    terminal: str
    path: Path
    streams: Sequence[Stream]


def read_recording(line: Line, argument: str) -> Recording:
    terminal, path = parse_record_argument(line, argument)
    return Recording(terminal.name, path, read_record(line, terminal, path))


class Track(ABC):
    is_verbatim = False  # whether its first pass must go out unchanged

    def __init__(self, address: Address, span_ns: tuple[int, int], ahead_ns: int) -> None:
        self.address = address
        self.ahead_ns = ahead_ns  # its own times minus the common axis
        self._span_ns = span_ns

    @property
    def first_ns(self) -> int:
        return self._span_ns[0] - self.ahead_ns

    @property
    def last_ns(self) -> int:
        return self._span_ns[1] - self.ahead_ns

    @abstractmethod
    def messages(self, shift_s: int) -> Iterator[tuple[int, bytes]]:
        """When each is due on the common axis, and its payload with the time stamps moved by `shift_s`."""


class BlockTrack(Track):
    def __init__(self, address: Address, blocks: Sequence[Block], ahead_ns: int) -> None:
        super().__init__(address, (min(b.t_ns for b in blocks), max(b.end_ns for b in blocks)), ahead_ns)
        self._blocks = blocks

    def messages(self, shift_s: int) -> Iterator[tuple[int, bytes]]:
        return heapq.merge(*(self._pieces(block, shift_s) for block in self._blocks), key=lambda message: message[0])

    def _pieces(self, block: Block, shift_s: int) -> Iterator[tuple[int, bytes]]:
        size = max(1, round(block.rate_hz * (WAVE_BLOCK_S if block.rate_hz >= WAVE_RATE_HZ else BLOCK_S)))
        # A recorder's name tells a gateway's streams nothing, and two records of one terminal are not rivals.
        sent = replace(block, t_ns=block.t_ns + shift_s * NS_PER_S, stream="")
        for first in range(0, len(block), size):
            due_ns = block.time_ns(min(first + size, len(block)) - 1) - self.ahead_ns
            yield due_ns, encode_block(sent.cut(first, first + size))


class CaptureTrack(Track):
    def __init__(self, address: Address, messages: list[tuple[int, bytes]], ahead_ns: int, is_verbatim: bool) -> None:
        super().__init__(address, (messages[0][0], messages[-1][0]), ahead_ns)
        self._messages = messages if is_verbatim else list(_with_repeated_configurations(messages))
        self.is_verbatim = is_verbatim

    def messages(self, shift_s: int) -> Iterator[tuple[int, bytes]]:
        return ((at_ns - self.ahead_ns, restamped(payload, shift_s)) for at_ns, payload in self._messages)


def _with_repeated_configurations(messages: list[tuple[int, bytes]]) -> Iterator[tuple[int, bytes]]:
    """A subscriber cannot ask for the C37.118 configuration, so it goes out first and then once a second."""
    current: dict[bytes, bytes] = {}
    for _, payload in messages:
        current |= {key: frame for key, frame in configuration_frames(payload).items() if key not in current}
    due_ns = messages[0][0]
    for at_ns, payload in messages:
        if current and at_ns >= due_ns:
            due_ns = at_ns + CONFIGURATION_EVERY_NS
            yield at_ns, b"".join(current.values())
        for key, frame in configuration_frames(payload).items():
            current.pop(key, None)  # the newest goes last, and so prevails
            current[key] = frame
        yield at_ns, payload


def build_tracks(line: Line, recordings: Sequence[Recording], settings_path: Path) -> list[Track]:
    """Each end's fault falls at the same moment, while its time stamps keep their offset from the others'."""
    by_terminal = {name: [r for r in recordings if r.terminal == name] for name in line.terminals}
    by_terminal = {name: group for name, group in by_terminal.items() if group}
    addresses = {name: _addresses(line, name, len(group), settings_path) for name, group in by_terminal.items()}
    offsets_ns = clock_offsets_ns(
        line, {name: [s for r in group for s in r.streams] for name, group in by_terminal.items()}
    )
    tracks = [
        _track(line, recording, address, offsets_ns.get(name, 0))
        for name, group in by_terminal.items()
        for recording, address in zip(group, addresses[name], strict=True)
    ]
    _close_pauses(tracks)
    return tracks


def _addresses(line: Line, terminal: str, count: int, settings_path: Path) -> list[Address]:
    """The gateway's side of the input for each of a terminal's records: in order, the last one serving the rest."""
    place = f"{settings_path}: lines.{line.name}.terminals.{terminal}.input"
    inputs = [parse_input(url, settings_path.parent) for url in line.terminals[terminal].inputs]
    inputs = [address.without_client_id() for address in inputs if address.scheme in MESSAGE_SCHEMES]
    if not inputs:
        raise SettingsError(f"{place}: replay needs a zmq://, mqtt:// or mqtts:// input to play into")
    chosen = [inputs[min(index, len(inputs) - 1)] for index in range(count)]
    if any("peer_keys_file" in address.options for address in chosen):
        raise SettingsError(f"{place}: is secured by CURVE, and only its gateway has the key to send with")
    return [replace(address, binds=address.scheme == "zmq" and not address.binds) for address in chosen]


def _track(line: Line, recording: Recording, address: Address, clock_offset_ns: int) -> Track:
    blocks = [block for stream in recording.streams for block in stream.blocks]
    if not blocks:
        raise FormatError(f"{recording.path}: holds no samples")
    messages = read_messages(recording.path, source=f"{line.name}/{recording.terminal}")
    if not messages:
        return BlockTrack(address, blocks, clock_offset_ns)
    capture_clock_ahead_ns = messages[-1][0] - max(block.time_ns(len(block) - 1) for block in blocks)
    is_verbatim = read_head(recording.path, len(capture_file.MAGIC)) == capture_file.MAGIC
    return CaptureTrack(address, messages, clock_offset_ns + capture_clock_ahead_ns, is_verbatim)


def _close_pauses(tracks: list[Track]) -> None:
    """A terminal's second recorder may keep another time zone, or have recorded much later."""
    for track in tracks[1:]:
        track.ahead_ns += round((track.first_ns - tracks[0].first_ns) / TIME_ZONE_NS) * TIME_ZONE_NS
    ordered = sorted(tracks, key=lambda track: track.first_ns)
    for index in range(1, len(ordered)):
        pause_ns = ordered[index].first_ns - max(track.last_ns for track in ordered[:index])
        for track in ordered[index:]:
            track.ahead_ns += max(0, pause_ns - LONGEST_PAUSE_NS) // NS_PER_S * NS_PER_S
