"""One terminal's way into its line's monitor, with all that needs a wall clock: silence, lag and clock hints."""

import logging
import time
from collections import deque
from collections.abc import Callable, Mapping

from rtlocator.inputs.catch_up import CatchUp
from rtlocator.model.block import NS_PER_S, WAVE_RATE_HZ, Block
from rtlocator.model.errors import RtlocatorError
from rtlocator.model.health import TerminalHealth
from rtlocator.model.line import Line
from rtlocator.reporting.monitor import LineMonitor
from rtlocator.watch.event_record import EventRecord

# Time is counted in ticks of the ingest loop. A pause of the whole process is then one tick, and not a silence.
TICK_S = 0.05
TICKS_PER_S = round(1 / TICK_S)
SILENT_S = 0.5  # past any network's jitter, and short enough that a one-ended report is still prompt
LONGEST_BLOCK_S = 2.0  # a gateway that sends longer blocks counts as silent between them
DOWN_S = 3.0  # longer than the longest block, so that a slow gateway raises no alarm
LAG_MEMORY_S = 30  # two scrapes
USUAL_DELAY_MEMORY_S = 600  # a free-running clock drifts by only milliseconds in this time
CLOCK_STEP_NS = NS_PER_S // 5  # less may be jitter, or reordered messages

Submit = Callable[[str, list[EventRecord], int], None]
log = logging.getLogger(__name__)


