"""One end's voltages and currents (Das, 2015, section 2.1). Each returns a per-unit distance from that end."""

import cmath

from rtlocator.location.named.loops import FaultLoop, resistive_root


def simple_reactance(loop: FaultLoop, z1_ohm: complex) -> float:
    """Exact when the fault current is in phase with the loop's, as with no load and no resistance."""
    return (loop.voltage / loop.current).imag / z1_ohm.imag


def takagi(loop: FaultLoop, z1_ohm: complex) -> float:
    """Exact when the sources and the line share an impedance angle."""
    polarizing = loop.current_change.conjugate()
    return (loop.voltage * polarizing).imag / (z1_ohm * loop.current * polarizing).imag


def modified_takagi(
    loop: FaultLoop,
    residual_a: complex,
    z1_ohm: complex,
    z0_ohm: complex,
    sources_z0_ohm: tuple[complex, complex] | None,
) -> float:
    """Polarized by the residual current, turned to the fault current's angle where both sources are known."""
    m = takagi(loop._replace(current_change=residual_a), z1_ohm)
    if sources_z0_ohm is None:
        return m
    local, remote = sources_z0_ohm
    for _ in range(3):
        fault_a = residual_a * (local + z0_ohm + remote) / ((1 - m) * z0_ohm + remote)
        m = takagi(loop._replace(current_change=fault_a), z1_ohm)
    return m


def eriksson(loop: FaultLoop, z1_ohm: complex, local_ohm: complex, remote_ohm: complex) -> float:
    """Solves m² - k1·m + k2 - k3·R = 0. Exact on a short line whose sources are known."""
    apparent = loop.voltage / (z1_ohm * loop.current)
    k1 = 1 + remote_ohm / z1_ohm + apparent
    k2 = apparent * (1 + remote_ohm / z1_ohm)
    k3 = loop.current_change / (z1_ohm * loop.current) * (1 + (remote_ohm + local_ohm) / z1_ohm)
    return resistive_root(1, -k1, k2, -k3)


def novosel(loop: FaultLoop, z1_ohm: complex, local_ohm: complex, prefault_ohm: complex) -> float:
    """Eriksson's method on a radial line, with the load that was seen before the fault as the far source."""
    return eriksson(loop, z1_ohm, local_ohm, prefault_ohm - z1_ohm)


def distributed_takagi(
    modes: list[tuple[complex, complex, complex, complex]], voltage_change: complex, current_change: complex, m: float
) -> float:
    """Takagi's condition on the long line, solved by Newton's method from `m`.

    `modes` holds each sequence's part of the loop as (voltage, current, γ·length, surge impedance),
    the positive sequence first; the changes are the loop's, without their zero sequence.
    """
    _, _, angle1, surge1_ohm = modes[0]

    def reactive_power(m: float) -> float:
        fault_v = sum(v * cmath.cosh(angle * m) - surge * i * cmath.sinh(angle * m) for v, i, angle, surge in modes)
        arriving_a = current_change * cmath.cosh(angle1 * m) - voltage_change / surge1_ohm * cmath.sinh(angle1 * m)
        return (fault_v * arriving_a.conjugate()).imag

    for _ in range(4):
        here = reactive_power(m)
        m -= here * 1e-6 / (reactive_power(m + 1e-6) - here)
    return m
