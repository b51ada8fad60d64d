"""The /api routes that read the store. The reading and the encoding happen on a thread of their own."""

import asyncio
import json
from collections.abc import Awaitable, Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path
from typing import Any

from aiohttp import web

from rtlocator.model.errors import RtlocatorError, SettingsError
from rtlocator.model.line import Line
from rtlocator.service.store import export
from rtlocator.service.store.history import Selection, StoredEvent, UnknownEventError, read_entries, read_event
from rtlocator.service.store.records import decode_records
from rtlocator.service.web.report_file import render_views
from rtlocator.service.web.view import event_view

DEFAULT_LIMIT = 100
MAX_LIMIT = 2_000
RECENT_REPORTS = 256
_HEADING_KEYS = (
    *("event_id", "line", "stage", "verdict", "inception_time"),
    *("fault_type", "distance_km", "interval_km", "previous_event_id"),
)


class EventApi:
    def __init__(self, data_dir: Path, lines: Mapping[str, Line]) -> None:
        self._data_dir = data_dir
        self._lines = lines
        self._reader = ThreadPoolExecutor(1, thread_name_prefix="page")
        # Events still in progress, and those that a full disk could not take, are known only from here.
        self._recent: dict[str, dict[str, Any]] = {}

    def routes(self) -> list[web.RouteDef]:
        return [
            web.get("/api/events", self._off_loop(self._list)),
            web.get("/api/events.csv", self._off_loop(self._csv)),
            web.get("/api/events/{id:[^/]+}/report.json", self._off_loop(self._report)),
            web.get("/api/events/{id:[^/]+}/report.html", self._off_loop(self._report_file)),
            web.get("/api/events/{id:[^/]+}/records.zip", self._off_loop(self._records)),
            web.get("/api/page/events", self._off_loop(self._page_list)),
            web.get("/api/page/events/{id:[^/]+}", self._off_loop(self._page_view)),
        ]

    def remember(self, report: dict[str, Any]) -> None:
        self._recent[report["event_id"]] = report
        if len(self._recent) > RECENT_REPORTS:
            del self._recent[next(iter(self._recent))]

    def close(self) -> None:
        self._reader.shutdown(wait=False, cancel_futures=True)

    def _off_loop(
        self, read: Callable[[web.Request], web.Response]
    ) -> Callable[[web.Request], Awaitable[web.Response]]:
        async def handle(request: web.Request) -> web.Response:
            try:
                return await asyncio.get_running_loop().run_in_executor(self._reader, read, request)
            except UnknownEventError:
                raise web.HTTPNotFound(text="No event has this id. It may be past the store's limits.\n") from None
            except RtlocatorError as error:
                raise web.HTTPServiceUnavailable(text=f"{error}\n") from None

        return handle

    def _list(self, request: web.Request) -> web.Response:
        entries = read_entries(self._data_dir, _selection(request))
        return web.json_response([entry.report for entry in entries][::-1])

    def _page_list(self, request: web.Request) -> web.Response:
        """Newest first, with the events that are not in the store."""
        selection = _selection(request)
        try:
            stored = {e.report["event_id"]: heading(e.report) for e in read_entries(self._data_dir, selection)}
        except RtlocatorError:
            if not self._recent:
                raise
            stored = {}
        recent = {key: heading(r) for key, r in self._recent.copy().items() if selection.line in (None, r["line"])}
        earlier = [row for key, row in stored.items() if key not in recent]
        return web.json_response([*earlier, *recent.values()][::-1][: selection.limit])

    def _csv(self, request: web.Request) -> web.Response:
        selection = _selection(request) if "limit" in request.query else replace(_selection(request), limit=None)
        return _download("events.csv", "text/csv", export.csv_bytes(read_entries(self._data_dir, selection)))

    def _report(self, request: web.Request) -> web.Response:
        event = self._event(request)
        return _download(f"{_stem(event)}.json", "application/json", json.dumps(event.report, indent=2).encode())

    def _report_file(self, request: web.Request) -> web.Response:
        event = self._event(request)
        page = render_views(event.report["line"], [self._view(event)])
        return _download(f"{_stem(event)}.html", "text/html", page.encode())

    def _records(self, request: web.Request) -> web.Response:
        event = read_event(self._data_dir, request.match_info["id"])
        return _download(f"{_stem(event)}.zip", "application/zip", export.zip_bytes(event))

    def _page_view(self, request: web.Request) -> web.Response:
        return web.json_response(self._view(self._event(request)))

    def _event(self, request: web.Request) -> StoredEvent:
        try:
            return read_event(self._data_dir, request.match_info["id"])
        except RtlocatorError:
            if (report := self._recent.get(request.match_info["id"])) is None:
                raise
            return StoredEvent(report, None, "", ())

    def _view(self, event: StoredEvent) -> dict[str, Any]:
        try:
            line: Line | None = event.line()
        except SettingsError:  # an event that is not in the store has no settings of its own
            line = self._lines.get(event.report["line"])
        return event_view(event.report, line, decode_records(event.records), event.found)


def heading(report: Mapping[str, Any]) -> dict[str, Any]:
    """What a row in the page's list needs."""
    return {key: report.get(key) for key in _HEADING_KEYS}


def _selection(request: web.Request) -> Selection:
    limit = request.query.get("limit", str(DEFAULT_LIMIT))
    if not (limit.isdecimal() and len(limit) < 10 and 1 <= int(limit) <= MAX_LIMIT):
        raise web.HTTPBadRequest(text=f"limit must be a whole number from 1 to {MAX_LIMIT}.\n")
    return Selection(line=request.query.get("line"), verdict=request.query.get("verdict"), limit=int(limit))


def _stem(event: StoredEvent) -> str:
    return export.file_name(event.report["event_id"])


def _download(name: str, content_type: str, body: bytes) -> web.Response:
    headers = {"Content-Disposition": f'attachment; filename="{name}"'}
    return web.Response(body=body, content_type=content_type, headers=headers)
