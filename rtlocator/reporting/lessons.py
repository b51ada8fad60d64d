"""What a line keeps from one event for the next: its sources, its wiring, and its lasting errors."""

import hashlib
import logging
from collections import deque
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from rtlocator.decision.case import Explanation, History
from rtlocator.decision.decide import Decision
from rtlocator.decision.rates import fits_closely
from rtlocator.decision.wiring.options import Wiring
from rtlocator.decision.wiring.search import was_switched_off
from rtlocator.location.line_fit.calibration import Calibration, PlacedFault
from rtlocator.location.line_fit.error_model import lasting_count
from rtlocator.location.result import Cause
from rtlocator.measure.quality import has_secondary_currents
from rtlocator.model.arrays import Floats
from rtlocator.model.block import NS_PER_S
from rtlocator.model.line import Line, Source
from rtlocator.settings.plausibility import doubtful_settings

VERSION = 1  # of the stored form
NS_PER_YEAR = 365.25 * 86_400 * NS_PER_S
LESSON_APART_NS = 600 * NS_PER_S  # events nearer in time have one temperature and one load, and so teach the same
UNCONFIRMED_KEPT = 20  # faults that still wait for a crew's finding
CREW_ERROR = 0.002  # of the line: a tower's distance is along the ground, and the conductors sag
SAME_KM = 1e-6  # a stored report keeps ten digits of the fitted place

log = logging.getLogger(__name__)


class Lessons:
    def __init__(self, line: Line, sources: Mapping[str, Source], stored: Mapping[str, Any]) -> None:
        """`stored` is an earlier `to_json_types()`. It is dropped if the line's settings have changed since."""
        self.history = History({**sources, **line.sources}, doubts=doubtful_settings(line))
        self._line, self._settings = line, _digest(line)
        self._calibration: Calibration | None = None
        self._taught_ns = 0
        self._unconfirmed: deque[tuple[float, PlacedFault]] = deque(
            maxlen=UNCONFIRMED_KEPT
        )  # after the place as reported
        if (stored.get("version"), stored.get("settings")) == (VERSION, self._settings) and stored.get("mean"):
            try:
                self._restore(stored)
            except (LookupError, TypeError, ValueError) as error:
                log.warning("the stored lessons of line %s are damaged, and it starts afresh: %r", line.name, error)

    def to_json_types(self) -> dict[str, Any]:
        calibration = self._calibration or Calibration.unlearnt(0)
        return {
            "version": VERSION,
            "settings": self._settings,
            "taught_ns": self._taught_ns,
            "mean": calibration.mean.tolist(),
            "covariance": calibration.covariance.tolist(),
            "sightings": [
                [km, one.uncorrected_km, one.slopes_km.tolist(), one.error_km] for km, one in self._unconfirmed
            ],
        }

    def confirm(self, places_km: Iterable[tuple[float, float]]) -> None:
        """Each is where the fit put a fault, and where a crew found it. One that was taken before changes nothing."""
        for fitted_km, found_km in places_km:
            waiting = next((at for at, (km, _) in enumerate(self._unconfirmed) if abs(km - fitted_km) < SAME_KM), None)
            if waiting is not None and self._calibration:
                _, placed = self._unconfirmed[waiting]
                del self._unconfirmed[waiting]
                self._adopt(self._calibration.confirmed(placed, found_km, CREW_ERROR * self._line.length_km))

    def learn(self, decision: Decision, analysis: Mapping[str, Any]) -> bool:
        """Returns whether what is stored has changed."""
        sources = dict(self.history.sources)
        for name, measured in analysis.get("sources", {}).items():
            if (z1_ohm := measured.get("z1_ohm") or measured.get("z2_ohm")) is not None:
                known = sources.get(name)
                sources[name] = Source(z1_ohm, measured.get("z0_ohm") or (known.z0_ohm if known else None))
        self.history = replace(self.history, sources=sources | dict(self._line.sources))
        if proven := _proven_wirings(decision):
            wirings = {**self.history.wirings, **proven}
            self.history = replace(self.history, wirings=wirings, wired_ns=decision.inception_ns)
        if decision.evidence.signals and has_secondary_currents(decision.evidence.signals):
            self.history = replace(self.history, secondary_ns=decision.inception_ns)
        if decision.ranking is None:
            return False
        best = decision.ranking.best
        if best.cause is Cause.FAULT_ON_LINE and best.fit:
            differs = any(each.case.setup.changes_the_line for each in (best, *decision.ranking.rivals))
            self.history = replace(self.history, line_differs=differs)
        return self._calibrate(decision, best)

    def _restore(self, stored: Mapping[str, Any]) -> None:
        count = lasting_count(self._line)
        mean, covariance = _finite(stored["mean"], count), _finite(stored["covariance"], count, count)
        unconfirmed = [
            (float(km), PlacedFault(float(uncorrected_km), _finite(slopes_km, count), float(error_km)))
            for km, uncorrected_km, slopes_km, error_km in stored["sightings"]
        ]
        self._taught_ns = int(stored["taught_ns"])
        self._adopt(Calibration(mean, covariance))
        self._unconfirmed.extend(unconfirmed)

    def _calibrate(self, decision: Decision, best: Explanation) -> bool:
        case, fit, now_ns = best.case, best.fit, decision.inception_ns
        is_fault = best.cause is Cause.FAULT_ON_LINE
        is_due = is_fault or abs(now_ns - self._taught_ns) > LESSON_APART_NS
        if fit is None or not (is_due and _is_plain(decision, best)):
            return False
        if case.setup.unlearnt:  # the stated errors explain what the learnt ones do not: something was replaced
            self._unconfirmed.clear()
            self._adopt(None)
        calibration = self._calibration or Calibration.unlearnt(fit.linearized.lasting.shape[1])
        place = fit.fault.place if is_fault else None
        start_km = self._line.distance_km(place) - fit.fault.offset_km if place else None
        calibration, placed = calibration.aged((now_ns - self._taught_ns) / NS_PER_YEAR).taught(fit, start_km)
        by_waves = decision.location
        if placed and by_waves.method != best.location.method and by_waves.place and by_waves.half_width_km:
            calibration = calibration.confirmed(
                placed, self._line.distance_km(by_waves.place), by_waves.half_width_km / 2
            )
        elif placed and place:
            self._unconfirmed.append((self._line.distance_km(place), placed))
        self._taught_ns = now_ns
        self._adopt(calibration)
        return True

    def _adopt(self, calibration: Calibration | None) -> None:
        self.history = replace(self.history, lasting_errors=calibration.lasting_errors if calibration else None)
        self._calibration = calibration


