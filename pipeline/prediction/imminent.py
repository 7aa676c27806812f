"""Whether an object is about to hit the Earth, and how likely that is."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from piazzi.ephemeris.arrays import Floats, Integers
from piazzi.ephemeris.compiler import inlined, kernel
from piazzi.ephemeris.constants import AU_KM
from piazzi.ephemeris.errors import PropagationError
from piazzi.ephemeris.kepler import advance
from piazzi.ephemeris.planets import Ephemeris, load_ephemeris
from piazzi.ephemeris.propagation import propagate
from piazzi.ephemeris.vectors import Vector, combine, cross, dot, norm, vector_at
from piazzi.pipeline.core.fit import Approach, Fit, Outcome
from piazzi.pipeline.core.orbit import NOTABLE_FRACTION, Orbit
from piazzi.pipeline.determination.uncertainty import suits_ranging
from piazzi.pipeline.prediction.approaches import (
    CERTAIN_SIGMAS,
    ENTRY_HEIGHT_KM,
    close_approaches,
    impact_before,
)
from piazzi.pipeline.prediction.moid import moid_au
from piazzi.pipeline.prediction.spread import balanced_draws, square_root
from piazzi.pipeline.preliminary.ranging import WeightedOrbits, weighted_orbits

# An impactor found on its way in arrives within days of its last observation.
IMMINENT_DAYS = 30.0
_ENTRY_RADIUS_AU = (6_371 + ENTRY_HEIGHT_KM) / AU_KM
# A rough path that comes this near is worth integrating. It passes the Moon only roughly.
_GENEROUS_RADIUS_AU = 5 * _ENTRY_RADIUS_AU
# It is trusted for this long. Samples at a more remote epoch are screened by their MOID.
_ROUGH_DAYS, _NEAR_AU = 45.0, 0.05
# The Earth's aphelion, with room for the Moon and for the Earth's own pull on the elements.
_EARTH_CROSSING_AU = 1.1
_DRAWS = 20_000


class Threat(NamedTuple):
    """Within a month of the last observation."""

    impact: Approach | None
    """As `close_approaches` gives it. Where the orbit is unsure, one that 2% of orbits make."""
    probability: float | None
    """None for an orbit with no uncertainty."""


def threat_of(orbit: Orbit, last_seen_tdb_days: float) -> Threat:
    """Raises if the search cannot be finished, so that no impact always means that."""
    last = last_seen_tdb_days + IMMINENT_DAYS
    if orbit.samples:
        share = _share_of_samples(orbit, last)
    elif orbit.conic.q_au > _EARTH_CROSSING_AU:
        share = 0.0
    elif impact := impact_before(orbit, last):
        return Threat(impact, _share(impact))
    else:
        share = 0.0 if orbit.covariance is None else _share_of_draws(orbit, last_seen_tdb_days)
    if share >= NOTABLE_FRACTION:
        passes = close_approaches(orbit, orbit.state.tdb_days, last, bodies=["earth"])
        impacts = [one if one.impact else one.possible_impact for one in passes]
        if impact := max(filter(None, impacts), key=lambda one: one.samples_hitting, default=None):
            return Threat(impact, _share(impact))
    return Threat(None, None if orbit.covariance is None and not orbit.samples else share)


def _share(impact: Approach) -> float | None:
    if impact.samples:
        return impact.samples_hitting / impact.samples
    return 1.0 if impact.certain else None


def ranged_orbits(fit: Fit, ephemeris: Ephemeris, count: int) -> WeightedOrbits | None:
    """All the orbits that fit a short arc, even one of two observations. None for any other."""
    if fit.orbit and fit.orbit.samples and fit.residuals:
        arc, near = fit.arc[fit.residuals.used], fit.orbit.state
    elif fit.outcome == Outcome.TOO_FEW_OBSERVATIONS:
        arc, near = fit.arc, None
    else:
        return None
    if len(arc) < 2 or not suits_ranging(arc, loose=near is not None):
        return None
    with np.errstate(all="ignore"):
        return weighted_orbits(arc, ephemeris, count, near)


def share_hitting(orbits: WeightedOrbits, last_tdb_days: float, ephemeris: Ephemeris) -> float:
    """By their rough paths, which cost a hundredth of an integration."""
    perigees_au = _perigees_au(orbits.vectors, orbits.tdb_days, last_tdb_days, ephemeris)
    return min(float(orbits.weights @ (perigees_au < _ENTRY_RADIUS_AU)), 1.0)


def might_hit(vectors: Floats, tdb_days: float, last: float, ephemeris: Ephemeris) -> Integers:
    """The rows that are worth integrating."""
    return np.flatnonzero(_perigees_au(vectors, tdb_days, last, ephemeris) < _GENEROUS_RADIUS_AU)


def drawn_orbits(orbit: Orbit) -> WeightedOrbits:
    """From the covariance, at the orbit's epoch."""
    assert orbit.covariance is not None
    shifts = balanced_draws(_DRAWS, 6) @ square_root(orbit.covariance[:6, :6]).T
    weights = np.full(_DRAWS, 1 / _DRAWS)
    return WeightedOrbits(orbit.state.tdb_days, orbit.state.vector + shifts, weights)


