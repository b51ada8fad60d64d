import contextlib
import os
import re
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtlocator.model.address import parse_input, parse_publish
from rtlocator.model.errors import SettingsError
from rtlocator.settings.includes import MAX_DEPTH, MAX_FILES, MAX_TOTAL_BYTES
from rtlocator.settings.load import MAX_BYTES, load_settings, parse_settings
from support.grid_settings import GRID, edited, line_text

MANUAL = (Path(__file__).parents[2] / "docs" / "settings.md").read_text("utf-8")
SITE = re.search(r"```toml\n(include.*?)```", MANUAL, re.S)[1]
INCLUDE = 'include = "model.toml"\n'
TWO_SECTIONS = GRID + '[[lines.Quay-Tarn.sections]]\nfrom = "Tarn"\nto = "End"\nlength_km = 5\nz1_ohm = [0, 2]\nk0 = 1'


@pytest.fixture
def load(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def load(site, model=GRID, **others):
        for name, text in {"site": site, "model": model, **others}.items():
            Path(name).parent.mkdir(exist_ok=True, parents=True)
            Path(f"{name}.toml").write_text(text, "utf-8")
        return load_settings("site.toml")

    return load


def refusal(load, *texts, **others):
    with pytest.raises(SettingsError) as caught:
        load(*texts, **others)
    return str(caught.value)


def test_next_months_model_keeps_what_the_engineer_added(load):
    load(SITE)
    settings = load(SITE, edited("[1.25, 10.0]", "[1.5, 11.0]") + line_text("Mill-Tarn", "Mill", "Tarn"))
    grid, line = settings.grid, settings.lines["Quay-Tarn"]
    assert list(grid.lines) == ["Quay-Mill-1", "Quay-Tarn", "Mill-Tarn"]
    assert (line.length_km, line.series_ohm) == (26.3, pytest.approx(1.5 + 11j))
    assert line.terminals["Quay"].inputs == ("folder:records/Quay",)
    assert grid.buses["Quay"].source.z1_ohm == 1 + 12j
    assert grid.transformers[0].terminals["Mill"].breaker_rating_cycles == 3
    assert (grid.couplings, settings.notes) == ((), ())


@pytest.mark.parametrize(
    ("amendment", "length_km", "z0_ohm"),
    [
        ("Length_Miles = 10", 16.09344, 6.25 + 31.25j),
        ("k0 = 1", 25, 5 + 40j),
        ('from = "Tarn", to = "Quay", r0_ohm_per_km = 0.2, x0_ohm_per_km = 1', 25, 5 + 25j),
    ],
)
def test_a_quantity_is_overruled_in_any_form(load, amendment, length_km, z0_ohm):
    (section,) = load(INCLUDE + f"[LINES.Quay-Tarn]\nsections = [{{ {amendment} }}]").line("Quay-Tarn").sections
    assert (section.start, section.length_km) == ("Quay", pytest.approx(length_km))
    assert section.z0_ohm_per_km * length_km == pytest.approx(z0_ohm)


def test_a_section_is_replaced_by_two(load):
    parts = [f'{{ from = "{a}", to = "{b}", length_km = 9 }}' for a, b in (("Quay", "J"), ("J", "Tarn"))]
    site = INCLUDE + "defaults.sections = { z1_ohm_per_km = [0.1, 0.3], k0 = 0.5 }\n"
    settings = load(site + f"lines.Quay-Tarn.sections = [{{ drop = true }}, {', '.join(parts)}]")
    assert [(each.name, each.z1_ohm_per_km) for each in settings.line("Quay-Tarn").sections] == [
        ("Quay-J", 0.1 + 0.3j),
        ("J-Tarn", 0.1 + 0.3j),
    ]
    assert settings.line("Quay-Mill-1").series_ohm == pytest.approx(2 + 16j)


def test_transformers_and_couplings_are_amended_added_and_dropped(load):
    site = INCLUDE + '[[grid.transformers]]\nfrom = "Mill"\nto = "Town"\nmva = 90\n'
    site += '[[grid.transformers]]\nname = "T2"\nfrom = "Mill"\nto = "Town"\n'
    site += 'mva = 60\nx_percent = 9\nconnection = "YNd11"\n'
    grid = load(site + '[[grid.couplings]]\nlines = ["Quay-Mill-2", "Quay-Mill-1"]\nz0m_ohm = [4, 20]').grid
    assert [(each.name, each.mva) for each in grid.transformers] == [("Mill-Town", 90), ("T2", 60)]
    assert [each.z0m_ohm_per_km for each in grid.couplings] == [0.1 + 0.5j]
    settings = load(INCLUDE + 'grid.transformers = [{ name = "Mill-Town", drop = true }]\nlines.gone.drop = true')
    assert settings.grid.transformers == ()
    assert settings.notes == ("site.toml: lines.gone: there is nothing of this name to drop",)


def test_later_files_overrule_and_a_file_included_twice_does_not_undo_them(load):
    first, second = (f"{INCLUDE}grid.buses.{change}" for change in ("Mill.load_mva = 1", "Tarn.load_mva = 2"))
    buses = load('include = ["a.toml", "b.toml"]', a=first, b=second).grid.buses
    assert (buses["Mill"].load_mva, buses["Tarn"].load_mva) == (1, 2)


def test_defaults_serve_one_file_too_and_yield_to_what_is_stated():
    text = "[defaults.lines]\nFrequency_Hz = 50\nvoltage_kv = 20\ntolerances = { z1_percent = 5, z0_percent = 20 }\n"
    text += edited("frequency_hz = 50", "tolerances.z1_percent = 1")
    lines = parse_settings(text, Path()).grid.lines.values()
    assert {(each.frequency_hz, each.voltage_kv, each.tolerances.z0_percent) for each in lines} == {(50, 220, 20)}
    assert [each.tolerances.z1_percent for each in lines] == [1, 5, 5]


def test_relative_paths_start_from_the_file_that_has_them(load, tmp_path):
    Path("a b/c").mkdir(parents=True)
    Path("a b/c/towers.csv").write_text("name,distance_km\nT1,0\nT2,25\n")
    inner = """include = "../../model.toml"
service = { data_dir = "store", publish = "mqtt://u@127.0.0.1/t?password_file=p" }
lines.Quay-Tarn.towers_file = "towers.csv"
grid.buses.Quay.input = ["folder:in", "folder:/srv/in", "mqtts://127.0.0.1/t?ca_file=/ca&cert_file=c&key_file=k"]
"""
    settings = load('include = "a b/outer.toml"', **{"a b/outer": 'include = "c/inner.toml"', "a b/c/inner": inner})
    near, far, broker = (parse_input(url) for url in settings.grid.buses["Quay"].recorder.inputs)
    assert (near.topic, far.topic) == ("a b/c/in", "/srv/in")
    assert (broker.path("ca_file"), broker.path("key_file")) == (Path("/ca"), Path("a b/c/k"))
    assert parse_publish(*settings.service.publish).path("password_file") == Path("a b/c/p")
    assert settings.service.data_dir == tmp_path / "a b/c/store"
    assert len(settings.line("Quay-Tarn").towers) == 2


@pytest.mark.parametrize(
    ("site", "model", "expected"),
    [
        ("grid.buses.Mill.load_mva = -1", GRID, "site.toml: grid.buses.Mill.load_mva: must be greater"),
        ("grid.buses.Mill.input = 'folder:a'", edited("= 80", "= -1"), "model.toml: grid.buses.Mill.load_mva: must"),
        ("", edited("= 80", "= 80 MVA"), "model.toml: not valid TOML"),
        ("", edited('to = "Town"', 'to = "X"'), "model.toml: grid.transformers[1]: there is no bus"),
        ("grid.transformers = [{ name = 'T9', mva = 1 }]", GRID, "site.toml: grid.transformers[1].from: is missing"),
        (
            "lines.Quay-Tarn.sections = [{ length_km = 1 }]",
            GRID,
            "model.toml: lines.Quay-Tarn.sections[1].z1_ohm: gives",
        ),
        (
            "lines.Quay-Tarn.sections = [{ length_km = 9 }]",
            TWO_SECTIONS,
            "site.toml: lines.Quay-Tarn.sections[1]: could",
        ),
        (
            "lines.Quay-Tarn.sections = [{ from = 'End', to = 'Tarn', kind = 'wire' }]",
            TWO_SECTIONS,
            "site.toml: lines.Quay-Tarn.sections[1].kind: must be",
        ),
        ("lines.'Quay Tarn'.terminals.Quay = {}", GRID, "site.toml: lines.'Quay Tarn': no file gives this line's"),
        ("lines.Quay-Tarn.terminals.Mill = {}", GRID, "site.toml: lines.Quay-Tarn.terminals.Mill: no section has"),
        ("lines.Quay-Tarn.drop = 'yes'", GRID, "site.toml: lines.Quay-Tarn.drop: must be true or false"),
        ("defaults.lines.rotation = 'BAC'", GRID, "site.toml: defaults.lines.rotation: must be"),
        ("defaults.lines.rotaton = 'ACB'", GRID, "site.toml: defaults.lines: 'rotaton' can have no default; did you"),
        ("defaults.rotation = 'ACB'", GRID, "site.toml: defaults.rotation: defaults go in [defaults.lines]"),
        ("includes = 'a'", GRID, "site.toml: includes: unknown key; did you mean 'include'?"),
        ("[service]\ninclude = 'a'", GRID, "site.toml: service.include: unknown key here; `include` goes at the top"),
        ("", "include = 'absent.toml'", "model.toml: include: absent.toml: cannot be read"),
        ("", "include = 7", "model.toml: include: must be a file or a list"),
        (
            "",
            "include = './site.toml'",
            "model.toml: include: the files include each other: site.toml -> model.toml ->",
        ),
    ],
)
def test_a_mistake_names_the_file_that_has_it(load, site, model, expected):
    assert refusal(load, INCLUDE + site, model).startswith(expected)


def test_a_mistake_between_two_files_names_both(load):
    message = refusal(load, INCLUDE + "grid.buses.Mill.latitude_deg = 50")
    assert re.fullmatch(r"site.toml: grid.buses.Mill: .* \(also in model.toml: grid.buses.Mill\)", message)


def test_depth_count_and_size_are_limited(load):
    chain = {f"f{depth}": f"include = 'f{depth + 1}.toml'" for depth in range(MAX_DEPTH + 1)}
    assert "deeper than the limit" in refusal(load, "include = 'f0.toml'", **chain)
    assert f"limit of {MAX_FILES} files" in refusal(load, f"include = {['model.toml'] * (MAX_FILES + 1)}")
    # None of these is TOML, so the refusal comes before any is parsed.
    large = {f"big{number}": "?" * MAX_BYTES for number in range(MAX_TOTAL_BYTES // MAX_BYTES + 1)}
    assert "32 MiB in all" in refusal(load, f"include = {[f'{name}.toml' for name in large]}", **large)


def test_a_pipe_is_not_waited_for(load):
    os.mkfifo("pipe")
    assert "pipe: is not a file" in refusal(load, "include = 'pipe'")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("model")
    (folder / "model.toml").write_text(GRID)
    return folder


KEYS = "lines grid defaults service buses transformers couplings sections terminals tolerances Quay Quay-Tarn drop from"
VALUES = ("1", "true", "'Quay'", "{}", "[]", "[1]", "[{}]", "[{ drop = true }]", "[{ lines = [[]], name = [] }]")


@given(st.lists(st.sampled_from(KEYS.split()), max_size=2), st.sampled_from(VALUES), st.data())
def test_any_shape_is_read_or_explained(folder, keys, value, data):
    start = data.draw(st.sampled_from(["lines", "lines.Quay-Tarn", "grid", "grid.buses", "defaults", "defaults.lines"]))
    with contextlib.suppress(SettingsError):
        assert parse_settings(f"{INCLUDE}{'.'.join([start, *keys])} = {value}", folder).all_lines
