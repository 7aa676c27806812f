"""Notes on a fit: what its residuals call for, and what it passed over."""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from piazzi.ephemeris.constants import GM_SUN_AU3_DAY2
from piazzi.ephemeris.errors import PropagationError
from piazzi.ephemeris.model import NONGRAV_LAWS, NONGRAV_TERMS
from piazzi.pipeline.correction.adjustment import Adjustment
from piazzi.pipeline.correction.differential import Solution, natural_scales
from piazzi.pipeline.correction.equations import linearize
from piazzi.pipeline.correction.outliers import select
from piazzi.pipeline.determination.coverage import dropped_ends
from piazzi.pipeline.observations.arc import Arc
from piazzi.pipeline.observations.designations import is_comet
from piazzi.pipeline.orbit import Orbit
from piazzi.pipeline.settings import Rejection

# Errors are never quite independent, so these are 4 sigma, for one term and for three.
_SIGNIFICANT_CHI2 = {1: 16.0, 3: 22.0}
# Bennu sets the scale, as in Farnocchia et al. 2013; a bright surface means a smaller body.
_BENNU_A2, _BENNU_H, _YARKOVSKY_MARGIN = 4.6e-14, 20.2, 4.0
# The Yarkovsky drift has been seen in astrometry only within about this perihelion distance.
_NEAR_EARTH_AU = 1.5
_COMET_LIKE_E = 0.6
_SHORTEST_TELLING_DAYS = 30.0
_UNDERSTATED_REDUCED_CHI2 = 1.5


def advice(arc: Arc, solution: Solution, freedom: int, is_partial: bool) -> tuple[str, ...]:
    notes = [
        f"The {end} night does not fit and was left out; it may be another object."
        for end in ([] if is_partial else dropped_ends(arc, solution))
    ]
    if radar := np.count_nonzero(~arc.optical & ~solution.used):
        notes.append(f"{radar} radar measurements are not in the fit.")
    if solution.chi2 > _UNDERSTATED_REDUCED_CHI2 * freedom + 3 * math.sqrt(2 * freedom) > 0:
        factor = math.sqrt(solution.chi2 / freedom)
        notes.append(f"The residuals are {factor:.1f} times their sigmas, so the errors are too.")
    with suppress(PropagationError):
        notes += _nongravitational(arc, solution, is_partial)
    return tuple(notes)


def _nongravitational(arc: Arc, solution: Solution, is_partial: bool) -> list[str]:
    """Solve the linear equations once more with the terms free, taking back rejected rows."""
    terms = _plausible_terms(arc, solution, is_partial)
    if solution.orbit.free or not terms:
        return []
    orbit = replace(solution.orbit, free=terms)
    equations = linearize(arc, orbit)
    scales = natural_scales(arc, orbit, equations)
    used, _ = select(arc, equations, scales, Rejection())
    adjustment = Adjustment(equations.augmented, used.astype(float), scales)
    values, covariance = adjustment.correction()[6:], adjustment.covariance[6:, 6:]
    sigmas = np.sqrt(np.diag(covariance))
    scores, correlation = values / sigmas, covariance / np.outer(sigmas, sigmas)
    gain_chi2 = scores @ np.linalg.lstsq(correlation, scores)[0]
    if gain_chi2 < _SIGNIFICANT_CHI2[len(terms)]:
        return []
    if terms == ("A2",) and not is_partial and abs(values[0]) > _greatest_yarkovsky(orbit):
        return []
    called = [
        f"{term} = {orbit.model.parameter(term) + value:.2g} ± {sigma:.1g}"
        for term, value, sigma in zip(terms, values, sigmas, strict=True)
    ]
    law = next((k for k, law in NONGRAV_LAWS.items() if law == orbit.model.nongrav_law), "given")
    return [
        f"The residuals call for non-gravitational terms: {', '.join(called)} au/day² with the "
        f"{law} law would lower χ² by {gain_chi2:.0f}. Fit them with --nongrav {','.join(terms)}."
    ]


def _greatest_yarkovsky(orbit: Orbit) -> float:
    """A2 goes inversely as the diameter. More than this is a flaw of old plates, not a drift."""
    if orbit.magnitude is None:
        return math.inf
    return float(_YARKOVSKY_MARGIN * _BENNU_A2 * 10 ** ((orbit.magnitude.h - _BENNU_H) / 5))


def _plausible_terms(arc: Arc, solution: Solution, is_partial: bool) -> tuple[str, ...]:
    if arc.tdb_days[-1] - arc.tdb_days[0] < _SHORTEST_TELLING_DAYS:
        return ()
    x, y, z, vx, vy, vz = solution.orbit.state.vector.tolist()
    momentum = math.hypot(y * vz - z * vy, z * vx - x * vz, x * vy - y * vx)
    semi_latus_au = momentum**2 / GM_SUN_AU3_DAY2
    inverse_a = 2 / math.hypot(x, y, z) - math.hypot(vx, vy, vz) ** 2 / GM_SUN_AU3_DAY2
    e = math.sqrt(max(1 - semi_latus_au * inverse_a, 0.0))
    near_earth = semi_latus_au / (1 + e) < _NEAR_EARTH_AU
    if is_comet(arc.designation) or (e > _COMET_LIKE_E and inverse_a < 1 / 3):
        return NONGRAV_TERMS
    return ("A2",) if near_earth or is_partial else ()
