"""Who may see the page and its data, and who may write."""

import base64
import hashlib
import hmac
import logging
from urllib.parse import urlsplit

from aiohttp import web

from rtlocator.model.address import is_loopback

log = logging.getLogger(__name__)


def check_access(request: web.Request, token: str | None, listening_host: str, write_token: str | None = None) -> None:
    """Raises the refusal, if there is one. The write token also reads."""
    if _offers(request, write_token) or _offers(request, token):
        return
    if token:
        if "Authorization" in request.headers:  # a browser's first request never has one
            _log_refusal(request, "token refused")
        raise web.HTTPUnauthorized(
            text="Give the service's token: as the password, with any user name, or as a Bearer token.\n",
            headers={"WWW-Authenticate": 'Basic realm="rtlocator", charset="UTF-8"'},
        )
    if not is_loopback(listening_host):
        raise web.HTTPForbidden(text="The service listens beyond loopback, so its page needs a token. None is set.\n")
    if not is_loopback(_split(f"//{request.headers.get('Host', '')}")[0]):
        # Otherwise a web site could point its own name at 127.0.0.1 and read the page from an operator's browser.
        raise web.HTTPForbidden(text="Without a token, the page answers only to localhost or a loopback address.\n")


def check_writing(request: web.Request, write_token: str | None) -> None:
    """Only a Bearer token writes: a browser adds a remembered password to any site's request, but never that."""
    if not write_token:
        raise web.HTTPForbidden(text="Nothing can be entered until write_token_file or RTLOCATOR_WRITE_TOKEN is set.\n")
    if _is_cross_site(request):
        _log_refusal(request, "cross-site request refused")
        raise web.HTTPForbidden(text="Another site may not write here.\n")
    if not (request.headers.get("Authorization", "").lower().startswith("bearer ") and _offers(request, write_token)):
        _log_refusal(request, "write token refused")
        # Not 401, which would make a browser forget the password that it reads with.
        raise web.HTTPForbidden(text="This is not the write token.\n")


def _is_cross_site(request: web.Request) -> bool:
    """Browsers send Sec-Fetch-Site only over TLS and to loopback, and Origin everywhere. Programs send neither."""
    if site := request.headers.get("Sec-Fetch-Site"):
        return site != "same-origin"
    origin = request.headers.get("Origin")
    return origin is not None and _split(origin) != _split(f"//{request.headers.get('Host', '')}")


def _log_refusal(request: web.Request, message: str) -> None:
    log.warning(message, extra={"client": request.remote, "path": request.path})


def _offers(request: web.Request, token: str | None) -> bool:
    if not token:
        return False
    # Digests are all one length, so the time taken tells nothing of the token's.
    offered = hashlib.sha256(_offered_token(request.headers.get("Authorization", ""))).digest()
    return hmac.compare_digest(offered, hashlib.sha256(token.encode()).digest())


def _offered_token(header: str) -> bytes:
    scheme, _, value = header.partition(" ")
    if scheme.lower() == "bearer":
        return value.strip().encode(errors="replace")
    try:
        return base64.b64decode(value).partition(b":")[2] if scheme.lower() == "basic" else b""
    except ValueError:
        return b""


def _split(url: str) -> tuple[str, int | None]:
    """The host and the port."""
    try:
        return urlsplit(url).hostname or "", urlsplit(url).port
    except ValueError:
        return "", None
