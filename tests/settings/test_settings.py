import contextlib
import re
from pathlib import Path
from typing import get_args

import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtlocator.analysis.protection import CURVES
from rtlocator.model.errors import SettingsError
from rtlocator.model.line import Relay, SeriesElement, ShuntReactor
from rtlocator.settings import schema as settings_schema
from rtlocator.settings.load import MAX_BYTES, load_settings, parse_settings

MANUAL = Path(__file__).parents[2] / "docs" / "settings.md"
PLAIN = """\
[lines.north]  # Süd
frequency_hz = 50
voltage_kv = 110

[[lines.north.sections]]
from = "S"
to = "R"
length_km = 40.0
z1_ohm_per_km = [0.12, 0.39]
z0_ohm_per_km = [0.3, 1.2]

[lines.north.terminals.S]
input = "zmq://127.0.0.1:5551/feeds/S"

[lines.north.terminals.R]
"""


def line_of(text):
    return parse_settings(text, Path()).line()


def mistake_in(text):
    with pytest.raises(SettingsError) as caught:
        parse_settings(text, Path())
    return str(caught.value)


def tree(*pairs, terminal="S"):
    ohms = "z1_ohm_per_km = [0.1, 0.4], z0_ohm_per_km = [0.3, 1.2]"
    sections = ", ".join(f'{{ from = "{a}", to = "{b}", length_km = 5, {ohms} }}' for a, b in pairs)
    return f"[lines.x]\nfrequency_hz = 60\nvoltage_kv = 33\nsections = [{sections}]\n[lines.x.terminals.{terminal}]\n"


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_any_unicode_form_gives_the_same_line(tmp_path, encoding, newline):
    (tmp_path / "a.toml").write_bytes(PLAIN.replace("\n", newline).encode(encoding))
    settings = load_settings(tmp_path / "a.toml")
    assert vars(settings.line()) == vars(line_of(PLAIN))
    assert settings.service.data_dir == tmp_path / "data"


@pytest.mark.parametrize(("name", "code_page"), [("Süd", "cp1252"), ("Северная", "cp1251"), ("北线甲回", "gbk")])
def test_a_windows_code_page_is_read_and_noted(tmp_path, name, code_page):
    (tmp_path / "a.toml").write_bytes(
        PLAIN.replace("Süd", "").replace("lines.north", f'lines."{name}"').encode(code_page)
    )
    settings = load_settings(tmp_path / "a.toml")
    assert settings.line().name == name
    assert re.search(rf"a\.toml: line 1: .* read as {code_page}", *settings.notes)


@pytest.mark.parametrize("start", ["\ufeff", "# Mühle – Süd"])
def test_damaged_unicode_is_refused_with_its_line(tmp_path, start):
    (tmp_path / "a.toml").write_bytes(start.encode() + PLAIN.encode("cp1252"))
    with pytest.raises(SettingsError, match=r"a\.toml: line 1: byte 0xFC .* save the file as UTF-8"):
        load_settings(tmp_path / "a.toml")


def test_a_missing_or_huge_file_is_named(tmp_path):
    with pytest.raises(SettingsError, match=r"absent\.toml: cannot be read"):
        load_settings(tmp_path / "absent.toml")
    (tmp_path / "big.toml").write_bytes(b"#" * (MAX_BYTES + 1))
    with pytest.raises(SettingsError, match="limit of 4 MiB"):
        load_settings(tmp_path / "big.toml")


def test_miles_and_a_relays_polar_whole_line_ohms():
    text = PLAIN.replace("length_km = 40.0", "length_mi = 10\nc1_nf_per_mi = 16.09344")
    text = text.replace("z1_ohm_per_km = [0.12, 0.39]", "z1_ohm = { magnitude = 8.04672, angle_deg = 60 }")
    (section,) = line_of(text.replace("z0_ohm_per_km = [0.3, 1.2]", "z0_ohm_per_mi = [0, 1.609344]")).sections
    assert section.length_km == pytest.approx(16.09344)
    assert section.z1_ohm_per_km == pytest.approx(0.25 + 0.4330127j)
    assert section.z0_ohm_per_km == pytest.approx(1j)
    assert section.c1_nf_per_km == pytest.approx(10)
    assert not section.capacitance_is_typical


