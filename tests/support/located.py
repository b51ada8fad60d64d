"""Simulated events through the whole pipeline."""

from dataclasses import replace

from rtlocator.model.stream import Stream
from rtlocator.records.pairing import pieces
from rtlocator.records.playback import locate_streams, play
from rtlocator.reporting.monitor import LineMonitor
from rtlocator.simulation.scenario import Scenario
from rtlocator.simulation.simulator import simulate


def as_stream(block):
    return Stream("test", "block", block.rate_hz, len(block), block.channels, (None,) * len(block.channels), (block,))


def finals(line, blocks):
    """The final reports for {terminal: a block, or a list of them}, as `locate` gives them."""
    streams = {name: [as_stream(b) for b in (own if isinstance(own, list) else [own])] for name, own in blocks.items()}
    return [outcome.report for outcome in locate_streams(line, streams)]


def faults_in(reports):
    return [report for report in reports if report.verdict == "internal"]


def only_fault(line, blocks):
    reports = finals(line, blocks)
    assert len(faults_in(reports)) == 1, reports
    return faults_in(reports)[0]


def in_arrival_order(blocks):
    queue = [(name, piece) for name, block in blocks.items() for piece in pieces([block])]
    return sorted(queue, key=lambda entry: entry[1].end_ns)


def streamed(line, queue, monitor=None):
    """The reports of every stage for [(terminal, block)], as the service gives them."""
    monitor = monitor or LineMonitor(line)
    records = [record for name, block in queue for record in monitor.feed(name, block)] + monitor.flush()
    return [outcome.report for record in records if (outcome := monitor.decide(record))]


def staged(line, blocks):
    """The reports of every stage for records whose clocks may be far apart."""
    monitor = LineMonitor(line)
    outcomes = map(monitor.decide, play(monitor, {name: [block] for name, block in blocks.items()}))
    return [outcome.report for outcome in outcomes if outcome]


def codes(report):
    return {finding.code for finding in report.findings}


def simulated(line, *faults, **scenario):
    return simulate(line, Scenario(faults=faults, **{"noise_percent": 0.03, "duration_s": 0.4} | scenario))


def with_columns(block, columns):
    return replace(block, channels=tuple(block.channels[at] for at in columns), data=block.data[:, list(columns)])


def holds(report, distance_km):
    return report.interval_km[0] <= distance_km <= report.interval_km[1]
