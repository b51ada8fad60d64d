"""All that the fit starts from: a network, the phasors measured on it, and priors on what was not measured."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from rtlocator.circuit.circuit import Circuit
from rtlocator.circuit.multiport import Multiport
from rtlocator.location.end_state import imports_power
from rtlocator.location.line_fit.far_side import FarSide, far_side, roles_of
from rtlocator.location.line_fit.guesses import Guessed, guessed
from rtlocator.location.line_fit.parallel_circuit import ParallelCircuit, parallel_circuit
from rtlocator.model.arrays import Complexes
from rtlocator.model.line import Source
from rtlocator.model.measurements import Measurements


@dataclass(frozen=True)
class Given:
    measurements: Measurements  # with stand-ins for what is missing
    value_doubts: Complexes  # [doubt, state, end, voltage or current, phase]: their standard errors
    is_bolted: bool  # the fault's resistance has to be assumed small
    far_side: FarSide
    parallel: ParallelCircuit | None
    sources: Mapping[str, Source]  # those that are known

    @property
    def network(self) -> Multiport:
        return self.far_side.network

    @property
    def shares_buses(self) -> bool:
        """Whether the current round a double circuit gives a lone end the whole of an earth fault's current."""
        return bool(self.parallel and self.parallel.far_node)

    @property
    def assumes_sources(self) -> bool:
        return len(self.network.ports) == 1 and bool(self.far_side.assumed) and not self.shares_buses


def given_of(
    circuit: Circuit, measurements: Measurements, sources: Mapping[str, Source], *, faulted: bool = True
) -> Given:
    """Only a fault on the line lies ahead of every end, which is what lets a source stand in for voltages."""
    guess = guessed(circuit.line, measurements, sources) if faulted else Guessed(measurements, [], np.zeros(3, bool))
    ports = measurements.terminals
    end = measurements.end(ports[0]) if len(ports) == 1 else None
    is_meshed = circuit.is_double or (end is not None and imports_power(circuit.line, end))
    roles = roles_of(circuit, ports, sources, is_meshed=is_meshed)
    return Given(
        measurements=guess.measurements,
        value_doubts=np.array(guess.doubts, complex).reshape(-1, *measurements.values.shape),
        is_bolted=guess.is_bolted,
        far_side=far_side(circuit, guess, roles, sources),
        parallel=parallel_circuit(circuit, guess.measurements, [node for node in roles if node in sources]),
        sources=sources,
    )
