"""The quick way to a first report: straight from every end's samples to the short-window equation."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rtlocator.analysis.wiring import SOUND_MISFIT
from rtlocator.decision.judgement import Judgement
from rtlocator.decision.scene import PAIRING_CYCLES
from rtlocator.decision.signals import replica_time_constant
from rtlocator.decision.transients import PART_SHARE
from rtlocator.dsp.short_windows import window_phasors
from rtlocator.location.multi_end.alignment import KNOWN_ANGLE_RAD, align
from rtlocator.location.multi_end.measurements import BEFORE, SHORT_CYCLES, VOLTAGE, Measurements
from rtlocator.location.multi_end.network import network_of
from rtlocator.location.multi_end.short_window import ShortWindowLocator
from rtlocator.location.multi_end.signs import type_name
from rtlocator.model.arrays import Array, Complexes, Floats
from rtlocator.model.block import NS_PER_S, Block
from rtlocator.model.line import Line
from rtlocator.model.phasors import faulted_phases
from rtlocator.model.report import Finding
from rtlocator.model.roles import CURRENTS, VOLTAGES, role_channel
from rtlocator.watch.event_record import EventRecord

LOAD_WINDOWS_CYCLES = np.array([[-2.75, -1.25], [-1.75, -0.25]])  # from the onset
LEAD_CYCLES = 0.05
SHORTEST_CYCLES = 0.4
STEADY_SHARE = 0.02  # by which the voltages of the two load windows may differ in size
_FINDING = Finding("short_window", None, "This rests on the fault's first cycle, too little for its resistance.")


class _End(NamedTuple):
    block: Block
    columns: Array
    zero_ns: int  # the event's start, by this end's clock
    onset_s: float  # after that


class FirstLook:
    """It needs three voltages and three currents from every end, steady load before the fault, and no tap."""

    def __init__(self, line: Line) -> None:
        self._line, self._cycle_s = line, 1 / line.frequency_hz
        self._order = line.phase_order
        self._names = [role_channel(roles[phase]).name for roles in (VOLTAGES, CURRENTS) for phase in self._order]
        self._replica_cycles = replica_time_constant(line.series_ohm, 1.0)
        self._locator = None
        if len(line.terminals) > 1:
            self._network = network_of(line, tuple(line.terminals), line.sources, line.frequency_hz)
            self._locator = None if self._network.taps else ShortWindowLocator(self._network)

    def judge(self, snapshot: EventRecord) -> Judgement | None:
        """None where it does not apply, or is in any doubt."""
        if self._locator is None or (ends := self._ends(snapshot)) is None:
            return None
        onset_s = ends[0].onset_s
        delays_s = np.array([end.onset_s - onset_s for end in ends])
        load, rests = self._read(ends, onset_s + LOAD_WINDOWS_CYCLES * self._cycle_s, delays_s)
        # Harmonics count as noise here, as they do in a short window.
        noise = rests[1] / 3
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
        if not SHORTEST_CYCLES < (end_s - start_s) / self._cycle_s < SHORT_CYCLES:
            return None
        part_s = PART_SHARE * (end_s - start_s)
        windows_s = np.array([[start_s, end_s], [start_s, start_s + part_s], [end_s - part_s, end_s]])
        during, _ = self._read(ends, windows_s, delays_s)
        slip_rad = np.angle(np.vdot(load[0, :, VOLTAGE], load[1, :, VOLTAGE]))  # in a cycle
        cycles_on = (windows_s.mean(axis=1) - ends[0].onset_s) / self._cycle_s - LOAD_WINDOWS_CYCLES[1].mean()
        before = load[1] * np.exp(1j * alignment.angles_rad)[:, None, None]
        changes = during - before * np.exp(1j * slip_rad * cycles_on)[:, None, None, None]
        if (location := self._locator.locate(before, changes, noise)) is None or location.fault_type is None:
            return None
        faulted = [self._order[phase] in faulted_phases(location.fault_type) for phase in range(3)]
        fault_type = type_name(faulted, location.fault_type.endswith("G"))
        offsets_ns = {
            name: snapshot.offsets_ns[name] + round(delay_s * NS_PER_S)
            for name, delay_s in zip(self._network.ports, delays_s.tolist(), strict=True)
        }
        return Judgement(
            line=self._line,
            snapshot=snapshot,
            location=replace(location, fault_type=fault_type, findings=(_FINDING,)),
            inception_ns=snapshot.start_ns + round(onset_s * NS_PER_S),
            offsets_ns=offsets_ns,
            aligned_terminals=self._network.ports,
        )

    def _ends(self, snapshot: EventRecord) -> list[_End] | None:
        ends = []
        for name in self._network.ports:
            blocks, onsets_ns = snapshot.blocks.get(name, ()), snapshot.onsets_ns.get(name)
            if len(blocks) != 1 or blocks[0].holds_phasors or not onsets_ns:
                return None
            names = [channel.name for channel in blocks[0].channels]
            onset_s = (onsets_ns[0] - snapshot.start_ns) / NS_PER_S
            if not set(self._names) <= set(names) or onset_s > PAIRING_CYCLES * self._cycle_s:
                return None
            columns = np.array([names.index(wanted) for wanted in self._names])
            ends.append(_End(blocks[0], columns, snapshot.start_ns + snapshot.offsets_ns[name], onset_s))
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
