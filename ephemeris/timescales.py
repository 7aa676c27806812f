"""From the observer's clock to TDB, and back.

The clock keeps UTC from 1960 and UT before. No leap second is assumed after the last one
announced. A UTC date is a whole MJD and the clock's seconds since midnight over 86,400.
"""

import re
from datetime import date
from functools import cache
from pathlib import Path

import erfa
import numpy as np
from numpy.typing import ArrayLike

from piazzi.ephemeris.arrays import Floats, Texts
from piazzi.ephemeris.constants import DAY_S, J2000_JD, MJD_ZERO_JD
from piazzi.ephemeris.delta_t import delta_t_s
from piazzi.ephemeris.errors import InputError
from piazzi.ephemeris.slow_terms import slow_terms

J2000_MJD = J2000_JD - MJD_ZERO_JD
TT_MINUS_TAI_S = 32.184
FIRST_UTC_MJD = 36_934  # 1960 January 1
FIRST_LEAP_SECOND_MJD = 41_317  # 1972 January 1; until then UTC ran at a rate of its own
_MJD_ZERO = date(1858, 11, 17)

_CALENDAR_DATE = re.compile(
    r"(?P<year>\d{4})[-/ ]+(?P<month>\d\d?)[-/ ]+(?P<day>\d\d?)"
    r"(?:(?P<fraction>\.\d*)"
    r"|[T ]+(?P<hour>\d\d?)(?::(?P<minute>\d\d)(?::(?P<second>\d\d(?:\.\d*)?))?)?)?"
    r" *(?:Z|UTC?|(?P<sign>[-+])(?P<zone_hours>[01]\d):?(?P<zone_minutes>[0-5]\d)?)?",
    re.IGNORECASE,
)
_DAY_NUMBER = re.compile(r"(?P<kind>M?JD) *(?P<number>-?\d{1,7}(?:\.\d*)?)", re.IGNORECASE)


def utc_to_tdb_days(utc_mjd: ArrayLike, utc_day_fraction: ArrayLike) -> Floats:
    """TDB at the geocentre, in days from J2000."""
    mjd, fraction = np.broadcast_arrays(np.asarray(utc_mjd, float), utc_day_fraction)
    midnight = mjd - J2000_MJD
    tt_fraction = fraction + tt_minus_utc_s(mjd, fraction) / DAY_S
    tdb_minus_tt_s = slow_terms(np.asarray(midnight + tt_fraction)).tdb_minus_tt_s
    tdb_days: Floats = midnight + (tt_fraction + tdb_minus_tt_s / DAY_S)
    return tdb_days


def tdb_days_to_utc(tdb_days: ArrayLike) -> tuple[Floats, Floats]:
    """The whole MJD and the fraction of the day, which passes 1 inside a leap second."""
    tt_days = tdb_to_tt_days(tdb_days)

    def fraction_of(mjd: Floats, guess: Floats) -> Floats:
        return tt_days - (mjd - J2000_MJD) - tt_minus_utc_s(mjd, guess) / DAY_S

    # The date is the last whose midnight has passed. Choosing it first keeps the
    # instants on either side of a leap second apart.
    zero = np.zeros_like(tt_days)
    mjd = np.floor(tt_days + J2000_MJD)
    mjd = mjd + np.floor(fraction_of(mjd, zero)) + 1
    for _ in range(2):
        mjd = mjd - (fraction_of(mjd, zero) < 0)
    return mjd, fraction_of(mjd, fraction_of(mjd, zero))


def tdb_to_tt_days(tdb_days: ArrayLike) -> Floats:
    days: Floats = np.asarray(tdb_days, float)
    return days - slow_terms(days).tdb_minus_tt_s / DAY_S


def tt_to_tdb_days(tt_days: ArrayLike) -> Floats:
    days: Floats = np.asarray(tt_days, float)
    return days + slow_terms(days).tdb_minus_tt_s / DAY_S


def tt_minus_utc_s(utc_mjd: Floats, utc_day_fraction: Floats) -> Floats:
    mjd, fraction = np.ravel(utc_mjd), np.ravel(utc_day_fraction)
    first_mjd, tai_minus_utc_s = _leap_seconds()
    seconds = TT_MINUS_TAI_S + tai_minus_utc_s[np.searchsorted(first_mjd, mjd, side="right") - 1]
    if (before := mjd < FIRST_UTC_MJD).any():
        seconds[before] = delta_t_s(mjd[before] + fraction[before] - J2000_MJD)
    if (drifting := ~before & (mjd < FIRST_LEAP_SECOND_MJD)).any():
        year, month, day, _ = erfa.jd2cal(MJD_ZERO_JD, mjd[drifting])
        seconds[drifting] = TT_MINUS_TAI_S + erfa.dat(
            year, month, day, fraction[drifting].clip(0, 1)
        )
    return seconds.reshape(np.shape(utc_mjd))


