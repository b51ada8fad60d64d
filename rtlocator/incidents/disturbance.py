"""One disturbance, and its cause as the lines and the grid's fit see it together."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

from rtlocator.grid.answer import FAINT_SAG, Answer, answer_for, unexplained
from rtlocator.grid.region import Solver, nearest_nodes
from rtlocator.grid.spots import Cause
from rtlocator.incidents.sighting import Sighting
from rtlocator.incidents.views import View, next_disturbance, views_of
from rtlocator.model.bay import Bay

UNPLACED_SHARE = 0.9  # of a line: an interval so wide is no place
KEPT_ANSWERS = 8  # each holds some megabytes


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
        if self.answer is None:
            return False
        # A substation that was left out with a deep sag may have had a fault of its own.
        used = {bay.bus for bay in self.answer.used}
        unheard = (bay for bay in self.answer.left_out if bay.bus not in used)
        is_at_odds = any(bay.element == line and bay.sag > FAINT_SAG for bay in unheard)
        claims = _claims([each for each in self.sightings if each.is_conclusive])
        is_at_odds |= any(each.report.line == line for each in claims)
        return not is_at_odds and self.answer.rules_out(Cause("line", line))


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
    faults = _claims([each for each in sightings if each.is_conclusive and not _is_a_guess(solver, each)])
    if len(faults) < 2:
        whole = _fitted(solver, views, faults[0] if faults else None)
        # Where no one fault explains the recorders, the lines that each found one are believed.
        faults = [] if whole.answer else _claims(sightings)
        if len(faults) < 2:
            apart = _unexplained(solver, whole)
            yield replace(whole, views=tuple(view for view in views if view not in apart))
            return
    for fault, near in _shared_out(solver, faults, sightings).items():
        yield _fitted(solver, views_of(solver.network, near), fault)


def _is_a_guess(solver: Solver, sighting: Sighting) -> bool:
    """Two ends that saw no inception may be paired wrongly, and then show a faint fault that has no place."""
    line, interval_km = solver.network.grid.lines.get(sighting.report.line), sighting.report.interval_km
    if sighting.bays or line is None or interval_km is None:
        return False
    return interval_km[1] - interval_km[0] > UNPLACED_SHARE * line.length_km


def _claims(sightings: Sequence[Sighting]) -> list[Sighting]:
    """The first of each line that found a fault on itself."""
    claims: dict[str, Sighting] = {}
    for each in sightings:
        if each.report.verdict == "internal":
            claims.setdefault(each.report.line, each)
    return list(claims.values())


def _unexplained(solver: Solver, disturbance: Disturbance) -> list[View]:
    if not (answer := disturbance.answer):
        return []
    others = [view for view in disturbance.views if disturbance.own not in view.sightings]
    others = [view for view in others if view.buses.isdisjoint(bay.bus for bay in answer.used)]
    apart = unexplained(solver, answer, [bay for view in others for bay in view.bays])
    return [view for view in others if not apart.isdisjoint(view.bays)]


def _fitted(solver: Solver, views: Sequence[View], proven: Sighting | None) -> Disturbance:
    sightings = [each for view in views for each in view.sightings]
    bays = tuple(bay for view in views for bay in view.bays)
    claims = _claims(sightings)
    healthy = frozenset(each.report.line for each in sightings if each.is_conclusive)
    healthy -= {each.report.line for each in claims}
    is_disturbed = any(each.report.verdict != "no_fault" for each in sightings)
    answer = _sound_answer(solver, bays, proven.report.line if proven else None, healthy) if is_disturbed else None
    if answer:  # one end can take a fault beyond the far bus for its own
        claims = [each for each in claims if answer.best.cause == Cause("line", each.report.line)]
    return Disturbance(tuple(views), answer, proven or next(iter(claims), None))


@lru_cache(maxsize=KEPT_ANSWERS)
def _sound_answer(solver: Solver, bays: tuple[Bay, ...], faulted: str | None, healthy: frozenset[str]) -> Answer | None:
    """Kept, since each new sighting has all the recent disturbances worked out again."""

    def may_be(cause: Cause) -> bool:
        if faulted:
            return cause == Cause("line", faulted)
        return cause.kind != "line" or cause.name not in healthy

    answer = answer_for(solver, bays, may_be) if bays else None
    return answer if answer and answer.is_sound else None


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
