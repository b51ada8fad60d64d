"""Pushes reports to open pages as server-sent events."""

import asyncio
import json
from contextlib import suppress
from typing import Any

from aiohttp import web

MAX_PAGES = 64
MAX_BACKLOG = 1024  # a page further behind is cut off; it reconnects and reloads its list
KEEP_ALIVE_S = 15.0


class LiveFeed:
    def __init__(self) -> None:
        self._queues: set[asyncio.Queue[dict[str, Any] | None]] = set()

    def push(self, report: dict[str, Any]) -> None:
        for queue in tuple(self._queues):
            if queue.qsize() < MAX_BACKLOG:
                queue.put_nowait(report)
            else:
                self._end(queue)

    def close(self) -> None:
        for queue in tuple(self._queues):
            self._end(queue)

    async def serve(self, request: web.Request) -> web.StreamResponse:
        if len(self._queues) >= MAX_PAGES:
            raise web.HTTPServiceUnavailable(text=f"{MAX_PAGES} pages are open already.\n")
        queue: asyncio.Queue[dict[str, Any] | None] = asyncio.Queue()
        self._queues.add(queue)
        response = web.StreamResponse(headers={"Content-Type": "text/event-stream", "X-Accel-Buffering": "no"})
        try:
            with suppress(ConnectionError):
                await response.prepare(request)
                await response.write(b"retry: 2000\n\n")
                while message := await _next_message(queue):
                    await response.write(message)
        finally:
            self._queues.discard(queue)
        return response

    def _end(self, queue: asyncio.Queue[dict[str, Any] | None]) -> None:
        self._queues.discard(queue)
        queue.put_nowait(None)


async def _next_message(queue: asyncio.Queue[dict[str, Any] | None]) -> bytes | None:
    try:
        async with asyncio.timeout(KEEP_ALIVE_S):
            report = await queue.get()
    except TimeoutError:
        return b":\n\n"
    return None if report is None else f"data: {json.dumps(report)}\n\n".encode()
