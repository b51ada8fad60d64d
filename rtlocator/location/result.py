"""What every way of locating hands back."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import Any

from rtlocator.model.line import Place
from rtlocator.model.report import Estimate, Finding, PassedOver


class Cause(Enum):
    """What one method makes of one window. The verdict on the event is `decision/verdict.py`'s alone."""

    FAULT_ON_LINE = auto()
    FAULT_ELSEWHERE = auto()
    NO_FAULT = auto()
    UNKNOWN = auto()


@dataclass(frozen=True, kw_only=True)
class Location:
    """Unless it is a fault on the line with a place, a finding says what was seen."""

    cause: Cause
    method: str | None = None
    place: Place | None = None
    half_width_km: float | None = None  # of the interval that holds the true place 95 times in 100
    other_places: tuple[Place, ...] = ()  # that explain the data as well
    fault_type: str | None = None
    fault_resistance_ohm: float | None = None
    open_phase: int | None = None  # of a conductor that has parted at the place
    second_fault: "Location | None" = None  # that burnt on the line at the same time
    estimates: tuple[Estimate, ...] = ()
    passed_over: tuple[PassedOver, ...] = ()
    findings: tuple[Finding, ...] = ()
    analysis: Mapping[str, Any] = field(default_factory=dict)  # merged into the final report's


def unplaced(cause: Cause, code: str, terminal: str | None, message: str, fault_type: str | None = None) -> Location:
    return Location(cause=cause, fault_type=fault_type, findings=(Finding(code, terminal, message),))
