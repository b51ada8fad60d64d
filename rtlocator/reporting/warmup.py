"""Compile or load every kernel, so that nothing compiles during a fault."""

from dataclasses import replace

import numpy as np

from rtlocator.model.block import Block, Channel
from rtlocator.model.line import Line, Section, Terminal
from rtlocator.reporting.monitor import LineMonitor
from rtlocator.watch.warmup import warm_up_mishaps, warm_up_starter

_SECTION = Section("S", "R", 30.0, 0.1 + 0.4j, 0.3 + 1.2j, 9.0, 5.5, 297_000.0)
_LINE = Line("warm-up", 50.0, 110.0, (_SECTION,), {name: Terminal(name) for name in "SR"})
_CHANNELS = tuple(Channel(name) for name in ("VA", "VB", "VC", "IA", "IB", "IC"))
_BEFORE = np.outer([9e4, 200], np.exp(-2j * np.pi / 3 * np.arange(3))).ravel()
_CHANGE = np.array([-3e4, 0, 0, -3000j, 0, 0])
_SCALE = (4.0, 4.0, 4.0, 0.2, 0.2, 0.2)
_INCEPTION_S, _DURATION_S = 0.06, 0.13


def warm_up() -> None:
    """Run a made-up fault through the pipeline, in each kind of stream."""
    streams = ((4000.0, "i2"), (50.0, "c8"), (2.5e5, "i2"), (2.5e5, "i4"), (2.5e5, "f4"))
    # The Hilbert-Huang trigger does not depend on the samples' type, so one stream serves it.
    for line, (rate_hz, dtype) in zip((*[_LINE] * 4, replace(_LINE, wave_detector="hht")), streams, strict=True):
        monitor, records = LineMonitor(line), []
        for name, direction in (("S", 1), ("R", -1)):
            records += monitor.feed(name, _fault(rate_hz, dtype, direction))
        for record in records + monitor.flush():
            if outcome := monitor.decide(record):
                outcome.report.to_json()
    warm_up_mishaps(_LINE)
    warm_up_starter(_LINE, _fault(4000.0, "i2", 1))


def _fault(rate_hz: float, dtype: str, direction: int) -> Block:
    times_s = np.arange(int(_DURATION_S * rate_hz))[:, None] / rate_hz
    phasors = _BEFORE * np.repeat([1, direction], 3) + _CHANGE * (times_s >= _INCEPTION_S)
    values = phasors / np.sqrt(2) if dtype == "c8" else (phasors * np.exp(2j * np.pi * 50 * times_s)).real
    return Block(10**18, rate_hz, _CHANNELS, (values / _SCALE).astype(dtype), _SCALE)
