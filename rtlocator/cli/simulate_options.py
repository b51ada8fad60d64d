"""The words and the pairs that the options of `rtlocator simulate` take."""

from collections.abc import Iterable, Mapping
from enum import StrEnum

from rtlocator.model.errors import SettingsError


class Format(StrEnum):
    COMTRADE = "comtrade"
    SV = "sv"
    PMU = "pmu"


class Broken(StrEnum):
    HANGING = "hanging"
    NEAR = "near"
    FAR = "far"


class Harmless(StrEnum):
    LOAD_RAMP = "load-ramp"
    TAP_CHANGE = "tap-change"
    RATIO_DRIFT = "ratio-drift"
    NOTHING = "nothing"


class Earthing(StrEnum):
    SOLID = "solid"
    ISOLATED = "isolated"
    TUNED = "tuned"


class PmuClass(StrEnum):
    P = "P"
    M = "M"


class PmuPhasors(StrEnum):
    PHASES = "phases"
    SEQUENCES = "sequences"
    POSITIVE = "positive"


def numbers_by_name(option: str, arguments: Iterable[str] | None, form: str) -> dict[str, float]:
    numbers = {}
    for argument in arguments or ():
        name, _, number = argument.rpartition("=")
        try:
            numbers[name] = float(number if name else "")
        except ValueError:
            raise SettingsError(f"{option}: {argument!r} is not {form}") from None
    return numbers


def refuse_given(given: Mapping[str, object], reason: str) -> None:
    if option := next((option for option, value in given.items() if value), None):
        raise SettingsError(f"{option}: {reason}")
