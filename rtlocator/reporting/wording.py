"""A decision, put into a report's words."""

from collections.abc import Iterator

from rtlocator.decision.decide import Decision
from rtlocator.decision.wiring.options import Wiring
from rtlocator.location.result import Location
from rtlocator.model import defects
from rtlocator.model.block import NS_PER_S
from rtlocator.model.clocks import TIME_ZONE_NS
from rtlocator.model.line import Line, Place
from rtlocator.model.patrol import patrol
from rtlocator.model.phasors import faulted_phases, type_name
from rtlocator.model.report import Candidate, Finding, OtherFault, Report, Stage
from rtlocator.settings.plausibility import doubtful_towers, towers_mislead

CLOCK_OFFSET_NS = 50_000  # one degree at 50 Hz is 56 µs; instruments' angle errors explain less
ROUGH_CLOCK_OFFSET_NS = NS_PER_S // 50  # onsets alone pair the ends to within a cycle
COUNTABLE_NS = NS_PER_S // 4  # over more, the frequency is not known well enough to count cycles by


def report_of(decision: Decision, stage: Stage) -> Report:
    line, location, place = decision.evidence.line, decision.location, decision.location.place
    rivals = [rival for rival in decision.rivals if rival.place]
    places = [one for one in (place, *location.other_places) if one]
    interval_km = None
    if place and location.half_width_km is not None:
        intervals_km = [_interval_km(line, one, location.half_width_km) for one in places]
        intervals_km += [_interval_km(line, rival.place, rival.half_width_km or 0.0) for rival in rivals if rival.place]
        interval_km = min(low for low, _ in intervals_km), max(high for _, high in intervals_km)
    towers, findings = None, [*location.findings, *_clock_findings(decision)]
    if place and line.towers:
        with defects.optional("the tower table", findings):
            towers = None if towers_mislead(line) else patrol(line, place, interval_km)
            findings += doubtful_towers(line)
    return Report(
        event_id=decision.evidence.record.event_id,
        line=line.name,
        stage=stage,
        verdict=decision.verdict,
        inception_ns=decision.inception_ns + next(iter(decision.offsets_ns.values())),
        fault_type=_recorded_type(decision, location.fault_type),
        distance_km=None if place is None else line.distance_km(place),
        section=None if place is None else place.section.name,
        section_kind=None if place is None else place.section.kind,
        interval_km=interval_km,
        sync_angle_deg=_sync_angle_deg(decision),
        fault_resistance_ohm=location.fault_resistance_ohm,
        method=location.method,
        estimates=location.estimates,
        passed_over=location.passed_over,
        candidates=tuple(Candidate(one.section.name, line.distance_km(one)) for one in places if location.other_places),
        patrol=towers,
        findings=tuple(findings),
        open_phases=None if location.open_phase is None else "ABC"[_recorded_phase(decision, location.open_phase)],
        other_faults=tuple(_other_faults(decision, location.second_fault)),
        historic=decision.evidence.record.origin.is_historic,
    )


def _interval_km(line: Line, place: Place, half_width_km: float) -> tuple[float, float]:
    distance_km = line.distance_km(place)
    beyond = (node for node in line.nodes if place.section in line.path(line.first_node, node))
    return max(distance_km - half_width_km, 0.0), min(distance_km + half_width_km, max(map(line.node_km, beyond)))


def _other_faults(decision: Decision, other: Location | None) -> Iterator[OtherFault]:
    line = decision.evidence.line
    if other and other.place:
        interval_km = _interval_km(line, other.place, other.half_width_km or 0.0)
        fault_type = _recorded_type(decision, other.fault_type)
        yield OtherFault(fault_type, other.place.section.name, line.distance_km(other.place), interval_km)


def _recorded_phase(decision: Decision, phase: int) -> int:
    """By the first terminal's names."""
    wirings = decision.ranking.best.case.setup.wirings if decision.ranking else ()
    return decision.evidence.line.phase_order[(wirings[0] if wirings else Wiring()).channel_of(phase)]


def _recorded_type(decision: Decision, fault_type: str | None) -> str | None:
    if fault_type is None or not decision.is_typed_by_phasors:  # waves name the phases as recorded
        return fault_type
    recorded = [_recorded_phase(decision, phase) for phase in faulted_phases(fault_type)]
    return type_name([phase in recorded for phase in range(3)], fault_type.endswith("G"))


def _sync_angle_deg(decision: Decision) -> float | None:
    line, signals = decision.evidence.line, decision.evidence.signals
    first_two = list(line.terminals)[:2]
    if len(first_two) < 2 or not set(first_two) <= set(decision.aligned_terminals):
        return None
    lead_ns = -decision.clock_offsets_ns[first_two[1]]
    frequency_hz = signals.frequency_hz if signals and abs(lead_ns) < COUNTABLE_NS else line.frequency_hz
    return 180 - (180 - 360 * frequency_hz * lead_ns / NS_PER_S) % 360


def _clock_findings(decision: Decision) -> Iterator[Finding]:
    first = next(iter(decision.evidence.line.terminals))
    for name, offset_ns in decision.clock_offsets_ns.items():
        is_measured = {first, name} <= set(decision.aligned_terminals)
        if abs(offset_ns) > (CLOCK_OFFSET_NS if is_measured else ROUGH_CLOCK_OFFSET_NS):
            side = "more" if offset_ns > 0 else "less"
            yield Finding(
                "clock_offset", name, f"The clock reads {_duration(abs(offset_ns))} {side} than that of {first}."
            )


def _duration(span_ns: int) -> str:
    if span_ns >= TIME_ZONE_NS:
        return f"{span_ns / NS_PER_S / 3600:.4g} h"
    return f"{span_ns / NS_PER_S:.3f} s" if span_ns >= NS_PER_S // 10 else f"{span_ns / 1e6:.3g} ms"
