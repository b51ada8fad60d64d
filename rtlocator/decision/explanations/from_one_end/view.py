"""One end's phasors around a disturbance, with what several explanations derive from them."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rtlocator.circuit.circuit import Circuit
from rtlocator.circuit.trials import TYPICAL_CAPACITANCE_DOUBT
from rtlocator.location.one_end.far_side import Role
from rtlocator.location.one_end.fault_type import NOISE_ERRORS, classify_from_one_end, has_sound_prefault, own_effect
from rtlocator.location.one_end.fit import roles_of
from rtlocator.location.result import Cause, Location, unplaced
from rtlocator.measure.differential import HIGHEST_FAULT_OHM
from rtlocator.model.arrays import Complexes
from rtlocator.model.line import Line, Source
from rtlocator.model.phasors import POSITIVE, EndPhasors, to_sequences

HEALTHY_PU = 0.85  # the lowest voltage at which a network is run, with a margin


@dataclass(frozen=True)
class View:
    circuit: Circuit
    terminal: str
    end: EndPhasors
    sources: Mapping[str, Source]  # configured or remembered
    lasted: bool = True  # the change outlasted the time in which a fault is cleared
    may_be_passing: bool = False  # it was cleared without this end's breaker, or may yet be

    @property
    def line(self) -> Line:
        return self.circuit.line

    @cached_property
    def fault_type(self) -> str | None:
        return classify_from_one_end(self.line, self.end)

    @cached_property
    def was_sound(self) -> bool:
        return has_sound_prefault(self.line, self.end)

    @cached_property
    def effect(self) -> Complexes:
        """[voltage or current, sequence]: the change where `was_sound`, and else the whole."""
        return to_sequences(np.array(own_effect(self.line, self.end)))

    @cached_property
    def roles(self) -> dict[str, Role]:
        return roles_of(self.circuit, self.terminal, self.end, self.sources)

    @property
    def is_radial(self) -> bool:
        return all(role == "load" for role in self.roles.values())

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
        return 1j * self.line.charging_s + sum(complex(s[POSITIVE]) for s in self.circuit.shunts_s.values())

    @property
    def is_idle(self) -> bool:
        """Whether no more than that flows now."""
        end, doubt_a = self.end, TYPICAL_CAPACITANCE_DOUBT * self.line.charging_s * self.line.phase_voltage_v
        if end.voltage is None:
            return False
        return bool(abs(end.current - self.idle_s * end.voltage).max() < self.faintest_fault_a + doubt_a)

    def path_ohm(self, node: str) -> complex:
        path = self.circuit.path(self.terminal, node)
        return sum((complex(branch.series_ohm_per_km[POSITIVE]) * branch.length_km for branch in path), 0j)

    def harmless(self, cause: Cause, code: str, message: str) -> Location:
        """`{}` in the message is the terminal."""
        return unplaced(cause, code, self.terminal, message.replace("{}", self.terminal))

    def unknown(self, code: str, message: str, *, typed: bool = True) -> Location:
        message = message.replace("{}", self.terminal)
        return unplaced(Cause.UNKNOWN, code, self.terminal, message, self.fault_type if typed else None)
