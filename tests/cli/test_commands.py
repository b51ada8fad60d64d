"""`locate`, `check` and the Python API, on files."""

import json
import re
import shutil
import threading
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

import rtlocator
from rtlocator.cli.main import build_app
from rtlocator.formats.block_message import encode_block
from rtlocator.formats.capture.file import CaptureWriter
from rtlocator.formats.comtrade.writer import write_comtrade
from rtlocator.settings.writer import line_toml
from rtlocator.simulation.scenario import BrokenConductor, Fault, Opening
from support.gateway import LINE, ZmqGateway, amid_load, block_messages, write_settings
from support.lines import mixed_line
from support.located import simulated, with_columns
from support.processes import free_port, run_command

ROOT = Path(__file__).parents[2]
FAULT = Fault(fault_type="CG", distance_km=37.0, resistance_ohm=5.0, inception_s=0.2031)


def files(folder, blocks, line=LINE):
    (folder / "line.toml").write_text(line_toml(line))
    for name, block in blocks.items():
        write_comtrade(folder / f"{name}.cfg", block)
    return [str(folder / "line.toml"), *(f"{name}={folder / name}.cfg" for name in blocks)]


def checked(*arguments):
    result = CliRunner().invoke(build_app(), ["check", *map(str, arguments), "--json"], catch_exceptions=False)
    found = json.loads(result.stdout)
    assert result.exit_code == bool(found["findings"])
    return found, {(finding["code"], finding["terminal"]) for finding in found["findings"]}


@pytest.mark.parametrize(
    ("folder", "suffix", "fault_type", "distance_km"),
    [("sv", "pcap", "AG", 43.7), ("pmu", "pcap", "BC", 61.2), ("wave", "cfg", "AG", 17.35)],
)
def test_locate_finds_the_shipped_faults(folder, suffix, fault_type, distance_km):
    arguments = ("locate", "settings.toml", f"S=S.{suffix}", f"R=R.{suffix}")
    result = run_command(*arguments, "--json", cwd=ROOT / "replay_data" / folder)
    report = json.loads(result.stdout)
    assert (result.returncode, report["schema"], report["stage"], report["fault_type"]) == (0, 1, "final", fault_type)
    assert report["distance_km"] == pytest.approx(distance_km, abs=0.02)
    table = run_command(*arguments, cwd=ROOT / "replay_data" / folder).stdout
    assert f"Fault on the line, {fault_type} at {report['distance_km']:.3f} km" in table


def test_the_table_names_a_broken_conductor_and_a_second_fault(tmp_path):
    parted = simulated(LINE, breaks=(BrokenConductor(distance_km=60.0, phase="B", time_s=0.2),))
    assert re.search(r"conductor B broken at (59|60)\.", run_command("locate", *files(tmp_path, parted)).stdout)
    both = simulated(LINE, FAULT, replace(FAULT, fault_type="AG", distance_km=80.0))
    assert re.search(r"Second fault +AG in S-R at (79|80)\.", run_command("locate", *files(tmp_path, both)).stdout)


def test_no_fault_is_status_0(tmp_path):
    result = run_command("locate", *files(tmp_path, simulated(LINE)), "--json")
    assert (result.returncode, result.stdout) == (0, "")


@pytest.mark.parametrize("command", ["locate", "check"])
@pytest.mark.parametrize(
    ("record", "words"),
    [("S.cfg", "TERMINAL=FILE"), ("X=S.cfg", "no terminal 'X'; it has S, R"), ("S=gone.cfg", "gone.cfg")],
)
def test_bad_input_is_status_2_and_one_message(tmp_path, command, record, words):
    result = run_command(command, files(tmp_path, {})[0], record)
    assert (result.returncode, result.stdout, result.stderr.count("\n")) == (2, "", 1)
    assert words in result.stderr


