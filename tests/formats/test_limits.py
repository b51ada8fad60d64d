"""Input past a limit is refused before it takes memory, and input within the limits takes work in proportion."""

import sys
import tracemalloc
import zipfile
from contextlib import contextmanager

import msgpack
import numpy as np
import pytest

from rtlocator.formats.c37118 import frame as c37118_frame
from rtlocator.formats.capture.file import CaptureWriter, read_capture
from rtlocator.formats.comtrade.reader import read_record
from rtlocator.formats.files import read_streams
from rtlocator.formats.payload import PayloadDecoder
from rtlocator.model import limits
from rtlocator.model.errors import FormatError, LimitError
from support.format_builders import (
    START_NS,
    asdu,
    cfg_text,
    dat_bytes,
    pcap_bytes,
    pmu_config,
    pmu_data,
    pmu_frame,
    sv_frame,
    tcp,
)


@contextmanager
def memory_under(mebibytes):
    tracemalloc.start()
    try:
        yield
        assert tracemalloc.get_traced_memory()[1] < mebibytes * limits.MIB
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(("name", "head"), [("r.dat", b"1,0"), ("r.cfg", b"a,b"), ("r.pcap", pcap_bytes([]))])
def test_a_file_past_the_size_limit_is_not_read(tmp_path, name, head):
    (tmp_path / "r.cfg").write_text(cfg_text())
    (tmp_path / "r.dat").write_bytes(dat_bytes())
    with (tmp_path / name).open("wb") as file:
        file.write(head)
        file.truncate(limits.MAX_FILE_BYTES + 1)
    with memory_under(2), pytest.raises(LimitError, match=f"{name}: .* past the limit"):
        read_streams(tmp_path / name)


def test_a_zip_that_expands_too_far_or_lies_about_it(tmp_path):
    path, size = tmp_path / "r.zip", 40 * limits.MIB
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("r.cfg", cfg_text())
        archive.writestr("r.dat", bytes(size))
    with memory_under(2), pytest.raises(LimitError, match="would expand to 40 MiB"):
        read_streams(path)
    path.write_bytes(path.read_bytes().replace(size.to_bytes(4, "little"), (99).to_bytes(4, "little")))
    with memory_under(2), pytest.raises(FormatError, match="damaged"):
        read_streams(path)


@pytest.mark.parametrize(
    "cfg",
    [
        cfg_text().replace("2,2A", "2,999999999A"),
        cfg_text().replace("0D", "999999999D"),
        cfg_text(rates=("999999999", "1000,4")),
        cfg_text(rates=("1", "1e9,4")),
    ],
)
def test_counts_and_rates_in_a_configuration(cfg):
    with memory_under(2), pytest.raises(LimitError, match=r"line \d"):
        read_record(cfg.encode(), dat_bytes())


def test_a_declared_length_takes_no_memory_and_10_mhz_is_within_the_limits():
    with memory_under(2):
        stream = read_record(cfg_text(rates=("1", "1e7,9999999999")).encode(), dat_bytes(stamps=[0] * 4))
    assert (stream.count, stream.rate_hz) == (4, 1e7)


@pytest.mark.parametrize("kind", ["ASCII", "BINARY"])
def test_too_many_values(kind, monkeypatch):
    record = (cfg_text(kind=kind).encode(), dat_bytes(kind=kind))
    monkeypatch.setattr(limits, "MAX_RECORD_VALUES", 8)
    assert read_record(*record).count == 4
    monkeypatch.setattr(limits, "MAX_RECORD_VALUES", 7)
    with pytest.raises(LimitError, match="holds 8 values"):
        read_record(*record)


