import asyncio
import contextlib
import itertools
import threading

import numpy as np
import pytest
import zmq

from rtlocator.formats.block_message import encode_block
from rtlocator.formats.capture.file import read_capture
from rtlocator.inputs.direct.recorder import Recorder
from rtlocator.inputs.listen import listen
from rtlocator.model import limits
from rtlocator.model.block import Block, Channel
from rtlocator.model.errors import RtlocatorError, ServiceError
from rtlocator.settings.load import load_settings
from support.live_line import line_file, rtlocator, running, stop
from support.pmu import LEVELS, START_NS, configuration_frame, data_frame
from support.processes import free_port, run_command, wait_until


def block_payload(number, level):
    data = np.full((40, 6), level, np.float32)
    return encode_block(Block(START_NS + number * 10_000_000, 4000.0, tuple(map(Channel, LEVELS)), data))


def both_ends(number):
    return {"S": block_payload(number, 1), "R": block_payload(number, 2)}


@contextlib.contextmanager
def gateway(payloads_of):
    """Yields a URL, to which a topic is added, and all that was sent on each topic."""
    port, stopping, sent = free_port(), threading.Event(), {}

    def publish():
        for number in itertools.takewhile(lambda _: not stopping.wait(0.01), itertools.count()):
            for topic, payload in payloads_of(number).items():
                sent.setdefault(topic, []).append(payload)
                socket.send_multipart([topic.encode(), payload])

    with zmq.Context() as context, context.socket(zmq.PUB) as socket:
        socket.linger = 0
        socket.bind(f"tcp://127.0.0.1:{port}")
        thread = threading.Thread(target=publish)
        thread.start()
        try:
            yield f"zmq://127.0.0.1:{port}", sent
        finally:
            stopping.set()
            thread.join()


def payloads_in(path):
    messages = read_capture(path).messages if path.exists() and path.stat().st_size else []
    return [message.payload for message in messages]


def test_a_recording_holds_what_was_sent_and_replays_bit_for_bit(tmp_path):
    def held(take):
        return {name: payloads_in(tmp_path / f"{take}-{name}") for name in "SR"}

    def arguments(take):
        return [f"{name}={tmp_path / take}-{name}" for name in "SR"]

    with gateway(both_ends) as (url, sent):
        settings = line_file(tmp_path, S=f"{url}/S", R=f"{url}/R")
        with running(rtlocator("record", settings, *arguments("live")), tmp_path / "log") as recorder:
            wait_until(lambda: len(held("live")["R"]) > 20, "messages in the file")
            assert stop(recorder) == 0
    for name, payloads in held("live").items():
        start = sent[name].index(payloads[0])
        assert payloads == sent[name][start : start + len(payloads)]
        assert f"{name}, {url}/{name}: {len(payloads)} messages" in (tmp_path / "log").read_text()

    with running(rtlocator("record", settings, *arguments("again")), tmp_path / "log"):
        replayed = run_command("replay", settings, *arguments("live"))
        assert replayed.returncode == 0, replayed.stderr
        wait_until(lambda: all(held("live")[name][-1] in held("again")[name] for name in "SR"), "the replay")
    assert held("again") == held("live")


def recorded(settings_path, files, seconds):
    settings = load_settings(settings_path)
    recorder = Recorder(settings, settings.line(), files)
    asyncio.run(recorder.record(seconds))
    return recorder.summary()


def test_a_terminals_files_take_its_inputs_in_order(tmp_path):
    with gateway(both_ends) as (url, sent):
        settings = line_file(tmp_path, S=f"{url}/S")
        settings.write_text(settings.read_text().replace(f'"{url}/S"', f'["{url}/R", "{url}/S"]'))
        recorded(settings, {"S": [tmp_path / "first", tmp_path / "second"]}, 1)
    assert payloads_in(tmp_path / "first")[0] in sent["R"]
    assert payloads_in(tmp_path / "second")[0] in sent["S"]


@pytest.mark.parametrize(
    ("files", "expected"),
    [
        ({"S": ["new"], "R": ["line.toml"]}, "line.toml: already exists"),
        ({"S": ["new"]}, "no file was written, since nothing arrived"),
        ({"S": ["new"], "R": ["new"]}, "is named twice"),
        ({"S": ["new", "other"]}, "has 1 `input`, so it cannot fill"),
        ({"s": ["new"]}, "did you mean 'S'"),
        ({"S": ["absent/new"]}, "cannot be written"),
    ],
)
def test_a_refusal_overwrites_nothing_and_leaves_no_empty_file(tmp_path, files, expected):
    with gateway(lambda _: {}) as (url, _):
        settings = line_file(tmp_path, S=f"{url}/S", R=f"{url}/R")
        text = settings.read_text()
        with pytest.raises(RtlocatorError, match=expected):
            recorded(settings, {name: [tmp_path / each for each in names] for name, names in files.items()}, 0.1)
    assert list(tmp_path.iterdir()) == [settings]
    assert settings.read_text() == text


def test_a_full_file_ends_the_recording_and_stays_readable(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_FILE_BYTES", 10_000)
    with gateway(both_ends) as (url, _), pytest.raises(ServiceError, match="has reached the limit"):
        recorded(line_file(tmp_path, S=f"{url}/S"), {"S": [tmp_path / "full"]}, 90)
    capture = read_capture(tmp_path / "full")
    assert len(capture.messages) > 5 and not capture.cut_short


def listened(folder, **terminals):
    settings = load_settings(line_file(folder, **terminals))
    return listen(settings, settings.line(), 1.0)


def test_listening_gives_each_terminal_its_own_samples_joined(tmp_path):
    with gateway(both_ends) as (url, _):
        heard = listened(tmp_path, S=f"{url}/S", R=f"{url}/R")
    assert {name: [set(block.values().flat) for block in blocks] for name, blocks in heard.items()} == {
        "S": [{1}],
        "R": [{2}],
    }


@pytest.mark.parametrize(
    ("terminal", "expected"),
    [
        ('pmu\nstream = "EAST"', "wanted the stream 'EAST', but saw 'WEST'"),
        ("unconfigured", "waiting for a C37.118 configuration frame for IDCODE 7"),
        ("text", "is not a block, C37.118 or sampled values"),
        ("elsewhere", "connected, but nothing arrived on this topic"),
    ],
)
def test_listening_says_what_was_seen_and_what_was_wanted(tmp_path, terminal, expected):
    def payloads(number):
        data = data_frame(number=number)
        return {"pmu": configuration_frame() + data, "unconfigured": data, "text": b"hello"}

    with gateway(payloads) as (url, _), pytest.raises(ServiceError) as caught:
        listened(tmp_path, S=f"{url}/pmu", R=f"{url}/{terminal}")
    assert expected in str(caught.value)
    assert "terminal S delivers samples" in str(caught.value)
