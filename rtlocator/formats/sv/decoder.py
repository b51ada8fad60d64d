"""IEC 61850-9-2 Ethernet frames to blocks, a batch at a time."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from rtlocator.formats.problems import Problems
from rtlocator.formats.sv.channels import DataSet
from rtlocator.formats.sv.frame import AsduGroup, Layout, body_start, next_frame, parse_layout
from rtlocator.formats.sv.stream import Asdus, SvOptions, SvStream
from rtlocator.model import limits
from rtlocator.model.arrays import Array
from rtlocator.model.block import NS_PER_S, Block
from rtlocator.model.errors import FormatError, LimitError
from rtlocator.model.sample_places import SamplePlaces

_STALE_NS = 2 * NS_PER_S
_MOST_PREFIX_SIZES = 64


class StreamKey(NamedTuple):
    destination: bytes
    app_id: int
    sv_id: str
    simulated: bool


class _Frames(NamedTuple):
    layout: Layout
    data: bytes
    start: int  # of the first APPID
    stride: int
    frame_count: int
    arrival_ns: Array | int


class SvDecoder:
    def __init__(self, options: SvOptions, problems: Problems) -> None:
        self.streams: dict[StreamKey, SvStream] = {}
        self._options = options
        self._problems = problems
        self._layouts: dict[bytes, Layout] = {}  # by destination and the bytes before the first counter
        self._prefix_sizes: list[int] = []
        self._alike: tuple[Layout, int, int] | None = None  # the latest batch's layout, start and stride

    @property
    def is_uniform(self) -> bool:
        """Whether the input carries one stream, and the latest batch had frames of one shape."""
        return self._alike is not None and len(self.streams) == 1

    @property
    def places(self) -> SamplePlaces | None:
        if self._alike is None or not self.is_uniform or len(self._alike[0].groups) != 1:
            return None
        data_set = next(iter(self.streams.values())).data_set
        return None if data_set is None else _places(*self._alike, data_set)

    def decode_alike(self, payloads: Sequence[bytes], arrival_ns: int) -> list[Block] | None:
        """The quick way, for a batch whose frames all have the first one's shape; None if they do not."""
        first = payloads[0]
        start = body_start(first)
        if start is None:
            return None
        try:
            layout = self._layout(first, 0, start)
        except FormatError:
            return None
        stride = next_frame(first, start + layout.size)
        if stride > limits.MAX_SV_FRAME_BYTES:
            return None
        if any(size % stride or not 0 < size <= limits.MAX_MESSAGE_BYTES for size in set(map(len, payloads))):
            return None
        data = b"".join(payloads)
        count = len(data) // stride
        if count > 1 and not _all_alike(data, stride, _frame_mask(layout, start, stride, first[12:14] == b"\x89\x2f")):
            return None
        self._alike = layout, start, stride
        return self._blocks([_Frames(layout, data, start, stride, count, arrival_ns)], arrival_ns)

    def decode(self, payloads: Sequence[bytes], arrivals_ns: Sequence[int]) -> list[Block]:
        """Any mixture of streams, tags and trailers, with any number of whole frames in each payload."""
        self._alike = None
        sorted_out: dict[Layout, tuple[list[bytes], list[int]]] = {}
        for payload, arrival_ns in zip(payloads, arrivals_ns, strict=True):
            at = 0
            try:
                while at < len(payload):
                    start = body_start(payload, at)
                    if start is None:
                        raise FormatError(f"a payload of sampled values has something else at byte {at}")
                    layout = self._layout(payload, at, start)
                    bodies, times_ns = sorted_out.get(layout) or sorted_out.setdefault(layout, ([], []))
                    bodies.append(payload[start : start + layout.size])
                    times_ns.append(arrival_ns)
                    at = next_frame(payload, start + layout.size)
            except FormatError as error:
                self._problems.add("past_limit" if isinstance(error, LimitError) else "malformed", str(error))
        exact = self._options.whole_capture
        frames = [
            _Frames(layout, b"".join(bodies), 0, layout.size, len(bodies), np.array(times) if exact else times[-1])
            for layout, (bodies, times) in sorted_out.items()
        ]
        return self._blocks(frames, arrivals_ns[-1]) if frames else []

    def _layout(self, data: bytes, frame_start: int, start: int) -> Layout:
        destination = data[frame_start : frame_start + 6]
        for size in self._prefix_sizes:
            known = self._layouts.get(destination + data[start : start + size])
            if known is not None and known.fits(data[start : start + known.size]):
                return known
        layout = parse_layout(data, frame_start, start)
        if len(self._layouts) >= 2 * limits.MAX_STREAMS or len(self._prefix_sizes) >= _MOST_PREFIX_SIZES:
            self._layouts, self._prefix_sizes = {}, []
        self._layouts[destination + data[start : start + layout.prefix_size]] = layout
        if layout.prefix_size not in self._prefix_sizes:
            self._prefix_sizes.append(layout.prefix_size)
        return layout

    def _blocks(self, batch: list[_Frames], arrival_ns: int) -> list[Block]:
        parts: dict[SvStream, list[Asdus]] = {}
        for frames in batch:
            layout = frames.layout
            if layout.declared_size != layout.size:
                description = f"a frame's Length field says {layout.declared_size} where it has {layout.size} bytes"
                self._problems.add("length_mismatch", description, frames.frame_count)
            for group in layout.groups:
                key = StreamKey(layout.destination, layout.app_id, group.traits.sv_id, layout.simulated)
                stream = self._stream(key, arrival_ns, frames.frame_count)
                if stream is not None:
                    parts.setdefault(stream, []).append(_asdus(frames, group))
        return [block for stream, asdus in parts.items() for block in stream.decode(_by_arrival(asdus))]

    def _stream(self, key: StreamKey, arrival_ns: int, frame_count: int) -> SvStream | None:
        options = self._options
        if key.simulated and not options.accept_simulated:
            self._problems.add("simulated", f"{key.sv_id!r} has the Simulate bit set and is ignored", frame_count)
            return None
        if options.accept_simulated and not key.simulated and not options.whole_capture:
            twin = self.streams.get(key._replace(simulated=True))
            if twin is not None and arrival_ns - twin.seen_ns < _STALE_NS:
                self._problems.add("displaced", f"a test set stands in for {key.sv_id!r}", frame_count)
                return None
        stream = self.streams.get(key)
        if stream is None:
            self._forget_stale(key, arrival_ns)
            if len(self.streams) >= limits.MAX_STREAMS:
                self._problems.add("past_limit", f"there are more than {limits.MAX_STREAMS} streams", frame_count)
                return None
            stream = self.streams[key] = SvStream(self._name(key), options, self._problems)
        stream.seen_ns = arrival_ns
        return stream

    def _forget_stale(self, newcomer: StreamKey, arrival_ns: int) -> None:
        """Make room, and let a merging unit that was given a new address keep its name."""
        full = len(self.streams) >= limits.MAX_STREAMS
        for key, stream in list(self.streams.items()):
            replaced = key.sv_id == newcomer.sv_id and key.simulated == newcomer.simulated
            if (full or replaced) and arrival_ns - stream.seen_ns > _STALE_NS:
                del self.streams[key]
                self._problems.waiting.pop(stream, None)
                self._problems.waiting.pop((stream, "channels"), None)

    def _name(self, key: StreamKey) -> str:
        others = [other for other in self.streams if other.sv_id == key.sv_id]
        simulated = " (simulated)" if key.simulated and self._options.whole_capture else ""
        if any(other.simulated == key.simulated for other in others):
            return f"{key.sv_id} ({key.destination.hex('-')}, APPID {key.app_id:04X}){simulated}"
        return key.sv_id + simulated


