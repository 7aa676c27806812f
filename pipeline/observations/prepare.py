"""From observations as read to arcs ready to fit: dated, located, debiased and weighed.

A batch is worked whole, then cut up by object.
"""

from collections import defaultdict
from collections.abc import Mapping
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from piazzi.ephemeris.arrays import Floats, Integers, Mask, Rows, Texts
from piazzi.ephemeris.bodies import BODIES
from piazzi.ephemeris.constants import ARCSEC_RAD, AU_KM, DAY_S
from piazzi.ephemeris.earth import geocentric_states, rotation_axis
from piazzi.ephemeris.model import KernelFiles
from piazzi.ephemeris.planets import Ephemeris, calendar_date, load_ephemeris
from piazzi.ephemeris.sites import EARTH_RADIUS_KM, Site, geodetic_to_itrf_km, is_on_earth
from piazzi.ephemeris.timescales import J2000_MJD, utc_to_tdb_days
from piazzi.pipeline.core.arc import Arc, apparition_labels
from piazzi.pipeline.core.codes import GAIA_STATION
from piazzi.pipeline.core.grouping import Groups, group, run_starts
from piazzi.pipeline.core.observations import Astrometry, Forced, Kind, Observations
from piazzi.pipeline.core.sharing import NIGHT
from piazzi.pipeline.error_model.catalogue_biases import catalogue_bias_arcsec
from piazzi.pipeline.error_model.gaia import star_bending_rad, transit_labels
from piazzi.pipeline.error_model.parts import classes_of, standing_errors
from piazzi.pipeline.error_model.settings import WeightSettings
from piazzi.pipeline.error_model.sigmas import (
    ObservationErrors,
    assign_errors,
    body_radius_km,
    crowding_factors,
    zone_factors,
)

# The ephemeris must also cover the light's journey: a day from 170 au.
LIGHT_TIME_MARGIN_DAYS = 1

_EARTH_ID = 399
_BARYCENTRE_ID = 0
_CENTERS = {body.naif_id: body.name for body in BODIES} | {199: "mercury", 299: "venus"}
_KM_PER_UNIT = {"ICRF_KM": 1.0, "ICRF_AU": AU_KM}
# ADES's IAU system is longitude, latitude and height on any body; on the Earth that is WGS84.
_GEODETIC = ("WGS84", "IAU")
_SYSTEMS = (*_GEODETIC, "ITRF", *_KM_PER_UNIT)
# A position this far inside the Earth, or this far from it, is a slip in the units.
_LEAST_RADIUS_KM = 0.98 * EARTH_RADIUS_KM
_GREATEST_RADIUS_KM = 1000 * AU_KM


class _Observers(NamedTuple):
    """Each is at the sum of its two offsets from its centre; one of them is zero."""

    center: Integers
    itrf_km: Floats
    icrf_km: Floats
    transmitter_itrf_km: Floats

    def select(self, rows: Rows) -> "_Observers":
        offsets_km = self.itrf_km, self.icrf_km, self.transmitter_itrf_km
        return _Observers(self.center[rows], *(offset[rows] for offset in offsets_km))

    @property
    def in_space(self) -> Mask:
        aloft: Mask = self.icrf_km.any(axis=1) | (self.center != _EARTH_ID)
        return aloft

    def states(self, tdb_days: Floats, ephemeris: Ephemeris) -> Floats:
        """Barycentric (n, 6). A spacecraft is given the velocity of its centre."""
        states = geocentric_states(self.itrf_km, tdb_days)
        states[:, :3] += self.icrf_km / AU_KM
        for center in set(group(self.center).values) - {_BARYCENTRE_ID}:
            rows = np.flatnonzero(self.center == center)
            states[rows] += ephemeris.states(_CENTERS[center], tdb_days[rows])
        return states


class _Batch:
    """The usable rows of all the objects, with what each step needs to know of them."""

    def __init__(
        self, table: Observations, observers: _Observers, owner: Integers, settings: WeightSettings
    ) -> None:
        self.table, self.observers, self.owner = table, observers, owner
        self.stations, self.catalogues = group(table.station), group(table.catalogue)
        classes = classes_of(table)
        self.errors = assign_errors(
            table, self.stations, self.catalogues, classes, observers.in_space, settings
        )
        standing = _standing_errors(table, classes, self.errors, settings)
        self.station_bias_arcsec, self.clock_offset_s = standing[:, :2], standing[:, 2]
        self.tdb_days = utc_to_tdb_days(table.utc_mjd, table.utc_day_fraction)
        self.tdb_days -= self.clock_offset_s / DAY_S
        self.series = owner * len(self.stations.values) + self.stations.codes
        """One station's observations of one object."""
        longitude_turns = np.arctan2(observers.itrf_km[:, 1], observers.itrf_km[:, 0]) / (2 * np.pi)
        self.local_days = table.utc_mjd + table.utc_day_fraction + longitude_turns + 0.5
        """They change at noon."""


