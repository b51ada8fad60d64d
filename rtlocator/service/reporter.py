"""What happens to a report: a final or revised one is stored first, then each is published, shown and logged."""

import asyncio
import contextlib
import logging
import time
from collections.abc import AsyncIterator, Callable, Coroutine
from typing import Any

from rtlocator.model.block import NS_PER_S
from rtlocator.model.report import Outcome, Report, Stage
from rtlocator.service.destinations import open_destinations
from rtlocator.service.health import LineTally
from rtlocator.service.storage import Storage, is_kept
from rtlocator.service.transports.base import Link, cancel
from rtlocator.settings.load import Settings

_LOGGED_FIELDS = ("line", "event_id", "stage", "verdict", "fault_type", "distance_km", "method")

log = logging.getLogger(__name__)


class Reporter:
    """Used from the event loop."""

    def __init__(self, settings: Settings, storage: Storage, observe_latency: Callable[[Stage, float], None]) -> None:
        self._storage, self._observe_latency = storage, observe_latency
        self._destinations = open_destinations(settings.service.publish, settings.path.parent, storage)
        self._publishers = list(dict.fromkeys(destination.publisher for destination in self._destinations))
        self._brokers = [destination for destination in self._destinations if destination.publisher.acknowledges]
        self._storing: set[asyncio.Task[None]] = set()
        self._background: list[asyncio.Task[None]] = []
        self.listeners: list[Callable[[dict[str, Any]], None]] = []
        self.tallies = {line: LineTally() for line in settings.lines}

    @property
    def links(self) -> list[Link]:
        return [publisher.link for publisher in self._publishers]

    @property
    def dropped(self) -> int:
        return sum(link.dropped for link in self.links) + sum(broker.dropped for broker in self._brokers)

    @property
    def outbox_size(self) -> int:
        return max(self._storage.outbox_size, sum(len(broker.held) for broker in self._brokers))

    @property
    def is_idle(self) -> bool:
        """Whether every report has gone as far as it can go for now."""
        return not self._storing and not any(broker.held and broker.publisher.link.up for broker in self._brokers)

    @contextlib.asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        try:
            for publisher in self._publishers:
                await publisher.start()
            work: list[Coroutine[Any, Any, None]] = [broker.empty_outbox() for broker in self._brokers]
            self._background = [asyncio.create_task(job) for job in (*work, self._storage.keep_house())]
            yield
        finally:
            await asyncio.gather(*map(cancel, [*self._background, *self._storing]))
            await asyncio.gather(*(publisher.stop() for publisher in self._publishers))

    def raise_failure(self) -> None:
        """A service that can no longer deliver must end, so that its supervisor starts it again."""
        for task in self._background:
            if task.done():
                task.result()

    def take(self, outcome: Outcome, arrival_ns: int) -> None:
        if not is_kept(outcome):
            self._publish(outcome.report, arrival_ns, is_stored=False)
            return
        task = asyncio.create_task(self._store_and_publish(outcome, arrival_ns))
        self._storing.add(task)
        task.add_done_callback(self._storing.discard)

    async def _store_and_publish(self, outcome: Outcome, arrival_ns: int) -> None:
        report, is_stored = await self._storage.save(outcome, [broker.name for broker in self._brokers])
        if report.stage == "final":
            self.tallies[report.line].count(report, time.time())
        self._publish(report, arrival_ns, is_stored=is_stored)

    def _publish(self, report: Report, arrival_ns: int, *, is_stored: bool) -> None:
        body = report.to_dict()
        for destination in self._destinations:
            destination.publish(body, is_stored=is_stored)
        self._observe_latency(report.stage, max(0, time.time_ns() - arrival_ns) / NS_PER_S)
        for listener in self.listeners:
            listener(body)
        log.info("report", extra={field: body[field] for field in _LOGGED_FIELDS})
