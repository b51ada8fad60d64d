"""The time loop: nodal analysis with companion models, after Dommel's EMTP."""

import math

import numpy as np
from numba import njit

from rtlocator.model.arrays import Array, Complexes, Floats
from rtlocator.simulation.circuit import EARTH

BRANCH = np.dtype(
    [(name, "f8") for name in ("conductance", "inductor_s", "inductor_ohm", "capacitor_ohm", "surge_ohm", "fraction")]
    + [(name, "f8") for name in ("inductor_history", "capacitor_v", "arriving_v", "behind_v", "across_v")]
    + [(name, "i8") for name in ("first", "last", "far_end", "delay", "driven", "swings")]
)
SWITCH = np.dtype(
    [(name, "f8") for name in ("close_s", "open_s", "resistance_ohm", "rise_s", "arc_v", "arc_ohm")]
    + [(name, "f8") for name in ("arc_time_constant_s", "saturated_h", "knee_wb", "flux_wb")]
    + [(name, "f8") for name in ("growth_s", "initial_ohm", "varistor_v", "gap_j")]
    + [(name, "f8") for name in ("arc_s", "conductance", "offset_a", "current_a", "across_v", "energy_j")]
    + [(name, "i8") for name in ("start", "end", "interrupted", "probe")]
)
STROKE = np.dtype([("node", "i8")] + [(name, "f8") for name in ("time_s", "peak_a", "front_s", "half_value_s")])
TAP = np.dtype([("branch", "i8"), ("time_s", "f8"), ("factor", "f8")])
CONTROL = np.dtype(
    [("branch", "i8"), ("blocked", "i8"), ("positive_v", "c16"), ("negative_v", "c16"), ("direction", "c16")]
    + [(name, "f8") for name in ("beta_sign", "rated_v", "rated_a", "resistance_ohm")]
    + [(name, "f8") for name in ("power_pu", "current_limit_pu", "reactive_gain")]
)

COLD_ARC_S = 1e-5  # conductance of a channel that is about to strike
LONGEST_ARCING_CYCLES = 2.0  # a current with no zero by then is chopped
CONTROL_LAG_S = 0.006  # a converter's reactive current is up within about a cycle
DEAD_BAND_PU = 0.1  # of the sag that a converter answers
LOST_LOCK_PU = 0.15  # below this voltage a converter keeps its last angle
BLOCKING_PU = 1.3  # an islanded converter drives its voltage up to this, and stops


@njit(cache=True, nogil=True)
def _factor(fixed: Floats, switches: Array, skyline: Array, lower: Floats) -> None:
    """Cholesky's factor, with the diagonal inverted. Lines decouple the nodes, so rows are short."""
    for row in range(len(fixed)):
        for column in range(skyline[row], row + 1):
            lower[row, column] = fixed[row, column]
    for switch in switches:
        lower[switch.start, switch.start] += switch.conductance
        if switch.end != EARTH:
            lower[switch.end, switch.end] += switch.conductance
            lower[max(switch.start, switch.end), min(switch.start, switch.end)] -= switch.conductance
    for row in range(len(fixed)):
        for column in range(skyline[row], row + 1):
            rest = lower[row, column]
            for k in range(max(skyline[row], skyline[column]), column):
                rest -= lower[row, k] * lower[column, k]
            lower[row, column] = rest * lower[column, column] if column < row else 1 / math.sqrt(max(rest, 1e-12))


@njit(cache=True, nogil=True)
def _substitute(lower: Floats, skyline: Array, values: Floats) -> None:
    """Injected currents in, node voltages out."""
    for row in range(len(lower)):
        rest = values[row]
        for k in range(skyline[row], row):
            rest -= lower[row, k] * values[k]
        values[row] = rest * lower[row, row]
    for row in range(len(lower) - 1, -1, -1):
        values[row] *= lower[row, row]
        for k in range(skyline[row], row):
            values[k] -= lower[row, k] * values[row]


