"""`FaultEvidence` from OpenDSS's phasors or from simulated records."""

import cmath
from dataclasses import replace

import numpy as np

from rtlocator.analysis.evidence import FaultEvidence
from rtlocator.circuit.circuit import circuit_of
from rtlocator.location.line_fit.alignment import align
from rtlocator.location.line_fit.fit import fit_defects
from rtlocator.location.line_fit.given import given_of
from rtlocator.location.line_fit.search import free_fits, healthy_angles_rad, typed_fits
from rtlocator.model.measurements import DURING
from rtlocator.model.phasors import EndPhasors
from rtlocator.model.roles import role_channel
from rtlocator.simulation.simulator import simulate
from support.opendss import fault_phasors
from support.phasor_contest import measurements_of


def given_from(line, ends, **options):
    return given_of(circuit_of(line), measurements_of(ends), line.sources, **options)


def evidence_of(line, fault_type, ends):
    """With the fault of that type that fits these phasors best."""
    given = given_from(line, ends)
    free = free_fits(given, healthy_angles_rad(given.network, given.measurements)) if len(ends) > 1 else []
    fit = min(typed_fits(given, free, [fault_type]), key=lambda fit: fit.fair_cost)
    return FaultEvidence(line, fault_type, fit, ends)


def phasor_evidence(line, fault, *, settings=None, measured=None, **network):
    """The fault happens on `line`, and is analysed with `settings`. Every terminal's clock is off by its own angle."""
    ends = fault_phasors(line, fault, **{"bus_capacitance_nf": 0.0, **network})
    ends = {name: ends[name].rotated(cmath.rect(1, 1.1 * k)) for k, name in enumerate(measured or ends)}
    return evidence_of(settings or line, fault.fault_type, ends)


def load_flow_fit(line, evidence):
    """Of a healthy line, to the load before the fault."""
    ends = {name: EndPhasors(end.prefault_current, end.prefault_voltage) for name, end in evidence.ends.items()}
    given = given_from(line, ends, faulted=False)
    return fit_defects(given, [], align(given.network, given.measurements, DURING).angles_rad)


def with_instrument_errors(evidence, rng):
    """Ratio and phase errors, each within the line's tolerance 95 times in 100."""

    def ratios(percent):
        return 1 + percent / 196 * (rng.normal(size=3) + 1j * rng.normal(size=3))

    ends = {}
    for name, end in evidence.ends.items():
        vt, ct = ratios(evidence.line.tolerances.voltage_percent), ratios(evidence.line.tolerances.current_percent)
        ends[name] = replace(
            end,
            voltage=end.voltage * vt,
            prefault_voltage=end.prefault_voltage * vt,
            current=end.current * ct,
            prefault_current=end.prefault_current * ct,
        )
    return evidence_of(evidence.line, evidence.fault_type, ends)


def record_evidence(line, scenario, fault_type=None):
    fault = scenario.faults[0]
    records = {
        name: replace(block, channels=tuple(role_channel(channel.name.lower()) for channel in block.channels))
        for name, block in simulate(line, scenario).items()
    }
    return FaultEvidence(
        line=line,
        fault_type=fault_type or fault.fault_type,
        inception_ns=scenario.start_ns + round(fault.inception_s * 1e9),
        records=records,
        clock_offsets_ns={name: round(error_s * 1e9) for name, error_s in scenario.clock_error_s.items()},
    )


def with_signals(evidence, terminal, **rises_s):
    """Digital channels that come on so many seconds after inception."""
    block = evidence.records[terminal]
    times_s = (block.t_ns - evidence.inception_ns) / 1e9 + np.arange(len(block)) / block.rate_hz
    digital = (times_s[:, None] >= np.array(list(rises_s.values()))).astype(np.uint8)
    block = replace(block, digital_names=tuple(rises_s), digital=digital)
    return replace(evidence, records={**evidence.records, terminal: block})


def codes(findings):
    return {finding.code for finding in findings}
