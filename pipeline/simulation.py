"""Simulated astrometry: the positions that a fit would compute, plus normal errors from a seed."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from numbers import Integral
from typing import NamedTuple, Self

import numpy as np

from piazzi.ephemeris.arrays import Floats
from piazzi.ephemeris.constants import ARCSEC_RAD, J2000_JD
from piazzi.ephemeris.elements import ELEMENT_SETS, full_name
from piazzi.ephemeris.errors import InputError
from piazzi.ephemeris.frames import unit_vectors
from piazzi.ephemeris.model import ForceModel, KernelFiles
from piazzi.ephemeris.planets import load_ephemeris
from piazzi.ephemeris.sites import Site, parse_site, site_states
from piazzi.ephemeris.timescales import parse_utc_date, tdb_days_to_utc, utc_to_tdb_days
from piazzi.pipeline.core.designations import normalize
from piazzi.pipeline.core.elements import orbit_from_elements
from piazzi.pipeline.core.observations import Astrometry, Observations
from piazzi.pipeline.core.orbit import Orbit
from piazzi.pipeline.core.settings import LARGEST_MJD
from piazzi.pipeline.mass.perturbers import find_perturbers, with_masses
from piazzi.pipeline.mass.settings import check_gm
from piazzi.pipeline.measurement.directions import observe
from piazzi.pipeline.measurement.photometry import apparent_magnitude

# A range's dates fall on multiples of 864 ms, which every format prints without rounding.
DATE_DECIMALS = 5
MOST_DATES = 1_000_000
LARGEST_SIGMA_ARCSEC = 3600.0
_RANGE = re.compile(r"(?P<first>.+?)\.\.(?P<last>.+)/\s*(?P<count>\d{1,9})\s*")

# The positions are free of any catalogue's bias, so they name the one that is never corrected.
CATALOGUE = "Gaia3"
ROVING_OBSERVER = "247"


@dataclass(frozen=True, kw_only=True)
class SimulationSettings:
    """A simulation in plain values, as a config or a command gives it."""

    dates: tuple[str, ...]
    """UTC dates, or FIRST..LAST/COUNT for that many evenly spaced ones."""
    orbit_file: str | None = None
    """The orbits to observe. Give this, or `elements` with their epoch."""
    elements: dict[str, float] = field(default_factory=dict)
    """Six heliocentric elements of one set, on the ecliptic of J2000."""
    epoch_jd_tdb: float | None = None
    """The epoch of `elements`."""
    designation: str = "SIM0001"
    """The name of the object that `elements` describe."""
    sites: tuple[str, ...] = ("500",)
    """MPC codes or "longitude,latitude,height_m". They take the dates in turn."""
    sigma_arcsec: float = 0.5
    """The error per coordinate."""
    seed: int = 0
    """The same seed gives the same errors."""
    min_elongation_deg: float = 0.0
    """Dates at which the object is nearer than this to the Sun are dropped."""
    planted_gm_km3_s2: dict[str, float] = field(default_factory=dict)
    """The GM that a perturber is to have, in place of the ephemeris's."""
    perturber_orbit_file: str | None = None
    """The orbits of planted perturbers that the ephemeris lacks."""

    def __post_init__(self) -> None:
        if not 0 <= self.sigma_arcsec <= LARGEST_SIGMA_ARCSEC:
            raise InputError(f"The noise must be from 0 to {LARGEST_SIGMA_ARCSEC:g} arcseconds.")
        if not isinstance(self.seed, Integral) or self.seed < 0:
            raise InputError("The seed must be a whole number, zero or more.")
        if not 0 <= self.min_elongation_deg < 180:
            raise InputError("The least elongation must be from 0 to 180 degrees.")
        for gm in self.planted_gm_km3_s2.values():
            check_gm(gm)