def test_typical_values_follow_the_kind():
    (overhead,) = line_of(PLAIN).sections
    (cable,) = line_of(PLAIN.replace('to = "R"', 'to = "R"\nkind = "cable"')).sections
    assert cable.c1_nf_per_km > 10 * overhead.c1_nf_per_km
    assert cable.wave_speed_km_per_s < 0.7 * overhead.wave_speed_km_per_s
    assert cable.capacitance_is_typical and cable.wave_speed_is_typical


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ("length_km", "lenght_km", "lines.north.sections[1].lenght_km: unknown key; did you mean 'length_km'?"),
        ("from =", "form =", "sections[1].form: unknown key; did you mean 'from'?"),
        ("[lines.north]", "[service]\nhtpp = 1\n[lines.north]", "service.htpp: unknown key; did you mean 'http'?"),
        ("terminals.R]", "terminals.R]\nrelays = [{ curv = 1 }]", "relays[1].curv: unknown key; did you mean 'curve'?"),
        ("terminals.R]", "tolerances]\nz1_pct = 1", "did you mean 'z1_percent'?"),
        ("terminals.R]", 'terminals.R]\nchannels = { iaa = "x" }', "channels.iaa: unknown role; did you mean 'ia'?"),
        ("terminals.R]", 'terminals.R]\nchannels = { ia = "x", ib = "x" }', "channels.ib: 'x' is already ia"),
        ("terminals.R]", 'terminals.R]\nchannels = { ia = ["x", "x"] }', "names a channel twice"),
        ("terminals.R]", "terminals.r]", "terminals.r: no section has this node; did you mean 'R'?"),
        ("terminals.R]", "sources.Q]\nz1_ohm = [1, 9]", "sources.Q: no section has this node"),
        ("terminals.R]", "sources.R]\nz1_ohm = [0, 0]", "sources.R.z1_ohm: must be above 0"),
        ("voltage_kv = 110", "", "lines.north.voltage_kv: is missing"),
        ("= 110", "= 110000", "voltage_kv: must be less than or equal to 1500, not 110000"),
        ("= 110", '= "110 V"', "voltage_kv: must be a number"),
        ("= 110", "= true", "voltage_kv: must be a number"),
        ("= 110", "= nan", "voltage_kv: must be a finite number"),
        ("= 110", "= 110 kV", "line 3, column 18); leave the unit out"),
        ("40.0", "40,5", "use a decimal point"),
        ('"R"', "“R”", "use straight quotes"),
        ("[0.12, 0.39]", "[4.8, 15.6]", "z1_ohm for the whole section"),
        ("[0.12, 0.39]", "[0.41, 73]", "if polar"),
        ("[0.12, 0.39]", "[0,12, 0,39]", "z1_ohm_per_km: must be [R, X]"),
        ("length_km = 40.0", "length_km = 40.0\nlength_mi = 25", "length_km and length_mi state the same thing"),
        ("length_km = 40.0", "", "length_km or length_mi is missing"),
        ("[[lines.north.sections]]", "[lines.north.sections]", "[[double brackets]]"),
        ("lines.north", 'lines."a/#"', "cannot be a name"),
        ("lines.north", 'lines.".."', "cannot be a name"),
        ("zmq://", "tcp://", "terminals.S.input[1]: the URL must start with"),
    ],
)
def test_a_mistake_gets_the_file_the_key_and_the_cause(old, new, expected):
    message = mistake_in(PLAIN.replace(old, new))
    assert message.startswith("settings.toml: ")
    assert expected in message


def test_a_misspelt_key_is_one_mistake_not_two():
    assert "missing" not in mistake_in(PLAIN.replace("voltage_kv", "voltag_kv"))


@pytest.mark.parametrize("url", ['"mqtt://me:hunter2@host/t"', '"mqtt://me:hunter2@host/t', '{ a = "hunter2" }'])
def test_no_message_repeats_a_password(url):
    assert "hunter2" not in mistake_in(PLAIN.replace('"zmq://127.0.0.1:5551/feeds/S"', url))


def test_sections_are_ordered_and_point_away_from_the_first_node():
    line = line_of(tree("SJ", "KT", "RJ", "KJ", terminal="T"))
    assert [section.name for section in line.sections] == ["S-J", "J-R", "J-K", "K-T"]
    assert line.node_km("T") == 15


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (tree("SJ", "JR", "RS"), "sections[3]: R-S closes a loop"),
        (tree("SJ", "jR"), "sections[2]: j-R is not connected to S; did you mean the node 'J'?"),
        (tree("SS"), "both S"),
        (tree("SJ", "JR", terminal="J"), "a terminal must be at an end"),
    ],
)
def test_what_is_not_a_tree_is_refused(text, expected):
    assert expected in mistake_in(text)


@pytest.mark.parametrize("text", ["a = " + "[" * 50_000, "a." * 50_000 + "a = 1", "[" + '"a".' * 50_000 + "a]"])
def test_deep_nesting_is_refused(text):
    assert "nested" in mistake_in(text)


def test_the_curves_that_can_be_set_are_those_that_can_be_timed():
    assert set(get_args(settings_schema.CurveName)) == set(CURVES)


def test_a_folder_input_is_kept_as_typed(tmp_path):
    settings = parse_settings(PLAIN.replace("zmq://127.0.0.1:5551/feeds/S", "folder:records/S"), tmp_path)
    assert settings.line().terminals["S"].inputs == ("folder:records/S",)


def test_a_line_is_chosen_by_name():
    settings = parse_settings(PLAIN + PLAIN.replace("north", "south"), Path())
    assert settings.line("south").name == "south"
    with pytest.raises(SettingsError, match="choose with --line from 'north', 'south'"):
        settings.line(None)
    with pytest.raises(SettingsError, match="did you mean 'south'"):
        settings.line("suoth")


