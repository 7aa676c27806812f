"""Which night's observation would most improve an element or a mass.

One more observation with partials H and error σ takes the covariance P to
P − P Hᵀ (σ² I + H P Hᵀ)⁻¹ H P. That depends on when and where it is taken, not on what it shows.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from piazzi.ephemeris.arrays import Floats, Texts
from piazzi.ephemeris.bodies import body_name
from piazzi.ephemeris.constants import KM3_S2_PER_AU3_DAY2
from piazzi.ephemeris.dates import UNIX_EPOCH_MJD
from piazzi.ephemeris.elements import ELEMENT_SETS, full_name
from piazzi.ephemeris.errors import InputError
from piazzi.ephemeris.model import NONGRAV_TERMS, ForceModel, mass_parameter, parameter_unit
from piazzi.ephemeris.planets import Ephemeris, load_ephemeris
from piazzi.ephemeris.sites import Site, parse_site, site_states, zenith
from piazzi.ephemeris.timescales import parse_utc, tdb_days_to_utc, utc_to_tdb_days
from piazzi.ephemeris.trajectory import Trajectory
from piazzi.pipeline.core.fit import Fit, Outcome
from piazzi.pipeline.core.warnings import Caution
from piazzi.pipeline.correction.element_equations import ElementEquations, row_lengths, solved
from piazzi.pipeline.element_weights.settings import ForecastRequest, ForecastSettings
from piazzi.pipeline.measurement.directions import observe
from piazzi.pipeline.measurement.photometry import apparent_magnitude
from piazzi.pipeline.prediction.sky import separation_deg

_UNITS_IN_NAMES = {"au/day^2": "au_per_day2", "day": "days", "km": "km"}
SAMPLES_A_NIGHT = 96  # a quarter of an hour apart, in which the sky turns by under 4°
MOST_NIGHTS = 3660


class Calendar(NamedTuple):
    """Nights run from local mean noon to noon, and bear the date of their evening."""

    dates: Texts
    tdb_days: Floats
    """A row of moments for each night."""


class Nights(NamedTuple):
    dates: Texts
    tdb_days: Floats
    altitude_deg: Floats
    """NaN at the geocentre."""
    elongation_deg: Floats


class NightGains(NamedTuple):
    """What one more observation would give on each night."""

    night: Texts
    tdb_days: Floats
    gain: Floats
    """The target's new weight over its present one."""
    sigma: Floats
    ra_deg: Floats
    dec_deg: Floats
    sigma_major_arcsec: Floats
    """Of the predicted position: how far to search."""
    altitude_deg: Floats
    elongation_deg: Floats
    magnitude: Floats


@dataclass(frozen=True, eq=False)
class Forecast:
    designation: str
    target: str
    site: str
    sigma: float
    """The target's, from the observations so far."""
    sigma_arcsec: float
    nights_considered: int
    nights: NightGains
    """The observable nights, best first."""
    cautions: tuple[Caution, ...]


def plan_forecast(
    request: ForecastRequest,
    model: ForceModel,
    elements: str,
    known_sites: Mapping[str, Site] | None = None,
) -> Callable[[Fit], Forecast]:
    """The forecast for any fit. A wrong request fails here, before any object is fitted."""
    site = parse_site(request.site, known_sites)
    first, last = parse_utc(request.first_night), parse_utc(request.last_night)
    calendar(site, first, last)
    load_ephemeris(model.kernels).check_covers(first, last)
    if not _element(request.improve, elements):
        _parameter(request.improve, model)
    return lambda fit: forecast_nights(fit, request.improve, site, first, last, request, elements)


def forecast_nights(
    fit: Fit,
    target: str,
    site: Site,
    first_tdb_days: float,
    last_tdb_days: float,
    settings: ForecastSettings | None = None,
    elements: str = "cometary",
) -> Forecast:
    """Rank the observable nights by what one more observation adds to the weight of `target`.

    That is an element, a force parameter, or a perturber, whose GM then joins the unknowns.
    """
    settings, dates = settings or ForecastSettings(), calendar(site, first_tdb_days, last_tdb_days)
    system, name, root = _aim(fit, target, elements)
    orbit, ephemeris = system.orbit, load_ephemeris(system.orbit.model.kernels)
    trajectory = orbit.trajectory(dates.tdb_days.min(), dates.tdb_days.max(), partials=True)
    nights = observable_nights(trajectory, site, dates, settings, ephemeris)

    position, velocity = np.hsplit(site_states(site, nights.tdb_days, ephemeris), 2)
    sun = ephemeris.states("sun", nights.tdb_days)[:, :3]
    computed = observe(trajectory, nights.tdb_days, position, velocity, sun, bend_light=True)
    sky_roots = computed.partials @ system.factors.root
    sigmas = _sigmas_after(root, sky_roots / settings.sigma_arcsec)
    gains = NightGains(
        night=nights.dates,
        tdb_days=nights.tdb_days,
        gain=(np.linalg.norm(root) / sigmas) ** 2,
        sigma=sigmas,
        ra_deg=np.degrees(computed.ra_rad),
        dec_deg=np.degrees(computed.dec_rad),
        sigma_major_arcsec=np.linalg.svd(sky_roots, compute_uv=False)[:, 0].astype(float),
        altitude_deg=nights.altitude_deg,
        elongation_deg=nights.elongation_deg,
        magnitude=apparent_magnitude(orbit, computed.target[:, :3], position, sun),
    )

    cautions, order = list(weight_cautions(fit)), np.argsort(gains.sigma, kind="stable")
    if settings.limiting_magnitude is not None:
        order = order[~(gains.magnitude[order] > settings.limiting_magnitude)]
        if orbit.magnitude is None:
            cautions.append(Caution("no_magnitude"))
    if trajectory.impact:
        cautions.append(Caution("orbit_ends", {"body": trajectory.impact.body.title()}))
    return Forecast(
        designation=fit.designation,
        target=name,
        site=site.code,
        sigma=float(np.linalg.norm(root)),
        sigma_arcsec=settings.sigma_arcsec,
        nights_considered=len(dates.dates),
        nights=NightGains._make(column[order] for column in gains),
        cautions=tuple(cautions),
    )


