"""The sequence of events: inception, changes of type, trips, each pole's opening, clearing and reclosing."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from rtlocator.analysis.currents import Currents
from rtlocator.analysis.evidence import FaultEvidence, Results, UndeterminedError, in_other_rotation
from rtlocator.analysis.evolution import type_changes
from rtlocator.model.block import NS_PER_S, Block
from rtlocator.model.line import Line
from rtlocator.model.phasors import faulted_phases

EDGES_PER_CHANNEL, EDGES_PER_TERMINAL = 4, 40  # a chattering contact must not flood the report
WEAK_INFEED = 0.1  # of the strongest terminal's rise in current


class Edge(NamedTuple):
    time_s: float
    channel: str
    rises: bool


class Timeline(NamedTuple):
    """One terminal's part in the event, in seconds after inception."""

    currents: Currents
    edges: list[Edge]
    sample_s: float
    opened_s: float | None  # when the last of the faulted poles interrupted its current
    fault_end_s: float | None  # when the terminal stopped feeding the fault, by opening or otherwise


def clearing_ns(
    line: Line, records: Mapping[str, Block], inception_ns: int, clock_offsets_ns: Mapping[str, int]
) -> int | None:
    """When the last terminal stopped feeding the fault, by the first terminal's clock. None if not on record."""
    with np.errstate(all="ignore"):
        currents = _currents(line, records, inception_ns, clock_offsets_ns)
        rise_a = sum((np.maximum(c.peak_a - c.load_a, 0) for c in currents.values()), np.zeros(3))
        phases = np.flatnonzero(rise_a > rise_a.max() / 2).tolist()
        cleared_s = _clearing_s({name: (c, _fault_end_s(c, phases)) for name, c in currents.items()})
    return None if cleared_s is None else inception_ns + round(cleared_s * NS_PER_S)


def timelines(evidence: FaultEvidence) -> dict[str, Timeline]:
    phases, found = faulted_phases(_recorded_type(evidence)), {}
    offsets_ns = evidence.clock_offsets_ns
    for name, currents in _currents(evidence.line, evidence.records, evidence.inception_ns, offsets_ns).items():
        block = evidence.records[name]
        pauses = [currents.pauses(phase) for phase in phases if currents.carried_current(phase)]
        opened_s = max(pause[0].start_s for pause in pauses) if pauses and all(pauses) else None
        edges = _edges(block, evidence.inception_ns + offsets_ns.get(name, 0))
        found[name] = Timeline(currents, edges, 1 / block.rate_hz, opened_s, _fault_end_s(currents, phases))
    if not found:
        raise UndeterminedError("there is no record of the currents")
    return found


def learn_sequence(evidence: FaultEvidence, terminals: Mapping[str, Timeline], results: Results) -> None:
    fault_type = _recorded_type(evidence)
    events: list[dict[str, Any]] = []
    coarsest_s = max(timeline.currents.uncertainty_s for timeline in terminals.values())

    def note(time_s: float, uncertainty_s: float, terminal: str | None, event: str, detail: str | None = None) -> None:
        events.append(
            {"time_s": time_s, "uncertainty_s": uncertainty_s, "terminal": terminal, "event": event, "detail": detail}
        )

    dead_times_s = []
    for name, timeline in terminals.items():
        currents = timeline.currents
        for phase, letter in enumerate("ABC"):
            for pause in currents.pauses(phase) if letter in fault_type or currents.carried_load(phase) else ():
                note(pause.start_s, currents.uncertainty_s, name, "pole_open", letter)
                if pause.end_s is not None:
                    note(pause.end_s, 2 * currents.uncertainty_s, name, "pole_closed", letter)
                    dead_times_s.append(pause.end_s)
        for edge in _without_chatter(timeline.edges):
            note(edge.time_s, timeline.sample_s, name, "signal_on" if edge.rises else "signal_off", edge.channel)

    strongest = max((t.currents for t in terminals.values()), key=lambda c: (c.peak_a - c.load_a).max())
    ends_s = [event["time_s"] for event in events if event["event"] == "pole_open"]
    ends_s += [t.fault_end_s for t in terminals.values() if t.fault_end_s is not None]
    changes = type_changes(strongest, min(ends_s, default=np.inf), fault_type, evidence.line)
    for change in changes:
        note(change.time_s, strongest.window_s / 2, None, "type_change", change.after)
    note(0.0, 0.0, None, "inception", changes[0].before if changes else fault_type)

    figures: dict[str, Any] = {}
    cleared_s = _clearing_s({name: (t.currents, t.fault_end_s) for name, t in terminals.items()})
    if cleared_s is None:
        results.withhold("clearing_time_s", "the records do not show the fault's end")
    else:
        note(cleared_s, coarsest_s, None, "cleared")
        figures |= {"clearing_time_s": cleared_s, "clearing_time_uncertainty_s": coarsest_s}
    if evidence.previous_clearing_ns is not None:
        dead_time_s = (evidence.inception_ns - evidence.previous_clearing_ns) / NS_PER_S
        note(-dead_time_s, coarsest_s, None, "earlier_fault_cleared")
        note(0.0, 0.0, None, "reclosed_onto_fault")
        figures |= {"dead_time_s": dead_time_s, "dead_time_uncertainty_s": 2 * coarsest_s}
        if cleared_s is not None and not dead_times_s and any(t.opened_s is not None for t in terminals.values()):
            note(cleared_s, coarsest_s, None, "lockout")
    elif cleared_s is not None and (later_s := [time_s for time_s in dead_times_s if time_s > cleared_s]):
        figures |= {"dead_time_s": min(later_s) - cleared_s, "dead_time_uncertainty_s": 2 * coarsest_s}
    results.figures |= figures | {"sequence_of_events": sorted(events, key=lambda event: event["time_s"])}


