"""Tells open pages, by server-sent events, that something has changed. They then ask for what they show."""

import asyncio
from collections.abc import Callable, Coroutine
from contextlib import suppress
from typing import Any

from aiohttp import web

MAX_PAGES = 64  # a control room and its engineers, several times over
KEEP_ALIVE_S = 15.0  # proxies drop a connection that is silent for a minute
PAUSE_S = 0.15  # a storm of reports is told once


class LiveFeed:
    """`follow` runs beside each open page, and calls back when another shard has news."""

    def __init__(self, follow: Callable[[web.Request, Callable[[], None]], Coroutine[Any, Any, None]]) -> None:
        self._follow = follow
        self._pages: set[asyncio.Event] = set()
        self._is_closed = False

    def push(self) -> None:
        for changed in self._pages:
            changed.set()

    def close(self) -> None:
        self._is_closed = True
        self.push()

    async def serve(self, request: web.Request) -> web.StreamResponse:
        if len(self._pages) >= MAX_PAGES:
            raise web.HTTPServiceUnavailable(text=f"{MAX_PAGES} pages are open already.\n")
        changed = asyncio.Event()
        self._pages.add(changed)
        following = asyncio.create_task(self._follow(request, changed.set))
        response = web.StreamResponse(headers={"Content-Type": "text/event-stream", "X-Accel-Buffering": "no"})
        try:
            with suppress(ConnectionError):
                await response.prepare(request)
                await response.write(b"retry: 2000\n\n")
                while not self._is_closed:
                    await response.write(await _next_message(changed))
        finally:
            self._pages.discard(changed)
            following.cancel()
        return response


async def _next_message(changed: asyncio.Event) -> bytes:
    try:
        async with asyncio.timeout(KEEP_ALIVE_S):
            await changed.wait()
    except TimeoutError:
        return b":\n\n"
    await asyncio.sleep(PAUSE_S)
    changed.clear()
    return b"data: changed\n\n"
