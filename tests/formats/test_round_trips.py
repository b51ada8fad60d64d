"""A block comes back exactly from a COMTRADE record, a message and a capture."""

import subprocess
import sys

import comtrade
import msgpack
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from rtlocator.formats.block_message import BlockDecoder, encode_block
from rtlocator.formats.capture.file import CaptureWriter, read_capture
from rtlocator.formats.comtrade.reader import read_record
from rtlocator.formats.comtrade.writer import encode_comtrade, write_comtrade
from rtlocator.formats.files import read_messages, read_streams
from rtlocator.formats.payload import PayloadDecoder
from rtlocator.model.block import Block, Channel
from rtlocator.model.errors import FormatError, ServiceError
from support.format_builders import START_NS, three_phase

NAMES = st.text(min_size=1, max_size=8)


@st.composite
def blocks(draw):
    channel = st.builds(
        Channel,
        NAMES,
        st.sampled_from(["V", "A", ""]),
        NAMES,
        NAMES,
        st.sampled_from([0.0, 12.5e-6]),
        ratio=st.just(1.0),
    )
    channels = tuple(draw(st.lists(channel, min_size=1, max_size=3)))
    count, dtype = draw(st.integers(1, 20)), np.dtype(draw(st.sampled_from(["<i2", "<i4", "<f4", "<c8"])))
    real = st.floats(-(2.0**100), 2.0**100, width=32) | st.just(np.nan)
    elements = {"i": None, "f": real, "c": st.builds(complex, real, real)}[dtype.kind]
    digital_names = tuple(draw(st.lists(NAMES, max_size=18)))
    return Block(
        t_ns=draw(st.integers(0, 4 * 10**18)),
        rate_hz=draw(st.floats(0.1, 1e7)),
        channels=channels,
        data=draw(arrays(dtype, (count, len(channels)), elements=elements)),
        scale=draw(st.none() | st.tuples(*[st.floats(1e-6, 1e4)] * len(channels))),
        locked=draw(st.none() | st.booleans()),
        stream=draw(NAMES),
        nominal_hz=draw(st.sampled_from([None, 50.0, 60.0])),
        window_s=draw(st.sampled_from([None, 0.04])) if dtype.kind == "c" else None,
        digital_names=digital_names,
        digital=draw(arrays("u1", (count, len(digital_names)), elements=st.integers(0, 1))) if digital_names else None,
    )


def assert_same(found, block):
    for field in ("t_ns", "rate_hz", "channels", "locked", "stream", "nominal_hz", "window_s", "digital_names"):
        assert getattr(found, field) == getattr(block, field), field
    assert found.data.dtype == block.data.dtype
    np.testing.assert_array_equal(found.values(), block.values())
    np.testing.assert_array_equal(found.digital, block.digital)


@settings(max_examples=60)
@given(blocks())
def test_comtrade_and_messages_are_lossless(block):
    (found,) = read_record(*encode_comtrade(block)).blocks
    assert_same(found, block)
    assert_same(BlockDecoder().decode(encode_block(block)), block)


@pytest.mark.filterwarnings("ignore:.*nanosecond")
def test_the_comtrade_package_reads_what_is_written(tmp_path):
    block = three_phase()
    block.digital_names, block.digital = ("trip",), (np.arange(400)[:, None] > 99).astype(np.uint8)
    write_comtrade(tmp_path / "r.cfg", block)
    peer = comtrade.load(str(tmp_path / "r.cfg"))
    assert peer.analog_channel_ids == ["VA", "VB", "VC", "IA", "IB", "IC"]
    assert np.array_equal(np.transpose(peer.analog), block.data)
    assert np.array_equal(peer.status[0], block.digital[:, 0])
    assert (peer.start_timestamp.isoformat(), peer.time[4]) == ("2027-01-15T08:00:00", pytest.approx(1e-3))


def message(**changes):
    fields = {"v": 1, "t_ns": START_NS, "rate_hz": 4000, "channels": ["VA", "IA"], "dtype": "<i2", "scale": [10, 2]}
    return msgpack.packb(fields | {"data": bytes([1, 0, 2, 0, 3, 0, 4, 0])} | changes)


