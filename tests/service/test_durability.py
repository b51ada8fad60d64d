"""Nothing is lost to a kill, a broker outage, a bad disk or a shutdown. All with real processes."""

import json
import resource
import signal
import socket
import time

import pytest

from support.broker import Broker, self_signed_certificate
from support.gateway import (
    NS,
    MqttConsumer,
    MqttGateway,
    ZmqConsumer,
    ZmqGateway,
    block_messages,
    fault_record,
    write_settings,
)
from support.processes import ServiceProcess, free_port, run_command, wait_until

needs_linux = pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="needs Linux")


def fault(number, distance_km=30.0, **span):
    return block_messages(fault_record(distance_km), time.time_ns() + number * 20 * NS, **span)


def test_a_broker_restart_loses_neither_the_subscription_nor_a_report(tmp_path):
    http, feeds = free_port(), free_port()
    with Broker(tmp_path, persistent=True) as broker, MqttConsumer(broker.port) as consumer:
        inputs = {"near": f"zmq://127.0.0.1:{feeds}", "far": broker.url}
        settings = write_settings(tmp_path, http, inputs, [f"{broker.url}/faults"])
        with ServiceProcess(settings, http) as service, ZmqGateway(feeds) as gateway:
            gateway.wait_for_subscriber(["near"])
            broker.stop()
            wait_until(lambda: service.metric("link_up", link=broker.url) == 0, "both links to fall")
            gateway.play(fault(0), ["near"])
            wait_until(lambda: service.metric("outbox_reports") == 1, "the report to be held")
            assert "Reports cannot reach" in json.loads(service.get("/api/status"))["alarms"][0]

            broker.start()
            assert [consumer.wait_for("near")] == service.stored_reports()
            assert consumer.qos == [1]
            wait_until(lambda: service.metric("outbox_reports") == 0, "the acknowledgement")
            wait_until(lambda: service.metric("link_up", link=broker.url) == 2, "both links to rise")
            with MqttGateway(broker.port) as far_gateway:
                far_gateway.play(fault(0, 70.0), ["far"])
            assert consumer.wait_for("far")["distance_km"] == pytest.approx(70.0, abs=0.5)


def test_a_kill_in_mid_event_loses_no_final_report(tmp_path):
    http, feeds, reports = free_port(), free_port(), free_port()
    with Broker(tmp_path, persistent=True) as broker, MqttConsumer(broker.port) as consumer:
        publish = [f"{broker.url}/faults", f"zmq://127.0.0.1:{reports}/faults"]
        settings = write_settings(tmp_path, http, {"main": f"zmq://127.0.0.1:{feeds}"}, publish)
        broker.stop()
        with ServiceProcess(settings, http) as service, ZmqGateway(feeds) as gateway, ZmqConsumer(reports) as live:
            gateway.wait_for_subscriber(["main"])
            live.wait_until_connected()
            gateway.play(fault(0), ["main"])
            held = live.wait_for("main")
            gateway.play(fault(1, 70.0, until_s=0.35), ["main"])
            live.wait_for("main", "first", count=2)
            service.kill()
            stored = service.stored_reports()
            assert all(final in stored for final in live.reports("main", "final"))

        broker.start()
        with ServiceProcess(settings, http) as service, ZmqGateway(feeds) as gateway:
            assert consumer.wait_for("main") == held
            gateway.wait_for_subscriber(["main"])
            gateway.play(fault(2, 50.0), ["main"])
            assert consumer.wait_for("main", count=len(stored) + 1)["distance_km"] == pytest.approx(50.0, abs=0.5)
            wait_until(lambda: service.metric("outbox_reports") == 0, "the acknowledgements")


@needs_linux
def test_an_unwritable_and_then_a_full_disk_raise_an_alarm_while_locating_goes_on(tmp_path):
    http, feeds, reports = free_port(), free_port(), free_port()
    inputs, publish = {"main": f"zmq://127.0.0.1:{feeds}"}, [f"zmq://127.0.0.1:{reports}/faults"]
    settings = write_settings(tmp_path, http, inputs, publish, 'data_dir = "volume/data"')
    (tmp_path / "volume").write_text("a file in the way stops even root")
    with ServiceProcess(settings, http) as service, ZmqGateway(feeds) as gateway, ZmqConsumer(reports) as consumer:
        gateway.wait_for_subscriber(["main"])
        consumer.wait_until_connected()

        def limit_files(size):
            resource.prlimit(service.process.pid, resource.RLIMIT_FSIZE, (size, resource.RLIM_INFINITY))

        def locate_then_mend(number, mend):
            gateway.play(fault(number), ["main"])
            final = consumer.wait_for("main", count=number)
            assert final["distance_km"] == pytest.approx(30.0, abs=0.5)
            assert "not_stored" in [finding["code"] for finding in final["findings"]]
            assert service.metric("storage_alarm") == 1
            assert "cannot be stored" in json.loads(service.get("/api/status"))["alarms"][0]
            mend()
            wait_until(lambda: service.metric("storage_alarm") == 0, "the alarm to lift")
            assert final["event_id"] in [report["event_id"] for report in service.stored_reports()]

        assert service.metric("storage_alarm") == 1
        locate_then_mend(1, (tmp_path / "volume").unlink)
        limit_files(1)
        locate_then_mend(2, lambda: limit_files(resource.RLIM_INFINITY))


