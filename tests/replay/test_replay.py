"""What `replay` puts on the wire, seen by a plain subscriber; and the demo."""

import re
import signal
import subprocess
import urllib.request
from dataclasses import replace

import numpy as np
import pytest
import zmq

from rtlocator.formats.block_message import encode_block
from rtlocator.formats.c37118.encoder import encode_c37118
from rtlocator.formats.capture.file import CaptureWriter
from rtlocator.formats.capture.pcap_writer import write_pcap
from rtlocator.formats.comtrade.writer import write_comtrade
from rtlocator.formats.payload import PayloadDecoder
from rtlocator.formats.sv.encoder import encode_sv
from rtlocator.model.block import Block
from rtlocator.replay.restamp import restamped
from support.gateway import NS, block_messages, fault_record, write_settings
from support.processes import COMMAND, PATIENCE_S, free_port, run_command


def steady_phasors(seconds):
    record = fault_record()["S"]
    turns = np.exp(-2j * np.pi / 3 * np.arange(3))
    data = np.tile(np.r_[231e3 * turns, 500 * turns].astype(np.complex64), (50 * seconds, 1))
    return Block(record.t_ns, 50.0, record.channels, data)


def overheard(folder, count, *arguments):
    """The first `count` (topic, payload), heard by a subscriber that joins only when replay says that it waits."""
    port = free_port()
    settings = write_settings(folder, 1, {"main": f"zmq://127.0.0.1:{port}"})
    with (
        subprocess.Popen([*COMMAND, "replay", settings, *arguments], stderr=subprocess.PIPE, text=True) as replay,
        zmq.Context() as context,
        context.socket(zmq.SUB) as subscriber,
    ):
        try:
            assert "Waiting for a subscriber" in replay.stderr.readline()
            subscriber.rcvtimeo = 1000 * PATIENCE_S
            subscriber.subscribe(b"main/")
            subscriber.connect(f"tcp://127.0.0.1:{port}")
            return [tuple(subscriber.recv_multipart()) for _ in range(count)]
        finally:
            replay.terminate()


def test_a_capture_plays_back_bit_for_bit_to_a_late_subscriber(tmp_path):
    messages = list(block_messages(fault_record(), 1_700_000_000 * NS, odd_key="kept"))
    messages.insert(9, (messages[9][0], "S", b"even this"))
    with CaptureWriter(tmp_path / "both.capture") as writer:
        for at_ns, end, payload in messages:
            writer.write(f"main/{end}", at_ns + 5_000_000, payload)
    heard = overheard(tmp_path, len(messages), *(f"{end}={tmp_path}/both.capture" for end in "SR"), "--speed", "5")
    for end in "SR":
        sent = [payload for _, own, payload in messages if own == end]
        assert [payload for topic, payload in heard if topic == f"main/{end}".encode()] == sent


def test_the_c37118_configuration_goes_first_and_then_each_second(tmp_path):
    configuration, *data = encode_c37118(steady_phasors(3))
    write_pcap(tmp_path / "s.pcap", [*data[:5], (data[4][0], configuration[1]), *data[5:]])
    heard = overheard(tmp_path, 154, f"S={tmp_path}/s.pcap", "--speed", "10")
    assert [index for index, (_, frame) in enumerate(heard) if frame[1] >> 4 == 3] == [0, 6, 52, 103]


def test_a_loop_keeps_the_time_axis_advancing(tmp_path):
    write_comtrade(tmp_path / "s.cfg", fault_record()["S"].cut(0, 800))
    heard = overheard(tmp_path, 300, f"S={tmp_path}/s.cfg", "--loop", "--speed", "4")
    blocks = PayloadDecoder().decode([payload for _, payload in heard], 0)
    assert (np.diff([block.t_ns for block in blocks]) > 0).all()
    assert (blocks[100].t_ns - blocks[0].t_ns) % NS == 0
    assert (blocks[200].values() == blocks[0].values()).all()


@pytest.mark.parametrize("kind", ["block", "c37118", "sv"])
def test_restamping_equals_encoding_at_the_later_time(kind):
    def encoded(later_s):
        block = steady_phasors(1) if kind == "c37118" else fault_record()["S"].cut(0, 40)
        block = replace(block, t_ns=block.t_ns + later_s * NS)
        if kind == "block":
            return [encode_block(block)]
        frames = encode_c37118(block) if kind == "c37118" else encode_sv(block, with_time=True, asdus_per_frame=2)
        return [frame for _, frame in frames]

    assert [restamped(payload, 86_400) for payload in encoded(0)] == encoded(86_400) != encoded(0)


@pytest.mark.parametrize(
    ("url", "extra", "message"),
    [
        ("c37118://127.0.0.1:1", [], "terminals.S.input: replay needs a zmq://"),
        ("zmq://127.0.0.1:1/t?key_file=a&peer_keys_file=b", [], "only its gateway has the key"),
        ("zmq://127.0.0.1:1/t", ["--speed", "0"], "--speed 0: must be from"),
    ],
)
def test_replay_says_what_it_cannot_do(tmp_path, url, extra, message):
    write_comtrade(tmp_path / "s.cfg", fault_record()["S"])
    settings = write_settings(tmp_path, 1, {"main": {"S": f'input = "{url}"', "R": ""}})
    result = run_command("replay", settings, f"S={tmp_path}/s.cfg", *extra)
    assert (result.returncode, result.stderr.count("\n")) == (2, 1)
    assert message in result.stderr


FINAL = re.compile(r"final report after .*: (\w+) at ([\d.]+) km \(simulated: (\w+) at ([\d.]+) km\)")


def assert_right(match):
    assert (match[1], float(match[2])) == (match[3], pytest.approx(float(match[4]), abs=0.5))


def test_the_demo_locates_its_fault_and_ends_leaving_nothing_behind(tmp_path):
    result = run_command("demo", cwd=tmp_path)
    assert (result.returncode, result.stderr) == (0, "")
    assert "first report" in result.stdout
    assert_right(FINAL.search(result.stdout))
    assert_right(re.search(r"grid report: (\w+) on Mill-Ridge at (\S+) km \(simulated: (\w+) at (\S+)", result.stdout))
    assert list(tmp_path.iterdir()) == []


def test_the_serving_demo_shows_the_page_and_one_fault_after_another():
    http = f"127.0.0.1:{free_port()}"
    with subprocess.Popen([*COMMAND, "demo", "--serve", "--http", http], stdout=subprocess.PIPE, text=True) as demo:
        try:
            finals = (match for row in demo.stdout if (match := FINAL.search(row)))
            assert_right(next(finals))
            assert_right(next(finals))
            with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(f"http://{http}/") as page:
                assert b"<html" in page.read()
        finally:
            demo.send_signal(signal.SIGINT)
    assert demo.returncode == 0
