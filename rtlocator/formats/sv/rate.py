"""The sample rate of a sampled-values stream, which its frames seldom state."""

from collections.abc import Sequence

import numpy as np

from rtlocator.model.arrays import Array, Floats

STANDARD_RATES = (4000, 4800, 5760, 12800, 14400, 15360, 96000)
COUNTER_SPAN = 1 << 16
SYSTEM_FREQUENCIES_HZ = (50.0, 60.0)
_TOLERANCE = 0.025
_LONGEST_LOOK = 8192  # samples searched for the waveform's period


def rate_from_counter(counts: Array) -> int | None:
    """The counter wraps once a second. Frames lost around the wrap must not make the rate look lower."""
    for wrap in np.flatnonzero(np.diff(counts) < -500)[:64]:
        top = int(counts[max(wrap - 16, 0) : wrap + 1].max()) + 1
        rate = next((rate for rate in STANDARD_RATES if 0.99 * rate <= top <= rate), None)
        if rate is not None and counts[wrap + 1] <= 0.01 * rate and np.mean(counts >= rate) < 0.01:
            return rate
    return None


def rate_from_evidence(
    counts: Array, times_s: Floats, values: Array, stated: Sequence[int], nominal_hz: float | None
) -> int | None:
    """The rate on which the waveform, the pace of arrival and the `stated` rates leave no doubt."""
    if (rate := rate_from_counter(counts)) is not None:
        return rate
    per_cycle, pace_hz = _samples_per_cycle(counts, values), _pace_hz(counts, times_s)
    frequencies_hz = (nominal_hz,) if nominal_hz else SYSTEM_FREQUENCIES_HZ
    stated = [rate for rate in stated if np.mean(counts >= rate) < 0.01]
    if len(stated) == 1:
        return stated[0]
    candidates = list(stated or {*STANDARD_RATES, *_other_wraps(counts)})
    if per_cycle is not None:
        candidates = [rate for rate in candidates if any(_near(per_cycle * hz, rate) for hz in frequencies_hz)]
        possible = [rate for rate in candidates if rate > counts.max()] or candidates
        if len(possible) == 1:
            return possible[0]
    paced = [rate for rate in candidates if pace_hz is not None and _near(pace_hz, rate)]
    # Pace alone misleads on a replay, so without a waveform it counts only once a wrap is overdue.
    if paced and (per_cycle is not None or stated or np.ptp(times_s) > 1.2):
        return max(paced)
    return None


def likeliest_rate(counts: Array, times_s: Floats, values: Array, stated: Sequence[int]) -> int:
    """A guess, for a capture too short or too oddly paced to tell."""
    per_cycle, pace_hz = _samples_per_cycle(counts, values), _pace_hz(counts, times_s, 0.0)

    def merit(rate: int) -> tuple[bool, ...]:
        fits_wave = per_cycle is not None and any(_near(per_cycle * hz, rate) for hz in SYSTEM_FREQUENCIES_HZ)
        return (
            fits_wave,
            pace_hz is not None and _near(pace_hz, rate),
            COUNTER_SPAN > rate > counts.max(),
            rate in stated,
        )

    return max([*STANDARD_RATES, *stated], key=merit)


def _near(measured: float, rate: int) -> bool:
    return abs(measured / rate - 1) < _TOLERANCE


def _other_wraps(counts: Array) -> list[int]:
    tops = counts[:-1][(counts[1:] == 0) & (counts[:-1] > 100)] + 1
    return [int(tops.max())] if len(tops) and tops.max() < COUNTER_SPAN else []


def _pace_hz(counts: Array, times_s: Floats, shortest_s: float = 0.05) -> float | None:
    steps, waits_s = np.diff(counts), np.diff(times_s)
    steady = (np.abs(steps) < 500) & (np.abs(waits_s) < 0.25)
    elapsed_s = waits_s[steady].sum()
    return float(steps[steady].sum() / elapsed_s) if elapsed_s > shortest_s else None


def _samples_per_cycle(counts: Array, values: Array) -> float | None:
    """From the rising zero crossings of the first channel, voltages first, that shows a steady period."""
    counts, values = counts[:_LONGEST_LOOK], values[:_LONGEST_LOOK]
    steps = np.diff(counts)
    positions, first = np.unique(np.cumsum([0, *np.where(np.abs(steps) < 500, steps, 1)]), return_index=True)
    waves = np.nan_to_num(values[first].astype(np.float64), posinf=0, neginf=0)
    for wave in waves.T[np.argsort(-waves.std(axis=0))[:4]]:
        rising = np.flatnonzero((wave[:-1] < 0) & (wave[1:] >= 0))
        part = wave[rising] / (wave[rising] - wave[rising + 1])
        periods = np.diff(positions[rising] + part * (positions[rising + 1] - positions[rising]))
        if len(periods) >= 2:
            period = float(np.quantile(periods, 0.5, method="lower"))
            if period >= 16 and np.mean(np.abs(periods / period - 1) < 0.01) > 0.6:
                return period
    return None
