"""What the waves are told, and what they hand back. The verdict is not theirs to give."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal

from rtlocator.dsp.fronts import SHARE_OF_LARGEST
from rtlocator.model.line import Line, Place
from rtlocator.model.report import Estimate, Finding, PassedOver

Origin = Literal["line", "elsewhere", "unknown"]


@dataclass(frozen=True)
class Guide:
    """The phasors' estimate. It is given only when they say that the fault is on the line."""

    place: Place | None
    half_width_km: float | None
    other_places: tuple[Place, ...] = ()  # that explain the phasors as well


@dataclass(frozen=True, kw_only=True)
class WaveResult:
    """Where one event's fronts began. Unless that is a place on the line, a finding says why."""

    origin: Origin
    method: str | None = None
    place: Place | None = None
    half_width_km: float | None = None  # of the interval that holds the true place 95 times in 100
    other_places: tuple[Place, ...] = ()  # that explain the fronts as well as `place`
    candidates: tuple[Place, ...] = ()  # best first, where echoes suggest places and nothing confirms one
    fault_type: str | None = None
    sustained: bool | None = None  # whether current went on flowing at the place; None where the bursts cannot tell
    height: float = 0.0  # of the largest first front, in its signal's unit: to compare one event's bursts by
    estimates: tuple[Estimate, ...] = ()
    passed_over: tuple[PassedOver, ...] = ()
    findings: tuple[Finding, ...] = ()
    analysis: Mapping[str, Any] = field(default_factory=dict)  # merged into the final report's

    def contradicts(self, line: Line, rival: "WaveResult") -> bool:
        """Whether both have a place, and their intervals do not meet."""
        apart_km = line.between_km(self.place, rival.place) if self.place and rival.place else 0.0
        return apart_km > (self.half_width_km or 0) + (rival.half_width_km or 0)

    def covering(self, line: Line, rival: "WaveResult", finding: Finding) -> "WaveResult":
        """Unchanged if the rival agrees. Otherwise with the finding, and an interval that holds the rival's too."""
        if not (self.place and rival.place and self.contradicts(line, rival)):
            return self
        return replace(
            self,
            half_width_km=line.between_km(self.place, rival.place) + (rival.half_width_km or 0),
            other_places=(*self.other_places, rival.place),
            findings=(*self.findings, finding),
        )

    def is_faint_beside(self, others: Iterable["WaveResult"]) -> bool:
        """Whether these fronts are a precursor or interference, beside others of the event that say the same."""
        return any(other.origin == self.origin and self.height < SHARE_OF_LARGEST * other.height for other in others)
