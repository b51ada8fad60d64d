"""Makes one page of several shards: each answers for itself, and asks the others on the operator's behalf.

A request is passed on with the operator's own token, so a shard lends no rights of its own.
"""

import asyncio
import json
import secrets
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from http import HTTPStatus
from typing import Any, NamedTuple, cast

import aiohttp
from aiohttp import web
from aiohttp.typedefs import Handler
from yarl import URL

from rtlocator.model.line import Line
from rtlocator.model.text import listed
from rtlocator.page.event_list import newest
from rtlocator.page.live import KEEP_ALIVE_S
from rtlocator.page.queries import limit_of

RELAYED_BY = "X-Rtlocator-Relayed-By"
RELAYED_FOR = "X-Rtlocator-Relayed-For"
GLANCE_S = 2.0  # for the status and the list, well within the five seconds that the page waits
DOWNLOAD_S = 60.0
REJOIN_S = 2.0
_FEED_OF_ABSENT_SHARD = {"up": False, "problem": "Its shard is away"}
_FEED_OF_NO_SHARD = {"up": False, "problem": "No shard that answers is watching it"}
_PASSED_BACK = ("Content-Type", "Content-Disposition")


class _Answer(NamedTuple):
    url: str
    response: web.Response | None
    cause: str = ""  # of no response

    @property
    def body(self) -> bytes:
        return _body(self.response) if self.response is not None else b""

    @property
    def trouble(self) -> str | None:
        if self.response is None:
            return f"The shard at {self.url} is away ({self.cause})."
        if self.response.status != HTTPStatus.OK:
            return f"The shard at {self.url} answers {self.response.status}: {self.body[:200].decode(errors='replace')}"
        return None


