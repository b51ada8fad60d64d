"""What the grid says of one disturbance: where it was, how sure that is, and which recorders do not bear it out."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rtlocator.grid.contest import Contender, contenders
from rtlocator.grid.readings import readings_of
from rtlocator.grid.region import Solver
from rtlocator.grid.spots import Cause
from rtlocator.grid.survey import Survey
from rtlocator.model.bay import Bay
from rtlocator.model.line import Place

MOST_BUSES = 8  # further ones add cost and little else
BY_CURRENT = 3  # of those: a strong source hardly sags, but its bays show where the current went
CLOSE_MISFIT = 1.5  # over what is usual: past it, a recorder is doubted
SOUND_MISFIT = 2.2  # and past this, the answer
MOST_LEFT_OUT = 3
FAINT_SAG = 0.05  # a recorder with less has no fault of its own, beside a deeper one at the same time
UNEXPLAINED_SAG = 2.5  # times what a fault would cause there: more than sources and outages account for
# The share of the probability that the rivals may have. The worst outcome is another line, and so that counts thrice.
MOST_DOUBT, OTHER_LINE_WEIGHT = 0.1, 3.0
RULED_OUT = 0.005
UNEVEN_ERROR = 0.009  # of a line, between its halves: what wider towers do, which looks just like another place
DEEPEST_LOAD_SAG = 0.15  # a balanced current that leaves more of the voltage is a load


class Located(NamedTuple):
    place: Place
    interval_km: tuple[float, float]


@dataclass(frozen=True)
class Answer:
    contenders: tuple[Contender, ...]  # best first
    used: tuple[Bay, ...]
    left_out: tuple[Bay, ...] = ()  # in the region, and at odds with the rest
    untried: frozenset[Cause] = frozenset()  # they fit roughly, and were too many to fit in full

    @property
    def best(self) -> Contender:
        return self.contenders[0]

    @property
    def is_sound(self) -> bool:
        """Whether it explains the recorders, as a fault."""
        fit = self.best.best
        is_load = fit.fault_type == "ABC" and fit.sag < DEEPEST_LOAD_SAG and self.best.cause.kind != "beyond"
        return fit.misfit < SOUND_MISFIT and not is_load

    @cached_property
    def chances(self) -> dict[Cause, float]:
        odds = {each.cause: math.exp((self.best.cost - each.cost) / 2) for each in self.contenders}
        return {cause: each / sum(odds.values()) for cause, each in odds.items()}

    @property
    def is_clear(self) -> bool:
        rivals = ((cause, chance) for cause, chance in self.chances.items() if cause != self.best.cause)
        return sum(chance * (OTHER_LINE_WEIGHT if cause.kind == "line" else 1) for cause, chance in rivals) < MOST_DOUBT

    @property
    def possible(self) -> list[Contender]:
        """Those that are not ruled out, best first."""
        return (
            [self.best] if self.is_clear else [each for each in self.contenders if self.chances[each.cause] > RULED_OUT]
        )

    def rules_out(self, cause: Cause) -> bool:
        return all(each.cause != cause for each in self.possible) and (self.is_clear or cause not in self.untried)


def answer_for(solver: Solver, bays: Sequence[Bay], may_be: Callable[[Cause], bool] = lambda _: True) -> Answer | None:
    """Of the disturbance behind the deepest sag. None where nothing in the model could have caused it."""
    bays = sorted(bays, key=lambda bay: (-bay.sag, bay.bus, bay.element or ""))
    chosen = _at_nearest_buses(solver, bays)
    answer = _without_outliers(solver, chosen, may_be)
    if answer and answer.is_sound:
        return answer
    # The far recorders may have seen another fault at the same time.
    nearby = _at_nearest_buses(solver, _tied_to_the_deepest(solver, bays))
    is_worth_a_fit = nearby != chosen and len({bay.bus for bay in nearby}) > 1
    return _without_outliers(solver, nearby, may_be) if is_worth_a_fit else answer


def unexplained(solver: Solver, answer: Answer, bays: Sequence[Bay]) -> set[Bay]:
    """Those with a sag that only a second fault at the same time accounts for."""
    fit = answer.best.best
    ends = [fit.spot.flow.region.nodes[end] for end in fit.spot.ends]
    by_unit = solver.solve(1, solver.unit_injections(ends)) @ [1 - fit.share, fit.share]
    sags = np.abs(by_unit) * np.abs(fit.currents[1:]).sum()
    return {bay for bay in bays if not _accounts_for(sags[solver.network.node_of[bay.bus]], bay)}


def _accounts_for(sag: float, bay: Bay) -> bool:
    return bay.sag < FAINT_SAG + UNEXPLAINED_SAG * sag


def _tied_to_the_deepest(solver: Solver, bays: Sequence[Bay]) -> list[Bay]:
    """Those whose sag could follow from the first's, or the first's from theirs."""
    buses = {bus: at for at, bus in enumerate(dict.fromkeys(bay.bus for bay in bays))}
    nodes = [solver.network.node_of[bus] for bus in buses]
    ohm_pu = np.abs(solver.solve(1, solver.unit_injections(nodes))[nodes])
    follows = ohm_pu / ohm_pu.diagonal()  # [bus, the bus of a fault]
    return [
        bay
        for bay in bays
        if _accounts_for(follows[buses[bay.bus], 0] * bays[0].sag, bay)
        or _accounts_for(follows[0, buses[bay.bus]] * bay.sag, bays[0])
    ]


def _at_nearest_buses(solver: Solver, bays: Sequence[Bay]) -> list[Bay]:
    """The bays come in order of their sags."""
    network = solver.network
    by_sag = list(dict.fromkeys(bay.bus for bay in bays))
    by_current = sorted(bays, key=lambda bay: -bay.change_a / network.nodes[network.node_of[bay.bus]].base_a)
    strongest = list(dict.fromkeys(bay.bus for bay in by_current))[:BY_CURRENT]
    buses = list(dict.fromkeys([*strongest, *by_sag]))[:MOST_BUSES]
    return [bay for bay in bays if bay.bus in buses]


def _without_outliers(solver: Solver, bays: Sequence[Bay], may_be: Callable[[Cause], bool]) -> Answer | None:
    """Leaving recorders out always helps a little. Only a close fit of the rest shows that they were at fault."""
    used, whole = tuple(bays), None
    for _ in range(1 + MOST_LEFT_OUT):
        readings = readings_of(solver.network, used)
        survey = Survey(solver, readings, may_be)
        if not survey.suspects or not (found := contenders(survey.region(), readings, may_be)):
            break
        untried = frozenset(each.cause for each in survey.suspects) - {each.cause for each in found}
        answer = Answer(tuple(found), used, tuple(bay for bay in bays if bay not in used), untried)
        if answer.best.best.misfit < CLOSE_MISFIT:
            return answer
        whole = whole or answer
        if not (odd := survey.odd_one_out()):
            break
        bus, element = odd
        used = tuple(bay for bay in used if bay.bus != bus or element not in (None, bay.element))
    return whole


def located(contender: Contender) -> Located:
    """On a line: the middle of the probability along it, under every topology that may have been."""
    fits = [(entry.fit, piece, entry.setup_cost) for entry in contender.entries if (piece := entry.fit.spot.piece)]
    costs = np.concatenate([fit.costs + setup_cost for fit, _, setup_cost in fits])
    kms = np.concatenate([piece.line_km[0] + fit.shares * piece.length_km for fit, piece, _ in fits])
    owners = np.repeat(np.arange(len(fits)), [len(fit.shares) for fit, *_ in fits])
    order, odds = np.argsort(kms), np.exp((costs.min() - costs) / 2)
    reached = np.cumsum(odds[order]) / odds.sum()
    low_km, middle_km, high_km = np.interp([0.025, 0.5, 0.975], reached - odds[order] / odds.sum() / 2, kms[order])
    # Where the line branches, several pieces lie at that distance, and the likeliest has the place.
    is_near = np.abs(kms - middle_km) <= max((high_km - low_km) / 4, np.abs(kms - middle_km).min())
    fit, piece, _ = fits[np.bincount(owners, odds * is_near).argmax()]
    line, (from_km, to_km) = piece.line, piece.line_km
    middle_km = min(max(middle_km, from_km), to_km)
    uneven_km = 2 * UNEVEN_ERROR * math.sqrt(max(middle_km * (line.length_km - middle_km), 0.0))
    step_km = piece.length_km / len(fit.shares)
    before_km, beyond_km = (math.hypot(km - middle_km, uneven_km, step_km) for km in (low_km, high_km))
    interval_km = max(middle_km - before_km, 0.0), min(middle_km + beyond_km, line.length_km)
    place = piece.place(float(middle_km - from_km) / piece.length_km)
    return Located(place, (float(interval_km[0]), float(interval_km[1])))
