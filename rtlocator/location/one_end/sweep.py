"""The voltage across, and the current through, a fault tried at every point of the line, in every trial.

The recorder's phasors are carried along the distributed line, less what side branches take. The fault
current is what arrives at the trial point less what the rest of the line would take at that voltage.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from rtlocator.circuit.circuit import Branch, Leg
from rtlocator.circuit.propagation import TwoPort, two_port
from rtlocator.circuit.trials import Trials, VariedCircuit
from rtlocator.location.one_end.far_side import Shunt, charging_s
from rtlocator.location.one_end.recorder import BEFORE, BETWEEN_CIRCUITS, CHANGE, Recorded
from rtlocator.model.arrays import Complexes
from rtlocator.model.phasors import NEGATIVE, POSITIVE, ZERO

# Phasors vary so smoothly along a section that six exact points, interpolated, give them everywhere.
_KNOTS = (1 - np.cos(np.linspace(0, np.pi, 6))) / 2
SHARES = np.linspace(0, 1 - 1e-5, 101)  # of a section's length; a double circuit is singular at the very end
_INTERPOLATION = (chebvander(2 * SHARES - 1, 5) @ np.linalg.inv(chebvander(2 * _KNOTS - 1, 5))).T.astype(complex)
_SHORT_CIRCUIT_S = 1e9
_SEQUENCE_OF_MODE = [ZERO, POSITIVE, NEGATIVE, ZERO]


@dataclass(frozen=True)
class Sweep:
    """One leg. The fault current of a mode at a point is `drive / far_shape`."""

    leg: Leg
    voltage: Complexes  # [BEFORE or CHANGE, knot, trial, mode]
    drive: Complexes  # [trial, mode]
    far_shape: Complexes  # [knot, trial, mode]: the voltage that puts one volt on the leg's far node


def at_shares(at_knots: Complexes, points: slice = slice(None)) -> Complexes:
    """[knot, trial] becomes [trial, share]."""
    return at_knots.T @ _INTERPOLATION[:, points]


def sweep(
    varied: VariedCircuit,
    legs: list[Leg],
    shunts: Mapping[str, Shunt],
    recorded: Recorded,
    trials: Trials,
    *,
    bused: bool,
) -> Iterator[Sweep]:
    """`bused` says that a parallel circuit shares the buses at both ends. Takes the last of the trials' rows."""
    # The earth return is common to both circuits, so an error in it leaves their difference alone.
    between_scale = trials.vary(1, 1 + varied.z1_doubt)[: trials.count]
    to_knots = {leg.far: _to_knots(varied, leg.branch, between_scale) for leg in legs}
    count, bus_v = trials.count, recorded.voltage[BEFORE, 0, POSITIVE]
    admittance = {node: np.zeros((count, 4), complex) for node in varied.circuit.nodes}
    drawn_a = {node: np.zeros(count, complex) for node in varied.circuit.nodes}
    for node, shunt in shunts.items():
        z0_s, z1_s = shunt.z0_admittance_s[:count], shunt.z1_admittance_s[:count]
        admittance[node] = np.stack([z0_s, z1_s, z1_s, z0_s], axis=1)
        drawn_a[node] = shunt.prefault_a[:count]
    for node, reactor_s in varied.reactors_s.items():
        admittance[node] = admittance[node] + reactor_s[:count, _SEQUENCE_OF_MODE]
        drawn_a[node] = drawn_a[node] + reactor_s[:count, POSITIVE] * bus_v
    if bused:
        admittance[legs[-1].far][:, BETWEEN_CIRCUITS] = _SHORT_CIRCUIT_S

    # Inward: what each leg, with all that lies beyond it, takes from its near node.
    inward = {}
    for leg in reversed(legs):
        a, b_ohm, c_s = to_knots[leg.far]
        far_shape = (a + b_ohm * admittance[leg.far])[::-1]
        input_s = (a[-1] * admittance[leg.far] + c_s[-1]) / far_shape[0]
        leg_a = drawn_a[leg.far] + charging_s(leg.branch) * bus_v
        inward[leg.far] = far_shape, input_s, leg_a
        admittance[leg.near] = admittance[leg.near] + input_s
        drawn_a[leg.near] = drawn_a[leg.near] + leg_a

    # Outward: the phasors that enter each leg if the fault lies in it or beyond.
    arriving = {legs[0].near: (recorded.voltage[:, :count], recorded.current[:, :count])}
    for leg in legs:
        far_shape, input_s, leg_a = inward[leg.far]
        voltage, current = arriving[leg.near]
        current = current.copy()
        current[CHANGE] -= (admittance[leg.near] - input_s) * voltage[CHANGE]
        current[BEFORE, :, POSITIVE] -= drawn_a[leg.near] - leg_a
        along, onward = to_knots[leg.far].carry(voltage[:, None], current[:, None])
        arriving[leg.far] = along[:, -1], onward[:, -1]
        yield Sweep(leg, along, (current[CHANGE] - input_s * voltage[CHANGE]) * far_shape[0], far_shape)


def _to_knots(varied: VariedCircuit, branch: Branch, between_scale: Complexes) -> TwoPort:
    """[knot, trial, mode]"""
    rows = slice(len(between_scale))
    series = varied.series_ohm_per_km(branch)[rows, _SEQUENCE_OF_MODE]
    if mutual_ohm := branch.mutual_ohm_per_km:
        series[:, ZERO] += mutual_ohm * varied.series_scale[rows, ZERO]
        series[:, BETWEEN_CIRCUITS] = (branch.series_ohm_per_km[ZERO] - mutual_ohm) * between_scale
    shunt = varied.shunt_s_per_km(branch)[rows, _SEQUENCE_OF_MODE]
    return two_port(series, shunt, _KNOTS[:, None, None] * branch.length_km)
