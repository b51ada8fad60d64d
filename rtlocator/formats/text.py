"""Text from recorders, which never say what their encoding is."""

import codecs
import itertools
from collections.abc import Iterable, Iterator

from rtlocator.model.text import likeliest_code_page


def narrowed(raw: bytes) -> bytes:
    """The same text with ASCII as single bytes and no byte-order mark."""
    if raw.startswith(codecs.BOM_UTF8):
        return raw[3:]
    encoding = _wide_encoding(raw[:64])
    return raw if encoding is None else raw.decode(encoding, "replace").encode()


def narrowed_chunks(chunks: Iterable[bytes]) -> Iterator[bytes]:
    """As `narrowed`, for a text in chunks. The first must be long enough to show the encoding."""
    rest = iter(chunks)
    head = next(rest, b"")
    if head.startswith(codecs.BOM_UTF8) or (encoding := _wide_encoding(head[:64])) is None:
        return itertools.chain([narrowed(head)], rest)
    return (text.encode() for text in codecs.iterdecode(itertools.chain([head], rest), encoding, "replace"))


def decode_text(raw: bytes) -> str:
    """UTF-8, UTF-16, GBK, cp1251 or Latin-1, whichever fits. A wrong guess spoils only names."""
    raw = narrowed(raw)
    try:
        return raw.decode()
    except UnicodeDecodeError:
        return raw.decode(likeliest_code_page(raw), "replace")


def _wide_encoding(head: bytes) -> str | None:
    if head.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    even_zeros, odd_zeros = head[::2].count(0), head[1::2].count(0)
    if min(even_zeros, odd_zeros) <= 1 and max(even_zeros, odd_zeros) >= max(4, len(head) // 6):
        return "utf-16-le" if odd_zeros > even_zeros else "utf-16-be"
    return None
