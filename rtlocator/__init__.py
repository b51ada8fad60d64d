"""Real-time fault location on power lines.

The names below are the whole public API. Every module beneath this one is private.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from rtlocator.api import Samples, locate
    from rtlocator.model.errors import RtlocatorError
    from rtlocator.model.report import Report

__all__ = ["Report", "RtlocatorError", "Samples", "locate"]
_HOMES = {"Report": "model.report", "RtlocatorError": "model.errors", "Samples": "api", "locate": "api"}


def __getattr__(name: str) -> Any:
    # On first use, so that the command's --help need not load numba.
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
