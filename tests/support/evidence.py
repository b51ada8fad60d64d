"""`FaultEvidence` from OpenDSS's phasors or from simulated records."""

import cmath
from dataclasses import replace

import numpy as np

from rtlocator.analysis.evidence import FaultEvidence
from rtlocator.model.roles import role_channel
from rtlocator.simulation.checks import place_at
from rtlocator.simulation.simulator import simulate
from support.opendss import fault_phasors


def phasor_evidence(line, fault, *, settings=None, measured=None, **network):
    """The fault happens on `line`, and is analysed with `settings`. Every terminal's clock is off by its own angle."""
    settings = settings or line
    ends = fault_phasors(line, fault, **{"bus_capacitance_nf": 0.0, **network})
    return FaultEvidence(
        line=settings,
        fault_type=fault.fault_type,
        place=place_at(settings, fault.distance_km, fault.section),
        ends={name: ends[name].rotated(cmath.rect(1, 1.1 * k)) for k, name in enumerate(measured or ends)},
    )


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
    return replace(evidence, ends=ends)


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
