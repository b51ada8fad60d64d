import csv
import io
import math
import re
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtlocator.importing.model import Bus
from rtlocator.importing.names import name_buses
from rtlocator.importing.reading import import_model
from rtlocator.importing.writing import write_settings
from rtlocator.model.errors import SettingsError
from rtlocator.settings.load import load_settings
from support.grid_settings import edited, grid_of, line_text
from support.imported_grids import imported, refusal
from support.processes import run_command

MANUAL = (Path(__file__).parents[2] / "docs" / "import-grid.md").read_text("utf-8")
SHEET = re.search(r"```csv\n(.*?)```", MANUAL, re.S)[1]


def sections(folder, content):
    return {name: line.sections for name, line in imported(folder, {"a.csv": content}, 50)[0].lines.items()}


def test_the_manuals_steps_work(tmp_path):
    (tmp_path / "lines.csv").write_text(SHEET)
    (tmp_path / "site.toml").write_text(re.search(r"```toml\n(.*?)```", MANUAL, re.S)[1])
    command = re.search(r"rtlocator (import-grid lines.csv.*)", MANUAL)[1].split()
    for _ in range(2):
        result = run_command(*command, cwd=tmp_path)
        assert result.returncode == 0, result.stderr
    assert "Lines 'Quay-Tarn-1': it has no zero sequence" in result.stdout
    (line,) = load_settings(tmp_path / "site.toml").lines.values()
    assert (line.series_ohm, line.terminals["Quay"].inputs) == (pytest.approx(2.1 + 16.4j), ("folder:records/Quay",))
    result = run_command("import-grid", "lines.csv", "--frequency-hz=50", "--out=site.toml", cwd=tmp_path)
    assert (result.returncode, "site.toml: exists, and no import wrote it" in result.stderr) == (2, True)


@pytest.mark.parametrize(
    "saved",
    [
        SHEET.replace(",", ";").replace(".", ",").encode("cp1252"),
        SHEET.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
        ("Lines of the west,,\n\n" + SHEET + ",,,\nTotal,,,,107.5\n").encode("utf-8-sig"),
        SHEET.replace("From,To", "FROM BUS , To Substation").replace("(ohm)", "[Ω]").replace("Mill,2", "MILL,2"),
        SHEET.replace("Quay,Mill,2", "Ｑｕａｙ,Mill.,2.0"),
    ],
    ids=range(5),
)
def test_any_way_of_saving_gives_the_same_lines(tmp_path, saved):
    assert sections(tmp_path, saved) == sections(tmp_path, SHEET)


@pytest.mark.parametrize(
    ("headings", "cells"),
    [
        ("Length (km),R1 (ohm/km),X1 Ω per km,C1 (nF/km)", "16.09344,0.3,0.4,10"),
        ("Miles,R (ohm/mi),X (ohm/mi),B1 (µS)", f"10,0.4828032,0.6437376,{16.09344 * math.pi}"),
        ("Length [m],R1 pu,X1 (%),B pu", f"16093.44,0.04828032,6.437376,{16.09344e-4 * math.pi}"),
        ("km,Z1 (pu on 200 MVA),Z1 angle,C1 (uF)", "16.09344,0.1609344,53.130102,0.1609344"),
    ],
)
def test_units_come_from_the_headings(tmp_path, headings, cells):
    ((section,),) = sections(tmp_path, f"From,To,kV,{headings}\nA,B,100,{cells}").values()
    found = (section.length_km, section.z1_ohm_per_km, section.c1_nf_per_km)
    assert found == pytest.approx((16.09344, 0.3 + 0.4j, 10), rel=1e-6)


