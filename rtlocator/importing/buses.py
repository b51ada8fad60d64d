"""A model's bus becomes a table, with its infeeds as one source."""

from typing import Any

from rtlocator.importing.model import UNEARTHED_OHM, Bus
from rtlocator.model.errors import FormatError

VOLTAGES_KV = (0.1, 1500.0)  # the settings' limits, as is the next
MAX_LOAD_MVA = 100_000.0


def bus_table(bus: Bus) -> dict[str, Any]:
    if not VOLTAGES_KV[0] <= bus.voltage_kv <= VOLTAGES_KV[1]:
        raise FormatError(f"bus {bus.name} has {bus.voltage_kv:g} kV, not {VOLTAGES_KV[0]:g} to {VOLTAGES_KV[1]:g}")
    if bus.load_mva.real < 0:
        bus.assumed.append("its load is negative; none is taken")
    earthing_ohm = 1 / bus.earthing_s if abs(bus.earthing_s * UNEARTHED_OHM) > 1 else None
    return {
        "voltage_kv": bus.voltage_kv,
        "source": _source(bus),
        "load_mva": min(abs(bus.load_mva), MAX_LOAD_MVA) if bus.load_mva.real > 0 else None,
        "earthing_ohm": earthing_ohm and complex(abs(earthing_ohm.real), earthing_ohm.imag),
        "latitude_deg": bus.latitude_deg,
        "longitude_deg": bus.longitude_deg,
    }


def _source(bus: Bus) -> dict[str, Any] | None:
    infeeds = [each for each in bus.infeeds if each.z1_ohm.imag > 0]
    if len(infeeds) < len(bus.infeeds):
        bus.assumed.append("an infeed with no reactance is left out")
    if not infeeds:
        return None
    if any(each.z0_ohm is None for each in infeeds):
        bus.assumed.append("an infeed has no zero sequence")
    z0_ohm = _in_parallel([each.z0_ohm or each.z1_ohm for each in infeeds])
    is_known = any(each.z0_ohm for each in infeeds)
    return {
        "z1_ohm": _in_parallel([each.z1_ohm for each in infeeds]),
        "z0_ohm": z0_ohm if is_known and z0_ohm else None,
    }


def _in_parallel(impedances: list[complex]) -> complex:
    siemens = sum(1 / each for each in impedances)
    ohm = 1 / siemens if abs(siemens * UNEARTHED_OHM) > 1 else UNEARTHED_OHM
    return complex(max(ohm.real, 0) + 0.0, ohm.imag)
