"""Orbits that hardly any natural body has, and objects that move like satellites of the Earth."""

import math
import re

import numpy as np

from piazzi.ephemeris.arrays import Floats
from piazzi.ephemeris.constants import ARCSEC_RAD, AU_KM, DAY_S, GM_SUN_AU3_DAY2
from piazzi.ephemeris.frames import ECLIPTIC_POLE, unit_vectors
from piazzi.ephemeris.kepler import lambert, two_body
from piazzi.ephemeris.planets import Ephemeris
from piazzi.ephemeris.sites import EARTH_RADIUS_KM
from piazzi.pipeline.core.arc import Arc
from piazzi.pipeline.core.fit import Fit, Outcome
from piazzi.pipeline.core.orbit import ConicShape
from piazzi.pipeline.core.warnings import Caution
from piazzi.pipeline.correction.differential import Solution
from piazzi.pipeline.determination.quality import INTERSTELLAR_KM_S, usable
from piazzi.pipeline.preliminary.range_scan import HILL_SPHERE_AU

# An orbit with a greater relative sigma claims nothing that could be questioned.
_TELLING_SIGMA = 0.1
_SURE_SIGMAS = 3.0
# Inside Jupiter's orbit a handful of a million bodies go round backwards, and none could go on
# passing through the Sun. Sungrazing comets come from much further out.
_INNER_A_AU, _SUN_RADIUS_AU = 5.0, 0.00465

# Even a close asteroid is seldom as fast as this, and a geostationary satellite is thrice as fast.
_SATELLITE_ARCSEC_S = 5.0
# A pass has no longer gap than this, and is judged on so many observations at most.
_PASS_DAYS, _MOST_OBSERVATIONS = 0.1, 20
_TRIAL_RANGES_KM = np.geomspace(200, 200_000, 31)
# Satellites are timed no better than this, and a conic leaves out the Earth's flattening.
_SATELLITE_TIMING_S = 0.1
_EARTH_APHELION_AU = 1.03
_LOWEST_PERIGEE_KM = EARTH_RADIUS_KM + 100


def oddity(arc: Arc, solution: Solution) -> Caution | None:
    """What is implausible about the orbit. Nothing is, for an object named as interstellar."""
    if solution.adjustment.weakest_sigma > _TELLING_SIGMA:
        return None
    (q_au, e, inverse_a), vector = solution.orbit.conic, solution.orbit.state.vector
    speed_km_s, kind = math.sqrt(max(-inverse_a, 0.0) * GM_SUN_AU3_DAY2) * AU_KM / DAY_S, ""
    if speed_km_s > INTERSTELLAR_KM_S and not re.match(r"\d+I\b|I/", arc.designation):
        position, velocity = vector[:3], vector[3:]
        gradient = np.append(position / math.hypot(*position) ** 3, velocity / GM_SUN_AU3_DAY2)
        sigma = 2 * np.linalg.norm(gradient @ solution.adjustment.sigma_axes[:6])
        kind = "unbound" if -inverse_a > _SURE_SIGMAS * sigma else ""
    elif inverse_a > 1 / _INNER_A_AU:
        x, y, z, vx, vy, vz = vector.tolist()
        if q_au < _SUN_RADIUS_AU:
            kind = "through the Sun"
        elif ECLIPTIC_POLE @ (y * vz - z * vy, z * vx - x * vz, x * vy - y * vx) < 0:
            kind = "retrograde"
    figures = {"kind": kind, "q_au": q_au, "e": e, "speed_km_s": speed_km_s}
    return Caution("implausible_orbit", figures) if kind else None


def satellite_caution(fit: Fit, ephemeris: Ephemeris) -> Caution | None:
    """If the orbit is bound to the Earth, or is in doubt and a bound one fits a fast pass."""
    gm, orbit = ephemeris.gm("earth"), fit.orbit
    if orbit and fit.outcome.succeeded and (orbit.samples or orbit.conic.q_au < _EARTH_APHELION_AU):
        states = [state.vector for state in orbit.samples or [orbit.state]]
        vectors = np.array(states) - ephemeris.state("earth", orbit.state.tdb_days)
        near = vectors[np.linalg.norm(vectors[:, :3], axis=1) < HILL_SPHERE_AU]
        periods = [hours for vector in near if (hours := _period_hours(vector, gm))]
        if len(periods) > len(vectors) / 2:
            return Caution("earth_satellite", {"period_hours": float(np.median(periods))})
    seen = None if fit.outcome == Outcome.CONVERGED else _fast_pass(fit.arc)
    if seen and (hours := _period_hours(_geocentric_state(seen, ephemeris), gm)):
        return Caution("earth_satellite", {"period_hours": hours})
    return None


