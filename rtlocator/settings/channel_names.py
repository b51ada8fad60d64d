"""The role that a channel's name, phase and unit suggest."""

import re
import unicodedata
from collections.abc import Sequence
from functools import cache

from rtlocator.model.block import Channel
from rtlocator.model.roles import SEQUENCE_COMPONENTS


def _table(**spellings: str) -> dict[str, str]:
    return {spelling: phase for phase, spelled in spellings.items() for spelling in spelled.split()}


# Cyrillic letters that stand for the Latin ones that they look like, or for the second phase.
_CYRILLIC = str.maketrans("АВСБ", "ABCB")
_PHASES = _table(
    a="A AN AG AE R RN L1 L1N L1E LA RED",
    b="B BN BG BE S SN L2 L2N L2E LB YELLOW YEL WHITE WHT",
    c="C CN CG CE T TN L3 L3N L3E LC BLUE BLU",
    ab="AB RS L12 L1L2 12 LAB",
    bc="BC ST L23 L2L3 23 LBC",
    ca="CA TR L31 L3L1 31 LCA",
    n="N G E RES",
)
# These hold only where the other channels show that the convention is in use: B is blue beside R and Y.
_COLOURS = _table(a="RE RG", b="Y YN YE YG W WN WE WG", c="B BN BE BG", ab="RY RW", bc="YB WB", ca="BR")
_NUMBERED = _table(a="1", b="2", c="3")
_QUANTITY_OF_UNIT = {"V": "v", "KV": "v", "MV": "v", "B": "v", "КB": "v", "A": "i", "KA": "i", "MA": "i", "КA": "i"}

_START, _END = r"(?<![A-Z0-9])", r"(?![A-Z])"
# After the phase may come a winding's letter (IAW, VAY), a PMU's "PM" (VALPM) and a number (Ia1).
_SUFFIX = rf"[WXYZLSTU]?(?:PM)?\d*{_END}"
_WAVE = re.compile(rf"{_START}(?:TW[ _-]?[VUI]?|WAVE_)([ABC]){_SUFFIX}")
_RESIDUAL = re.compile(rf"{_START}3[ _*]?I[0O]{_END}")
_SEQUENCE = re.compile(
    rf"{_START}(?:3?[VUI]_?[0O]|[VUI]_?[12+-]){_SUFFIX}(?![_-]?\w)|SEQ|{_START}(?:POS|NEG|ZERO){_END}"
)
# V1, I1WPM, V+ and VPOS; or in words, as "Pos seq voltage" and a concentrator's "+SV".
_SEQUENCE_SYMBOL = re.compile(
    rf"{_START}([VUI])(?:_?([012])(?:[WXYZLSTUV](?:PM)?|PM)?(?![A-Z0-9])|[ _-]?(POS|NEG|ZERO?)|_?([+-])(?!\w))"
)
_SEQUENCE_WORD = re.compile(
    rf"(?<![A-Z])(POS|NEG|ZERO?)(?:ITIVE|ATIVE)?(?:[ _.-]*SEQ|{_END})|([0+-])(?=[ _]?SEQ|S[VI]{_END})"
)
_SEQUENCE_NUMBERS = _table(**{"0": "0 ZER ZERO", "1": "1 + POS POSITIVE", "2": "2 - NEG NEGATIVE"})
_DERIVED = re.compile(rf"{_START}(?:MAG|MAGNITUDE|ANG|ANGLE|RMS|THD|FREQ|FREQUENCY|I?DIFF|I?BIAS){_END}|PACЧ|РACЧ")
_OTHER_UNIT = re.compile(r"DEG\w*|°|RAD|HZ|ГЦ|%|[KM]?(?:W|VA|VAR)|OHMS?|Ω|M?S")
_PER_UNIT = re.compile(r"P\.?U\.?")
# A line differential relay's own current, and its copies for the scheme: local, two remote ends, and their total.
_SCHEME_CURRENT = re.compile(r"I[ABC]([LXYT]?)(?: ?\(\w+\))?")
_QUANTITY_WORDS = {"v": re.compile(r"VOLT|НAПР|电压|(?<![A-Z])PHV"), "i": re.compile(r"CURR|(?<![A-Z])AMP|ТОК|电流")}
_PHASE_WORD = re.compile(r"(?:(?<!\w)|_)(?:PHASE|PHS|PH)?(AB|BC|CA|[ABC]|L[123])(?:(?!\w)|_|相)")
_COLOUR_WORD = re.compile(r"(?<![^\W_])(?:(RED|YELLOW|WHITE|BLUE)|(?:PHASE|PHS|PH)?([RYWB])(?:PHASE|PH)?)(?![^\W_])")
_PHASE_LETTER = re.compile(rf"{_START}([VUI])[ _.-]?(?:([RYWBST123])[NEGRYWB]?(?![A-Z0-9])|L?([ABC])[NEG]?{_SUFFIX})")
_NOT_THE_CIRCUIT = re.compile(r"RED|YEL(?:LOW)?|WHI?TE?|BLUE?|POS(?:ITIVE)?|NEG(?:ATIVE)?|ZERO?|[\W\d_ABCRSTY]")


