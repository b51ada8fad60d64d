"""The line's positive-sequence impedance and capacitance, from the load that flows through it."""

import math
from collections.abc import Mapping

import numpy as np

from rtlocator.analysis.evidence import Lessons, UndeterminedError
from rtlocator.analysis.inputs import Figure, Inputs
from rtlocator.analysis.possible import IMPOSSIBLE, is_possible_c1, is_possible_z1
from rtlocator.circuit.trials import capacitance_doubt
from rtlocator.model.arrays import Complexes, Floats
from rtlocator.model.line import Line
from rtlocator.model.phasors import POSITIVE

LARGEST_UNCERTAINTY = 0.2  # a handbook does as well
# Load is a small part of a CT's range, where it errs more than at the fault currents that its tolerance is for.
_CAUTION = 1.5


def learn_load_flow(inputs: Inputs, state: int, turns: Mapping[str, Complexes] | None, lessons: Lessons) -> None:
    """`state` is where the steady phasors lie in the inputs. Without `turns`, the load flow also settles the clocks."""
    line, circuit = inputs.line, inputs.varied.circuit
    _require_plain_line(line, list(inputs.ends))
    (v_near, i_near), (v_far, i_far) = (
        np.stack([voltage, end.current[state] - inputs.varied.reactors_s.get(name, 0) * voltage])[..., POSITIVE]
        * (turns[name] if turns else 1)
        for name, end in inputs.ends.items()
        for voltage in [end.voltage[state]]
    )
    section, length_km = line.sections[0], sum(section.length_km for section in line.sections)
    as_set = circuit.branches[0].two_port(length_km)
    set_s = (as_set.c_s / (as_set.a + 1))[POSITIVE]
    if turns is None:
        # A long line's pi has a little conductance, for which the setting is good enough.
        near, far = i_near - set_s.real * v_near, i_far - set_s.real * v_far
        shunt_s = set_s.real + 1j * _balancing_susceptance_s(v_near, near, v_far, far, set_s.imag)
        turn = -(i_near - shunt_s * v_near) / (i_far - shunt_s * v_far)
        v_far, i_far = v_far * turn, i_far * turn
    # The equivalent pi, then the distributed line that has it.
    shunt_s = set_s.real + 1j * ((i_near + i_far) / (v_near + v_far)).imag
    series_ohm = 2 * (v_near - v_far) / (i_near - i_far - shunt_s * (v_near - v_far))
    half_angle = np.arcsinh(np.sqrt(series_ohm * shunt_s / 2))
    ohm_per_km = series_ohm * 2 * half_angle / np.sinh(2 * half_angle) / length_km
    z1 = Figure.of(ohm_per_km.real + 1j * ohm_per_km.imag * line.frequency_hz / circuit.frequency_hz)
    siemens_per_km = (2 * shunt_s * half_angle / np.tanh(half_angle)).imag / length_km
    c1 = Figure.of(siemens_per_km / (2 * math.pi * circuit.frequency_hz) * 1e9)
    z1, c1 = (Figure(figure.value, _CAUTION * figure.uncertainty) for figure in (z1, c1))

    if not z1.is_within(LARGEST_UNCERTAINTY):
        lessons.withhold("z1_ohm_per_km", "the load drops too little voltage along the line")
    elif not is_possible_z1(line, [section], z1.value):
        lessons.withhold("z1_ohm_per_km", IMPOSSIBLE)
    else:
        lessons.figures |= {"z1_ohm_per_km": z1.value, "z1_uncertainty_ohm_per_km": z1.uncertainty}
        if z1.contradicts(section.z1_ohm_per_km, line.tolerances.z1_percent):
            message = (
                f"The load flow gives Z1 = {z1.value:.3f} ± {z1.uncertainty:.3f} Ω/km, but it is set to "
                f"{section.z1_ohm_per_km:.3f}. Check it, the line's length and the transformer ratios."
            )
            lessons.find("z1_mismatch", None, message)
    if not c1.is_within(LARGEST_UNCERTAINTY):
        lessons.withhold("c1_nf_per_km", "the charging current is too small beside the errors in the load current")
    elif not is_possible_c1(line, [section], c1.value):
        lessons.withhold("c1_nf_per_km", f"{IMPOSSIBLE}; a reactor that is not listed does this")
    else:
        lessons.figures |= {"c1_nf_per_km": c1.value, "c1_uncertainty_nf_per_km": c1.uncertainty}
        if c1.contradicts(section.c1_nf_per_km, 100 * capacitance_doubt(line)):
            message = (
                f"The load flow gives C1 = {c1.value:.1f} ± {c1.uncertainty:.1f} nF/km, but {section.c1_nf_per_km:.1f} "
                "is in use. A shunt reactor or a tapped load between the CTs has the same effect."
            )
            lessons.find("c1_mismatch", None, message)


def _require_plain_line(line: Line, measured: list[str]) -> None:
    if len(measured) < 2:
        raise UndeterminedError("it takes voltages and currents from both ends")
    if len(measured) > 2 or len(line.path(*measured)) < len(line.sections) or set(line.sources) - set(measured):
        raise UndeterminedError("the line has a branch or a generator along it")
    if line.series_elements or any(reactor.node not in measured for reactor in line.shunt_reactors):
        raise UndeterminedError("the line has a capacitor or a reactor along it")
    if len({(section.z1_ohm_per_km, section.c1_nf_per_km) for section in line.sections}) > 1:
        raise UndeterminedError("one load flow cannot tell unlike sections apart")


def _balancing_susceptance_s(
    v_near: Complexes, i_near: Complexes, v_far: Complexes, i_far: Complexes, set_s: float
) -> Floats:
    """The pi's shunt that leaves equally large series currents at both ends: |I - jBV| needs no common clock."""
    square = np.abs(v_near) ** 2 - np.abs(v_far) ** 2
    linear = (i_near * v_near.conj()).imag - (i_far * v_far.conj()).imag
    constant = np.abs(i_near) ** 2 - np.abs(i_far) ** 2
    larger = linear + np.copysign(np.sqrt(linear**2 - square * constant), linear)
    roots = np.stack([constant / larger, larger / square])
    return roots[np.nan_to_num(np.abs(roots[:, 0] - set_s), nan=np.inf).argmin()]
