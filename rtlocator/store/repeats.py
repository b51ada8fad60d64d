"""Links an event to earlier faults and surges at the same place, which point to a lasting defect."""

import sqlite3

from rtlocator.model.block import NS_PER_S
from rtlocator.model.report import Finding, Report
from rtlocator.store.history import IS_OF_LINE

LOOK_BACK_DAYS = 365  # every season's trees, nests and pollution
SPAN_KM = 0.3  # places within about one span count as one, however narrow their intervals
WIDEST_INTERVAL_KM = 10.0  # a vaguer place would overlap others by chance
NAMED_AT_MOST = 5  # more ids would bury the sentence
REPEAT_CODES = {"internal": "repeated_fault", "no_fault": "repeated_surge"}

_EARLIER = f"""
SELECT event_id, verdict FROM events
WHERE {IS_OF_LINE} AND inception_ns BETWEEN :since AND :now AND section IS :section
  AND verdict IN ('internal', 'no_fault') AND previous_event_id IS NULL AND event_id != :event_id
  AND high_km - low_km <= :widest
  AND abs(distance_km - :distance) <= max(:span, :reach, (high_km - low_km) / 2)
ORDER BY inception_ns DESC
"""


def interval_km(report: Report) -> tuple[float | None, float | None]:
    return report.interval_km or (report.distance_km, report.distance_km)


def repeat_finding(connection: sqlite3.Connection, report: Report, inception_ns: int) -> Finding | None:
    """A reclosure onto a fault is that fault again, so it neither gains a link nor counts as one."""
    low_km, high_km = interval_km(report)
    if report.verdict not in REPEAT_CODES or report.previous_event_id or report.distance_km is None:
        return None
    if low_km is None or high_km is None or not high_km - low_km <= WIDEST_INTERVAL_KM:
        return None
    earlier = connection.execute(
        _EARLIER,
        {
            "event_id": report.event_id,
            "line": report.line,
            "since": max(inception_ns - LOOK_BACK_DAYS * 86_400 * NS_PER_S, -(2**63)),
            "now": inception_ns,
            "section": report.section,
            "widest": WIDEST_INTERVAL_KM,
            "distance": float(report.distance_km),
            "span": SPAN_KM,
            "reach": float(high_km - low_km) / 2,
        },
    ).fetchall()
    if not earlier:
        return None
    faults = sum(row["verdict"] == "internal" for row in earlier)
    counts = ((faults, "fault"), (len(earlier) - faults, "surge"))
    counted = " and ".join(f"{count} earlier {noun}{'s' * (count > 1)}" for count, noun in counts if count)
    named = ", ".join(row["event_id"] for row in earlier[:NAMED_AT_MOST]) + ", ..." * (len(earlier) > NAMED_AT_MOST)
    return Finding(
        REPEAT_CODES[report.verdict],
        None,
        f"This place has had {counted} within a year ({named}). "
        "Look for a lasting cause, such as a damaged insulator, a tree or a nest.",
    )
