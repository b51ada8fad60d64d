"""Sends tracks at their own pace."""

import asyncio
import contextlib
import heapq
import itertools
import math
import time
from collections.abc import Callable, Iterator, Sequence

from rtlocator.model.block import NS_PER_S
from rtlocator.model.errors import ServiceError
from rtlocator.replay.tracks import Track
from rtlocator.transports.base import Publisher
from rtlocator.transports.schemes import open_publisher

PAUSE_S = 1.0  # between passes, at least: long enough for the service to close the event and start afresh
LINGER_S = 10.0
QUIET_WAIT_S = 1.0

Say = Callable[[str], None]


async def sleep_until(monotonic_s: float) -> None:
    """Deadlines are absolute, so lateness never adds up."""
    await asyncio.sleep(max(0.0, monotonic_s - time.monotonic()))


async def play(tracks: Sequence[Track], *, speed: float = 1.0, loop: bool = False, say: Say = lambda _: None) -> None:
    """Time stamps move to the present by whole seconds, unless a track is verbatim; each pass moves them on."""
    async with contextlib.AsyncExitStack() as stack:
        publishers: dict[tuple[object, ...], Publisher] = {}
        for track in tracks:
            if track.address.connection not in publishers:
                publisher = open_publisher(track.address, linger_s=LINGER_S)
                publishers[track.address.connection] = await stack.enter_async_context(publisher)
        routes = [(track, publishers[track.address.connection]) for track in tracks]
        try:
            await _play_passes(routes, speed, loop, say)
        except asyncio.CancelledError:
            for publisher in publishers.values():
                publisher.linger_s = 0.0
            raise
    if lost := sum(publisher.link.dropped for publisher in publishers.values()):
        raise ServiceError(f"{lost} messages could not be sent: the broker went away, or --speed is too high for it")


async def _play_passes(routes: list[tuple[Track, Publisher]], speed: float, loop: bool, say: Say) -> None:
    tracks = [track for track, _ in routes]
    for track, publisher in routes:
        await _wait_for_receiver(track, publisher, say)
    first_ns = min(track.first_ns for track in tracks)
    duration_s = (max(track.last_ns for track in tracks) - first_ns) / NS_PER_S
    period_s = math.ceil(duration_s + PAUSE_S * speed)
    now_ns = time.time_ns()
    to_present_s = -((first_ns - now_ns) // NS_PER_S)
    start_s = time.monotonic() + (first_ns + to_present_s * NS_PER_S - now_ns) / NS_PER_S
    shift_s = 0 if any(track.is_verbatim for track in tracks) else to_present_s
    say(f"Playing {duration_s:.3f} s into {', '.join(dict.fromkeys(str(track.address) for track in tracks))}")
    for number in itertools.count() if loop else [0]:
        passes = (_routed(track, publisher, shift_s + number * period_s) for track, publisher in routes)
        for due_ns, publisher, topic, payload in heapq.merge(*passes, key=lambda message: message[0]):
            await sleep_until(start_s + (number * period_s + (due_ns - first_ns) / NS_PER_S) / speed)
            await publisher.wait_for_room()
            publisher.send(topic, payload)


def _routed(track: Track, publisher: Publisher, shift_s: int) -> Iterator[tuple[int, Publisher, str, bytes]]:
    return ((due_ns, publisher, track.address.topic, payload) for due_ns, payload in track.messages(shift_s))


async def _wait_for_receiver(track: Track, publisher: Publisher, say: Say) -> None:
    """ZeroMQ discards what is sent before a subscription arrives."""
    topics = [track.address.topic]
    try:
        async with asyncio.timeout(QUIET_WAIT_S):
            await publisher.wait_for_receiver(topics)
    except TimeoutError:
        awaited = "a subscriber, such as `rtlocator run`," if track.address.scheme == "zmq" else "the broker"
        say(
            f"Waiting for {awaited} at {track.address}"
            + (f": {publisher.link.problem}" if publisher.link.problem else "")
        )
        await publisher.wait_for_receiver(topics)
