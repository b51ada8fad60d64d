"""How far the instruments' transients may have moved a place that was found in the first cycles.

The line's aerial equations hold at every instant, so each part of a window must point to the same place. They
do not while a capacitive VT still remembers the voltage from before, or once a CT saturates.
"""

import math
from dataclasses import replace

import numpy as np

from rtlocator.decision.case import Explanation
from rtlocator.decision.wiring.options import rewired
from rtlocator.location.line_fit.short_window import ERROR_PER_STRAY, stray_share
from rtlocator.location.result import Location
from rtlocator.measure.signals import Window
from rtlocator.model.arrays import or_zero
from rtlocator.model.phasors import POSITIVE, to_sequences

PART_SHARE = 0.7  # of the window; a shorter part would pass the line's ringing
STEADY_ERROR_PER_STRAY = 1.5  # in a longer window the transients have partly died away
# A settled window's changes are this many standard errors. What a less clear one holds is slow, and does not average
# out as noise does.
STEADY_CLARITY, UNSTEADY_WIDENING = 300.0, 1.3


def with_transient_doubt(explanation: Explanation) -> Location:
    """Unchanged where too little is measured to tell."""
    case, fit, location = explanation.case, explanation.fit, explanation.location
    signals, (start_s, end_s, *_), network = case.window.signals, case.window.window, case.network
    if (
        fit is None
        or len(case.terminals) == 1
        or location.half_width_km is None
        or signals.has_reports
        or location.open_phase is not None
    ):
        return location
    if case.evidence.record.stage != "early" and not case.measurements.transient:
        is_unsteady = case.window.clarity < STEADY_CLARITY
        return replace(location, half_width_km=location.half_width_km * (UNSTEADY_WIDENING if is_unsteady else 1))
    part_s = PART_SHARE * (end_s - start_s)
    parts = Window(start_s, start_s + part_s), Window(end_s - part_s, end_s)
    changes = [rewired(signals.measure(part), case.setup.wirings).turned(fit.angles_rad).changes for part in parts]
    lost = np.reshape(changes, (len(parts), -1)) @ network.unbalance.T
    aerial = to_sequences(lost.reshape(len(parts), -1, 3))[..., POSITIVE:]
    sharing = network.sharing_along(fit.fault.defect.branch, np.array([fit.fault.offset_km]))[0, :, POSITIVE]
    fault_a = float(np.linalg.norm(to_sequences(fit.fault.strength)[POSITIVE:]))
    factor = ERROR_PER_STRAY if case.measurements.transient else STEADY_ERROR_PER_STRAY
    doubt_km = factor * float(or_zero(stray_share(aerial, sharing, fault_a))) * case.line.length_km
    return replace(location, half_width_km=math.hypot(location.half_width_km, doubt_km))
