"""A fault and its reclosing shots, in words that a crew can act on."""

from collections.abc import Iterator, Sequence
from datetime import UTC, datetime, tzinfo

from rtlocator.delivery.outbox import PATROL_VERDICTS, Body, key_of
from rtlocator.model.block import NS_PER_S
from rtlocator.model.line import Line, Place

MOST_EVENTS = 6  # a lockout has four shots; the rest are counted
MOST_NOTES = 4
# Findings that change where or how a crew searches. The rest are for the engineer, and are in the report.
CREW_FINDINGS = (
    *("open_conductor", "several_faults", "several_places", "may_be_on_tap", "may_be_beyond", "direction_unknown"),
    *("terminal_silent", "methods_disagree", "ends_disagree", "repeated_fault", "clock_unknown", "paired_by_fit"),
    "switched_off",
)


def crew_message(reports: Sequence[Body], line: Line | None, zone: tzinfo = UTC) -> tuple[str, str]:
    """The title and the text, for reports of one line. `line` is None if the settings no longer have it."""
    events = list({report["event_id"]: report for report in sorted(reports, key=key_of)}.values())
    events.sort(key=lambda report: report["inception_ns"])
    finals = {report["event_id"] for report in reports if key_of(report)[1] == 1}
    faults: list[list[Body]] = []  # each with its shots
    for report in events:
        earlier = (shots for shots in faults if report["previous_event_id"] in [shot["event_id"] for shot in shots])
        if shots := next(earlier, None):
            shots.append(report)
        else:
            faults.append([report])
    faults.sort(key=lambda shots: _rank(min(shots, key=_rank))[0])
    paragraphs = ["\n".join(_paragraph(shots, line, zone, finals)) for shots in faults[:MOST_EVENTS]]
    if len(faults) > MOST_EVENTS:
        paragraphs.append(f"And {len(faults) - MOST_EVENTS} more events on this line.")
    best = min(faults[0], key=_rank)
    title = f"{best['line']}: {_what(best)}"
    if best["verdict"] == "internal" and best["distance_km"] is not None:
        title += f", {best['distance_km']:.1f} km" + (f" from {line.first_node}" if line else "")
    if count := len(faults[0]) - 1 + bool(faults[0][0]["previous_event_id"]):
        title += ", reclosed onto it" + (f" {count} times" if count > 1 else "")
    if len(faults) > 1:
        title += f", and {len(faults) - 1} more"
    return ("Revised: " if best["event_id"] not in finals else "") + title, "\n\n".join(paragraphs)


def _rank(report: Body) -> tuple[int, float]:
    """Least for the shot that says most about the place."""
    low_km, high_km = report["interval_km"] or (0.0, float("inf"))
    return (*PATROL_VERDICTS, report["verdict"]).index(report["verdict"]), high_km - low_km


def _paragraph(shots: list[Body], line: Line | None, zone: tzinfo, finals: set[str]) -> Iterator[str]:
    first, best = shots[0], min(shots, key=_rank)
    yield f"Line {best['line']}, {_time(first, zone)}: {_what(best)}."
    if best["event_id"] not in finals:
        yield "More data came in. This replaces any earlier message about this event."
    if first["previous_event_id"]:
        yield f"The breaker reclosed onto the earlier fault {first['previous_event_id']}."
    if best["verdict"] == "internal" and best["distance_km"] is not None:
        yield from _place(best, line)
    elif best["verdict"] == "undetermined" and best["candidates"]:
        yield f"Unconfirmed places, best first: {_candidates(best['candidates'], line)}."
    for shot in shots[1:MOST_EVENTS]:
        after_s = (shot["inception_ns"] - first["inception_ns"]) / NS_PER_S
        place = "" if shot["distance_km"] is None else f" at {shot['distance_km']:.1f} km"
        yield f"Reclosed onto it {after_s:.1f} s after it began: {_what(shot)}{place}."
    notes = [each for each in best["findings"] if best["verdict"] != "internal" or each["code"] in CREW_FINDINGS]
    for note in notes[:MOST_NOTES]:
        yield f"Note{' on ' + note['terminal'] if note['terminal'] else ''}: {note['message']}"
    yield f"Event {best['event_id']}"


