"""One suite over every transport."""

import asyncio
import contextlib
import functools

import pytest
import zmq
import zmq.auth

from rtlocator.model.address import parse_input, parse_publish
from rtlocator.model.errors import ServiceError, SettingsError
from rtlocator.model.limits import MAX_MESSAGE_BYTES
from rtlocator.transports.schemes import open_publisher, open_subscriber
from support.broker import Broker, self_signed_certificate
from support.processes import eventually, free_port


def in_a_loop(test):
    @functools.wraps(test)
    def run(*arguments, **fixtures):
        asyncio.run(test(*arguments, **fixtures))

    return run


class Wire:
    def __init__(self, receiver_url, sender_url, broker=None):
        self.receiver_url, self.sender_url, self.broker = receiver_url, sender_url, broker
        self.received = []

    def sender(self):
        return open_publisher(parse_publish(self.sender_url), linger_s=30)

    @contextlib.asynccontextmanager
    async def receiver(self, *topics):
        subscriber = open_subscriber(parse_input(self.receiver_url), topics)
        await subscriber.start(lambda topic, payloads, _: self.received.extend((topic, bytes(p)) for p in payloads))
        try:
            yield subscriber
        finally:
            await subscriber.stop()

    async def passes(self, sender, payload):
        """Repeats the payload until it comes through."""

        def arrived():
            sender.send("t", payload)
            return ("t", payload) in self.received

        await eventually(arrived, payload)


@pytest.fixture(params=["zmq", "zmq reversed", "mqtt"])
def wire(request, tmp_path):
    if request.param == "mqtt":
        with Broker(tmp_path) as broker:
            yield Wire(f"{broker.url}/t", f"{broker.url}/t", broker)
    else:
        url = f"zmq://127.0.0.1:{free_port()}/t"
        yield Wire(url, url) if request.param == "zmq" else Wire(f"{url}?bind=true", f"{url}?bind=false")


@in_a_loop
async def test_payloads_of_any_size_arrive_whole_and_in_order(wire):
    payloads = [b"", bytes(range(256)) * 8000, *(str(number).encode() for number in range(700))]
    async with wire.receiver("t"), wire.sender() as sender:
        await sender.wait_for_receiver(["t"])
        for payload in payloads:
            sender.send("t", payload)
        await eventually(lambda: len(wire.received) == len(payloads), "every message")
    assert wire.received == [("t", payload) for payload in payloads]


@in_a_loop
async def test_topics_share_a_connection_and_match_exactly(wire):
    async with wire.receiver("feeds/1", "feeds/2"), wire.sender() as sender:
        await sender.wait_for_receiver(["feeds/1", "feeds/2"])
        for topic in ("feeds/10", "feeds/1", "feeds", "feeds/1/x", "feeds/2"):
            sender.send(topic, b"x")
        await eventually(lambda: ("feeds/2", b"x") in wire.received, "the last message")
    assert wire.received == [("feeds/1", b"x"), ("feeds/2", b"x")]


@in_a_loop
async def test_stopping_a_publisher_lets_its_queue_out(wire):
    async with wire.receiver("t"):
        async with wire.sender() as sender:
            await sender.wait_for_receiver(["t"])
            for _ in range(300):
                sender.send("t", b"x" * 1000)
        await eventually(lambda: len(wire.received) == 300, "the queued messages")


@in_a_loop
async def test_a_subscriber_says_that_its_peer_is_gone_and_then_resubscribes(wire):
    async with wire.receiver("t") as subscriber:
        async with wire.sender() as sender:
            await wire.passes(sender, b"before")
            await eventually(lambda: subscriber.link.up, "the link to rise")
        if wire.broker:
            wire.broker.stop()
        await eventually(lambda: not subscriber.link.up, "the link to fall")
        assert subscriber.link.problem
        if wire.broker:
            wire.broker.start()
        async with wire.sender() as sender:
            await wire.passes(sender, b"after")
            await eventually(lambda: subscriber.link.up, "the link to rise again")


@in_a_loop
async def test_input_goes_on_after_an_oversized_message(wire):
    async with wire.receiver("t") as subscriber, wire.sender() as sender:
        await sender.wait_for_receiver(["t"])
        sender.send("t", bytes(MAX_MESSAGE_BYTES + 1))
        await wire.passes(sender, b"next")
        # A bound ZeroMQ socket sees only that a peer left.
        assert subscriber.link.malformed == (0 if "bind=true" in wire.receiver_url else 1)
    assert {payload for _, payload in wire.received} == {b"next"}


@in_a_loop
async def test_zeromq_messages_of_one_or_three_frames_are_counted_and_skipped():
    with zmq.Context() as context, context.socket(zmq.XPUB) as gateway:
        wire = Wire(f"zmq://127.0.0.1:{gateway.bind_to_random_port('tcp://127.0.0.1')}/t", None)
        async with wire.receiver("t") as subscriber:
            await eventually(lambda: gateway.poll(0), "the subscription")
            for frames in ([b"t"], [b"t", b"a", b"t", b"b"], [b"t", b"good"]):
                gateway.send_multipart(frames)
            await eventually(lambda: wire.received, "the good message")
    assert (wire.received, subscriber.link.malformed) == ([("t", b"good")], 2)