def _places(layout: Layout, start: int, stride: int, data_set: DataSet) -> SamplePlaces | None:
    (group,), step = layout.groups, 8 if data_set.with_quality else 4
    count = len(data_set.channels)
    if len(data_set.float_columns) not in (0, count) or count * step != group.traits.sample_bytes:
        return None
    return SamplePlaces(
        frame_size=stride,
        instants_at=tuple(start + at for at in group.samples_at),
        channels_at=tuple(range(0, count * step, step)),
        per_count=data_set.scale or (1.0,) * count,
        number_type=">f4" if data_set.float_columns else ">i4",
    )


@lru_cache(maxsize=4096)  # each input has a layout of its own
def _frame_mask(layout: Layout, start: int, stride: int, with_hsr: bool) -> Array:
    """Which bytes of a whole frame must match, for eight frames so that it divides into 64-bit words."""
    mask = np.zeros(stride, np.uint8)
    mask[:6] = mask[12:start] = 0xFF
    if with_hsr:
        mask[14:18] = 0
    mask[start : start + layout.size] = layout.fixed
    return np.tile(mask, 8)


def _all_alike(data: bytes, stride: int, mask: Array) -> bool:
    groups, rest = divmod(len(data), 8 * stride)
    first = np.frombuffer(data[:stride] * 8, np.uint8)
    if groups:
        changed = np.ndarray((groups, stride), np.uint64, data) ^ first.view(np.uint64)
        if np.count_nonzero(np.bitwise_or.reduce(changed, axis=0) & mask.view(np.uint64)):
            return False
    return not rest or not np.count_nonzero((np.frombuffer(data[-rest:], np.uint8) ^ first[:rest]) & mask[:rest])


