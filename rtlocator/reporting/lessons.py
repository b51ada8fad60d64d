"""What a line keeps from one event for the next: its sources, its wiring, and its lasting errors."""

import copy
import hashlib
import logging
import threading
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from rtlocator.decision.case import Explanation, History
from rtlocator.decision.decide import Decision
from rtlocator.decision.rates import fits_closely
from rtlocator.decision.wiring.options import Wiring
from rtlocator.decision.wiring.search import was_switched_off
from rtlocator.location.line_fit.error_model import lasting_count
from rtlocator.location.result import Cause
from rtlocator.measure.quality import has_secondary_currents
from rtlocator.model.block import NS_PER_S
from rtlocator.model.line import Line, Source
from rtlocator.model.report import Origin, Report
from rtlocator.reporting.learnt import ConfirmedPlace, Learnt
from rtlocator.settings.plausibility import doubtful_settings
from rtlocator.watch.event_record import EventRecord

VERSION = 2  # of the stored form
SAME_TIME_NS = 30 * NS_PER_S  # the latest that a stream is taken to be late, and not wrongly timed

log = logging.getLogger(__name__)


class Lessons:
    """One line's memory, whatever its events came by. Any thread may use it."""

    def __init__(self, line: Line, sources: Mapping[str, Source] | None = None, newest_fault_ns: int = 0) -> None:
        self.history = History({**(sources or {}), **line.sources}, doubts=doubtful_settings(line))
        self.is_complete = False  # every stored event that can teach has done so
        self._line, self._newest_fault_ns = line, newest_fault_ns
        self._learnt = Learnt()
        self._found: tuple[ConfirmedPlace, ...] = ()
        self._lock = threading.Lock()

    def restore(self, *kept: Mapping[str, Any]) -> None:
        """From the first `to_json_types()` that is of these settings. With none, all has to be learnt again."""
        stored = next((each for each in kept if each.get("settings") == _digest(self._line)), {})
        if stored.get("version") not in (1, VERSION):
            return
        try:
            self._adopt(Learnt.from_json_types(stored, lasting_count(self._line)))
        except (LookupError, TypeError, ValueError) as error:
            log.warning("stored lessons are damaged", extra={"line": self._line.name, "problem": repr(error)})
        else:
            self.is_complete = stored.get("is_complete") is True  # under version 1, files taught nothing

    def to_json_types(self) -> dict[str, Any]:
        head = {"version": VERSION, "settings": _digest(self._line), "is_complete": self.is_complete}
        return head | self._learnt.to_json_types()

    def copy(self) -> "Lessons":
        """For a trial, which must teach the line nothing."""
        twin = copy.copy(self)
        twin._lock = threading.Lock()
        return twin

    def confirm(self, found: Iterable[ConfirmedPlace]) -> None:
        """All that crews have found on the line. A corrected finding thus leaves no trace of the one before."""
        with self._lock:
            if (found := tuple(found)) != self._found:
                self._found = found
                self._adopt(self._learnt)

    def complete_with(self, relearnt: "Lessons") -> None:
        """Takes what the stored events taught anew, unless more events had taught: retention may have taken some."""
        with self._lock:
            if relearnt._learnt.events >= self._learnt.events:
                self._adopt(relearnt._learnt)
            self.is_complete = True

    def is_latest(self, record: EventRecord) -> bool:
        """Whether an event shows the line as it is now."""
        return record.origin is Origin.LIVE or _happened_ns(record) > self._newest_fault_ns - SAME_TIME_NS

    def learn(self, decision: Decision, report: Report) -> dict[str, Any] | None:
        """Returns what is to be stored, if that has changed."""
        record = decision.evidence.record
        with self._lock:
            is_latest = self.is_latest(record)
            self.history = _with_state(self._line, self.history, decision, report, is_latest)
            if is_latest and report.verdict in ("internal", "undetermined"):
                self._newest_fault_ns = _happened_ns(record)
            if record.has_taught or not (decision.ranking and _is_plain(decision, decision.ranking.best)):
                return None
            learnt = self._learnt.taught(self._line, decision, decision.ranking.best, is_latest, self._found)
            if learnt is self._learnt:
                return None
            self._adopt(learnt)
            return self.to_json_types()

    def _adopt(self, learnt: Learnt) -> None:
        self.history = replace(self.history, lasting_errors=learnt.lasting_errors(self._line, self._found))
        self._learnt = learnt


def _happened_ns(record: EventRecord) -> int:
    return record.start_ns if record.happened_ns is None else record.happened_ns


def _with_state(line: Line, history: History, decision: Decision, report: Report, is_latest: bool) -> History:
    """The sources and the wiring change over the years, so an older event only fills in what is not known."""
    sources = dict(history.sources)
    for name, measured in (report.analysis or {}).get("sources", {}).items():
        known, z1_ohm = sources.get(name), measured.get("z1_ohm") or measured.get("z2_ohm")
        if z1_ohm is not None and (is_latest or known is None):
            sources[name] = Source(z1_ohm, measured.get("z0_ohm") or (known.z0_ohm if known else None))
    history = replace(history, sources=sources | dict(line.sources))
    if not is_latest:
        return history
    if proven := _proven_wirings(decision):
        history = replace(history, wirings={**history.wirings, **proven}, wired_ns=decision.inception_ns)
    if decision.evidence.signals and has_secondary_currents(decision.evidence.signals):
        history = replace(history, secondary_ns=decision.inception_ns)
    if (ranking := decision.ranking) and ranking.best.cause is Cause.FAULT_ON_LINE and ranking.best.fit:
        differs = any(each.case.setup.changes_the_line for each in (ranking.best, *ranking.rivals))
        history = replace(history, line_differs=differs)
    return history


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