@in_a_loop
async def test_a_port_in_use_is_named():
    wire = Wire(None, f"zmq://127.0.0.1:{free_port()}/t")
    async with wire.sender():
        with pytest.raises(ServiceError, match=r"zmq://127.0.0.1:\d+: cannot listen: Address already in use"):
            async with wire.sender():
                pass


@in_a_loop
async def test_an_mqtt_delivery_waits_out_an_outage(tmp_path):
    with Broker(tmp_path) as broker:
        async with Wire(None, f"{broker.url}/t").sender() as sender:
            broker.stop()
            delivery = asyncio.create_task(sender.deliver("t", b"held"))
            await eventually(lambda: not sender.link.up, "the link to fall")
            sender.send("t", b"not worth keeping")
            await asyncio.sleep(0.3)
            assert (delivery.done(), sender.link.dropped) == (False, 1)
            broker.start()
            await delivery


async def assert_refused(wire, cause):
    async with wire.receiver("t") as subscriber, wire.sender() as sender:

        def refused():
            sender.send("t", b"x")
            return any(cause in (link.problem or "") for link in (subscriber.link, sender.link))

        await eventually(refused, cause)
    assert wire.received == []


async def assert_admitted(wire):
    async with wire.receiver("t"), wire.sender() as sender:
        await wire.passes(sender, b"x")


@pytest.mark.parametrize("receiver_binds", [False, True])
@pytest.mark.parametrize("client", ["right", "unlisted", "mistrusting", "plain"])
@in_a_loop
async def test_curve_admits_only_the_listed_keys(tmp_path, client, receiver_binds):
    for name in ("server", "client", "other"):
        zmq.auth.create_certificates(tmp_path, name)

    def keys(own, peer):
        return f"&key_file={tmp_path / own}.key_secret&peer_keys_file={tmp_path / peer}.key"

    url = f"zmq://127.0.0.1:{free_port()}/t"
    options = {"right": keys("client", "server"), "unlisted": keys("other", "server")}
    options |= {"mistrusting": keys("client", "other"), "plain": ""}
    urls = f"{url}?bind=false{options[client]}", f"{url}?bind=true{keys('server', 'client')}"
    wire = Wire(*(reversed(urls) if receiver_binds else urls))
    await (assert_admitted(wire) if client == "right" else assert_refused(wire, "handshake failed"))


@in_a_loop
async def test_a_curve_key_may_be_bare_and_in_the_environment(tmp_path, monkeypatch):
    public, secret = zmq.curve_keypair()
    monkeypatch.setenv("OWN_KEY", secret.decode())
    (tmp_path / "peers").write_bytes(b"\xef\xbb\xbf" + public + b"\r\n")
    url = f"zmq://127.0.0.1:{free_port()}/t?key_env=OWN_KEY&peer_keys_file={tmp_path}/peers"
    await assert_admitted(Wire(url, url))
    monkeypatch.setenv("OWN_KEY", secret.decode()[:-1])
    with pytest.raises(SettingsError, match="OWN_KEY: expected a ZeroMQ certificate") as caught:
        await assert_admitted(Wire(url, url))
    assert secret.decode()[:10] not in str(caught.value)


@pytest.mark.parametrize(
    ("password", "trusted", "refusal"),
    [("right", "broker", None), ("wrong", "broker", "uthorized"), ("right", "other", "CERTIFICATE_VERIFY_FAILED")],
)
@in_a_loop
async def test_mqtt_needs_the_right_password_and_a_trusted_broker(tmp_path, password, trusted, refusal):
    certificates = {name: self_signed_certificate(tmp_path, name) for name in ("broker", "other")}
    (tmp_path / "password").write_text(f"{password}\n")
    with Broker(tmp_path, passwords={"locator": "right"}, certificate=certificates["broker"]) as broker:
        url = f"mqtts://locator@127.0.0.1:{broker.port}/t?password_file={tmp_path}/password"
        wire = Wire(*[f"{url}&ca_file={certificates[trusted]}"] * 2)
        await (assert_refused(wire, refusal) if refusal else assert_admitted(wire))


@in_a_loop
async def test_mqtt_refuses_a_certificate_made_out_to_another_host(tmp_path):
    certificate = self_signed_certificate(tmp_path, "broker", host="DNS:broker.invalid")
    with Broker(tmp_path, certificate=certificate) as broker:
        await assert_refused(Wire(*[f"{broker.url}/t?ca_file={certificate}"] * 2), "mismatch")


@in_a_loop
async def test_mqtt_presents_a_client_certificate(tmp_path):
    server, client = (self_signed_certificate(tmp_path, name) for name in ("broker", "client"))
    with Broker(tmp_path, certificate=server, client_ca=client) as broker:
        url = f"{broker.url}/t?ca_file={server}"
        await assert_admitted(Wire(*[f"{url}&cert_file={client}&key_file={client.with_suffix('.key')}"] * 2))
        async with Wire(url, url).receiver("t") as subscriber:
            await eventually(lambda: subscriber.link.problem, "the refusal")
            assert not subscriber.link.up
