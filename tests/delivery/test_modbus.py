"""Against mbpoll, whose libmodbus shares nothing with our server."""

import asyncio
import socket
import struct
from pathlib import Path
from types import SimpleNamespace

import pytest

from rtlocator.delivery.modbus import ModbusServer
from rtlocator.delivery.scada_map import ScadaMap
from rtlocator.model.errors import ServiceError
from rtlocator.model.health import Health
from rtlocator.model.report import Patrol
from rtlocator.model.service_settings import ModbusSettings
from rtlocator.settings.load import parse_settings
from rtlocator.store.events import EventStore
from support.delivered import START_NS, fault, mbpoll
from support.live_line import line_text
from support.processes import free_port

LINES = parse_settings(line_text(S="zmq://127.0.0.1:1/S"), Path()).lines
TERMINALS = [SimpleNamespace(line="north", up=up) for up in (True, False)]
HEALTH = Health(TERMINALS, [], {}, {}, 7, "full", 0, 0.0, [], {}, "a typo")


def test_a_master_reads_the_stored_fault_and_then_the_next_and_cannot_write(tmp_path):
    store, port = EventStore(tmp_path), free_port()
    store.save(fault(at_s=0.25, distance_km=70.5, patrol=Patrol("1", "1", "2", -33.9, 151.2)), "", [])
    store.close()

    async def check():
        def poll(*arguments):
            return asyncio.to_thread(mbpoll, port, *arguments)

        server = ModbusServer(LINES, lambda: HEALTH, tmp_path)
        await server.apply(ModbusSettings(listen=f"127.0.0.1:{port}", lines=("north", "elsewhere")))
        version, _, *service = await poll("-t3", "-r0", "-c5")
        assert (version, service) == (1, [0b101, 2, 7])
        assert await poll("-t3", "-r32", "-c8") == [2, 0b10, 1, 1, 0b1001, 0, 0, 1]
        longs = [70_500, 12_000, 12_600, -33_900_000, 151_200_000, START_NS // 10**9]
        assert await poll("-t4:int", "-a9", "-r40", "-c6") == longs
        assert await poll("-t3", "-r52", "-c2") == [250, 1]
        assert await poll("-t3", "-r64") == [0]
        assert "Illegal data address" in await poll("-t3", "-r95", "-c2")
        for write in (["-t4", "-r32", 9], ["-t4", "-r32", 9, 9], ["-t0", "-r1", 1]):
            assert "Illegal function" in await poll(*write)
        server.note(fault(2, 600.0, fault_type=None, open_phases="B", distance_km=None))
        assert await poll("-t3", "-r34", "-c4") == [2, 1, 0, 0b10]
        assert await poll("-t3:int", "-r40") == [-(2**31)]
        await server.apply(None)
        assert "refused" in await poll("-t3")

    asyncio.run(check())


def test_every_function_but_the_two_reads_is_refused(tmp_path):
    port, file_record = free_port(), bytes.fromhex("06 0001 0000 0001")
    well_formed = {
        **dict.fromkeys((7, 11, 12, 17), b""),
        8: bytes.fromhex("0000 1234"),
        15: bytes.fromhex("0000 0001 01 01"),
        16: bytes.fromhex("0000 0001 02 0009"),
        20: b"\x07" + file_record,
        21: b"\x09" + file_record + b"\x00\x09",
        22: bytes.fromhex("0000 ffff 0000"),
        23: bytes.fromhex("0000 0001 0000 0001 02 0009"),
        24: bytes.fromhex("0000"),
        43: bytes.fromhex("0e 01 00"),
    }

    async def answers():
        server, found = ModbusServer(LINES, lambda: HEALTH, tmp_path), {}
        await server.apply(ModbusSettings(listen=f"127.0.0.1:{port}", lines="north"))
        reader, writer = await asyncio.open_connection("127.0.0.1", port)
        for function in range(1, 256):
            data = well_formed.get(function, bytes.fromhex("0000 0001"))
            writer.write(struct.pack(">HHHBB", function, 0, len(data) + 2, 1, function) + data)
            transaction, _, length, _ = struct.unpack(">HHHB", await reader.readexactly(7))
            found[transaction] = await reader.readexactly(length - 1)
        writer.close()
        await server.stop()
        return found

    refusals = {function: bytes([function | 0x80, 1]) for function in range(1, 256)}
    assert asyncio.run(answers()) == refusals | {function: bytes([function, 2, 0, 1]) for function in (3, 4)}


def test_a_port_in_use_is_named(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as rival, pytest.raises(ServiceError, match=r"modbus\.listen"):
        settings = ModbusSettings(listen=f"127.0.0.1:{rival.getsockname()[1]}", lines="north")
        asyncio.run(ModbusServer(LINES, lambda: HEALTH, tmp_path).apply(settings))


@pytest.mark.parametrize(
    ("then", "verdict", "metres"),
    [
        (fault(2, 1.0, verdict="undetermined"), 1, 12_300),
        (fault(2, 600.0, verdict="undetermined"), 2, 0),
        (fault(2, 600.0, verdict="external"), 1, 12_300),
        (fault(1, revision=2, distance_km=13.0), 1, 13_000),
        (fault(1, revision=2, verdict="external"), 0, 0),
        (fault(0, -600.0, revision=2, distance_km=5.0), 1, 12_300),
    ],
)
def test_what_takes_the_last_faults_place(then, verdict, metres):
    scada = ScadaMap(LINES)
    for outcome in (fault(1), then):
        scada.note(outcome.report.to_dict())
    registers = scada.registers(["north"], HEALTH)
    assert (registers[35], registers[41]) == (verdict, metres)
