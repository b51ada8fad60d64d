"""The page's list: stored events, and those that are still in progress or that the disk refused."""

import time
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

from rtlocator.model.errors import RtlocatorError
from rtlocator.page.summary import list_row, revision_of
from rtlocator.store.history import FAULT_VERDICTS, Entry, Selection
from rtlocator.store.shots import Bookmark, read_groups, read_revisions

RECENT_REPORTS = 256  # a storm's worth


class EventList:
    """`remember` is called on the event loop, the rest on the thread that reads the store."""

    def __init__(self, data_dir: Path) -> None:
        self._data_dir = data_dir
        self._recent: dict[str, Entry] = {}

    def remember(self, report: dict[str, Any]) -> None:
        self._recent.pop(report["event_id"], None)
        # A harmless event may only have been counted, and must not come back into the list from here.
        is_news = report["verdict"] in FAULT_VERDICTS and not report.get("historic")
        if is_news or any(entry["code"] == "not_stored" for entry in report["findings"]):
            self._recent[report["event_id"]] = Entry(report, stored_ns=time.time_ns())
        if len(self._recent) > RECENT_REPORTS:
            del self._recent[next(iter(self._recent))]

    def unstored(self) -> dict[str, Entry]:
        """Reports that are newer than what the store has of their events."""
        recent, stored = self._recent.copy(), {}
        with suppress(RtlocatorError):
            stored = read_revisions(self._data_dir, recent)
        return {key: entry for key, entry in recent.items() if revision_of(entry.report) > stored.get(key, -1)}

    def page(self, selection: Selection, before: Bookmark) -> dict[str, Any]:
        unstored = self.unstored()
        groups = [(Bookmark(entry.stored_ns, key), [entry]) for key, entry in unstored.items()]
        groups = [(at, shots) for at, shots in groups if at < before and _is_selected(shots[0].report, selection)]
        shown, problems = {at.event_id for at, _ in groups}, []
        try:
            stored = read_groups(self._data_dir, selection, before)
        except RtlocatorError as error:
            stored, problems = [], [f"Stored events cannot be read: {error}"]
        groups += [(at, [shot for shot in shots if shot.report["event_id"] not in shown]) for at, shots in stored]
        rows = ({"bookmark": str(at), "shots": [list_row(shot) for shot in shots]} for at, shots in groups if shots)
        return {"groups": newest(rows, selection.limit), "problems": problems}


def newest(groups: Iterable[dict[str, Any]], limit: int | None) -> list[dict[str, Any]]:
    """Each once: a shard that took a line over has its old faults too, further down."""
    once = {group["shots"][0]["event_id"]: group for group in sorted(groups, key=lambda group: group["bookmark"])}
    return sorted(once.values(), key=lambda group: group["bookmark"], reverse=True)[:limit]


def _is_selected(report: dict[str, Any], selection: Selection) -> bool:
    return (
        selection.line in (None, report["line"])
        and selection.incident_id in (None, report.get("incident_id"))
        and selection.verdict in (None, report["verdict"])
        and (report["verdict"] in FAULT_VERDICTS or not selection.only_faults)
        and (selection.since_ns is None or report["inception_ns"] >= selection.since_ns)
        and (selection.until_ns is None or report["inception_ns"] < selection.until_ns)
    )
