"""The monitor, run on records."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

from rtlocator.model.block import WAVE_RATE_HZ, Block
from rtlocator.model.errors import ChannelError, SettingsError
from rtlocator.model.line import Line, Place, Terminal
from rtlocator.model.patrol import patrol
from rtlocator.model.report import Estimate, Finding, Origin, Outcome
from rtlocator.model.stream import Stream
from rtlocator.model.text import valid_text
from rtlocator.records.pairing import pair_records, pieces
from rtlocator.records.rates import is_filtered, on_one_rate, restored
from rtlocator.records.refusals import refuse_implausible, refuse_rivals
from rtlocator.records.relay_places import relays_places
from rtlocator.records.scaling import in_primary_values
from rtlocator.reporting.lessons import Lessons
from rtlocator.reporting.monitor import LineMonitor
from rtlocator.settings.binding import bind
from rtlocator.watch.event_record import EventRecord
from rtlocator.watch.terminal_input import is_rms_log


def terminal_of(line: Line, name: str) -> Terminal:
    if name not in line.terminals:
        raise SettingsError(f"line {line.name} has no terminal {name!r}; it has {', '.join(line.terminals)}")
    return line.terminals[name]


def own_streams(terminal: Terminal, streams: Sequence[Stream], source: str) -> list[Stream]:
    """The streams of one file that serve a terminal."""
    named = [stream for stream in streams if stream.name == terminal.stream]
    # A terminal may have a power-frequency stream and a wave stream.
    is_unrivalled = 0 < len(streams) == len({stream.rate_hz >= WAVE_RATE_HZ for stream in streams})
    if not named and (not is_unrivalled or (terminal.stream and streams[0].kind in ("sv", "c37118"))):
        seen = ", ".join(repr(stream.name) for stream in streams) or "nothing"
        wanted = f"wants {terminal.stream!r}" if terminal.stream else "needs `stream` set to one of them"
        raise ChannelError(f"{source}: holds {seen}; terminal {terminal.name} {wanted}")
    for stream in named or streams:
        try:
            bind(terminal, stream.channels, phasors=stream.blocks[0].holds_phasors if stream.blocks else None)
        except ChannelError as error:
            raise ChannelError(f"{source}: {error}") from None
    return named or list(streams)


def clock_offsets_ns(line: Line, streams: Mapping[str, Sequence[Stream]]) -> dict[str, int]:
    """Each terminal's clock minus the first one's, to within a cycle."""
    return pair_records(line, usable_blocks(line, streams))


@dataclass(frozen=True)
class RecordedEvent:
    """An event in files, as a trial located it."""

    line: Line
    record: EventRecord
    outcome: Outcome
    estimates: tuple[Estimate, ...]  # the relays' own
    notes: tuple[Finding, ...]  # on the files
    covered_km: float | None = None  # a place that the interval must hold too

    def annotated(self, outcome: Outcome) -> Outcome:
        """With what the files say beside their samples."""
        report = outcome.report
        report = replace(report, estimates=report.estimates + self.estimates, findings=report.findings + self.notes)
        section = next((each for each in self.line.sections if each.name == report.section), None)
        if section and self.covered_km is not None and report.distance_km is not None and report.interval_km:
            interval_km = min(self.covered_km, report.interval_km[0]), max(self.covered_km, report.interval_km[1])
            place = Place(section, report.distance_km - self.line.node_km(section.start))
            report = replace(
                report, interval_km=interval_km, patrol=report.patrol and patrol(self.line, place, interval_km)
            )
        return replace(outcome, report=report)


def locate_streams(line: Line, streams: Mapping[str, Sequence[Stream]]) -> list[Outcome]:
    """The final reports of every event in records that belong together."""
    return [event.annotated(event.outcome) for event in events_in(line, streams, Lessons(line))]


def events_in(
    line: Line,
    streams: Mapping[str, Sequence[Stream]],
    lessons: Lessons,
    origin: Origin = Origin.FRESH_FILE,
    event_id: str | None = None,
) -> list[RecordedEvent]:
    """`lessons` learn from them. `event_id` is for the records of one stored event."""
    streams = in_primary_values(line, _checked(line, streams))
    blocks = _waveforms(line, streams)
    monitor, offsets_ns = LineMonitor(line, lessons), pair_records(line, blocks)
    records = (each for each in play(monitor, blocks, offsets_ns) if each.stage == "final")
    records = (replace(each, origin=origin, event_id=event_id or each.event_id) for each in records)
    decided = [(record, outcome) for record in records if (outcome := monitor.decide(record))]
    estimates = relays_places(line, streams, offsets_ns, [outcome.report for _, outcome in decided])
    notes = tuple(oddities(line, streams))
    return [RecordedEvent(line, *pair, own, notes) for pair, own in zip(decided, estimates, strict=True)]


def usable_blocks(line: Line, streams: Mapping[str, Sequence[Stream]]) -> dict[str, list[Block]]:
    """Each terminal's samples as the watch takes them: primary, and at one rate that is high enough."""
    return _waveforms(line, in_primary_values(line, _checked(line, streams)))


def _checked(line: Line, streams: Mapping[str, Sequence[Stream]]) -> Mapping[str, Sequence[Stream]]:
    for name, own in streams.items():
        refuse_rivals(terminal_of(line, name), own)
    return streams


def _waveforms(line: Line, streams: Mapping[str, Sequence[Stream]]) -> dict[str, list[Block]]:
    blocks = {}
    for name, own in streams.items():
        full = [[restored(line, b) if is_filtered(line, b) else b for b in stream.blocks] for stream in own]
        blocks[name] = on_one_rate([[b for b in each if len(b) and not is_rms_log(line, b)] for each in full])
        if not blocks[name]:
            raise ChannelError(f"terminal {name}: its records hold no waveform of four samples a cycle or more")
        refuse_implausible(line, line.terminals[name], blocks[name])
    return blocks


def play(
    monitor: LineMonitor, blocks: Mapping[str, Sequence[Block]], offsets_ns: Mapping[str, int] | None = None
) -> Iterator[EventRecord]:
    """Pair the records, unless their offsets are given, and feed them side by side."""
    offsets_ns = offsets_ns or pair_records(monitor.line, blocks)
    for name in monitor.line.terminals:
        monitor.set_clock_offset(name, offsets_ns.get(name, 0))
        if name not in blocks:
            yield from monitor.mark_silent(name)
    cut = {name: pieces(own) for name, own in blocks.items()}
    queue = [(piece.end_ns - offsets_ns[name], name, piece) for name, own in cut.items() for piece in own]
    for _, name, piece in sorted(queue, key=lambda entry: entry[:2]):
        yield from monitor.feed(name, piece)
        if piece is cut[name][-1]:
            yield from monitor.mark_silent(name)
    yield from monitor.flush()


def oddities(line: Line, streams: Mapping[str, Sequence[Stream]]) -> list[Finding]:
    return [finding for name, own in streams.items() for stream in own for finding in _oddities(line, name, stream)]


def _oddities(line: Line, terminal: str, stream: Stream) -> Iterator[Finding]:
    for note in stream.notes:
        yield Finding("record_note", terminal, valid_text(note))
    if not stream.clock_known:
        yield Finding("clock_unknown", terminal, "The record's date is impossible, so its times mean nothing.")
    declared_hz = stream.blocks[0].nominal_hz if stream.blocks else None
    if declared_hz and abs(declared_hz - line.frequency_hz) > 2:
        message = f"The record declares {declared_hz:g} Hz. The line's {line.frequency_hz:g} Hz was used."
        yield Finding("frequency_mismatch", terminal, message)