def _share_of_draws(orbit: Orbit, last_seen_tdb_days: float) -> float:
    """For a best orbit that misses. Nearly always its ±1 sigma show that all others do."""
    orbit, ephemeris = orbit.at(last_seen_tdb_days), load_ephemeris(orbit.model.kernels)
    assert orbit.covariance is not None
    axes, last = square_root(orbit.covariance[:6, :6]).T, last_seen_tdb_days + IMMINENT_DAYS
    vectors = orbit.state.vector + np.vstack([np.zeros(6), axes, -axes])
    perigees_au = _perigees_au(vectors, last_seen_tdb_days, last, ephemeris)
    sigma_au = math.hypot(*np.abs(perigees_au[1:] - perigees_au[0]).reshape(2, 6).max(axis=0))
    if perigees_au[0] - CERTAIN_SIGMAS * sigma_au > _ENTRY_RADIUS_AU:
        return 0.0
    return share_hitting(drawn_orbits(orbit), last, ephemeris)


def _share_of_samples(orbit: Orbit, last: float) -> float:
    epoch, ephemeris = orbit.state.tdb_days, load_ephemeris(orbit.model.kernels)
    if last <= epoch:
        return 0.0
    if last - epoch < _ROUGH_DAYS:
        vectors = np.array([sample.vector for sample in orbit.samples])
        near = [orbit.samples[row] for row in might_hit(vectors, epoch, last, ephemeris)]
    else:
        near = [one for one in orbit.samples if moid_au(replace(orbit, state=one)) < _NEAR_AU]
    hits, lost = 0, []
    for sample in near:
        try:
            hits += propagate(sample, orbit.model, epoch, last).impact is not None
        except PropagationError as error:
            lost.append(error)
    if hits < NOTABLE_FRACTION * len(orbit.samples) <= hits + len(lost):
        count = f"{len(lost)} of {len(orbit.samples)}"
        raise PropagationError(f"{count} likely orbits could not be propagated. {lost[0]}")
    return hits / len(orbit.samples)


def _perigees_au(vectors: Floats, first: float, last: float, ephemeris: Ephemeris) -> Floats:
    """Each orbit's least distance from the Earth's centre, if the Earth were a point."""
    times = np.linspace(first, last, math.ceil(last - first) + 1)
    earth = ephemeris.states("earth", times)
    sun, moon = (ephemeris.states(body, times) - earth for body in ("sun", "moon"))
    gms = ephemeris.gm("earth"), ephemeris.gm("sun"), ephemeris.gm("moon")
    return _rough_perigees(vectors - earth[0], sun, moon, times[1] - times[0], gms)


@kernel
def _rough_perigees(vectors: Floats, sun: Floats, moon: Floats, days: float, gms: Vector) -> Floats:
    """Conics about the Earth, with a kick from the tides every day (Wisdom & Holman 1991)."""
    gm, sun_gm, moon_gm = gms
    least = np.empty(len(vectors))
    for row in range(len(vectors)):
        position, velocity = vector_at(vectors[row], 0), vector_at(vectors[row], 3)
        least[row] = norm(position)
        for step in range(len(sun) - 1):
            distance, speed = norm(position), norm(velocity)
            was_closing = dot(position, velocity) < 0
            is_slow = speed**2 < 4 * (2 * gm / distance + sun_gm * distance**2)
            reach_au = 2 * speed * days * (len(sun) - step)
            if distance > reach_au + _NEAR_AU or not (was_closing or is_slow):
                break
            solar = _tide(position, vector_at(sun[step], 0), 0.0)
            lunar = _tide(position, vector_at(moon[step], 0), norm(vector_at(moon[step], 0)))
            tide = combine(sun_gm, solar, moon_gm, lunar)
            velocity = combine(1.0, velocity, days if step else days / 2, tide)
            position, velocity = advance(position, velocity, days, gm)
            inverse_a = 2 / norm(position) - dot(velocity, velocity) / gm
            least[row] = min(least[row], norm(position))
            circles = gm * inverse_a**3 * days**2 > math.pi**2
            if circles or (was_closing and dot(position, velocity) >= 0):
                p = norm(cross(position, velocity)) ** 2 / gm
                least[row] = min(least[row], p / (1 + math.sqrt(abs(1 - p * inverse_a))))
    return least


@inlined
def _tide(position: Vector, body: Vector, softening_au: float) -> Vector:
    """For a GM of 1. Daily kicks cannot follow a sharp pull, so it is softened near the body."""
    toward = combine(1.0, body, -1.0, position)
    return combine(1 / max(norm(toward), softening_au) ** 3, toward, -1 / norm(body) ** 3, body)
