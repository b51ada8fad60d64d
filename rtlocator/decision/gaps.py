"""Which ends lost an event's samples."""

import numpy as np

from rtlocator.decision.scene import Scene
from rtlocator.decision.signals import I, V
from rtlocator.model.block import NS_PER_S, Block
from rtlocator.model.line import Line
from rtlocator.model.report import Finding
from rtlocator.watch.event_record import EventRecord

TELLING_CYCLES = 3.0
LEAST_COVERAGE = 0.7


def gapped_ends(line: Line, snapshot: EventRecord) -> set[str]:
    """Those that lack much of the event's first cycles."""
    span_ns = min(round(TELLING_CYCLES * NS_PER_S / line.frequency_hz), snapshot.end_ns - snapshot.start_ns)
    return {
        name
        for name, blocks in snapshot.blocks.items()
        if all(
            _coverage(block, snapshot.start_ns + snapshot.offsets_ns[name], span_ns) < LEAST_COVERAGE
            for block in blocks
        )
    }


def absent_channels(scene: Scene) -> list[Finding]:
    """Where several ends are compared, each signal that one lacks widens the interval."""
    absent = {name: np.isfinite(signal.values).sum(axis=0) == 0 for name, signal in scene.signals.items()}
    letters, findings = np.array(list(scene.line.rotation)), []
    for kind, columns in (("voltage", V), ("current", I)):
        if all(missing[columns].all() for missing in absent.values()):
            continue
        for name, missing in absent.items():
            if phases := ", ".join(sorted(letters[missing[columns]])):
                findings.append(Finding("missing_channel", name, f"The {kind} of phase {phases} has no samples."))
    return findings


def _coverage(block: Block, start_ns: int, span_ns: int) -> float:
    first, stop = (round((t_ns - block.t_ns) * block.rate_hz / NS_PER_S) for t_ns in (start_ns, start_ns + span_ns))
    held = np.isfinite(block.data[max(first, 0) : max(stop, 0)]).any(axis=1).sum()
    return float(held / (stop - first)) if stop > first else 1.0
