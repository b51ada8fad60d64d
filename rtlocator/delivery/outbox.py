"""A destination's side of the outbox: it is owed each final report and revision until it has taken it."""

import asyncio
import itertools
import logging
import time
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any

from rtlocator.store.storage import Storage
from rtlocator.transports.base import Link

MAX_HELD = 1000  # some 10 MB; the rest wait on the disk alone
IN_FLIGHT = 20  # as many as Mosquitto takes from one client by default
LOOK_S = 0.5  # how often a destination that waits for something looks again
OFFER_AGAIN_S = 60.0  # a refusal lasts until someone mends an ACL or a limit
PATROL_VERDICTS = ("internal", "undetermined")

Body = dict[str, Any]
Key = tuple[str, int]

log = logging.getLogger(__name__)


def key_of(report: Body) -> Key:
    return report["event_id"], report.get("revision") or 1


class Destination(ABC):
    is_durable = True

    def __init__(self, name: str, link: Link, storage: Storage) -> None:
        self.name, self.link, self._storage = name, link, storage
        self.held: dict[Key, Body] = {}  # oldest first
        self.refused: dict[Key, str] = {}  # with the cause; they wait on the disk, and hold up no other
        self.dropped = self.shortened = 0
        self._offer_again_s = 0.0
        self._disk_has_more = True  # from an earlier run, perhaps
        self._added = asyncio.Event()

    @property
    def is_idle(self) -> bool:
        """Whether every report has gone as far as it can go for now."""
        return not (self.link.up and self._due())

    def wants(self, report: Mapping[str, Any], replaced: Mapping[str, Any] | None = None) -> bool:
        return True

    def show(self, report: Body) -> None:  # noqa: B027
        """An early report, which is of use now or never."""

    def owe(self, report: Body, *, is_stored: bool) -> None:
        if len(self.held) < MAX_HELD:
            self._hold(report)
            self._added.set()
        elif is_stored:
            self._disk_has_more = True
        else:
            self._lose(key_of(report))

    def offer_refused_again(self) -> None:
        self._offer_again_s = 0.0

    async def empty_outbox(self) -> None:
        """Until cancelled."""
        await self._reload()
        while True:
            if batch := self._due():
                await self._settle(batch, await self._deliver(batch))
                continue
            self._added.clear()
            # While acknowledgements cannot be written, reading the disk again would repeat reports for ever.
            if (self._disk_has_more or self._may_offer_again) and not self.held and self._storage.problem is None:
                await self._reload()
            if not self._due():
                timer = asyncio.get_running_loop().call_later(LOOK_S, self._added.set)
                await self._added.wait()
                timer.cancel()

    @abstractmethod
    async def _deliver(self, reports: list[Body]) -> dict[Key, str]:
        """Waits through any outage. Returns those that the peer refuses, with the cause."""

    def _due(self) -> list[Body]:
        return list(itertools.islice(self.held.values(), IN_FLIGHT))

    def _hold(self, report: Body) -> None:
        self.held[key_of(report)] = report

    @property
    def _may_offer_again(self) -> bool:
        return bool(self.refused) and time.monotonic() >= self._offer_again_s

    async def _settle(self, batch: list[Body], refusals: dict[Key, str]) -> None:
        if refusals and not self.refused:
            self._offer_again_s = time.monotonic() + OFFER_AGAIN_S
        for key in refusals.keys() - self.refused.keys():
            log.error("report refused", extra={"link": self.name, "event_id": key[0], "problem": refusals[key]})
        taken = [key for key in map(key_of, batch) if key not in refusals]
        # An older revision that passed later would take the newer one's place at the receiver.
        taken += [(event, old) for event, new in taken for old in range(1, new) if (event, old) in self.refused]
        self.refused |= refusals
        await self._storage.acknowledge(self.name, taken)
        for key in taken:
            self.refused.pop(key, None)
        for report in batch:
            del self.held[key_of(report)]

    async def _reload(self) -> None:
        self._disk_has_more = False
        if (reports := await self._storage.pending(self.name)) is None:
            self._disk_has_more = True
            return
        for key in self.refused.keys() - set(map(key_of, reports)):
            del self.refused[key]
            self._lose(key)
        fresh = [report for report in reports if key_of(report) not in self.refused]
        self._disk_has_more |= len(fresh) > MAX_HELD
        if self._may_offer_again:
            self._offer_again_s = time.monotonic() + OFFER_AGAIN_S
            fresh += [report for report in reports if key_of(report) in self.refused]
        newer, self.held = self.held, {}
        for report in (*fresh[:MAX_HELD], *newer.values()):
            self._hold(report)

    def _lose(self, key: Key) -> None:
        self.dropped += 1
        log.error("report lost", extra={"link": self.name, "event_id": key[0]})


class FaultDestination(Destination):
    """Hears only of what may need a patrol, and of a revision that takes such a report back."""

    def __init__(self, name: str, storage: Storage) -> None:
        super().__init__(name, Link(name), storage)
        self.link.up = True  # there is no standing connection, so only a delivery can show otherwise

    def wants(self, report: Mapping[str, Any], replaced: Mapping[str, Any] | None = None) -> bool:
        return any(each and self._is_of_interest(each) for each in (report, replaced))

    def _is_of_interest(self, report: Mapping[str, Any]) -> bool:
        return report["verdict"] in PATROL_VERDICTS or bool(report.get("leads_incident"))
