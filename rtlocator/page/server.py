"""The HTTP listener: probes and metrics for anyone, the page and its data for those allowed."""

import asyncio
import logging
import os
from collections.abc import Awaitable, Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from aiohttp import web
from aiohttp.typedefs import Handler

from rtlocator.model.address import is_loopback, split_host_and_port
from rtlocator.model.errors import ServiceError
from rtlocator.model.line import Line
from rtlocator.page.access import check_access, check_writing
from rtlocator.page.api import EventApi
from rtlocator.page.live import LiveFeed
from rtlocator.page.report_file import ASSETS
from rtlocator.page.shards import Shards
from rtlocator.page.sighting_exchange import PATH as SIGHTINGS_PATH
from rtlocator.page.tokens import TOKEN_VARIABLE

OPEN_PATHS = ("/healthz", "/readyz", "/metrics")
METRICS_TYPE = "text/plain; version=0.0.4; charset=utf-8"
ASSET_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}
SHUTDOWN_S = 0.2  # for open requests, out of the two seconds in which the service stops
MAX_BODY_BYTES = 16_384  # a crew's note, at its longest
SECURITY_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
        "base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Cache-Control": "no-store",
}

log = logging.getLogger(__name__)


class WebServer:
    """What it is given to call, it calls on the event loop. After `start`, `port` is the one in use."""

    def __init__(
        self,
        address: str,
        *,
        token: str | None,
        data_dir: Path,
        lines: Mapping[str, Line],
        status: Callable[[], dict[str, Any]],
        metrics: Callable[[], Awaitable[bytes]],
        ready: Callable[[], bool],
        write_token: str | None = None,
        shard_urls: Sequence[str] = (),
        sightings: Handler | None = None,
        sharded_lines: Callable[[], Mapping[str, Line]] = dict,
    ) -> None:
        self.host, self.port = split_host_and_port(address)
        self._token, self._write_token = token, write_token
        self._status, self._metrics, self._ready = status, metrics, ready
        self._shards = Shards(shard_urls, sharded_lines)
        self._sightings = sightings
        self._live = LiveFeed(self._shards.follow)
        self._events = EventApi(data_dir, lines, self._live.push)
        self._assets = {path.name: path.read_bytes() for path in ASSETS.iterdir() if path.suffix in ASSET_TYPES}
        self._runner: web.AppRunner | None = None
        self._loop: asyncio.AbstractEventLoop | None = None

    async def start(self) -> None:
        if self._token is None and not is_loopback(self.host):
            log.warning(f"the page and its data are closed beyond loopback until token_file or {TOKEN_VARIABLE} is set")
        app = web.Application(middlewares=[self._guard, self._shards.middleware], client_max_size=MAX_BODY_BYTES)
        app.on_response_prepare.append(_add_security_headers)
        app.add_routes(
            [
                web.get("/healthz", _serve_health),
                web.get("/readyz", self._serve_readiness),
                web.get("/metrics", self._serve_metrics),
                web.get("/", self._serve_asset),
                web.get("/assets/{name}", self._serve_asset),
                web.get("/api/status", self._serve_status),
                web.get("/api/page/status", self._serve_page_status),
                web.get("/api/page/live", self._live.serve, allow_head=False),
                *self._events.routes(),
                *([web.get(SIGHTINGS_PATH, self._sightings)] if self._sightings else []),
            ]
        )
        self._runner = web.AppRunner(app, access_log=None, shutdown_timeout=SHUTDOWN_S, handler_cancellation=True)
        await self._runner.setup()
        try:
            await web.TCPSite(self._runner, self.host, self.port).start()
        except OSError as error:
            await self.stop()
            cause = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror or error
            raise ServiceError(f"service.http: cannot listen on {self.host}:{self.port}: {cause}") from error
        self.port = self._runner.addresses[0][1]
        self._loop = asyncio.get_running_loop()

    async def stop(self) -> None:
        self._loop = None
        self._live.close()
        if self._runner is not None:
            runner, self._runner = self._runner, None
            await runner.cleanup()
        await self._shards.close()
        self._events.close()

    def announce(self, report: dict[str, Any]) -> None:
        """Shows a report of any stage on the open pages. Returns at once, from any thread."""
        if (loop := self._loop) is not None:
            loop.call_soon_threadsafe(self._show, report)

    def _show(self, report: dict[str, Any]) -> None:
        self._events.list.remember(report)
        self._live.push()

    @web.middleware
    async def _guard(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        if request.method not in ("GET", "HEAD"):
            check_writing(request, self._write_token)
        elif request.path not in OPEN_PATHS:
            check_access(request, self._token, self.host, self._write_token)
        return await handler(request)

    async def _serve_readiness(self, _: web.Request) -> web.Response:
        return web.Response(text="ready\n") if self._ready() else web.Response(text="not ready\n", status=503)

    async def _serve_metrics(self, _: web.Request) -> web.Response:
        return web.Response(body=await self._metrics(), headers={"Content-Type": METRICS_TYPE})

    async def _serve_status(self, _: web.Request) -> web.Response:
        return web.json_response(self._status())

    async def _serve_page_status(self, _: web.Request) -> web.Response:
        return web.json_response({**self._status(), "may_write": bool(self._write_token)})

    async def _serve_asset(self, request: web.Request) -> web.Response:
        name = request.match_info.get("name", "index.html")
        if name not in self._assets:
            raise web.HTTPNotFound()
        return web.Response(body=self._assets[name], content_type=ASSET_TYPES[Path(name).suffix], charset="utf-8")


async def _serve_health(_: web.Request) -> web.Response:
    return web.Response(text="alive\n")


async def _add_security_headers(_: web.Request, response: web.StreamResponse) -> None:
    response.headers.update(SECURITY_HEADERS)
