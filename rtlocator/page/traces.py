"""An event's samples, made small enough for a page and put on one time axis.

Times are seconds after inception by the first terminal's clock. They are worked out here because
nanoseconds since 1970 do not fit a JavaScript number.
"""

import base64
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from rtlocator.model.arrays import Array
from rtlocator.model.block import NS_PER_S, Block
from rtlocator.model.roles import role_of

EXACT_SAMPLES = 16_000  # a longer record keeps this many around its front, and an envelope of the whole
ENVELOPE_STEPS = 3_000
FULL_SCALE = 32_767
MISSING = -32_768
MAX_DIGITAL_CHANNELS = 12
MAX_DIGITAL_CHANGES = 200
TWO_ENDED_WAVES = "wave_two_ended"


def traces(report: Mapping[str, Any], records: Mapping[str, tuple[Block, ...]]) -> list[dict[str, Any]]:
    fronts = fronts_s(report)
    return [
        _trace(terminal, block, _seconds_after_inception(report, terminal, block.t_ns), fronts.get(terminal, 0.0))
        for terminal, blocks in records.items()
        for block in blocks
        if len(block)
    ]


def fronts_s(report: Mapping[str, Any]) -> dict[str, float]:
    """When the first wave reached each terminal."""
    arrivals_ns = ((report.get("analysis") or {}).get("waves") or {}).get("arrivals_ns") or {}
    return {
        terminal: _seconds_after_inception(report, terminal, arrival_ns)
        for terminal, arrival_ns in arrivals_ns.items()
        if arrival_ns is not None
    }


def fronts_share_a_clock(report: Mapping[str, Any]) -> bool:
    return any(estimate["method"] == TWO_ENDED_WAVES for estimate in report["estimates"])


def _seconds_after_inception(report: Mapping[str, Any], terminal: str, t_ns: int) -> float:
    offset_s = ((report.get("analysis") or {}).get("clock_offsets_s") or {}).get(terminal) or 0.0
    if fronts_share_a_clock(report):
        # Locked clocks differ by a time zone at most. The microseconds that phasors add to that are the
        # instruments' angle error, and would move the fronts by kilometres.
        offset_s = round(offset_s)
    return (t_ns - report["inception_ns"]) / NS_PER_S - offset_s


def _trace(terminal: str, block: Block, start_s: float, front_s: float) -> dict[str, Any]:
    count, step_s = len(block), 1 / block.rate_hz
    first = max(0, min(round((front_s - start_s) * block.rate_hz) - EXACT_SAMPLES // 4, count - EXACT_SAMPLES))
    stride = math.ceil(count / ENVELOPE_STEPS)
    channels = []
    for column, channel in enumerate(block.channels):
        samples = np.abs(block.data[:, column]) if block.holds_phasors else block.data[:, column].astype(np.float32)
        samples = samples * block.scale[column] if block.scale else samples
        begins_s = start_s + channel.skew_s
        exact = _packed(samples[first : first + EXACT_SAMPLES], begins_s + first * step_s, step_s)
        envelope = _packed(_extremes(samples, stride), begins_s, stride * step_s / 2) if count > EXACT_SAMPLES else None
        channels.append({"role": role_of(channel), "exact": exact, "envelope": envelope})
    return {
        "terminal": terminal,
        "rate_hz": block.rate_hz,
        "phasors": block.holds_phasors,
        "start_s": start_s,
        "end_s": start_s + (count - 1) * step_s,
        "channels": channels,
        "digital": _digital(block, start_s),
    }


def _extremes(samples: Array, stride: int) -> Array:
    """The lowest and the highest of each stride, so that no spike is lost."""
    starts = np.arange(0, len(samples), stride)
    return np.column_stack([np.fmin.reduceat(samples, starts), np.fmax.reduceat(samples, starts)]).ravel()


def _packed(samples: Array, start_s: float, step_s: float) -> dict[str, Any]:
    good = np.isfinite(samples)
    scale = float(np.abs(samples[good]).max(initial=0.0)) / FULL_SCALE or 1.0
    counts = np.where(good, np.rint(samples.astype(np.float64) / scale), MISSING).astype("<i2")
    return {"start_s": start_s, "step_s": step_s, "scale": scale, "int16": base64.b64encode(counts.tobytes()).decode()}


def _digital(block: Block, start_s: float) -> list[dict[str, Any]]:
    """The digital channels that change."""
    if block.digital is None:
        return []
    changing = []
    for name, states in zip(block.digital_names, block.digital.T, strict=False):
        changes = np.flatnonzero(states[1:] != states[:-1])[:MAX_DIGITAL_CHANGES] + 1
        if len(changes):
            changes_s = (start_s + changes / block.rate_hz).tolist()
            changing.append({"name": name, "initial": bool(states[0]), "changes_s": changes_s})
    return changing[:MAX_DIGITAL_CHANNELS]
