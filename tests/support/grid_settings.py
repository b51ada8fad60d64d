"""A small grid's settings, as an engineer would type them."""

from pathlib import Path

import pytest

from rtlocator.model.errors import SettingsError
from rtlocator.settings.load import parse_settings


def line_text(name, start, end, length_km=40, voltage_kv=220):
    return f"""
[lines."{name}"]
frequency_hz = 50
voltage_kv = {voltage_kv}

[[lines."{name}".sections]]
from = "{start}"
to = "{end}"
length_km = {length_km}
z1_ohm = [{0.05 * length_km}, {0.4 * length_km}]
z0_ohm = [{0.25 * length_km}, {1.25 * length_km}]
"""


BUSES = """
[grid.buses.Quay]
voltage_kv = 220
source = { z1_ohm = [1, 12], z0_ohm = [2, 15] }

[grid.buses.Mill]
voltage_kv = 220
load_mva = 80

[grid.buses.Tarn]
voltage_kv = 220

[grid.buses.Town]
voltage_kv = 110

[grid.buses.Yard]
voltage_kv = 20

[[grid.transformers]]
from = "Mill"
to = "Town"
mva = 150
x_percent = 12
connection = "YNd11"

[[grid.couplings]]
lines = ["Quay-Mill-1", "Quay-Mill-2"]
z0m_ohm_per_km = [0.2, 0.7]
"""
GRID = (
    BUSES
    + line_text("Quay-Mill-1", "Quay", "Mill")
    + line_text("Quay-Mill-2", "Mill", "Quay")
    + line_text("Quay-Tarn", "Quay", "Tarn", 25)
)


def edited(*pairs, text=GRID):
    for old, new in zip(pairs[::2], pairs[1::2], strict=True):
        assert old in text
        text = text.replace(old, new, 1)
    return text


def grid_of(text):
    return parse_settings(text, Path()).grid


def mistake_in(text):
    with pytest.raises(SettingsError) as caught:
        parse_settings(text, Path())
    return str(caught.value)
