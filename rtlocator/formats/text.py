"""Text from recorders, which never say what their encoding is."""

import codecs
import re

_HIGH_RUN = re.compile(rb"[\x80-\xff]+")
_CYRILLIC_UNIT = re.compile(rb", *\xea?[\xc0\xc2] *,")
_LATIN_SIGNS = (b"\xb0", b"\xb5", b"\xba", b"\xaa")


def narrowed(raw: bytes) -> bytes:
    """The same text with ASCII as single bytes and no byte-order mark."""
    if raw.startswith(codecs.BOM_UTF8):
        return raw[3:]
    encoding = _wide_encoding(raw[:64])
    return raw if encoding is None else raw.decode(encoding, "replace").encode()


def decode_text(raw: bytes) -> str:
    """UTF-8, UTF-16, GBK, cp1251 or Latin-1, whichever fits. A wrong guess spoils only names."""
    raw = narrowed(raw)
    try:
        return raw.decode()
    except UnicodeDecodeError:
        return raw.decode(_legacy_encoding(raw), "replace")


def _wide_encoding(head: bytes) -> str | None:
    if head.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    even_zeros, odd_zeros = head[::2].count(0), head[1::2].count(0)
    if min(even_zeros, odd_zeros) <= 1 and max(even_zeros, odd_zeros) >= max(4, len(head) // 6):
        return "utf-16-le" if odd_zeros > even_zeros else "utf-16-be"
    return None


def _legacy_encoding(raw: bytes) -> str:
    sample = raw[:65536]
    high = accents = paired = runs = 0
    for run in _HIGH_RUN.finditer(sample):
        before, after = sample[max(run.start() - 1, 0) : run.start()], sample[run.end() : run.end() + 1]
        size = len(run[0])
        within_word = before.islower() or after.islower() or (before.isalpha() and after.isalpha())
        accents += size * (run[0] in _LATIN_SIGNS or (size <= 2 and within_word))
        paired += size % 2 == 0
        high += size
        runs += 1
    if _CYRILLIC_UNIT.search(sample):
        return "cp1251"
    if accents >= 0.6 * high:
        return "cp1252"
    # Most Chinese characters have a byte below the Cyrillic alphabet's range.
    below_cyrillic = len(re.findall(rb"[\xa1-\xa7\xa9-\xb7\xb9-\xbf]", sample))
    return "gbk" if paired >= 0.8 * runs and below_cyrillic >= 0.05 * high else "cp1251"
