"""Which of an input's streams is a terminal's. Where it could be several, none is taken."""

from rtlocator.model.block import NS_PER_S, Block, Channel
from rtlocator.model.errors import ChannelError
from rtlocator.model.line import Terminal
from rtlocator.model.text import listed, quoted
from rtlocator.settings.binding import bind

MEMORY_NS = 2 * NS_PER_S  # a stream unseen for this long has stopped or been renamed
MAX_STREAMS = 256


class StreamChoice:
    def __init__(self, terminal: Terminal) -> None:
        self._terminal = terminal
        self._seen_ns: dict[str, int] = {}
        self._layouts: dict[str, tuple[tuple[Channel, ...], bool]] = {}  # channels, and whether they hold phasors
        self._fits: dict[str, bool] = {}  # tried only once a stream has rivals
        self._chosen: str | None = None

    def accepts(self, block: Block, arrival_ns: int) -> bool:
        name = block.stream
        if not name:
            return True
        if name in self._seen_ns:
            self._seen_ns[name] = arrival_ns
        elif len(self._seen_ns) < MAX_STREAMS or name == self._terminal.stream:
            self._seen_ns[name] = arrival_ns
            self._layouts[name] = block.channels, block.holds_phasors
            self._choose()
        return name == self._chosen

    def forget_stale(self) -> None:
        newest_ns = max(self._seen_ns.values(), default=0)
        for name in [name for name, seen_ns in self._seen_ns.items() if newest_ns - seen_ns > MEMORY_NS]:
            del self._seen_ns[name], self._layouts[name]
            self._fits.pop(name, None)
            self._choose()

    @property
    def has_rivals(self) -> bool:
        return len(self._seen_ns) > 1

    @property
    def problem(self) -> str | None:
        if self._chosen is not None or not self._seen_ns:
            return None
        if self._terminal.stream is not None:
            return f"wanted the stream {quoted(self._terminal.stream)}, but saw {listed(self._seen_ns)}"
        return f"carries several streams, {listed(self._seen_ns)}; choose one with the terminal's `stream`"

    def _choose(self) -> None:
        if self._terminal.stream is not None:
            candidates = [name for name in self._seen_ns if name == self._terminal.stream]
        else:
            candidates = [name for name in self._seen_ns if not self.has_rivals or self._can_bind(name)]
        self._chosen = candidates[0] if len(candidates) == 1 else None

    def _can_bind(self, name: str) -> bool:
        if name not in self._fits:
            channels, holds_phasors = self._layouts[name]
            try:
                bind(self._terminal, channels, phasors=holds_phasors)
                self._fits[name] = True
            except ChannelError:
                self._fits[name] = False
        return self._fits[name]
