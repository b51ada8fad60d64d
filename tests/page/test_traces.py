import base64

import numpy as np
import pytest

from rtlocator.location.waves import two_ended
from rtlocator.model.report import Estimate
from rtlocator.page.traces import EXACT_SAMPLES, MISSING, fronts_s, traces
from support.stored_events import INCEPTION_NS, made_outcome, noise_block


def unpacked(series):
    counts = np.frombuffer(base64.b64decode(series["int16"]), "<i2")
    times_s = series["start_s"] + np.arange(len(counts)) * series["step_s"]
    return times_s, np.where(counts == MISSING, np.nan, counts * series["scale"])


def test_a_clock_hours_off_lines_up_to_the_nanosecond():
    ahead_ns = 3 * 3600 * 10**9 + 17
    analysis = {"clock_offsets_s": {"R": 3 * 3600.0}, "waves": {"arrivals_ns": {"R": INCEPTION_NS + ahead_ns}}}
    report = made_outcome(analysis=analysis).report.to_dict()
    (trace,) = traces(report, {"R": (noise_block(10, 2e6, t_ns=INCEPTION_NS + ahead_ns),)})
    assert [trace["start_s"], fronts_s(report)["R"]] == pytest.approx([17e-9] * 2, abs=1e-11)


def test_fronts_on_locked_clocks_are_not_moved_by_the_phasors_angle():
    arrivals_ns = {"S": INCEPTION_NS + 7_000, "R": INCEPTION_NS + 3600 * 10**9}
    analysis = {"clock_offsets_s": {"S": 0.0, "R": 3600.000028}, "waves": {"arrivals_ns": arrivals_ns}}
    report = made_outcome(analysis=analysis, estimates=(Estimate(two_ended.METHOD, 12.5),)).report.to_dict()
    assert fronts_s(report) == pytest.approx({"S": 7e-6, "R": 0}, abs=1e-11)


def test_a_long_record_keeps_its_front_its_spikes_and_its_gaps():
    block = noise_block(600_000, 2e6)
    block.data[200_000, 0], block.data[500_001, 0], block.data[10_000:20_000, 0] = 9e3, -5e4, np.nan
    channel = traces(made_outcome().report.to_dict(), {"S": (block,)})[0]["channels"][0]

    times_s, values = unpacked(channel["exact"])
    assert len(values) == EXACT_SAMPLES
    assert times_s[values.argmax()] == pytest.approx(0, abs=1e-12)
    np.testing.assert_allclose(values, block.data[np.rint(times_s * 2e6).astype(int) + 200_000, 0], atol=9e3 / 2**15)
    times_s, values = unpacked(channel["envelope"])
    assert (times_s[np.nanargmin(values)], np.nanmin(values)) == pytest.approx((0.15, -5e4), abs=1e-4, rel=1e-6)
    assert np.isnan(values[(times_s > -0.0949) & (times_s < -0.0901)]).all()
