"""What every transport offers. All of it is used from the event loop's thread."""

import asyncio
import contextlib
import logging
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterator, Sequence
from typing import Any, Self

FIRST_ATTEMPT_S = 3.0

Deliver = Callable[[str, Sequence[bytes], int], None]
"""Takes a topic ("" for a direct input), its payloads in order, and the wall clock at their arrival in ns.

A payload is one that `PayloadDecoder` reads. A large block may be a memoryview of the transport's own message.
"""

log = logging.getLogger(__name__)


def retry_delays_s(longest_s: float = 2.0) -> Iterator[float]:
    delay_s = 0.1
    while True:
        yield delay_s
        delay_s = min(2 * delay_s, longest_s)


async def cancel(task: asyncio.Task[Any]) -> None:
    """Insists, since `wait_for` can swallow a cancellation and a polite goodbye can hang on a dead peer."""
    while task.cancel():
        await asyncio.wait([task], timeout=0.2)
    if not task.cancelled():
        task.exception()  # seen, so that asyncio does not log it


class RefusedError(Exception):
    """The peer is there and will not take this message, so trying it again at once is of no use."""


class TooLargeError(RefusedError):
    """A shorter message may pass."""


class Link:
    """The state of one connection, for the metrics, the page and the log."""

    def __init__(self, name: str) -> None:
        self.name = name  # an Address's endpoint, which holds no secret
        self.up = False
        self.problem: str | None = None
        self.dropped = 0  # messages that a full queue could not take
        self.malformed = 0  # messages that were refused before they reached a decoder
        self.attempted = asyncio.Event()  # set once the first try to connect has ended, either way

    def mark_up(self) -> None:
        if not self.up:
            log.info("link up", extra={"link": self.name})
        self.up, self.problem = True, None
        self.attempted.set()

    def mark_down(self, problem: str) -> None:
        if problem != self.problem:
            log.warning("link down", extra={"link": self.name, "problem": problem})
        self.up, self.problem = False, problem
        self.attempted.set()


class Subscriber(ABC):
    """One connection that brings payloads in, and reconnects by itself."""

    def __init__(self, name: str) -> None:
        self.link = Link(name)
        self.is_behind = False  # messages are being read, or wait to be, where the transport can tell
        self._task: asyncio.Task[None] | None = None

    @abstractmethod
    async def run(self, deliver: Deliver) -> None:
        """Deliver batches until cancelled, keeping `link` current.

        Raises an RtlocatorError only for what no retry can mend, such as a port in use or a missing privilege.
        """

    def set_topics(self, topics: Collection[str]) -> None:  # noqa: B027
        """Listen to these from now on, with no break in those that stay. A direct input has no topics."""

    async def start(self, deliver: Deliver) -> None:
        """Run in the background; return when the first try to connect has ended, or raise what `run` raised."""
        self._task = asyncio.create_task(self.run(deliver))
        attempted = asyncio.create_task(self.link.attempted.wait())
        await asyncio.wait([self._task, attempted], timeout=FIRST_ATTEMPT_S, return_when=asyncio.FIRST_COMPLETED)
        attempted.cancel()
        self.raise_failure()

    def raise_failure(self) -> None:
        """Raise what ended the background task, if anything has."""
        if self._task is not None and self._task.done():
            task, self._task = self._task, None
            task.result()

    async def stop(self) -> None:
        task, self._task = self._task, None
        if task is not None:
            await cancel(task)


class Publisher(ABC):
    """One connection that takes messages out, and reconnects by itself. Also an async context manager."""

    acknowledges = False  # whether `deliver` can vouch that a peer holds the message

    def __init__(self, name: str, linger_s: float) -> None:
        self.link = Link(name)
        self.linger_s = linger_s  # how long `stop` waits for queued messages to leave

    @abstractmethod
    async def start(self) -> None:
        """Return when the first try to connect has ended. Raises an RtlocatorError for what no retry can mend."""

    @abstractmethod
    def send(self, topic: str, payload: bytes) -> None:
        """Send in order, at most once, without waiting. What a full queue refuses is counted in `link.dropped`."""

    async def deliver(self, topic: str, payload: bytes) -> None:
        """Send after all that `send` took and, if `acknowledges`, wait through any outage until a peer has it.

        Raises RefusedError.
        """
        self.send(topic, payload)

    async def wait_for_room(self) -> None:  # noqa: B027
        """Return once the queue has room, where the transport can tell."""

    @abstractmethod
    async def wait_for_receiver(self, topics: Collection[str]) -> None:
        """Return once messages on these topics would reach a subscriber or a broker."""

    @abstractmethod
    async def stop(self) -> None:
        """Give queued messages a moment to leave, and close."""

    async def __aenter__(self) -> Self:
        async with contextlib.AsyncExitStack() as on_failure:
            on_failure.push_async_callback(self.stop)
            await self.start()
            on_failure.pop_all()
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.stop()
