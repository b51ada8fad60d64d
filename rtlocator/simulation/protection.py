"""When breakers open and close, and when faults go out."""

import math
from collections.abc import Collection, Iterable, Sequence

from rtlocator.simulation.scenario import BrokenConductor, Fault, Opening, Scenario

FOLLOWING_S = 0.1  # the other ends close this long after the first has held


def trips(scenario: Scenario, faults: Sequence[Fault], nodes: Collection[str], cycle_s: float) -> list[Opening]:
    """The clearing of one circuit's faults, with at most one reclosure."""
    if not faults:
        return []
    first = min(faults, key=_seen_s)
    closing_from = None if first.on_parallel else scenario.closing_from
    openings = [Opening(node, None, first.inception_s if node == closing_from else None) for node in nodes]
    if scenario.clearing_cycles is None:
        return openings if closing_from else []
    clearing_s = scenario.clearing_cycles * cycle_s
    open_s = _seen_s(first) + clearing_s
    nodes, openings = ([closing_from], openings) if closing_from else (nodes, [])
    phases = {phase for fault in faults for phase in fault.fault_type.removesuffix("G")}
    poles = phases.pop() if scenario.single_pole and len(phases) == 1 else "ABC"
    if scenario.dead_time_s is None:
        return openings + [Opening(node, open_s, None, poles) for node in nodes]
    reclose_s = open_s + scenario.dead_time_s
    onsets_s = [
        max(_seen_s(fault), reclose_s)
        for fault in faults
        if fault.inception_s > reclose_s or not (fault.transient or (fault.end_s or math.inf) < reclose_s)
    ]
    following_s = None if reclose_s in onsets_s else reclose_s + FOLLOWING_S
    for node in nodes:
        is_first = scenario.reclosing_from in (None, node)
        openings.append(Opening(node, open_s, reclose_s if is_first else following_s, poles))
        if onsets_s:
            openings.append(Opening(node, min(onsets_s) + clearing_s))
    return openings


def _seen_s(fault: Fault) -> float:
    """Protection sees a fault that grows only once it is fully grown."""
    return fault.inception_s + fault.growth_s


def fallen_conductors(scenario: Scenario) -> dict[BrokenConductor, Fault]:
    return {
        broken: Fault(
            fault_type=broken.phase + "G",
            resistance_ohm=broken.resistance_ohm,
            inception_s=broken.time_s + broken.falling_s,
        )
        for broken in scenario.breaks
        if broken.fallen
    }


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
        return _seen_s(fault) + scenario.clearing_cycles * cycle_s
    if not fault.transient:
        return math.inf
    first_open_s: dict[str, float] = {}
    for opening in openings:
        if opening.open_s is not None and opening.open_s >= fault.inception_s:
            first_open_s[opening.node] = min(opening.open_s, first_open_s.get(opening.node, math.inf))
    return max(first_open_s.values(), default=math.inf) + cycle_s