def _asdus(frames: _Frames, group: AsduGroup) -> Asdus:
    if group.count_bytes == 2:
        counts = _field(frames, group.count_at, ">u2", 1)[:, 0].astype(np.int64)
    else:
        counts = _field(frames, group.count_at, "u1", group.count_bytes) @ 256 ** np.arange(group.count_bytes)[::-1]
    refresh_ns = None
    if group.traits.timed:
        seconds, fraction = _field(frames, group.time_at, ">u4", 2).astype(np.int64).T
        clock_failed = fraction & 0x40 != 0
        refresh_ns = np.where(clock_failed | (seconds == 0), 0, seconds * NS_PER_S + ((fraction >> 8) * NS_PER_S >> 24))
    words = _field(frames, group.samples_at, ">i4", group.traits.sample_bytes // 4)
    arrival_ns = frames.arrival_ns
    if not isinstance(arrival_ns, int):
        arrival_ns = np.repeat(arrival_ns, len(group.count_at))
    return Asdus(group.traits, counts, words, refresh_ns, arrival_ns)


def _field(frames: _Frames, offsets: tuple[int, ...], code: str, items: int) -> Array:
    """One field of every ASDU, oldest first, as [ASDU, item]."""
    data, start, stride, count = frames.data, frames.start, frames.stride, frames.frame_count
    size = int(code[-1])
    if len(offsets) == 1:
        return np.ndarray((count, items), code, data, start + offsets[0], (stride, size))
    step = offsets[1] - offsets[0]
    if offsets == tuple(range(offsets[0], offsets[-1] + 1, step)):
        shape = (count, len(offsets), items)
        return np.ndarray(shape, code, data, start + offsets[0], (stride, step, size)).reshape(-1, items)
    each = [np.ndarray((count, items), code, data, start + offset, (stride, size)) for offset in offsets]
    return np.stack(each, axis=1, dtype=code).reshape(-1, items)


def _by_arrival(parts: list[Asdus]) -> list[Asdus]:
    """A capture's frames of several shapes, as when smpSynch comes and goes, back in the order they came."""
    if len(parts) == 1 or isinstance(parts[0].arrival_ns, int):
        return parts
    owners = np.repeat(np.arange(len(parts)), [len(part.counts) for part in parts])
    rows = np.concatenate([np.arange(len(part.counts)) for part in parts])
    order = np.argsort(np.concatenate([part.arrivals() for part in parts]), kind="stable")
    runs = np.split(order, np.flatnonzero(np.diff(owners[order])) + 1)
    return [parts[owners[run[0]]].only(rows[run]) for run in runs]
