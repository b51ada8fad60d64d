"""When breakers open and close, and when faults go out."""

import math
from collections.abc import Iterable, Sequence

from rtlocator.simulation.scenario import Fault, Opening, Scenario


def trips(scenario: Scenario, faults: Sequence[Fault], nodes: Iterable[str], cycle_s: float) -> list[Opening]:
    """Three-pole clearing of one circuit's faults, with at most one reclosure."""
    if not faults or scenario.clearing_cycles is None:
        return []
    clearing_s = scenario.clearing_cycles * cycle_s
    open_s = min(fault.inception_s for fault in faults) + clearing_s
    times: list[tuple[float, float | None]] = [(open_s, None)]
    if scenario.dead_time_s is not None:
        reclose_s = open_s + scenario.dead_time_s
        times = [(open_s, reclose_s)]
        onsets_s = [
            max(fault.inception_s, reclose_s)
            for fault in faults
            if fault.inception_s > reclose_s or not (fault.transient or (fault.end_s or math.inf) < reclose_s)
        ]
        if onsets_s:
            times.append((min(onsets_s) + clearing_s, None))
    return [Opening(node, *pair) for node in nodes for pair in times]


def closed_spans_s(openings: Iterable[Opening], node: str, pole: str) -> list[tuple[float, float]]:
    own = [opening for opening in openings if opening.node == node and pole in opening.poles]
    spans, closed_s = [], -math.inf
    for opening in sorted(own, key=lambda opening: -math.inf if opening.open_s is None else opening.open_s):
        if opening.open_s is not None and opening.open_s > closed_s:
            spans.append((closed_s, opening.open_s))
        closed_s = math.inf if opening.reclose_s is None else opening.reclose_s
    return spans if closed_s == math.inf else [*spans, (closed_s, math.inf)]


def fault_end_s(scenario: Scenario, fault: Fault, openings: Iterable[Opening], cycle_s: float) -> float:
    if fault.end_s is not None:
        return fault.end_s
    if fault.behind is not None and scenario.clearing_cycles is not None:
        return fault.inception_s + scenario.clearing_cycles * cycle_s
    if not fault.transient:
        return math.inf
    first_open_s: dict[str, float] = {}
    for opening in openings:
        if opening.open_s is not None and opening.open_s >= fault.inception_s:
            first_open_s[opening.node] = min(opening.open_s, first_open_s.get(opening.node, math.inf))
    return max(first_open_s.values(), default=math.inf) + cycle_s
