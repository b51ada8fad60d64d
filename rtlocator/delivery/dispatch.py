"""What happens to a report: a final or revised one is stored first, then each is published, shown and logged."""

import asyncio
import contextlib
import logging
import time
from collections import defaultdict
from collections.abc import AsyncIterator, Callable, Mapping
from dataclasses import replace

from rtlocator.delivery.destinations import Destinations
from rtlocator.delivery.outbox import Body, Destination
from rtlocator.model.block import NS_PER_S
from rtlocator.model.health import LineTally
from rtlocator.model.line import Line
from rtlocator.model.report import Origin, Outcome, Stage
from rtlocator.store.storage import Storage
from rtlocator.transports.base import cancel

_LOGGED_FIELDS = ("line", "event_id", "stage", "revision", "verdict", "fault_type", "distance_km", "method")

log = logging.getLogger(__name__)


class Dispatch:
    """Used from the event loop."""

    def __init__(
        self, lines: Mapping[str, Line], storage: Storage, observe_latency: Callable[[Stage, float], None]
    ) -> None:
        self._storage, self._observe_latency = storage, observe_latency
        self.destinations = Destinations(storage, lines)
        self._storing: set[asyncio.Task[bool]] = set()
        self.listeners: list[Callable[[Body], None]] = []  # of every stage
        self.final_listeners: list[Callable[[Outcome], None]] = []  # of final reports and their revisions
        self.tallies: dict[str, LineTally] = defaultdict(LineTally)

    @property
    def dropped(self) -> int:
        return sum(link.dropped for link in self.destinations.links) + sum(each.dropped for each in self.destinations)

    @property
    def outbox_size(self) -> int:
        return max(self._storage.outbox_size, sum(len(each.held) for each in self.destinations))

    @property
    def is_storing(self) -> bool:
        return bool(self._storing)

    @property
    def is_idle(self) -> bool:
        """Whether every report has gone as far as it can go for now."""
        return not self._storing and all(each.is_idle for each in self.destinations)

    @contextlib.asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        self._housekeeping = asyncio.create_task(self._storage.keep_house())
        try:
            yield
        finally:
            await asyncio.gather(*map(cancel, [self._housekeeping, *self._storing]))
            await self.destinations.stop()

    def raise_failure(self) -> None:
        if self._housekeeping.done():
            self._housekeeping.result()
        self.destinations.raise_failure()

    def show(self, outcome: Outcome, arrival_ns: int) -> None:
        """An early report."""
        body = outcome.report.to_dict()
        for destination in self.destinations:
            destination.show(body)
        self._announce(body, arrival_ns)

    def keep(self, outcome: Outcome, arrival_ns: int) -> asyncio.Task[bool]:
        """Takes a final report or a revision. The task says whether it reached the disk."""
        task = asyncio.create_task(self._store_and_publish(outcome, arrival_ns))
        self._storing.add(task)
        task.add_done_callback(self._storing.discard)
        return task

    async def _store_and_publish(self, outcome: Outcome, arrival_ns: int) -> bool:
        report, is_told = outcome.report, outcome.origin is not Origin.ARCHIVE
        # One who heard of an event also hears of the revision that takes it back.
        bodies = [_outline(outcome), *([outcome.replaces] if outcome.replaces else [])]

        def is_owed(destination: Destination) -> bool:
            return is_told and destination.is_durable and destination.wants(*bodies)

        saved = await self._storage.save(outcome, [each.name for each in filter(is_owed, self.destinations)])
        outcome, body = replace(outcome, report=saved.report), saved.report.to_dict()
        self.tallies[report.line].count(outcome, time.time())
        for destination in self.destinations if is_told else ():
            if is_owed(destination):
                destination.owe(body, is_stored=saved.is_stored or saved.is_waiting)
            elif not destination.is_durable:
                destination.show(body)
        self._announce(body, arrival_ns)
        for listener in self.final_listeners:
            listener(outcome)
        return saved.is_stored

    def _announce(self, body: Body, arrival_ns: int) -> None:
        self._observe_latency(body["stage"], max(0, time.time_ns() - arrival_ns) / NS_PER_S)
        for listener in self.listeners:
            listener(body)
        level = logging.DEBUG if body["historic"] and body["verdict"] != "internal" else logging.INFO
        log.log(level, "report", extra={field: body[field] for field in _LOGGED_FIELDS})


def _outline(outcome: Outcome) -> Body:
    """What decides who hears of it."""
    names = ("line", "verdict", "analysis", "distance_km", "interval_km", "caused_by", "leads_incident")
    return {name: getattr(outcome.report, name) for name in names} | {"historic": outcome.origin.is_historic}
