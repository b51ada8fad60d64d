"""Which of several processes serves which line, and where the others are."""

import hashlib
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass

from rtlocator.model.errors import SettingsError
from rtlocator.model.line import Line
from rtlocator.model.service_settings import ServiceSettings

MAX_SHARDS = 1000  # far more machines than any grid needs, so a larger number is a slip
URLS_VARIABLE = "RTLOCATOR_SHARD_URLS"
_SHARD_URL = re.compile(r"https?://([\w.-]+|\[[0-9a-f:]+\])(?::(\d{1,5}))?(/[\w.~/-]*)?", re.ASCII | re.IGNORECASE)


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

    def part_of(self, lines: Mapping[str, Line]) -> dict[str, Line]:
        return {name: line for name, line in lines.items() if self.count == 1 or self.serves(name)}


ONLY_SHARD = Shard(0, 1)


def shard_urls(settings: ServiceSettings) -> tuple[str, ...]:
    """Every shard's page, from the settings or else the environment; none where there is one service."""
    source = "service.shard_urls" if settings.shard_urls else URLS_VARIABLE
    urls = settings.shard_urls or os.environ.get(URLS_VARIABLE, "").replace(",", " ").split()
    if len(urls) > MAX_SHARDS:
        raise SettingsError(f"{source}: more than {MAX_SHARDS} shards")
    for number, url in enumerate(urls, 1):
        match = _SHARD_URL.fullmatch(url.strip())
        if not match or not 0 < int(match[2] or 80) < 2**16:  # the URL is not quoted, since it may hold a password
            raise SettingsError(f"{source}: URL {number} is not like http://host:9464, with no user or options")
    return tuple(dict.fromkeys(url.strip().rstrip("/") for url in urls))
