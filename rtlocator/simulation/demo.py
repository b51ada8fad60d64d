"""The real service, fed over loopback by two simulated gateways whose clocks disagree, and by a grid's files."""

import asyncio
import contextlib
import itertools
import json
import socket
import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from rtlocator.formats.block_message import encode_block
from rtlocator.model.address import parse_publish, split_host_and_port
from rtlocator.model.block import NS_PER_S, Block
from rtlocator.model.errors import ServiceError
from rtlocator.model.line import Line
from rtlocator.replay.player import sleep_until
from rtlocator.service.service import Service
from rtlocator.settings.load import parse_settings
from rtlocator.simulation.grid.demo import drop_records, settings_with_folders
from rtlocator.simulation.scenario import Fault, Scenario
from rtlocator.simulation.simulator import simulate
from rtlocator.transports.base import Publisher, cancel
from rtlocator.transports.schemes import open_publisher

RATE_HZ = 4000
BLOCK_SAMPLES = 8
EPISODE_S = 5  # whole seconds, so that the load's phase runs on from one episode into the next
LOAD_BEFORE_S = 1
INCEPTION_S = 0.205
PATIENCE_S = 90  # the first records may have kernels to compile
FAULTS = tuple(
    Fault(fault_type=kind, distance_km=km, resistance_ohm=ohm, inception_s=INCEPTION_S, transient=True)
    for kind, km, ohm in (
        ("AG", 37.4, 12.0),
        ("BC", 71.9, 3.0),
        ("CG", 12.6, 80.0),
        ("ABG", 55.2, 6.0),
        ("BG", 88.3, 25.0),
        ("ABC", 24.8, 2.0),
    )
)
SETTINGS = """
[service]
http = {http}
retention_mb = 100

[lines.demo]
frequency_hz = 50
voltage_kv = 400

[[lines.demo.sections]]
from = "S"
to = "R"
length_km = 100.0
z1_ohm_per_km = [0.028, 0.315]
z0_ohm_per_km = [0.26, 0.95]
c1_nf_per_km = 11.5
c0_nf_per_km = 8.0

[lines.demo.terminals.S]
input = "{gateway}/S"

[lines.demo.terminals.R]
input = "{gateway}/R"
"""


async def run_demo(
    http: str | None,
    *,
    endless: bool,
    on_ready: Callable[[str], None],
    on_report: Callable[[dict[str, Any], Fault, float], None],
    on_incident: Callable[[dict[str, Any]], None],
) -> None:
    """`on_report` gets each report of a streamed fault, that fault, and the seconds since its inception.

    After the first of those, the grid's records are dropped, and `on_incident` gets their leading report.
    """
    free_http, gateway = _free_addresses()
    http = http or free_http
    split_host_and_port(http)
    with tempfile.TemporaryDirectory(prefix="rtlocator-demo-") as folder:
        text = SETTINGS.format(http=json.dumps(http), gateway=f"zmq://{gateway}")
        settings = parse_settings(text + settings_with_folders(Path(folder)), Path(folder))
        gateways = _Gateways(settings.line("demo"), open_publisher(parse_publish(f"zmq://{gateway}/S")))
        reported, located_in_grid = asyncio.Event(), asyncio.Event()

        def relay(report: dict[str, Any]) -> None:
            with contextlib.suppress(BrokenPipeError):  # as under `| head`
                if report["line"] != "demo":
                    if report["leads_incident"] and report["verdict"] == "internal":
                        located_in_grid.set()
                        on_incident(report)
                elif abs(report["inception_ns"] - gateways.inception_ns) < NS_PER_S // 10:
                    if report["stage"] == "final":
                        reported.set()
                    on_report(report, gateways.fault, (time.time_ns() - gateways.inception_ns) / NS_PER_S)

        async def fault_the_grid() -> None:
            await reported.wait()
            await asyncio.to_thread(drop_records, Path(folder))
            await (asyncio.Event() if endless else located_in_grid).wait()

        service = Service(settings, relay)

        async def stream() -> None:
            await service.ready.wait()
            await gateways.stream(itertools.cycle(FAULTS) if endless else iter(FAULTS[:1]), lambda: on_ready(http))
            await asyncio.sleep(PATIENCE_S)
            raise ServiceError("the demo's faults were played, but not both were reported")

        tasks = [asyncio.create_task(job) for job in (service.run(), stream(), fault_the_grid())]
        try:
            done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            for task in done:
                task.result()
        finally:
            tasks[0].cancel()  # once only: the service takes its time to finish open events
            await asyncio.gather(*map(cancel, tasks[1:]), tasks[0], return_exceptions=True)


class _Gateways:
    def __init__(self, line: Line, publisher: Publisher) -> None:
        self._line, self._publisher = line, publisher
        self._episodes: dict[Fault, dict[str, Block]] = {}
        self.fault, self.inception_ns = FAULTS[0], 0

    async def stream(self, faults: Iterator[Fault], on_start: Callable[[], None]) -> None:
        async with self._publisher:
            await self._publisher.wait_for_receiver(self._line.terminals)
            await asyncio.to_thread(self._episode, FAULTS[0])
            on_start()
            start_ns, start_s = time.time_ns(), time.monotonic()
            for number, fault in enumerate(faults):
                await self._play(fault, start_ns + number * EPISODE_S * NS_PER_S, start_s + number * EPISODE_S)

    async def _play(self, fault: Fault, start_ns: int, start_s: float) -> None:
        episode = await asyncio.to_thread(self._episode, fault)
        blocks = {terminal: replace(block, t_ns=start_ns + block.t_ns) for terminal, block in episode.items()}
        self.fault, self.inception_ns = fault, start_ns + round((LOAD_BEFORE_S + INCEPTION_S) * NS_PER_S)
        for first in range(0, EPISODE_S * RATE_HZ, BLOCK_SAMPLES):
            await sleep_until(start_s + (first + BLOCK_SAMPLES - 1) / RATE_HZ)
            for terminal, block in blocks.items():
                self._publisher.send(terminal, encode_block(block.cut(first, first + BLOCK_SAMPLES)))

    def _episode(self, fault: Fault) -> dict[str, Block]:
        """Load, then a simulated second of fault, trip and successful reclosing, then load again."""
        if fault not in self._episodes:
            scenario = Scenario(
                faults=(fault,),
                dead_time_s=0.3,
                start_ns=0,
                duration_s=1.0,
                rate_hz=RATE_HZ,
                clock_error_s={"R": -0.0008},
                locked={"S": True, "R": False},
                noise_percent=0.02,
            )
            self._episodes[fault] = {
                terminal: _amid_load(block) for terminal, block in simulate(self._line, scenario).items()
            }
        return self._episodes[fault]


def _amid_load(block: Block) -> Block:
    data = np.tile(block.data[: RATE_HZ // 5], (5 * EPISODE_S, 1))
    data[LOAD_BEFORE_S * RATE_HZ :][: len(block)] = block.data
    return replace(block, data=data)


def _free_addresses() -> list[str]:
    with socket.create_server(("127.0.0.1", 0)) as one, socket.create_server(("127.0.0.1", 0)) as other:
        return [f"127.0.0.1:{probe.getsockname()[1]}" for probe in (one, other)]
