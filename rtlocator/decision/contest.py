"""Explanations compete for one fault window.

Each kind of event is tried under each setup of the line. What counts is the sum of three costs: how rare the setup
is, how rare the event is, and how badly it fits. A pair that could not win even with a perfect fit is not tried, so a
plain event on a sound line takes one or two fits.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

from rtlocator.decision import setups
from rtlocator.decision.explanations import (
    currents_only,
    healthy_line,
    instruments,
    one_end,
    open_conductor,
    shunt_fault,
    two_faults,
    waveforms,
)
from rtlocator.decision.study import Explanation, Setup, Study
from rtlocator.decision.wiring.search import looks_sound
from rtlocator.location.multi_end.fit import Fit
from rtlocator.location.result import Cause, unplaced

ALIKE = 4.0  # explanations within this cost of the best are more than a seventh as likely
UNEXPLAINED_COST = 50.0  # a rare setup that still fits badly is less likely than something that no row here describes
STRAINED_MISFIT = 1.5  # under the stated errors; a sound line's is about 1
RIVALS_CYCLES = 2.0  # an early report on less of a fault cannot tell rival setups apart
DIRECTION_COST = 15.0  # of a rewiring under which an end sees the fault on the wrong side


class Kind(NamedTuple):
    explain: Callable[[Study], Iterable[Explanation]]
    cost: float
    as_set_only: bool = False  # too rare to suppose together with another setup


class SetupKind(NamedTuple):
    suppose: Callable[[Study, Fit | None], Iterable[Setup]]
    cost: float


# A cost of 8 says that one event in 50 is of that kind, 12 one in 400, and 14 one in 1000.
SETUPS = (
    SetupKind(setups.as_set, 0),
    SetupKind(setups.miswired, setups.MISTAKE_COST),
    SetupKind(setups.misread_currents, 12),
    SetupKind(setups.standing_fault, 12),
    SetupKind(setups.unlisted_tap, 12),
    SetupKind(setups.wrong_impedance, 10),
    SetupKind(setups.unlisted_capacitor, 22),  # it has the freedom to fit much that it is not
)
FROM_ONE_END = (
    Kind(instruments.clock_step, 0),
    Kind(waveforms.inrush, 0),
    Kind(waveforms.power_swing, 0),
    Kind(one_end.explain, 0),
)
FROM_SEVERAL_ENDS = (
    Kind(instruments.clock_step, 0, as_set_only=True),
    Kind(waveforms.inrush, 0, as_set_only=True),
    Kind(waveforms.power_swing, 0, as_set_only=True),
    Kind(healthy_line.explain, 0),
    Kind(shunt_fault.explain, 0),
    Kind(currents_only.explain, 0),
    Kind(open_conductor.explain, 0, as_set_only=True),
    Kind(instruments.opened_ct, 0, as_set_only=True),
    Kind(instruments.failed_ct, 0, as_set_only=True),
    Kind(instruments.failed_vt, 8, as_set_only=True),
    Kind(two_faults.explain, 14, as_set_only=True),
)


@dataclass(frozen=True)
class Account:
    """Of one window: the best explanation, and the others that fit alike."""

    best: Explanation
    rivals: tuple[Explanation, ...] = ()

    @property
    def cause(self) -> Cause:
        """Unknown where rivals differ on whether the line is faulted."""
        is_faulted = {each.cause is Cause.FAULT_ON_LINE for each in (self.best, *self.rivals)}
        return self.best.cause if len(is_faulted) == 1 else Cause.UNKNOWN


def account_for(study: Study) -> Account:
    study, found, limit = _clearest(study), list[Explanation](), UNEXPLAINED_COST
    kinds = FROM_SEVERAL_ENDS if len(study.terminals) > 1 else FROM_ONE_END
    for row in _setup_kinds(study):
        plain = next((each.fit for each in found if each.fit and not each.study.setup.findings), None)
        for setup in row.suppose(study, plain) if row.cost < limit else ():
            supposed = study if setup == study.setup else replace(study, setup=setup)
            for kind in kinds:
                prior = row.cost + setup.cost + kind.cost
                if prior < limit and (row is SETUPS[0] or not kind.as_set_only):
                    found += _costed(kind.explain(supposed), prior, is_rewired=row.suppose is setups.miswired)
                    limit = min([limit, *(each.cost + ALIKE for each in found)])
    as_set = next(setups.as_set(study))
    ranked = sorted((each for each in found if each.cost < limit), key=lambda each: each.cost)
    if not ranked:
        message = "No healthy line, no fault on it and no usual mistake explains what the ends measure."
        return Account(Explanation(unplaced(Cause.UNKNOWN, "ends_disagree", None, message), math.inf, study))
    # The settings are given up only for a clearly better fit, or for one that leaves nothing unexplained.
    best = next((each for each in ranked if each.study.setup == as_set), ranked[0])
    if best.fit and (fit := ranked[0].fit) and fit.close_misfit < 1 and best.fit.close_misfit > STRAINED_MISFIT:
        best = ranked[0]
    return Account(best, tuple(each for each in ranked if each is not best))


def _setup_kinds(study: Study) -> tuple[SetupKind, ...]:
    if len(study.terminals) == 1:
        return SETUPS[:1]
    if study.evidence.record.stage == "early" and study.window.cycles < RIVALS_CYCLES:
        return SETUPS[:1] if not study.history.line_differs and looks_sound(study.network, study.corrected) else ()
    return SETUPS


def _costed(explanations: Iterable[Explanation], prior: float, *, is_rewired: bool) -> Iterator[Explanation]:
    for each in explanations:
        # The load shows that two ends disagree, but not which is wrong. A fault on the line lies ahead of them all,
        # and any other behind one.
        is_fault = each.cause is Cause.FAULT_ON_LINE
        astray = abs(each.study.ahead.count(False) - (0 if is_fault else 1)) if is_rewired else 0
        # Another line could turn any misfit into a faint fault, so some end must see that fault.
        setup = each.study.setup
        if (True in each.study.ahead or not setup.changes_the_line) if is_fault else not setup.needs_a_fault:
            yield replace(each, cost=each.cost + prior + DIRECTION_COST * astray)


def _clearest(study: Study) -> Study:
    """Of a PMU's reports, the one that a fault on the line fits best."""
    if len(study.terminals) == 1 or not study.window.alternatives or not study.free:
        return study
    studies = [study, *(replace(study, window=window) for window in study.window.alternatives)]
    return min(studies, key=lambda each: each.free[0].cost if each.free else math.inf)
