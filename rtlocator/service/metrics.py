"""Prometheus metrics, read from the service's own counters at scrape time so that no message pays for them.

Every label value comes from the settings or from a fixed list, never from a stream.
"""

import asyncio
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import Any, get_args

from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily, Metric
from prometheus_client.registry import Collector

from rtlocator.model.health import Health
from rtlocator.model.report import FAULT_TYPES, Stage, Verdict

LATENCY_BOUNDS_S = (0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5, 10.0)

_TERMINAL_SERIES = (
    ("samples_total", "samples", "Sample instants taken in."),
    ("gaps_total", "gaps", "Stretches of missing samples."),
    ("dropped_samples_total", "dropped", "Samples that came too late or twice."),
    ("malformed_messages_total", "malformed", "Messages that could not be decoded."),
    ("feed_up", "up", "Whether usable samples are arriving."),
    ("lag_seconds", "lag_s", "The worst recent delay of the samples, beyond the feed's usual one."),
    ("clock_locked", "locked", "Whether the terminal's clock is locked to UTC; absent where it does not say."),
    ("clock_offset_seconds", "clock_offset_s", "The terminal's clock minus the first terminal's, in the last event."),
    ("record_files_waiting", "files_waiting", "Records in the terminal's folders that have yet to be read."),
    ("wall_clock_offset_seconds", "wall_offset_s", "The terminal's time stamps minus this machine's clock."),
)


class _Collected(Collector):
    def __init__(self, families: list[Metric]) -> None:
        self._families = families

    def collect(self) -> list[Metric]:
        return self._families


class Metrics:
    def __init__(self, health: Callable[[], Health]) -> None:
        self._health = health
        self._latency_counts = {stage: [0] * (len(LATENCY_BOUNDS_S) + 1) for stage in get_args(Stage)}
        self._latency_sums_s = dict.fromkeys(get_args(Stage), 0.0)
        self._process = ProcessCollector(registry=None)
        self._writer = ThreadPoolExecutor(
            1, "metrics"
        )  # so that scrapes wait for no peer, and a flood takes one thread

    def observe_latency(self, stage: Stage, latency_s: float) -> None:
        self._latency_sums_s[stage] += latency_s
        for index, bound_s in enumerate((*LATENCY_BOUNDS_S, float("inf"))):
            self._latency_counts[stage][index] += latency_s <= bound_s

    async def render(self) -> bytes:
        """The counters are read on the event loop. Writing them out takes far longer, and must not hold a report up."""
        registry = CollectorRegistry(auto_describe=False)
        registry.register(_Collected([*self.collect(), *self._process.collect()]))
        return await asyncio.get_running_loop().run_in_executor(self._writer, generate_latest, registry)

    def collect(self) -> Iterator[Metric]:
        health = self._health()
        for name, attribute, meaning in _TERMINAL_SERIES:
            values = {(entry.line, entry.terminal): getattr(entry, attribute) for entry in health.terminals}
            yield _family(name, meaning, ("line", "terminal"), values)
        yield _family(
            "irregular_input_total",
            "What else was odd about the input, such as a wrong length field or bad quality.",
            ("line", "terminal", "kind"),
            {(t.line, t.terminal, kind): count for t in health.terminals for kind, count in t.irregular.items()},
        )
        yield from _link_series(health)
        yield from _event_series(health)
        yield from _service_series(health)
        yield self._latency_series()

    def _latency_series(self) -> Metric:
        meaning = "From the arrival of the samples that led to a report until it was handed to the publishers."
        family = HistogramMetricFamily("rtlocator_decision_latency_seconds", meaning, labels=["stage"])
        bounds = [*map(str, LATENCY_BOUNDS_S), "+Inf"]
        for stage, counts in self._latency_counts.items():
            family.add_metric([stage], list(zip(bounds, counts, strict=True)), self._latency_sums_s[stage])
        return family


def _family(name: str, meaning: str, labels: tuple[str, ...], values: Mapping[Any, float | None]) -> Metric:
    kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
    family = kind(f"rtlocator_{name}", meaning, labels=labels)
    for label_values, value in values.items():
        if value is not None:
            family.add_metric(label_values, float(value))
    return family


def _link_series(health: Health) -> Iterator[Metric]:
    up: dict[tuple[str, ...], float | None] = {}
    refused: dict[tuple[str, ...], float | None] = {}
    for link in health.links:  # connections with different credentials can share a name
        up[link.name, link.direction] = up.get((link.name, link.direction), True) and link.up
        if link.direction == "input":
            refused[link.name,] = (refused.get((link.name,)) or 0) + link.malformed
    yield _family("link_up", "Whether the connection stands.", ("link", "direction"), up)
    yield _family("link_refused_messages_total", "Messages too large or of the wrong shape.", ("link",), refused)


def _event_series(health: Health) -> Iterator[Metric]:
    tallies = health.tallies.items()
    yield _family(
        "events_total",
        "Final reports.",
        ("line", "verdict"),
        {(line, verdict): tally.verdicts[verdict] for line, tally in tallies for verdict in get_args(Verdict)},
    )
    yield _family(
        "faults_total",
        "Faults on the line itself.",
        ("line", "fault_type"),
        {(line, kind): tally.fault_types[kind] for line, tally in tallies for kind in (*FAULT_TYPES, "unknown")},
    )
    yield _family(
        "last_fault_distance_meters",
        "The last fault's distance from the line's first node.",
        ("line",),
        {(line,): 1e3 * tally.last_distance_km for line, tally in tallies if tally.last_distance_km is not None},
    )
    yield _family(
        "last_fault_timestamp_seconds",
        "When the last fault was reported.",
        ("line",),
        {(line,): tally.last_fault_s for line, tally in tallies},
    )


def _service_series(health: Health) -> Iterator[Metric]:
    yield _family(
        "queue_dropped_total",
        "Messages, event records or reports that a full queue could not take.",
        ("queue",),
        {(queue,): count for queue, count in health.queue_drops.items()},
    )
    yield _family(
        "refused_reports",
        "Reports that a destination will not take; they wait in the outbox.",
        ("destination",),
        {(each.name,): len(each.refusals) for each in health.destinations},
    )
    yield _family(
        "shortened_reports_total",
        "Reports sent without their analysis, to fit a broker's packet limit.",
        ("destination",),
        {(each.name,): each.shortened for each in health.destinations},
    )
    yield _family(
        "record_files_total", "Records found in folders.", ("line", "terminal", "result"), health.record_files
    )
    yield _family(
        "retention_removed_total",
        "Events whose waveforms or reports retention has removed.",
        ("what",),
        {(what,): health.removed.get(what, 0) for what in ("waveforms", "reports")},
    )
    for name, meaning, value in (
        ("incidents_total", "Faults in the grid, each once, whichever lines saw it.", health.incidents),
        ("settings_refused", "Whether the last reload was refused.", health.settings_problem is not None),
        ("outbox_reports", "Final reports that a destination has yet to acknowledge.", health.outbox_size),
        ("storage_alarm", "Whether events cannot be stored.", health.storage_problem is not None),
        ("internal_errors_total", "Defects that the service survived; the log has each.", health.internal_errors),
        ("ingest_stall_seconds", "The longest recent pause of the thread that reads the inputs.", health.loop_stall_s),
    ):
        yield _family(name, meaning, (), {(): value})
