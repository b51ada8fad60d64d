"""Finding the wiring under which the ends agree.

The load flow must obey the healthy line's equations. Where it does not, each plausible slip is tried,
and among those that mend it the fault itself chooses: only the right one gives a fault that fits, seen
ahead from every end.
"""

import itertools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rtlocator.analysis.wiring_options import Wiring, evident_faults, is_balanced, local_options, rescaled
from rtlocator.location.multi_end.alignment import align
from rtlocator.location.multi_end.fit import fit_fault
from rtlocator.location.multi_end.locate import OPEN_POLE_A, free_fits, on_the_line
from rtlocator.location.multi_end.measurements import BEFORE, CURRENT, DURING, VOLTAGE, Measurements
from rtlocator.location.multi_end.network import Network
from rtlocator.location.multi_end.signs import looks_behind, source_angle_rad, type_of
from rtlocator.location.propagation import carry
from rtlocator.model.line import Line
from rtlocator.model.phasors import POSITIVE, faulted_phases, to_sequences
from rtlocator.model.report import Finding

SOUND_MISFIT = 3.0
MISTAKE_COST = 25.0  # in −2 ln of the likelihood
BEHIND_COST = 40.0
DISTRUST_COST = 2.0  # for each step down in the trust that the fit needed
FIRST_TERMINAL_COST = 0.2  # where either end may be the wrong one, the first keeps its phase names
MOST_TRIED = 16
WRONG_RATIO = 1.1
GROSS_RATIO = 20.0  # an end that reads this much less gives secondary amperes, and the other is not to blame
RATIO_STEPS = 3
LEAST_LOAD_A = 40.0

Wirings = tuple[Wiring, ...]


def rewired(measurements: Measurements, wirings: Sequence[Wiring]) -> Measurements:
    if all(wiring == Wiring() for wiring in wirings):
        return measurements
    values, errors = (
        np.stack([wiring.correct(array[:, end]) for end, wiring in enumerate(wirings)], axis=1)
        for array in (measurements.values, measurements.errors + 0j)
    )
    return replace(measurements, values=values, errors=np.nan_to_num(np.abs(errors)))


def wiring_findings(line: Line, terminals: Sequence[str], wirings: Sequence[Wiring]) -> list[Finding]:
    pairs = zip(terminals, wirings, strict=True)
    return [finding for name, wiring in pairs if wiring != Wiring() for finding in wiring.findings(line, name)]


def wiring_of_one_end(line: Line, measurements: Measurements, end: int) -> Wiring:
    values, errors = measurements.values[:, end], measurements.errors[:, end]
    return local_options(line, values, errors, alone=True)[0] if np.isfinite(values[BEFORE]).any() else Wiring()


def load_flow_misfit(network: Network, measurements: Measurements) -> float:
    if _current_ratio(network, measurements) != 1:
        return np.inf
    return align(network, on_the_line(network, measurements), BEFORE).misfit


def looks_sound(network: Network, measurements: Measurements) -> bool:
    """Whether the load flow gives no reason to doubt the wiring. Some slips show only in the fault."""
    if not measurements.has_prefault:
        return True
    return _has_usual_voltages(network, measurements) and load_flow_misfit(network, measurements) < SOUND_MISFIT


def was_switched_off(network: Network, measurements: Measurements) -> bool:
    """Whether a phase was open at every end before the event."""
    line, sizes = network.line, np.abs(measurements.values[BEFORE])
    least_a = np.maximum(5 * measurements.errors[BEFORE, :, CURRENT], 0.1 * line.charging_s * line.phase_voltage_v)
    is_open = (sizes[:, CURRENT] < np.maximum(least_a, OPEN_POLE_A)).all(axis=0)
    is_dead = (np.abs(sizes[:, VOLTAGE] / line.phase_voltage_v - 1) > 0.2).all(axis=0)
    return bool((is_open & (is_dead | (sizes[:, CURRENT] > LEAST_LOAD_A).any())).any())


def find_wirings(network: Network, measurements: Measurements) -> Wirings:
    """The likeliest wiring of each end. `measurements` may lack the fault, as at commissioning."""
    line, count = network.line, len(network.ports)
    if not measurements.has_prefault:
        return (Wiring(),) * count
    ends = [(measurements.values[:, end], measurements.errors[:, end]) for end in range(count)]
    options = [local_options(line, *end, alone=False) for end in ends]
    simplest = tuple(listed[0] for listed in options)
    trials = [trial for trial in itertools.product(*options) if _mistakes(trial) < _mistakes(simplest) + 1.25]
    trials += _trials_with_lost_signals(network, measurements, simplest)
    trials.append(tuple(evident_faults(line, *end) for end in ends))
    trials.sort(key=_mistakes)
    sound = [
        trial
        for trial in dict.fromkeys(trials)
        if load_flow_misfit(network, rewired(measurements, trial)) < SOUND_MISFIT
    ]
    if len(sound) <= 1 or not np.isfinite(measurements.values[DURING]).any():
        return sound[0] if sound else simplest
    return min(sound[:MOST_TRIED], key=lambda trial: _cost(network, measurements, trial))


