"""Text files as editors and spreadsheets save them."""

import codecs
import difflib
import re
from collections.abc import Iterable
from pathlib import Path

from rtlocator.model.errors import SettingsError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_HIGH_RUN = re.compile(rb"[\x80-\xff]+")
_CYRILLIC_UNIT = re.compile(rb", *\xea?[\xc0\xc2] *,")
_LATIN_SIGNS = (b"\xb0", b"\xb5", b"\xba", b"\xaa")


def read_text(path: Path, max_bytes: int, notes: list[str] | None = None) -> str:
    try:
        with path.open("rb") as file:
            raw = file.read(max_bytes + 1)
    except (OSError, ValueError) as error:
        raise SettingsError(f"{path}: cannot be read: {getattr(error, 'strerror', None) or error}") from None
    if len(raw) > max_bytes:
        raise SettingsError(f"{path}: larger than the limit of {max_bytes // 2**20} MiB")
    return decode_text(raw, str(path), notes)


def decode_text(raw: bytes, origin: str, notes: list[str] | None = None) -> str:
    """UTF-8, UTF-16 or UTF-32 with any line ending. A code page is a guess, made only where `notes` can say so."""
    encoding = _encoding_of(raw)
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError as error:
        line = raw[: error.start].decode(encoding, "replace").count("\n") + 1
        cause = f"{origin}: line {line}: byte 0x{raw[error.start]:02X} is not {encoding.upper()}"
        if notes is None or encoding != "utf-8" or _is_mostly_utf8(raw):
            raise SettingsError(f"{cause}; save the file as UTF-8") from None
        text = raw.decode(code_page := likeliest_code_page(raw), "replace")
        notes.append(f"{cause}, so the file was read as {code_page}. If names look wrong, save it as UTF-8.")
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text.lstrip("\ufeff").rstrip("\x1a\x00")


def _is_mostly_utf8(raw: bytes) -> bool:
    """As a code page, such a file would lose every sound letter for the sake of a stray byte."""
    text = raw.decode("utf-8", "replace")
    bad, beyond_ascii = text.count("\ufffd"), len(text) - len(text.encode("ascii", "ignore"))
    return raw.startswith(codecs.BOM_UTF8) or beyond_ascii > 2 * bad


def _encoding_of(raw: bytes) -> str:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    start = raw[:200].rstrip(b"\x00")
    if start[1::2].count(0) > len(start) // 4:
        return "utf-16-le"
    if start[0::2].count(0) > len(start) // 4:
        return "utf-16-be"
    return "utf-8"


def likeliest_code_page(raw: bytes) -> str:
    """Western, Cyrillic or Chinese, by how the bytes above ASCII stand among the letters."""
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


def safe_name(name: str) -> str:
    """A line's or a node's name as it goes into topics, identifiers and file names."""
    return re.sub(r"[^\w.-]+", "_", re.sub(r" +[-–—] +|[–—]", "-", name).rstrip(")"))


def quoted(text: object, max_length: int = 60) -> str:
    """A user's or a stream's text, fit for one line of a message."""
    shown = repr(text)
    return shown if len(shown) <= max_length else shown[: max_length - 3] + "..."


def listed(names: Iterable[str], max_count: int = 24) -> str:
    shown = [quoted(name) for name in names]
    more = f" and {len(shown) - max_count} more" if len(shown) > max_count else ""
    return (", ".join(shown[:max_count]) or "none") + more


def nearest(name: str, valid: Iterable[str], cutoff: float = 0.6) -> str | None:
    by_folded = {each.casefold(): each for each in valid}
    matches = difflib.get_close_matches(name[:200].casefold(), by_folded, n=1, cutoff=cutoff)
    return by_folded[matches[0]] if matches else None


def suggestion(name: str, valid: Iterable[str]) -> str:
    names = list(valid)
    match = nearest(name, names)
    return f"did you mean {quoted(match)}?" if match else f"the choices are {listed(names)}"


def valid_text(text: str) -> str:
    """With any bytes of a file's name that are not UTF-8 spelled out, as in `\\xe9`, so that it can be stored."""
    return text.encode(errors="surrogateescape").decode(errors="backslashreplace")
