"""An orbit, taken as given, against observations or against another orbit. Nothing is fitted."""

from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from piazzi.ephemeris.arrays import Floats
from piazzi.ephemeris.constants import ARCSEC_RAD, AU_KM, DAY_S
from piazzi.ephemeris.errors import InputError, PropagationError
from piazzi.pipeline.core.arc import Arc
from piazzi.pipeline.core.orbit import Orbit
from piazzi.pipeline.measurement.equations import Equations, linearize
from piazzi.pipeline.prediction.sky import (
    SURELY_STRAIGHT_ARCSEC,
    offsets_arcsec,
    second_moments,
    squared_sigmas,
)
from piazzi.pipeline.prediction.spread import (
    LEFT_TO_THE_BEND,
    MOST_STEPS,
    Spread,
    sample_offsets,
)

# The line of variation is followed only among orbits that anyone would consider.
_FURTHEST_SIGMAS = 10.0
_SETTLED_ARCSEC = 3.0

# An axis of a correlation matrix this much thinner than the widest is only rounding.
_THINNEST_VARIANCE = 1e-15


class StationSummary(NamedTuple):
    """Over all its optical observations, unweighted but for the clock."""

    station: str
    observations: int
    beyond_3_sigma: int
    mean_ra_cosdec_arcsec: float
    mean_dec_arcsec: float
    scatter_ra_cosdec_arcsec: float
    scatter_dec_arcsec: float
    mean_along_arcsec: float
    mean_across_arcsec: float
    clock_error_s: float
    """Reported minus true time, if a clock's error alone made the residuals along the track."""
    clock_error_sigma_s: float


@dataclass(frozen=True, eq=False)
class Check:
    orbit: Orbit
    arc: Arc
    equations: Equations
    miss_sigmas: Floats
    """How far each observation is from the orbit, given its own error and the orbit's."""
    stations: tuple[StationSummary, ...]


def check_observations(orbit: Orbit, arc: Arc) -> Check:
    if not len(arc):
        raise InputError(f"{arc.designation} has no usable observation.")
    equations = linearize(arc, orbit)
    errors = _own_covariance(arc, equations)
    if orbit.samples:
        offsets = np.array(sample_offsets(orbit, arc, equations)).reshape(-1, len(arc), 2)
        squared = squared_sigmas(equations.residuals, errors + second_moments(offsets))
    elif orbit.covariance is not None:
        squared = _with_covariance(Spread.of(orbit, orbit.covariance), arc, equations, errors)
    else:
        squared = squared_sigmas(equations.residuals, errors)
    miss_sigmas = np.sqrt(squared)
    codes = np.unique(arc.observations.station[arc.optical]).tolist()
    stations = tuple(_station(code, orbit, arc, equations, miss_sigmas) for code in codes)
    return Check(orbit, arc, equations, miss_sigmas, stations)


def along_and_across(offsets: Floats, rates: Floats) -> tuple[Floats, Floats]:
    """Offsets east and north, resolved along the motion and across it, as north is to east."""
    angle = np.arctan2(rates[:, 1], rates[:, 0])
    cos, sin = np.cos(angle), np.sin(angle)
    east, north = offsets.T
    return east * cos + north * sin, north * cos - east * sin


def _own_covariance(arc: Arc, equations: Equations) -> Floats:
    """Of each observation alone, so with no crowding factor. Radar has an idle second axis."""
    sigmas = equations.sigmas / np.where(arc.optical, arc.crowding, 1.0)[:, None]
    sigmas[~arc.optical, 1] = 1.0
    covariance: Floats = sigmas[:, :, None] * sigmas[:, None, :]
    covariance[:, 0, 1] = covariance[:, 1, 0] = covariance[:, 0, 1] * equations.correlation
    return covariance


def _with_covariance(spread: Spread, arc: Arc, equations: Equations, errors: Floats) -> Floats:
    axes = equations.partials @ spread.root
    squared = squared_sigmas(equations.residuals, errors + axes @ axes.mT)
    long = arc.optical & (np.linalg.norm(axes, axis=(1, 2)) > SURELY_STRAIGHT_ARCSEC)
    for row in np.flatnonzero(long).tolist():
        with suppress(PropagationError, InputError):  # The line leads into a planet.
            squared[row] = _along_the_line(spread, arc[row : row + 1], errors[row])
    return squared


