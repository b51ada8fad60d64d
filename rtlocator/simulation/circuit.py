"""A network in the form that the solver steps: nodes, linear branches, switches and probes."""

import math
from dataclasses import dataclass, field

import numpy as np

from rtlocator.model.arrays import Floats

EARTH = -1
CLOSED_OHM = 1e-4
LEAK_S = 1e-12  # keeps the voltage of an isolated node defined
MOST_LOSS_IN_DAMPING = 0.7

Phases = tuple[int, int, int]
# A branch sees a weighted sum of node voltages, which makes it one mode of a polyphase element.
Weights = dict[int, float]

# Clarke's orthonormal modes, which decouple any balanced three-phase element: zero, alpha, beta.
MODES = np.array([[1, 1, 1], [2, -1, -1], [0, 1, -1]]) / np.sqrt([[3], [6], [2]])


@dataclass
class Branch:
    """In series: a resistor, an inductor with a resistor across it, a capacitor, an EMF and a lossless line's end."""

    weights: Weights
    resistance_ohm: float = 0.0
    inductance_h: float = 0.0
    damping_ohm: float = math.inf
    capacitance_f: float = math.inf
    surge_ohm: float = 0.0
    delay_steps: float = 0.0
    far_end: int = -1  # the branch at the line's other end
    source: str | None = None  # the node whose EMF drives it
    mode: int = 0


@dataclass
class Switch:
    """Conducts from `close_s` until the first current zero after `open_s`."""

    start: int
    end: int
    close_s: float = -math.inf
    open_s: float = math.inf
    resistance_ohm: float = CLOSED_OHM
    rise_s: float = 0.0
    growth_s: float = 0.0  # over which the resistance falls from `initial_ohm`
    initial_ohm: float = 0.0
    varistor_v: float = 0.0  # it conducts only beyond this, until it has taken `gap_j`
    gap_j: float = math.inf
    arc_v: float = 0.0
    arc_ohm: float = 0.0
    arc_time_constant_s: float = 0.0
    saturated_h: float = 0.0  # an iron core, which draws current only beyond its knee
    knee_wb: float = 0.0
    flux_wb: float = 0.0


@dataclass
class Stroke:
    """A current into a node: a linear front and an exponential tail."""

    node: int
    time_s: float
    peak_a: float
    front_s: float
    half_value_s: float


@dataclass
class Tap:
    """A branch's EMF changes by a factor."""

    branch: int
    time_s: float
    factor: float


@dataclass
class CurrentControl:
    """Sets the EMFs of a converter's alpha branch, and of the beta branch after it. Sizes are those of the modes."""

    branch: int
    beta_sign: float  # of the phase rotation
    rated_v: float
    rated_a: float
    resistance_ohm: float
    power_pu: float
    current_limit_pu: float
    reactive_gain: float


@dataclass
class Probe:
    """A node's voltage, or the summed current of some switches."""

    node: int = EARTH
    switches: tuple[int, ...] = ()


@dataclass
class Circuit:
    step_s: float
    omega: float  # rad/s, at which impedances are exact
    node_count: int = 0
    branches: list[Branch] = field(default_factory=list)
    switches: list[Switch] = field(default_factory=list)
    strokes: list[Stroke] = field(default_factory=list)
    taps: list[Tap] = field(default_factory=list)
    controls: list[CurrentControl] = field(default_factory=list)

    def add_phases(self) -> Phases:
        self.node_count += 3
        return (self.node_count - 3, self.node_count - 2, self.node_count - 1)

    def add_switch(self, switch: Switch) -> int:
        self.switches.append(switch)
        return len(self.switches) - 1

    def add_capacitor(self, weights: Weights, capacitance_f: float) -> None:
        if capacitance_f > 0:
            self.branches.append(Branch(weights, capacitance_f=capacitance_f))

    def add_impedance(self, weights: Weights, impedance_ohm: complex, damping_ohm: float = math.inf) -> Branch:
        """Exactly this impedance at power frequency, levelling off near `damping_ohm` where its losses allow."""
        resistance, reactance = max(impedance_ohm.real, 0.0), impedance_ohm.imag
        branch = Branch(weights, max(resistance, 1e-9))
        if reactance > 1e-9:
            loss = min(reactance**2 / damping_ohm, reactance, MOST_LOSS_IN_DAMPING * resistance)
            # With less loss than this, the trapezoidal rule rings from step to step.
            loss = max(loss, reactance * self.omega * self.step_s / 2)
            square = loss**2 + reactance**2
            stepped_omega = 2 / self.step_s * math.tan(self.omega * self.step_s / 2)
            branch.resistance_ohm = max(resistance - loss, 0.0)
            branch.inductance_h = square / reactance / stepped_omega
            branch.damping_ohm = square / loss
        self.branches.append(branch)
        return branch

    def incidence(self) -> Floats:
        """[branch, node]"""
        matrix = np.zeros((len(self.branches), self.node_count))
        for row, branch in zip(matrix, self.branches, strict=True):
            row[list(branch.weights)] = list(branch.weights.values())
        return matrix

    def column(self, name: str) -> Floats:
        return np.array([getattr(branch, name) for branch in self.branches], dtype=float)

    def companions(self) -> tuple[Floats, Floats, Floats]:
        """Per step: each inductor's conductance, its resistance with the damping across it, and each capacitor's."""
        inductance = self.column("inductance_h")
        present = inductance > 0
        conductance = np.divide(self.step_s / 2, inductance, out=np.zeros_like(inductance), where=present)
        total = conductance + 1 / self.column("damping_ohm")
        resistance = np.divide(1, total, out=np.zeros_like(total), where=present)
        # Capacitors follow the backward Euler rule, which does not ring when a fault shorts them.
        return conductance, resistance, self.step_s / self.column("capacitance_f")


def mode_weights(phases: Phases, mode: int, factor: float = 1.0) -> Weights:
    return {node: factor * weight for node, weight in zip(phases, MODES[mode], strict=True) if weight}


def delay_response(delay_steps: float, turn: complex) -> complex:
    """Of a delay with linear interpolation, to a phasor that turns by `turn` each step."""
    whole = int(delay_steps)
    fraction = delay_steps - whole
    return turn**-whole * (1 - fraction + fraction / turn)
