"""The quick way to a first report: straight from every end's samples to the short-window equation."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rtlocator.circuit.circuit import circuit_of
from rtlocator.circuit.multiport import multiport_of
from rtlocator.decision.decide import Decision
from rtlocator.decision.transients import PART_SHARE
from rtlocator.decision.verdict import Facts, verdict_of
from rtlocator.dsp.short_windows import window_phasors
from rtlocator.location.line_fit.alignment import KNOWN_ANGLE_RAD, SOUND_MISFIT, align
from rtlocator.location.line_fit.short_window import ShortWindowLocator
from rtlocator.measure.event import LEAST_CYCLES
from rtlocator.measure.evidence import Evidence
from rtlocator.measure.signals import PAIRING_CYCLES, SHORT_WINDOW_NOISE
from rtlocator.measure.terminal_signals import replica_time_constant
from rtlocator.measure.windows import LEAD_CYCLES
from rtlocator.model.arrays import Array, Complexes, Floats
from rtlocator.model.block import NS_PER_S, Block
from rtlocator.model.line import Line
from rtlocator.model.measurements import BEFORE, SHORT_CYCLES, VOLTAGE, Measurements
from rtlocator.model.report import Finding
from rtlocator.model.roles import CURRENTS, VOLTAGES, role_channel
from rtlocator.watch.event_record import EventRecord

LOAD_WINDOWS_CYCLES = np.array([[-2.75, -1.25], [-1.75, -0.25]])  # from the onset
STEADY_SHARE = 0.02  # by which the voltages of the two load windows may differ in size
_FINDING = Finding("short_window", None, "This rests on the fault's first cycle, too little for its resistance.")


class _End(NamedTuple):
    block: Block
    columns: Array
    zero_ns: int  # the event's start, by this end's clock
    onset_s: float  # after that


class FirstLook:
    """It needs three voltages and three currents from every end, steady load before it, and no tap or capacitor."""

    def __init__(self, line: Line) -> None:
        self._line, self._cycle_s = line, 1 / line.frequency_hz
        self._names = [role_channel(roles[phase]).name for roles in (VOLTAGES, CURRENTS) for phase in line.phase_order]
        self._replica_cycles = replica_time_constant(line.series_ohm, 1.0)
        self._locator = None
        if len(line.terminals) > 1:
            self._network = multiport_of(circuit_of(line), tuple(line.terminals), line.sources)
            self._locator = (
                None
                if self._network.taps or self._network.circuit.has_capacitors
                else ShortWindowLocator(self._network)
            )

    def decide(self, record: EventRecord) -> Decision | None:
        """None where it does not apply, or is in any doubt."""
        if self._locator is None or record.grew or (ends := self._ends(record)) is None:
            return None
        onset_s = ends[0].onset_s
        delays_s = np.array([end.onset_s - onset_s for end in ends])
        load, rests = self._read(ends, onset_s + LOAD_WINDOWS_CYCLES * self._cycle_s, delays_s)
        noise = rests[1] / SHORT_WINDOW_NOISE
        sizes_v = np.abs(load[:, :, VOLTAGE])
        if not (np.isfinite(load).all() and np.ptp(sizes_v, axis=0).max() < STEADY_SHARE * sizes_v.min()):
            return None
        alignment = align(self._network, Measurements(self._network.ports, load[1:], noise[None], ()), BEFORE)
        if not (alignment.misfit < SOUND_MISFIT and alignment.error_rad < KNOWN_ANGLE_RAD):
            return None
        delays_s += alignment.angles_rad / (2 * math.pi) * self._cycle_s
        onset_s = min(end.onset_s - delay_s for end, delay_s in zip(ends, delays_s.tolist(), strict=True))
        start_s = onset_s - LEAD_CYCLES * self._cycle_s
        lasts_s = [(end.block.time_ns(len(end.block) - 1.01) - end.zero_ns) / NS_PER_S for end in ends]
        end_s = float((lasts_s - delays_s).min())
        if not LEAST_CYCLES < (end_s - start_s) / self._cycle_s < SHORT_CYCLES:
            return None
        part_s = PART_SHARE * (end_s - start_s)
        windows_s = np.array([[start_s, end_s], [start_s, start_s + part_s], [end_s - part_s, end_s]])
        during, _ = self._read(ends, windows_s, delays_s)
        slip_rad = np.angle(np.vdot(load[0, :, VOLTAGE], load[1, :, VOLTAGE]))  # in a cycle
        cycles_on = (windows_s.mean(axis=1) - ends[0].onset_s) / self._cycle_s - LOAD_WINDOWS_CYCLES[1].mean()
        before = load[1] * np.exp(1j * alignment.angles_rad)[:, None, None]
        changes = during - before * np.exp(1j * slip_rad * cycles_on)[:, None, None, None]
        if (location := self._locator.locate(before, changes, noise)) is None:
            return None
        offsets_ns = {
            name: record.offsets_ns[name] + round(delay_s * NS_PER_S)
            for name, delay_s in zip(self._network.ports, delays_s.tolist(), strict=True)
        }
        return Decision(
            evidence=Evidence(self._line, record, None),
            verdict=verdict_of(Facts(frozenset({location.cause}), is_whole=False, saw_before=True)),
            location=replace(location, findings=(_FINDING,)),
            inception_ns=record.start_ns + round(onset_s * NS_PER_S),
            offsets_ns=offsets_ns,
            aligned_terminals=self._network.ports,
        )

    def _ends(self, record: EventRecord) -> list[_End] | None:
        ends = []
        for name in self._network.ports:
            blocks, onsets_ns = record.blocks.get(name, ()), record.onsets_ns.get(name)
            if len(blocks) != 1 or blocks[0].holds_phasors or not onsets_ns:
                return None
            names = [channel.name for channel in blocks[0].channels]
            onset_s = (onsets_ns[0] - record.start_ns) / NS_PER_S
            if not set(self._names) <= set(names) or onset_s > PAIRING_CYCLES * self._cycle_s:
                return None
            columns = np.array([names.index(wanted) for wanted in self._names])
            ends.append(_End(blocks[0], columns, record.start_ns + record.offsets_ns[name], onset_s))
        return ends

    def _read(self, ends: list[_End], windows_s: Floats, delays_s: Floats) -> tuple[Complexes, Floats]:
        """[window, end, voltage or current, phase] phasors, and what they leave unexplained."""
        phasors = np.empty((len(windows_s), len(ends), 6), complex)
        rests = np.empty(phasors.shape)
        for index, ((block, columns, zero_ns, _), delay_s) in enumerate(zip(ends, delays_s.tolist(), strict=True)):
            period = block.rate_hz * self._cycle_s
            zero_row = ((zero_ns - block.t_ns) / NS_PER_S + delay_s) * block.rate_hz
            rows = zero_row + windows_s * block.rate_hz
            found = window_phasors(block.data, columns, rows, period, zero_row, self._replica_cycles * period)
            phasors[:, index], rests[:, index] = found
            if any(channel.skew_s for channel in block.channels):
                skews_s = np.array([channel.skew_s for channel in block.channels])[columns]
                phasors[:, index] *= np.exp(-2j * np.pi * skews_s / self._cycle_s)
        return phasors.reshape(-1, len(ends), 2, 3), rests.reshape(-1, len(ends), 2, 3)
