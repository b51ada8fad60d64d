"""A report's `analysis`, as rows of plain text."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

Row = tuple[str, str]

SIGNALS_SHOWN = 12  # more would push the place off the screen
_LABELS = {
    "z0_ohm_per_km": "Line Z0",
    "branch_z0_ohm_per_km": "Branch Z0",
    "z1_ohm_per_km": "Line Z1",
    "c1_nf_per_km": "Line C1",
    "sources": "Sources",
    "fault_resistance": "Resistance",
    "fault_current": "Fault current",
    "model_check": "Model check",
    "sequence_of_events": "Sequence of events",
    "clearing_time_s": "Clearing time",
    "breakers": "Breakers",
    "relays": "Relays",
}
_EVENTS = {
    "inception": "{detail} fault begins",
    "type_change": "it becomes {detail}",
    "signal_on": "{terminal}: {detail} on",
    "signal_off": "{terminal}: {detail} off",
    "pole_open": "{terminal}: pole {detail} opens",
    "pole_closed": "{terminal}: pole {detail} closes",
    "cleared": "fault cleared",
    "earlier_fault_cleared": "earlier fault cleared",
    "reclosed_onto_fault": "reclosed onto the fault",
    "lockout": "tripped again: lockout, unless the recloser has shots left",
}
_VERDICTS = {"on_time": "on time", "slow": "too slow", "fast": "too fast", "not_due": "not due to trip"}


def analysis_rows(analysis: Mapping[str, Any]) -> list[Row]:
    """Labels and texts, from the published form. They hold names from records, so print them without markup."""
    return [*_impedances(analysis), *_fault(analysis), *_timings(analysis), *_withheld(analysis)]


def impedance_text(ohm: Sequence[float], digits: int) -> str:
    return f"{ohm[0]:.{digits}f} {'-' if ohm[1] < 0 else '+'} j{abs(ohm[1]):.{digits}f}"


def _impedances(analysis: Mapping[str, Any]) -> Iterator[Row]:
    for name in ("z0", "branch_z0", "z1"):
        if ohm := analysis.get(f"{name}_ohm_per_km"):
            uncertainty = analysis[f"{name}_uncertainty_ohm_per_km"]
            yield _LABELS[f"{name}_ohm_per_km"], f"{impedance_text(ohm, 3)} ± {uncertainty:.3f} Ω/km"
    if nanofarads := analysis.get("c1_nf_per_km"):
        yield _LABELS["c1_nf_per_km"], f"{nanofarads:.1f} ± {analysis['c1_uncertainty_nf_per_km']:.1f} nF/km"
    for terminal, source in analysis.get("sources", {}).items():
        uncertainties = analysis["source_uncertainties"][terminal]
        parts = [
            f"{key[:2].upper()} {impedance_text(ohm, 2)} ± {uncertainties[key]:.2f} Ω"
            for key, ohm in source.items()
            if ohm is not None
        ]
        yield f"Source behind {terminal}", "\n".join(parts)


def _fault(analysis: Mapping[str, Any]) -> Iterator[Row]:
    if resistance := analysis.get("fault_resistance"):
        text = f"{resistance['ohm']:.1f} ± {resistance['uncertainty_ohm']:.1f} Ω"
        if resistance["is_upper_bound"]:
            text += ", or less if the far end feeds the fault"
        yield _LABELS["fault_resistance"], text
        if resistance["hint"]:
            yield "Hint at the cause", resistance["hint"]
    if current := analysis.get("fault_current"):
        text = f"{current['a']:.0f} ± {current['uncertainty_a']:.0f} A"
        if current["bounds_a"]:
            text += " (IEC 60909, bolted: {:.0f} to {:.0f} A)".format(*current["bounds_a"])
        yield _LABELS["fault_current"], text
    for terminal, check in analysis.get("model_check", {}).items():
        text = "{measured_a:.0f} A measured, {predicted_a:.0f} ± {uncertainty_a:.0f} A predicted".format(**check)
        yield f"Model check at {terminal}", text


def _timings(analysis: Mapping[str, Any]) -> Iterator[Row]:
    events = analysis.get("sequence_of_events", ())
    if len(events) > 1:
        hidden = [event for event in events if event["event"].startswith("signal_")][SIGNALS_SHOWN:]
        shown = [event for event in events if event not in hidden]
        lines = [f"{1e3 * e['time_s']:7.1f} ms  {_EVENTS.get(e['event'], '{event}').format(**e)}" for e in shown]
        lines += [f"and {len(hidden)} more changes of digital channels, which --json lists"] if hidden else []
        yield _LABELS["sequence_of_events"], "\n".join(lines)
    for label, name in (("Clearing time", "clearing_time"), ("Dead time", "dead_time")):
        if (seconds := analysis.get(f"{name}_s")) is not None:
            yield label, f"{1e3 * seconds:.0f} ± {1e3 * analysis[f'{name}_uncertainty_s']:.0f} ms"
    for terminal, breaker in analysis.get("breakers", {}).items():
        text = "{interrupting_cycles:.1f} ± {uncertainty_cycles:.1f} cycles after {trip_channel}".format(**breaker)
        if breaker["rating_cycles"] is not None:
            text += f", rated {breaker['rating_cycles']:g}"
        yield f"Breaker at {terminal}", text
    for relay in analysis.get("relays", ()):
        soonest_s, latest_s = relay["window_s"]
        allowed = f"{soonest_s:.3f} s or more" if latest_s is None else f"{soonest_s:.3f} to {latest_s:.3f} s"
        took = "" if relay["operating_s"] is None else " at {operating_s:.3f} ± {uncertainty_s:.3f} s".format(**relay)
        text = f"{_VERDICTS[relay['verdict']]}{took}; {relay['curve']} allows {allowed} at {relay['current_a']:.0f} A"
        yield f"{relay['element'].capitalize()} relay at {relay['terminal']}", text


def _withheld(analysis: Mapping[str, Any]) -> Iterator[Row]:
    by_reason: dict[str, list[str]] = {}
    for key, reason in analysis.get("withheld", {}).items():
        by_reason.setdefault(reason, []).append(_LABELS.get(key, key))
    if by_reason:
        yield "Not measured", "\n".join(f"{', '.join(labels)}: {reason}" for reason, labels in by_reason.items())
