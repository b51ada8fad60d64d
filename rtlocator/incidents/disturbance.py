"""One disturbance, and its cause as the lines and the grid's fit see it together."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

from rtlocator.grid.answer import Answer, answer_for
from rtlocator.grid.region import Solver, nearest_nodes
from rtlocator.grid.spots import Cause
from rtlocator.incidents.sighting import Sighting
from rtlocator.incidents.views import View, next_disturbance, views_of

FAINT_SAG = 0.05  # a view with less is no fault's own, beside a deeper one at the same time


@dataclass(frozen=True, eq=False)
class Disturbance:
    views: tuple[View, ...]
    answer: Answer | None  # only if it is sound
    own: Sighting | None  # of the line that found the fault on itself, unless the grid overrules it

    @cached_property
    def sightings(self) -> list[Sighting]:
        return [each for view in self.views for each in view.sightings]

    @property
    def time_ns(self) -> int:
        return self.views[0].time_ns

    @property
    def cause(self) -> Cause | None:
        if self.own:
            return Cause("line", self.own.report.line)
        return self.answer.best.cause if self.answer and self.answer.is_clear else None

    @property
    def is_faint(self) -> bool:
        return self.own is None and max(view.sag for view in self.views) < FAINT_SAG

    @property
    def is_harmless(self) -> bool:
        return self.cause is None and all(each.report.verdict == "no_fault" for each in self.sightings)

    def clears(self, line: str) -> bool:
        """Whether the recorders show that the fault was not on this line."""
        return self.answer is not None and all(each.cause != Cause("line", line) for each in self.answer.possible)


def disturbances(solver: Solver, sightings: Sequence[Sighting]) -> list[Disturbance]:
    """In order of time."""
    found, views = [], views_of(solver.network, sightings)
    while views:
        chosen = next_disturbance(views)
        own = list(_explained(solver, chosen))
        taken = {each for disturbance in own for each in disturbance.sightings}
        views = [view for view in views if view.sightings[0] not in taken]
        found += own
    return sorted(found, key=lambda each: each.time_ns)


def _explained(solver: Solver, views: Sequence[View]) -> Iterator[Disturbance]:
    """Views that it leaves out are of another disturbance."""
    sightings = [each for view in views for each in view.sightings]
    faults = {each.report.line: each for each in reversed(sightings) if each.report.verdict == "internal"}
    proven = [each for each in faults.values() if each.is_conclusive]
    if len(proven) > 1:
        for fault, near in _shared_out(solver, proven, sightings).items():
            yield _fitted(solver, views_of(solver.network, near), fault)
        return
    whole = _fitted(solver, views, proven[0] if proven else None)
    # What the fit could not reach, or found at odds, may be a second fault at the same time.
    used = {bay.bus for bay in whole.answer.used} if whole.answer else set()
    region = solver.region(max(views[0].bays, key=lambda bay: bay.sag).bus) if views[0].bays else None
    if not used and region:
        used = {solver.network.nodes[node].name for node in region.nodes}
    left_out = {bay.bus for bay in whole.answer.left_out} if whole.answer else set()

    def is_apart(view: View) -> bool:
        is_beyond = region is not None and all(
            solver.network.node_of.get(bus) not in region.node_at for bus in view.buses
        )
        is_own = whole.own in view.sightings or not used.isdisjoint(view.buses)
        return not is_own and view.sag > FAINT_SAG and (is_beyond or not left_out.isdisjoint(view.buses))

    yield Disturbance(tuple(view for view in views if not is_apart(view)) or tuple(views), whole.answer, whole.own)


def _fitted(solver: Solver, views: Sequence[View], proven: Sighting | None) -> Disturbance:
    sightings, bays = [each for view in views for each in view.sightings], [bay for view in views for bay in view.bays]
    healthy = {each.report.line for each in sightings if each.is_conclusive and each.report.verdict != "internal"}

    def may_be(cause: Cause) -> bool:
        if proven:
            return cause == Cause("line", proven.report.line)
        return cause.kind != "line" or cause.name not in healthy

    is_disturbed = any(each.report.verdict != "no_fault" for each in sightings)
    answer = answer_for(solver, bays, may_be) if bays and is_disturbed else None
    answer = answer if answer and answer.is_sound else None
    claims = [each for each in sightings if each.report.verdict == "internal"]
    if answer and not proven:  # one end can take a fault beyond the far bus for its own
        order = [each.cause.name for each in answer.possible if each.cause.kind == "line"]
        claims = sorted(
            (each for each in claims if each.report.line in order), key=lambda each: order.index(each.report.line)
        )
    own = proven or next(iter(claims), None)
    if answer and own and answer.best.cause != Cause("line", own.report.line):
        answer = answer_for(solver, bays, lambda cause: cause == Cause("line", own.report.line))
    return Disturbance(tuple(views), answer, own)


def _shared_out(
    solver: Solver, faults: Sequence[Sighting], sightings: Sequence[Sighting]
) -> dict[Sighting, list[Sighting]]:
    """Each sighting goes to the nearest of several faults."""
    network = solver.network
    distances = {
        fault: {
            network.nodes[node].name: ohm_pu
            for ohm_pu, node in nearest_nodes(network, [network.node_of[bus] for bus in fault.times_ns])
        }
        for fault in faults
    }

    def nearest(sighting: Sighting) -> Sighting:
        own = next((fault for fault in faults if fault.report.line == sighting.report.line), None)
        return own or min(faults, key=lambda fault: sum(distances[fault].get(bus, 1e9) for bus in sighting.times_ns))

    return {fault: [each for each in sightings if nearest(each) is fault] for fault in faults}
