"""From an event's evidence to its verdict, its place, and the findings that say why."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from rtlocator.decision.case import SAME_FAULT_NS, Case, Explanation, History
from rtlocator.decision.contest import Ranking, rank_explanations
from rtlocator.decision.evolution import with_later_phases
from rtlocator.decision.transients import with_transient_doubt
from rtlocator.decision.verdict import HARMLESS, Facts, verdict_of
from rtlocator.decision.waves import explain_waves, sharper
from rtlocator.location.line_fit.alignment import KNOWN_ANGLE_RAD
from rtlocator.location.result import Cause, Location, unplaced
from rtlocator.measure.evidence import Evidence
from rtlocator.measure.quality import SECONDARY_CURRENTS
from rtlocator.model import defects
from rtlocator.model.block import NS_PER_S
from rtlocator.model.clocks import TIME_ZONE_NS
from rtlocator.model.report import Finding, Verdict


@dataclass(frozen=True, kw_only=True)
class Decision:
    evidence: Evidence
    verdict: Verdict
    location: Location
    inception_ns: int  # on the record's time axis
    offsets_ns: Mapping[str, int]  # each terminal's clock minus that axis
    aligned_terminals: tuple[str, ...] = ()  # whose offsets were measured
    ranking: Ranking | None = None  # the phasors' part in it
    is_typed_by_phasors: bool = True  # and so in ABC rotation, with the wiring corrected
    rivals: tuple[Location, ...] = ()  # other places that the interval must cover

    @property
    def clock_offsets_ns(self) -> dict[str, int]:
        """Each terminal's clock minus the first one's."""
        first_ns = next(iter(self.offsets_ns.values()))
        return {name: offset_ns - first_ns for name, offset_ns in self.offsets_ns.items()}


def decide(evidence: Evidence, history: History, reported: Location | None = None) -> Decision:
    """`reported` is what an early report said of this event."""
    line, record = evidence.line, evidence.record
    if history.secondary_ns is not None and abs(record.start_ns - history.secondary_ns) < SAME_FAULT_NS:
        evidence = replace(evidence, windows=(), findings=(SECONDARY_CURRENTS,))  # a fault may stand in for the load
    rankings = list(_rankings(evidence, history))
    if not all(ranking.best.case.corrected.transient for ranking in rankings):
        rankings = [ranking for ranking in rankings if not _is_a_mere_transient(ranking)]
    facts = Facts(
        windows=frozenset(ranking.cause for ranking in rankings),
        is_whole=evidence.is_whole,
        saw_before=any(window.measurements.has_prefault for window in evidence.windows),
        was_reported=reported is not None,
    )
    ranking = max(rankings, key=_weight, default=None)
    is_unread = SECONDARY_CURRENTS in evidence.findings
    phasors = Location(cause=Cause.UNKNOWN) if is_unread else _phasor_location(ranking, facts)
    fault = phasors if phasors.cause is Cause.FAULT_ON_LINE else None
    offsets_ns, aligned = _clocks(evidence, ranking.best if ranking else None)
    inception_ns = record.start_ns + (round(ranking.best.case.window.inception_s * NS_PER_S) if ranking else 0)

    is_timed = fault is not None and bool(record.onsets_ns) and not record.grew
    verdict = verdict_of(facts)
    front_ns, waves, findings = None, None, [*evidence.findings, *history.doubts]
    with defects.optional("the travelling waves", findings):
        front_ns, waves = explain_waves(
            line, record, fault, inception_ns if is_timed else None, no_fault_followed=verdict == "no_fault"
        ) or (None, None)
    if front_ns is not None and (is_timed or not (record.onsets_ns or record.grew)):
        inception_ns = front_ns
    verdict = verdict_of(facts._replace(waves=waves.cause)) if waves else verdict

    location = phasors
    if fault and history.doubts:
        location = replace(fault, half_width_km=math.inf)
    if fault and waves and waves.cause is Cause.FAULT_ON_LINE:
        location = sharper(line, location, waves, _clock_error_s(offsets_ns) if aligned else None)
    elif waves and _waves_decide(verdict, phasors, waves):
        location = waves
    elif verdict == "internal" and reported and not fault:
        # The whole event's samples may contradict the first cycles', and not only be too few.
        was_fitted = ranking is not None and bool(ranking.best.fit or len(ranking.best.case.terminals) > 1)
        is_contradicted = was_fitted and phasors.cause is Cause.UNKNOWN
        location = replace(reported, half_width_km=math.inf) if is_contradicted else reported
    by_phasors = ranking is not None and fault is not None and location.method == fault.method
    return Decision(
        evidence=evidence,
        verdict=verdict,
        location=_merged(location, phasors if rankings or not waves else None, waves, findings),
        inception_ns=inception_ns,
        offsets_ns=offsets_ns,
        aligned_terminals=aligned,
        ranking=ranking,
        is_typed_by_phasors=not (waves and waves.fault_type and location.fault_type != phasors.fault_type),
        rivals=tuple(rival.location for rival in ranking.rivals) if ranking and by_phasors else (),
    )


def _rankings(evidence: Evidence, history: History) -> Iterator[Ranking]:
    """The clearest window settles how the line is set up. Only what began during a fault can add to it."""
    cases = [Case(evidence, window, history) for window in evidence.windows]
    if not cases:
        return
    clearest = max(cases, key=lambda case: (len(case.terminals), not case.corrected.transient, case.window.clarity))
    settled = rank_explanations(clearest)
    until_s, ends = math.inf, 0
    for case in cases:
        window, is_transient = case.window, case.window.measurements.transient
        is_part = window.window.start_s < until_s and not is_transient and len(case.terminals) >= ends
        if until_s < math.inf and not is_part:
            continue
        setups = settled.setups if case.terminals == clearest.terminals else ()
        yield (ranking := settled if case is clearest else rank_explanations(case, setups))
        if ranking.cause is Cause.FAULT_ON_LINE and ranking.best.location.open_phase is None and not is_transient:
            until_s, ends = min(until_s, window.end_s), len(case.terminals)


def _is_a_mere_transient(ranking: Ranking) -> bool:
    """Poles that part and CTs that saturate fit nothing for a moment. That counts only if it may hide a fault."""
    case = ranking.best.case
    is_unexplained = ranking.best.cause is Cause.UNKNOWN and case.corrected.transient and len(case.terminals) > 1
    return is_unexplained and (False in case.ahead or not case.has_excess)


def _weight(ranking: Ranking) -> tuple[float, ...]:
    """Which window speaks for the event: a fault on the line, an open question, a fault elsewhere, or anything else."""
    best, measurements = ranking.best, ranking.best.case.window.measurements
    if ranking.cause is Cause.FAULT_ON_LINE:
        is_placed = best.location.place is not None and not measurements.transient
        return 3, len(measurements.terminals), len(best.fit.defects) if best.fit else 1, is_placed
    if ranking.cause is Cause.UNKNOWN:
        return 2, best.location.fault_type is not None, best.case.window.clarity
    return (ranking.cause is Cause.FAULT_ELSEWHERE,)


def _phasor_location(ranking: Ranking | None, facts: Facts) -> Location:
    if ranking is None:
        return unplaced(Cause.UNKNOWN, "too_few_samples", None, "Too few samples follow the onset to say what it was.")
    best, window = ranking.best, ranking.best.case.window
    location, findings = best.location, list(best.case.setup.findings)
    if ranking.cause is not best.cause:
        seen = " ".join(finding.message for each in (best, *ranking.rivals) for finding in _reasons(each))
        message = f"A fault on the line fits as well as a harmless cause does. {seen}"
        location, findings = unplaced(Cause.UNKNOWN, "ends_disagree", None, message), []
    elif ranking.cause is Cause.FAULT_ON_LINE:
        location, findings = _with_context(best), findings + list(_window_findings(ranking))
    elif ranking.cause in HARMLESS and verdict_of(facts._replace(was_reported=False)) == "undetermined":
        code = "no_prefault" if facts.is_whole else "too_few_samples"
        message = "What was recorded is harmless, but part of the event is missing, and a fault may lie in it."
        location = unplaced(Cause.UNKNOWN, code, None, message)
    lacks_voltages = len(best.case.terminals) > 1 and not best.case.given.measurements.has_voltages
    if lacks_voltages and location.cause not in HARMLESS:
        message = "No end has voltages. To locate from currents alone, set the impedance of each end's source."
        findings.append(Finding("source_unknown", None, message))
    if window.blurred:
        message = "No PMU report lies wholly inside the fault. P-class reports, one a cycle or more, would."
        findings.append(Finding("pmu_window_too_long", None, message))
    return replace(location, findings=(*location.findings, *findings))


def _reasons(explanation: Explanation) -> Sequence[Finding]:
    return (
        ()
        if explanation.cause is Cause.FAULT_ON_LINE
        else (*explanation.case.setup.findings, *explanation.location.findings)
    )


def _with_context(fault: Explanation) -> Location:
    """With what the samples outside its window add."""
    fault = replace(fault, location=with_transient_doubt(fault))
    return fault.location if fault.case.evidence.record.stage == "early" else with_later_phases(fault)


def _window_findings(ranking: Ranking) -> Iterator[Finding]:
    case = ranking.best.case
    if case.evidence.record.grew:
        message = (
            "The fault was there before the samples that show it, or grew without an inception, as through a tree."
        )
        yield Finding("growing_fault", None, message)
    if not case.window.measurements.has_prefault:
        yield Finding("no_prefault", None, "The samples hold no load from before the fault, nor its inception.")
    if case.evidence.record.stage != "early":
        message = "A CT saturated. Its current was restored as far as could be, and weighed by what distortion is left."
        yield from (Finding("ct_saturation", name, message) for name in case.window.saturated)
    if others := [rival.case.setup for rival in ranking.rivals if rival.case.setup.findings != case.setup.findings]:
        seen = " ".join(dict.fromkeys(finding.message for setup in others for finding in setup.findings))
        message = f"Other explanations fit as well, and the interval covers their places too. {seen}"
        yield Finding("rival_explanations", None, message.strip())


def _waves_decide(verdict: Verdict, phasors: Location, waves: Location) -> bool:
    """Whether to report the waves' result."""
    theirs = {
        "internal": waves.cause is Cause.FAULT_ON_LINE,
        "external": waves.cause is Cause.FAULT_ELSEWHERE and phasors.cause is not Cause.FAULT_ELSEWHERE,
        "no_fault": waves.cause is Cause.NO_FAULT,
        "undetermined": waves.cause is Cause.UNKNOWN and phasors.fault_type is None,
    }
    return theirs[verdict]


