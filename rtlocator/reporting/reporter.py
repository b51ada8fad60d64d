"""From an event's snapshots to its reports, remembering what earlier events taught."""

import logging
from collections import OrderedDict
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from rtlocator.decision.first_look import FirstLook
from rtlocator.decision.judgement import Judgement, judge
from rtlocator.model.block import NS_PER_S
from rtlocator.model.line import Line, Source
from rtlocator.model.report import Finding, Outcome, Report, Stage
from rtlocator.reporting.final_report import EarlierFault, complete
from rtlocator.watch.event_record import EventRecord

EARLY_WIDEST_INTERVAL = 0.08  # of the line: a vaguer early answer waits for VAGUE_CYCLES of samples
VAGUE_CYCLES = 4.0
SETTLED_CYCLES = 2.0  # after an early report from this much of the fault, only the final one follows
EVENTS_REMEMBERED = 8
log = logging.getLogger(__name__)


class Reporter:
    def __init__(self, line: Line, remembered: Mapping[str, Source]) -> None:
        self.clock_offsets_s: dict[str, float] = {}
        self._line = line
        self._remembered = dict(remembered)
        self._first_look = FirstLook(line)
        self._published: OrderedDict[str, tuple[Report, bool]] = OrderedDict()  # the latest, and whether it settled
        self._last_fault: EarlierFault | None = None

    def report(self, snapshot: EventRecord) -> Outcome | None:
        # NaN stands for what was not measured, and runs through the arithmetic on purpose.
        with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
            try:
                return self._early(snapshot) if snapshot.stage == "early" else self._final(snapshot)
            except (ArithmeticError, LookupError, ValueError):
                log.exception("could not decide event %s", snapshot.event_id)
                return Outcome(self._failure(snapshot)) if snapshot.stage == "final" else None

    def _judge(self, snapshot: EventRecord) -> Judgement:
        return judge(self._line, snapshot, {**self._remembered, **self._line.sources})

    def _early(self, snapshot: EventRecord) -> Outcome | None:
        latest, settled = self._published.get(snapshot.event_id, (None, False))
        age_cycles = (snapshot.end_ns - snapshot.start_ns) / NS_PER_S * self._line.frequency_hz
        if latest and (settled or snapshot.bursts or age_cycles < SETTLED_CYCLES):
            return None
        judgement = self._first_look.judge(snapshot) or self._judge(snapshot)
        report = judgement.report("update" if latest else "first")
        if report.verdict != "internal" or report.interval_km is None:
            return None
        is_vague = _width_km(report) > 2 * EARLY_WIDEST_INTERVAL * self._line.length_km
        if is_vague and age_cycles < VAGUE_CYCLES:
            return None
        # Late in an event, a short window follows a switching, and the CTs may still be saturated from before.
        if judgement.phasors and judgement.phasors.measurements.transient and age_cycles >= SETTLED_CYCLES:
            return None
        if latest and _width_km(latest) < _width_km(report) and _holds(report, latest.distance_km):
            # The earlier place, from waves, is the sharper one. The phasors add the rest.
            kept = ("distance_km", "interval_km", "section", "section_kind", "patrol", "method")
            report = replace(report, **{name: getattr(latest, name) for name in kept})
        self._remember(report, settled=age_cycles >= SETTLED_CYCLES)
        return Outcome(report)

    def _final(self, snapshot: EventRecord) -> Outcome | None:
        judgement = self._judge(snapshot)
        stage: Stage = "final" if snapshot.stage == "final" else "update"
        earlier = self._last_fault if self._last_fault and self._last_fault.event_id != snapshot.event_id else None
        outcome, fault = complete(judgement, judgement.report(stage), earlier)
        self._last_fault = fault or self._last_fault
        analysis = outcome.report.analysis or {}
        self.clock_offsets_s = dict(analysis.get("clock_offsets_s", self.clock_offsets_s))
        for name, measured in analysis.get("sources", {}).items():
            if (z1_ohm := measured.get("z1_ohm") or measured.get("z2_ohm")) is not None:
                known = self._remembered.get(name)
                self._remembered[name] = Source(z1_ohm, measured.get("z0_ohm") or (known.z0_ohm if known else None))
        self._published.pop(snapshot.event_id, None)
        return outcome

    def _remember(self, report: Report, *, settled: bool) -> None:
        self._published[report.event_id] = report, settled
        while len(self._published) > EVENTS_REMEMBERED:
            self._published.popitem(last=False)

    def _failure(self, snapshot: EventRecord) -> Report:
        finding = Finding("internal_error", None, "rtlocator failed on this event's samples. Its log says where.")
        return Report(
            event_id=snapshot.event_id,
            line=self._line.name,
            stage="final",
            verdict="undetermined",
            inception_ns=snapshot.start_ns + next(iter(snapshot.offsets_ns.values())),
            findings=(finding,),
        )


def _width_km(report: Report) -> float:
    return report.interval_km[1] - report.interval_km[0] if report.interval_km else float("inf")


def _holds(report: Report, distance_km: float | None) -> bool:
    return bool(
        report.interval_km and distance_km is not None and report.interval_km[0] <= distance_km <= report.interval_km[1]
    )
