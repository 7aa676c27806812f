"""The Gaia archive's `sso_observation` tables, put in ADES's terms for the table reader.

The columns are those of the data models of DR2, DR3 and the Focused Product Release (FPR).
"""

import re
from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from pathlib import PurePath
from typing import Any

import erfa
import numpy as np

from piazzi.ephemeris.arrays import Floats, Texts
from piazzi.ephemeris.constants import AU_KM, DAY_S
from piazzi.ephemeris.errors import InputError
from piazzi.ephemeris.planets import load_ephemeris
from piazzi.ephemeris.timescales import utc_to_tdb_days
from piazzi.pipeline.core.codes import GAIA_DR2, GAIA_DR3, GAIA_STATION
from piazzi.pipeline.core.observations import Observations
from piazzi.pipeline.formats.astrometry.parsing import Faults, first_present
from piazzi.pipeline.formats.astrometry.table_columns import Column, Fields, bare_title
from piazzi.pipeline.formats.text.cells import map_cells

# The archive counts days from 2010 January 1.0.
_ZERO_JD, _ZERO = 2_455_197.5, np.datetime64("2010-01-01", "us")
# From the launch to the last observation, and the end of DR2's data (2016 May 23).
_FIRST_DAY, _LAST_DAY, _LAST_DR2_DAY = 1448, 5500, 2335

_BARYCENTRIC = ("x_gaia", "y_gaia", "z_gaia")
_GEOCENTRIC = tuple(f"{name}_geocentric" for name in _BARYCENTRIC)
# The names of the systematic error are those in the remarks of DR2's rows in ADES.
_RANDOM, _SYSTEMATIC = ("rmsRA", "rmsDec", "rmsCorr"), ("rmsRaSyst", "rmsDecSyst", "rmsCorrSyst")
_SYSTEMATIC_COLUMNS = (
    "systematic_ra_cosdec_arcsec",
    "systematic_dec_arcsec",
    "systematic_correlation",
)
_ERRORS = {
    f"{quantity}_{part}": name
    for part, names in (("random", _RANDOM), ("systematic", _SYSTEMATIC))
    for quantity, name in zip(("ra_error", "dec_error", "ra_dec_correlation"), names, strict=True)
}
UNITS = dict.fromkeys(_BARYCENTRIC + _GEOCENTRIC, "AU")
UNITS |= {name: "mas" for name in _ERRORS if "_error_" in name}

_SINCE_DR3 = ("transit_id", "denomination", "astrometric_outcome_ccd", "is_rejected", "fov")
_OTHERS = ("number_mp", "source_id", "g_mag", "level_of_confidence")
_NAMES = {bare_title(name): name for name in (*UNITS, *_ERRORS, *_SINCE_DR3, *_OTHERS)}
_RELEASE_IN_NAME = re.compile(r"(?<![a-z])(?:gaia|g)?(dr2|dr3|fpr)(?![a-z\d])")
_SYSTEMATIC_REMARK = re.compile(
    r"rmsRaSyst=([^\s,;]+)(?: as)?, *rmsDecSyst=([^\s,;]+)(?: as)?, *rmsCorrSyst=([^\s,;]+)"
)


def archive_name(title: str) -> str:
    """The archive's spelling of a title that only its tables have, or nothing."""
    return _NAMES.get(bare_title(title), "")


def is_archive(titles: Iterable[str]) -> bool:
    return any(archive_name(title) in UNITS for title in titles)


