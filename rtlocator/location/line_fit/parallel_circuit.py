"""The zero-sequence current of a parallel circuit, which induces a voltage along the line."""

from typing import NamedTuple

import numpy as np

from rtlocator.circuit.circuit import Circuit
from rtlocator.model.arrays import Complexes, Floats, or_zero
from rtlocator.model.line import PERCENT_TO_ERROR
from rtlocator.model.measurements import CURRENT, DURING, Measurements

# Of this circuit's own, where it is not measured: it is about nil for a fault in mid-line, and alike at the far bus.
UNMEASURED_SHARE, UNMEASURED_ERRORS = 0.2, (0.42, 0.05j)
IN_SERVICE_SHARE = 0.002  # of the own residual current: a parallel circuit that carries less is switched off
CIRCULATING_SHARE = 0.04  # of the same: a smaller difference between the circuits is their CTs' error
NOISE_ERRORS = 2.0  # times a phase's standard error, which is 3.5 of a sequence's


class ParallelCircuit(NamedTuple):
    end: int  # the port from which its current is counted
    current_a: complex  # zero sequence, by that end's clock
    doubts_a: Complexes
    mutual_ohm_per_km: Complexes  # [branch], signed so that the current runs from the branch's start to its end
    start_km: Floats  # [branch]: from the port to the branch's start, signed likewise
    far_node: str | None  # where it joins the line again, if it is known to share both buses


def parallel_circuit(circuit: Circuit, measurements: Measurements, fed_nodes: list[str]) -> ParallelCircuit | None:
    """None for a single circuit, and where several ends have no need of it. Those nodes have unmeasured sources."""
    names = measurements.terminals
    measured = [name for name in names if name in measurements.parallel_in]
    if not circuit.is_double or not (measured or len(names) == 1):
        return None
    end = names.index(measured[0]) if measured else 0
    own_a = or_zero(measurements.changes[end, CURRENT]).mean()
    legs = circuit.legs_from(names[end])
    in_order = sorted(legs, key=lambda leg: circuit.branches.index(leg.branch))
    signs = np.array([1 if leg.near == leg.branch.start else -1 for leg in in_order])
    mutual = signs * np.array([leg.branch.mutual_ohm_per_km for leg in in_order])
    start_km = signs * np.array([leg.km(sign < 0) for leg, sign in zip(in_order, signs, strict=True)])
    if not measured:
        return ParallelCircuit(
            end, UNMEASURED_SHARE * own_a, own_a * np.array(UNMEASURED_ERRORS), mutual, start_km, None
        )
    current_a = measurements.parallel_in[names[end]] / 3
    noise_a = NOISE_ERRORS * or_zero(measurements.errors[DURING, end, CURRENT]).max() / 3
    error_a = abs(current_a) * circuit.line.tolerances.current_percent * PERCENT_TO_ERROR + noise_a
    inner = [leg.near for leg in legs[1:]]
    is_bused = (
        len(names) == 1
        and inner == [leg.far for leg in legs[:-1]]
        and not set(inner) & set(fed_nodes)
        and all(leg.branch.section.z0m_ohm_per_km for leg in legs)
        and abs(current_a) > IN_SERVICE_SHARE * abs(own_a) + noise_a
        and abs(own_a - current_a) > CIRCULATING_SHARE * abs(own_a)
    )
    far_node = legs[-1].far if is_bused else None
    return ParallelCircuit(end, current_a, error_a * np.array([1, 1j]), mutual, start_km, far_node)