def prepare_arcs(
    astrometry: Astrometry,
    settings: WeightSettings = WeightSettings(),  # noqa: B008
    kernels: KernelFiles = KernelFiles(),  # noqa: B008
) -> list[Arc]:
    """An arc for each object, in order of first appearance, with that object's exclusions."""
    table, ephemeris = astrometry.observations, load_ephemeris(kernels)
    observers, problems = _locate(table, settings.known_sites())
    _check_measurements(table, settings, problems)
    _check_dates(table, ephemeris, problems)
    usable = problems == ""

    objects = group(table.designation)
    rows = np.lexsort((table.utc_day_fraction, table.utc_mjd, objects.codes))
    rows = rows[usable[rows]]
    owner = objects.codes[rows]
    batch = _Batch(table[rows], observers.select(rows), owner, settings)
    whole = _prepare(batch, settings, ephemeris)
    if ((np.diff(whole.tdb_days) < 0) & (np.diff(owner) == 0)).any():  # A clock's offset did that.
        whole = whole[np.lexsort((whole.tdb_days, owner))]

    edges = np.searchsorted(owner, np.arange(len(objects.values) + 1)).tolist()
    spans = dict(zip(objects.values, pairwise(edges), strict=True))
    reasons = {row: problems[row] for row in np.flatnonzero(~usable).tolist()}
    excluded = defaultdict(list)
    for record in sorted(astrometry.excluded + astrometry.exclusions(reasons)):
        excluded[record.designation].append(record)
    spans |= {name: (0, 0) for name in excluded if name and name not in spans}
    return [
        whole.part(slice(*span), name, tuple(excluded.get(name, ())))
        for name, span in spans.items()
    ]


def _prepare(batch: _Batch, settings: WeightSettings, ephemeris: Ephemeris) -> Arc:
    table, observers, tdb_days = batch.table, batch.observers, batch.tdb_days
    states = observers.states(tdb_days, ephemeris)
    bias, errors = _bias_arcsec(batch, settings), batch.errors
    shift_rad = np.where(table.kind[:, None] == Kind.OPTICAL.value, bias * ARCSEC_RAD, np.nan)
    sun_au = ephemeris.states("sun", tdb_days)[:, :3].copy()
    if (gaia := batch.stations.among(GAIA_STATION)).any():
        shift_rad[gaia] += star_bending_rad(table[gaia], states[gaia, :3] - sun_au[gaia])
    crowding = _crowding(batch, errors) if settings.crowding else np.ones(len(table))
    groups = _groups(batch)
    return Arc(
        designation="",
        observations=table,
        excluded=(),
        error_model=settings.model_stamp(),
        tdb_days=tdb_days,
        observer_au=states[:, :3].copy(),
        observer_au_per_day=states[:, 3:].copy(),
        sun_au=sun_au,
        ra_rad=table.ra_rad - shift_rad[:, 0] / np.cos(table.dec_rad),
        dec_rad=table.dec_rad - shift_rad[:, 1],
        bias_ra_cosdec_arcsec=bias[:, 0].copy(),
        bias_dec_arcsec=bias[:, 1].copy(),
        station_bias_arcsec=batch.station_bias_arcsec,
        clock_offset_s=batch.clock_offset_s,
        sigma_ra_cosdec_arcsec=errors.sigmas_arcsec[:, 0].copy(),
        sigma_dec_arcsec=errors.sigmas_arcsec[:, 1].copy(),
        correlation=errors.correlation,
        sigma_time_s=errors.sigma_time_s,
        sigma_source=errors.source,
        crowding=crowding,
        groups=groups,
        shared_arcsec=errors.shared_arcsec,
        night_correlation=errors.night_correlation,
        night_time_s=errors.night_time_s,
        design_factor=crowding * _design_factors(groups[:, NIGHT], errors),
        tails=errors.tails,
        forced=errors.forced,
        antennas=_antennas(table, observers, tdb_days),
        radius_km=body_radius_km(table, settings.rules),
    )


def _standing_errors(
    table: Observations, classes: Groups, errors: ObservationErrors, settings: WeightSettings
) -> Floats:
    """(row, 3): its station's two biases in arcseconds, and how many seconds its clock is ahead."""
    standing = np.zeros((len(table), 3))
    if settings.debias and (model := settings.error_model()):
        standing = standing_errors(model, classes)
        standing[errors.tails == 1] = 0  # Where the sigma is not the model's, nothing is.
    if settings.use_given:
        given = table.given_bias_ra_cosdec_arcsec, table.given_sigma_ra_cosdec_arcsec
        standing[np.isfinite(given).any(axis=0)] = 0
        # No clock is a day out, and the ephemeris must still cover the date.
        stated = abs(table.given_bias_time_s) < DAY_S
        standing[stated, 2] = table.given_bias_time_s[stated]
    return standing