class LagMeter:
    """How much later than usual samples arrive. A clock that is merely set wrong is not lag."""

    def __init__(self) -> None:
        self._lags_ns = deque([0], LAG_MEMORY_S)  # the worst of each second
        self._least_delays_ns: deque[int] = deque(maxlen=USUAL_DELAY_MEMORY_S // 60)  # of each minute
        self._latest_ns = 0
        self._second = -1

    def note(self, stamp_ns: int, steady_arrival_ns: int) -> bool:
        """The newest time stamp, and its arrival by a steady clock. True if the stamps stepped back."""
        delay_ns = steady_arrival_ns - stamp_ns
        if stepped_back := stamp_ns < self._latest_ns - CLOCK_STEP_NS:
            self.forget_usual_delay()
        self._latest_ns = stamp_ns
        second = steady_arrival_ns // NS_PER_S
        if not self._least_delays_ns or second // 60 != self._second // 60:
            self._least_delays_ns.append(delay_ns)
        if second != self._second:
            self._lags_ns.append(0)
        self._second = second
        self._least_delays_ns[-1] = min(self._least_delays_ns[-1], delay_ns)
        self._lags_ns[-1] = max(self._lags_ns[-1], delay_ns - min(self._least_delays_ns))
        return stepped_back

    def forget_usual_delay(self) -> None:
        self._least_delays_ns.clear()

    @property
    def lag_s(self) -> float:
        return max(self._lags_ns) / NS_PER_S


class Feed:
    def __init__(self, line: Line, terminal: str, monitor: LineMonitor, catch_up: CatchUp, submit: Submit) -> None:
        self.line, self.terminal = line, line.terminals[terminal]
        self._name, self.monitor, self._submit = terminal, monitor, submit
        self._catch_up = catch_up
        catch_up.takers[terminal] = self._feed
        self._place = {"line": line.name, "terminal": terminal}
        self._newest: Block | None = None  # since the last tick
        self._arrival_ns = 0
        self._idle_ticks = 0
        self._patience_s = SILENT_S
        self._is_silent = False
        self._is_new = True  # or back from a silence
        self._rate_hz: float | None = None  # of the slowest stream, whose clock is the one that is watched
        self._rate_age_ticks = 0
        self._offset_ns: int | None = None
        self._offsets_ns: list[int] = []
        self._hint_age_ticks = 0
        self._lag = LagMeter()
        self._refusal: str | None = None
        self._refused_layout: object = None
        self.up = False
        self.is_held = False  # payloads have come, and are being held back
        self.unheard_ticks = 0  # since the last of those came
        self.defects = 0

    @property
    def is_flowing(self) -> bool:
        return not (self._is_silent or self._refusal)

    def take(self, block: Block, arrival_ns: int, is_backlog: bool = False) -> None:
        """Runs for every message, so it does as little as it can."""
        if self._offset_ns is None:
            self._hint(block.end_ns - arrival_ns)
        if is_backlog or self._is_silent or self._catch_up.is_holding:
            self._catch_up.hold(self._name, block, arrival_ns)
        else:
            self._feed(block, arrival_ns)

    def tick(self, wall_minus_steady_ns: int) -> None:
        block, self._newest = self._newest, None
        self._refused_layout = None  # a refusal is costly, so it is tried again only once a tick
        self._rate_age_ticks += 1
        self._hint_age_ticks += 1
        self.unheard_ticks += self.is_held
        if block is None:
            if not self.is_held:
                self._wait()
            return
        if not self.up:
            log.info("feed up", extra={**self._place, "rate_hz": block.rate_hz})
        self.up, self._refusal = True, None
        self._idle_ticks, self.unheard_ticks = self.unheard_ticks, 0
        is_extra_wave_stream = self._rate_hz is not None and block.rate_hz >= WAVE_RATE_HZ > self._rate_hz
        if not is_extra_wave_stream or self._rate_age_ticks > DOWN_S * TICKS_PER_S:
            self._watch_clock(block, wall_minus_steady_ns)

    def release_held(self) -> None:
        self._catch_up.release()

    def health(self, malformed: int, irregular: Mapping[str, int], input_problem: str | None) -> TerminalHealth:
        counters = self.monitor.counters(self._name)
        return TerminalHealth(
            line=self.line.name,
            terminal=self._name,
            up=self.up,
            samples=counters.samples,
            gaps=counters.gaps,
            dropped=counters.dropped,
            malformed=malformed,
            irregular=irregular,
            rate_hz=self._rate_hz,
            lag_s=self._lag.lag_s if self.up else None,
            locked=counters.locked,
            clock_offset_s=self.monitor.clock_offsets_s.get(self._name),
            wall_offset_s=None if self._offset_ns is None else self._offset_ns / NS_PER_S,
            problem=self._refusal or input_problem or (None if self.up else "no samples are arriving"),
        )

    def _feed(self, block: Block, arrival_ns: int) -> None:
        if block.channels is self._refused_layout:
            return
        try:
            records = self.monitor.feed(self._name, block)
        except RtlocatorError as error:
            self._refused_layout = block.channels
            if str(error) != self._refusal:
                log.warning("stream refused", extra={**self._place, "problem": str(error)})
            self._refusal = str(error)
            return
        except Exception:  # one line's trouble must not stop the others
            self.defects += 1
            log.exception("internal error while taking samples in", extra=self._place)
            return
        if self._newest is None or block.rate_hz <= self._newest.rate_hz:
            self._newest, self._arrival_ns = block, arrival_ns
        if self._is_new:
            self._is_new = self._is_silent = False
            self._catch_up.silent.discard(self._name)
            self._hint(self._offset_ns or 0)  # again, since the monitor compares only the clocks of live ends
        if records:
            self._submit(self.line.name, records, arrival_ns)

    def _wait(self) -> None:
        self._idle_ticks += 1
        idle_s = self._idle_ticks * TICK_S
        if not self._is_silent and idle_s >= self._patience_s and not self._catch_up.is_holding:
            self._is_new, self._is_silent, self._offset_ns = True, True, None
            self._offsets_ns.clear()
            self._catch_up.silent.add(self._name)
            if records := self.monitor.mark_silent(self._name):
                self._submit(self.line.name, records, time.time_ns())
        if self.up and idle_s >= DOWN_S:
            self.up = False
            self._lag.forget_usual_delay()
            log.warning("feed lost", extra=self._place)

    def _watch_clock(self, block: Block, wall_minus_steady_ns: int) -> None:
        self._rate_hz, self._rate_age_ticks = block.rate_hz, 0
        self._patience_s = max(SILENT_S, 1.25 * min(len(block) / block.rate_hz, LONGEST_BLOCK_S))
        offset_ns = block.end_ns - self._arrival_ns
        stepped_back = self._lag.note(block.end_ns, self._arrival_ns - wall_minus_steady_ns)
        if stepped_back or offset_ns > (self._offset_ns or 0) + CLOCK_STEP_NS:
            self._offsets_ns.clear()
            self._hint(offset_ns)
        self._offsets_ns.append(offset_ns)
        if self._hint_age_ticks >= TICKS_PER_S:
            self._hint(max(self._offsets_ns))  # the least delayed message says most about the clock
            self._offsets_ns.clear()

    def _hint(self, offset_ns: int) -> None:
        self._offset_ns, self._hint_age_ticks = offset_ns, 0
        self.monitor.hint_clock(self._name, offset_ns)


def feeds_of(line: Line, monitor: LineMonitor, submit: Submit) -> list[Feed]:
    catch_up = CatchUp()
    return [Feed(line, terminal, monitor, catch_up, submit) for terminal in line.terminals]
