"""The /api routes of this service's own store. The reading and the encoding happen on a thread of their own."""

import asyncio
import itertools
import json
import logging
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

from aiohttp import web
from aiohttp.typedefs import Handler

from rtlocator.model.errors import RtlocatorError, SettingsError
from rtlocator.model.line import Line
from rtlocator.page import queries
from rtlocator.page.event_list import EventList
from rtlocator.page.remote_archive import END_OF_ROWS, event_as_json
from rtlocator.page.report_file import render_views
from rtlocator.page.shards import RELAYED_FOR
from rtlocator.page.view import event_view
from rtlocator.store import crew, export
from rtlocator.store.history import (
    Selection,
    StoredEvent,
    UnknownEventError,
    read_entries,
    read_event,
    read_headings,
)
from rtlocator.store.records import decode_records
from rtlocator.store.shots import read_shots

ROWS_AT_ONCE = 200  # between batches of a long listing, the page's own requests get their turn
_ID = "{id:[^/]+}"

T = TypeVar("T")
log = logging.getLogger(__name__)


class EventApi:
    """`on_change` is called when an operator has changed an event."""

    def __init__(self, data_dir: Path, lines: Mapping[str, Line], on_change: Callable[[], None]) -> None:
        self._data_dir, self._lines, self._on_change = data_dir, lines, on_change
        self._reader = ThreadPoolExecutor(1, thread_name_prefix="page")
        self.list = EventList(data_dir)

    def routes(self) -> list[web.RouteDef]:
        return [
            web.get("/api/events", self._off_loop(self._reports)),
            web.get("/api/incidents", self._off_loop(self._incidents)),
            web.get("/api/events.csv", self._off_loop(self._csv)),
            web.get(f"/api/events/{_ID}/report.json", self._off_loop(self._report)),
            web.get(f"/api/events/{_ID}/revisions.json", self._off_loop(self._revisions)),
            web.get(f"/api/events/{_ID}/report.html", self._off_loop(self._report_file)),
            web.get(f"/api/events/{_ID}/records.zip", self._off_loop(self._records)),
            web.post(f"/api/events/{_ID}/acknowledge", self._acknowledge),
            web.post(f"/api/events/{_ID}/found", self._found),
            web.get("/api/page/events", self._off_loop(self._page_list)),
            web.get("/api/page/events.csv", self._off_loop(self._csv)),
            web.get(f"/api/page/events/{_ID}", self._off_loop(self._page_view)),
            web.get("/api/store/entries", self._streamed(read_entries)),
            web.get("/api/store/headings", self._streamed(read_headings)),
            web.get(f"/api/store/events/{_ID}", self._off_loop(self._whole_event)),
        ]

    def close(self) -> None:
        self._reader.shutdown(wait=False, cancel_futures=True)

    async def _call(self, action: Callable[..., T], *arguments: Any) -> T:
        try:
            return await asyncio.get_running_loop().run_in_executor(self._reader, action, *arguments)
        except UnknownEventError:
            raise web.HTTPNotFound(text="No event has this id. It may be past the store's limits.\n") from None
        except SettingsError as error:
            raise web.HTTPBadRequest(text=f"{error}\n") from None
        except RtlocatorError as error:
            raise web.HTTPServiceUnavailable(text=f"{error}\n") from None

    def _off_loop(self, read: Callable[[web.Request], web.Response]) -> Handler:
        async def handle(request: web.Request) -> web.Response:
            return await self._call(read, request)

        return handle

    def _streamed(self, read: Callable[[Path, Selection], Iterator[Any]]) -> Handler:
        async def handle(request: web.Request) -> web.StreamResponse:
            # Held in a list so that the reader's thread, which opened the store, is also the one to let go of it.
            rows = [read(self._data_dir, queries.whole_selection_of(request))]

            def batch() -> bytes:
                return "".join(f"{json.dumps(row)}\n" for row in itertools.islice(rows[0], ROWS_AT_ONCE)).encode()

            response = web.StreamResponse(headers={"Content-Type": "application/x-ndjson"})
            try:
                content = await self._call(batch)
                with suppress(ConnectionError, web.HTTPException):  # the client misses END_OF_ROWS, and knows
                    await response.prepare(request)
                    while content:
                        await response.write(content)
                        content = await self._call(batch)
                    await response.write(END_OF_ROWS)
            finally:
                with suppress(RuntimeError):  # the server is stopping
                    self._reader.submit(rows.clear)
            return response

        return handle

    async def _acknowledge(self, request: web.Request) -> web.Response:
        act, event_id = await queries.act_of(request, queries.Acknowledgement), request.match_info["id"]
        seen = await self._call(crew.record_acknowledged, self._data_dir, event_id, act.revision, act.operator)
        self._note(request, "fault acknowledged", act.model_dump())
        return web.json_response(seen._asdict())

    async def _found(self, request: web.Request) -> web.Response:
        act, event_id = await queries.act_of(request, queries.CrewFinding), request.match_info["id"]
        entry = act.distance_km, act.section, act.note, act.operator
        found = await self._call(crew.record_found, self._data_dir, event_id, *entry)
        self._note(request, "crew's finding entered", act.model_dump())
        return web.json_response(found._asdict())

    def _note(self, request: web.Request, message: str, fields: dict[str, Any]) -> None:
        origin = {"client": request.remote, "relayed_for": request.headers.get(RELAYED_FOR)}
        log.info(message, extra={"event_id": request.match_info["id"], **fields, **origin})
        self._on_change()

    def _reports(self, request: web.Request) -> web.Response:
        entries = read_entries(self._data_dir, queries.selection_of(request))
        return web.json_response([entry.report for entry in entries][::-1])

    def _incidents(self, request: web.Request) -> web.Response:
        incidents = []
        for lead in list(read_entries(self._data_dir, replace(queries.selection_of(request), only_leads=True)))[::-1]:
            events = read_headings(self._data_dir, Selection(incident_id=lead.report["incident_id"]))
            rows = [{"event_id": each.event_id, "line": each.line, "verdict": each.verdict} for each in events]
            incidents.append({"incident_id": lead.report["incident_id"], "report": lead.report, "events": rows})
        return web.json_response(incidents)

    def _page_list(self, request: web.Request) -> web.Response:
        return web.json_response(self.list.page(queries.selection_of(request), queries.bookmark_of(request)))

    def _csv(self, request: web.Request) -> web.Response:
        selection = queries.selection_of(request)
        selection = selection if "limit" in request.query else replace(selection, limit=None)
        return _download("events.csv", "text/csv", b"".join(export.csv_lines(read_entries(self._data_dir, selection))))

    def _report(self, request: web.Request) -> web.Response:
        event = self._event(request)
        return _download(f"{_stem(event)}.json", "application/json", json.dumps(event.report, indent=2).encode())

    def _revisions(self, request: web.Request) -> web.Response:
        event = self._event(request)
        return web.json_response([*event.superseded, event.report])

    def _report_file(self, request: web.Request) -> web.Response:
        event = self._event(request)
        page = render_views(event.report["line"], [self._view(event)])
        return _download(f"{_stem(event)}.html", "text/html", page.encode())

    def _records(self, request: web.Request) -> web.Response:
        event = read_event(self._data_dir, request.match_info["id"])
        return _download(f"{_stem(event)}.zip", "application/zip", export.zip_bytes(event))

    def _whole_event(self, request: web.Request) -> web.Response:
        return web.json_response(event_as_json(read_event(self._data_dir, request.match_info["id"])))

    def _page_view(self, request: web.Request) -> web.Response:
        return web.json_response(self._view(self._event(request)))

    def _event(self, request: web.Request) -> StoredEvent:
        if entry := self.list.unstored().get(request.match_info["id"]):
            return StoredEvent(entry.report, None, "", ())
        return read_event(self._data_dir, request.match_info["id"])

    def _view(self, event: StoredEvent) -> dict[str, Any]:
        try:
            line: Line | None = event.line()
        except SettingsError:  # an event that is not in the store has no settings of its own
            line = self._lines.get(event.report["line"])
        shots = read_shots(self._data_dir, event.report["event_id"]) if event.settings_toml else []
        return event_view(event, line, decode_records(event.records), shots)


def _stem(event: StoredEvent) -> str:
    return export.file_name(event.report["event_id"])


def _download(name: str, content_type: str, body: bytes) -> web.Response:
    headers = {"Content-Disposition": f'attachment; filename="{name}"'}
    return web.Response(body=body, content_type=content_type, headers=headers)