def _bias_arcsec(batch: _Batch, settings: WeightSettings) -> Floats:
    table, bias = batch.table, np.zeros((len(batch.table), 2))
    if settings.debias:
        bias = catalogue_bias_arcsec(table, batch.catalogues, batch.stations, batch.tdb_days)
        bias += batch.station_bias_arcsec
    if settings.use_given:
        given = np.column_stack([table.given_bias_ra_cosdec_arcsec, table.given_bias_dec_arcsec])
        np.copyto(bias, given, where=np.isfinite(given))
    return bias


def _groups(batch: _Batch) -> Integers:
    """Each row's night, season, station and apparition. An object's numbers are consecutive."""
    apparitions = apparition_labels(batch.tdb_days) + batch.owner
    order = np.argsort(batch.series, kind="stable")
    nights = np.floor(batch.local_days)
    if (gaia := batch.stations.among(GAIA_STATION)).any():
        nights[gaia] = transit_labels(batch.owner[gaia], batch.tdb_days[gaia])
    keys = nights, apparitions, batch.series
    starts = np.column_stack([run_starts(key[order]) for key in keys])
    groups = np.column_stack([apparitions] * 4)
    groups[order, :3] = np.logical_or.accumulate(starts[:, ::-1], axis=1).cumsum(axis=0)[:, ::-1]
    return groups


def _design_factors(nights: Integers, errors: ObservationErrors) -> Floats:
    """With these, independent rows would give the night's mean its true variance."""
    shared, total = errors.shared_arcsec[:, NIGHT], errors.sigmas_arcsec
    shares = np.vecdot(shared, shared) / np.vecdot(total, total)
    factors: Floats = np.sqrt(1 + (np.bincount(nights)[nights] - 1) * np.nan_to_num(shares))
    return factors


def _crowding(batch: _Batch, errors: ObservationErrors) -> Floats:
    table = batch.table
    counted = (table.kind == Kind.OPTICAL.value) & (errors.forced != Forced.OUT.value)
    counted &= errors.tails == 1  # A learned error has its shared parts instead.
    counted &= (table.simulated == 0) & (errors.by_default | ~batch.stations.among(GAIA_STATION))
    series = np.where(counted, batch.series, -1)
    nightly, running = crowding_factors(series, batch.local_days, batch.observers.in_space)
    # An .rwo file's sigmas already allow for the night, but not for the run.
    factors = np.where(counted, np.where(errors.given, 1, nightly) * running, 1)

    rows = np.flatnonzero(counted & errors.by_default)
    apparitions = apparition_labels(batch.tdb_days[rows]) + batch.owner[rows]
    sigma_arcsec = errors.sigmas_arcsec[rows, 1] * factors[rows]
    factors[rows] *= zone_factors(apparitions, batch.tdb_days[rows], sigma_arcsec)
    return factors


def _antennas(table: Observations, observers: _Observers, tdb_days: Floats) -> Floats:
    if not len(radar := np.flatnonzero(table.kind != Kind.OPTICAL.value)):
        return np.broadcast_to(np.nan, (len(table), 3, 3))
    antennas, days = np.full((len(table), 3, 3), np.nan), tdb_days[radar]
    antennas[radar, 0] = geocentric_states(observers.itrf_km[radar], days)[:, :3]
    antennas[radar, 1] = geocentric_states(observers.transmitter_itrf_km[radar], days)[:, :3]
    antennas[radar, 2] = rotation_axis(days)
    return antennas


def _check_measurements(table: Observations, settings: WeightSettings, problems: Texts) -> None:
    optical = table.kind == Kind.OPTICAL.value
    on_sky = np.isfinite(table.ra_rad) & (np.abs(table.dec_rad) <= np.pi / 2)
    problems[optical & ~on_sky] = "no right ascension and declination"
    if optical.all():
        return
    measured = np.isfinite(table.radar_value + table.radar_sigma) & (table.radar_sigma > 0)
    problems[~optical & ~measured] = "a radar measurement needs a value, and a sigma above zero"
    untuned = (table.kind == Kind.DOPPLER.value) & ~(table.radar_frequency_mhz > 0)
    problems[untuned] = "a Doppler shift needs the transmitter's frequency"
    problems[~optical & np.isnan(body_radius_km(table, settings.rules))] = (
        "a radar delay to the surface needs the object's radius; give radius_km in a weighting rule"
    )


def _check_dates(table: Observations, ephemeris: Ephemeris, problems: Texts) -> None:
    days = table.utc_mjd - J2000_MJD + table.utc_day_fraction
    first, last = ephemeris.first_tdb_days, ephemeris.last_tdb_days
    covered = (days >= first + LIGHT_TIME_MARGIN_DAYS) & (days <= last - LIGHT_TIME_MARGIN_DAYS)
    if not covered.all():
        since, until = calendar_date(first), calendar_date(last)
        problems[~covered] = f"the date is outside the ephemeris, which covers {since} to {until}"
        problems[np.isnan(days)] = "no date"


