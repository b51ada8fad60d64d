"""Stored events as files for other programs."""

import codecs
import csv
import hashlib
import io
import json
import re
import zipfile
from collections.abc import Iterable, Iterator
from typing import Any

from rtlocator.store.history import Entry, StoredEvent

SETTINGS_NAME = "settings.toml"
_REPORT_COLUMNS = (
    *("event_id", "line", "inception_time", "verdict", "fault_type", "distance_km", "section", "section_kind"),
    *("fault_resistance_ohm", "sync_angle_deg", "method", "previous_event_id"),
)
_OTHER_COLUMNS = (
    *("interval_low_km", "interval_high_km", "nearest_tower", "findings"),
    *("found_km", "found_section", "error_km", "note"),
    *("revision", "more_alike", "acknowledged_by", "acknowledged_time", "open_phases", "other_faults_km"),
    *("found_by", "incident_id", "caused_by"),
)


def csv_lines(entries: Iterable[Entry]) -> Iterator[bytes]:
    """UTF-8 with a byte-order mark, without which Excel reads a legacy code page."""
    yield codecs.BOM_UTF8 + _csv_line(_REPORT_COLUMNS + _OTHER_COLUMNS)
    for report, found, acknowledged, more_alike, _ in entries:
        yield _csv_line(
            (
                *(report.get(column) for column in _REPORT_COLUMNS),
                *(report.get("interval_km") or (None, None)),
                (report.get("patrol") or {}).get("nearest_tower"),
                " ".join(finding["code"] for finding in report["findings"]),
                *(found[:4] if found else (None,) * 4),
                report.get("revision") or 1,
                more_alike,
                *(acknowledged or (None, None)),
                report.get("open_phases"),
                " ".join(str(other["distance_km"]) for other in report.get("other_faults") or ()),
                found and found.operator,
                report.get("incident_id"),
                " ".join(f"{kind} {name}" for kind, name in (report.get("caused_by") or {}).items()),
            )
        )


def _csv_line(cells: Iterable[Any]) -> bytes:
    text = io.StringIO()
    csv.writer(text, quoting=csv.QUOTE_NONNUMERIC).writerow(map(_inert, cells))
    return text.getvalue().encode("utf-8", "replace")


def _inert(cell: Any) -> Any:
    """An apostrophe goes before whatever a spreadsheet would run, also where it splits cells at semicolons."""
    if not isinstance(cell, str):
        return cell
    return re.sub(r"(^|;)(?=[\s\"]*[=+\-@＝＋－＠])", r"\1'", re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", cell))


def file_name(name: str) -> str:
    """A name that is safe on any file system. Different names stay different."""
    safe = re.sub(r"[^A-Za-z0-9_.-]|^[.-]|\.$", "_", name)[:100]
    return safe if safe and safe == name else f"{safe}-{hashlib.sha256(name.encode()).hexdigest()[:8]}"


def record_names(event: StoredEvent) -> list[tuple[str, str]]:
    """Each record's terminal and CFG file."""
    return [(r.terminal, f"{number}-{file_name(r.terminal)}.cfg") for number, r in enumerate(event.records, start=1)]


def event_files(event: StoredEvent) -> dict[str, bytes]:
    """The report, and all that `rtlocator locate` needs to arrive at it again."""
    files = {"report.json": json.dumps(event.report, indent=2).encode(), SETTINGS_NAME: event.settings_toml.encode()}
    for earlier in event.superseded:
        files[f"report-revision-{earlier.get('revision') or 1}.json"] = json.dumps(earlier, indent=2).encode()
    for (_, name), record in zip(record_names(event), event.records, strict=True):
        files[name] = record.cfg
        files[name.removesuffix(".cfg") + ".dat"] = record.dat
    return files


def zip_bytes(event: StoredEvent) -> bytes:
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name, content in event_files(event).items():
            archive.writestr(f"{file_name(event.report['event_id'])}/{name}", content)
    return buffer.getvalue()
