"""What a table's rows measure: a time, and a position on the sky.

Times are ISO 8601, JD, MJD, or dates as spreadsheets and people write them. Positions are decimal
or sexagesimal, or an offset from an occulted star.
"""

import re
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from piazzi.ephemeris.arrays import Floats, Mask, Texts
from piazzi.ephemeris.constants import ARCSEC_RAD, DAY_S, MJD_ZERO_JD
from piazzi.ephemeris.dates import (
    CALENDAR_DATE,
    DAY_COUNT,
    LARGEST_SPREADSHEET_DAY,
    SMALLEST_JD,
    calendar_dates,
    in_digits,
)
from piazzi.ephemeris.errors import InputError
from piazzi.pipeline.core.grouping import group
from piazzi.pipeline.formats.astrometry.declarations import (
    SCALES,
    USUAL_EQUINOX,
    names_frame,
    names_scale,
    to_icrs,
    to_utc,
    together,
    with_header,
)
from piazzi.pipeline.formats.astrometry.parsing import (
    Faults,
    ReadSettings,
    first_present,
    how_to_set,
    quote,
    sexagesimal,
)
from piazzi.pipeline.formats.astrometry.table_columns import TIME_FIELDS, Fields, frame_in
from piazzi.pipeline.formats.text.cells import (
    Cells,
    as_cells,
    as_text,
    map_cells,
    match_numerals,
    ungrouped_days,
    without_exponent,
)

# What a column named "epoch" may hold instead of a time.
_EQUINOX = re.compile(rf"[BJ]? ?{USUAL_EQUINOX}|B\d{{4}}(\.\d)?", re.IGNORECASE)
_DATE_PARTS = ("year", "month", "day", "hour", "minute", "second")
_SPREADSHEET_ZERO_MJD = 15_018
# A day count with fewer decimals is a round number by choice. A spreadsheet that saves a JD as it
# shows it leaves three, which are told from chosen ones by not going in steps of 0.005.
_FEWEST_ROUNDED_DECIMALS = 4
_SPREADSHEET_JD_DECIMALS = 3

_DEGREES_PER = {"degrees": 1.0, "hours": 15.0, "radians": 180 / np.pi}


def _any_of(*marks: str) -> str:
    """Patterns see a cell's UTF-8 bytes one by one."""
    return "|".join(mark.encode().decode("latin-1") for mark in marks)


_SIXTIETH = r"(\d\d?(?:[.,]\d*)?)"
_SEXAGESIMAL = re.compile(
    rf"'?([-+]?) ?(\d{{1,3}})(?: ?([hH]) ?| ?({_any_of('d', '°', 'º')}) ?|:| +){_SIXTIETH}"
    rf"""(?:(?: ?(?:{_any_of("m", "'", "′", "’")}) ?|:| +){_SIXTIETH})?"""
    rf""" ?(?:{_any_of("m", "s", "''", "'", '"', "′", "″", "”")})?"""
)
_WITH_DEGREE_SIGN = re.compile(rf"([-+]?)(\d+[.,]?\d*) ?(?:{_any_of('°', 'deg', 'd')})")
# Decimal degrees that stop at these steps in both coordinates come from coarse old records.
_COARSE_STEPS_DEG = (0.001, 0.01)


class Times(NamedTuple):
    mjd: Floats
    day_fraction: Floats
    precision_days: Floats
    """Only where the time is printed so coarsely that it matters."""


def read_times(fields: Fields, settings: ReadSettings, faults: Faults) -> Times:
    name, cells = _time_column(fields)
    if scientific := _has_exponents(cells):
        cells = map_cells(lambda text: without_exponent(text).encode(), cells, bytes)
    times = Times(*np.full((3, len(cells)), np.nan))
    is_calendar = _read_calendar(cells, times, fields, settings, faults)
    if not is_calendar.all():
        if ungrouped_days(first := as_text(cells[np.argmin(is_calendar)])) != first:
            cells = map_cells(lambda text: ungrouped_days(text).encode(), cells, bytes)
        _read_day_counts(
            np.where(is_calendar, b"", cells), name, times, fields, settings, scientific
        )
    faults.note(cells == b"", "no time" + fields.where(name))
    invalid = np.isnan(times.mjd + times.day_fraction)
    faults.note(
        invalid, "the time {} is not a valid date" + fields.where(name) * (name != "year"), cells
    )
    to_utc(_scales(fields, name, cells, settings), times.mjd, times.day_fraction, faults)
    given_days = fields.numbers("precTime")[0] / 1e6
    np.copyto(times.precision_days, given_days, where=given_days > 0)
    return times


