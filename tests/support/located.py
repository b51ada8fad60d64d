"""Simulated events through the whole pipeline."""

from rtlocator.model.stream import Stream
from rtlocator.pipeline.monitor import LineMonitor
from rtlocator.pipeline.pairing import pieces
from rtlocator.pipeline.records import locate_streams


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
    snapshots = [snapshot for name, block in queue for snapshot in monitor.feed(name, block)] + monitor.flush()
    return [outcome.report for snapshot in snapshots if (outcome := monitor.decide(snapshot))]


def codes(report):
    return {finding.code for finding in report.findings}
