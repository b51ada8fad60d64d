"""Shards as real processes on one machine, with one settings file."""

import json

import pytest

from rtlocator.service.sharding import Shard
from support.delivered import mbpoll
from support.live_line import line_text
from support.processes import ServiceProcess, free_port, run_command

OWN, OTHER, LATER = "north", "south", "west"


def write_settings(folder, service, names=(OWN, OTHER)):
    assert [Shard(0, 2).serves(name) for name in (OWN, OTHER, LATER)] == [True, False, False]
    lines = "".join(line_text(name, S=f"zmq://127.0.0.1:{free_port()}/{name}") for name in names)
    (folder / "settings.toml").write_text(f"[service]\n{service}\n{lines}")
    return folder / "settings.toml"


def shard(path, index, port, *options):
    own = [f"--shard={index}/2", f"--http=127.0.0.1:{port}", f"--data-dir={path.parent / str(index)}"]
    return ServiceProcess(path, port, *own, *options)


@pytest.mark.parametrize("listed", [2, 1, 0], ids=["never started", "not listed", "none listed"])
def test_the_lines_of_a_shard_that_was_never_seen_are_down_on_the_page(tmp_path, listed):
    ports = [free_port(), free_port()]
    urls = f"shard_urls = {json.dumps([f'http://127.0.0.1:{port}' for port in ports[:listed]])}"
    with shard(write_settings(tmp_path, urls), 0, ports[0], f"--reload-socket={tmp_path / 'reload'}") as first:
        for _ in range(2):  # by the second time, it knows its own URL
            status = json.loads(first.get("/api/page/status"))
            assert list(status["lines"]) == [OWN, OTHER]
            assert status["lines"][OTHER] == {"S": {"up": False, "problem": "No shard that answers is watching it"}}
            assert OTHER in status["alarms"][-1]
        assert list(json.loads(first.get("/api/status"))["lines"]) == [OWN]
        write_settings(tmp_path, urls, (OWN, LATER))
        assert run_command("reload", tmp_path / "reload").returncode == 0
        assert list(json.loads(first.get("/api/page/status"))["lines"]) == [OWN, LATER]


def test_two_shards_serve_one_modbus_map_and_one_page(tmp_path):
    pages, maps = [free_port(), free_port()], [free_port(), free_port()]
    urls = json.dumps([f"http://127.0.0.1:{port}" for port in pages])
    path = write_settings(tmp_path, f"shard_urls = {urls}\nmodbus.lines = {json.dumps([OWN, OTHER])}")
    first, second = (shard(path, i, pages[i], f"--modbus=127.0.0.1:{maps[i]}") for i in range(2))
    with first, second:
        assert [mbpoll(port, "-t3", "-r32") + mbpoll(port, "-t3", "-r64") for port in maps] == [[3, 0], [0, 3]]
        status = json.loads(first.get("/api/page/status"))
        assert status["alarms"] == []
        assert all("samples" in status["lines"][name]["S"] for name in (OWN, OTHER))
