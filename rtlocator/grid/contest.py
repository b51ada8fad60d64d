"""Lines and buses compete for a fault, under the topology as it is set and with any one line switched off."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from rtlocator.decision.rates import one_in
from rtlocator.grid.clearing import Clearing
from rtlocator.grid.errors import doubts_of
from rtlocator.grid.fit import SpotFit, fit_spot
from rtlocator.grid.gaussian import misfit_cost
from rtlocator.grid.load_flow import LoadFlow, load_flow
from rtlocator.grid.readings import Readings
from rtlocator.grid.region import Region
from rtlocator.grid.screening import Start, screened
from rtlocator.grid.spots import Cause, spots_in

SWITCHED_OFF = one_in(60)  # each line, for maintenance some days a year
IDLE_PU = 0.01  # a bay that carries less, with its bus live, has its breaker open: a line's charging is more
MOST_TOPOLOGIES = 16  # the lines nearest to the strongest sag; one further off changes little
FITS_AS_SET, FITS_OTHERWISE = 8, 16
ROUGHLY_ALIKE = 3.0  # times the best's squares in the screening, plus this for each reading: further off, no fit helps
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
    flows = dict(_topologies(region, readings))
    starts = {flow: _starts(flow, may_be) for flow in flows}
    least = min((own[0].squares for own in starts.values() if own), default=0.0)
    most = ROUGHLY_ALIKE * (least + len(readings.elements))
    as_set, *others = flows
    chosen = [each for at, each in enumerate(starts[as_set][:FITS_AS_SET]) if at < 2 or each.squares < most]
    otherwise = [each for flow in others for each in starts[flow] if each.squares < most]
    chosen += sorted(otherwise, key=lambda each: each.squares + flows[each.spot.flow])[:FITS_OTHERWISE]

    buses = [each for each in chosen if each.spot.at is None and each.spot.flow is as_set]
    chosen += [each._replace(spot=replace(each.spot, is_beyond=True)) for each in buses]

    doubts, clearings = doubts_of(region), {flow: Clearing(flow) for flow in {each.spot.flow for each in chosen}}
    entries: dict[Cause, list[Entry]] = {}
    for start in chosen:
        flow = start.spot.flow
        clearing_cost = 0.0 if start.spot.is_beyond else clearings[flow].cost(start.spot.breakers)
        entry = Entry(fit_spot(start, doubts), flows[flow] + clearing_cost)
        if math.isfinite(entry.cost):
            entries.setdefault(start.spot.cause, []).append(entry)
    found = [Contender(name, tuple(sorted(own, key=lambda each: each.cost))) for name, own in entries.items()]
    return sorted(found, key=lambda each: each.cost)


def _starts(flow: LoadFlow, may_be: Callable[[Cause], bool]) -> list[Start]:
    spots = [spot for spot in spots_in(flow) if may_be(spot.cause)]
    return screened(spots) if spots else []


def _topologies(region: Region, readings: Readings) -> Iterator[tuple[LoadFlow, float]]:
    """Each with its cost. The first is as set, but for the lines that their own bays show to be off."""
    flowing: dict[str, float] = {}
    for element, phasors in zip(readings.elements, readings.phasors[:2].swapaxes(0, 1), strict=True):
        if element:
            flowing[element] = max(flowing.get(element, 0.0), float(np.nanmax(np.abs(phasors))))
    region = region.without(name for name, size_pu in flowing.items() if size_pu < IDLE_PU)
    lines = [name for name in _nearest_first(region) if name in region.network.grid.lines and name not in flowing]
    flows = [
        load_flow(each, readings) for each in (region, *(region.without([name]) for name in lines[:MOST_TOPOLOGIES]))
    ]
    costs = [
        misfit_cost(flow.squares, flow.freedom) + flow.log_spread + SWITCHED_OFF * bool(at)
        for at, flow in enumerate(flows)
    ]
    for at, (flow, cost) in enumerate(zip(flows, costs, strict=True)):
        if not at or cost < min(costs) + HOPELESS:
            yield flow, cost - min(costs)


def _nearest_first(region: Region) -> Sequence[str]:
    network = region.network
    names = (network.branches[at].element for node in region.nodes for at in network.branches_at[node])
    inside = set(region.elements)
    return [name for name in dict.fromkeys(names) if name in inside]
