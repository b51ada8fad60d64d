"""What the page draws, in JSON's types."""

from collections.abc import Mapping, Sequence
from typing import Any

from rtlocator.model.block import Block
from rtlocator.model.line import Line
from rtlocator.page.reach import reaches
from rtlocator.page.summary import list_row, summary
from rtlocator.page.traces import fronts_s, fronts_share_a_clock, traces
from rtlocator.store.history import Entry, StoredEvent


def line_view(line: Line) -> dict[str, Any]:
    """The line's shape. It leaves out the inputs, whose URLs may hold secrets."""
    return {
        "name": line.name,
        "voltage_kv": line.voltage_kv,
        "frequency_hz": line.frequency_hz,
        "length_km": line.length_km,
        "terminals": list(line.terminals),
        "series_elements": [vars(element) for element in line.series_elements],
        "shunt_reactors": [vars(reactor) for reactor in line.shunt_reactors],
        "sections": [
            {
                "name": section.name,
                "from": section.start,
                "to": section.end,
                "start_km": line.node_km(section.start),
                "length_km": section.length_km,
                "kind": section.kind,
                "wave_speed_km_per_s": section.wave_speed_km_per_s,
            }
            for section in line.sections
        ],
    }


def event_view(
    event: StoredEvent, line: Line | None, records: Mapping[str, tuple[Block, ...]], shots: Sequence[Entry] = ()
) -> dict[str, Any]:
    report = event.report
    return {
        "report": report,
        "summary": summary(event, line),
        "line": line and line_view(line),
        "reaches": reaches(line, report) if line else {},
        "found": event.found and event.found._asdict(),
        "acknowledged": event.acknowledged and event.acknowledged._asdict(),
        "shots": [list_row(shot) for shot in shots],
        "traces": traces(report, records),
        "fronts_s": fronts_s(report),
        "fronts_share_a_clock": fronts_share_a_clock(report),
    }
