"""Plays a line's stored events to it again, where its lessons are missing or were learnt under other settings."""

import asyncio
import logging

from rtlocator.inputs.off_loop import off_loop
from rtlocator.model import defects
from rtlocator.model.errors import RtlocatorError
from rtlocator.model.line import Line
from rtlocator.model.report import Origin
from rtlocator.records.playback import events_in
from rtlocator.reporting.lessons import Lessons
from rtlocator.reporting.monitor import LineMonitor
from rtlocator.store.history import StoredEvent
from rtlocator.store.records import decode_records, streams_of
from rtlocator.store.storage import Storage

MOST_EVENTS = 100  # a few seconds' work; by then the errors that wander hide what more would teach

log = logging.getLogger(__name__)


async def relearn(monitor: LineMonitor, storage: Storage, turn: asyncio.Lock) -> None:
    """The line goes on meanwhile. If the disk cannot be read, the next start tries again."""
    line, relearnt, played = monitor.line, Lessons(monitor.line), set[str]()
    if len(line.terminals) < 2:
        return
    while (event_ids := await storage.teaching_events(line.name, len(line.terminals), MOST_EVENTS)) is not None:
        if played.issuperset(event_ids):  # those that came meanwhile too
            monitor.lessons.complete_with(relearnt)
            if played:
                await storage.keep_lessons(line.name, monitor.lessons.to_json_types())
                log.info("lessons relearnt", extra={"line": line.name, "events": len(played)})
            return
        for event_id in event_ids:
            if event_id not in played and (event := await storage.event(event_id)):
                async with turn:
                    await off_loop(_teach, line, relearnt, event)
            played.add(event_id)


def _teach(line: Line, lessons: Lessons, event: StoredEvent) -> None:
    with defects.optional(f"the stored event {event.report['event_id']}", []):
        try:
            if _as_built(event.line()) == _as_built(line):
                events_in(
                    line, streams_of(decode_records(event.records)), lessons, Origin.ARCHIVE, event.report["event_id"]
                )
        except RtlocatorError as error:
            log.warning("stored event teaches nothing", extra={"line": line.name, "problem": str(error)})


def _as_built(line: Line) -> object:
    """Settings that change with the line or its instruments. A change in any other corrects what was typed."""
    return (
        [(each.start, each.end, each.kind, each.length_km) for each in line.sections],
        {name: (each.channels, each.stream, each.ct_ratio, each.vt_ratio) for name, each in line.terminals.items()},
        line.series_elements,
        line.shunt_reactors,
    )
