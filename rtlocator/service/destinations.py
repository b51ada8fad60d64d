"""Where reports go. A broker is owed each final report until it acknowledges it."""

import asyncio
import itertools
import json
import logging
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import msgpack

from rtlocator.model.address import Address, parse_publish
from rtlocator.service.storage import Storage
from rtlocator.service.transports.base import Publisher
from rtlocator.service.transports.schemes import open_publisher

MAX_HELD = 1000  # the rest wait on the disk alone
IN_FLIGHT = 20
RELOAD_S = 2.0

log = logging.getLogger(__name__)


class Destination:
    def __init__(self, address: Address, publisher: Publisher, storage: Storage) -> None:
        self.publisher, self._topic, self._storage = publisher, address.topic, storage
        self._as_msgpack = address.options.get("format") == "msgpack"
        self.name = f"{address}?format=msgpack" if self._as_msgpack else str(address)
        self.held: dict[str, dict[str, Any]] = {}  # by event_id, oldest first
        self.dropped = 0
        self._disk_has_more = True  # from an earlier run, perhaps
        self._added = asyncio.Event()

    def publish(self, report: dict[str, Any], *, is_stored: bool = False) -> None:
        if report["stage"] != "final" or not self.publisher.acknowledges:
            self.publisher.send(*self._message(report))
        elif len(self.held) < MAX_HELD:
            self.held[report["event_id"]] = report
            self._added.set()
        elif is_stored:
            self._disk_has_more = True
        else:
            self.dropped += 1
            log.error("report lost", extra={"link": self.name, "event_id": report["event_id"]})

    async def empty_outbox(self) -> None:
        """Until cancelled."""
        await self._reload()
        while True:
            batch = dict(itertools.islice(self.held.items(), IN_FLIGHT))
            if batch:
                await asyncio.gather(*(self.publisher.deliver(*self._message(report)) for report in batch.values()))
                await self._storage.acknowledge(self.name, list(batch))
                for event_id in batch:
                    del self.held[event_id]
                continue
            self._added.clear()
            # While acknowledgements cannot be written, reading the disk again would repeat reports for ever.
            if self._disk_has_more and self._storage.problem is None:
                await self._reload()
            if not self.held:
                timer = asyncio.get_running_loop().call_later(RELOAD_S, self._added.set)
                await self._added.wait()
                timer.cancel()

    async def _reload(self) -> None:
        reports = await self._storage.pending(self.name)
        if reports is not None:
            self._disk_has_more = len(reports) > MAX_HELD
            self.held = {report["event_id"]: report for report in reports[:MAX_HELD]} | self.held

    def _message(self, report: dict[str, Any]) -> tuple[str, bytes]:
        if self._as_msgpack:
            # A recorder's clock can say anything, but msgpack's integers have 64 bits.
            payload = msgpack.packb(report, default=float)
        else:
            payload = json.dumps(report, allow_nan=False).encode()
        return f"{self._topic}/{report['line']}", payload


def open_destinations(urls: Sequence[str], folder: Path, storage: Storage) -> list[Destination]:
    """Destinations at one endpoint share a publisher."""
    publishers: dict[tuple[object, ...], Publisher] = {}
    destinations: dict[str, Destination] = {}
    for url in urls:
        address = parse_publish(url, folder)
        if address.connection not in publishers:
            publishers[address.connection] = open_publisher(address, linger_s=0.2)
        destination = Destination(address, publishers[address.connection], storage)
        destinations.setdefault(destination.name, destination)
    return list(destinations.values())