@pytest.mark.parametrize("stop_signal", [signal.SIGTERM, signal.SIGINT])
def test_a_signal_finishes_the_open_event_and_systemd_hears_of_each_state(tmp_path, stop_signal):
    http, feeds, reports = free_port(), free_port(), free_port()
    inputs, publish = {"main": f"zmq://127.0.0.1:{feeds}"}, [f"zmq://127.0.0.1:{reports}/faults"]
    settings = write_settings(tmp_path, http, inputs, publish)
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.bind(str(tmp_path / "notify"))
        manager.settimeout(60)
        env = {"NOTIFY_SOCKET": str(tmp_path / "notify"), "WATCHDOG_USEC": "6000000"}
        with (
            ServiceProcess(settings, http, env=env) as service,
            ZmqGateway(feeds) as gateway,
            ZmqConsumer(reports) as consumer,
        ):
            assert [manager.recv(99), manager.recv(99)] == [b"READY=1", b"WATCHDOG=1"]
            gateway.wait_for_subscriber(["main"])
            consumer.wait_until_connected()
            # One block of two seconds buys as long a patience, so that silence does not close the event first.
            record = fault_record(inception_s=1.96, duration_s=2.0, clearing_cycles=None)
            start_ns = time.time_ns()
            gateway.play(block_messages(record, start_ns, until_s=0.01), ["main"])
            gateway.play(block_messages(record, start_ns, from_s=0.01, block_s=2.0), ["main"])
            wait_until(lambda: service.metric("samples_total") == 2 * len(record["S"]), "the samples")
            service.process.send_signal(stop_signal)
            assert service.process.wait(30) == 0
            assert [consumer.wait_for("main")] == service.stored_reports()
        assert b"STOPPING=1" in iter(lambda: manager.recv(99), None)
    assert service.log.index("stopping") < service.log.index("stage=final")
    assert "Traceback" not in service.log


def test_secrets_open_doors_and_reach_no_log_metric_page_or_store(tmp_path):
    http, feeds, password, token = free_port(), free_port(), "pass-9f8e7d6c", "token-1a2b3c4d5e6f"
    certificate = self_signed_certificate(tmp_path, "broker")
    (tmp_path / "token").write_text(f"{token}\n")
    with Broker(tmp_path, passwords={"locator": password}, certificate=certificate) as broker:
        url = f"mqtts://locator@127.0.0.1:{broker.port}"
        options = "?password_env=BROKER_PASSWORD&ca_file=broker.crt"
        inputs = {"main": f"zmq://127.0.0.1:{feeds}", "other": url + options}
        settings = write_settings(tmp_path, http, inputs, [f"{url}/faults{options}"], 'token_file = "token"')
        with ServiceProcess(settings, http, env={"BROKER_PASSWORD": password}) as service, ZmqGateway(feeds) as gateway:
            gateway.wait_for_subscriber(["main"])
            gateway.play(fault(0), ["main"])
            wait_until(lambda: service.metric("faults_total") == 1, "the fault")
            wait_until(lambda: service.metric("outbox_reports") == 0, "its delivery")
            for headers in ({}, {"Authorization": f"Bearer {token[:-1]}"}):
                with pytest.raises(OSError, match="401"):
                    service.get("/api/status", headers)
            shown = [service.get(path, {"Authorization": f"Bearer {token}"}) for path in ("/", "/api/status")]
            shown += [service.get("/metrics"), service.log]
    stored = [path.read_bytes() for path in (tmp_path / "data").rglob("*") if path.is_file()]
    assert stored
    for content in (*stored, *map(str.encode, shown)):
        assert password.encode() not in content
        assert token.encode() not in content


@pytest.mark.parametrize(
    ("arguments", "publish", "message"),
    [
        (["--shard", "2/2"], [], "with I from 0 to N-1"),
        (["--http", "9464"], [], "is not a host and a port"),
        ([], ["mqtt://me@127.0.0.1:1/faults?password_file=absent"], "absent: cannot read the password"),
        ([], ["mqtt://me:hunter2@127.0.0.1:1/faults"], "a password does not go in the URL"),
        ([], [], "Address already in use"),
    ],
)
def test_a_service_that_cannot_start_says_why(tmp_path, arguments, publish, message):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        inputs = {"main": f"zmq://127.0.0.1:{free_port()}"}
        result = run_command("run", write_settings(tmp_path, taken.getsockname()[1], inputs, publish), *arguments)
    assert result.returncode == 2
    assert message in result.stderr
    assert "Traceback" not in result.stderr
    assert "hunter2" not in result.stderr
