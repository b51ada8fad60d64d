"""From what one end recorded to the line's monitor: with the other ends, as a new event or as a revision."""

import asyncio
import logging
import time
from collections import deque
from collections.abc import Awaitable, Callable, Sequence
from dataclasses import replace
from typing import Any

from rtlocator.inputs.folders import joining
from rtlocator.inputs.folders.joining import Recording
from rtlocator.inputs.off_loop import off_loop
from rtlocator.model import defects
from rtlocator.model.block import NS_PER_S
from rtlocator.model.errors import RtlocatorError
from rtlocator.model.report import FRESH_NS, Origin, Outcome
from rtlocator.records.playback import RecordedEvent
from rtlocator.reporting.decider import Decider
from rtlocator.reporting.final_report import LONGEST_DEAD_TIME_NS
from rtlocator.reporting.monitor import LineMonitor
from rtlocator.store.history import Entry, Selection, storable_ns
from rtlocator.store.records import decode_records, streams_of
from rtlocator.store.storage import Storage
from rtlocator.watch.event_record import EventRecord

MAX_UNCLAIMED = 4  # recordings with no event of their own, kept for an end that saw more
MAX_RECENT = 16  # events whose time of arrival is remembered
MAX_PARTNERS = 6  # tried for one recording
LOOKED_AT = 200  # stored events of each verdict

log = logging.getLogger(__name__)


