"""What every way of locating hands back."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from rtlocator.model.line import Place
from rtlocator.model.report import Estimate, Finding, PassedOver, Verdict


@dataclass(frozen=True, kw_only=True)
class Location:
    """One body of evidence, judged. Unless the verdict is `internal` with a place, a finding says why."""

    verdict: Verdict
    method: str | None = None
    place: Place | None = None
    half_width_km: float | None = None  # of the interval that holds the true place 95 times in 100
    other_places: tuple[Place, ...] = ()  # that explain the data as well
    fault_type: str | None = None
    fault_resistance_ohm: float | None = None
    estimates: tuple[Estimate, ...] = ()
    passed_over: tuple[PassedOver, ...] = ()
    findings: tuple[Finding, ...] = ()
    analysis: Mapping[str, Any] = field(default_factory=dict)  # merged into the final report's
