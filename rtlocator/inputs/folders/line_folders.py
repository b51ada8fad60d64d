"""One line's folders: from whole files to events, and to revisions of the events that other ends reported."""

import asyncio
import hashlib
import logging
import re
import time
from collections import Counter, deque
from collections.abc import Awaitable, Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from rtlocator.inputs.folders import joining
from rtlocator.inputs.folders.drop_folder import DropFolder, DroppedRecord
from rtlocator.inputs.folders.joining import Recording
from rtlocator.model.address import FOLDER_SCHEME, parse_input
from rtlocator.model.errors import FormatError, RtlocatorError, SettingsError
from rtlocator.model.line import Line, Terminal
from rtlocator.model.report import Outcome
from rtlocator.model.stream import Stream
from rtlocator.records.files import read_record
from rtlocator.settings.writer import line_toml
from rtlocator.store.history import Selection, read_entries
from rtlocator.store.records import decode_records
from rtlocator.store.storage import Storage
from rtlocator.transports.base import Link

SCAN_S = 0.5  # by listing, since a network share announces no changes
SCAN_SHARE = 0.05  # of a core at most, for a folder with years of records
GATHER_S = 2.0  # ends that are collected together make one report, and not a report and a revision
MAX_WAITING = 16  # recordings held in memory
MAX_UNCLAIMED = 4  # with no event of their own, kept for an end that saw more
MAX_PARTNERS = 6  # tried for one recording
LOOKED_AT = 200  # stored events of each verdict

_SAMPLE_COUNTS = re.compile(r"holds (\d+) samples where (\d+) are declared")
# A share that hangs holds up one scan. Locating takes one thread, so that it never crowds the live lines out.
_scanners, _locator = ThreadPoolExecutor(4, "scan"), ThreadPoolExecutor(1, "records")
log = logging.getLogger(__name__)


@dataclass(eq=False)
class FolderInput:
    terminal: Terminal
    folder: DropFolder
    link: Link
    topic: str  # of its memos
    has_memos: bool = False
    counts: Counter[str] = field(default_factory=Counter)
    refusal: str | None = None  # of the latest record


