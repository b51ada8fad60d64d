"""The service's surroundings: settings, gateways that stream into it, and consumers of its reports.

They use pyzmq and paho directly, so that the service's own transports are not on both ends of the wire.
"""

import functools
import json
import re
import threading
import time
from dataclasses import replace

import msgpack
import numpy as np
import paho.mqtt.client as mqtt
import zmq

from rtlocator.settings.writer import line_toml
from rtlocator.simulation.scenario import Fault, Scenario
from rtlocator.simulation.simulator import simulate
from support.lines import SOURCES_400_KV, overhead_line
from support.processes import wait_until

LINE = overhead_line(sources=SOURCES_400_KV)
NS = 10**9


def write_settings(folder, http_port, inputs, publish=(), service=""):
    """`inputs` gives each line's URL, to which `/<line>/<terminal>` is added, or its terminals' TOML by name."""
    text = f'[service]\nhttp = "127.0.0.1:{http_port}"\npublish = {json.dumps(list(publish))}\n{service}\n'
    for name, wiring in inputs.items():
        table = line_toml(replace(LINE, name=name))
        for end in LINE.terminals:
            if isinstance(wiring, str):
                base, mark, query = wiring.partition("?")
                rows = f'input = "{base}/{name}/{end}{mark}{query}"'
            else:
                rows = wiring[end]
            table = re.sub(
                rf"\[lines\.{name}\.terminals\.{end}\]\n", lambda head, rows=rows: f"{head[0]}{rows}\n", table
            )
        text += table + "\n"
    path = folder / "service.toml"
    path.write_text(text)
    return path


@functools.cache
def fault_record(distance_km=30.0, fault_type="AG", inception_s=0.305, **scenario):
    fault = Fault(
        fault_type=fault_type,
        distance_km=distance_km,
        resistance_ohm=5.0,
        inception_s=inception_s,
        transient="dead_time_s" in scenario,
    )
    return simulate(LINE, Scenario(faults=(fault,), **{"duration_s": 0.7, "noise_percent": 0.01} | scenario))


def amid_load(record, before_s, after_s=0.0):
    """With its first cycle repeated before it and after it."""

    def padded(block):
        cycle = block.data[: round(block.rate_hz / LINE.frequency_hz)]
        before, after = (np.tile(cycle, (round(s * LINE.frequency_hz), 1)) for s in (before_s, after_s))
        return replace(block, data=np.concatenate([before, block.data, after]))

    return {end: padded(block) for end, block in record.items()}


def block_messages(record, start_ns, *, block_s=0.002, from_s=0.0, until_s=None, **fields):
    """(time of the last sample, terminal, payload), in time order. The ends share one rate."""
    first = next(iter(record.values()))
    size, rate_hz = round(first.rate_hz * block_s), first.rate_hz
    stop = len(first) if until_s is None else round(until_s * rate_hz)
    for index in range(round(from_s * rate_hz), stop, size):
        for end, block in record.items():
            data = block.data[index : min(index + size, stop)]
            message = {"v": 1, "t_ns": start_ns + round(index * NS / rate_hz), "rate_hz": rate_hz, **fields}
            message |= {"channels": [c.name for c in block.channels], "dtype": data.dtype.str, "data": data.tobytes()}
            if block.scale is not None:
                message["scale"] = [float(gain) for gain in block.scale]
            yield message["t_ns"] + round((len(data) - 1) * NS / rate_hz), end, msgpack.packb(message)


class Gateway:
    def play(self, messages, lines, *, paced=False):
        """Paced, each message leaves when the wall clock reaches its time. Returns the worst lateness in seconds."""
        worst_ns = 0
        for due_ns, end, payload in messages:
            if paced:
                time.sleep(max(0, due_ns - time.time_ns()) / NS)
            for line in lines:
                self.send(f"{line}/{end}", payload)
            worst_ns = max(worst_ns, time.time_ns() - due_ns)
        return worst_ns / NS

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()


class ZmqGateway(Gateway):
    def __init__(self, port, queue_messages=50_000):
        self.url = f"zmq://127.0.0.1:{port}"
        self._socket = zmq.Context().socket(zmq.XPUB)
        self._socket.sndhwm, self._socket.linger = queue_messages, 0
        self._socket.bind(f"tcp://127.0.0.1:{port}")
        self._topics = set()

    def wait_for_subscriber(self, lines):
        def subscribed():
            while self._socket.poll(0):
                self._topics.add(self._socket.recv()[1:].decode())
            return all(f"{line}/{end}" in self._topics for line in lines for end in LINE.terminals)

        wait_until(subscribed, "the service to subscribe")

    def send(self, topic, payload):
        self._socket.send(topic.encode(), zmq.SNDMORE)
        self._socket.send(payload)

    def close(self):
        self._socket.close()
        self._socket.context.term()


class MqttGateway(Gateway):
    def __init__(self, port):
        self._client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2)
        self._client.connect("127.0.0.1", port)
        self._client.loop_start()
        wait_until(self._client.is_connected, "the broker")

    def send(self, topic, payload):
        self._last = self._client.publish(topic, payload)

    def close(self):
        if hasattr(self, "_last"):
            self._last.wait_for_publish(60)
        self._client.disconnect()
        self._client.loop_stop()


class Consumer:
    """Collects (arrival in ns, topic, payload) in the background."""

    def __init__(self):
        self.messages = []

    def reports(self, line, stage, verdict="internal"):
        found = [json.loads(payload) for _, topic, payload in list(self.messages) if topic == f"faults/{line}"]
        return [report for report in found if report["stage"] == stage and verdict in (None, report["verdict"])]

    def wait_for(self, line, stage="final", count=1):
        wait_until(lambda: len(self.reports(line, stage)) >= count, f"{stage} report {count} of {line}")
        return self.reports(line, stage)[count - 1]

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()


class ZmqConsumer(Consumer):
    def __init__(self, port):
        super().__init__()
        self._socket = zmq.Context().socket(zmq.SUB)
        self._socket.subscribe(b"")
        self._monitor = self._socket.get_monitor_socket(zmq.EVENT_HANDSHAKE_SUCCEEDED)
        self._socket.connect(f"tcp://127.0.0.1:{port}")
        self._stopped = threading.Event()
        self._thread = threading.Thread(target=self._listen)
        self._thread.start()

    def wait_until_connected(self):
        wait_until(lambda: self._monitor.poll(0), "the publisher")

    def _listen(self):
        while not self._stopped.is_set():
            if self._socket.poll(50):
                topic, payload = self._socket.recv_multipart()
                self.messages.append((time.time_ns(), topic.decode(), payload))

    def close(self):
        self._stopped.set()
        self._thread.join()
        self._socket.disable_monitor()
        self._socket.context.destroy(0)


class MqttConsumer(Consumer):
    """Has a lasting session, as a consumer that must miss nothing would."""

    def __init__(self, port, topic="faults/#"):
        super().__init__()
        self.qos = []
        subscribed = threading.Event()
        self._client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2, f"consumer-{id(self)}", clean_session=False)
        self._client.on_message = self._take
        self._client.on_subscribe = lambda *_: subscribed.set()
        self._client.reconnect_delay_set(1, 1)
        self._client.connect("127.0.0.1", port)
        self._client.subscribe(topic, qos=1)
        self._client.loop_start()
        wait_until(subscribed.is_set, "the subscription")

    def _take(self, _client, _data, message):
        self.qos.append(message.qos)
        self.messages.append((time.time_ns(), message.topic, message.payload))

    def close(self):
        self._client.disconnect()
        self._client.loop_stop()