@njit(cache=True, nogil=True)
def _set_switches(switches: Array, time_s: float, step_s: float, injected: Floats) -> bool:
    """Returns whether any conductance changed."""
    changed = False
    for switch in switches:
        conductance = switch.offset_a = 0.0
        if time_s >= switch.close_s and not switch.interrupted:
            if switch.saturated_h > 0:
                if abs(switch.flux_wb) > switch.knee_wb:
                    henry = switch.saturated_h + switch.resistance_ohm * step_s
                    conductance = step_s / henry
                    switch.offset_a = (switch.flux_wb - math.copysign(switch.knee_wb, switch.flux_wb)) / henry
                    injected[switch.start] -= switch.offset_a
            elif switch.varistor_v > 0 and switch.energy_j < switch.gap_j:
                if abs(switch.across_v) > switch.varistor_v:
                    conductance = 1 / switch.resistance_ohm
                    switch.offset_a = -math.copysign(switch.varistor_v, switch.across_v) * conductance
                    injected[switch.start] -= switch.offset_a
                    injected[switch.end] += switch.offset_a
            else:
                ohm = switch.resistance_ohm
                if time_s - switch.close_s < switch.growth_s:
                    ohm = switch.initial_ohm * (ohm / switch.initial_ohm) ** (
                        (time_s - switch.close_s) / switch.growth_s
                    )
                conductance = 1 / (ohm + (1 / switch.arc_s if switch.arc_v > 0 else 0.0))
                if time_s - switch.close_s < 20 * switch.rise_s:
                    conductance *= 1 - math.exp((switch.close_s - time_s) / switch.rise_s)
        changed |= conductance != switch.conductance
        switch.conductance = conductance
    return changed


@njit(cache=True, nogil=True)
def _follow_switches(switches: Array, time_s: float, step_s: float, omega: float, voltages: Floats) -> None:
    for switch in switches:
        across_v = voltages[switch.start] - voltages[switch.end]
        current = switch.conductance * across_v + switch.offset_a
        if time_s > switch.open_s:
            overdue = (time_s - switch.open_s) * omega > 2 * math.pi * LONGEST_ARCING_CYCLES
            if current * switch.current_a <= 0 or overdue:
                switch.interrupted = 1
        switch.current_a, switch.across_v = current, across_v
        switch.energy_j += max(across_v * current, 0.0) * step_s
        if time_s >= switch.close_s and switch.saturated_h > 0:
            switch.flux_wb += (across_v - switch.resistance_ohm * current) * step_s
        if time_s >= switch.close_s and switch.arc_v > 0:
            stationary_s = abs(current) / (switch.arc_v + switch.arc_ohm * abs(current))
            switch.arc_s += (stationary_s - switch.arc_s) * (1 - math.exp(-step_s / switch.arc_time_constant_s))
            switch.arc_s = max(switch.arc_s, COLD_ARC_S)


@njit(cache=True, nogil=True)
def _control(controls: Array, branches: Array, emfs: Complexes, rotor: complex, step_s: float) -> None:
    """Part each converter's voltage into its two sequences, and set its EMF to drive the current that it wants."""
    for control in controls:
        space_v = complex(branches[control.branch].across_v, control.beta_sign * branches[control.branch + 1].across_v)
        if control.direction == 0:
            control.positive_v = space_v / rotor
        error_v = (space_v - control.positive_v * rotor - control.negative_v / rotor) * step_s / CONTROL_LAG_S
        control.positive_v += error_v / rotor
        control.negative_v += error_v * rotor
        voltage_pu = abs(control.positive_v) / control.rated_v
        if voltage_pu > LOST_LOCK_PU:
            control.direction = control.positive_v / abs(control.positive_v)
        if voltage_pu > BLOCKING_PU:
            control.blocked = 1
        limit_pu = control.current_limit_pu
        reactive_pu = min(control.reactive_gain * max(1 - DEAD_BAND_PU - voltage_pu, 0.0), limit_pu)
        active_pu = min(control.power_pu / max(voltage_pu, LOST_LOCK_PU), math.sqrt(limit_pu**2 - reactive_pu**2))
        current_a = complex(active_pu, -reactive_pu) * control.direction * control.rated_a
        emf = 0j if control.blocked else control.positive_v + control.resistance_ohm * current_a
        emfs[control.branch, 0], emfs[control.branch + 1, 0] = emf, -1j * control.beta_sign * emf


