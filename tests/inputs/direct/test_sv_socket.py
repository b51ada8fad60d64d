"""Packet sockets on veth pairs, inside a network namespace that the test makes for itself."""

import contextlib
import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from rtlocator.formats.capture.file import read_capture
from rtlocator.formats.capture.streams import joined
from rtlocator.formats.files import read_streams
from rtlocator.formats.payload import PayloadDecoder
from rtlocator.formats.sv.channels import LE_NAMES
from rtlocator.formats.sv.encoder import encode_sv
from rtlocator.model.block import Block, Channel
from support.deployment import ROOT
from support.live_line import line_file, rtlocator, running, stop
from support.pmu import START_NS
from support.processes import START_PATIENCE_S, wait_until

PUBLISHER = Path(sys.executable).with_name("open61850-sv")
IP = shutil.which("ip") or shutil.which("ip", path="/usr/sbin:/sbin")
SEND = """
import socket, sys, time
sender = socket.socket(socket.AF_PACKET, socket.SOCK_RAW)
for row in sys.stdin:
    interface, frame = row.split()
    sender.sendto(bytes.fromhex(frame), (interface, 0))
    time.sleep(0.0002)
"""


class Bus:
    """What is sent on `unitA` arrives on `lanA`; likewise for B."""

    def __init__(self, holder_id, folder):
        self.enter = ["nsenter", "--target", str(holder_id), "--user", "--net", "--preserve-credentials"]
        self.folder = folder

    def run(self, *command, **options):
        return subprocess.run([*self.enter, *map(str, command)], capture_output=True, text=True, **options)

    def plug(self, lan):
        rows = [f"link add name unit{lan} type veth peer name lan{lan}", f"link set unit{lan} up"]
        return self.run(IP, "-batch", "-", input="\n".join([*rows, f"link set lan{lan} up", "link set lo up"]))

    def wait_for_multicast(self, interface):
        def has_joined():
            return "ALLMULTI" in (link := self.link(interface))["flags"] or link.get("allmulti")

        wait_until(has_joined, f"multicast membership on {interface}")

    def send(self, frames):
        rows = "".join(f"{interface} {frame.hex()}\n" for interface, frame in frames)
        self.run(sys.executable, "-c", SEND, input=rows, check=True)

    def start(self, name, command):
        return running([*self.enter, *command], self.folder / f"{name}.log")

    def publishing(self, sv_id, *options, mac="01:0c:cd:04:00:01"):
        if not PUBLISHER.exists():
            pytest.skip("needs an independent publisher: pip install open61850")
        common = ["--appid", "16384", "--conf-rev", "1", "--smp-synch", "2", "--freq", "50", "--v-peak", "90000"]
        return self.start(sv_id, [PUBLISHER, *common, *options, "unitA", "02:00:00:00:00:01", mac, sv_id])

    def recording(self, terminal):
        return self.start("record", rtlocator("record", line_file(self.folder, S=terminal), f"S={self.folder}/capture"))

    def messages(self):
        path = self.folder / "capture"
        return read_capture(path).messages if path.exists() and path.stat().st_size else []

    def link(self, interface):
        return json.loads(self.run(IP, "-details", "-json", "link", "show", interface).stdout)[0]


@pytest.fixture
def bus(tmp_path):
    if not (IP and shutil.which("unshare") and shutil.which("nsenter")):
        pytest.skip("needs Linux's ip, unshare and nsenter: apt install iproute2 util-linux")
    hold = ["unshare", "--map-root-user", "--net", "sh", "-c", "echo inside && exec cat"]
    with subprocess.Popen(hold, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.STDOUT) as holder:
        if (said := holder.stdout.readline()) != b"inside\n":
            pytest.skip(f"network namespaces are not permitted here: {said.decode().strip()}")
        bus = Bus(holder.pid, tmp_path)
        if (plugged := bus.plug("A")).returncode:
            pytest.skip(f"veth pairs cannot be made here: {plugged.stderr.strip()}")
        yield bus


def ramp_frames(count=60, **options):
    data = np.arange(count, dtype=np.float32)[:, None] + np.zeros(8, np.float32)
    block = Block(START_NS, 4000.0, tuple(map(Channel, LE_NAMES)), data)
    return [frame for _, frame in encode_sv(block, sv_id="MU", vlan_id=None, with_rate=True, **options)]


def with_prp_trailer(frame, number, lan):
    return frame + number.to_bytes(2) + (int(lan, 16) << 12 | len(frame) - 8).to_bytes(2) + b"\x88\xfb"


def over_two_lossy_networks(frames):
    """Each loses different frames."""
    return [
        (f"unit{lan}", with_prp_trailer(frame, number, lan))
        for number, frame in enumerate(frames)
        for lan, lost in (("A", 3), ("B", 5))
        if number % 10 != lost
    ]


