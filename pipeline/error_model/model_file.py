"""An error model from its text: lines of `# key: value`, then a table with a row for each term.

It stands here, below the formats, because every fit needs the model that comes with piazzi.
"""

import csv
import logging
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import fields
from functools import cache, lru_cache
from hashlib import sha256
from itertools import dropwhile
from pathlib import Path
from typing import Any

from piazzi.ephemeris.errors import InputError
from piazzi.pipeline.core.codes import KNOWN_MODES, catalogue_name, station_code
from piazzi.pipeline.error_model.learned import COMA, ErrorModel, Term
from piazzi.pipeline.error_model.station_sigmas import GAIA

TITLE = "piazzi error model"
VERSION = 1
"""Of the format. It rises when an older piazzi would mistake what a file means."""
SHIPPED_FILE = Path(__file__).with_name("learned.csv")
SCALARS = {field.name: field.default for field in fields(ErrorModel) if field.name != "terms"}

_DEFAULTS: dict[str, Any] = Term._field_defaults | SCALARS | {"version": VERSION}
_CONDITIONS = [name for name in Term._fields if isinstance(_DEFAULTS[name], str)]
_KINDS = {kind.lower(): kind for kind in (*KNOWN_MODES, "survey", "spacecraft", COMA)}
# Beyond these a number is a slip of the pen or of the unit. The last that fits a name holds.
_BY_PATTERN = {
    "": (1e-4, 1e4),
    "version|objects|observations": (0, 1e12),
    "_arcsec$": (0, 10),
    "^bias": (-100, 100),
    "_s$": (-3600, 3600),
}
_RANGES = {n: ends for key, ends in _BY_PATTERN.items() for n in _DEFAULTS if re.search(key, n)}
_DELIMITERS = ",;\t|"
_REMARKS = ("note", "notes", "remark", "remarks", "comment", "comments")
_UNKNOWN_KIND = "%s, line %s: the kind %r is not CCD, survey, spacecraft, coma or a known mode."
_KEY = re.compile(r"#\s*(\w+)\s*:\s*(.*)")


@cache
def shipped_model() -> ErrorModel:
    return parse_model(SHIPPED_FILE.read_text(encoding="utf-8"), str(SHIPPED_FILE))


@lru_cache(maxsize=8)
def model_digest(model: ErrorModel) -> str:
    """Of its values, however they were ordered, spelt or saved."""
    values = [getattr(model, name) for name in SCALARS], sorted(map(tuple, model.terms))
    return sha256(repr(values).encode()).hexdigest()[:16]


@lru_cache(maxsize=8)
def parse_model(text: str, source: str) -> ErrorModel:
    """As it was written, or as an editor or a spreadsheet has saved it again."""
    lines = list(_cells(text, source))
    keys: dict[str, Any] = {}
    for number, cells in lines:
        if (match := _KEY.fullmatch(",".join(cells).rstrip(","))) and match[1] in _DEFAULTS:
            with _at(source, number):
                keys[match[1]] = _key_value(match[1], match[2], keys)
    if keys.pop("version", None) is None:
        raise InputError(
            f"{source} is not an error model: it has no line `# version: {VERSION}`. "
            "`piazzi calibrate` writes one."
        )
    rows = [(number, cells) for number, cells in lines if not cells[0].startswith("#")]
    rows = list(dropwhile(lambda row: not _is_header(row[1]), rows))
    if not rows:
        raise InputError(f"{source} has no table of terms. It may have been cut short.")
    with _at(source, rows[0][0]):
        names = _column_names(rows[0][1])
    unended = text.count("\n") + 1
    terms: dict[tuple[str, ...], tuple[int, Term]] = {}
    for number, cells in rows[1:]:
        with _at(source, number):
            if number == unended and len(cells) < len(rows[0][1]):
                raise InputError("the last row is cut short.")
            term = _term(names, cells)
            first, _ = terms.setdefault(term.conditions, (number, term))
            if first != number:
                raise InputError(f"line {first} is for the same observations. Keep one of the two.")
    for number, term in terms.values():
        if term.kind.lower() not in _KINDS:
            logging.getLogger("piazzi").warning(_UNKNOWN_KIND, source, number, term.kind)
    return ErrorModel(tuple(term for _, term in terms.values()), **keys)


