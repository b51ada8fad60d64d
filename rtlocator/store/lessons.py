"""What a line's events and crews have taught, kept so that it outlives a restart."""

import json
import sqlite3
from collections.abc import Mapping
from typing import Any, NamedTuple

from rtlocator.model.line import Source
from rtlocator.model.report import in_json_types
from rtlocator.store import sources

# A reclosing shot is the same fault again, and would give its place twice the weight.
_CONFIRMED = """
SELECT report, found.section, found.distance_km FROM found CROSS JOIN events USING (event_id)
WHERE line = ? AND verdict = 'internal' AND coalesce(previous_event_id, '') NOT IN (SELECT event_id FROM found)
ORDER BY inception_ns
"""


class ConfirmedPlace(NamedTuple):
    """Where phasors put a fault and where the crew found it, both from the line's first node."""

    phasor_km: float
    found_km: float
    section: str  # as found
    fault_type: str | None
    method: str


class Taught(NamedTuple):
    sources: dict[str, Source]
    lessons: dict[str, Any]
    confirmed: tuple[ConfirmedPlace, ...]  # oldest first


def remember(connection: sqlite3.Connection, line: str, lessons: Mapping[str, Any] | None) -> None:
    """They replace the line's earlier ones. An event that brings none changes nothing."""
    if lessons:
        connection.execute("INSERT OR REPLACE INTO lessons VALUES (?, ?)", (line, _as_json(lessons)))


def _as_json(lessons: Mapping[str, Any]) -> str:
    """They hold thousands of numbers, which are nearly always plain ones already."""
    try:
        return json.dumps(lessons, allow_nan=False)
    except (TypeError, ValueError):
        return json.dumps(in_json_types(lessons))


def taught(connection: sqlite3.Connection, line: str) -> Taught:
    row = connection.execute("SELECT lessons FROM lessons WHERE line = ?", (line,)).fetchone()
    places = (_confirmed(json.loads(report), *found) for report, *found in connection.execute(_CONFIRMED, (line,)))
    return Taught(sources.remembered(connection, line), json.loads(row[0]) if row else {}, tuple(filter(None, places)))


def _confirmed(report: Mapping[str, Any], section: str, found_km: float) -> ConfirmedPlace | None:
    """The phasor fit's estimate, which is listed also where waves gave the reported place."""
    for estimate in report["estimates"]:
        if estimate["method"].endswith("_fit") and estimate["distance_km"] is not None:
            return ConfirmedPlace(estimate["distance_km"], found_km, section, report["fault_type"], estimate["method"])
    return None