def type_as_wired(fault_type: str, wiring: Wiring) -> list[bool]:
    """Which of a terminal's current channels carry the faulted phases."""
    channels = {
        wiring.current_order[phase] if wiring.current_order == wiring.voltage_order else phase
        for phase in faulted_phases(fault_type)
    }
    return [channel in channels for channel in range(3)]


def _has_usual_voltages(network: Network, measurements: Measurements) -> bool:
    voltages = measurements.values[BEFORE, :, VOLTAGE]
    sizes_pu = np.abs(voltages) / network.line.phase_voltage_v
    return all(
        np.isnan(size).all() or (is_balanced(phases) and abs(size[0] - 1) < 0.2)
        for phases, size in zip(voltages, sizes_pu, strict=True)
    )


def _current_ratio(network: Network, measurements: Measurements, least: float = WRONG_RATIO) -> float:
    """The real power that the first end sends, over what the second reads; 1 unless a ratio is clearly wrong."""
    line, values = network.line, to_sequences(measurements.values[BEFORE])
    if len(network.ports) != 2 or network.taps:
        return 1.0
    voltage, current = values[0]
    for section in line.path(*network.ports):
        voltage, current = carry(section, line.frequency_hz, voltage, current, section.length_km)
    sent, read = (voltage * current.conj())[POSITIVE], -(values[1, VOLTAGE] * values[1, CURRENT].conj())[POSITIVE]
    least_a = max(
        LEAST_LOAD_A, line.charging_s * line.phase_voltage_v / 2, 50 * measurements.errors[BEFORE, :, CURRENT].max()
    )
    powers_w = np.array([sent.real, read.real])
    if not (powers_w.prod() > 0 and abs(powers_w).max() > max(least_a * line.phase_voltage_v, abs(sent.imag) / 2)):
        return 1.0
    ratio = float(sent.real / read.real)
    return ratio if max(ratio, 1 / ratio) > least else 1.0


def _mistakes(wirings: Wirings) -> float:
    return sum(wiring.mistakes() for wiring in wirings) + wirings[0].mistakes() * FIRST_TERMINAL_COST / MISTAKE_COST


def _trials_with_lost_signals(network: Network, measurements: Measurements, simplest: Wirings) -> list[Wirings]:
    """An end's currents are all dead or have the wrong ratio, or one of its voltages is wrong."""
    corrected = rewired(measurements, simplest)
    values = corrected.values
    sizes_a = np.nan_to_num(np.abs(values[BEFORE, :, CURRENT])).max(axis=1)
    trials = []
    for end, wiring in enumerate(simplest):
        changed = []
        if np.nan_to_num(np.abs(values[:, end, CURRENT])).max() < 0.02 * sizes_a.max():
            changed.append(rescaled(wiring, CURRENT, np.nan))
        elif _current_ratio(network, corrected) != 1 and sizes_a[end] < GROSS_RATIO * sizes_a.min():
            mended = list(simplest)
            for _ in range(RATIO_STEPS):  # the line's losses are worked out from the current in doubt
                ratio = _current_ratio(network, rewired(measurements, mended), least=1.0)
                mended[end] = rescaled(mended[end], CURRENT, ratio if end else 1 / ratio)
            changed.append(mended[end])
        trials += [(*simplest[:end], option, *simplest[end + 1 :]) for option in changed]
    return trials


def _cost(network: Network, measurements: Measurements, wirings: Wirings) -> float:
    corrected = on_the_line(network, rewired(measurements, wirings))
    fit = min(free_fits(network, corrected), key=lambda candidate: candidate.cost)
    behind = sum(looks_behind(source_angle_rad(corrected, end)) for end in range(len(wirings)))
    if fault_type := type_of(network, fit):
        fit = fit_fault(network, corrected, fit.section, fault_type, fit.angles_rad, fit)
        behind += fit.loop_ohm is not None and fit.loop_ohm.real < -0.05 * network.series_ohm
    else:  # a disturbance elsewhere lies behind one end
        behind = abs(behind - 1)
    return 10 * fit.misfit**2 + DISTRUST_COST * fit.trust + BEHIND_COST * behind + MISTAKE_COST * _mistakes(wirings)
