"""The lines that the service watches. A reload replaces those whose settings changed, and touches no other."""

import asyncio
import logging
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property, partial
from pathlib import Path

from rtlocator.delivery.dispatch import Dispatch
from rtlocator.delivery.incident_desk import IncidentDesk
from rtlocator.inputs.feed import Feed, feeds_of
from rtlocator.inputs.folders.file_events import FileEvents
from rtlocator.inputs.folders.line_folders import LineFolders
from rtlocator.inputs.ingest import Ingest
from rtlocator.inputs.relearning import relearn
from rtlocator.model import defects
from rtlocator.model.health import TerminalHealth
from rtlocator.model.line import Line
from rtlocator.model.report import Outcome
from rtlocator.reporting.decider import Decider
from rtlocator.reporting.learnt import ConfirmedPlace
from rtlocator.reporting.lessons import Lessons
from rtlocator.reporting.monitor import LineMonitor
from rtlocator.service.sharding import Shard
from rtlocator.settings.load import Settings
from rtlocator.settings.plausibility import doubtful_settings, doubtful_towers
from rtlocator.settings.writer import line_toml
from rtlocator.store.lessons import Taught
from rtlocator.store.storage import Storage, is_kept
from rtlocator.transports.base import Link, cancel
from rtlocator.watch.event_record import EventRecord

HAND_OVER_S = 2.0  # for a changed line's open event to be stored, with the settings that it was located under
FINDINGS_S = 0.5  # how soon a crew's finding counts

log = logging.getLogger(__name__)


@dataclass(eq=False)
class _Served:
    line: Line
    monitor: LineMonitor
    feeds: list[Feed]
    folders: LineFolders
    tasks: list[asyncio.Task[None]] = field(default_factory=list)

    @cached_property
    def settings_toml(self) -> str:
        return line_toml(self.line)


