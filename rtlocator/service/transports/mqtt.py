"""MQTT in and out, through aiomqtt."""

import asyncio
import contextlib
import logging
import socket
import ssl
import time
from collections.abc import Awaitable, Callable, Collection
from typing import Any

import aiomqtt

from rtlocator.model.address import Address
from rtlocator.model.errors import SettingsError
from rtlocator.model.limits import MAX_MESSAGE_BYTES
from rtlocator.service.transports.base import (
    FIRST_ATTEMPT_S,
    Deliver,
    Link,
    Publisher,
    Subscriber,
    cancel,
    retry_delays_s,
)

KEEPALIVE_S = 10
ANSWER_S = 5
BATCH_S = 0.001  # messages closer together than this are decoded together
SEND_QUEUE_MESSAGES = 10_000

# Links say what matters, once. The library would log each retry.
_library_log = logging.Logger("aiomqtt", logging.CRITICAL)


class _Broker:
    """Credentials are read at once, so that a mistake in them stops the start and not a reconnection."""

    def __init__(self, address: Address, link: Link) -> None:
        self._address, self._link = address, link
        self._password = address.secret("password")
        self._tls = _tls_context(address) if address.scheme == "mqtts" else None

    async def stay_connected(
        self, session: Callable[[aiomqtt.Client], Awaitable[None]], inbox: type[asyncio.Queue[Any]] | None = None
    ) -> None:
        delays_s = retry_delays_s()
        while True:
            client = aiomqtt.Client(
                self._address.host,
                self._address.port,
                username=self._address.user,
                password=self._password,
                tls_context=self._tls,
                keepalive=KEEPALIVE_S,
                timeout=ANSWER_S,
                queue_type=inbox,
                logger=_library_log,
                socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
            )
            try:
                async with client:
                    await session(client)
            except (aiomqtt.MqttError, OSError, UnicodeError) as error:
                if self._link.up:
                    delays_s = retry_delays_s()
                self._link.mark_down("the connection was lost" if self._link.up else str(error))
            await asyncio.sleep(next(delays_s))


def _tls_context(address: Address) -> ssl.SSLContext:
    ca_file, cert_file = address.path("ca_file"), address.path("cert_file")
    place = ca_file
    try:
        context = ssl.create_default_context(cafile=ca_file)
        if cert_file is not None:
            place = cert_file
            # Without a password, OpenSSL would prompt on the terminal for an encrypted key's.
            context.load_cert_chain(cert_file, address.path("key_file"), password="")
    except ssl.SSLError:
        what = "a PEM certificate" if place is ca_file else "a PEM certificate that matches an unencrypted key_file"
        raise SettingsError(f"{place}: not {what}, for {address.endpoint}") from None
    except OSError as error:
        what = "it" if place is ca_file else "it or its key_file"
        raise SettingsError(f"{place}: cannot read {what}, for {address.endpoint}: {error.strerror}") from None
    return context


async def _until_disconnected(client: aiomqtt.Client) -> None:
    async for _ in client.messages:
        pass


class MqttSubscriber(Subscriber):
    def __init__(self, address: Address, topics: Collection[str]) -> None:
        super().__init__(address.endpoint)
        self._broker = _Broker(address, self.link)
        self._topics = dict.fromkeys(topics)
        self._batches: dict[str, list[bytes]] = {}
        self._flushed_s = 0.0
        self._timer: asyncio.TimerHandle | None = None

    async def run(self, deliver: Deliver) -> None:
        self._deliver = deliver
        take = self._take

        class Inbox(asyncio.Queue[Any]):
            """Hands each message straight on: aiomqtt's iterator costs a task a message, and its queue can grow."""

            def put_nowait(self, item: aiomqtt.Message) -> None:
                take(item)

        try:
            await self._broker.stay_connected(self._listen, Inbox)
        finally:
            if self._timer is not None:
                self._timer.cancel()

    async def _listen(self, client: aiomqtt.Client) -> None:
        codes: Any = await client.subscribe([(topic, 0) for topic in self._topics])
        refused = [topic for topic, code in zip(self._topics, codes, strict=False) if getattr(code, "value", code) > 2]
        if refused:
            self.link.mark_down(f"the broker refused the subscription to {', '.join(refused[:5])}")
        else:
            self.link.mark_up()
        await _until_disconnected(client)

    def _take(self, message: aiomqtt.Message) -> None:
        if len(message.payload) > MAX_MESSAGE_BYTES:
            self.link.malformed += 1
            return
        self._batches.setdefault(message.topic.value, []).append(message.payload)
        if self._timer is None:
            if time.monotonic() - self._flushed_s > BATCH_S:
                self._flush()
            else:
                self._timer = asyncio.get_running_loop().call_later(BATCH_S, self._flush)

    def _flush(self) -> None:
        batches, self._batches, self._timer = self._batches, {}, None
        arrival_ns = time.time_ns()
        for topic, payloads in batches.items():
            if topic in self._topics:
                self._deliver(topic, payloads, arrival_ns)
        self._flushed_s = time.monotonic()


class MqttPublisher(Publisher):
    acknowledges = True

    def __init__(self, address: Address, linger_s: float) -> None:
        super().__init__(address.endpoint, linger_s)
        self._broker = _Broker(address, self.link)
        self._queue: asyncio.Queue[tuple[str, bytes]] = asyncio.Queue(SEND_QUEUE_MESSAGES)
        self._connected = asyncio.Event()
        self._task: asyncio.Task[None] | None = None

    async def start(self) -> None:
        self._task = asyncio.create_task(self._broker.stay_connected(self._serve))
        with contextlib.suppress(TimeoutError):
            await asyncio.wait_for(self.link.attempted.wait(), FIRST_ATTEMPT_S)

    def send(self, topic: str, payload: bytes) -> None:
        if self._connected.is_set() and not self._queue.full():
            self._queue.put_nowait((topic, payload))
        else:
            self.link.dropped += 1

    async def deliver(self, topic: str, payload: bytes) -> None:
        while True:
            await self._queue.join()
            await self._connected.wait()
            attempt = asyncio.create_task(self._client.publish(topic, payload, qos=1))
            try:
                await asyncio.wait([attempt, self._disconnection], return_when=asyncio.FIRST_COMPLETED)
                if attempt.done() and attempt.exception() is None:
                    return
            finally:
                await cancel(attempt)
            await asyncio.sleep(0.1)

    async def wait_for_room(self) -> None:
        if self._queue.qsize() > SEND_QUEUE_MESSAGES // 100:
            await self._queue.join()

    async def wait_for_receiver(self, topics: Collection[str]) -> None:
        await self._connected.wait()

    async def stop(self) -> None:
        if self._task is not None:
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(self._queue.join(), self.linger_s)
            await cancel(self._task)

    async def _serve(self, client: aiomqtt.Client) -> None:
        client.pending_calls_threshold = SEND_QUEUE_MESSAGES
        self._client, self._disconnection = client, asyncio.create_task(_until_disconnected(client))
        sender = asyncio.create_task(self._send_queued(client))
        self._connected.set()
        self.link.mark_up()
        try:
            await self._disconnection
        finally:
            self._connected.clear()
            await cancel(sender)
            while not self._queue.empty():  # stale by the time that the broker is back
                self._queue.get_nowait()
                self._queue.task_done()
                self.link.dropped += 1

    async def _send_queued(self, client: aiomqtt.Client) -> None:
        while True:
            topic, payload = await self._queue.get()
            try:
                await client.publish(topic, payload)
            except (aiomqtt.MqttError, ValueError):
                self.link.dropped += 1
            finally:
                self._queue.task_done()