def _merged(chosen: Location, phasors: Location | None, waves: Location | None, more: Sequence[Finding]) -> Location:
    parts = [part for part in (waves, phasors) if part]
    findings = [finding for part in (chosen, *reversed(parts)) for finding in part.findings]
    if {part.cause for part in parts} == {Cause.FAULT_ON_LINE, Cause.FAULT_ELSEWHERE}:
        message = "Waves and phasors differ on whether the fault is on the line. Phasors show where current flows."
        findings.insert(0, Finding("methods_disagree", None, message))
        chosen = replace(chosen, half_width_km=math.inf) if chosen.place else chosen
    return replace(
        chosen,
        estimates=tuple(dict.fromkeys(estimate for part in (*parts, chosen) for estimate in part.estimates)),
        passed_over=tuple(dict.fromkeys(passed for part in (chosen, *parts) for passed in part.passed_over)),
        findings=tuple(dict.fromkeys((*findings, *more))),
        analysis={key: value for part in (chosen, *parts) for key, value in part.analysis.items()},
    )


def _clocks(evidence: Evidence, explanation: Explanation | None) -> tuple[dict[str, int], tuple[str, ...]]:
    """Each terminal's clock minus the record's time axis, and the terminals for which a fit measured it."""
    signals, aligned = evidence.signals, tuple[str, ...]()
    if explanation and (fit := explanation.fit):
        known = fit.angle_errors_rad < KNOWN_ANGLE_RAD
        if known.sum() > 1:
            own = explanation.case.window.signals
            aligned = tuple(name for name, is_known in zip(own.terminals, known, strict=True) if is_known)
            signals = own.only(aligned).aligned(np.compress(known, fit.angles_rad))
    delays_s = signals.delays_s if signals else {}
    offsets_ns = evidence.record.offsets_ns
    return {name: ns + round(delays_s.get(name, 0.0) * NS_PER_S) for name, ns in offsets_ns.items()}, aligned


def _clock_error_s(offsets_ns: Mapping[str, int]) -> float:
    """The largest difference between the clocks that is no time zone."""
    first_ns, half_ns = next(iter(offsets_ns.values())), TIME_ZONE_NS // 2
    return max(abs((ns - first_ns + half_ns) % TIME_ZONE_NS - half_ns) for ns in offsets_ns.values()) / NS_PER_S
