"""TOML text, parsed within limits and with a hint at the likely slip."""

import re
import tomllib
from typing import Any

from rtlocator.model.errors import SettingsError

MAX_BYTES = 4 * 2**20
MAX_KEY_DEPTH = 32
# The TOML parser takes time and memory by the square of a dotted key's depth.
_KEY_PART = r"""[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+"""
_DEEP_KEY = re.compile(rf"\.(?:{_KEY_PART}\.){{{MAX_KEY_DEPTH}}}")


def parse_toml(text: str) -> dict[str, Any]:
    if len(text) > MAX_BYTES:
        raise SettingsError(f"larger than the limit of {MAX_BYTES // 2**20} MiB")
    if deep := _DEEP_KEY.search(text):
        line = text.count("\n", 0, deep.start()) + 1
        raise SettingsError(f"line {line}: a key is nested deeper than the limit of {MAX_KEY_DEPTH}")
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise SettingsError("lists or tables are nested too deeply") from None
    except ValueError as error:
        raise SettingsError(f"not valid TOML: {str(error)[:300]}{_typing_hint(text, str(error))}") from None


def _typing_hint(text: str, message: str) -> str:
    """The likely slip on the line at fault, which is not shown since it may hold a password."""
    place = re.search(r"at line (\d+)", message)
    line = text.split("\n")[int(place[1]) - 1 if place else -1][:1000]
    for pattern, hint in (
        (r"[“”„‘’]", 'use straight quotes (")'),
        (r"[\u00a0\u202f\u200b]", "the line has a non-breaking or invisible space"),
        (r"[−–]", "use a plain minus sign (-)"),
        (r"^\s*\[+[^]\"']*[^]\"'.\s] +[^]\"'.\s]", 'put a name with spaces in quotes, as in [lines."North Ridge"]'),
        (r"=\s*[\d.,]+\s*[∠∡<@]", 'put a polar value in quotes, as in "33.15∠81.7"'),
        (r"=\s*[\d.,]+\s*[+-]\s*(j\s*\d|[\d.,]+\s*j)", 'write an impedance as [0.06, 0.41] or "0.06+j0.41"'),
        (r"=\s*[\d.]+\s*[:/]\s*\d", 'put a ratio in quotes, as in "1200:5"'),
        (r"=\s*\[\s*-?\d+,\d", "use decimal points, as in [0.06, 0.41]"),
        (r"=\s*-?\d+,\d", "use a decimal point, not a comma, as in 40.5"),
        (r"[=\[,]\s*-?\.\d", "put a zero before the decimal point, as in 0.41"),
        (r"=\s*\(", "use square brackets, as in [0.06, 0.41]"),
        (r'"[^"]*\\', "put a path with backslashes in single quotes"),
        (r"=\s*[\d.]+\s*[A-Za-z]", "leave the unit out: it is in the key's name"),
        (r"=\s*[A-Za-z]", "put text in quotes"),
    ):
        if re.search(pattern, line):
            return f"; {hint}"
    return ""
