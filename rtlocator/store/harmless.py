"""Counts a line's repeated harmless events, as a furnace makes them, in place of storing each one whole."""

import sqlite3

from rtlocator.model.block import NS_PER_S
from rtlocator.model.report import Report
from rtlocator.store.history import storable_ns

HARMLESS_VERDICTS = ("external", "no_fault")
# Two faults on neighbouring lines with all their reclosing shots stay whole. More within the hour show nothing new.
WHOLE_PER_PERIOD = 10
PERIOD_NS = 3600 * NS_PER_S

_ALIKE = """
SELECT event_id FROM events
WHERE line = :line AND harmless_kind = :kind AND counted_in IS NULL AND inception_ns BETWEEN :since AND :now
ORDER BY inception_ns DESC LIMIT :most
"""


def counted_in(connection: sqlite3.Connection, event_id: str) -> str | None:
    """The event that stands for this one."""
    return connection.execute("SELECT counted_in FROM events WHERE event_id = ?", (event_id,)).fetchone()[0]


def count_if_repeated(connection: sqlite3.Connection, report: Report) -> None:
    """For a report just written. A revision can make a counted event whole again, but never the reverse."""
    kind, standing_in = _kind(report), counted_in(connection, report.event_id)
    if standing_in and kind is None:
        _add(connection, standing_in, -1)
        standing_in = None
    elif kind and report.stage == "final":
        now_ns = storable_ns(report.inception_ns)
        since_ns = storable_ns(now_ns - PERIOD_NS)
        wanted = {"line": report.line, "kind": kind, "since": since_ns, "now": now_ns, "most": WHOLE_PER_PERIOD}
        alike = connection.execute(_ALIKE, wanted).fetchall()
        if len(alike) == WHOLE_PER_PERIOD:
            standing_in = alike[0]["event_id"]
            _add(connection, standing_in, +1)
    if kind or report.stage != "final":
        query = "UPDATE events SET harmless_kind = ?, counted_in = ? WHERE event_id = ?"
        connection.execute(query, (kind, standing_in, report.event_id))


def _kind(report: Report) -> str | None:
    """What harmless events share when they are alike. A surge with a place is never counted: it marks a weak spot."""
    if report.verdict not in HARMLESS_VERDICTS or report.distance_km is not None or report.leads_incident:
        return None
    return " ".join([report.verdict, *sorted({finding.code for finding in report.findings})])


def _add(connection: sqlite3.Connection, event_id: str | None, count: int) -> None:
    connection.execute("UPDATE events SET more_alike = more_alike + ? WHERE event_id = ?", (count, event_id))
