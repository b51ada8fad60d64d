"""A relay's filtered event report, made from raw samples."""

from dataclasses import replace
from datetime import UTC, datetime

import numpy as np


def filtered(block, frequency_hz, a_cycle=4):
    """Through a one-cycle cosine filter, scaled to RMS, at a few samples a cycle."""
    size = round(block.rate_hz / frequency_hz)
    taps = np.cos(2 * np.pi * np.arange(size) / size) * np.sqrt(2) / size
    data = np.column_stack([np.convolve(column, taps, "valid") for column in block.values().T])
    step = size // a_cycle
    return replace(
        block,
        t_ns=block.time_ns(size - 1),
        rate_hz=block.rate_hz / step,
        data=data[::step].astype(np.float32),
        scale=None,
        digital_names=(),
        digital=None,
    )


def summed(row):
    return f'{row},"{sum(f"{row},".encode()) & 0xFFFF:04X}"'


def cev_text(
    rows, *, labels="IA,IB,IC,VA(kV),VB(kV),VC(kV)", trigger=2, trigger_ns=1_700_000_000_250_000_000, **summary
):
    """Of the bits TRIP, an unused one and 52A, the first is set from the trigger on, and the last until then."""
    when = datetime.fromtimestamp(trigger_ns // 10**6 / 1000, UTC)
    summary = {"FREQ": "50.00", "SAM/CYC_A": 4, "EVENT": '"AG T"', "LOCATION": 12.5} | summary
    lines = [
        '"FID"',
        '"FID=SEL-311C-1-R508"',
        '"MONTH","DAY","YEAR","HOUR","MIN","SEC","MSEC"',
        f"{when.month},{when.day},{when.year},{when.hour},{when.minute},{when.second},{when.microsecond // 1000}",
        ",".join(f'"{key}"' for key in summary),
        ",".join(map(str, summary.values())),
        ",".join(f'"{label}"' for label in [*labels.split(","), "TRIG", "TRIP * 52A *"]),
    ]
    for index, row in enumerate(rows):
        mark, word = ">" if index == trigger else " ", "8" if index >= trigger else "2"
        lines.append(",".join([*(f"{value:.6g}" for value in row), mark, f'"{word}"']))
    settings = "CTR   = 240  PTR = 600.0\r\nZ1MAG = 1.78  Z1ANG = 75.10  Z0MAG = 5.71  Z0ANG = 72.10  LL = 50.00"
    return "".join(summed(line) + "\r\n" for line in [*lines, '"SETTINGS"', f'"{settings}"'])
