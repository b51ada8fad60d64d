"""Who may see the page and its data."""

import base64
import hashlib
import hmac
from urllib.parse import urlsplit

from aiohttp import web

from rtlocator.model.address import is_loopback


def check_access(request: web.Request, token: str | None, listening_host: str) -> None:
    """Raises the refusal, if there is one."""
    if token:
        # Digests are all one length, so the time taken tells nothing of the token's.
        offered = hashlib.sha256(_offered_token(request.headers.get("Authorization", ""))).digest()
        if not hmac.compare_digest(offered, hashlib.sha256(token.encode()).digest()):
            raise web.HTTPUnauthorized(
                text="Give the service's token: as the password, with any user name, or as a Bearer token.\n",
                headers={"WWW-Authenticate": 'Basic realm="rtlocator", charset="UTF-8"'},
            )
    elif not is_loopback(listening_host):
        raise web.HTTPForbidden(text="The service listens beyond loopback, so its page needs a token. None is set.\n")
    elif not is_loopback(_host_name(request.headers.get("Host", ""))):
        # Otherwise a web site could point its own name at 127.0.0.1 and read the page from an operator's browser.
        raise web.HTTPForbidden(text="Without a token, the page answers only to localhost or a loopback address.\n")


def _offered_token(header: str) -> bytes:
    scheme, _, value = header.partition(" ")
    if scheme.lower() == "bearer":
        return value.strip().encode(errors="replace")
    try:
        return base64.b64decode(value).partition(b":")[2] if scheme.lower() == "basic" else b""
    except ValueError:
        return b""


def _host_name(header: str) -> str:
    try:
        return urlsplit(f"//{header}").hostname or ""
    except ValueError:
        return ""
