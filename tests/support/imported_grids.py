"""Models imported as a user would, and the fault currents of the settings that come of them."""

import math

import pytest

from rtlocator.grid.network import Network
from rtlocator.grid.region import Solver
from rtlocator.importing.reading import import_model
from rtlocator.importing.writing import write_settings
from rtlocator.model.errors import RtlocatorError
from rtlocator.settings.load import load_settings


def imported(folder, files, frequency_hz=None, km_per_unit=None):
    """The grid and the notes, from {name: text or bytes}."""
    for name, content in files.items():
        (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    result = import_model([folder / name for name in files], frequency_hz, km_per_unit)
    write_settings(result, folder / "model.toml")
    return load_settings(folder / "model.toml").grid, "\n".join(result.notes)


def refusal(folder, files, **options):
    with pytest.raises(RtlocatorError) as caught:
        imported(folder, files, **options)
    assert not (folder / "model.toml").exists()
    return str(caught.value)


def fault_currents_a(grid, bus):
    """Three-phase and single-phase, bolted, from the bus's nominal voltage."""
    network = Network(grid)
    region, node = Solver(network).region(bus), network.node_of[bus]
    at = region.nodes.index(node)
    z0_ohm, z1_ohm = region.response[:, at, at] * network.nodes[node].base_ohm
    volts = grid.buses[bus].voltage_kv * 1e3 / math.sqrt(3)
    return volts / abs(z1_ohm), 3 * volts / abs(2 * z1_ohm + z0_ohm)
