"""Replays a fitted fault in the configured network, and compares each terminal's current."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from rtlocator.analysis.evidence import Figure, Results, UndeterminedError
from rtlocator.circuit.multiport import in_phases, multiport_of
from rtlocator.location.line_fit.fit import Fit, FittedDefect
from rtlocator.model.arrays import Floats
from rtlocator.model.line import Source
from rtlocator.model.measurements import BEFORE, CURRENT, DURING
from rtlocator.model.phasors import faulted_phases, to_phases, to_sequences


def learn_model_check(fit: Fit, results: Results) -> None:
    network, fault, fault_type = fit.given.network, fit.fault, fit.fault.defect.fault_type or ""
    line, tolerances = network.line, network.line.tolerances
    feeding = [*network.ports, *(node for node, role in fit.given.far_side.roles.items() if role != "load")]
    if network.circuit.is_double or network.circuit.has_capacitors:
        raise UndeterminedError("a parallel circuit or a capacitor's varistor is not modelled")
    if needed := [name for name in feeding if name not in line.sources]:
        raise UndeterminedError(f"no source is set behind {', '.join(needed)}")
    if fault_type.endswith("G") and any(line.sources[name].z0_ohm is None for name in network.ports):
        raise UndeterminedError("a source's z0_ohm is not set")
    if not fit.given.measurements.has_prefault:
        raise UndeterminedError("the record starts inside the fault")
    predicted, *varied = (_currents_a(fit, *trial) for trial in _trials(fault, line.sources, tolerances.source_percent))
    line_percent = tolerances.z0_percent / 2 if fault_type.endswith("G") else tolerances.z1_percent  # about Z0's part
    checks = {}
    for end, name in enumerate(network.ports):
        sizes_a = np.abs(fit.values[DURING, end, CURRENT])
        phase = max(faulted_phases(fault_type), key=lambda phase: sizes_a[phase])
        measured_a, predicted_a = float(sizes_a[phase]), float(predicted[end, phase])
        own_a = measured_a * math.hypot(tolerances.current_percent, line_percent) / 100
        gap = Figure(predicted_a - measured_a, math.hypot(own_a, *(each[end, phase] - predicted_a for each in varied)))
        checks[name] = {"measured_a": measured_a, "predicted_a": predicted_a, "uncertainty_a": gap.uncertainty}
        if gap.contradicts(0, 0) and abs(gap.value) > measured_a * tolerances.source_percent / 100:
            message = (
                f"{name} fed {measured_a:.0f} A into the fault, where the configured sources and line give "
                f"{predicted_a:.0f} ± {gap.uncertainty:.0f} A. Check the sources, and what was in service."
            )
            results.find("model_mismatch", name, message)
    results.figures["model_check"] = checks


def _trials(
    fault: FittedDefect, sources: Mapping[str, Source], source_percent: float
) -> Iterator[tuple[Mapping[str, Source], float, float]]:
    """Sources, offset and resistance: as they stand, and then with each at the edge of its 95 % range."""
    km, ohm = fault.offset_km, max(fault.loop_ohm.real, 0.0)
    yield sources, km, ohm
    yield sources, abs(km - fault.half_width_km), ohm
    yield sources, km, ohm + 2 * fault.resistance_error_ohm
    for node, source in sources.items():
        for factor in (1 + source_percent / 100, 1 + 1j * source_percent / 100):
            other = replace(source, z1_ohm=source.z1_ohm * factor, z0_ohm=source.z0_ohm and source.z0_ohm * factor)
            yield {**sources, node: other}, km, ohm


def _currents_a(fit: Fit, sources: Mapping[str, Source], offset_km: float, resistance_ohm: float) -> Floats:
    """[end, phase], with that resistance from each faulted phase to the earth or to a common point."""
    ports, defect = fit.given.network.ports, fit.fault.defect
    network = multiport_of(fit.given.network.circuit, (), sources)
    branches, offsets_km = map(np.array, zip((defect.branch, offset_km), *map(network.point_at, ports), strict=True))
    own_ohm, *transfer_ohm = network.at(branches, offsets_km, np.zeros(len(branches), bool))[1][0]
    basis = defect.basis
    loops_ohm = basis.T @ (in_phases(own_ohm) + resistance_ohm * np.eye(3)) @ basis
    fault_a = basis @ np.linalg.solve(loops_ohm, basis.T @ fit.fault.voltage_before)
    behind_s = network.tap_admittance_s[[network.taps.index(port) for port in ports]]
    return np.abs(fit.values[BEFORE, :, CURRENT] + to_phases(behind_s * transfer_ohm * to_sequences(fault_a)))
