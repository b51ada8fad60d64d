"""Defects of our own that must not cost an answer. Each is logged, and counted for the service's alarm."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager

from rtlocator.model.report import Finding

survived = 0  # in this process

log = logging.getLogger(__name__)


def note(part: str) -> Finding:
    """Call it while the exception is being handled. Returns what a report says of it."""
    global survived
    survived += 1
    log.exception("internal error", extra={"part": part})
    return Finding("internal_error", None, f"rtlocator failed on {part}. Its log says where.")


@contextmanager
def optional(part: str, findings: list[Finding]) -> Iterator[None]:
    """For work that a report can do without."""
    try:
        yield
    except Exception:
        findings.append(note(part))