def test_a_gateways_plain_message_and_cached_layout():
    later = message(t_ns=START_NS + 500_000, locked=True, sequence=7)
    first, second = PayloadDecoder().decode([message(), later], 0)
    assert first.values().tolist() == [[10, 4], [30, 8]]
    assert (first.locked, second.locked, second.t_ns) == (None, True, first.end_ns)
    assert first.channels is second.channels and first.scale is second.scale


def test_an_infinite_sample_is_a_bad_one():
    (block,) = PayloadDecoder().decode([message(dtype="<f4", data=np.array([np.inf, 1], "<f4").tobytes())], 0)
    np.testing.assert_array_equal(block.values(), [[np.nan, 2]])


def test_a_messages_kilovolts_become_volts():
    (block,) = PayloadDecoder().decode([message(units=["kV", "A"])], 0)
    assert (block.channels[0].unit, block.values()[0, 0]) == ("V", 10_000)


@pytest.mark.parametrize(
    "changes",
    [
        {"v": 2},
        {"t_ns": 1.8e18},
        {"t_ns": 2**63},
        {"rate_hz": float("nan")},
        {"rate_hz": "4000"},
        {"channels": [1, 2]},
        {"dtype": "O"},
        {"scale": [1]},
        {"scale": [1, float("inf")]},
        {"locked": "yes"},
        {"data": b"odd"},
        {"data": "text"},
        {"digital": b"", "digital_names": ["trip"]},
    ],
)
def test_a_bad_message_is_counted_and_its_neighbours_go_on(changes):
    decoder = PayloadDecoder()
    assert len(decoder.decode([message(), message(**changes), message()], 0)) == 2
    assert decoder.counts == {"malformed": 1}
    assert next(iter(changes)) in decoder.last_problem


def test_a_capture_appends_after_being_cut_short(tmp_path):
    path, block = tmp_path / "live.capture", three_phase()
    sent = [(START_NS + at, encode_block(block.cut(at, at + 100))) for at in range(0, 400, 100)]
    with CaptureWriter(path) as writer:
        for arrival_ns, payload in sent[:3]:
            writer.write("north/S", arrival_ns, payload)
    path.write_bytes(path.read_bytes()[:-5])
    (stream,) = read_streams(path)
    assert (stream.count, stream.name) == (200, "north/S")
    assert "cut short" in stream.notes[0]
    with CaptureWriter(path) as writer:
        for arrival_ns, payload in sent[2:]:
            writer.write("north/S", arrival_ns, payload)
        writer.write("north/R", *sent[0])
    assert read_messages(path, source="S") == sent
    assert [stream.count for stream in read_streams(path)] == [400, 100]
    assert np.array_equal(read_streams(path, source="north/S")[0].blocks[0].data, block.data)
    with pytest.raises(FormatError, match="'north/R', 'north/S'"):
        read_streams(path, source="T")


def test_version_1_of_the_capture_file_stays_readable(tmp_path):
    head, record = b"rtlocator capture\n\x01\x00", bytes.fromhex("e1b0154a 0500000000000000 0100 02000000 53 6869")
    (tmp_path / "c").write_bytes(head + record)
    assert read_capture(tmp_path / "c").messages == [("S", 5, b"hi")]
    (tmp_path / "c").write_bytes(head.replace(b"\x01", b"\x02") + record)
    with pytest.raises(FormatError, match="version 2"):
        read_capture(tmp_path / "c")


def test_the_writer_spoils_no_other_file(tmp_path):
    (tmp_path / "notes").write_text("precious")
    with CaptureWriter(tmp_path / "damaged") as writer:
        writer.write("S", 1, b"first")
        writer.write("S", 2, b"second")
    damaged = (tmp_path / "damaged").read_bytes().replace(b"first", b"fir5t")
    (tmp_path / "damaged").write_bytes(damaged)
    for name, words in (("notes", "not an rtlocator capture"), ("damaged", "damaged at byte 20")):
        with pytest.raises(FormatError, match=words):
            CaptureWriter(tmp_path / name)
    assert ((tmp_path / "notes").read_text(), (tmp_path / "damaged").read_bytes()) == ("precious", damaged)
    with pytest.raises(ServiceError, match="cannot be written"):
        CaptureWriter(tmp_path / "absent" / "capture")


def test_reading_files_does_not_import_numba():
    code = "import sys, rtlocator.formats.files; print('numba' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "False\n"