def _scales(fields: Fields, name: str, cells: Cells, settings: ReadSettings) -> Texts:
    """Each row's time scale: by its cells and the titles, a comment, a Z, or else the settings."""
    parts = {"year": (*_DATE_PARTS, "time"), "jd": (), "mjd": ()}.get(name, ("time",))
    titled = dict.fromkeys(unit for unit in map(fields.unit, (name, *parts)) if unit in SCALES)
    own = np.broadcast_to(" and ".join(titled), len(cells))
    columns = [column for column in ("timeScale", "timeZone") if column in fields]
    columns += _stating(fields, "scale", names_scale) + _stating(fields, "system", names_scale)
    for column in columns:
        own = together(own, fields.texts(column))
    usual = "utc" if cells[:1].tobytes().rstrip(b"\0").endswith(b"Z") else settings.time_scale
    return first_present([own, fields.declared.scales, np.broadcast_to(usual, len(cells))])


def _stating(fields: Fields, name: str, is_statement: Callable[[str], object]) -> list[str]:
    """The column, if it is one of statements. A "scale" may be the plate's, a "frame" an image."""
    if name not in fields:
        return []
    values = [text for text in group(fields.texts(name)).values if text]
    return [name] if 2 * sum(map(bool, map(is_statement, values))) >= max(len(values), 1) else []


def _time_column(fields: Fields) -> tuple[str, Cells]:
    """The column that tells the time best, joined from its parts if it comes in several."""
    clock = fields.cells("time")
    has_clock = bool(re.search(rb"(?m)^\d\d?:\d\d", b"\n".join(clock[:100].tolist())))
    order = [name for name in TIME_FIELDS if name in fields and not (name == "time" and has_clock)]
    if _epoch_is_equinox(fields):
        order.remove("epoch")
    if "date" in order and "time" in order:  # The time is no clock, so it may hold the date too.
        order.remove("date" if np.strings.str_len(clock).max(initial=0) > 8 else "time")
    name = next((name for name in order if fields.cells(name).any()), (order or ["time"])[0])
    cells = fields.cells(name)
    if name == "year":
        for part in _DATE_PARTS[1:]:
            cells = np.strings.strip(cells + b" " + fields.cells(part))
        if _has_exponents(cells):
            cells = as_cells([_plain_parts(as_text(cell)) for cell in cells.tolist()])
    if has_clock and name not in ("jd", "mjd", "time"):
        date_only = np.strings.replace(cells, b"T00:00:00.000000", b"")
        cells = np.where(np.strings.find(date_only, b":") < 0, date_only + b" " + clock, cells)
    return name, cells


def _has_exponents(cells: Cells) -> bool:
    characters = cells.tobytes()
    return b"+" in characters and bool(re.search(rb"\d[eEdD]\+\d", characters))


def _plain_parts(text: str) -> str:
    return " ".join(without_exponent(part, trim=True) for part in text.split())


def _epoch_is_equinox(fields: Fields) -> bool:
    return bool(_EQUINOX.fullmatch(as_text(b"".join(fields.cells("epoch")[:1]))))


def _read_calendar(
    cells: Cells, times: Times, fields: Fields, settings: ReadSettings, faults: Faults
) -> Mask:
    matched, values, decimals = match_numerals(CALENDAR_DATE, cells)
    characters = np.ascontiguousarray(cells).view(np.uint8).reshape(len(cells), cells.itemsize)
    has_letters_or_colons = characters.max(axis=1, initial=0) >= ord(":")
    if len(others := np.flatnonzero(~matched & has_letters_or_colons)):
        rewritten = as_cells([in_digits(as_text(cell)) for cell in cells[others].tolist()])
        retried = match_numerals(CALENDAR_DATE, rewritten)
        matched[others], values[:, others], decimals[:, others] = retried
    year, month, day = values[:3]
    if (year_last := matched & (year < 100) & (day >= 1000)).any():
        day_first = _is_day_first(year, month, year_last, cells, fields, settings)
        reordered = (day, month, year) if day_first else (day, year, month)
        values[:3] = np.where(year_last, reordered, values[:3])
    year, _, _, hour, minute, second = values[:6]
    faults.note(matched & (year < 100), "the year in {} needs four digits", cells)
    faults.note(matched & np.isnan(hour) & (decimals[2] == 0), "{} has no time of day", cells)
    times.mjd[:], times.day_fraction[:] = calendar_dates(values, decimals[2])
    times.day_fraction[np.isnan(minute) & (hour >= 0)] = np.nan  # An hour alone was cut short.
    times.precision_days[np.isnan(second) & (minute >= 0)] = 60 / DAY_S
    times.precision_days[decimals[2] > 0] = 1 / 10.0 ** decimals[2][decimals[2] > 0]
    return matched


