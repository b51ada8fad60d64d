"""What only a final report carries: every named method's estimate, the analysis and the event's samples."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from rtlocator.analysis.analyse import analyse
from rtlocator.analysis.evidence import FaultEvidence, in_other_rotation
from rtlocator.analysis.sequence import clearing_ns
from rtlocator.decision.case import Case, Explanation
from rtlocator.decision.decide import Decision
from rtlocator.decision.wiring.options import rewired
from rtlocator.location.named.estimates import named_estimates
from rtlocator.location.named.reactive_power import classify_by_reactive_power
from rtlocator.location.result import Cause
from rtlocator.location.voltage_profiles import voltage_profiles
from rtlocator.measure.fault_signs import fault_signs
from rtlocator.measure.signals import Window
from rtlocator.model import defects
from rtlocator.model.block import NS_PER_S, Block
from rtlocator.model.measurements import BEFORE, CURRENT, DURING
from rtlocator.model.phasors import EndPhasors
from rtlocator.model.report import Finding, Outcome, Report
from rtlocator.reporting.wording import CLOCK_OFFSET_NS
from rtlocator.watch.event_record import EventRecord

LONGEST_DEAD_TIME_NS = 180 * NS_PER_S  # of a delayed reclosing
DEAD_SHARE = 0.02  # of the fault current: less, before the fault, is an open pole
TWO_WINDOWS_CYCLES = 4.0  # room for two windows of two cycles


class EarlierFault(NamedTuple):
    """What a reclosure onto a fault needs to know of it."""

    event_id: str
    inception_ns: int
    clearing_ns: int | None

    @classmethod
    def reported(cls, report: Mapping[str, Any]) -> "EarlierFault":
        clearing_s = (report["analysis"] or {}).get("clearing_time_s")
        cleared_ns = None if clearing_s is None else report["inception_ns"] + round(clearing_s * NS_PER_S)
        return cls(report["event_id"], report["inception_ns"], cleared_ns)


def complete(decision: Decision, report: Report, faults: Iterable[EarlierFault]) -> tuple[Outcome, EarlierFault | None]:
    """The final outcome and, if it is a fault, what to remember of it. `faults` are the line's, in any order."""
    evidence, offsets_ns, failures = decision.evidence, decision.clock_offsets_ns, list[Finding]()
    records = samples_of(evidence.record, decision.inception_ns)
    figures = {**decision.location.analysis, "clock_offsets_s": {name: offsets_ns[name] / NS_PER_S for name in records}}
    if report.verdict == "undetermined" and evidence.signals:
        with defects.optional("the signs of a fault", failures):
            figures["fault_signs"] = fault_signs(evidence.signals)
    report, cleared_ns = replace(report, analysis=figures), None
    if report.verdict == "internal" and decision.ranking and decision.ranking.cause is Cause.FAULT_ON_LINE:
        fault, earlier = decision.ranking.best, _shot_before(report, faults)
        earlier = earlier if _had_open_pole(fault.case) else None
        report = replace(report, previous_event_id=earlier.event_id if earlier else None)
        slow = {name: max(own, key=lambda block: len(block.channels)) for name, own in evidence.record.blocks.items()}
        with defects.optional("the analysis", failures):
            if fault.location.fault_type:
                report = _analysed(decision, fault, report, slow, earlier.clearing_ns if earlier else None)
            cleared_ns = clearing_ns(evidence.line, slow, report.inception_ns, offsets_ns)
    outcome = Outcome(replace(report, findings=(*report.findings, *failures)), records)
    return outcome, EarlierFault(
        report.event_id, report.inception_ns, cleared_ns
    ) if report.verdict == "internal" else None


def samples_of(record: EventRecord, inception_ns: int) -> dict[str, tuple[Block, ...]]:
    """Each terminal's power-frequency streams, and its burst of waves nearest to the inception."""
    pairs = zip(record.fronts_ns, record.bursts, strict=True)
    _, bursts = min(pairs, key=lambda pair: abs(pair[0] - inception_ns), default=(0, dict[str, Block]()))
    own = {
        name: (*record.blocks.get(name, ()), *([bursts[name]] if bursts.get(name) else []))
        for name in record.offsets_ns
    }
    return {name: blocks for name, blocks in own.items() if blocks}


def _shot_before(report: Report, faults: Iterable[EarlierFault]) -> EarlierFault | None:
    before = [
        each
        for each in faults
        if each.event_id != report.event_id and 0 < report.inception_ns - each.inception_ns < LONGEST_DEAD_TIME_NS
    ]
    return max(before, key=lambda each: each.inception_ns, default=None)


