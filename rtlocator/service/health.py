"""The service's state as plain values, which the metrics and the page read."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from rtlocator.model.report import Report

_STATUS_FIELDS = ("up", "rate_hz", "lag_s", "samples", "gaps", "dropped", "locked", "problem")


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


@dataclass
class LineTally:
    """A line's final reports since the start."""

    verdicts: Counter[str] = field(default_factory=Counter)
    fault_types: Counter[str] = field(default_factory=Counter)
    last_distance_km: float | None = None
    last_fault_s: float | None = None  # by this machine's clock

    def count(self, report: Report, now_s: float) -> None:
        self.verdicts[report.verdict] += 1
        if report.verdict == "internal":
            self.fault_types[report.fault_type or "unknown"] += 1
            self.last_distance_km, self.last_fault_s = report.distance_km, now_s


@dataclass(frozen=True)
class LinkHealth:
    name: str
    direction: str  # "input" or "publish"
    up: bool
    malformed: int
    problem: str | None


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

    def status(self) -> dict[str, Any]:
        """For the operator's page."""
        alarms = [f"Events cannot be stored: {self.storage_problem}"] if self.storage_problem else []
        alarms += [
            f"Reports cannot reach {link.name}: {link.problem}"
            for link in self.links
            if link.direction == "publish" and link.problem
        ]
        if self.internal_errors:
            alarms.append(f"Internal errors since the start: {self.internal_errors}. The log has each.")
        lines: dict[str, dict[str, Any]] = {}
        for entry in self.terminals:
            lines.setdefault(entry.line, {})[entry.terminal] = {name: getattr(entry, name) for name in _STATUS_FIELDS}
        return {"alarms": alarms, "lines": lines}
