"""From a grid and a scenario to each recorded substation's samples."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from rtlocator.model.arrays import Floats
from rtlocator.model.block import NS_PER_S, Block
from rtlocator.model.errors import SettingsError
from rtlocator.model.grid import Grid
from rtlocator.simulation.grid.checks import check_scenario, require_known
from rtlocator.simulation.grid.elements import Point
from rtlocator.simulation.grid.network import GridNetwork
from rtlocator.simulation.grid.recorders import Recorder, recorded_bays, recorder_at
from rtlocator.simulation.grid.scenario import GridScenario
from rtlocator.simulation.grid.switching import Period, periods
from rtlocator.simulation.instruments import RATED_CURRENT_A

MOST_VALUES = 50_000_000  # of all the records together: 200 MB


def simulate_grid(grid: Grid, scenario: GridScenario) -> dict[str, Block]:
    """By bus: its voltages, and the currents from it into each recorded line and transformer."""
    bays = recorded_bays(grid)
    check_scenario(grid, scenario, bays)
    recorders = {bus: recorder_at(grid, bus, terminals) for bus, terminals in bays.items()}
    if scenario.duration_s * scenario.rate_hz * sum(len(each.channels) for each in recorders.values()) > MOST_VALUES:
        raise SettingsError(f"the records would hold over {MOST_VALUES:,} values: lower the duration or the rate")
    network = GridNetwork(grid, scenario)
    history = periods(network, scenario)
    return {bus: _record(network, scenario, history, bus, recorder) for bus, recorder in recorders.items()}


def _record(
    network: GridNetwork, scenario: GridScenario, history: Sequence[Period], bus: str, recorder: Recorder
) -> Block:
    grid, rate_hz, error_s = network.grid, scenario.rate_hz, scenario.clock_error_s.get(bus, 0.0)
    # It samples on its own clock's grid.
    shift_ns = round(round(error_s * rate_hz) * NS_PER_S / rate_hz)
    true_s = shift_ns / NS_PER_S - error_s + np.arange(round(scenario.duration_s * rate_hz)) / rate_hz
    values = _waves(network, history, bus, recorder.bays, true_s) @ recorder.wiring.T
    names, gains = [channel.name for channel in recorder.channels], scenario.gains.get(bus, {})
    require_known(f"channel at {bus} named", gains, names)
    random = np.random.default_rng([scenario.seed, list(grid.buses).index(bus)])
    values *= random.normal(1, scenario.ratio_error_percent / 100, len(names)) * [gains.get(n, 1.0) for n in names]
    if scenario.noise_percent:
        rated_v = grid.buses[bus].voltage_kv * 1e3 / math.sqrt(3)
        rated = np.array([rated_v if channel.unit == "V" else RATED_CURRENT_A for channel in recorder.channels])
        values += random.standard_normal(values.shape) * (rated * scenario.noise_percent / 100)
    own = grid.buses[bus].recorder
    return Block(
        scenario.start_ns + shift_ns,
        rate_hz,
        recorder.channels,
        (values / recorder.ratios).astype(np.float32),
        locked=scenario.locked.get(bus) if isinstance(scenario.locked, Mapping) else scenario.locked,
        stream=(own and own.stream) or bus,
        nominal_hz=grid.frequency_hz,
    )


def _waves(network: GridNetwork, history: Sequence[Period], bus: str, bays: Sequence[Point], true_s: Floats) -> Floats:
    """[instant, phase of the bus's voltages and then of each bay's currents]"""
    at_bus, in_bays = (
        [network.conductors(point)[phase] for point in points for phase in network.phase_order]
        for points in ([Point("bus", bus)], bays)
    )
    parts = np.split(true_s, np.searchsorted(true_s, [period.start_s for period in history[1:]]))
    return np.vstack(
        [
            np.hstack([period.volts(times_s, at_bus), period.amperes(times_s, in_bays)])
            for period, times_s in zip(history, parts, strict=True)
        ]
    )