def _is_day_first(
    first: Floats, second: Floats, rows: Mask, cells: Cells, fields: Fields, settings: ReadSettings
) -> bool:
    day_first, month_first = (first[rows] > 12).any(), (second[rows] > 12).any()
    if settings.date_order:
        return settings.date_order == "dmy"
    if day_first != month_first or (first == second)[rows].all():
        return bool(day_first)
    row = np.argmax(rows & (first != second))
    raise InputError(
        f"{fields.file}, line {fields.lines[row]}: the date {quote(as_text(cells[row]))} may have "
        f"the day or the month first; {how_to_set('date_order')}"
    )


def _read_day_counts(
    cells: Cells, name: str, times: Times, fields: Fields, settings: ReadSettings, scientific: bool
) -> None:
    """The whole days and the fraction are read apart, since one float blurs a JD by 20 µs."""
    matched, values, decimals = match_numerals(DAY_COUNT, cells)
    mjd_mark, jd_mark, sign, days, fraction, *clock = values
    digits = decimals[4]
    clock_s = clock[0] * 3600 + clock[1] * 60 + clock[2]
    fraction = np.where(digits, fraction, np.nan_to_num(clock_s) / DAY_S)
    is_jd = (days >= SMALLEST_JD) & (days < 2 * SMALLEST_JD) & np.isnan(mjd_mark)
    small = (days < SMALLEST_JD / 10) & np.isnan(jd_mark)
    matched &= is_jd | (small & (name != "jd"))
    zero_mjd = np.where(is_jd, -MJD_ZERO_JD, 0)
    if name not in ("jd", "mjd"):
        rows = matched & small & np.isnan(mjd_mark)
        if settings.day_count == "spreadsheet":
            zero_mjd[rows] = _SPREADSHEET_ZERO_MJD
        elif not settings.day_count and (days[rows] < LARGEST_SPREADSHEET_DAY).all():
            # Stray numbers among proper dates are bad cells, not a way to count days.
            if 2 * rows.sum() > len(rows):
                row = np.argmax(rows)
                raise InputError(
                    f"{fields.file}, line {fields.lines[row]}: the time {as_text(cells[row])} may "
                    f"be an MJD or a spreadsheet's count of days; {how_to_set('day_count')}"
                )
            matched &= ~rows
        matched &= is_jd | (digits > 0) | (clock_s >= 0) | (mjd_mark > 0)
    carry, day_fraction = np.divmod(sign * fraction + zero_mjd % 1, 1)
    times.mjd[matched] = (sign * days + np.floor(zero_mjd) + carry)[matched]
    times.day_fraction[matched] = day_fraction[matched]
    # A writer may have dropped the last zeros, so the longest cell tells the precision.
    longest = digits[matched].max(initial=0)
    is_cut = longest == _SPREADSHEET_JD_DECIMALS and (np.round(fraction[is_jd] * 1000) % 5).any()
    if longest >= _FEWEST_ROUNDED_DECIMALS or is_cut or scientific:
        times.precision_days[matched] = 1 / 10.0**longest