def format_utc(tdb_days: ArrayLike, decimals: int = 3) -> Texts:
    """ISO 8601 texts such as 2016-12-31T23:59:60.500Z, in the shape of `tdb_days`."""
    mjd, fraction = tdb_days_to_utc(np.ravel(tdb_days))
    if not mjd.size:
        return np.empty(np.shape(tdb_days), str)
    per_second = 10**decimals
    ticks = np.rint(fraction * DAY_S * per_second).astype(np.int64)
    next_day = ticks >= np.rint(_day_length_s(mjd) * per_second)
    ticks[next_day] = 0
    # A leap second belongs to the day's last minute.
    minutes = np.minimum(ticks // (60 * per_second), 24 * 60 - 1)
    seconds, rest = np.divmod(ticks - minutes * 60 * per_second, per_second)
    minute = np.datetime64(_MJD_ZERO, "m") + (mjd + next_day).astype(np.int64) * 24 * 60 + minutes
    texts = np.datetime_as_string(minute) + ":" + np.strings.zfill(seconds.astype(str), 2)
    if decimals:
        texts = texts + "." + np.strings.zfill(rest.astype(str), decimals)
    return np.reshape(texts + "Z", np.shape(tdb_days))


def parse_utc(text: str) -> float:
    """TDB days from J2000 for any date that `parse_utc_date` reads."""
    return float(utc_to_tdb_days(*parse_utc_date(text)))


def parse_utc_date(text: str) -> tuple[float, float]:
    """The MJD and day fraction of an ISO date, "1801 01 01.82630", "JD 2451545" or an MJD."""
    if match := _DAY_NUMBER.fullmatch(text.strip()):
        zero = MJD_ZERO_JD if match["kind"].upper() == "JD" else 0
        return divmod(float(match["number"]) - zero, 1)
    if not (match := _CALENDAR_DATE.fullmatch(text.strip())):
        raise InputError(
            f"{text!r} is not a date. Write it as 2029-04-13, 2029-04-13T21:46:00, "
            "2029 04 13.907, JD 2462240.407 or MJD 62239.907."
        )
    try:
        return _calendar_date(match)
    except ValueError as error:
        raise InputError(f"{text!r} is not a date: {error}.") from None


def _calendar_date(match: re.Match[str]) -> tuple[float, float]:
    day = date(int(match["year"]), int(match["month"]), int(match["day"]))
    hour, minute, second = (float(match[part] or 0) for part in ("hour", "minute", "second"))
    if match["sign"] and not match["hour"]:
        raise ValueError("a time zone needs a time")
    if hour >= 24 or minute >= 60:
        raise ValueError("the clock never shows that time")
    zone = 60 * int(match["zone_hours"] or 0) + int(match["zone_minutes"] or 0)
    days, minutes = divmod(60 * hour + minute + (zone if match["sign"] == "-" else -zone), 24 * 60)
    mjd, seconds = (day - _MJD_ZERO).days + days, 60 * minutes + second
    if second >= 60 and not DAY_S <= seconds < _day_length_s(np.array([mjd]))[0]:
        raise ValueError("that minute had no leap second")
    return mjd, seconds / DAY_S + float("0" + (match["fraction"] or ""))


def _day_length_s(mjd: Floats) -> Floats:
    step_s = tt_minus_utc_s(mjd + 1, np.zeros_like(mjd)) - tt_minus_utc_s(mjd, np.ones_like(mjd))
    return DAY_S + step_s


@cache
def _leap_seconds() -> tuple[Floats, Floats]:
    """The first MJD of each value of TAI − UTC. This list is updated oftener than ERFA's."""
    from astropy_iers_data import IERS_LEAP_SECOND_FILE

    lines = Path(IERS_LEAP_SECOND_FILE).read_text(encoding="utf-8").splitlines()
    rows = np.array([line.split() for line in lines if line.strip()[:1].isdigit()], float)
    return rows[:, 0].copy(), rows[:, 4].copy()