def _along_the_line(spread: Spread, observation: Arc, error: Floats) -> float:
    """The least χ², orbit's and observation's together, of an orbit through the observation.

    Gauss-Newton steps move to the point of the curved line of variation that is nearest the
    observation, and the linear distance is taken from there.
    """
    sigmas = np.zeros(len(spread.root))
    for _ in range(MOST_STEPS):
        orbit = spread.orbit(sigmas)
        equations = linearize(observation, orbit)
        residual = _true_offset(observation, equations)
        axes = equations.partials[0] @ spread.root_at(orbit)
        from_best, covariance = residual + axes @ sigmas, axes @ axes.T + error
        slack = LEFT_TO_THE_BEND**2 * (residual @ residual) * np.eye(2)
        goal = axes.T @ np.linalg.solve(covariance + slack, from_best)
        goal /= max(1.0, float(np.linalg.norm(goal)) / _FURTHEST_SIGMAS)
        if np.linalg.norm(axes @ (goal - sigmas)) < _SETTLED_ARCSEC:
            break
        sigmas = goal
    return float(squared_sigmas(from_best, covariance))


def _true_offset(observation: Arc, equations: Equations) -> Floats:
    """The residual along the great circle, which differences of RA and Dec are not when large."""
    observed = np.array([observation.ra_rad[0], observation.dec_rad[0]])
    east_rad, north_rad = equations.residuals[0] * ARCSEC_RAD
    computed = observed - [east_rad / np.cos(observed[1] - north_rad), north_rad]
    return offsets_arcsec(computed, observed)


def _station(
    code: str, orbit: Orbit, arc: Arc, equations: Equations, misses: Floats
) -> StationSummary:
    rows = arc.optical & (arc.observations.station == code)
    residuals, rates = equations.residuals[rows], equations.rates_arcsec_per_day[rows]
    scatter = residuals.std(axis=0, ddof=1) if len(residuals) > 1 else np.full(2, np.nan)
    along, across = along_and_across(residuals, rates)

    # Least squares for one shift of time. The stated timing error is what is being measured,
    # so it stays out of the weights.
    sigmas = np.column_stack([arc.sigma_ra_cosdec_arcsec[rows], arc.sigma_dec_arcsec[rows]])
    weighted_rates = rates / (sigmas * arc.design_factor[rows, None]) ** 2
    variance = 1 / np.sum(weighted_rates * rates)
    gains = -variance * weighted_rates
    if orbit.covariance is not None:  # An error of the orbit along the track looks the same.
        gradient = np.einsum("rc,rcp->p", gains, equations.partials[rows])
        variance += abs(gradient @ orbit.covariance @ gradient)
    clock_s = np.array([np.sum(gains * residuals), np.sqrt(variance)]) * DAY_S

    means = [*residuals.mean(axis=0), *scatter, along.mean(), across.mean(), *clock_s]
    return StationSummary(code, len(residuals), int(np.sum(misses[rows] > 3)), *map(float, means))


@dataclass(frozen=True, eq=False)
class Difference:
    """Both orbits are at the same epoch. Sigmas are those of their covariances summed."""

    orbit: Orbit
    other: Orbit
    position_km: float
    velocity_m_per_s: float
    position_sigmas: float | None
    """The Mahalanobis distance of the positions; None if neither orbit has a covariance."""
    state_sigmas: float | None
    """That of all six coordinates, and so of any six elements."""


def difference(orbit: Orbit, other: Orbit) -> Difference:
    """At the epoch of `orbit`, to which `other` is carried by its own forces."""
    other = other.at(orbit.state.tdb_days)
    offset = orbit.state.vector - other.state.vector
    known = [one.covariance[:6, :6] for one in (orbit, other) if one.covariance is not None]
    summed = np.sum(known, axis=0)
    return Difference(
        orbit,
        other,
        position_km=float(np.linalg.norm(offset[:3])) * AU_KM,
        velocity_m_per_s=float(np.linalg.norm(offset[3:])) * 1000 * AU_KM / DAY_S,
        position_sigmas=mahalanobis(offset[:3], summed[:3, :3]) if known else None,
        state_sigmas=mahalanobis(offset, summed) if known else None,
    )


def mahalanobis(offset: Floats, covariance: Floats) -> float:
    scale = np.sqrt(covariance.diagonal()).clip(np.finfo(float).tiny ** 0.25)
    variances, axes = np.linalg.eigh(covariance / np.outer(scale, scale))
    sigmas = offset / scale @ axes / np.sqrt(variances.clip(_THINNEST_VARIANCE))
    return float(np.linalg.norm(sigmas))
