"""Which records show the same event, and what they say together.

Two ends of different faults would give a confident wrong place. So where the clocks do not vouch for a pair, the
line's own equations must.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any

from rtlocator.model.block import NS_PER_S, WAVE_RATE_HZ, Block
from rtlocator.model.line import Line, Place
from rtlocator.model.patrol import patrol
from rtlocator.model.report import Finding, Outcome, Report
from rtlocator.model.stream import Stream
from rtlocator.records.playback import locate_streams

SAME_EVENT_NS = NS_PER_S // 4  # a weak end may notice only the trip; no breaker recloses this fast
ZONE_NS = 900 * NS_PER_S  # every time zone is a multiple of it
WIDEST_ZONES_NS = 26 * 3600 * NS_PER_S
DRIFT_NS = 120 * NS_PER_S  # a free-running relay clock in a month or two
SAME_DELIVERY_S = 900.0  # files that are collected this close together may belong together, whatever their clocks say
LEAD_NS = NS_PER_S // 8  # kept before each shot where one record is cut into several
_BY_GRAVITY = ("internal", "undetermined", "external", "no_fault")
# How a fit accounts for ends that do not match.
_MISFITS = {"ends_disagree", "ct_polarity", "vt_polarity", "phase_order", "ct_ratio", "vt_ratio", "several_faults"}
_MISFITS |= {"unlisted_tap", "unlisted_element", "z1_mismatch", "rival_explanations"}

SAME_CLOCK, SHIFTED_CLOCK, SAME_DELIVERY = range(3)


@dataclass(eq=False)
class Recording:
    """What some of a line's ends recorded of one event."""

    report: dict[str, Any] | None  # the gravest that they give; a weak end may show no event by itself
    streams: dict[str, list[Stream]] = field(default_factory=dict)
    outcomes: list[Outcome] = field(default_factory=list)  # not yet stored
    arrived_s: float | None = None  # by the steady clock

    @property
    def terminals(self) -> set[str]:
        return set(self.streams or self._clock_offsets_s)

    def span_ns(self, terminal: str) -> tuple[int, int]:
        """When the event may have begun: by that terminal's clock if it is here, and else by another's."""
        if self.report is None:
            blocks = [block for stream in next(iter(self.streams.values())) for block in stream.blocks]
            return min(block.t_ns for block in blocks), max(block.end_ns for block in blocks)
        inception_ns = self.report["inception_ns"] + round((self._clock_offsets_s.get(terminal) or 0) * NS_PER_S)
        return inception_ns, inception_ns

    @property
    def _clock_offsets_s(self) -> dict[str, float]:
        return ((self.report or {}).get("analysis") or {}).get("clock_offsets_s", {})


def recordings_in(line: Line, terminal: str, streams: Sequence[Stream]) -> list[Recording]:
    """One for each shot, since the other end may have a file or a live event for each. Raises an RtlocatorError."""
    outcomes = locate_streams(line, {terminal: streams})
    shots_ns = [each.report.inception_ns for each in outcomes if each.report.verdict != "no_fault"]
    cuts_ns = [later - LEAD_NS for earlier, later in pairwise(shots_ns) if later - earlier > SAME_EVENT_NS]
    recordings = []
    for start_ns, end_ns in pairwise([-(2**80), *cuts_ns, 2**80]):
        cut = [replace(stream, blocks=_between(stream.blocks, start_ns, end_ns)) for stream in streams]
        own = [each for each in outcomes if start_ns <= each.report.inception_ns < end_ns]
        recordings.append(_recording({terminal: [stream for stream in cut if stream.blocks]}, own))
    return recordings


def stored_streams(records: Mapping[str, Sequence[Block]]) -> dict[str, list[Stream]]:
    def stream(terminal: str, block: Block) -> Stream:
        sizes = (None,) * len(block.channels)
        return Stream(terminal, "block", block.rate_hz, len(block), block.channels, sizes, (block,))

    return {terminal: [stream(terminal, block) for block in blocks] for terminal, blocks in records.items()}


def kinship(line: Line, new: Recording, other: Recording) -> int | None:
    """How strongly the times suggest that two recordings are of one event; None where they cannot be."""
    shared = new.terminals & other.terminals
    terminal = min(shared or new.terminals)
    (start_ns, end_ns), (its_start_ns, its_end_ns) = new.span_ns(terminal), other.span_ns(terminal)
    zone_ns = round((start_ns - its_start_ns) / ZONE_NS) * ZONE_NS
    gap_ns = max(start_ns - zone_ns - its_end_ns, its_start_ns + zone_ns - end_ns)
    if new.report is None and other.report is None:
        return None
    if zone_ns == 0 and gap_ns < SAME_EVENT_NS:
        return SAME_CLOCK
    if shared:
        # One recorder's next record is the next event. But a relay beside a live stream has a clock of its own.
        has_two_clocks = len(line.terminals[terminal].inputs) > 1
        return SHIFTED_CLOCK if has_two_clocks and abs(zone_ns) <= WIDEST_ZONES_NS and gap_ns < SAME_EVENT_NS else None
    if abs(zone_ns) <= WIDEST_ZONES_NS and gap_ns < DRIFT_NS:
        return SHIFTED_CLOCK
    if new.arrived_s is None or other.arrived_s is None:
        return None
    return SAME_DELIVERY if abs(new.arrived_s - other.arrived_s) < SAME_DELIVERY_S else None


