"""Where to start the fit, and on which branches."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from operator import itemgetter

import numpy as np

from rtlocator.circuit.multiport import Multiport
from rtlocator.location.fault_type import types_like
from rtlocator.location.line_fit.alignment import SOUND_MISFIT, USABLE_ANGLE_RAD, align, crossings
from rtlocator.location.line_fit.equations import Defect
from rtlocator.location.line_fit.fit import INTERVAL_ERRORS, Fit, fit_defects
from rtlocator.location.line_fit.given import Given
from rtlocator.location.line_fit.signs import LIKELY
from rtlocator.model.arrays import Complexes, Floats, or_zero
from rtlocator.model.line import Place
from rtlocator.model.measurements import BEFORE, CURRENT, DURING, VOLTAGE, Measurements
from rtlocator.model.phasors import POSITIVE, TO_SEQUENCES, to_phases, to_sequences

NEAR_NODE = 0.06  # of the line's length: how far from a node the fit may put what happens at it
HOPELESS_COST = 200.0  # a branch that fits this much worse than the best with any currents gains nothing from a type
START_SHARES = (0.1, 0.9)  # of a branch; the first fit began at its middle
GUESSES_A_BRANCH = 257  # so near that, on a sound line, the fit needs one step
SWEEP_SHARES = np.linspace(0, 1, 33)  # of a branch: a loop's reactance is all but straight between them
SWEEP_ERRORS = 4.0  # standard errors of the best place: a branch that misses by more is not fitted
MOST_SWEPT = 24  # places on a feeder's laterals; a crew has no use for a longer list
UNPHYSICAL_COST = 100.0  # of a fault that took all of the ends' power as reactive power


def healthy_angles_rad(network: Multiport, measurements: Measurements) -> Floats | None:
    """The clocks' angles by the load or, without it, by what still flows through. None if neither tells."""
    if len(network.ports) == 1:
        return np.zeros(1)
    if measurements.has_prefault and not measurements.standing:
        alignment = align(network, measurements, BEFORE)
        return alignment.angles_rad if alignment.error_rad < USABLE_ANGLE_RAD else None
    alignment = align(network, measurements.in_positive_sequence(), BEFORE if measurements.has_prefault else DURING)
    return alignment.angles_rad if alignment.error_rad < USABLE_ANGLE_RAD and alignment.misfit < SOUND_MISFIT else None


def free_fits(given: Given, angles_rad: Floats | None) -> list[Fit]:
    """On each branch between the ends, the best fault of any kind; the best of them first."""
    network, measurements = given.network, given.measurements

    def fits(branch: int) -> Iterator[Fit]:
        if angles_rad is not None and _is_plain(network, measurements):
            nearest_km, current = _nearest_fault(network, measurements.turned(angles_rad), branch)
            yield fit_defects(given, [Defect(branch)], angles_rad, [nearest_km], current)
            return
        starts: list[tuple[Floats, float | None]]
        if angles_rad is not None or len(network.ports) > 2:
            starts = [(np.zeros(len(network.ports)) if angles_rad is None else angles_rad, None)]
        else:
            starts = [(np.array([0, quarter * math.pi / 2]), None) for quarter in (0, 1, -1, 2)]
            starts += crossings(network, measurements, branch)
        for angles, km in starts:
            yield fit_defects(given, [Defect(branch)], angles, None if km is None else [km])

    branches = [branch for branch in network.spans if branch not in network.unmeasured_spans]
    return sorted((min(fits(branch), key=_physical_cost) for branch in branches), key=lambda fit: fit.cost)


def _is_plain(network: Multiport, measurements: Measurements) -> bool:
    """Whether I − Y·V is the fault's doing alone."""
    has_unknowns = network.taps or network.circuit.has_capacitors or any(measurements.delta_connected)
    return not (has_unknowns or measurements.standing) and bool(np.isfinite(measurements.values[DURING]).all())


def _nearest_fault(network: Multiport, measurements: Measurements, branch: int) -> tuple[float, Complexes]:
    """The offset and the current at which K(x)·J comes nearest to I − Y·V, with no regard for the errors."""
    lost = network.inflow(measurements.values[DURING])
    offsets_km = np.linspace(0, network.lengths_km[branch], GUESSES_A_BRANCH)
    sharing = network.sharing_along(branch, offsets_km)
    along, squares = (sharing.conj() * lost).sum(axis=1), (np.abs(sharing) ** 2).sum(axis=1)
    best = int((np.abs(along) ** 2 / squares)[:, POSITIVE:].sum(axis=1).argmax())
    return float(offsets_km[best]), to_phases(along[best] / squares[best])


def typed_fits(given: Given, free: list[Fit], types: Sequence[str]) -> list[Fit]:
    """Each type on each branch that may hold the fault."""
    network = given.network
    if len(network.ports) == 1:
        return [fit for kind in types for fit in _swept_fits(given, kind)]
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
    return [fit_defects(given, [defect], start) for defect, start in supposed]


