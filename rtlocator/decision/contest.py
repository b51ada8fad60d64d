"""Explanations compete for one fault window.

Each kind of event is tried under each setup of the line. Its cost is that of the setup's and the event's rates, of its
misfit, of the unknowns that it needed, and of the signs that it leaves to chance. A pair that could not win even with
a perfect fit is not tried, so a plain event on a sound line takes one or two fits.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from rtlocator.decision import rates, setups
from rtlocator.decision.case import Case, Explanation, Setup
from rtlocator.decision.explanations import (
    healthy_line,
    instruments,
    open_conductor,
    shunt_fault,
    two_faults,
    waveforms,
)
from rtlocator.decision.rates import ALIKE, Rate
from rtlocator.decision.wiring.search import looks_sound
from rtlocator.location.line_fit.fit import Fit
from rtlocator.location.line_fit.search import NEAR_NODE
from rtlocator.location.result import Cause, unplaced
from rtlocator.model.arrays import or_zero
from rtlocator.model.measurements import CURRENT

STRAINED_MISFIT = 1.5  # under the stated errors; a sound line's is about 1
USUAL_SQUARES = 0.5  # for each spare equation: about what an uneven line leaves, under any setup
RIVALS_CYCLES = 2.0  # an early report on less of a fault cannot tell rival setups apart


class Kind(NamedTuple):
    explain: Callable[[Case], Iterable[Explanation]]
    rate: Rate
    as_set_only: bool = True  # too rare to suppose together with another setup
    least_ends: int = 1


class SetupKind(NamedTuple):
    suppose: Callable[[Case, Fit | None], Iterable[Setup]]
    least_cost: float
    least_ends: int = 2


KINDS = (
    Kind(instruments.clock_step, rates.CLOCK_STEP),
    Kind(waveforms.inrush, rates.INRUSH),
    Kind(waveforms.power_swing, rates.POWER_SWING),
    Kind(healthy_line.explain, rates.HEALTHY_LINE, as_set_only=False),
    Kind(shunt_fault.explain, rates.SHUNT_FAULT, as_set_only=False),
    Kind(open_conductor.explain, rates.BROKEN_CONDUCTOR, least_ends=2),
    Kind(instruments.opened_ct, rates.OPEN_CT, least_ends=2),
    Kind(instruments.failed_ct, rates.MISLEADING_CT, least_ends=2),
    Kind(instruments.failed_vt, rates.FAILED_VT, least_ends=2),
    Kind(two_faults.explain, rates.TWO_FAULTS, least_ends=2),
)
SETUPS = (
    SetupKind(setups.reversed_residual, rates.REVERSED_RESIDUAL, least_ends=1),
    SetupKind(setups.miswired, rates.WIRING_MISTAKE),
    SetupKind(setups.misread_currents, rates.MISREAD_CURRENTS),
    SetupKind(setups.standing_fault, rates.STANDING_FAULT),
    SetupKind(setups.unlisted_tap, rates.UNLISTED_TAP),
    SetupKind(setups.wrong_impedance, rates.WRONG_IMPEDANCE),
    SetupKind(setups.unlisted_capacitor, setups.CAPACITOR_COST),
)


@dataclass(frozen=True)
class Ranking:
    """Of one window: the best explanation, and the others that fit alike."""

    best: Explanation
    rivals: tuple[Explanation, ...] = ()
    setups: tuple[Setup, ...] = ()  # under which it was explained, each at what it then cost more than the best

    @property
    def cause(self) -> Cause:
        """Unknown where rivals differ on whether the line is faulted."""
        is_faulted = {each.cause is Cause.FAULT_ON_LINE for each in (self.best, *self.rivals)}
        return self.best.cause if len(is_faulted) == 1 else Cause.UNKNOWN


def rank_explanations(case: Case, proven: Sequence[Setup] = ()) -> Ranking:
    """`proven` are the setups of a clearer window of the same event. Without any, all are tried."""
    case = _clearest(case)
    as_set, contest = list(proven or setups.as_set(case)), _Contest(case)
    for setup in as_set if _is_ripe(case) or _is_trusted(case) else ():
        contest.enter(setup, KINDS)
    plain = next((each.fit for each in contest.found if each.fit and each.case.setup == as_set[0]), None)
    for row in SETUPS if _is_ripe(case) and not proven else ():
        if len(case.terminals) >= row.least_ends and contest.may_win(row.least_cost):
            for setup in row.suppose(case, plain):
                if contest.may_win(setup.cost, kept_squares=0):
                    contest.enter(setup, [kind for kind in KINDS if not kind.as_set_only])
    ranked = sorted((each for each in contest.found if each.cost < contest.limit), key=lambda each: each.cost)
    if not ranked:
        message = "No healthy line, no fault on it and no usual mistake explains what the ends measure."
        return Ranking(Explanation(unplaced(Cause.UNKNOWN, "ends_disagree", None, message), math.inf, case))
    # The settings are given up only for a clearly better fit, or for one that leaves nothing unexplained.
    best = next((each for each in ranked if each.case.setup == as_set[0]), ranked[0])
    if best.fit and (fit := ranked[0].fit) and fit.close_misfit < 1 and best.fit.close_misfit > STRAINED_MISFIT:
        best = ranked[0]
    return Ranking(best, tuple(each for each in ranked if each is not best), tuple(_weighed(contest.found)))


def _weighed(found: Sequence[Explanation]) -> Iterator[Setup]:
    if (best := min(found, key=lambda each: each.cost)).cause is not Cause.UNKNOWN:
        for setup in dict.fromkeys(each.case.setup for each in found):
            yield replace(setup, cost=min(each.cost for each in found if each.case.setup == setup) - best.cost)


class _Contest:
    def __init__(self, case: Case) -> None:
        self.found: list[Explanation] = []
        self._case, self._signs_cost = case, 0.0  # of the signs seen so far, to an explanation that has none of them

    @property
    def limit(self) -> float:
        return min([self._signs_cost + rates.UNEXPLAINED, *(each.cost + ALIKE for each in self.found)])

    def may_win(self, prior_cost: float, kept_squares: float = USUAL_SQUARES) -> bool:
        """A rival to a fault in mid-line is a fault too, and needs as many unknowns.

        It keeps the usual misfit, unless the residuals point to it.
        """
        least_cost = prior_cost + self._signs_cost
        leader = min(self.found, key=lambda each: each.cost, default=None)
        if leader and (fit := leader.fit) and fit.defects and not _is_at_a_terminal(leader):
            least_cost += rates.freedom_cost(fit) + rates.type_cost(leader.location.fault_type) - ALIKE
            least_cost += rates.squares_cost(min(fit.squares[0], kept_squares * fit.freedom), fit.freedom)
        return least_cost < self.limit

    def enter(self, setup: Setup, kinds: Sequence[Kind]) -> None:
        case = self._case if setup == self._case.setup else replace(self._case, setup=setup)
        for kind in kinds:
            prior_cost = setup.cost + kind.rate.cost
            kept_squares = USUAL_SQUARES * kind.as_set_only
            may_win = self.may_win(prior_cost - kind.rate.sign_cost, kept_squares)
            if len(case.terminals) < kind.least_ends or not may_win:
                continue
            if own := list(_costed(kind.explain(case), prior_cost + self._signs_cost)):
                self.found = [*(replace(each, cost=each.cost + kind.rate.sign_cost) for each in self.found), *own]
                self._signs_cost += kind.rate.sign_cost


def _costed(explanations: Iterable[Explanation], prior_cost: float) -> Iterator[Explanation]:
    for each in explanations:
        # The load shows that two ends disagree, but not which is wrong. A fault on the line lies ahead of them all,
        # and any other behind one.
        is_fault, setup = each.cause is Cause.FAULT_ON_LINE, each.case.setup
        astray = abs(each.case.ahead.count(False) - (0 if is_fault else 1)) if setup.is_rewired else 0
        if _supports_its_setup(each):
            yield replace(each, cost=each.cost + prior_cost + rates.AGAINST_DIRECTION * astray)


def _supports_its_setup(explanation: Explanation) -> bool:
    case, fit = explanation.case, explanation.fit
    if explanation.cause is not Cause.FAULT_ON_LINE:
        is_whole = fit is not None and fit.close_misfit < 1
        return not case.setup.needs_a_fault and (is_whole or not case.setup.changes_the_line)
    # Changed line constants can mimic a high-resistance fault, so some end must see that fault.
    return not case.setup.changes_the_line or (True in case.ahead and fit is not None and rates.fits_closely(fit))


def _is_at_a_terminal(explanation: Explanation) -> bool:
    """As a wrong current there would seem to be."""
    line, place = explanation.case.line, explanation.location.place
    return place is None or any(
        line.between_km(place, line.place_of(name)) < NEAR_NODE * line.length_km for name in explanation.case.terminals
    )


def _is_ripe(case: Case) -> bool:
    return case.evidence.record.stage != "early" or case.window.cycles >= RIVALS_CYCLES or len(case.terminals) == 1


def _is_trusted(case: Case) -> bool:
    return not case.history.line_differs and looks_sound(case.network, case.corrected)


def _clearest(case: Case) -> Case:
    """Of a PMU's reports, the one that a fault on the line fits best or, from one end, that shows the most of it."""
    cases = [case, *(replace(case, window=window) for window in case.window.alternatives)]
    if len(case.terminals) == 1:
        return max(cases, key=lambda each: or_zero(abs(each.window.measurements.changes[0, CURRENT])).max())
    if len(cases) == 1 or not case.free:
        return case
    return min(cases, key=lambda each: each.free[0].cost if each.free else math.inf)
