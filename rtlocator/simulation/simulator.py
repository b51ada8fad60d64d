"""Simulates a line in the time domain, from the steady state on, and records it at every terminal."""

import math

from rtlocator.model.block import WAVE_RATE_HZ, Block
from rtlocator.model.errors import LimitError
from rtlocator.model.line import Line
from rtlocator.simulation.checks import check_scenario
from rtlocator.simulation.instruments import lead_in_s, record
from rtlocator.simulation.line_model import FOR_PHASORS, FOR_WAVES
from rtlocator.simulation.network import Network
from rtlocator.simulation.scenario import Scenario
from rtlocator.simulation.solver import solve
from rtlocator.simulation.steady_state import steady_state
from rtlocator.simulation.surroundings import buses_of

LONGEST_STEP_S = 10e-6
STEPS_PER_SAMPLE = 4
LEAD_OUT_SAMPLES = 3  # covers the anti-alias filter's delay and the clock's offset from the grid
MOST_STEPS = 8_000_000


def simulate(line: Line, scenario: Scenario) -> dict[str, Block]:
    """One block for each terminal: VA, VB, VC, IA, IB, IC and, where a parallel circuit ends, IN_PARALLEL."""
    check_scenario(line, scenario, buses_of(line, scenario))
    rates_hz = [scenario.rate_hz_at(terminal) for terminal in line.terminals]
    step_s = min(LONGEST_STEP_S, 1 / (STEPS_PER_SAMPLE * max(rates_hz)))
    # A switch acts half a step before the step that first sees it, so this grid makes round inception times exact.
    first_s = -(math.ceil(max(lead_in_s(scenario, terminal) for terminal in line.terminals) / step_s) + 0.5) * step_s
    set_back_s = max([0.0, *(-step.step_s for step in scenario.clock_steps.values())])
    steps = (scenario.duration_s + set_back_s + LEAD_OUT_SAMPLES / min(rates_hz) - first_s) / step_s
    if steps > MOST_STEPS + MOST_STEPS // 100:
        longest_s = MOST_STEPS * step_s
        raise LimitError(f"at {max(rates_hz):g} samples a second, at most {longest_s:g} s can be simulated")
    network = Network(line, scenario, step_s, FOR_WAVES if max(rates_hz) >= WAVE_RATE_HZ else FOR_PHASORS)
    harmonics = steady_state(line, scenario, network.circuit, network.buses)
    probes = [probe for terminal in line.terminals for probe in network.probes[terminal].values()]
    waves = solve(network.circuit, harmonics, scenario.swing, probes, first_s, math.ceil(steps))
    blocks = {}
    for terminal in line.terminals:
        names = list(network.probes[terminal])
        blocks[terminal] = record(line, scenario, terminal, names, waves[: len(names)], first_s, step_s)
        waves = waves[len(names) :]
    return blocks
