"""The URLs of inputs and of destinations for reports. A URL names where a secret is kept and never holds one."""

import difflib
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from urllib.parse import parse_qsl, unquote, urlsplit

from rtlocator.model.errors import SettingsError
from rtlocator.model.secret import read_secret

MESSAGE_SCHEMES = ("zmq", "mqtt", "mqtts")
DIRECT_SCHEMES = ("c37118", "c37118+udp", "sv")
FOLDER_SCHEME = "folder"
MAX_URL_CHARS = 2000

_DEFAULT_PORTS = {"mqtt": 1883, "mqtts": 8883, "c37118": 4712, "c37118+udp": 4713}
_PASSWORD = ("password_file", "password_env")
_OPTIONS = {
    "zmq": ("bind", "key_file", "key_env", "peer_keys_file"),
    "mqtt": (*_PASSWORD, "client_id"),
    "mqtts": (*_PASSWORD, "client_id", "ca_file", "cert_file", "key_file"),
    "c37118": ("idcode", "udp_port", "group", "interface"),
    "c37118+udp": ("idcode", "bind", "udp_port", "group", "interface"),
    "sv": ("promiscuous",),
}
_INPUT_OPTIONS = ("simulated",)
_PUBLISH_OPTIONS = ("format",)
_CHOICES = {"format": ("json", "msgpack")} | dict.fromkeys(("bind", "simulated", "promiscuous"), ("true", "false"))


