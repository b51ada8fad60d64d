"""The role that a channel's name, phase and unit suggest."""

import re
import unicodedata
from collections.abc import Sequence

from rtlocator.model.block import Channel

# Cyrillic letters that stand for the Latin ones that they look like, or for the second phase.
_CYRILLIC = str.maketrans("АВСБ", "ABCB")
_PHASES = {
    spelling: phase
    for phase, spellings in {
        "a": "A AN AG AE R RN L1 L1N L1E",
        "b": "B BN BG BE S SN L2 L2N L2E",
        "c": "C CN CG CE T TN L3 L3N L3E",
        "ab": "AB RS L12 L1L2 12",
        "bc": "BC ST L23 L2L3 23",
        "ca": "CA TR L31 L3L1 31",
        "n": "N G E RES",
    }.items()
    for spelling in spellings.split()
}
_RED_YELLOW_BLUE = {"Y": "b", "YN": "b", "B": "c", "BN": "c", "RY": "ab", "YB": "bc", "BR": "ca"}
_NUMBERED = {"1": "a", "2": "b", "3": "c"}
_QUANTITY_OF_UNIT = {"V": "v", "KV": "v", "MV": "v", "B": "v", "КB": "v", "A": "i", "KA": "i", "MA": "i", "КA": "i"}

_START, _END = r"(?<![A-Z0-9])", r"(?![A-Z])"
# After the phase may come a winding's letter (IAW, VAY), a PMU's "PM" (VALPM) and a number (Ia1).
_SUFFIX = rf"[WXYZLSTU]?(?:PM)?\d*{_END}"
_WAVE = re.compile(rf"{_START}TW[ _-]?[VUI]?([ABC]){_SUFFIX}")
_RESIDUAL = re.compile(rf"{_START}3[ _*]?I[0O]{_END}")
_SEQUENCE = re.compile(
    rf"{_START}(?:3?[VUI]_?[0O]|[VUI]_?[12+-]){_SUFFIX}(?![_-]?\w)|SEQ|{_START}(?:POS|NEG|ZERO){_END}"
)
_DERIVED = re.compile(rf"{_START}(?:MAG|MAGNITUDE|ANG|ANGLE|RMS|THD|FREQ|FREQUENCY|I?DIFF|I?BIAS){_END}|PACЧ|РACЧ")
_OTHER_UNIT = re.compile(r"DEG\w*|°|RAD|HZ|ГЦ|%|[KM]?(?:W|VA|VAR)|OHMS?|Ω|M?S")
_QUANTITY_WORDS = {"v": re.compile(r"VOLT|НAПР|电压|(?<![A-Z])PHV"), "i": re.compile(r"CURR|(?<![A-Z])AMP|ТОК|电流")}
_PHASE_WORD = re.compile(r"(?:(?<!\w)|_)(?:PHASE|PHS|PH)?(AB|BC|CA|[ABC]|L[123])(?:(?!\w)|_|相)")


def suggested_roles(channels: Sequence[Channel]) -> list[tuple[str, ...]]:
    """For each channel no role, one role, or the two between which its name and its phase field disagree."""
    names = [_plain(channel.name) for channel in channels]
    phase_fields = [re.sub(r"PHASE|[\s-]", "", _plain(channel.phase)) for channel in channels]
    spellings = dict(_PHASES)
    if _has_all(names, "RY") or {"R", "Y"} <= set(phase_fields):
        spellings |= _RED_YELLOW_BLUE
    # 1 and 2 are sequence components, unless there is a 3.
    if _has_all(names, "123"):
        spellings |= _NUMBERED
    patterns = _name_patterns(spellings)
    field_spellings = spellings | _NUMBERED if _numbers_are_phases(phase_fields) else spellings | {"1": "", "2": ""}
    return [
        _roles(name, field, field_spellings.get(field), _plain(channel.unit), spellings, patterns)
        for name, field, channel in zip(names, phase_fields, channels, strict=True)
    ]


def belong_together(names: Sequence[str]) -> bool:
    """Whether names differ only as a set's phases do: "IA west" and "IB east" are of two circuits."""
    return len({re.sub(r"RED|YELLOW|BLUE|[\W\d_ABCRSTY]", "", _plain(name)) for name in names}) <= 1


def _plain(text: str) -> str:
    return unicodedata.normalize("NFKC", text[:256]).upper().translate(_CYRILLIC).strip(" \t\x00")


def _has_all(names: list[str], phases: str) -> bool:
    return all(any(re.search(rf"{_START}[VUI]_?{phase}(?![A-Z0-9])", name) for name in names) for phase in phases)


def _numbers_are_phases(phase_fields: list[str]) -> bool:
    return "0" not in phase_fields and 0 < phase_fields.count("1") == phase_fields.count("2") == phase_fields.count("3")


def _name_patterns(spellings: dict[str, str]) -> list[re.Pattern[str]]:
    """The surest first, so that "VT1 UA" is not phase T and "Bus I_A UB" is not a current."""
    longest_first = sorted(spellings, key=len, reverse=True)
    lettered = "|".join(each for each in longest_first if each[0] in "ABCL")
    others = "|".join(each for each in longest_first if each[0] not in "ABCL")
    return [
        re.compile(rf"{_START}([VUI]){gap}({phases}){suffix}")
        for gap in ("", "[ _.-]")
        for phases, suffix in ((lettered, _SUFFIX), (others, r"(?:(?<=[A-Z])(?:[WX]|\d+))?(?![A-Z0-9])"))
    ]


def _roles(
    name: str, field: str, stated: str | None, unit: str, spellings: dict[str, str], patterns: list[re.Pattern[str]]
) -> tuple[str, ...]:
    # Some relays mark their computed channels with a phase of "_".
    if field == "_" or _DERIVED.search(name) or _OTHER_UNIT.fullmatch(unit):
        return ()
    if wave := _WAVE.search(name):
        return (f"wave_{wave[1].lower()}",)
    measured = _QUANTITY_OF_UNIT.get(unit) or _quantity_in_words(unit)
    quantity: str | None
    if _RESIDUAL.search(name):
        quantity, phases = "i", ["n"]
    elif match := next(filter(None, (pattern.search(name) for pattern in patterns)), None):
        quantity = "i" if match[1] == "I" else "v"
        if match[2] == "T" and quantity == "v" and (word := _PHASE_WORD.search(name)):
            phases = [spellings[word[1]]]  # "VT" is the transformer here
        else:
            phases = [spellings[match[2]]]
        if stated and stated not in phases:
            phases = [stated] if match[2] == "T" else [] if "n" in (stated, *phases) else [*phases, stated]
    elif _SEQUENCE.search(name) and stated in (None, "", "n"):
        return ()
    else:
        quantity = measured or _quantity_in_words(name)
        words = {spellings[word] for word in _PHASE_WORD.findall(name)}
        phases = [stated] if stated else list(words) if len(words) == 1 and not field else []
    if quantity is None or measured not in (None, quantity):
        return ()
    roles = [quantity + phase for phase in phases]
    return tuple("parallel_in" if role == "in" and "PARALLEL" in name else role for role in roles)


def _quantity_in_words(text: str) -> str | None:
    found = [quantity for quantity, words in _QUANTITY_WORDS.items() if words.search(text)]
    return found[0] if len(found) == 1 else None
