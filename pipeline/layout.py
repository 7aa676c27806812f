"""Plain-text tables for reports."""

import re
from collections.abc import Iterable, Sequence

_NUMBER = re.compile(r"[-+−±]?[\d.]|-?$")


def format_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """Align the columns: numbers to the right, words to the left. None prints as a dash."""
    body = [["-" if cell is None else str(cell) for cell in row] for row in rows]
    columns = []
    for title, *cells in zip(header, *body, strict=True):
        width = max(map(len, (title, *cells)))
        align = str.rjust if all(map(_NUMBER.match, cells)) else str.ljust
        columns.append([align(cell, width) for cell in (title, *cells)])
    return "\n".join("  ".join(line).rstrip() for line in zip(*columns, strict=True))
