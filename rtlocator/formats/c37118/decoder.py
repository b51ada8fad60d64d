"""The state of one C37.118 input: its configurations, and the data that came ahead of them. No I/O."""

from binascii import crc_hqx
from collections import deque
from collections.abc import Iterable, Sequence

from rtlocator.formats.c37118.config import Configuration, parse_configuration
from rtlocator.formats.c37118.data import DataLayout
from rtlocator.formats.c37118.frame import CONFIGURATIONS, Frame, Framer, FrameType, parse_frame, starts_like_frame
from rtlocator.formats.c37118.run import RunLayout
from rtlocator.formats.problems import Problems
from rtlocator.model import limits
from rtlocator.model.block import Block
from rtlocator.model.errors import FormatError, LimitError
from rtlocator.model.sample_places import SamplePlaces

_MOST_HELD_BYTES = limits.MIB
_HELD_FRAME_OVERHEAD = 200  # bytes of Python objects round each, so that tiny frames count against the limit too
_LAST_PIECE = 0xFFFF
_FINE_TIME_BASE = 100  # counts in a reporting interval, so that a stamp within one count is on the grid


class C37118Decoder:
    def __init__(self, problems: Problems | None = None, *, keep_bad_values: bool = False) -> None:
        self.problems = problems or Problems()
        self.stale: set[int] = set()  # IDCODEs whose configuration should be asked for; its arrival clears them
        self.time_quality = 0  # of the latest data frame
        self._keep_bad_values = keep_bad_values
        self._layouts: dict[int, tuple[FrameType, DataLayout]] = {}
        self._pieces: dict[int, list[bytes]] = {}
        self._piece_bytes = 0
        self._held: deque[Frame] = deque()
        self._held_bytes = 0
        self._run: RunLayout | None = None
        self._latest: tuple[Frame, Block] | None = None  # under the present configuration
        self._repeated: tuple[FrameType, int, bytes] | None = None  # a configuration frame that would change nothing

    @property
    def places(self) -> SamplePlaces | None:
        return self._run.places if self._run and self._latest else None

    def decode_run(self, payloads: Sequence[bytes]) -> Block | None:
        """The quick way, for payloads that only carry the input's one PMU on; None if they do anything else."""
        run = self._run
        if run is None or self._latest is None or self._keep_bad_values or self.stale:
            return None
        frames = []
        for payload in payloads:
            if len(payload) == run.frame_size == int.from_bytes(payload[2:4]) and crc_hqx(payload, 0xFFFF) == 0:
                frames.append(payload)
                continue
            if len(payload) > limits.MAX_MESSAGE_BYTES:
                return None
            framer = Framer()
            for frame in framer.feed(payload) + framer.flush():
                parsed = parse_frame(frame)
                if parsed.kind == FrameType.DATA and len(frame) == run.frame_size:
                    frames.append(frame)
                elif (parsed.kind, parsed.idcode, parsed.body) != self._repeated:
                    return None
            if framer.skipped_bytes or not payload:
                return None
        is_data = bool(frames) and starts_like_frame(frames[0])
        return run.block(frames, self._latest, self.problems) if is_data else None

    def configuration(self, idcode: int) -> Configuration | None:
        return self._layouts[idcode][1].configuration if idcode in self._layouts else None

    def decode(self, frames: Iterable[bytes]) -> list[Block]:
        """`frames` are whole and checked, as a Framer gives them."""
        blocks: list[Block] = []
        data: list[Frame] = []
        for frame in map(parse_frame, frames):
            if frame.kind == FrameType.DATA:
                data.append(frame)
            elif frame.kind in CONFIGURATIONS:
                blocks += self._data(data)
                data = []
                try:
                    data = self._configure(frame)
                except FormatError as error:
                    self.problems.add("past_limit" if isinstance(error, LimitError) else "malformed", str(error))
        return blocks + self._data(data)

    def _data(self, frames: list[Frame]) -> list[Block]:
        ready: dict[int, list[Frame]] = {}
        for frame in frames:
            self.time_quality = frame.time_quality
            known = self._layouts.get(frame.idcode)
            if known is None or len(frame.body) != known[1].body_bytes:
                self._hold(frame, known is not None)
            elif frame.fraction > known[1].configuration.time_base:
                self.problems.add("malformed", f"a frame of IDCODE {frame.idcode} has a fraction past its TIME_BASE")
            else:
                ready.setdefault(frame.idcode, []).append(frame)
        blocks = []
        for idcode, alike in ready.items():
            layout = self._layouts[idcode][1]
            announced = layout.announces_change
            blocks += layout.blocks(alike, self.problems, keep_bad_values=self._keep_bad_values)
            self._latest = (alike[-1], blocks[-1]) if self._run and blocks else None
            self.problems.waiting.pop(idcode, None)
            # Some devices raise the flag when the change is made; others lower it then.
            if layout.announces_change != announced:
                self.stale.add(idcode)
        return blocks

    def _hold(self, frame: Frame, outgrown: bool) -> None:
        if outgrown:
            self.problems.add("size_mismatch", f"data of IDCODE {frame.idcode} does not fit its configuration")
        if len(self.stale) < limits.MAX_STREAMS:
            self.stale.add(frame.idcode)
            self.problems.waiting[frame.idcode] = f"a C37.118 configuration frame for IDCODE {frame.idcode}"
        self._held.append(frame)
        self._held_bytes += len(frame.body) + _HELD_FRAME_OVERHEAD
        while self._held_bytes > _MOST_HELD_BYTES:
            self._held_bytes -= len(self._held.popleft().body) + _HELD_FRAME_OVERHEAD
            self.problems.add("no_configuration", f"data of IDCODE {frame.idcode} came without a configuration")

    def _configure(self, frame: Frame) -> list[Frame]:
        """Returns the held data frames that can now be read."""
        self._repeated = None
        body = self._joined(frame) if frame.kind == FrameType.CFG3 else frame.body
        if body is None:
            return []
        configuration = parse_configuration(frame.kind, body)
        known = self._layouts.get(frame.idcode)
        if known is None and len(self._layouts) >= limits.MAX_STREAMS:
            raise LimitError(f"there are more than {limits.MAX_STREAMS} C37.118 streams")
        if known is not None and frame.kind == FrameType.CFG1 and known[0] != FrameType.CFG1:
            return []  # it tells what the device could send, not what it sends
        if known is None or not _says_the_same(frame.kind, configuration, known[0], known[1].configuration):
            self._adopt(frame, configuration, known)
        if frame.kind != FrameType.CFG3 or frame.body[:2] == bytes(2):
            self._repeated = frame.kind, frame.idcode, frame.body
        self.stale.discard(frame.idcode)
        if self.problems.waiting.pop(frame.idcode, None) is None:
            return []
        size = self._layouts[frame.idcode][1].body_bytes
        released = [held for held in self._held if held.idcode == frame.idcode and len(held.body) == size]
        self._held = deque(held for held in self._held if held.idcode != frame.idcode)
        self._held_bytes = sum(len(held.body) + _HELD_FRAME_OVERHEAD for held in self._held)
        return released

    def _adopt(self, frame: Frame, configuration: Configuration, known: tuple[FrameType, DataLayout] | None) -> None:
        if known is not None and known[0] == frame.kind:
            self.problems.add("configuration_changed", f"IDCODE {frame.idcode} changed its configuration")
        if any(phasor.angle_adjustment_rad for pmu in configuration.pmus for phasor in pmu.phasors):
            description = f"IDCODE {frame.idcode} gives angle adjustments; they are subtracted, but devices differ"
            self.problems.add("angle_adjustment", description)
        self._layouts[frame.idcode] = (frame.kind, DataLayout(configuration))
        is_alone = len(self._layouts) == len(configuration.pmus) == 1
        has_grid = 0 < _FINE_TIME_BASE * configuration.data_rate <= configuration.time_base
        self._run, self._latest = RunLayout(configuration) if is_alone and has_grid else None, None

    def _joined(self, frame: Frame) -> bytes | None:
        index, piece = int.from_bytes(frame.body[:2]), frame.body[2:]
        pieces = self._pieces.pop(frame.idcode, [])
        if not self._pieces and (index <= 1 or not pieces):
            self._piece_bytes = 0
        if index == 0:
            return piece
        if index == 1:
            pieces = []
        elif not pieces or index not in (len(pieces) + 1, _LAST_PIECE):
            raise FormatError(f"a piece of the CFG-3 of IDCODE {frame.idcode} is missing")
        pieces.append(piece)
        self._piece_bytes += len(piece) + _HELD_FRAME_OVERHEAD
        if self._piece_bytes > limits.MAX_CONFIGURATION_BYTES:
            self._pieces.clear()
            raise LimitError(f"a CFG-3 is past the limit of {limits.MAX_CONFIGURATION_BYTES // limits.MIB} MiB")
        if index == _LAST_PIECE:
            return b"".join(pieces)
        self._pieces[frame.idcode] = pieces
        return None


def _says_the_same(kind: FrameType, new: Configuration, old_kind: FrameType, old: Configuration) -> bool:
    """A CFG-2 of the same configuration must not displace the CFG-3, which says more."""
    if (kind, old_kind) != (FrameType.CFG2, FrameType.CFG3):
        return (kind, new) == (old_kind, old)

    def outline(configuration: Configuration) -> object:
        pmus = [(pmu.idcode, pmu.change_count, pmu.data_format, pmu.row_type()) for pmu in configuration.pmus]
        return configuration.data_rate, configuration.time_base, pmus

    return outline(new) == outline(old)
