"""Writing one report: a new event, or a revision that takes the place of the one before."""

import hashlib
import json
import sqlite3
from collections.abc import Set
from dataclasses import replace
from typing import Any

from rtlocator.model.report import Finding, Outcome, Report
from rtlocator.store import crew, harmless, lessons, sources
from rtlocator.store.database import transaction
from rtlocator.store.history import storable_ns
from rtlocator.store.records import Record
from rtlocator.store.repeats import REPEAT_CODES, interval_km, repeat_finding
from rtlocator.store.retention import Moment

FIRST_HISTORIC_NUMBER = -(2**62)

_ON_RECORD = """
SELECT revision, report FROM events WHERE event_id = :event_id
UNION ALL SELECT revision, report FROM superseded WHERE event_id = :event_id
"""


def insert_event(
    connection: sqlite3.Connection,
    outcome: Outcome,
    records: list[Record],
    settings_toml: str,
    destinations: Set[str],
    now: Moment,
) -> Report:
    """Returns the report with its revision number and its links to earlier events at that place."""
    report, event_id = outcome.report, outcome.report.event_id
    with transaction(connection):
        on_record = {row[0]: json.loads(row[1]) for row in connection.execute(_ON_RECORD, {"event_id": event_id})}
        latest, revision = max(on_record, default=0), _revision(report, on_record)
        if report.stage != "final":
            report = replace(report, revision=revision)
        if revision in on_record:
            if revision == latest:
                _write_records(connection, event_id, records)  # which a full disk may have refused the first time
            links = [Finding(**entry) for entry in on_record[revision]["findings"] if _is_link(entry)]
            return replace(report, findings=tuple(dict.fromkeys((*report.findings, *links))))
        if finding := repeat_finding(connection, report, storable_ns(report.inception_ns)):
            report = replace(report, findings=(*report.findings, finding))
        if revision < latest:  # the disk refused it at first, and took its successor
            connection.execute("INSERT INTO superseded VALUES (?, ?, ?)", (event_id, revision, report.to_json()))
        else:
            _write_current(connection, report, revision, settings_toml, now)
            _file(connection, outcome, now, is_new=not on_record)
            sources.remember(connection, report, is_latest=outcome.is_latest)
            harmless.count_if_repeated(connection, report)
            _write_records(connection, event_id, records)
            crew.compare_again(connection, event_id)
            lessons.remember(connection, report.line, outcome.lessons)
        connection.executemany("INSERT INTO outbox VALUES (?, ?, ?)", ((event_id, to, revision) for to in destinations))
    return report


def _revision(report: Report, on_record: dict[int, dict[str, Any]]) -> int:
    """An update keeps its own number unless another report has it, as when two late ends came by different ways."""
    if report.stage == "final":
        return 1
    content = _content(report.to_dict())
    for revision, stored in on_record.items():
        if _content(stored) == content:
            return revision
    if report.revision is not None and report.revision not in on_record:
        return report.revision
    return max(on_record, default=1) + 1


def _is_link(finding: dict[str, Any]) -> bool:
    return finding["code"] in REPEAT_CODES.values()


def _content(body: dict[str, Any]) -> dict[str, Any]:
    """A report without what the store adds."""
    return body | {"revision": None, "findings": [entry for entry in body["findings"] if not _is_link(entry)]}


def _write_current(
    connection: sqlite3.Connection, report: Report, revision: int, settings_toml: str, now: Moment
) -> None:
    settings_toml = sources.settings_used(connection, report.line, settings_toml)
    digest = hashlib.sha256(settings_toml.encode()).hexdigest()
    body = report.to_dict()
    places_km = (km if km is None else float(km) for km in (report.distance_km, *interval_km(report)))
    columns = {
        **{name: body[name] for name in ("event_id", "line", "verdict", "fault_type", "section", "previous_event_id")},
        **dict(zip(("distance_km", "low_km", "high_km"), places_km, strict=True)),
        "inception_ns": storable_ns(report.inception_ns),
        "revision": revision,
        "incident_id": report.incident_id,
        "leads_incident": bool(report.leads_incident),
        "settings_digest": digest,
        "report": json.dumps(body, allow_nan=False),
    }
    connection.execute("INSERT OR IGNORE INTO settings VALUES (?, ?)", (digest, settings_toml))
    connection.execute(
        "INSERT INTO superseded SELECT event_id, revision, report FROM events WHERE event_id = :event_id", columns
    )
    names, values = ", ".join(columns), ", ".join(f":{name}" for name in columns)
    connection.execute(
        f"INSERT INTO events (stored_ns, stored_running_s, {names}) VALUES (:wall_ns, :running_s, {values}) "
        f"ON CONFLICT (event_id) DO UPDATE SET ({names}) = ({values})",
        columns | now._asdict(),
    )


def _file(connection: sqlite3.Connection, outcome: Outcome, now: Moment, *, is_new: bool) -> None:
    """An event that comes after later ones is listed under its own time. Historic ones are numbered below the rest."""
    report, inception_ns = outcome.report, storable_ns(outcome.report.inception_ns)
    (number,) = connection.execute("SELECT number FROM events WHERE event_id = ?", (report.event_id,)).fetchone()
    if is_new and report.historic:
        number = FIRST_HISTORIC_NUMBER + inception_ns // 1000
        while connection.execute("SELECT 1 FROM events WHERE number = ?", (number,)).fetchone():
            number += 1
    elif number < 0 and not report.historic:  # the far end's clock shows that it is news after all
        (number,) = connection.execute("SELECT max(max(number), 0) + 1 FROM events").fetchone()
    elif not is_new or outcome.is_latest:
        return
    listed_ns = now.wall_ns if outcome.is_latest and not report.historic else min(max(inception_ns, 0), now.wall_ns)
    query = "UPDATE events SET number = ?, stored_ns = ? WHERE event_id = ?"
    connection.execute(query, (number, listed_ns, report.event_id))


def _write_records(connection: sqlite3.Connection, event_id: str, records: list[Record]) -> None:
    """They replace what their terminals had. An event that is only counted keeps none."""
    if not records or harmless.counted_in(connection, event_id):
        return
    terminals = {record.terminal for record in records}
    connection.executemany(
        "DELETE FROM records WHERE event_id = ? AND terminal = ?", ((event_id, t) for t in terminals)
    )
    query = "SELECT coalesce(max(position) + 1, 0) FROM records WHERE event_id = ?"
    (first,) = connection.execute(query, (event_id,)).fetchone()
    rows = ((event_id, position, *record) for position, record in enumerate(records, first))
    connection.executemany("INSERT INTO records VALUES (?, ?, ?, ?, ?)", rows)