def currents(messages):
    """As if all had come at one moment, since the frames were not sent at their own pace."""
    decoder = PayloadDecoder(nominal_hz=50)
    blocks = [block for message in messages for block in decoder.decode([message.payload], START_NS)]
    return [round(value) for block in joined(blocks) for value in block.values()[:, 0]]


def peak(stream, name):
    column = [channel.name for channel in stream.channels].index(name)
    return max(np.abs(block.values()[:, column]).max() for block in stream.blocks)


@pytest.mark.parametrize(
    ("options", "rate_hz", "names"),
    [
        ("--rate 4000 --asdus 1 --layout 4I4U", 4000, ()),
        ("--layout 6I3U --vlan-id 100 --vlan-priority 4", 4800, ("IA", "IB", "IC", "IR", "IN", "IH", "VA", "VB", "VC")),
    ],
)
def test_an_independent_publisher_is_read(bus, options, rate_hz, names):
    with bus.publishing("MU_S", "--i-peak", "500", *options.split()), bus.recording("sv://lanA") as recorder:
        wait_until(lambda: len(bus.messages()) > 1.2 * rate_hz, "over a second of frames")
        assert stop(recorder) == 0
    (stream,) = read_streams(bus.folder / "capture", sv_channels=names)
    assert (stream.name, stream.rate_hz, stream.blocks[0].locked) == ("MU_S", rate_hz, True)
    assert peak(stream, "IA") == pytest.approx(500, rel=0.002)
    assert peak(stream, "VA") == pytest.approx(90_000, rel=0.002)


def test_a_test_set_with_the_same_svid_stays_apart(bus):
    listen = (
        "import sys; from rtlocator.settings.load import load_settings; from rtlocator.inputs.listen import listen\n"
        "settings = load_settings(sys.argv[1])\n"
        "for blocks in listen(settings, settings.line(), 1.5).values():\n"
        "    print(max(abs(block.values()[:, 0]).max() for block in blocks))"
    )
    rate = "\nsample_rate_hz = 4800"
    settings = line_file(bus.folder, "both.toml", S=f"sv://lanA{rate}", R=f"sv://lanA?simulated=true{rate}")
    with contextlib.ExitStack() as stack:
        for options in (["--i-peak", "500"], ["--i-peak", "7000", "--simulation"]):
            stack.enter_context(bus.publishing("MU_S", "--layout", "4I4U", "--asdus", "8", *options))
        with bus.recording("sv://lanA"):
            wait_until(lambda: {message.payload[18] for message in bus.messages()} == {0, 0x80}, "both publishers")
        result = bus.run(sys.executable, "-c", listen, settings)
    assert [float(peak_a) for peak_a in result.stdout.split()] == pytest.approx([500, 7000]), result.stderr


def test_tagged_frames_pass_and_other_traffic_does_not(bus):
    frames = ramp_frames(4)
    tags = [b"", b"\x81\x00\x80\x64", b"\x88\xa8\x00\x01\x81\x00\x00\x02", b"\x89\x2f\x00\x70\x00\x01"]
    goose = [frames[0][:12] + tag + b"\x88\xb8" + frames[0][14:] for tag in tags]
    with bus.recording("sv://lanA"):
        bus.wait_for_multicast("lanA")
        assert bus.link("lanA")["promiscuity"] == 1  # or some cards would drop the tagged frames
        tagged = [frame[:12] + tag + frame[12:] for frame, tag in zip(frames, tags, strict=True)]
        bus.send(("unitA", frame) for frame in goose + tagged)
        wait_until(lambda: len(bus.messages()) >= 4, "the frames")
    assert (len(bus.messages()), bus.link("lanA")["promiscuity"]) == (4, 0)
    assert currents(bus.messages()) == [0, 1, 2, 3]


MULTICAST = """
import asyncio, contextlib, socket
from rtlocator.formats.c37118.frame import Command
from rtlocator.inputs.direct.inputs import open_direct_input
from support.pmu import ScriptedPmu, data_frame
from support.processes import eventually

async def hear(url, send=lambda: None):
    frames, subscriber = [], open_direct_input(url)
    await subscriber.start(lambda _, payloads, at_ns: frames.extend(payloads))
    await eventually(lambda: send() or sum(frame[1] >> 4 == 0 for frame in frames) > 2, f"data at {url}")
    await subscriber.stop()
    print({int.from_bytes(frame[4:6]) for frame in frames})

def sender(group, idcode):
    sock = socket.socket(socket.AF_INET6 if ":" in group else socket.AF_INET, socket.SOCK_DGRAM)
    # IPv4 drops what comes in from one of the machine's own addresses, so it is heard through the multicast loop.
    sock.setsockopt(socket.SOL_SOCKET, socket.SO_BINDTODEVICE, b"unitA" if ":" in group else b"lanA")
    def send():
        with contextlib.suppress(OSError):  # until IPv6 has an address
            sock.sendto(data_frame(idcode=idcode), (group, 4713))
    return send

async def main(groups):
    await asyncio.gather(*(
        hear(f"c37118+udp://{host}?bind=true&interface=lanA", sender(host.strip("[]"), idcode))
        for idcode, host in enumerate(groups, 1)
    ))
    for udp in (False, True):
        with ScriptedPmu(udp=udp, on_cfg3="answer", data_to=("239.0.0.9", 4714)) as pmu:
            for _ in range(2):  # the device reads all that the first sent before it answers the second
                await hear(f"{pmu.url}&group=239.0.0.9&udp_port=4714")
            assert Command.STOP not in pmu.commands, "the group's other listeners were cut off"

asyncio.run(main(["239.0.0.1", "239.0.0.2", "[ff15::3]"]))
"""