def _period_hours(vector: Floats | None, gm: float) -> float | None:
    """Of a geocentric state, if it is bound and clears the atmosphere."""
    if vector is None:
        return None
    # The shape of a conic depends on the velocity only through v²/GM.
    scaled = vector * np.repeat([1.0, math.sqrt(GM_SUN_AU3_DAY2 / gm)], 3)
    q_au, _, inverse_a = ConicShape.of(scaled)
    if inverse_a < 1 / HILL_SPHERE_AU or q_au * AU_KM < _LOWEST_PERIGEE_KM:
        return None
    return 24 * math.tau / math.sqrt(gm * inverse_a**3)


def _rates_arcsec_s(arc: Arc) -> Floats:
    directions = unit_vectors(arc.ra_rad, arc.dec_rad)
    steps = np.linalg.norm(np.diff(directions, axis=0), axis=1) / ARCSEC_RAD
    rates: Floats = steps / np.maximum(np.diff(arc.tdb_days) * DAY_S, 1.0)
    return rates


def _fast_pass(arc: Arc) -> Arc | None:
    """The first pass, if it is faster than nearly any asteroid's."""
    rows = np.flatnonzero(usable(arc))[:_MOST_OBSERVATIONS]
    gaps = np.flatnonzero(np.diff(arc.tdb_days[rows]) > _PASS_DAYS)
    rows = rows[: gaps[0] + 1] if len(gaps) else rows
    if len(rows) < 2 or not _rates_arcsec_s(seen := arc[rows]).min() > _SATELLITE_ARCSEC_S:
        return None
    return seen


def _geocentric_state(seen: Arc, ephemeris: Ephemeris) -> Floats | None:
    """A conic about the Earth that fits the pass, sought from the most nearly circular one."""
    from scipy.optimize import least_squares

    gm, directions = ephemeris.gm("earth"), unit_vectors(seen.ra_rad, seen.dec_rad)
    days = seen.tdb_days - seen.tdb_days[0]
    sites = seen.observer_au - ephemeris.states("earth", seen.tdb_days)[:, :3]
    timing_arcsec = _SATELLITE_TIMING_S * _rates_arcsec_s(seen).max()
    sigmas_rad = np.hypot(seen.sigma_dec_arcsec, timing_arcsec)[:, None] * ARCSEC_RAD

    def state(unknowns: Floats) -> Floats:
        """From the logarithms of the first and last distances, and a nudge to each direction."""
        ranges_au, nudges = np.exp(unknowns[:2, None]), unknowns[2:].reshape(2, 3)
        ends = sites[[0, -1]] + (directions[[0, -1]] + nudges) * ranges_au
        return lambert(ends[0], ends[1], days[-1], gm, False)

    def misses(unknowns: Floats) -> Floats:
        """In sigmas, and then the eccentricity, which settles what a short pass leaves open."""
        vector = state(unknowns)
        sights = np.array([two_body(vector, day, gm)[:3] for day in days]) - sites
        sights /= np.linalg.norm(sights, axis=1, keepdims=True)
        position, velocity = vector[:3], vector[3:]
        towards_perigee = np.cross(velocity, np.cross(position, velocity)) / gm
        eccentricity = towards_perigee - position / np.linalg.norm(position)
        return np.nan_to_num(np.append((sights - directions) / sigmas_rad, eccentricity), nan=1e9)

    starts = [np.append([math.log(km / AU_KM)] * 2, np.zeros(6)) for km in _TRIAL_RANGES_KM]
    start = min(starts, key=lambda unknowns: np.linalg.norm(misses(unknowns)[-3:]))
    found = least_squares(misses, start, x_scale="jac", max_nfev=50)
    if 2 * found.cost > _SURE_SIGMAS**2 * len(seen):
        return None
    return state(found.x)