@njit(cache=True, nogil=True)
def step_through(
    branches: Array,
    nodes: Array,
    weights: Floats,
    emfs: Complexes,
    orders: Floats,
    sent: Floats,
    switches: Array,
    strokes: Array,
    taps: Array,
    controls: Array,
    fixed: Floats,
    skyline: Array,
    probe_nodes: Array,
    timing: tuple[float, float, float],
    swing: tuple[float, float, float],
    out: Array,
) -> None:
    """Fills `out[probe, step]`. `sent[branch]` is a ring, of a length that is a power of two, of the waves sent."""
    first_s, step_s, omega = timing
    swing_start_s, swing_rad, swing_omega = swing
    lower = np.zeros(fixed.shape)
    voltages = np.zeros(len(fixed) + 1)  # the last is earth
    rotors = np.zeros((2, len(orders)), np.complex128)
    mask = sent.shape[1] - 1
    for step in range(out.shape[1]):
        time_s = first_s + step * step_s
        for k in range(len(orders)):
            angle = orders[k] * omega * time_s
            rotors[0, k] = rotors[1, k] = complex(math.cos(angle), math.sin(angle))
            if time_s > swing_start_s:
                angle -= orders[k] * swing_rad * (1 - math.cos(swing_omega * (time_s - swing_start_s))) / 2
                rotors[1, k] = complex(math.cos(angle), math.sin(angle))
        for tap in taps:
            if time_s >= tap.time_s:
                emfs[tap.branch] *= tap.factor
                tap.time_s = math.inf
        for node in range(len(voltages)):
            voltages[node] = 0.0
        for index in range(len(branches)):
            branch = branches[index]
            if branch.far_end >= 0:
                newer = sent[branch.far_end, (step - branch.delay) & mask]
                older = sent[branch.far_end, (step - branch.delay - 1) & mask]
                branch.arriving_v = newer + branch.fraction * (older - newer)
            behind_v = branch.arriving_v + branch.capacitor_v - branch.inductor_ohm * branch.inductor_history
            if branch.driven:
                for k in range(len(orders)):
                    behind_v += (emfs[index, k] * rotors[branch.swings, k]).real
            branch.behind_v = behind_v
            for k in range(branch.first, branch.last):
                voltages[nodes[k]] += weights[k] * branch.conductance * behind_v
        for stroke in strokes:
            age_s = time_s - stroke.time_s
            if age_s > 0:
                tail = 0.5 ** (max(age_s - stroke.front_s, 0.0) / stroke.half_value_s)
                voltages[stroke.node] += stroke.peak_a * min(age_s / stroke.front_s, 1.0) * tail
        if _set_switches(switches, time_s, step_s, voltages) or step == 0:
            _factor(fixed, switches, skyline, lower)
        _substitute(lower, skyline, voltages)
        for index in range(len(branches)):
            branch = branches[index]
            across_v = -branch.behind_v
            for k in range(branch.first, branch.last):
                across_v += weights[k] * voltages[nodes[k]]
            current = across_v * branch.conductance
            branch.across_v = across_v + branch.behind_v
            branch.inductor_history += 2 * branch.inductor_s * branch.inductor_ohm * (current - branch.inductor_history)
            branch.capacitor_v += branch.capacitor_ohm * current
            if branch.far_end >= 0:
                sent[index, step & mask] = 2 * branch.surge_ohm * current + branch.arriving_v
        _follow_switches(switches, time_s, step_s, omega, voltages)
        if len(controls):
            _control(controls, branches, emfs, rotors[0, 0], step_s)
        for probe in range(len(probe_nodes)):
            out[probe, step] = voltages[probe_nodes[probe]]
        for switch in switches:
            if switch.probe >= 0:
                out[switch.probe, step] += switch.current_a
