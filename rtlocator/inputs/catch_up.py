"""Brings a line's ends in step after a silence or a stall.

Their backlogs arrive one after the other. Fed in that order, a fault would be over at one end, and located from it
alone, before the other end's samples were read.
"""

import asyncio
from collections.abc import Callable, Iterator

from rtlocator.model.block import Block

WAIT_S = 0.25  # for the other ends, when one is the first to break a silence
LEVEL_NS = 500_000_000  # well within the time that the monitor waits for a far end
PIECE_S = 0.1  # no end gets further ahead than this while a backlog is fed
MAX_HELD_BYTES = 64 << 20  # over a second of both ends at 2 MHz


class CatchUp:
    def __init__(self) -> None:
        self.takers: dict[str, Callable[[Block, int], None]] = {}  # by terminal
        self.silent: set[str] = set()
        self.is_holding = False
        self._held: dict[str, list[tuple[Block, int]]] = {}
        self._held_bytes = 0
        self._awaits_others = False
        self._timer: asyncio.TimerHandle | None = None

    def hold(self, terminal: str, block: Block, arrival_ns: int) -> None:
        is_first = terminal not in self._held
        self._held.setdefault(terminal, []).append((block, arrival_ns))
        self._held_bytes += block.data.nbytes
        self.is_holding = True
        if self._held_bytes > MAX_HELD_BYTES:
            self.release()
        elif is_first or (self._awaits_others and self._is_level()):
            self._awaits_others = len(self.silent) == len(self.takers) and not self._is_level()
            self._cancel_timer()
            self._timer = asyncio.get_running_loop().call_later(WAIT_S if self._awaits_others else 0, self.release)

    def release(self) -> None:
        """Feeds what is held, with the ends' backlogs side by side."""
        self._cancel_timer()
        held, self._held, self._held_bytes, self.is_holding = self._held, {}, 0, False
        pieces = [(terminal, *piece) for terminal, blocks in held.items() for piece in _pieces(blocks)]
        for terminal, _, block, arrival_ns in sorted(pieces, key=lambda piece: piece[1]):
            self.takers[terminal](block, arrival_ns)

    def _is_level(self) -> bool:
        """Whether every end is here with about as long a backlog. One's may still be trickling in."""
        spans_ns = [blocks[-1][0].end_ns - blocks[0][0].t_ns for blocks in self._held.values()]
        return len(spans_ns) == len(self.takers) and max(spans_ns) - min(spans_ns) < LEVEL_NS

    def _cancel_timer(self) -> None:
        if self._timer is not None:
            self._timer.cancel()


def _pieces(blocks: list[tuple[Block, int]]) -> Iterator[tuple[float, Block, int]]:
    """Each with the seconds of samples before it, since the ends' time stamps need not agree."""
    elapsed_s: dict[float, float] = {}  # a terminal's streams run side by side too
    for block, arrival_ns in blocks:
        size = max(1, round(PIECE_S * block.rate_hz))
        for first in range(0, len(block), size):
            piece = block if len(block) <= size else block.cut(first, first + size)
            at_s = elapsed_s.get(block.rate_hz, 0.0)
            elapsed_s[block.rate_hz] = at_s + len(piece) / block.rate_hz
            yield at_s, piece, arrival_ns
