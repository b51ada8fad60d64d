"""The contest of explanations on exact phasors, with no samples behind them."""

from types import SimpleNamespace
from unittest import mock

import numpy as np

from rtlocator.decision import case, contest
from rtlocator.decision.explanations import waveforms
from rtlocator.measure.evidence import Evidence
from rtlocator.model.measurements import CURRENT, Measurements

# A change that stays, and did not trip this end.
STEADY = {"lasted": True, "tripped": False, "may_be_passing": False, "is_aftermath": False, "began_with_a_surge": False}
BY_PHASORS = tuple(kind for kind in contest.KINDS if kind.explain.__module__ != waveforms.__name__)


def measurements_of(ends):
    """From `EndPhasors` by terminal."""
    names, absent = ("prefault_voltage", "prefault_current", "voltage", "current"), np.full(3, np.nan + 0j)
    rows = [[absent if getattr(end, name) is None else getattr(end, name) for name in names] for end in ends.values()]
    values = np.array(rows).reshape(len(ends), 2, 2, 3).swapaxes(0, 1)
    errors = np.array([[[end.voltage_error_v + 0.1], [end.current_error_a + 0.002]] for end in ends.values()])
    return Measurements(
        terminals=tuple(ends),
        values=values,
        errors=np.broadcast_to(errors, values.shape),
        delta_connected=tuple(end.lacks_zero_sequence_voltage for end in ends.values()),
        parallel_in={name: end.parallel_in for name, end in ends.items() if end.parallel_in is not None},
    )


def ranking_of(line, ends, sources=None, proven=(), **course):
    """`course` stands for what the cycles outside the window would show to a lone end."""
    evidence, measurements = Evidence(line, SimpleNamespace(stage="final", grew=False), None), measurements_of(ends)
    window = SimpleNamespace(
        measurements=measurements,
        change_a=np.nan_to_num(np.abs(measurements.changes[:, CURRENT])).max(),
        signals=SimpleNamespace(frequency_hz=line.frequency_hz),
        blurred=False,
        earlier=None,
        alternatives=(),
        saturated=(),
    )
    evidence.record.start_ns = 0
    told = SimpleNamespace(evidence=evidence, window=window, **STEADY | course)
    history = case.History(line.sources if sources is None else sources)
    with mock.patch.object(case, "Course", lambda *_: told), mock.patch.object(contest, "KINDS", BY_PHASORS):
        return contest.rank_explanations(case.Case(evidence, window, history), proven)