def _finite(stored: Any, *shape: int) -> Floats:
    return np.asarray_chkfinite(stored, float).reshape(shape)


def _is_plain(decision: Decision, best: Explanation) -> bool:
    """One fault or none, steady, seen in full by every end, and explained beyond doubt."""
    case, fit, ranking = best.case, best.fit, decision.ranking
    if fit is None or ranking is None or ranking.rivals or decision.verdict == "undetermined" or case.history.doubts:
        return False
    is_simple = len(fit.defects) == (best.cause is Cause.FAULT_ON_LINE) and best.location.open_phase is None
    is_whole = np.isfinite(fit.given.measurements.values).all() and not case.window.blurred
    is_steady = not (case.corrected.transient or case.setup.standing or case.window.saturated)
    return bool(case.is_as_set and is_simple and is_whole and is_steady and fits_closely(fit))


def _proven_wirings(decision: Decision) -> dict[str, Wiring]:
    """Those under which the load was explained with no rival and, from several ends, the event too."""
    if (ranking := decision.ranking) is None or (ranking.cause is Cause.UNKNOWN and not ranking.best.case.lone):
        return {}
    case = ranking.best.case
    is_unrivalled = all(rival.case.setup.wirings == case.setup.wirings for rival in ranking.rivals)
    if not is_unrivalled or not case.corrected.has_prefault or was_switched_off(case.line, case.corrected):
        return {}
    return dict(zip(case.terminals, case.setup.wirings or [Wiring()] * len(case.terminals), strict=True))


def _digest(line: Line) -> str:
    """Of every setting that the lasting errors are relative to."""
    terminals = [
        (one.name, sorted(one.channels.items()), one.ct_ratio, one.vt_ratio) for one in line.terminals.values()
    ]
    settings = line.sections, line.series_elements, line.shunt_reactors, line.tolerances, line.rotation, terminals
    return hashlib.sha256(repr((line.voltage_kv, line.frequency_hz, settings)).encode()).hexdigest()
