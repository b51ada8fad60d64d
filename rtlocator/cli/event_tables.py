"""Stored events and their true errors, as tables for a terminal."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from rich import box
from rich.console import Console
from rich.measure import Measurement
from rich.table import Table
from rich.text import Text

from rtlocator.service.store.history import Entry, Found


def print_events(entries: Sequence[Entry], data_dir: Path, *, in_full: bool) -> None:
    if not entries:
        print(_printable(f"No events to show in {data_dir}."))
    elif in_full:
        from rtlocator.cli.report_table import print_report

        print_report(entries[0].report)
        if entries[0].found:
            print_found(entries[0].found)
    else:
        headings = ("Inception (UTC)", "Line", "Verdict", "Type", "At km", "Section", "Found km", "Event")
        _print_table(headings, [_event_row(*entry[:2]) for entry in entries])


def print_found(found: Found) -> None:
    error = "the event was not located" if found.error_km is None else f"error {found.error_km:+.3f} km"
    print(_printable(f"Found at {found.distance_km:.3f} km in {found.section}; {error}. {found.note}".strip()))


def print_accuracy(lines: Sequence[dict[str, Any]]) -> None:
    if not lines:
        print("No fault has been confirmed yet. Record one with --event ID --found-km KM.")
    for line in lines:
        summary = f"{line['line']}: {line['confirmed']} confirmed, {line['located']} located"
        if line["located"]:
            summary += (
                f", {line['within_interval']} within the interval; mean error {line['mean_error_km']:+.3f} km, "
                f"mean size {line['mean_abs_error_km']:.3f} km, worst {line['worst_error_km']:+.3f} km"
            )
        print(_printable(summary))
        headings = ("Inception (UTC)", "Located km", "Found km", "Error km", "In interval", "Method", "Note")
        _print_table(headings, [_fault_row(fault) for fault in line["faults"]])


def _event_row(report: dict[str, Any], found: Found | None) -> tuple[str | None, ...]:
    return (
        _time(report),
        *(report[key] for key in ("line", "verdict", "fault_type")),
        _km(report["distance_km"]),
        report["section"],
        _km(found.distance_km if found else None),
        report["event_id"],
    )


def _fault_row(fault: dict[str, Any]) -> tuple[str | None, ...]:
    within = {True: "yes", False: "no"}.get(fault["within_interval"])
    distances = _km(fault["distance_km"]), _km(fault["found_km"]), _km(fault["error_km"], "+")
    return _time(fault), *distances, within, fault["method"], fault["note"]


def _print_table(headings: Sequence[str], rows: Sequence[Sequence[str | None]]) -> None:
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for heading in headings:
        justify_right = heading.endswith("km")
        table.add_column(
            heading, justify="right" if justify_right else "left", max_width=40 if heading == "Note" else None
        )
    for row in rows:
        table.add_row(*(Text(_printable(cell or "-")) for cell in row))
    # Never squeezed to the terminal: an id that is cut short cannot be pasted into --event.
    unbounded = Console(width=10_000)
    Console(width=Measurement.get(unbounded, unbounded.options, table).maximum).print(table)


def _time(report: dict[str, Any]) -> str:
    return report["inception_time"][:23].replace("T", " ")


def _km(value: float | None, sign: str = "") -> str | None:
    return None if value is None else f"{value:{sign}.3f}"


def _printable(text: str) -> str:
    return "".join(letter if letter.isprintable() else "\ufffd" for letter in text)
