"""Every parser's target, by name: each `*_targets.py` beside this file has `TARGETS` and `check`."""

import importlib
from pathlib import Path

_MODULES = [
    importlib.import_module(f"support.{path.stem}") for path in sorted(Path(__file__).parent.glob("*_targets.py"))
]
HOMES = {name: home for home in _MODULES for name in home.TARGETS}
