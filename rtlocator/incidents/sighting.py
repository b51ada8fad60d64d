"""What one line, or one meter, made of an event by itself."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from rtlocator.model.bay import Bay
from rtlocator.model.block import NS_PER_S
from rtlocator.model.grid import Grid
from rtlocator.model.report import Outcome, Report, report_from

VERSION = 1  # of the form in which it is stored, and sent to other shards


@dataclass(frozen=True, eq=False)
class Sighting:
    report: Report  # the line's own, without the analysis
    times_ns: Mapping[str, int]  # the inception by each recorder's clock, by bus
    bays: tuple[Bay, ...]
    ends: int  # that had samples
    incident_id: str | None = None

    @classmethod
    def of(cls, grid: Grid, outcome: Outcome) -> "Sighting":
        report = outcome.report
        offsets_s = (report.analysis or {}).get("clock_offsets_s") or dict.fromkeys(outcome.records, 0.0)
        times_ns = {
            name: report.inception_ns + round(s * NS_PER_S) for name, s in offsets_s.items() if name in grid.buses
        }
        bays = tuple(bay for bay in outcome.bays if bay.bus in grid.buses)
        times_ns |= {bay.bus: bay.inception_ns for bay in bays}
        return cls(replace(report, analysis=None, passed_over=()), times_ns, bays, len(offsets_s))

    @property
    def event_id(self) -> str:
        return self.report.event_id

    @property
    def time_ns(self) -> int:
        return min(self.times_ns.values(), default=self.report.inception_ns)

    @property
    def is_conclusive(self) -> bool:
        """Two ends show where the current went, and need no model of the grid for that."""
        return self.ends > 1 and self.report.verdict != "undetermined" and not self._has("may_be_on_tap")

    def _has(self, code: str) -> bool:
        return any(finding.code == code for finding in self.report.findings)

    def to_json_types(self) -> dict[str, Any]:
        bays = [bay.to_json_types() for bay in self.bays]
        return {
            **vars(self),
            "version": VERSION,
            "report": self.report.to_dict(),
            "times_ns": dict(self.times_ns),
            "bays": bays,
        }

    @classmethod
    def from_json_types(cls, stored: Mapping[str, Any]) -> "Sighting":
        """Raises LookupError, TypeError or ValueError."""
        if stored["version"] != VERSION:
            raise ValueError(f"it is of version {stored['version']!r}")
        times_ns = {str(bus): int(t_ns) for bus, t_ns in dict(stored["times_ns"]).items()}
        bays = tuple(map(Bay.from_json_types, stored["bays"]))
        return cls(report_from(stored["report"]), times_ns, bays, int(stored["ends"]), stored["incident_id"])
