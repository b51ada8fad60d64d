import asyncio
import contextlib
from dataclasses import replace

import numpy as np
import pytest

from rtlocator.formats.c37118.frame import Framer, FrameType, parse_frame
from rtlocator.formats.sv.channels import LE_NAMES
from rtlocator.formats.sv.encoder import encode_sv
from rtlocator.inputs.direct.bridge import BATCH_BYTES, Batcher, ConfigurationRepeater, StreamFilter, bridge
from rtlocator.inputs.listen import listen
from rtlocator.model.address import parse_input
from rtlocator.model.block import Block, Channel
from rtlocator.model.errors import ServiceError, SettingsError
from rtlocator.settings.load import load_settings
from rtlocator.transports.base import cancel
from rtlocator.transports.schemes import open_subscriber
from support.broker import Broker
from support.live_line import line_file, rtlocator, running, stop
from support.pmu import LEVELS, START_NS, ScriptedPmu, configuration_frame, data_frame
from support.processes import eventually, free_port, wait_until


@pytest.mark.parametrize("scheme", ["zmq", "mqtt"])
def test_a_late_subscriber_can_read_a_bridged_pmu(tmp_path, scheme):
    def heard():
        with contextlib.suppress(ServiceError):
            return listen(settings, settings.line(), 1.5)["S"]

    with contextlib.ExitStack() as stack:
        base = stack.enter_context(Broker(tmp_path)).url if scheme == "mqtt" else f"zmq://127.0.0.1:{free_port()}"
        settings = load_settings(line_file(tmp_path, S=f"{base}/far/R"))
        pmu = stack.enter_context(ScriptedPmu(on_cfg3="answer"))
        process = stack.enter_context(running(rtlocator("bridge", pmu.url, "--to", f"{base}/far/R"), tmp_path / "log"))
        wait_until(lambda: "forwarding" in (tmp_path / "log").read_text() and pmu.commands[3:], "the data to start")
        block = wait_until(heard, "the bridged reports")[-1]
        assert stop(process) == 0
    assert block.stream == "WEST"
    np.testing.assert_allclose(np.abs(block.values()[-1]), list(LEVELS.values()), rtol=1e-6)


def test_a_dialling_bridge_keeps_nothing_for_a_locator_that_is_away():
    async def first_report(port):
        payloads = []
        subscriber = open_subscriber(parse_input(f"zmq://127.0.0.1:{port}/t?bind=true"), ["t"])
        await subscriber.start(lambda _, received, at_ns: payloads.extend(received))
        await eventually(lambda: reports(payloads), "a report")
        await subscriber.stop()
        return reports(payloads)[0]

    def reports(payloads):
        frames = map(parse_frame, Framer().feed(b"".join(payloads)))
        return [(f.second * 10**9 + f.fraction * 1000 - START_NS) // 20_000_000 for f in frames if not f.kind]

    async def scenario(pmu, port):
        task = asyncio.create_task(bridge([pmu.url], f"zmq://127.0.0.1:{port}/t?bind=false", batch_s=0))
        await first_report(port)
        left = pmu.sent
        await eventually(lambda: pmu.sent > left + 20, "reports that nobody hears")
        assert await first_report(port) > left + 10
        await cancel(task)

    with ScriptedPmu(on_cfg3="answer") as pmu:
        asyncio.run(scenario(pmu, free_port()))


def test_batches_keep_every_frame_in_order_and_within_their_size():
    frames, sent = [number.to_bytes(2) * 500 for number in range(200)], []

    async def scenario():
        batcher = Batcher(sent.append, 0.2)
        for frame in frames:
            batcher.add([frame])
        assert sent[0] == frames[0]  # after a pause, a frame does not wait
        await eventually(lambda: b"".join(sent) == b"".join(frames), "the last batch")

    asyncio.run(scenario())
    assert len(sent) < 20
    assert max(map(len, sent)) <= BATCH_BYTES


def test_only_the_current_configuration_is_repeated():
    repeater, data = ConfigurationRepeater(), data_frame()
    old, new = [configuration_frame(), configuration_frame(kind=FrameType.CFG3)], configuration_frame(("IA", "IB"))
    assert repeater.passed(old, 10) == old
    assert repeater.passed([data], 10.5) == [data]
    assert repeater.passed([data], 11) == [*old, data]
    repeater.passed([new], 11.5)
    assert repeater.passed([data], 12) == [new, data]


def test_the_stream_filter_matches_whole_names_and_says_what_it_saw():
    block = Block(START_NS, 4000.0, tuple(map(Channel, LE_NAMES)), np.zeros((1, 8), np.float32))
    names = ["MU1", "MU10", "L" * 129]
    frames = [encode_sv(replace(block, stream=name))[0][1] for name in names]
    for name, frame in zip(names, frames, strict=True):
        assert StreamFilter([name]).passed(frames) == [frame]
    wrong = StreamFilter(["MU2"])
    assert wrong.passed(frames[:2]) == []
    assert wrong.review() == "wanted 'MU2', but saw 'MU1', 'MU10'"


@pytest.mark.parametrize(
    ("urls", "options", "expected"),
    [
        (["zmq://127.0.0.1:9/t"], {}, "a direct input starts with"),
        (["c37118://127.0.0.1:9", "c37118://127.0.0.1:10"], {}, "run one for each PMU"),
        (["c37118://127.0.0.1:9"], {"sv_ids": ["MU"]}, "--stream chooses sampled values"),
    ],
)
def test_what_cannot_be_bridged_is_refused_before_any_socket_opens(urls, options, expected):
    with pytest.raises(SettingsError, match=expected):
        asyncio.run(bridge(urls, f"zmq://127.0.0.1:{free_port()}/t", batch_s=0.002, **options))
