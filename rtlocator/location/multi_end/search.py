"""Where to start the fit, and on which branches."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from rtlocator.circuit.multiport import Multiport
from rtlocator.location.multi_end.alignment import SOUND_MISFIT, USABLE_ANGLE_RAD, align, crossings
from rtlocator.location.multi_end.equations import Defect
from rtlocator.location.multi_end.fit import Fit, fit_defects
from rtlocator.location.multi_end.signs import LIKELY, types_like
from rtlocator.model.arrays import Complexes, Floats
from rtlocator.model.measurements import BEFORE, CURRENT, DURING, VOLTAGE, Measurements
from rtlocator.model.phasors import POSITIVE, faulted_phases, to_phases, to_sequences

NEAR_NODE = 0.06  # of the line's length: how far from a node the fit may put what happens at it
HOPELESS_COST = 200.0  # a branch that fits this much worse than the best with any currents gains nothing from a type
BRANCH_COST = 10.0  # what one more faulted phase, or the earth, must explain
JUNCTION_COINCIDENCE = 3.0  # a fault is likelier somewhere on a branch than just at its junction
NEGATIVE_OHM = -5.0  # less than errors make of a bolted fault
START_SHARES = (0.1, 0.9)  # of a branch; the first fit began at its middle
GUESSES_A_BRANCH = 257  # so near that, on a sound line, the fit needs one step
UNPHYSICAL_COST = 100.0  # of a fault that took all of the ends' power as reactive power


def healthy_angles_rad(network: Multiport, measurements: Measurements) -> Floats | None:
    """The clocks' angles by the load or, without it, by what still flows through. None if neither tells."""
    if measurements.has_prefault and not measurements.standing:
        alignment = align(network, measurements, BEFORE)
        return alignment.angles_rad if alignment.error_rad < USABLE_ANGLE_RAD else None
    alignment = align(network, measurements.in_positive_sequence(), BEFORE if measurements.has_prefault else DURING)
    return alignment.angles_rad if alignment.error_rad < USABLE_ANGLE_RAD and alignment.misfit < SOUND_MISFIT else None


def free_fits(network: Multiport, measurements: Measurements, angles_rad: Floats | None) -> list[Fit]:
    """On each branch between the ends, the best fault of any kind; the best of them first."""

    def fits(branch: int) -> Iterator[Fit]:
        if angles_rad is not None and _is_plain(network, measurements):
            nearest_km, current = _nearest_fault(network, measurements.turned(angles_rad), branch)
            yield fit_defects(network, measurements, [Defect(branch)], angles_rad, [nearest_km], current)
            return
        starts: list[tuple[Floats, float | None]]
        if angles_rad is not None or len(network.ports) > 2:
            starts = [(np.zeros(len(network.ports)) if angles_rad is None else angles_rad, None)]
        else:
            starts = [(np.array([0, quarter * math.pi / 2]), None) for quarter in (0, 1, -1, 2)]
            starts += crossings(network, measurements, branch)
        for angles, km in starts:
            yield fit_defects(network, measurements, [Defect(branch)], angles, None if km is None else [km])

    branches = [branch for branch in network.spans if branch not in network.unmeasured_spans]
    return sorted((min(fits(branch), key=_physical_cost) for branch in branches), key=lambda fit: fit.cost)


def _is_plain(network: Multiport, measurements: Measurements) -> bool:
    """Whether I − Y·V is the fault's doing alone."""
    has_unknowns = network.taps or network.circuit.has_capacitors or any(measurements.delta_connected)
    return not (has_unknowns or measurements.standing) and bool(np.isfinite(measurements.values[DURING]).all())


def _nearest_fault(network: Multiport, measurements: Measurements, branch: int) -> tuple[float, Complexes]:
    """The offset and the current at which K(x)·J comes nearest to I − Y·V, with no regard for the errors."""
    lost = to_sequences((network.unbalance @ measurements.values[DURING].ravel()).reshape(-1, 3))
    offsets_km = np.linspace(0, network.lengths_km[branch], GUESSES_A_BRANCH)
    sharing = network.sharing_along(branch, offsets_km)
    along, squares = (sharing.conj() * lost).sum(axis=1), (np.abs(sharing) ** 2).sum(axis=1)
    best = int((np.abs(along) ** 2 / squares)[:, POSITIVE:].sum(axis=1).argmax())
    return float(offsets_km[best]), to_phases(along[best] / squares[best])


def typed_fits(network: Multiport, measurements: Measurements, free: list[Fit], types: Sequence[str]) -> list[Fit]:
    """Each type on each branch that may hold the fault, the likeliest first."""
    best = free[0]
    supposed = [
        (Defect(fit.fault.defect.branch, kind), fit)
        for fit in free
        if fit.cost < best.cost + HOPELESS_COST
        for kind in types
    ]
    # A fault on an unmeasured branch shows at its junction, with its phases mixed by the branch's infeed.
    supposed += [
        (Defect(branch, kind), best)
        for branch in sorted(network.unmeasured_spans)
        if _from_junction_km(network, branch, best) < NEAR_NODE * network.line.length_km + LIKELY * best.fault.error_km
        for kind in types_like(best.fault.strength)
    ]
    fits = [fit_defects(network, measurements, [defect], start) for defect, start in supposed]
    return sorted(fits, key=lambda fit: rank(network, fit))


def scattered_fits(network: Multiport, measurements: Measurements, start: Fit, types: Sequence[str]) -> list[Fit]:
    """From several places on every branch. With a signal missing, more than one place may fit."""
    return [
        fit_defects(network, measurements, [Defect(branch, kind)], start, [share * network.lengths_km[branch]])
        for branch in network.spans
        if branch not in network.unmeasured_spans
        for kind in types
        for share in START_SHARES
    ]


def rank(network: Multiport, fit: Fit) -> float:
    """In −2 ln of the likelihood, among the types and branches of one fault."""
    defect = fit.fault.defect
    paths = (
        len(faulted_phases(defect.fault_type)) - (defect.fault_type in ("AB", "BC", "CA")) if defect.fault_type else 0
    )
    gives_power = fit.fault.loop_ohm.real < NEGATIVE_OHM
    is_unmeasured = defect.branch in network.unmeasured_spans
    return fit.fair_cost + BRANCH_COST * (paths + gives_power) - JUNCTION_COINCIDENCE * is_unmeasured


def _from_junction_km(network: Multiport, branch: int, fit: Fit) -> float:
    """From a fitted place to where an unmeasured branch leaves the way between the ends."""
    circuit = network.circuit
    way = circuit.path(network.ports[0], circuit.branches[branch].end)
    way = max(way, circuit.path(network.ports[0], circuit.branches[branch].start), key=len)
    first = next(one for one in way if circuit.branches.index(one) in network.unmeasured_spans)
    return min(network.line.between_km(fit.fault.place, first.place(km)) for km in (0.0, first.length_km))


def _physical_cost(fit: Fit) -> float:
    """Without load flow two solutions fit. Only at the true one does the fault take real power alone."""
    power = complex(np.vdot(fit.fault.strength, fit.fault.voltage))
    flows = np.abs(fit.values[DURING, :, VOLTAGE] * fit.values[DURING, :, CURRENT]).sum()
    return fit.cost + float(UNPHYSICAL_COST * (abs(power.imag) + max(-power.real, 0)) / (flows or 1))