def suggested_roles(channels: Sequence[Channel], *, phasors: bool = False) -> list[tuple[str, ...]]:
    """For each channel no role, one role, or the two between which its name and its phase field disagree."""
    names = [_plain(channel.name) for channel in channels]
    fields = [re.sub(r"PHASE|\s|(?<=\w)-", "", _plain(channel.phase)) for channel in channels]
    convention = _Convention(names, fields)
    copies = [match[1] if (match := _SCHEME_CURRENT.fullmatch(name)) else None for name in names]
    is_scheme = all(copies.count(letter) == 3 for letter in ("", "L", "X", "Y"))
    found = []
    for name, field, channel, copy in zip(names, fields, channels, copies, strict=True):
        unit = _plain(channel.unit)
        measured = _QUANTITY_OF_UNIT.get(unit) or _quantity_in_words(unit)
        roles: tuple[str, ...]
        is_copy = (is_scheme and copy) or (_PER_UNIT.fullmatch(unit) and not _WAVE.search(name))
        # Some relays mark their computed channels with a phase of "_".
        if field == "_" or is_copy or _DERIVED.search(name) or _OTHER_UNIT.fullmatch(unit):
            roles = ()
        elif channel.phase in SEQUENCE_COMPONENTS:
            roles = _sequence_role(name, field, measured) if phasors else ()
        else:
            roles = convention.phase_roles(name, field, measured)
            roles = roles or (_sequence_role(name, field, measured) if phasors else ())
        found.append(roles)
    return found


def belong_together(names: Sequence[str]) -> bool:
    """Whether names differ only as a set's phases do: "IA west" and "IB east" are of two circuits."""
    plain = [_plain(name) for name in names]
    # W is left in a name unless it is the white phase: IAW and IBX are of two windings.
    whiteless = [
        re.sub(rf"{_START}([VUI]?[ _.-]?(?:PH(?:ASE)?)?[RB]?)W(?=[NEGB]?{_END})", r"\1", each) for each in plain
    ]
    return any(len({_NOT_THE_CIRCUIT.sub("", name) for name in each}) <= 1 for each in (plain, whiteless))


def _plain(text: str) -> str:
    return unicodedata.normalize("NFKC", text[:256]).upper().translate(_CYRILLIC).strip(" \t\x00")


def _sequence_role(name: str, field: str, measured: str | None) -> tuple[str, ...]:
    symbol, word = _SEQUENCE_SYMBOL.search(name), _SEQUENCE_WORD.search(name)
    spelled = word[1] or word[2] if word else symbol[2] or symbol[3] or symbol[4] if symbol else ""
    number = _SEQUENCE_NUMBERS.get(field if field not in ("", "N") else spelled)
    letter = symbol or re.search(rf"(?:{_START}|[0+-]S)([VUI]){_END}", name)
    quantity = measured or (_quantity_of(letter[1]) if letter else _quantity_in_words(name))
    return (quantity + number,) if quantity and number and not re.search(r"3[ _*]?[VUI]_?[0O2]", name) else ()


