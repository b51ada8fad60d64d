import json
import pickle

import pandapower as pp
import pytest
from pandapower.shortcircuit import calc_sc

from support.imported_grids import fault_currents_a, imported, refusal

pytestmark = pytest.mark.filterwarnings("ignore")
LINE = {"r_ohm_per_km": 0.1, "x_ohm_per_km": 0.39, "c_nf_per_km": 0.01, "max_i_ka": 1, "endtemp_degree": 20}
LINE |= {"r0_ohm_per_km": 0.3, "x0_ohm_per_km": 1.3, "c0_nf_per_km": 0.01}


def network():
    """A feeder at 380 kV, a mesh at 110 kV with a coupler and an open line, and 20 kV behind two transformers."""
    net = pp.create_empty_network(f_hz=50)
    names = {"Grid": 380, "Quay": 110, "Tertiary": 30, "Mill": 110, "Mill B": 110, "Tarn": 110, "Town": 20}
    bus = {name: pp.create_bus(net, kv, name) for name, kv in names.items()}
    feeder = {"rx": 0.1, "x0x": 1.8, "r0x0": 0.15}
    feeder = {f"{key}_{case}": value for key, value in feeder.items() for case in ("min", "max")}
    # pandapower's minimum case has no voltage factor and corrects no transformer, and so is plain circuit theory.
    pp.create_ext_grid(net, bus["Grid"], s_sc_max_mva=11_000, s_sc_min_mva=10_000, **feeder)
    pp.create_switch(net, bus["Mill"], bus["Mill B"], "b")
    pp.create_line_from_parameters(net, bus["Quay"], bus["Mill"], 22, name="West", parallel=2, **LINE)
    pp.create_line_from_parameters(net, bus["Mill B"], bus["Tarn"], 14, **LINE)
    pp.create_line_from_parameters(net, bus["Tarn"], bus["Quay"], 31, **LINE)
    spare = pp.create_line_from_parameters(net, bus["Tarn"], bus["Quay"], 9, name="Spare", **LINE)
    pp.create_switch(net, bus["Quay"], spare, "l", closed=False)
    pp.create_transformer3w_from_parameters(
        *(net, bus["Grid"], bus["Quay"], bus["Tertiary"], 380, 110, 30, 300, 250, 60, 15, 6, 10, 0.3, 0.15, 0.2, 0, 0),
        vk0_hv_percent=14,
        vk0_mv_percent=5,
        vk0_lv_percent=9,
        shift_lv_degree=150,
        vkr0_hv_percent=0.3,
        vkr0_mv_percent=0.15,
        vkr0_lv_percent=0.2,
        vector_group="YNynd",
    )
    pp.create_transformer_from_parameters(
        *(net, bus["Tarn"], bus["Town"], 40, 110, 20, 0.4, 12, 0, 0),
        shift_degree=150,
        vector_group="Dyn",
        vk0_percent=11,
        vkr0_percent=0.4,
        parallel=2,
        mag0_percent=1e6,
        mag0_rx=0,
        si0_hv_partial=0.5,
    )
    return net, bus


def test_fault_currents_are_those_of_pandapower(tmp_path):
    net, bus = network()
    grid, notes = imported(tmp_path, {"net.json": pp.to_json(net)})
    expected = []
    for fault in ("3ph", "1ph"):
        calc_sc(net, fault=fault, case="min")
        expected.append(net.res_bus_sc.ikss_ka * 1e3)
    for name in ("Grid", "Quay", "Mill", "Tarn", "Town"):
        assert fault_currents_a(grid, name) == pytest.approx([each[bus[name]] for each in expected], rel=1e-3), name
    assert list(grid.lines) == ["Mill-Tarn-1", "Tarn-Quay-1", "West", "West-2"]
    assert "lines out of service: 'Spare'" in notes
    assert [each.windings[-1].clock for each in grid.transformers] == [5, 5, 5]


def test_machines_loads_and_taps(tmp_path):
    net, bus = network()
    pp.create_gen(net, bus["Mill B"], 80, sn_mva=100, vn_kv=110, xdss_pu=0.2, rdss_ohm=0.5)
    pp.create_sgen(net, bus["Town"], 5, name="Solar")
    pp.create_load(net, bus["Town"], 30, 40, scaling=0.5)
    net.trafo[["tap_side", "tap_pos", "tap_neutral", "tap_step_percent"]] = ["hv", 2, 0, 1.5]
    grid, notes = imported(tmp_path, {"net.json": pp.to_json(net)})
    assert grid.buses["Mill"].source.z1_ohm == pytest.approx(0.5 + 24.2j)
    assert abs(grid.buses["Mill"].source.z0_ohm) > 1e6
    assert (grid.buses["Town"].load_mva, grid.buses["Town"].source) == (25, None)
    assert "no short-circuit data: 'Solar'" in notes
    assert "'Tarn-Town-T1', 'Tarn-Town-T2': its ratio or its tap" in notes


def test_nothing_that_a_file_names_is_run(tmp_path):
    document, witness = json.loads(pp.to_json(network()[0])), tmp_path / "made"
    call = {"_module": "os", "_class": "mkdir", "_object": str(witness)}
    document["_object"]["controller"] = call
    assert imported(tmp_path, {"net.json": json.dumps(document)})[0].lines
    (tmp_path / "model.toml").unlink()
    document["_object"]["line"] = call
    assert "is not valid JSON" in refusal(tmp_path, {"net.json": json.dumps(document)})
    assert not witness.exists()


@pytest.mark.parametrize(
    ("name", "content", "expected"),
    [
        ("net.p", b"anything", "is a pickle"),
        ("net.json", pickle.dumps({}), "is a pickle"),
        ("net.json", '{"bus": []}', "no network that pandapower's to_json wrote"),
        ("net.json", '{"a":' * 100_000, "nested too deeply"),
        ("net.json", '{"_class": "pandapowerNet", "_object": {"bus": 7}}', "its table bus is not laid out"),
    ],
    ids=range(5),
)
def test_other_files_are_refused(tmp_path, name, content, expected):
    assert expected in refusal(tmp_path, {name: content})


def test_a_bad_value_gets_its_table_and_column(tmp_path):
    net, _ = network()
    net.trafo["sn_mva"] = 0.0
    assert "net.json: trafo 0: sn_mva must be above 0" in refusal(tmp_path, {"net.json": pp.to_json(net)})
