"""The thread that turns event records into reports, so that heavy work for one event stalls no line's input."""

import logging
import threading
import time
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

from rtlocator.model.report import Outcome
from rtlocator.watch.event_record import EventRecord

MAX_WAITING_PER_LINE = 32  # a lockout's four shots with all their early records
FINAL_YIELDS_S = 1.0  # how long other lines' early records may keep overtaking a final one

Decide = Callable[[EventRecord], Outcome | None]
log = logging.getLogger(__name__)


class _Job(NamedTuple):
    record: EventRecord
    arrival_ns: int
    queued_s: float
    decide: Decide  # by the settings that it was recorded under


def _is_update_of(job: _Job, final: EventRecord) -> bool:
    return job.record.stage == "early" and job.record.event_id == final.event_id


class Decider:
    """Keeps each line's order. Across lines, early records go ahead of final ones, and lines take turns."""

    def __init__(self, on_outcome: Callable[[Outcome, int], object]) -> None:
        """`on_outcome` is called on either thread, with the arrival time that came with the record."""
        self._on_outcome = on_outcome
        self._waiting: dict[str, deque[_Job]] = {}
        self._due_s: dict[str, float] = {}
        self._begun: dict[str, str] = {}  # each line's event that was last decided on
        self._changed = threading.Condition()
        self._began_s: float | None = None
        self._stopped = False
        self.dropped = self.defects = 0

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
                jobs.append(_Job(record, arrival_ns, now_s, decide))
                if len(jobs) > MAX_WAITING_PER_LINE:
                    del jobs[next((i for i, job in enumerate(jobs) if job.record.stage == "early"), -1)]
                    self.dropped += 1
                    log.warning("decisions are falling behind; dropped a snapshot", extra={"line": line})
            due_s = now_s if any(s.stage == "early" for s in records) else now_s + FINAL_YIELDS_S
            self._due_s[line] = min(due_s, self._due_s.get(line, due_s))
            self._changed.notify()

    @property
    def is_idle(self) -> bool:
        with self._changed:
            return not self._waiting and self._began_s is None

    @property
    def busy_for_s(self) -> float:
        """How long the present decision has taken."""
        began_s = self._began_s
        return 0.0 if began_s is None else time.monotonic() - began_s

    def _next(self) -> tuple[str, _Job] | None:
        with self._changed:
            self._began_s = None
            self._changed.wait_for(lambda: self._waiting or self._stopped)
            if self._stopped:
                return None
            self._began_s = time.monotonic()
            line = min(self._due_s, key=self._due_s.__getitem__)
            jobs = self._waiting[line]
            job = jobs.popleft()
            if not jobs:
                del self._waiting[line], self._due_s[line]
            elif any(later.record.stage == "early" for later in jobs):
                self._due_s[line] = self._began_s
            else:
                self._due_s[line] = max(self._began_s, jobs[0].queued_s + FINAL_YIELDS_S)
            return line, job

    def _work(self) -> None:
        while self._decide_next():  # a call of its own, so that an idle thread holds on to no samples
            pass

    def _decide_next(self) -> bool:
        if (turn := self._next()) is None:
            return False
        self._decide_now(*turn)
        return True

    def _decide_now(self, line: str, job: _Job) -> None:
        self._begun[line] = job.record.event_id
        try:
            outcome = job.decide(job.record)
            if outcome is not None and not self._stopped:
                self._on_outcome(outcome, job.arrival_ns)
        except Exception:  # one event's trouble must not stop the others
            self.defects += 1
            log.exception("internal error while deciding", extra={"line": line})
