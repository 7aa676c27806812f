"""Where to point: an orbit's positions, motion, brightness and uncertainty as seen from a site."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

import erfa
import numpy as np
from numpy.typing import ArrayLike

from piazzi.ephemeris.arrays import Floats, Mask
from piazzi.ephemeris.constants import ARCSEC_RAD
from piazzi.ephemeris.earth import rotation_axis
from piazzi.ephemeris.errors import InputError, PropagationError
from piazzi.ephemeris.frames import unit_vectors
from piazzi.ephemeris.planets import load_ephemeris
from piazzi.ephemeris.sites import Site, parse_site, site_states, zenith
from piazzi.ephemeris.trajectory import Trajectory
from piazzi.pipeline.core.orbit import Orbit
from piazzi.pipeline.measurement.directions import SkyPositions, observe
from piazzi.pipeline.measurement.photometry import apparent_magnitude
from piazzi.pipeline.prediction.spread import Spread, likely_orbits, survivor

GEOCENTRE = "500"
_MINUTES_A_DAY = 1440

SAMPLE_COUNT = 300
"""Enough that about one falls beyond 3 sigma."""
ONE_SIGMA_FRACTION = 0.683
LINE_SIGMAS = np.linspace(-3, 3, 25)
# A line this short (1 sigma) bends by well under an arcsecond in 3 sigma.
SURELY_STRAIGHT_ARCSEC = 30.0
# A bend that hides in the seeing misleads nobody.
HARMLESS_BEND_ARCSEC = 1.0


class Ellipse(NamedTuple):
    major: Floats
    minor: Floats
    angle_deg: Floats
    """Of the major axis, from north through east, 0 to 180."""


@dataclass(frozen=True, eq=False)
class Region:
    """Where on the sky an object may be: an ellipse where that is true, and samples where not."""

    covariance_arcsec2: Floats
    """(times, 2, 2), east and north. Where `sampled`, the samples' spread about the best orbit."""
    sampled: Mask
    samples_rad: Floats
    """RA and Dec, (orbits, times, 2), as are the next two."""
    line_rad: Floats
    """The line of variation, at `LINE_SIGMAS`."""
    alternatives_rad: Floats


@dataclass(frozen=True, eq=False)
class Prediction:
    """Each array has a value for each time, and NaN for what cannot be known.

    Positions are astrometric ICRF. Angles on the sky run from north through east.
    """

    designation: str
    site: Site
    tdb_days: Floats
    ra_deg: Floats
    dec_deg: Floats

    sigma_major_arcsec: Floats
    """Where `sampled`, the three give only the samples' spread: the region is no ellipse."""
    sigma_minor_arcsec: Floats
    position_angle_deg: Floats
    sampled: Mask
    likely_radius_arcsec: Floats
    """The circle that holds the 1-sigma ellipse, or 68% of the samples."""
    search_radius_arcsec: Floats
    """The circle that holds the 3-sigma ellipse or every sample, and every rival solution."""

    rate_ra_cosdec_arcsec_per_min: Floats
    rate_dec_arcsec_per_min: Floats
    rate_arcsec_per_min: Floats
    motion_angle_deg: Floats
    magnitude: Floats
    observer_distance_au: Floats
    sun_distance_au: Floats
    elongation_deg: Floats
    moon_separation_deg: Floats
    phase_angle_deg: Floats
    altitude_deg: Floats
    """Without refraction or aberration."""
    azimuth_deg: Floats
    sun_altitude_deg: Floats

    region: Region


