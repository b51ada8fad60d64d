"""What the waveforms show that one window's phasors do not: inrush, a swing, saturation, a failed VT, more phases."""

from dataclasses import replace

import numpy as np

from rtlocator.analysis.wiring_options import RATIO_ERROR, Wiring, is_balanced, rescaled
from rtlocator.decision.scene import Scene, Window
from rtlocator.decision.signals import PARALLEL, I, V
from rtlocator.decision.stretch import Stretch
from rtlocator.location.multi_end.locate import OPEN_POLE_A
from rtlocator.location.multi_end.measurements import BEFORE, CURRENT, DURING, VOLTAGE, Measurements
from rtlocator.location.multi_end.signs import type_name
from rtlocator.location.one_end.fault_type import classify_from_one_end
from rtlocator.location.result import Location
from rtlocator.model.arrays import Array, Complexes
from rtlocator.model.line import Line
from rtlocator.model.phasors import NEGATIVE, EndPhasors, faulted_phases, to_sequences
from rtlocator.model.report import Finding

INRUSH_SECOND_HARMONIC = 0.15
INRUSH_DEEPEST_SAG_PU = 0.2
SATURATED_SECOND_HARMONIC = 0.03
SWING_UNBALANCE = 0.15
NETWORK_KV = (2.0, 1300.0)  # outside these, a reading has the wrong unit
LEAST_JUMP = 0.4  # of the whole change
JOINED_SHARE = 0.2  # of the largest fault current
JOINED_STEPS = 3  # quarter cycles for which a phase must carry it
LONGEST_LOOK_S = 1.0


def inrush(scene: Scene, window: Window, measurements: Measurements) -> Finding | None:
    """A transformer's inrush is rich in the second harmonic. So is a saturated CT, but then the voltage sags."""
    voltages = np.abs(measurements.values[:, :, VOLTAGE])
    if np.nan_to_num(voltages[BEFORE] - voltages[DURING]).max() > INRUSH_DEEPEST_SAG_PU * scene.line.phase_voltage_v:
        return None
    readings = {name: scene.read(name, window) for name in scene.terminals}
    changes = [np.abs(reading.phasors - np.nan_to_num(scene.before(name)))[I] for name, reading in readings.items()]
    changes_a = np.nan_to_num(changes)
    end, phase = np.unravel_index(np.argmax(changes_a), changes_a.shape)
    second_a = readings[scene.terminals[end]].second_harmonic[I][phase]
    if second_a > INRUSH_SECOND_HARMONIC * changes_a.max() > scene.signals[scene.terminals[end]].floors[I.start] / 10:
        message = f"The current has {100 * second_a / changes_a.max():.0f} % second harmonic: a transformer's inrush."
        return Finding("inrush", scene.terminals[end], message)
    return None


def power_swing(scene: Scene, stretch: Stretch) -> Finding | None:
    """A swing is balanced like a three-phase fault, but its currents creep where a fault's jump."""
    reach_s = 0.75 * scene.cycle_s
    if scene.has_reports:
        reach_s = max(signal.window_s / 2 + 1 / signal.rate_hz for signal in scene.signals.values())
    window = stretch.windows[0]
    centres_s = [*(stretch.inception_s + reach_s * np.array([-3, -1, 1])), (window.start_s + window.end_s) / 2]
    earlier, before, after, during = scene.envelopes(np.array(centres_s))[..., I]
    steady = np.array([scene.before(name)[I] for name in scene.terminals])
    jump_a, creep_a, change_a = (np.abs(change).max() for change in (after - before, before - earlier, during - steady))
    is_balanced = np.abs(to_sequences(after - before)[:, NEGATIVE]).max() < SWING_UNBALANCE * jump_a
    stays = centres_s[3] - centres_s[2] > reach_s and np.abs(during - after).max() < LEAST_JUMP * jump_a / 2
    if is_balanced and not stays and (jump_a < LEAST_JUMP * change_a or creep_a > LEAST_JUMP * jump_a):
        return Finding("power_swing", None, "The currents changed gradually and in balance: a power swing.")
    return None


def misstated_voltage_kv(scene: Scene) -> float | None:
    """What every end reads before the event, if they agree on a voltage that is not the setting."""
    voltages = [phases for name in scene.terminals if np.isfinite(phases := scene.before(name)[V]).all()]
    if not voltages or not all(map(is_balanced, voltages)):
        return None
    levels_pu = np.abs(voltages).mean(axis=1) / scene.line.phase_voltage_v
    measured_kv = float(levels_pu.mean()) * scene.line.voltage_kv
    is_off = (np.abs(levels_pu - 1) > RATIO_ERROR).all() and NETWORK_KV[0] < measured_kv < NETWORK_KV[1]
    loaded = any(np.abs(scene.before(name)[I]).min() > OPEN_POLE_A for name in scene.terminals)
    if loaded and is_off and levels_pu.max() < 1.15 * levels_pu.min():
        return measured_kv
    return None


def voltage_finding(line: Line, measured_kv: float) -> Finding:
    message = f"The line measures {measured_kv:.3g} kV between phases, but voltage_kv is {line.voltage_kv:g}."
    return Finding("voltage_mismatch", None, f"{message} Mend the setting, or else the VT ratios.")