def test_pmus_are_heard_on_their_own_multicast_groups(bus):
    rows = ["route add 239.0.0.9/32 dev lo src 127.0.0.1", "address add fd00::1/64 dev unitA nodad"]
    rows.append("address add 192.0.2.1/24 dev lanA")
    bus.run(IP, "-force", "-batch", "-", input="\n".join(rows), check=True)
    result = bus.run(sys.executable, "-c", MULTICAST, cwd=ROOT / "tests")
    assert sorted(result.stdout.split()) == ["{1}", "{2}", "{3}", *["{7}"] * 4], result.stderr
    assert result.returncode == 0, result.stderr


def test_a_replaced_interface_is_picked_up_again(bus):
    frames = ramp_frames(2)
    with bus.recording("sv://lanA"):
        for count, frame in enumerate(frames, 1):
            bus.wait_for_multicast("lanA")
            bus.send([("unitA", frame)])
            wait_until(lambda count=count: len(bus.messages()) == count, "the frame")
            bus.run(IP, "link", "delete", "lanA", check=True)
            bus.plug("A").check_returncode()
    assert [message.payload for message in bus.messages()] == frames


def test_a_bridge_joins_prps_networks_and_leaves_other_streams(bus):
    bus.plug("B").check_returncode()
    url, frames = "zmq://127.0.0.1:5551/feeds/S", ramp_frames()
    sent = over_two_lossy_networks(frames)
    stranger = ("unitA", frames[0].replace(b"MU", b"XX"))
    command = rtlocator("bridge", "sv://lanA", "sv://lanB", "--to", url, "--stream", "MU", "--batch-ms", "20")
    with bus.start("bridge", command) as bridge, bus.recording(url):
        bus.wait_for_multicast("lanB")
        wait_until(lambda: bus.send(sent[:1]) or bus.messages(), "the recorder's subscription")
        bus.send([stranger, *sent])
        wait_until(lambda: all(frame in b"".join(m.payload for m in bus.messages()) for _, frame in sent), "all")
        assert stop(bridge) == 0
    assert currents(bus.messages()) == list(range(len(frames)))
    assert len(bus.messages()) < len(sent) / 2
    assert not any(b"XX" in message.payload for message in bus.messages())


def test_a_wrong_interface_and_a_missing_privilege_are_explained(bus):
    result = bus.run(*rtlocator("bridge", "sv://lan_A", "--to", "zmq://127.0.0.1:5551/t"))
    assert result.returncode == 2
    assert "sv://lan_A: no such network interface; did you mean 'lanA'?" in result.stderr
    unprivileged = ["setpriv", "--bounding-set", "-net_raw", "--inh-caps", "-net_raw"]
    result = bus.run(*unprivileged, *rtlocator("bridge", "sv://lanA", "--to", "zmq://127.0.0.1:5551/t"))
    assert result.returncode == 2
    assert "needs the capability CAP_NET_RAW" in result.stderr


def test_the_service_takes_each_sample_once_from_prps_two_networks(bus):
    def metric(name):
        fetch = "from support.deployment import samples; import sys; print(samples(9464, sys.argv[1])[0].value)"
        return float(bus.run(sys.executable, "-c", fetch, name, cwd=ROOT / "tests", check=True).stdout)

    bus.plug("B").check_returncode()
    settings, frames = line_file(bus.folder, S="sv://lanA"), ramp_frames(100)
    settings.write_text(settings.read_text().replace('"sv://lanA"', '["sv://lanA", "sv://lanB"]'))
    with bus.start("service", rtlocator("run", settings)):
        wait_until(lambda: "message=ready" in (bus.folder / "service.log").read_text(), "ready", START_PATIENCE_S)
        bus.send(over_two_lossy_networks(frames))
        # Of the 180 that arrive, 80 are second copies; the 20 that came only once must not be among those dropped.
        wait_until(lambda: metric("rtlocator_dropped_samples_total") >= 80, "the second copies")
        assert metric("rtlocator_samples_total") >= 100
        assert metric("rtlocator_dropped_samples_total") == 80