def predict_positions(
    orbit: Orbit, tdb_days: ArrayLike, site: Site | str = GEOCENTRE
) -> Prediction:
    """Raises PropagationError for a time after the orbit has hit something."""
    times = np.array(tdb_days, dtype=float).ravel()
    if not len(times):
        raise InputError("A prediction needs at least one date.")
    orbit = survivor(orbit, times.min(), times.max())
    view = _View(orbit, times, parse_site(site) if isinstance(site, str) else site)
    positions = view.positions(orbit.trajectory(times.min(), times.max(), partials=True))
    best_rad = np.column_stack([positions.ra_rad, positions.dec_rad])
    region = _sky_region(orbit, best_rad, positions.partials, view)
    major, minor, angle_deg = ellipse(region.covariance_arcsec2)

    east, north = positions.rates_arcsec_per_day.T / _MINUTES_A_DAY
    target_au, up = positions.target[:, :3], zenith(view.site, times)
    direction, to_sun = unit_vectors(*best_rad.T), view.sun_au - view.observer_au
    moon_au = load_ephemeris(orbit.model.kernels).states("moon", times)[:, :3]
    return Prediction(
        designation=orbit.designation,
        site=view.site,
        tdb_days=times,
        ra_deg=np.degrees(positions.ra_rad) % 360,
        dec_deg=np.degrees(positions.dec_rad),
        sigma_major_arcsec=major,
        sigma_minor_arcsec=minor,
        position_angle_deg=angle_deg,
        sampled=region.sampled,
        likely_radius_arcsec=_likely_radius_arcsec(best_rad, region),
        search_radius_arcsec=_search_radius_arcsec(best_rad, region),
        rate_ra_cosdec_arcsec_per_min=east,
        rate_dec_arcsec_per_min=north,
        rate_arcsec_per_min=np.hypot(east, north),
        motion_angle_deg=np.degrees(np.arctan2(east, north)) % 360,
        magnitude=apparent_magnitude(orbit, target_au, view.observer_au, view.sun_au),
        observer_distance_au=positions.distance_au,
        sun_distance_au=np.linalg.norm(target_au - view.sun_au, axis=1),
        elongation_deg=separation_deg(direction, to_sun),
        moon_separation_deg=separation_deg(direction, moon_au - view.observer_au),
        phase_angle_deg=separation_deg(direction, target_au - view.sun_au),
        altitude_deg=90 - separation_deg(direction, up),
        azimuth_deg=_azimuth_deg(direction, up, rotation_axis(times)),
        sun_altitude_deg=90 - separation_deg(to_sun, up),
        region=region,
    )


class _View:
    """One site at some times, from which many orbits are seen."""

    def __init__(self, orbit: Orbit, tdb_days: Floats, site: Site) -> None:
        ephemeris = load_ephemeris(orbit.model.kernels)
        states = site_states(site, tdb_days, ephemeris)
        self.site, self.tdb_days = site, tdb_days
        self.observer_au, self.observer_au_per_day = states[:, :3], states[:, 3:]
        self.sun_au = ephemeris.states("sun", tdb_days)[:, :3]

    def positions(self, trajectory: Trajectory, rows: Mask | slice = slice(None)) -> SkyPositions:
        columns = self.tdb_days, self.observer_au, self.observer_au_per_day, self.sun_au
        times, position, velocity, sun = (column[rows] for column in columns)
        trajectory.check_covers(times.min(), times.max())
        return observe(trajectory, times, position, velocity, sun, bend_light=False)

    def locate(self, orbit: Orbit) -> Floats:
        """RA and Dec in radians, (times, 2); NaN once the orbit has hit a planet, as some may."""
        angles_rad, times = np.full((len(self.tdb_days), 2), np.nan), self.tdb_days
        with suppress(PropagationError):
            trajectory = orbit.trajectory(times.min(), times.max())
            rows = (times > trajectory.first_tdb_days) & (times <= trajectory.last_tdb_days)
            if rows.any():
                positions = self.positions(trajectory, rows)
                angles_rad[rows] = np.column_stack([positions.ra_rad, positions.dec_rad])
        return angles_rad


def separation_deg(a: Floats, b: Floats) -> Floats:
    angle: Floats = np.arctan2(np.linalg.norm(np.cross(a, b), axis=1), np.vecdot(a, b))
    return np.degrees(angle)


def _azimuth_deg(direction: Floats, up: Floats, pole: Floats) -> Floats:
    east = np.cross(pole, up)
    angle: Floats = np.arctan2(np.vecdot(direction, east), np.vecdot(direction, np.cross(up, east)))
    return np.degrees(angle) % 360