class FileEvents:
    def __init__(
        self,
        monitor: LineMonitor,
        decider: Decider,
        storage: Storage,
        keep: Callable[[Outcome, int], Awaitable[bool]],
    ) -> None:
        self.monitor, self._decider, self._storage, self._keep = monitor, decider, storage, keep
        self.waiting: list[Recording] = []
        self.is_relearning = False  # for the owner to set
        self._unclaimed: deque[Recording] = deque(maxlen=MAX_UNCLAIMED)
        self._recent: dict[str, Recording] = {}  # the line's last events, for ends whose clocks say nothing

    def note(self, outcome: Outcome) -> None:
        """A final report or a revision of this line's, from any input."""
        if outcome.origin is not Origin.ARCHIVE:
            report = outcome.report.to_dict()
            self._recent[report["event_id"]] = Recording(report, origin=outcome.origin, arrived_s=time.monotonic())
            if len(self._recent) > MAX_RECENT:
                del self._recent[next(iter(self._recent))]

    async def report(self, recording: Recording) -> bool:
        """Takes it, and any other end of it, out of `waiting`. Returns whether all is on the disk."""
        self.waiting.remove(recording)
        entries, stored = await self._stored_near(recording), None
        try:
            joint, stored = await self._joined(recording, entries)
        except Exception:
            joint = recording
            defects.note(f"joining the records of line {self.monitor.line.name}")
        if joint is stored:
            return True
        if not joint.events:
            self._unclaimed.append(joint)
            return True
        events = joint.events if stored is None else [joining.gravest(joint.events)]
        faults = [entry.report for entry in entries if entry.report["verdict"] == "internal"]
        outcomes = [await self._decide(_timed(event, recording), joint.origin, stored, faults) for event in events]
        is_stored = all([await self._store(outcome) for outcome in outcomes])
        for outcome in outcomes:
            if joint.arrived_s is None:
                self._recent.pop(outcome.report.event_id, None)
            if outcome.report.verdict == "internal" and stored is None:
                await self._link_next_shot(outcome, faults)
        return is_stored

    async def _joined(self, recording: Recording, entries: Sequence[Entry]) -> tuple[Recording, Recording | None]:
        """With its other ends; and the stored event that it revises, or is if it adds nothing."""
        on_record = {entry.event_id: Recording(entry.report, origin=_origin(entry)) for entry in entries}
        since_s = time.monotonic() - FRESH_NS / NS_PER_S
        self._recent = {key: each for key, each in self._recent.items() if (each.arrived_s or 0) > since_s}
        candidates, stored = list((on_record | self._recent).values()), None
        while found := await self._find_partner(recording, [*self.waiting, *self._unclaimed, *candidates]):
            partner, joint = found
            if partner in self.waiting:
                self.waiting.remove(partner)
            elif partner in self._unclaimed:
                self._unclaimed.remove(partner)
            elif joint is partner:
                return partner, partner
            else:
                stored, candidates = partner, []
            joint.origin = max(min(recording.origin, partner.origin), Origin.FRESH_FILE)
            joint.arrived_s, recording = recording.arrived_s, joint
        return recording, stored

    async def _find_partner(self, recording: Recording, others: list[Recording]) -> tuple[Recording, Recording] | None:
        """Another recording of the same event, and the two together."""
        line = self.monitor.line
        fitting: list[tuple[Recording, Recording]] = []
        on_time_alone = None  # a clock that is off by a dead time shows the wrong shot at the right time
        for other in joining.kin_of(line, recording, others)[:MAX_PARTNERS]:
            other = await self._with_samples(other)
            if (rank := joining.kinship(line, recording, other)) is None:  # the samples say which clocks are locked
                continue
            try:
                joint, fits = await off_loop(joining.join, line, recording, other, rank, self.monitor.lessons)
            except RtlocatorError as error:
                log.warning("records cannot be joined", extra={"line": line.name, "problem": str(error)})
                continue
            if fits and rank == joining.SAME_CLOCK:
                return other, joint
            if fits:
                fitting.append((other, joint))
            elif rank == joining.SAME_CLOCK and (joint is not other or recording.terminals <= other.terminals):
                on_time_alone = on_time_alone or (other, joint)
        return min(fitting, key=lambda pair: joining.width_km(pair[1].report), default=on_time_alone)

    async def _with_samples(self, recording: Recording) -> Recording:
        """From the store, unless retention has taken them."""
        if recording.streams or not recording.report:
            return recording
        if (unsaved := self._storage.unsaved(recording.report["event_id"])) and unsaved.records:
            return replace(recording, report=unsaved.report.to_dict(), streams=streams_of(unsaved.records))
        if (event := await self._storage.event(recording.report["event_id"])) is None:
            return recording
        return replace(
            recording, report=event.report, streams=streams_of(await off_loop(decode_records, event.records))
        )

    async def _decide(
        self, event: RecordedEvent, origin: Origin, stored: Recording | None, faults: Sequence[dict[str, Any]]
    ) -> Outcome:
        """By the line's own monitor, in turn with its live events."""
        earlier = stored.report if stored else None
        record = replace(event.record, origin=origin)
        if stored and earlier:
            has_taught = stored.terminals >= set(event.outcome.records)
            record = replace(record, event_id=earlier["event_id"], has_taught=has_taught)
        inception_ns = event.outcome.report.inception_ns

        def decide(record: EventRecord) -> Outcome | None:
            for fault in faults:
                if 0 < inception_ns - fault["inception_ns"] < LONGEST_DEAD_TIME_NS:
                    self.monitor.recall(fault)
            return self.monitor.decide(record)

        outcome = await asyncio.wrap_future(self._decider.ask(decide, self.monitor.line.name, record))
        assert outcome is not None  # a final record always gives a report
        outcome = event.annotated(outcome)
        if earlier is None:
            return outcome
        report = replace(
            outcome.report,
            stage="update",
            historic=origin.is_historic
            and earlier.get("historic", False),  # what was once news stays on record as such
            revision=(earlier.get("revision") or 1) + 1,
            previous_event_id=outcome.report.previous_event_id or earlier["previous_event_id"],
        )
        return replace(outcome, report=report, replaces=earlier)

    async def _link_next_shot(self, outcome: Outcome, faults: Sequence[dict[str, Any]]) -> None:
        """A collector may fetch the newest record first. That shot was then stored as a fault of its own."""
        first = outcome.report
        later = [each for each in faults if 0 < each["inception_ns"] - first.inception_ns < LONGEST_DEAD_TIME_NS]
        shot = min(later, key=lambda each: each["inception_ns"], default=None)
        if shot is None or shot["previous_event_id"]:
            return
        stored = await self._with_samples(Recording(shot, origin=outcome.origin))
        if event := await off_loop(joining.located_again, self.monitor.line, stored, self.monitor.lessons):
            revised = await self._decide(event, outcome.origin, stored, [first.to_dict()])
            if revised.report.previous_event_id:
                await self._store(revised)

    def _store(self, outcome: Outcome) -> Awaitable[bool]:
        # Shielded, since a reload must not leave a report stored and unpublished.
        return asyncio.shield(self._keep(outcome, time.time_ns()))

    async def _stored_near(self, recording: Recording) -> list[Entry]:
        line, (start_ns, end_ns) = self.monitor.line.name, recording.span_ns("")
        verdicts = ("internal", "undetermined", "external")
        reaches_ns = {None: joining.DRIFT_NS} | dict.fromkeys(verdicts, joining.WIDEST_ZONES_NS)
        selections = [
            Selection(
                None, line, verdict, storable_ns(start_ns - reach_ns), storable_ns(end_ns + reach_ns), limit=LOOKED_AT
            )
            for verdict, reach_ns in reaches_ns.items()
        ]
        return list({entry.event_id: entry for entry in await self._storage.entries(selections)}.values())


def _timed(event: RecordedEvent, recording: Recording) -> RecordedEvent:
    """An event was over before its file was written, whatever its recorder's clock says."""
    written_ns = recording.written_ns or time.time_ns()
    happened_ns = written_ns if recording.is_misdated else min(recording.span_ns("")[0], written_ns)
    return replace(event, record=replace(event.record, happened_ns=happened_ns))


def _origin(entry: Entry) -> Origin:
    """An event that was news keeps a revision news for a few days."""
    is_fresh = not entry.report.get("historic") and time.time_ns() - entry.stored_ns < FRESH_NS
    return Origin.FRESH_FILE if is_fresh else Origin.ARCHIVE
