"""A real service process, and what a substation does to it. Each test has a line of its own."""

import json
import signal
import time
from types import SimpleNamespace

import msgpack
import pytest

from rtlocator.inputs.topic_input import BURST_MESSAGES
from rtlocator.service.logs import BURST
from support.gateway import NS, ZmqConsumer, ZmqGateway, amid_load, block_messages, fault_record, write_settings
from support.processes import ServiceProcess, free_port, wait_until

LINES = ("plain", "garbled", "silent", "stepped", "stalled", "flooded", "quiet", "lossy", "unnamed", "skewed", "late")


@pytest.fixture(scope="module")
def station(tmp_path_factory):
    http, feeds, own, reports = (free_port() for _ in range(4))
    inputs = dict.fromkeys(LINES, f"zmq://127.0.0.1:{feeds}") | {"restarted": f"zmq://127.0.0.1:{own}"}
    publish = [f"zmq://127.0.0.1:{reports}/faults", f"zmq://127.0.0.1:{reports}/packed?format=msgpack"]
    settings = write_settings(tmp_path_factory.mktemp("station"), http, inputs, publish)
    with (
        ServiceProcess(settings, http, "--log-json") as service,
        ZmqGateway(feeds, queue_messages=0) as gateway,
        ZmqConsumer(reports) as consumer,
    ):
        gateway.wait_for_subscriber(LINES)
        consumer.wait_until_connected()
        yield SimpleNamespace(service=service, gateway=gateway, consumer=consumer, own_port=own)
        assert service.metric("internal_errors_total") == 0, service.log


def send_fault(gateway, line, distance_km=30.0, start_ns=None):
    gateway.play(block_messages(fault_record(distance_km), start_ns or time.time_ns()), [line])


def assert_located(report, distance_km=30.0):
    assert (report["fault_type"], report["distance_km"]) == ("AG", pytest.approx(distance_km, abs=0.5))


def status(station, line, terminal="S"):
    return json.loads(station.service.get("/api/status"))["lines"][line][terminal]


def test_a_fault_is_reported_early_then_stored_then_reported_finally(station):
    send_fault(station.gateway, "plain")
    final = station.consumer.wait_for("plain")
    assert_located(final)
    assert station.consumer.wait_for("plain", "first")["event_id"] == final["event_id"]
    assert final in station.service.stored_reports()
    assert final in [msgpack.unpackb(body) for _, topic, body in station.consumer.messages if topic == "packed/plain"]
    metric = station.service.metric
    wait_until(lambda: metric("samples_total", line="plain") == 2 * len(fault_record()["S"]), "every sample")
    assert metric("faults_total", line="plain") == metric("faults_total", line="plain", fault_type="AG") == 1
    assert metric("last_fault_distance_meters", line="plain") == pytest.approx(1e3 * final["distance_km"])
    assert metric("decision_latency_seconds_count", stage="final") >= 1
    assert station.service.get("/healthz")


def test_malformed_messages_are_counted_logged_sparingly_and_survived(station):
    for number in range(600):
        station.gateway.send("garbled/S", [b"", b"\xc1\x1b[2J", b"\xaa\x01" * 20, msgpack.packb({"v": 2})][number % 4])
    send_fault(station.gateway, "garbled")
    assert_located(station.consumer.wait_for("garbled"))
    assert station.service.metric("malformed_messages_total", line="garbled", terminal="S") >= 450

    def complaints():
        rows = map(json.loads, station.service.log.splitlines())
        return [row for row in rows if row["message"] == "malformed messages" and "garbled" in row["input"]]

    assert len(wait_until(complaints, "the log")) <= BURST


def test_with_one_end_silent_the_other_locates_alone(station):
    station.gateway.play(block_messages({"S": fault_record()["S"]}, time.time_ns()), ["silent"])
    final = station.consumer.wait_for("silent")
    assert final["interval_km"][0] <= 30.0 <= final["interval_km"][1]
    assert any(finding["terminal"] == "R" for finding in final["findings"])
    assert status(station, "silent", "R")["problem"] == "no samples are arriving"


@pytest.mark.parametrize(("number", "step_s"), [(1, 3600), (2, -7.3)])
def test_a_clock_step_is_no_fault_and_blinds_nothing(station, number, step_s):
    start_ns, load = time.time_ns(), amid_load({end: b.cut(0, 80) for end, b in fault_record().items()}, 0.58)
    station.gateway.play(block_messages(load, start_ns, until_s=0.505), ["stepped"])
    send_fault(station.gateway, "stepped", 70.0, start_ns + round(step_s * NS))
    assert_located(station.consumer.wait_for("stepped", count=number), 70.0)
    assert len(station.consumer.reports("stepped", "final")) == number


def test_one_end_whose_clock_steps_by_hours_is_still_paired(station):
    record, start_ns, zone_ns = amid_load(fault_record(), 3.0), time.time_ns(), 3 * 3600 * NS
    late = block_messages({"R": record["R"]}, start_ns + zone_ns, from_s=0.5)
    messages = [
        *block_messages({"R": record["R"]}, start_ns, until_s=0.5),
        *((due_ns - zone_ns, end, payload) for due_ns, end, payload in late),
        *block_messages({"S": record["S"]}, start_ns),
    ]
    station.gateway.play(sorted(messages), ["skewed"], paced=True)
    final = station.consumer.wait_for("skewed")
    assert_located(final)
    assert final["sync_angle_deg"] is not None
    offset_s = station.service.metric("clock_offset_seconds", line="skewed", terminal="R")
    assert offset_s == pytest.approx(3 * 3600, abs=0.01)


