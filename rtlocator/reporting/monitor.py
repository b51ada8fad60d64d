"""One line's way from blocks to reports."""

from collections.abc import Mapping
from typing import Any

from rtlocator.model.line import Line, Source
from rtlocator.model.report import Outcome
from rtlocator.reporting.lessons import Lessons
from rtlocator.reporting.reporter import Reporter
from rtlocator.watch.event_record import EventRecord
from rtlocator.watch.line_watch import LineWatch


class LineMonitor(LineWatch):
    """The watch's methods belong to one thread; `decide` may run on another."""

    def __init__(
        self, line: Line, *, sources: Mapping[str, Source] | None = None, lessons: Mapping[str, Any] | None = None
    ) -> None:
        super().__init__(line)
        self.lessons = Lessons(line, sources or {}, lessons or {})  # belongs to the deciding thread
        self._reporter = Reporter(line, self.lessons)

    @property
    def clock_offsets_s(self) -> dict[str, float]:
        """Each terminal's clock minus the first terminal's, as the last event showed it."""
        return self._reporter.clock_offsets_s

    def decide(self, record: EventRecord) -> Outcome | None:
        """The costly part. Call it for every record, in order."""
        return self._reporter.report(record)
