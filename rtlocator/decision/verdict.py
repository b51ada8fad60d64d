"""The one place that gives an event its verdict. The first row that holds wins.

`external` and `no_fault` are claims: each needs evidence of its own, over the whole event. `undetermined` needs
nothing, and is what missing samples, a missing end or a poor fit lead to.
"""

from collections.abc import Callable
from typing import NamedTuple

from rtlocator.location.result import Cause
from rtlocator.model.report import Verdict

HARMLESS = frozenset({Cause.FAULT_ELSEWHERE, Cause.NO_FAULT})


class Facts(NamedTuple):
    windows: frozenset[Cause]  # what the phasors make of each disturbance
    is_whole: bool  # no part of the event escaped those windows
    saw_before: bool  # the state before the event is on record
    waves: Cause = Cause.UNKNOWN  # NO_FAULT: a surge that no fault followed
    was_reported: bool = False  # an early report said `internal`

    @property
    def line_is_healthy(self) -> bool:
        return bool(self.windows) and self.windows <= HARMLESS and self.is_whole

    @property
    def fault_passed_through(self) -> bool:
        return self.line_is_healthy and Cause.FAULT_ELSEWHERE in self.windows


TABLE: tuple[tuple[Verdict, Callable[[Facts], bool]], ...] = (
    ("internal", lambda facts: Cause.FAULT_ON_LINE in facts.windows),
    ("external", lambda facts: facts.fault_passed_through),
    ("internal", lambda facts: facts.waves is Cause.FAULT_ON_LINE),
    ("no_fault", lambda facts: facts.line_is_healthy and facts.saw_before),
    ("no_fault", lambda facts: facts.waves is Cause.NO_FAULT and facts.windows <= HARMLESS),
    ("internal", lambda facts: facts.was_reported),
    ("external", lambda facts: facts.waves is Cause.FAULT_ELSEWHERE),
)


def verdict_of(facts: Facts) -> Verdict:
    return next((verdict for verdict, holds in TABLE if holds(facts)), "undetermined")