class LineFolders:
    def __init__(
        self,
        line: Line,
        settings_folder: Path,
        data_dir: Path,
        storage: Storage,
        keep: Callable[[Outcome, int], Awaitable[bool]],
    ) -> None:
        """Raises SettingsError."""
        self._line, self._data_dir, self._storage, self._keep = line, data_dir, storage, keep
        self.inputs = _inputs_of(line, settings_folder)
        self.defects = 0
        self._started_ns = time.time_ns()
        self._waiting: list[Recording] = []
        self._unclaimed: deque[Recording] = deque(maxlen=MAX_UNCLAIMED)
        self._unnoted: list[tuple[FolderInput, str, list[Recording]]] = []  # read, with events still to be stored
        self._recent: dict[str, Recording] = {}  # the line's last events, for ends whose clocks say nothing

    def note(self, report: dict[str, Any]) -> None:
        """A final report or a revision of this line's, from any input."""
        self._recent[report["event_id"]] = Recording(report, arrived_s=time.monotonic())
        if len(self._recent) > MAX_WAITING:
            del self._recent[next(iter(self._recent))]

    async def run(self) -> None:
        """Until cancelled."""
        while True:
            try:
                await self._look()
            except Exception:  # the line must not go blind
                self.defects += 1
                log.exception("internal error while watching folders", extra={"line": self._line.name})
            scan_s = sum(source.folder.scan_cpu_s for source in self.inputs)
            await asyncio.sleep(SCAN_S if self._waiting else max(SCAN_S, scan_s / SCAN_SHARE))

    async def _look(self) -> None:
        due = [(source, record) for source in self.inputs for record in await self._scan(source)]
        for source, record in sorted(due, key=lambda entry: entry[1].modified_ns):
            if len(self._waiting) < MAX_WAITING:
                await self._read(source, record)
        while self._waiting and time.monotonic() - (self._waiting[0].arrived_s or 0) >= GATHER_S:
            await self._report(self._waiting.pop(0))

    async def _scan(self, source: FolderInput) -> list[DroppedRecord]:
        if not source.has_memos and (memos := await self._storage.memos(source.topic)) is not None:
            source.folder.memos, source.has_memos = memos | source.folder.memos, True
        try:
            records = await asyncio.get_running_loop().run_in_executor(_scanners, source.folder.scan)
        except OSError as error:
            source.link.mark_down(f"cannot list {source.folder.path}: {error.strerror}")
            return []
        source.link.mark_up()
        # While the store cannot say what was read before, only what is surely new is taken.
        return [record for record in records if source.has_memos or record.changed_ns > self._started_ns]

    async def _read(self, source: FolderInput, record: DroppedRecord) -> None:
        place = {"line": self._line.name, "terminal": source.terminal.name, "file": record.paths[0]}
        try:
            if (result := await _off_loop(self._recordings, source, record)) is None:
                record.is_put_off = True
                return
        except Exception as error:  # one file's trouble must not stop the others
            is_defect = not isinstance(error, RtlocatorError | OSError)
            self.defects += is_defect
            source.refusal = f"{record.key} was refused: {'internal error' if is_defect else error}"
            source.counts["refused"] += 1
            log.warning("record refused", extra={**place, "problem": str(error)}, exc_info=is_defect)
            source.folder.mark_refused(record)
            await self._remember(source, record.key)
            return
        digest, recordings = result
        source.folder.mark_read(record, digest)
        if not recordings:
            await self._remember(source, record.key)
            return
        source.refusal = None
        source.counts["read"] += 1
        log.info("record read", extra={**place, "events": sum(len(each.outcomes) for each in recordings)})
        for recording in recordings:
            recording.arrived_s = time.monotonic()
        self._waiting += recordings
        self._unnoted.append((source, record.key, recordings))

    def _recordings(self, source: FolderInput, record: DroppedRecord) -> tuple[str, list[Recording]] | None:
        """With the content's digest. None while more of it may be on its way."""
        if source.folder.has_read(digest := record.digest()):
            return digest, []
        try:
            streams = read_record(self._line, source.terminal, record.paths[0])
        except FormatError:
            if record.is_past_waiting:
                raise
            return None
        if record.digest() != digest or (any(map(_is_cut_short, streams)) and not record.is_past_waiting):
            return None
        dated = [stream if stream.clock_known else _ending_at(stream, record.modified_ns) for stream in streams]
        return digest, joining.recordings_in(self._line, source.terminal.name, dated)

    async def _report(self, recording: Recording) -> None:
        try:
            is_stored = await self._join_and_keep(recording)
        except Exception:
            self.defects += 1
            log.exception("internal error while joining records", extra={"line": self._line.name})
            is_stored = await self._keep_all(recording.outcomes)
        done = [entry for entry in self._unnoted if not any(each in self._waiting for each in entry[2])]
        self._unnoted = [entry for entry in self._unnoted if entry not in done]
        for source, key, _ in done if is_stored else ():  # otherwise the next start reads it again
            await self._remember(source, key)

    async def _join_and_keep(self, recording: Recording) -> bool:
        stored: dict[str, Any] | None = None
        while found := await self._find_partner(recording, may_be_stored=stored is None):
            partner, joint = found
            if partner in self._waiting:
                self._waiting.remove(partner)
            elif partner in self._unclaimed:
                self._unclaimed.remove(partner)
            elif joint is partner:
                return True
            else:
                stored = partner.report
            joint.arrived_s, recording = recording.arrived_s, joint
        outcomes = recording.outcomes if stored is None else [_as_revision(joining.gravest(recording.outcomes), stored)]
        if not outcomes:
            self._unclaimed.append(recording)
        return await self._keep_all(outcomes)

    async def _keep_all(self, outcomes: list[Outcome]) -> bool:
        # Shielded, since a reload must not leave a report stored and unpublished.
        return all([await asyncio.shield(self._keep(outcome, time.time_ns())) for outcome in outcomes])

    async def _find_partner(self, recording: Recording, *, may_be_stored: bool) -> tuple[Recording, Recording] | None:
        """Another recording of the same event, and the two together."""
        others = [*self._waiting, *self._unclaimed]
        if may_be_stored:
            stored = {report["event_id"]: Recording(report) for report in await _off_loop(self._stored_near, recording)}
            others += (stored | self._recent).values()
        kin = [(rank, other) for other in others if (rank := joining.kinship(self._line, recording, other)) is not None]
        time_ns = recording.span_ns("")[0]

        kin.sort(key=lambda entry: (entry[0], abs(entry[1].span_ns("")[0] - time_ns)))
        fitting: list[tuple[Recording, Recording]] = []
        on_time_alone = None  # a clock that is off by a dead time shows the wrong shot at the right time
        for rank, other in kin[:MAX_PARTNERS]:
            if not other.streams and other.report is not None:
                if (event := await self._storage.event(other.report["event_id"])) is None or not event.records:
                    continue
                other = Recording(event.report, joining.stored_streams(await _off_loop(decode_records, event.records)))
            try:
                joint, fits = await _off_loop(joining.join, self._line, recording, other, rank)
            except RtlocatorError as error:
                log.warning("records cannot be joined", extra={"line": self._line.name, "problem": str(error)})
                continue
            if fits and rank == joining.SAME_CLOCK:
                return other, joint
            if fits:
                fitting.append((other, joint))
            elif rank == joining.SAME_CLOCK and (joint is not other or recording.terminals <= other.terminals):
                on_time_alone = on_time_alone or (other, joint)
        return min(fitting, key=lambda pair: joining.width_km(pair[1].report), default=on_time_alone)

    def _stored_near(self, recording: Recording) -> list[dict[str, Any]]:
        start_ns, end_ns = recording.span_ns("")
        reaches_ns = {None: joining.DRIFT_NS} | dict.fromkeys(
            ("internal", "undetermined", "external"), joining.WIDEST_ZONES_NS
        )
        reports = []
        for verdict, reach_ns in reaches_ns.items():
            since_ns, until_ns = (
                max(-(2**63), min(t_ns, 2**63 - 1)) for t_ns in (start_ns - reach_ns, end_ns + reach_ns)
            )
            near = Selection(
                line=self._line.name, verdict=verdict, since_ns=since_ns, until_ns=until_ns, limit=LOOKED_AT
            )
            try:
                reports += [entry.report for entry in read_entries(self._data_dir, near)]
            except RtlocatorError:  # a bad disk has an alarm of its own
                break
        return reports

    async def _remember(self, source: FolderInput, key: str) -> None:
        await self._storage.keep_memo(source.topic, key, source.folder.memos[key])


