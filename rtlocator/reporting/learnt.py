"""A line's lasting errors as its events have taught them, and as crews' findings then sharpen them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from rtlocator.decision.case import Explanation
from rtlocator.decision.decide import Decision
from rtlocator.location.line_fit import unevenness
from rtlocator.location.line_fit.calibration import Calibration, PlacedFault
from rtlocator.location.result import Cause
from rtlocator.model.arrays import Floats
from rtlocator.model.block import NS_PER_S
from rtlocator.model.line import Line
from rtlocator.model.measurements import LastingErrors

NS_PER_YEAR = 365.25 * 86_400 * NS_PER_S
LESSON_APART_NS = 600 * NS_PER_S  # events nearer in time have one temperature and one load, and so teach the same
LONGEST_AGEING_YEARS = 1.0  # between two lessons: every line sees a fault pass more often, so more is a wrong clock
FAULTS_KEPT = 50  # that a crew's finding can still be entered or corrected for: years of them, on most lines
CREW_ERROR = 0.002  # of the line: a tower's distance is along the ground, and the conductors sag
SAME_KM = 1e-6  # a stored report keeps ten digits of the fitted place


class ConfirmedPlace(NamedTuple):
    """Where phasors put a fault and where the crew found it, both from the line's first node."""

    event_id: str
    phasor_km: float
    found_km: float


class _Fault(NamedTuple):
    event_id: str | None  # version 1 knew a fault by its fitted place alone
    phasor_km: float
    placed: PlacedFault

    def is_of(self, place: ConfirmedPlace) -> bool:
        """By its place too, since in a grid an event may be published under another id than its own."""
        return self.event_id == place.event_id or abs(self.phasor_km - place.phasor_km) < SAME_KM


@dataclass(frozen=True)
class Learnt:
    calibration: Calibration | None = None  # without the findings on `faults`, which may yet be corrected
    faults: tuple[_Fault, ...] = ()
    taught_ns: int = 0  # the time of the latest event that taught
    events: int = 0  # how many have

    @classmethod
    def from_json_types(cls, stored: Mapping[str, Any], count: int) -> "Learnt":
        """Of `count` errors. Raises LookupError, TypeError or ValueError."""
        if stored["mean"] == []:
            return cls()
        is_old = stored["version"] == 1  # which knew of no unevenness
        known = count - unevenness.LEARNT_COUNT * is_old
        calibration = Calibration(_finite(stored["mean"], known), _finite(stored["covariance"], known, known))
        rows: list[Any] = [[None, *row] for row in stored["sightings"]] if is_old else stored["faults"]
        faults = []
        for event_id, km, uncorrected_km, slopes_km, error_km in rows:
            slopes_km = np.pad(_finite(slopes_km, known), (0, count - known))
            faults.append(_Fault(event_id, float(km), PlacedFault(float(uncorrected_km), slopes_km, float(error_km))))
        events = len(faults) + 1 if is_old else int(stored["events"])
        return cls(calibration.padded(count), tuple(faults), int(stored["taught_ns"]), events)

    def to_json_types(self) -> dict[str, Any]:
        calibration = self.calibration or Calibration.unlearnt(0)
        return {
            "taught_ns": self.taught_ns,
            "events": self.events,
            "mean": calibration.mean.tolist(),
            "covariance": calibration.covariance.tolist(),
            "faults": [
                [event_id, km, one.uncorrected_km, one.slopes_km.tolist(), one.error_km]
                for event_id, km, one in self.faults
            ],
        }

    def lasting_errors(self, line: Line, found: Sequence[ConfirmedPlace]) -> LastingErrors | None:
        return _confirmed(line, self.calibration, self.faults, found).lasting_errors if self.calibration else None

    def taught(
        self, line: Line, decision: Decision, best: Explanation, is_latest: bool, found: Sequence[ConfirmedPlace]
    ) -> "Learnt":
        """By a plain event. One from before the latest counts for less, and never unlearns anything."""
        fit, now_ns, is_fault = best.fit, decision.inception_ns, best.cause is Cause.FAULT_ON_LINE
        is_replaced = best.case.setup.unlearnt  # the stated errors explain what the learnt ones do not
        is_due = is_fault or abs(now_ns - self.taught_ns) > LESSON_APART_NS
        if fit is None or not is_due or (is_replaced and not is_latest):
            return self
        known = Learnt() if is_replaced else self
        is_past = known.calibration is not None and not is_latest and now_ns < known.taught_ns
        years = (now_ns - known.taught_ns) / NS_PER_YEAR
        calibration = known.calibration or Calibration.unlearnt(fit.linearized.lasting.shape[1])
        place = fit.fault.place if is_fault else None
        start_km = line.distance_km(place) - fit.fault.offset_km if place else None
        calibration, placed = calibration.aged(min(years, LONGEST_AGEING_YEARS)).taught(
            fit, start_km, years_ago=-years if is_past else 0.0
        )
        by_waves, faults = decision.location, known.faults
        if placed and by_waves.method != best.location.method and by_waves.place and by_waves.half_width_km:
            calibration = calibration.confirmed(placed, line.distance_km(by_waves.place), by_waves.half_width_km / 2)
        elif placed and place:
            fault = _Fault(decision.evidence.record.event_id, line.distance_km(place), placed)
            faults = (fault, *faults) if is_past else (*faults, fault)
        calibration = _confirmed(line, calibration, faults[:-FAULTS_KEPT], found)
        return Learnt(calibration, faults[-FAULTS_KEPT:], known.taught_ns if is_past else now_ns, known.events + 1)


def _confirmed(
    line: Line, calibration: Calibration, faults: Sequence[_Fault], found: Sequence[ConfirmedPlace]
) -> Calibration:
    for place in found:
        if fault := next((each for each in faults if each.is_of(place)), None):
            calibration = calibration.confirmed(fault.placed, place.found_km, CREW_ERROR * line.length_km)
    return calibration


def _finite(stored: Any, *shape: int) -> Floats:
    return np.asarray_chkfinite(stored, float).reshape(shape)
