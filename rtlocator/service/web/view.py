"""What the page draws, in JSON's types."""

from collections.abc import Mapping
from typing import Any

from rtlocator.model.block import Block
from rtlocator.model.line import Line
from rtlocator.service.store.history import Found
from rtlocator.service.web.traces import fronts_s, fronts_share_a_clock, traces


def line_view(line: Line) -> dict[str, Any]:
    """The line's shape. It leaves out the inputs, whose URLs may hold secrets."""
    return {
        "name": line.name,
        "voltage_kv": line.voltage_kv,
        "frequency_hz": line.frequency_hz,
        "length_km": line.length_km,
        "terminals": list(line.terminals),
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
    report: Mapping[str, Any], line: Line | None, records: Mapping[str, tuple[Block, ...]], found: Found | None = None
) -> dict[str, Any]:
    return {
        "report": report,
        "line": line and line_view(line),
        "found": found and found._asdict(),
        "traces": traces(report, records),
        "fronts_s": fronts_s(report),
        "fronts_share_a_clock": fronts_share_a_clock(report),
    }
