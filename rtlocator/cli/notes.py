"""Notes on how the input was read, kept apart from the result."""

import sys
from collections.abc import Iterable


def print_notes(notes: Iterable[str]) -> None:
    for note in notes:
        print(f"rtlocator: note: {note}", file=sys.stderr)
