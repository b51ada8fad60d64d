"""Each slip in a grid's model has its finding, and what is merely unusual has none."""

import pytest

from rtlocator.commissioning.grid_findings import grid_findings
from rtlocator.grid.network import Network
from rtlocator.simulation.grid.example import EXAMPLE_SETTINGS
from support.grid_settings import GRID, edited, grid_of, line_text
from support.opendss_grid import meshed_grid

SOUND = edited("[grid.buses.Yard]\nvoltage_kv = 20\n", "", text=GRID)
COUPLING = '[[grid.couplings]]\nlines = ["Quay-Mill-1", "Quay-Mill-2"]\nz0m_ohm_per_km = [0.2, 0.7]\n'
SOURCE, NO_Z0 = "source = { z1_ohm = [1, 12], z0_ohm = [2, 15] }", "source = { z1_ohm = [1, 12] }"
TARN, TOWN = "[grid.buses.Tarn]\nvoltage_kv = 220\n", "[grid.buses.Town]\nvoltage_kv = 110\n"
RECORDER = 'input = "folder:records"\n'


def bus(name, voltage_kv, more=""):
    return f"\n[grid.buses.{name}]\nvoltage_kv = {voltage_kv}\n{more}\n"


def sound(*pairs):
    return edited(*pairs, text=SOUND)


def transformer(connection):
    return f'\n[[grid.transformers]]\nfrom = "Tarn"\nto = "Town"\nmva = 90\nx_percent = 11\nconnection = "{connection}"'


def tap(node):
    section = line_text("Quay-Tarn", "Tarn", node, 5)
    return section[section.index("[[") :]


def behind_the_delta(voltage_kv, more=""):
    return (
        sound(TOWN, bus("Town", voltage_kv))
        + bus("Farm", voltage_kv, more)
        + line_text("TF", "Town", "Farm", 9, voltage_kv)
    )


def apart(more):
    return SOUND + bus("Isle", 220, more) + bus("Skerry", 220) + line_text("Isle-Skerry", "Isle", "Skerry")


def found_in(text):
    return grid_findings(Network(grid_of(text)))


SLIPS = {
    "lone bus": (GRID, ["bus_unconnected"], "Quay-Mill-1", "'Yard'"),
    "island": (apart(SOURCE), ["grid_island"], "Isle-Skerry", "'Isle', 'Skerry'"),
    "dead island": (apart(""), ["grid_island", "no_source", "no_earth_path"], "Isle-Skerry", "'Isle'"),
    "no source": (sound(SOURCE, ""), ["no_source"], "Quay-Mill-1", "'Quay'"),
    "no earth": (behind_the_delta(110), ["no_earth_path"], "TF", "'Town', 'Farm'"),
    "misspelt end": (SOUND + line_text("MT", "Mill", "Tarns"), ["end_at_no_bus"], "MT", "Did you mean 'Tarn'?"),
    "misspelt third end": (SOUND + tap("Mills"), ["end_at_no_bus"], "Quay-Tarn", "Did you mean 'Mill'?"),
    "unknown end": (SOUND + line_text("MX", "Mill", "Croft"), ["end_at_no_bus"], "MX", "'Croft'"),
    "two voltages": (sound(TARN, bus("Tarn", 230)), ["voltage_mismatch"], "Quay-Tarn", "'Tarn' at 230 kV"),
    "clock numbers": (SOUND + transformer("YNd1"), ["phase_shift_conflict"], "Quay-Mill-1", "phase shifts"),
    "no Z0": (sound(SOURCE, NO_Z0), ["source_without_z0"], "Quay-Mill-1", "'Quay'"),
    "no coupling": (sound(COUPLING, ""), ["coupling_missing"], "Quay-Mill-1", "'Quay-Mill-2'"),
    "no terminals": (sound(TARN, TARN + RECORDER), ["recorder_without_terminals"], "Quay-Tarn", "'Tarn'"),
}
NO_SLIPS = {
    "plain": SOUND,
    "example": EXAMPLE_SETTINGS,
    "isolated neutral": behind_the_delta(20),
    "earthing transformer": behind_the_delta(110, "earthing_ohm = [1, 40]"),
    "tap": SOUND + tap("Croft"),
    "tie line": SOUND + line_text("MX", "Mill", "Croft") + "[lines.MX.sources.Croft]\nz1_ohm = [1, 9]\nz0_ohm = [1, 9]",
    "same clock numbers": SOUND + transformer("YNd11"),
    "generator behind a delta": sound(TOWN, TOWN + NO_Z0),
    "another route": SOUND + line_text("Quay-Tarn-2", "Quay", "Tarn", 31),
    "routes said to be apart": sound("[0.2, 0.7]", "[0, 0]"),
    "meter": sound(TARN, TARN + RECORDER + 'channels = { va = "U1", vb = "U2", vc = "U3" }'),
    "bay": sound(TARN, TARN + RECORDER) + "[lines.Quay-Tarn.terminals.Tarn]",
}


@pytest.mark.parametrize(("text", "codes", "line", "words"), SLIPS.values(), ids=SLIPS)
def test_a_slip_is_found(text, codes, line, words):
    found = found_in(text)
    assert [each.finding.code for each in found] == codes
    assert all(each.line == line and words in each.finding.message for each in found)


@pytest.mark.parametrize("text", NO_SLIPS.values(), ids=NO_SLIPS)
def test_a_sound_model_has_no_findings(text):
    assert found_in(text) == []


def test_a_mesh_of_three_voltages_has_no_findings():
    assert found_in(meshed_grid(0, 50).settings_text) == []
