"""What the analysis of a fault starts from, and what each of its parts hands back."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from rtlocator.location.line_fit.fit import Fit
from rtlocator.model.block import Block
from rtlocator.model.line import Line
from rtlocator.model.phasors import EndPhasors
from rtlocator.model.report import Finding

_EXCHANGED = {"BG": "CG", "CG": "BG", "AB": "CA", "CA": "AB", "ABG": "CAG", "CAG": "ABG"}


@dataclass(frozen=True)
class FaultEvidence:
    """One fault on the line. `fault_type` and the phasors have B and C exchanged on an ACB line; `records` do not."""

    line: Line
    fault_type: str
    fit: Fit | None = None  # that placed it
    ends: Mapping[str, EndPhasors] = field(default_factory=dict)  # from the best stretch of the fault
    early_ends: Mapping[str, EndPhasors] | None = None  # from the first cycles of that stretch
    not_one_fault: str | None = None  # why the phasors, though good for the place, are not those of one steady fault
    inception_ns: int = 0  # by the first terminal's clock
    records: Mapping[str, Block] = field(default_factory=dict)  # channels named by role, each by its own clock
    clock_offsets_ns: Mapping[str, int] = field(default_factory=dict)  # a terminal's clock minus the first one's
    previous_clearing_ns: int | None = None  # of the fault that this one was reclosed onto


class Figure(NamedTuple):
    value: Any  # a float or a complex number
    uncertainty: float  # the truth lies this near 95 times in 100

    def is_within(self, share: float) -> bool:
        """Whether the uncertainty is under this share of the value. NaN never is."""
        return bool(self.uncertainty < share * abs(self.value) < math.inf)

    def contradicts(self, setting: complex, tolerance_percent: float) -> bool:
        """Whether no value within the setting's tolerance agrees with the measurement."""
        return bool(abs(self.value - setting) > self.uncertainty + abs(setting) * tolerance_percent / 100)


@dataclass
class Results:
    """Figures by their published key, findings, and why a figure is missing."""

    figures: dict[str, Any] = field(default_factory=dict)
    findings: list[Finding] = field(default_factory=list)

    def withhold(self, key: str, reason: str) -> None:
        self.figures.setdefault("withheld", {})[key] = reason

    def find(self, code: str, terminal: str | None, message: str) -> None:
        self.findings.append(Finding(code, terminal, message))


class UndeterminedError(Exception):
    """The event cannot determine a figure. The message is the published reason."""


def in_other_rotation(fault_type: str) -> str:
    """With B and C exchanged."""
    return _EXCHANGED.get(fault_type, fault_type)
