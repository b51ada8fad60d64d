"""Two-frame ZeroMQ messages, topic and payload, in and out."""

import asyncio
import contextlib
import functools
import time
from collections.abc import Collection
from typing import Any

import zmq
import zmq.backend

from rtlocator.model.address import Address
from rtlocator.model.limits import MAX_MESSAGE_BYTES
from rtlocator.transports.base import Deliver, Publisher, Subscriber
from rtlocator.transports.zmq_socket import WatchedSocket

RECEIVE_QUEUE_MESSAGES = 4096
SEND_QUEUE_MESSAGES = 10_000
BATCH_MESSAGES = 256  # and then the other sockets and the timers get their turn
FEW_MESSAGES = 2
BATCH_BYTES = 1 << 20
COPY_BELOW_BYTES = 8192  # a small payload is cheaper to copy than to lend
MAX_SUBSCRIPTIONS = 10_000

# pyzmq's enums and Python wrappers cost more than the calls that they wrap.
_NOBLOCK, _SEND_MORE = int(zmq.NOBLOCK), int(zmq.SNDMORE)
_EVENTS, _READABLE = int(zmq.EVENTS), int(zmq.POLLIN)
_get: Any = zmq.backend.Socket.get
_receive: Any = zmq.backend.Socket.recv
_send: Any = zmq.backend.Socket.send


@functools.cache
def _input_context() -> zmq.Context[zmq.Socket[bytes]]:
    context = zmq.Context()
    context.set(zmq.MAX_SOCKETS, 16_384)
    return context


def _lent(frame: zmq.Frame) -> Any:
    """A block, which opens as a msgpack map, is read where it lies. The other decoders need bytes."""
    view = frame.buffer
    return view if view[0] >> 4 == 0x8 else frame.bytes


class ZmqSubscriber(Subscriber):
    def __init__(self, address: Address, topics: Collection[str]) -> None:
        super().__init__(address.endpoint)
        self._address = address
        self._topics = {topic.encode(): topic for topic in topics}
        self._resumption: asyncio.Handle | None = None
        self._is_open = False

    def set_topics(self, topics: Collection[str]) -> None:
        earlier, self._topics = self._topics, {topic.encode(): topic for topic in topics}
        if self._is_open and not self._socket.closed and earlier != self._topics:
            for topic in self._topics.keys() - earlier.keys():
                self._socket.subscribe(topic)
            for topic in earlier.keys() - self._topics.keys():
                self._socket.unsubscribe(topic)
            if self._resumption is None:
                self._resume()  # setting an option can swallow the edge that announced a message

    async def run(self, deliver: Deliver) -> None:
        self._deliver = deliver
        with contextlib.ExitStack() as stack:
            # A context has one gatekeeper, so a socket that may admit peers needs its own.
            context = stack.enter_context(zmq.Context()) if self._address.binds else _input_context()
            watched = WatchedSocket(context, zmq.SUB, self._address, self.link, self._on_readable)
            stack.callback(watched.close)
            self._socket = watched.socket
            self._socket.rcvhwm, self._socket.maxmsgsize = RECEIVE_QUEUE_MESSAGES, MAX_MESSAGE_BYTES
            for topic in self._topics:
                self._socket.subscribe(topic)
            watched.open()
            self._is_open = True
            await asyncio.Future()

    def _on_readable(self) -> None:
        if self._resumption is None:
            self._drain()

    def _resume(self) -> None:
        self._resumption = asyncio.get_running_loop().call_soon(self._drain)

    def _drain(self) -> None:
        self._resumption = None
        socket, size = self._socket, 0
        self.is_behind = not socket.closed
        if socket.closed:
            return
        batches: dict[bytes, list[bytes]] = {}
        try:
            for count in range(BATCH_MESSAGES):
                # Most wake-ups bring one message, and asking is cheaper than the exception that ends a batch.
                if 0 < count <= FEW_MESSAGES and not _get(socket, _EVENTS) & _READABLE:
                    break
                topic = _receive(socket, _NOBLOCK, False)
                payload = _receive(socket, _NOBLOCK, False) if topic.more else None
                if payload is None or payload.more:
                    self.link.malformed += 1
                    while payload is not None and payload.more:
                        payload = _receive(socket, _NOBLOCK, False)
                    continue
                length = len(payload)
                batches.setdefault(topic.bytes, []).append(
                    payload.bytes if length < COPY_BELOW_BYTES else _lent(payload)
                )
                if (size := size + length) > BATCH_BYTES:
                    self._resume()
                    break
            else:
                self._resume()
        except zmq.Again:
            pass
        arrival_ns = time.time_ns()
        for name, payloads in batches.items():
            if name in self._topics:  # ZeroMQ matches by prefix, and feeds/1 is not feeds/10
                self._deliver(self._topics[name], payloads, arrival_ns)
        self.is_behind = self._resumption is not None


class ZmqPublisher(Publisher):
    """Has a context, and so a network thread, of its own: a report never queues behind input."""

    def __init__(self, address: Address, linger_s: float, *, live: bool = False) -> None:
        super().__init__(address.endpoint, linger_s)
        self._address, self._live = address, live
        self._prefixes: set[bytes] = set()
        self._watched: WatchedSocket | None = None

    async def start(self) -> None:
        self._watched = WatchedSocket(zmq.Context(), zmq.XPUB, self._address, self.link, self._read_subscriptions)
        self._socket = self._watched.socket
        self._socket.sndhwm, self._socket.maxmsgsize = SEND_QUEUE_MESSAGES, 1 << 16
        self._socket.immediate = self._live  # the queue then dies with the connection
        self._watched.open()

    def send(self, topic: str, payload: bytes) -> None:
        _send(self._socket, topic.encode(), _SEND_MORE)
        _send(self._socket, payload)
        self._read_subscriptions()  # sending can swallow the edge that announced one

    async def wait_for_receiver(self, topics: Collection[str]) -> None:
        while not all(topic.encode().startswith(tuple(self._prefixes)) for topic in topics):
            await asyncio.sleep(0.01)

    async def stop(self) -> None:
        watched, self._watched = self._watched, None
        if watched is not None:
            watched.close(self.linger_s)
            await asyncio.to_thread(watched.socket.context.term)

    def _read_subscriptions(self) -> None:
        while int(self._socket.get(zmq.EVENTS)) & 1:
            message = self._socket.recv()
            if message[:1] == b"\x00":
                self._prefixes.discard(message[1:])
            elif message[:1] == b"\x01" and len(self._prefixes) < MAX_SUBSCRIPTIONS:
                self._prefixes.add(message[1:])
