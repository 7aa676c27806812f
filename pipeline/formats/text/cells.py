"""Reading whole columns of text at once, with numbers as spreadsheets and people write them.

A column of a million cells holds few distinct station codes, and few distinct layouts of a date.
So ordinary Python reads each distinct thing once, and NumPy spreads the answer over the rows.
"""

import math
import re
from collections.abc import Callable, Iterator
from decimal import Decimal
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike, NDArray

from piazzi.ephemeris.arrays import Floats, Integers, Mask, Texts
from piazzi.pipeline.core.grouping import group, spread

Cells = NDArray[np.bytes_]
"""A column of texts in UTF-8."""

_DIGITS_TO_NINES = bytes.maketrans(b"012345678", b"999999999")
# Rows converted at a time, so that their digits stay in the processor's cache.
_BLOCK_ROWS = 8192

ABSENT = frozenset(["", "-", "--", "nan", "na", "n/a", "#n/a", "<na>", "null", "none", "\\n"])

_PLAIN = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?", re.ASCII)
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([,.' ’])\d{3}(\1\d{3})*(?!\1)([.,]\d*)?")
_EXPONENT = re.compile(r"[-+]?\d+([.,]\d*[ed][-+]?|e[-+])\d\d?", re.ASCII | re.IGNORECASE)
# A number that can only be in groups, such as a JD: 2,459,288.25 or 2 459 288,25.
_GROUPED_DAYS = re.compile(r"\d\d?([,.' ])\d{3}(?:\1\d{3})?(?!\1)[.,]\d+")
_TYPOGRAPHY = str.maketrans({"–": "-", "−": "-", "d": "e"})


def as_cells(texts: list[str]) -> Cells:
    return np.array([text.encode(errors="replace") for text in texts], dtype=np.bytes_)


def as_text(cell: bytes) -> str:
    return cell.decode(errors="replace").strip()


def without_exponent(text: str, *, trim: bool = False) -> str:
    """Write "5.79700E+04" as "57970.0", or with `trim` "57970". Any other text stays as it is."""
    if not _EXPONENT.fullmatch(text):
        return text
    plain = f"{Decimal(text.lower().translate(_TYPOGRAPHY).replace(',', '.')):f}"
    return plain.rstrip("0").rstrip(".") if trim and "." in plain else plain


def ungrouped_days(text: str) -> str:
    """A count of days without a spreadsheet's marks between its thousands."""
    match = _GROUPED_DAYS.fullmatch(text)
    return text.replace(match[1], "") if match else text


def map_cells(function: Callable[[str], Any], cells: Cells, dtype: DTypeLike = str) -> Texts:
    """Apply a function to the stripped text of every cell."""
    values, codes = group(cells)
    return spread([function(as_text(value)) for value in values], codes, dtype)


class Numerals(NamedTuple):
    """What each group of a pattern caught: one row a group, one column a cell."""

    matched: Mask
    values: Floats
    """NaN where the group is absent. A group without digits gives its sign, +1 or -1."""
    decimals: Integers
    """Digits after the point."""


def match_numerals(pattern: re.Pattern[str], cells: Cells) -> Numerals:
    """Match every cell against a pattern whose groups catch unsigned decimals or signs.

    The pattern must not tell one digit from another: it sees each layout once, written in nines.
    """
    cells = np.ascontiguousarray(cells)
    count, width = len(cells), cells.itemsize
    characters = cells.view(np.uint8).reshape(count, width)
    layouts, codes = group(np.frombuffer(cells.tobytes().translate(_DIGITS_TO_NINES), cells.dtype))
    matched = np.zeros(count, bool)
    values = np.full((pattern.groups, count), np.nan)
    decimals = np.zeros((pattern.groups, count), np.int16)
    for layout, rows in zip(layouts, _rows_by_code(codes, len(layouts)), strict=True):
        recipe = _recipe(pattern, layout)
        if recipe is None:
            continue
        matched[rows] = True
        decimals[:, rows] = recipe.decimals
        for start in range(0, len(rows), _BLOCK_ROWS):
            block = rows[start : start + _BLOCK_ROWS]
            digits = (characters[block, : len(layout)] & 15).astype(float)
            values[:, block] = recipe.places @ digits.T / 10.0**recipe.decimals + recipe.constants
    return Numerals(matched, values, decimals)


class _Recipe(NamedTuple):
    places: Floats
    """The worth of each character in each group, as if the group had no decimal point."""
    decimals: Integers
    constants: Floats


@lru_cache(maxsize=1024)
def _recipe(pattern: re.Pattern[str], layout: bytes) -> _Recipe | None:
    match = pattern.fullmatch(layout.decode("latin-1"))
    if match is None or layout.count(b"9") > 64:
        return None
    places = np.zeros((pattern.groups, len(layout)))
    decimals = np.zeros((pattern.groups, 1), np.int16)
    constants = np.zeros((pattern.groups, 1))
    for number, text in enumerate(match.groups()):
        columns = [i for i in range(*match.span(number + 1)) if layout[i] == ord("9")]
        if columns:
            places[number, columns] = [10.0**power for power in reversed(range(len(columns)))]
            decimals[number] = text.replace(",", ".").partition(".")[2].count("9")
        else:
            constants[number] = np.nan if text is None else -1 if "-" in text else 1
    return _Recipe(places, decimals, constants)


def _rows_by_code(codes: Integers, count: int) -> Iterator[Integers]:
    order = np.argsort(codes.astype(np.min_scalar_type(count)), kind="stable")
    start = 0
    for size in np.bincount(codes, minlength=count).tolist():
        yield order[start : start + size]
        start += size


def parse_numbers(cells: Cells, *, comma_may_group: bool = False) -> tuple[Floats, Mask]:
    """The values, NaN where a cell is empty or bad, and which cells are bad.

    "1,234" has a decimal comma unless the column shows decimal points. With `comma_may_group`,
    as in a comma-separated file, it is bad unless the column shows which is meant.
    """
    filled = cells != b""
    values = np.full(len(cells), np.nan)
    try:
        if b"_" in (present := cells[filled]).tobytes():
            raise ValueError("Python would read 1_0 as ten")
        values[filled] = present.astype(float)
    except ValueError:
        raw, codes = group(cells)
        texts = [as_text(cell).lower() for cell in raw]
        mark = _decimal_mark(texts, "" if comma_may_group else ",")
        values = np.array([_parse_number(text, mark) for text in texts])[codes]
    bad = np.isinf(values)
    values[bad] = np.nan
    return values, bad


def _decimal_mark(texts: list[str], default: str) -> str:
    if any(
        "," in text and _PLAIN.fullmatch(text.replace(",", ".")) and not _GROUPED.fullmatch(text)
        for text in texts
    ):
        return ","
    return "." if any(text.rfind(".") > text.rfind(",") for text in texts) else default


def _parse_number(text: str, mark: str) -> float:
    """Infinity stands for a bad cell."""
    if text in ABSENT:
        return math.nan
    text = text.translate(_TYPOGRAPHY).removeprefix("'")
    if grouped := _GROUPED.fullmatch(text):
        separator = grouped[1]
        if separator not in ",." or grouped[2] or grouped[3] or (separator, mark) == (",", "."):
            text = text.replace(separator, "")
        elif separator == "," and not mark:
            return math.inf
    text = text.replace(",", ".")
    return float(text) if _PLAIN.fullmatch(text) else math.inf
