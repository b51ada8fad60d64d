"""The ways in which engineers write one key, word, number, ratio or impedance."""

import cmath
import math
import re
import unicodedata
from functools import cache
from typing import Annotated, Any, Literal, NamedTuple, get_args, get_origin

from pydantic import BaseModel

from rtlocator.model.text import quoted

# Other spellings of a whole key or word, or of one part of it between underscores.
ALIASES = {
    "ctr": "ct_ratio",
    "ptr": "vt_ratio",
    "vtr": "vt_ratio",
    "pt": "vt",
    "nfreq": "frequency_hz",
    "phrot": "rotation",
    "ohms": "ohm",
    "ω": "ohm",
    "mile": "mi",
    "miles": "mi",
    "μf": "uf",
    "μs": "us",
    "mag": "magnitude",
    "ang": "angle_deg",
    "angle": "angle_deg",
    "underground": "cable",
    "earth": "ground",
}
MAX_TEXT = 100  # characters of a number, a ratio or an impedance
LARGEST = 1e12  # past any real value, and far from overflow

_UNSIGNED = r"(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:e[+-]?\d{1,2})?"
_NUMBER = rf"[+-]?{_UNSIGNED}"
_OHM = r"(?:ω|ohms?)?"
_POLAR = re.compile(rf"({_UNSIGNED}){_OHM}(?:[∠∡<@]|/_)({_NUMBER})(?:[°o]|deg)?{_OHM}")
_RECTANGULAR = re.compile(rf"\(?(?:({_NUMBER})(?=[+-]))?([+-]?)(?:[ji]\*?({_UNSIGNED})|({_UNSIGNED})[ji])\)?{_OHM}")
_RATING = rf"({_UNSIGNED})(k?)[va]?(/(?:√|sqrt)\(?3\)?)?(k?)[va]?"
_RATIO = re.compile(rf"{_RATING}(?:[:/]{_RATING})?")


class _Key(NamedTuple):
    name: str
    is_number: bool
    words: dict[str, str]


def folded(word: str) -> str:
    """One spelling for a key or a word, whatever its letter case, separators and aliases."""
    plain = "_".join(unicodedata.normalize("NFKC", word[:MAX_TEXT]).casefold().replace("-", " ").split())
    if plain == "angle_deg":
        return plain
    return ALIASES.get(plain) or "_".join(ALIASES.get(part, part) for part in plain.split("_"))


def respelled(model: type[BaseModel], table: Any) -> Any:
    """A table with the model's own keys and words, and numbers in place of their text. The rest is left to it."""
    if not isinstance(table, dict):
        return table
    keys, result, typed_as = _keys_of(model), {}, dict[str, str]()
    for typed, value in table.items():
        key = keys.get(typed) or keys.get(folded(typed)) or _Key(typed, False, {})
        if typed_as.setdefault(key.name, typed) != typed:
            raise ValueError(f"{quoted(typed_as[key.name])} and {quoted(typed)} are the same key; keep one")
        if isinstance(value, str) and (key.is_number or key.words):
            value = _with_unit_of(key.name, value) if key.is_number else key.words.get(folded(value), value)
        result[key.name] = value
    return result


def number(value: Any) -> float | None:
    """None for anything but a number or its text. A comma before three digits may mark thousands, so it is neither."""
    if isinstance(value, str):
        text = _squeezed(value)
        if re.search(r"\d\s+\d", value[:MAX_TEXT]) or re.fullmatch(r"[+-]?[1-9]\d{0,2},\d{3}", text):
            return None
        value = _float(text) if re.fullmatch(_NUMBER, text) else None
    return float(value) if type(value) in (int, float) and abs(value) < LARGEST else None


def ratio(value: Any) -> Any:
    """From 240, "1200:5", "1200/5 A" or "132kV/√3 : 110V/√3"."""
    if not isinstance(value, str):
        return value
    match = _RATIO.fullmatch(_squeezed(value))
    ratings = [match.groups()[:4], match.groups()[4:]] if match else []
    # A rating has no decimals to the thousandth, so "1,200:5" has a thousands separator.
    sizes = [
        _float(re.sub(r",(?=\d{3}$)", "", size) if size[0] != "0" else size)
        * (1e3 if kilo or kilo_after else 1)
        / (math.sqrt(3) if root else 1)
        for size, kilo, root, kilo_after in ratings
        if size
    ]
    if not sizes or not all(sizes):
        raise ValueError(f'must be a number or a ratio such as "1200:5", not {quoted(value)}')
    return sizes[0] / sizes[1] if len(sizes) == 2 else sizes[0]


