"""Two unsynchronized ends, of which one or both have no voltages.

Each end's source impedance turns its current into a voltage. The fault is where the two voltages,
carried along the line, have the same magnitude.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from rtlocator.circuit.circuit import Leg, circuit_of
from rtlocator.circuit.trials import Trials, VariedCircuit, spread
from rtlocator.location.one_end.fault_type import classify_from_one_end, has_sound_prefault
from rtlocator.location.one_end.recorder import source_factor
from rtlocator.location.result import Cause, Location
from rtlocator.model.arrays import Complexes
from rtlocator.model.line import Line, Source
from rtlocator.model.phasors import NEGATIVE, POSITIVE, EndPhasors, to_sequences
from rtlocator.model.report import Estimate, Finding

METHOD = "two_end_currents_fit"
_SHARES = np.linspace(0, 1, 41)  # of a branch: the profiles are straight between them to a metre
_END_ROWS = 6  # of the trials
ALIKE_SHARE = 0.1  # two currents this near in size may be one that flows through, with the CTs' errors
NOISE_ERRORS = 3.0  # standard errors: chance seldom makes more


class _End(NamedTuple):
    """The fault's own effect in one sequence, by trial."""

    voltage: Complexes
    current: Complexes
    load_a: complex | None


def locate_from_currents(
    line: Line,
    ends: Mapping[str, EndPhasors],
    sources: Mapping[str, Source],
    fault_type: str | None,
    *,
    is_internal: bool = False,
) -> Location | None:
    """None where it does not apply: it takes two ends, a source impedance for each that lacks voltages,
    no third source, no series capacitor, and for a three-phase fault the currents from before it.

    `is_internal`: the fault is already known to be on the line.
    """
    if len(ends) != 2 or any(end.voltage is None and name not in sources for name, end in ends.items()):
        return None
    circuit = circuit_of(line)
    if (set(sources) | set(line.terminals)) - set(ends) or circuit.has_capacitors:
        return None
    first, second = ends
    fault_type = fault_type or classify_from_one_end(line, max(ends.values(), key=lambda e: abs(e.current).max()))
    if fault_type is None or (fault_type == "ABC" and not all(has_sound_prefault(line, e) for e in ends.values())):
        return None
    trials = Trials(_END_ROWS * len(ends) + 1 + VariedCircuit.rows(circuit))
    sequence = POSITIVE if fault_type == "ABC" else NEGATIVE
    near, far = (_effect(line, end, sources.get(name), sequence, trials) for name, end in ends.items())
    if not all(np.isfinite(part).all() for end in (near, far) for part in end[:2]):
        return None
    varied, path = VariedCircuit(circuit, trials), circuit.path(first, second)
    legs, back = ([leg for leg in circuit.legs_from(name) if leg.branch in path] for name in ends)
    from_near, near_out_a = _profile(varied, legs, near)
    from_far, far_out_a = _profile(varied, back, far)
    if not is_internal and (through := _through_current(line, ends, near, far, near_out_a, far_out_a, fault_type)):
        return through

    gap = from_near - from_far[:, ::-1]
    # Points are counted along the path, since a reactor takes up some of them and no kilometres.
    index = min(max(int(np.searchsorted(gap[0], 0)) - 1, 0), gap.shape[1] - 2)
    index -= (index + 1) % len(_SHARES) == 0
    slope, leg = gap[0, index + 1] - gap[0, index], legs[index // len(_SHARES)]
    if not slope > 0:
        return None
    shares = _SHARES[index % len(_SHARES)] + _SHARES[1] * (1 - (gap[:, index] + gap[:, index + 1]) / slope) / 2
    # Within a reactor, a share stands for as much line as has its impedance.
    km_per_share = leg.branch.length_km * abs(leg.branch.series_ohm_per_km[POSITIVE] / leg.branch.section.z1_ohm_per_km)
    root_km, half_width_km = leg.km(shares[0]), float(spread(shares)) * km_per_share
    if not -half_width_km <= root_km <= legs[-1].km(1) + half_width_km:
        finding = Finding("no_place_fits", None, "The two ends' currents fit no place: check the source impedances.")
        return Location(cause=Cause.UNKNOWN, fault_type=fault_type, findings=(finding,))
    place = leg.place(min(max(shares[0], 0), 1))
    findings = [
        Finding("no_voltages", name, f"With no voltages at {name}, the place rests on its source impedance.")
        for name, end in ends.items()
        if end.voltage is None
    ]
    findings += [
        Finding("may_be_on_tap", None, f"A fault anywhere on the tap at {joint.far} would look the same.")
        for joint in legs
        if len(circuit.branches_at(joint.far)) > 2 and abs(joint.km(1) - root_km) <= half_width_km
    ]
    return Location(
        cause=Cause.FAULT_ON_LINE,
        method=METHOD,
        place=place,
        half_width_km=half_width_km,
        fault_type=fault_type,
        estimates=(Estimate(METHOD, line.distance_km(place)),),
        findings=tuple(findings),
    )


def _effect(line: Line, end: EndPhasors, source: Source | None, sequence: int, trials: Trials) -> _End:
    sound = has_sound_prefault(line, end)

    def change(during: Complexes, before: Complexes | None, percent: float, noise: float) -> Complexes:
        value = to_sequences(during - before if sound and before is not None else during)[sequence]
        return trials.vary(value, value * (1 + percent / 100), value + 2 * noise, value + 2j * noise)

    current = change(end.current, end.prefault_current, line.tolerances.current_percent, end.current_error_a)
    if end.voltage is not None:
        voltage = change(end.voltage, end.prefault_voltage, line.tolerances.voltage_percent, end.voltage_error_v)
    else:
        assert source is not None
        voltage = -source.z1_ohm * source_factor(line, trials) * current
    load_a = to_sequences(end.prefault_current)[POSITIVE] if sound and end.prefault_current is not None else None
    return _End(voltage, current, load_a)


def _profile(varied: VariedCircuit, legs: list[Leg], end: _End) -> tuple[Complexes, complex]:
    """The voltage's magnitude as [trial, point], and the current that would leave a healthy line."""

    def past_reactor(node: str, voltage: Complexes, current: Complexes) -> Complexes:
        return current - varied.reactors_s[node][:, POSITIVE] * voltage if node in varied.reactors_s else current

    voltage, current, parts = end.voltage, end.current, []
    for leg in legs:
        to_points = varied.two_port(leg.branch, _SHARES[:, None, None] * leg.branch.length_km)
        carried = to_points.carry(voltage[:, None], past_reactor(leg.near, voltage, current)[:, None])
        voltage, current = (values[-1, :, POSITIVE] for values in carried)
        parts.append(abs(carried[0][..., POSITIVE]).T)
    return np.hstack(parts), complex(past_reactor(legs[-1].far, voltage, current)[0])


def _through_current(
    line: Line,
    ends: Mapping[str, EndPhasors],
    near: _End,
    far: _End,
    near_out_a: complex,
    far_out_a: complex,
    fault_type: str,
) -> Location | None:
    """A fault elsewhere sends the same current through both ends, and so mimics one at the electrical middle.
    The load current, which does flow through, tells which way each end's fault current points."""
    pairs = ((near_out_a, complex(far.current[0])), (far_out_a, complex(near.current[0])))
    noise_a = NOISE_ERRORS * sum(end.current_error_a for end in ends.values())
    if all(abs(abs(out) - abs(seen)) > ALIKE_SHARE * abs(seen) + noise_a for out, seen in pairs):
        return None
    least_load_a = line.charging_s * line.phase_voltage_v + NOISE_ERRORS * noise_a
    if near.load_a is None or far.load_a is None or min(abs(near.load_a), abs(far.load_a)) <= least_load_a:
        message = (
            "Both ends carry the same fault current, and there is too little load to tell whether it flows through."
        )
        return Location(cause=Cause.UNKNOWN, fault_type=fault_type, findings=(Finding("may_be_beyond", None, message),))
    if (near.current[0] / near.load_a * (far.current[0] / far.load_a).conjugate()).real < 0:
        return None
    finding = Finding("through_current", None, "The current that enters at one end leaves at the other.")
    return Location(cause=Cause.FAULT_ELSEWHERE, fault_type=fault_type, findings=(finding,))
