"""A branch becomes a line's table, with typical values for what the model lacks."""

import math
import statistics
from collections.abc import Sequence
from typing import Any

from rtlocator.importing.model import Branch, Mutual
from rtlocator.model.line import SectionKind
from rtlocator.settings.quantities import KM_PER_MILE
from rtlocator.settings.sections import (
    CAPACITANCE_NF_PER_KM,
    LENGTH_KM,
    MAX_RESISTANCE_OHM_PER_KM,
    REACTANCE_OHM_PER_KM,
)

WAVE_KM_PER_S = 293_000.0  # 1/√(L1·C1) of any overhead line, whatever its conductors
OVERHEAD_SURGE_OHM = (200.0, 500.0)  # √(X/B), from a bundle of six to a single wire
CABLE_SURGE_OHM = 100.0  # which no cable reaches
BUNDLED_FROM_KV = 300.0
MH_PER_KM = {"bundled": 1.0, "overhead": 1.3, "cable": 0.45}
Z0_OVER_Z1 = 3.0
CAPACITOR_BANK_KM = 0.01  # of line that carries a series capacitor which the model has as a branch
MAX_CAPACITOR_OHM, MAX_REACTOR_MVAR = 1000.0, 2000.0  # the settings' limits
MARGIN = 1.001  # within a limit, so that rounding does not cross it
MAX_OHM = REACTANCE_OHM_PER_KM["1"][1] * LENGTH_KM[1] / MARGIN**2


def seems_in_miles(branches: Sequence[Branch], frequency_hz: float) -> bool:
    """Whether the stated lengths are nearer to the miles than to the kilometres that X and B give."""
    ratios = [km / each.length_km for each in branches if each.length_km and (km := _wave_km(each, frequency_hz))]
    return bool(ratios) and statistics.median(ratios) > math.sqrt(KM_PER_MILE)


def fits_a_line(branch: Branch) -> bool:
    return abs(branch.z1_ohm) < MAX_OHM and -branch.z1_ohm.imag < MAX_CAPACITOR_OHM / MARGIN


def line_table(branch: Branch, frequency_hz: float) -> dict[str, Any]:
    """In ohms of the whole line, so that a corrected length changes no fault current. Completes the branch."""
    table: dict[str, Any] = {"frequency_hz": frequency_hz, "voltage_kv": branch.start.voltage_kv}
    if branch.z1_ohm.imag < 0:
        own_ohm = 1j * CAPACITOR_BANK_KM * _typical_ohm_per_km(branch, "overhead", frequency_hz)
        table["series_capacitors"] = [{"distance_km": 0.0, "reactance_ohm": own_ohm.imag - branch.z1_ohm.imag}]
        branch.z1_ohm = branch.z0_ohm = own_ohm
        branch.length_km, branch.b1_s, branch.b0_s = CAPACITOR_BANK_KM, None, None
        branch.assumed.append("a branch of negative reactance is taken for a series capacitor, on a line of 10 m")
    if branch.z1_ohm.real < 0:
        branch.z1_ohm = 1j * branch.z1_ohm.imag
        branch.assumed.append("its resistance is negative; 0 is taken")
    kind = branch.kind or ("cable" if 0 < _surge_ohm(branch) < CABLE_SURGE_OHM else "overhead")
    if branch.kind is None and kind == "cable":
        branch.assumed.append("it is taken for a cable, by its charging")
    length_km = branch.length_km = _length_km(branch, kind, frequency_hz)
    if not _is_in_range(branch.z1_ohm / length_km, "1"):
        branch.z1_ohm = complex(branch.z1_ohm.real, REACTANCE_OHM_PER_KM["1"][0] * length_km * MARGIN**2)
        branch.assumed.append("it has next to no reactance; the least that a line can have is taken")
    if not branch.z0_ohm or not _is_in_range(branch.z0_ohm / length_km, "0"):
        cause = "its Z0 is one that no line has" if branch.z0_ohm else "it has no zero sequence"
        resistance = min(Z0_OVER_Z1 * branch.z1_ohm.real, MAX_RESISTANCE_OHM_PER_KM * length_km / MARGIN)
        branch.z0_ohm = complex(resistance, Z0_OVER_Z1 * branch.z1_ohm.imag)
        branch.assumed.append(f"{cause}; {Z0_OVER_Z1:g} times Z1 is taken, so earth faults are placed less well")
    section = {"from": branch.start.name, "to": branch.end.name, "kind": "cable" if kind == "cable" else None}
    table["sections"] = [{**section, "length_km": length_km, "z1_ohm": branch.z1_ohm, "z0_ohm": branch.z0_ohm}]
    low, high = CAPACITANCE_NF_PER_KM
    for key, siemens in (("c1_nf", branch.b1_s), ("c0_nf", branch.b0_s)):
        if low * MARGIN < (nf := (siemens or 0) * 1e9 / (math.tau * frequency_hz)) / length_km < high / MARGIN:
            table["sections"][0][key] = nf
        elif siemens or key == "c1_nf":
            branch.assumed.append("its charging is missing or one that no line has; a typical value is taken")
    for bus, mvar in zip((branch.start, branch.end), branch.reactors_mvar, strict=True):
        if 0 < mvar <= MAX_REACTOR_MVAR:
            table.setdefault("shunt_reactors", []).append({"node": bus.name, "mvar": mvar})
        elif mvar:
            branch.assumed.append("a shunt at its end that is no reactor is left out")
    return table


