"""What is wrong with the samples themselves."""

import numpy as np

from rtlocator.location.line_fit.alignment import OPEN_POLE_A
from rtlocator.measure.signals import EventSignals
from rtlocator.measure.terminal_signals import I, V
from rtlocator.measure.windows import LEAST_COVERAGE
from rtlocator.model.line import Line
from rtlocator.model.phasors import is_balanced
from rtlocator.model.report import Finding
from rtlocator.watch.event_record import EventRecord

OFF_NOMINAL_PU = 0.2  # no network runs farther from its rated voltage
NETWORK_KV = (2.0, 1300.0)  # outside these, a reading has the wrong unit
SAME_LEVEL = 1.15  # the ends of one loaded line differ by less
HIGHEST_SECONDARY_A, HIGHEST_SECONDARY_LOAD_A = 150.0, 7.5  # RMS: thirty times a 5 A CT's rating, and one and a half
UNCHARGED_SHARE = 0.1  # of the charging current: reactors leave more of it
CLEAR_ERRORS = 5.0  # an open breaker's CT shows fewer
SECONDARY_CURRENTS = Finding(
    "ct_ratio",
    None,
    "Every end's currents look like secondary amperes. Set each terminal's ct_ratio and recorded_currents.",
)
TELLING_CYCLES = 3.0  # an event's first: most faults are over by then


def misstated_voltage_kv(signals: EventSignals) -> float | None:
    """What every end reads before the event, if they agree on a voltage that is not the setting."""
    voltages = [phases for name in signals.terminals if np.isfinite(phases := signals.before(name)[V]).all()]
    if not voltages or not all(map(is_balanced, voltages)):
        return None
    levels_pu = np.abs(voltages).mean(axis=1) / signals.line.phase_voltage_v
    measured_kv = float(levels_pu.mean()) * signals.line.voltage_kv
    is_off = (np.abs(levels_pu - 1) > OFF_NOMINAL_PU).all() and NETWORK_KV[0] < measured_kv < NETWORK_KV[1]
    is_loaded = any(np.abs(signals.before(name)[I]).min() > OPEN_POLE_A for name in signals.terminals)
    return measured_kv if is_loaded and is_off and levels_pu.max() < SAME_LEVEL * levels_pu.min() else None


def voltage_finding(line: Line, measured_kv: float) -> Finding:
    message = f"The line measures {measured_kv:.3g} kV between phases, but voltage_kv is {line.voltage_kv:g}."
    return Finding("voltage_mismatch", None, f"{message} Mend the setting, or else the VT ratios.")


def has_secondary_currents(signals: EventSignals) -> bool:
    """Whether a live line carries a few amperes at every end, and hardly any of its own charging current."""
    line, loads = signals.line, np.array([signals.before(name) for name in signals.terminals])
    sizes_a, errors_a = np.abs(loads[:, I]), [signals.loads[name].reading.errors[I] for name in signals.terminals]
    is_small = (sizes_a > CLEAR_ERRORS * np.array(errors_a)) & (sizes_a < HIGHEST_SECONDARY_LOAD_A)
    if not (len(loads) == len(line.terminals) > 1 and is_small.all()):
        return False
    charging_va = line.charging_s * (np.abs(loads[:, V]) ** 2).sum() / len(loads)
    is_uncharged = abs(np.vdot(loads[:, I], loads[:, V])) < UNCHARGED_SHARE * charging_va
    return bool(is_uncharged and not (np.abs(signals.cycles[..., I]) > HIGHEST_SECONDARY_A).any())


def sample_findings(line: Line, record: EventRecord, signals: EventSignals | None) -> tuple[Finding, ...]:
    heard = {*record.blocks, *(name for bursts in record.bursts for name in bursts)}
    findings = []
    if signals:
        spans_s = np.array(
            [np.array([end.first_s, end.last_s]) - signals.delays_s[name] for name, end in signals.ends.items()]
        )
        start_s = max(0.0, spans_s[:, 0].min())
        # An early record is cut by the clocks as they were known, which leaves the ends unequal parts of a cycle.
        end_s = min(
            start_s + TELLING_CYCLES * signals.cycle_s, max(signals.end_s, spans_s[:, 1].max() - signals.cycle_s)
        )
        heard -= {name for name in signals.ends if signals.coverage(name, start_s, end_s) < LEAST_COVERAGE}
        findings += _absent_channels(signals) if len(signals.ends) > 1 else []
        findings += [
            Finding("corrupt_samples", name, f"{end.corrupt_samples} wild samples were left out.")
            for name, end in signals.ends.items()
            if end.corrupt_samples
        ]
        message = "samples sat at the recorder's limit. They were left out, and the crests drawn from their flanks."
        findings += [
            Finding("clipped_samples", name, f"{end.clipped_samples} {message}")
            for name, end in signals.ends.items()
            if end.clipped_samples
        ]
    message = "No samples of this event came from this end, or too few."
    return (*(Finding("terminal_silent", name, message) for name in line.terminals if name not in heard), *findings)


def _absent_channels(signals: EventSignals) -> list[Finding]:
    """Where several ends are compared, each signal that one lacks widens the interval."""
    absent = {name: np.isfinite(end.values).sum(axis=0) == 0 for name, end in signals.ends.items()}
    letters, findings = np.array(list(signals.line.rotation)), []
    for kind, columns in (("voltage", V), ("current", I)):
        if all(missing[columns].all() for missing in absent.values()):
            continue
        for name, missing in absent.items():
            if phases := ", ".join(sorted(letters[missing[columns]])):
                findings.append(Finding("missing_channel", name, f"The {kind} of phase {phases} has no samples."))
    return findings
