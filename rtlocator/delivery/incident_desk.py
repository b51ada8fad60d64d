"""Holds a grid's final reports for a moment, so that they go out as one incident; and revises it as more come."""

import asyncio
import contextlib
import time
from collections import OrderedDict
from collections.abc import Awaitable, Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from typing import TypeVar

from rtlocator.grid.network import Network
from rtlocator.grid.region import Solver
from rtlocator.incidents.incident import incidents_in
from rtlocator.incidents.revisions import Revised, to_publish
from rtlocator.incidents.sighting import Sighting
from rtlocator.incidents.verdicts import reports_of
from rtlocator.incidents.views import CLOCKS_APART_NS
from rtlocator.model import defects
from rtlocator.model.grid import Grid
from rtlocator.model.report import Origin, Outcome, Report, report_from
from rtlocator.reporting.final_report import LONGEST_DEAD_TIME_NS
from rtlocator.store.sightings import Span
from rtlocator.store.storage import Storage

# How long after the last report the others are waited for, and how long after the first at most. Streams' events end
# within 0.4 s of each other, and lines list their folders twice a second. An archive's lines take turns instead.
WAITS_S = {Origin.LIVE: (0.03, 0.5), Origin.FRESH_FILE: (0.7, 3.0), Origin.OLD_FILE: (0.7, 3.0), Origin.ARCHIVE: (0, 0)}
OTHER_SHARDS_S = 0.3  # on top of that, for their lines
LOOK_S = 0.01
REMEMBERED = 2000  # sightings and reports, which serve while the disk does not
MOST_SIGHTINGS = 600  # that are worked out together: a storm's worst minutes

T = TypeVar("T")


@dataclass(eq=False)
class _New:
    sighting: Sighting
    origin: Origin
    outcome: Outcome | None = None  # None: a meter's, or another shard's
    arrival_ns: int = field(default_factory=time.time_ns)
    came_s: float = field(default_factory=time.monotonic)
    is_stored: asyncio.Future[bool] = field(default_factory=lambda: asyncio.get_running_loop().create_future())


