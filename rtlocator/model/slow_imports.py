"""numba imports scipy and cffi where they are installed, which slows each start and serves no kernel here."""

import sys


def hide_from_numba() -> None:
    for name in ("scipy", "cffi"):
        sys.modules.setdefault(name, None)  # type: ignore[arg-type]


def allow_scipy() -> None:
    """For the work that does need it, which is a grid's."""
    if "scipy" in sys.modules and sys.modules["scipy"] is None:
        del sys.modules["scipy"]
