"""Whether a channel carries a bay's name. Any word besides that could name another bay makes it no match."""

import re
import unicodedata
from collections.abc import Collection, Iterable, Iterator
from typing import NamedTuple

from rtlocator.model.limits import MAX_NAME_CHARACTERS

_WORD = re.compile(r"[^\W\d_]+|\d+")
_FILLERS = frozenset(("no", "nr", "ckt", "cct", "circuit", "line", "ohl", "feeder", "fdr", "bay", "to", "вл"))
_STATED_KV = re.compile(r"(?<![\d.,])(\d{1,4}(?:[.,]\d{1,2})?) ?(?:kv|кв)(?![^\W_])")
SAME_VOLTAGE = 0.15  # 220 and 230 kV are one level, and so are 380 and 420
# What says which quantity and phase a channel is, and nothing of its bay.
_OF_THE_ROLE = re.compile(
    r"3?[vui]?(?:l[123](?:l?[123]|[ne])?|[abcrstywnegавс]{1,2})?|3?[vui](?:[0o123]|12|23|31|l[abc]|res|pos|neg|zero)"
    r"|[vi][abc012][wxyzlst]?(?:pm)?|tw[vui]?[abc]?[wx]?|(?:ph|phs|phase)[abc]?|currents?|amps?|volts?|voltages?|k[av]"
    r"|red|yellow|white|blue|neutral|residual|parallel|wave|pos|neg|zero|positive|negative|seq|sequence"
    r"|(?:c?vt|pt|ct)\d?|ток|напряжение|фазы|фаза"
)
_BUSBAR = re.compile(r"(?:bus|busbar|bb)\d?")
_DESIGNATION = re.compile(r"[a-z]{1,2}\d{1,3}")  # of a bay or a breaker, as E03 or CB12

Words = tuple[str, ...]


class Label:
    """A channel's name or its circuit field, without what only fills it out."""

    def __init__(self, text: str, voltage_kv: float | None) -> None:
        def without_own_level(stated: re.Match[str]) -> str:
            is_own = voltage_kv is None or abs(float(stated[1].replace(",", ".")) / voltage_kv - 1) <= SAME_VOLTAGE
            return " " * len(stated[0]) if is_own else stated[0]

        self.whole = _plain(text)
        self.text = _STATED_KV.sub(without_own_level, self.whole)

    def without(self, spellings: Collection[str]) -> str | None:
        """What is left of it, if it has one of these and says nothing else of its bay."""
        for text in dict.fromkeys((self.text, self.whole)):
            for run in sorted(_runs(text, spellings), key=lambda run: run.start - run.end):
                rest = f"{text[: run.start]} {text[run.end :]}"
                if _says_only(rest, _DESIGNATION, _BUSBAR):
                    return rest.strip(" _-.,:#()[]/")
        return None

    @property
    def is_unnamed(self) -> bool:
        return _says_only(self.text)

    @property
    def is_of_a_busbar(self) -> bool:
        return _says_only(re.sub(r"\b(bus|busbar|bb)[ _-]*\d", r"\1", self.text), _BUSBAR)


def words_of(name: str) -> Words:
    """Letters and numbers apart, so that 'Mill #02' and 'MILL2' are the same."""
    words = [_word(match[0]) for match in _WORD.finditer(_plain(name))]
    return tuple(word for word in words if word not in _FILLERS) or tuple(words)


def spelled(words: Iterable[str]) -> str:
    """Without spaces, which recorders leave out; but 1-12 is not 11-2."""
    return re.sub(r"(?<!\d) | (?!\d)", "", " ".join(words))


class _Run(NamedTuple):
    start: int
    end: int


def _runs(text: str, spellings: Collection[str]) -> Iterator[_Run]:
    words = [match for match in _WORD.finditer(text) if match[0] not in _FILLERS]
    longest = max(map(len, spellings), default=0)
    for at, first in enumerate(words):
        if text[: first.start()][-1:].isalnum() and not text[: first.start()].endswith(tuple(_FILLERS)):
            continue  # the 1 of IL1 begins no name
        run = ""
        for last in words[at:]:
            run += " " * (run[-1:].isdigit() and last[0].isdigit()) + _word(last[0])
            if len(run) > longest:
                break
            following = text[last.end() : last.end() + 1]
            if run in spellings and (not following.isalnum() or following in "vui"):
                yield _Run(first.start(), last.end())


def _says_only(text: str, *besides: re.Pattern[str]) -> bool:
    return all(
        word in _FILLERS or any(pattern.fullmatch(word) for pattern in (_OF_THE_ROLE, *besides))
        for word in re.findall(r"[^\W_]+", text)
    )


def _word(text: str) -> str:
    return text.lstrip("0") or "0"


def _plain(text: str) -> str:
    """Many recorders have no accents."""
    parted = unicodedata.normalize("NFKD", text[:MAX_NAME_CHARACTERS].casefold())
    return "".join(each for each in parted if not unicodedata.combining(each))
