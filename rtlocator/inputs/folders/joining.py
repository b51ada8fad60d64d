"""Which records show the same event, and what they say together.

Two ends of different faults would give a confident wrong place. So where the clocks do not vouch for a pair, the
line's own equations must.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any

from rtlocator.model.block import NS_PER_S, WAVE_RATE_HZ, Block
from rtlocator.model.clocks import SAME_EVENT_NS, TIME_ZONE_NS
from rtlocator.model.line import Line
from rtlocator.model.report import Estimate, Finding, Origin
from rtlocator.model.stream import Stream
from rtlocator.records.playback import RecordedEvent, events_in
from rtlocator.reporting.lessons import Lessons

WIDEST_ZONES_NS = 26 * 3600 * NS_PER_S
DRIFT_NS = 120 * NS_PER_S  # a free-running relay clock in a month or two
LEAP_NS = 38 * NS_PER_S  # a locked clock may keep GPS time or TAI, 18 and 37 s ahead of UTC
SAME_DELIVERY_S = 900.0  # files that are collected this close together may belong together, whatever their clocks say
LEAD_NS = NS_PER_S // 8  # kept before each shot where one record is cut into several
_BY_GRAVITY = ("internal", "undetermined", "external", "no_fault")
# How a fit accounts for ends that do not match.
_MISFITS = {"ends_disagree", "ct_polarity", "vt_polarity", "phase_order", "ct_ratio", "vt_ratio", "several_faults"}
_MISFITS |= {"unlisted_tap", "unlisted_element", "z1_mismatch", "rival_explanations"}
_OF_THE_FILES = {"record_note", "clock_unknown", "frequency_mismatch", "paired_by_fit"}

SAME_CLOCK, SHIFTED_CLOCK, SAME_DELIVERY = range(3)


@dataclass(eq=False)
class Recording:
    """What some of a line's ends recorded of one event."""

    report: dict[str, Any] | None  # the gravest that they give; a weak end may show no event by itself
    streams: dict[str, list[Stream]] = field(default_factory=dict)
    events: list[RecordedEvent] = field(default_factory=list)  # not yet stored
    origin: Origin = Origin.FRESH_FILE
    written_ns: int | None = None  # when its file was
    is_misdated: bool = False  # its event was about then, whatever its own times say
    arrived_s: float | None = None  # by the steady clock; None where it came among many, which says nothing

    @property
    def terminals(self) -> set[str]:
        return set(self.streams or self._clock_offsets_s)

    @property
    def is_locked(self) -> bool:
        blocks = [stream.blocks[0] for own in self.streams.values() for stream in own if stream.blocks]
        return bool(blocks) and all(block.locked for block in blocks)

    @property
    def has_date(self) -> bool:
        """Or else its times are its file's."""
        if self.report is None:
            return all(stream.clock_known for own in self.streams.values() for stream in own)
        return all(finding["code"] != "clock_unknown" for finding in self.report["findings"])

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


def recordings_in(
    line: Line, terminal: str, streams: Sequence[Stream], lessons: Lessons, origin: Origin
) -> list[Recording]:
    """One for each shot, since the other end may have a file or a live event for each. Raises an RtlocatorError."""
    events = events_in(line, {terminal: streams}, lessons.copy(), origin)
    shots_ns = [each.outcome.report.inception_ns for each in events if each.outcome.report.verdict != "no_fault"]
    cuts_ns = [later - LEAD_NS for earlier, later in pairwise(shots_ns) if later - earlier > SAME_EVENT_NS]
    recordings = []
    for start_ns, end_ns in pairwise([-(2**80), *cuts_ns, 2**80]):
        cut = [replace(stream, blocks=_between(stream.blocks, start_ns, end_ns)) for stream in streams]
        own = [each for each in events if start_ns <= each.outcome.report.inception_ns < end_ns]
        recordings.append(_recording({terminal: [stream for stream in cut if stream.blocks]}, own, origin))
    return recordings


def located_again(line: Line, stored: Recording, lessons: Lessons) -> RecordedEvent | None:
    """With what its files had added. None where its samples are gone."""
    if not (stored.report and stored.streams and (events := events_in(line, stored.streams, lessons.copy()))):
        return None
    report = stored.report
    notes = tuple(Finding(**each) for each in report["findings"] if each["code"] in _OF_THE_FILES)
    estimates = tuple(Estimate(**each) for each in report["estimates"] if each["method"].startswith("relay_"))
    event = replace(gravest(events), notes=notes, estimates=estimates)
    if any(note.code == "paired_by_fit" for note in notes) and report["interval_km"]:
        return replace(event, covered_km=max(report["interval_km"], key=lambda km: abs(km - report["distance_km"])))
    return event


