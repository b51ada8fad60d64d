"""What may be wrong with the instruments and the settings, as columns of effect on I − Y·V.

Each column is what one standard error of one real unknown does to the residuals before and during the
fault. The same ratio error acts in both, which is how the load flow calibrates the fault's measurement.
"""

from typing import NamedTuple

import numpy as np

from rtlocator.location.multi_end.measurements import BEFORE, DURING, SHORT_CYCLES, VOLTAGE
from rtlocator.location.multi_end.network import Network, in_phases
from rtlocator.model.arrays import Complexes, Floats
from rtlocator.model.phasors import POSITIVE, TO_PHASES, ZERO, to_sequences

LEVEL_DEPENDENT_SHARE = 0.25  # of a ratio error: the part that differs between load and fault
VT_TRANSIENT_ERROR = 0.005  # of the change: a capacitive VT remembers the voltage from before
SHARED_ANGLE = 1.5  # in ratio errors
UNTRANSPOSED_ERROR = 0.04  # of Z1, in each entry of the impedance matrix
UNEVEN_LINE_ERROR = 0.01  # of the whole impedance: no stretch of a real line has the average per km
CAPACITANCE_ERROR = 0.05
TYPICAL_CAPACITANCE_ERROR = 0.25
EARTH_RETURN_ERROR = 0.3  # Z0 and the coupling to other circuits are never trusted to place a fault
# Below so many cycles, a window leaves this error in the fault's and the earth's drop: the replica is not theirs.
LOOP_DOUBTS = ((SHORT_CYCLES, 0.5), (1.7, 0.05), (2.3, 0.01))
SHORT_WINDOW_ERRORS = np.array([[0.01], [0.003]])  # of an end's largest change in voltage, and in current
RINGING_ERROR = 0.3  # of the charging current of the change in voltage: the replica leaves the capacitance out
_ENTRIES = [(0, 0), (1, 1), (2, 2), (0, 1), (1, 2), (0, 2)]
_SYMMETRIC_UNITS = np.array([[[{p, q} == set(entry) for q in range(3)] for p in range(3)] for entry in _ENTRIES], float)


class Trust(NamedTuple):
    """Multiples of the stated errors. The fit takes whichever trust explains the data best."""

    instruments: float
    shunts: float
    fault_angle_rad: float  # how far the fault may be from a pure resistance


STATED = 3
TRUSTS = (
    Trust(0.01, 0.01, 0.003),
    Trust(0.01, 0.01, 0.15),
    Trust(0.2, 0.2, 0.05),
    Trust(1.0, 1.0, 0.1),
    Trust(1.0, 15.0, 0.1),  # shunt reactors inside the CTs
    Trust(3.0, 15.0, 0.2),
)
TRUST_COSTS = np.array([0.0, 3, 1, 1, 2, 3])  # so that what the data cannot tell goes to the simplest
TRUST_SQUARES = np.array([(1.0, *trust) for trust in TRUSTS]) ** 2


def loop_doubt(window_cycles: float) -> float:
    return next((doubt for cycles, doubt in LOOP_DOUBTS if window_cycles < cycles), 0.0)


def circular(columns: Complexes) -> Complexes:
    """Two real unknowns for each complex one."""
    return np.concatenate([columns, 1j * columns], axis=1)


def gain_columns(network: Network, response: Complexes, values: Complexes) -> Complexes:
    """`response[row, state, channel]` is each residual's dependence on each measured value."""
    tolerances = network.line.tolerances
    errors = np.array([tolerances.voltage_percent, tolerances.current_percent])[:, None] / 200
    effects = response * (values * errors).reshape(2, -1)
    change = (
        np.where(values[BEFORE] == 0, 0, values[DURING] - values[BEFORE]) * np.array([VT_TRANSIENT_ERROR, 0])[:, None]
    )
    transient = response[:, DURING] * change.ravel()
    lasting = effects.sum(axis=1)
    # An end's three instruments are of one make and burden, so much of their angle error is shared.
    shared = SHARED_ANGLE * 1j * lasting.reshape(len(lasting), -1, 3).sum(axis=2)
    return np.hstack([circular(np.hstack([lasting, LEVEL_DEPENDENT_SHARE * effects[:, DURING], transient])), shared])


def shunt_columns(network: Network, values: Complexes) -> Complexes:
    """[state, port, phase, column], for the susceptance at each port in the aerial and the earth mode."""
    typical = any(section.capacitance_is_typical for section in network.line.sections)
    error = TYPICAL_CAPACITANCE_ERROR if typical else CAPACITANCE_ERROR
    charging = 1j * error * network.charging_s[:, None] * values[:, :, VOLTAGE]
    earth = np.broadcast_to(charging.mean(axis=-1, keepdims=True), charging.shape)
    ports = np.eye(len(network.ports))[:, None, :]
    # Untransposed conductors differ in capacitance too.
    unequal = 0.5 * np.einsum("epq,smq->smpe", _SYMMETRIC_UNITS, charging)
    return np.concatenate([charging[..., None] * ports, earth[..., None] * ports, unequal], axis=-1)


def series_columns(network: Network, node_voltages: Complexes) -> tuple[Complexes, Complexes]:
    """[state, port, phase, column], for errors of the aerial impedances, and for the whole earth-mode drop."""
    drops = node_voltages[:, network.starts] - node_voltages[:, network.ends]
    ohms = np.array([(s.z0_ohm_per_km, s.z1_ohm_per_km, s.z1_ohm_per_km) for s in network.line.sections])
    flows = (drops * ohms[:, POSITIVE, None] / ohms) @ TO_PHASES.T
    aerial = (drops * [0, 1, 1]) @ TO_PHASES.T * network.line.tolerances.z1_percent / 200
    unequal = UNTRANSPOSED_ERROR * np.einsum("epq,tkq->tkpe", _SYMMETRIC_UNITS, flows)
    voltages = np.concatenate([aerial[..., None], 1j * aerial[..., None], unequal], axis=-1)
    response = in_phases(network.series_response)
    earth = np.abs(node_voltages[DURING, :, ZERO]).max() * network.series_response[..., ZERO].T
    earth_columns = np.zeros((2, len(network.ports), 3, len(network.starts)), complex)
    earth_columns[DURING] = earth[:, None]
    return np.einsum("kmpq,tkqe->tmpe", response, voltages), np.concatenate([earth_columns, 1j * earth_columns], -1)


def node_voltages(network: Network, values: Complexes) -> Complexes:
    """[state, node, sequence], as the ports' voltages alone make them."""
    return (network.sharing * to_sequences(values[:, :, VOLTAGE])[:, None]).sum(axis=2)


def tap_errors_a(network: Network, voltages: Complexes, drawn: Complexes) -> tuple[Floats, Floats]:
    """[tap, sequence]: how far each tap's current in the fault may be from the model's, for sources and for loads."""
    change = np.abs(voltages[DURING] - voltages[BEFORE])[list(network.taps)]
    source_s = np.abs(network.tap_admittance)
    load_s = np.abs(drawn)[:, None] / network.line.phase_voltage_v
    # An earthed transformer at a tap passes zero-sequence current that its load says nothing of.
    unset_s = np.where(source_s > 0, 0, load_s + np.array([1 / network.series_ohm, 0, 0]))
    # A terminal that has fallen silent has a source of unknown strength behind it.
    silent = np.array([network.line.nodes[tap] in network.line.terminals for tap in network.taps])
    unset_s += (source_s == 0) * silent[:, None] * 2 / network.series_ohm
    return change * source_s * network.line.tolerances.source_percent / 200, change * unset_s