def _what(report: Body) -> str:
    if report["verdict"] == "undetermined":
        return "possible fault, place not determined"
    if report["verdict"] != "internal":
        causes = [f"fault on the {kind} {name}" for kind, name in (report.get("caused_by") or {}).items()]
        return (
            causes[0]
            if report.get("leads_incident") and causes
            else ", but a ".join(["no fault on this line", *causes])
        )
    fault = _fault(report["fault_type"])
    if not (broken := report.get("open_phases")):
        return fault
    return f"broken conductor on {_phases(broken)}" + (f", with a {fault}" if report["fault_type"] else "")


def _fault(fault_type: str | None) -> str:
    if fault_type is None:
        return "fault on unknown phases"
    phases = _phases(fault_type.removesuffix("G"))
    return f"fault from {phases} to earth" if fault_type.endswith("G") else f"fault between {phases}"


def _phases(letters: str) -> str:
    return f"phase {letters}" if len(letters) == 1 else f"phases {', '.join(letters[:-1])} and {letters[-1]}"


def _place(report: Body, line: Line | None) -> Iterator[str]:
    yield f"Place: {_from_each_end(report, line)}" + (", in cable." if report["section_kind"] == "cable" else ".")
    if interval_km := report["interval_km"]:
        origin = f" from {line.first_node}" if line else ""
        yield f"Search from {interval_km[0]:.1f} to {interval_km[1]:.1f} km{origin}."
    if patrol := report["patrol"]:
        yield f"Towers {patrol['from_tower']} to {patrol['to_tower']}; start at {patrol['nearest_tower']}."
        if patrol["latitude_deg"] is not None and patrol["longitude_deg"] is not None:
            north, east = f"{patrol['latitude_deg']:.5f}", f"{patrol['longitude_deg']:.5f}"
            yield f"Map: https://www.openstreetmap.org/?mlat={north}&mlon={east}#map=15/{north}/{east}"
    if others := report["candidates"][1:]:
        yield f"It may instead be at: {_candidates(others, line)}."
    for other in report.get("other_faults") or ():
        yield f"Also a {_fault(other['fault_type'])}: {_from_each_end(other, line)}."


def _candidates(candidates: Sequence[Body], line: Line | None) -> str:
    def words(candidate: Body) -> str:
        if candidate.get("line") in (None, line and line.name):
            return _from_each_end(candidate, line)
        return f"line {candidate['line']} at {candidate['distance_km']:.1f} km"

    return "; ".join(map(words, candidates[:MOST_NOTES]))


def _from_each_end(spot: Body, line: Line | None) -> str:
    section = next((each for each in line.sections if each.name == spot["section"]), None) if line else None
    if line is None or section is None:
        return f"{spot['distance_km']:.1f} km from the line's first node"
    place = Place(section, min(max(spot["distance_km"] - line.node_km(section.start), 0.0), section.length_km))
    ends = [
        node for node in line.nodes if node in (line.first_node, *line.terminals) or len(line.sections_at(node)) == 1
    ]
    distances = ", ".join(f"{line.between_km(place, line.place_of(end)):.1f} km from {end}" for end in ends)
    return distances + (f", on section {section.name}" if len(line.sections) > 1 else "")


def _time(report: Body, zone: tzinfo) -> str:
    try:
        moment = datetime.fromtimestamp(report["inception_ns"] // NS_PER_S, UTC)
        local = moment.astimezone(zone)
    except (OverflowError, ValueError):
        return "at an unknown time"
    return f"{local:%Y-%m-%d %H:%M:%S %Z}" + (f" ({moment:%H:%M:%S} UTC)" if local.utcoffset() else "")
