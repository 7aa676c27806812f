"""Reading typed tables: pandas DataFrames, astropy and Arrow tables, Parquet and ECSV files."""

import json
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from functools import cache, partial
from typing import Any

import numpy as np

from piazzi.ephemeris.arrays import Integers, Texts
from piazzi.ephemeris.errors import InputError
from piazzi.ephemeris.frames import icrs_degrees
from piazzi.ephemeris.timescales import in_plain_scale
from piazzi.pipeline.core.observations import Astrometry
from piazzi.pipeline.formats.astrometry import gaia
from piazzi.pipeline.formats.astrometry.parsing import (
    DamagedFileError,
    Faults,
    NoAstrometryError,
    ReadSettings,
)
from piazzi.pipeline.formats.astrometry.table_columns import (
    TIME_FIELDS,
    Fields,
    frame_in,
    is_astrometry_header,
    recognize,
)
from piazzi.pipeline.formats.astrometry.tables import read_fields
from piazzi.pipeline.formats.text.cells import as_cells, as_text
from piazzi.pipeline.formats.text.delimited import MAX_CELL_BYTES
from piazzi.pipeline.formats.text.files import MAX_FILE_BYTES, MAX_LINES

_ANGLE_UNITS = {"ra": "deg", "dec": "deg", "rmsRA": "arcsec", "rmsDec": "arcsec"}
_ADES_UNITS = {"rmsTime": "s", "uncTime": "s", "delay": "s", "rmsDelay": "us", "frq": "MHz"}
_ADES_UNITS |= {"doppler": "Hz", "rmsDoppler": "Hz", "deltaRA": "arcsec", "deltaDec": "arcsec"}
# What `piazzi.read` tells of its files, and pandas of its columns' types.
_NOT_DECLARATIONS = ("excluded", "notices", "columns", "column_indexes", "index_columns")
_ROVING_OBSERVER = "247"

_Columns = list[tuple[str, Callable[[], Any]]]


def read_parquet(
    content: bytes, file: str, settings: ReadSettings, *, annotate: bool
) -> Astrometry:
    import pyarrow
    from pyarrow import parquet

    try:
        source = parquet.ParquetFile(pyarrow.BufferReader(content))
        _check_size(source.metadata, file)
        names = source.schema_arrow.names
        is_gaia = gaia.is_archive(names)
        table = source.read([name for name in names if is_gaia or recognize(name)[0]])
    except (pyarrow.ArrowException, OSError) as error:
        raise InputError(f"{file}: the Parquet data is damaged or cut short") from error
    return read_frame(table, file, settings, annotate=annotate)


def _check_size(metadata: Any, file: str) -> None:
    size = sum(metadata.row_group(i).total_byte_size for i in range(metadata.num_row_groups))
    if metadata.num_rows > MAX_LINES or size > MAX_FILE_BYTES:
        raise InputError(
            f"{file}: holds more than the limit of {MAX_LINES:,} rows "
            f"or {MAX_FILE_BYTES // 2**20} MiB; split it"
        )


def read_ecsv(text: str, file: str, settings: ReadSettings, *, annotate: bool) -> Astrometry:
    """Astropy's text format, whose comments hold the units and time scales."""
    from astropy.table import Table

    lines = text.split("\n")
    try:
        # Gaia's bulk files write an absent value as "null".
        table = Table.read(lines, format="ascii.ecsv", fill_values=[("", "0"), ("null", "0")])
    except Exception as error:  # Astropy lets through whatever its parsers raise.
        cause = str(error).partition("\n")[0][:200]
        raise DamagedFileError(f"{file}: the ECSV table is damaged: {cause}") from error
    filled = [number for number, line in enumerate(lines, 1) if re.match(r"\s*[^#\s]", line)]
    row_lines = np.array(filled[1 : len(table) + 1])
    return read_frame(table, file, settings, annotate=annotate, lines=row_lines)


def read_frame(
    table: Any, name: str, settings: ReadSettings, *, annotate: bool, lines: Integers | None = None
) -> Astrometry:
    """Without `lines`, a row's number in the table, counted from 1, stands for its line."""
    columns = _columns(table, name)
    titles = [title for title, _ in columns]
    if not is_astrometry_header(titles):
        raise NoAstrometryError(
            f"{name}: needs columns for the time, ra and dec, "
            f"but has {', '.join(titles)[:200] or 'none of them'}"
        )
    if not len(table):
        raise NoAstrometryError(f"{name}: has no rows")
    lines = np.arange(1, len(table) + 1) if lines is None else lines
    notes = [(0, text) for text in _metadata(table)]
    fields = Fields.of(name, lines, titles, lambda index: _plain(columns[index][1]()), notes=notes)
    return read_fields(fields, settings, Faults(), annotate=annotate)


def _metadata(table: Any) -> Iterator[str]:
    """The lines of astropy's `meta` and descriptions, pandas's `attrs`, and Arrow's metadata."""
    if hasattr(table, "colnames"):
        yield from _as_lines(table.meta)
        for title in table.colnames:
            if recognize(title)[0] in ("ra", "dec", *TIME_FIELDS):
                info = table[title].info
                yield from _as_lines([info.description, info.meta])
    elif hasattr(table, "iloc"):
        yield from _as_lines(table.attrs)
    else:
        for key, value in (table.schema.metadata or {}).items():
            item: Any = as_text(value)
            with suppress(ValueError, RecursionError):
                item = json.loads(item)
            yield from _as_lines(item, as_text(key))


