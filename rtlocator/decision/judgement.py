"""One snapshot judged by phasors and by waves, and put into a report's words."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from rtlocator.analysis.wiring import type_as_wired
from rtlocator.decision.fusion import choose_burst, fuse, judge_waves
from rtlocator.decision.gaps import absent_channels, gapped_ends
from rtlocator.decision.phasor_decision import decide_by_phasors
from rtlocator.decision.phasor_verdict import PhasorDecision
from rtlocator.decision.scene import Scene, offsets_ns
from rtlocator.decision.screening import misstated_voltage_kv, voltage_finding
from rtlocator.location.multi_end.measurements import DURING
from rtlocator.location.multi_end.signs import type_name
from rtlocator.location.result import Location
from rtlocator.model.block import NS_PER_S
from rtlocator.model.line import Line, Place, Source
from rtlocator.model.patrol import patrol
from rtlocator.model.report import Candidate, Finding, Report, Stage
from rtlocator.watch.event_record import EventRecord

CLOCK_OFFSET_NS = 50_000  # one degree at 50 Hz is 56 µs; instruments' angle errors explain less
TIME_ZONE_NS = 900 * NS_PER_S
LEAST_SAMPLES_CYCLES = 0.4
SLOW_EARLY_CYCLES = 2.0  # one end cannot rule inrush out sooner, and a PMU's filter is this long


@dataclass(frozen=True, kw_only=True)
class Judgement:
    line: Line
    snapshot: EventRecord
    location: Location
    inception_ns: int  # on the scene's time axis
    offsets_ns: Mapping[str, int]  # each terminal's clock minus that axis
    aligned_terminals: tuple[str, ...] = ()  # whose offsets were measured
    sources: Mapping[str, Source] = field(default_factory=dict)
    scene: Scene | None = None
    phasors: PhasorDecision | None = None

    @property
    def clock_offsets_ns(self) -> dict[str, int]:
        """Each terminal's clock minus the first one's."""
        first_ns = next(iter(self.offsets_ns.values()))
        return {name: offset_ns - first_ns for name, offset_ns in self.offsets_ns.items()}

    def report(self, stage: Stage) -> Report:
        line, location, place = self.line, self.location, self.location.place
        interval_km = None if place is None else _interval_km(line, place, location.half_width_km)
        findings = (*location.findings, *(self.phasors.findings if self.phasors else ()), *self._feed_findings())
        return Report(
            event_id=self.snapshot.event_id,
            line=line.name,
            stage=stage,
            verdict=location.verdict,
            inception_ns=self.inception_ns + next(iter(self.offsets_ns.values())),
            fault_type=self._fault_type(),
            distance_km=None if place is None else line.distance_km(place),
            section=None if place is None else place.section.name,
            section_kind=None if place is None else place.section.kind,
            interval_km=interval_km,
            sync_angle_deg=self._sync_angle_deg(),
            fault_resistance_ohm=location.fault_resistance_ohm,
            method=location.method,
            estimates=location.estimates,
            passed_over=location.passed_over,
            candidates=tuple(
                Candidate(one.section.name, line.distance_km(one))
                for one in (
                    (place, *location.other_places) if place and location.other_places else location.other_places
                )
            ),
            patrol=None if place is None else patrol(line, place, interval_km),
            findings=tuple(dict.fromkeys(findings)),
        )

    def _fault_type(self) -> str | None:
        """In the first terminal's phase names. Waves name the phases as recorded."""
        fault_type = self.location.fault_type
        if fault_type is None or self.phasors is None or self.phasors.location.fault_type is None:
            return fault_type
        a, b, c = type_as_wired(fault_type, self.phasors.wirings[0])
        return type_name([a, c, b] if self.line.rotation == "ACB" else [a, b, c], fault_type.endswith("G"))

    def _sync_angle_deg(self) -> float | None:
        first_two = list(self.line.terminals)[:2]
        if len(first_two) < 2 or not set(first_two) <= set(self.aligned_terminals):
            return None
        lead_ns = -self.clock_offsets_ns[first_two[1]]
        # Over more than a moment the frequency is not known well enough to count cycles by.
        frequency_hz = (
            self.scene.frequency_hz if self.scene and abs(lead_ns) < NS_PER_S // 4 else self.line.frequency_hz
        )
        return 180 - (180 - 360 * frequency_hz * lead_ns / NS_PER_S) % 360

    def _feed_findings(self) -> list[Finding]:
        findings, first = [], next(iter(self.line.terminals))
        for name, offset_ns in self.clock_offsets_ns.items():
            measured = {first, name} <= set(self.aligned_terminals)
            if abs(offset_ns) > (CLOCK_OFFSET_NS if measured else NS_PER_S // 50):
                side = "more" if offset_ns > 0 else "less"
                message = f"The clock reads {_duration(abs(offset_ns))} {side} than that of {first}."
                findings.append(Finding("clock_offset", name, message))
        heard = {*self.snapshot.blocks, *(name for bursts in self.snapshot.bursts for name in bursts)}
        message = "No samples of this event came from this end, or too few."
        findings += [Finding("terminal_silent", name, message) for name in self.line.terminals if name not in heard]
        findings += absent_channels(self.scene) if self.scene and len(self.scene.terminals) > 1 else []
        for name, signal in self.scene.signals.items() if self.scene else ():
            if signal.corrupt_samples:
                findings.append(
                    Finding("corrupt_samples", name, f"{signal.corrupt_samples} wild samples were left out.")
                )
        return findings


def judge(line: Line, snapshot: EventRecord, sources: Mapping[str, Source]) -> Judgement:
    early = snapshot.stage == "early"
    cycles = (snapshot.end_ns - snapshot.start_ns) / NS_PER_S * line.frequency_hz
    has_reports = any(all(block.holds_phasors for block in blocks) for blocks in snapshot.blocks.values())
    least_cycles = SLOW_EARLY_CYCLES if early and (len(snapshot.blocks) == 1 or has_reports) else LEAST_SAMPLES_CYCLES
    scene = Scene(line, snapshot) if snapshot.blocks and cycles >= least_cycles else None
    misstated_kv = misstated_voltage_kv(scene) if scene else None
    if misstated_kv is not None:
        return _judge_at_voltage(line, snapshot, sources, misstated_kv)
    phasors = decide_by_phasors(scene, sources, early=early) if scene else None
    if not _is_located_by_all(phasors) and (gapped := gapped_ends(line, snapshot)) and gapped < set(snapshot.blocks):
        whole = {name: blocks for name, blocks in snapshot.blocks.items() if name not in gapped}
        return judge(line, replace(snapshot, blocks=whole), sources)
    offsets = offsets_ns(scene, snapshot) if scene else snapshot.offsets_ns
    guide = phasors.location if phasors else None
    inception_ns = snapshot.start_ns + (round(phasors.stretch.inception_s * NS_PER_S) if phasors else 0)

    waves = None
    if early and snapshot.bursts:
        waves = judge_waves(line, snapshot.bursts[0], None, early=True)
    elif snapshot.bursts:
        timed = guide is not None and guide.verdict == "internal" and bool(snapshot.onsets_ns)
        lags_s = [(front_ns - inception_ns) / NS_PER_S for front_ns in snapshot.fronts_ns] if timed else None
        if chosen := choose_burst(line, snapshot.bursts, lags_s, guide):
            waves = chosen[1]
            inception_ns = snapshot.fronts_ns[chosen[0]] if timed or not snapshot.onsets_ns else inception_ns
    location = fuse(line, guide, waves, _clock_error_s(offsets) if phasors and phasors.aligned else None)
    return Judgement(
        line=line,
        snapshot=snapshot,
        location=location,
        inception_ns=inception_ns,
        offsets_ns=offsets,
        aligned_terminals=phasors.measurements.terminals if phasors and phasors.aligned else (),
        sources=sources,
        scene=scene,
        phasors=phasors,
    )


def _is_located_by_all(phasors: PhasorDecision | None) -> bool:
    if phasors is None or phasors.location.verdict != "internal":
        return False
    return bool(np.isfinite(phasors.measurements.values[DURING]).any(axis=(1, 2)).all())


def _judge_at_voltage(
    line: Line, snapshot: EventRecord, sources: Mapping[str, Source], measured_kv: float
) -> Judgement:
    """Ends that agree outweigh the setting. With one end, either may be wrong, and the place hangs on which."""
    judgement = judge(replace(line, voltage_kv=measured_kv), snapshot, sources)
    location = judgement.location
    if len(snapshot.blocks) == 1 and location.verdict != "no_fault":
        location = Location(verdict="undetermined", fault_type=location.fault_type)
    findings = (*location.findings, voltage_finding(line, measured_kv))
    return replace(judgement, location=replace(location, findings=findings))


def _clock_error_s(offsets: Mapping[str, int]) -> float:
    """The largest difference between the clocks that is no time zone."""
    first_ns = next(iter(offsets.values()))
    half_ns = TIME_ZONE_NS // 2
    return max(abs((ns - first_ns + half_ns) % TIME_ZONE_NS - half_ns) for ns in offsets.values()) / NS_PER_S


def _interval_km(line: Line, place: Place, half_width_km: float | None) -> tuple[float, float] | None:
    if half_width_km is None:
        return None
    distance_km = line.distance_km(place)
    beyond = (node for node in line.nodes if place.section in line.path(line.first_node, node))
    return max(distance_km - half_width_km, 0.0), min(distance_km + half_width_km, max(map(line.node_km, beyond)))


def _duration(span_ns: int) -> str:
    if span_ns >= TIME_ZONE_NS:
        return f"{span_ns / NS_PER_S / 3600:.4g} h"
    return f"{span_ns / NS_PER_S:.3f} s" if span_ns >= NS_PER_S // 10 else f"{span_ns / 1e6:.3g} ms"
