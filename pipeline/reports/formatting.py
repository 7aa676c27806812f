"""Numbers and tables for people: as many digits as their uncertainty supports, in columns."""

import re
from collections.abc import Iterable, Sequence

from piazzi.pipeline.documents.digits import format_size as format_size
from piazzi.pipeline.documents.digits import format_value as format_value
from piazzi.pipeline.documents.digits import matched_digits as matched_digits


def format_chance(probability: float | None) -> str | None:
    """Never 0 or 1, which no count of orbits can show."""
    if probability is None:
        return None
    if not 0.0001 <= probability < 0.995:
        return "<0.01%" if probability < 0.5 else ">99%"
    return f"{100 * probability:.2g}%"


def format_optional(value: float | None, spec: str) -> str:
    return "-" if value is None else format(value, spec)


def format_ra(ra_deg: float) -> str:
    """Hours, minutes and seconds."""
    return _sexagesimal(round(ra_deg * 240_000) % 86_400_000, decimals=3)


def format_dec(dec_deg: float) -> str:
    """Degrees, minutes and seconds."""
    return ("-" if dec_deg < 0 else "+") + _sexagesimal(round(abs(dec_deg) * 360_000), decimals=2)


def _sexagesimal(ticks: int, decimals: int) -> str:
    seconds, fraction = divmod(ticks, 10**decimals)
    return (
        f"{seconds // 3600:02d} {seconds // 60 % 60:02d} {seconds % 60:02d}.{fraction:0{decimals}d}"
    )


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
