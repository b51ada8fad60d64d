"""A small made-up grid of seven buses.

    230 kV   Quarry ===== Mill ----- Ridge ----- Weir ----- (Quarry)
                           |                      |
    115 kV               Forge ---- Orchard ---- Harbour

Quarry, Weir and Forge record all their bays, and Orchard has only a voltage meter. Nothing measures either end of
Mill-Ridge, or any current of Orchard-Harbour.
"""

from pathlib import Path

from rtlocator.model.grid import Grid
from rtlocator.settings.load import parse_settings

_GRID = """\
[grid.buses.Quarry]
voltage_kv = 230
source = { z1_ohm = [0.9, 10.5], z0_ohm = [1.3, 11.8] }

[grid.buses.Mill]
voltage_kv = 230
load_mva = 140

[grid.buses.Ridge]
voltage_kv = 230
load_mva = 110
earthing_ohm = [6.0, 130.0]

[grid.buses.Weir]
voltage_kv = 230
source = { z1_ohm = [1.6, 17.0], z0_ohm = [2.4, 21.0] }

[grid.buses.Forge]
voltage_kv = 115
load_mva = 45

[grid.buses.Orchard]
voltage_kv = 115
load_mva = 60
channels = { va = "VA", vb = "VB", vc = "VC" }

[grid.buses.Harbour]
voltage_kv = 115
load_mva = 35
earthing_ohm = [2.5, 55.0]

[[grid.transformers]]
from = "Mill"
to = "Forge"
mva = 180
x_percent = 10.5
connection = "YNyn0"
terminals.Forge.channels = { ia = "IA Mill-Forge", ib = "IB Mill-Forge", ic = "IC Mill-Forge" }

[[grid.transformers]]
from = "Weir"
to = "Harbour"
mva = 120
x_percent = 9.5
connection = "YNyn0"
terminals.Weir.channels = { ia = "IA Weir-Harbour", ib = "IB Weir-Harbour", ic = "IC Weir-Harbour" }

[[grid.couplings]]
lines = ["Quarry-Mill-1", "Quarry-Mill-2"]
z0m_ohm_per_km = [0.19, 0.64]
"""
_LINE = """
[lines.{name}]
frequency_hz = 50
voltage_kv = {voltage_kv}

[[lines.{name}.sections]]
from = "{start}"
to = "{end}"
length_km = {length_km}
{constants}
"""
_TERMINAL = """
[lines.{name}.terminals.{bus}]
channels = {{ va = "VA", vb = "VB", vc = "VC", ia = "IA {name}", ib = "IB {name}", ic = "IC {name}" }}
"""
_CONSTANTS = {
    230: "z1_ohm_per_km = [0.058, 0.405]\nz0_ohm_per_km = [0.26, 1.15]\nc1_nf_per_km = 9.1\nc0_nf_per_km = 6.2",
    115: "z1_ohm_per_km = [0.125, 0.39]\nz0_ohm_per_km = [0.34, 1.31]\nc1_nf_per_km = 9.4\nc0_nf_per_km = 5.5",
}
_RECORDED = ("Quarry", "Weir", "Forge")


def _line(name: str, voltage_kv: int, length_km: float) -> str:
    start, end = name.split("-")[:2]
    constants = _CONSTANTS[voltage_kv]
    text = _LINE.format(
        name=name, voltage_kv=voltage_kv, start=start, end=end, length_km=length_km, constants=constants
    )
    return text + "".join(_TERMINAL.format(name=name, bus=bus) for bus in (start, end) if bus in _RECORDED)


EXAMPLE_SETTINGS = (
    _GRID
    + _line("Quarry-Mill-1", 230, 56.0)
    + _line("Quarry-Mill-2", 230, 56.0)
    + _line("Mill-Ridge", 230, 47.0)
    + _line("Ridge-Weir", 230, 38.0)
    + _line("Quarry-Weir", 230, 92.0)
    + _line("Forge-Orchard", 115, 27.0)
    + _line("Orchard-Harbour", 115, 33.0)
)


def example_grid() -> Grid:
    grid = parse_settings(EXAMPLE_SETTINGS, Path()).grid
    assert grid is not None
    return grid
