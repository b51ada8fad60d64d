"""An event's result in an operator's words. The page, its list and the mailed file all show these."""

import math
import re
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from rtlocator.model.line import Line, Place
from rtlocator.store.history import Entry, Found, StoredEvent

_VERDICTS = {
    "internal": "Fault on the line",
    "external": "Fault outside the line",
    "no_fault": "No fault",
    "undetermined": "Undetermined",
}
_SHORT_VERDICTS = {**_VERDICTS, "internal": "Fault", "external": "External"}
_NO_PLACE = {"external": "Not on this line", "no_fault": "Nothing to patrol"}
# Findings that change what a crew should expect, and so name the event. The first that applies wins.
_KINDS = {"open_conductor": "Broken conductor", "several_faults": "Two faults", "growing_fault": "Growing fault"}
# Where a code followed by "at S" would mislead: its terminal is the one that looked, not where the fault is.
_FINDING_TITLES = {
    "may_be_beyond": ("May lie beyond the line", "May lie beyond the far end, seen from {}"),
    "fault_beyond": ("Fault beyond the line", "Fault beyond the far end, seen from {}"),
    "fault_behind": ("Fault behind the terminal", "Fault behind {}"),
    "direction_unknown": ("Direction unknown", "Direction unknown, seen from {}"),
    "fault_on_parallel_circuit": ("Fault on the parallel circuit", "Fault on the parallel circuit, seen from {}"),
}
_MAP = "https://www.openstreetmap.org/?mlat={0:.5f}&mlon={1:.5f}#map=15/{0:.5f}/{1:.5f}"


class Fact(NamedTuple):
    label: str
    value: str
    detail: str | None = None
    map_url: str | None = None


def revision_of(report: Mapping[str, Any]) -> int:
    """0 for a provisional report."""
    return report.get("revision") or int(report["stage"] == "final")


def list_row(entry: Entry) -> dict[str, Any]:
    report = entry.report
    phases = report["fault_type"] or (report.get("open_phases") and f"{report['open_phases']} open")
    place = None if report["distance_km"] is None else _km(report["distance_km"], report)
    return {
        **{key: report[key] for key in ("event_id", "line", "verdict", "inception_time", "previous_event_id")},
        "kind": _kind(report) or _SHORT_VERDICTS[report["verdict"]],
        "result": " ".join(filter(None, [report["verdict"] == "internal" and phases, place])),
        "revision": revision_of(report),
        "is_acknowledged": entry.acknowledged is not None,
        "leads_incident": report.get("leads_incident"),
        "historic": report.get("historic", False),
        "found": entry.found,
        "more_alike": entry.more_alike,
    }


def summary(event: StoredEvent, line: Line | None) -> dict[str, Any]:
    report = event.report
    return {
        "verdict": _kind(report) or _VERDICTS[report["verdict"]],
        "revision": revision_of(report),
        "digits": _digits(report),
        **_headline(report, line),
        "facts": [fact._asdict() for fact in (*_crew_facts(report, line), *_other_facts(report, event.found))],
        "remarks": list(_remarks(event)),
        "findings": [{"title": _finding_title(entry), "message": entry["message"]} for entry in report["findings"]],
    }


def _kind(report: Mapping[str, Any]) -> str | None:
    if report.get("leads_incident") and "bus" in (report["caused_by"] or ()):
        return f"Fault on the bus {report['caused_by']['bus']}"
    codes = {finding["code"] for finding in report["findings"]} if report["verdict"] == "internal" else set()
    return next((words for code, words in _KINDS.items() if code in codes), None)


def _headline(report: Mapping[str, Any], line: Line | None) -> dict[str, str | None]:
    if report["distance_km"] is None:
        return {"figure": _NO_PLACE.get(report["verdict"], "Place not known"), "unit": None, "interval": None}
    return {
        "figure": f"{report['distance_km']:.{_digits(report)}f}",
        "unit": f"km from {line.first_node}" if line else "km",
        "interval": report["interval_km"] and f"{_between(report)}, 95 times in 100",
    }