@dataclass(frozen=True)
class Address:
    scheme: str
    host: str  # for sv://, the network interface
    port: int  # 0 for sv://
    topic: str = ""  # for folder:, the path as typed
    user: str | None = None
    options: Mapping[str, str] = field(default_factory=dict, hash=False)
    binds: bool = False  # whether this side listens
    folder: Path = Path()  # what the options' relative paths start from

    @property
    def endpoint(self) -> str:
        """The URL without user, topic and options: safe to show anywhere."""
        if self.scheme == FOLDER_SCHEME:
            return f"{FOLDER_SCHEME}:{self.topic}"
        return f"{self.scheme}://{self.host_and_port}"

    @property
    def host_and_port(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{host}:{self.port}" if self.port else host

    @property
    def connection(self) -> tuple[object, ...]:
        """Equal for addresses that can share one connection."""
        own = {*_INPUT_OPTIONS, *_PUBLISH_OPTIONS, "bind"}
        return (self.endpoint, self.user, self.binds, *sorted(o for o in self.options.items() if o[0] not in own))

    @property
    def accepts_simulated(self) -> bool:
        """Whether sampled values with the Simulate bit take the place of the real ones."""
        return self.options.get("simulated") == "true"

    def without_client_id(self) -> "Address":
        """For a tool that works beside the service: a broker drops the older of two connections with one id."""
        return replace(self, options={name: value for name, value in self.options.items() if name != "client_id"})

    def path(self, option: str) -> Path | None:
        return self.folder / self.options[option] if option in self.options else None

    def secret(self, name: str) -> str | None:
        """What the option `<name>_file` or `<name>_env` points to."""
        return read_secret(f"the {name} for {self}", self.path(f"{name}_file"), self.options.get(f"{name}_env"))

    def __str__(self) -> str:
        return f"{self.endpoint}/{self.topic}" if self.topic and self.scheme != FOLDER_SCHEME else self.endpoint


def parse_input(url: str, folder: Path = Path()) -> Address:
    """A terminal's `input`. Raises SettingsError."""
    scheme, _, path = url.strip().partition(":")
    if scheme.lower() == FOLDER_SCHEME:
        path = path.strip().removeprefix("//")
        if not path or len(path) > MAX_URL_CHARS or not path.isprintable():
            raise SettingsError("folder: needs a path, as in folder:records/north-S")
        return Address(FOLDER_SCHEME, "", 0, path, folder=folder)
    return _parse(url, folder, (*MESSAGE_SCHEMES, *DIRECT_SCHEMES), _INPUT_OPTIONS, binds=False)


def parse_publish(url: str, folder: Path = Path()) -> Address:
    """A destination, at which a ZeroMQ socket binds unless told otherwise. Raises SettingsError."""
    return _parse(url, folder, MESSAGE_SCHEMES, _PUBLISH_OPTIONS, binds=True)


def split_host_and_port(text: str) -> tuple[str, int]:
    match = re.fullmatch(r"(?:\[([0-9A-Fa-f:.]+)\]|([\w.-]+)):([0-9]{1,5})", text, re.ASCII)
    if not match or not 0 < int(match[3]) < 65536:
        raise SettingsError(f"{text[:80]!r} is not a host and a port, such as 127.0.0.1:9464")
    return match[1] or match[2], int(match[3])


def is_loopback(host: str) -> bool:
    return host in ("localhost", "::1") or re.fullmatch(r"127(\.[0-9]{1,3}){3}", host) is not None


def _parse(url: str, folder: Path, schemes: tuple[str, ...], extra: tuple[str, ...], *, binds: bool) -> Address:
    # No message quotes the URL, in case a password was typed into it.
    url = url.strip()
    if len(url) > MAX_URL_CHARS or not url.isprintable():
        raise SettingsError(f"a URL is at most {MAX_URL_CHARS} printable characters")
    scheme, separator, rest = url.partition("://")
    scheme = scheme.lower()
    if not separator or scheme not in schemes:
        hint = "; a ZeroMQ endpoint is zmq://host:port/topic" if scheme == "tcp" else ""
        hint = hint or ("" if binds else f"; a folder of records is {FOLDER_SCHEME}:PATH")
        raise SettingsError(f"the URL must start with one of {', '.join(f'{s}://' for s in schemes)}{hint}")
    if re.match(r"[^/@:]*:[^/]*@", rest):
        raise SettingsError("a password does not go in the URL: use user@host with ?password_file= or ?password_env=")
    try:
        parts = urlsplit(url, allow_fragments=False)
        port = _DEFAULT_PORTS.get(scheme, 0) if parts.port is None else parts.port
    except ValueError:
        raise SettingsError(f"the {scheme}:// URL needs a host and a port from 1 to 65535") from None
    host = parts.netloc if scheme == "sv" else parts.hostname or ""
    if not re.fullmatch(r"[\w.:-]+" if scheme != "sv" else r"[\w.-]+", host) and (scheme, host) != ("zmq", "*"):
        raise SettingsError(f"the {scheme}:// URL needs {'a network interface' if scheme == 'sv' else 'a host'}")
    if scheme != "sv" and not port:
        raise SettingsError(f"the {scheme}:// URL needs a port from 1 to 65535")
    options = _options(parts.query, scheme, (*_OPTIONS[scheme], *extra))
    binds = options["bind"] == "true" if "bind" in options else binds and scheme == "zmq"
    user = unquote(parts.username) if parts.username else None
    path = unquote(parts.path)
    # To a broker, /faults and faults are different topics, so a second slash after the host is the topic's own.
    topic = path.removeprefix("/").rstrip("/") if scheme.startswith("mqtt") else path.strip("/")
    address = Address(scheme, host, port, topic, user, options, binds, folder)
    _check(address)
    return address


def _options(query: str, scheme: str, allowed: tuple[str, ...]) -> dict[str, str]:
    options: dict[str, str] = {}
    for name, value in parse_qsl(query.replace("+", "%2B"), keep_blank_values=True):
        if name not in allowed:
            nearest = difflib.get_close_matches(name, allowed, 1)
            hint = f"did you mean {nearest[0]}?" if nearest else f"it takes {', '.join(allowed)}"
            raise SettingsError(f"a {scheme}:// URL has no option {name[:40]!r} here; {hint}")
        if name in options or not value or not value.isprintable():
            raise SettingsError(f"the URL option {name} needs exactly one value")
        if name in _CHOICES and (value := value.lower()) not in _CHOICES[name]:
            raise SettingsError(f"the URL option {name} is {' or '.join(_CHOICES[name])}")
        if name == "idcode" and not (re.fullmatch("[0-9]{1,5}", value) and int(value) < 65536):
            raise SettingsError("the URL option idcode is a whole number up to 65535")
        if name == "udp_port" and not (re.fullmatch("[0-9]{1,5}", value) and 0 < int(value) < 65536):
            raise SettingsError("the URL option udp_port is a whole number from 1 to 65535")
        options[name] = value
    return options


def _check(address: Address) -> None:
    options, is_mqtt = address.options, address.scheme.startswith("mqtt")
    has_key = "key_file" in options or "key_env" in options
    mistakes = {
        "it needs a topic, as in /feeds/north/S": address.scheme in MESSAGE_SCHEMES and not address.topic,
        "it takes no topic": address.scheme in DIRECT_SCHEMES and address.topic,
        "its topic holds a control character": not address.topic.isprintable(),
        "a topic matches exactly, so it cannot hold + or #": is_mqtt and re.search("[+#]", address.topic),
        "only MQTT takes a user": address.user and not is_mqtt,
        "a password needs a user, as in user@host": not address.user and any(name in options for name in _PASSWORD),
        "give password_file or password_env, not both": all(name in options for name in _PASSWORD),
        "give key_file or key_env, not both": "key_file" in options and "key_env" in options,
        "CURVE needs both key_file (or key_env) and peer_keys_file": (
            address.scheme == "zmq" and has_key != ("peer_keys_file" in options)
        ),
        "key_file needs cert_file": is_mqtt and has_key and "cert_file" not in options,
        "the host * is only for an endpoint that binds": address.host == "*" and not address.binds,
    }
    for cause, applies in mistakes.items():
        if applies:
            raise SettingsError(f"{address.endpoint}: {cause}")
