"""SIGHUP, on a real process."""

import json
import signal
import socket
import time

import pytest

from rtlocator.model.errors import SettingsError
from rtlocator.service.settings_check import check_service_settings
from rtlocator.settings.load import parse_settings
from support.broker import Broker
from support.delivered import mbpoll, web_hook
from support.gateway import MqttGateway, ZmqGateway, block_messages, fault_record, write_settings
from support.live_line import line_text
from support.processes import ServiceProcess, free_port, wait_until


def test_lines_come_change_and_go_while_the_others_miss_nothing(tmp_path):
    http, modbus, record, start_ns = free_port(), free_port(), fault_record(), time.time_ns()
    with Broker(tmp_path) as broker, ZmqGateway(free_port()) as gateway, web_hook() as (hook, posts):
        kept = {"by_zmq": gateway.url, "by_mqtt": broker.url}
        path = write_settings(tmp_path, http, kept | {"gone": gateway.url, "moved": gateway.url})

        def play(zmq_lines, mqtt_lines, **span):
            gateway.play(block_messages(record, start_ns, block_s=0.01, **span), zmq_lines)
            with MqttGateway(broker.port) as sender:
                sender.play(block_messages(record, start_ns, block_s=0.01, **span), mqtt_lines)

        def reload(answer):
            count = service.log.count(answer)
            service.process.send_signal(signal.SIGHUP)
            wait_until(lambda: service.log.count(answer) > count, answer)

        with ServiceProcess(path, http) as service:
            gateway.wait_for_subscriber(["by_zmq"])
            play(["by_zmq"], ["by_mqtt"], until_s=0.2)
            lines = kept | {"new_zmq": gateway.url, "new_mqtt": broker.url, "moved": broker.url}
            scada = f'modbus = {{ listen = "127.0.0.1:{modbus}", lines = ["by_zmq", "", "new_zmq"] }}'
            write_settings(tmp_path, http, lines, [f"http://{hook}/"], scada)
            reload("settings reloaded")
            assert "added=2 changed=1 removed=1" in service.log

            path.write_text("not = = toml")
            reload("settings refused")
            with socket.create_server(("127.0.0.1", 0)) as rival:  # this fails only once the change is under way
                write_settings(tmp_path, http, kept | {"moved": f"zmq://127.0.0.1:{rival.getsockname()[1]}?bind=true"})
                reload("settings refused")
            status = json.loads(service.get("/api/status"))
            assert (list(status["lines"]), service.metric("settings_refused")) == (list(lines), 1)
            assert "the old ones still apply" in status["alarms"][0]

            gateway.wait_for_subscriber(["new_zmq"])
            play(["by_zmq"], ["by_mqtt"], from_s=0.2)
            play(["new_zmq"], ["new_mqtt", "moved"])
            wait_until(lambda: {post.report["line"] for post in posts} == set(lines), "every line's fault")
            assert [post.report["distance_km"] for post in posts[:5]] == pytest.approx([30] * 5, abs=1)
            wait_until(lambda: service.metric("samples_total") == 10 * len(record["S"]), "every sample")
            assert service.metric("gaps_total") == service.metric("internal_errors_total") == 0
            assert mbpoll(modbus, "-t3:int", "-r104") == pytest.approx([30_000], abs=1000)


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ('modbus.lines = ["nort"]', "modbus.lines: there is no line 'nort'; did you mean 'north'"),
        ('notify.crew = { url_env = "URL", lines = "south" }', "notify.crew.lines: there is no line 'south'"),
        ('notify.crew = { url = "x://hunter2", url_env = "URL" }', "exactly one of url"),
        ('notify.crew = { url = "x://hunter2", time_zone = "Oslo" }', "not a time zone"),
        ('publish = "slack://hunter2"', r"mail or chat goes in \[service.notify\]"),
        ('publish = "mqtt://h/faults?client_id=me"', "client_id 'me' is on two connections"),
    ],
)
def test_a_mistake_in_the_service_table_is_named(tmp_path, table, cause):
    with pytest.raises(SettingsError, match=cause) as caught:
        check_service_settings(
            parse_settings(f"[service]\n{table}\n{line_text(S='mqtt://h/S?client_id=me')}", tmp_path)
        )
    assert "hunter2" not in str(caught.value)
