"""What the two wave detectors cost at 2 MHz, in one run: on every sample, and in a first and a final report."""

import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from wave_accuracy import LINES, bursts_of, records_of

from rtlocator.location.waves.locate import burst_span_s, locate_by_waves
from rtlocator.model.block import Block
from rtlocator.model.roles import CURRENTS, VOLTAGES, Binding, role_channel
from rtlocator.simulation.scenario import Fault
from rtlocator.watch.wave_track import WaveTrack

RATE_HZ, BLOCK, BLOCKS = 2e6, 2000, 20  # one cycle in blocks of 1 ms
ROLES = (*VOLTAGES, *CURRENTS)


def least_ms(work: Callable[[], object]) -> float:
    spans_s = []
    for _ in range(50):
        start_s = time.thread_time()
        work()
        spans_s.append(time.thread_time() - start_s)
    return min(spans_s) * 1e3


def costs_ms(detector: str) -> tuple[float, float, float]:
    line = replace(LINES[0], wave_detector=detector)
    turns = 50 * np.arange(BLOCK * BLOCKS)[:, None] / RATE_HZ - np.arange(6) / 3
    cycle = (16_000 * np.cos(2 * np.pi * turns) + np.random.default_rng(0).normal(0, 10, turns.shape)).astype(np.int16)
    channels, scale = tuple(map(role_channel, ROLES)), (5.0,) * 3 + (0.02,) * 3
    track = WaveTrack(line, Binding(ROLES, tuple((column,) for column in range(6))), RATE_HZ)

    def stream() -> None:
        for data in np.split(cycle, BLOCKS):
            track.write(Block(track.end_ns, RATE_HZ, channels, data, scale))

    full = bursts_of(line, records_of(line, Fault(distance_km=30.0, inception_s=1e-3), 0))
    early = {name: burst.cut(0, round(sum(burst_span_s(line)[:2]) * RATE_HZ)) for name, burst in full.items()}
    return (
        least_ms(stream) / BLOCKS,
        least_ms(lambda: locate_by_waves(line, early, early=True)),
        least_ms(lambda: locate_by_waves(line, full)),
    )


def main() -> None:
    print("| Processor time for | `step`, ms | `hht`, ms | Ratio |\n|---|---|---|---|")
    titles = ("1 ms of one quiet stream", "The waves' part of a first report", "The waves' part of a final report")
    for title, step_ms, hht_ms in zip(titles, costs_ms("step"), costs_ms("hht"), strict=True):
        print(f"| {title} | {step_ms:.2g} | {hht_ms:.2g} | {hht_ms / step_ms:.1f} |")


if __name__ == "__main__":
    main()
