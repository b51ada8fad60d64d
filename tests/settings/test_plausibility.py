import json
from dataclasses import replace
from pathlib import Path

import pytest
import typer

from rtlocator.cli.commands.check import check
from rtlocator.model.line import Tower
from rtlocator.settings.load import parse_settings
from rtlocator.settings.plausibility import doubtful_settings, doubtful_towers, towers_mislead

TRUE = "z1_ohm_per_km = [0.06, 0.41]\nz0_ohm_per_km = [0.27, 1.2]"


def text_of(section, kv=230, km=80, hz=60):
    head = f"[lines.x]\nfrequency_hz = {hz}\nvoltage_kv = {kv}\n[lines.x.terminals.S]\n"
    return f'{head}[[lines.x.sections]]\nfrom = "S"\nto = "R"\nlength_km = {km}\n{section}'


def line_of(*arguments, **named):
    return parse_settings(text_of(*arguments, **named), Path()).line()


@pytest.mark.parametrize(
    ("kv", "hz", "z1", "z0", "more"),
    [
        (765, 60, [0.012, 0.33], [0.2, 1.0], "c1_nf_per_km = 13.2"),
        (500, 50, [0.012, 0.2], [0.18, 0.9], "c1_nf_per_km = 18"),  # compact, six conductors to a bundle
        (69, 60, [0.7, 0.55], [0.88, 1.9], ""),
        (12.47, 60, [2.4, 0.62], [2.6, 2.0], ""),
        (0.4, 50, [0.32, 0.08], [1.3, 0.1], ""),
        (400, 50, [0.011, 0.22], [0.09, 0.06], 'kind = "cable"'),
        (11, 50, [0.52, 0.09], [2.1, 0.35], 'kind = "cable"\nc1_nf_per_km = 450'),
    ],
)
def test_real_designs_raise_no_doubt(kv, hz, z1, z0, more):
    assert doubtful_settings(line_of(f"z1_ohm_per_km = {z1}\nz0_ohm_per_km = {z0}\n{more}", kv, hz=hz)) == ()


@pytest.mark.parametrize(
    ("section", "kv", "km", "key", "slip"),
    [
        ("z1_ohm_per_km = [0.27, 1.2]\nz0_ohm_per_km = [0.06, 0.41]", 230, 80, "z1", "z1 and z0 exchanged"),
        ("z1_ohm = [33.15, 81.7]\nz0_ohm = [98.4, 77.3]", 230, 80, "z1", "magnitude and an angle"),
        ("z1_ohm = [62, 73]\nz0_ohm = [190, 76]", 110, 150, "z0", "magnitude and an angle"),
        ("z1_ohm = [0.57, 3.94]\nz0_ohm = [2.6, 11.5]", 230, 80, "z1", "secondary ohms"),
        ("z1_ohm_per_km = [0.41, 0.06]\nz0_ohm_per_km = [1.2, 0.27]", 230, 80, "z1", "R and X exchanged"),
        ("z1_ohm_per_km = [0.13, 0.79]\nz0_ohm_per_km = [0.5, 2.4]", 138, 80, "z1", "per mile"),
        ("z1_ohm_per_km = [0.24, 1.64]\nz0_ohm_per_km = [1.1, 4.8]", 230, 4, "z1", "whole section's ohms"),
        ("z1_ohm = [0.06, 0.41]\nz0_ohm = [0.27, 1.2]", 230, 9, "z1", "per km given as the whole"),
        ("z1_ohm_per_km = [0.03, 0.13]\nz0_ohm_per_km = [0.1, 0.06]", 110, 9, "z1", 'kind = "cable"'),
        (TRUE + "\nc1_nf_per_km = 0.0105", 230, 80, "c1", "microfarads"),
        (TRUE + "\nc1_nf_per_km = 3.9", 230, 80, "c1", "microsiemens"),
        (TRUE + "\nc1_nf_per_km = 7\nc0_nf_per_km = 10", 230, 80, "c0", "c1 and c0 exchanged"),
        (TRUE + "\nz0m_ohm_per_km = [0.6, 2.1]", 230, 80, "z0m", "Check the values"),
        (TRUE + "\nwave_speed_km_per_s = 184000", 230, 80, "wave_speed_km_per_s", "miles a second"),
        ("z1_ohm = [3, 20]\nz0_ohm = [13, 60]\nc1_nf_per_km = 9", 230, 80, "speed of light", "secondary ohms"),
    ],
)
def test_a_slip_is_named_with_its_key(section, kv, km, key, slip):
    (finding,) = doubtful_settings(line_of(section, kv, km))
    assert finding.code == "implausible_settings"
    assert key in finding.message and slip in finding.message


def with_towers(distances_km, degrees_apart=None):
    places = [(40 + n * degrees_apart, 8.0) if degrees_apart else () for n in range(len(distances_km))]
    return replace(line_of(TRUE), towers=tuple(Tower(f"T{n}", km, *places[n]) for n, km in enumerate(distances_km)))


EVERY_400_M = [0.4 * n for n in range(201)]


@pytest.mark.parametrize(
    ("line", "words", "misleads"),
    [
        (with_towers([0.38 + 0.01 * (n % 5) for n in range(200)]), "lists spans", True),
        (with_towers([km / 1000 for km in EVERY_400_M]), "wrong unit", True),
        (with_towers([km / 1.609344 for km in EVERY_400_M]), "in miles", True),
        (with_towers(EVERY_400_M, degrees_apart=0.0072), "2 times as far apart", True),
        (with_towers(EVERY_400_M[:60]), "runs from 0 to 23.6 km", False),
        (with_towers(EVERY_400_M[60:]), "runs from 24 to 80 km", False),
    ],
)
def test_a_tower_table_that_is_not_this_lines(line, words, misleads):
    (finding,) = doubtful_towers(line)
    assert finding.code == "implausible_towers" and words in finding.message
    assert towers_mislead(line) == misleads


def test_a_table_need_not_cover_a_cable():
    line = with_towers(EVERY_400_M, degrees_apart=0.0036)
    cable = replace(line.sections[0], start="R", end="Q", kind="cable")
    assert doubtful_towers(line) == doubtful_towers(replace(line, sections=(*line.sections, cable))) == ()


def test_check_shows_both_kinds(tmp_path, capsys):
    towers = '\n[[lines.x.towers]]\nname = "T1"\ndistance_km = 1'
    (tmp_path / "a.toml").write_text(text_of("z1_ohm = [33.15, 81.7]\nz0_ohm = [98.4, 77.3]" + towers))
    with pytest.raises(typer.Exit) as status:
        check(tmp_path / "a.toml", as_json=True)
    assert status.value.exit_code == 1
    assert [one["code"] for one in json.loads(capsys.readouterr().out)["findings"]] == [
        "implausible_settings",
        "implausible_towers",
    ]