def coupling_table(mutual: Mutual) -> dict[str, Any] | None:
    """Of completed branches. None for a coupling that is stronger than two lines can have."""
    (one, other), ohm = mutual.shares, mutual.z0m_ohm
    if ohm.imag < 0:  # how a model says that the lines run opposite ways
        other, ohm = (other[1], other[0]), -ohm
    ohm = complex(max(ohm.real, 0), ohm.imag)
    lengths_km = [each.length_km or 0 for each in mutual.branches]
    shared_km = min(abs(end - start) * km for (start, end), km in zip((one, other), lengths_km, strict=True))
    own_ohm = min(abs(each.z0_ohm or 0) / km for each, km in zip(mutual.branches, lengths_km, strict=True)) * shared_km
    if abs(ohm) * MARGIN >= own_ohm or shared_km < LENGTH_KM[0] or mutual.branches[0] is mutual.branches[1]:
        return None
    percent = [[100 * share for share in each] for each in (one, other)]
    return {"lines": [each.name for each in mutual.branches], "percent": percent, "z0m_ohm": ohm}


def _length_km(branch: Branch, kind: SectionKind, frequency_hz: float) -> float:
    stated, ohm = branch.length_km or 0, branch.z1_ohm
    if LENGTH_KM[0] <= stated <= LENGTH_KM[1] and _is_in_range(ohm / stated, "1"):
        return stated
    cause = "its length does not fit its impedance" if stated else "it has no length"
    branch.assumed.append(f"{cause}; an estimate is taken, so distances are right only as a share of it")
    estimate = _wave_km(branch, frequency_hz) or ohm.imag / _typical_ohm_per_km(branch, kind, frequency_hz)
    least = max(ohm.real / MAX_RESISTANCE_OHM_PER_KM, ohm.imag / REACTANCE_OHM_PER_KM["1"][1], LENGTH_KM[0])
    return min(max(float(f"{estimate:.3g}"), least * MARGIN**2), LENGTH_KM[1])


def _is_in_range(ohm_per_km: complex, sequence: str) -> bool:
    low, high = REACTANCE_OHM_PER_KM[sequence]
    return (
        low * MARGIN <= ohm_per_km.imag <= high / MARGIN and 0 <= ohm_per_km.real <= MAX_RESISTANCE_OHM_PER_KM / MARGIN
    )


def _typical_ohm_per_km(branch: Branch, kind: SectionKind, frequency_hz: float) -> float:
    is_bundled = kind == "overhead" and branch.start.voltage_kv >= BUNDLED_FROM_KV
    return math.tau * frequency_hz * 1e-3 * MH_PER_KM["bundled" if is_bundled else kind]


def _surge_ohm(branch: Branch) -> float:
    """0 where it is not known."""
    return (
        math.sqrt(branch.z1_ohm.imag / branch.b1_s) if branch.b1_s and min(branch.b1_s, branch.z1_ohm.imag) > 0 else 0
    )


def _wave_km(branch: Branch, frequency_hz: float) -> float | None:
    if not OVERHEAD_SURGE_OHM[0] <= _surge_ohm(branch) <= OVERHEAD_SURGE_OHM[1]:
        return None
    return WAVE_KM_PER_S * branch.z1_ohm.imag / _surge_ohm(branch) / (math.tau * frequency_hz)