def in_ades_terms(fields: Fields, faults: Faults) -> tuple[Fields, tuple[str, ...]]:
    """The same rows with the fields and units of ADES, and what the user should hear of them."""
    named = {archive_name(title): column for title, column in fields.unknown.items()}
    table = replace(fields, columns=fields.columns | named, notes=())
    axes = _GEOCENTRIC if all(name in table for name in _GEOCENTRIC) else _BARYCENTRIC
    if lacking := [name for name in ("epoch", *axes) if name not in table]:
        raise InputError(
            f"{fields.file}: this table of Gaia's lacks {', '.join(lacking)}; "
            "select all the columns of sso_observation"
        )
    days, scale, times = _times(table, faults)
    release, notices = _release(table, days)
    values: dict[str, Any] = {"stn": GAIA_STATION, "mode": "TDI", "sys": "ICRF_KM"}
    values |= {"astCat": release, "ctr": "399" if axes == _GEOCENTRIC else "0"}
    for axis, name in enumerate(axes, 1):
        # A length that goes with TCB is longer than one that goes with TDB (IAU 2006 B3).
        values[f"pos{axis}"] = _required(table, name, faults) * (AU_KM * (1 - erfa.ELB))
    for name, field in _ERRORS.items():
        if name in table:
            values[field] = _required(table, name, faults) / (1000 if name in UNITS else 1)
    if lacking := [name for name in _ERRORS if name not in table]:
        notices.append(f"without {', '.join(lacking)}, Gaia's rows get the wrong weights")
    if axes == _BARYCENTRIC:
        notices.append(
            "Gaia's position is given only from the barycentre of INPOP10e, which is not DE440's, "
            "so positions may be 0.1″ off; DR3 and the FPR have x_gaia_geocentric"
        )
    if "g_mag" in table:
        bands = np.where(np.isnan(table.numbers("g_mag")[0]), b"", b"G")
        values |= {"mag": table.raw("g_mag"), "band": bands}
    if "is_rejected" in table:
        rejected = np.isin(table.texts("is_rejected", str.lower), ("true", "t", "1", "1.0"))
        values["selAst"] = np.where(rejected, b"d", b"")
    columns = {name: _column(name, value, len(table)) for name, value in values.items()}
    columns |= {name: fields.columns[name] for name in ("ra", "dec")} | _names(table)
    columns["obsTime"] = Column("obsTime", scale, lambda: times)
    converted = Fields(fields.file, fields.lines, columns, comma_may_group=fields.comma_may_group)
    return converted, tuple(f"{fields.file}: {notice}" for notice in notices)


def _column(name: str, value: Any, count: int) -> Column:
    value = np.bytes_(value) if isinstance(value, str) else value
    return Column(name, "", partial(np.broadcast_to, value, count))


def _required(table: Fields, name: str, faults: Faults) -> Floats:
    values = table.checked_numbers(name, faults)
    faults.note(np.isnan(values), f"no {name}")
    return values


def _times(table: Fields, faults: Faults) -> tuple[Floats, str, Texts]:
    """The archive's count of days; and a scale that the reader knows, with the dates in it."""
    days = _required(table, "epoch", faults)
    outside = ~((days > _FIRST_DAY) & (days < _LAST_DAY))
    reason = "the epoch {} is not within Gaia's mission, in days from 2010"
    faults.note(outside, reason, table.cells("epoch") if outside.any() else None)
    days = np.where(outside, _FIRST_DAY, days)
    scale = "utc" if table.unit("epoch") == "utc" else "tdb"
    whole, part = (_ZERO_JD, days) if scale == "utc" else erfa.tcbtdb(_ZERO_JD, days)
    microseconds = np.round((whole - _ZERO_JD + part) * (DAY_S * 1e6)).astype("timedelta64[us]")
    return days, scale, (_ZERO + microseconds).astype("S26")


def _release(table: Fields, days: Floats) -> tuple[Any, list[str]]:
    """As a catalogue's name: by a column of the user's, the archive's columns, name or dates."""
    if "astCat" in table:
        return table.cells("astCat"), []
    if "level_of_confidence" in table:
        return GAIA_DR2, []
    if any(name in table for name in _SINCE_DR3 + _GEOCENTRIC):
        return GAIA_DR3, []
    if named := _RELEASE_IN_NAME.search(PurePath(table.file).name.lower()):
        return GAIA_DR2 if named[1] == "dr2" else GAIA_DR3, []
    if (days > _LAST_DR2_DAY).any():
        return GAIA_DR3, []
    return GAIA_DR2, [
        f"taken for Gaia's DR2 by its dates; if it is a later release, add a column astCat "
        f"with {GAIA_DR3}"
    ]


