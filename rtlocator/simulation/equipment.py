"""What stands in and beside a line: sources, converters, series capacitors and reactors."""

import math
from collections.abc import Mapping

from rtlocator.model.line import Line, SeriesElement, ShuntReactor
from rtlocator.simulation.circuit import Circuit, CurrentControl, Phases, Switch, Tap, mode_weights
from rtlocator.simulation.scenario import Scenario
from rtlocator.simulation.surroundings import sources_of, zero_sequence_ohm

SOURCE_DAMPING = 60.0  # a source's resistance to a front, per unit of its reactance
REACTOR_LOSS = 0.003  # per unit of the reactance
VARISTOR_SLOPE = 0.02  # of the capacitor's reactance, beyond the knee; also the bypass's damping resistor


def at_system_frequency(circuit: Circuit, line: Line, impedance_ohm: complex) -> complex:
    return complex(impedance_ohm.real, impedance_ohm.imag * circuit.omega / (2 * math.pi * line.frequency_hz))


def add_sources(circuit: Circuit, line: Line, scenario: Scenario, buses: Mapping[str, Phases]) -> None:
    for node, source in sources_of(line, scenario).items():
        first = len(circuit.branches)
        for mode, nominal in enumerate((zero_sequence_ohm(line, scenario, node), source.z1_ohm, source.z1_ohm)):
            if nominal is not None:
                impedance = at_system_frequency(circuit, line, nominal)
                weights = mode_weights(buses[node], mode)
                branch = circuit.add_impedance(weights, impedance, SOURCE_DAMPING * abs(impedance))
                branch.source, branch.mode = node, mode
        own = range(first, len(circuit.branches))
        changes = [change for change in scenario.tap_changes if change.node == node]
        circuit.taps += [Tap(at, change.time_s, 1 + change.percent / 100) for change in changes for at in own]
        if converter := scenario.converters.get(node):
            rated_v = line.voltage_kv * 1e3  # the orthonormal modes peak at the RMS line voltage
            control = CurrentControl(
                own[-2],
                1.0 if line.rotation == "ABC" else -1.0,
                rated_v,
                converter.rating_mva * 1e6 / rated_v,
                source.z1_ohm.real,
                converter.power_pu,
                converter.current_limit_pu,
                converter.reactive_gain,
            )
            circuit.controls.append(control)


def add_series_element(
    circuit: Circuit, line: Line, scenario: Scenario, element: SeriesElement, near: Phases, far: Phases
) -> None:
    ohm, protection = abs(element.reactance_ohm), scenario.capacitor_protection
    for start, end in zip(near, far, strict=True):
        across = {start: 1.0, end: -1.0}
        if element.reactance_ohm >= 0:
            circuit.add_impedance(across, at_system_frequency(circuit, line, complex(REACTOR_LOSS, 1) * ohm))
            continue
        circuit.add_capacitor(across, 1 / (2 * math.pi * line.frequency_hz * ohm))
        if protection:
            varistor = Switch(start, end, resistance_ohm=VARISTOR_SLOPE * ohm)
            varistor.varistor_v = math.sqrt(2) * protection.varistor_a * ohm
            varistor.gap_j = math.inf if protection.gap_mj is None else protection.gap_mj * 1e6
            circuit.add_switch(varistor)


def add_shunt_reactor(circuit: Circuit, line: Line, reactor: ShuntReactor, phases: Phases) -> None:
    ohm = line.voltage_kv**2 / reactor.mvar
    for mode, reactance_ohm in enumerate((ohm + 3 * reactor.neutral_ohm, ohm, ohm)):
        impedance = at_system_frequency(circuit, line, complex(REACTOR_LOSS, 1) * reactance_ohm)
        circuit.add_impedance(mode_weights(phases, mode), impedance)
