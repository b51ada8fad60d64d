"""What only a final report carries: every named method's estimate, the analysis and the event's samples."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from rtlocator.analysis.event import analyse
from rtlocator.analysis.evidence import FaultEvidence, in_other_rotation
from rtlocator.analysis.sequence import clearing_ns
from rtlocator.analysis.wiring import rewired
from rtlocator.decision.judgement import CLOCK_OFFSET_NS, Judgement
from rtlocator.decision.phasor_verdict import PhasorDecision
from rtlocator.decision.scene import Scene, Window
from rtlocator.location.multi_end.measurements import BEFORE, CURRENT, DURING
from rtlocator.location.named.estimates import named_estimates
from rtlocator.location.named.reactive_power import classify_by_reactive_power
from rtlocator.location.voltage_profiles import voltage_profiles
from rtlocator.model.block import NS_PER_S, Block
from rtlocator.model.phasors import EndPhasors
from rtlocator.model.report import Outcome, Report

LONGEST_DEAD_TIME_NS = 180 * NS_PER_S
DEAD_SHARE = 0.02  # of the fault current: less, before the fault, is an open pole
TWO_WINDOWS_CYCLES = 4.0


class EarlierFault(NamedTuple):
    event_id: str
    inception_ns: int
    clearing_ns: int | None


def complete(judgement: Judgement, report: Report, earlier: EarlierFault | None) -> tuple[Outcome, EarlierFault | None]:
    """The final outcome and, if it is a fault, what a reclosure onto it would need to know."""
    line, snapshot, scene, phasors = judgement.line, judgement.snapshot, judgement.scene, judgement.phasors
    records = {name: _records_of(judgement, name) for name in line.terminals}
    records = {name: blocks for name, blocks in records.items() if blocks}
    analysis: dict[str, Any] = dict(judgement.location.analysis)
    analysis["clock_offsets_s"] = {name: judgement.clock_offsets_ns[name] / NS_PER_S for name in records}
    if report.verdict != "internal":
        return Outcome(replace(report, analysis=analysis), records), None
    if scene is None or phasors is None or phasors.location.fault_type is None:
        return Outcome(replace(report, analysis=analysis), records), EarlierFault(
            report.event_id, report.inception_ns, None
        )

    if not (earlier and report.inception_ns - earlier.inception_ns < LONGEST_DEAD_TIME_NS and _had_open_pole(phasors)):
        earlier = None
    ends, fault_type = phasors.measurements.ends(), phasors.window_type or phasors.location.fault_type
    # The named methods get each end as its own clock has it, give or take whole cycles.
    turns = {
        name: np.exp(-2j * np.pi * scene.frequency_hz * judgement.clock_offsets_ns[name] / NS_PER_S) for name in ends
    }
    synchronized = phasors.aligned and all(abs(judgement.clock_offsets_ns[name]) < CLOCK_OFFSET_NS for name in ends)
    as_stamped = {name: end.rotated(turns[name]) for name, end in ends.items()}
    estimates, passed_over = (
        named_estimates(line, as_stamped, fault_type, judgement.sources, synchronized=synchronized)
        if ends
        else ((), ())
    )
    joint = ends if phasors.aligned or len(ends) == 1 else dict(list(ends.items())[:1])
    slow = {name: max(blocks, key=lambda block: len(block.channels)) for name, blocks in snapshot.blocks.items()}
    by_waves = judgement.location.method != phasors.location.method
    evidence = FaultEvidence(
        line=line,
        fault_type=fault_type,
        place=judgement.location.place,
        place_half_width_km=judgement.location.half_width_km,
        place_needs_z0=not by_waves
        and len(fault_type) == 2
        and "G" in fault_type
        and sum(end.voltage is not None for end in joint.values()) < 2,
        ends=joint,
        early_ends=_early_ends(scene, phasors),
        is_brief=phasors.measurements.transient,
        fault_resistance_ohm=report.fault_resistance_ohm,
        inception_ns=report.inception_ns,
        records=slow,
        clock_offsets_ns=judgement.clock_offsets_ns,
        previous_clearing_ns=earlier.clearing_ns if earlier else None,
    )
    lessons, findings = analyse(evidence)
    analysis |= lessons | _own_figures(judgement, scene, phasors, ends, fault_type)
    listed = {estimate.method for estimate in report.estimates}
    report = replace(
        report,
        estimates=(*report.estimates, *(estimate for estimate in estimates if estimate.method not in listed)),
        passed_over=(*report.passed_over, *(passed for passed in passed_over if passed.method not in listed)),
        previous_event_id=earlier.event_id if earlier else None,
        findings=tuple(dict.fromkeys((*report.findings, *findings))),
        analysis=analysis,
    )
    cleared_ns = clearing_ns(line, slow, report.inception_ns, judgement.clock_offsets_ns)
    return Outcome(report, records), EarlierFault(report.event_id, report.inception_ns, cleared_ns)


def _records_of(judgement: Judgement, terminal: str) -> tuple[Block, ...]:
    """The power-frequency streams, and the burst of waves nearest to the inception."""
    snapshot = judgement.snapshot
    pairs = zip(snapshot.fronts_ns, snapshot.bursts, strict=True)
    nearest = min(pairs, key=lambda pair: abs(pair[0] - judgement.inception_ns), default=None)
    burst = nearest[1].get(terminal) if nearest else None
    return (*snapshot.blocks.get(terminal, ()), *([burst] if burst else []))


def _had_open_pole(phasors: PhasorDecision) -> bool:
    currents_a = np.abs(phasors.measurements.values[:, :, CURRENT])
    faulted = np.nan_to_num(currents_a[DURING]).max(axis=0).argmax()
    return bool((currents_a[BEFORE, :, faulted] < DEAD_SHARE * np.nanmax(currents_a[DURING])).all())


def _early_ends(scene: Scene, phasors: PhasorDecision) -> Mapping[str, EndPhasors] | None:
    """The first cycles of a long fault, to compare with the window."""
    start_s = phasors.stretch.inception_s + scene.cycle_s / 2
    if phasors.window.end_s - start_s < TWO_WINDOWS_CYCLES * scene.cycle_s or scene.has_reports:
        return None
    return rewired(scene.measure(Window(start_s, start_s + 2 * scene.cycle_s)), phasors.wirings).ends()


def _own_figures(
    judgement: Judgement, scene: Scene, phasors: PhasorDecision, ends: Mapping[str, EndPhasors], fault_type: str
) -> dict[str, Any]:
    names = ("voltage", "current", "prefault_voltage", "prefault_current")
    order = judgement.line.phase_order
    inception_s = (judgement.inception_ns - judgement.snapshot.start_ns) / NS_PER_S
    figures: dict[str, Any] = {
        "frequency_hz": scene.frequency_hz,
        "fault_window_s": [phasors.window.start_s - inception_s, phasors.window.end_s - inception_s],
        "phasors": {
            terminal: {name: phases[order] for name in names if (phases := getattr(end, name)) is not None}
            for terminal, end in ends.items()
        },
    }
    if len(ends) == len(judgement.line.terminals) > 1 and (by_power := classify_by_reactive_power([*ends.values()])):
        exchanged = judgement.line.rotation == "ACB"
        figures["type_by_reactive_power"] = in_other_rotation(by_power) if exchanged else by_power
    if judgement.location.place and (
        profiles := voltage_profiles(judgement.line, ends, fault_type, judgement.location.place)
    ):
        figures["voltage_profiles"] = profiles
    return figures
