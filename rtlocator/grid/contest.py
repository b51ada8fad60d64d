"""Lines and buses compete for a fault, under the topology as it is set and with any one line switched off."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from itertools import compress
from typing import NamedTuple

import numpy as np

from rtlocator.decision.rates import one_in
from rtlocator.grid.clearing import Clearing
from rtlocator.grid.errors import Doubts, doubts_of
from rtlocator.grid.fit import SpotFit, refined, rough_fit
from rtlocator.grid.gaussian import misfit_cost
from rtlocator.grid.load_flow import LoadFlow, load_flows
from rtlocator.grid.readings import Readings
from rtlocator.grid.region import Region
from rtlocator.grid.screening import Start, screened
from rtlocator.grid.spots import Cause, sites_among
from rtlocator.grid.survey import ROUGHLY_ALIKE
from rtlocator.model.arrays import or_zero
from rtlocator.model.measurements import BEFORE

SWITCHED_OFF = one_in(60)  # each line, for maintenance some days a year
# A bay has its breaker open if it carries next to nothing, and the fault does not move that beyond its noise.
IDLE_PU, UNMOVED_PU, UNMOVED_ERRORS = 0.01, 1e-3, 6.0
MOST_TOPOLOGIES = 12  # the lines nearest to the likeliest place; one further off changes little
# How many fits are worth their time. As set, they go on past the fewest only while one cause seems to stand alone.
FEWEST_FITS, MOST_FITS, FITS_OTHERWISE, MOST_REFINED = 12, 20, 6, 5
STANDS_ALONE = one_in(5)  # ahead of the next cause
OUT_OF_REACH = one_in(1e5)  # behind the best: more than refining a rough fit gains
BETTER_SQUARES, ANOTHER_SHARE = 2.0, 0.04  # an outage that neither gains so much nor moves the place is no other answer
HOPELESS = one_in(3000)  # by the load flow alone


class Entry(NamedTuple):
    fit: SpotFit
    setup_cost: float  # of its topology, its load flow and its clearing

    @property
    def cost(self) -> float:
        return self.fit.cost + self.setup_cost


@dataclass(frozen=True)
class Contender:
    """A line or a bus, with every topology and piece under which it was fitted, best first."""

    cause: Cause
    entries: tuple[Entry, ...]

    @property
    def cost(self) -> float:
        least = self.entries[0].cost
        return least - 2 * math.log(sum(math.exp((least - each.cost) / 2) for each in self.entries))

    @property
    def best(self) -> SpotFit:
        return self.entries[0].fit


def contenders(region: Region, readings: Readings, may_be: Callable[[Cause], bool]) -> list[Contender]:
    """Best first."""
    costs = dict(_topologies(region, readings))
    sites = [each for each in sites_among(region.network, region.nodes, region.branches) if may_be(each.cause)]
    as_set, *others = (screened(flow, sites, MOST_FITS) for flow in costs)
    least = min((own[0].squares for own in (as_set, *others) if own), default=0.0)
    most = ROUGHLY_ALIKE * (least + len(readings.elements))
    otherwise = [each for own in others for each in own if each.squares < most and _is_news(each, as_set, costs)]
    otherwise.sort(key=lambda each: each.squares + costs[each.spot.flow])

    field = _Field(doubts_of(region), costs)
    for start in otherwise[:FITS_OTHERWISE]:
        field.enter(start)
    for done, start in enumerate(as_set):
        if (done >= 2 and start.squares > most) or (done >= FEWEST_FITS and not field.has_a_lone_leader()):
            break
        field.enter(start)
        if start.spot.at is None:
            field.enter(start._replace(spot=replace(start.spot, is_beyond=True)))
    field.refine()
    return field.contenders()


class _Field:
    """The fits so far."""

    def __init__(self, doubts: Doubts, costs: Mapping[LoadFlow, float]) -> None:
        self._doubts, self._costs, self._clearing = doubts, costs, cache(Clearing)
        self._entries: list[Entry] = []

    def enter(self, start: Start) -> None:
        spot = start.spot
        clearing_cost = 0.0 if spot.is_beyond else self._clearing(spot.flow).cost(spot.breakers)
        entry = Entry(rough_fit(start, self._doubts), self._costs[spot.flow] + clearing_cost)
        if math.isfinite(entry.cost):
            self._entries.append(entry)

    def has_a_lone_leader(self) -> bool:
        found = self.contenders()
        return len(found) < 2 or found[1].cost - found[0].cost > STANDS_ALONE

    def refine(self) -> None:
        entries = sorted(self._entries, key=lambda each: each.cost)
        close = [each for each in entries[:MOST_REFINED] if each.cost < entries[0].cost + OUT_OF_REACH]
        self._entries = [each._replace(fit=refined(each.fit, self._doubts)) for each in close] + entries[len(close) :]

    def contenders(self) -> list[Contender]:
        entries: dict[Cause, list[Entry]] = {}
        for each in sorted(self._entries, key=lambda each: each.cost):
            entries.setdefault(each.fit.spot.cause, []).append(each)
        return sorted((Contender(cause, tuple(own)) for cause, own in entries.items()), key=lambda each: each.cost)


def _is_news(start: Start, as_set: Sequence[Start], costs: Mapping[LoadFlow, float]) -> bool:
    """Most outages change nothing, and their fits would only repeat the best one and crowd out its rivals."""
    same = next((each for each in as_set if (each.spot.ends, each.spot.at) == (start.spot.ends, start.spot.at)), None)
    if same is None or abs(start.share - same.share) > ANOTHER_SHARE:
        return True
    return start.squares + costs[start.spot.flow] - SWITCHED_OFF < same.squares + costs[same.spot.flow] - BETTER_SQUARES


def _topologies(region: Region, readings: Readings) -> Iterator[tuple[LoadFlow, float]]:
    """Each with its cost. The first is as set, but for the lines that their own bays show to be off."""
    recorded = {name for name in readings.elements if name}
    region = region.without(recorded - _carrying_current(readings))
    lines = [name for name in _nearest_first(region) if name in region.network.grid.lines and name not in recorded]
    flows = list(load_flows(region, readings, lines[:MOST_TOPOLOGIES]))
    costs = np.array([misfit_cost(flow.squares, flow.freedom) + flow.log_spread for flow in flows])
    costs[1:] += SWITCHED_OFF
    for flow, cost in zip(flows, costs - costs.min(), strict=True):
        if flow is flows[0] or cost < HOPELESS:
            yield flow, float(cost)


def _carrying_current(readings: Readings) -> set[str | None]:
    is_loaded = or_zero(np.abs(readings.phasors[BEFORE])).max(axis=1) > IDLE_PU
    has_moved = readings.sizes > np.minimum(UNMOVED_PU + UNMOVED_ERRORS * readings.errors, IDLE_PU)
    return set(compress(readings.elements, is_loaded | has_moved))


def _nearest_first(region: Region) -> Sequence[str]:
    names, inside = (name for node in region.nodes for name in region.network.elements_at(node)), set(region.elements)
    return [name for name in dict.fromkeys(names) if name in inside]
