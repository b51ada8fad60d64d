"""Everything that one terminal sends: its streams bound to roles, stored and watched."""

import math
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from rtlocator.location.waves.locate import burst_span_s
from rtlocator.model.arrays import Complexes
from rtlocator.model.block import NS_PER_S, WAVE_RATE_HZ, Block, Channel
from rtlocator.model.errors import ChannelError
from rtlocator.model.line import Line, Terminal
from rtlocator.model.roles import WAVES, Binding, role_of
from rtlocator.settings.binding import bind
from rtlocator.watch.power_track import FAINTEST_FAULT_OHM, Onset, PowerTrack
from rtlocator.watch.wave_track import WaveTrack

FEWEST_SAMPLES_A_CYCLE = 8  # below this a recorder is logging RMS values, not waveforms
PRE_FAULT_CYCLES = 10  # enough to measure the frequency and the load
MOST_STREAMS = 4  # samples, phasors and waves, and one that is being replaced
STREAM_LAG_NS = 50_000_000  # a stream this far behind its terminal's others has ended
WAVE_TRIGGER_DELAY_NS = 100_000  # the wave trigger has judged a front by then
SLOW_BATCH_S = 0.005  # well short of the first checkpoint, so it delays no report
MOST_ONSETS = 256  # more than the samples that are held can show
SAVED_BURSTS = 8  # as many as an event has fronts
BINDINGS_KEPT = 64
DEAD_LINE_PU = 0.1  # of positive or negative sequence: a live circuit on the same towers induces less
DEAD_LINE_FLOORS = 0.5  # of the trigger's current floor, so that any current that can trigger counts

_bindings: dict[tuple[str, tuple[Channel, ...], bool], Binding] = {}


class Counters(NamedTuple):
    samples: int
    gaps: int
    dropped: int
    latest_ns: int | None
    locked: bool | None


@dataclass(slots=True)
class _Stream:
    channels: tuple[Channel, ...]
    scale: tuple[float, ...] | None
    rate_hz: float
    holds_phasors: bool
    binding: Binding
    wave: WaveTrack | None = None
    power: PowerTrack | None = None
    earlier: PowerTrack | None = None  # before the recorder changed its rate


