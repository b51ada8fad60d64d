"""MQTT in and out, through aiomqtt."""

import asyncio
import contextlib
import time
from collections.abc import Collection
from typing import Any, Literal

import aiomqtt

from rtlocator.model.address import Address
from rtlocator.model.limits import MAX_MESSAGE_BYTES
from rtlocator.transports.base import (
    FIRST_ATTEMPT_S,
    Deliver,
    Publisher,
    Subscriber,
    TooLargeError,
    cancel,
)
from rtlocator.transports.mqtt_client import Broker, Client, until_disconnected

BATCH_S = 0.001  # messages closer together than this are decoded together
SEND_QUEUE_MESSAGES = 10_000
# A broker that does not state its packet limit hangs up on a message past it. A bad link seldom does so this
# often in a row, each time this soon after the same message.
HANG_UPS = 3
HANG_UP_S = 2.0


class MqttSubscriber(Subscriber):
    def __init__(self, address: Address, topics: Collection[str]) -> None:
        super().__init__(address.endpoint)
        self._broker = Broker(address, self.link)
        self._topics = dict.fromkeys(topics)
        self._topics_changed = asyncio.Event()
        self._batches: dict[str, list[bytes]] = {}
        self._flushed_s = 0.0
        self._timer: asyncio.TimerHandle | None = None

    def set_topics(self, topics: Collection[str]) -> None:
        self._topics = dict.fromkeys(topics)
        self._topics_changed.set()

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

    async def _listen(self, client: Client) -> None:
        tasks = [asyncio.create_task(job) for job in (until_disconnected(client), self._subscribe(client))]
        try:
            done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            done.pop().result()
        finally:
            await asyncio.gather(*map(cancel, tasks))

    async def _subscribe(self, client: Client) -> None:
        granted: set[str] = set()
        while True:
            self._topics_changed.clear()
            wanted = list(self._topics)
            if needless := granted.difference(wanted):
                await client.unsubscribe(list(needless))
                granted -= needless
            if new := [topic for topic in wanted if topic not in granted]:
                codes: Any = await client.subscribe([(topic, 0) for topic in new])
                granted |= {topic for topic, code in zip(new, codes, strict=False) if getattr(code, "value", code) <= 2}
            if refused := [topic for topic in wanted if topic not in granted]:
                self.link.mark_down(f"the broker refused the subscription to {', '.join(refused[:5])}")
            else:
                self.link.mark_up()
            await self._topics_changed.wait()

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
        self._broker = Broker(address, self.link, wants_answers=True)
        self._one_at_a_time = asyncio.Lock()
        self._queue: asyncio.Queue[tuple[str, bytes]] = asyncio.Queue(SEND_QUEUE_MESSAGES)
        self._connected = asyncio.Event()
        self._task: asyncio.Task[None] | None = None

    async def start(self) -> None:
        self._task = asyncio.create_task(self._broker.stay_connected(self._serve))
        with contextlib.suppress(TimeoutError):
            await asyncio.wait_for(self.link.attempted.wait(), FIRST_ATTEMPT_S)

    def send(self, topic: str, payload: bytes) -> None:
        if self._connected.is_set() and not self._queue.full() and self._client.fits(topic, payload):
            self._queue.put_nowait((topic, payload))
        else:
            self.link.dropped += 1

    async def deliver(self, topic: str, payload: bytes) -> None:
        if await self._attempt(topic, payload) == "taken":
            return
        async with self._one_at_a_time:  # so that a hang-up is laid to the message that caused it
            hang_ups = 0
            while (result := await self._attempt(topic, payload)) != "taken":
                hang_ups = hang_ups + 1 if result == "hung_up" else 0
                if hang_ups == HANG_UPS:
                    raise TooLargeError(f"the broker hangs up on a message of {len(payload)} bytes")

    async def _attempt(self, topic: str, payload: bytes) -> Literal["taken", "hung_up", "lost"]:
        await self._queue.join()
        await self._connected.wait()
        began_s, disconnection = time.monotonic(), self._disconnection
        attempt = asyncio.create_task(self._client.publish_for_certain(topic, payload))
        try:
            await asyncio.wait([attempt, disconnection], return_when=asyncio.FIRST_COMPLETED)
            with contextlib.suppress(aiomqtt.MqttError):
                if attempt.done():
                    attempt.result()
                    return "taken"
        finally:
            await cancel(attempt)
        hung_up = disconnection.done() and time.monotonic() - began_s < HANG_UP_S
        await asyncio.sleep(0.1)
        return "hung_up" if hung_up else "lost"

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

    async def _serve(self, client: Client) -> None:
        client.pending_calls_threshold = SEND_QUEUE_MESSAGES
        self._client, self._disconnection = client, asyncio.create_task(until_disconnected(client))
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
