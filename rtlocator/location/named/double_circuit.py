"""One phase to earth on a double circuit, from one end (Yang, Choi and Lee). Per-unit distances.

`own_a` and `parallel_a` are the circuits' zero-sequence currents, and `z0m_ohm` their zero-sequence coupling.
"""

from rtlocator.location.named.loops import FaultLoop, resistive_root


def double_circuit(loop: FaultLoop, own_a: complex, parallel_a: complex, z1_ohm: complex, z0m_ohm: complex) -> float:
    """The loop round both circuits gives the fault current, 3·(own - parallel)/(1 - p), with no source impedance."""
    drop_v = z1_ohm * loop.current + z0m_ohm * parallel_a
    return resistive_root(drop_v, -(loop.voltage + drop_v), loop.voltage, -3 * (own_a - parallel_a))


def double_circuit_conventional(loop: FaultLoop, parallel_a: complex, z1_ohm: complex, z0m_ohm: complex) -> float:
    """The reactance method, compensated for the coupling."""
    return (loop.voltage / (loop.current + parallel_a * z0m_ohm / z1_ohm)).imag / z1_ohm.imag
