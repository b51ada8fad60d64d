import re
import struct
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtlocator.formats.c37118.config import Configuration, Phasor, Pmu
from rtlocator.formats.c37118.decoder import C37118Decoder
from rtlocator.formats.c37118.encoder import describe, encode_c37118, encode_configuration, encode_data
from rtlocator.formats.c37118.frame import Command, Framer, FrameType, encode_command
from rtlocator.formats.capture.pcap_writer import write_pcap
from rtlocator.formats.payload import PayloadDecoder
from support.format_builders import START_NS, phasor_block, pmu_config, pmu_data, pmu_frame, tshark


def decoded(*frames):
    decoder = PayloadDecoder()
    return decoder.decode(frames, 0), decoder


@pytest.mark.parametrize(
    ("data_format", "layout", "numbers", "expected"),
    [
        (0b1000, "4h", (300, -400, -7, 0), [600 - 800j, -14]),
        (0b1001, "HhHh", (50_000, 15_708, 7, -31_416), [100_000j, -14]),
        (0b1010, "4f", (300, -400, -7, 0), [300 - 400j, -7]),
        (0b1011, "4f", (50_000, np.pi / 2, 7, np.pi), [50_000j, -7]),
        (0b1000, "4h", (-32768, -32768, 7, 0), [np.nan, 14]),
        (0b1001, "HhHh", (5, -32768, 32768, 0), [np.nan, 65536]),
        (0b1011, "4f", (np.nan, np.nan, 7, 0), [np.nan, 7]),
        (0b1000, "4h", (300, 0, 32767, 9), [600, np.nan]),
        (0b1001, "HhHh", (300, 0, 65535, 9), [600, np.nan]),
    ],
)
def test_four_encodings_with_missing_and_clipped_values(data_format, layout, numbers, expected):
    (block,), _ = decoded(
        pmu_config(data_format=data_format, unit=200_000), pmu_data(3, numbers=numbers, layout=layout)
    )
    np.testing.assert_allclose(block.values()[0], expected, rtol=1e-5)
    assert (block.t_ns - START_NS, block.rate_hz, block.nominal_hz, block.stream) == (60_000_000, 50, 50, "EAST")
    assert [channel.unit for channel in block.channels] == ["V", "A"]


@pytest.mark.parametrize("kind", [FrameType.CFG2, FrameType.CFG3])
@pytest.mark.parametrize("data_format", [0, 1, 0b1110, 0b1111])
def test_round_trip(kind, data_format):
    block = replace(phasor_block(70, 60.0), window_s=0.04, digital_names=tuple("abcdefghijklmnop"))
    block.digital = np.random.default_rng(1).integers(0, 2, (70, 16), np.uint8)
    block.data[5] = block.data[9, 2] = np.nan
    (found,), _ = decoded(*(frame for _, frame in encode_c37118(block, data_format=data_format, kind=kind)))
    np.testing.assert_allclose(found.values(), block.values(), rtol=1e-4)
    assert np.array_equal(found.digital, block.digital)
    extras = (0.04, "B") if kind == FrameType.CFG3 else (None, "")
    assert (found.t_ns, found.window_s, found.channels[1].phase) == (START_NS, *extras)


@pytest.mark.parametrize(("kind", "data_format"), [(FrameType.CFG2, 0), (FrameType.CFG2, 11), (FrameType.CFG3, 1)])
def test_tshark_reads_what_is_encoded(tmp_path, kind, data_format):
    messages = encode_c37118(phasor_block(1), idcode=7, data_format=data_format, kind=kind)
    write_pcap(tmp_path / "pmu.pcap", [*messages, (START_NS, encode_command(7, Command.START))])
    text = tshark(tmp_path / "pmu.pcap", "-V", "-o", "tcp.check_checksum:TRUE", "-o", "ip.check_checksum:TRUE")
    assert text.count("[Checksum Status: Good]") == 6  # each packet's TCP segment and its frame
    assert "data transmission on" in text and not re.search("Malformed|incorrect", text)
    phasors = re.findall(r'Phasor #\d: "(\w+) *", +([\d.]+)([VA]) +\S *(-?[\d.]+)°', text)
    assert [(name, unit) for name, _, unit, _ in phasors] == [channel[:2] for channel in phasor_block().channels]
    assert [float(size) for _, size, _, _ in phasors] == pytest.approx([63500] * 3 + [420] * 3, rel=1e-4)
    assert [float(angle) for *_, angle in phasors] == pytest.approx([0, -120, 120] * 2, abs=0.01)


