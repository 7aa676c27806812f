"""A station's record over many objects: its scatter, bias and clock error, as time goes by.

It needs only the residuals of fits, so a stored run has it for nothing.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any, Literal, NamedTuple

import numpy as np

from piazzi.ephemeris.arrays import Floats, Integers, Mask, Rows, Texts
from piazzi.ephemeris.constants import DAY_S, J2000_JD
from piazzi.ephemeris.errors import InputError
from piazzi.ephemeris.sites import load_sites
from piazzi.pipeline.core.grouping import group, run_starts
from piazzi.pipeline.correction.outliers import MEDIAN_CHI2

Interval = Literal["night", "month", "year"]
_DATE_UNITS: dict[Interval, str] = {"night": "D", "month": "M", "year": "Y"}
# By default a record is cut into the shortest intervals that give no more than this many.
_MOST_PERIODS = 40

_PAIRS = (
    "residual_{}_arcsec",
    "sigma_{}_arcsec",
    "rate_{}_arcsec_per_day",
    "station_bias_{}_arcsec",
)
_AXES = ("ra_cosdec", "dec")
COLUMNS = (
    *("station", "jd_tdb", "used", "forced", "clock_offset_s"),
    *(pair.format(axis) for pair in _PAIRS for axis in _AXES),
)
"""Those of a fit's residual columns that a record is made of."""

# An orbit follows whoever made most of its observations, and so hides their bias and clock.
_LARGEST_SHARE = 0.5
# The χ² of two coordinates beyond which lies one normal error in 3,000.
_STRAY_CHI2 = 16.0
_REWEIGHTINGS = 6
# Fewer nights cannot show how far one differs from the next.
_FEWEST_NIGHTS = 5


class Pool(NamedTuple):
    """The optical residuals of many objects. Pairs are RA cos(dec) and Dec."""

    station: Texts
    object: Integers
    jd_tdb: Floats
    used: Mask
    checked: Mask
    """Whether other stations hold the orbit in place."""
    residuals_arcsec: Floats
    sigmas_arcsec: Floats
    rates_arcsec_per_s: Floats

    def select(self, rows: Rows) -> "Pool":
        return Pool._make(column[rows] for column in self)


class StationFigures(NamedTuple):
    """Of a station's whole record, or of one period. What cannot be measured is None."""

    observations: int
    rejected: int
    objects: int
    nights: int
    scatter_ra_cosdec_arcsec: float | None = None
    scatter_dec_arcsec: float | None = None
    mean_ra_cosdec_arcsec: float | None = None
    mean_ra_cosdec_sigma_arcsec: float | None = None
    mean_dec_arcsec: float | None = None
    mean_dec_sigma_arcsec: float | None = None
    clock_error_s: float | None = None
    """Reported minus true time."""
    clock_error_sigma_s: float | None = None


class StationRecord(NamedTuple):
    station: str
    name: str
    first_night: str
    last_night: str
    whole: StationFigures
    interval: Interval
    periods: dict[str, StationFigures]
    """By a date such as 2024, 2024-03 or, for the night that begins that evening, 2024-03-09."""


def pooled(fits: Iterable[Mapping[str, Any]]) -> Pool:
    """From the residual columns of some converged fits. An older store lacks the corrections."""
    tables = [defaultdict(partial(np.zeros, len(fit["used"])), fit) for fit in fits]
    joined = {name: np.concatenate([t[name] for t in tables] or [[]]) for name in COLUMNS}
    residuals, sigmas, rates, biases = (
        np.column_stack([joined[pair.format(axis)] for axis in _AXES]) for pair in _PAIRS
    )
    # An observer wants the whole error, and not what the error model has left of it.
    residuals += biases - rates * joined["clock_offset_s"][:, None] / DAY_S
    objects = np.repeat(np.arange(len(tables)), [len(table["used"]) for table in tables])
    used, stations = joined["used"].astype(bool), joined["station"].astype(str)
    series = group(group(stations).codes * len(tables) + objects).codes
    checked = np.bincount(series, used)[series] <= (
        _LARGEST_SHARE * np.bincount(objects, used)[objects]
    )
    every = Pool(
        stations, objects, joined["jd_tdb"], used, checked, residuals, sigmas, rates / DAY_S
    )
    return every.select(np.isfinite(residuals[:, 1]) & (joined["forced"].astype(str) != "out"))


def by_station(pool: Pool) -> dict[str, Pool]:
    """The busiest first."""
    parts = _split(pool.station)
    return {code: pool.select(parts[code]) for code in sorted(parts, key=lambda c: -len(parts[c]))}


