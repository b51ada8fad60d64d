"""Refuses scenarios that do not fit their grid."""

import math
from collections.abc import Collection, Iterable, Mapping

from rtlocator.model.block import WAVE_RATE_HZ
from rtlocator.model.errors import SettingsError
from rtlocator.model.grid import Grid
from rtlocator.model.report import FAULT_TYPES
from rtlocator.model.text import quoted, suggestion
from rtlocator.simulation.checks import RATE_RANGE_HZ, require_within
from rtlocator.simulation.grid.scenario import GridFault, GridScenario

MOST_BUSES = 500  # the matrix is dense: this many take seconds
LONGEST_S = 80.0  # as on one line


def check_scenario(grid: Grid, scenario: GridScenario, recorded: Collection[str]) -> None:
    require_within("the number of buses to simulate", len(grid.buses), 1, MOST_BUSES)
    if not recorded:
        raise SettingsError("no substation has a recorder: give a line a terminal at a bus, or a bus an input")
    require_known("line", scenario.switched_off, grid.lines)
    require_known("bus", [*scenario.sources, *scenario.source_angles_deg, *scenario.loads_mva], grid.buses)
    locked = scenario.locked if isinstance(scenario.locked, Mapping) else {}
    require_known("recorded substation", [*scenario.clock_error_s, *scenario.gains, *locked], recorded)
    for fault in scenario.faults:
        _check_fault(grid, fault)
        if fault.line in scenario.switched_off:
            raise SettingsError(f"line {fault.line} is switched off, so a fault on it would draw no current")
    for load_mva in scenario.loads_mva.values():
        require_within("a load in MVA", load_mva, 0, math.inf)
    for angle_deg in scenario.source_angles_deg.values():
        require_within("a source's angle in degrees", angle_deg, -180, 180)
    for error_s in scenario.clock_error_s.values():
        require_within("a clock error in seconds", error_s, -1e6, 1e6)
    if scenario.rate_hz >= WAVE_RATE_HZ:
        raise SettingsError(f"a simulated grid has no travelling waves: sample below {WAVE_RATE_HZ} Hz")
    require_within("the sampling rate in Hz", scenario.rate_hz, RATE_RANGE_HZ[0], WAVE_RATE_HZ)
    require_within("the duration in seconds", scenario.duration_s, 2 / scenario.rate_hz, LONGEST_S)
    require_within("the ratio error in percent", scenario.ratio_error_percent, 0, 100)
    require_within("the noise in percent", scenario.noise_percent, 0, 100)
    require_within("the seed", scenario.seed, 0, math.inf)


def _check_fault(grid: Grid, fault: GridFault) -> None:
    require_known("fault type", [fault.fault_type], FAULT_TYPES)
    if (fault.line is None) != (fault.distance_km is None) or (fault.line is None) == (fault.bus is None):
        raise SettingsError("a fault needs either a line and a distance, or a bus")
    require_known("line", [] if fault.line is None else [fault.line], grid.lines)
    require_known("bus", [] if fault.bus is None else [fault.bus], grid.buses)
    require_within("the fault resistance in ohms", fault.resistance_ohm, 0, 1e9)
    require_within("the inception in seconds", fault.inception_s, 0, math.inf)
    for cycles in (fault.clearing_cycles or 0, *fault.clearing_cycles_at.values()):
        require_within("the clearing time in cycles", cycles, 0, math.inf)
    if fault.dead_time_s is not None:
        require_within("the dead time in seconds", fault.dead_time_s, 0, math.inf)
        if fault.clearing_cycles is None:
            raise SettingsError("reclosing needs a clearing time")
    elif fault.transient or fault.reclosing_from is not None:
        raise SettingsError("a transient fault, or a breaker that recloses first, needs a dead time")


def require_known(kind: str, names: Iterable[str], known: Collection[str]) -> None:
    for name in names:
        if name not in known:
            raise SettingsError(f"there is no {kind} {quoted(name)}; {suggestion(name, known)}")