def weight_cautions(fit: Fit) -> Iterator[Caution]:
    """What a reader must know before trusting any weight of this fit."""
    read, used = fit.radar_counts
    if read > used:
        yield Caution("weights_lack_radar", {"skipped": read - used})
    if fit.outcome is not Outcome.CONVERGED:
        yield Caution("weights_only_a_guide", {"outcome": fit.outcome, "message": fit.message})


def calendar(site: Site, first_tdb_days: float, last_tdb_days: float) -> Calendar:
    """The nights that begin on the dates of these two instants, and those between."""
    # A millisecond keeps a rounded midnight on its own date.
    first, last = tdb_days_to_utc(np.array([first_tdb_days, last_tdb_days]) + 1e-8)[0]
    if not 0 <= last - first < MOST_NIGHTS:
        raise InputError(f"A forecast runs forward in time, over at most {MOST_NIGHTS} nights.")
    mjd = np.arange(first, last + 1)
    x, y, _ = site.fixed_position_km()
    midnights = utc_to_tdb_days(mjd + 1, 0.0) - math.atan2(y, x) / math.tau
    hours = np.zeros(1) if site.is_geocentre else np.arange(SAMPLES_A_NIGHT) / SAMPLES_A_NIGHT - 0.5
    dates = (mjd.astype(int) - UNIX_EPOCH_MJD).astype("datetime64[D]")
    return Calendar(dates.astype(str), midnights[:, None] + hours)


def observable_nights(
    trajectory: Trajectory,
    site: Site,
    nights: Calendar,
    settings: ForecastSettings,
    ephemeris: Ephemeris,
) -> Nights:
    """Each night at the moment when the object is highest in a dark sky. Light time is ignored."""
    times = np.minimum(nights.tdb_days, trajectory.last_tdb_days).ravel()
    observer, up = site_states(site, times, ephemeris)[:, :3], zenith(site, times)
    target = trajectory.states(times)[:, :3] - observer
    sun = ephemeris.states("sun", times)[:, :3] - observer
    altitude, elongation = 90 - separation_deg(target, up), separation_deg(target, sun)

    visible = times == nights.tdb_days.ravel()  # it has not hit a planet yet
    if site.is_geocentre:
        visible &= elongation >= settings.min_elongation_deg
    else:
        visible &= altitude >= settings.min_altitude_deg
        visible &= 90 - separation_deg(sun, up) <= settings.max_sun_altitude_deg
    merit = np.where(visible, np.nan_to_num(altitude), -np.inf).reshape(nights.tdb_days.shape)
    kept = np.flatnonzero(np.isfinite(merit).any(axis=1))
    best = kept * nights.tdb_days.shape[1] + merit[kept].argmax(axis=1)
    return Nights(nights.dates[kept], times[best], altitude[best], elongation[best])


def _sigmas_after(root: Floats, sky_roots: Floats) -> Floats:
    """The update in square roots, which subtracts nothing and so survives a huge gain."""
    _, stretches, axes = np.linalg.svd(sky_roots)
    parts = axes @ root
    parts[:, :2] /= np.hypot(1, stretches)
    return row_lengths(parts)


def _aim(fit: Fit, target: str, elements: str) -> tuple[ElementEquations, str, Floats]:
    """The equations, the target's name with its unit, and its row of the covariance's root."""
    if found := _element(target, elements):
        system, name = ElementEquations.of(fit, found[0]), found[1]
        return system, name, system.element_root[system.names.index(name)]
    orbit = solved(fit)[0]
    parameter, name, unit = _parameter(target, orbit.model)
    free = tuple(dict.fromkeys([*orbit.free, parameter]))
    system = ElementEquations.of(fit, "cartesian", replace(orbit, free=free, covariance=None))
    return system, name, unit * system.element_root[system.names.index(parameter)]


def _element(target: str, preferred: str) -> tuple[str, str] | None:
    """The first set that has this element, and its name there."""
    for elements in (preferred, "cometary", "keplerian", *ELEMENT_SETS):
        if name := full_name(target, ELEMENT_SETS[elements].names):
            return elements, name
    return None


def _parameter(target: str, model: ForceModel) -> tuple[str, str, float]:
    if term := full_name(target, NONGRAV_TERMS):
        return term, f"{term}_{_UNITS_IN_NAMES[parameter_unit(term)]}", 1.0
    added = [perturber.name for perturber in model.added_perturbers]
    try:
        body = target if target in added else body_name(target)
    except InputError as error:
        names = ", ".join(ELEMENT_SETS["cometary"].names)
        raise InputError(
            f"{target!r} is no element, such as {names}, and no mass. {error}"
        ) from None
    if body == "sun":
        raise InputError("The Sun's mass cannot be improved: the other masses are measured by it.")
    if body not in (*added, *model.perturbers):
        raise InputError(f"{body.title()} is not among the perturbers of this orbit.")
    return mass_parameter(body), f"gm_{body}_km3_s2", KM3_S2_PER_AU3_DAY2
