"""The rows of a CSV file as a spreadsheet saves it: any delimiter, a title above, and rows that hold no data."""

import csv
import io
from collections.abc import Callable
from contextlib import suppress
from itertools import islice
from typing import Any

from rtlocator.settings.tower_headings import words

MAX_COLUMNS = 256
HEADER_WITHIN_ROWS = 30  # below a title block


def after_header(text: str, is_header: Callable[[list[str]], bool]) -> tuple[Any, list[str]] | None:
    """A reader of the rows below the header, and the header."""
    for delimiter in ",;\t|":
        reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
        with suppress(csv.Error):
            for cells in islice(reader, HEADER_WITHIN_ROWS):
                if is_header(cells[:MAX_COLUMNS]):
                    return reader, cells[:MAX_COLUMNS]
    return None


def is_filler(cells: list[str], headings: list[str]) -> bool:
    """An empty row, a comment, a sum, or the header again at the top of a page."""
    filled = [cell.strip() for cell in cells if cell.strip()]
    if not filled or cells == headings:
        return True
    is_sum = words(filled[0]).replace(" ", "") in ("total", "grandtotal", "sum")
    return is_sum or (len(filled) == 1 and filled[0].startswith("# "))
