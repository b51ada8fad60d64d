"""The service: its parts, and the order in which they start and stop.

The event loop reads the inputs, feeds the monitors, publishes and serves HTTP. One thread decides and one stores.
Only the timing of wave fronts is decided on the loop.
"""

import asyncio
import contextlib
import ctypes
import gc
import logging
import time
from collections import deque
from collections.abc import Callable
from functools import partial
from typing import Any

from rtlocator.delivery.dispatch import Dispatch
from rtlocator.delivery.modbus import ModbusServer
from rtlocator.inputs.feed import LAG_MEMORY_S, TICK_S, TICKS_PER_S
from rtlocator.model.errors import RtlocatorError
from rtlocator.model.health import DestinationHealth, Health, LinkHealth
from rtlocator.model.line import Line
from rtlocator.page.server import WebServer
from rtlocator.page.sighting_exchange import SightingExchange
from rtlocator.page.tokens import read_token, read_write_token
from rtlocator.reporting.warmup import warm_up
from rtlocator.service.metrics import Metrics
from rtlocator.service.reloading import Answer, Reloads
from rtlocator.service.served_lines import ServedLines
from rtlocator.service.sharding import ONLY_SHARD, Shard, shard_urls
from rtlocator.service.systemd import Notifier
from rtlocator.settings.load import Settings
from rtlocator.store.storage import Storage
from rtlocator.transports.base import cancel

FINISH_S = 1.2  # for open events at shutdown, out of two seconds in all
STUCK_DECISION_S = 60.0  # the slowest takes under a second, so this is a hang even on an overloaded machine
FIXED_AT_START = ("http", "data_dir", "token_file", "write_token_file", "shard_urls")

Reload = tuple[Reloads, Callable[[], Settings]]
"""What asks for a reload, and what reads the settings anew."""

log = logging.getLogger(__name__)


