import numpy as np
import pytest

from rtlocator.formats.comtrade.reader import read_record
from rtlocator.model.errors import FormatError
from support.format_builders import START_NS, cfg_text, dat_bytes


def record(times_s, rates, *, stamps=None, tick_s=1e-6, tail=("1",), **cfg):
    """A 50 Hz wave sampled at `times_s`, and a contact that closes at 50 ms."""
    counts = np.rint(30000 * np.cos(2 * np.pi * 50 * times_s[:, None] + [0, 1])).astype(int)
    stamps = np.rint(times_s / tick_s).astype(int) % 2**32 if stamps is None else stamps
    dat = dat_bytes(counts, kind="BINARY", stamps=stamps, states=times_s[:, None] >= 0.05)
    return read_record(cfg_text(rates=rates, kind="BINARY", digitals=["trip"], tail=tail, **cfg).encode(), dat)


def worst_error(stream):
    """Against the true wave at the times that the blocks claim, as a part of its amplitude."""
    errors = []
    for block in stream.blocks:
        times_s = (block.t_ns - START_NS) / 1e9 + np.arange(len(block)) / block.rate_hz
        errors.append(np.abs(block.values()[:, 0] / 3e5 - np.cos(2 * np.pi * 50 * times_s)).max())
    return max(errors)


@pytest.mark.parametrize(("tail", "tick_s"), [((), 1e-6), (("0.25",), 0.25e-6)])
def test_even_time_stamps_give_the_rate_and_keep_the_counts(tail, tick_s):
    (block,) = record(np.arange(960) / 4800, ("0", "0,960"), tail=tail, tick_s=tick_s).blocks
    assert (block.rate_hz, len(block), block.data.dtype) == (4800, 960, np.int16)


def test_frequency_tracking_is_resampled():
    times_s = np.cumsum([0, *np.linspace(1 / 800, 1 / 680, 200)])
    stream = record(times_s, ("0", "0,201"), tail=("0.25",), tick_s=0.25e-6)
    (block,) = stream.blocks
    assert stream.count == 201
    assert worst_error(stream) < 2e-4
    assert np.argmax(block.digital[:, 0]) / block.rate_hz == pytest.approx(0.051, abs=0.002)


def test_dozens_of_segments_outrank_stamps_that_add_up_a_truncated_period():
    rates_hz = 2400 + 3 * np.sin(np.arange(40))
    steps_s = np.repeat(1 / rates_hz, 48)[1:]
    segments = [f"{float(rate)!r},{48 * (index + 1)}" for index, rate in enumerate(rates_hz)]
    stamps = np.cumsum([0, *(steps_s * 1e6).astype(int)])
    stream = record(np.cumsum([0, *steps_s]), ("40", *segments), stamps=stamps)
    assert len(stream.blocks) == 1
    assert worst_error(stream) < 1e-4


def test_stamps_of_a_tracking_clock_outrank_the_nominal_rate():
    stream = record(np.arange(1280) / 3201.6, ("1", "3200,1280"))
    assert stream.rate_hz == pytest.approx(3201.6, abs=0.01)
    assert worst_error(stream) < 3e-4


def test_very_different_rates_stay_apart():
    times_s = np.cumsum([0, *[1 / 3200] * 320, *[1 / 50] * 10, *[1 / 3200] * 99])
    stream = record(times_s, ("3", "3200,320", "50,330", "3200,430"))
    assert [(len(block), block.rate_hz) for block in stream.blocks] == [(321, 3200), (9, 50), (100, 3200)]
    assert stream.rate_hz == 3200
    assert worst_error(stream) < 1e-4


@pytest.mark.parametrize("rates", [("3", "1000,100", "500,100", "1000,200"), ("1", "1000,200"), ("0", "0,200")])
def test_a_gap_is_kept_with_empty_segments_or_none(rates):
    stream = record(np.r_[0:100, 2837:2937] / 1000, rates)
    found = [(block.t_ns - START_NS, len(block), block.rate_hz) for block in stream.blocks]
    assert found == [(0, 100, 1000), (2_837_000_000, 100, 1000)]


@pytest.mark.parametrize("stamps", [None, [0] * 500, [2**32 - 1] * 500, range(500), range(500, 0, -1)])
def test_a_fractional_rate_stands_whatever_coarse_or_senseless_stamps_say(stamps):
    (block,) = record(np.arange(500) / 1562497.352, ("1", "1562497.352,500"), stamps=stamps).blocks
    assert (block.rate_hz, len(block)) == (1562497.352, 500)


def test_nanosecond_stamps_may_wrap():
    start = "15/01/2027,08:00:00.000000000"
    stream = record(np.arange(6000) / 1000, ("0", "0,6000"), tick_s=1e-9, head="s,r,2013", start=start)
    assert [(len(block), block.rate_hz) for block in stream.blocks] == [(6000, 1000)]


def test_no_rate_and_no_usable_stamps_is_an_error():
    with pytest.raises(FormatError, match="sample 3: its time stamp"):
        record(np.arange(4) / 1000, ("0", "0,4"), stamps=[0, 1000, 500, 3000])


def started(start, tail=("1",)):
    return read_record(cfg_text(head="s,r,2013", start=start, tail=tail).encode(), dat_bytes())


@pytest.mark.parametrize(
    ("start", "after_ns"),
    [
        ("15/01/2027,08:00:00.123456789", 123_456_789),
        ("15/1/27,8:00:01.5", 1_500_000_000),
        ("01/15/2027,08:00:00", 0),
        ("2027-01-15, 08:00:00.000001 ", 1000),
    ],
)
def test_start_times_keep_every_digit(start, after_ns):
    stream = started(start)
    assert (stream.blocks[0].t_ns - START_NS, stream.clock_known) == (after_ns, True)


@pytest.mark.parametrize("start", ["32/00/0,08:00:00.0", "30/02/2027,08:00:00.0", "15/01/2027,25:00:00.0", ","])
def test_an_impossible_date_is_an_unknown_clock(start):
    stream = started(start, ("1", "0,0", "0,0"))
    assert (stream.clock_known, stream.blocks[0].locked, stream.count) == (False, False, 4)
    assert "impossible" in stream.notes[0]


@pytest.mark.parametrize(("code", "hours"), [("0,0h0", 0), ("-5h30,-5h30", 5.5), ("+9,+9", -9), ("x,x", 0)])
def test_a_time_code_shifts_to_utc(code, hours):
    assert started("15/01/2027,08:00:00.0", ("1", code)).blocks[0].t_ns == START_NS + round(hours * 3600) * 10**9


@pytest.mark.parametrize(
    ("quality", "locked"), [("0,0", True), ("4,0", True), ("B,3", False), ("f,0", False), ("", None)]
)
def test_time_quality(quality, locked):
    assert started("15/01/2027,08:00:00.0", ("1", "0,0", quality)).blocks[0].locked is locked