# Where the observer of each row stood: at a listed site, on the road, or in space.


def _locate(table: Observations, sites: Mapping[str, Site]) -> tuple[_Observers, Texts]:
    """The observers, and for each row that has none the reason. A row's own position wins."""
    itrf_km, problems = _listed(group(table.station), sites)
    icrf_km = np.zeros_like(itrf_km)
    center = np.full(len(table), _EARTH_ID)
    systems = group(table.observer_system)
    for system in filter(None, systems.values):
        rows = np.flatnonzero(systems.among(system))
        given = np.column_stack([getattr(table, f"observer_{axis}")[rows] for axis in (1, 2, 3)])
        center[rows] = table.observer_center[rows]
        offsets = _given(system.upper(), given, center[rows], table.is_occultation()[rows])
        itrf_km[rows], icrf_km[rows], problems[rows] = offsets

    transmitter_itrf_km = np.zeros_like(itrf_km)
    if len(radar := np.flatnonzero(table.kind != Kind.OPTICAL.value)):
        codes = np.where(table.transmitter == "", table.station, table.transmitter)[radar]
        transmitter_itrf_km[radar], unlocated = _listed(group(codes), sites)
        problems[radar] = np.where(problems[radar] == "", unlocated, problems[radar])
    return _Observers(center, itrf_km, icrf_km, transmitter_itrf_km), problems


def _listed(stations: Groups, sites: Mapping[str, Site]) -> tuple[Floats, Texts]:
    found = [sites.get(code) for code in stations.values]
    itrf_km = stations.spread([(site and site.itrf_km) or (0, 0, 0) for site in found])
    problems = [_unusable(code, site) for code, site in zip(stations.values, found, strict=True)]
    return itrf_km.reshape(-1, 3), stations.spread(problems, object)


def _unusable(code: str, site: Site | None) -> str:
    if not code:
        return "no site code, and no position of the observer"
    if site is None:
        return (
            f"unknown site code {code!r}; give a newer list as weighting.site_list_file, "
            "or the site's position under weighting.sites"
        )
    if site.itrf_km is None:
        return f"site {code} ({site.name}) has no fixed position, and the record gives none"
    return ""


def _given(
    system: str, given: Floats, center: Integers, occulted: Mask
) -> tuple[Floats, Floats, Texts]:
    """Terrestrial and celestial offsets from ADES's pos1 to pos3."""
    problems = np.full(len(given), "", object)
    zero = np.zeros_like(given)
    if system not in _SYSTEMS:
        problems[:] = f"the observer's system {system!r} is none of {', '.join(_SYSTEMS)}"
        return zero, zero, problems
    complete = np.isfinite(given.sum(axis=1))
    given = np.where(complete[:, None], given, 0)
    if system in _KM_PER_UNIT:
        itrf_km, icrf_km = zero, given.clip(-1e30, 1e30) * _KM_PER_UNIT[system]
        radius_km = np.linalg.norm(icrf_km, axis=1)
        inside = (center == _EARTH_ID) & (radius_km < _LEAST_RADIUS_KM) & ~occulted
        problems[inside] = "the observer's position is inside the Earth; are its units right?"
        problems[radius_km > _GREATEST_RADIUS_KM] = "the observer is outside the solar system"
        centers = [_BARYCENTRE_ID, *_CENTERS]
    else:
        (itrf_km, on_earth), icrf_km = _terrestrial(system, given), zero
        problems[~on_earth] = f"the observer's {system} position is not on the Earth's surface"
        centers = [_EARTH_ID]
    for unknown in set(center.tolist()) - set(centers):
        problems[center == unknown] = f"cannot locate an observer by {system} about body {unknown}"
    problems[~complete] = "the observer's position is incomplete"
    return itrf_km, icrf_km, problems


def _terrestrial(system: str, given: Floats) -> tuple[Floats, Mask]:
    if system in _GEODETIC:
        return geodetic_to_itrf_km(*given.T), is_on_earth(*given.T)
    # ADES's ITRF is cylindrical: longitude, distance from the axis, height above the equator.
    longitude, from_axis_km, z_km = np.radians(given[:, 0]), given[:, 1], given[:, 2]
    x_km, y_km = from_axis_km * np.cos(longitude), from_axis_km * np.sin(longitude)
    off_km = np.abs(np.hypot(from_axis_km, z_km) - EARTH_RADIUS_KM)
    return np.column_stack([x_km, y_km, z_km]), off_km < EARTH_RADIUS_KM - _LEAST_RADIUS_KM