@contextmanager
def _at(source: str, line: int) -> Iterator[None]:
    try:
        yield
    except (InputError, csv.Error) as error:
        raise InputError(f"{source}, line {line}: {error}") from None


def _cells(text: str, source: str) -> Iterator[tuple[int, list[str]]]:
    """Of each line that is not blank. The header shows what parts them."""
    lines = [line.strip(" ") for line in text.split("\n")]
    header = next((line for line in lines if _is_header(re.split(f"[{_DELIMITERS}]", line))), "")
    delimiter = max(_DELIMITERS, key=header.count)
    for number, line in enumerate(lines, start=1):
        with _at(source, number):
            row = next(csv.reader([f"{line}\n"], delimiter=delimiter, skipinitialspace=True))
            if row and row[-1].endswith("\n") and not row[0].startswith("#"):
                raise InputError("a quoted cell runs on to the next line. Put it on one.")
        if any(cells := [cell.strip().removeprefix("'") for cell in row]):
            yield number, cells


def _is_header(cells: list[str]) -> bool:
    names = [cell.strip('" ').lower() for cell in cells]
    return not names[0].startswith("#") and any(name in Term._fields for name in names)


def _key_value(name: str, text: str, earlier: dict[str, Any]) -> Any:
    if name in earlier or name in Term._fields:
        raise InputError(f"{name} is given twice, or belongs in the table.")
    value = _number(name, text)
    if name == "version" and value != VERSION:
        advice = "Upgrade piazzi" if value > VERSION else "Calibrate again"
        raise InputError(
            f"this piazzi reads version {VERSION} of the format, not {value}. {advice}."
        )
    return value


def _column_names(cells: list[str]) -> list[str]:
    names = [re.sub(r"[ -]", "_", cell.lower()) for cell in cells]
    for name in filter(None, names):
        if name not in (*Term._fields, *_REMARKS):
            raise InputError(
                f"no column is called {name[:40]!r}. They are {', '.join(Term._fields)}."
            )
        if names.count(name) > 1:
            raise InputError(f"there are two columns {name}.")
    return names


def _term(names: list[str], cells: list[str]) -> Term:
    if len(cells) > len(names):
        raise InputError("there are more cells than columns. Has a number a decimal comma?")
    values: dict[str, Any] = {}
    for name, cell in zip(names, cells, strict=False):
        if cell and not name:
            raise InputError(f"{cell[:40]!r} stands in a column with no name.")
        if cell and name not in _REMARKS:
            values[name] = _condition(name, cell) if name in _CONDITIONS else _number(name, cell)
    return ErrorModel((Term(**values),)).terms[0]


@lru_cache(maxsize=1024)
def _condition(name: str, text: str) -> str:
    """Spelt as the observations have it. The model itself checks eras and traits."""
    if name == "catalogue":
        return "Gaia" if catalogue_name(text) in GAIA.split() else catalogue_name(text)
    if name == "station":
        return station_code(text)
    return _KINDS.get(text.lower(), text) if name == "kind" else text


def _number(name: str, text: str) -> float:
    try:
        value = float(text.replace(",", ".").replace("_", "?"))
    except ValueError:
        raise InputError(f"{name} must be a number, not {text[:40]!r}.") from None
    low, high = _RANGES[name]
    if not low <= value <= high:
        raise InputError(f"{name} must be from {low:g} to {high:g}, not {text}.")
    if isinstance(_DEFAULTS[name], int) and value.is_integer():
        return int(value)
    return value + 0.0  # Not −0, which would change the digest.