def test_the_api_gives_the_same_from_files_and_from_arrays(tmp_path):
    blocks = simulated(LINE, FAULT)
    settings = files(tmp_path, blocks)[0]
    arrays = {
        name: rtlocator.Samples(dict(zip(["va", "vb", "vc", "ia", "ib", "ic"], b.data.T, strict=True)), 4000, b.t_ns)
        for name, b in blocks.items()
    }
    (from_arrays,) = rtlocator.locate(settings, arrays)
    (from_files,) = rtlocator.locate(settings, {name: tmp_path / f"{name}.cfg" for name in blocks})
    assert isinstance(from_files, rtlocator.Report)
    assert from_files.to_dict() == from_arrays.to_dict()
    assert (from_files.fault_type, from_files.distance_km) == ("CG", pytest.approx(37.0, abs=0.03))


@pytest.mark.parametrize(
    ("records", "words"),
    [
        (["S.cfg"], "must map terminals"),
        ({}, "must map terminals"),
        ({"S": {"ia": [1]}}, "give a path, Samples"),
        ({"S": rtlocator.Samples({"ia": [1, 2], "ib": [1]}, 4000)}, "of one length"),
        ({"S": rtlocator.Samples(np.zeros((9, 6)), 4000)}, "must map names"),
        ({"S": rtlocator.Samples({"ia": [1]}, "4000")}, "rate_hz"),
        ({"S": rtlocator.Samples({"ia": [1]}, 4000, float("nan"))}, "t_ns"),
    ],
)
def test_the_api_explains_what_it_cannot_take(tmp_path, records, words):
    with pytest.raises(rtlocator.RtlocatorError, match=words):
        rtlocator.locate(files(tmp_path, {})[0], records)


def test_the_manuals_python_example_runs(tmp_path, monkeypatch, capsys):
    shutil.copytree(ROOT / "replay_data" / "sv", tmp_path / "replay_data" / "sv")
    monkeypatch.chdir(tmp_path)
    exec(re.search(r"```python\n(.*?)```", (ROOT / "docs" / "python.md").read_text("utf-8"), re.S)[1], {})
    assert capsys.readouterr().out.startswith("AG 43.7")


def test_one_capture_holds_both_ends_and_their_wave_streams(tmp_path):
    line, fault = mixed_line(), replace(FAULT, distance_km=17.0, inception_s=0.0831)
    slow = simulated(line, fault, duration_s=0.2, locked=True)
    fast = simulated(line, fault, duration_s=0.1, locked=True, rate_hz=1e6)
    bursts = {name: with_columns(block, [0, 1, 2]).cut(80_000, 86_000) for name, block in fast.items()}
    messages = [(f"main/{name}", encode_block(own[name])) for own in (slow, bursts) for name in "SR"]
    capture = tmp_path / "both.capture"
    with CaptureWriter(capture) as writer:
        for source, payload in messages:
            writer.write(source, 0, payload)
    (report,) = rtlocator.locate(files(tmp_path, {}, line)[0], {"S": capture, "R": capture})
    assert (report.method, report.fault_type) == ("wave_two_ended", "CG")


def test_check_shows_the_settings_as_understood(tmp_path):
    result = run_command("check", files(tmp_path, {})[0])
    assert result.returncode == 0
    assert "100 km overhead, Z1 0.028 + j0.315" in result.stdout


def test_checks_headline_counts_implausible_settings(tmp_path):
    (section,) = LINE.sections
    swapped = replace(section, z1_ohm_per_km=section.z0_ohm_per_km, z0_ohm_per_km=section.z1_ohm_per_km)
    result = run_command("check", files(tmp_path, {}, replace(LINE, sections=(swapped,)))[0])
    assert result.returncode == 1
    assert re.search(r"; \d findings?$", result.stdout.splitlines()[0])


