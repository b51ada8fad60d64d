"""CURVE for ZeroMQ. The side that binds is the server, and admits only the keys that it lists."""

import asyncio
import contextlib
import logging
import re
import struct
from dataclasses import dataclass, field

import zmq
from zmq.utils import z85

from rtlocator.model.address import Address
from rtlocator.model.errors import SettingsError
from rtlocator.model.secret import read_secret

KEY_CHARS = 40

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Keys:
    secret: bytes = field(repr=False)
    peers: tuple[bytes, ...]

    def apply(self, socket: zmq.Socket[bytes], *, as_server: bool) -> None:
        socket.curve_secretkey = self.secret
        socket.curve_publickey = zmq.curve_public(self.secret)
        if as_server:
            socket.zap_domain = b"rtlocator"
            socket.curve_server = True
        else:
            socket.curve_serverkey = self.peers[0]


def read_keys(address: Address) -> Keys | None:
    own = address.secret("key")
    if own is None:
        return None
    own_place = address.path("key_file") or f"the environment variable {address.options['key_env']}"
    peers_path = address.path("peer_keys_file")
    secrets = _keys_in(own, "secret-key", own_place)
    peers = _keys_in(read_secret(f"the peer keys for {address}", peers_path) or "", "public-key", peers_path)
    if len(secrets) != 1:
        raise SettingsError(f"{own_place}: holds {len(secrets)} secret keys, where one is needed")
    if len(peers) != 1 and not address.binds:
        raise SettingsError(
            f"{peers_path}: holds {len(peers)} keys, but the side that connects needs just its server's"
        )
    return Keys(secrets[0], peers)


def _keys_in(text: str, label: str, place: object) -> tuple[bytes, ...]:
    """From ZeroMQ certificate files, or from bare keys, one a line."""
    keys = re.findall(rf"""^\s*{label}\s*=\s*["'](.*)["']\s*$""", "\n".join(text.splitlines()), re.MULTILINE)
    keys = keys or text.split()
    if not all(map(_is_key, keys)):
        raise SettingsError(f"{place}: expected a ZeroMQ certificate with a {label}, or keys of 40 Z85 characters")
    return tuple(key.encode() for key in keys)


def _is_key(text: str) -> bool:
    try:
        return len(text) == KEY_CHARS and bool(z85.decode(text))
    except (KeyError, ValueError, struct.error):
        return False


class Gatekeeper:
    """Answers a context's authentication requests (ZeroMQ RFC 27). Without one, CURVE admits any client."""

    def __init__(self, context: zmq.Context[zmq.Socket[bytes]], peers: tuple[bytes, ...]) -> None:
        self._admitted = {z85.decode(key) for key in peers}
        self._socket = context.socket(zmq.REP)
        self._socket.bind("inproc://zeromq.zap.01")
        asyncio.get_running_loop().add_reader(self._socket.fileno(), self._answer)
        self._answer()

    def close(self) -> None:
        asyncio.get_running_loop().remove_reader(self._socket.fileno())
        self._socket.close(0)

    def _answer(self) -> None:
        with contextlib.suppress(zmq.Again):
            while True:
                version, request, _, peer, _, mechanism, *credentials = self._socket.recv_multipart(zmq.NOBLOCK)
                admitted = mechanism == b"CURVE" and credentials[0] in self._admitted
                if not admitted:
                    log.warning("refused an unlisted CURVE key", extra={"peer": peer.decode(errors="replace")})
                self._socket.send_multipart([version, request, b"200" if admitted else b"400", b"", b"", b""])
