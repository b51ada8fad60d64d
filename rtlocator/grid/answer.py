"""What the grid says of one disturbance: where it was, how sure that is, and which recorders do not bear it out."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rtlocator.grid.contest import Contender, contenders
from rtlocator.grid.readings import readings_of
from rtlocator.grid.region import Solver, nearest_nodes
from rtlocator.grid.spots import Cause
from rtlocator.grid.survey import surveyed
from rtlocator.model.arrays import Floats
from rtlocator.model.bay import Bay
from rtlocator.model.line import Place

MOST_BUSES = 8  # with the deepest sags; further ones add cost and little else
CLOSE_MISFIT = 1.5  # over what is usual: past it, a recorder is doubted
SOUND_MISFIT = 2.2  # and past this, the answer
MOST_LEFT_OUT = 3
NEAR_NODES = 30  # two or three substations deep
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
    network = solver.network
    bays = sorted(bays, key=lambda bay: (-bay.sag, bay.bus, bay.element or ""))
    answer = _without_outliers(solver, deepest := _at_first_buses(bays), may_be)
    if answer and answer.is_sound:
        return answer
    # The far recorders may have seen another fault at the same time.
    near = {node for _, node in nearest_nodes(network, [network.node_of[bays[0].bus]], NEAR_NODES)}
    nearby = _at_first_buses([bay for bay in bays if network.node_of[bay.bus] in near])
    is_worth_a_fit = nearby != deepest and len({bay.bus for bay in nearby}) > 1
    return _without_outliers(solver, nearby, may_be) if is_worth_a_fit else answer


def sags_of(solver: Solver, answer: Answer) -> Floats:
    """By node: the sag that the best fit would cause there."""
    fit = answer.best.best
    ends = [fit.spot.flow.region.nodes[end] for end in fit.spot.ends]
    by_unit = solver.solve(1, solver.unit_injections(ends)) @ [1 - fit.share, fit.share]
    return np.abs(by_unit[: len(solver.network.nodes)]) * np.abs(fit.currents[1:]).sum()


def _at_first_buses(bays: Sequence[Bay]) -> list[Bay]:
    buses = list(dict.fromkeys(bay.bus for bay in bays))[:MOST_BUSES]
    return [bay for bay in bays if bay.bus in buses]


def _without_outliers(solver: Solver, bays: Sequence[Bay], may_be: Callable[[Cause], bool]) -> Answer | None:
    answer = whole = _answer(solver, bays, (), may_be)
    for _ in range(MOST_LEFT_OUT):
        if answer is None or answer.best.best.misfit < CLOSE_MISFIT or not (worst := _worst(answer)):
            break
        rest = [bay for bay in answer.used if bay not in worst]
        answer = _answer(solver, rest, (*answer.left_out, *worst), may_be)
    # Leaving recorders out always helps a little. Only a close fit of the rest shows that they were at fault.
    return answer if answer and answer.best.best.misfit < CLOSE_MISFIT else whole


def located(contender: Contender) -> Located:
    """On a line: the middle of the probability along it, under every topology that may have been."""
    fits = [(entry.fit, piece, entry.setup_cost) for entry in contender.entries if (piece := entry.fit.spot.piece)]
    costs = np.concatenate([fit.costs + setup_cost for fit, _, setup_cost in fits])
    kms = np.concatenate([piece.line_km[0] + fit.shares * piece.length_km for fit, piece, _ in fits])
    owners = np.repeat(np.arange(len(fits)), [len(fit.shares) for fit, *_ in fits])
    order, odds = np.argsort(kms), np.exp((costs.min() - costs) / 2)
    reached = np.cumsum(odds[order]) / odds.sum()
    low_km, middle_km, high_km = np.interp([0.025, 0.5, 0.975], reached - odds[order] / odds.sum() / 2, kms[order])
    # Where the line branches, several pieces lie at that distance.
    _, piece, _ = fits[owners[np.argmax(odds / (np.abs(kms - middle_km) + 1e-3 * np.ptp(kms)) ** 4)]]
    line, (from_km, to_km) = piece.line, piece.line_km
    middle_km = min(max(middle_km, from_km), to_km)
    uneven_km = 2 * UNEVEN_ERROR * math.sqrt(max(middle_km * (line.length_km - middle_km), 0.0))
    before_km, beyond_km = (
        math.hypot(km - middle_km, uneven_km, piece.length_km / len(fits[0][0].shares)) for km in (low_km, high_km)
    )
    interval_km = max(middle_km - before_km, 0.0), min(middle_km + beyond_km, line.length_km)
    return Located(piece.place((middle_km - from_km) / piece.length_km), (float(interval_km[0]), float(interval_km[1])))


def _answer(
    solver: Solver, bays: Sequence[Bay], left_out: tuple[Bay, ...], may_be: Callable[[Cause], bool]
) -> Answer | None:
    readings = readings_of(solver.network, bays)
    if not (survey := surveyed(solver, readings, may_be)):
        return None
    region, suspects = survey
    found = contenders(region, readings, may_be)
    untried = frozenset(suspects - {each.cause for each in found})
    return Answer(tuple(found), tuple(bays), left_out, untried) if found else None


def _worst(answer: Answer) -> list[Bay]:
    """One bay, if its current alone is at odds; or else its substation. Two substations must be left to agree."""
    fit = answer.best.best
    readings, worst = fit.spot.flow.readings, int(np.argmax(fit.row_squares))
    bus, element = readings.buses[readings.bus_of[worst]], readings.elements[worst]
    at_bus = [bay for bay in answer.used if bay.bus == bus]
    is_alone = (
        element is not None
        and fit.row_squares[worst] > fit.row_squares[readings.bus_of == readings.bus_of[worst]].sum() / 2
    )
    if is_alone and len(at_bus) > 1 and len(readings.buses) > 1:
        return [bay for bay in at_bus if bay.element == element]
    return at_bus if len(readings.buses) > 2 else []
