"""The service: its parts, and the order in which they start and stop.

The event loop reads the inputs, feeds the monitors, publishes and serves HTTP. One thread decides and one stores.
Only the timing of wave fronts is decided on the loop.
"""

import asyncio
import contextlib
import functools
import gc
import logging
import os
import threading
import time
from collections import deque
from collections.abc import AsyncIterator, Callable
from typing import Any

from rtlocator.model.address import is_loopback, split_host_and_port
from rtlocator.model.report import Outcome
from rtlocator.model.secret import read_secret
from rtlocator.reporting.monitor import LineMonitor
from rtlocator.reporting.warmup import warm_up
from rtlocator.service.decider import Decider
from rtlocator.service.feed import LAG_MEMORY_S, TICK_S, TICKS_PER_S, feeds_of
from rtlocator.service.health import Health, LinkHealth
from rtlocator.service.ingest import Ingest
from rtlocator.service.metrics import Metrics
from rtlocator.service.reporter import Reporter
from rtlocator.service.storage import Storage
from rtlocator.service.systemd import Notifier
from rtlocator.service.web.server import WebServer
from rtlocator.settings.load import Settings

TOKEN_VARIABLE = "RTLOCATOR_TOKEN"
FINISH_S = 1.2  # for open events at shutdown, out of two seconds in all
STUCK_DECISION_S = 60.0

log = logging.getLogger(__name__)


class Service:
    def __init__(self, settings: Settings, on_report: Callable[[dict[str, Any]], None] | None = None) -> None:
        """Raises an RtlocatorError for a missing or malformed credential."""
        self._settings = settings
        self.ready = asyncio.Event()
        self._metrics = Metrics(self.health)
        self._storage = Storage(settings.service, functools.cache(settings.line_toml))
        self._reporter = Reporter(settings, self._storage, self._metrics.observe_latency)
        self._web = WebServer(
            settings.service.http,
            token=_token(settings),
            data_dir=settings.service.data_dir,
            lines=settings.lines,
            status=lambda: self.health().status(),
            metrics=self._metrics.render,
            ready=self.ready.is_set,
        )
        self._reporter.listeners += [self._web.announce, *([on_report] if on_report else [])]
        self._notifier = Notifier()
        self._stalls_s = deque([0.0], LAG_MEMORY_S * TICKS_PER_S)

    async def run(self) -> None:
        """Until cancelled; then it finishes the open events. Raises an RtlocatorError if it cannot start."""
        async with contextlib.AsyncExitStack() as stack:
            sources = await self._storage.open(self._settings.lines)
            stack.push_async_callback(self._storage.close)
            lines = self._settings.lines
            self._build({name: LineMonitor(line, sources=sources.get(name)) for name, line in lines.items()})
            await self._web.start()
            stack.push_async_callback(self._web.stop)
            await stack.enter_async_context(self._reporter.running())
            log.info("preparing the kernels; the first start compiles them")
            await asyncio.to_thread(warm_up)
            # What exists by now lives for good, and need never be searched for garbage in the middle of a fault.
            gc.collect()
            gc.freeze()
            await stack.enter_async_context(self._deciding())
            stack.push_async_callback(self._ingest.stop)
            await self._ingest.start()
            self.ready.set()
            stack.callback(self._announce_stop)
            self._notifier.ready()
            log.info("ready", extra={"http": self._settings.service.http, "lines": len(self._monitors)})
            await self._keep_time()

    def health(self) -> Health:
        links = {"input": self._ingest.links, "publish": self._reporter.links}
        return Health(
            terminals=self._ingest.health(),
            links=[
                LinkHealth(link.name, direction, link.up, link.malformed, link.problem)
                for direction, group in links.items()
                for link in group
            ],
            tallies=self._reporter.tallies,
            queue_drops={
                "input": self._ingest.dropped,
                "decision": self._decider.dropped,
                "storage": self._storage.dropped,
                "publish": self._reporter.dropped,
            },
            outbox_size=self._reporter.outbox_size,
            storage_problem=self._storage.problem,
            internal_errors=self._ingest.defects + self._decider.defects,
            loop_stall_s=max(self._stalls_s),
        )

    def _build(self, monitors: dict[str, LineMonitor]) -> None:
        self._monitors = monitors
        loop, loop_thread = asyncio.get_running_loop(), threading.current_thread()

        def hand_over(outcome: Outcome, arrival_ns: int) -> None:
            if threading.current_thread() is loop_thread:
                self._reporter.take(outcome, arrival_ns)
            else:
                loop.call_soon_threadsafe(self._reporter.take, outcome, arrival_ns)

        self._decider = Decider({name: monitor.decide for name, monitor in monitors.items()}, hand_over)
        lines, submit = self._settings.lines.values(), self._decider.submit
        feeds = [feed for line in lines for feed in feeds_of(line, monitors[line.name], submit)]
        self._ingest = Ingest(feeds, self._settings.path.parent)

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
            self._ingest.tick(elapsed_s)
            self._reporter.raise_failure()
            if self._decider.busy_for_s < STUCK_DECISION_S:
                self._notifier.alive()

    @contextlib.asynccontextmanager
    async def _deciding(self) -> AsyncIterator[None]:
        self._decider.start()
        try:
            yield
        finally:
            await self._finish_open_events()
            self._decider.stop()

    async def _finish_open_events(self) -> None:
        deadline_s = time.monotonic() + FINISH_S
        for name, monitor in self._monitors.items():
            if snapshots := monitor.flush():
                self._decider.submit(name, snapshots, time.time_ns())
        while time.monotonic() < deadline_s:
            all_decided = self._decider.is_idle
            await asyncio.sleep(0.005)  # the decider's last outcome reaches the reporter in this pause
            if all_decided and self._reporter.is_idle:
                return
        log.warning("stopped before every open event was stored and delivered")


def _token(settings: Settings) -> str | None:
    variable = TOKEN_VARIABLE if os.environ.get(TOKEN_VARIABLE) else None
    token = read_secret("the page's token", settings.service.token_file, variable)
    if token is None and not is_loopback(split_host_and_port(settings.service.http)[0]):
        log.warning(f"the page and its data are closed beyond loopback until token_file or {TOKEN_VARIABLE} is set")
    return token