def _recorded_type(evidence: FaultEvidence) -> str:
    return in_other_rotation(evidence.fault_type) if evidence.line.rotation == "ACB" else evidence.fault_type


def _currents(
    line: Line, records: Mapping[str, Block], inception_ns: int, clock_offsets_ns: Mapping[str, int]
) -> dict[str, Currents]:
    currents = {
        name: Currents(block, line.frequency_hz, inception_ns + clock_offsets_ns.get(name, 0))
        for name, block in records.items()
        if len(block) / block.rate_hz > 2 / line.frequency_hz
    }
    return {name: found for name, found in currents.items() if found.peak_a.max() > 0}


def _fault_end_s(currents: Currents, phases: list[int]) -> float | None:
    ends_s = [currents.fault_end_s(phase) for phase in phases if currents.carried_current(phase)]
    return max(end_s for end_s in ends_s if end_s is not None) if ends_s and None not in ends_s else None


def _clearing_s(ends: Mapping[str, tuple[Currents, float | None]]) -> float | None:
    """A terminal that fed the fault next to nothing need not have been seen to stop."""
    rises_a = {name: (currents.peak_a - currents.load_a).max() for name, (currents, _) in ends.items()}
    weak_a = WEAK_INFEED * max(rises_a.values(), default=0)
    if any(end_s is None and rises_a[name] >= weak_a for name, (_, end_s) in ends.items()):
        return None
    return max((end_s for _, end_s in ends.values() if end_s is not None), default=None)


def _edges(block: Block, inception_ns: int) -> list[Edge]:
    if block.digital is None:
        return []
    start_s = (block.t_ns - inception_ns) / NS_PER_S
    rows, columns = np.divmod(np.flatnonzero(block.digital[1:] != block.digital[:-1]), block.digital.shape[1] or 1)
    firsts = sorted(i for column in np.unique(columns) for i in np.flatnonzero(columns == column)[:EDGES_PER_CHANNEL])
    return [
        Edge(start_s + (row + 1) / block.rate_hz, block.digital_names[column], bool(block.digital[row + 1, column]))
        for row, column in zip(rows[firsts].tolist(), columns[firsts].tolist(), strict=True)
    ]


def _without_chatter(edges: list[Edge]) -> list[Edge]:
    """Where there are too many, each channel's first edge comes before any channel's second."""
    seen: dict[str, int] = {}
    ranks = []
    for edge in edges:
        seen[edge.channel] = seen.get(edge.channel, 0) + 1
        ranks.append(seen[edge.channel])
    return [edge for _, edge in sorted(zip(ranks, edges, strict=True))[:EDGES_PER_TERMINAL]]
