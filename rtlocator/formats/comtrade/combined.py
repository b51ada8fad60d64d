"""A CFF file: the parts of a COMTRADE record in one file, each after a separator line."""

import itertools
import re
from collections.abc import Iterable, Iterator

from rtlocator.formats.text import narrowed_chunks
from rtlocator.model.errors import FormatError

SEPARATOR = re.compile(
    rb"--[ \t]{0,9}file[ _]?type[ \t:]{0,9}(CFG|INF|HDR|DAT)([^\r\n]{0,80})(?:\r\n|\n|\r)?", re.IGNORECASE
)
_SEPARATOR_BYTES = 256  # the longest, and enough of what follows it to show its encoding
_DASHES = b"- \t"


def split_combined(chunks: Iterable[bytes]) -> tuple[dict[bytes, bytes], Iterator[bytes]]:
    """The parts that come before the data, by their names, and the data's chunks."""
    rest = narrowed_chunks(chunks)
    parts: dict[bytes, bytes] = {}
    part, head, start, searched = b"", bytearray(), 0, 0
    for chunk in itertools.chain(rest, [None]):
        head += chunk or b""
        sure = len(head) - (0 if chunk is None else _SEPARATOR_BYTES)  # a separator after this may be incomplete
        while (separator := SEPARATOR.search(head, searched)) and separator.start() < sure:
            parts[part] = bytes(head[start : separator.start()]).rstrip(_DASHES)
            part, start, searched = bytes(separator[1]).upper(), separator.end(), separator.end()
            if part == b"DAT" and b"CFG" in parts:
                dat = itertools.chain([bytes(head[start:])], rest)
                size = re.search(rb"(?i)(?:BINARY|32) *: *(\d+)", separator[2])
                if size and int(size[1]):
                    return parts, _first_bytes(dat, int(size[1]))
                return parts, _until_separator(dat) if b"ASCII" in parts[b"CFG"].upper() else dat
        searched = max(searched, sure)
    raise FormatError(f"has no '--- file type: {'DAT' if b'CFG' in (*parts, part) else 'CFG'} ---' line")


def _first_bytes(chunks: Iterator[bytes], size: int) -> Iterator[bytes]:
    while size > 0 and (chunk := next(chunks, None)) is not None:
        yield chunk[:size]
        size -= len(chunk)


def _until_separator(chunks: Iterator[bytes]) -> Iterator[bytes]:
    text = b""
    for chunk in chunks:
        if len(text) > 2 * _SEPARATOR_BYTES:
            yield text[:-_SEPARATOR_BYTES]
            text = text[-_SEPARATOR_BYTES:]
        text += chunk
        if following := SEPARATOR.search(text):
            text = text[: following.start()].rstrip(_DASHES)
            break
    yield text
