"""Direct inputs forwarded to ZeroMQ or MQTT, several frames to a message."""

import asyncio
import contextlib
import logging
import time
from collections.abc import Callable, Sequence

from rtlocator.formats.c37118.frame import CONFIGURATIONS, Frame, FrameType, parse_frame
from rtlocator.formats.sv.frame import body_start, parse_layout
from rtlocator.inputs.direct.inputs import open_direct_input
from rtlocator.model import limits
from rtlocator.model.address import parse_input, parse_publish
from rtlocator.model.errors import FormatError, SettingsError
from rtlocator.model.text import listed
from rtlocator.transports.schemes import open_publisher

BATCH_BYTES = 60_000  # within the 64 KiB at which some brokers cap a packet
CONFIGURATION_EVERY_S = 1.0  # the longest that a new subscriber waits; it holds the data meanwhile
REVIEW_S = 1.0  # a lasting problem is logged no more often than this
_IDENTITY_SPAN = 160  # bytes that hold the svID, whatever tags come before it
_SAMPLED_FRAMES = 256  # enough to see each svID on a busy bus
_MAX_CFG3_PIECES = limits.MAX_CONFIGURATION_BYTES // 0xFFFF + 1

log = logging.getLogger(__name__)


class Batcher:
    """Joins frames into payloads. None waits longer than `batch_s`, and one after a pause does not wait at all."""

    def __init__(self, send: Callable[[bytes], None], batch_s: float) -> None:
        self._send, self._batch_s = send, batch_s
        self._frames: list[bytes] = []
        self._size = 0
        self._sent_s = 0.0
        self._timer: asyncio.TimerHandle | None = None

    def add(self, frames: Sequence[bytes]) -> None:
        for frame in frames:
            if self._size + len(frame) > BATCH_BYTES:
                self.flush()
            self._frames.append(frame)
            self._size += len(frame)
        wait_s = self._sent_s + self._batch_s - time.monotonic()
        if wait_s <= 0:
            self.flush()
        elif self._timer is None:
            self._timer = asyncio.get_running_loop().call_later(wait_s, self.flush)

    def flush(self) -> None:
        if self._timer is not None:
            self._timer.cancel()
            self._timer = None
        if self._frames:
            self._send(b"".join(self._frames))
            self._frames, self._size, self._sent_s = [], 0, time.monotonic()


class ConfigurationRepeater:
    """A subscriber cannot ask for the C37.118 configuration, so it goes out again ahead of the data once a second."""

    def __init__(self) -> None:
        self._latest: dict[int, dict[FrameType, list[bytes]]] = {}  # by IDCODE
        self._due_s = 0.0

    def passed(self, frames: Sequence[bytes], now_s: float) -> list[bytes]:
        repeats: list[bytes] = []
        if now_s >= self._due_s:
            self._due_s = now_s + CONFIGURATION_EVERY_S
            repeats = [raw for kinds in self._latest.values() for pieces in kinds.values() for raw in pieces]
        for raw in frames:
            frame = parse_frame(raw)
            if frame.kind in CONFIGURATIONS and (
                frame.idcode in self._latest or len(self._latest) < limits.MAX_STREAMS
            ):
                self._remember(frame, raw)
        return [*repeats, *frames]

    def _remember(self, frame: Frame, raw: bytes) -> None:
        kinds = self._latest.setdefault(frame.idcode, {})
        earlier = kinds.get(frame.kind, [])
        if frame.kind == FrameType.CFG2 and earlier and parse_frame(earlier[0]).body != frame.body:
            kinds.clear()  # the CFG-3 is of the old configuration
        continues = frame.kind == FrameType.CFG3 and int.from_bytes(frame.body[:2]) > 1
        kinds[frame.kind] = [*earlier[:_MAX_CFG3_PIECES], raw] if continues else [raw]


