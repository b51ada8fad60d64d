"""The voltage across, and the current through, a fault tried at every point of the line, in every trial.

The recorder's phasors are carried along the distributed line, less what side branches take. The fault
current is what arrives at the trial point less what the rest of the line would take at that voltage.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from rtlocator.location.one_end.network import Leg, Shunt, section_charging_s
from rtlocator.location.one_end.recorder import BEFORE, BETWEEN_CIRCUITS, CHANGE, Recorded
from rtlocator.location.one_end.trials import Trials
from rtlocator.model.arrays import Complexes
from rtlocator.model.line import Line
from rtlocator.model.phasors import POSITIVE

# Phasors vary so smoothly along a section that six exact points, interpolated, give them everywhere.
_KNOTS = (1 - np.cos(np.linspace(0, np.pi, 6))) / 2
SHARES = np.linspace(0, 1 - 1e-5, 101)  # of a section's length; a double circuit is singular at the very end
_INTERPOLATION = (chebvander(2 * SHARES - 1, 5) @ np.linalg.inv(chebvander(2 * _KNOTS - 1, 5))).T.astype(complex)
_SHORT_CIRCUIT_S = 1e9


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
    line: Line, legs: list[Leg], shunts: Mapping[str, Shunt], recorded: Recorded, trials: Trials, *, bused: bool
) -> Iterator[Sweep]:
    """`bused` says that a parallel circuit shares the buses at both ends. Takes the last of the trials' rows."""
    waves = _wave_constants(line, legs, trials)
    count = trials.count
    admittance = {node: np.zeros((count, 4), complex) for node in line.nodes}
    drawn_a = {node: np.zeros(count, complex) for node in line.nodes}
    for node, shunt in shunts.items():
        z0_s, z1_s = shunt.z0_admittance_s[:count], shunt.z1_admittance_s[:count]
        admittance[node] = np.stack([z0_s, z1_s, z1_s, z0_s], axis=1)
        drawn_a[node] = shunt.prefault_a[:count]
    if bused:
        admittance[legs[-1].far][:, BETWEEN_CIRCUITS] = _SHORT_CIRCUIT_S

    # Inward: what each leg, with all that lies beyond it, takes from its near node.
    bus_v = recorded.voltage[BEFORE, 0, POSITIVE]
    inward = {}
    for leg in reversed(legs):
        cosh, sinh, surge_ohm = waves[leg.far]
        far_shape = (cosh + sinh * (surge_ohm * admittance[leg.far]))[::-1]
        input_s = (cosh[-1] * admittance[leg.far] + sinh[-1] / surge_ohm) / far_shape[0]
        leg_a = drawn_a[leg.far] + section_charging_s(line, leg.section) * bus_v
        inward[leg.far] = far_shape, input_s, leg_a
        admittance[leg.near] = admittance[leg.near] + input_s
        drawn_a[leg.near] = drawn_a[leg.near] + leg_a

    # Outward: the phasors that enter each leg if the fault lies in it or beyond.
    arriving = {legs[0].near: (recorded.voltage[:, :count], recorded.current[:, :count])}
    for leg in legs:
        cosh, sinh, surge_ohm = waves[leg.far]
        far_shape, input_s, leg_a = inward[leg.far]
        voltage, current = arriving[leg.near]
        current = current.copy()
        current[CHANGE] -= (admittance[leg.near] - input_s) * voltage[CHANGE]
        current[BEFORE, :, POSITIVE] -= drawn_a[leg.near] - leg_a
        along = voltage[:, None] * cosh - (surge_ohm * current)[:, None] * sinh
        arriving[leg.far] = along[:, -1], current * cosh[-1] - voltage / surge_ohm * sinh[-1]
        yield Sweep(leg, along, (current[CHANGE] - input_s * voltage[CHANGE]) * far_shape[0], far_shape)


def _wave_constants(line: Line, legs: list[Leg], trials: Trials) -> dict[str, tuple[Complexes, Complexes, Complexes]]:
    """By each leg's far node: cosh and sinh as [knot, trial, mode], and the surge impedance."""
    z1_share, z0_share = line.tolerances.z1_percent / 100, line.tolerances.z0_percent / 100
    z1, z0 = trials.factor(z1_share, z1_share / 2), trials.factor(z0_share, z0_share / 2)
    # The earth return is common to both circuits, so an error in it leaves their difference alone.
    own = trials.vary(1, 1 + z1_share)
    capacitance = trials.vary(0, 1)
    z1, z0, own, capacitance = (values[: trials.count] for values in (z1, z0, own, capacitance))
    constants: dict[str, tuple[Complexes, Complexes, Complexes]] = {}
    for leg in legs:
        section = leg.section
        self_ohm, mutual_ohm = section.z0_ohm_per_km, section.z0m_ohm_per_km
        positive = section.z1_ohm_per_km * z1
        between = (self_ohm - mutual_ohm) * (own if mutual_ohm else z0)
        series = np.stack([(self_ohm + mutual_ohm) * z0, positive, positive, between], axis=1)
        nanofarads = np.maximum([section.c0_nf_per_km, *[section.c1_nf_per_km] * 2, section.c0_nf_per_km], 1e-6)
        doubt = 1 + capacitance * (0.3 if section.capacitance_is_typical else 0.05)
        shunt = 2j * math.pi * line.frequency_hz * 1e-9 * np.multiply.outer(doubt, nanofarads)
        propagation = 1j * np.sqrt(-series * shunt)
        growth: Complexes = np.exp(np.multiply.outer(_KNOTS * section.length_km, propagation))
        decay = 1 / growth
        constants[leg.far] = (growth + decay) / 2, (growth - decay) / 2, series / propagation
    return constants
