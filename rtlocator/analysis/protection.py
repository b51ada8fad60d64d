"""Whether breakers and inverse-time overcurrent relays were as fast as they should be (8.1, 9.4.4)."""

import math
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from rtlocator.analysis.evidence import Results
from rtlocator.analysis.sequence import Edge, Timeline
from rtlocator.model.arrays import Floats
from rtlocator.model.line import Line, Relay, Terminal

SLOWEST_BREAKER_CYCLES = 8.0  # assumed where no rating is set
PICKUP_CYCLES = 1.0  # a relay's filter takes up to this long to see the fault
FLAT_BEYOND_MULTIPLE = 30.0  # of the pickup: relays' curves end here
_TRIP_NAME = re.compile(r"(?<![a-z])(trip|trp|disparo|ausl(ö|oe)s|откл)|跳闸|跳[abc]", re.IGNORECASE)


class Curve(NamedTuple):
    """t = dial · (offset + scale / (M^power - 1)) seconds at M times the pickup."""

    offset: float
    scale: float
    power: float


CURVES = {
    "U1": Curve(0.0226, 0.0104, 0.02),  # US moderately inverse
    "U2": Curve(0.180, 5.95, 2),  # US inverse
    "U3": Curve(0.0963, 3.88, 2),  # US very inverse
    "U4": Curve(0.0352, 5.67, 2),  # US extremely inverse
    "U5": Curve(0.00262, 0.00342, 0.02),  # US short-time inverse
    "C1": Curve(0, 0.14, 0.02),  # IEC standard inverse
    "C2": Curve(0, 13.5, 1),  # IEC very inverse
    "C3": Curve(0, 80, 2),  # IEC extremely inverse
    "C4": Curve(0, 120, 1),  # IEC long-time inverse
    "C5": Curve(0, 0.05, 0.04),  # IEC short-time inverse
}


def curve_time_s(relay: Relay, currents_a: Floats) -> float:
    """The operating time under evenly spaced RMS currents, integrated as a disc would. Infinite under the pickup."""
    curve = CURVES[relay.curve]
    excess = np.clip(currents_a / relay.pickup_a, 1, FLAT_BEYOND_MULTIPLE) ** curve.power - 1
    speed = float(np.mean(excess / (curve.offset * excess + curve.scale)))
    return relay.time_dial / speed if speed > 0 else math.inf


def operating_window_s(
    relay: Relay, currents_a: Floats, current_percent: float, frequency_hz: float
) -> tuple[float, float]:
    """The soonest and the latest after pickup that a healthy relay trips."""
    share, fixed_s = relay.tolerance_percent / 100, relay.tolerance_cycles / frequency_hz
    soonest_s = curve_time_s(relay, currents_a * (1 + current_percent / 100)) * (1 - share) - fixed_s
    latest_s = curve_time_s(relay, currents_a * (1 - current_percent / 100)) * (1 + share) + fixed_s
    return max(soonest_s, 0.0), latest_s


def learn_protection(line: Line, timelines: Mapping[str, Timeline], results: Results) -> None:
    breakers, relays = {}, []
    for name, timeline in timelines.items():
        terminal = line.terminals.get(name, Terminal(name))
        if breaker := _breaker(terminal, timeline, results):
            breakers[name] = breaker
        relays += [entry for relay in terminal.relays if (entry := _relay(line, terminal, relay, timeline, results))]
    if breakers:
        results.figures["breakers"] = breakers
    elif any(terminal.breaker_rating_cycles for terminal in line.terminals.values()):
        results.withhold("breakers", "the records do not show both a trip signal and the opening")
    if relays:
        results.figures["relays"] = relays
    elif any(terminal.relays for terminal in line.terminals.values()):
        results.withhold("relays", "no relay's current stayed above its pickup for a cycle")


def _first_rise(timeline: Timeline, channels: set[str]) -> Edge | None:
    return next((edge for edge in timeline.edges if edge.rises and edge.time_s > 0 and edge.channel in channels), None)


