"""`rtlocator check` of a whole grid."""

import json

import pytest
from typer.testing import CliRunner

from rtlocator.cli.main import build_app
from rtlocator.settings.writer import line_toml
from support.grid_settings import GRID, edited, line_text
from support.lines import overhead_line
from support.opendss_grid import meshed_grid

RECORDED = GRID + "[lines.Quay-Tarn.terminals.Quay]\n"
SOUND = edited("[grid.buses.Yard]\nvoltage_kv = 20\n", "", text=RECORDED)


@pytest.fixture
def check(tmp_path):
    def run(text, *options):
        (tmp_path / "grid.toml").write_text(text)
        arguments = ["check", str(tmp_path / "grid.toml"), *options]
        result = CliRunner().invoke(build_app(), arguments, catch_exceptions=False, env={"COLUMNS": "200"})
        return result.exit_code, result.stdout

    return run


def test_json_has_every_line_and_keeps_the_fields_of_each(check):
    alone = overhead_line()
    status, output = check(SOUND + line_toml(alone), "--json")
    results = {each["line"]: each for each in map(json.loads, output.splitlines())}
    assert status == 0
    assert list(results) == ["Quay-Tarn", alone.name, "Quay-Mill-1", "Quay-Mill-2"]
    assert set(results[alone.name]) == {"line", "settings", "findings"}
    assert results["Quay-Tarn"].items() > json.loads(check(SOUND, "--json", "--line", "Quay-Tarn")[1]).items()
    assert results["Quay-Mill-1"]["placing"]["outlook"] == "ambiguous"
    best = results["Quay-Mill-1"]["better_with"][0]
    assert (best["rank"], best["placing"]["outlook"]) == (1, "placed")


def test_a_finding_on_the_model_sets_the_status(check):
    status, output = check(RECORDED, "--json", "--most-fits", "0")
    codes = [finding["code"] for row in output.splitlines() for finding in json.loads(row)["findings"]]
    assert (status, codes) == (1, ["bus_unconnected"])
    assert check(RECORDED, "--line", "Quay-Tarn")[0] == 0


def test_an_unrecorded_lines_own_findings_are_shown(check):
    status, output = check(
        SOUND + line_text("MT", "Mill", "Tarn").replace("[2.0, 16.0]", "[16, 2]"), "--most-fits", "0"
    )
    assert status == 1
    assert "MT: Section Mill-Tarn" in output


def test_the_table_names_the_neighbour_as_it_was_typed(check):
    status, output = check(SOUND.replace("Quay-Mill-2", "Mill & Co. (2)"))
    assert status == 0
    assert "Quay-Tarn: the settings are valid" in output
    assert "not told from Mill & Co. (2)" in output
    assert "km less to patrol" in output


def test_a_grid_with_no_recorder_is_told_where_to_begin(check):
    output = check(SOUND.replace("[lines.Quay-Tarn.terminals.Quay]", ""))[1]
    assert "3: 3 noticed by no recorder" in output
    assert output.split("would help most")[1].split()[0] == "Quay"


def test_a_large_grid_is_summed_up(check):
    status, output = check(meshed_grid(0, 50).settings_text, "--most-fits", "0")
    assert status == 0
    assert len(output.splitlines()) < 60
    assert "--most-fits" in output
