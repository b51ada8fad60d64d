"""Every key that can state a section's or a source's quantities, and the value that the given ones come to."""

import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from rtlocator.model.errors import SettingsError

KM_PER_MILE = 1.609344
KM_PER_FOOT = 0.3048e-3

KM_BY_LENGTH_KEY = {"length_km": 1.0, "length_mi": KM_PER_MILE, "length_m": 1e-3, "length_ft": KM_PER_FOOT}
KM_BY_SUFFIX = {"_per_km": 1.0, "_per_mi": KM_PER_MILE, "": None}  # None: the whole section
OHM_UNITS = (*(f"ohm{suffix}" for suffix in KM_BY_SUFFIX), "secondary_ohm")
SEQUENCES = ("1", "0", "0m")
RESIDUAL_KEYS = ("k0", "re_rl", "xe_xl")
SHUNT_STEMS = ("c{}_nf", "c{}_uf", "b{}_us")

IMPEDANCE_KEYS = tuple(f"z{sequence}_{unit}" for sequence in SEQUENCES for unit in OHM_UNITS)
PART_KEYS = tuple(part + key[1:] for key in IMPEDANCE_KEYS for part in "rx")
SHUNT_KEYS = tuple(stem.format(n) + suffix for n in "10" for stem in SHUNT_STEMS for suffix in KM_BY_SUFFIX)

# The quantity that each key states. Parts of an impedance and the residual factors count as that impedance.
QUANTITY_BY_KEY = {
    **dict.fromkeys(KM_BY_LENGTH_KEY, "length"),
    **{key: "z" + key[1:].partition("_")[0] for key in (*IMPEDANCE_KEYS, *PART_KEYS)},
    **dict.fromkeys(RESIDUAL_KEYS, "z0"),
    **{key: "c" + key[1] for key in SHUNT_KEYS},
}


class Stated(NamedTuple):
    key: str
    value: Any


class Quantities:
    """One table's values. Each quantity may be stated once, in any of its forms."""

    def __init__(self, values: Mapping[str, Any], place: str) -> None:
        self._values, self._place = {key: value for key, value in values.items() if value is not None}, place
        self._quantities = {QUANTITY_BY_KEY.get(key) for key in self._values}

    def length_km(self) -> Stated | None:
        return self._only(self._scaled(KM_BY_LENGTH_KEY))

    def source_ohm(self, sequence: str) -> Stated | None:
        return self._only(self._impedances(sequence, {"ohm": 1.0}))

    def ohm_per_km(self, sequence: str, length_km: float, primary_per_secondary: float | None) -> Stated | None:
        """`primary_per_secondary` is the VT ratio over the CT ratio, where both are set."""
        if f"z{sequence}" not in self._quantities:
            return None
        factors = {f"ohm{suffix}": 1 / (km or length_km) for suffix, km in KM_BY_SUFFIX.items()}
        factors["secondary_ohm"] = (primary_per_secondary or math.nan) / length_km
        forms = list(self._impedances(sequence, factors))
        has_factors = not self._values.keys().isdisjoint(RESIDUAL_KEYS)
        if sequence == "0" and has_factors and (z1 := self.ohm_per_km("1", length_km, primary_per_secondary)):
            forms += self._from_residual_factors(z1.value)
        stated = self._only(iter(forms))
        if stated and "secondary" in stated.key and primary_per_secondary is None:
            raise SettingsError(f"{self._place}.{stated.key}: needs both ct_ratio and vt_ratio at the first terminal")
        return stated

    def nf_per_km(self, sequence: str, length_km: float, frequency_hz: float) -> Stated | None:
        if f"c{sequence}" not in self._quantities:
            return None
        nanofarads = dict(zip(SHUNT_STEMS, (1.0, 1e3, 1e3 / (2 * math.pi * frequency_hz)), strict=True))
        factors = {
            stem.format(sequence) + suffix: nf / (km or length_km)
            for stem, nf in nanofarads.items()
            for suffix, km in KM_BY_SUFFIX.items()
        }
        return self._only(self._scaled(factors))

    def _scaled(self, factors: Mapping[str, float]) -> Iterator[Stated]:
        return (Stated(key, self._values[key] * factor) for key, factor in factors.items() if key in self._values)

    def _impedances(self, sequence: str, factors: Mapping[str, float]) -> Iterator[Stated]:
        yield from self._scaled({f"z{sequence}_{unit}": factor for unit, factor in factors.items()})
        for unit, factor in factors.items():
            if parts := self._pair(f"r{sequence}_{unit}", f"x{sequence}_{unit}"):
                yield Stated(f"x{sequence}_{unit}", complex(*parts) * factor)

    def _from_residual_factors(self, z1: complex) -> Iterator[Stated]:
        if "k0" in self._values:
            yield Stated("k0", z1 * (1 + 3 * self._values["k0"]))
        if parts := self._pair("re_rl", "xe_xl"):
            yield Stated("xe_xl", complex(z1.real * (1 + 3 * parts[0]), z1.imag * (1 + 3 * parts[1])))

    def _pair(self, one: str, other: str) -> tuple[float, float] | None:
        if (one in self._values) != (other in self._values):
            given, absent = (one, other) if one in self._values else (other, one)
            raise SettingsError(f"{self._place}: {given} needs {absent} with it")
        return (self._values[one], self._values[other]) if one in self._values else None

    def _only(self, forms: Iterator[Stated]) -> Stated | None:
        given = list(forms)
        if len(given) > 1:
            raise SettingsError(f"{self._place}: {' and '.join(f.key for f in given)} state the same thing; keep one")
        return given[0] if given else None
