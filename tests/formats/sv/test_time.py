import struct
from itertools import pairwise

import pytest

from rtlocator.formats.capture.pcap_writer import write_pcap
from rtlocator.formats.capture.streams import joined
from rtlocator.formats.files import read_streams
from rtlocator.formats.payload import PayloadDecoder
from rtlocator.formats.sv.encoder import encode_sv
from support.format_builders import SECOND, START_NS, asdu, ber, sv_frame, three_phase

STEP_NS = 250_000


def play(decoder, messages, *, batch=40):
    blocks = []
    for at in range(0, len(messages), batch):
        part = messages[at : at + batch]
        blocks += decoder.decode([frame for _, frame in part], part[-1][0])
    return blocks


def numbered(numbers, *, delay_ns=0, rate=4000, wrap=None, **fields):
    """Frames of a dead line, for the samples of these numbers since START_NS."""
    return [
        (START_NS + number * 10**9 // rate + delay_ns, sv_frame(asdu(number % (wrap or rate), value=0, **fields)))
        for number in numbers
    ]


def spans(blocks):
    return [((block.t_ns - START_NS) / STEP_NS, len(block)) for block in joined(blocks)]


@pytest.mark.parametrize("delay_ms", [-450, 1, 32, 450])
def test_the_second_comes_from_arrival_across_a_wrap(delay_ms):
    messages = numbered(range(3900, 4100), delay_ns=delay_ms * 10**6)
    assert spans(play(PayloadDecoder(sample_rate_hz=4000), messages)) == [(3900, 200)]


def test_a_clock_error_of_half_a_second_does_not_flip_between_seconds():
    messages = numbered(range(200), delay_ns=499 * 10**6) + numbered(range(1000, 1200), delay_ns=503 * 10**6)
    assert spans(play(PayloadDecoder(sample_rate_hz=4000), messages)) == [(0, 200), (1000, 200)]


@pytest.mark.parametrize("stall_s", [2.0, 3.4])
def test_a_backlog_keeps_its_time_axis(stall_s):
    backlog = [(START_NS + round(stall_s * 1e9), frame) for _, frame in numbered([*range(200, 500), *range(502, 6000)])]
    blocks = play(PayloadDecoder(sample_rate_hz=4000), numbered(range(200)) + backlog)
    assert spans(blocks) == [(0, 500), (502, 5498)]


@pytest.mark.parametrize("resumed", [2600, 12_207, 12_190, 41_000])
def test_an_outage_is_measured_by_arrival(resumed):
    messages = numbered([*range(200), *range(resumed, resumed + 80)])
    assert spans(play(PayloadDecoder(sample_rate_hz=4000), messages)) == [(0, 200), (resumed, 80)]


def test_an_outage_of_exactly_whole_seconds(tmp_path):
    write_pcap(tmp_path / "sv.pcap", numbered([*range(400), *range(8400, 8800)]))
    assert spans(read_streams(tmp_path / "sv.pcap")[0].blocks) == [(0, 400), (8400, 400)]
    # Live, it looks like a stall until the lag has held for some seconds.
    live = play(PayloadDecoder(sample_rate_hz=4000), numbered([*range(40), *range(8040, 30_000)]))
    assert live[-1].end_ns == START_NS + 30_000 * STEP_NS


@pytest.mark.parametrize(
    ("stale", "stall_s", "drain_rate"),
    [(range(36_000), 9.0, 30), (range(12_000), 2.7, 1.5), (range(80), 9.3, 30), (range(2800), 0.7, 30)],
)
def test_an_axis_that_began_on_stale_frames_is_put_right(stale, stall_s, drain_rate):
    """The frames come late by `stall_s` at first, and catch up at `drain_rate` times their own pace."""
    fresh = round(4000 * stall_s * drain_rate / (drain_rate - 1))
    numbers = [*stale, *range(max(stale.stop, round(4000 * stall_s)) if len(stale) < 99 else stale.stop, fresh + 7000)]
    frames = [frame for _, frame in numbered(range(4000))]
    messages = [
        (START_NS + round(1e9 * max(stall_s + at / 4000 / drain_rate, number / 4000)), frames[number % 4000])
        for at, number in enumerate(numbers)
    ]
    blocks = play(PayloadDecoder(sample_rate_hz=4000), messages)
    assert blocks[0].t_ns >= START_NS + 10**9
    assert blocks[-1].end_ns == START_NS + (numbers[-1] + 1) * STEP_NS
    assert sum(later.t_ns < earlier.end_ns for earlier, later in pairwise(blocks)) <= 1


def test_a_fast_replay_is_never_stepped_back():
    messages = [(START_NS + (t_ns - START_NS) * 2 // 3, frame) for t_ns, frame in numbered(range(20_000))]
    assert spans(play(PayloadDecoder(sample_rate_hz=4000), messages)) == [(0, 20_000)]


@pytest.mark.parametrize("jump", [-1900, -300, -7, 7, 1700])
def test_a_counter_that_jumps_on_regaining_sync_loses_no_sample(tmp_path, jump):
    drifted = numbered(range(6010 - jump, 6410 - jump), delay_ns=jump * STEP_NS, synch=0)
    messages = [(t_ns + 30_000_000, frame) for t_ns, frame in drifted + numbered(range(6410, 6800))]
    decoder = PayloadDecoder(sample_rate_hz=4000)
    live = play(decoder, messages, batch=36)
    assert spans(block for block in live if block.locked) == [(6410, 390)]
    assert (sum(map(len, live)), decoder.counts) == (790, {"clock_jump": 1})
    write_pcap(tmp_path / "sv.pcap", messages)
    (stream,) = read_streams(tmp_path / "sv.pcap", sample_rate_hz=4000)
    assert spans(stream.blocks) == [(6010 - max(jump, 0), 400), (6410, 390)]
    assert any("regained sync" in note for note in stream.notes)


def test_new_samples_under_old_counts_are_not_taken_for_repeats():
    frames = [sv_frame(asdu(count, value=at)) for at, count in enumerate([*range(20), *range(15, 30)])]
    blocks = PayloadDecoder(sample_rate_hz=4000).decode(frames, START_NS)
    assert [((block.t_ns - START_NS) // STEP_NS, len(block)) for block in blocks] == [(0, 20), (15, 15)]


def test_refresh_time_outranks_arrival_and_is_rounded_to_the_grid():
    refresh = ber(0x84, struct.pack(">II", SECOND, int(0.9 * 2**24) << 8))
    (block,) = PayloadDecoder(sample_rate_hz=4000).decode([sv_frame(asdu(3600, before=refresh))], START_NS + 37 * 10**9)
    assert block.t_ns == START_NS + 900_000_000


def test_a_refresh_time_that_never_moves_is_ignored():
    messages = numbered(range(3000, 5000), before=ber(0x84, struct.pack(">II", SECOND - 500, 0)))
    assert spans(play(PayloadDecoder(sample_rate_hz=4000), messages, batch=1)) == [(3000, 2000)]


def test_the_rate_comes_from_the_wrap_and_nothing_before_it_is_lost():
    decoder = PayloadDecoder()
    assert play(decoder, numbered(range(3000, 3900))) == []
    assert "wrap" in decoder.waiting_for
    blocks = play(decoder, numbered([*range(3900, 3997), *range(4002, 4500)]))
    assert (spans(blocks), decoder.waiting_for) == ([(3000, 997), (4002, 498)], None)


@pytest.mark.parametrize(("rate", "hz"), [(4000, 50), (4800, 60), (4800, 50), (14400, 60), (15360, 60)])
def test_the_waveform_gives_the_rate_on_a_fast_replay(rate, hz):
    frames = encode_sv(three_phase(rate, rate // 8, hz=hz + 0.2))
    blocks = play(
        PayloadDecoder(nominal_hz=hz), [(START_NS + (t_ns - START_NS) // 10, frame) for t_ns, frame in frames]
    )
    assert [(block.t_ns, block.rate_hz, len(block)) for block in joined(blocks)] == [(START_NS, rate, rate // 8)]


@pytest.mark.parametrize(("rate", "hz"), [(4000, 50), (4800, 60), (12800, 50), (15360, 60)])
def test_a_short_capture_shows_its_rate_by_waveform_and_pace(tmp_path, rate, hz):
    write_pcap(tmp_path / "sv.pcap", encode_sv(three_phase(rate, rate // 10, hz=hz)))
    (stream,) = read_streams(tmp_path / "sv.pcap")
    assert (stream.rate_hz, stream.notes) == (rate, ())


def test_a_guessed_rate_is_said_to_be_one(tmp_path):
    write_pcap(tmp_path / "sv.pcap", numbered([4500], rate=4800))
    (stream,) = read_streams(tmp_path / "sv.pcap")
    assert stream.rate_hz == 4800 and "guess" in stream.notes[0]


@pytest.mark.parametrize(("stated", "mode", "rate"), [(80, b"", 4000), (4800, ber(0x88, b"\x00\x01"), 4800)])
def test_a_stated_rate_serves_at_once(stated, mode, rate):
    frame = sv_frame(asdu(0, before=ber(0x86, stated.to_bytes(2)), after=mode))
    assert PayloadDecoder(nominal_hz=50).decode([frame], START_NS)[0].rate_hz == rate


@pytest.mark.parametrize("batch", [1, 37])
@pytest.mark.parametrize(("per_cycle", "rate"), [(80, 4800), (256, 4000)])
def test_the_counter_outranks_a_stated_rate(per_cycle, rate, batch):
    decoder = PayloadDecoder(nominal_hz=50)
    messages = numbered(range(3800, 5400), rate=rate, before=ber(0x86, per_cycle.to_bytes(2)))
    last = play(decoder, messages, batch=batch)[-1]
    assert (last.rate_hz, decoder.counts["rate_mismatch"]) == (rate, 1)
    assert last.end_ns == pytest.approx(START_NS + 5400 * 10**9 // rate, abs=2)


def test_one_corrupt_counter_costs_one_sample():
    messages = numbered(range(100))
    messages[50] = (messages[50][0], sv_frame(asdu(60_000)))
    decoder = PayloadDecoder(sample_rate_hz=4000)
    assert spans(play(decoder, messages[:40]) + play(decoder, messages[40:])) == [(0, 50), (51, 49)]
    assert decoder.counts == {"bad_counter": 1}


def test_a_counter_that_runs_past_the_rate_is_not_locked():
    decoder = PayloadDecoder(sample_rate_hz=4000)
    (block,) = joined(play(decoder, numbered(range(60_000, 70_000), wrap=2**16)))
    assert (len(block), block.rate_hz, block.locked) == (10_000, 4000, False)
    assert block.t_ns == pytest.approx(START_NS + 60_000 * STEP_NS, abs=10**6)


@pytest.mark.parametrize("first", [65_500, 95_950])
def test_96000_a_second_overflows_the_counter(first):
    block = three_phase(96_000, 120, t_ns=START_NS + round(first * 1e9 / 96_000))
    (found,) = joined(play(PayloadDecoder(sample_rate_hz=96_000), encode_sv(block)))
    assert (found.t_ns, len(found)) == (block.t_ns, 120)


def test_a_change_of_synchronization_starts_a_new_stretch(tmp_path):
    messages = numbered(range(100)) + numbered(range(100, 200), synch=0) + numbered(range(230, 400))
    write_pcap(tmp_path / "sv.pcap", messages)
    blocks = read_streams(tmp_path / "sv.pcap", sample_rate_hz=4000)[0].blocks
    assert (spans(blocks), [block.locked for block in blocks]) == (
        [(0, 100), (100, 100), (230, 170)],
        [True, False, True],
    )
