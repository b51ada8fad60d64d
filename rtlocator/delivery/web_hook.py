"""Faults as JSON, by HTTP POST."""

import asyncio
import base64
import json
import os
import re
import ssl
from collections.abc import Mapping
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from pathlib import Path
from urllib.parse import quote, urlsplit

import aiohttp
from yarl import URL

from rtlocator.delivery.outbox import Body, FaultDestination, Key, key_of
from rtlocator.model.errors import SettingsError
from rtlocator.model.secret import read_secret
from rtlocator.model.web_hook import WebHook
from rtlocator.store.storage import Storage
from rtlocator.transports.base import retry_delays_s

ANSWER_S = 10.0
LONGEST_PAUSE_S = 30.0  # a receiver that is back hears within this, and one that is down is not hammered
OUTAGE_STATUSES = (408, 425, 429, 502, 503, 504)  # these say nothing about the report
TRIES = 5  # on any other failure, over 1.5 s; then the report steps aside, in case it is the cause
LONGEST_RETRY_AFTER_S = 600.0  # outlasts the usual rate limits, and a slip at the receiver cannot hide faults for days
_NOT_IN_A_URL = re.compile(r"[^\w.~:/?@!$&'()*+,;=\[\]%-]|%(?![0-9A-Fa-f]{2})", re.ASCII)


class WebHookDestination(FaultDestination):
    def __init__(self, hook: WebHook, folder: Path, storage: Storage) -> None:
        """Raises SettingsError for a missing token or certificate."""
        super().__init__(hook.name, storage)
        self._url = hook.url
        self._headers = {"Content-Type": "application/json", **authorization(hook, folder)}
        ca_file = folder / hook.options["ca_file"] if "ca_file" in hook.options else None
        try:
            self._tls = ssl.create_default_context(cafile=ca_file)
        except OSError:
            raise SettingsError(f"{ca_file}: not a readable PEM certificate, for {hook.name}") from None

    def _due(self) -> list[Body]:
        return super()._due()[:1]  # each is acknowledged as soon as it is taken

    async def _deliver(self, reports: list[Body]) -> dict[Key, str]:
        (report,) = reports
        delays_s, failures = retry_delays_s(LONGEST_PAUSE_S), 0
        while True:
            asked_pause_s = 0.0
            try:
                status, asked_pause_s = await self._post(report)
            except (aiohttp.ClientError, OSError, ValueError) as error:
                self.link.mark_down(_cause(error))
            else:
                if 200 <= status < 300:
                    self.link.mark_up()
                    return {}
                problem = f"it answers with HTTP status {status}"
                if status in OUTAGE_STATUSES:
                    self.link.mark_down(problem)
                elif (failures := failures + 1) == TRIES or key_of(report) in self.refused:
                    self.link.mark_up()
                    await asyncio.sleep(asked_pause_s)  # it holds for the next report too
                    return {key_of(report): problem}
            await asyncio.sleep(max(next(delays_s), asked_pause_s))

    async def _post(self, report: Body) -> tuple[int, float]:
        """The status, and the seconds that the receiver asks to be left alone."""
        event_id, revision = key_of(report)
        headers = {**self._headers, "Idempotency-Key": f"{quote(event_id, safe='')}/{revision}"}
        url, body = _as_typed(self._url), json.dumps(report, allow_nan=False).encode()
        async with (
            aiohttp.ClientSession(timeout=aiohttp.ClientTimeout(total=ANSWER_S)) as session,
            # A redirect would take the report, and perhaps the token, to a place that the settings do not name.
            session.post(url, data=body, headers=headers, ssl=self._tls, allow_redirects=False) as response,
        ):
            return response.status, _retry_after_s(response.headers)


def authorization(hook: WebHook, folder: Path) -> dict[str, str]:
    if hook.login is not None:
        return {"Authorization": f"Basic {base64.b64encode(':'.join(hook.login).encode()).decode()}"}
    file = folder / hook.options["token_file"] if "token_file" in hook.options else None
    token = read_secret(f"the token for {hook.name}", file, hook.options.get("token_env"))
    if token is not None and not (token.isascii() and token.isprintable()):
        raise SettingsError(f"the token for {hook.name} must be one line of ASCII")
    return {} if token is None else {"Authorization": f"Bearer {token}"}


def _as_typed(url: str) -> URL:
    """aiohttp would normalize the escapes, which breaks a signature. Only what no URL may hold is escaped."""
    parts = urlsplit(url)
    origin = f"{parts.scheme}://{parts.netloc}"
    rest = _NOT_IN_A_URL.sub(lambda match: quote(match[0]), url[len(origin) :])
    return URL(f"{URL(origin)}{rest}", encoded=True)


def _retry_after_s(headers: Mapping[str, str]) -> float:
    """A date counts from the receiver's own clock, where it tells it."""
    text = headers.get("Retry-After", "").strip()
    if text.isdecimal():
        pause_s = float(text)
    elif until := _http_date(text):
        pause_s = (until - (_http_date(headers.get("Date", "")) or datetime.now(UTC))).total_seconds()
    else:
        return 0.0
    return min(max(0.0, pause_s), LONGEST_RETRY_AFTER_S)


def _http_date(text: str) -> datetime | None:
    try:
        date = parsedate_to_datetime(text)
    except (ValueError, OverflowError):
        return None
    return date if date.tzinfo else date.replace(tzinfo=UTC)


def _cause(error: Exception) -> str:
    """In words of our own, since the library's may quote the URL."""
    if isinstance(error, aiohttp.ClientConnectorCertificateError):
        return "its certificate is not trusted"
    if isinstance(error, aiohttp.ClientSSLError):
        return "the TLS handshake failed"
    if isinstance(error, TimeoutError):
        return f"no answer within {ANSWER_S:g} s"
    if isinstance(error, aiohttp.ClientConnectorError):
        number = error.os_error.errno
        return os.strerror(number) if number and number > 0 else "its host cannot be found or reached"
    return f"the request failed ({type(error).__name__})"