def saturated_cts(scene: Scene, stretch: Stretch) -> list[Finding]:
    start_s = stretch.inception_s + scene.cycle_s / 4
    window = Window(start_s, min(start_s + 2 * scene.cycle_s, stretch.end_s))
    steady = not any(window.start_s + scene.cycle_s / 4 < t_s < window.end_s for t_s in scene.onsets_s)
    findings = []
    for name in scene.terminals if window.end_s - start_s > 1.2 * scene.cycle_s else ():
        reading = scene.read(name, window)
        sizes_a = np.nan_to_num(np.abs(reading.phasors[I]))
        second_a = np.nan_to_num(reading.second_harmonic[I] - 2 * reading.errors[I])
        distorted = (second_a > SATURATED_SECOND_HARMONIC * sizes_a) & (sizes_a > 0.5 * sizes_a.max())
        if scene.signals[name].saturated or (distorted.any() and steady):
            message = (
                "A CT saturated. Its current was restored as far as could be, and weighed by what distortion is left."
            )
            findings.append(Finding("ct_saturation", name, message))
    return findings


def failed_vts(line: Line, measurements: Measurements, wirings: tuple[Wiring, ...]) -> tuple[Wiring, ...]:
    """Mark as dead the voltages that collapsed at one end alone, with no current to explain it."""
    values = np.abs(measurements.values[DURING] - measurements.values[BEFORE])
    changes_pu = np.nan_to_num(values[:, VOLTAGE]) / line.phase_voltage_v
    line_ohm = sum(abs(section.z0_ohm_per_km) * section.length_km for section in line.sections)
    explained_pu = line_ohm * np.nan_to_num(values[:, CURRENT]).max() / line.phase_voltage_v
    largest_pu = np.sort(changes_pu.max(axis=1))
    end = int(np.argmax(changes_pu.max(axis=1)))
    if largest_pu[-1] < 0.2 + largest_pu[-2] + 2 * explained_pu:
        return wirings
    return (*wirings[:end], rescaled(wirings[end], VOLTAGE, np.nan), *wirings[end + 1 :])


def with_later_phases(
    scene: Scene, location: Location, stretch: Stretch, wirings: tuple[Wiring, ...], aligned: bool
) -> Location:
    """An evolving fault is typed by every phase that took part, before or after the window."""
    if location.fault_type in (None, "ABC"):
        return location
    assert location.fault_type is not None
    alone = len(scene.terminals) == 1
    reach_s = max(
        signal.window_s / 2 if signal.holds_phasors else scene.cycle_s / 2 for signal in scene.signals.values()
    )
    end_s = min(stretch.end_s if alone else scene.end_s, stretch.inception_s + LONGEST_LOOK_S)
    centres_s = np.arange(stretch.inception_s + reach_s, end_s - reach_s, scene.cycle_s / 4)
    if len(centres_s) < JOINED_STEPS or not (alone or aligned):
        return location
    stacked = np.concatenate([[[scene.before(name) for name in scene.terminals]], scene.envelopes(centres_s)])
    values = stacked[..., :PARALLEL].reshape(len(stacked), -1, 2, 3)
    values = np.stack([wiring.correct(values[:, end]) for end, wiring in enumerate(wirings)], axis=1)
    faulted = np.isin(range(3), faulted_phases(location.fault_type))
    joined, earthed = _seen_from_one_end(scene.line, values[:, 0]) if alone else _seen_from_all_ends(scene.line, values)
    # A saturated CT makes a false earth current.
    newly_earthed = earthed and not location.fault_type.endswith("G") and not saturated_cts(scene, stretch)
    if not ((joined & ~faulted).any() or newly_earthed):
        return location
    fault_type = type_name((faulted | joined).tolist(), earthed or location.fault_type.endswith("G"))
    message = f"The fault changed as it went on. It was located while it was {location.fault_type}."
    return replace(location, fault_type=fault_type, findings=(*location.findings, Finding("evolving", None, message)))


def _lasting(marks: Array) -> Array:
    return marks.sum(axis=0) >= JOINED_STEPS


def _seen_from_all_ends(line: Line, values: Complexes) -> tuple[Array, bool]:
    """Which phases, and whether the earth, took current out of the line. Row 0 of `values` is from before."""
    currents = values[:, :, CURRENT]
    lost = currents[1:].sum(axis=1) - np.nan_to_num(currents[0].sum(axis=0))
    least_a = max(JOINED_SHARE * np.nan_to_num(np.abs(lost)).max(), 2 * line.charging_s * line.phase_voltage_v)
    if set(line.nodes) - set(line.terminals) - {s.start for s in line.sections[1:]} or len(currents[0]) < len(
        line.terminals
    ):
        least_a *= 3  # an unmeasured branch feeds the healthy phases too
    joined = np.abs(lost) > np.maximum(least_a, 0.2 * np.abs(currents[1:]).sum(axis=1))
    return _lasting(joined), bool(_lasting(np.abs(lost.sum(axis=1)) > least_a))


def _seen_from_one_end(line: Line, values: Complexes) -> tuple[Array, bool]:
    """The types of the strong, steady cycles."""
    currents = values[:, CURRENT]
    sizes_a = np.nan_to_num(np.abs(currents[1:] - currents[0])).max(axis=1)
    drift_a = np.abs(currents[3:] - currents[1:-2]).max(axis=1)
    rows = 2 + np.flatnonzero((drift_a < 0.08 * sizes_a[1:-1]) & (sizes_a[1:-1] > 0.4 * sizes_a.max()))
    joined, earthed = np.zeros(3, bool), False
    for row in {rows[0], rows[-1]} if len(rows) else ():
        before, now = ((phases if np.isfinite(phases).all() else None for phases in values[at]) for at in (0, row))
        (voltage_before, current_before), (voltage, _) = before, now
        if fault_type := classify_from_one_end(
            line, EndPhasors(currents[row], voltage, current_before, voltage_before)
        ):
            joined[faulted_phases(fault_type)] = True
            earthed |= fault_type.endswith("G")
    return joined, earthed