class Service:
    def __init__(
        self, settings: Settings, on_report: Callable[[dict[str, Any]], None] | None = None, shard: Shard = ONLY_SHARD
    ) -> None:
        """Serves the shard's part of the lines. Raises an RtlocatorError for a missing or malformed credential."""
        self._settings = self._first_settings = settings
        self._settings_problem: str | None = None
        self.ready = asyncio.Event()
        self._metrics = Metrics(self.health)
        lines: dict[str, Line] = shard.part_of(settings.all_lines)  # follows each reload
        self._storage = Storage(settings.service, lambda name: self._lines.settings_toml(name))
        self._dispatch = Dispatch(lines, self._storage, self._metrics.observe_latency)
        self._lines: ServedLines = ServedLines(lines, self._storage, self._dispatch, shard)
        self._modbus = ModbusServer(lines, self.health, settings.service.data_dir)
        token, write_token = read_token(settings.service), read_write_token(settings.service)
        urls = shard_urls(settings.service)
        self._exchange = SightingExchange(urls, token or write_token, self._storage, self._lines.desk.hear)
        self._lines.desk.tell_shards = self._exchange.tell if urls else None
        self._shard, self._own_lines = shard, lines
        self._web = WebServer(
            settings.service.http,
            token=token,
            write_token=write_token,
            shard_urls=urls,
            sightings=self._exchange.serve,
            sharded_lines=lambda: self._settings.lines if shard.count > 1 else {},
            data_dir=settings.service.data_dir,
            lines=lines,
            status=lambda: self.health().status(),
            metrics=self._metrics.render,
            ready=self.ready.is_set,
        )
        self._dispatch.listeners += [self._web.announce, *([on_report] if on_report else [])]
        self._dispatch.final_listeners += [self._modbus.note, self._lines.note]
        self._notifier = Notifier()
        self._stalls_s = deque([0.0], LAG_MEMORY_S * TICKS_PER_S)

    async def run(self, reload: Reload | None = None) -> None:
        """Until cancelled; then it finishes the open events. Raises an RtlocatorError if it cannot start."""
        async with contextlib.AsyncExitStack() as stack:
            await self._storage.open()
            stack.push_async_callback(self._storage.close)
            await stack.enter_async_context(self._dispatch.running())
            stack.push_async_callback(self._modbus.stop)
            await self._apply_outputs(self._settings)
            await self._web.start()
            stack.push_async_callback(self._web.stop)
            log.info("preparing the kernels; the first start compiles them")
            await asyncio.to_thread(warm_up)
            self._lines.decider.start()
            stack.push_async_callback(cancel, desk := asyncio.create_task(self._lines.desk.run()))
            stack.push_async_callback(self._finish_open_events)
            await self._lines.apply(self._settings, before_inputs_start=_freeze_heap)
            self.ready.set()
            stack.callback(self._announce_stop)
            self._notifier.ready()
            log.info("ready", extra={"http": self._settings.service.http, "lines": len(self._own_lines)})
            tasks = [asyncio.create_task(self._keep_time()), asyncio.create_task(self._lines.follow_findings())]
            tasks.append(asyncio.create_task(self._follow_shards()))
            if reload:
                requests, read = reload
                tasks.append(asyncio.create_task(requests.serve(partial(self._reload, read))))
            for task in tasks:
                stack.push_async_callback(cancel, task)
            done, _ = await asyncio.wait([*tasks, desk], return_when=asyncio.FIRST_COMPLETED)
            done.pop().result()

    def health(self) -> Health:
        lines, dispatch = self._lines, self._dispatch
        links = {"input": lines.links, "publish": dispatch.destinations.links}
        return Health(
            terminals=lines.health(),
            links=[
                LinkHealth(link.name, direction, link.up, link.malformed, link.problem)
                for direction, group in links.items()
                for link in group
            ],
            tallies={
                name: dispatch.tallies[name]
                for name, line in self._own_lines.items()
                if line.terminals or name in dispatch.tallies
            },
            queue_drops={
                "input": lines.ingest.dropped,
                "decision": lines.decider.dropped,
                "storage": self._storage.dropped,
                "publish": dispatch.dropped,
            },
            outbox_size=dispatch.outbox_size,
            storage_problem=self._storage.problem,
            internal_errors=lines.defects,
            loop_stall_s=max(self._stalls_s),
            destinations=[
                DestinationHealth(each.name, list(each.refused.values()), each.shortened)
                for each in dispatch.destinations
                if each.is_durable
            ],
            record_files=lines.record_files(),
            settings_problem=self._settings_problem,
            removed=self._storage.removed,
            incidents=lines.desk.incidents,
            grid_problems=self._grid_problems(),
        )

    def _grid_problems(self) -> list[str]:
        if self._settings.grid and self._shard.count > 1 and self._lines.desk.tell_shards is None:
            return ["The grid is fitted from this shard's lines alone, since shard_urls is not set."]
        return [
            f"The grid is fitted without the lines of {url}: {why}." for url, why in self._exchange.problems.items()
        ]

    async def _follow_shards(self) -> None:
        while self._settings.grid is None:  # until a reload brings one
            await asyncio.sleep(1)
        await self._exchange.follow()

    async def _reload(self, read: Callable[[], Settings]) -> Answer:
        try:
            settings = await asyncio.to_thread(read)
            await self._change_to(settings)
        except Exception as error:  # not even a defect in a reload may stop the lines that run
            self._settings_problem = str(error) or type(error).__name__
            is_defect = not isinstance(error, RtlocatorError)
            log.error("settings refused", extra={"problem": self._settings_problem}, exc_info=is_defect)
            return Answer(self._settings_problem)
        first = self._first_settings.service
        if fixed := [key for key in FIXED_AT_START if getattr(settings.service, key) != getattr(first, key)]:
            log.warning("these settings take a restart", extra={"keys": ", ".join(fixed)})
        return Answer(None, fixed)

    async def _change_to(self, settings: Settings) -> None:
        """All of the settings, or none."""
        try:
            await self._apply_outputs(settings)
            changes = await self._lines.apply(settings)
        except Exception:
            await self._apply_outputs(self._settings)
            raise
        self._storage.apply(settings.service)
        self._settings, self._settings_problem = settings, None
        log.info("settings reloaded", extra=changes)

    async def _apply_outputs(self, settings: Settings) -> None:
        await self._modbus.apply(settings.service.modbus)
        await self._dispatch.destinations.apply(settings)

    def _announce_stop(self) -> None:
        self.ready.clear()
        self._notifier.stopping()
        log.info("stopping")

    async def _keep_time(self) -> None:
        last_s = time.monotonic()
        while True:
            await asyncio.sleep(TICK_S)
            elapsed_s, last_s = time.monotonic() - last_s, time.monotonic()
            self._stalls_s.append(max(0.0, elapsed_s - TICK_S))
            self._lines.ingest.tick(elapsed_s)
            self._dispatch.raise_failure()
            if self._lines.decider.busy_for_s < STUCK_DECISION_S:
                self._notifier.alive()

    async def _finish_open_events(self) -> None:
        await self._lines.stop()
        if not await self._lines.wait_until_decided(
            lambda: self._lines.desk.is_idle and self._dispatch.is_idle, FINISH_S
        ):
            log.warning("stopped before every open event was stored and delivered")
        self._lines.decider.stop()


def _freeze_heap() -> None:
    """What exists by now lives for good, and need never be searched for garbage in the middle of a fault."""
    gc.collect()
    gc.freeze()
    with contextlib.suppress(AttributeError, OSError, TypeError):  # only glibc has it
        ctypes.CDLL(None).malloc_trim(0)  # gives back what loading or compiling the kernels left
