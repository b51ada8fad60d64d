import asyncio

import numpy as np

from rtlocator.inputs import catch_up
from rtlocator.model.block import Block, Channel


def test_a_backlog_that_trickles_in_is_waited_for(monkeypatch):
    monkeypatch.setattr(catch_up, "WAIT_S", 1000.0)
    blocks = [Block(number * 10**8, 100.0, (Channel("IA"),), np.zeros((10, 1))) for number in range(20)]
    ends, taken = catch_up.CatchUp(), []
    ends.takers = {name: lambda block, _, name=name: taken.append((block.t_ns, name)) for name in "SR"}
    ends.silent = {"S", "R"}

    async def arrive():
        for name, part in (("S", blocks), ("R", blocks[:1]), ("R", blocks[1:])):
            assert not taken
            for block in part:
                ends.hold(name, block, 0)
            await asyncio.sleep(0.01)

    asyncio.run(arrive())
    assert sorted(taken) == sorted((block.t_ns, name) for block in blocks for name in "SR")
    times_ns = [t_ns for t_ns, _ in taken]
    assert times_ns == sorted(times_ns)
