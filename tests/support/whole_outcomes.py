"""Simulated faults taken through the whole pipeline, with the records that a final report carries."""

from rtlocator.model.stream import Stream
from rtlocator.records.playback import locate_streams
from rtlocator.simulation.simulator import simulate


def located_outcomes(line, scenario):
    streams = {
        name: [Stream(name, "block", block.rate_hz, len(block), block.channels, (), (block,))]
        for name, block in simulate(line, scenario).items()
    }
    return locate_streams(line, streams)
