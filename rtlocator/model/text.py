"""Text files as editors and spreadsheets save them."""

import codecs
import difflib
from collections.abc import Iterable
from pathlib import Path

from rtlocator.model.errors import SettingsError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path, max_bytes: int) -> str:
    try:
        with path.open("rb") as file:
            raw = file.read(max_bytes + 1)
    except (OSError, ValueError) as error:
        raise SettingsError(f"{path}: cannot be read: {getattr(error, 'strerror', None) or error}") from None
    if len(raw) > max_bytes:
        raise SettingsError(f"{path}: larger than the limit of {max_bytes // 2**20} MiB")
    return decode_text(raw, str(path))


def decode_text(raw: bytes, origin: str) -> str:
    """UTF-8, UTF-16 or UTF-32 with any line ending. A code page cannot be told from another, so it is refused."""
    encoding = _encoding_of(raw)
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError as error:
        line = raw[: error.start].decode(encoding, "replace").count("\n") + 1
        raise SettingsError(
            f"{origin}: line {line}: byte 0x{raw[error.start]:02X} is not {encoding.upper()}; save the file as UTF-8"
        ) from None
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text.lstrip("\ufeff").rstrip("\x1a\x00")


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