def test_lost_repeated_and_swapped_messages_show_in_the_metrics_and_are_no_fault(station):
    messages = list(block_messages(amid_load(fault_record(), 0.5), time.time_ns()))
    messages[300], messages[302] = messages[302], messages[300]
    messages[200:200] = messages[190:200]
    del messages[100:120]
    station.gateway.play(messages, ["lossy"])
    assert_located(station.consumer.wait_for("lossy"))
    assert len(station.consumer.reports("lossy", "final")) == 1
    assert station.service.metric("gaps_total", line="lossy") >= 2
    assert station.service.metric("dropped_samples_total", line="lossy") >= 80


def test_backlogs_that_arrive_one_end_after_the_other_are_located_from_both(station):
    start_ns, record = time.time_ns(), amid_load(fault_record(), 0.0, 2.0)
    station.gateway.play(
        [m for end in "SR" for m in block_messages({end: record[end]}, start_ns, block_s=0.1)], ["late"]
    )
    final = station.consumer.wait_for("late")
    assert_located(final)
    assert final["sync_angle_deg"] is not None


def test_channels_that_match_no_role_are_named(station):
    message = {"v": 1, "t_ns": time.time_ns(), "rate_hz": 4000, "channels": ["oil", "<b>"], "dtype": "<i2"}
    station.gateway.send("unnamed/S", msgpack.packb(message | {"data": bytes(32)}))
    wait_until(lambda: "oil" in status(station, "unnamed")["problem"], "the explanation")
    assert "oil" not in station.service.get("/metrics")


def test_a_gateway_restart(station):
    link = f"zmq://127.0.0.1:{station.own_port}"
    for number, distance_km in enumerate((30.0, 70.0), 1):
        wait_until(lambda: station.service.metric("link_up", link=link) == 0, "the link to be down")
        with ZmqGateway(station.own_port) as gateway:
            gateway.wait_for_subscriber(["restarted"])
            send_fault(gateway, "restarted", distance_km, time.time_ns() + number * 10 * NS)
            assert_located(station.consumer.wait_for("restarted", count=number), distance_km)
            assert station.service.metric("link_up", link=link) == 1


def test_a_stall_of_seconds_in_mid_fault_loses_nothing_and_shows_as_lag(station):
    service, record, start_ns = station.service, amid_load(fault_record(), 1.0, 0.0), time.time_ns()
    station.gateway.play(block_messages(record, start_ns, until_s=1.32), ["stalled"], paced=True)
    service.process.send_signal(signal.SIGSTOP)
    try:
        station.gateway.play(block_messages(record, start_ns, from_s=1.32), ["stalled"], paced=True)
        time.sleep(2.0)
    finally:
        service.process.send_signal(signal.SIGCONT)
    assert_located(station.consumer.wait_for("stalled"))
    wait_until(lambda: service.metric("lag_seconds", line="stalled", terminal="S") > 1.5, "the lag to show")
    assert service.metric("ingest_stall_seconds") > 1.5
    assert service.metric("samples_total", line="stalled") == 2 * len(record["S"])
    assert len(station.consumer.reports("stalled", "final")) == 1


def test_a_flood_on_one_line_is_shed_while_another_is_located(station):
    messages = list(block_messages(fault_record(), time.time_ns()))
    flood = next(iter(messages))[2]
    for _, end, payload in messages:
        station.gateway.send(f"quiet/{end}", payload)
        for _ in range(4 * BURST_MESSAGES // len(messages)):
            station.gateway.send("flooded/S", flood)
    assert_located(station.consumer.wait_for("quiet"))
    metric = station.service.metric
    wait_until(lambda: metric("samples_total", line="quiet") == 2 * len(fault_record()["S"]), "every sample")
    assert metric("queue_dropped_total", queue="input") + metric("dropped_samples_total", line="flooded") > 0
    assert station.consumer.reports("flooded", "final") == []


def test_memory_stays_bounded_when_the_gateway_outruns_a_stalled_service(tmp_path):
    http, feeds = free_port(), free_port()
    settings = write_settings(tmp_path, http, {"main": f"zmq://127.0.0.1:{feeds}"})
    load = amid_load({"S": fault_record()["S"].cut(0, 80)}, 100.0)
    with ServiceProcess(settings, http) as service, ZmqGateway(feeds, queue_messages=100) as gateway:
        gateway.wait_for_subscriber(["main"])
        before_mb, start_ns = service.usage()[1], time.time_ns()
        gateway.play(block_messages(load, start_ns, until_s=0.1), ["main"])
        service.process.send_signal(signal.SIGSTOP)
        gateway.play(block_messages(load, start_ns, from_s=0.1, until_s=90.0), ["main"])
        service.process.send_signal(signal.SIGCONT)
        rest = block_messages(load, start_ns, from_s=90.0)

        def loss_shows():
            gateway.play([next(rest)], ["main"])
            return service.metric("gaps_total") > 0

        wait_until(loss_shows, "a gap")
        assert service.usage()[1] - before_mb < 60
        assert service.metric("faults_total") == 0
