"""Catalogues from JPL's Small-Body Database: its query API's JSON, and its query page's CSV.

Their sigmas come without correlations, so make no covariance.
"""

import logging
import math
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache, partial

from piazzi.ephemeris.constants import J2000_JD
from piazzi.ephemeris.errors import InputError
from piazzi.ephemeris.model import NONGRAV_LAWS, NONGRAV_TERMS
from piazzi.ephemeris.timescales import J2000_MJD
from piazzi.pipeline.core.designations import is_comet, normalize
from piazzi.pipeline.core.elements import orbit_from_elements
from piazzi.pipeline.documents.values import Document, check_layout, number, reading
from piazzi.pipeline.formats.orbits.record import (
    OrbitRecord,
    PrintedOrbit,
    days_of_date,
    days_since_perihelion,
    translate_forces,
    u_of_code,
)
from piazzi.pipeline.formats.orbits.rounding import TOO_COARSE_RAD, Rounding
from piazzi.pipeline.formats.orbits.sbdb import (
    FULL_PRECISION,
    check_equinox,
    sbdb_magnitude,
    with_prefix,
)
from piazzi.pipeline.formats.text.cells import ABSENT, ungrouped_days
from piazzi.pipeline.formats.text.delimited import read_delimited
from piazzi.pipeline.identification.known import Sketch
from piazzi.pipeline.measurement.photometry import has_coma

# A catalogue needs one field of each group.
_NEEDED = (
    *(("full_name", "pdes"), ("epoch", "epoch_mjd"), ("e",), ("q", "a")),
    *(("i",), ("om",), ("w",), ("tp", "ma")),
)
_OPTIONAL = ("prefix", "equinox", "H", "H_sigma", "G", "M1", "K1", *NONGRAV_TERMS)
_QUALITY = ("condition_code", "last_obs")
_FIELDS = {name.lower(): name for group in (*_NEEDED, _OPTIONAL, _QUALITY) for name in group}
_DAY_COUNTS = frozenset(("epoch", "epoch_mjd", "tp"))
_NUMBERED = re.compile(r"(\d+) +(?![A-Z]{2}\d*$|P-L$|T-\d$)")
_TELLING_ROWS = 1000
# Most rows share their epoch.
_epoch = lru_cache(maxsize=4096)(number)

_Row = Sequence[object]


def query_json_records(document: Document, line: int) -> Iterator[OrbitRecord]:
    check_layout(document, {"fields": [str], "data": [list]})
    return _records(document["fields"], [(line, row) for row in document.get("data", ())])


def query_csv_records(text: str) -> Iterator[OrbitRecord]:
    """Nothing, unless the text has the header of such a table."""
    for sheet in read_delimited(text, _is_header):
        used = [column for column, title in enumerate(sheet.names) if _field(title)]
        rows = zip(*map(sheet.texts, used), strict=True)
        # No cell can be trusted in a row with too many, or in one where the download broke off.
        cut = (sheet.widths < len(sheet.names)) & (sheet.lines == sheet.open_line)
        sound = (() if bad else row for row, bad in zip(rows, sheet.overfull | cut, strict=True))
        titles = [sheet.names[column] for column in used]
        yield from _records(titles, list(zip(sheet.lines.tolist(), sound, strict=True)))


def _field(title: str) -> str:
    """The query page writes epoch.mjd for the API's epoch_mjd. Empty for a field of no use."""
    name = re.sub(r"[. ]", "_", title.strip())
    return "" if name == "Q" else _FIELDS.get(name.lower(), "")  # Q is the aphelion.


def _is_header(titles: list[str]) -> bool:
    fields = set(map(_field, titles))
    return not fields.isdisjoint(("full_name", "pdes")) or fields >= {"e", "i", "om", "w"}


def _records(titles: list[str], rows: list[tuple[int, _Row]]) -> Iterator[OrbitRecord]:
    fields = list(map(_field, titles))
    if absent := [" or ".join(group) for group in _NEEDED if set(group).isdisjoint(fields)]:
        raise InputError(f"a catalogue from the SBDB also needs the fields {'; '.join(absent)}.")
    if twice := [field for field in fields if field and fields.count(field) > 1]:
        raise InputError(f"the field {twice[0]} is there twice.")
    _check_precision(fields, (row for _, row in rows[:_TELLING_ROWS]))
    _check_last_dates(fields, (row for _, row in rows[:_TELLING_ROWS]))
    naming = {k: fields.index(k) for k in ("full_name", "pdes", "prefix") if k in fields}
    for line, row in rows:
        whole = len(row) == len(fields)
        name = _designation(_filled(naming, [row[i] for i in naming.values()])) if whole else ""
        build, sketch = partial(_orbit, name, fields, row), partial(_sketch, name, fields, row)
        yield OrbitRecord(line, name, build, sketch=sketch, quality=partial(_quality, fields, row))


def _check_precision(fields: list[str], rows: Iterable[_Row]) -> None:
    """The catalogue is judged as a whole, since some orbits have few digits even with full-prec."""
    rounding = None
    for row in rows:
        with suppress(InputError, KeyError):
            rounding = _elements(_numeric(fields, row))
            if rounding.worst_rad <= TOO_COARSE_RAD:
                return
    if rounding:
        rounding.checked()