def _as_lines(item: Any, key: object = "") -> Iterator[str]:
    if isinstance(item, Mapping):
        for name, value in item.items():
            # astropy keeps a keyword of an IPAC table as {"value": ...}.
            if name not in _NOT_DECLARATIONS:
                yield from _as_lines(value, key if name == "value" else name)
    elif isinstance(item, list | tuple):
        for value in item:
            yield from _as_lines(value, key)
    elif item is not None:
        yield from f"{key}: {item}".splitlines()


def _columns(table: Any, name: str) -> _Columns:
    if hasattr(table, "colnames"):
        parts = (_from_astropy(title, table[title], name) for title in table.colnames)
        columns = [column for part in parts for column in part]
        named = {recognize(title)[0] for title, _ in columns}
        is_located = any(hasattr(column, "geocentric") for column in table.itercols())
        if is_located and named.isdisjoint(("stn", "code")):
            columns.append(("stn", partial(np.full, len(table), _ROVING_OBSERVER)))
        return columns
    if hasattr(table, "iloc"):
        return _from_pandas(table, name)
    if hasattr(table, "column_names"):
        pairs = zip(table.column_names, table.columns, strict=True)
        return [(title, column.to_numpy) for title, column in pairs]
    raise InputError(f"cannot read astrometry from a {type(table).__name__}")


def _from_pandas(frame: Any, name: str) -> _Columns:
    def values(series: Any) -> Any:
        if getattr(series.dtype, "tz", None):
            series = series.dt.tz_convert(None)
        if isinstance(series.dtype, np.dtype):
            return series.to_numpy()
        if series.dtype.kind in "iuf":
            return series.to_numpy(float, na_value=np.nan)
        return series.to_numpy(object, na_value=None)

    if any(level is not None and level not in frame.columns for level in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    columns: _Columns = []
    for title, series in frame.items():
        # pandas holds a Time cell by cell, and the text of one would lose its scale.
        if len(series) and series.dtype == object and all(hasattr(cell, "jd1") for cell in series):
            from astropy.time import Time

            columns += _from_astropy(str(title), Time(series.tolist()), name)
        else:
            columns.append((str(title), partial(values, series)))
    return columns


def _from_astropy(title: str, column: Any, name: str) -> _Columns:
    """Times, coordinates and quantities say their own scale and unit."""
    from astropy import units

    field = recognize(title)[0]
    if hasattr(column, "isot"):
        if not field and "time" not in title.lower():
            return []
        times = in_plain_scale(column).replicate()
        times.precision, times.out_subfmt = 6, "*"
        return [(f"obsTime ({times.scale})", lambda: times.isot)]
    if hasattr(column, "transform_to"):
        angles = cache(lambda: icrs_degrees(column))
        return [("ra (ICRS, deg)", lambda: angles()[0]), ("dec (ICRS, deg)", lambda: angles()[1])]
    if hasattr(column, "geocentric"):
        return _from_location(column)
    unit, wanted = getattr(column, "unit", None), (_ANGLE_UNITS | _ADES_UNITS).get(field)
    wanted = wanted or gaia.UNITS.get(gaia.archive_name(title))
    values = getattr(column, "value", column)
    if not wanted or unit in (None, "") or values.dtype.kind not in "iuf":
        return [(title, lambda: values)]
    try:
        factor = (units.hourangle if (field, unit) == ("ra", units.hour) else unit).to(wanted)
    except ValueError as error:
        raise InputError(
            f"{name}: column {title!r} is in {unit}, which cannot be made {wanted}"
        ) from error
    renamed = f"{field} ({wanted}) {frame_in(title)}".strip() if field in _ANGLE_UNITS else field
    return [(renamed or title, lambda: values * factor)]


def _from_location(sites: Any) -> _Columns:
    """An `EarthLocation` in each row, as ADES gives a roving observer's."""
    longitude, latitude, height = sites.to_geodetic("WGS84")
    values = {"sys": "WGS84", "ctr": 399, "pos1": longitude.deg % 360, "pos2": latitude.deg}
    values["pos3"] = height.to_value("m")
    return [(title, partial(np.full, len(sites), value)) for title, value in values.items()]


def _plain(column: Any) -> Texts:
    """Floats for numbers, and `Cells` for anything else."""
    missing = np.asarray(getattr(column, "mask", False))
    values = np.asarray(getattr(column, "unmasked", column))
    if values.ndim != 1:
        return np.full(len(values), b"several values")
    if values.dtype.kind in "iuf" and not (values.dtype.kind != "f" and (values > 2**53).any()):
        return np.where(missing, np.nan, values.astype(float))
    if values.dtype.kind == "M":
        iso = values.astype("datetime64[us]").astype("S26")
        return np.where(missing | np.isnat(values), b"", iso)
    texts = [
        as_text(x) if isinstance(x, bytes) else "" if x is None else str(x) for x in values.tolist()
    ]
    return np.where(missing, b"", as_cells([text[:MAX_CELL_BYTES].strip() for text in texts]))
