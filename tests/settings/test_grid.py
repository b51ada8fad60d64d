import contextlib
import re
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtlocator.model.errors import SettingsError
from rtlocator.model.line import Source
from rtlocator.settings.grid_schema import MAX_BUSES
from rtlocator.settings.load import parse_settings
from support.grid_settings import BUSES, GRID, edited, grid_of, line_text, mistake_in
from support.processes import run_command

PAIR = 'lines = ["Quay-Mill-1", "Quay-Mill-2"]'
TERTIARY = ('to = "Town"', 'to = "Town"\ntertiary = "Yard"', "YNd11", "YNa0d1")


def test_a_grid_needs_no_terminal():
    settings = parse_settings(GRID, Path())
    assert settings.lines == {}
    assert list(settings.grid.lines) == ["Quay-Mill-1", "Quay-Mill-2", "Quay-Tarn"]
    assert settings.grid.buses["Quay"].source == Source(1 + 12j, 2 + 15j)
    assert settings.grid.meters == {}
    assert parse_settings(settings.line_toml("Quay-Tarn"), Path()).line().length_km == 25


@pytest.mark.parametrize("typed", ["12", '"12"', '"12 %"', '"12,0%"', "[12]"])
def test_a_transformers_reactance_in_any_spelling(typed):
    (transformer,) = grid_of(edited("x_percent = 12", f"X_Percent = {typed}")).transformers
    assert sum(each.z1_percent for each in transformer.windings) == pytest.approx(12 / 35 + 12j)


def test_three_windings_become_a_star():
    (transformer,) = grid_of(edited(*TERTIARY, "x_percent = 12", "x_percent = [12, 30, 16]")).transformers
    assert [(each.bus, each.connection, each.clock, each.z1_percent.imag) for each in transformer.windings] == [
        ("Mill", "YN", 0, 13),
        ("Town", "YN", 0, -1),
        ("Yard", "D", 1, 17),
    ]


@pytest.mark.parametrize(
    ("typed", "expected"),
    [("Dyn11", "D0 YN11"), ("YN yn 0", "YN0 YN0"), ("ynD1", "YN0 D1"), ("Yzn5", "Y0 ZN5"), ("YNauto", "YN0 YN0")],
)
def test_vector_groups(typed, expected):
    (transformer,) = grid_of(edited("YNd11", typed)).transformers
    assert " ".join(f"{each.connection}{each.clock}" for each in transformer.windings) == expected


def test_a_step_up_transformer_is_not_read_backwards():
    step_up = edited('from = "Mill"\nto = "Town"', 'from = "Town"\nto = "Mill"')
    assert "exchange `from` and `to`" in mistake_in(step_up)
    assert grid_of(step_up.replace("YNd11", "dYN1")).transformers[0].windings[0].connection == "D"
    assert grid_of(step_up.replace("YNd11", "YNyn0")).transformers[0].windings[0].connection == "YN"


def test_transformers_in_parallel_are_numbered_unless_named_alike():
    twice = GRID + re.search(r"\[\[grid.transformers.*?\n\n", BUSES, re.S)[0]
    assert [each.name for each in grid_of(twice).transformers] == ["Mill-Town", "Mill-Town #2"]
    assert "[2].name: another transformer is named 'T1'" in mistake_in(twice.replace("mva = 150", 'mva=1\nname="T1"'))


@pytest.mark.parametrize(
    ("typed", "km"),
    [
        ("z0m_ohm_per_km = [0.2, 0.7]", ((0, 40), (40, 0))),
        ("z0m_ohm = [2, 7]\npercent = [[0, 25], [100, 75]]", ((0, 10), (40, 30))),
        ('z0m_ohm_per_km = "0.2+j0.7"\nkm = [["30,5", 40.3], [9.5, 0]]', ((30.5, 40), (9.5, 0))),
    ],
)
def test_a_couplings_stretches(typed, km):
    (coupling,) = grid_of(edited("z0m_ohm_per_km = [0.2, 0.7]", typed)).couplings
    assert coupling.km == km
    assert coupling.z0m_ohm_per_km == pytest.approx(0.2 + 0.7j)


