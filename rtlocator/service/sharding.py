"""Which of several processes serves which line."""

import hashlib
import re
from dataclasses import dataclass

from rtlocator.model.errors import SettingsError

MAX_SHARDS = 1000


@dataclass(frozen=True)
class Shard:
    index: int  # from 0
    count: int

    @classmethod
    def parse(cls, text: str) -> "Shard":
        """`I/N`, where I may be a name that ends in its ordinal, as a StatefulSet's pods have."""
        match = re.fullmatch(r"(?:\w[\w.-]*-)?([0-9]{1,4})/([0-9]{1,4})", text.strip())
        if not match or not int(match[1]) < int(match[2]) <= MAX_SHARDS:
            raise SettingsError(
                f"--shard {text[:80]!r}: expected I/N, such as 0/4, with I from 0 to N-1 and N at most {MAX_SHARDS}"
            )
        return cls(int(match[1]), int(match[2]))

    def serves(self, line: str) -> bool:
        """Rendezvous hashing: a line's shard depends on its name alone, and a new shard only takes lines over.

        Stored events stay with their shard, so this formula must never change.
        """
        return self.index == max(range(self.count), key=lambda i: hashlib.sha256(f"{i}/{line}".encode()).digest())
