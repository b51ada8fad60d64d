"""From an event's records to its reports, remembering what earlier events taught."""

from collections import OrderedDict
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from rtlocator.decision.decide import Decision, decide
from rtlocator.decision.first_look import FirstLook
from rtlocator.location.result import Location
from rtlocator.measure.bays import bays_of
from rtlocator.measure.event import measure
from rtlocator.model import defects
from rtlocator.model.bay import Bay
from rtlocator.model.block import NS_PER_S
from rtlocator.model.line import Line
from rtlocator.model.report import Finding, Origin, Outcome, Report
from rtlocator.reporting.final_report import EarlierFault, complete, samples_of
from rtlocator.reporting.lessons import Lessons
from rtlocator.reporting.wording import report_of
from rtlocator.watch.event_record import EventRecord

EARLY_WIDEST_INTERVAL = 0.08  # of the line: a vaguer early answer waits for VAGUE_CYCLES of samples
VAGUE_CYCLES = 4.0  # most faults are cleared by then, so no better one will come
SETTLED_CYCLES = 2.0  # after an early report from this much of the fault, only the final one follows
EVENTS_REMEMBERED = 16  # a lockout has four shots and their trips, and a late end may still revise each


T = TypeVar("T")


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
        self._faults: OrderedDict[str, EarlierFault] = OrderedDict()  # that a breaker may be reclosed onto

    def recall(self, fault: EarlierFault) -> None:
        _keep(self._faults, fault.event_id, fault)

    def report(self, record: EventRecord) -> Outcome | None:
        # NaN stands for what was not measured, and runs through the arithmetic on purpose.
        with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
            try:
                return self._early(record) if record.stage == "early" else self._final(record)
            except Exception:  # whatever went wrong, the event still ends in a final report
                finding = defects.note(f"the samples of event {record.event_id}")
                return self._failure(record, finding) if record.stage == "final" else None

    def _early(self, record: EventRecord) -> Outcome | None:
        latest = self._published.get(record.event_id)
        age_cycles = (record.end_ns - record.start_ns) / NS_PER_S * self._line.frequency_hz
        if latest and (latest.is_settled or record.bursts or age_cycles < SETTLED_CYCLES):
            return None
        history = self._lessons.history
        decision = None
        if not (history.doubts or history.line_differs):
            with defects.optional("the first look", []):
                decision = self._first_look.decide(record)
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
        is_settled = age_cycles >= SETTLED_CYCLES and not record.grew
        _keep(self._published, record.event_id, _Published(report, decision.location, is_settled))
        return Outcome(report)

    def _final(self, record: EventRecord) -> Outcome | None:
        # A file's events have no early reports, and their revisions are made from the store.
        is_live = record.origin is Origin.LIVE
        latest = self._published.get(record.event_id) if is_live else None
        if latest is None and record.stage == "late":
            return None
        reported = latest.location if latest and latest.report.verdict == "internal" else None
        decision = decide(measure(self._line, record), self._lessons.history, reported)
        report = report_of(decision, "final" if record.stage == "final" else "update")
        final = latest.report if latest and record.stage == "late" else None
        if final and not _improves(report, final):
            return None
        report = replace(report, revision=(final.revision or 1) + 1 if final else 1)
        outcome, fault = complete(decision, report, self._faults.values())
        report, findings = outcome.report, list(outcome.report.findings)
        if fault:
            self.recall(fault)
        is_latest, lessons = self._lessons.is_latest(record), None
        with defects.optional("the lessons of this event", findings):
            lessons = self._lessons.learn(decision, report)
        bays: tuple[Bay, ...] = ()
        with defects.optional("the phasors for the grid", findings):
            bays = tuple(bays_of(decision.evidence))
        if is_latest:
            self.clock_offsets_s = dict((report.analysis or {})["clock_offsets_s"])
        report = replace(report, findings=tuple(findings))
        if is_live:
            _keep(self._published, record.event_id, _Published(report, decision.location))
        replaces = final.to_dict() if final else None
        return Outcome(report, outcome.records, lessons, record.origin, is_latest, replaces, bays)

    def _failure(self, record: EventRecord, finding: Finding) -> Outcome:
        """With the samples, from which the event can be worked out again."""
        if latest := self._published.get(record.event_id):
            report = replace(latest.report, stage="final", revision=1, findings=(*latest.report.findings, finding))
        else:
            report = Report(
                event_id=record.event_id,
                line=self._line.name,
                stage="final",
                verdict="undetermined",
                inception_ns=record.start_ns + next(iter(record.offsets_ns.values())),
                findings=(finding,),
                revision=1,
                historic=record.origin.is_historic,
            )
        is_latest = self._lessons.is_latest(record)
        return Outcome(report, samples_of(record, record.start_ns), None, record.origin, is_latest)


def _keep(recent: OrderedDict[str, T], event_id: str, value: T) -> None:
    recent[event_id] = value
    recent.move_to_end(event_id)
    while len(recent) > EVENTS_REMEMBERED:
        recent.popitem(last=False)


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

    def gist(report: Report) -> tuple[object, ...]:
        return report.verdict, report.method, sum(each.code == "terminal_silent" for each in report.findings)

    return (late.verdict != "undetermined" and gist(late) != gist(final)) or (
        late.verdict == "internal" and _width_km(late) < _width_km(final)
    )


def _width_km(report: Report) -> float:
    return report.interval_km[1] - report.interval_km[0] if report.interval_km else float("inf")
