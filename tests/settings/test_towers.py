import contextlib

import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtlocator.model.errors import SettingsError
from rtlocator.model.line import Place, Tower
from rtlocator.model.patrol import patrol
from rtlocator.model.report import Patrol
from rtlocator.settings.load import parse_settings
from rtlocator.settings.towers import read_towers

CLEAN = "name,distance_km,latitude,longitude\nT1,0,50.5,-8.25\nT2,1.5,50.75,-8.5\n"
TOWERS = (Tower("T1", 0, 50.5, -8.25), Tower("T2", 1.5, 50.75, -8.5))


def line_with(folder, table, pairs=("SR",), encoding="utf-8"):
    (folder / "towers.csv").write_bytes(table.encode(encoding))
    ohms = "z1_ohm_per_km = [0.1, 0.4], z0_ohm_per_km = [0.3, 1.2]"
    sections = ", ".join(f'{{ from = "{a}", to = "{b}", length_km = 4, {ohms} }}' for a, b in pairs)
    head = '[lines.x]\nfrequency_hz = 50\nvoltage_kv = 110\ntowers_file = "towers.csv"\nterminals.S = {}\n'
    return parse_settings(f"{head}sections = [{sections}]", folder).line()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    "table",
    [
        CLEAN.replace("\n", "\r\n"),
        "sep=;\n" + CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace(",", "\t"),
        "Towers of the north line,,,\n,,,\n" + CLEAN + ",,,\n\nTotal,1.5,,\n",
        'Notes,Tower No., Distance (m),Lon,Lat\n"two\nlines",T2,1500,8.5 W,N50.75\n,T1,0,−8.25,50.5\n',
        'name,distance,latitude,longitude\nT1,0,"50°30\'00""N",8°15\'W\nT2,"1,5",50° 45′,-8°30\'\n',
    ],
)
def test_spreadsheet_forms_give_the_same_towers(tmp_path, table, encoding):
    assert line_with(tmp_path, table, encoding=encoding).towers == TOWERS


@pytest.mark.parametrize(
    ("table", "expected"),
    [
        (CLEAN.replace("1.5", "1500"), "line 3: 1500 km is off the line"),
        (CLEAN.replace("1.5", "1,5"), "line 3: has more cells than the header"),
        (CLEAN.replace("1.5", '"1,500"'), "line 3: distance '1,500' is ambiguous"),
        (CLEAN.replace("_km", "_m").replace("1.5", "1.500"), "line 3: distance '1.500' is ambiguous"),
        (CLEAN.replace("1.5", "#REF!"), "line 3: distance '#REF!' is not a plain number"),
        (CLEAN.replace("50.75", "150.75"), "line 3: latitude must be within"),
        (CLEAN.replace("50.75", "5 4"), "line 3: latitude '5 4' is ambiguous"),
        (CLEAN.replace("50.75", ""), "line 3: give both"),
        (CLEAN.replace("T2", "T1"), "line 3: tower 'T1' is listed twice"),
        (CLEAN.replace("latitude", "distance_mi"), "could each be the distance"),
        ("T1,0,50,8\n", "no header row"),
        ("name,distance\n", "has no towers"),
    ],
)
def test_a_mistake_names_the_file_and_line(tmp_path, table, expected):
    with pytest.raises(SettingsError, match=r"towers_file: .*towers\.csv") as caught:
        line_with(tmp_path, table)
    assert expected in str(caught.value)


@given(st.integers(0, len(CLEAN)), st.text(alphabet=',;"\n-0e9.°NS\x00', max_size=5))
def test_any_edit_is_read_or_explained(tmp_path_factory, position, typed):
    with contextlib.suppress(SettingsError):
        towers = line_with(tmp_path_factory.getbasetemp(), CLEAN[:position] + typed + CLEAN[position:]).towers
        assert all(-0.2 < tower.distance_km < 4.2 and abs(tower.latitude_deg or 0) <= 90 for tower in towers)


def test_the_patrol_encloses_the_interval(tmp_path):
    line = line_with(tmp_path, "name,distance,lat,lon\n" + "".join(f"T{n},{n},{50 + n / 100},8\n" for n in range(5)))
    assert patrol(line, Place(line.sections[0], 1.75), (1.4, 2.1)) == Patrol("T2", "T1", "T3", 50.0175, 8)
    assert patrol(line, Place(line.sections[0], 4.0), (3.9, 4.3)) == Patrol("T4", "T3", "T4", 50.04, 8)


