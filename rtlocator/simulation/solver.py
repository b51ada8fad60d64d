"""Packs a circuit and its steady state into arrays, and runs the time loop."""

import math
from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from rtlocator.model.arrays import Array, Floats
from rtlocator.simulation.circuit import EARTH, LEAK_S, Circuit, Probe
from rtlocator.simulation.scenario import Swing
from rtlocator.simulation.steady_state import Harmonic
from rtlocator.simulation.stepping import BRANCH, COLD_ARC_S, CONTROL, STROKE, SWITCH, TAP, step_through


def solve(
    circuit: Circuit,
    harmonics: Sequence[Harmonic],
    swing: Swing | None,
    probes: Sequence[Probe],
    first_s: float,
    steps: int,
) -> Array:
    """float32 [probe, step]"""
    branches = _pack_branches(circuit, swing)
    ring = 1 << int(branches["delay"].max() + 1).bit_length()
    sent = np.zeros((len(branches), ring))
    for harmonic in harmonics:
        omega = harmonic.order * circuit.omega
        rotor = np.exp(1j * omega * first_s)
        branches["inductor_history"] += (harmonic.inductor_history * rotor).real
        branches["capacitor_v"] += (harmonic.capacitor_v * rotor).real
        sent += np.outer(harmonic.sent_wave * rotor, np.exp(1j * omega * circuit.step_s * np.arange(-ring, 0))).real
    switches = _pack(circuit.switches, SWITCH)
    switches["arc_s"], switches["probe"] = COLD_ARC_S, -1
    for index, probe in enumerate(probes):
        switches["probe"][list(probe.switches)] = index
    incidence = circuit.incidence()
    fixed = incidence.T @ (branches["conductance"][:, None] * incidence) + LEAK_S * np.eye(circuit.node_count)
    out = np.empty((len(probes), steps), np.float32)
    step_through(
        branches,
        np.array([node for branch in circuit.branches for node in branch.weights], np.uint64),
        np.array([weight for branch in circuit.branches for weight in branch.weights.values()]),
        np.stack([harmonic.emf for harmonic in harmonics], axis=1),
        np.array([harmonic.order for harmonic in harmonics], float),
        sent,
        switches,
        _pack(circuit.strokes, STROKE),
        _pack(circuit.taps, TAP),
        _pack(circuit.controls, CONTROL),
        fixed,
        _skyline(circuit, fixed),
        np.array([probe.node for probe in probes], np.int64),
        (first_s, circuit.step_s, circuit.omega),
        (float(swing.start_s), math.radians(swing.angle_deg), 2 * math.pi * swing.frequency_hz)
        if swing
        else (math.inf, 0.0, 0.0),
        out,
    )
    return out


def _pack(items: Sequence[Any], dtype: np.dtype[Any]) -> Array:
    packed = np.zeros(len(items), dtype)
    for row, item in zip(packed, items, strict=True):
        for name, value in asdict(item).items():
            row[name] = value
    return packed


def _pack_branches(circuit: Circuit, swing: Swing | None) -> Array:
    packed = np.zeros(len(circuit.branches), BRANCH)
    packed["inductor_s"], packed["inductor_ohm"], packed["capacitor_ohm"] = circuit.companions()
    packed["surge_ohm"], packed["far_end"] = circuit.column("surge_ohm"), circuit.column("far_end")
    packed["conductance"] = 1 / (
        circuit.column("resistance_ohm") + packed["inductor_ohm"] + packed["capacitor_ohm"] + packed["surge_ohm"]
    )
    packed["fraction"], packed["delay"] = np.modf(circuit.column("delay_steps"))
    packed["last"] = np.cumsum([len(branch.weights) for branch in circuit.branches])
    packed["first"][1:] = packed["last"][:-1]
    packed["driven"] = [branch.source is not None for branch in circuit.branches]
    packed["swings"] = [swing is not None and branch.source == swing.node for branch in circuit.branches]
    return packed


def _skyline(circuit: Circuit, fixed: Floats) -> Array:
    """The first column that each row of the nodal matrix can ever use."""
    used = fixed != 0
    for switch in circuit.switches:
        if switch.end != EARTH:
            used[switch.start, switch.end] = used[switch.end, switch.start] = True
    return used.argmax(axis=1)
