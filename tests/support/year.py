"""A year in the life of one line whose instruments and settings are off by about their tolerances."""

from dataclasses import replace

import numpy as np

from rtlocator.model.block import NS_PER_S
from rtlocator.reporting.learnt import ConfirmedPlace
from rtlocator.reporting.monitor import LineMonitor
from rtlocator.simulation.scenario import Fault, Scenario
from rtlocator.simulation.simulator import simulate
from support.hard_events import CHANNELS
from support.lines import SOURCES_400_KV, overhead_line
from support.located import in_arrival_order
from support.uneven_lines import uneven_line

YEAR_NS = 365 * 86_400 * NS_PER_S
LINE = overhead_line(120.0)


def events(seed, count):
    """(blocks, the fault's place or None). Two in three are faults on a bus."""
    rng, (section,) = np.random.default_rng(seed), LINE.sections
    z1, z0 = (1 + error * complex(*rng.normal(size=2)) for error in (0.01, 0.05))
    true_section = replace(section, z1_ohm_per_km=section.z1_ohm_per_km * z1, z0_ohm_per_km=section.z0_ohm_per_km * z0)
    errors = np.repeat([0.0025, 0.005], 3)
    lasting = {name: errors * rng.normal(size=6) for name in LINE.terminals}
    for index in range(count):
        where = {"distance_km": rng.uniform(3, 117)} if index % 3 == 2 else {"behind": str(rng.choice(["S", "R"]))}
        fault_type = str(rng.choice(["AG", "BG", "CG", "AG", "BG", "CG", "AB", "BC", "CAG", "ABC"]))
        fault = Fault(
            fault_type=fault_type, resistance_ohm=rng.uniform(1, 20), inception_s=rng.uniform(0.13, 0.15), **where
        )
        gains = {name: 1 + own + 0.2 * errors * rng.normal(size=6) for name, own in lasting.items()}
        scenario = Scenario(
            faults=(replace(fault, end_s=0.23 if fault.behind else None),),
            sources={node: replace(s, z1_ohm=s.z1_ohm * rng.uniform(0.8, 1.3)) for node, s in SOURCES_400_KV.items()},
            gains={name: dict(zip(CHANNELS, own, strict=True)) for name, own in gains.items()},
            load_angle_deg=rng.uniform(-15, 15),
            clearing_cycles=None if fault.behind else 4,
            clock_error_s={"R": rng.uniform(-0.002, 0.002)},
            noise_percent=0.05,
            duration_s=0.34,
            seed=int(rng.integers(1 << 30)),
        )
        blocks = simulate(replace(LINE, sections=(true_section,)), scenario)
        yield _later(blocks, index * YEAR_NS // count), where.get("distance_km")


def uneven_year(seed, count):
    """An uneven line's settings, and its events in the form of `events`."""
    rng = np.random.default_rng(seed)
    built = uneven_line(rng)
    drawn = (built.fault_on_line(rng) if index % 3 == 2 else built.fault_on_bus(rng) for index in range(count))
    return built.line, ((_later(e.blocks, k * YEAR_NS // count), e.distance_km) for k, e in enumerate(drawn))


def year_of(seed, count, uneven=False):
    return uneven_year(seed, count) if uneven else (LINE, events(seed, count))


def _later(blocks, later_ns):
    return {name: replace(block, t_ns=block.t_ns + later_ns) for name, block in blocks.items()}


def final_outcome(blocks, lessons=None, confirmed=(), line=LINE):
    """From a service that was started just before, with what its store holds."""
    monitor = LineMonitor(line)
    monitor.lessons.restore(lessons or {})
    monitor.lessons.confirm(confirmed)
    records = [record for name, block in in_arrival_order(blocks) for record in monitor.feed(name, block)]
    return next(monitor.decide(record) for record in (*records, *monitor.flush()) if record.stage == "final")


def faults_of_a_year(seed, count, uneven=False):
    """Each fault's place, and its reports with nothing learnt, with the events' lessons, and with a crew's too."""
    lessons, found = {"events": None, "crew": None}, []
    line, year = year_of(seed, count, uneven)
    for blocks, true_km in year:
        outcomes = {kind: final_outcome(blocks, own, found * (kind == "crew"), line) for kind, own in lessons.items()}
        lessons = {kind: outcome.lessons or lessons[kind] for kind, outcome in outcomes.items()}
        if true_km is not None:
            found.append(ConfirmedPlace(outcomes["crew"].report.event_id, outcomes["crew"].report.distance_km, true_km))
            yield true_km, final_outcome(blocks, line=line).report, outcomes["events"].report, outcomes["crew"].report
