"""The SCADA map on Modbus TCP. It can only be read."""

import asyncio
import contextlib
import logging
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from rtlocator.delivery.outbox import Body
from rtlocator.delivery.scada_map import BLOCK_REGISTERS, ScadaMap
from rtlocator.model.address import is_loopback, split_host_and_port
from rtlocator.model.errors import RtlocatorError, ServiceError, SettingsError
from rtlocator.model.health import Health
from rtlocator.model.line import Line
from rtlocator.model.report import Outcome
from rtlocator.model.service_settings import MAX_MODBUS_LINES, ModbusSettings
from rtlocator.store.history import Selection, read_entries

READ_FUNCTIONS = (3, 4)  # holding and input registers: one map, since RTUs differ in which they poll
RECALLED_FAULTS = 20  # at a start: the last one lies among them, with its shots and any files that came late
FRESH_S = 0.5  # however fast a master polls, the health of every line is gathered no more often

log = logging.getLogger(__name__)


class ModbusServer:
    def __init__(self, lines: Mapping[str, Line], health: Callable[[], Health], data_dir: Path) -> None:
        self._map, self._health, self._data_dir = ScadaMap(lines), health, data_dir
        self._settings: ModbusSettings | None = None
        self._server: Any = None
        self._registers: list[int] = []
        self._stale_s = 0.0

    def note(self, outcome: Outcome) -> None:
        self._map.note(outcome.report.to_dict(), is_latest=outcome.is_latest and not outcome.origin.is_historic)
        self._stale_s = 0.0

    async def apply(self, settings: ModbusSettings | None) -> None:
        """Raises an RtlocatorError; then apply the old settings again."""
        if settings is None or (self._settings and self._settings.listen != settings.listen):
            await self.stop()
        self._settings, self._stale_s = settings, 0.0
        if settings is None:
            return
        unknown = [name for name in settings.lines if not self._map.knows(name)]
        for reports in await asyncio.to_thread(lambda: [self._stored_faults(name) for name in unknown]):
            if reports and not self._map.knows(reports[0]["line"]):
                for report in reports:
                    self._map.note(report)
        if self._server is None:
            self._server = await self._listen(settings.listen)

    async def stop(self) -> None:
        server, self._server = self._server, None
        if server is not None:
            await server.shutdown()

    def _stored_faults(self, line: str) -> list[Body]:
        with contextlib.suppress(RtlocatorError):  # a bad disk has an alarm of its own
            entries = read_entries(self._data_dir, Selection(line=line, only_faults=True, limit=RECALLED_FAULTS))
            return [entry.report for entry in sorted(entries, key=lambda entry: entry.stored_ns)]
        return []

    def _current(self) -> list[int]:
        if time.monotonic() >= self._stale_s and self._settings is not None:
            self._registers = self._map.registers(self._settings.lines, self._health())
            self._stale_s = time.monotonic() + FRESH_S
        return self._registers

    async def _listen(self, address: str) -> Any:
        try:
            from pymodbus.constants import ExcCodes
            from pymodbus.server import ModbusTcpServer
            from pymodbus.simulator import DataType, SimData, SimDevice
        except ImportError:
            raise SettingsError("service.modbus needs pymodbus: pip install 'rtlocator[modbus]'") from None
        logging.getLogger("pymodbus").setLevel(logging.CRITICAL)  # it would log each stray byte from the network

        async def answer(_function: int, _start: int, first: int, count: int, registers: list[int], _new: Any) -> Any:
            if len(words := self._current()[first : first + count]) < count:
                return ExcCodes.ILLEGAL_ADDRESS
            registers[first : first + count] = words
            return None

        host, port = split_host_and_port(address)
        space = SimData(0, count=(1 + MAX_MODBUS_LINES) * BLOCK_REGISTERS, datatype=DataType.REGISTERS)
        server = ModbusTcpServer(SimDevice(0, space, action=answer), address=(host, port))
        # pymodbus answers some functions by itself, with made-up data. One that it cannot decode is refused.
        server.decoder.pdu_table = {code: server.decoder.pdu_table[code] for code in READ_FUNCTIONS}
        if not await server.listen():
            raise ServiceError(
                f"service.modbus.listen: cannot listen on {address}; is it in use, or not this machine's? "
                "Shards on one machine each need their own --modbus."
            )
        if not is_loopback(host):
            log.warning("Modbus has no password, and listens beyond loopback", extra={"link": address})
        return server
