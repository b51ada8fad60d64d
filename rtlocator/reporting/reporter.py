"""From an event's records to its reports, remembering what earlier events taught."""

import logging
from collections import OrderedDict
from dataclasses import dataclass, replace

import numpy as np

from rtlocator.decision.decide import Decision, decide
from rtlocator.decision.first_look import FirstLook
from rtlocator.location.result import Location
from rtlocator.measure.event import measure
from rtlocator.model.block import NS_PER_S
from rtlocator.model.line import Line
from rtlocator.model.report import Finding, Outcome, Report
from rtlocator.reporting.final_report import EarlierFault, complete
from rtlocator.reporting.lessons import Lessons
from rtlocator.reporting.wording import report_of
from rtlocator.watch.event_record import EventRecord

EARLY_WIDEST_INTERVAL = 0.08  # of the line: a vaguer early answer waits for VAGUE_CYCLES of samples
VAGUE_CYCLES = 4.0  # most faults are cleared by then, so no better one will come
SETTLED_CYCLES = 2.0  # after an early report from this much of the fault, only the final one follows
EVENTS_REMEMBERED = 8

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class _Published:
    report: Report
    location: Location
    is_settled: bool = True


class Reporter:
    def __init__(self, line: Line, lessons: Lessons) -> None:
        self.clock_offsets_s: dict[str, float] = {}
        self._line = line
        self._lessons = lessons
        self._first_look = FirstLook(line)
        self._published: OrderedDict[str, _Published] = OrderedDict()  # the latest of each event
        self._last_fault: EarlierFault | None = None

    def report(self, record: EventRecord) -> Outcome | None:
        # NaN stands for what was not measured, and runs through the arithmetic on purpose.
        with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
            try:
                return self._early(record) if record.stage == "early" else self._final(record)
            except Exception:  # whatever went wrong, the event still ends in a final report
                log.exception("could not decide event %s", record.event_id)
                return Outcome(self._failure(record)) if record.stage == "final" else None

    def _early(self, record: EventRecord) -> Outcome | None:
        latest = self._published.get(record.event_id)
        age_cycles = (record.end_ns - record.start_ns) / NS_PER_S * self._line.frequency_hz
        if latest and (latest.is_settled or record.bursts or age_cycles < SETTLED_CYCLES):
            return None
        history = self._lessons.history
        decision = None if history.doubts or history.line_differs else self._first_look.decide(record)
        decision = decision or decide(measure(self._line, record), history)
        if decision.verdict != "internal" or not _is_worth_an_early_report(decision, age_cycles):
            return None
        location = decision.location
        if latest and _is_sharper(self._line, latest.location, location):
            # The earlier place, from waves, is the sharper one. The phasors add the rest.
            kept = {
                name: getattr(latest.location, name) for name in ("place", "half_width_km", "other_places", "method")
            }
            decision = replace(decision, location=replace(location, **kept), rivals=())
        report = report_of(decision, "update" if latest else "first")
        is_vague = _width_km(report) > 2 * EARLY_WIDEST_INTERVAL * self._line.length_km
        if is_vague and age_cycles < VAGUE_CYCLES:
            return None
        self._remember(_Published(report, decision.location, age_cycles >= SETTLED_CYCLES and not record.grew))
        return Outcome(report)

    def _final(self, record: EventRecord) -> Outcome | None:
        latest = self._published.get(record.event_id)
        reported = latest.location if latest and latest.report.verdict == "internal" else None
        decision = decide(measure(self._line, record), self._lessons.history, reported)
        earlier = self._last_fault if self._last_fault and self._last_fault.event_id != record.event_id else None
        report = report_of(decision, "final" if record.stage == "final" else "update")
        final = latest.report if latest and record.stage == "late" else None
        if final and not _improves(report, final):
            return None
        outcome, fault = complete(
            decision, replace(report, revision=(final.revision or 1) + 1 if final else 1), earlier
        )
        self._last_fault = fault or self._last_fault
        analysis = outcome.report.analysis or {}
        self.clock_offsets_s = dict(analysis.get("clock_offsets_s", self.clock_offsets_s))
        if record.stage == "final" and self._lessons.learn(decision, analysis):
            outcome = replace(outcome, lessons=self._lessons.to_json_types())
        self._remember(_Published(outcome.report, decision.location))
        return outcome

    def _remember(self, published: _Published) -> None:
        self._published[published.report.event_id] = published
        while len(self._published) > EVENTS_REMEMBERED:
            self._published.popitem(last=False)

    def _failure(self, record: EventRecord) -> Report:
        finding = Finding("internal_error", None, "rtlocator failed on this event's samples. Its log says where.")
        if latest := self._published.get(record.event_id):
            return replace(latest.report, stage="final", revision=1, findings=(*latest.report.findings, finding))
        return Report(
            event_id=record.event_id,
            line=self._line.name,
            stage="final",
            verdict="undetermined",
            inception_ns=record.start_ns + next(iter(record.offsets_ns.values())),
            findings=(finding,),
            revision=1,
        )


def _is_worth_an_early_report(decision: Decision, age_cycles: float) -> bool:
    # Late in an event, a short window follows a switching, and the CTs may still be saturated from before.
    is_brief = decision.ranking is not None and decision.ranking.best.case.window.measurements.transient
    return decision.location.half_width_km is not None and not (is_brief and age_cycles >= SETTLED_CYCLES)


def _is_sharper(line: Line, earlier: Location, later: Location) -> bool:
    if not (earlier.place and later.place and earlier.half_width_km and later.half_width_km):
        return False
    return max(earlier.half_width_km, line.between_km(earlier.place, later.place)) < later.half_width_km


def _improves(late: Report, final: Report) -> bool:
    """More ends know better, unless all that they add is doubt."""
    return (late.verdict != "undetermined" and (late.verdict, late.method) != (final.verdict, final.method)) or (
        late.verdict == "internal" and _width_km(late) < _width_km(final)
    )


def _width_km(report: Report) -> float:
    return report.interval_km[1] - report.interval_km[0] if report.interval_km else float("inf")