def test_several_pmus_with_one_name():
    blocks = [phasor_block(), replace(phasor_block(), data=2 * phasor_block().data)]
    configuration = describe(blocks, idcode=4)
    frames = encode_configuration(configuration, 9) + [frame for _, frame in encode_data(configuration, 9, blocks)]
    found, _ = decoded(b"".join(frames))
    assert [(block.stream, round(abs(block.data[0, 3]))) for block in found] == [("EAST (4)", 420), ("EAST (5)", 840)]


def cfg3(*kinds_and_scales, service=b"P", window_us=0):
    """Two phasors as floats, at 50 reports a second."""
    body = struct.pack(">HIH5sH16x4H6s", 0, 10**6, 1, b"\x04EAST", 7, 0b1010, 2, 0, 0, b"\x02VA\x02IA")
    body += b"".join(struct.pack(">2xBxff", kind, scale, 0) for kind, scale in kinds_and_scales)
    return pmu_frame(5, body + struct.pack(">12xci4xHHh", service, window_us, 1, 0, 50))


CFG3_DATA = pmu_frame(0, struct.pack(">H6f", 0, 30, -40, 2, 0, 50, 0))


@pytest.mark.parametrize(
    ("phasors", "values", "components"),
    [
        ([(1, 2000), (9, 240)], [60_000 - 80_000j, 480], ["positive", "positive"]),
        ([(0, 0), (0, 0)], [30 - 40j, 2], ["", ""]),
    ],
)
def test_cfg3_scales_floats_and_names_components_unless_its_fields_are_unfilled(phasors, values, components):
    (block,), _ = decoded(cfg3(*phasors), CFG3_DATA)
    assert (list(block.values()[0]), [channel.phase for channel in block.channels]) == (values, components)


@pytest.mark.parametrize(
    ("scales", "global_id", "applies"),
    [
        ((4.01573, 0.09377), bytes(16), False),
        ((4.01573, 0.09377), b"a maker's own ID", True),
        ((2090.909, 240), bytes(16), True),
        ((2.5, 0.04), bytes(16), True),
    ],
)
def test_the_scales_that_the_first_release_simulated_beside_its_floats_are_ignored(scales, global_id, applies):
    body = struct.pack(">HIH5sH16s4H6s", 0, 10**6, 1, b"\x04EAST", 7, global_id, 0b1010, 2, 0, 0, b"\x02VA\x02IA")
    body += struct.pack(">2xBxff2xBxff", 4, scales[0], 0, 12, scales[1], 0)
    body += struct.pack(">3fciiHHh", np.inf, np.inf, np.inf, b"P", 40_000, 20_000, 1, 0, 50)
    (block,), _ = decoded(pmu_frame(5, body), CFG3_DATA)
    assert block.values()[0] == pytest.approx(np.multiply([30 - 40j, 2], scales if applies else 1))


@pytest.mark.parametrize(
    ("service", "window_us", "window_s"), [(b"M", 90_000, 0.09), (b"M", 0, 0.2), (b"P", 0, 0.04), (b"\0", 0, None)]
)
def test_cfg3s_class_stands_in_for_a_missing_window(service, window_us, window_s):
    (block,), _ = decoded(cfg3((4, 1), (12, 1), service=service, window_us=window_us), CFG3_DATA)
    assert block.window_s == window_s


@pytest.mark.parametrize(("fraction", "slip"), [(16_666, None), (16_667, None), (17_000, "0.333"), (25_000, "8.33")])
def test_stamps_off_the_report_grid_are_noted(fraction, slip):
    body = struct.pack(">H6fh", 0, 30, -40, 2, 0, 50, 0, 0)
    (_,), decoder = decoded(pmu_config(rate=60), pmu_frame(0, body, fraction=fraction))
    assert (f"{slip} ms off the grid" in decoder.last_problem) if slip else not decoder.counts


def test_a_cfg3_in_pieces():
    phasors = tuple(Phasor(f"{number:0200}", "V", 0.5, "positive", 0.25) for number in range(700))
    configuration = Configuration((Pmu("Süd", 1, 0, phasors, 60.0, window_s=0.1),), -5)
    pieces = encode_configuration(configuration, 7, kind=FrameType.CFG3)
    decoder = C37118Decoder()
    decoder.decode([pieces[0], pieces[2]])
    assert (len(pieces), decoder.configuration(7), decoder.problems.counts) == (3, None, {"malformed": 1})
    (block,) = decoder.decode([*pieces, pmu_frame(0, struct.pack(">H1400h4x", 0, *[100, 0] * 700))])
    assert decoder.configuration(7) == configuration
    assert (block.rate_hz, block.data[0, 0]) == (0.2, pytest.approx(50 * np.exp(-0.25j)))
    assert decoder.problems.counts["angle_adjustment"] == 1


