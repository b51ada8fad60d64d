"""The periods between one switching and the next: faults begin, and poles open at current zeros and reclose."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from rtlocator.model.arrays import Floats
from rtlocator.simulation.grid.checks import require_known
from rtlocator.simulation.grid.network import GridNetwork, State
from rtlocator.simulation.grid.scenario import GridFault, GridScenario

FOLLOWING_S = 0.1  # from a reclosure that holds until the other breakers close
DECAY_RANGE_S = (1e-4, 0.15)  # from less than a sample, to an X/R of about 50
LONGEST_ARC_CYCLES = 1.5  # a pole whose offset keeps it from a zero for this long chops its current
STEPS_PER_CYCLE = 200  # in the search for a zero


@dataclass(frozen=True)
class Period:
    """Its offsets keep each current from jumping. They share one time constant, so that every bus stays balanced."""

    start_s: float
    state: State
    offsets_a: Floats
    decay_s: float
    omega: float

    def volts(self, times_s: Floats, conductors: list[int] | slice) -> Floats:
        return math.sqrt(2) * np.outer(np.exp(1j * self.omega * times_s), self.state.volts[conductors]).real

    def amperes(self, times_s: Floats, conductors: list[int] | slice) -> Floats:
        steady = math.sqrt(2) * np.outer(np.exp(1j * self.omega * times_s), self.state.amperes[conductors]).real
        return steady + np.outer(np.exp((self.start_s - times_s) / self.decay_s), self.offsets_a[conductors])


class _Step(NamedTuple):
    time_s: float
    action: Literal["strike", "go out", "part", "close"]
    subjects: list[int]  # faults or poles


def periods(network: GridNetwork, scenario: GridScenario) -> list[Period]:
    """The first is the load flow, which has also held before time zero."""
    steps = [step for k, fault in enumerate(scenario.faults) for step in _steps(network, k, fault)]
    steps.sort(key=lambda step: step.time_s)
    off = [point for line in scenario.switched_off for _, point in network.breakers_of(line)]
    held_open = set(network.conductors(*off))
    open_poles, burning = set(held_open), set[int]()
    arcing_since_s: dict[int, float] = {}
    omega = 2 * math.pi * network.grid.frequency_hz
    healthy = network.solve(open_poles, burning)
    result = [Period(0.0, healthy, np.zeros(len(healthy.amperes)), DECAY_RANGE_S[1], omega)]
    while steps or arcing_since_s:
        last, decay_s = result[-1], result[-1].decay_s
        zeros = [(_next_zero_s(last, pole, since_s), pole) for pole, since_s in arcing_since_s.items()]
        time_s, pole = min(zeros, default=(math.inf, 0))
        action = None
        if steps and steps[0].time_s <= time_s:
            time_s, action, subjects = steps.pop(0)
            if action == "part":
                arcing_since_s = dict.fromkeys(set(subjects) - open_poles, time_s) | arcing_since_s
                continue
            if action == "close":
                open_poles -= set(subjects) - held_open
                arcing_since_s = {pole: since_s for pole, since_s in arcing_since_s.items() if pole not in subjects}
            else:
                burning ^= set(subjects)
        else:
            open_poles.add(pole)
            del arcing_since_s[pole]
        state = network.solve(open_poles, burning)
        if action == "strike":
            decay_s = _decay_s(network, held_open, burning, omega)
        steady_a = math.sqrt(2) * (state.amperes * np.exp(1j * omega * time_s)).real
        offsets_a = last.amperes(np.array([time_s]), slice(None))[0] - steady_a
        offsets_a[list(open_poles)] = 0
        result.append(Period(time_s, state, offsets_a, decay_s, omega))
    return result


def _steps(network: GridNetwork, number: int, fault: GridFault) -> Iterator[_Step]:
    yield _Step(fault.inception_s, "strike", [number])
    breakers = network.breakers_of(fault.line, fault.bus)
    named = [*fault.clearing_cycles_at, *filter(None, [fault.reclosing_from])]
    require_known(f"breaker of {fault.line or fault.bus} named", named, [name for name, _ in breakers])
    trips = [
        (name, network.conductors(point), cycles / network.grid.frequency_hz)
        for name, point in breakers
        if (cycles := fault.clearing_cycles_at.get(name, fault.clearing_cycles)) is not None
    ]
    for _, poles, delay_s in trips:
        yield _Step(fault.inception_s + delay_s, "part", poles)
    if fault.dead_time_s is None or not trips:
        return
    reclosing_s = fault.inception_s + max(delay_s for *_, delay_s in trips) + fault.dead_time_s
    if fault.transient:
        yield _Step(reclosing_s, "go out", [number])
    for name, poles, delay_s in trips:
        if fault.reclosing_from in (None, name):
            yield _Step(reclosing_s, "close", poles)
            if not fault.transient:
                yield _Step(reclosing_s + delay_s, "part", poles)
        elif fault.transient:
            yield _Step(reclosing_s + FOLLOWING_S, "close", poles)


def _next_zero_s(period: Period, pole: int, parted_s: float) -> float:
    cycle_s = 2 * math.pi / period.omega
    from_s = max(parted_s, period.start_s)
    until_s = max(from_s, parted_s + LONGEST_ARC_CYCLES * cycle_s)
    times_s = np.linspace(from_s, until_s, round(LONGEST_ARC_CYCLES * STEPS_PER_CYCLE))
    amperes = period.amperes(times_s, [pole])[:, 0]
    if not amperes[0]:
        return from_s
    if not len(crossings := np.flatnonzero(amperes * amperes[0] <= 0)):
        return until_s
    k = crossings[0]
    return float(times_s[k] - (times_s[1] - times_s[0]) * amperes[k] / (amperes[k] - amperes[k - 1]))


def _decay_s(network: GridNetwork, open_poles: set[int], burning: set[int], omega: float) -> float:
    """L/R of the faults' loop, from the angle by which their currents lag the voltages that were there.

    Loads are left out: they would seem to damp the offset, though hardly any direct current flows in them.
    """
    healthy, faulted = (network.solve(open_poles, faults, loaded=False) for faults in ((), burning))
    power = 0j
    for fault in (network.faults[k] for k in burning):
        conductors = network.conductors(*fault.points)
        power += complex(np.vdot(fault.siemens @ faulted.volts[conductors], healthy.volts[conductors]))
    return float(np.clip(power.imag / power.real / omega if power.real > 0 else math.inf, *DECAY_RANGE_S))