def _analysed(
    decision: Decision, fault: Explanation, report: Report, slow: Mapping[str, Block], previous_clearing_ns: int | None
) -> Report:
    case, fault_type = fault.case, fault.location.fault_type
    assert fault_type is not None
    line, offsets_ns, measurements = case.line, decision.clock_offsets_ns, case.corrected
    is_aligned = set(decision.aligned_terminals) == set(case.terminals)
    if fault.fit and is_aligned:
        measurements = measurements.turned(fault.fit.angles_rad - fault.fit.angles_rad[0])
    ends = {name: end for name, end in measurements.ends().items() if name not in measurements.positive_only}
    # The named methods get each end as its own clock has it, give or take whole cycles.
    turn_rad_per_ns = -2 * np.pi * case.window.signals.frequency_hz / NS_PER_S
    as_stamped = {name: end.rotated(np.exp(1j * turn_rad_per_ns * offsets_ns[name])) for name, end in ends.items()}
    synchronized = is_aligned and all(abs(offsets_ns[name]) < CLOCK_OFFSET_NS for name in ends)
    estimates, passed_over = named_estimates(
        line, as_stamped, fault_type, case.history.sources, synchronized=synchronized
    )

    figures, findings = analyse(
        FaultEvidence(
            line=line,
            fault_type=fault_type,
            fit=fault.fit if decision.location.place else None,
            ends=ends,
            early_ends=_early_ends(case),
            not_one_fault=_why_not_one_fault(decision, fault),
            inception_ns=report.inception_ns,
            records=slow,
            clock_offsets_ns=offsets_ns,
            previous_clearing_ns=previous_clearing_ns,
        )
    )
    listed = {estimate.method for estimate in report.estimates}
    return replace(
        report,
        estimates=(*report.estimates, *(estimate for estimate in estimates if estimate.method not in listed)),
        passed_over=(*report.passed_over, *(passed for passed in passed_over if passed.method not in listed)),
        findings=tuple(dict.fromkeys((*report.findings, *findings))),
        analysis={**(report.analysis or {}), **figures, **_own_figures(decision, case, ends, fault_type)},
    )


def _why_not_one_fault(decision: Decision, fault: Explanation) -> str | None:
    setup = fault.case.setup
    if fault.case.corrected.transient:
        return "too little of the fault was recorded"
    if fault.location.second_fault or fault.location.open_phase is not None:
        return "the line had a second fault or a broken conductor"
    # A less likely rival that only has other impedances is no obstacle, since the analysis measures them.
    rivals = decision.ranking.rivals if decision.ranking and decision.rivals else ()
    is_rivalled = any(rival.case.setup.impedance_factor == 1 or rival.cost < fault.cost for rival in rivals)
    if setup.changes_the_line or setup.standing or is_rivalled or fault.case.history.doubts:
        return "the line may not be as its settings describe it"
    return None


def _had_open_pole(case: Case) -> bool:
    currents_a = np.abs(case.corrected.values[:, :, CURRENT])
    during_a = np.nan_to_num(currents_a[DURING])
    return bool((currents_a[BEFORE, :, during_a.max(axis=0).argmax()] < DEAD_SHARE * during_a.max()).all())


def _early_ends(case: Case) -> Mapping[str, EndPhasors] | None:
    """The first cycles of a long fault, to compare with the window."""
    signals = case.window.signals
    start_s = case.window.inception_s + signals.cycle_s / 2
    is_long = case.window.window.end_s - start_s > TWO_WINDOWS_CYCLES * signals.cycle_s
    if not is_long or signals.has_reports or case.evidence.record.grew:
        return None
    return rewired(signals.measure(Window(start_s, start_s + 2 * signals.cycle_s)), case.setup.wirings).ends()


def _own_figures(decision: Decision, case: Case, ends: Mapping[str, EndPhasors], fault_type: str) -> dict[str, Any]:
    names, line = ("voltage", "current", "prefault_voltage", "prefault_current"), case.line
    inception_s = (decision.inception_ns - decision.evidence.record.start_ns) / NS_PER_S
    figures: dict[str, Any] = {
        "frequency_hz": case.window.signals.frequency_hz,
        "fault_window_s": [case.window.window.start_s - inception_s, case.window.window.end_s - inception_s],
        "phasors": {
            terminal: {name: phases[line.phase_order] for name in names if (phases := getattr(end, name)) is not None}
            for terminal, end in ends.items()
        },
    }
    if len(ends) == len(line.terminals) > 1 and (by_power := classify_by_reactive_power([*ends.values()])):
        figures["type_by_reactive_power"] = in_other_rotation(by_power) if line.rotation == "ACB" else by_power
    if profiles := voltage_profiles(line, ends, fault_type):
        figures["voltage_profiles"] = profiles
    return figures
