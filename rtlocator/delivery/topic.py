"""Reports of every stage on a ZeroMQ or MQTT topic."""

import asyncio
import json
import logging

import msgpack

from rtlocator.delivery.outbox import Body, Destination, Key, key_of
from rtlocator.model.address import Address
from rtlocator.model.text import safe_name
from rtlocator.store.storage import Storage
from rtlocator.transports.base import Publisher, RefusedError, TooLargeError

log = logging.getLogger(__name__)


class TopicDestination(Destination):
    def __init__(self, address: Address, publisher: Publisher, storage: Storage) -> None:
        super().__init__(self.name_of(address), publisher.link, storage)
        self.publisher, self._topic = publisher, address.topic
        self._as_msgpack = address.options.get("format") == "msgpack"
        self.is_durable = publisher.acknowledges

    @staticmethod
    def name_of(address: Address) -> str:
        return f"{address}?format=msgpack" if address.options.get("format") == "msgpack" else str(address)

    def show(self, report: Body) -> None:
        self.publisher.send(*self._message(report))

    async def _deliver(self, reports: list[Body]) -> dict[Key, str]:
        refusals: dict[Key, str] = {}
        while reports:
            # Side by side, but an event's revisions one after the other, so that the newest arrives last.
            firsts: dict[str, Body] = {}
            for report in reports:
                firsts.setdefault(report["event_id"], report)
            causes = await asyncio.gather(*map(self._offer, firsts.values()))
            refusals |= {key_of(report): cause for report, cause in zip(firsts.values(), causes, strict=True) if cause}
            reports = [report for report in reports if report is not firsts[report["event_id"]]]
        return refusals

    async def _offer(self, report: Body) -> str | None:
        """Why the broker will not take it, if it will not."""
        try:
            try:
                await self.publisher.deliver(*self._message(report))
            except TooLargeError as error:
                await self.publisher.deliver(*self._message(_shortened(report)))
                self.shortened += 1
                place = {"link": self.name, "event_id": report["event_id"]}
                log.warning("report shortened", extra={**place, "problem": str(error)})
        except RefusedError as error:
            return str(error)
        return None

    def _message(self, report: Body) -> tuple[str, bytes]:
        if self._as_msgpack:
            # A recorder's clock can say anything, but msgpack's integers have 64 bits.
            payload = msgpack.packb(report, default=float)
        else:
            payload = json.dumps(report, allow_nan=False).encode()
        return f"{self._topic}/{safe_name(report['line'])}", payload


def _shortened(report: Body) -> Body:
    """With all that a crew needs, in about a tenth of the bytes."""
    message = "The analysis and estimates were left out to fit the broker's packet limit. The store has them."
    findings = [*report["findings"], {"code": "report_shortened", "terminal": None, "message": message}]
    return report | {"analysis": None, "estimates": [], "passed_over": [], "findings": findings}