def _check_last_dates(fields: list[str], rows: Iterable[_Row]) -> None:
    """An orbit's error is taken to grow from its last observation. JPL writes ?? for no day."""
    dates = (_filled(fields, row).get("last_obs") for row in rows if len(row) == len(fields))
    for text in filter(None, dates):
        if "?" not in text and math.isnan(days_of_date(text)):
            logging.getLogger("piazzi").warning(
                "The catalogue's last_obs %r is no clear date, and is ignored like any others "
                "such. Save the dates as 2021-03-04.",
                text[:40],
            )
            return


def _filled(fields: Iterable[str], row: _Row) -> dict[str, str]:
    texts = zip(fields, (str(cell).strip() for cell in row), strict=True)
    return {field: text for field, text in texts if text.lower() not in ABSENT}


def _numeric(fields: list[str], row: _Row) -> dict[str, str]:
    """A spreadsheet may have saved decimal commas, and grouped the digits of the dates."""
    if len(row) != len(fields):
        raise InputError("a row is cut short, or has more cells than there are fields.")
    return {
        field: (ungrouped_days(text) if field in _DAY_COUNTS else text).replace(",", ".")
        for field, text in _filled(fields, row).items()
    }


def _designation(cells: dict[str, str]) -> str:
    """From "433 Eros (A898 PA)", "(2024 YR4)", "1P/Halley" or "'Oumuamua (A/2017 U1)"."""
    if "full_name" not in cells:
        return normalize(with_prefix(cells.get("pdes", ""), cells.get("prefix")))
    name = cells["full_name"]
    if numbered := _NUMBERED.match(name):
        return numbered[1]
    bracketed = re.search(r"\((.*\d.*)\)$", name)
    return normalize(bracketed[1] if bracketed and not is_comet(name) else name)


def _orbit(designation: str, fields: list[str], row: _Row) -> PrintedOrbit:
    cells = _numeric(fields, row)
    if not designation:
        raise InputError("a row has neither full_name nor pdes.")
    with reading(designation):
        check_equinox(cells.get("equinox"))
        terms = {k: number(cells[k], k) for k in NONGRAV_TERMS if k in cells}
        # The catalogue does not say which g(r) its terms obey. These are JPL's usual ones.
        law = NONGRAV_LAWS["comet" if terms and is_comet(designation) else "inverse-square"]
        model = translate_forces(designation, terms, (), None, law).model
        elements = _elements(cells)
        values = elements.values
        if (size := "q" if elements.kind == "cometary" else "a") not in cells:
            if values[1] == 1:
                raise InputError("a parabola needs q and tp.")
            values[0] *= (1 - values[1]) ** (1 if size == "q" else -1)
        orbit = orbit_from_elements(designation, elements.kind, values, _tdb_days(cells), model)
        magnitude = sbdb_magnitude(designation, cells, cells.get("H_sigma"))
    return replace(orbit, magnitude=magnitude), elements


def _sketch(designation: str, fields: list[str], row: _Row) -> Sketch | None:
    cells = _numeric(fields, row)
    check_equinox(cells.get("equinox"))
    if has_coma(designation) or not cells.keys().isdisjoint(NONGRAV_TERMS):
        return None
    e, i, node, peri = [float(cells[name]) for name in ("e", "i", "om", "w")]
    epoch, q = _tdb_days(cells), float(cells["q"]) if "q" in cells else float(cells["a"]) * (1 - e)
    if "tp" in cells:
        days = epoch - (float(cells["tp"]) - J2000_JD)
    else:
        days = days_since_perihelion(float(cells.get("a") or q / (1 - e)), float(cells["ma"]))
    h, g = float(cells.get("H", "nan")), float(cells.get("G", "nan"))
    return Sketch(epoch, q, e, i, node, peri, days, h, g, *_quality_of(cells))


def _quality(fields: list[str], row: _Row) -> tuple[float, float]:
    return _quality_of(_numeric(fields, row))


def _quality_of(cells: dict[str, str]) -> tuple[float, float]:
    return u_of_code(cells.get("condition_code", "")), days_of_date(cells.get("last_obs", ""))


def _elements(cells: dict[str, str]) -> Rounding:
    """Cometary ones if there is a time of perihelion, since they suit every conic."""
    kind, size, other, phase = ("keplerian", "a", "q", "ma")
    if "tp" in cells:
        kind, size, other, phase = ("cometary", "q", "a", "tp")
    names = (other if other in cells and size not in cells else size, "e", "i", "om", "w", phase)
    texts, epoch = [cells[name] for name in names], cells.get("epoch", cells.get("epoch_mjd"))
    return Rounding.of(kind, texts, names, remedy=FULL_PRECISION, epoch=epoch)


def _tdb_days(cells: dict[str, str]) -> float:
    if "epoch" not in cells and "epoch_mjd" in cells:
        if re.fullmatch(r"-?\d{1,3}\.\d{3}", cells["epoch_mjd"]):
            raise InputError("epoch_mjd has a mark between its thousands. Save it as plain digits.")
        return _epoch(cells["epoch_mjd"], "epoch_mjd") - J2000_MJD
    return _epoch(cells["epoch"], "epoch") - J2000_JD