class TerminalInput:
    def __init__(self, line: Line, terminal: Terminal) -> None:
        self.name = terminal.name
        self.onsets: deque[Onset] = deque(maxlen=MOST_ONSETS)
        self.offset_ns = 0  # this terminal's clock minus the line's common time axis
        self.clock_steps = 0
        self.blur_ns = 0  # how long before and after a step it shows, in a PMU's reports
        self.silent = False
        self.locked: bool | None = None
        self._line, self._terminal = line, terminal
        self._streams: list[_Stream] = []
        self._samples = self._gaps = self._dropped = self._stepped_ns = 0
        self._drained = False
        self._latest: Block | None = None
        before_s, _, after_s = burst_span_s(line)
        self._burst_reach_ns = round((before_s + after_s) * NS_PER_S)
        self._fronts_to_save: deque[int] = deque(maxlen=SAVED_BURSTS)
        self._saved_bursts: deque[Block] = deque(maxlen=SAVED_BURSTS)

    def write(self, block: Block) -> bool:
        """Take a block in. False, with nothing taken, if its stream's time axis broke: `restart` and write again."""
        for stream in self._streams:
            if block.channels is stream.channels and block.scale is stream.scale and block.rate_hz == stream.rate_hz:
                break
        else:
            if is_rms_log(self._line, block):
                return True
            stream = self._stream_for(block)
            if block.rate_hz != stream.rate_hz and not self._change_rate(stream, block):
                return False
        if stream.wave is not None:
            if not self._write_fast(stream, block):
                return False
        else:
            dropped = stream.power.dropped if stream.power else 0
            if not self._write_slow(stream, block):
                return False
            self._samples -= stream.power.dropped - dropped if stream.power else 0
        self._samples += len(block.data)
        self._latest, self.locked, self.silent, self._drained = block, block.locked, False, False
        return True

    def write_anew_if_broken(self, block: Block) -> None:
        if not self.write(block):
            self.restart(block)
            self.write(block)

    def restart(self, block: Block) -> None:
        stream = self._stream_for(block)
        self._streams.remove(stream)
        self._gaps += 1 + (stream.power.gaps if stream.power else 0)
        self._dropped += stream.power.dropped if stream.power else 0
        self.onsets.clear()
        if block.locked and not self.locked:
            self.offset_ns, self._stepped_ns = self.offset_ns - self._stepped_ns, 0

    def catch_up(self) -> None:
        """Scan what was put off while the line was quiet."""
        for stream in self._streams:
            self._pass_slow(stream)

    def drain(self) -> None:
        """Stop waiting for missing samples and for streams that lag."""
        self.catch_up()
        self._drained = True
        for track in self._power_tracks():
            self._log(track.drain())

    @property
    def head_ns(self) -> int | None:
        """On the common time axis: every onset seen before this time has been logged."""
        heads = [track.head_ns for track in self._power_tracks()]
        heads += [stream.wave.end_ns for stream in self._streams if stream.wave]
        if not heads:
            return None
        newest = max(heads)
        waited = heads if not self._drained else [newest]
        return min(head for head in waited if newest - head < STREAM_LAG_NS) - self.offset_ns

    @property
    def only_track(self) -> PowerTrack | None:
        """Where the terminal has one stream, and that at power frequency."""
        return self._streams[0].power if len(self._streams) == 1 and not self._streams[0].wave else None

    def held_ns(self) -> tuple[int, int] | None:
        """The span of the common time axis that power-frequency samples are held for."""
        spans = [(track.tail_ns - self.offset_ns, track.head_ns - self.offset_ns) for track in self._power_tracks()]
        return max(spans, key=lambda span: span[1], default=None)

    def counters(self) -> Counters:
        tracks = [stream.power for stream in self._streams if stream.power]
        gaps, dropped = self._gaps + sum(t.gaps for t in tracks), self._dropped + sum(t.dropped for t in tracks)
        latest_ns = None if self._latest is None else self._latest.end_ns
        return Counters(self._samples, gaps, dropped, latest_ns, self.locked)

    def cut(self, start_ns: int, end_ns: int) -> tuple[Block, ...]:
        """The power-frequency streams over a span of the common time axis, with their own time stamps."""
        blocks = (track.cut(start_ns + self.offset_ns, end_ns + self.offset_ns) for track in self._held_tracks())
        return tuple(block for block in blocks if block is not None)

    def burst(self, start_ns: int, end_ns: int) -> Block | None:
        start_ns, end_ns = start_ns + self.offset_ns, end_ns + self.offset_ns
        found = [stream.wave.cut(start_ns, end_ns) for stream in self._streams if stream.wave]
        for saved in self._saved_bursts:
            if saved.t_ns < end_ns and start_ns < saved.end_ns:
                start, stop = (round((t - saved.t_ns) * saved.rate_hz / NS_PER_S) for t in (start_ns, end_ns))
                found.append(saved.cut(max(start, 0), stop))
        return max((block for block in found if block is not None and len(block)), key=len, default=None)

    def currents_a(self, t_ns: int) -> list[float] | None:
        for track in self._held_tracks():
            if (currents_a := track.currents_a(t_ns + self.offset_ns)) is not None:
                return currents_a.tolist()
        return None

    def currents_before_a(self, t_ns: int) -> list[float] | None:
        """The phase currents in the last whole cycle before a step, looking back across a gap."""
        cycle_ns = round(NS_PER_S / self._line.frequency_hz)
        tries = (self.currents_a(t_ns - cycles * cycle_ns) for cycles in range(1, PRE_FAULT_CYCLES))
        return next((found for found in tries if found and not all(map(math.isnan, found))), None)

    def read_sequences(self, t_ns: int, sequences: Complexes) -> None:
        """Fill in V0 to I2 over the cycle before `t_ns`, or NaN."""
        tracks = self._held_tracks()
        if len(tracks) > 1:
            tracks.sort(key=lambda track: (not track.measures_currents, track.holds_phasors))
        for track in tracks:
            if track.read_sequences(t_ns + self.offset_ns, sequences):
                return
        sequences[:] = np.nan

    def is_dead(self, cycles_ns: Iterable[int]) -> bool:
        """Whether the cycles before these times hold no current and no lasting voltage. False if one is missing."""
        phase_v, sequences, had_voltage = self._line.phase_voltage_v, np.empty(6, complex), False
        for t_ns in cycles_ns:
            self.read_sequences(t_ns, sequences)
            # A step of the trapped charge looks like power frequency in the one cycle that holds it.
            has_voltage = np.abs(sequences[1:3]).max() > DEAD_LINE_PU * phase_v
            has_current = max(self.currents_a(t_ns) or [0.0]) > DEAD_LINE_FLOORS * phase_v / FAINTEST_FAULT_OHM
            if has_current or (has_voltage and had_voltage) or not np.isfinite(sequences).all():
                return False
            had_voltage = has_voltage
        return True

    def _held_tracks(self) -> list[PowerTrack]:
        return [stream.earlier for stream in self._streams if stream.earlier] + self._power_tracks()

    def _power_tracks(self) -> list[PowerTrack]:
        native = [stream.power for stream in self._streams if stream.power and not stream.wave]
        if any(not track.holds_phasors for track in native):
            return native
        return [stream.power for stream in self._streams if stream.power]

    def _stream_for(self, block: Block) -> _Stream:
        """The stream that a block continues, rebound if its layout changed, or a new one."""
        is_fast = block.rate_hz >= WAVE_RATE_HZ and not block.holds_phasors
        kin = [s for s in self._streams if (bool(s.wave), s.holds_phasors) == (is_fast, block.holds_phasors)]
        same = next((stream for stream in kin if stream.channels == block.channels), None)
        binding = same.binding if same else _binding_for(self._terminal, block)
        stream = same or next((stream for stream in kin if stream.binding.roles == binding.roles), None)
        if stream is None:
            if not is_fast and set(binding.roles) <= set(WAVES):
                raise ChannelError(f"terminal {self.name}: wave channels need {WAVE_RATE_HZ} samples a second or more")
            wave = WaveTrack(self._line, binding, block.rate_hz) if is_fast else None
            stream = _Stream(block.channels, block.scale, block.rate_hz, block.holds_phasors, binding, wave)
            self._streams = [*self._streams[1 - MOST_STREAMS :], stream]
        elif stream.wave and binding != stream.binding:
            stream.wave = WaveTrack(self._line, binding, stream.rate_hz)
        elif stream.power and not stream.wave and (same is None or block.scale != stream.scale):
            stream.power.rebind(binding, block)
        stream.channels, stream.scale, stream.binding = block.channels, block.scale, binding
        return stream

    def _change_rate(self, stream: _Stream, block: Block) -> bool:
        """Recorders slow down some cycles into a fault. False unless the block goes on from the last one."""
        track = stream.power
        if stream.wave or track is None:
            return False
        self._log(track.drain())
        if not -NS_PER_S / stream.rate_hz <= block.t_ns - track.head_ns < STREAM_LAG_NS:
            return False
        self._gaps, self._dropped = self._gaps + track.gaps, self._dropped + track.dropped
        stream.earlier, stream.power, stream.rate_hz = track, None, block.rate_hz
        return True

    def _write_slow(self, stream: _Stream, block: Block) -> bool:
        if stream.power is None:
            binding = stream.binding if stream.wave is None else _own_binding(block)
            stream.power = PowerTrack(self._line, self._terminal, binding, block)
            self.blur_ns = min(track.blur_ns for track in self._power_tracks())
        track = stream.power
        # Several streams share one offset, which cannot follow the clock of each.
        onsets = track.write(block, may_step=stream.wave is None and len(self._streams) == 1)
        if track.step_ns:
            self._follow_clock(track.step_ns)
            track.step_ns = 0
        if onsets and track in self._power_tracks():
            self._log([onset._replace(is_first_sample=False) for onset in onsets] if stream.earlier else onsets)
        return onsets is not None

    def _follow_clock(self, step_ns: int) -> None:
        """The terminal's clock stepped, and its samples keep their places on the common axis."""
        self.offset_ns += step_ns
        self._stepped_ns += step_ns
        self.clock_steps += 1
        moved = (onset._replace(t_ns=onset.t_ns + step_ns, seen_ns=onset.seen_ns + step_ns) for onset in self.onsets)
        self.onsets = deque(moved, maxlen=MOST_ONSETS)

    def _write_fast(self, stream: _Stream, block: Block) -> bool:
        wave = stream.wave
        assert wave is not None
        jump_ns = abs(block.t_ns - end_ns) if (end_ns := wave.end_ns) else 0
        if jump_ns > NS_PER_S:
            return False
        if jumped := jump_ns > SLOW_BATCH_S * NS_PER_S:
            self._pass_slow(stream)  # before the gap pushes the waiting samples out of the ring
        if fronts := wave.write(block):
            delay_ns = max(WAVE_TRIGGER_DELAY_NS, wave.trigger_delay_ns)
            self._log([Onset(t_ns, t_ns + delay_ns, is_wave=True) for t_ns in fronts])
            self._fronts_to_save.extend(fronts)
        # The far end's data may come later than the ring lasts.
        while self._fronts_to_save and wave.end_ns > self._fronts_to_save[0] + 4 * self._burst_reach_ns:
            front_ns = self._fronts_to_save.popleft()
            if (burst := wave.cut(front_ns - self._burst_reach_ns, front_ns + self._burst_reach_ns)) is not None:
                self._saved_bursts.append(burst)
        return (wave.slow_due_s < SLOW_BATCH_S and not jumped) or self._pass_slow(stream)

    def _pass_slow(self, stream: _Stream) -> bool:
        """Hand a fast stream's slow copy on to the power-frequency trigger."""
        slow = stream.wave.read_slow() if stream.wave else None
        return slow is None or self._write_slow(stream, slow)

    def _log(self, onsets: list[Onset]) -> None:
        self.onsets = deque(sorted([*self.onsets, *onsets], key=lambda onset: onset.seen_ns), maxlen=MOST_ONSETS)


def is_rms_log(line: Line, block: Block) -> bool:
    return not block.holds_phasors and block.rate_hz < FEWEST_SAMPLES_A_CYCLE * line.frequency_hz


def _binding_for(terminal: Terminal, block: Block) -> Binding:
    """Remembered, since hundreds of streams begin at once when a gateway starts, and most are named alike."""
    key = repr(replace(terminal, inputs=(), stream=None)), block.channels, block.holds_phasors
    if (binding := _bindings.get(key)) is None:
        if len(_bindings) >= BINDINGS_KEPT:
            _bindings.clear()
        binding = _bindings[key] = bind(terminal, block.channels, phasors=block.holds_phasors)
    return binding


def _own_binding(block: Block) -> Binding:
    return Binding(tuple(map(role_of, block.channels)), tuple((column,) for column in range(len(block.channels))))
