import contextlib
import math

import numpy as np
import opendssdirect as dss
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rtlocator.grid.network import Network
from rtlocator.importing.model import MOST
from rtlocator.model.errors import FormatError
from support.grid_settings import edited
from support.imported_grids import fault_currents_a, imported, refusal
from support.opendss import lower_triangle, run

BASE_OHM = 230**2 / 100
OMEGA = math.tau * 60
Z1, Z0, Z0M, C1, C0 = 0.05 + 0.48j, 0.3 + 1.4j, 0.22 + 0.75j, 9.2e-9, 6e-9  # per km
LINES = [(1, 2, "1", 40), (2, 1, "2", 40), (2, 3, "1", 25), (3, 1, "1", 30)]


def pu(ohm):
    return f"{ohm.real / BASE_OHM:.8f}, {ohm.imag / BASE_OHM:.8f}"


def raw(revision=33, km_per_unit=1.0):
    """Two circuits and a loop at 230 kV, an autotransformer, a tapped step-up, and an earthed 69 kV side."""
    ratings = "'', " + "0, " * 12 if revision >= 34 else "0, 0, 0, "
    regulated = "0, 0" if revision >= 35 else "0"
    branches = "".join(
        f"{i}, {j}, '{circuit} ', {pu(Z1 * km)}, {OMEGA * C1 * km * BASE_OHM:.8f}, {ratings}"
        f"0, 0, 0, 0, 1, 1, {km / km_per_unit}\n"
        for i, j, circuit, km in LINES
    )
    wide = "GENERAL, THRSHZ=0.0001\n0 / END OF SYSTEM-WIDE DATA\n@! I, NAME\n" * (revision >= 34)
    return f"""0, 100.0, {revision}, 0, 1, 60.0 / a case
its title

{wide}1, 'QUAY        ', 230.0, 3
2, 'MILL', 230.0
3 'TARN' 230.0 1
4, 'MILL', 115.0, 1
5, 'MILL', 13.8, 1
6, 'TARN G1', 18.0, 2
7, 'TOWN', 69.0, 1
0 / END OF BUS DATA
0
0
1, '1',,,,, 1.0, {regulated}, 2000, 0.02, 0.9, 0, 0, 1, 1
6, 'G ',,,,, 1.0, {regulated}, 250, 0, 0.5, 0, 0, 1, 1
0 / END OF GENERATOR DATA
{branches}0 / END OF BRANCH DATA
{"0 / END OF SWITCHING DEVICE DATA" * (revision >= 34)}
2, 4, 5, '1', 1, 2, 1, 0, 0, 2, 'AUTO', 1
0.003, 0.11, 300, 0.001, 0.04, 60, 0.001, 0.07, 60
1, 0, 0
1, 0, 0
1, 0, -30
6, 3, 0, '1', 2, 3, 1, 0, 0, 2, 'GSU', 1
750000, 0.13, 250
18.0, 0, -30
241.5, 0
4, 7, 0, '1', 1, 1, 1, 0, 0, 2, '', 1, 1,1, 0,1, 0,1, 0,1, 'Dyn1'
0.004, 0.16, 100
1
1
0 / END OF TRANSFORMER DATA
Q
"""


def seq(revision=33):
    branches = "".join(
        f"{i}, {j}, '{circuit}', {pu(Z0 * km)}, {OMEGA * C0 * km * BASE_OHM:.8f}\n" for i, j, circuit, km in LINES
    )
    wide = "0 / END OF SYSTEM-WIDE DATA\n" * (revision >= 35)
    return f"""0, {revision}
{wide}1, '1', 0.02, 0.4, 0.5, 1.5, 0.02, 0.4, 0.05, 0.6, 1, 0, 0
6, 'G', 0.002, 0.18, 0.25, 1.8, 0.002, 0.18, 0.002, 0.08, 2, 400, 0
0
0
{branches}0
1, 2, '1', 1, 2, '2', {pu(Z0M * 40)}
0
2, 4, 5, '1', 1, 1, 113
6, 3, 0, '1', 2, 3, 13, 0, 0, 0.003, 0.13, 0, 12
4, 7, 0, '1', 1, 1, 3, 0, 0, 0.004, 0.16, 0.1, 0
0
Q
"""