class StreamFilter:
    """Passes the sampled-values frames of some svIDs, by their encoded svID field and without parsing the rest."""

    def __init__(self, sv_ids: Sequence[str]) -> None:
        names = {sv_id: sv_id.encode()[:255] for sv_id in sv_ids}
        self._fields = {
            sv_id: (b"\x80" if len(name) < 128 else b"\x80\x81") + bytes([len(name)]) + name
            for sv_id, name in names.items()
        }
        self._matched: set[str] = set()
        self._others: list[bytes] = []  # some of the frames that were passed over

    def passed(self, frames: Sequence[bytes]) -> list[bytes]:
        wanted = []
        for frame in frames:
            for sv_id, field in self._fields.items():
                if frame.find(field, 0, _IDENTITY_SPAN + len(field)) >= 0:
                    self._matched.add(sv_id)
                    wanted.append(frame)
                    break
            else:
                if len(self._others) < _SAMPLED_FRAMES:
                    self._others.append(frame)
        return wanted

    def review(self) -> str | None:
        """What was wanted and what was seen instead, since the last review."""
        missing = [sv_id for sv_id in self._fields if sv_id not in self._matched]
        others, self._others, self._matched = self._others, [], set()
        seen: set[str] = set()
        for frame in others if missing else ():
            with contextlib.suppress(FormatError):
                seen.update(group.traits.sv_id for group in parse_layout(frame, 0, body_start(frame) or 0).groups)
        return f"wanted {listed(missing)}, but saw {listed(sorted(seen))}" if seen else None


async def bridge(urls: Sequence[str], destination: str, *, batch_s: float, sv_ids: Sequence[str] = ()) -> None:
    """Until cancelled."""
    subscribers = [open_direct_input(url) for url in urls]
    is_sv = _carries_sampled_values(urls, sv_ids)
    address = parse_publish(destination)
    if "format" in address.options:
        raise SettingsError(f"{address}: frames are forwarded as they are, so the URL takes no format")
    stream_filter, repeater = StreamFilter(sv_ids), ConfigurationRepeater()
    async with contextlib.AsyncExitStack() as stack:
        publisher = await stack.enter_async_context(open_publisher(address, live=True))

        def send(payload: bytes) -> None:
            # Kept for a locator that is away, sampled values would reach it stale, and they carry no second.
            if publisher.link.up:
                publisher.send(address.topic, payload)
            else:
                publisher.link.dropped += 1

        batcher = Batcher(send, batch_s)
        stack.callback(batcher.flush)

        def forward(_topic: str, frames: Sequence[bytes], _arrival_ns: int) -> None:
            if not is_sv:
                frames = repeater.passed(frames, time.monotonic())
            batcher.add(stream_filter.passed(frames) if sv_ids else frames)

        for subscriber in subscribers:
            stack.push_async_callback(subscriber.stop)
            await subscriber.start(forward)
        log.info("forwarding", extra={"to": str(address)})
        dropped = 0
        while True:
            await asyncio.sleep(REVIEW_S)
            for subscriber in subscribers:
                subscriber.raise_failure()
            if problem := stream_filter.review():
                log.warning("stream not found", extra={"problem": problem})
            earlier, dropped = dropped, publisher.link.dropped + sum(each.link.dropped for each in subscribers)
            if dropped > earlier:
                log.warning("frames or messages dropped", extra={"count": dropped - earlier})


def _carries_sampled_values(urls: Sequence[str], sv_ids: Sequence[str]) -> bool:
    addresses = [parse_input(url) for url in urls]
    is_sv = all(address.scheme == "sv" for address in addresses)
    if len(addresses) > 1 and not is_sv:
        raise SettingsError("only sv:// inputs can share a bridge, as PRP's two networks do; run one for each PMU")
    if sv_ids and not is_sv:
        raise SettingsError("--stream chooses sampled values; a concentrator's frames are forwarded whole")
    if any("simulated" in address.options for address in addresses):
        raise SettingsError("a bridge forwards test frames too; put ?simulated= on the locator's own input")
    return is_sv
