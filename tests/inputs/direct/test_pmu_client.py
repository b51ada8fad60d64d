import asyncio
import contextlib
import socket

import numpy as np
import pytest

from rtlocator.formats.c37118.data import STAT_CONFIGURATION_CHANGE
from rtlocator.formats.c37118.frame import Command
from rtlocator.formats.payload import PayloadDecoder
from rtlocator.inputs.direct import pmu_session
from rtlocator.inputs.direct.inputs import open_direct_input
from rtlocator.model.errors import ServiceError, SettingsError
from support.pmu import LEVELS, ScriptedPmu, configuration_frame, data_frame, pyc37_server
from support.processes import eventually, free_port


class Client:
    def __init__(self, url):
        self.subscriber, self.decoder, self.blocks = open_direct_input(url), PayloadDecoder(), []
        self.link = self.subscriber.link

    async def __aenter__(self):
        await self.subscriber.start(lambda _, frames, at_ns: self.blocks.extend(self.decoder.decode(frames, at_ns)))
        return self

    async def __aexit__(self, *_):
        await self.subscriber.stop()

    async def more_reports(self, count=3):
        wanted = sum(map(len, self.blocks)) + count
        await eventually(lambda: sum(map(len, self.blocks)) >= wanted, f"reports ({self.link.problem})")
        self.check_levels()

    def check_levels(self):
        for block in self.blocks:
            levels = [LEVELS[channel.name] for channel in block.channels]
            np.testing.assert_allclose(np.abs(block.values()), np.tile(levels, (len(block), 1)), rtol=1e-6)


def test_an_independent_server_is_read():
    async def read(url):
        async with Client(url) as client:
            await client.more_reports()
        return client.blocks[0]

    with pyc37_server() as url:
        block = asyncio.run(read(url))
    assert (block.stream, block.rate_hz, block.locked) == ("PYC37", 10, True)
    assert [channel.unit for channel in block.channels] == list("VVVAAA")
    np.testing.assert_allclose(np.angle(block.values()), 0.5, rtol=1e-6)


@pytest.mark.parametrize(
    "quirks", [{}, {"udp": True}, {"udp": True, "other_port": True}, {"chunk_bytes": 7}, {"on_cfg3": "answer"}], ids=str
)
def test_the_device_is_stopped_described_started_and_stopped(quirks):
    async def scenario(pmu):
        async with Client(pmu.url) as client:
            await client.more_reports()
            assert client.link.up and not client.link.malformed
        await eventually(lambda: pmu.commands[-1] == Command.STOP, "the last command")

    with ScriptedPmu(**quirks) as pmu:
        asyncio.run(scenario(pmu))
    assert list(dict.fromkeys(pmu.commands)) == [Command.STOP, Command.CFG2, Command.CFG3, Command.START]


@pytest.mark.parametrize("udp", [False, True])
def test_data_may_come_to_a_udp_port_of_its_own_but_only_from_the_device(udp):
    async def scenario(pmu, other):
        async with Client(f"{pmu.url}&udp_port={port}") as client:
            await client.more_reports()
            other.sendto(configuration_frame(tuple(reversed(LEVELS))), ("127.0.0.1", port))
            await client.more_reports()
        assert [channel.name for channel in client.blocks[-1].channels] == list(LEVELS)

    port = free_port()
    with (
        ScriptedPmu(udp=udp, data_to=("127.0.0.1", port), on_cfg3="answer") as pmu,
        socket.socket(type=socket.SOCK_DGRAM) as other,
    ):
        other.bind(("127.0.0.2", 0))
        asyncio.run(scenario(pmu, other))


@pytest.mark.parametrize(
    ("url", "expected"),
    [
        ("c37118+udp://239.0.0.7", "add .bind=true"),
        ("c37118://127.0.0.1?group=239.0.0.7", "group needs udp_port"),
        ("c37118://127.0.0.1?group=127.0.0.1&udp_port=4713", "group is a multicast address"),
        ("c37118+udp://127.0.0.1?bind=true&interface=lo", "only for a multicast group"),
    ],
)
def test_udp_options_that_cannot_work_are_refused_before_any_socket_opens(url, expected):
    with pytest.raises(SettingsError, match=expected):
        open_direct_input(url)


