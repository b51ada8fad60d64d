"""A lone recorder's phasors around a disturbance, with what several signs derive from them."""

import cmath
import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rtlocator.decision.one_end.course import Course
from rtlocator.location.end_state import has_sound_prefault, own_effect
from rtlocator.location.fault_type import type_of_share
from rtlocator.location.line_fit.error_model import TYPICAL_CAPACITANCE_ERROR
from rtlocator.location.line_fit.given import Given
from rtlocator.location.line_fit.parallel_circuit import NOISE_ERRORS
from rtlocator.location.result import Cause, Location, unplaced
from rtlocator.measure.differential import HIGHEST_FAULT_OHM
from rtlocator.model.arrays import Complexes, or_zero
from rtlocator.model.line import Line, Source
from rtlocator.model.measurements import DURING, VOLTAGE
from rtlocator.model.phasors import POSITIVE, EndPhasors, to_phases, to_sequences

_LAG = cmath.rect(1, -math.pi / 4)  # a fault's current lags the voltage by 0 to 90 degrees


@dataclass(frozen=True)
class LoneEnd:
    given: Given
    end: EndPhasors
    course: Course

    @property
    def line(self) -> Line:
        return self.given.network.line

    @property
    def sources(self) -> Mapping[str, Source]:
        return self.given.sources

    @property
    def terminal(self) -> str:
        return self.given.network.ports[0]

    @cached_property
    def was_sound(self) -> bool:
        return has_sound_prefault(self.line, self.end)

    @cached_property
    def effect(self) -> Complexes:
        """[voltage or current, sequence]: the change where `was_sound`, and else the whole."""
        return to_sequences(np.array(own_effect(self.line, self.end)))

    @cached_property
    def fault_types(self) -> list[str]:
        """Those that the disturbance resembles, wherever it is; the likeliest first, and none if nothing changed."""
        network, measurements = self.given.network, self.given.measurements
        inflow = network.inflow(or_zero(measurements.changes))[0]
        # A fault behind the recorder leaves next to no inflow. Its type shows in what passes through.
        inflow = max(inflow, self.effect[1], key=lambda sequences: abs(sequences).max())
        if not abs(inflow).max() > self.noise_a:
            return []
        currents = [inflow]
        if not self.was_sound and self.end.voltage is not None:  # the load may hide the fault's positive sequence
            along = to_sequences(measurements.values[DURING, 0, VOLTAGE])[POSITIVE] * _LAG
            currents.append(inflow * [1, 0, 1] + [0, cmath.rect(abs(inflow[POSITIVE]), cmath.phase(along)), 0])
        return list(dict.fromkeys(type_of_share(to_phases(each), 3 * self.noise_a) for each in reversed(currents)))

    @property
    def fault_type(self) -> str | None:
        return next(iter(self.fault_types), None)

    @property
    def is_radial(self) -> bool:
        return self.given.far_side.is_radial

    @property
    def noise_a(self) -> float:
        return NOISE_ERRORS * self.end.current_error_a

    @property
    def noise_v(self) -> float:
        return NOISE_ERRORS * self.end.voltage_error_v

    @property
    def faintest_fault_a(self) -> float:
        return self.line.phase_voltage_v / HIGHEST_FAULT_OHM

    @cached_property
    def idle_s(self) -> complex:
        """What the line takes with its far ends open: its charging current, less its reactors'."""
        reactors_s = self.given.network.circuit.shunts_s.values()
        return 1j * self.line.charging_s + sum(complex(each[POSITIVE]) for each in reactors_s)

    @property
    def is_idle(self) -> bool:
        """Whether no more than that flows now."""
        end, doubt_a = self.end, TYPICAL_CAPACITANCE_ERROR * self.line.charging_s * self.line.phase_voltage_v
        if end.voltage is None:
            return False
        return bool(abs(end.current - self.idle_s * end.voltage).max() < self.faintest_fault_a + doubt_a)

    def path_ohm(self, node: str) -> complex:
        path = self.given.network.circuit.path(self.terminal, node)
        return sum((complex(branch.series_ohm_per_km[POSITIVE]) * branch.length_km for branch in path), 0j)

    def harmless(self, cause: Cause, code: str, message: str) -> Location:
        """`{}` in the message is the terminal."""
        return unplaced(cause, code, self.terminal, message.replace("{}", self.terminal))

    def unknown(self, code: str, message: str, *, typed: bool = True) -> Location:
        measurements = self.given.measurements
        typed = typed and not (measurements.positive_only or measurements.transient)
        message = message.replace("{}", self.terminal)
        return unplaced(Cause.UNKNOWN, code, self.terminal, message, self.fault_type if typed else None)