class ObservingSchedule(NamedTuple):
    """When and from where to observe. It costs more than an orbit, so a batch shares one."""

    tdb_days: Floats
    observer_au: Floats
    observer_au_per_day: Floats
    sun_au: Floats
    blank: Observations
    """Times and sites, with no object yet."""

    @classmethod
    def of(cls, sites: Sequence[Site | str], tdb_days: Floats, kernels: KernelFiles) -> Self:
        """The sites take the dates in turn."""
        days, ephemeris = np.array(tdb_days, float).ravel(), load_ephemeris(kernels)
        if not len(days) or not len(sites):
            raise InputError("A simulation needs at least one date and one site.")
        observers = [parse_site(site) if isinstance(site, str) else site for site in sites]
        turn, states = np.arange(len(days)) % len(observers), np.empty((len(days), 6))
        for index, site in enumerate(observers[: len(days)]):
            states[turn == index] = site_states(site, days[turn == index], ephemeris)
        mjd, fraction = tdb_days_to_utc(days)
        where = Observations.concatenate([_observer(site) for site in observers])[turn]
        blank = replace(where, utc_mjd=mjd, utc_day_fraction=fraction)
        sun_au = ephemeris.states("sun", days)[:, :3].copy()
        return cls(days, states[:, :3].copy(), states[:, 3:].copy(), sun_au, blank)


def simulate_astrometry(
    settings: SimulationSettings,
    model: ForceModel = ForceModel(),  # noqa: B008
    *,
    orbits: Sequence[Orbit] = (),
    perturber_orbits: Sequence[Orbit] = (),
    known_sites: Mapping[str, Site] | None = None,
    tdb_days: Floats | None = None,
) -> Astrometry:
    """Observe `orbits`, each under its own forces, or the settings' elements under `model`.

    The caller reads the orbit files that the settings name. `tdb_days` replaces their dates.
    """
    targets = _targets(settings, model, list(orbits))
    kernels, planted = targets[0].model.kernels, settings.planted_gm_km3_s2
    perturbers = find_perturbers(list(planted), perturber_orbits, kernels, targets)
    targets = [with_masses(orbit, perturbers, np.array([*planted.values()])) for orbit in targets]
    sites = [parse_site(site, known_sites) for site in settings.sites]
    days = expand_dates(settings.dates) if tdb_days is None else tdb_days
    schedule = ObservingSchedule.of(sites, days, kernels)
    observations = simulate_batch(
        targets, schedule, settings.sigma_arcsec, settings.seed, settings.min_elongation_deg
    )
    if not len(observations):
        raise InputError(f"At no date is the elongation {settings.min_elongation_deg:g}° or more.")
    return Astrometry(observations)


def simulate(
    orbit: Orbit,
    sites: Sequence[Site | str] | str,
    tdb_days: Floats,
    sigma_arcsec: float,
    seed: int | np.random.Generator,
) -> Observations:
    """One observation per date, with errors of `sigma_arcsec` per coordinate."""
    in_turn = [sites] if isinstance(sites, str) else sites
    schedule = ObservingSchedule.of(in_turn, tdb_days, orbit.model.kernels)
    return simulate_batch([orbit], schedule, sigma_arcsec, seed)


def simulate_batch(
    orbits: Sequence[Orbit],
    schedule: ObservingSchedule,
    sigma_arcsec: float,
    seed: int | np.random.Generator,
    min_elongation_deg: float = 0.0,
) -> Observations:
    """Every orbit at every date at which it is far enough from the Sun, object by object."""
    dates = len(schedule.tdb_days)
    turn = np.tile(np.arange(dates), len(orbits))
    true_positions = [_true_positions(orbit, schedule) for orbit in orbits]
    ra, dec, magnitude = np.concatenate(true_positions, axis=1)
    to_sun = (schedule.sun_au - schedule.observer_au)[turn]
    cos_elongation = np.vecdot(unit_vectors(ra, dec), to_sun) / np.linalg.norm(to_sun, axis=1)
    clear = cos_elongation <= math.cos(math.radians(min_elongation_deg))
    errors = np.random.default_rng(seed).normal(0, sigma_arcsec * ARCSEC_RAD, (len(ra), 2))
    ra, dec = _displaced(ra, dec, *errors.T)
    rms = np.broadcast_to(sigma_arcsec or math.nan, len(ra))
    table = replace(
        schedule.blank[turn],
        designation=np.repeat([orbit.designation for orbit in orbits], dates),
        ra_rad=ra,
        dec_rad=dec,
        magnitude=magnitude,
        band=np.where(np.isnan(magnitude), "", "V"),
        rms_ra_cosdec_arcsec=rms,
        rms_dec_arcsec=rms,
        line=np.arange(1, len(ra) + 1),
    )
    return table if clear.all() else table[clear]


