"""A few seconds of what a line's live inputs deliver, for commissioning."""

import asyncio
from collections.abc import Sequence

from rtlocator.formats.capture.streams import joined
from rtlocator.formats.payload import PayloadDecoder
from rtlocator.inputs.direct.taps import LineTaps, Tap, silence_of
from rtlocator.inputs.stream_choice import StreamChoice
from rtlocator.model.block import Block
from rtlocator.model.errors import ServiceError
from rtlocator.model.line import Line
from rtlocator.settings.load import Settings

MAX_BYTES = 256 << 20  # listening ends early once this much is held
_BLOCK_OVERHEAD_BYTES = 500


class _Listener:
    def __init__(self, line: Line, tap: Tap) -> None:
        self.tap = tap
        self.held_bytes = 0
        self._decoder = PayloadDecoder(
            nominal_hz=line.frequency_hz,
            sample_rate_hz=tap.terminal.sample_rate_hz,
            sv_channels=tap.terminal.sv_channels,
            accept_simulated=tap.address.accepts_simulated,
        )
        self._choice = StreamChoice(tap.terminal)
        self._streams: dict[tuple[object, ...], list[Block]] = {}
        self._messages = 0

    def take(self, payloads: Sequence[bytes], arrival_ns: int) -> None:
        self._messages += len(payloads)
        for block in self._decoder.decode(payloads, arrival_ns):
            if self._choice.accepts(block, arrival_ns):
                self._streams.setdefault((block.stream, block.channels), []).append(block)
                self.held_bytes += block.data.nbytes + _BLOCK_OVERHEAD_BYTES

    def blocks(self) -> list[Block]:
        # A stream that was taken first may have gained a rival since.
        chosen = [blocks for blocks in self._streams.values() if self._choice.accepts(blocks[0], 0)]
        return [block for blocks in chosen for block in joined(blocks)]

    def problem(self) -> str:
        if not self._messages:
            return silence_of(self.tap)
        waiting = self._decoder.waiting_for and f"waiting for {self._decoder.waiting_for}"
        causes = [cause for cause in (self._choice.problem, waiting, self._decoder.last_problem) if cause]
        return f"{self._messages} messages arrived; {'; '.join(causes) or 'none held samples'}"


def listen(settings: Settings, line: Line, seconds: float) -> dict[str, list[Block]]:
    """The samples of each terminal that has inputs: a block for each unbroken stretch of each stream.

    Raises ServiceError, saying what was seen and what was wanted, if any of those terminals gets none.
    """
    inputs = LineTaps(settings, line)
    listeners = [_Listener(line, tap) for tap in inputs.taps]

    def take(index: int, payloads: Sequence[bytes], arrival_ns: int) -> None:
        listeners[index].take(payloads, arrival_ns)

    asyncio.run(inputs.read(take, seconds, lambda: sum(each.held_bytes for each in listeners) > MAX_BYTES))
    heard: dict[str, list[Block]] = {name: [] for name, terminal in line.terminals.items() if terminal.inputs}
    for listener in listeners:
        heard[listener.tap.terminal.name] += listener.blocks()
    problems = [
        f"terminal {each.tap.terminal.name}, {each.tap.address}: {each.problem()}"
        for each in listeners
        if not heard[each.tap.terminal.name]
    ]
    if problems:
        fine = [f"terminal {name} delivers samples" for name, blocks in heard.items() if blocks]
        raise ServiceError("\n  ".join([f"line {line.name}: no usable samples in {seconds:g} s", *problems, *fine]))
    return heard