def test_line_toml_stands_alone_without_inputs(tmp_path):
    (tmp_path / "towers.csv").write_text('name,distance_km,latitude,longitude\n"T ""1"" \\",0,50,8\nТ2,40,,\n', "utf-8")
    text = PLAIN.replace("= 110", '= 110\nrotation = "ACB"\ntowers_file = "towers.csv"\ntolerances.z1_percent = 4')
    text += """stream = "MU\\n1"
channels = { ia = ["IAW", "IAX"], in = "电流" }
sample_rate_hz = 4800
sv_channels = ["IAW", "IAX"]
wave_delay_ns = 420
breaker_rating_cycles = 3
relays = [{ curve = "U3", pickup_a = 400, time_dial = 2, element = "ground", trip_channel = "51G" }]
[lines.north.sources.R]
z1_ohm = [1, 9]
power_mw = 1.5
"""
    settings = parse_settings(text.replace("north", '"Север.1"'), tmp_path)
    stored = settings.line_toml()
    line, again = settings.line(), parse_settings(stored, Path("elsewhere")).line()
    assert "zmq" not in stored
    assert again.terminals["R"] == line.terminals["R"]
    assert again.terminals["R"].relays == (Relay("U3", 400, 2, "ground", trip_channel="51G"),)
    assert {**vars(again), "terminals": None} == {**vars(line), "terminals": None}
    assert [tower.name for tower in again.towers] == ['T "1" \\', "Т2"]


def test_compensation_ratios_and_signs_are_read_and_written_back():
    text = PLAIN.replace("= 110", '= 110\nwave_detector = "hht"')
    text += """channels = { ia = ["IAW", "-IAX"], v1 = "V1" }
ct_ratio = "1200:5"
vt_ratio = 2000
recorded_currents = "secondary"
recorded_voltages = "primary"
pmu_class = "M"
[[lines.north.series_capacitors]]
distance_km = 12
reactance_ohm = 8.5
[[lines.north.series_reactors]]
distance_km = 40
reactance_ohm = 3
section = "R-S"
[[lines.north.shunt_reactors]]
node = "R"
mvar = 50
neutral_ohm = 400
"""
    for line in (line_of(text), line_of(parse_settings(text, Path()).line_toml())):
        assert line.series_elements == (SeriesElement(12, -8.5), SeriesElement(40, 3, "S-R"))
        assert line.shunt_reactors == (ShuntReactor("R", 50, 400),)
        assert line.wave_detector == "hht"
        end = line.terminals["R"]
        assert (end.ct_ratio, end.vt_ratio, end.pmu_class) == (240, 2000, "M")
        assert (end.recorded_currents, end.recorded_voltages) == ("secondary", "primary")
        assert end.channels == {"ia": ("IAW", "-IAX"), "v1": ("V1",)}


@pytest.mark.parametrize(
    ("place", "expected"),
    [
        ("distance_km = 7", "the line branches; add `section`, one of 'J-R', 'J-T'"),
        ("distance_km = 11", "11 is not between 0 and 10 km from S"),
        ('distance_km = 2\nsection = "J-T"', "2 is not between 5 and 10 km"),
        ('distance_km = 7\nsection = "J-X"', "no such section"),
    ],
)
def test_a_series_capacitor_needs_one_place_on_the_line(place, expected):
    assert expected in mistake_in(tree("SJ", "JR", "JT") + f"[[lines.x.series_capacitors]]\nreactance_ohm = 1\n{place}")


@given(st.integers(0, len(PLAIN)), st.integers(0, 12), st.text(alphabet='[]{}=.,"\n-0e9nS\\ é', max_size=6))
def test_any_edit_is_read_or_explained(position, removed, typed):
    with contextlib.suppress(SettingsError):
        settings = parse_settings(PLAIN[:position] + typed + PLAIN[position + removed :], Path())
        assert line_of(settings.line_toml()).sections == settings.line().sections


def test_the_manual_has_every_key_and_a_valid_example():
    manual = MANUAL.read_text("utf-8")
    tables = settings_schema.Table.__subclasses__()
    tables += [derived for table in tables for derived in table.__subclasses__()]
    keys = {
        field.alias or name
        for table in tables
        if table.__module__.startswith("rtlocator.settings.")
        for name, field in table.model_fields.items()
    }
    assert {"voltage_kv", "from", "x0m_ohm_per_mi", "ct_ratio", "load_mva"} <= keys
    for key in keys:
        # The manual gives a section's quantities as a stem and an ending.
        parts = re.fullmatch(r"([zrx][01]m?|[cb][01]_..)(_(?!percent).*)?", key)
        for part in filter(None, parts.groups() if parts else [key]):
            assert re.search(rf"`[\[\w.]*\b{part}\b", manual), key
    assert len(line_of(re.search(r"```toml\n(.*?)```", manual, re.S)[1]).sections) == 2