def test_too_many_gaps():
    count = 6 * limits.MAX_STRETCHES
    dat = dat_bytes(np.ones((count, 2), int), kind="BINARY", stamps=np.cumsum([100, 100, 900] * (count // 3)).tolist())
    with pytest.raises(LimitError, match="gaps"):
        read_record(cfg_text(rates=("0", f"0,{count}"), kind="BINARY").encode(), dat)


BLOCK = {"v": 1, "t_ns": START_NS, "rate_hz": 4000, "channels": ["VA"], "dtype": "<i2", "data": b"ab"}


@pytest.mark.parametrize(
    ("build", "kind"),
    [
        (lambda: msgpack.packb(BLOCK | {"data": bytes(limits.MAX_MESSAGE_BYTES)}), "past_limit"),
        (lambda: msgpack.packb(BLOCK | {"channels": ["VA"] * 2000}), "past_limit"),
        (lambda: msgpack.packb(BLOCK | {"channels": ["V" * 300]}), "past_limit"),
        (lambda: msgpack.packb(BLOCK | {"rate_hz": 1e12}), "past_limit"),
        (lambda: b"\x81\xa1v\xdd\xff\xff\xff\xff", "malformed"),
        (lambda: b"\x81\xa1v" + b"\x91" * 100_000, "malformed"),
        (lambda: b"\x81\xa1v\xdc\x03\xe8" + (b"\xdc\x0f\xa0" + b"\x90" * 4000) * 1000, "past_limit"),
        (lambda: sv_frame(asdu(0, samples=bytes(40_000))), "past_limit"),
        (lambda: sv_frame(asdu(0, samples=bytes(5000))), "past_limit"),
        (lambda: pmu_frame(3, bytes([0, 0, 0, 1, 0xFF, 0xFF])), "past_limit"),
    ],
)
def test_a_message_past_a_limit_is_counted(build, kind):
    decoder, payload = PayloadDecoder(), build()
    with memory_under(2):
        assert decoder.decode([payload], 0) == []
    assert decoder.counts == {kind: 1}


def test_what_waits_for_a_configuration_is_bounded():
    decoder = PayloadDecoder()
    with memory_under(6):
        for index in range(1, 400):
            decoder.decode([pmu_frame(0, bytes(30_000)), pmu_frame(5, index.to_bytes(2) + bytes(30_000))], 0)
    assert decoder.counts["no_configuration"] > 300 and decoder.counts["past_limit"] == 1


def test_the_number_of_streams_is_bounded_and_silent_ones_make_room():
    decoder = PayloadDecoder(sample_rate_hz=4000)
    frames = [sv_frame(asdu(0, sv_id=str(number))) for number in range(limits.MAX_STREAMS + 5)]
    assert (len(decoder.decode(frames, START_NS)), decoder.counts) == (limits.MAX_STREAMS, {"past_limit": 5})
    assert len(decoder.decode(frames[-5:], START_NS + 10**10)) == 5


def test_false_frame_starts_cost_a_bounded_amount_of_checking(monkeypatch):
    checked, crc = [], c37118_frame.crc_hqx
    monkeypatch.setattr(c37118_frame, "crc_hqx", lambda data, start: checked.append(len(data)) or crc(data, start))
    noise = b"\xaa\x01\xff\xf0" * 50_000
    framer = c37118_frame.Framer()
    assert framer.feed(noise) + framer.feed(pmu_config()) + framer.flush() == [pmu_config()]
    assert sum(checked) < 100 * len(noise)


def test_a_capture_stops_growing_while_it_can_still_be_read(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_FILE_BYTES", 200)
    with CaptureWriter(tmp_path / "c") as writer:
        writer.write("S", 1, bytes(100))
        with pytest.raises(LimitError, match="reached the limit"):
            writer.write("S", 2, bytes(100))
    assert read_capture(tmp_path / "c") == ([("S", 1, bytes(100))], 139, False, False)


def lossy_sv(count):
    numbers = [number for number in range(count) if number % 7]
    frames = [sv_frame(asdu(number % 4000, synch=number // 50 % 2)) for number in numbers]
    return pcap_bytes(frames, times_ns=[START_NS + 250_000 * number for number in numbers])


def reversed_tcp(count):
    segments = [tcp(len(pmu_config()) + len(pmu_data()) * n, pmu_data(n)) for n in reversed(range(count))]
    return pcap_bytes([tcp(0, pmu_config()), *segments], link_type=101)


@pytest.mark.parametrize("build", [lossy_sv, reversed_tcp])
def test_ten_times_the_capture_takes_ten_times_the_calls(tmp_path, build):
    def calls(count):
        (tmp_path / "c.pcap").write_bytes(build(count))
        events = []
        sys.setprofile(lambda *_: events.append(None))
        try:
            (stream,) = read_streams(tmp_path / "c.pcap")
        finally:
            sys.setprofile(None)
        assert stream.count > 0.8 * count
        return len(events)

    assert calls(5000) < 11 * calls(500)