def _inputs_of(line: Line, settings_folder: Path) -> list[FolderInput]:
    inputs: list[FolderInput] = []
    for terminal in line.terminals.values():
        for address in dict.fromkeys(parse_input(url, settings_folder) for url in terminal.inputs):
            if address.scheme != FOLDER_SCHEME:
                continue
            path = (address.folder / address.topic).absolute()
            for other in inputs:
                reading, its_reading = ((each.channels, each.stream) for each in (terminal, other.terminal))
                if other.folder.path == path and reading == its_reading:
                    names = f"{other.terminal.name} and {terminal.name}"
                    raise SettingsError(f"lines.{line.name}: {names} both read {address}; give each end its own folder")
            folder = DropFolder(path, hashlib.sha256(line_toml(line).encode()).hexdigest()[:16])
            inputs.append(FolderInput(terminal, folder, Link(str(address)), f"{line.name}/{terminal.name}/{address}"))
    return inputs


def _off_loop(action: Callable[..., Any], *arguments: Any) -> Awaitable[Any]:
    return asyncio.get_running_loop().run_in_executor(_locator, action, *arguments)


def _is_cut_short(stream: Stream) -> bool:
    counts = [match for note in stream.notes if (match := _SAMPLE_COUNTS.search(note))]
    return any("cut short" in note for note in stream.notes) or any(int(each[1]) < int(each[2]) for each in counts)


def _ending_at(stream: Stream, end_ns: int) -> Stream:
    """For a record with an impossible date: an event's id is its time, and two such must not share one."""
    shift_ns = end_ns - stream.blocks[-1].end_ns if stream.blocks else 0
    return replace(stream, blocks=tuple(replace(block, t_ns=block.t_ns + shift_ns) for block in stream.blocks))


def _as_revision(outcome: Outcome, stored: dict[str, Any]) -> Outcome:
    report = replace(
        outcome.report,
        event_id=stored["event_id"],
        stage="update",
        revision=(stored.get("revision") or 1) + 1,
        previous_event_id=stored["previous_event_id"],
    )
    return replace(outcome, report=report)