def expand_dates(texts: Sequence[str]) -> Floats:
    """TDB days, in order."""
    if not texts:
        raise InputError("Give the dates to simulate, such as 2024-01-01..2024-03-01/20.")
    return np.sort(np.concatenate([_dates(text) for text in texts]))


def _dates(text: str) -> Floats:
    if ".." not in text:
        return utc_to_tdb_days(*np.array([parse_utc_date(text)]).T)
    if not (match := _RANGE.fullmatch(text)):
        raise InputError(f"Write {text!r} as FIRST..LAST/COUNT, such as 2024-01-01..2024-03-01/20.")
    first, last = (sum(parse_utc_date(match[end])) for end in ("first", "last"))
    if not first < last or not 2 <= int(match["count"]) <= MOST_DATES:
        raise InputError(
            f"The range {text!r} must run forwards and hold 2 to {MOST_DATES:,} dates."
        )
    mjd, fraction = np.divmod(np.linspace(first, last, int(match["count"])).round(DATE_DECIMALS), 1)
    return utc_to_tdb_days(mjd, fraction.round(DATE_DECIMALS))


def _targets(settings: SimulationSettings, model: ForceModel, orbits: list[Orbit]) -> list[Orbit]:
    if bool(orbits) == bool(settings.elements):
        raise InputError("Give either an orbit or elements to simulate.")
    if orbits:
        return orbits
    if settings.epoch_jd_tdb is None or not LARGEST_MJD < settings.epoch_jd_tdb < math.inf:
        raise InputError("Elements need their epoch, as a Julian date in TDB such as 2461000.5.")
    given, epoch = settings.elements, settings.epoch_jd_tdb - J2000_JD
    designation = normalize(settings.designation)
    for name, elements in ELEMENT_SETS.items():
        named = {full_name(key, elements.names): value for key, value in given.items()}
        if len(given) == len(named) and set(named) == set(elements.names):
            values = np.array([named[key] for key in elements.names])
            return [orbit_from_elements(designation, name, values, epoch, model)]
    choices = "; or ".join(", ".join(ELEMENT_SETS[n].names) for n in ("keplerian", "cometary"))
    raise InputError(f"{', '.join(given)} are not the six elements of one set. Give {choices}.")


def _observer(site: Site) -> Observations:
    columns = {"mode": "CCD", "catalogue": CATALOGUE, "simulated": np.int8(1)}
    columns["file"] = np.array("simulated", dtype=object)
    if "," not in site.code:
        return Observations.of(1, station=site.code, **columns)
    longitude, latitude, height = map(float, site.code.split(","))
    position = {"observer_1": longitude % 360, "observer_2": latitude, "observer_3": height}
    return Observations.of(
        1, station=ROVING_OBSERVER, observer_system="WGS84", **position, **columns
    )


def _true_positions(orbit: Orbit, schedule: ObservingSchedule) -> tuple[Floats, Floats, Floats]:
    """RA, Dec, and V if the orbit has an absolute magnitude."""
    days, observer_au, observer_au_per_day, sun_au, _ = schedule
    trajectory = orbit.trajectory(float(days.min()), float(days.max()))
    computed = observe(trajectory, days, observer_au, observer_au_per_day, sun_au, bend_light=True)
    magnitude = apparent_magnitude(orbit, computed.target[:, :3], observer_au, sun_au)
    return computed.ra_rad, computed.dec_rad, magnitude


def _displaced(ra: Floats, dec: Floats, east: Floats, north: Floats) -> tuple[Floats, Floats]:
    """Move in the tangent plane, which holds at a pole too."""
    outward, up = np.cos(dec) - north * np.sin(dec), np.sin(dec) + north * np.cos(dec)
    return (ra + np.arctan2(east, outward)) % math.tau, np.arctan2(up, np.hypot(outward, east))
