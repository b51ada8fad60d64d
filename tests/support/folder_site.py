"""The whole service in this process, on real folders and a real store. Only the waiting times are cut."""

import asyncio
import contextlib
import functools
import time
from dataclasses import replace

from rtlocator.formats.comtrade.writer import write_comtrade
from rtlocator.inputs.folders import backlog, drop_folder, line_folders
from rtlocator.service import served_lines, service
from rtlocator.service.sharding import ONLY_SHARD
from rtlocator.settings.load import parse_settings
from rtlocator.settings.writer import line_toml
from rtlocator.simulation.scenario import Fault, Scenario
from rtlocator.simulation.simulator import simulate
from rtlocator.store.history import Selection, read_entries
from rtlocator.transports.base import cancel
from support.gateway import LINE, NS
from support.processes import eventually, free_port

DAY_S = 86_400
NOW_NS = time.time_ns() // NS * NS - 3600 * NS  # of a fresh record, with room for later ones


@functools.cache
def _simulated(distance_km, fault_type, resistance_ohm, **scenario):
    fault = Fault(fault_type=fault_type, distance_km=distance_km, resistance_ohm=resistance_ohm, inception_s=0.105)
    return simulate(LINE, Scenario(faults=(fault,), noise_percent=0.01, **scenario))


def record(distance_km=30.0, fault_type="AG", resistance_ohm=5.0, days_ago=0.0, **scenario):
    return dated(_simulated(distance_km, fault_type, resistance_ohm, **scenario), days_ago)


def dated(blocks, days_ago):
    shift_ns = NOW_NS - min(block.t_ns for block in blocks.values()) - round(days_ago * DAY_S) * NS
    return {end: replace(block, t_ns=block.t_ns + shift_ns) for end, block in blocks.items()}


def later(block, seconds):
    return replace(block, t_ns=block.t_ns + round(seconds * NS))


def cut_waiting_times(monkeypatch):
    waits = [(drop_folder, "QUIET_S"), (line_folders, "SCAN_S"), (backlog, "GATHER_S"), (served_lines, "FINDINGS_S")]
    for module, name in waits:
        monkeypatch.setattr(module, name, 0.03)
    monkeypatch.setattr(drop_folder, "PATIENCE_S", 1e9)
    monkeypatch.setattr(service, "warm_up", lambda: None)
    monkeypatch.setattr(service, "_freeze_heap", lambda: None)
    monkeypatch.setattr("rtlocator.delivery.outbox.LOOK_S", 0.02)


class FolderSite:
    def __init__(self, folder):
        self.folder = folder
        for end in "SR":
            (folder / end).mkdir()

    def run(self, check=None, line=LINE, service_toml="", shard=ONLY_SHARD, **inputs):
        """Starts, reads what lies there, runs `check(site)` and stops. Returns the stored reports."""
        text = line_toml(line)
        for end in "SR":
            text = text.replace(
                f"terminals.{end}]\n", f'terminals.{end}]\ninput = "{inputs.get(end, f"folder:{end}")}"\n'
            )
        self.port, self.line = free_port(), line
        self.settings = parse_settings(
            f'[service]\nhttp = "127.0.0.1:{self.port}"\n{service_toml}\n{text}', self.folder
        )
        asyncio.run(self._run(check, shard))
        return self.stored()

    async def _run(self, check, shard):
        self.reports = []
        self.service = service.Service(self.settings, self.reports.append, shard)
        running = asyncio.create_task(self.service.run())
        async with contextlib.AsyncExitStack() as stack:
            stack.push_async_callback(cancel, running)
            await eventually(lambda: self.service.ready.is_set() or (running.done() and running.result()), "the start")
            if not shard.serves(self.line.name):
                return
            (self.served,) = self.service._lines._served.values()
            self.inputs = {source.terminal.name: source for source in self.served.folders.inputs}
            self.keep = self.service._dispatch.keep
            await self.settled()
            if check:
                await check(self)
            await eventually(lambda: self.service._dispatch.is_idle, "the deliveries")
            assert not self.service.health().internal_errors

    async def settled(self):
        """Until every file that is whole has been seen and dealt with."""

        def is_settled(source):
            folder = source.folder
            files = [path for path in folder.path.iterdir() if path.suffix.lower() == ".cfg"]
            left = [each for each in list(folder._records.values()) if not each.is_put_off]
            return (
                drop_folder.FIRST_LOOK in folder.memos and not left and len(folder.memos) + folder.waiting > len(files)
            )

        async with asyncio.timeout(250):  # a cold start compiles the kernels
            while self.served.folders.events.is_relearning or not all(map(is_settled, self.inputs.values())):
                await asyncio.sleep(0.03)

    def put(self, blocks, name="a"):
        for end, block in blocks.items():
            write_comtrade(self.folder / end / f"{name}.cfg", block)

    async def drop(self, blocks, name="a"):
        self.put(blocks, name)
        await self.settled()

    def stored(self):
        return [entry.report for entry in read_entries(self.settings.service.data_dir, Selection())]

    @property
    def lessons(self):
        return self.served.monitor.lessons
