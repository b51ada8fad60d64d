"""Reading COMTRADE beside the `comtrade` package, and how the time grows with a record's length."""

import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import comtrade
import numpy as np

from rtlocator.formats.files import read_streams

CHANNELS = 6
TEXT_FORMATS = {"aligned ASCII": ["%010d"] * 2 + ["%06d"] * CHANNELS, "free ASCII": ["%d"] * (2 + CHANNELS)}


def write_record(folder: Path, kind: str, count: int) -> Path:
    counts = (30000 * np.cos(np.arange(count)[:, None] / 3183 + np.arange(CHANNELS))).astype(np.int16)
    lines = ["station,recorder,1999", f"{CHANNELS},{CHANNELS}A,0D"]
    lines += [f"{n + 1},channel {n + 1},,,V,0.5,0,0,-32767,32767,1,1,P" for n in range(CHANNELS)]
    lines += ["50", "1", f"1000000,{count}", *["01/02/2026,03:04:05.000000"] * 2, kind.split()[-1].upper(), "1"]
    cfg = folder / "record.cfg"
    cfg.write_text("\n".join(lines))
    head = np.arange(count)[:, None] + [1, 0]
    if kind == "binary":
        np.hstack([head.astype("<u4").view("<i2"), counts]).tofile(cfg.with_suffix(".dat"))
    else:
        np.savetxt(cfg.with_suffix(".dat"), np.hstack([head, counts]), TEXT_FORMATS[kind], ",", "\r\n")
    return cfg


def best_seconds(job: Callable[[], object], rounds: int) -> float:
    times_s = []
    for _ in range(rounds):
        began = time.process_time()
        job()
        times_s.append(time.process_time() - began)
    return min(times_s)


def compare(folder: Path, kind: str, count: int) -> None:
    short = write_record(folder, kind, count // 10)
    short_s = best_seconds(lambda: read_streams(short), 5)
    cfg = write_record(folder, kind, count)
    ours_s = best_seconds(lambda: read_streams(cfg), 5)
    peer = comtrade.Comtrade(use_numpy_arrays=True)
    peer_s = best_seconds(lambda: peer.load(str(cfg)), 2)
    assert np.array_equal(read_streams(cfg)[0].blocks[0].values(), np.transpose(peer.analog))
    print(
        f"{kind}, {count} samples, {cfg.with_suffix('.dat').stat().st_size / 1e6:.0f} MB: {ours_s * 1e3:.0f} ms, "
        f"{peer_s / ours_s:.0f} times `comtrade`; {ours_s / short_s:.1f} times as long as a tenth of it"
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        compare(Path(scratch), "binary", 1_000_000)
        for text_kind in TEXT_FORMATS:
            compare(Path(scratch), text_kind, 400_000)