class Shards:
    """Used from the event loop. `urls` may include this shard's own, which it finds out by asking.

    `lines` gives all that the shards should watch between them, so that none is missing from the page.
    """

    def __init__(self, urls: Sequence[str], lines: Callable[[], Mapping[str, Line]]) -> None:
        self._others, self._lines = list(urls), lines
        self._name = secrets.token_hex(8)
        self._last_lines: dict[str, dict[str, Any]] = {}
        self._session: aiohttp.ClientSession | None = None

    async def close(self) -> None:
        if self._session is not None:
            await self._session.close()

    @web.middleware
    async def middleware(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        if request.headers.get(RELAYED_BY) == self._name:
            return web.Response(status=HTTPStatus.LOOP_DETECTED)
        if request.path == "/api/page/status" and RELAYED_BY not in request.headers:
            return await self._status(request, cast(web.Response, await handler(request)))
        if not self._asked_for(request):
            return await handler(request)
        merge = {"/api/page/events": self._events, "/api/page/events.csv": self._csv}.get(request.path)
        try:
            own = await handler(request)
        except web.HTTPNotFound:
            if "id" in request.match_info and (found := await self._from_the_holder(request)) is not None:
                return found
            raise
        return await merge(request, cast(web.Response, own)) if merge else own

    async def follow(self, request: web.Request, on_change: Callable[[], None]) -> None:
        """Until cancelled: passes on the news from the other shards."""
        await asyncio.gather(*(self._follow(url, request, on_change) for url in self._asked_for(request)))

    def _asked_for(self, request: web.Request) -> list[str]:
        return [] if RELAYED_BY in request.headers else list(self._others)

    async def _status(self, request: web.Request, own: web.Response) -> web.Response:
        status = json.loads(_body(own))
        for url, theirs, trouble in await self._glance(request, {"lines", "alarms"}):
            if theirs:
                self._last_lines[url] = theirs["lines"]
                status["alarms"] += [f"{url}: {alarm}" for alarm in theirs["alarms"]]
                status["lines"] |= theirs["lines"]
                continue
            status["alarms"].append(f"{trouble} Its lines may not be watched.")
            for line, feeds in self._last_lines.get(url, {}).items():
                status["lines"].setdefault(line, dict.fromkeys(feeds, _FEED_OF_ABSENT_SHARD))
        if unwatched := {name: line for name, line in self._lines().items() if name not in status["lines"]}:
            cause = "Their shard is away, still starting, or missing from shard_urls."
            status["alarms"].append(f"No shard that answers is watching these lines: {listed(unwatched)}. {cause}")
            status["lines"] |= {
                name: dict.fromkeys(line.terminals, _FEED_OF_NO_SHARD) for name, line in unwatched.items()
            }
        if self._others or unwatched:  # one order, on whichever shard the page is
            status["lines"] = dict(sorted(status["lines"].items()))
        return web.json_response(status)

    async def _events(self, request: web.Request, own: web.Response) -> web.Response:
        page = json.loads(_body(own))
        for url, theirs, _ in await self._glance(request, {"groups", "problems"}):
            page["groups"] += theirs["groups"] if theirs else []
            page["problems"] += theirs["problems"] if theirs else [f"The events of the shard at {url} are missing."]
        return web.json_response({**page, "groups": newest(page["groups"], limit_of(request))})

    async def _csv(self, request: web.Request, own: web.Response) -> web.Response:
        """A file cannot say that it is incomplete, so there is none without every shard."""
        answers = await self._ask_all(request, DOWNLOAD_S)
        if troubles := [answer.trouble for answer in answers if answer.trouble]:
            raise web.HTTPServiceUnavailable(text="\n".join(troubles) + "\n")
        own.body = b"".join([_body(own), *(answer.body.partition(b"\n")[2] for answer in answers)])
        return own

    async def _from_the_holder(self, request: web.Request) -> web.Response | None:
        """The answer of the shard that has the event, without waiting for one that is away."""
        await request.read()
        asking = [asyncio.create_task(self._ask(url, request, DOWNLOAD_S)) for url in self._others]
        troubles = []
        try:
            for arriving in asyncio.as_completed(asking):
                answer = await arriving
                if answer is None or (answer.response is not None and answer.response.status == HTTPStatus.NOT_FOUND):
                    continue
                if answer.response is not None and answer.response.status in (HTTPStatus.OK, HTTPStatus.BAD_REQUEST):
                    return answer.response
                troubles.append(answer.trouble)
        finally:
            for task in asking:
                task.cancel()
        if troubles:
            raise web.HTTPServiceUnavailable(text=f"No shard that answers has this event. {troubles[0]}\n")
        return None

    async def _glance(self, request: web.Request, keys: set[str]) -> list[tuple[str, dict[str, Any] | None, str]]:
        """Each other shard's URL, and its JSON or why there is none."""
        glances = []
        for answer in await self._ask_all(request, GLANCE_S):
            theirs = None
            with suppress(ValueError):
                theirs = json.loads(answer.body)
            is_usable = not answer.trouble and isinstance(theirs, dict) and keys <= theirs.keys()
            trouble = answer.trouble or f"What answers at {answer.url} is not a shard of this release."
            glances.append((answer.url, theirs if is_usable else None, trouble))
        return glances

    async def _ask_all(self, request: web.Request, patience_s: float) -> list[_Answer]:
        answers = await asyncio.gather(*(self._ask(url, request, patience_s) for url in self._others))
        return [answer for answer in answers if answer is not None]

    async def _ask(self, url: str, request: web.Request, patience_s: float) -> _Answer | None:
        """None where the URL turns out to be this shard's own."""
        try:
            async with await self._relay(url, request, aiohttp.ClientTimeout(patience_s, GLANCE_S)) as answer:
                if answer.status == HTTPStatus.LOOP_DETECTED:
                    self._others = [other for other in self._others if other != url]
                    return None
                headers = {name: answer.headers[name] for name in _PASSED_BACK if name in answer.headers}
                return _Answer(url, web.Response(status=answer.status, body=await answer.read(), headers=headers))
        except TimeoutError:
            return _Answer(url, None, "no answer in time")
        except (aiohttp.ClientError, ValueError):
            return _Answer(url, None, "no connection")

    async def _follow(self, url: str, request: web.Request, on_change: Callable[[], None]) -> None:
        timeout = aiohttp.ClientTimeout(connect=GLANCE_S, sock_read=2 * KEEP_ALIVE_S)
        while url in self._others:
            with suppress(aiohttp.ClientError, TimeoutError, ValueError):
                async with await self._relay(url, request, timeout) as answer:
                    if answer.status == HTTPStatus.LOOP_DETECTED:
                        return
                    async for line in answer.content:
                        if line.startswith((b"data:", b"retry:")):  # the first line too: it may have missed events
                            on_change()
            await asyncio.sleep(REJOIN_S)

    async def _relay(self, url: str, request: web.Request, timeout: aiohttp.ClientTimeout) -> aiohttp.ClientResponse:
        self._session = self._session or aiohttp.ClientSession(
            connector=aiohttp.TCPConnector(limit=0), cookie_jar=aiohttp.DummyCookieJar()
        )
        headers = {RELAYED_BY: self._name, RELAYED_FOR: request.remote or ""}
        if "Authorization" in request.headers:
            headers["Authorization"] = request.headers["Authorization"]
        is_write = request.method == "POST"
        return await self._session.request(
            "POST" if is_write else "GET",
            URL(url + request.rel_url.raw_path_qs, encoded=True),
            data=await request.read() if is_write else None,
            headers=headers,
            timeout=timeout,
            allow_redirects=False,
        )


def _body(response: web.Response) -> bytes:
    return cast(bytes, response.body or b"")
