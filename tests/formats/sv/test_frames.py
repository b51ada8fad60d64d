import struct

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from open61850 import sv

from rtlocator.formats.capture.pcap_writer import write_pcap
from rtlocator.formats.capture.streams import joined
from rtlocator.formats.payload import PayloadDecoder
from rtlocator.formats.sv.encoder import encode_sv
from rtlocator.model.errors import ChannelError
from support.format_builders import START_NS, asdu, ber, sv_frame, three_phase, tshark

VLAN = bytes.fromhex("81008000")


def decoded(payloads, **options):
    decoder = PayloadDecoder(sample_rate_hz=4000, **options)
    return decoder.decode(payloads, START_NS + 5_000_000), decoder


def counts_in(blocks):
    return [block.data[:, 0].tolist() for block in blocks]


def test_frames_of_open61850_with_every_optional_field():
    values = [(1000 * (channel - 3), 0) for channel in range(8)]
    asdus = [
        sv.SvAsdu("MU", count, 1, 2, sv.encode_int32_samples(values), "set", None, 80, 0, bytes(8)) for count in (4, 5)
    ]
    frame = sv.encode_sv_frame(sv.SvPDU(asdus), dst_mac="01:0c:cd:04:00:01", src_mac="02:00:00:00:00:01", app_id=0x4000)
    (block,) = PayloadDecoder(nominal_hz=60).decode([frame], START_NS)
    assert (block.t_ns, block.rate_hz, block.stream, block.locked) == (START_NS + 833_333, 4800, "MU", True)
    assert [channel.name + channel.unit for channel in block.channels] == [
        *("IAA", "IBA", "ICA", "INA", "VAV", "VBV", "VCV", "VNV")
    ]
    np.testing.assert_allclose(block.values(), [[-3, -2, -1, 0, 10, 20, 30, 40]] * 2)


def test_open61850_and_tshark_read_what_is_encoded(tmp_path):
    block = three_phase(4800, 8, t_ns=START_NS - 1_250_000)
    messages = encode_sv(block, sv_id="MU 7", asdus_per_frame=2, with_rate=True, with_time=True)
    asdus = [each for _, frame in messages for each in sv.decode_sv_frame(frame)[1].asdus]
    assert [each.smp_cnt for each in asdus] == [4794, 4795, 4796, 4797, 4798, 4799, 0, 1]
    words = np.array([sv.decode_int32_samples(each.sample) for each in asdus])
    np.testing.assert_allclose(words[:, [4, 5, 6, 0, 1, 2], 0] * np.repeat([0.01, 0.001], 3), block.data, atol=0.006)
    write_pcap(tmp_path / "sv.pcap", messages)
    fields = [f"-e{name}" for name in ("sv.svID", "sv.smpCnt", "sv.smpRate", "sv.meas_value", "_ws.expert")]
    rows = tshark(tmp_path / "sv.pcap", "-o", "sv.decode_data_as_phsmeas:TRUE", "-Tfields", *fields).splitlines()
    assert rows[3].split("\t") == ["MU 7,MU 7", "0,1", "4800,4800", ",".join(map(str, words[6:, :, 0].ravel())), ""]


@settings(max_examples=40)
@given(
    st.sampled_from([(4000, 1), (4800, 1), (4800, 2), (5760, 1), (12800, 8), (14400, 6), (15360, 8), (96000, 1)]),
    st.floats(0, 0.999),
    st.integers(1, 12),
    st.integers(1, 12),
    st.booleans(),
)
def test_round_trip_however_frames_are_batched(profile, start_s, per_payload, per_batch, with_time):
    rate, asdus = profile
    block = three_phase(rate, 96, t_ns=START_NS + round(int(start_s * rate) * 1e9 / rate))
    frames = encode_sv(block, asdus_per_frame=asdus, with_time=with_time)
    parts = [frames[at : at + per_payload] for at in range(0, len(frames), per_payload)]
    decoder, blocks = PayloadDecoder(sample_rate_hz=rate), []
    for at in range(0, len(parts), per_batch):
        batch = parts[at : at + per_batch]
        blocks += decoder.decode([b"".join(frame for _, frame in part) for part in batch], batch[-1][-1][0] + 10**6)
    (found,) = joined(blocks)
    assert (found.t_ns, found.rate_hz, decoder.counts) == (block.t_ns, rate, {})
    np.testing.assert_allclose(found.values()[:, [4, 5, 6, 0, 1, 2]], block.data, atol=0.006)


def test_encoding_between_counter_instants_keeps_the_phase():
    shifted = three_phase(t_ns=START_NS + 100_000)
    (found,), _ = decoded([frame for _, frame in encode_sv(shifted)])
    times_s = (found.t_ns - shifted.t_ns) / 1e9 + np.arange(len(found)) / 4000
    np.testing.assert_allclose(found.values()[:, 4], 9e4 * np.cos(2 * np.pi * 50 * times_s + 0.3), atol=0.1)


def test_encoding_marks_nan_and_names_an_absent_channel():
    block = three_phase(count=3)
    block.data[1, 0] = np.nan
    (found,), _ = decoded([frame for _, frame in encode_sv(block)])
    assert np.argwhere(np.isnan(found.data)).tolist() == [[1, 4], [1, 7]]
    with pytest.raises(ChannelError, match="IX"):
        encode_sv(block, channels=["IX"])


