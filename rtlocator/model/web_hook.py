"""A web hook's URL. Its user, password, path and query may all be secrets, so only its name is ever shown."""

import hashlib
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from urllib.parse import parse_qsl, unquote, urlsplit

from rtlocator.model.address import MAX_URL_CHARS
from rtlocator.model.errors import SettingsError

# They follow a #, which is never sent, because the query belongs to the receiver.
_OPTIONS = ("token_file", "token_env", "ca_file")


@dataclass(frozen=True)
class WebHook:
    name: str  # the origin and a digest of the rest, which tells two hooks at one host apart
    url: str = field(repr=False)  # without the login and the options
    login: tuple[str, str] | None = field(repr=False)
    options: Mapping[str, str] = field(hash=False)


def is_web_hook(url: str) -> bool:
    return url.strip().lower().startswith(("http://", "https://"))


def parse_web_hook(url: str) -> WebHook:
    """Raises SettingsError, which never quotes the URL."""
    url = url.strip()
    if len(url) > MAX_URL_CHARS or not url.isprintable() or " " in url.partition("#")[0]:
        raise SettingsError(f"a web hook's URL is at most {MAX_URL_CHARS} printable characters, with no spaces")
    try:
        parts = urlsplit(url)
        is_sound = parts.port != 0 and re.fullmatch(r"[\w.:-]+", parts.hostname or "")
    except ValueError:
        is_sound = False
    if not is_sound:
        raise SettingsError("a web hook's URL needs a host, and its port is from 1 to 65535")
    options = dict(parse_qsl(parts.fragment.replace("+", "%2B"), keep_blank_values=True))
    if not all(name in _OPTIONS and value and value.isprintable() for name, value in options.items()):
        raise SettingsError(f"after #, a web hook's URL takes only {', '.join(f'{name}=' for name in _OPTIONS)}")
    login = (unquote(parts.username), unquote(parts.password or "")) if parts.username else None
    if sum((login is not None, "token_file" in options, "token_env" in options)) > 1:
        raise SettingsError("a web hook takes only one of user:password@, token_file and token_env")
    origin = f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}"
    rest = parts.path + (f"?{parts.query}" if parts.query else "")
    return WebHook(f"{origin}/~{hashlib.sha256(rest.encode()).hexdigest()[:8]}", origin + rest, login, options)
