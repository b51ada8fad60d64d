"""No end has voltages. Placing a fault takes the sources; without load to tie the clocks, so does finding one."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from rtlocator.decision.study import Explanation, Study
from rtlocator.location.multi_end.alignment import KNOWN_ANGLE_RAD
from rtlocator.location.multi_end.signs import is_significant, type_of
from rtlocator.location.one_end.currents_only import locate_from_currents
from rtlocator.location.result import Cause, unplaced
from rtlocator.measure.differential import HIGHEST_FAULT_OHM
from rtlocator.model.arrays import or_zero
from rtlocator.model.measurements import BEFORE, CURRENT, DURING

FAULT_DROP_PU = 0.05  # along the line; a smaller rise in current is not taken for a fault without voltages
OVER_CHARGING = 3.0  # nor is one that energizing the line could make


def needs_sources(study: Study) -> bool:
    """Whether the currents show a fault somewhere, or may, with no voltage to place it by."""
    if study.corrected.has_voltages:
        return False
    line, sizes_a = study.line, or_zero(np.abs(study.corrected.values[:, :, CURRENT]))
    least_a = line.phase_voltage_v * max(FAULT_DROP_PU / abs(line.series_ohm), OVER_CHARGING * line.charging_s)
    is_aligned = study.healthy.angle_errors_rad.max() < KNOWN_ANGLE_RAD and study.angles_rad is not None
    return _inflow_type(study) is not None or (not is_aligned and (sizes_a[DURING] - sizes_a[BEFORE]).max() > least_a)


def explain(study: Study) -> Iterator[Explanation]:
    if not needs_sources(study):
        return
    fault_type = _inflow_type(study)
    is_internal, fit = fault_type is not None, study.free[0] if fault_type else None
    ends = study.corrected.ends()
    location = locate_from_currents(study.line, ends, study.history.sources, fault_type, is_internal=is_internal)
    message = "No end has voltages. To locate from currents alone, set the impedance of each end's source."
    location = location or unplaced(Cause.UNKNOWN, "source_unknown", None, message, fault_type)
    yield Explanation(replace(location, cause=Cause.FAULT_ON_LINE) if is_internal else location, 0.0, study, fit)


def _inflow_type(study: Study) -> str | None:
    least_a = study.line.phase_voltage_v / HIGHEST_FAULT_OHM
    return type_of(study.free[0].fault) if study.free and is_significant(study.free[0].fault, least_a) else None
