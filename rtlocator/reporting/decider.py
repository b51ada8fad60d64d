"""The thread that turns event records into reports, so that heavy work for one event stalls no line's input."""

import logging
import math
import threading
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from typing import NamedTuple

from rtlocator.model import defects
from rtlocator.model.report import Outcome
from rtlocator.watch.event_record import EventRecord, Flow

MAX_EARLY_PER_LINE = 32  # of a lockout's four shots
MAX_WAITING_BYTES = 256 << 20  # of final records on all lines: thousands of them, at the usual rates

# How long each kind of record lets the kinds above it go ahead. However long others have waited, the first kind
# still goes first and the last kind last: a grid's backlog must not delay the next fault.
FIRST_YIELDS_S = 0.0
DOUBTFUL_FIRST_YIELDS_S = 0.25  # of a line that current may not be entering
UPDATE_YIELDS_S = 0.5
FINAL_YIELDS_S = 1.0
NEIGHBOUR_YIELDS_S = 3.0  # of a line that the current passed through

INPUT_FIRST_S = 0.05  # the longest wait for the input loop, so that an overloaded service still decides
RETRY_S = 0.001
_FLOW_WORTH = {Flow.THROUGH: 0, Flow.IN_DOUBT: 1, Flow.ENTERING: 2}

Decide = Callable[[EventRecord], Outcome | None]
log = logging.getLogger(__name__)


class _Job(NamedTuple):
    record: EventRecord
    arrival_ns: int
    queued_s: float
    decide: Decide  # by the settings that it was recorded under
    answer: "Future[Outcome | None] | None" = None  # for one who waits for it

    @property
    def size_bytes(self) -> int:
        """Of a stream's final record. Early ones are limited by their number, and a file's come one at a time."""
        if self.record.stage == "early" or self.answer:
            return 0
        own = (*self.record.blocks.values(), *(bursts.values() for bursts in self.record.bursts))
        return sum(block.data.nbytes for blocks in own for block in blocks)


def _is_update_of(job: _Job, final: EventRecord) -> bool:
    return job.record.stage == "early" and job.record.event_id == final.event_id