@pytest.mark.parametrize("udp", [False, True])
def test_a_device_may_start_late_and_restart(udp):
    async def scenario():
        port = free_port()
        async with Client(ScriptedPmu(udp=udp, port=port).url) as client:
            for _ in range(2):
                await eventually(lambda: "refused" in (client.link.problem or ""), "the link to say why it is down")
                with ScriptedPmu(udp=udp, port=port):
                    await client.more_reports()
                    await eventually(lambda: client.link.up, "the link to be up")

    asyncio.run(scenario())


def test_a_silent_connection_is_given_up(monkeypatch):
    async def scenario(pmu):
        async with Client(pmu.url) as client:
            await client.more_reports()
            connections, pmu.is_frozen = pmu.connections, True
            await eventually(lambda: pmu.connections > connections, "a new connection")
            await client.more_reports()

    monkeypatch.setattr(pmu_session, "PATIENCE_S", 1.5)
    with ScriptedPmu() as pmu:
        asyncio.run(scenario(pmu))


def test_a_device_that_hangs_up_on_cfg3_is_not_asked_twice():
    async def scenario(pmu):
        async with Client(pmu.url) as client:
            await client.more_reports()

    with ScriptedPmu(on_cfg3="hang up") as pmu:
        asyncio.run(scenario(pmu))
    assert pmu.commands.count(Command.CFG3) == 1


@pytest.mark.parametrize("layout", [(("IA", "IB", "IC"), 0), (tuple(reversed(LEVELS)), STAT_CONFIGURATION_CHANGE)])
def test_no_report_is_read_with_the_configuration_before_a_change(layout, monkeypatch):
    async def scenario(pmu):
        async with Client(pmu.url) as client:
            await client.more_reports()
            pmu.layout = layout
            await eventually(lambda: tuple(c.name for c in client.blocks[-1].channels) == layout[0], "the new layout")
            await client.more_reports()
        return [block.time_ns(index) for block in client.blocks for index in range(len(block))]

    monkeypatch.setattr(pmu_session, "HOLD_S", 60)  # however loaded the machine
    with ScriptedPmu() as pmu:
        times_ns = asyncio.run(scenario(pmu))
    assert set(np.diff(times_ns)) == {20_000_000}


def test_a_wrong_idcode_is_explained(monkeypatch):
    async def scenario(pmu):
        async with Client(pmu.url.replace("idcode=7", "idcode=8")) as client:
            await eventually(lambda: client.link.problem, "a problem")
            assert "IDCODE 8; is ?idcode= right?" in client.link.problem

    monkeypatch.setattr(pmu_session, "PATIENCE_S", 0.3)
    with ScriptedPmu() as pmu:
        asyncio.run(scenario(pmu))


def test_unsolicited_udp_is_filtered_by_idcode_and_never_answered():
    async def scenario(sender, port):
        url = f"c37118+udp://127.0.0.1:{port}?bind=true&idcode=7"
        async with Client(url) as client:
            sender.sendto(data_frame(idcode=8), ("127.0.0.1", port))
            await eventually(lambda: client.link.problem == "wanted IDCODE 7, but saw 8", "the mismatch")
            for datagram in (data_frame(number=0), data_frame()[:-3], configuration_frame() + data_frame(number=1)):
                sender.sendto(datagram, ("127.0.0.1", port))
            await client.more_reports(2)
            assert client.link.malformed == 1
            async with contextlib.AsyncExitStack() as stack:
                with pytest.raises(ServiceError, match="cannot listen: Address already in use"):
                    await stack.enter_async_context(Client(url))

    with socket.socket(type=socket.SOCK_DGRAM) as sender:
        asyncio.run(scenario(sender, free_port()))
        with pytest.raises(BlockingIOError):
            sender.recv(100, socket.MSG_DONTWAIT)
