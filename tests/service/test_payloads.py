"""Every kind of payload over every transport, from a gateway or from `replay`, into a real service."""

import json
import subprocess
import time
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from rtlocator.formats.c37118.encoder import describe, encode_c37118, encode_configuration, encode_data
from rtlocator.formats.capture.pcap_writer import write_pcap
from rtlocator.formats.comtrade.writer import write_comtrade
from rtlocator.formats.sv.encoder import encode_sv
from support.broker import Broker
from support.gateway import NS, MqttGateway, ZmqConsumer, ZmqGateway, amid_load, fault_record, write_settings
from support.processes import COMMAND, ServiceProcess, free_port, run_command, wait_until

KINDS = ("comtrade", "sv", "pmu")
LIVE = ("late", "changed", "mismatched", "tested", "shared")


def phasors(block):
    """A P-class PMU's 100 reports a second: a two-cycle triangle."""
    cycle = round(block.rate_hz / 50)
    window = np.convolve(np.ones(cycle), np.ones(cycle)) / cycle**2
    turned = block.values() * np.sqrt(2) * np.exp(-2j * np.pi * np.arange(len(block)) / cycle)[:, None]
    data = np.stack([np.convolve(column, window, "same") for column in turned.T], axis=1)[cycle : -cycle : cycle // 2]
    return replace(block, t_ns=block.time_ns(cycle), rate_hz=100.0, data=data.astype(np.complex64), scale=None)


def write_record(folder, kind, end, block):
    path = folder / f"{end}.{'cfg' if kind == 'comtrade' else 'pcap'}"
    if kind == "comtrade":
        write_comtrade(path, block)
    else:
        write_pcap(path, encode_sv(block, sv_id=f"MU_{end}") if kind == "sv" else encode_c37118(phasors(block)))
    return f"{end}={path}"


def moved(record, ahead_s=0):
    """To the present, by whole seconds."""
    return {end: replace(block, t_ns=(time.time_ns() // NS + ahead_s) * NS) for end, block in record.items()}


@pytest.fixture(scope="module")
def station(tmp_path_factory):
    folder, http, feeds, reports = tmp_path_factory.mktemp("station"), free_port(), free_port(), free_port()
    with Broker(folder) as broker:
        url = f"zmq://127.0.0.1:{feeds}"
        inputs = {f"zmq-{kind}": f"zmq://127.0.0.1:{free_port()}" for kind in (*KINDS, "loop", "apart")}
        inputs |= {f"mqtt-{kind}": broker.url for kind in KINDS} | dict.fromkeys(LIVE, url)
        inputs["bound"] = f"zmq://127.0.0.1:{free_port()}?bind=true"
        inputs["mismatched"] = {end: f'input = "{url}/mismatched/{end}"\nstream = "WANTED"' for end in "SR"}
        inputs["shared"] = {end: f'input = "{broker.url}/bus"\nstream = "{end * 129}"' for end in "SR"}
        settings = write_settings(folder, http, inputs, [f"zmq://127.0.0.1:{reports}/faults"])
        with ServiceProcess(settings, http) as service, ZmqGateway(feeds) as gateway, ZmqConsumer(reports) as consumer:
            gateway.wait_for_subscriber(LIVE[:-1])
            consumer.wait_until_connected()
            yield SimpleNamespace(service=service, gateway=gateway, consumer=consumer, broker=broker, settings=settings)
            assert service.metric("internal_errors_total") == 0, service.log


def problem(station, line):
    return json.loads(station.service.get("/api/status"))["lines"][line]["S"]["problem"] or ""


def assert_located(report):
    assert (report["fault_type"], report["distance_km"]) == ("AG", pytest.approx(30.0, abs=1.0))
    assert report["sync_angle_deg"] is not None


def in_time_order(frames_by_end):
    return sorted(
        ((t_ns, end, frame) for end, frames in frames_by_end.items() for t_ns, frame in frames), key=lambda m: m[0]
    )


@pytest.mark.parametrize("line", [*(f"{wire}-{kind}" for wire in ("zmq", "mqtt") for kind in KINDS), "bound"])
def test_replay_gets_every_sample_of_every_kind_through(station, tmp_path, line):
    kind = line.partition("-")[2] or "comtrade"
    records = [write_record(tmp_path, kind, end, block) for end, block in fault_record().items()]
    result = run_command("replay", station.settings, *records, "--line", line)
    assert result.returncode == 0, result.stderr
    assert_located(station.consumer.wait_for(line))
    count = len(phasors(fault_record()["S"]) if kind == "pmu" else fault_record()["S"])
    wait_until(lambda: station.service.metric("samples_total", line=line) == 2 * count, "every sample")


def test_replay_keeps_the_offset_between_clocks_and_plays_the_faults_together(station, tmp_path):
    record = dict(fault_record())
    record["R"] = replace(record["R"], t_ns=record["R"].t_ns + 7 * NS).cut(400, 2800)
    records = [write_record(tmp_path, "comtrade", end, block) for end, block in record.items()]
    assert run_command("replay", station.settings, *records, "--line", "zmq-apart").returncode == 0
    final = station.consumer.wait_for("zmq-apart")
    assert_located(final)
    assert final["analysis"]["clock_offsets_s"]["R"] == pytest.approx(7.0, abs=0.001)


def test_a_looping_replay_makes_a_new_event_each_time_and_ends_on_sigterm(station, tmp_path):
    records = [write_record(tmp_path, "pmu", end, block) for end, block in fault_record().items()]
    with subprocess.Popen([*COMMAND, "replay", station.settings, *records, "--line", "zmq-loop", "--loop"]) as replay:
        try:
            first, second = (station.consumer.wait_for("zmq-loop", count=count) for count in (1, 2))
        finally:
            replay.terminate()
    assert replay.returncode == 0
    assert_located(second)
    assert second["inception_ns"] - first["inception_ns"] == pytest.approx(2 * NS, abs=NS / 50)


def test_a_service_that_joins_after_the_configuration_says_what_it_waits_for(station):
    frames = {end: encode_c37118(phasors(block)) for end, block in moved(fault_record()).items()}
    station.gateway.play(in_time_order({end: own[1:4] for end, own in frames.items()}), ["late"])
    wait_until(lambda: "waiting for" in problem(station, "late"), "the explanation")
    assert "configuration" in problem(station, "late")
    station.gateway.play(in_time_order({end: own[:1] + own[4:] for end, own in frames.items()}), ["late"])
    assert_located(station.consumer.wait_for("late"))
    assert "waiting for" not in problem(station, "late")


def test_channels_are_bound_again_by_name_when_the_configuration_changes(station):
    def frames(block):
        before, after = block.cut(0, 50), block.cut(50, len(block))
        after = replace(after, channels=after.channels[::-1], data=after.data[:, ::-1])
        changed = describe([after])
        announcement = [(after.t_ns, frame) for frame in encode_configuration(changed, 1, after.t_ns)]
        return encode_c37118(before) + announcement + encode_data(changed, 1, [after])

    record = moved(amid_load(fault_record(), 1.0))
    station.gateway.play(in_time_order({end: frames(phasors(block)) for end, block in record.items()}), ["changed"])
    assert_located(station.consumer.wait_for("changed"))
    assert len(station.consumer.reports("changed", "final")) == 1


def test_frames_that_match_no_setting_are_explained_on_the_page_and_in_the_log(station):
    station.gateway.play(in_time_order({"S": encode_sv(moved(fault_record())["S"], sv_id="SEEN")}), ["mismatched"])
    wait_until(lambda: "SEEN" in problem(station, "mismatched"), "the page")
    assert "WANTED" in problem(station, "mismatched")
    wait_until(lambda: "SEEN" in station.service.log, "the log")
    assert station.service.metric("samples_total", line="mismatched") == 0


def test_frames_from_a_test_set_stay_apart(station):
    frames = {end: encode_sv(block, simulated=True) for end, block in moved(fault_record()).items()}
    station.gateway.play(in_time_order(frames), ["tested"])
    wait_until(lambda: station.service.metric("irregular_input_total", line="tested", kind="simulated"), "the count")
    wait_until(lambda: "Simulate" in problem(station, "tested"), "the explanation")
    assert station.service.metric("samples_total", line="tested") == 0


def test_twenty_streams_with_long_names_share_one_topic(station):
    record = moved(fault_record())
    frames = {end: encode_sv(block, sv_id=end * 129, asdus_per_frame=8) for end, block in record.items()}
    frames |= {n: encode_sv(record["S"].cut(0, 400), sv_id=f"other{n}", asdus_per_frame=8) for n in range(18)}
    with MqttGateway(station.broker.port) as gateway:
        for due_ns, _, frame in in_time_order(frames):
            time.sleep(max(0, due_ns + NS - time.time_ns()) / NS)
            gateway.send("bus", frame)
    assert_located(station.consumer.wait_for("shared"))
