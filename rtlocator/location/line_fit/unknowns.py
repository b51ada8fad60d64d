"""The fit's unknowns in one vector: places, resistances, clock angles, and then the linear ones, real parts first.

The linear ones are the defects' strengths, the taps' loads, what the varistors take off the capacitors' drops, and
whatever was not measured.
"""

import numpy as np

from rtlocator.location import typical
from rtlocator.location.line_fit.equations import Supposition
from rtlocator.model.arrays import Array, Complexes, Floats
from rtlocator.model.line import PERCENT_TO_ERROR
from rtlocator.model.measurements import BEFORE, CURRENT, DURING, VOLTAGE, Measurements

# The priors' standard errors. They are wide enough to move nothing that the data can tell.
WIDE_CURRENT_A = 1e6
WIDE_VOLTAGE_PU = 30.0
WIDE_RESISTANCE_OHM = 1e5
WIDE_ANGLE_RAD = 10.0
WIDE_PLACE = 10.0  # of the line's length
VARISTOR_ERROR = 0.7  # of a capacitor's drop: in a fault, its varistor or gap takes away anything from none to all
LEAST_THROUGH_A = 1.0
HELD_PLACE = 0.02  # of the branch: a fault of no type has no place unless two whole ends measure it, and is held still


class Unknowns:
    def __init__(self, supposition: Supposition) -> None:
        given, network, defects = supposition.given, supposition.network, supposition.defects
        measurements, line = given.measurements, network.line
        volts, missing = line.phase_voltage_v, np.isnan(measurements.values)
        self.measured = np.where(missing, 0, measurements.values)
        self.place_of = np.cumsum([not defect.at_previous for defect in defects], dtype=int) - 1  # by defect
        placed = [defect for defect in defects if not defect.at_previous]
        self.lengths_km = network.lengths_km[[defect.branch for defect in placed]]
        # Angles count from the strongest end: an open one has no phasor to count from.
        self.reference = int(np.abs(self.measured[DURING, :, CURRENT]).sum(axis=1).argmax())
        self.turning = np.delete(np.arange(len(network.ports)), self.reference)
        self.places = slice(0, len(placed))
        self.resistances = slice(len(placed), len(placed) + len(supposition.loops))
        self.angles = slice(self.resistances.stop, self.resistances.stop + len(self.turning))
        # The first unknowns lie between nil and these. Several ends do not need the resistance to be one.
        self.highest = np.append(self.lengths_km, [np.inf] * (len(network.ports) == 1 and len(placed) == 1))

        shape = (2, 2 * len(defects) + len(network.taps) + len(network.lengths_km), 3)
        sources: list[tuple[tuple[int | slice, int | slice], Array, float]] = [
            ((state, point), column, WIDE_VOLTAGE_PU * volts if defect.is_break else WIDE_CURRENT_A)
            for state in (DURING, BEFORE)[: 1 + measurements.standing]
            for point, defect in enumerate(defects)
            for column in defect.basis.T
        ]
        sources += [((slice(None), supposition.taps), load, WIDE_CURRENT_A) for load in given.far_side.free_loads]
        through_a = np.abs(self.measured[DURING, :, CURRENT]).max(axis=0) + LEAST_THROUGH_A
        first_varistor = len(sources)
        for point, capacitor in supposition.capacitors:
            ohm = -capacitor.reactance_ohm * max(VARISTOR_ERROR, capacitor.tolerance_percent * PERCENT_TO_ERROR)
            sources += [
                ((DURING, point), unit, ohm * size_a) for unit, size_a in zip(np.eye(3), through_a, strict=True)
            ]
        gaps = _gaps(measurements, missing, volts)
        count = len(sources) + len(gaps)
        self.varistors = self.angles.stop + np.add.outer([0, count], np.arange(first_varistor, len(sources))).ravel()
        self.to_strengths, self.to_values = np.zeros((*shape, count), complex), np.zeros((*missing.shape, count))
        for column, (where, phases, _) in enumerate(sources):
            self.to_strengths[..., column][where] = phases
        for column, (index, _) in enumerate(gaps, len(sources)):
            self.to_values[..., column][index] = 1

        is_whole = len(network.ports) > 1 and not missing[DURING].any()
        free_km = WIDE_PLACE * line.length_km
        expected_km = [
            defect.known_km or (length_km / 2, free_km if defect.loop.any() or is_whole else HELD_PLACE * length_km)
            for defect, length_km in zip(placed, self.lengths_km.tolist(), strict=True)
        ]
        self._expected_km = [km for km, _ in expected_km]
        widths = [
            *(error_km for _, error_km in expected_km),
            *(
                typical.fault_resistance_ohm(line, to_earth=bool(abs(loop.sum()) > 0.5))
                if given.is_bolted
                else WIDE_RESISTANCE_OHM
                for loop in supposition.loops
            ),
            *[WIDE_ANGLE_RAD] * len(self.turning),
            *[entry[-1] for entry in (*sources, *gaps)] * 2,
        ]
        self.prior = np.array(widths) ** -2.0

    def pack(self, offsets_km: Floats, angles_rad: Floats, strengths: Complexes, fills: Complexes) -> Floats:
        """The vector that comes nearest to these strengths and to these values for the gaps."""
        count = self.to_values.shape[-1]
        directions = np.vstack(
            [self.to_strengths.reshape(strengths.size, count), self.to_values.reshape(fills.size, count)]
        )
        wanted = np.concatenate([strengths.ravel(), fills.ravel()]) * np.exp(-1j * angles_rad[self.reference])
        linear = wanted @ directions.conj() / (np.abs(directions) ** 2).sum(axis=0)
        angles = (angles_rad - angles_rad[self.reference])[self.turning]
        resistances = np.zeros(self.resistances.stop - self.resistances.start)
        return np.concatenate([offsets_km, resistances, angles, linear.real, linear.imag])

    def angles_rad(self, vector: Floats) -> Floats:
        angles_rad = np.zeros(len(self.turning) + 1)
        angles_rad[self.turning] = vector[self.angles]
        return angles_rad

    def turns(self, vector: Floats) -> Complexes:
        return np.exp(1j * self.angles_rad(vector))

    def unpack(self, vector: Floats) -> tuple[Complexes, Complexes, Complexes]:
        """The measurements on one clock, the same with their gaps filled, and the sources' strengths."""
        real, imaginary = vector[self.angles.stop :].reshape(2, -1)
        linear = real + 1j * imaginary
        turned = self.measured * self.turns(vector)[:, None, None]
        return turned, turned + self.to_values @ linear, self.to_strengths @ linear

    def pull(self, vector: Floats) -> Floats:
        """How far each lies from its prior's mean. Any angle is as likely as any other."""
        pull = vector.copy()
        pull[self.places] -= self._expected_km
        pull[self.angles] = 0
        return pull


def _gaps(measurements: Measurements, missing: Array, volts: float) -> list[tuple[tuple[int, ...], float]]:
    """Each unmeasured quantity: which values it is part of, and how large it may be."""
    # With a phase's voltage known nowhere, only its bound keeps the charging current from explaining a fault.
    voltage_v = volts * (1 if missing[DURING, :, VOLTAGE].all(axis=0).any() else WIDE_VOLTAGE_PU)
    gaps = [
        (tuple(index), WIDE_CURRENT_A if index[2] == CURRENT else voltage_v)
        for index in np.argwhere(missing).tolist()
        if index[0] == DURING or measurements.has_prefault
    ]
    return gaps + [
        ((DURING, end, VOLTAGE), volts)
        for end, is_delta in enumerate(measurements.delta_connected)
        if is_delta and not missing[DURING, end, VOLTAGE].any()
    ]