class IncidentDesk:
    """Used from the event loop."""

    def __init__(
        self, storage: Storage, keep: Callable[[Outcome, int], Awaitable[bool]], serves: Callable[[str], bool]
    ) -> None:
        self._storage, self._keep, self._serves = storage, keep, serves
        self.is_event_open: Callable[[], bool] = lambda: False  # on any line of the grid; for the owner to set
        self.tell_shards: Callable[[Sighting, Origin], None] | None = None
        self.incidents = 0  # that were news, since the start
        self._solver: Solver | None = None
        self._thread = ThreadPoolExecutor(1, "grid")
        self._waiting: list[_New] = []
        self._came = asyncio.Event()
        self._is_working = self._is_stopping = False
        self._sightings: OrderedDict[str, Sighting] = OrderedDict()
        self._published: OrderedDict[str, Report] = OrderedDict()
        self._published_ids: OrderedDict[str, str] = OrderedDict()  # of lines' own events that took another's id

    @property
    def grid(self) -> Grid | None:
        return self._solver.network.grid if self._solver else None

    @property
    def is_idle(self) -> bool:
        return not (self._waiting or self._is_working)

    async def solver_for(self, grid: Grid | None) -> Solver | None:
        if grid is None:
            return None
        return await asyncio.get_running_loop().run_in_executor(self._thread, lambda: Solver(Network(grid)))

    def use(self, solver: Solver | None) -> None:
        self._solver = solver

    def hurry(self) -> None:
        """From now on nothing is waited for, since the service is stopping."""
        self._is_stopping = True

    def keep(self, outcome: Outcome, arrival_ns: int) -> Awaitable[bool]:
        """Takes any line's or meter's final report, or a revision. The result says whether it reached the disk."""
        grid, report = self.grid, outcome.report
        if grid is None or not (report.line in grid.lines or report.line in grid.meters):
            return self._keep(outcome, arrival_ns)
        event_id, previous_id = (
            self._published_ids.get(each or "", each) for each in (report.event_id, report.previous_event_id)
        )
        outcome = replace(
            outcome, report=replace(report, event_id=event_id or report.event_id, previous_event_id=previous_id)
        )
        new = _New(
            Sighting.of(grid, outcome), outcome.origin, outcome if report.line in grid.lines else None, arrival_ns
        )
        if self.tell_shards:
            self.tell_shards(new.sighting, new.origin)
        return self._add(new)

    def hear(self, sighting: Sighting, origin: Origin) -> None:
        """Another shard's."""
        if self.grid and not self._serves(sighting.report.line):
            self._add(_New(sighting, origin))

    async def run(self) -> None:
        """Until cancelled."""
        while True:
            await self._came.wait()
            if not (due := self._due()):
                await asyncio.sleep(LOOK_S)
                continue
            self._waiting, self._is_working = [each for each in self._waiting if each not in due], True
            try:
                await self._settle(due)
            finally:
                self._is_working = False
            if not self._waiting:
                self._came.clear()

    def _add(self, new: _New) -> Awaitable[bool]:
        self._waiting.append(new)
        self._came.set()
        return new.is_stored

    def _due(self) -> list[_New]:
        """The most urgent of those that have waited for the rest of their time."""
        now_s, waiting = time.monotonic(), sorted(self._waiting, key=lambda each: each.origin)
        while waiting:
            first = waiting[0]
            group = [
                each for each in self._waiting if abs(each.sighting.time_ns - first.sighting.time_ns) < CLOCKS_APART_NS
            ]
            quiet_s, most_s = WAITS_S[first.origin]
            quiet_s += OTHER_SHARDS_S * bool(self.tell_shards and most_s)
            is_quiet = now_s - group[-1].came_s >= quiet_s and not (
                first.origin is Origin.LIVE and self.is_event_open()
            )
            if is_quiet or now_s - group[0].came_s >= most_s or self._is_stopping:
                return group
            waiting = [each for each in waiting if each not in group]
        return []

    async def _settle(self, due: Sequence[_New]) -> None:
        """Whatever goes wrong with the grid's answer, each line's own goes out."""
        revised: list[Revised] = []
        with defects.optional("an incident", []):
            revised = await self._work_out(due)
        latest = {each.sighting.event_id: each for each in due if each.outcome}
        first = min(due, key=lambda each: each.origin)
        is_latest = all(each.outcome.is_latest for each in due if each.outcome)
        keeping: dict[str | None, Awaitable[bool]] = {}
        for report, own_id, earlier in revised:
            new = latest.get(own_id or "")
            outcome = (
                new.outcome
                if new and new.outcome
                else Outcome(earlier or report, origin=first.origin, is_latest=is_latest)
            )
            outcome = _revised(outcome, report, earlier)
            _remember(self._published, report.event_id, outcome.report)
            keeping[own_id or report.event_id] = asyncio.ensure_future(self._keep(outcome, (new or first).arrival_ns))
        for event_id, each in latest.items():
            if each.outcome and event_id not in keeping:
                keeping[event_id] = asyncio.ensure_future(self._keep(each.outcome, each.arrival_ns))
        is_stored = all(await asyncio.gather(*keeping.values()))
        for each in due:
            with contextlib.suppress(asyncio.InvalidStateError):  # whoever waited for it has given up
                each.is_stored.set_result(is_stored)

    async def _work_out(self, due: Sequence[_New]) -> list[Revised]:
        if (solver := self._solver) is None:
            return []
        known, published = await self._on_record([each.sighting.time_ns for each in due])
        pool = dict(known)
        for new in (each.sighting for each in due):
            same = [each for each in pool.values() if _is_same_event(each, new)]
            pool = {key: each for key, each in pool.items() if each not in same}
            incident_id = min(filter(None, (each.incident_id for each in (new, *same))), default=None)
            pool[new.event_id] = replace(new, incident_id=incident_id)
        incidents = await asyncio.get_running_loop().run_in_executor(
            self._thread, _incidents, solver, list(pool.values())
        )

        new_ids, revised, changed = {each.sighting.event_id for each in due}, [], []
        is_news = not min(each.origin for each in due).is_historic
        for sightings, reports, incident_id in incidents:
            old_ids = {incident_id, *(each.incident_id for each in sightings)} - {
                each[2] for each in incidents if each[2] != incident_id
            }
            earlier = {key: each for key, each in published.items() if key in pool or each.incident_id in old_ids}
            own = [each for each in to_publish(reports, earlier, pool, new_ids) if self._serves(each.report.line)]
            was_told = any(each.leads_incident and each.incident_id in old_ids for each in earlier.values())
            self.incidents += is_news and not was_told and any(each.report.leads_incident for each in own)
            ids = {each.own_id: each.report.event_id for each in own if each.own_id not in (None, each.report.event_id)}
            for each in sightings:
                if each.event_id in new_ids or each.event_id in ids or each.incident_id != incident_id:
                    changed.append(self._filed(each, ids.get(each.event_id, each.event_id), incident_id, due))
            revised += own
        gone = known.keys() - pool.keys()
        for event_id in gone:
            self._sightings.pop(event_id, None)
        await self._storage.keep_sightings([each.to_json_types() for each in changed], gone)
        return revised

    def _filed(self, sighting: Sighting, event_id: str, incident_id: str, due: Sequence[_New]) -> Sighting:
        if event_id != sighting.event_id:
            _remember(self._published_ids, sighting.event_id, event_id)
        sighting = replace(sighting, report=replace(sighting.report, event_id=event_id), incident_id=incident_id)
        _remember(self._sightings, event_id, sighting)
        if self.tell_shards and self._serves(sighting.report.line):
            self.tell_shards(sighting, min(each.origin for each in due))
        return sighting

    async def _on_record(self, times_ns: Sequence[int]) -> tuple[dict[str, Sighting], dict[str, Report]]:
        """The sightings and the reports that these times may have to do with."""
        near = Span(min(times_ns) - CLOCKS_APART_NS, max(times_ns) + CLOCKS_APART_NS)
        far = Span(near.since_ns - LONGEST_DEAD_TIME_NS, near.until_ns + LONGEST_DEAD_TIME_NS)
        stored = await self._storage.sightings_near(near, far)
        sightings = {each.event_id: each for each in map(Sighting.from_json_types, stored.sightings)}
        reports = {each.event_id: each for each in map(report_from, stored.reports)}
        sightings |= {
            key: each for key, each in self._sightings.items() if near.since_ns <= each.time_ns <= near.until_ns
        }
        incident_ids = {each.incident_id for each in sightings.values()}
        sightings |= {key: each for key, each in self._sightings.items() if each.incident_id in incident_ids}
        reports |= {key: each for key, each in self._published.items() if each.incident_id in incident_ids}
        if len(sightings) > MOST_SIGHTINGS:
            nearest = sorted(sightings.values(), key=lambda each: abs(each.time_ns - times_ns[0]))
            left_out = {each.incident_id for each in nearest[MOST_SIGHTINGS:]} - {nearest[0].incident_id}
            sightings = {key: each for key, each in sightings.items() if each.incident_id not in left_out}
        return sightings, reports