@given(st.lists(st.integers(1, 90), min_size=1, max_size=9), st.binary(max_size=20))
def test_the_same_frames_whatever_the_chunking(sizes, noise):
    frames = [pmu_config(), *(pmu_data(n, numbers=[0xAA010010] * 4, layout="4I") for n in range(4))]
    broken = frames[2][:-1] + bytes([frames[2][-1] ^ 1])
    stream = noise + frames[0] + frames[1] + broken + b"\xaa\x01\xff" + frames[3] + frames[4]
    framer, found, at = Framer(), [], 0
    while at < len(stream):
        size = sizes[at % len(sizes)]
        found += framer.feed(stream[at : at + size])
        at += size
    assert found + framer.flush() == [frames[0], frames[1], frames[3], frames[4]]
    assert framer.skipped_bytes == len(noise) + len(broken) + 3


def test_data_ahead_of_its_configuration_is_held():
    blocks, decoder = decoded(pmu_data(0), pmu_data(1))
    assert (blocks, decoder.waiting_for) == ([], "a C37.118 configuration frame for IDCODE 7")
    (block,) = decoder.decode([pmu_frame(1, b"header text"), pmu_config(), pmu_data(2)], 0)
    assert (len(block), decoder.waiting_for) == (3, None)


def test_the_layout_is_swapped_at_once_and_only_when_it_changes():
    swapped = pmu_config(names=("VB", "IB"))
    frames = [pmu_config(), pmu_data(0), pmu_config(), pmu_config(kind=2, rate=100), pmu_data(1), swapped, pmu_data(2)]
    (first, second, third), decoder = decoded(*frames)
    assert first.channels is second.channels and second.rate_hz == 50
    assert (third.channels[0].name, decoder.counts) == ("VB", {"configuration_changed": 1})


def test_the_change_flag_and_a_wrong_size_ask_for_the_configuration():
    decoder = C37118Decoder()
    steps = [
        ([pmu_config(), pmu_data(0)], set()),
        ([pmu_data(1, stat=0x0400)], {7}),
        ([pmu_config(), pmu_data(2, stat=0x0400)], set()),
        ([pmu_data(3)], {7}),
        ([pmu_config()], set()),
        ([pmu_data(4, numbers=[1] * 4, layout="4h")], {7}),
    ]
    for frames, stale in steps:
        decoder.decode(frames)
        assert decoder.stale == stale
    assert decoder.problems.counts == {"size_mismatch": 1}


@pytest.mark.parametrize(
    ("fields", "usable", "locked"),
    [
        ({"stat": 0x0800 | 0x0200 | 2 << 6}, True, True),
        ({"stat": 0x4000}, False, True),
        ({"stat": 0x8000}, False, True),
        ({"stat": 0x2000}, True, False),
        ({"stat": 0x1000}, True, False),
        ({"stat": 5 << 6}, True, False),
        ({"stat": 0x0010}, True, False),
        ({"quality": 0x0F}, True, False),
        ({"quality": 0x10}, True, True),
        ({"numbers": [0] * 4, "frequency": 0}, False, True),
        ({"numbers": [0] * 4}, True, True),
    ],
)
def test_stat_and_time_quality(fields, usable, locked):
    (block,), _ = decoded(pmu_config(), pmu_data(**fields))
    assert (np.isnan(block.data).tolist(), block.locked) == ([[not usable] * 2], locked)


def test_different_time_bases_agree_on_an_instant():
    (one,), _ = decoded(pmu_config(time_base=16_777_215), pmu_data(fraction=4_026_532))
    (other,), _ = decoded(pmu_config(), pmu_data(fraction=240_000))
    assert one.t_ns == other.t_ns == START_NS + 240_000_000


def test_gaps_and_repeats_start_new_blocks():
    blocks, _ = decoded(pmu_config(), *map(pmu_data, (48, 49, 50, 53, 53)))
    assert [((block.t_ns - START_NS) // 20_000_000, len(block)) for block in blocks] == [(48, 3), (53, 1), (53, 1)]


def test_a_bad_checksum_is_counted():
    blocks, decoder = decoded(pmu_config(), pmu_data(0)[:-1] + b"?", pmu_data(1))
    assert (len(blocks), decoder.counts) == (1, {"malformed": 1})