def impedance(value: Any) -> complex:
    is_pair = isinstance(value, list) and len(value) == 2
    ohm = _rectangular(*value) if is_pair else _complex(value, most_deg=90)
    if ohm is None:
        commas = "; use decimal points, not commas" if isinstance(value, list) and len(value) in (3, 4) else ""
        raise ValueError(
            'must be [R, X] as in [0.06, 0.41], "0.06+j0.41", "33.15∠81.7" or { magnitude = 33.15, angle_deg = 81.7 }, '
            f"not {quoted(value)}{commas}"
        )
    return ohm


def factor(value: Any) -> complex:
    """A complex factor. It is never a list, since setting sheets give it in polar form and a list is rectangular."""
    found = number(value) if number(value) is not None else _complex(value, most_deg=180)
    if found is None:
        raise ValueError(f'must be {{ magnitude = 0.66, angle_deg = -6.6 }} or "0.66∠-6.6", not {quoted(value)}')
    return complex(found)


def _complex(value: Any, most_deg: float) -> complex | None:
    if isinstance(value, str):
        if match := _POLAR.fullmatch(_squeezed(value)):
            return _polar(match[1], match[2], most_deg)
        if match := _RECTANGULAR.fullmatch(_squeezed(value)):
            return _rectangular(match[1] or 0, match[2] + (match[3] or match[4]))
    elif isinstance(value, dict) and len(value) == 2:
        parts = {folded(key): part for key, part in value.items()}
        if parts.keys() == {"magnitude", "angle_deg"}:
            return _polar(parts["magnitude"], parts["angle_deg"], most_deg)
        if parts.keys() == {"r", "x"}:
            return _rectangular(parts["r"], parts["x"])
    return None


def _rectangular(real: Any, imaginary: Any) -> complex | None:
    real, imaginary = number(real), number(imaginary)
    return None if real is None or imaginary is None else complex(real, imaginary)


def _polar(magnitude: Any, angle_deg: Any, most_deg: float) -> complex | None:
    magnitude, angle_deg = number(magnitude), number(angle_deg)
    if magnitude is None or angle_deg is None:
        return None
    if magnitude < 0 or abs(angle_deg) > most_deg:
        raise ValueError(f"needs a positive magnitude and an angle of at most {most_deg:g} degrees")
    return cmath.rect(magnitude, math.radians(angle_deg))


def _with_unit_of(key: str, text: str) -> float | str:
    """A number, which may repeat the unit in its key's name. Any other text stays, for the model to refuse."""
    if len(text) > MAX_TEXT:
        return text
    digits, unit = re.split(r"(?=[^\W\d_eE]|%|$)", text, maxsplit=1)
    unit = folded(unit.replace("/", "_per_").replace("%", "percent"))
    found = number(digits) if not unit or (key.endswith(f"_{unit}") and not key.endswith(f"_per_{unit}")) else None
    return text if found is None else int(found) if found.is_integer() else found


def _squeezed(text: str) -> str:
    if len(text) > MAX_TEXT:
        return ""
    return "".join(unicodedata.normalize("NFKC", text).casefold().replace("−", "-").split())


def _float(text: str) -> float:
    return float(text.replace(",", "."))


@cache
def _keys_of(model: type[BaseModel]) -> dict[str, _Key]:
    keys = {}
    for name, field in model.model_fields.items():
        kinds = _alternatives(field.annotation)
        words = [word for kind in kinds if get_origin(kind) is Literal for word in get_args(kind)]
        is_number = float in kinds or int in kinds
        key = _Key(field.alias or name, is_number, {folded(word): word for word in words if isinstance(word, str)})
        keys[key.name] = keys[folded(key.name)] = key
    return keys


def _alternatives(annotation: Any) -> list[Any]:
    if get_origin(annotation) is Annotated:
        return _alternatives(get_args(annotation)[0])
    if type(None) in get_args(annotation):
        return [kind for each in get_args(annotation) for kind in _alternatives(each)]
    return [annotation]