def _incidents(solver: Solver, pool: Iterable[Sighting]) -> list[tuple[list[Sighting], list[Report], str]]:
    """Of those lines and meters that the settings still have."""
    grid = solver.network.grid
    sightings = [each for each in pool if each.report.line in grid.lines or each.report.line in grid.meters]
    return [(each.sightings, reports_of(grid, each), each.incident_id) for each in incidents_in(solver, sightings)]


def _is_same_event(one: Sighting, other: Sighting) -> bool:
    return one.event_id == other.event_id or (one.report.line, one.times_ns) == (other.report.line, other.times_ns)


def _revised(outcome: Outcome, report: Report, earlier: Report | None) -> Outcome:
    """The grid's report, with the analysis and the samples that the line's own had."""
    own = outcome.report
    report = replace(
        report,
        analysis=own.analysis,
        passed_over=own.passed_over,
        historic=outcome.origin.is_historic and (earlier is None or earlier.historic),
        stage="update" if earlier else own.stage,
        revision=(earlier.revision or 1) + 1 if earlier else own.revision,
    )
    return replace(outcome, report=report, replaces=earlier.to_dict() if earlier else outcome.replaces)


def _remember(recent: OrderedDict[str, T], key: str, value: T) -> None:
    recent[key] = value
    recent.move_to_end(key)
    if len(recent) > REMEMBERED:
        recent.popitem(last=False)