def station_record(
    pool: Pool, interval: Interval | None = None, *, over_time: bool = True
) -> StationRecord:
    """Of the one station that made all these."""
    if interval not in (None, *_DATE_UNITS):
        raise InputError(f"A station's record goes by night, month or year, not by {interval!r}.")
    code = str(pool.station[0])
    site = load_sites().get(code)
    x_km, y_km, _ = (site and site.itrf_km) or (0, 0, 0)
    # A Julian day begins at noon in Greenwich, and a station's night at its own noon.
    nights = np.floor(pool.jd_tdb - J2000_JD + np.arctan2(y_km, x_km) / (2 * np.pi))
    evenings = np.datetime64("2000-01-01") + nights.astype(np.int64)
    dates = {name: evenings.astype(f"M8[{unit}]") for name, unit in _DATE_UNITS.items()}
    few = (name for name in dates if len(np.unique(dates[name])) <= _MOST_PERIODS)
    interval = interval or next(few, "year")
    periods = _split(dates[interval].astype(str)) if over_time else {}
    return StationRecord(
        code,
        site.name if site else "",
        str(evenings.min()),
        str(evenings.max()),
        _figures(pool, nights),
        interval,
        {date: _figures(pool.select(rows), nights[rows]) for date, rows in periods.items()},
    )


def _split(labels: Texts) -> dict[str, Integers]:
    """The rows of each label, in the labels' order."""
    values, codes = group(labels)
    rows = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
    return dict(sorted(zip(values, rows, strict=False)))


def _figures(own: Pool, nights: Floats) -> StationFigures:
    """Rejected observations count too: a clock that is far out has all of its own rejected."""
    counts = len(nights), int(np.sum(~own.used)), len(np.unique(own.object)), len(np.unique(nights))
    kept = _without_strays(own)
    residuals = own.residuals_arcsec[kept]
    scatter = residuals.std(axis=0, ddof=1).tolist() if len(residuals) > 1 else [None, None]
    if not (kept := kept & own.checked).any():
        return StationFigures(*counts, *scatter)
    own, nights = own.select(kept), nights[kept]
    means, sigmas = _estimate(own, nights, _partials(own)[..., :2], np.zeros(2))
    clock_s, sigma_s = _estimate(own, nights, _partials(own), _prior_weights(own))
    found = means[0], sigmas[0], means[1], sigmas[1], clock_s[2], sigma_s[2]
    return StationFigures(*counts, *scatter, *map(float, found))


def _partials(own: Pool) -> Floats:
    """Of each residual by an offset east, one north, and the clock's error: (n, 2, 3)."""
    offsets = np.broadcast_to(np.eye(2), (len(own.used), 2, 2))
    return np.concatenate([offsets, -own.rates_arcsec_per_s[..., None]], axis=2)


def _prior_weights(own: Pool) -> Floats:
    """Only a range of rates tells a clock from an offset, which may be as large as a sigma."""
    return np.array([*np.median(own.sigmas_arcsec, axis=0) ** -2, DAY_S**-2])


def _without_strays(own: Pool) -> Mask:
    """Those near the offset and clock that suit most, as found under Cauchy's weights."""
    partials = _partials(own) / own.sigmas_arcsec[..., None]
    residuals = own.residuals_arcsec / own.sigmas_arcsec
    normals, rights = partials.mT @ partials, np.einsum("ncp,nc->np", partials, residuals)
    prior, chi2 = np.diag(_prior_weights(own)), np.sum(residuals**2, axis=1)
    for _ in range(_REWEIGHTINGS):
        weights = 1 / (1 + chi2 / max(MEDIAN_CHI2, np.median(chi2)))
        values = np.linalg.solve(np.tensordot(weights, normals, 1) + prior, weights @ rights)
        chi2 = np.sum((residuals - partials @ values) ** 2, axis=1)
    kept: Mask = chi2 <= _STRAY_CHI2 * max(1, np.median(chi2) / MEDIAN_CHI2)
    return kept


def _estimate(
    own: Pool, nights: Floats, partials: Floats, prior_weights: Floats
) -> tuple[Floats, Floats]:
    """Least squares, with sigmas that allow for what the observations share.

    Each is the largest of the formal sigma and those from the scatter of whole nights and of
    whole objects (the sandwich of Liang & Zeger 1986). A few nights count as one observation each.
    """
    partials = partials / own.sigmas_arcsec[..., None]
    residuals = own.residuals_arcsec / own.sigmas_arcsec
    covariance = np.linalg.inv(np.sum(partials.mT @ partials, axis=0) + np.diag(prior_weights))
    gains = partials @ covariance
    values = np.einsum("ncp,nc->p", gains, residuals)
    pulls = np.einsum("ncp,nc->np", gains, residuals - partials @ values)
    variances = [covariance.diagonal()]
    for labels in (nights, own.object):
        if len(sums := _sums(pulls, labels)) > 1:
            variances.append(np.sum(sums**2, axis=0) * len(sums) / (len(sums) - 1))
    if len(np.unique(nights)) < _FEWEST_NIGHTS:
        variances.append(np.sum(_sums(gains, nights) ** 2, axis=(0, 1)))
    return values, np.sqrt(np.max(variances, axis=0))


def _sums(values: Floats, labels: Floats | Integers) -> Floats:
    order = np.argsort(labels, kind="stable")
    return np.add.reduceat(values[order], np.flatnonzero(run_starts(labels[order])))
