"""How far the simulator's steady phasors lie from OpenDSS's."""

import numpy as np

from rtlocator.simulation.scenario import Scenario
from rtlocator.simulation.simulator import simulate
from support.opendss import fault_phasors
from support.waveforms import phasors


def largest_difference(line, fault, **changes):
    """Per unit of the largest voltage or current at the same terminal and time."""
    scenario = Scenario(faults=(fault,), clearing_cycles=None, duration_s=0.6, **changes)
    blocks, differences = simulate(line, scenario), []
    for terminal, end in fault_phasors(line, fault).items():
        before, during = (phasors(blocks[terminal], *span, line.frequency_hz) for span in ((0, 0.08), (0.5, 0.6)))
        currents = end.current if end.parallel_in is None else np.append(end.current, end.parallel_in)
        pairs = [(before[:3], end.prefault_voltage), (before[3:6], end.prefault_current)]
        for ours, theirs in [*pairs, (during[:3], end.voltage), (during[3:], currents)]:
            differences.append(np.abs(ours - theirs).max() / np.abs(theirs).max())
    print(f"{max(differences):.1e}")
    return max(differences)
