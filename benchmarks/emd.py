"""The first intrinsic mode and its Hilbert envelope, beside EMD-signal with scipy at the same number of sifts."""

import time
import timeit

import numpy as np
from PyEMD import EMD
from scipy.signal import hilbert

from rtlocator.dsp.emd import SIFTS, first_mode
from rtlocator.dsp.hilbert import envelope

SAMPLES = 4096
ROUNDS = 15


def main() -> None:
    instants = np.arange(SAMPLES)
    since = np.maximum(instants - SAMPLES // 2, 0)
    front = 0.3 * (since > 0) * np.exp(-since / 400) * np.cos(since / 9)
    signal = 1 - front + np.random.default_rng(0).normal(0, 1e-3, SAMPLES)
    peer = EMD(FIXE=SIFTS)

    def theirs() -> np.ndarray:
        return np.abs(hilbert(peer.emd(signal, max_imf=1)[0]))

    def ours() -> np.ndarray:
        return envelope(first_mode(signal, SIFTS))

    inner = slice(SAMPLES // 8, -SAMPLES // 8)
    difference = np.abs(ours() - theirs())[inner].max() / theirs()[inner].max()
    rounds = [
        [timeit.timeit(run, timer=time.thread_time, number=3) / 3 for run in (ours, theirs)] for _ in range(ROUNDS)
    ]
    ours_s, theirs_s = np.min(rounds, axis=0)
    print(
        f"{SAMPLES} samples, {SIFTS} sifts: {ours_s * 1e3:.2f} ms, {theirs_s / ours_s:.1f} times as fast as "
        f"EMD-signal with scipy ({theirs_s * 1e3:.1f} ms); the envelopes differ by {difference:.1e} of their peak"
    )


if __name__ == "__main__":
    main()