def read_positions(
    fields: Fields, settings: ReadSettings, optical: Mask, mjd: Floats, faults: Faults
) -> dict[str, Any]:
    """The columns of `Observations` that hold the position and its precision."""
    (ra_deg, ra_step_deg), (dec_deg, dec_step_deg) = _read_angles(fields, settings, faults)
    if "raStar" in fields:
        occulted = np.isnan(ra_deg) & np.isnan(dec_deg)
        ra_deg, dec_deg = np.where(
            occulted, _position_beside_star(fields, faults), (ra_deg, dec_deg)
        )
    _check_positions(fields, ra_deg, dec_deg, optical, faults)
    stations, station_rows = group(fields.cells("stn"))
    coarse_deg = _coarse_step(ra_deg, dec_deg, nights=mjd * len(stations) + station_rows)
    coarse_deg[~np.isnan(fields.numbers("rmsDec")[0])] = np.nan
    ra_deg, dec_deg = angles_deg = np.array([ra_deg, dec_deg])
    to_icrs(_frames(fields), angles_deg, mjd, faults)
    return {
        "ra_rad": np.radians(np.where(ra_deg == 360, 0, ra_deg)),
        "dec_rad": np.radians(dec_deg),
        "precision_ra_s": _precision(fields, "precRA", ra_step_deg * 240, coarse_deg * 240),
        "precision_dec_arcsec": _precision(
            fields, "precDec", dec_step_deg * 3600, coarse_deg * 3600
        ),
    }


def _check_positions(
    fields: Fields, ra_deg: Floats, dec_deg: Floats, optical: Mask, faults: Faults
) -> None:
    if (unmeasured := optical & np.isnan(ra_deg) & np.isnan(dec_deg)).any():
        is_offset = fields.texts("obsCenter") != ""
        is_residual = (fields.texts("orbID") != "") & (fields.texts("stn") == "")
        faults.note(unmeasured & is_offset, "an offset from a planet, not a position")
        faults.note(unmeasured & is_residual, "residuals without their observation")
    for name, valid, what in (
        ("ra", (ra_deg >= 0) & (ra_deg <= 360), "right ascension"),
        ("dec", abs(dec_deg) <= 90, "declination"),
    ):
        if (bad := optical & ~valid).any():
            cells, where = _angle_cells(fields, name), fields.where(name)
            faults.note(bad & (cells == b""), f"no {what}{where}")
            faults.note(bad, f"the {what} {{}} is not a valid angle{where}", cells)


def _frames(fields: Fields) -> Texts:
    """Each row's frame and equinox, in the words of its cells, the titles and the comments."""
    titled = dict.fromkeys(frame_in(fields.title(name)) for name in ("ra", "dec", "raStar"))
    own = np.broadcast_to(" and ".join(filter(None, titled)), len(fields))
    columns = [name for name in ("radesys", "equinox") if name in fields]
    columns += _stating(fields, "system", names_frame)
    columns += _stating(fields, "frame", lambda text: names_frame(text) or text.isalpha())
    for name in columns + ["epoch"] * _epoch_is_equinox(fields):
        own = together(own, fields.texts(name))
    if not fields.declared.frames.any():
        return own
    # ADES's subFrm is the frame of the first report, from which the row has been carried.
    return with_header(own, np.where(fields.texts("subFrm") == "", fields.declared.frames, ""))


def _precision(fields: Fields, name: str, printed: Floats, guessed: Floats) -> Floats:
    given = fields.numbers(name)[0]
    found = np.where(given > 0, given, np.where(printed > 0, np.round(printed, 12), guessed))
    return np.broadcast_to(np.nan, len(found)) if np.isnan(found).all() else found


def _coarse_step(ra_deg: Floats, dec_deg: Floats, nights: Floats) -> Floats:
    """The step to which both coordinates are rounded, if that is coarse.

    Of positions first measured to 0.01 s and 0.1", one in 864 falls on 0.001° by chance. So that
    step counts only where the station's other positions of the night are as coarse.
    """
    with np.errstate(over="ignore", invalid="ignore"):
        counts = [np.array([ra_deg, dec_deg]) / step for step in _COARSE_STEPS_DEG]
        coarse, very_coarse = ((abs(n - np.round(n)) < 1e-8).all(axis=0) for n in counts)
    if coarse.any():
        coarse &= ~np.isin(nights, nights[~coarse])
    return np.select([very_coarse, coarse], _COARSE_STEPS_DEG[::-1], np.nan)


def _angle_cells(fields: Fields, name: str) -> Cells:
    """The column of ra or dec, joined from its parts if it comes in several."""
    if f"{name}Minutes" not in fields:
        return fields.cells(name)
    parts = [fields.cells(name + part) for part in ("Sign", "", "Minutes", "Seconds")]
    return np.strings.strip(parts[0] + parts[1] + b" " + parts[2] + b" " + parts[3])


