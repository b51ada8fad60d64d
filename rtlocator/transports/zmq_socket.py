"""A ZeroMQ socket on the event loop: bound or connected, watched, and secured by CURVE on request."""

import asyncio
import contextlib
import logging
import socket
from collections.abc import Callable

import zmq
from zmq.utils.monitor import parse_monitor_message

from rtlocator.model.address import Address, is_loopback
from rtlocator.model.errors import ServiceError
from rtlocator.transports.base import Link
from rtlocator.transports.curve import Gatekeeper, read_keys

REDIAL_S = 1.0
_REFUSALS = zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL | zmq.EVENT_HANDSHAKE_FAILED_AUTH

log = logging.getLogger(__name__)


class WatchedSocket:
    """Calls `on_readable` whenever messages may be waiting; ZeroMQ signals edges, so it must read them all."""

    def __init__(
        self,
        context: zmq.Context[zmq.Socket[bytes]],
        kind: int,
        address: Address,
        link: Link,
        on_readable: Callable[[], None],
    ) -> None:
        self._address, self._link, self._on_readable = address, link, on_readable
        self._loop = asyncio.get_running_loop()
        self._keys = read_keys(address)
        self._peers = 0
        self._refused = False
        self._redial: asyncio.TimerHandle | None = None
        self._gatekeeper: Gatekeeper | None = None
        self.socket = context.socket(kind)
        self.socket.linger = 0
        self.socket.ipv6 = ":" in address.host
        # A peer that loses power sends no goodbye. ZeroMQ's own heartbeats would also cut off a merely slow one.
        self.socket.tcp_keepalive, self.socket.tcp_keepalive_cnt = 1, 3
        self.socket.tcp_keepalive_idle = self.socket.tcp_keepalive_intvl = 5
        self._monitor = self.socket.get_monitor_socket()

    def open(self) -> None:
        address = self._address
        if self._keys is not None:
            self._keys.apply(self.socket, as_server=address.binds)
            if address.binds:
                self._gatekeeper = Gatekeeper(self.socket.context, self._keys.peers)
        elif address.binds and not is_loopback(address.host):
            log.warning("listening beyond loopback without CURVE keys", extra={"link": self._link.name})
        try:
            if address.binds:
                named = address.host != "*" and ":" not in address.host
                host = f"{socket.gethostbyname(address.host)}:{address.port}" if named else address.host_and_port
                self.socket.bind(f"tcp://{host}")
            else:
                self.socket.connect(f"tcp://{address.host_and_port}")
        except (zmq.ZMQError, OSError, UnicodeError) as error:
            cause = zmq.strerror(error.errno or 0) if isinstance(error, zmq.ZMQError) else error
            verb = "listen" if address.binds else "connect"
            raise ServiceError(f"{address.endpoint}: cannot {verb}: {cause}") from None
        if self._is_open_outlet:
            self._link.mark_up()
        elif address.binds:
            self._link.mark_down("no peer has connected")
        for watched, callback in ((self.socket, self._on_readable), (self._monitor, self._read_events)):
            self._loop.add_reader(watched.fileno(), callback)
            callback()

    def close(self, linger_s: float = 0.0) -> None:
        self._cancel_redial()
        self._loop.remove_reader(self.socket.fileno())
        self._loop.remove_reader(self._monitor.fileno())
        self.socket.disable_monitor()
        self._monitor.close(0)
        self.socket.close(round(1e3 * linger_s))
        if self._gatekeeper is not None:
            self._gatekeeper.close()

    @property
    def _is_open_outlet(self) -> bool:
        """A bound publisher is in order whether or not anyone listens."""
        return self._address.binds and self.socket.type == zmq.XPUB

    def _read_events(self) -> None:
        with contextlib.suppress(zmq.Again):
            while True:
                self._note(parse_monitor_message(self._monitor.recv_multipart(zmq.NOBLOCK))["event"])

    def _note(self, event: int) -> None:
        if event in (zmq.EVENT_CONNECTED, zmq.EVENT_ACCEPTED):
            self._peers += 1
        elif event == zmq.EVENT_HANDSHAKE_SUCCEEDED:
            self._refused = False
            self._link.mark_up()
        elif event & _REFUSALS:
            self._refused = True
        elif event == zmq.EVENT_DISCONNECTED:
            self._peers = max(0, self._peers - 1)
            if not self._peers and not self._is_open_outlet:
                refusal = "the handshake failed: check that the peer speaks ZeroMQ and that the CURVE keys match"
                self._link.mark_down(refusal if self._refused else "the connection closed")
            if not self._address.binds:
                self._cancel_redial()
                self._redial = self._loop.call_later(REDIAL_S, self._connect_afresh)
        elif event == zmq.EVENT_CONNECT_RETRIED:
            self._cancel_redial()
            self._link.mark_down(self._link.problem or "nothing answers")

    def _connect_afresh(self) -> None:
        """ZeroMQ retries a lost connection, but gives up for good after a refused key or an oversized message."""
        self._link.malformed += not self._refused
        endpoint = f"tcp://{self._address.host_and_port}"
        with contextlib.suppress(zmq.ZMQError):
            self.socket.disconnect(endpoint)
        self.socket.connect(endpoint)
        self._on_readable()

    def _cancel_redial(self) -> None:
        if self._redial is not None:
            self._redial.cancel()