def kin_of(line: Line, new: Recording, others: Sequence[Recording]) -> list[Recording]:
    """Those that may be of the same event, likeliest first."""
    time_ns = new.span_ns("")[0]
    kin = [
        (rank, abs(each.span_ns("")[0] - time_ns), each)
        for each in others
        if (rank := kinship(line, new, each)) is not None
    ]
    rivals = [each for each in others if each.terminals & new.terminals]

    def is_spoken_for(other: Recording) -> bool:
        return any(each is not other and kinship(line, each, other) == SAME_CLOCK for each in rivals)

    kin.sort(key=lambda entry: entry[:2])
    return [other for _, apart_ns, other in kin if apart_ns < DRIFT_NS or not is_spoken_for(other)]


def kinship(line: Line, new: Recording, other: Recording) -> int | None:
    """How strongly the times suggest that two recordings are of one event; None where they cannot be."""
    if (new.report is None and other.report is None) or not (new.terminals and other.terminals):
        return None
    shared = new.terminals & other.terminals
    terminal = min(shared or new.terminals)
    (start_ns, end_ns), (its_start_ns, its_end_ns) = new.span_ns(terminal), other.span_ns(terminal)
    zone_ns = round((start_ns - its_start_ns) / TIME_ZONE_NS) * TIME_ZONE_NS
    gap_ns = max(start_ns - zone_ns - its_end_ns, its_start_ns + zone_ns - end_ns)
    is_in_a_zone = abs(zone_ns) <= WIDEST_ZONES_NS and new.has_date and other.has_date
    if is_in_a_zone and zone_ns == 0 and gap_ns < SAME_EVENT_NS:
        return SAME_CLOCK
    if shared:
        # One recorder's next record is the next event. But a relay beside a live stream has a clock of its own.
        has_two_clocks = terminal in line.terminals and len(line.terminals[terminal].inputs) > 1
        return SHIFTED_CLOCK if has_two_clocks and is_in_a_zone and gap_ns < SAME_EVENT_NS else None
    if new.is_locked and other.is_locked and new.has_date and other.has_date:
        # Some recorders claim a lock that they have lost, so a drift is still allowed for, but not on top of a zone.
        return SHIFTED_CLOCK if is_in_a_zone and gap_ns < (LEAP_NS if zone_ns else DRIFT_NS) else None
    if is_in_a_zone and gap_ns < DRIFT_NS:
        return SHIFTED_CLOCK
    if new.arrived_s is None or other.arrived_s is None:
        return None
    return SAME_DELIVERY if abs(new.arrived_s - other.arrived_s) < SAME_DELIVERY_S else None


def join(line: Line, new: Recording, other: Recording, kin: int, lessons: Lessons) -> tuple[Recording, bool]:
    """Both together, or `other` itself where the new one adds nothing; and whether they fit as one event."""
    if not other.streams:  # retention took them, or the event was only counted
        is_graver = kin == SAME_CLOCK and new.report and other.report and _gravity(new.report) < _gravity(other.report)
        return new if is_graver and not new.terminals <= other.terminals else other, kin == SAME_CLOCK
    streams = dict(other.streams)
    for terminal, own in new.streams.items():
        kinds = {_is_wave(stream) for stream in own}
        streams[terminal] = [*own, *(kept for kept in streams.get(terminal, ()) if _is_wave(kept) not in kinds)]
    joint = _recording(streams, events_in(line, streams, lessons.copy(), new.origin), new.origin)
    alone = [each.report for each in (new, other) if each.report is not None]
    if joint.report is None:
        return other, False
    fits = _fits(joint, alone)
    if new.terminals <= other.terminals and other.report and not _is_sharper(joint.report, other.report):
        return other, fits
    if kin == SAME_CLOCK:
        return joint, fits
    main = gravest(joint.events)
    doubted = _with_doubt(main, alone, min(new.terminals))
    return _recording(streams, [doubted if each is main else each for each in joint.events], new.origin), fits


def width_km(report: dict[str, Any] | None) -> float:
    return report["interval_km"][1] - report["interval_km"][0] if report and report["interval_km"] else float("inf")


def gravest(events: Iterable[RecordedEvent]) -> RecordedEvent:
    return min(events, key=lambda each: (_BY_GRAVITY.index(each.outcome.report.verdict), -len(each.outcome.records)))


def _gravity(report: Mapping[str, Any]) -> int:
    return _BY_GRAVITY.index(report["verdict"])


def _recording(streams: dict[str, list[Stream]], events: list[RecordedEvent], origin: Origin) -> Recording:
    main = gravest(events) if events else None
    return Recording(main.annotated(main.outcome).report.to_dict() if main else None, streams, events, origin)


def _fits(joint: Recording, alone: Sequence[dict[str, Any]]) -> bool:
    """Whether the ends explain each other as they stand, and bear out what each said by itself."""
    outcome = gravest(joint.events).outcome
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


def _with_doubt(event: RecordedEvent, alone: Sequence[dict[str, Any]], terminal: str) -> RecordedEvent:
    """Like faults a few spans apart fit too. Should these be two, the interval still holds the better placed one."""
    message = "The clocks do not show that these records are of one event. They were paired because they fit together."
    notes = (*event.notes, Finding("paired_by_fit", terminal, message))
    return replace(event, notes=notes, covered_km=min(alone, key=width_km)["distance_km"])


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