class Decider:
    """Keeps each line's order. Across lines the most urgent record goes first, and equals take turns."""

    def __init__(self, on_outcome: Callable[[Outcome, int], object]) -> None:
        """`on_outcome` is called on either thread, with the arrival time that came with the record."""
        self.is_input_behind: Callable[[], bool] = lambda: False  # for the input loop to set
        self._on_outcome = on_outcome
        self._waiting: dict[str, deque[_Job]] = {}
        self._due_s: dict[str, float] = {}  # of the lines that wait, but for the one that is being decided
        self._least_yield_s: dict[str, float] = {}  # among each line's waiting records
        self._owed_first: set[str] = set()
        self._neighbours_held_until_s = 0.0
        self._begun: dict[str, str] = {}  # each line's event that was last decided on
        self._reported: dict[str, str] = {}  # and that last gave a report
        self._changed = threading.Condition()
        self._began_s: float | None = None
        self._stopped = False
        self._waiting_bytes = self.dropped = 0

    def start(self) -> None:
        threading.Thread(target=self._work, name="decider", daemon=True).start()

    def stop(self) -> None:
        with self._changed:
            self._stopped = True
            self._changed.notify()

    def submit(self, decide: Decide, line: str, records: list[EventRecord], arrival_ns: int) -> None:
        now_s = time.monotonic()
        if len(records) == 1 and records[0].holds_only_fronts and self.is_idle:
            # Timing fronts takes a millisecond, and passing it between threads would take as long again.
            self._decide_now(line, _Job(records[0], arrival_ns, now_s, decide))
            return
        with self._changed:
            jobs = self._waiting.setdefault(line, deque())
            for record in records:
                if record.stage == "final" and len(self._waiting) > 1 and self._begun.get(line) == record.event_id:
                    # Other lines are waiting, and the final report makes this event's updates needless.
                    jobs = self._waiting[line] = deque(job for job in jobs if not _is_update_of(job, record))
                jobs.append(job := _Job(record, arrival_ns, now_s, decide))
                self._waiting_bytes += job.size_bytes
                if len(jobs) > MAX_EARLY_PER_LINE:
                    early = [at for at, job in enumerate(jobs) if job.record.stage == "early"]
                    if len(early) > MAX_EARLY_PER_LINE:
                        self._drop(line, early[0])
            while self._waiting_bytes > MAX_WAITING_BYTES and self._drop_least_valued():
                pass
            self._rank(line, self._due_s.get(line, math.inf))
            self._changed.notify()

    def ask(self, decide: Decide, line: str, record: EventRecord) -> Future[Outcome | None]:
        """For a file's record: it takes its turn among the line's, is never dropped, and its outcome comes back."""
        answer: Future[Outcome | None] = Future()
        with self._changed:
            self._waiting.setdefault(line, deque()).append(_Job(record, 0, time.monotonic(), decide, answer))
            self._rank(line, self._due_s.get(line, math.inf))
            self._changed.notify()
        return answer

    def _drop_least_valued(self) -> bool:
        """From the line with the most waiting: the oldest of those least like a fault on it, and never its last."""
        line = max(self._waiting, key=lambda name: len(self._waiting[name]))
        jobs = list(self._waiting[line])[:-1]
        finals = [(_FLOW_WORTH[job.record.flow], at) for at, job in enumerate(jobs) if job.size_bytes]
        if finals:
            self._drop(line, min(finals)[1])
        return bool(finals)

    def _drop(self, line: str, at: int) -> None:
        job = self._waiting[line][at]
        del self._waiting[line][at]
        self._waiting_bytes -= job.size_bytes
        self.dropped += 1
        place = {"line": line, "event_id": job.record.event_id, "stage": job.record.stage}
        log.warning("decisions are falling behind; dropped an event record", extra=place)

    @property
    def owes_first_reports(self) -> bool:
        """Whether a record waits for a line that current enters, and that has no report yet."""
        return bool(self._owed_first)

    def is_behind_with(self, line: str, event_id: str | None) -> bool:
        """Whether a further record of this event would only wait."""
        if line in self._waiting and self._least_yield_s[line] < NEIGHBOUR_YIELDS_S:
            return True
        return self.owes_first_reports and event_id is not None and self._reported.get(line) == event_id

    def hold_neighbours_until(self, until_s: float) -> None:
        """While a first report is on its way. The time is the monotonic clock's."""
        self._neighbours_held_until_s = until_s

    @property
    def is_idle(self) -> bool:
        with self._changed:
            return not self._waiting and self._began_s is None

    @property
    def busy_for_s(self) -> float:
        """How long the present decision has taken."""
        began_s = self._began_s
        return 0.0 if began_s is None else time.monotonic() - began_s

    def _yields_s(self, line: str, record: EventRecord) -> float:
        if record.flow is Flow.THROUGH or record.origin.is_historic:
            return NEIGHBOUR_YIELDS_S
        if record.stage != "early":
            return FINAL_YIELDS_S
        if self._reported.get(line) == record.event_id:
            return UPDATE_YIELDS_S
        return FIRST_YIELDS_S if record.flow is Flow.ENTERING else DOUBTFUL_FIRST_YIELDS_S

    def _rank(self, line: str, latest_s: float = math.inf, served_s: float = 0.0) -> None:
        """A line is as urgent as its most urgent record. One that was just served goes behind its equals."""
        jobs = self._waiting[line]
        yields_s = [self._yields_s(line, job.record) for job in jobs]
        due_s = min(max(job.queued_s, served_s) + each_s for job, each_s in zip(jobs, yields_s, strict=True))
        self._due_s[line], self._least_yield_s[line] = min(due_s, latest_s), min(yields_s)
        (self._owed_first.add if min(yields_s) == FIRST_YIELDS_S else self._owed_first.discard)(line)

    def _urgency(self, line: str) -> tuple[bool, bool, float]:
        yield_s = self._least_yield_s[line]
        return yield_s != FIRST_YIELDS_S, yield_s == NEIGHBOUR_YIELDS_S, self._due_s[line]

    def _lines_to_serve(self, waited_s: float) -> list[str]:
        """A decision cannot be interrupted, and slows the input loop: only a first report is begun at any time."""
        if waited_s < INPUT_FIRST_S and self.is_input_behind():
            return [line for line in self._due_s if self._least_yield_s[line] < UPDATE_YIELDS_S]
        if time.monotonic() < self._neighbours_held_until_s:
            return [line for line in self._due_s if self._least_yield_s[line] < NEIGHBOUR_YIELDS_S]
        return list(self._due_s)

    def _next(self) -> tuple[str, _Job] | None:
        with self._changed:
            self._began_s = None
            self._changed.wait_for(lambda: self._waiting or self._stopped)
            ready_s = time.monotonic()
            while not self._stopped and not (lines := self._lines_to_serve(time.monotonic() - ready_s)):
                self._changed.wait(RETRY_S)
            if self._stopped:
                return None
            self._began_s = time.monotonic()
            line = min(lines, key=self._urgency)
            job = self._waiting[line].popleft()
            self._waiting_bytes -= job.size_bytes
            del self._due_s[line]
            if not self._waiting[line]:
                del self._waiting[line]
                self._owed_first.discard(line)
            return line, job

    def _work(self) -> None:
        while self._decide_next():  # a call of its own, so that an idle thread holds on to no samples
            pass

    def _decide_next(self) -> bool:
        if (turn := self._next()) is None:
            return False
        line, job = turn
        self._decide_now(line, job)
        with self._changed:
            if line in self._waiting:
                self._rank(line, served_s=time.monotonic())
        return True

    def _decide_now(self, line: str, job: _Job) -> None:
        if job.answer and not job.answer.set_running_or_notify_cancel():
            return
        try:
            if job.answer:
                job.answer.set_result(job.decide(job.record))
                return
            self._begun[line] = job.record.event_id
            outcome = job.decide(job.record)
            if outcome is not None and not self._stopped:
                self._reported[line] = job.record.event_id
                self._on_outcome(outcome, job.arrival_ns)
        except Exception:  # one event's trouble must not stop the others
            defects.note(f"an event of line {line}")
            if job.answer:
                job.answer.set_result(None)
