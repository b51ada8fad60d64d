"""A lasting connection to an MQTT broker, which hears what the broker thinks of each message."""

import asyncio
import logging
import socket
import ssl
from collections.abc import Awaitable, Callable
from typing import Any

import aiomqtt
from aiomqtt.exceptions import MqttConnectError

from rtlocator.model.address import Address
from rtlocator.model.errors import SettingsError
from rtlocator.transports.base import Link, RefusedError, TooLargeError, retry_delays_s

KEEPALIVE_S = 10  # a broker that lost power is noticed within twice this
ANSWER_S = 5  # several round trips on a cellular link
HEADER_BYTES = 10  # of a PUBLISH at most: type 1, length 4, the topic's length 2, packet id 2, properties 1
UNSTATED_RECEIVE_MAXIMUM = 65_535  # as MQTT 5 has it
# MQTT 5's reason codes.
FIRST_FAILURE = 0x80
UNSUPPORTED_VERSION = 0x84
PACKET_TOO_LARGE = 0x95

log = logging.getLogger(__name__)
# Links say what matters, once. The library would log each retry.
_library_log = logging.Logger("aiomqtt", logging.CRITICAL)


class Client(aiomqtt.Client):
    """aiomqtt drops MQTT 5's limits and reason codes, and so takes a denial for an acknowledgement."""

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self._max_packet_bytes: int | None = None
        self._answers: dict[int, asyncio.Future[Any]] = {}  # until the broker answers, however late
        self._quota = asyncio.Semaphore(UNSTATED_RECEIVE_MAXIMUM)

    def fits(self, topic: str, payload: bytes) -> bool:
        limit = self._max_packet_bytes
        return limit is None or HEADER_BYTES + len(topic.encode()) + len(payload) <= limit

    async def publish_for_certain(self, topic: str, payload: bytes) -> None:
        """At QoS 1. Raises RefusedError, or MqttError where the broker does not answer."""
        if not self.fits(topic, payload):
            raise TooLargeError(f"{len(payload)} bytes are past the broker's packet limit of {self._max_packet_bytes}")
        await self._quota.acquire()
        number = self._client.publish(topic, payload, qos=1).mid
        answer = self._answers[number] = asyncio.get_running_loop().create_future()
        try:
            reason = await asyncio.wait_for(answer, ANSWER_S)
        except TimeoutError:
            raise aiomqtt.MqttError("the broker does not answer") from None
        if reason.value >= FIRST_FAILURE:
            kind = TooLargeError if reason.value == PACKET_TOO_LARGE else RefusedError
            raise kind(f"the broker answers '{reason}' for the topic {topic}")

    def _on_connect(self, client: Any, userdata: Any, flags: Any, reason_code: Any, properties: Any = None) -> None:
        self._max_packet_bytes = getattr(properties, "MaximumPacketSize", None)
        self._quota = asyncio.Semaphore(getattr(properties, "ReceiveMaximum", UNSTATED_RECEIVE_MAXIMUM))
        super()._on_connect(client, userdata, flags, reason_code, properties)

    def _on_publish(self, client: Any, userdata: Any, mid: int, reason_code: Any, properties: Any) -> None:
        if (answer := self._answers.pop(mid, None)) is not None:
            self._quota.release()
            if not answer.done():
                answer.set_result(reason_code)
        super()._on_publish(client, userdata, mid, reason_code, properties)


class Broker:
    """Credentials are read at once, so that a mistake in them stops the start and not a reconnection."""

    def __init__(self, address: Address, link: Link, *, wants_answers: bool = False) -> None:
        """With `wants_answers` it speaks MQTT 5 where it can. Otherwise 3.1.1, whose messages cost less to read."""
        self._address, self._link = address, link
        self._version = aiomqtt.ProtocolVersion.V5 if wants_answers else aiomqtt.ProtocolVersion.V311
        self._password = address.secret("password")
        self._tls = _tls_context(address) if address.scheme == "mqtts" else None

    async def stay_connected(
        self, session: Callable[[Client], Awaitable[None]], inbox: type[asyncio.Queue[Any]] | None = None
    ) -> None:
        delays_s, version = retry_delays_s(), self._version
        while True:
            try:
                async with self._new_client(version, inbox) as client:
                    if version != self._version:
                        message = "the broker speaks only MQTT 3.1.1, which cannot say that it denied a report"
                        log.warning(message, extra={"link": self._link.name})
                    await session(client)
            except (aiomqtt.MqttError, OSError, UnicodeError) as error:
                if version == aiomqtt.ProtocolVersion.V5 and not self._link.up and _may_be_older(error):
                    version = aiomqtt.ProtocolVersion.V311
                    continue
                if self._link.up:
                    delays_s = retry_delays_s()
                self._link.mark_down("the connection was lost" if self._link.up else str(error))
            version = self._version
            await asyncio.sleep(next(delays_s))

    def _new_client(self, version: aiomqtt.ProtocolVersion, inbox: type[asyncio.Queue[Any]] | None) -> Client:
        client_id = self._address.options.get("client_id")
        return Client(
            self._address.host,
            self._address.port,
            identifier=client_id and client_id.replace("{host}", socket.gethostname()),
            protocol=version,
            username=self._address.user,
            password=self._password,
            tls_context=self._tls,
            keepalive=KEEPALIVE_S,
            timeout=ANSWER_S,
            queue_type=inbox,
            logger=_library_log,
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
        )


def _may_be_older(error: Exception) -> bool:
    """A broker from before MQTT 5 says so, or hangs up without a word, which aiomqtt reports as a timeout."""
    if isinstance(error, MqttConnectError):
        return getattr(error.rc, "value", error.rc) == UNSUPPORTED_VERSION
    return str(error) == "Operation timed out"


def _tls_context(address: Address) -> ssl.SSLContext:
    ca_file, cert_file = address.path("ca_file"), address.path("cert_file")
    place = ca_file
    try:
        context = ssl.create_default_context(cafile=ca_file)
        if cert_file is not None:
            place = cert_file
            # Without a password, OpenSSL would prompt on the terminal for an encrypted key's.
            context.load_cert_chain(cert_file, address.path("key_file"), password="")
    except ssl.SSLError:
        what = "a PEM certificate" if place is ca_file else "a PEM certificate that matches an unencrypted key_file"
        raise SettingsError(f"{place}: not {what}, for {address.endpoint}") from None
    except OSError as error:
        what = "it" if place is ca_file else "it or its key_file"
        raise SettingsError(f"{place}: cannot read {what}, for {address.endpoint}: {error.strerror}") from None
    return context


async def until_disconnected(client: aiomqtt.Client) -> None:
    async for _ in client.messages:
        pass
