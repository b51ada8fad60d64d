"""Mail and chat through Apprise: one message for a fault and its reclosing shots."""

import asyncio
import time
from collections.abc import Mapping
from datetime import UTC
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

from rtlocator.delivery.crew_message import crew_message
from rtlocator.delivery.outbox import Body, FaultDestination, Key, key_of
from rtlocator.delivery.receipts import Receipts
from rtlocator.delivery.recipients import Recipient, recipients_of
from rtlocator.model.block import NS_PER_S
from rtlocator.model.line import Line
from rtlocator.model.secret import read_secret
from rtlocator.model.service_settings import NotifySettings
from rtlocator.store.storage import Storage
from rtlocator.transports.base import retry_delays_s

RECLOSING_NS = 180 * NS_PER_S  # the longest dead time; events further apart get a message each
MOST_WAITS = 4  # a recloser locks out after four shots, so more cannot put the message off
LONGEST_PAUSE_S = 60.0  # mail and chat services block a sender that tries more often
TRIES = 8  # over 13 s; then the message steps aside, in case it is the cause
MUCH_NARROWER = 0.5  # a patrol that is cut to less than this is worth another message
ADVICE = "try the URL with `apprise -vv -b test URL`"  # Apprise gives no cause but in words that may quote the URL


def notify_url(label: str, settings: NotifySettings, folder: Path) -> str:
    file = None if settings.url_file is None else folder / settings.url_file
    return read_secret(f"the URL of service.notify.{label}", file, settings.url_env) or (settings.url or "").strip()


class PeopleDestination(FaultDestination):
    def __init__(
        self, label: str, url: str, settings: NotifySettings, lines: Mapping[str, Line], storage: Storage
    ) -> None:
        """`lines` is read when a message is written. Raises SettingsError."""
        super().__init__(f"notify:{label}", storage)
        self._settings, self._lines = settings, lines
        self._zone = UTC if settings.time_zone is None else ZoneInfo(settings.time_zone)
        self._recipients, self._receipts = recipients_of(label, url), Receipts(self.name, storage)
        self._heard_s: dict[Key, float] = {}

    def wants(self, report: Mapping[str, Any], replaced: Mapping[str, Any] | None = None) -> bool:
        is_theirs = self._is_theirs(report["line"]) or any(map(self._is_theirs, self._lines_at(report)))
        return (
            is_theirs
            and not (report["historic"] or self._is_told(report, replaced))
            and super().wants(report, replaced)
        )

    def _is_theirs(self, line: str) -> bool:
        return line in (self._settings.lines or [line])

    def _lines_at(self, report: Mapping[str, Any]) -> list[str]:
        """A fault on a bus is the business of each line that ends there."""
        bus = report["leads_incident"] and (report["caused_by"] or {}).get("bus")
        return [name for name, line in self._lines.items() if bus in line.nodes] if bus else []

    def _is_told(self, report: Mapping[str, Any], replaced: Mapping[str, Any] | None) -> bool:
        """Whether a revision in an incident says only what they have heard, or will hear from another line."""
        if not replaced or report["leads_incident"] is None or not self._is_of_interest(replaced):
            return False
        if report["verdict"] != replaced["verdict"] or report["caused_by"] != replaced.get("caused_by"):
            cause = (report["caused_by"] or {}).get("line")
            return replaced["verdict"] == "undetermined" and cause is not None and self._is_theirs(cause)
        if not (report["interval_km"] and replaced["interval_km"]):
            return not report["interval_km"] and not replaced["interval_km"]
        (low_km, high_km), (its_low_km, its_high_km) = report["interval_km"], replaced["interval_km"]
        is_much_narrower = high_km - low_km < MUCH_NARROWER * (its_high_km - its_low_km)
        return its_low_km <= report["distance_km"] <= its_high_km and not is_much_narrower

    def _is_of_interest(self, report: Mapping[str, Any]) -> bool:
        """An open question is, unless the samples show nothing like a fault. Waves alone cannot show that."""
        is_calm = (report["analysis"] or {}).get("fault_signs") == []
        is_echo = report["verdict"] == "undetermined" and report.get("leads_incident") is False
        is_calm &= report["verdict"] == "undetermined"
        return super()._is_of_interest(report) and not (is_calm or is_echo or report.get("historic"))

    def _hold(self, report: Body) -> None:
        super()._hold(report)
        self._heard_s.setdefault(key_of(report), time.monotonic())

    def _due(self) -> list[Body]:
        by_line: dict[str, list[Body]] = {}
        for report in self.held.values():
            group = by_line.setdefault(report["line"], [])
            if not group or any(_belong_together(report, earlier) for earlier in reversed(group)):
                group.append(report)
        now_s, wait_s = time.monotonic(), self._settings.wait_s
        for group in by_line.values():
            heard_s = [self._heard_s.get(key_of(report), 0.0) for report in group]
            if now_s >= min(max(heard_s) + wait_s, min(heard_s) + MOST_WAITS * wait_s):
                return group
        return []

    async def _deliver(self, reports: list[Body]) -> dict[Key, str]:
        keys, delays_s = [key_of(report) for report in reports], retry_delays_s(LONGEST_PAUSE_S)
        for key in keys:
            self._heard_s.pop(key, None)
        await self._receipts.load()
        for attempt in range(1 if keys[0] in self.refused else TRIES):
            if attempt:
                await asyncio.sleep(next(delays_s))
            had_it = self._receipts.holders(reports)
            results = [await self._tell(recipient, reports) for recipient in self._recipients]
            if all(results):
                self.link.mark_up()
                await self._receipts.forget(reports)
                return {}
            if has_it := self._receipts.holders(reports):
                problem = f"the message reached only some of its recipients; {ADVICE}"
                self.link.mark_up()
                if has_it == had_it:  # no outage, then, and the next message must not wait for the rest
                    break
            else:
                problem = f"the message was not taken; {ADVICE}"
                self.link.mark_down(problem)
        return dict.fromkeys(keys, problem)

    async def _tell(self, recipient: Recipient, reports: list[Body]) -> bool:
        """Sends what is new to the recipient. Returns whether it now has all the reports."""
        news = [report for report in reports if recipient.name not in self._receipts.holders([report])]
        if not news:
            return True
        title, text = crew_message(news, self._lines.get(news[0]["line"]), self._zone)
        reached = self._receipts.holders(news)
        is_taken = await asyncio.to_thread(recipient.send, title, text, reached)
        await self._receipts.note(reached, news)
        return is_taken


def _belong_together(report: Body, earlier: Body) -> bool:
    is_linked = earlier["event_id"] in (report["event_id"], report["previous_event_id"])
    return is_linked or abs(report["inception_ns"] - earlier["inception_ns"]) < RECLOSING_NS
