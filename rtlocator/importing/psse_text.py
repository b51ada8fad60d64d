"""The text of PSS/E's RAW and SEQ files: records of free-format fields, in sections that each end with a 0."""

import math
import re
from collections.abc import Iterator
from typing import NamedTuple

from rtlocator.model.errors import FormatError
from rtlocator.model.text import quoted

MAX_RECORD_CHARACTERS = 4000  # the longest, a winding with twelve ratings, has a tenth of that
LARGEST = 1e12  # past any real value, and far from overflow
_FIELD = re.compile(r"""\s*(?:(/.*)|'([^']*)'\s*,?|"([^"]*)"\s*,?|([^\s,/]+)\s*,?|,)""")


class Record(NamedTuple):
    line: int
    fields: list[str]
    comment: str

    def text(self, at: int, default: str = "") -> str:
        return (self.fields[at].strip() if at < len(self.fields) else "") or default

    def real(self, at: int, default: float = 0.0) -> float:
        if not (text := self.text(at)):
            return default
        try:
            value = float(text.upper().replace("D", "E"))
        except ValueError:
            value = math.nan
        if not abs(value) < LARGEST:
            raise self.error(f"field {at + 1} is {quoted(text)}, where a number belongs")
        return value

    def whole(self, at: int, default: int = 0) -> int:
        return int(self.real(at, default))

    def pair(self, at: int) -> complex:
        return complex(self.real(at), self.real(at + 1))

    def error(self, cause: str) -> FormatError:
        return FormatError(f"line {self.line}: {cause}")


class Records:
    def __init__(self, text: str) -> None:
        self._lines = text.split("\n")
        self._at = 0
        self._has_quit = False
        self.last_comment = ""  # on the 0 that ended the last section

    def next(self, what: str) -> Record:
        while self._at < len(self._lines):
            line = self._lines[self._at]
            self._at += 1
            if len(line) > MAX_RECORD_CHARACTERS:
                raise FormatError(f"line {self._at}: is longer than any PSS/E record")
            if line.strip() and not line.lstrip().startswith("@!"):
                found = _FIELD.findall(line.rstrip())
                comment = found.pop()[0] if found and found[-1][0] else ""
                if found:
                    return Record(self._at, ["".join(each) for each in found], comment.upper())
        raise FormatError(f"ends within its {what}; it is cut short, or no PSS/E file")

    def skip_titles(self) -> None:
        """Two lines, which may be empty."""
        self._at += 2

    def skip_system_wide_data(self, *, is_certain: bool) -> None:
        """Revision 34 may have this section, and 35 does. Its records start with a word."""
        at = self._at
        first = self.next("first section")
        self._at = at
        is_ended = first.text(0) == "0" and (is_certain or "SYSTEM" in first.comment)
        if is_ended or (first.text(0)[:1].isalpha() and first.text(0).upper() != "Q"):
            list(self.section("system-wide data"))

    def section(self, what: str) -> Iterator[Record]:
        while not self._has_quit:
            record = self.next(what)
            self._has_quit = record.text(0).upper() == "Q"
            if self._has_quit or record.text(0) == "0":
                self.last_comment = record.comment
                return
            yield record

    @property
    def has_more(self) -> bool:
        return not self._has_quit and any(line.strip() for line in self._lines[self._at :])
