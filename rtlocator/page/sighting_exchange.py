"""Shards share what their lines saw, as phasors. Each asks the others, with the page's token, and is told at once."""

import asyncio
import contextlib
import logging
import secrets
from collections import deque
from collections.abc import Callable, Sequence
from typing import Any

import aiohttp
from aiohttp import web

from rtlocator.incidents.sighting import Sighting
from rtlocator.model.report import Origin
from rtlocator.store.storage import Storage

PATH = "/api/grid/sightings"
KEPT, AT_ONCE = 4000, 200  # for a shard that was away; and in one answer
HOLD_S = 20.0  # a request waits this long for news, well within what proxies allow
REJOIN_S = 2.0
MEMOS = "shards"

log = logging.getLogger(__name__)


class SightingExchange:
    """Used from the event loop. `urls` may include this shard's own."""

    def __init__(
        self, urls: Sequence[str], token: str | None, storage: Storage, hear: Callable[[Sighting, Origin], None]
    ) -> None:
        self._urls, self._storage, self._hear = urls, storage, hear
        self._headers = {"Authorization": f"Bearer {token}"} if token else {}
        self._run = secrets.token_hex(8)  # the count starts afresh with each
        self._told: deque[dict[str, Any]] = deque(maxlen=KEPT)
        self._count, self._news = 0, asyncio.Event()
        self.problems: dict[str, str] = {}  # by URL

    def tell(self, sighting: Sighting, origin: Origin) -> None:
        self._told.append({"origin": origin.name, "sighting": sighting.to_json_types()})
        self._count += 1
        self._news.set()
        self._news = asyncio.Event()

    async def serve(self, request: web.Request) -> web.Response:
        after = request.query.get("after", "")
        is_known = request.query.get("run") == self._run and after.isdecimal() and len(after) < 19
        if is_known and int(after) >= self._count:
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(self._news.wait(), HOLD_S)
        oldest = self._count - len(self._told)
        first = min(max(int(after) if is_known else 0, oldest), self._count)
        rows = list(self._told)[first - oldest :][:AT_ONCE]
        return web.json_response({"run": self._run, "after": first + len(rows), "count": self._count, "rows": rows})

    async def follow(self) -> None:
        """Until cancelled."""
        timeout = aiohttp.ClientTimeout(connect=REJOIN_S, sock_read=2 * HOLD_S)
        async with aiohttp.ClientSession(
            headers=self._headers, timeout=timeout, cookie_jar=aiohttp.DummyCookieJar()
        ) as session:
            places = await self._storage.memos(MEMOS) or {}
            await asyncio.gather(*(self._follow(session, url, places.get(url)) for url in self._urls))
            await asyncio.Future()

    async def _follow(self, session: aiohttp.ClientSession, url: str, place: dict[str, Any] | None) -> None:
        old_until = 0
        while True:
            try:
                async with session.get(url + PATH, params=place or {}, allow_redirects=False) as answer:
                    answer.raise_for_status()
                    body = await answer.json()
                if body["run"] == self._run:
                    return
                # What was there before this store first asked may have been told by the shard that had our lines.
                old_until = body["count"] if place is None else old_until * (place["run"] == body["run"])
                for number, row in enumerate(body["rows"], body["after"] - len(body["rows"])):
                    origin = Origin.ARCHIVE if number < old_until else Origin[row["origin"]]
                    self._hear(Sighting.from_json_types(row["sighting"]), origin)
                reached = {"run": str(body["run"]), "after": int(body["after"])}
            except (aiohttp.ClientError, TimeoutError, LookupError, TypeError, ValueError) as error:
                status = f"it answers {error.status}" if isinstance(error, aiohttp.ClientResponseError) else None
                if url not in self.problems:
                    log.warning(
                        "no phasors from a shard", extra={"link": url, "problem": status or type(error).__name__}
                    )
                self.problems[url] = status or "it is away, or is no shard of this release"
                await asyncio.sleep(REJOIN_S)
                continue
            self.problems.pop(url, None)
            if reached != place:
                await self._storage.keep_memo(MEMOS, url, place := reached)