def opendss_currents_a(bus):
    """The same grid from its physical data, in phase coordinates."""

    def balanced(zero, positive):
        return np.full((3, 3), (zero - positive) / 3) + positive * np.eye(3)

    z1, z0, generator = (0.02 + 0.4j) * 230**2 / 2000, (0.05 + 0.6j) * 230**2 / 2000, (0.002 + 0.18j) * 18**2 / 250
    run("clear")
    run("set defaultbasefrequency=60")
    run(f"new circuit.grid basekv=230 bus1=b1 z1=[{z1.real}, {z1.imag}] z0=[{z0.real}, {z0.imag}]")
    run(f"new vsource.g basekv=18 bus1=b6 z1=[{generator.real}, {generator.imag}] z0=[1200, 0.1]")
    own, mutual = balanced(Z0, Z1), np.full((3, 3), Z0M / 3)
    for name, start, end, km, ohm in (
        ("double", "b1.1.2.3.1.2.3", "b2.1.2.3.1.2.3", 40, np.block([[own, mutual], [mutual, own]])),
        ("a", "b2", "b3", 25, own),
        ("b", "b3", "b1", 30, own),
    ):
        nf = np.kron(np.eye(len(ohm) // 3), balanced(C0, C1)) * 1e9
        matrices = (
            f"{key}matrix={lower_triangle(each)}" for key, each in zip("rxc", (ohm.real, ohm.imag, nf), strict=True)
        )
        run(f"new line.{name} phases={len(ohm)} bus1={start} bus2={end} length={km} {' '.join(matrices)}")
    run(
        "new transformer.auto windings=3 buses=[b2 b4 b5] conns=[wye wye delta] kvs=[230 115 13.8] "
        "kvas=[300000 300000 300000] xhl=11 xht=35 xlt=20 %rs=[0.15 0.15 0.35]"
    )
    run(
        "new transformer.gsu buses=[b3.1.2.3.4 b6] conns=[wye delta] kvs=[241.5 18] kvas=[250000 250000] "
        "xhl=12.9965 %rs=[0.15 0.15]"
    )
    run("new reactor.gsu phases=1 bus1=b3.4 r=0 x=12")
    run("new transformer.t buses=[b4 b7.1.2.3.4] conns=[delta wye] kvs=[115 69] kvas=[1e5 1e5] xhl=16 %rs=[0.2 0.2]")
    run(f"new reactor.t phases=1 bus1=b7.4 r={0.1 * 69**2 / 100} x=0")
    run("solve")
    run("solve mode=faultstudy")
    dss.Circuit.SetActiveBus(bus)
    ohm = np.array(dss.Bus.ZscMatrix()).view(complex).reshape(dss.Bus.NumNodes(), -1)
    phases = [dss.Bus.Nodes().index(phase) for phase in (1, 2, 3)]
    own_ohm, mutual_ohm = ohm[phases[0], phases[0]], ohm[phases[0], phases[1]]
    volts = {"b4": 115e3, "b7": 69e3}.get(bus, 230e3) / math.sqrt(3)
    return volts / abs(own_ohm - mutual_ohm), volts / abs(own_ohm)


def case(folder, raw_edits=(), seq_edits=(), **options):
    return imported(
        folder, {"a.raw": edited(*raw_edits, text=raw()), "a.seq": edited(*seq_edits, text=seq())}, **options
    )


@pytest.mark.parametrize("revision", [33, 34, 35])
def test_fault_currents_are_those_of_opendss(tmp_path, revision):
    grid, _ = imported(tmp_path, {"a.seq": seq(revision), "a.raw": raw(revision)})
    for name, bus in {"QUAY": "b1", "MILL 230": "b2", "TARN": "b3", "MILL 115": "b4", "TOWN": "b7"}.items():
        assert fault_currents_a(grid, name) == pytest.approx(opendss_currents_a(bus), rel=1e-3), name
    assert [[(w.connection, w.clock) for w in each.windings] for each in grid.transformers] == [
        [("YN", 0), ("YN", 0), ("D", 1)],
        [("YN", 0), ("D", 1)],
        [("D", 0), ("YN", 1)],
    ]
    assert list(grid.lines) == ["MILL 230-QUAY-2", "MILL 230-TARN-1", "QUAY-MILL 230-1", "TARN-QUAY-1"]


@pytest.mark.parametrize(("km_per_unit", "unit"), [(1.0, "km"), (1.609344, "miles")])
def test_the_unit_of_length_is_told_by_the_speed_of_light(tmp_path, km_per_unit, unit):
    grid, notes = imported(tmp_path, {"a.raw": raw(33, km_per_unit)})
    assert grid.lines["TARN-QUAY-1"].length_km == pytest.approx(30)
    assert f"lengths are taken to be in {unit}" in notes
    assert imported(tmp_path, {"a.raw": raw()}, km_per_unit=2)[0].lines["TARN-QUAY-1"].length_km == 60


def test_what_is_missing_is_assumed_and_said(tmp_path):
    grid, notes = imported(tmp_path, {"a.raw": edited(", 30.0\n", "\n", "1, 0, -30", "1", "0, -30", "0", text=raw())})
    line = grid.lines["TARN-QUAY-1"]
    assert line.length_km == pytest.approx(30, rel=0.05)
    assert line.sections[0].z0_ohm_per_km * line.length_km == pytest.approx(90 * Z1, rel=1e-5)
    for said in ("no SEQ file", "'TARN-QUAY-1': it has no length", "no zero sequence", "'GSU': it has no connection"):
        assert said in notes
    assert [each.connection for each in grid.transformers[1].windings] == ["YN", "D"]
    assert "# Assumed: it has no length" in (tmp_path / "model.toml").read_text()


def test_the_seq_file_beside_is_found(tmp_path):
    (tmp_path / "a.seq").write_text(seq())
    assert len(imported(tmp_path, {"a.raw": raw()})[0].couplings) == 1


def test_a_jumper_merges_its_buses(tmp_path):
    more = ("7, 'TOWN'", "8, 'QUAY B', 230.0\n7, 'TOWN'", "3, 1, '1 ',", "1, 8, 'Z', 0, 0.0001\n3, 8, '1',")
    grid, notes = case(tmp_path, (*more, "BUS DATA\n", "BUS DATA\n8, '1', 1,,, 30, 40\n8, '2', 0,,, 9, 9\n"))
    assert "QUAY B" not in grid.buses
    assert (grid.lines["TARN-QUAY-1"].nodes, grid.buses["QUAY"].load_mva) == (("TARN", "QUAY"), 50)
    assert "'QUAY': buses that a branch of no impedance ties are merged" in notes


def test_what_is_out_of_service_is_left_out_and_renames_nothing(tmp_path):
    whole = case(tmp_path)[0]
    grid, notes = case(tmp_path, ("0, 1, 1, 40.0", "0, 0, 1, 40.0", "'AUTO', 1", "'AUTO', 3", "69.0, 1", "69.0, 4"))
    assert set(whole.lines) - set(grid.lines) == {"QUAY-MILL 230-1"}
    assert set(whole.buses) - set(grid.buses) == {"MILL 13.8", "TOWN"}
    assert (grid.couplings, sum(each.z1_percent.imag for each in grid.transformers[0].windings)) == ((), 11)
    assert "Left out, lines out of service: 'QUAY-MILL 230-1'" in notes


def test_a_negative_reactance_is_a_series_capacitor(tmp_path):
    more = ("7, 'TOWN'", "8, 'BANK', 230.0\n7, 'TOWN'", "3, 1, '1 ',", "8, 1, '1', 0, -0.01\n3, 8, '1',")
    grid = case(tmp_path, more)[0]
    network = Network(grid)
    ohm_pu = sum(network.branches[at].ohm_pu[1] for at in network.branches_of["BANK-QUAY-1"])
    assert ohm_pu == pytest.approx(-0.01j, abs=1e-5)


def test_a_partial_coupling_and_an_earthed_load(tmp_path):
    load = ("BUS DATA\n", "BUS DATA\n4, '1', 1,,, 30, 40\n")
    grid = case(
        tmp_path, load, (pu(Z0M * 40), pu(Z0M * 10) + ", 0, 0.25, 0, 0.25", "0\n0\n1,", "0\n4,'1',0,0,1,0,50\n0\n1,")
    )[0]
    assert grid.couplings[0].km == ((0, 10), (40, 30))
    assert grid.couplings[0].z0m_ohm_per_km == pytest.approx(Z0M, rel=1e-5)
    assert grid.buses["MILL 115"].earthing_ohm == pytest.approx(1j * 115**2 / 50)


@pytest.mark.parametrize("between", [False, True])
def test_three_windings_zero_sequence_as_a_star_or_between_them(tmp_path, between):
    typed = (0.033, 0.06, 0.105) if between else (0.039, -0.006, 0.066)
    record = "1, 1, 12, " + ", ".join(f"0, 0, 0, {x}" for x in typed)
    auto = case(tmp_path, (), ("1, 1, 113", record))[0].transformers[0]
    assert [each.z0_percent.imag for each in auto.windings] == pytest.approx([11.7, -1.8, 19.8])


def test_a_machines_kind_before_its_impedances_is_passed_over(tmp_path):
    expected = case(tmp_path)[0].buses["QUAY"].source
    grid, notes = case(tmp_path, (), ("1, '1', 0.02", "1, '1', 0, 0.02"))
    assert (grid.buses["QUAY"].source, "passed over" in notes) == (expected, True)
    assert case(tmp_path, (), ("0.6, 1, 0, 0", "0.6, 1, 0, 0, 0"))[0].buses["QUAY"].source == expected


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        (
            "100.0, 33",
            "100.0, 30",
            "a.raw: line 1: is of revision 30; save the case as a RAW file of revision 32 to 35",
        ),
        ("0, 100.0", "1, 100.0", "holds changes to a case"),
        (", 60.0 /", " /", "states no frequency; give --frequency-hz"),
        ("'MILL', 230.0", "'MILL', 0", "line 5: bus 2 has no base voltage"),
        ("'MILL', 230.0", "'MILL', 23O", "line 5: field 3 is '23O', where a number belongs"),
        ("4, 'MILL'", "2, 'MILL'", "line 7: bus 2 is listed twice"),
        ("3, 1, '1 '", "3, 9, '1 '", "line 20: there is no bus 9"),
        ("2, 1, '2 '", "2, 1, '1 '", "circuit '1' between these buses is listed twice"),
        ("0 / END OF TRANSFORMER DATA\nQ\n", "", "ends within its transformer data"),
    ],
)
def test_a_bad_file_gets_its_line_and_cause(tmp_path, old, new, expected):
    assert expected in refusal(tmp_path, {"a.raw": edited(old, new, text=raw())})