def _read_angles(
    fields: Fields, settings: ReadSettings, faults: Faults
) -> list[tuple[Floats, Floats]]:
    """For ra and dec: degrees, and for sexagesimal cells the worth of the last digit in degrees."""
    angles, unit = [], ""
    for name in ("ra", "dec"):
        if f"{name}Minutes" in fields:
            angles.append(_read_sexagesimal(_angle_cells(fields, name), name, fields.unit(name)))
            continue
        values, not_decimal = fields.numbers(name)
        if fields.unit(name) in _DEGREES_PER:
            unit = fields.unit(name)
        elif name == "ra":
            # A faulty row, such as a total, is no evidence of the unit.
            sound = values.copy()
            sound[list(faults)] = np.nan
            unit = _ra_unit(sound, not_decimal, fields, settings)
        elif unit != "radians":
            unit = "degrees"
        with np.errstate(over="ignore"):
            angle = values * _DEGREES_PER.get(unit, np.nan), np.broadcast_to(np.nan, len(values))
        if not_decimal.any():
            cells = np.where(not_decimal, fields.cells(name), b"")
            others, steps = _read_sexagesimal(cells, name, fields.unit(name))
            angle = np.where(not_decimal, others, angle[0]), steps
        angles.append(angle)
    return angles


def _ra_unit(values: Floats, not_decimal: Mask, fields: Fields, settings: ReadSettings) -> str:
    """The unit of decimal right ascensions whose title states none, or "" to refuse them."""
    decimal = ~np.isnan(values)
    if decimal.any() and (unit := settings.ra_unit):
        is_possible = 2 * (values > 360 / _DEGREES_PER[unit]).sum() <= decimal.sum()
        return unit if is_possible else "degrees"
    if decimal.sum() < not_decimal.sum() and not (values > 24).any():
        return ""  # Sexagesimal cells that were cut short.
    if fields.is_ades or (values > 24).any() or not decimal.any():
        return "degrees"
    row = np.argmax(decimal)
    raise InputError(
        f"{fields.file}, line {fields.lines[row]}: no right ascension exceeds 24, so "
        f"{values[row]:g} may be hours or degrees; {how_to_set('ra_unit')}"
    )


def _read_sexagesimal(cells: Cells, name: str, stated_unit: str) -> tuple[Floats, Floats]:
    _, (sign, units, hour_mark, degree_mark, *rest), decimals = match_numerals(_SEXAGESIMAL, cells)
    seconds, step_s = sexagesimal(np.array([units, *rest]), decimals[[1, 4, 5]])
    mostly_over_24 = 2 * (units > 24).sum() > (units >= 0).sum()
    in_hours = name == "ra" and stated_unit != "degrees" and not mostly_over_24
    scale = np.where((hour_mark > 0) | (in_hours & ~(degree_mark > 0)), 15, 1) / 3600
    rest_of_cells = np.where(np.isnan(units), cells, b"")
    marked = match_numerals(_WITH_DEGREE_SIGN, rest_of_cells).values.prod(axis=0)
    degrees = np.where(np.isnan(units), marked, sign * seconds * scale)
    return degrees, np.where(np.isnan(units), np.nan, step_s * scale)


def _position_beside_star(fields: Fields, faults: Faults) -> tuple[Floats, Floats]:
    """ADES gives the offset east and north, or as a distance and position angle, in arcseconds."""
    ra, dec, angle = (
        np.radians(fields.checked_numbers(n, faults)) for n in ("raStar", "decStar", "pa")
    )
    east, north, distance = (
        fields.checked_numbers(name, faults) * ARCSEC_RAD
        for name in ("deltaRA", "deltaDec", "dist")
    )
    east = np.where(np.isnan(east), distance * np.sin(angle), east)
    north = np.where(np.isnan(north), distance * np.cos(angle), north)
    lacks_offset = ~np.isnan(ra + dec) & np.isnan(east + north) & (fields.cells("ra") == b"")
    faults.note(lacks_offset, "an occultation needs deltaRA and deltaDec, or dist and pa")
    return np.degrees(ra + east / np.cos(dec)) % 360, np.degrees(dec + north)
