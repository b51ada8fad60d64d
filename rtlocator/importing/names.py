"""Names that the settings accept, each used once, and the same in next month's model."""

import re
import unicodedata
import zlib
from collections import Counter, defaultdict
from collections.abc import Sequence

from rtlocator.importing.model import Branch, Bus, Transformer
from rtlocator.model.text import safe_name

MAX_CHARACTERS = 64


def valid_name(text: str) -> str:
    """Empty if nothing of it can stay."""
    name = re.sub(r"[^\w .,&#+()'’–—-]", " ", unicodedata.normalize("NFC", text[:1000]).replace("/", "-"))
    name = re.sub(r"^\W+|[^\w)]+$", "", " ".join(name.split()))
    if len(name) > MAX_CHARACTERS:  # the checksum keeps apart names that differ only at their ends
        name = f"{name[: MAX_CHARACTERS - 7].rstrip()} {zlib.crc32(name.encode()) % 16**6:06x}"
    return name


def name_buses(buses: Sequence[Bus]) -> None:
    """Those named alike get their voltages, and any still alike their tags."""
    for bus in buses:
        bus.name = valid_name(bus.name) or valid_name(f"Bus {bus.tag}")
    levels: defaultdict[str, set[float]] = defaultdict(set)
    for bus in buses:
        levels[folded(bus.name)].add(bus.voltage_kv)
    taken = _Taken()
    for bus in sorted(buses, key=lambda bus: bus.rank):
        name = valid_name(f"{bus.name} {bus.voltage_kv:g}") if len(levels[folded(bus.name)]) > 1 else bus.name
        bus.name = taken.first_free(name, valid_name(f"{name} {bus.tag}"))


def name_circuits(circuits: Sequence[Branch | Transformer]) -> None:
    """By the model's name if only one has it, else by ends and circuit: a second circuit never renames the first."""
    counts = Counter(folded(valid_name(each.name)) for each in circuits)
    has_own = [bool(valid_name(each.name)) and counts[folded(valid_name(each.name))] == 1 for each in circuits]
    taken, numbers = _Taken(), Counter[frozenset[str]]()
    for each in (each for each, is_own in zip(circuits, has_own, strict=True) if is_own):
        each.name = taken.first_free(valid_name(each.name))
    for each in (each for each, is_own in zip(circuits, has_own, strict=True) if not is_own):
        ends = [each.start.name, each.end.name] if isinstance(each, Branch) else [w.bus.name for w in each.windings[:2]]
        numbers[frozenset(ends)] += 1
        circuit = valid_name(each.circuit) or str(numbers[frozenset(ends)])
        each.name = taken.first_free(valid_name("-".join([*ends, "T" * isinstance(each, Transformer) + circuit])))


class _Taken:
    def __init__(self) -> None:
        self._counts: Counter[str] = Counter()

    def first_free(self, *names: str) -> str:
        name = next((each for each in names if not self._counts[folded(each)]), names[-1])
        stem = name
        while self._counts[folded(name)]:
            self._counts[folded(stem)] += 1
            name = valid_name(f"{stem} #{self._counts[folded(stem)]}")
        self._counts[folded(name)] += 1
        return name


def folded(name: str) -> str:
    """The same for names that people would take for one."""
    return safe_name(unicodedata.normalize("NFKC", name)).casefold()
