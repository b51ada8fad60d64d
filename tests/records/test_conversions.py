"""Records that are not primary, instantaneous and at one rate."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import rtlocator
from rtlocator.api import _stream
from rtlocator.formats.cev import read_cev
from rtlocator.formats.comtrade.writer import write_comtrade
from rtlocator.formats.files import read_streams
from rtlocator.formats.record import Record
from rtlocator.model.block import Block
from rtlocator.model.errors import ChannelError
from rtlocator.model.line import Terminal
from rtlocator.model.roles import CURRENTS, LINE_VOLTAGES, ROLES, VOLTAGES, WAVES, role_channel
from rtlocator.records.pairing import pair_records
from rtlocator.records.playback import locate_streams, usable_blocks
from rtlocator.settings.binding import bind
from rtlocator.simulation.scenario import Fault
from support.lines import SOURCES_400_KV, overhead_line
from support.located import as_stream, holds, only_fault, simulated, with_columns
from support.relay_reports import cev_text, filtered

LINE = overhead_line(sources=SOURCES_400_KV)
SECONDARY_A, SECONDARY_V = (1, 1, 1, *[1 / 400] * 3), (*[1 / 4000] * 3, 1, 1, 1)


@cache
def ends():
    blocks = simulated(LINE, Fault(fault_type="AG", distance_km=37.0, resistance_ohm=5.0, inception_s=0.2031))
    assert [channel.unit for channel in blocks["S"].channels] == list("VVVAAA")
    return {name: replace(block, data=block.values().astype("f4"), scale=None) for name, block in blocks.items()}


def with_terminals(**settings):
    return replace(LINE, terminals={name: Terminal(name, **settings) for name in "SR"})


def thinned(block, step):
    return replace(block, data=block.data[::step], rate_hz=block.rate_hz / step, digital=None, digital_names=())


def assert_found(report):
    assert (report.fault_type, report.distance_km) == ("AG", pytest.approx(37, abs=0.1)) and holds(report, 37)


def test_filtered_reports_at_four_samples_a_cycle():
    assert_found(only_fault(LINE, {name: filtered(block, 50) for name, block in ends().items()}))


def test_a_filtered_report_is_restored_to_the_waveform_and_a_log_of_rms_values_is_not():
    raw, report = ends()["S"], filtered(ends()["S"], 50)
    (block,) = usable_blocks(LINE, {"S": [as_stream(report)]})["S"]
    start = round((block.t_ns - raw.t_ns) * raw.rate_hz / 1e9)
    assert block.rate_hz == 1600
    np.testing.assert_allclose(block.values()[:100:2, 0], raw.data[start::5, 0][:50], atol=1500)
    with pytest.raises(ChannelError, match="no waveform"):
        usable_blocks(LINE, {"S": [as_stream(replace(report, data=np.full_like(report.data, 230e3)))]})


def test_an_event_report_pairs_with_a_raw_record_and_its_place_is_listed():
    report = filtered(ends()["R"], 50, a_cycle=8)
    rows = report.data[:, [3, 4, 5, 0, 1, 2]] / [1, 1, 1, 1e3, 1e3, 1e3]
    text = cev_text(rows, trigger_ns=report.t_ns + 7 * 10**9, LOCATION=30, **{"SAM/CYC_A": 8})
    (outcome,) = locate_streams(LINE, {"S": [as_stream(ends()["S"])], "R": [read_cev(text.encode())]})
    assert_found(outcome.report)
    assert dict(outcome.report.estimates)["relay_at_R"] == pytest.approx(0.4 * LINE.length_km)


def test_a_change_of_rate_in_the_fault_is_one_event():
    raw = ends()["S"]
    stream = replace(as_stream(raw), blocks=(raw.cut(0, 901), thinned(raw.cut(904, 1600), 4)))
    (outcome,) = locate_streams(LINE, {"S": [stream], "R": [as_stream(ends()["R"])]})
    assert_found(outcome.report)


@pytest.mark.parametrize("step", [4, 8])
def test_joined_rates_follow_the_waveform_across_both_joints(step):
    raw = ends()["S"].cut(0, 700)
    parts = (thinned(raw.cut(0, 200), step), raw.cut(200, 401), thinned(raw.cut(400 + step, 700), step))
    (block,) = usable_blocks(LINE, {"S": [replace(as_stream(raw), blocks=parts)]})["S"]
    assert (block.t_ns, block.rate_hz) == (raw.t_ns, raw.rate_hz)
    np.testing.assert_allclose(block.data[50:650, :3], raw.data[50:650, :3], atol=1000)


def test_voltages_and_currents_at_two_rates():
    own = [thinned(with_columns(ends()["S"], range(3)), 5), with_columns(ends()["S"], range(3, 6))]
    assert_found(only_fault(LINE, {"S": own, "R": ends()["R"]}))


@pytest.mark.parametrize("scale", [SECONDARY_A, SECONDARY_V, np.multiply(SECONDARY_A, SECONDARY_V).tolist()])
def test_secondary_values_are_converted_by_the_terminals_ratios(scale):
    streams = {name: [as_stream(replace(block, scale=tuple(scale)))] for name, block in ends().items()}
    blocks = usable_blocks(with_terminals(ct_ratio=400, vt_ratio=4000), streams)
    np.testing.assert_allclose(blocks["R"][0].values(), ends()["R"].data, rtol=1e-6)


def test_secondary_amperes_with_no_ratio_are_refused_unless_declared_primary():
    streams = {name: [as_stream(replace(block, scale=SECONDARY_A))] for name, block in ends().items()}
    with pytest.raises(ChannelError, match=r"secondary values\. Give the terminal's ct_ratio,"):
        usable_blocks(LINE, streams)
    assert usable_blocks(with_terminals(recorded_currents="primary"), streams)["S"][0].scale == SECONDARY_A


def test_a_weak_end_is_not_taken_for_secondary_unless_its_record_says_so():
    line, weak = with_terminals(ct_ratio=400), as_stream(replace(ends()["R"], scale=SECONDARY_A))
    assert usable_blocks(line, {"S": [as_stream(ends()["S"])], "R": [weak]})["R"][0].scale == SECONDARY_A
    marked = Record(**vars(weak), secondary_columns=frozenset({3, 4, 5}))
    assert usable_blocks(line, {"S": [as_stream(ends()["S"])], "R": [marked]})["R"][0].scale == (1,) * 6


def with_ratios(block):
    return replace(block, channels=tuple(channel._replace(ratio=200.0) for channel in block.channels))


@pytest.mark.parametrize("scale", [SECONDARY_A, np.multiply(SECONDARY_A, SECONDARY_V).tolist()], ids=["light", "dead"])
@pytest.mark.parametrize("line", [LINE, with_terminals(ct_ratio=400, vt_ratio=4000)])
def test_small_values_are_believed_where_the_record_applied_its_own_ratios(line, scale):
    streams = {name: [as_stream(with_ratios(replace(block, scale=tuple(scale))))] for name, block in ends().items()}
    assert usable_blocks(line, streams)["S"][0].scale == tuple(scale)


def test_small_currents_are_believed_where_they_are_marked_primary_with_a_ratio(tmp_path):
    for name, block in ends().items():
        write_comtrade(path := tmp_path / f"{name}.cfg", replace(block, scale=SECONDARY_A))
        path.write_bytes(path.read_bytes().replace(b",1,1,P", b",600,5,P"))
    streams = {name: read_streams(tmp_path / f"{name}.cfg") for name in "SR"}
    assert np.abs(usable_blocks(LINE, streams)["S"][0].values()[:, 3]).max() < 50


def test_a_load_that_no_secondary_carries_shows_that_a_weak_infeed_is_primary():
    streams = {name: [as_stream(replace(block, scale=(1, 1, 1, *[0.02] * 3)))] for name, block in ends().items()}
    assert usable_blocks(LINE, streams)["S"][0].scale[3] == 0.02


def test_the_voltage_induced_in_a_dead_bus_is_not_taken_for_a_vts_secondary():
    block = ends()["S"].cut(0, 700)
    induced = block.data[:, [0, 0, 0, 3, 4, 5]] * np.array([3.0e-4, 2.6e-4, 2.2e-4, 1e-3, 1e-3, 1e-3], "f4")
    assert usable_blocks(LINE, {"S": [as_stream(replace(block, data=induced))]})["S"][0].scale is None


def test_pairing_does_not_depend_on_the_order_of_the_terminals():
    late = {"S": [ends()["S"]], "R": [replace(ends()["R"], t_ns=ends()["R"].t_ns + 800_000_000)]}
    turned = replace(LINE, terminals=dict(reversed(LINE.terminals.items())))
    assert pair_records(LINE, late)["R"] == -pair_records(turned, dict(reversed(late.items())))["S"] != 0


@pytest.mark.parametrize(
    "roles", [(*VOLTAGES, *CURRENTS, "in", "parallel_in"), LINE_VOLTAGES, WAVES, ("v0", "v1", "v2", "i0", "i1", "i2")]
)
def test_samples_accept_every_roles_own_name(roles):
    is_phasor = "v1" in roles
    stream = _stream("S", rtlocator.Samples(dict.fromkeys(roles, np.ones(4, complex if is_phasor else float)), 1e6))
    binding = bind(Terminal("S"), stream.channels, phasors=is_phasor)
    assert dict(zip(binding.roles, binding.columns, strict=True)) == {r: (roles.index(r),) for r in ROLES if r in roles}


@pytest.mark.parametrize(("locked", "offset_ms"), [(True, 0), (None, 0), (False, 40)])
def test_a_later_and_steeper_front_does_not_part_wave_records_on_good_clocks(locked, offset_ms):
    def stepping_at(index):
        data = np.repeat((np.arange(12_000) >= index)[:, None], 3, axis=1).astype("f4")
        return [Block(10**18, 200e3, tuple(map(role_channel, WAVES)), data, locked=locked)]

    assert pair_records(LINE, {"S": stepping_at(1000), "R": stepping_at(9000)})["R"] == offset_ms * 10**6