def join(line: Line, new: Recording, other: Recording, kin: int) -> tuple[Recording, bool]:
    """Both together, or `other` itself where the new one adds nothing; and whether they fit as one event."""
    streams = dict(other.streams)
    for terminal, own in new.streams.items():
        kinds = {_is_wave(stream) for stream in own}
        streams[terminal] = [*own, *(kept for kept in streams.get(terminal, ()) if _is_wave(kept) not in kinds)]
    joint = _recording(streams, locate_streams(line, streams))
    alone = [each.report for each in (new, other) if each.report is not None]
    if joint.report is None:
        return other, False
    fits = _fits(joint, alone)
    if new.terminals <= other.terminals and other.report and not _is_sharper(joint.report, other.report):
        return other, fits
    if kin == SAME_CLOCK:
        return joint, fits
    main = gravest(joint.outcomes)
    doubted = replace(main, report=_with_doubt(line, main.report, alone, min(new.terminals)))
    return _recording(streams, [doubted if each is main else each for each in joint.outcomes]), fits


def width_km(report: dict[str, Any] | None) -> float:
    return report["interval_km"][1] - report["interval_km"][0] if report and report["interval_km"] else float("inf")


def gravest(outcomes: Sequence[Outcome]) -> Outcome:
    return min(outcomes, key=lambda outcome: (_BY_GRAVITY.index(outcome.report.verdict), -len(outcome.records)))


def _recording(streams: dict[str, list[Stream]], outcomes: list[Outcome]) -> Recording:
    return Recording(gravest(outcomes).report.to_dict() if outcomes else None, streams, outcomes)


def _fits(joint: Recording, alone: Sequence[dict[str, Any]]) -> bool:
    """Whether the ends explain each other as they stand, and bear out what each said by itself."""
    outcome = gravest(joint.outcomes)
    report = outcome.report
    misfits = {finding.code for finding in report.findings} & _MISFITS
    misfits -= {finding["code"] for each in alone for finding in each["findings"]}
    if misfits or report.verdict == "undetermined" or set(outcome.records) != set(joint.streams):
        return False
    if report.verdict != "internal":
        # An end may take a fault beyond the far bus for its own, but then the far end has seen it behind itself.
        verdicts = {each["verdict"] for each in alone}
        return "internal" not in verdicts or (report.verdict == "external" and "external" in verdicts)
    # A poor fit widens the interval. Two ends of one fault are never vaguer than the vaguer of them alone.
    if width_km(joint.report) > max(map(width_km, alone)) and len(alone) > 1:
        return False
    for each in alone:
        if each["verdict"] == "external":
            return False
        if each["verdict"] == "internal":
            low_km, high_km = each["interval_km"] or (-float("inf"), float("inf"))
            its_low_km, its_high_km = report.interval_km or (low_km, high_km)
            types = {each["fault_type"], report.fault_type} - {None}
            if len(types) > 1 or its_high_km < low_km or high_km < its_low_km:
                return False
    return True


def _with_doubt(line: Line, report: Report, alone: Sequence[dict[str, Any]], terminal: str) -> Report:
    """Like faults a few spans apart fit too. Should these be two, the interval still holds the better placed one."""
    message = "The clocks do not show that these records are of one event. They were paired because they fit together."
    report = replace(report, findings=(*report.findings, Finding("paired_by_fit", terminal, message)))
    own_km = min(alone, key=width_km)["distance_km"]
    section = next((each for each in line.sections if each.name == report.section), None)
    if own_km is None or section is None or report.distance_km is None or report.interval_km is None:
        return report
    interval_km = min(own_km, report.interval_km[0]), max(own_km, report.interval_km[1])
    place = Place(section, report.distance_km - line.node_km(section.start))
    return replace(report, interval_km=interval_km, patrol=patrol(line, place, interval_km))


def _is_sharper(report: dict[str, Any], earlier: dict[str, Any]) -> bool:
    if earlier["verdict"] == "undetermined":
        return report["verdict"] != "undetermined"
    # Less than a fifth narrower is not worth a second message to a crew.
    return report["verdict"] == "internal" and width_km(report) < 0.8 * width_km(earlier)


def _is_wave(stream: Stream) -> bool:
    return stream.rate_hz >= WAVE_RATE_HZ


def _between(blocks: Sequence[Block], start_ns: int, end_ns: int) -> tuple[Block, ...]:
    def index(block: Block, t_ns: int) -> int:
        return min(max(round((t_ns - block.t_ns) / NS_PER_S * block.rate_hz), 0), len(block))

    cut = (block.cut(index(block, start_ns), index(block, end_ns)) for block in blocks)
    return tuple(block for block in cut if len(block))