def test_impossible_reactances_are_made_possible_and_said(tmp_path):
    grid, notes = case(tmp_path, ("0.003, 0.11", "0.003, 1e-200"), ("0.05, 0.6", "-1, 1e-200"))
    assert "'AUTO': a reactance is one that no transformer has" in notes
    assert sum(each.z1_percent.imag for each in grid.transformers[0].windings[1:]) == pytest.approx(20)


def test_an_old_seq_file_is_refused(tmp_path):
    assert "a.seq: line 1: is not a SEQ file of revision 33" in refusal(tmp_path, {"a.raw": raw(), "a.seq": "0\n0\n"})


def test_too_many_buses_are_refused_before_the_rest_is_read(tmp_path):
    buses = "".join(f"{number}, 'B', 1\n" for number in range(1, MOST["buses"] + 2))
    assert "limit of 20000 buses" in refusal(tmp_path, {"a.raw": f"0, 100, 33\n\n\n{buses}not a bus"})


@settings(max_examples=150, deadline=None)
@given(st.booleans(), st.data(), st.sampled_from(["0", "-1", "1e-9", "9e9", "-0.3", "", "'x'", "2", "1e-200"]))
def test_any_value_gives_settings_that_load_or_is_explained(tmp_path_factory, in_raw, data, value):
    files = {"a.raw": raw(), "a.seq": seq()}
    fields = files[name := "a.raw" if in_raw else "a.seq"].split(",")
    fields[data.draw(st.integers(0, len(fields) - 1))] = value
    with contextlib.suppress(FormatError):
        assert imported(tmp_path_factory.mktemp("case"), {**files, name: ",".join(fields)})[0].lines