@pytest.mark.parametrize("rotation", ["ABC", "ACB"])
def test_check_shows_channels_phasors_rotation_and_clock(tmp_path, rotation):
    line = replace(LINE, rotation=rotation)
    blocks = simulated(line, clock_error_s={"R": 0.0031})
    arguments = files(tmp_path, blocks, line)
    found, findings = checked(*arguments)
    near, far = found["terminals"].values()
    assert not findings
    assert near["streams"][0]["channels"]["ib"] == ["IB"]
    assert near["phasors"]["ia"]["rms"] == pytest.approx(blocks["S"].data[:, 3].std(), rel=1e-3)
    assert near["phasors"]["vb"]["angle_deg"] == pytest.approx(-120 if rotation == "ABC" else 120, abs=0.1)
    assert near["power_mw"] == pytest.approx(
        (blocks["S"].data[:, :3] * blocks["S"].data[:, 3:]).mean() * 3e-6, rel=1e-3
    )
    assert (near["rotation"], far["clock_offset_s"]) == (rotation, pytest.approx(0.0031, abs=5e-6))
    assert re.search(r"Clock at R +\+3\.10\d ± ", run_command("check", *arguments).stdout)


@pytest.mark.parametrize(
    ("gains", "code"),
    [
        ({"IB": -1}, "ct_polarity"),
        ({"IA": -1, "IB": -1, "IC": -1}, "ct_polarity"),
        ({"IC": 0}, "missing_channel"),
        ({"VA": 0}, "missing_channel"),
        ({"IA": 2, "IB": 2, "IC": 2}, "ct_ratio"),
    ],
)
def test_check_finds_bad_wiring_from_load_alone(tmp_path, gains, code):
    assert checked(*files(tmp_path, simulated(LINE, gains={"R": gains})))[1] == {(code, "R")}


def test_a_fault_tells_check_which_end_is_reversed(tmp_path):
    blocks = simulated(LINE, FAULT, gains={"S": {"IA": -1, "IB": -1, "IC": -1}})
    assert checked(*files(tmp_path, blocks))[1] == {("ct_polarity", "S")}


def test_check_names_the_rotation_to_set_and_another_lines_channels(tmp_path):
    assert ("rotation", None) in checked(*files(tmp_path, simulated(replace(LINE, rotation="ACB"))))[1]
    blocks = simulated(LINE)
    other = replace(blocks["R"], data=np.hstack([blocks["R"].data[:, :3], np.roll(blocks["R"].data[:, 3:], 9, axis=0)]))
    assert ("ends_disagree", None) in checked(*files(tmp_path, blocks | {"R": other}))[1]


def test_check_names_a_wrong_voltage_and_a_wrong_length(tmp_path):
    blocks = simulated(LINE, FAULT)
    assert checked(*files(tmp_path, blocks, replace(LINE, voltage_kv=220.0)))[1] == {("voltage_mismatch", None)}
    short = replace(LINE, sections=(replace(LINE.sections[0], length_km=62.0),))
    assert ("z1_mismatch", None) in checked(*files(tmp_path, blocks, short))[1]


def test_check_measures_the_travel_time_from_an_energization(tmp_path):
    openings = (Opening("S", None, 0.02), Opening("R", None))
    blocks = simulated(LINE, openings=openings, rate_hz=1e6, duration_s=0.12, locked=True)
    slow = replace(LINE, sections=(replace(LINE.sections[0], wave_speed_km_per_s=290_000.0),))
    found, findings = checked(*files(tmp_path, blocks, slow))
    assert found["events"][0]["measured_travel_time_s"] == pytest.approx(100 / 298_000, abs=0.5e-6)
    assert ("wave_speed_mismatch", None) in findings


def test_check_listens_to_live_inputs(tmp_path):
    record = amid_load(simulated(LINE, gains={"R": {"IB": -1}}), 0.0, 60.0)
    done = threading.Event()
    with ZmqGateway(free_port()) as gateway:

        def play():
            for message in block_messages(record, time.time_ns(), block_s=0.01):
                if done.is_set():
                    return
                gateway.play([message], ["main"], paced=True)

        player = threading.Thread(target=play)
        player.start()
        try:
            _, findings = checked(write_settings(tmp_path, free_port(), {"main": gateway.url}), "--live")
        finally:
            done.set()
            player.join()
    assert findings == {("ct_polarity", "R")}
