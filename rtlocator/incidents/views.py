"""Which sightings are of one disturbance.

A recorder's own clock ties its bays together, and a line with two ends ties two recorders. Such a group is a view.
Views are matched by their times, which may be seconds apart, and by which phases they show.
"""

import cmath
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rtlocator.grid.network import Network
from rtlocator.grid.readings import unshifting
from rtlocator.incidents.sighting import Sighting
from rtlocator.model.bay import Bay
from rtlocator.model.block import NS_PER_S
from rtlocator.model.clocks import SAME_EVENT_NS
from rtlocator.model.measurements import VOLTAGE
from rtlocator.model.phasors import NEGATIVE, POSITIVE

CLOCKS_APART_NS = 40 * NS_PER_S  # weeks of drift, or a clock that keeps TAI
SAME_ONSET_NS = 30_000_000  # a bay that wakes later than the others of its bus has only seen the clearing
BALANCED = 0.25  # the negative sequence's change over the positive's
SAME_PHASES_RAD = 0.8  # of that ratio: each type of fault is 60° from the next, and resistance turns some


@dataclass(frozen=True, eq=False)
class View:
    sightings: tuple[Sighting, ...]
    network: Network

    @cached_property
    def buses(self) -> frozenset[str]:
        return frozenset(bus for each in self.sightings for bus in each.times_ns)

    @cached_property
    def time_ns(self) -> int:
        return min(each.time_ns for each in self.sightings)

    @cached_property
    def bays(self) -> list[Bay]:
        """Those that saw the onset, each once."""
        known = (bay for each in self.sightings for bay in each.bays if bay.bus in self.network.node_of)
        bays = sorted(known, key=lambda bay: bay.inception_ns)
        deepest = {bus: max(bay.sag for bay in bays if bay.bus == bus) for bus in {bay.bus for bay in bays}}
        bays = [bay for bay in bays if bay.sag > deepest[bay.bus] / 2]
        onsets_ns = {bay.bus: bay.inception_ns for bay in reversed(bays)}
        own = {
            (bay.bus, bay.element): bay
            for bay in reversed(bays)
            if bay.inception_ns - onsets_ns[bay.bus] < SAME_ONSET_NS
        }
        return sorted(own.values(), key=lambda bay: (bay.bus, bay.element or ""))

    @cached_property
    def sag(self) -> float:
        return max((bay.sag for bay in self.bays), default=0.0)

    @cached_property
    def unbalance(self) -> complex | None:
        """The same at every bus, once the transformers' shifts are taken out."""
        if not self.bays:
            return None
        bay = max(self.bays, key=lambda each: each.sag)
        changes = bay.changes[VOLTAGE] * unshifting(self.network.nodes[self.network.node_of[bay.bus]].shift_rad)
        return (
            complex(changes[NEGATIVE] / changes[POSITIVE])
            if np.isfinite(changes[NEGATIVE]) and changes[POSITIVE]
            else None
        )

    def shows_the_phases_of(self, other: "View") -> bool:
        one, two = self.unbalance, other.unbalance
        if one is None or two is None:
            return True
        if min(abs(one), abs(two)) < BALANCED:
            return max(abs(one), abs(two)) < 2 * BALANCED
        return abs(cmath.phase(one / two)) < SAME_PHASES_RAD


def views_of(network: Network, sightings: Iterable[Sighting]) -> list[View]:
    """In order of time."""
    groups: dict[Sighting, list[Sighting]] = {}
    by_bus: dict[str, list[tuple[int, str, Sighting]]] = {}
    for each in sightings:
        groups[each] = [each]
        for bus, t_ns in each.times_ns.items():
            by_bus.setdefault(bus, []).append((t_ns, each.event_id, each))
    for own in by_bus.values():
        first_ns, first = None, own[0][2]
        for t_ns, _, each in sorted(own, key=lambda entry: entry[:2]):
            if first_ns is None or t_ns - first_ns > SAME_EVENT_NS:
                first_ns, first = t_ns, each
            elif groups[each] is not groups[first]:
                joined = groups[first] + groups[each]
                groups.update(dict.fromkeys(joined, joined))
    distinct = {id(group): sorted(group, key=lambda each: (each.time_ns, each.event_id)) for group in groups.values()}
    views = (View(tuple(group), network) for group in distinct.values())
    return sorted(views, key=lambda view: (view.time_ns, view.sightings[0].event_id))


def next_disturbance(views: Sequence[View]) -> list[View]:
    """The views of the first disturbance at the recorders that saw the deepest sag. Their first comes first."""
    deepest = max(views, key=lambda view: view.sag)

    def is_like(view: View, other: View) -> bool:
        return abs(view.time_ns - other.time_ns) < CLOCKS_APART_NS and view.shows_the_phases_of(other)

    # A reclosure may sag deeper than the fault did.
    first = next(
        view
        for view in views
        if view is deepest or (view.buses & deepest.buses and view.sag > deepest.sag / 3 and is_like(view, deepest))
    )
    chosen, buses = [first], set(first.buses)
    for view in views:
        if view is not first and view.bays and buses.isdisjoint(view.buses) and is_like(view, first):
            chosen.append(view)
            buses |= view.buses
    return chosen
