"""The whole service on the example grid, in this process: a folder for each substation, a store and a mail server."""

import asyncio
import contextlib
import functools
import time

from rtlocator.delivery import incident_desk
from rtlocator.formats.comtrade.writer import write_comtrade
from rtlocator.inputs.folders import drop_folder
from rtlocator.service import service
from rtlocator.service.sharding import Shard
from rtlocator.settings.load import parse_settings
from rtlocator.simulation.grid.demo import settings_with_folders
from rtlocator.simulation.grid.example import example_grid
from rtlocator.simulation.grid.scenario import GridFault, GridScenario
from rtlocator.simulation.grid.simulator import simulate_grid
from rtlocator.store.history import Selection, read_entries
from rtlocator.transports.base import cancel
from support import folder_site
from support.gateway import NS
from support.processes import eventually, free_port

CLOCK_ERRORS_S = {"Weir": 2.3, "Forge": -4.1, "Orchard": 0.7}


@functools.cache
def records(after_s=0, duration_s=0.3, **fault):
    scenario = GridScenario(
        faults=(GridFault(**{"resistance_ohm": 5.0, "inception_s": 0.105, **fault}),),
        start_ns=folder_site.NOW_NS + after_s * NS,
        duration_s=duration_s,
        clock_error_s=CLOCK_ERRORS_S,
        noise_percent=0.01,
        ratio_error_percent=0.2,
    )
    return simulate_grid(example_grid(), scenario)


def cut_waiting_times(monkeypatch):
    folder_site.cut_waiting_times(monkeypatch)
    monkeypatch.setattr(drop_folder, "PATIENCE_S", 0.3)
    monkeypatch.setattr(incident_desk, "WAITS_S", dict.fromkeys(incident_desk.WAITS_S, (0.4, 30.0)))


class GridSite:
    def __init__(self, folder, shards=1):
        self.folder, self.ports = folder, [free_port() for _ in range(shards)]

    def run(self, check=None, service_toml=""):
        """Starts every shard, runs `check(site)` and stops. Returns the stored reports."""
        text = settings_with_folders(self.folder)
        if len(self.ports) > 1:
            service_toml += f"\nshard_urls = {[f'http://127.0.0.1:{port}' for port in self.ports]}"
        self.settings = [
            parse_settings(
                f'[service]\nhttp = "127.0.0.1:{port}"\ndata_dir = "data{port}"\n{service_toml}\n{text}', self.folder
            )
            for port in self.ports
        ]
        asyncio.run(self._run(check))
        return self.stored()

    async def _run(self, check):
        count = len(self.settings)
        self.services = [service.Service(each, None, Shard(at, count)) for at, each in enumerate(self.settings)]
        async with contextlib.AsyncExitStack() as stack:
            for each in self.services:
                running = asyncio.create_task(each.run())
                stack.push_async_callback(cancel, running)
                await eventually(
                    lambda each=each, running=running: each.ready.is_set() or (running.done() and running.result()),
                    "the start",
                )
            await self.settled()
            if check:
                await check(self)
            assert not any(each.health().internal_errors for each in self.services)

    async def drop(self, blocks, *buses, name="a"):
        for bus in buses or blocks:
            write_comtrade(self.folder / bus / f"{name}.cfg", blocks[bus])
        await self.settled()

    async def settled(self):
        """Until every file has been dealt with. Then an hour passes for the mails, which wait for reclosing shots."""
        await self._until_quiet(_has_read_all)
        for destination in (each for shard in self.services for each in shard._dispatch.destinations):
            destination._heard_s = dict.fromkeys(destination.held, time.monotonic() - 3600)
        await self._until_quiet(lambda shard: not any(each.held for each in shard._dispatch.destinations))

    async def _until_quiet(self, is_quiet):
        since_s = time.monotonic()
        async with asyncio.timeout(250):  # a cold start compiles the kernels
            while time.monotonic() - since_s < 0.4:
                await asyncio.sleep(0.02)
                if not all(map(is_quiet, self.services)):
                    since_s = time.monotonic()

    def stored(self, **selection):
        stores = (each.service.data_dir for each in self.settings)
        return [entry.report for store in stores for entry in read_entries(store, Selection(**selection))]


def _has_read_all(shard):
    def is_read(folder):
        files = list(folder.path.glob("*.cfg"))
        is_busy = any(not each.is_put_off for each in list(folder._records.values()))
        return (
            drop_folder.FIRST_LOOK in folder.memos and not is_busy and len(folder.memos) + folder.waiting > len(files)
        )

    folders = [
        source.folder for line in shard._lines._served.values() if line.folders for source in line.folders.inputs
    ]
    return all(map(is_read, folders)) and shard._lines.desk.is_idle
