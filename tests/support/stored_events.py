"""Made-up events for testing what stores and shows them."""

from dataclasses import replace

import numpy as np

from rtlocator.model.block import Block
from rtlocator.model.report import Estimate, Outcome, Report
from rtlocator.model.roles import CURRENTS, VOLTAGES, role_channel
from rtlocator.settings.writer import line_toml
from support.lines import overhead_line

INCEPTION_NS = 1_767_225_600_100_000_001  # odd, so that a trip through a float shows
DAY_NS = 86_400 * 10**9
CHANNELS = tuple(map(role_channel, (*VOLTAGES, *CURRENTS)))


def noise_block(count=1200, rate_hz=4000.0, seed=0, t_ns=INCEPTION_NS - 100_000_000):
    return Block(t_ns, rate_hz, CHANNELS, np.random.default_rng(seed).normal(0, 1e3, (count, 6)).astype(np.float32))


def made_outcome(event_id="e1", distance_km=12.5, samples=0, **changes):
    report = Report(event_id=event_id, line="main", stage="final", verdict="internal", inception_ns=INCEPTION_NS)
    if distance_km is not None:
        report = replace(
            report,
            fault_type="AG",
            distance_km=distance_km,
            interval_km=(distance_km - 0.2, distance_km + 0.2),
            section="S-R",
            section_kind="overhead",
            method="two_ended",
            estimates=(Estimate("two_ended", distance_km),),
        )
    records = {name: (noise_block(samples, seed=seed),) for seed, name in enumerate("SR")} if samples else {}
    return Outcome(replace(report, **changes), records)


def save(store, outcome, destinations=(), line=None):
    return store.save(outcome, line_toml(line or overhead_line(name=outcome.report.line)), destinations)
