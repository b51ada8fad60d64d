"""Each substation's recorder: its channels, and what the settings say that they carry."""

import re
from dataclasses import dataclass, replace

import numpy as np

from rtlocator.model.arrays import Floats
from rtlocator.model.block import Channel
from rtlocator.model.errors import SettingsError
from rtlocator.model.grid import Grid
from rtlocator.model.line import Terminal
from rtlocator.model.roles import CURRENTS, LINE_VOLTAGES, VOLTAGES
from rtlocator.settings.binding import bind
from rtlocator.simulation.grid.elements import Point

SIMULATED_ROLES = (*VOLTAGES, *LINE_VOLTAGES, *CURRENTS, "in", "parallel_in")


@dataclass(frozen=True)
class Recorder:
    bays: tuple[Point, ...]
    channels: tuple[Channel, ...]
    wiring: Floats  # [channel, phase of the bus's voltages and then of each bay's currents]
    ratios: Floats  # by which each channel is less than primary


def recorded_bays(grid: Grid) -> dict[str, dict[Point, Terminal]]:
    """By recorded substation. A bus's own recorder counts as a bay with no currents."""
    bays = {name: {Point("bus", name): bus.recorder} if bus.recorder else {} for name, bus in grid.buses.items()}
    for name, line in grid.lines.items():
        for bus in line.terminals.keys() & bays.keys():
            bays[bus][Point("line", name, bus)] = line.terminals[bus]
    for unit in grid.transformers:
        for bus, terminal in unit.terminals.items():
            bays[bus][Point("transformer", unit.name, bus)] = terminal
    return {bus: terminals for bus, terminals in bays.items() if terminals}


def recorder_at(grid: Grid, bus: str, terminals: dict[Point, Terminal]) -> Recorder:
    terminals = {bay: _with_every_name(bay, terminal) for bay, terminal in terminals.items()}
    channels = _layout(terminals)
    beside = {bay: _coupled_bays(grid, bay) for bay in terminals}
    bays = tuple(dict.fromkeys(each for bay in terminals for each in (bay, *beside[bay]) if each.kind != "bus"))
    volts, *currents = np.eye(3 + 3 * len(bays)).reshape(1 + len(bays), 3, -1)
    amperes, nothing = dict(zip(bays, currents, strict=True)), 0 * volts
    sums, signals, ratios = [], [], np.ones(len(channels))
    for bay, terminal in terminals.items():
        own, parallel = amperes.get(bay, nothing), sum((amperes[each] for each in beside[bay]), nothing)
        rows = (*volts, *(volts - np.roll(volts, -1, axis=0)), *own, own.sum(axis=0), parallel.sum(axis=0))
        binding = bind(terminal, channels, phasors=False)
        for role, columns in zip(binding.roles, binding.columns, strict=True):
            if role in terminal.channels:
                gains, signs = [binding.gain(role, column) for column in columns], np.zeros(len(channels))
                signs[list(columns)], ratios[list(columns)] = np.sign(gains), np.abs(gains)
                sums.append(signs)
                signals.append(rows[SIMULATED_ROLES.index(role)])
    # Two bays may share a breaker's CT, so the channels are solved for together.
    wiring = np.linalg.pinv(sums) @ signals
    if not np.allclose(sums @ wiring, signals):
        raise SettingsError(f"substation {bus}: its terminals' `channels` give the same names to different currents")
    return Recorder(bays, channels, wiring, ratios)


def _with_every_name(bay: Point, terminal: Terminal) -> Terminal:
    named = {role: names for role, names in terminal.channels.items() if role in SIMULATED_ROLES}
    usual: dict[str, tuple[str, ...]] = {}
    if named.keys().isdisjoint(LINE_VOLTAGES):
        usual |= {role: (role.upper(),) for role in VOLTAGES}
    if bay.kind == "bus":
        named = {role: names for role, names in named.items() if role.startswith("v")}
    else:
        usual |= {role: (f"{role.upper()} {bay.name}",) for role in CURRENTS}
    return replace(terminal, channels=usual | named)


def _layout(terminals: dict[Point, Terminal]) -> tuple[Channel, ...]:
    named = {
        name: Channel(name, "V" if role.startswith("v") else "A", role[1:].upper() if len(role) < 4 else "")
        for terminal in terminals.values()
        for role, names in terminal.channels.items()
        for name in (signed.removeprefix("-") for signed in names)
    }
    numbered = {int(name[1:]): named.pop(name) for name in list(named) if re.fullmatch(r"#[1-9]\d{0,2}", name)}
    layout = list(named.values())
    for number, channel in sorted(numbered.items()):
        layout += [Channel(f"SPARE{spare}") for spare in range(len(layout) + 1, number)]
        layout.insert(number - 1, channel)
    return tuple(layout)


def _coupled_bays(grid: Grid, bay: Point) -> list[Point]:
    """Those at the same bus, whose residual current is the bay's `parallel_in`."""
    names = [name for each in grid.couplings if bay.kind == "line" and bay.name in each.lines for name in each.lines]
    others = [name for name in dict.fromkeys(names) if name != bay.name and bay.at in grid.lines[name].nodes]
    return [Point("line", name, bay.at) for name in others]
