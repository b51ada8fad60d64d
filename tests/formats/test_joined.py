"""Messages decoded many at a time give the samples, times and complaints that they give one by one."""

import binascii
import random
from dataclasses import replace

import numpy as np
import pytest

from rtlocator.formats.c37118.encoder import encode_c37118
from rtlocator.formats.payload import PayloadDecoder
from rtlocator.model.block import Block, Channel
from support.payloads import as_blocks, as_synchrophasors

CHANNELS = tuple(map(Channel, ("VA", "VB", "VC", "IA", "IB", "IC")))
START_NS = 1_767_225_600_900_000_000  # a second turns within the run
ANGLES = 2 * np.pi * (np.arange(1200)[:, None] / 80 - np.arange(6) / 3)
LOAD = Block(START_NS, 4000.0, CHANNELS, (1000 * np.cos(ANGLES)).astype(np.float32), locked=True)
WITH_STATES = replace(LOAD, digital_names=("52a",), digital=np.ones((len(LOAD), 1), np.uint8))
REPORTS = replace(WITH_STATES.cut(0, 12), rate_hz=30.0, data=np.exp(1j * ANGLES[:12]).astype(np.complex64))
STREAMS = {
    "blocks": as_blocks(LOAD, 0.02),
    "blocks with states": as_blocks(WITH_STATES, 0.02),
    "pmu": as_synchrophasors(LOAD),
    "pmu in integers, with states": encode_c37118(REPORTS, data_format=0),
}


def decoded(payloads, is_joined):
    decoder = PayloadDecoder()
    blocks = [block for payload in payloads[:2] for block in decoder.decode([payload], 0)]
    if is_joined:
        blocks += decoder.decode_joined(payloads[2:], 0)
    else:
        blocks += [block for payload in payloads[2:] for block in decoder.decode([payload], 0)]
    return blocks, decoder.counts


def instants(blocks):
    return [
        (block.locked, block.channels, row.tobytes(), block.digital is None or block.digital[at].tobytes())
        for block in blocks
        for at, row in enumerate(block.data)
    ], [block.time_ns(at) - START_NS for block in blocks for at in range(len(block))]


def assert_alike(joined, singly):
    (rows, times_ns), (joined_rows, joined_times_ns) = instants(singly), instants(joined)
    assert joined_rows == rows
    assert np.abs(np.array(joined_times_ns) - times_ns).max() <= 1000  # a gateway may round its stamps to this


@pytest.mark.parametrize("name", STREAMS)
def test_a_steady_run_comes_out_as_one_block(name):
    payloads = [payload for _, payload in STREAMS[name]]
    (joined, _), (singly, _) = decoded(payloads, True), decoded(payloads, False)
    assert len(joined) == len(singly) - len(payloads) + 3
    assert_alike(joined, singly)


@pytest.mark.parametrize("name", STREAMS)
def test_a_changed_byte_anywhere_has_the_same_effect_in_a_run(name):
    payloads, chance = [payload for _, payload in STREAMS[name]][:6], random.Random(0)
    for _ in range(250):
        which = chance.randrange(2, len(payloads))
        changed = bytearray(payloads[which])
        changed[chance.randrange(min(len(changed), 140))] ^= 1 << chance.randrange(8)
        if "pmu" in name and chance.random() < 0.9:
            changed[-2:] = binascii.crc_hqx(changed[:-2], 0xFFFF).to_bytes(2)
        spoiled = [*payloads[:which], bytes(changed), *payloads[which + 1 :]]
        (joined, joined_counts), (singly, counts) = decoded(spoiled, True), decoded(spoiled, False)
        assert joined_counts == counts
        assert_alike(joined, singly)