class _Convention:
    """How one stream spells its phases, which shows only in all its names together."""

    def __init__(self, names: list[str], fields: list[str]) -> None:
        self._letters: dict[str, set[str]] = {"v": set(), "i": set()}
        for match in filter(None, map(_PHASE_LETTER.search, names)):
            self._letters[_quantity_of(match[1])].add(match[2] or match[3])
        everywhere = self._letters["v"] | self._letters["i"]
        words = {"".join(word)[0] for name in names for word in _COLOUR_WORD.findall(name)}
        self._colour_words = _are_colours(words) and words != {"R", "B"}
        self._in_names: dict[str, dict[str, str]] = {}
        for quantity, letters in self._letters.items():
            coloured = letters.isdisjoint("AC") and (_are_colours(letters) or _are_colours(everywhere))
            # 1 and 2 are sequence components, unless there is a 3.
            numbered = everywhere >= set("123")
            self._in_names[quantity] = _PHASES | (_COLOURS if coloured else {}) | (_NUMBERED if numbered else {})
        self._in_fields = _PHASES | (_COLOURS if _are_colours({field[:1] for field in fields}) else {})
        numbered = "0" not in fields and 0 < fields.count("1") == fields.count("2") == fields.count("3")
        self._in_fields |= _NUMBERED if numbered else {"1": "", "2": ""}

    def phase_roles(self, name: str, field: str, measured: str | None) -> tuple[str, ...]:
        if wave := _WAVE.search(name):
            return (f"wave_{wave[1].lower()}",)
        stated = self._in_fields.get(field)
        quantity: str | None
        if _RESIDUAL.search(name):
            quantity, phases = "i", ["n"]
        elif symbol := self._symbol(name):
            quantity, spelled = symbol
            phases = [self._in_names[quantity][spelled]]
            if symbol == ("v", "T") and (words := self._phases_in_words(name)):
                phases = words[:1]  # "VT" is the transformer here
            elif self._is_stray(quantity, spelled):
                return ()
            if stated and stated not in phases:
                phases = [stated] if spelled == "T" else [] if "n" in (stated, *phases) else [*phases, stated]
        elif _SEQUENCE.search(name) and stated in (None, "", "n"):
            return ()
        else:
            quantity, words = measured or _quantity_in_words(name), self._phases_in_words(name)
            phases = [stated] if stated else words if len(words) == 1 and field in ("", "-") else []
        if quantity is None or measured not in (None, quantity):
            return ()
        roles = [quantity + phase for phase in phases]
        return tuple("parallel_in" if role == "in" and "PARALLEL" in name else role for role in roles)

    def _symbol(self, name: str) -> tuple[str, str] | None:
        """The quantity, and the phase as spelled, in a name such as "Bus UA"."""
        voltage, current = (_name_patterns(tuple(self._in_names[quantity]), quantity) for quantity in "vi")
        for patterns in zip(voltage, current, strict=True):
            if matches := [match for pattern in patterns if (match := pattern.search(name))]:
                first = min(matches, key=lambda match: match.start())
                return _quantity_of(first[1]), first[2]
        return None

    def _phases_in_words(self, name: str) -> list[str]:
        if self._colour_words and (colours := _COLOUR_WORD.findall(name)):
            # "Red Hill blue phase" names two, and so none; a letter, as in "Red Hill B", is surer than a word.
            spelled = [letter for _, letter in colours if letter] or [word for word, _ in colours]
            return list(dict.fromkeys((_PHASES | _COLOURS)[each] for each in spelled))
        return list(dict.fromkeys(_PHASES[word] for word in _PHASE_WORD.findall(name)))

    def _is_stray(self, quantity: str, spelled: str) -> bool:
        """Beside phases A, B and C, a VS is the synchronism check's voltage and an IR the residual current."""
        letters = self._letters[quantity]
        return spelled in ("R", "S", "T") and len(letters & set("ABC")) > max(1, len(letters & set("RST")))


def _are_colours(letters: set[str]) -> bool:
    """Red with yellow or white; or with blue alone, as where there are only two CTs."""
    return "R" in letters and (not letters.isdisjoint("YW") or ("B" in letters and letters.isdisjoint("ACST")))


@cache
def _name_patterns(spellings: tuple[str, ...], quantity: str) -> list[re.Pattern[str]]:
    """The surest first, so that "VT1 UA" is not phase T and "Bus I_A UB" is not a current."""
    longest_first = sorted(spellings, key=len, reverse=True)
    lettered = "|".join(each for each in longest_first if each[0] in "ABCL")
    others = "|".join(each for each in longest_first if each[0] not in "ABCL")
    return [
        re.compile(rf"{_START}({'I' if quantity == 'i' else '[VU]'}){gap}({phases}){suffix}")
        for gap in ("", "[ _.-]")
        for phases, suffix in ((lettered, _SUFFIX), (others, r"(?:(?<=[A-Z])(?:[WX]|\d+))?(?![A-Z0-9])"))
    ]


def _quantity_of(letter: str) -> str:
    return "i" if letter == "I" else "v"


def _quantity_in_words(text: str) -> str | None:
    found = [quantity for quantity, words in _QUANTITY_WORDS.items() if words.search(text)]
    return found[0] if len(found) == 1 else None
