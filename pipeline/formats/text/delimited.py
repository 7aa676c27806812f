"""Tables in text, read as people save them and written so that a spreadsheet opens them safely.

Any usual delimiter is read, with titles, comments and blank rows around the cells.
"""

import csv
import io
import math
import os
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from piazzi.ephemeris.arrays import Floats, Integers, Mask
from piazzi.ephemeris.errors import InputError
from piazzi.pipeline.formats.text.cells import Cells, as_text, parse_numbers
from piazzi.pipeline.formats.text.files import MAX_LINES, write_text

# Longer cells are cut, so that one of them cannot widen a whole column. ADES allows 300.
MAX_CELL_BYTES = 320
# A table's header comes within this many lines of title, not counting comments.
MAX_TITLE_LINES = 200
# Each different header in a file, as PSV may have them, is a table of its own to be read.
MAX_HEADERS = 1000
# A quoted cell may hold line breaks, but a stray quote must not swallow the file.
_MAX_LINES_IN_A_ROW = 10
_DELIMITERS = "|\t;, "
_COMMENT_MARKS = "#!"
_FORMULA = re.compile(r"\s*[-=+@]|[\t\r]")
_NUMBER = re.compile(r"[-+](\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")

IsHeader = Callable[[list[str]], bool]


class Header(NamedTuple):
    names: tuple[str, ...]
    delimiter: str


@dataclass(frozen=True, eq=False)
class Sheet:
    """The rows under one header. A short row is filled with empty cells."""

    names: tuple[str, ...]
    delimiter: str
    header_line: int
    lines: Integers
    """The line of each row, counted from 1."""
    overfull: Mask
    """Rows with more cells than the header, which therefore cannot be trusted."""
    widths: Integers
    """How many cells each row has, up to those of the header."""
    content: NDArray[np.uint8]
    edges: Integers
    """Cell j of row i lies between edges[i, j] and edges[i, j + 1] of `content`, both excluded."""
    commented_rows: tuple[str, ...] = ()
    """Comments that have as many cells as a row."""
    prose: int = 0
    """Lines of words among the rows, such as a signature, with no number or delimiter."""
    notes: tuple[tuple[int, str], ...] = ()
    """The file's titles, comments and lines of words, with their lines."""
    open_line: int = 0
    """The file's last line, if it has no line break and so may have been cut."""

    def cells(self, column: int) -> Cells:
        """One column, stripped."""
        starts = self.edges[:, column] + 1
        widths = np.minimum(self.edges[:, column + 1] - starts, MAX_CELL_BYTES)
        width = int(widths.max(initial=0))
        if not width:
            return np.broadcast_to(np.bytes_(b""), len(starts))
        characters = sliding_window_view(self.content, width)[starts]
        if widths.min() < width:
            characters *= np.tri(width + 1, width, -1, np.uint8).take(widths, axis=0)
        cells: Cells = characters.view(f"S{width}")[:, 0]
        return np.strings.strip(cells) if b" " in cells.tobytes() else cells

    def row(self, index: int) -> list[str]:
        bounds = pairwise(self.edges[index].tolist())
        return [as_text(self.content[start + 1 : end].tobytes()) for start, end in bounds]

    def rows(self, which: slice | Mask) -> Self:
        columns = ("lines", "overfull", "widths", "edges")
        return replace(self, **{name: getattr(self, name)[which] for name in columns})

    def texts(self, column: int) -> list[str]:
        return [as_text(cell) for cell in self.cells(column).tolist()]

    def numbers(self, column: int) -> tuple[Floats, Mask]:
        """The values, NaN where a cell is empty or not a number, and which cells are the latter."""
        return parse_numbers(self.cells(column), comma_may_group=self.delimiter == ",")


def read_delimited(text: str, is_header: IsHeader, *, name: str = "the table") -> list[Sheet]:
    """One sheet for each distinct header, or none if `is_header` accepts no line's cells."""
    first = find_header(text, is_header)
    if first is None:
        return []
    lines = _TextLines(text)
    headers, skipped, notes = _scan(lines, *first, is_header)
    first_lines = {header: index for index, header in reversed(headers.items())}
    if len(first_lines) > MAX_HEADERS:
        raise InputError(f"{name}: more than the limit of {MAX_HEADERS:,} different headers")
    rows = np.flatnonzero(~skipped)
    owners = np.array([first_lines[header] for header in headers.values()])
    owner_of_row = owners[np.searchsorted(list(headers)[1:], rows)]
    sheets = []
    for index in sorted(first_lines.values()):
        own = rows[owner_of_row == index]
        # Every cell takes a byte at least, unless the header is far wider than its rows.
        if len(own) * len(headers[index].names) > max(len(lines.data), MAX_LINES):
            raise InputError(f"{name}, line {index + 1}: far more columns than the rows have")
        sheets.append(_cut(lines, own, headers[index], index))
    header = first[1]
    comments = [line for line in notes.values() if _is_comment(line, header)]
    commented = (c for c in comments if len(split_row(c, header.delimiter)) == len(header.names))
    sheets[0] = replace(
        sheets[0], commented_rows=tuple(commented), prose=len(notes) - len(comments)
    )
    titles = {index: lines[index] for index in np.flatnonzero(skipped[: first[0]]).tolist()}
    numbered = tuple((index + 1, line) for index, line in (titles | notes).items())
    return [replace(sheet, notes=numbered, open_line=len(lines.starts)) for sheet in sheets]


