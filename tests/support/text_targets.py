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
TARGETS = {
    "settings": (load_settings, [_example("settings.md", "toml")]),
    "towers": (
        lambda path: read_towers(path, LINE, []),
        [_example("settings.md", "csv"), "Tower;Distance (m);Lat;Lon\n7;1,5;8°15'00\"N;3 W".encode()],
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