def _crew_facts(report: Mapping[str, Any], line: Line | None) -> Iterator[Fact]:
    for end, distance_km in _from_other_ends_km(report, line).items():
        yield Fact(f"From {end}", _km(distance_km, report))
    if phases := report.get("open_phases"):
        yield Fact("Parted", _phase_words(phases), "it may be down and live")
    if report["fault_type"]:
        yield Fact("Type", report["fault_type"], _type_words(report["fault_type"]))
    elif report["verdict"] == "internal" and not phases:
        yield Fact("Type", "Not known")
    candidates, is_located = report["candidates"], report["distance_km"] is not None
    if len(candidates) > is_located:
        places = [f"{each.get('line') or each['section']} at {_km(each['distance_km'], report)}" for each in candidates]
        label = "Could be any of" if is_located else "Unconfirmed, likeliest first"
        yield Fact(label, f"{len(places)} place{'s' * (len(places) > 1)}", ", ".join(places))
    elif report["section"]:
        yield Fact("Section", report["section"], report["section_kind"])
    if patrol := report["patrol"]:
        towers, nearest = f"{patrol['from_tower']} to {patrol['to_tower']}", f"nearest {patrol['nearest_tower']}"
        position = patrol["latitude_deg"], patrol["longitude_deg"]
        if None in position:
            yield Fact("Patrol", towers, nearest)
        else:
            yield Fact("Patrol", towers, f"{nearest} · {position[0]:.5f}, {position[1]:.5f}", _MAP.format(*position))
    for other in report.get("other_faults") or ():
        value = " at ".join(filter(None, [other["fault_type"], _km(other["distance_km"], other)]))
        yield Fact("Another fault", value, f"{other['section']}, {_between(other)}")


def _other_facts(report: Mapping[str, Any], found: Found | None) -> Iterator[Fact]:
    if report["fault_resistance_ohm"] is not None:
        yield Fact("Resistance", f"{report['fault_resistance_ohm']:.1f} Ω")
    if report["method"]:
        angle_deg = report["sync_angle_deg"]
        angle = None if angle_deg is None else f"sync angle {angle_deg:z.1f}°"
        yield Fact("Method", _code_words(report["method"]), angle)
    for kind, name in (report.get("caused_by") or {}).items():
        yield Fact("Caused by", f"The {kind} {name}")
    if found:
        error = None if found.error_km is None else f"error {found.error_km:+.3f} km"
        detail = " · ".join(filter(None, [error, found.note, found.operator and f"entered by {found.operator}"]))
        yield Fact("Found by the crew", f"{found.distance_km:g} km", detail)


def _remarks(event: StoredEvent) -> Iterator[str]:
    if event.report.get("historic"):
        yield "This comes from an old record, so no crew was told of it."
    for earlier in reversed(event.superseded):
        row = list_row(Entry(earlier))
        yield f"Later data replaced revision {row['revision']}, which said: {row['kind']} {row['result']}".strip() + "."
    if event.more_alike:
        yield f"{event.more_alike} more like this followed on the line. They were counted, not stored."


def _from_other_ends_km(report: Mapping[str, Any], line: Line | None) -> dict[str, float]:
    """Along the line from each terminal and each branch's end, but for the first node."""
    section = next((each for each in line.sections if each.name == report["section"]), None) if line else None
    if line is None or section is None or report["distance_km"] is None:
        return {}
    place = Place(section, report["distance_km"] - line.node_km(section.start))
    ends = [node for node in line.nodes[1:] if node in line.terminals or len(line.sections_at(node)) == 1]
    return {end: line.between_km(place, line.place_of(end)) for end in ends}


def _digits(placed: Mapping[str, Any]) -> int:
    """No more than the interval supports."""
    low_km, high_km = placed["interval_km"] or (0, math.inf)
    return 3 if high_km - low_km < 0.2 else 2 if high_km - low_km < 4 else 1


def _km(distance_km: float, placed: Mapping[str, Any]) -> str:
    return f"{distance_km:.{_digits(placed)}f} km"


def _between(placed: Mapping[str, Any]) -> str:
    low_km, high_km = placed["interval_km"]
    return f"between {low_km:.{_digits(placed)}f} and {_km(high_km, placed)}"


def _phase_words(phases: str) -> str:
    return f"Phase{'s' * (len(phases) > 1)} {' and '.join(phases)}"


def _type_words(fault_type: str) -> str:
    phases = fault_type.removesuffix("G")
    if len(phases) == 3:
        return "Three-phase"
    return f"Phase {' to '.join(phases)}" if phases == fault_type else f"{_phase_words(phases)} to earth"


def _finding_title(finding: Mapping[str, Any]) -> str:
    alone, with_terminal = _FINDING_TITLES.get(finding["code"], (None, None))
    if finding["terminal"] is None:
        return alone or _code_words(finding["code"])
    terminal = finding["terminal"]
    return with_terminal.format(terminal) if with_terminal else f"{_code_words(finding['code'])} at {terminal}"


def _code_words(code: str) -> str:
    words = re.sub(r"\b(one|two|three|multi) (?=end|terminal)", r"\1-", code.replace("_", " "))
    words = re.sub(r"\b(ct|vt|cvt|pmu|hht|[zcx][012])\b", lambda letters: letters[0].upper(), words)
    return words[:1].upper() + words[1:]
