"""A fault with its reclosing shots and the switching that followed."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from rtlocator.grid.region import Solver
from rtlocator.incidents.disturbance import Disturbance, disturbances
from rtlocator.incidents.sighting import Sighting
from rtlocator.incidents.views import CLOCKS_APART_NS
from rtlocator.model.grid import Grid
from rtlocator.model.report import id_stamp
from rtlocator.model.text import safe_name
from rtlocator.reporting.final_report import LONGEST_DEAD_TIME_NS


@dataclass(eq=False)
class Incident:
    first: Disturbance
    shots: list[Disturbance] = field(default_factory=list)
    echoes: list[Disturbance] = field(default_factory=list)  # too faint to be fitted, or nothing but switching
    incident_id: str = ""

    @property
    def sightings(self) -> list[Sighting]:
        return [each for part in (self.first, *self.shots, *self.echoes) for each in part.sightings]


def incidents_in(solver: Solver, sightings: Sequence[Sighting]) -> list[Incident]:
    """Each keeps the id that its sightings were given before, or the earliest of several."""
    incidents: list[Incident] = []
    found = disturbances(solver, sightings)
    minor = [each for each in found if each.is_harmless or (each.is_faint and not each.cause)]
    minor += [each for each in found if each not in minor and each.is_faint and _is_beside_a_deeper(each, found)]
    for each in (each for each in found if each not in minor):
        if earlier := next((one for one in reversed(incidents) if _is_shot(solver.network.grid, one, each)), None):
            earlier.shots.append(each)
        else:
            incidents.append(Incident(each))
    for each in sorted(minor, key=lambda each: -max(view.sag for view in each.views)):
        apart_ns = {one: min(abs(each.time_ns - part.time_ns) for part in (one.first, *one.shots)) for one in incidents}
        if (nearest := min(apart_ns, key=apart_ns.__getitem__, default=None)) and apart_ns[nearest] < CLOCKS_APART_NS:
            nearest.echoes.append(each)
        else:
            incidents.append(Incident(each))
    incidents.sort(key=lambda each: each.first.time_ns)
    for incident in incidents:
        incident.incident_id = _id_of(incident, {each.incident_id for each in incidents})
    return incidents


def _is_beside_a_deeper(faint: Disturbance, found: Sequence[Disturbance]) -> bool:
    """A recorder that woke only at the clearing fits some fault, poorly."""
    rivals = (each for each in found if each is not faint and abs(each.time_ns - faint.time_ns) < CLOCKS_APART_NS)
    return any(each.views[0].sag > 2 * faint.views[0].sag for each in rivals)


def _is_shot(grid: Grid, incident: Incident, later: Disturbance) -> bool:
    first, last = incident.first, [incident.first, *incident.shots][-1]
    if not later.time_ns - last.time_ns < LONGEST_DEAD_TIME_NS:
        return False
    if all(view.buses.isdisjoint(its.buses) for view in later.views for its in first.views):
        return False
    if later.own and later.own.report.previous_event_id in {each.event_id for each in incident.sightings}:
        return True
    is_on_another_line = later.own and first.own and later.cause != first.cause
    if is_on_another_line or not later.views[0].shows_the_phases_of(first.views[0]):
        return False
    if later.cause is None or first.cause is None or later.cause == first.cause:
        return later.cause == first.cause or not later.own
    # With its far end still open, the line is just something that hangs on the bus that recloses.
    return (
        first.cause.kind == "line"
        and later.cause.kind != "line"
        and later.cause.name in grid.lines[first.cause.name].nodes
    )


def _id_of(incident: Incident, taken: set[str]) -> str:
    for sightings in (incident.first.sightings, incident.sightings):
        if known := {each.incident_id for each in sightings if each.incident_id} - taken:
            return min(known)
    view = incident.first.views[0]
    bus = max(view.bays, key=lambda bay: bay.sag).bus if view.bays else view.sightings[0].report.line
    return f"{id_stamp(view.time_ns)}-{safe_name(bus)}"