@pytest.mark.parametrize("together", [False, True])
@pytest.mark.parametrize(
    "dress",
    [
        lambda n: sv_frame(asdu(n), tags=VLAN),
        lambda n: sv_frame(asdu(n), tags=VLAN * (n % 2)),
        lambda n: sv_frame(asdu(n), tags=VLAN + struct.pack(">3H", 0x892F, 110, n)),
        lambda n: sv_frame(asdu(n)) + struct.pack(">3H", n, 0xA06E, 0x88FB),
        lambda n: sv_frame(asdu(n)) + struct.pack(">3HI", n, 0xB06E, 0x88FB, 0xDEADBEEF - n),
        lambda n: sv_frame(asdu(n), security=ber(0x81, b"signature")),
        lambda n: sv_frame(asdu(n, after=ber(0x8F, b"new"), synch=None)),
        lambda n: sv_frame(asdu(n, sv_id="x" * 129)),
        lambda n: sv_frame(asdu(n), to="aa0100400001"),
        lambda n: sv_frame(asdu(n), to="84a938000001"),
    ],
)
def test_tags_trailers_and_options(dress, together):
    frames = [dress(count) for count in range(12)]
    blocks, decoder = decoded([b"".join(frames)] if together else frames)
    assert (counts_in(blocks), decoder.counts) == ([list(range(12))], {})


@pytest.mark.parametrize("error", [-4, 4])
def test_a_wrong_length_field_is_counted(error):
    blocks, decoder = decoded([sv_frame(asdu(count), length_error=error) for count in range(3)])
    assert (counts_in(blocks), decoder.counts) == ([[0, 1, 2]], {"length_mismatch": 3})


@pytest.mark.parametrize("odd_one", [0, 3, 17])
def test_every_frame_is_checked_against_the_cached_layout(odd_one):
    frames = [sv_frame(asdu(count)) for count in range(18)]
    frames[odd_one] = frames[odd_one].replace(b"\x87\x40", b"\x87\x44")
    blocks, decoder = decoded(frames)
    assert [count for part in counts_in(blocks) for count in part] == [n for n in range(18) if n != odd_one]
    assert decoder.counts == {"malformed": 1}


def test_twenty_streams_on_one_port():
    blocks, _ = decoded([sv_frame(asdu(n, sv_id=f"MU{unit:02}", value=unit)) for n in range(5) for unit in range(20)])
    assert {block.stream: block.data[:, 0].tolist() for block in blocks} == {f"MU{n:02}": [n] * 5 for n in range(20)}


def test_one_svid_at_two_addresses_is_two_streams():
    blocks, _ = decoded([sv_frame(asdu(0)), sv_frame(asdu(0), app_id=0x4001)])
    assert [block.stream for block in blocks] == ["MU", "MU (01-0c-cd-04-00-01, APPID 4001)"]


def test_lost_repeated_and_reordered_frames_keep_their_times():
    blocks, decoder = decoded([sv_frame(asdu(count)) for count in (0, 0, 2, 1, 2, 3, 7, 8)])
    assert counts_in(blocks) == [[0, 1, 2, 3], [7, 8]]
    assert ([block.t_ns - START_NS for block in blocks], decoder.counts) == ([0, 1_750_000], {"repeated": 2})
    (late,) = decoder.decode([sv_frame(asdu(5))], START_NS + 9_000_000)
    assert late.t_ns == START_NS + 1_250_000


@pytest.mark.parametrize(
    ("quality", "bad"),
    [(1, True), (2, True), (0x000B, True), (0x0043, True), (0x0800, True), (0x0203, False), (0x2000, False)],
)
def test_quality(quality, bad):
    (block,), decoder = decoded([sv_frame(asdu(0, value=7)), sv_frame(asdu(1, value=7, quality=quality))])
    np.testing.assert_array_equal(block.data[:, 0], [7, np.nan if bad else 7])
    assert decoder.counts["bad_quality"] == bad


@pytest.mark.parametrize(("synch", "locked"), [(0, False), (1, None), (2, True), (9, None), (None, None)])
def test_only_a_global_clock_is_locked(synch, locked):
    assert decoded([sv_frame(asdu(0, synch=synch))])[0][0].locked is locked


def test_simulated_frames_stay_apart():
    def both(count):
        return [sv_frame(asdu(count, value=-1), simulated=True), sv_frame(asdu(count, value=1))]

    blocks, decoder = decoded(both(0) + both(1))
    assert (counts_in(blocks), decoder.counts) == ([[1, 1]], {"simulated": 2})
    blocks, decoder = decoded(both(0) + both(1), accept_simulated=True)
    assert (counts_in(blocks), decoder.counts) == ([[-1, -1]], {"displaced": 2})


def test_another_data_set_needs_names_and_loses_them_with_its_revision():
    samples = struct.pack(">iIiIfI", 1500, 0, 200, 0, 63.5, 0)
    blocks, decoder = decoded([sv_frame(asdu(0, samples=samples))])
    assert blocks == [] and "sv_channels" in decoder.waiting_for
    (block,), decoder = decoded([sv_frame(asdu(0, samples=samples))], sv_channels=["I1", "U1", "V2:float"])
    assert (block.values().tolist(), block.channels[2].name) == ([[1.5, 2, 63.5]], "V2")
    assert decoder.decode([sv_frame(asdu(1, samples=samples, revision=2))], START_NS) == []
    assert "confRev 2" in decoder.waiting_for
