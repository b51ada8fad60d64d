import json
import struct
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtlocator.formats.capture.packets import extract_messages
from rtlocator.formats.capture.pcap import read_packets
from rtlocator.formats.files import read_messages, read_streams
from rtlocator.model.errors import FormatError
from support.format_builders import (
    START_NS,
    asdu,
    cfg_text,
    dat_bytes,
    datagram,
    ethernet,
    ip_packet,
    pcap_bytes,
    pcapng_bytes,
    pmu_config,
    pmu_data,
    pmu_frame,
    sv_frame,
    tcp,
    tshark,
)

PMU_FRAMES = [pmu_config(), *map(pmu_data, range(5))]
PMU_BYTES = b"".join(PMU_FRAMES)
SV_FRAMES = [sv_frame(asdu(count)) for count in range(6)]


@pytest.fixture
def saved(tmp_path):
    def save(content):
        (tmp_path / "capture.dat").write_bytes(content)  # the content decides, not the name
        return tmp_path / "capture.dat"

    return save


def payloads(content):
    return [message.payload for message in extract_messages(read_packets(content, []), [])]


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize(("build", "step_ns"), [(pcap_bytes, 250_000), (pcapng_bytes, 250_001)])
def test_file_formats_and_byte_orders(saved, build, step_ns, order):
    goose = SV_FRAMES[0].replace(b"\x88\xba", b"\x88\xb8")
    path = saved(build([*SV_FRAMES, goose], order=order))
    assert read_messages(path) == [(START_NS + step_ns * n, frame) for n, frame in enumerate(SV_FRAMES)]


def test_times_agree_with_tshark(saved):
    path = saved(pcapng_bytes(SV_FRAMES))
    theirs = tshark(path, "-Tfields", "-eframe.time_epoch").replace(".", "").split()
    assert [t_ns for t_ns, _ in read_messages(path)] == list(map(int, theirs))


@pytest.mark.parametrize(
    ("link_type", "head"),
    [
        (1, bytes(12) + b"\x81\x00\x00\x05\x08\x00"),
        (0, b"\x02\x00\x00\x00"),
        (101, b""),
        (113, bytes(14) + b"\x08\x00"),
        (276, b"\x08\x00" + bytes(18)),
    ],
)
def test_link_types(link_type, head):
    assert payloads(pcap_bytes([head + tcp(1, PMU_BYTES)], link_type=link_type)) == PMU_FRAMES


def test_sampled_values_from_a_cooked_capture(saved):
    path = saved(pcap_bytes([bytes(14) + frame[12:] for frame in SV_FRAMES], link_type=113))
    assert read_streams(path)[0].blocks[0].data[:, 0].tolist() == list(range(6))


def test_udp_over_ipv6_and_in_fragments():
    whole = datagram(PMU_BYTES)
    six = struct.pack(">B3xHB33x", 0x60, len(whole), 17) + whole
    pieces = [ip_packet(17, whole[64:], fragment=8), ip_packet(17, whole[:64], fragment=0x2000)]
    assert payloads(pcap_bytes([six], link_type=101)) == payloads(pcap_bytes(pieces, link_type=101)) == PMU_FRAMES


@given(st.data(), st.sampled_from([0, 2**32 - 100]))
def test_tcp_split_reordered_and_retransmitted(data, first):
    cuts = sorted(data.draw(st.sets(st.integers(1, len(PMU_BYTES) - 1), max_size=12)))
    segments = [*zip([0, *cuts], [*cuts, len(PMU_BYTES)], strict=True), (50, 150)]
    packets = [tcp(first + 1 + start, PMU_BYTES[start:stop]) for start, stop in data.draw(st.permutations(segments))]
    assert payloads(pcap_bytes([ethernet(packet) for packet in (tcp(first, b"", flags=2), *packets)])) == PMU_FRAMES


def test_a_segment_that_the_capture_lost_costs_only_its_frames():
    hole = len(PMU_FRAMES[0]) + len(PMU_FRAMES[1]) + 10
    packets = [tcp(1, PMU_BYTES[:hole]), tcp(hole + 11, PMU_BYTES[hole + 10 :])]
    assert payloads(pcap_bytes(packets, link_type=101)) == PMU_FRAMES[:2] + PMU_FRAMES[3:]


