"""What one recorded point of a grid saw of an event: all that the grid's fit needs, and all that shards exchange."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from rtlocator.model.arrays import Complexes, Floats
from rtlocator.model.measurements import BEFORE, CURRENT, DURING, VOLTAGE
from rtlocator.model.phasors import POSITIVE
from rtlocator.model.report import in_json_types

AFTER = 2  # the third state, beside BEFORE and DURING


@dataclass(frozen=True, eq=False)
class Bay:
    """Angles count from its own positive-sequence voltage before the event, so no clock has a part in them."""

    bus: str
    element: str | None  # the line or transformer whose current it is; None for a bus's voltages alone
    inception_ns: int  # by its recorder's clock
    phasors: Complexes  # [before, during or after; voltage or current; sequence]. NaN is not measured.
    errors: Floats  # [voltage or current]: the standard error of each change

    @property
    def changes(self) -> Complexes:
        return self.phasors[DURING] - self.phasors[BEFORE]

    @property
    def sag(self) -> float:
        """The change in the two aerial sequences' voltages, as a share of the voltage before."""
        return float(np.nansum(np.abs(self.changes[VOLTAGE, 1:])) / abs(self.phasors[BEFORE, VOLTAGE, POSITIVE]))

    @property
    def change_a(self) -> float:
        return float(np.nansum(np.abs(self.changes[CURRENT])))

    def to_json_types(self) -> dict[str, Any]:
        return in_json_types(vars(self))

    @classmethod
    def from_json_types(cls, stored: Mapping[str, Any]) -> "Bay":
        """Raises LookupError, TypeError or ValueError."""
        phasors = np.array(stored["phasors"], float).reshape(3, 2, 3, 2) @ [1, 1j]
        errors = np.array(stored["errors"], float).reshape(2)
        return cls(str(stored["bus"]), stored["element"], int(stored["inception_ns"]), phasors, errors)
