"""Against Mosquitto, which acknowledges whatever it denies unless it is asked in MQTT 5."""

import asyncio
import contextlib
import json

import pytest

from rtlocator.model.address import parse_publish
from rtlocator.transports.schemes import open_publisher
from support.broker import Broker
from support.delivered import fault
from support.gateway import MqttConsumer
from support.processes import eventually

BULKY = {"analysis": {"profile": list(range(2000))}}


def received(consumer):
    return [(topic, json.loads(payload)["event_id"]) for _, topic, payload in consumer.messages]


def test_a_denied_report_raises_the_alarm_and_goes_out_once_it_is_allowed(deliver, tmp_path):
    acl = tmp_path / "acl"
    acl.write_text("topic read #\npattern write /faults/%c\n")

    async def check(site):
        await site.keep(fault(1, line="south"))
        await site.keep(fault(2, line="Mill & Weir #2"))
        await eventually(lambda: consumer.messages and not site.to.held, "the answers")
        assert site.to.refused == {("north-1", 1): "the broker answers 'Not authorized' for the topic /faults/south"}
        assert site.storage.outbox_size == 1
        acl.write_text("topic readwrite #\n")
        broker.reload()
        await eventually(lambda: site.to.offer_refused_again() or len(consumer.messages) == 2, "the second offer")
        await eventually(lambda: not site.to.refused and not site.storage.outbox_size, "the alarm to end")

    with Broker(tmp_path, more=[f"acl_file {acl}"]) as broker, MqttConsumer(broker.port, "#") as consumer:
        deliver(f'publish = "{broker.url}//faults?client_id=Mill_Weir_2"', check)
    assert received(consumer) == [("/faults/Mill_Weir_2", "north-2"), ("/faults/south", "north-1")]


@contextlib.asynccontextmanager
async def as_before_mqtt_5(port):
    """A relay that answers MQTT 5 as a 3.1.1 broker must. Gives its port."""

    async def copy(reader, writer):
        with contextlib.suppress(OSError), contextlib.closing(writer):
            while data := await reader.read(65536):
                writer.write(data)

    async def serve(reader, writer):
        connect = await reader.read(65536)
        if b"MQTT\x05" in connect:
            writer.write(b"\x20\x02\x00\x01")
            writer.close()
            return
        from_broker, to_broker = await asyncio.open_connection("127.0.0.1", port)
        to_broker.write(connect)
        await asyncio.gather(copy(reader, to_broker), copy(from_broker, writer))

    with contextlib.closing(await asyncio.start_server(serve, "127.0.0.1", 0)) as server:
        yield server.sockets[0].getsockname()[1]


@pytest.mark.parametrize(
    ("limit", "is_old"), [("max_packet_size", False), ("message_size_limit", False), ("max_packet_size", True)]
)
def test_a_report_past_the_packet_limit_is_shortened_and_holds_up_no_other(deliver, tmp_path, limit, is_old):
    async def check(site):
        await site.keep(fault(1, **BULKY))
        await site.keep(fault(2, method="x" * 3000))
        await site.keep(fault(3))
        await eventually(lambda: len(set(received(consumer))) == 2 and not site.to.held, "the reports")
        assert (site.to.shortened, list(site.to.refused)) == (1, [("north-2", 1)])

    async def through_a_relay():
        async with as_before_mqtt_5(broker.port) as port:
            await asyncio.to_thread(deliver, f'publish = "mqtt://127.0.0.1:{port}/faults"', check)

    with Broker(tmp_path, more=[f"{limit} 2000"]) as broker, MqttConsumer(broker.port) as consumer:
        asyncio.run(through_a_relay()) if is_old else deliver(f'publish = "{broker.url}/faults"', check)
    reports = {report["event_id"]: report for report in consumer.reports("north", "final")}
    assert (reports["north-1"]["distance_km"], reports["north-1"]["analysis"]) == (12.3, None)
    assert "report_shortened" in str(reports["north-1"]) and "report_shortened" not in str(reports["north-3"])


def test_no_more_reports_await_an_answer_than_the_broker_will_receive(tmp_path):
    """Mosquitto states its Receive Maximum but answers at once, so a relay holds its answers back."""

    async def check():
        answers_pass = asyncio.Event()
        answers_pass.set()

        async def copy(reader, writer, gate=None):
            with contextlib.suppress(OSError), contextlib.closing(writer):
                while data := await reader.read(65536):
                    if gate:
                        await gate.wait()
                    writer.write(data)

        async def serve(reader, writer):
            from_broker, to_broker = await asyncio.open_connection("127.0.0.1", broker.port)
            await asyncio.gather(copy(reader, to_broker), copy(from_broker, writer, answers_pass))

        with contextlib.closing(await asyncio.start_server(serve, "127.0.0.1", 0)) as relay:
            address = parse_publish(f"mqtt://127.0.0.1:{relay.sockets[0].getsockname()[1]}/faults")
            async with open_publisher(address, linger_s=0) as publisher:
                await publisher.wait_for_receiver([])
                answers_pass.clear()
                deliveries = asyncio.gather(*(publisher.deliver("faults/north", b"%d" % n) for n in range(6)))
                await eventually(lambda: len(payloads()) >= 2, "the first reports")
                publisher.send("faults/north", b"early")  # needs no answer, and follows all that was sent by now
                await eventually(lambda: b"early" in payloads(), "the early report")
                answers_pass.set()
                await deliveries
                await eventually(lambda: len(payloads()) >= 7, "the rest")

    def payloads():
        return [payload for _, _, payload in consumer.messages]

    with Broker(tmp_path, more=["max_inflight_messages 2"]) as broker, MqttConsumer(broker.port) as consumer:
        asyncio.run(check())
    assert payloads() == [b"0", b"1", b"early", b"2", b"3", b"4", b"5"]