def test_commands_over_tcp_with_data_over_udp(saved):
    packets = [tcp(1, pmu_frame(4, b"\x00\x05"), host=99), tcp(1, PMU_FRAMES[0])]
    path = saved(pcap_bytes(packets + [ip_packet(17, datagram(frame)) for frame in PMU_FRAMES[1:]], link_type=101))
    assert [payload for _, payload in read_messages(path)] == PMU_FRAMES
    assert [(stream.kind, stream.count) for stream in read_streams(path)] == [("c37118", 5)]


def test_a_reconnection_is_one_stream_and_another_host_is_another(saved):
    packets = [tcp(1, PMU_BYTES), tcp(9, pmu_config() + pmu_data(5), port=50001), tcp(1, PMU_BYTES, host=2)]
    assert [stream.count for stream in read_streams(saved(pcap_bytes(packets, link_type=101)))] == [6, 5]


def test_bad_samples_are_nan_in_blocks_but_count_in_the_files_mean(saved):
    frames = [sv_frame(asdu(0, value=1000)), sv_frame(asdu(1, value=3000, quality=1))] * 2
    (stream,) = read_streams(saved(pcap_bytes([*frames, sv_frame(asdu(2, value=2000))])))
    assert (stream.count, stream.mean_abs[0]) == (3, 2)
    np.testing.assert_array_equal(stream.blocks[0].values()[:, 0], [1, np.nan, 2])


def test_a_file_shows_simulated_and_unnamed_streams_apart(saved):
    frames = [SV_FRAMES[0], sv_frame(asdu(0), simulated=True), sv_frame(asdu(0, sv_id="wide", samples=bytes(96)))]
    live, simulated, wide = read_streams(saved(pcap_bytes(frames)))
    assert (live.name, simulated.name, len(wide.channels)) == ("MU", "MU (simulated)", 12)
    assert ["sv_channels" in " ".join(stream.notes) for stream in (live, wide)] == [False, True]


@pytest.mark.parametrize("build", [pcap_bytes, pcapng_bytes])
def test_a_capture_cut_short(saved, build):
    (stream,) = read_streams(saved(build(SV_FRAMES)[:-9]))
    assert stream.count == 5 and "cut short" in stream.notes[0]


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (pcap_bytes([tcp(1, b"GET / HTTP/1.1")], link_type=101), "holds no sampled values"),
        (pcap_bytes([tcp(1, PMU_FRAMES[1])], link_type=101), "needs a C37.118 configuration frame for IDCODE 7"),
        (pcap_bytes(SV_FRAMES, link_type=105), "link type 105"),
        (pcap_bytes([frame[:60] for frame in SV_FRAMES]), "cut short"),
        (b"", "empty"),
    ],
)
def test_a_capture_with_nothing_to_read_says_why(saved, content, words):
    with pytest.raises(FormatError, match=f"capture.dat: .*{words}"):
        read_streams(saved(content))


def inspect(*arguments):
    return subprocess.run([sys.executable, "-m", "rtlocator", "inspect", *arguments], capture_output=True, text=True)


def test_inspect_as_json(saved):
    (stream,) = json.loads(inspect(saved(pcap_bytes([tcp(1, PMU_BYTES)], link_type=101)), "--json").stdout)["streams"]
    assert (stream["name"], stream["kind"], stream["rate_hz"], stream["count"]) == ("EAST", "c37118", 50, 5)
    assert stream["channels"][1] == {"name": "IA", "unit": "A", "mean_abs": 5}


def test_inspect_shows_names_as_text(tmp_path):
    text = cfg_text(head="[/bold]\x1b[2J,r,1999", digitals=["idle", "[red]trip"]).replace("VA", "[/x]")
    (tmp_path / "r.cfg").write_text(text)
    (tmp_path / "r.dat").write_bytes(dat_bytes(states=[[1, 0], [1, 0], [1, 1], [1, 1]]))
    shown = inspect(tmp_path / "r.cfg").stdout
    assert all(words in shown for words in ("[/bold]", "[/x]", "changed: [red]trip", "2500", "2027-01-15 08:00:00"))
    assert "\x1b" not in shown


def test_inspect_refuses_a_folder(tmp_path):
    done = inspect(tmp_path)
    assert (done.returncode, done.stderr) == (2, f"rtlocator: {tmp_path}: is a folder, not a file\n")
