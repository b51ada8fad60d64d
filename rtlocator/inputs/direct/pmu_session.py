"""One conversation with a PMU or a concentrator, with no socket and no clock of its own.

The rules:
- Stop the data, ask for CFG-2, ask for CFG-3, start the data. Only CFG-2 has to be answered.
- Data that goes to a multicast group is never stopped, since others may be listening.
- One command goes out at a time, since some devices read two that arrive together as one bad frame.
- A command that has no effect is repeated. After `PATIENCE_S` without progress the conversation has failed.
- When data stops fitting the configuration, or its change flag moves, ask again. Data waits for the answer,
  briefly, because a new layout of the same size would otherwise be read with the old one's names and scales.
"""

from collections import deque
from itertools import accumulate
from typing import NamedTuple

from rtlocator.formats.c37118.config import parse_configuration
from rtlocator.formats.c37118.data import STAT_CONFIGURATION_CHANGE
from rtlocator.formats.c37118.frame import Command, Frame, FrameType, parse_frame
from rtlocator.model.errors import FormatError

DEFAULT_IDCODE = 1
REPEAT_S = 1.0  # longer than a round trip on any link that suits a PMU
CFG3_WAIT_S = 0.3  # a device that knows CFG-3 answers at once; this is all that one that does not may cost
HOLD_S = 0.5  # a round trip, and short of the silence after which a terminal counts as lost
PATIENCE_S = 5.0  # several repeats of a command
MAX_HELD_FRAMES = 256  # a second at the highest reporting rate


class _Outline(NamedTuple):
    """As much of a configuration as shows that it no longer holds."""

    stat_offsets: tuple[int, ...]
    body_bytes: int
    interval_s: float


class PmuSession:
    def __init__(self, idcode: int | None, now_s: float, *, ask_cfg3: bool = True, is_multicast: bool = False) -> None:
        """Without an `idcode`, that of the first frame to arrive is taken."""
        self._idcode = idcode
        self._ask_cfg3 = ask_cfg3
        self._commands = deque([Command.CFG2] if is_multicast else [Command.STOP, Command.CFG2])
        self._next_command_s = now_s
        self._repeat_s = now_s + REPEAT_S
        self._progress_s = now_s
        self._outline: _Outline | None = None
        self._wants_configuration = True
        self._change_flags: tuple[int, ...] | None = None
        self._held: deque[bytes] = deque(maxlen=MAX_HELD_FRAMES)
        self._hold_until_s = now_s + PATIENCE_S
        self._obstacle: str | None = None
        self._answers_cfg3 = False
        self._asked_cfg3 = False
        self.is_streaming = False

    @property
    def idcode(self) -> int:
        return DEFAULT_IDCODE if self._idcode is None else self._idcode

    @property
    def cfg3_may_have_upset_it(self) -> bool:
        """Whether it got no further than the request for CFG-3, which a device of the 2005 edition does not know."""
        is_started = self.is_streaming and Command.START not in self._commands  # a group's data flows before that
        return self._asked_cfg3 and not self._answers_cfg3 and not is_started

    def receive(self, frames: list[bytes], now_s: float) -> list[bytes]:
        """The frames to pass on, each configuration ahead of the data that it describes."""
        passed: list[bytes] = []
        for raw in frames:
            frame = parse_frame(raw)
            self._idcode = frame.idcode if self._idcode is None else self._idcode
            if frame.idcode != self._idcode:
                self._obstacle = f"wanted IDCODE {self._idcode}, but saw {frame.idcode}"
            elif frame.kind == FrameType.DATA:
                self._note_data(frame, now_s)
                self._held.append(raw)
            elif frame.kind == FrameType.CFG2:
                self._note_configuration(frame, now_s)
                passed.append(raw)
            elif frame.kind == FrameType.CFG3:
                self._answers_cfg3, self._next_command_s = True, now_s
                passed.append(raw)
            if self._held and (not self._wants_configuration or now_s >= self._hold_until_s):
                passed += self._held
                self._held.clear()
        return passed

    def due_command(self, now_s: float) -> Command | None:
        """Call every few tens of milliseconds."""
        if not self._commands and now_s >= self._repeat_s:
            if self._wants_configuration:
                self._commands.append(Command.CFG2)
            elif not self.is_streaming or now_s - self._progress_s > REPEAT_S + self._report_interval_s:
                self._commands.append(Command.START)
        if not self._commands or now_s < self._next_command_s:
            return None
        command = self._commands.popleft()
        self._repeat_s = now_s + REPEAT_S
        if command == Command.CFG3:
            self._asked_cfg3, self._next_command_s = True, now_s + CFG3_WAIT_S
        return command

    def failure(self, now_s: float) -> str | None:
        if now_s - self._progress_s < PATIENCE_S + 2 * self._report_interval_s:
            return None
        if self._obstacle:
            return self._obstacle
        if self._outline is None:
            return f"no answer to a request for the configuration of IDCODE {self.idcode}; is ?idcode= right?"
        return "the data stopped" if self.is_streaming else "the device sent its configuration, but no data"

    @property
    def _report_interval_s(self) -> float:
        return self._outline.interval_s if self._outline else 0.0

    def _note_configuration(self, frame: Frame, now_s: float) -> None:
        try:
            configuration = parse_configuration(frame.kind, frame.body)
        except FormatError as error:
            self._obstacle = str(error)
            return
        *offsets, body_bytes = accumulate((pmu.row_type().itemsize for pmu in configuration.pmus), initial=0)
        is_first = self._outline is None
        self._outline = _Outline(tuple(offsets), body_bytes, 1 / configuration.rate_hz)
        if is_first:
            self._commands = deque([Command.CFG3, Command.START] if self._ask_cfg3 else [Command.START])
            self._progress_s = now_s
        elif self._wants_configuration and self._answers_cfg3 and Command.CFG3 not in self._commands:
            self._commands.append(Command.CFG3)
        self._wants_configuration = False

    def _note_data(self, frame: Frame, now_s: float) -> None:
        if self._outline is None:
            return
        if len(frame.body) != self._outline.body_bytes:
            self._obstacle = "the data does not fit the device's configuration"
            self._ask_again(now_s)
            return
        self.is_streaming, self._progress_s, self._obstacle = True, now_s, None
        stats = (int.from_bytes(frame.body[at : at + 2]) for at in self._outline.stat_offsets)
        flags = tuple(index for index, stat in enumerate(stats) if stat & STAT_CONFIGURATION_CHANGE)
        # Some devices raise the flag when the change is made; others lower it then.
        if self._change_flags not in (None, flags):
            self._ask_again(now_s)
        self._change_flags = flags

    def _ask_again(self, now_s: float) -> None:
        if not self._wants_configuration:
            self._wants_configuration, self._hold_until_s = True, now_s + HOLD_S
            if Command.CFG2 not in self._commands:
                self._commands.append(Command.CFG2)