def test_a_buss_recorder_serves_the_bays_that_have_no_input():
    recorder = 'input = "folder:Mill"\nvt_ratio = 2000\nchannels = { va = "U1", vb = "U2", vc = "U3" }'
    text = edited("load_mva = 80", recorder, 'connection = "YNd11"', 'connection = "YNd11"\nterminals.Mill = {}')
    text += '[lines.Quay-Mill-1.terminals.Mill]\nchannels = { vab = "U12", vbc = "U23" }\n'
    grid = grid_of(text + '[lines.Quay-Mill-2.terminals.Mill]\ninput = "folder:relay"')
    bay, own = (grid.lines[name].terminals["Mill"] for name in ("Quay-Mill-1", "Quay-Mill-2"))
    assert (bay.inputs, bay.vt_ratio, list(bay.channels)) == (("folder:Mill",), 2000, ["vab", "vbc"])
    assert (own.inputs, own.vt_ratio, own.channels) == (("folder:relay",), None, {})
    assert list(grid.transformers[0].terminals["Mill"].channels) == ["va", "vb", "vc"]
    assert list(grid.meters) == ["Mill: Mill-Town"]


def test_a_buss_ratio_holds_for_records_given_by_hand():
    text = edited("load_mva = 80", 'vt_ratio = 2000\nrecorded_voltages = "secondary"')
    assert grid_of(text + "[lines.Quay-Mill-1.terminals.Mill]").lines["Quay-Mill-1"].terminals["Mill"].vt_ratio == 2000


@pytest.mark.parametrize(
    ("edits", "expected"),
    [
        (("load_mva", "load_mw"), "grid.buses.Mill.load_mw: unknown key; did you mean 'load_mva'?"),
        (("{ z1_ohm", "{ z1_om"), "grid.buses.Quay.source.z1_om: unknown key; did you mean 'z1_ohm'?"),
        (("z1_ohm = [1, 12], ", ""), "grid.buses.Quay.source.z1_ohm: is missing"),
        (("load_mva = 80", "latitude_deg = 50"), "latitude_deg and longitude_deg go together"),
        (("load_mva = 80", "earthing_ohm = [-1, 9]"), "earthing_ohm: must be above 0"),
        (("load_mva = 80", 'channels.ia = "I1"'), "Mill.channels.ia: a bus has only voltages"),
        (("buses.Yard", 'buses."A B"', "buses.Tarn", "buses.A_B"), "would both be A_B"),
        (("buses.Tarn", "buses.TARN"), "lines.Quay-Tarn.sections: 'Tarn' is no bus; did you mean 'TARN'?"),
        (("voltage_kv = 220", "voltage_kv = 110"), "its node Quay is at a bus of 110 kV"),
        (("frequency_hz = 50", "frequency_hz = 60"), "frequency_hz or rotation is not that of Quay-Mill-1"),
        (("[[grid.transformers]]", "[grid.transformers]"), "[[double brackets]]"),
        (('to = "Town"', 'to = "Towne"'), "transformers[1]: there is no bus 'Towne'; did you mean 'Town'?"),
        (('to = "Town"', 'to = "Mill"'), "two of its windings are at one bus"),
        (("x_percent = 12", 'x_percent = "high"'), "transformers[1].x_percent: must be a number in percent"),
        (("x_percent = 12", "x_percent = nan"), "x_percent: must be a number in percent"),
        (("x_percent = 12", "x_percent = 0"), "x_percent: must be above 0"),
        (TERTIARY, "x_percent: expected three numbers"),
        ((*TERTIARY, "x_percent = 12", "x_percent = [2, 30, 3]"), "state all three on `mva`"),
        (("YNd11", "YNd"), "d needs an odd clock number"),
        (("YNd11", "YNyn12"), "yn needs an even clock number"),
        (("YNd11", "Da0"), "an autotransformer is YNa0 or Ya0"),
        (("YNd11", "star-delta"), "is not a vector group of 2 windings"),
        (("YNd11", ""), "is not a vector group of 2 windings"),
        (("mva = 150", "mva = 150\nneutral_ohm.Town = [0, 9]"), "this winding is D, with no earthed neutral"),
        (("mva = 150", "mva = 150\nneutral_ohm.Mill = [-1, 9]"), "must not be negative"),
        (("mva = 150", "mva = 150\nterminals.Quay = {}"), "it has no winding at 'Quay'"),
        ((PAIR, 'lines = ["Quay-Mill-1"]'), "must name two different lines"),
        ((PAIR, 'lines = ["Quay-Mill-1", "Quay-Tan"]'), "did you mean 'Quay-Tarn'?"),
        ((PAIR, 'lines = ["Quay-Mill-1", "Quay-Tarn"]'), "couplings[1].km: is missing"),
        ((PAIR, PAIR + "\nkm = [0, 40]"), "km: must be each line's stretch"),
        ((PAIR, PAIR + "\nkm = [[0, 45], [0, 40]]"), "0 to 45 is no stretch of Quay-Mill-1, of 40 km"),
        ((PAIR, PAIR + "\nz0m_ohm = [1, 2]"), "state the same thing"),
        ((PAIR, f"{PAIR}\nz0m_ohm = [1, 2]\n[[grid.couplings]]\n{PAIR}"), "couplings[2]: this stretch"),
        (("[0.2, 0.7]", "[8, 28]"), "must be less than each line's own Z0"),
        (("[0.2, 0.7]", "[-0.2, -0.7]"), "a falling stretch runs the other way"),
        (("z0m_ohm_per_km = [0.2, 0.7]", ""), "z0m_ohm_per_km: is missing"),
    ],
)
def test_a_mistake_gets_its_key_and_cause(edits, expected):
    message = mistake_in(edited(*edits))
    assert expected in message
    assert "\n" not in message


