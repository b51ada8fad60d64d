"""The page's server on a thread of its own, with a store beside it."""

import asyncio
import base64
import http.client
import json
import threading
from contextlib import closing

from rtlocator.page.server import WebServer
from rtlocator.store.events import EventStore
from support.lines import overhead_line
from support.processes import PATIENCE_S, free_port
from support.stored_events import save

WRITE_TOKEN = "wrïte"
WRITER = {"Authorization": f"Bearer {WRITE_TOKEN}".encode()}


def basic(text):
    return "Basic " + base64.b64encode(text.encode()).decode()


def feed(**changes):
    healthy = {"up": True, "rate_hz": 4000, "lag_s": 0.002, "samples": 1, "gaps": 0, "dropped": 0, "locked": True}
    return {**healthy, "problem": None, **changes}


class Site:
    def __init__(self, data_dir, token=None, write_token=None, port=None, shard_urls=()):
        self.status = {"alarms": [], "lines": {"main": {"S": feed(), "R": feed()}}}
        self.lines = {"main": overhead_line()}
        self.ready = True
        self.data_dir, self.token, self.port = data_dir, token, port or free_port()
        self.write_token, self.shard_urls = write_token, shard_urls
        self.url = f"http://127.0.0.1:{self.port}/"
        self.store = EventStore(data_dir)
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)

    def make_server(self):
        return WebServer(
            f"127.0.0.1:{self.port}",
            token=self.token,
            data_dir=self.data_dir,
            lines=self.lines,
            status=lambda: self.status,
            metrics=lambda: asyncio.sleep(0, b"up 1\n"),
            ready=lambda: self.ready,
            write_token=self.write_token,
            shard_urls=self.shard_urls,
        )

    def start(self):
        self.server = self.make_server()
        self.run(self.server.start())

    def stop(self):
        self.run(self.server.stop())

    def run(self, coroutine):
        return asyncio.run_coroutine_threadsafe(coroutine, self._loop).result(PATIENCE_S)

    def publish(self, outcome, line=None):
        self.server.announce(save(self.store, outcome, line=line).to_dict())

    def get(self, path, **headers):
        return self._request("GET", path, None, headers)

    def post(self, path, body, **headers):
        return self._request("POST", path, body if isinstance(body, bytes) else json.dumps(body), headers)

    def _request(self, method, path, body, headers):
        with closing(http.client.HTTPConnection("127.0.0.1", self.port, timeout=PATIENCE_S)) as connection:
            connection.request(method, path, body, headers)
            response = connection.getresponse()
            response.body = response.read()
            return response

    def __enter__(self):
        self._thread.start()
        self.start()
        return self

    def __exit__(self, *_):
        self.stop()
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()
        self.store.close()
