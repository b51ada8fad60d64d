from dataclasses import replace

import pytest

from rtlocator.inputs.feed import feeds_of
from rtlocator.reporting.monitor import LineMonitor
from rtlocator.simulation.scenario import Fault
from support.lines import SOURCES_400_KV, overhead_line
from support.located import in_arrival_order, simulated

NS = 10**9


@pytest.mark.parametrize(("late_s", "ahead_s"), [(5, 0), (0, -3600), (0, 37)])
def test_a_locked_end_is_late_or_on_another_clock_from_its_first_block(late_s, ahead_s):
    line, records = overhead_line(sources=SOURCES_400_KV), []
    feeds = feeds_of(line, LineMonitor(line), lambda _, found, __: records.extend(found))
    blocks = simulated(line, Fault(distance_km=37.0, inception_s=0.2031), locked=True)
    queue = [(block.end_ns + late_s * NS * (name == "R"), name, block) for name, block in in_arrival_order(blocks)]
    for arrival_ns, name, block in sorted(queue, key=lambda entry: entry[0]):
        feeds[name == "R"].take(replace(block, t_ns=block.t_ns + ahead_s * NS * (name == "R")), arrival_ns)
    assert len({record.event_id for record in records}) == 1
    assert records[-1].blocks.keys() == {"S", "R"}
    assert records[-1].offsets_ns == {"S": 0, "R": ahead_s * NS}