def _breaker(terminal: Terminal, timeline: Timeline, results: Results) -> dict[str, Any] | None:
    named = {edge.channel for edge in timeline.edges if _TRIP_NAME.search(edge.channel)}
    trip = _first_rise(timeline, {relay.trip_channel for relay in terminal.relays if relay.trip_channel})
    trip = trip or _first_rise(timeline, named)
    if trip is None:
        return None
    currents, rating = timeline.currents, terminal.breaker_rating_cycles
    uncertainty = (currents.uncertainty_s + timeline.sample_s) / currents.cycle_s
    if timeline.opened_s is None:
        waited = (currents.end_s - currents.window_s - trip.time_s) / currents.cycle_s
        if rating is not None and timeline.fault_end_s is None and waited > rating + uncertainty:
            message = (
                f"The current at {terminal.name} still flowed {waited:.1f} cycles after {trip.channel}, "
                f"where its breaker is rated for {rating:g}."
            )
            results.find("breaker_slow", terminal.name, message)
        return None
    cycles = (timeline.opened_s - trip.time_s) / currents.cycle_s
    if cycles <= 0:
        return None
    if rating is not None and cycles > rating + uncertainty:
        message = (
            f"The breaker at {terminal.name} interrupted {cycles:.1f} ± {uncertainty:.1f} cycles after {trip.channel}, "
            f"but is rated for {rating:g}."
        )
        results.find("breaker_slow", terminal.name, message)
    return {
        "interrupting_cycles": cycles,
        "uncertainty_cycles": uncertainty,
        "rating_cycles": rating,
        "trip_channel": trip.channel,
    }


def _relay(line: Line, terminal: Terminal, relay: Relay, timeline: Timeline, results: Results) -> dict[str, Any] | None:
    currents = timeline.currents
    trip = _first_rise(timeline, {relay.trip_channel or ""})
    fed_s = currents.end_s if timeline.fault_end_s is None else timeline.fault_end_s
    windows = currents.between(0, fed_s if trip is None else min(fed_s, max(trip.time_s, 2 * currents.window_s)))
    phasors = currents.phasors[:, windows]
    seen_a = np.abs(phasors.sum(axis=0)) if relay.element == "ground" else np.abs(phasors).max(axis=0)
    seen_a = seen_a[np.isfinite(seen_a)]
    if not len(seen_a) or not math.isfinite(expected_s := curve_time_s(relay, seen_a)):
        return None
    soonest_s, latest_s = operating_window_s(relay, seen_a, line.tolerances.current_percent, line.frequency_hz)

    # The relay's time runs from its pickup to its trip; neither need be on record, so each is a range.
    breaker_s = (terminal.breaker_rating_cycles or SLOWEST_BREAKER_CYCLES) * currents.cycle_s
    if trip is not None:
        low_s, high_s = trip.time_s - timeline.sample_s, trip.time_s
    else:
        low_s, high_s = fed_s - breaker_s - currents.uncertainty_s, fed_s + currents.uncertainty_s
    low_s = max(low_s - PICKUP_CYCLES * currents.cycle_s, 0.0)
    if low_s > latest_s:
        verdict = "slow"
    elif trip is not None:
        verdict = "fast" if high_s < soonest_s else "on_time"
    else:
        verdict = "on_time" if timeline.opened_s is not None and high_s >= soonest_s else "not_due"
    operated = trip is not None or (timeline.opened_s is not None and verdict != "not_due")
    if verdict in ("slow", "fast"):
        took = f"took {low_s:.3f} to {high_s:.3f} s" if operated else f"had not tripped after {low_s:.3f} s"
        message = (
            f"The {relay.element} overcurrent relay at {terminal.name} {took}, where curve {relay.curve} allows "
            f"{soonest_s:.3f} to {latest_s:.3f} s at {np.median(seen_a):.0f} A."
        )
        if trip is None:
            message += " Its trip is not on record, so a slow breaker would look the same."
        results.find("relay_timing", terminal.name, message)
    return {
        "terminal": terminal.name,
        "element": relay.element,
        "curve": relay.curve,
        "current_a": float(np.median(seen_a)),
        "expected_s": expected_s,
        "window_s": [soonest_s, latest_s],
        "operating_s": (low_s + high_s) / 2 if operated else None,
        "uncertainty_s": (high_s - low_s) / 2 if operated else None,
        "verdict": verdict,
    }