def test_coordinates_cross_the_date_line_the_short_way(tmp_path):
    line = line_with(tmp_path, "name,distance,lat,lon\nA,0,-17,179.99\nB,4,-17,-179.97\n")
    assert patrol(line, Place(line.sections[0], 2), None).longitude_deg == pytest.approx(-179.99)


def test_the_crew_is_sent_down_the_faulted_branch(tmp_path):
    table = "name,distance,section\nS,0,\nJ,3.9,\nR1,5,J-R\nR2,7,R-J\nT1,5.5,J-T\nT2,8,J-T\n"
    line = line_with(tmp_path, table, ("SJ", "JR", "JT", "JU"))
    assert patrol(line, Place(line.sections[2], 1), (4.9, 5.1)) == Patrol("T1", "J", "T1", None, None)
    assert patrol(line, Place(line.sections[3], 1), (4.9, 5.1)) is None
    with pytest.raises(SettingsError, match="line 4: 5 km is on J-R and J-T; give its section"):
        line_with(tmp_path, table.replace("5,J-R", "5,"), ("SJ", "JR", "JT"))


@pytest.mark.parametrize(
    "table",
    [
        "Tower,Distance (km),Latitude (N),Longitude (°W)\nT1,0,50.5,8.25\nT2,1.5,50.75,-8.5\n",
        "No.;Tower #;Distance from S (km);GPS Lat;GPS Long\n1;T1;0;50,5;-8,25\n2;T2;1,5;50,75;-8,5\n",
        "Pylon,Distance from R [m],Lat WGS84,Lon WGS84\nT1,4000,50.5,-8.25\nT2,2500,50.75,-8.5\n",
        "ID,km from R,km from S,lat,lon\nT1,4,0,50.5,-8.25\nT2,2.5,1.5,50.75,-8.5\n",
        "Structure,Chainage,lat,lon\nT1,0+000,50.5,-8.25\nT2,K1+500,50.75,-8.5\n",
        "Structure,Chainage (m),lat,lon\nT1,0+00,50.5,-8.25\nT2,15+00,50.75,-8.5\n",
        'TowerNo,"Cum. dist.\n(m)",Span (m),lat,lon\nT1,0 km,,50.5,-8.25\nT2,"1,500.0",1500,50.75,-8.5\n',
        "Tower,Span (m),lat,lon\nT1,,50.5,-8.25\nT2,1500,50.75,-8.5\n",
        "Tower,Distance to next (m),lat,lon\nT1,1500,50.5,-8.25\nT2,300,50.75,-8.5\n",
        "Tower,Distance from previous tower (m),lat,lon\nT1,0,50.5,-8.25\nT2,1500,50.75,-8.5\n",
    ],
)
def test_a_surveyors_headings_give_the_same_towers(tmp_path, table):
    assert line_with(tmp_path, table, encoding="cp1252").towers == TOWERS


def test_stations_of_a_hundred_feet(tmp_path):
    assert line_with(tmp_path, "Pole,Chainage (ft)\nP1,32+80.84\n").towers[0].distance_km == pytest.approx(1.0)


@pytest.mark.parametrize(
    ("table", "expected"),
    [
        ("Tower,Distance from Mill (km)\nT1,0\n", "counts from no node of the line; name one of 'S', 'R'"),
        ("Tower,Chainage\nT1,1+50\n", "line 2: distance '1+50' is ambiguous"),
        ("Tower,Span (m)\nT1,300\nT2,400\n", "the tower before or after"),
        ("Tower,Span (m)\nT1,0\nT2,\nT3,400\n", "a span between two towers is empty"),
    ],
)
def test_what_could_misplace_every_tower_is_refused(tmp_path, table, expected):
    with pytest.raises(SettingsError) as caught:
        line_with(tmp_path, table)
    assert expected in str(caught.value)


def test_a_column_that_looks_useful_and_is_not_used_gets_a_note(tmp_path):
    line, notes = line_with(tmp_path, "Tower,km,Type,Easting,Northing,Lat\nT1,1,strain,4,5,6\n"), []
    read_towers(tmp_path / "towers.csv", line, notes)
    assert line.towers == (Tower("T1", 1),)
    assert "not used: 'Easting', 'Northing', 'Lat'." in notes[0]


def test_decomposed_accents_give_the_same_name(tmp_path):
    assert line_with(tmp_path, "name,km\nPo\u0301rtico,0\n").towers[0].name == "P\xf3rtico"
