"""Each reader of a file that users type, as a function of bytes, with good inputs to mutate."""

import re
import tempfile
from pathlib import Path

from rtlocator.analysis.line_constants_file import load_geometry
from rtlocator.model.errors import SettingsError
from rtlocator.settings.load import load_settings, parse_settings
from rtlocator.settings.towers import read_towers

DOCS = Path(__file__).parents[2] / "docs"


def _example(page, language):
    return re.search(f"```{language}\n(.*?)```", (DOCS / page).read_text("utf-8"), re.S)[1].encode()


LINE = parse_settings(_example("settings.md", "toml").decode(), Path()).line()
AS_ON_A_SHEET = """[Lines."A - B #2"]
frequency_hz = "50 Hz"
voltage_kv = 110
terminals.S = { CTR = "1200/5 A", PTR = "110kV/√3:100V/√3", channels = { IA = "-I1" } }
series_capacitors = [{ distance_km = 4, reactance_ohm = 3 }]
sections = [
  { from = "S", to = "J", length_m = 9000, z1_secondary_ohm = "0,8∠75", k0 = "0.7<-5", b1_us = 26 },
  { from = "J", to = "R", length_mi = 4, z1_ohm = "0.7+j2.5", re_rl = 0.6, xe_xl = 0.7 },
]
"""
SURVEYED = b'Pylon,Distance from R (m),Latitude (S),GPS Lon\n1,3+250,8.5,3\n2,"1,200.5 ft",8.6,3\n'
SPANS = b"No.\tSpan ahead (ft)\tEasting\n1\t900\t5\n2\t\t6\n"
TARGETS = {
    "settings": (load_settings, [_example("settings.md", "toml"), AS_ON_A_SHEET.encode()]),
    "towers": (
        lambda path: read_towers(path, LINE, []),
        [_example("settings.md", "csv"), "Tower;Distance (m);Lat;Lon\n7;1,5;8°15'00\"N;3 W".encode(), SURVEYED, SPANS],
    ),
    "geometry": (load_geometry, [_example("line-studies.md", "toml")]),
}


def check(name, data):
    """Whether `data` is read. Any other outcome than that, or a clear refusal, raises."""
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "typed")).write_bytes(data)
        try:
            TARGETS[name][0](path)
        except SettingsError:
            return False
    return True
