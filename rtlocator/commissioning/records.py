"""Checking a line's settings against its samples: the steady load, and any events among them."""

from collections.abc import Mapping, Sequence
from typing import Any

from rtlocator.commissioning.load import LoadCheck, check_load
from rtlocator.model.block import NS_PER_S, Block
from rtlocator.model.line import Line
from rtlocator.model.report import Finding, Report
from rtlocator.model.stream import Stream
from rtlocator.records.pairing import pair_records
from rtlocator.records.playback import locate_streams, oddities, usable_blocks
from rtlocator.records.refusals import refuse_implausible

SLOW_LINK_NS = NS_PER_S // 4  # live streams that end nearer to each other may be on one clock
_WIRING_CODES = {"ct_polarity", "vt_polarity", "ct_ratio", "vt_ratio", "phase_order", "missing_channel"}
_TROUBLE_ENDINGS = ("_mismatch", "_disagree", "_failure")


def check_records(line: Line, streams: Mapping[str, Sequence[Stream]]) -> dict[str, Any]:
    blocks = usable_blocks(line, streams)
    check = check_load(line, blocks, pair_records(line, blocks))
    reports = [outcome.report for outcome in locate_streams(line, streams)]
    found = [finding for report in reports for finding in report.findings]
    if any(report.method == "multi_end_fit" and report.verdict == "internal" for report in reports):
        # Load shows that two ends disagree; a fault also shows which of them is wrong.
        check.findings = [finding for finding in check.findings if finding.code not in _WIRING_CODES]
        check.findings += [finding for finding in found if finding.code in _WIRING_CODES]
    check.findings += [finding for finding in found if finding.code.endswith(_TROUBLE_ENDINGS)]
    check.findings += [
        finding
        for report in reports
        for finding in report.findings
        if report.verdict == "undetermined" and finding.code not in ("clock_offset", "record_note")
    ]
    check.findings += [finding for finding in oddities(line, streams) if finding.code != "record_note"]
    return _result(check, reports)


def check_heard(line: Line, blocks: Mapping[str, Sequence[Block]]) -> dict[str, Any]:
    """For samples that arrived live over the same seconds."""
    for name, own in blocks.items():
        refuse_implausible(line, line.terminals[name], own)
    ends_ns = {name: max(block.end_ns for block in own) for name, own in blocks.items()}
    leads_ns = {name: end_ns - next(iter(ends_ns.values())) for name, end_ns in ends_ns.items()}
    check = check_load(line, blocks, {name: ns if abs(ns) > SLOW_LINK_NS else 0 for name, ns in leads_ns.items()})
    return _result(check, [])


def _result(check: LoadCheck, reports: Sequence[Report]) -> dict[str, Any]:
    for name, terminal in check.terminals.items():
        streams = terminal["streams"]
        if any(stream["locked"] is False for stream in streams):
            message = "The clock says that it is not locked. Only the two-ended wave method needs it to be."
            check.findings.append(Finding("clock_unlocked", name, message))
    events = [
        {
            "inception_time": report.inception_time,
            "verdict": report.verdict,
            "fault_type": report.fault_type,
            "distance_km": report.distance_km,
            "travel_time_s": (waves := (report.analysis or {}).get("waves", {})).get("travel_time_s"),
            "measured_travel_time_s": waves.get("measured_travel_time_s"),
        }
        for report in reports
    ]
    findings = list({(finding.code, finding.terminal): finding for finding in check.findings}.values())
    return {"terminals": check.terminals, "load_flow": check.figures, "events": events, "findings": findings}
