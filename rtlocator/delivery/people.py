"""Mail and chat through Apprise: one message for a fault and its reclosing shots."""

import asyncio
import logging
import time
from collections.abc import Mapping
from datetime import UTC
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

from rtlocator.delivery.crew_message import crew_message
from rtlocator.delivery.outbox import Body, FaultDestination, Key, key_of
from rtlocator.model.block import NS_PER_S
from rtlocator.model.errors import SettingsError
from rtlocator.model.line import Line
from rtlocator.model.secret import read_secret
from rtlocator.model.service_settings import NotifySettings
from rtlocator.store.storage import Storage
from rtlocator.transports.base import retry_delays_s

RECLOSING_NS = 180 * NS_PER_S  # the longest dead time; events further apart get a message each
MOST_WAITS = 4  # a recloser locks out after four shots, so more cannot put the message off
LONGEST_PAUSE_S = 60.0  # mail and chat services block a sender that tries more often
TRIES = 8  # over 13 s; then the message steps aside, in case it is the cause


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
        self._apprise = _open_apprise(label, url)
        self._heard_s: dict[Key, float] = {}

    def wants(self, line: str, event_id: str, verdict: str) -> bool:
        return line in (self._settings.lines or [line]) and super().wants(line, event_id, verdict)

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
        title, text = crew_message(reports, self._lines.get(reports[0]["line"]), self._zone)
        keys, delays_s = [key_of(report) for report in reports], retry_delays_s(LONGEST_PAUSE_S)
        for key in keys:
            self._heard_s.pop(key, None)
        # Apprise tells no outage from a refusal, and its own words may quote the URL.
        problem = "the message was not taken; try the URL with `apprise -vv -b test URL`"
        for attempt in range(1 if keys[0] in self.refused else TRIES):
            if attempt:
                await asyncio.sleep(next(delays_s))
            if await asyncio.to_thread(self._apprise.notify, text, title, "warning", "text"):
                self.link.mark_up()
                return {}
            self.link.mark_down(problem)
        return dict.fromkeys(keys, problem)


def _belong_together(report: Body, earlier: Body) -> bool:
    is_linked = earlier["event_id"] in (report["event_id"], report["previous_event_id"])
    return is_linked or abs(report["inception_ns"] - earlier["inception_ns"]) < RECLOSING_NS


def _open_apprise(label: str, url: str) -> Any:
    try:
        import apprise
    except ImportError:
        raise SettingsError("service.notify needs Apprise: pip install 'rtlocator[apprise]'") from None
    for name in ("apprise", "urllib3"):  # both log URLs
        logging.getLogger(name).propagate = False
        logging.getLogger(name).setLevel(logging.CRITICAL + 1)
    sender = apprise.Apprise(asset=apprise.AppriseAsset(app_id="rtlocator", app_desc="rtlocator"))
    if not sender.add(url):
        raise SettingsError(f"service.notify.{label}: Apprise does not understand its URL, or lacks a library for it")
    if len(sender) > 1:  # the one that works would get the message again each time that another fails
        raise SettingsError(f"service.notify.{label}: holds {len(sender)} URLs; give each a table of its own")
    return sender