def _names(table: Fields) -> dict[str, Column]:
    """The number; or else a name such as 2014_ab12 or Gaia-DR3SSO-7; or else the source's id."""
    own = {n: c for n, c in table.columns.items() if n in ("permID", "provID", "object", "trkSub")}
    numbers = table.texts("number_mp", table.ungrouped)
    names = [np.where(np.strings.strip(numbers, "0.,") == "", "", numbers)]  # Zero stands for none.
    names.append(table.texts("denomination", _denomination))
    names.append(table.texts("source_id", lambda text: f"Gaia {text.lstrip('-')}"))
    if not ((name := first_present(names)) != "").any():
        return own
    return {"object": _column("object", np.strings.encode(name), len(table))} | own


def _denomination(text: str) -> str:
    match = re.fullmatch(r"(\d{4})[ _]?([a-z][-a-z]\w*)", text)
    return f"{match[1]} {match[2].upper()}" if match else text


def systematic_errors(fields: Fields, faults: Faults) -> dict[str, Floats]:
    """The columns of `Observations`: from the archive's, or else from the remarks of ADES."""
    if not fields.columns.keys().isdisjoint(_SYSTEMATIC):
        errors = [fields.numbers(name)[0] for name in _SYSTEMATIC]
    elif "remarks" in fields and b"rmsRaSyst" in fields.cells("remarks").tobytes():
        errors = [
            map_cells(partial(_remarked, part), fields.cells("remarks"), float)
            for part in (1, 2, 3)
        ]
    else:
        return {}
    impossible = (errors[0] < 0) | (errors[1] < 0) | (abs(errors[2]) > 1) | np.isinf(sum(errors))
    faults.note(impossible, "the systematic error needs sigmas of zero or more and a correlation")
    return dict(zip(_SYSTEMATIC_COLUMNS, errors, strict=True))


def _remarked(part: int, remark: str) -> float:
    """Infinity stands for what is no number."""
    try:
        return float(match[part]) if (match := _SYSTEMATIC_REMARK.search(remark)) else np.nan
    except ValueError:
        return np.inf


def with_systematic_remarks(table: Observations, remarks: Texts) -> Texts:
    """ADES has no field for a transit's error, so it travels as a remark."""
    rows = np.flatnonzero(np.isfinite(table.systematic_ra_cosdec_arcsec))
    if not len(rows):
        return remarks
    remarks = remarks.astype(object)
    errors = np.nan_to_num([getattr(table, name)[rows] for name in _SYSTEMATIC_COLUMNS])
    for row, (east, north, correlation) in zip(rows, errors.T, strict=True):
        if not _SYSTEMATIC_REMARK.search(said := remarks[row] or ""):
            stated = f"rmsRaSyst={east:.9g} as, rmsDecSyst={north:.9g} as, "
            remarks[row] = f"{said[:160]}; {stated}rmsCorrSyst={correlation:.12g}".removeprefix(
                "; "
            )
    return remarks


def from_geocentre(table: Observations) -> Observations:
    """Gaia's barycentric positions, moved to the one centre that ADES and 80 columns allow."""
    rows = (table.observer_center == 0) & (table.observer_system == "ICRF_KM")
    if not (rows := rows & (table.station == GAIA_STATION)).any():
        return table
    tdb_days = utc_to_tdb_days(table.utc_mjd[rows], table.utc_day_fraction[rows])
    position_km = np.array([table.observer_1, table.observer_2, table.observer_3])
    position_km[:, rows] -= load_ephemeris().states("earth", tdb_days)[:, :3].T * AU_KM
    x, y, z = position_km
    center = np.where(rows, 399, table.observer_center)
    return replace(table, observer_center=center, observer_1=x, observer_2=y, observer_3=z)
