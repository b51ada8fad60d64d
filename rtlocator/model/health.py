"""The service's state as plain values, which the metrics and the page read."""

from collections import Counter, deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from rtlocator.model.report import Outcome

FAULTS_REMEMBERED = 64  # of a line: more than a storm brings before the far end's files are in
_STATUS_FIELDS = ("up", "rate_hz", "lag_s", "samples", "gaps", "dropped", "locked", "problem", "files_waiting")


@dataclass(frozen=True)
class TerminalHealth:
    line: str
    terminal: str
    up: bool  # whether samples are arriving
    samples: int
    gaps: int
    dropped: int  # samples that came too late or twice
    malformed: int
    irregular: Mapping[str, int]  # what else its decoders noted, by kind
    rate_hz: float | None
    lag_s: float | None  # the recent delay beyond the feed's usual one
    locked: bool | None
    clock_offset_s: float | None  # from the first terminal's clock, as measured in the last event
    wall_offset_s: float | None  # its time stamps minus this machine's clock, at arrival
    problem: str | None
    files_waiting: int | None = None  # in its folders, if it has any


@dataclass
class LineTally:
    """A line's final reports since the start."""

    verdicts: Counter[str] = field(default_factory=Counter)
    fault_types: Counter[str] = field(default_factory=Counter)
    last_distance_km: float | None = None
    last_fault_s: float | None = None  # by this machine's clock
    _fault_ids: deque[str] = field(default_factory=lambda: deque(maxlen=FAULTS_REMEMBERED))
    _last_fault_id: str | None = None

    def count(self, outcome: Outcome, now_s: float) -> None:
        """A revision is no second event, but it may be the first to show a fault, or move the last one.

        Alerts hang on these counts, so historic events are left out.
        """
        report, is_news = outcome.report, not outcome.origin.is_historic
        self.verdicts[report.verdict] += report.stage == "final" and is_news
        if report.verdict == "internal" and report.event_id not in self._fault_ids and is_news:
            self.fault_types[report.fault_type or "unknown"] += 1
            self._fault_ids.append(report.event_id)
            if outcome.is_latest:
                self._last_fault_id, self.last_fault_s = report.event_id, now_s
        if report.event_id == self._last_fault_id:
            self.last_distance_km = report.distance_km if report.verdict == "internal" else None


@dataclass(frozen=True)
class LinkHealth:
    name: str
    direction: str  # "input" or "publish"
    up: bool
    malformed: int
    problem: str | None


@dataclass(frozen=True)
class DestinationHealth:
    name: str
    refusals: list[str]  # why, for each report that it will not take
    shortened: int


@dataclass(frozen=True)
class Health:
    terminals: list[TerminalHealth]
    links: list[LinkHealth]
    tallies: dict[str, LineTally]
    queue_drops: dict[str, int]  # by queue: input, decision, storage, publish
    outbox_size: int
    storage_problem: str | None
    internal_errors: int
    loop_stall_s: float  # the longest recent wait of a timer on the ingest thread
    destinations: list[DestinationHealth]
    record_files: Mapping[tuple[str, str, str], int]  # by line, terminal and result
    settings_problem: str | None  # why the last reload was refused
    removed: Mapping[str, int] = field(default_factory=dict)  # events whose waveforms or reports retention took
    incidents: int = 0
    grid_problems: Sequence[str] = ()

    def delivery_alarms(self) -> list[str]:
        down = {link.name: link.problem for link in self.links if link.direction == "publish" and link.problem}
        return [f"Reports cannot reach {name}: {problem}" for name, problem in down.items()] + [
            f"Reports refused by {each.name}, which wait in the outbox: {len(each.refusals)}; {each.refusals[-1]}"
            for each in self.destinations
            if each.refusals and each.name not in down
        ]

    def status(self) -> dict[str, Any]:
        """For the operator's page."""
        alarms = [f"Events cannot be stored: {self.storage_problem}"] if self.storage_problem else []
        alarms += [*self.delivery_alarms(), *self.grid_problems]
        alarms += [
            f"Reports sent without their analysis, to fit the packet limit of {each.name}: {each.shortened}"
            for each in self.destinations
            if each.shortened
        ]
        if self.settings_problem:
            alarms.append(f"The new settings were refused, and the old ones still apply: {self.settings_problem}")
        if self.internal_errors:
            alarms.append(f"Internal errors since the start: {self.internal_errors}. The log has each.")
        lines: dict[str, dict[str, Any]] = {}
        for entry in self.terminals:
            lines.setdefault(entry.line, {})[entry.terminal] = {name: getattr(entry, name) for name in _STATUS_FIELDS}
        return {"alarms": alarms, "lines": lines}