class ServedLines:
    def __init__(self, lines: dict[str, Line], storage: Storage, dispatch: Dispatch, shard: Shard) -> None:
        """Keeps `lines` current, for those who share it: the shard's own, recorded or not."""
        self._lines, self._storage, self._dispatch, self._shard = lines, storage, dispatch, shard
        self.desk = IncidentDesk(storage, dispatch.keep, shard.serves)
        self.desk.is_event_open = self._is_event_open
        self._served: dict[str, _Served] = {}
        self._stored_as: dict[str, _Served] = {}  # whose settings go into the store with each line's events
        self._removed_toml: dict[str, str] = {}  # for events that still wait for the disk
        self._defects_before = defects.survived
        self._archives_turn = asyncio.Lock()
        self.decider = Decider(self._hand_over)
        self.ingest = Ingest(self.decider)

    @property
    def links(self) -> list[Link]:
        return self.ingest.links + [source.link for each in self._served.values() for source in each.folders.inputs]

    @property
    def defects(self) -> int:
        return self.ingest.defects + defects.survived - self._defects_before

    def settings_toml(self, name: str) -> str:
        served = self._stored_as.get(name)
        if served is None:
            return line_toml(self._lines[name]) if name in self._lines else self._removed_toml[name]
        return served.settings_toml

    def note(self, outcome: Outcome) -> None:
        if (served := self._served.get(outcome.report.line)) and served.folders.inputs:
            served.folders.events.note(outcome)

    async def follow_findings(self) -> None:
        """Until cancelled. They are entered on the page or by another process, and count from the next event on."""
        while True:
            if (found := await self._storage.confirmed(if_changed=True)) is not None:
                _confirm(self._served.values(), found)
            await asyncio.sleep(FINDINGS_S)

    def health(self) -> list[TerminalHealth]:
        terminals = {(entry.line, entry.terminal): entry for entry in self.ingest.health()}
        for name, served in self._served.items():
            for terminal in served.line.terminals.values():
                sources = [source for source in served.folders.inputs if source.terminal is terminal]
                if not sources or (entry := terminals.get((name, terminal.name))) is None:
                    continue
                problem = next(filter(None, (source.link.problem or source.problem for source in sources)), None)
                if len(sources) == len(set(terminal.inputs)):  # no stream is expected: it is up while it can be listed
                    entry = replace(entry, up=all(source.link.up for source in sources), problem=None)
                waiting = sum(source.folder.waiting for source in sources)
                terminals[name, terminal.name] = replace(entry, problem=entry.problem or problem, files_waiting=waiting)
        return list(terminals.values())

    def record_files(self) -> Counter[tuple[str, str, str]]:
        counts: Counter[tuple[str, str, str]] = Counter()
        for name, served in self._served.items():
            for source in served.folders.inputs:
                for result in ("read", "refused"):
                    counts[name, source.terminal.name, result] += source.counts[result]
        return counts

    async def apply(self, settings: Settings, before_inputs_start: Callable[[], None] = lambda: None) -> dict[str, int]:
        """How many lines were added, changed and removed. If it raises an RtlocatorError, none was."""
        self._loop, self._loop_thread = asyncio.get_running_loop(), threading.current_thread()
        old, folder = self._served, settings.path.parent
        watched, solver = self._shard.part_of(settings.watched), await self.desk.solver_for(settings.grid)
        served = {name: old[name] for name, line in watched.items() if name in old and _is_same(old[name].line, line)}
        retired = [each for name, each in old.items() if name not in served]
        fresh = [name for name in watched if name not in served]
        for name, taught in (await self._storage.taught([watched[name] for name in fresh], watched)).items():
            served[name] = self._build(watched[name], taught, folder)
            await asyncio.sleep(0)  # the running lines get their turn
        served = {name: served[name] for name in watched}
        if fresh:
            _confirm((served[name] for name in fresh), await self._storage.confirmed() or {})
        if not old:
            self.desk.use(solver)
        before_inputs_start()
        self._stored_as = served | self._stored_as
        try:
            await self.ingest.apply(_feeds(served.values()), folder)
        except Exception:
            self._stored_as = dict(old)
            await self.ingest.apply(_feeds(old.values()), folder)
            raise
        self._served = served
        if retired:
            await self._retire(retired)
            await self.wait_until_decided(lambda: self.desk.is_idle and not self._dispatch.is_storing, HAND_OVER_S)
        lines = self._shard.part_of(settings.all_lines)
        for name in self._lines.keys() - lines.keys():
            self._removed_toml[name] = line_toml(self._lines.pop(name))
        self._stored_as = dict(served)
        self._lines.update(lines)
        self.desk.use(solver)
        for each in (served[name] for name in fresh):
            each.tasks += [] if each.monitor.lessons.is_complete else [asyncio.create_task(self._relearn(each))]
            each.tasks += [asyncio.create_task(each.folders.run())] if each.folders.inputs else []
            for finding in (*doubtful_settings(each.line), *doubtful_towers(each.line)):
                place = {"line": each.line.name, "terminal": finding.terminal}
                log.warning("doubtful setting", extra={**place, "code": finding.code, "problem": finding.message})
        for note in settings.notes:
            log.warning("note on the settings", extra={"problem": note})
        changed = len(old.keys() & fresh)
        return {"added": len(fresh) - changed, "changed": changed, "removed": len(retired) - changed}

    async def stop(self) -> None:
        """Closes the inputs, and hands the open events to the decider."""
        self.desk.hurry()
        await self.ingest.stop()
        await self._retire(list(self._served.values()))

    async def wait_until_decided(self, is_done: Callable[[], bool], limit_s: float) -> bool:
        deadline_s = time.monotonic() + limit_s
        while time.monotonic() < deadline_s:
            all_decided = self.decider.is_idle
            await asyncio.sleep(0.005)  # the decider's last outcome reaches the dispatch in this pause
            if all_decided and is_done():
                return True
        return False

    def _build(self, line: Line, taught: Taught, folder: Path) -> _Served:
        monitor = LineMonitor(line, Lessons(line, taught.sources, min(taught.newest_fault_ns, time.time_ns())))
        monitor.lessons.restore(taught.lessons, taught.other_lessons)
        events = FileEvents(monitor, self.decider, self._storage, self.desk.keep)
        folders = LineFolders(
            events, folder, self._storage, self._archives_turn, is_shard=self._shard.count > 1, was_away=taught.was_away
        )
        feeds = feeds_of(line, monitor, partial(self._submit, monitor))
        return _Served(line, monitor, feeds, folders)

    async def _relearn(self, served: _Served) -> None:
        served.folders.events.is_relearning = True
        try:
            await relearn(served.monitor, self._storage, self._archives_turn)
        finally:
            served.folders.events.is_relearning = False

    async def _retire(self, lines: list[_Served]) -> None:
        for each in lines:
            if records := each.monitor.flush():
                self._submit(each.monitor, each.line.name, records, time.time_ns())
        await asyncio.gather(*(cancel(task) for each in lines for task in each.tasks))

    def _submit(self, monitor: LineMonitor, line: str, records: list[EventRecord], arrival_ns: int) -> None:
        records = [each if each.stage == "early" else replace(each, happened_ns=arrival_ns) for each in records]
        self.decider.submit(monitor.decide, line, records, arrival_ns)

    def _hand_over(self, outcome: Outcome, arrival_ns: int) -> None:
        if threading.current_thread() is self._loop_thread:
            self._take(outcome, arrival_ns)
        else:
            self._loop.call_soon_threadsafe(self._take, outcome, arrival_ns)

    def _take(self, outcome: Outcome, arrival_ns: int) -> None:
        if is_kept(outcome):
            self.desk.keep(outcome, arrival_ns)
        elif outcome.report.line in self._lines:  # and not a meter's stub
            self._dispatch.show(outcome, arrival_ns)

    def _is_event_open(self) -> bool:
        return not self.decider.is_idle or any(each.monitor.event_id for each in self._served.values())


def _confirm(lines: Iterable[_Served], found: Mapping[str, list[ConfirmedPlace]]) -> None:
    for each in lines:
        with defects.optional(f"the crews' findings on line {each.line.name}", []):
            each.monitor.lessons.confirm(found.get(each.line.name, ()))


def _is_same(one: Line, other: Line) -> bool:
    return all(getattr(one, each.name) == getattr(other, each.name) for each in fields(Line))


def _feeds(lines: Iterable[_Served]) -> list[Feed]:
    return [feed for each in lines for feed in each.feeds]