def _swept_fits(given: Given, fault_type: str) -> list[Fit]:
    """From one end, any place may explain the currents. The fit starts wherever the loop looks like a resistor."""
    starts = []
    for branch in given.network.spans:
        defect, offsets_km = Defect(branch, fault_type), SWEEP_SHARES * given.network.lengths_km[branch]
        currents, loops_ohm, scales = _loop_along(given, defect, offsets_km)
        misses_ohm = loops_ohm.imag * scales
        roots = np.flatnonzero(misses_ohm[:-1] * misses_ohm[1:] <= 0).tolist()
        for at in roots or [int(np.abs(misses_ohm).argmin())]:
            step_ohm = misses_ohm[at] - misses_ohm[at + 1] if roots else 0.0
            km = offsets_km[at] + (offsets_km[1] * misses_ohm[at] / step_ohm if step_ohm else 0)
            # How far off each place would seem, were the loop's reactance as steep everywhere as it is here.
            seeming_km = np.abs(misses_ohm * offsets_km[1] / step_ohm) if step_ohm else np.full(len(scales), np.inf)
            start = defect, km, currents[at], max(loops_ohm[at].real, 0), seeming_km
            starts.append((0.0 if roots else abs(misses_ohm[at]), start))
    fits, reach_ohm = list[Fit](), math.inf
    for miss_ohm, (defect, km, current, ohm, seeming_km) in sorted(starts, key=itemgetter(0))[:MOST_SWEPT]:
        if miss_ohm <= reach_ohm:
            fit = fit_defects(given, [defect], np.zeros(1), [km], current, ohm)
            # Far from straight, as through a resistance near the far end, it fits well beyond what its slope says.
            near_km = SWEEP_SHARES[seeming_km < fit.fault.half_width_km] * given.network.lengths_km[defect.branch]
            reach_km = float(np.abs(near_km - fit.fault.offset_km).max(initial=fit.fault.half_width_km))
            fits.append(replace(fit, defects=(replace(fit.fault, error_km=reach_km / INTERVAL_ERRORS),)))
            error_ohm = fits[0].fault.error_km * abs(fits[0].fault.place.section.z1_ohm_per_km)
            reach_ohm = min(reach_ohm, miss_ohm + SWEEP_ERRORS * error_ohm)
    return fits


def fit_at_place(given: Given, fault_type: str, place: Place, error_km: float) -> Fit:
    """From one end, where the place is known by other means."""
    branch, offset_km = given.network.circuit.branch_of(place)
    defect = Defect(given.network.circuit.branches.index(branch), fault_type, known_km=(offset_km, error_km))
    (current,), (loop_ohm,), _ = _loop_along(given, defect, np.array([offset_km]))
    return fit_defects(given, [defect], np.zeros(1), [offset_km], current, max(loop_ohm.real, 0))


def _loop_along(given: Given, defect: Defect, offsets_km: Floats) -> tuple[Complexes, Complexes, Floats]:
    """By offset, if the priors hold: the fault's current, its loop's impedance, and its current over the recorder's."""
    network, measurements, parallel, count = given.network, given.measurements, given.parallel, len(offsets_km)
    during, change = or_zero(measurements.values[DURING]), network.inflow(or_zero(measurements.changes))[0]
    sharing, between_ohm = network.at(np.full(count, defect.branch), offsets_km, np.zeros(count, bool))
    sharing, own_ohm = sharing[:, 0], between_ohm.diagonal().T
    voltages = to_phases(sharing * to_sequences(during[0, VOLTAGE]) - own_ohm * network.inflow(during) / sharing)
    # The zero sequence divides between the ends in its own way, so the other two give the fault's current.
    aerial = np.linalg.pinv(TO_SEQUENCES[POSITIVE:] @ defect.basis) @ change[POSITIVE:]
    scales = 1 / sharing[:, POSITIVE]
    currents = np.outer(scales, defect.basis @ aerial)
    if parallel:
        away_km = np.abs(parallel.start_km[defect.branch] + offsets_km)
        mutual_ohm_per_km = network.circuit.branches[defect.branch].mutual_ohm_per_km
        voltages -= (mutual_ohm_per_km * away_km * parallel.current_a)[:, None]
        if given.shares_buses and len(aerial) == 1:
            scales = 1 / np.maximum(1 - away_km / network.line.length_km, SWEEP_SHARES[1] / 2)
            circulating_a = measurements.changes[0, CURRENT].sum() - 3 * parallel.current_a
            currents = np.outer(scales * circulating_a, defect.basis[:, 0])
    return currents, voltages @ defect.loop / (currents @ defect.loop), np.abs(scales)


def scattered_fits(given: Given, start: Fit, types: Sequence[str]) -> list[Fit]:
    """From several places on every branch. With a signal missing, more than one place may fit."""
    network = given.network
    return [
        fit_defects(given, [Defect(branch, kind)], start, [share * network.lengths_km[branch]])
        for branch in network.spans
        if branch not in network.unmeasured_spans
        for kind in types
        for share in START_SHARES
    ]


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