def find_header(text: str, is_header: IsHeader) -> tuple[int, Header] | None:
    """The first header and the index of its line. One behind a `#` serves if there is no other."""
    titles, commented = 0, None
    for index, match in enumerate(re.finditer(r"^.*$", text, re.MULTILINE)):
        line = match[0].strip(" ")
        if line.startswith(tuple(_COMMENT_MARKS)):
            if not titles and (header := _as_header(line.lstrip("#! "), is_header)):
                commented = index, header
        elif line and (header := _as_header(line, is_header)):
            return index, header
        elif (titles := titles + bool(line)) > MAX_TITLE_LINES:
            break
    return commented


def split_row(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        return [cell.strip('"') for cell in re.findall(r'"[^"]*"|\S+', line)]
    if '"' in line and delimiter != "|":
        try:
            return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        except csv.Error:  # The cell is over the csv module's limit, and will be cut anyway.
            pass
    return line.split(delimiter)


def _as_header(line: str, is_header: IsHeader) -> Header | None:
    # Spaces come last, because they also stand inside names.
    present = sorted((d for d in _DELIMITERS[:-1] if d in line), key=line.count, reverse=True)
    for delimiter in present or " ":
        names = [name.strip() for name in split_row(line, delimiter)]
        if is_header(names):
            return Header(tuple(names), delimiter)
    return None


class _TextLines:
    """A text as bytes, with the extent of each line."""

    def __init__(self, text: str) -> None:
        self.data = text.encode(errors="replace") + b"\n" + bytes(MAX_CELL_BYTES)
        self.content = np.frombuffer(self.data, np.uint8)
        self.ends = np.flatnonzero(self.content == ord("\n"))
        self.starts = np.concatenate([[0], self.ends[:-1] + 1])
        self._marks: dict[str, tuple[Integers, Integers]] = {}

    def __getitem__(self, index: int) -> str:
        return self.data[self.starts[index] : self.ends[index]].decode()

    def marks(self, character: str) -> tuple[Integers, Integers]:
        """Where a character stands, and how many of them come before each line."""
        if character not in self._marks:
            places = np.flatnonzero(self.content == ord(character))
            before = np.searchsorted(places, np.append(self.starts, len(self.content)))
            self._marks[character] = places, before
        return self._marks[character]

    def count(self, characters: Mask) -> Integers:
        return np.add.reduceat(characters.view(np.uint8), self.starts, dtype=np.uint16)


def _scan(
    lines: _TextLines, first: int, header: Header, is_header: IsHeader
) -> tuple[dict[int, Header], Mask, dict[int, str]]:
    """Find the later headers, mark every line that is not a row, and keep those with words."""
    headers, notes = {first: header}, {}
    skipped = np.arange(len(lines.starts)) <= first
    # Only a line with few digits can be a header, blank or a rule; that spares nearly every row.
    digits = lines.count(lines.content - np.uint8(ord("0")) < 10)
    wordy = (digits <= 8) | (digits < (lines.ends - lines.starts) // 8)
    marked = np.isin(lines.content[lines.starts], list(_COMMENT_MARKS.encode() + b'"'))
    for index in np.flatnonzero((wordy | marked) & ~skipped).tolist():
        line = lines[index].strip(" ")
        if not line.strip(_DELIMITERS + '"-=:+'):
            skipped[index] = True
        elif _is_comment(line, header):
            notes[index], skipped[index] = line, True
        elif wordy[index] and (later := _as_header(line, is_header)):
            headers[index], skipped[index] = later, True
        elif _is_prose(line, header):
            notes[index], skipped[index] = line, True
    for index in np.flatnonzero(~(wordy | marked)[:first]).tolist():
        skipped[index] = not _is_early_row(lines[index], header)
    return headers, skipped, notes


def _is_early_row(line: str, header: Header) -> bool:
    """Sorting a file may put rows above its header. Unlike a title, they hold several decimals."""
    cells = split_row(line, header.delimiter)
    decimals = sum(bool(re.search(r"\d[.,]\d", cell)) for cell in cells)
    return len(cells) == len(header.names) and decimals > 1


def _is_prose(line: str, header: Header) -> bool:
    words = line.rstrip(header.delimiter)
    # An equinox is a word, though it has digits.
    words = re.sub(r"\b([BJ][12]\d{3}(\.0)?|FK[45])\b|(?<=[a-z] |.\()[12]\d{3}(\.0)?\b", "", words)
    return header.delimiter not in words and not re.search(r'[\d"]', words)


def _is_comment(line: str, header: Header) -> bool:
    """Spreadsheets quote a comment that holds a delimiter, and start their errors with a `#`."""
    marked = line.lstrip('"').startswith(tuple(_COMMENT_MARKS))
    return marked and not re.match(rf"#[A-Z/0]+[!?A]{re.escape(header.delimiter)}", line)


def _cut(lines: _TextLines, rows: Integers, header: Header, header_index: int) -> Sheet:
    """Locate the cells of plain rows all at once, and of the others one row at a time."""
    count = len(header.names)
    marks, first_mark = lines.marks(header.delimiter)
    plain = (np.diff(first_mark)[rows] == count - 1) & (header.delimiter != " ")
    if header.delimiter != "|":
        plain &= np.diff(lines.marks('"')[1])[rows] == 0
    edges = np.empty((len(rows), count + 1), np.intp, order="F")
    edges[:, 0], edges[:, -1] = lines.starts[rows] - 1, lines.ends[rows]
    if plain.any():
        first = np.where(plain, first_mark[rows], 0)
        for column in range(1, count):
            edges[:, column] = marks[first + (column - 1)]
    overfull, kept = np.zeros(len(rows), bool), np.ones(len(rows), bool)
    content, widths = lines.content, np.full(len(rows), count)
    if odd := _split_odd_rows(lines, rows, plain, kept, header):
        overfull[list(odd)] = [any(map(str.strip, cells[count:])) for cells in odd.values()]
        widths[list(odd)] = [min(len(cells), count) for cells in odd.values()]
        padded = ("\0".join([*cells, *[""] * count][:count]) for cells in odd.values())
        extra = np.frombuffer(
            ("\0" + "\0".join(padded)).encode() + bytes(MAX_CELL_BYTES + 1), np.uint8
        )
        zeros = np.flatnonzero(extra == 0)[: len(odd) * count + 1] + len(content)
        edges[list(odd)] = sliding_window_view(zeros, count + 1)[::count]
        content = np.concatenate([content, extra])
    sheet = Sheet(*header, header_index + 1, rows + 1, overfull, widths, content, edges)
    return sheet if kept.all() else sheet.rows(kept)


def _split_odd_rows(
    lines: _TextLines, rows: Integers, plain: Mask, kept: Mask, header: Header
) -> dict[int, list[str]]:
    """The cells of each row that is not plain. Lines that continue a row are struck from `kept`."""
    split = {}
    for row in np.flatnonzero(~plain).tolist():
        if kept[row]:
            cells, last = _split_with_continuation(lines, rows[row], header)
            split[row] = cells
            if last > rows[row]:
                kept[row + 1 : np.searchsorted(rows, last, side="right")] = False
    return split


def _split_with_continuation(
    lines: _TextLines, first: int, header: Header
) -> tuple[list[str], int]:
    joined = line = lines[first]
    if line.count('"') % 2 and f'{header.delimiter}"' in header.delimiter + line:
        for last in range(first + 1, min(first + _MAX_LINES_IN_A_ROW, len(lines.starts))):
            joined += " " + lines[last]
            if joined.count('"') % 2 == 0:
                cells = split_row(joined, header.delimiter)
                closes = f'"{header.delimiter}' in lines[last].rstrip() + header.delimiter
                if closes and len(cells) == len(header.names):
                    return cells, last
                break
    return split_row(line, header.delimiter), first


def safe_cell(value: object) -> str:
    """A cell's text. None and NaN are empty, and an apostrophe disarms what would be a formula."""
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return ""
    text = str(value)
    is_formula = isinstance(value, str) and _FORMULA.match(text) and not _NUMBER.fullmatch(text)
    return "'" + text if is_formula else text


def plain_cell(text: str) -> str:
    """Undo `safe_cell`, and the ="005" by which people keep a spreadsheet from making numbers."""
    if text.startswith("'") and (_FORMULA.match(text, 1) or text[1:].isdigit()):
        return text[1:]
    return text[2:-1] if text.startswith('="') and text.endswith('"') else text


def csv_text(columns: Mapping[str, Iterable[Any]]) -> str:
    """A header and the rows, with every digit of each number."""
    cells = [
        map(safe_cell, column.tolist() if isinstance(column, np.ndarray) else column)
        for column in columns.values()
    ]
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(safe_cell, columns))
    writer.writerows(zip(*cells, strict=True))
    return text.getvalue()


def write_csv(path: str | os.PathLike[str], columns: Mapping[str, Iterable[Any]]) -> None:
    write_text(path, csv_text(columns))
