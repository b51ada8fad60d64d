"""Stored events and their true errors, as tables for a terminal."""

import sys
from collections.abc import Iterable, Sequence
from typing import Any

from rich.cells import cell_len

from rtlocator.model.report import iso_time
from rtlocator.store.history import Found, Heading, StoredEvent


def print_events(headings: Iterable[Heading], source: str) -> None:
    titles = ("Inception (UTC)", "Line", "Verdict", "Type", "At km", "Section", "Found km", "Event", "")
    if not _print_table(titles, map(_event_row, headings)):
        print(_printable(f"No events to show in {source}."))


def print_event(event: StoredEvent) -> None:
    from rtlocator.cli.report_table import print_report

    print_report(event.report)
    for earlier in event.superseded:
        place = "" if earlier["distance_km"] is None else f" at {_km(earlier['distance_km'])} km"
        print(f"Later data replaced revision {earlier.get('revision') or 1}: {earlier['verdict']}{place}.")
    if event.more_alike:
        print(f"{event.more_alike} more like this followed, and were only counted.")
    if seen := event.acknowledged:
        print(_printable(f"Acknowledged {_time(seen.time)} UTC{seen.operator and ' by '}{seen.operator}."))
    if event.found:
        print_found(event.found)


def print_found(found: Found) -> None:
    error = "the event was not located" if found.error_km is None else f"error {found.error_km:+.3f} km"
    by = found.operator and f" by {found.operator}"
    print(_printable(f"Found{by} at {found.distance_km:.3f} km in {found.section}; {error}. {found.note}".strip()))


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


def _event_row(event: Heading) -> tuple[str | None, ...]:
    remarks = [f"revision {event.revision}"] * (event.revision > 1)
    remarks += [f"and {event.more_alike} more alike"] * (event.more_alike > 0)
    place = _km(event.distance_km), event.section, _km(event.found_km)
    time = _time(iso_time(event.inception_ns))
    return time, event.line, event.verdict, event.fault_type, *place, event.event_id, ", ".join(remarks)


def _fault_row(fault: dict[str, Any]) -> tuple[str | None, ...]:
    within = {True: "yes", False: "no"}.get(fault["within_interval"])
    distances = _km(fault["distance_km"]), _km(fault["found_km"]), _km(fault["error_km"], "+")
    return _time(fault["inception_time"]), *distances, within, fault["method"], fault["note"]


def _print_table(titles: Sequence[str], rows: Iterable[Sequence[str | None]]) -> int:
    """Returns the number of rows. Never squeezed to the terminal: an id cut short cannot be pasted into --event.

    Laid out by hand, with each row held as one string, because a store can list a hundred thousand.
    """
    widths, held = [len(title) for title in titles], []
    for row in rows:
        cells = ["-" if cell is None else _printable(cell) for cell in row]
        widths = list(map(max, widths, map(_width, cells)))
        held.append("\t".join(cells))
    aligns = [str.rjust if title.endswith("km") else str.ljust for title in titles]

    def laid_out(cells: Sequence[str]) -> str:
        columns = zip(aligns, cells, widths, strict=True)
        return (
            " " + "  ".join([align(cell, width + len(cell) - _width(cell)) for align, cell, width in columns]).rstrip()
        )

    if held:
        print("", laid_out(titles), " " + "-" * (sum(widths) + 2 * sum(map(bool, widths)) - 2), sep="\n")
        sys.stdout.writelines(laid_out(row.split("\t")) + "\n" for row in held)
        print()
    return len(held)


def _width(text: str) -> int:
    return len(text) if text.isascii() else cell_len(text)


def _time(iso: str) -> str:
    return iso[:23].replace("T", " ")


def _km(value: float | None, sign: str = "") -> str | None:
    return None if value is None else f"{value:{sign}.3f}"


def _printable(text: str) -> str:
    return text if text.isprintable() else "".join(letter if letter.isprintable() else "\ufffd" for letter in text)
