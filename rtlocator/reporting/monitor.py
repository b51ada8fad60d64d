"""One line's way from blocks to reports."""

from collections.abc import Mapping
from typing import Any

from rtlocator.model.line import Line
from rtlocator.model.report import Outcome
from rtlocator.reporting.final_report import EarlierFault
from rtlocator.reporting.lessons import Lessons
from rtlocator.reporting.reporter import Reporter
from rtlocator.watch.event_record import EventRecord
from rtlocator.watch.line_watch import LineWatch


class LineMonitor(LineWatch):
    """The watch's methods belong to one thread; `decide` and `recall` may run on another.

    Its own watch follows the streams. A file is of another time, so a watch of its own cuts its event records,
    and those come to `decide` too.
    """

    def __init__(self, line: Line, lessons: Lessons | None = None) -> None:
        super().__init__(line)
        self.lessons = lessons or Lessons(line)
        self._reporter = Reporter(line, self.lessons)

    @property
    def clock_offsets_s(self) -> dict[str, float]:
        """Each terminal's clock minus the first terminal's, as the last event showed it."""
        return self._reporter.clock_offsets_s

    def recall(self, report: Mapping[str, Any]) -> None:
        """A stored fault that the next event may have been reclosed onto."""
        self._reporter.recall(EarlierFault.reported(report))

    def decide(self, record: EventRecord) -> Outcome | None:
        """The costly part. Call it for every record, in order."""
        return self._reporter.report(record)
