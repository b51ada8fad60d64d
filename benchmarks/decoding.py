"""Decoding speed: 9-2 frames beside open61850, and block messages beside msgpack alone."""

import time
from collections.abc import Callable
from functools import partial

import msgpack
import numpy as np
from open61850 import sv

from rtlocator.formats.block_message import encode_block
from rtlocator.formats.c37118.encoder import encode_c37118
from rtlocator.formats.payload import PayloadDecoder
from rtlocator.formats.sv.encoder import encode_sv
from rtlocator.model.block import Block, Channel

START_NS = 1_800_000_000 * 10**9
CHANNELS = tuple(Channel(name) for name in ("IA", "IB", "IC", "VA", "VB", "VC"))
ROUNDS = 7


def load(rate_hz: float, count: int) -> Block:
    angles = 2 * np.pi * (50 * np.arange(count)[:, None] / rate_hz - np.arange(6) / 3)
    return Block(START_NS, rate_hz, CHANNELS, (np.cos(angles) * np.repeat([500, 9e4], 3)).astype(np.float32))


def best_seconds(*jobs: Callable[[], object]) -> list[float]:
    """Processor time, taking the jobs in turn so that a busy machine slows them alike."""
    best = [float("inf")] * len(jobs)
    for _ in range(ROUNDS):
        for index, job in enumerate(jobs):
            began = time.process_time()
            job()
            best[index] = min(best[index], time.process_time() - began)
    return best


def batches_of(messages: list[tuple[int, bytes]], size: int) -> list[tuple[list[bytes], int]]:
    parts = [messages[at : at + size] for at in range(0, len(messages), size)]
    return [([payload for _, payload in part], part[-1][0]) for part in parts]


def decode_all(batches: list[tuple[list[bytes], int]], rate_hz: float, expected: int) -> None:
    decoder = PayloadDecoder(sample_rate_hz=rate_hz)
    decoded = sum(len(block) for batch in batches for block in decoder.decode_joined(*batch))
    assert decoded == expected and not decoder.counts


def open61850_all(messages: list[tuple[int, bytes]]) -> None:
    for _, frame in messages:
        for asdu in sv.decode_sv_frame(frame)[1].asdus:
            sv.decode_int32_samples(asdu.sample)


def sampled_values() -> None:
    for rate_hz, asdus in ((4000, 1), (4800, 2), (12800, 8)):
        block = load(rate_hz, 3 * rate_hz)
        messages = encode_sv(block, asdus_per_frame=asdus)
        sizes = (1, 8, 40, 200, 1000)
        jobs = [partial(decode_all, batches_of(messages, size), rate_hz, len(block)) for size in sizes]
        peer_s, *ours_s = best_seconds(partial(open61850_all, messages), *jobs)
        print(f"9-2 at {rate_hz}/s, {asdus} ASDU a frame: open61850 {peer_s / len(messages) * 1e6:.1f} µs a frame")
        for size, seconds in zip(sizes, ours_s, strict=True):
            print(
                f"  batches of {size:4}: {seconds / len(messages) * 1e6:6.2f} µs a frame, {peer_s / seconds:5.1f} times"
            )


def block_messages() -> None:
    counts = load(4000, 400_000).data.astype(np.int32).astype(np.int16)
    whole = Block(START_NS, 4000, CHANNELS, counts, (0.1,) * 6, True)
    messages = [(0, encode_block(whole.cut(at, at + 40))) for at in range(0, len(whole), 40)]
    unpack_s, ours_s, joined_s = best_seconds(
        lambda: all(msgpack.unpackb(payload) for _, payload in messages),
        *(partial(decode_all, batches_of(messages, size), 4000, len(whole)) for size in (1, 40)),
    )
    each = 1e6 / len(messages)
    print(f"Block messages, singly: {ours_s * each:.1f} µs, of which msgpack {unpack_s * each:.1f} µs")
    print(f"  40 at a time: {joined_s * each:.1f} µs")


def phasors() -> None:
    messages = encode_c37118(Block(START_NS, 50, CHANNELS, np.ones((2000, 6), np.complex64)))
    singly_s, joined_s = best_seconds(*(partial(decode_all, batches_of(messages, size), 50, 2000) for size in (1, 20)))
    print(f"C37.118 data frames, singly: {singly_s / 2000 * 1e6:.0f} µs; 20 at a time: {joined_s / 2000 * 1e6:.1f} µs")


if __name__ == "__main__":
    sampled_values()
    block_messages()
    phasors()