def _sky_region(orbit: Orbit, best_rad: Floats, partials: Floats, view: _View) -> Region:
    """`partials` are those of the best positions, in arcseconds."""

    def positions(orbits: Iterable[Orbit]) -> Floats:
        return np.array([view.locate(one) for one in orbits]).reshape(-1, *best_rad.shape)

    count = len(best_rad)
    covariance, line = np.full((count, 2, 2), np.nan), positions([])
    sampled = np.full(count, bool(orbit.samples))
    if orbit.covariance is not None and not orbit.samples:
        spread = Spread.of(orbit, orbit.covariance)
        axes = partials @ spread.root
        covariance = axes @ axes.mT
        widest = axes[np.argmax(np.trace(covariance, axis1=1, axis2=2))]
        _, sizes, directions = np.linalg.svd(widest)
        if sizes[0] > SURELY_STRAIGHT_ARCSEC:
            steps = np.outer(LINE_SIGMAS, directions[0])
            line = positions(map(spread.orbit, steps))
            straight = np.einsum("tcp,sp->stc", axes, steps)
            sampled = _is_bent(offsets_arcsec(best_rad, line) - straight, covariance)
    samples = positions(likely_orbits(orbit, SAMPLE_COUNT) if sampled.any() else [])
    if sampled.any():
        covariance[sampled] = second_moments(offsets_arcsec(best_rad, samples))[sampled]
    rivals = positions(replace(orbit, state=state) for state in orbit.alternatives)
    return Region(covariance, sampled, samples, line, rivals)


def _search_radius_arcsec(best_rad: Floats, region: Region) -> Floats:
    def farthest(positions_rad: Floats) -> Floats:
        lengths = np.linalg.norm(offsets_arcsec(best_rad, positions_rad), axis=-1)
        return np.asarray(np.fmax.reduce(lengths, axis=0, initial=0.0))

    linear = 3 * ellipse(region.covariance_arcsec2).major
    radius = np.where(region.sampled, farthest(region.samples_rad), linear)
    return np.maximum(radius, farthest(region.alternatives_rad))


def _likely_radius_arcsec(best_rad: Floats, region: Region) -> Floats:
    radius = ellipse(region.covariance_arcsec2).major
    lengths = np.linalg.norm(offsets_arcsec(best_rad, region.samples_rad), axis=-1)
    rows = region.sampled & np.isfinite(lengths).any(axis=0)
    if rows.any():
        radius[rows] = np.nanquantile(lengths[:, rows], ONE_SIGMA_FRACTION, axis=0)
    return radius


def _is_bent(departures: Floats, covariance: Floats) -> Mask:
    """Whether the line of variation leaves the straight one by more than the ellipse's width."""
    tolerance = covariance + HARMLESS_BEND_ARCSEC**2 * np.eye(2)
    return ~np.asarray(np.all(squared_sigmas(departures, tolerance) < 1, axis=0))


def squared_sigmas(offsets: Floats, covariance: Floats) -> Floats:
    """The squared Mahalanobis lengths of pairs."""
    east, north = offsets[..., 0], offsets[..., 1]
    ee, en, nn = covariance[..., 0, 0], covariance[..., 0, 1], covariance[..., 1, 1]
    return (nn * east**2 - 2 * en * east * north + ee * north**2) / (ee * nn - en**2)


def second_moments(offsets: Floats) -> Floats:
    """The mean outer product over the first axis, leaving out orbits that have no position."""
    known = np.asarray(np.isfinite(offsets).all(axis=-1))
    offsets = np.where(known[..., None], offsets, 0.0)
    counts = np.where(known.any(axis=0), known.sum(axis=0), np.nan)
    moments: Floats = np.einsum("sti,stj->tij", offsets, offsets) / counts[:, None, None]
    return moments


def offsets_arcsec(origins_rad: Floats, positions_rad: Floats) -> Floats:
    """East and north, true in length and bearing at any distance and across 0h or a pole."""
    ends = (*np.moveaxis(origins_rad, -1, 0), *np.moveaxis(positions_rad, -1, 0))
    with np.errstate(invalid="ignore"):
        length, bearing = erfa.seps(*ends) / ARCSEC_RAD, erfa.pas(*ends)
    return np.stack([length * np.sin(bearing), length * np.cos(bearing)], axis=-1)


def ellipse(covariance: Floats) -> Ellipse:
    ee, en, nn = covariance[:, 0, 0], covariance[:, 0, 1], covariance[:, 1, 1]
    mean, half_difference = (ee + nn) / 2, np.hypot((nn - ee) / 2, en)
    return Ellipse(
        major=np.sqrt(mean + half_difference),
        minor=np.sqrt((mean - half_difference).clip(0)),
        angle_deg=np.degrees(np.arctan2(2 * en, nn - ee)) / 2 % 180,
    )
