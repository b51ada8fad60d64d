"""The relays' own fault locations, listed among a report's estimates. They take no part in the answer."""

from collections.abc import Iterator, Mapping, Sequence

from rtlocator.formats.record import Record
from rtlocator.formats.relay_header import RelayPlace
from rtlocator.model.line import Line
from rtlocator.model.report import Estimate, Report
from rtlocator.model.stream import Stream

BEYOND_THE_ENDS = 0.2  # of the line's length. A relay that points farther off has seen another line's fault.
PAIRING_SLACK_NS = 100_000_000


def relays_places(
    line: Line, streams: Mapping[str, Sequence[Stream]], offsets_ns: Mapping[str, int], reports: Sequence[Report]
) -> list[tuple[Estimate, ...]]:
    """For each report. A header describes the first fault of its record."""
    places: list[tuple[Estimate, ...]] = [()] * len(reports)
    for terminal, own in streams.items():
        for record in (stream for stream in own if isinstance(stream, Record) and stream.blocks):
            start_ns = record.blocks[0].t_ns - offsets_ns[terminal] - PAIRING_SLACK_NS
            end_ns = record.blocks[-1].end_ns - offsets_ns[terminal] + PAIRING_SLACK_NS
            for number, report in enumerate(reports):
                if report.verdict in ("internal", "undetermined") and start_ns <= report.inception_ns <= end_ns:
                    known = {estimate.method for estimate in places[number]}
                    new = [one for one in _estimates(line, terminal, record.header.places) if one.method not in known]
                    places[number] += tuple(new)
                    break
    return places


def _estimates(line: Line, terminal: str, places: Sequence[RelayPlace]) -> Iterator[Estimate]:
    is_unbranched = len(line.path(line.first_node, line.nodes[-1])) == len(line.sections)
    for place in places:
        # Where the line branches, neither the relay's route nor the length that it was told is known.
        if not is_unbranched and (terminal != line.first_node or place.distance_km is None):
            continue
        away_km = place.distance_km if place.distance_km is not None else (place.share or 0) * line.length_km
        if -BEYOND_THE_ENDS <= away_km / line.length_km <= 1 + BEYOND_THE_ENDS:
            method = "_".join(filter(None, ("relay", place.method, "at", terminal)))
            yield Estimate(method, away_km if terminal == line.first_node else line.node_km(terminal) - away_km)
