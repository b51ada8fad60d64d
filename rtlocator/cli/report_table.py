"""A published report, as a table for the terminal."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

from rich.console import Console
from rich.table import Table
from rich.text import Text

from rtlocator.cli.analysis_table import analysis_rows

VERDICTS = {
    "internal": "Fault on the line",
    "external": "Fault beyond the line",
    "no_fault": "No fault",
    "undetermined": "Undetermined",
}


def print_reports(reports: Sequence[Mapping[str, Any]]) -> None:
    if not reports:
        print("No disturbance in these records.")
    for report in reports:
        print_report(report)


def print_incidents(reports: Sequence[Mapping[str, Any]]) -> None:
    """A fault in full, and the lines beside it in a row each."""
    if not reports:
        print_reports(reports)
    for incident_id in dict.fromkeys(report["incident_id"] for report in reports):
        own = [report for report in reports if report["incident_id"] == incident_id]
        full = [report for report in own if report["leads_incident"] or report["verdict"] == "internal"]
        for report in full:
            print_report(report)
        if rows := [(report["line"], _verdict(report)) for report in own if report not in full]:
            print_table(f"{'Other lines' if full else 'Lines'} of incident {incident_id}", rows, is_alarming=False)


def print_report(report: Mapping[str, Any]) -> None:
    print_table(_headline(report), _rows(report), is_alarming=report["verdict"] == "internal")


def print_table(headline: str, rows: Iterable[tuple[str, str]], *, is_alarming: bool) -> None:
    table = Table.grid(padding=(0, 2))
    table.add_column(style="dim", no_wrap=True)
    table.add_column(overflow="fold")
    for label, text in rows:
        table.add_row(plain(f"  {label}"), plain(text))
    console = Console(highlight=False)
    style = "bold red" if is_alarming else "bold"
    console.print(Text.assemble((printable(headline), style)), table, "", sep="\n")


def finding_rows(findings: Iterable[Mapping[str, Any]]) -> Iterator[tuple[str, str]]:
    for finding in findings:
        yield finding["code"] + (f" at {finding['terminal']}" if finding["terminal"] else ""), finding["message"]


def printable(text: str) -> str:
    """Names from files and streams must not steer the terminal."""
    return "".join(character if character.isprintable() or character == "\n" else " " for character in text)


def plain(text: str) -> Text:
    return Text(printable(text))


def _verdict(report: Mapping[str, Any]) -> str:
    return VERDICTS[report["verdict"]] + "".join(
        f", on the {kind} {name}" for kind, name in (report.get("caused_by") or {}).items()
    )


def _headline(report: Mapping[str, Any]) -> str:
    headline = f"{report['line']}: {_verdict(report)}"
    if report["fault_type"]:
        headline += f", {report['fault_type']}"
    if report.get("open_phases"):
        headline += f", conductor {report['open_phases']} broken"
    if report["distance_km"] is not None:
        headline += f" at {report['distance_km']:.3f} km"
    revision = report.get("revision") or 1
    stage = f"revision {revision}" if revision > 1 else f"{report['stage']} report"
    return f"{headline} ({stage})"


def _rows(report: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    yield "Inception", report["inception_time"]
    if report["section"]:
        yield "Section", f"{report['section']}, {report['section_kind']}"
    if report["interval_km"]:
        yield "Interval (95 %)", "{:.3f} to {:.3f} km".format(*report["interval_km"])
    for other in report.get("other_faults") or ():
        place = "at {:.3f} km ({:.3f} to {:.3f})".format(other["distance_km"], *other["interval_km"])
        yield "Second fault", f"{other['fault_type'] or 'Untyped'} in {other['section']} {place}"
    if report["candidates"]:
        yield (
            "Possible places",
            ", ".join(
                f"{one.get('line') or one['section']} at {one['distance_km']:.2f} km" for one in report["candidates"]
            ),
        )
    if patrol := report["patrol"]:
        yield "Patrol", f"towers {patrol['from_tower']} to {patrol['to_tower']}, nearest {patrol['nearest_tower']}"
        if patrol["latitude_deg"] is not None:
            yield "Coordinates", f"{patrol['latitude_deg']:.5f}, {patrol['longitude_deg']:.5f}"
    if report["fault_resistance_ohm"] is not None:
        yield "Fault resistance", f"{report['fault_resistance_ohm']:.2f} Ω"
    if report["sync_angle_deg"] is not None:
        yield "Sync angle", f"{report['sync_angle_deg']:z.2f}°"
    if report["previous_event_id"]:
        yield "Reclosed onto", report["previous_event_id"]
    if report["method"]:
        yield "Method", report["method"]
    if len(report["estimates"]) > 1:
        width = max(len(one["method"]) for one in report["estimates"])
        yield (
            "Estimates",
            "\n".join(f"{one['method']:{width}} {one['distance_km']:9.3f} km" for one in report["estimates"]),
        )
    yield from analysis_rows(report["analysis"] or {})
    yield from finding_rows(report["findings"])
    yield "Event", report["event_id"]
    if report.get("incident_id"):
        yield "Incident", report["incident_id"]