def test_a_line_off_the_grid_needs_a_terminal():
    assert "lines.far.terminals: is missing; only a line at" in mistake_in(GRID + line_text("far", "X", "Y"))
    assert "no line ends at one of its buses" in mistake_in(BUSES + line_text("far", "X", "Y"))


def test_too_many_buses_are_refused():
    buses = "".join(f"[grid.buses.B{number}]\nvoltage_kv = 1\n" for number in range(MAX_BUSES))
    assert f"grid.buses: has more than the limit of {MAX_BUSES}" in mistake_in(GRID + buses)


@pytest.mark.parametrize("command", ["replay Quay=a.cfg", "record Quay=a.capture", "impedance Quay=a.cfg --found-km 3"])
def test_commands_that_need_a_terminal_say_so(tmp_path, command):
    (tmp_path / "grid.toml").write_text(GRID)
    name, *arguments = command.split()
    result = run_command(name, "grid.toml", *arguments, "--line", "Quay-Tarn", cwd=tmp_path)
    assert result.returncode == 2
    assert "lines.Quay-Tarn: has no terminal" in result.stderr


def test_fault_levels_need_sources_and_no_terminal(tmp_path):
    (tmp_path / "grid.toml").write_text(GRID + "[lines.Quay-Tarn.sources.Quay]\nz1_ohm = [1, 12]")
    assert "From Quay" in run_command("fault-levels", "grid.toml", "--line", "Quay-Tarn", cwd=tmp_path).stdout
    assert (
        "sources.Quay is missing" in run_command("fault-levels", "grid.toml", "--line=Quay-Mill-1", cwd=tmp_path).stderr
    )


@given(st.integers(0, len(BUSES)), st.integers(0, 12), st.text(alphabet='[]{}=.,"\n-0e9nYd ', max_size=6))
def test_any_edit_is_read_or_explained(position, removed, typed):
    with contextlib.suppress(SettingsError):
        assert parse_settings(GRID[:position] + typed + GRID[position + removed :], Path()).all_lines


def test_the_manuals_grid_is_valid():
    manual = (Path(__file__).parents[2] / "docs" / "settings.md").read_text("utf-8")
    example = re.search(r"```toml\n(\[grid.*?)```", manual, re.S)[1]
    lines = line_text("Quay-Mill", "Quay", "Mill") + line_text("Quay-Tarn", "Quay", "Tarn")
    assert len(grid_of(example + lines).couplings) == 1
