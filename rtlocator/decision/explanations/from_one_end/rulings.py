"""The explanations of one end's phasors. The first that speaks has the word, so each may rely on those before it.

None gives NO_FAULT or FAULT_ELSEWHERE without a sign of its own. What it cannot tell apart is UNKNOWN.
"""

from collections.abc import Callable

import numpy as np

from rtlocator.decision.explanations.from_one_end import direction, load, switching
from rtlocator.decision.explanations.from_one_end.fault_ahead import fault_ahead
from rtlocator.decision.explanations.from_one_end.view import View
from rtlocator.location.result import Location

RULINGS: tuple[Callable[[View], Location | None], ...] = (
    load.unearthed_neutral,
    switching.blown_fuse,
    switching.open_end,
    switching.nothing_changed,
    switching.current_stopped,
    direction.fault_on_parallel_circuit,
    direction.fault_behind,
    load.load_or_faint_fault,
)


def rule_on(view: View) -> Location:
    end = view.end
    phasors = (end.current, end.voltage, end.prefault_current, end.prefault_voltage, end.parallel_in)
    if not all(np.isfinite(values).all() for values in phasors if values is not None):
        return view.unknown("bad_phasors", "Some phasors at {} are missing.", typed=False)
    return next((location for ruling in RULINGS if (location := ruling(view))), None) or fault_ahead(view)