def test_a_substation_has_a_bus_for_each_voltage(tmp_path):
    grid, _ = imported(tmp_path, {"a.csv": SHEET + "Mill,Town,1,110,9,1,3.6,3,11\n"}, 50)
    assert list(grid.buses) == ["Mill 110", "Mill 220", "Quay", "Tarn", "Town"]


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ("X1 (ohm)", "X1", "the column 'X1' names no unit"),
        ("X1 (ohm)", "Reactance", "has no column such as 'X1 (ohm)'"),
        ("Length (km)", "Length", "names no unit; add (km), or give --length-unit"),
        ("R0 (ohm)", "R1 (pu)", "state the same thing"),
        ("From,", "Origin,", "has no header row"),
        ("16.4", "16,4", "line 2: has more cells than the header"),
        ("16.4", '"1,640"', "line 2: X1 (ohm) '1,640' is ambiguous"),
        ("16.4", "#REF!", "line 2: X1 (ohm) '#REF!' is not a plain number"),
        ("16.4", "", "line 2: a line needs its positive-sequence reactance"),
        ("Quay,Tarn", "Quay,quay", "line 4: both ends are 'Quay'"),
    ],
)
def test_a_bad_sheet_gets_its_line_and_cause(tmp_path, old, new, expected):
    assert expected in refusal(tmp_path, {"a.csv": edited(old, new, text=SHEET)}, frequency_hz=50)


@pytest.mark.parametrize(
    ("files", "expected"),
    [
        ({"a.csv": SHEET}, "give --frequency-hz"),
        ({"a.xlsx": b"PK\x03\x04"}, "save its sheet of lines as CSV"),
        ({"a.csv": SHEET, "b.csv": SHEET}, "give one model"),
        ({"a.seq": "0, 33"}, "give one model"),
    ],
)
def test_what_is_no_model_is_refused(tmp_path, files, expected):
    assert expected in refusal(tmp_path, files)


def test_a_models_text_stays_text(tmp_path):
    text = io.StringIO()
    trick = 'x"]\n[service]\nhttp = "0.0.0.0:1" #\x7f'
    csv.writer(text).writerows([["Name", "From", "To", "kV", "X1 ohm", trick], [trick, trick, "B\\", 110, 4, ""]])
    grid, _ = imported(tmp_path, {"a\n[service].csv": text.getvalue().replace("B", "é").encode("cp1252")}, 50)
    assert list(grid.lines) == ["x service http 0.0.0.0 1"]
    assert load_settings(tmp_path / "model.toml").service.http == "127.0.0.1:9464"


@given(st.lists(st.text() | st.sampled_from(["A", "a", "A 1", "A_1", "A #2", "A" * 70]), min_size=2, max_size=6))
def test_any_names_become_valid_and_distinct(names):
    buses = [Bus(name, "1", 220) for name in names]
    name_buses(buses)
    text = "".join(f'[grid.buses."{bus.name}"]\nvoltage_kv = 220\n' for bus in buses)
    assert len(grid_of(text + line_text("x", buses[0].name, buses[1].name)).buses) == len(names)


def test_a_large_file_is_split_and_its_old_parts_go(tmp_path):
    (tmp_path / "a.csv").write_text(SHEET + "".join(f"Quay,B{n},1,220,9,1,3.6,3,11\n" for n in range(40)))
    result, out = import_model([tmp_path / "a.csv"], 50, None), tmp_path / "model.toml"
    written = write_settings(result, out, most_bytes=3000)
    assert len(written) > 3
    assert max(path.stat().st_size for path in written) <= 3000
    split = {name: line.sections for name, line in load_settings(out).grid.lines.items()}
    assert write_settings(result, out) == [out] == list(tmp_path.glob("*.toml"))
    assert split == {name: line.sections for name, line in load_settings(out).grid.lines.items()}


def test_settings_that_would_not_load_replace_nothing(tmp_path):
    imported(tmp_path, {"a.csv": SHEET}, 50)
    result, out = import_model([tmp_path / "a.csv"], 50, None), tmp_path / "model.toml"
    before = out.read_text()
    with pytest.raises(SettingsError, match=r"none are written: model\.toml: "):
        write_settings(result._replace(tables=result.tables[:1]), out)
    assert out.read_text() == before
