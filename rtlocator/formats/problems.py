"""What decoders found wrong with an input, kept for its metrics, its log and its status."""

from collections import Counter


class Problems:
    def __init__(self) -> None:
        self.counts: Counter[str] = Counter()
        self.latest: dict[str, str] = {}  # the newest description of each kind
        self.last: str | None = None
        self.waiting: dict[object, str] = {}  # what each stream that cannot be decoded yet still needs

    def add(self, kind: str, description: str, count: int = 1) -> None:
        self.counts[kind] += count
        self.latest[kind] = self.last = description
