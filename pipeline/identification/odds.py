"""How much likelier a tracklet is to be of one orbit than of an object that nobody knows.

Under either hypothesis the residuals are Gaussian. Their errors are the observations' own, an
offset that each night shares, and either the orbit's errors or an unknown position and motion.
"""

import math
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from piazzi.ephemeris.arrays import Floats, Integers, Mask
from piazzi.ephemeris.constants import ARCSEC_RAD, DAY_S
from piazzi.ephemeris.errors import PiazziError, PropagationError
from piazzi.pipeline.core.arc import Arc, night_labels
from piazzi.pipeline.core.orbit import Orbit
from piazzi.pipeline.measurement.equations import Equations, linearize
from piazzi.pipeline.measurement.photometry import (
    BRIGHTEST,
    FAINTEST,
    apparent_magnitude,
    comet_slope,
)
from piazzi.pipeline.prediction.sky import SURELY_STRAIGHT_ARCSEC
from piazzi.pipeline.prediction.spread import LEFT_TO_THE_BEND, MOST_STEPS, Spread, sample_offsets

MOST_SIGMAS = 5.0
# The best stations' errors have long tails, and a miss this small is no reason for a new object.
LEAST_OFFSET_ARCSEC = 0.2
# Of the order of the main belt's density on the ecliptic in a deep survey, so mostly too high.
UNKNOWN_PER_DEG2 = 100.0
# Objects that move faster than the main belt are rarer by about the fourth power of their speed.
_FAST_ARCSEC_PER_DAY, _RAREST_SHARE = 1800.0, 1e-3
# Neighbours on the sky move alike: to this share of their speed, or to this much.
_ALIKE_SHARE, _ALIKE_ARCSEC_PER_DAY = 0.2, 100.0
# An unknown object's position is Gaussian too, but so wide as to be even.
_ANYWHERE_ARCSEC = 1e5
# Rotation, colour and a poor H explain this much. Few magnitudes are worse, or objects active.
_ODD_MAGNITUDES, _ODD_SHARE = 2.5, 0.01
# An observation's χ² beyond which it is an outlier, and the share of a night that may be such.
_OUTLIER_CHI2, _ONE_OUTLIER_IN = 16.0, 4


class Match(NamedTuple):
    orbit: Orbit
    odds: float
    miss_sigmas: float
    """Of the position and the motion together, given the errors of both orbit and observations."""
    separation_arcsec: float
    """The median distance of the observations from the orbit as it was given."""
    assumed: bool
    """Whether the orbit's uncertainty was assumed."""


class _Explanation(NamedTuple):
    """Least squares for unknowns that are each 0 ± 1 beforehand."""

    chi2: float
    log_volume: float
    """By how much the observations narrow the unknowns: the price of having had that freedom."""
    unknowns: Floats


def compare(arc: Arc, orbit: Orbit, assumed: Floats | None) -> Match | None:
    """None if the orbit cannot have made these observations."""
    with suppress(PiazziError):
        equations = linearize(arc, orbit, partials=not orbit.samples)
        residuals, axes = _linearized(arc, orbit, assumed, equations)
        nights = night_labels(arc)
        blocks = axes, _shared_errors(arc, nights, equations), _unknown_object(arc, equations)
        system = _whitened(np.concatenate([*blocks, residuals[..., None]], axis=2), equations)
        system /= np.sqrt(arc.tails)[:, None, None]
        own, known = axes.shape[2], axes.shape[2] + blocks[1].shape[2]
        system = system[_without_outliers(system[..., own:], nights)]
        as_known = _explain(system[..., :known], system[..., -1])
        as_unknown = _explain(system[..., own:-1], system[..., -1])

        shift = as_known.unknowns[:own]
        squared = max(as_known.chi2 - as_unknown.chi2, float(shift @ shift))
        if squared < MOST_SIGMAS**2 and as_known.chi2 < MOST_SIGMAS**2 + 4 * len(system):
            neighbours = _unknown_per_arcsec2(arc, nights) * math.tau * _ANYWHERE_ARCSEC**2
            odds = math.exp(as_unknown.log_volume - as_known.log_volume - squared / 2) / neighbours
            odds *= _ODD_SHARE if _is_odd_in_brightness(arc, orbit, equations) else 1.0
            separation = _median(np.hypot(*equations.residuals.T))
            return Match(orbit, odds, math.sqrt(squared), separation, assumed is not None)
    return None


def _linearized(
    arc: Arc, orbit: Orbit, assumed: Floats | None, equations: Equations
) -> tuple[Floats, Floats]:
    """The residuals, and the change of the computed positions for one sigma along each axis."""
    if orbit.samples:
        if not (offsets := sample_offsets(orbit, arc, equations)):
            raise PropagationError("No sample reaches these dates.")
        return equations.residuals, np.stack(offsets, axis=2) / math.sqrt(len(offsets))
    if assumed is not None:
        return equations.residuals, equations.partials[..., :6] @ assumed
    assert orbit.covariance is not None
    return _along_the_region(arc, Spread.of(orbit, orbit.covariance), equations)


def _along_the_region(arc: Arc, spread: Spread, equations: Equations) -> tuple[Floats, Floats]:
    """A long region is bent, so it is made linear where it comes nearest the observations."""
    sigmas, axes = np.zeros(len(spread.root)), equations.partials @ spread.root
    for _ in range(MOST_STEPS):
        miss_arcsec = abs(equations.residuals).max()
        if miss_arcsec < SURELY_STRAIGHT_ARCSEC:
            break
        slack = LEFT_TO_THE_BEND * miss_arcsec * math.sqrt(len(arc))
        sigmas = _explain(axes / slack, (equations.residuals + axes @ sigmas) / slack).unknowns
        sigmas /= max(1.0, float(np.linalg.norm(sigmas)) / (2 * MOST_SIGMAS))
        orbit = spread.orbit(sigmas)
        equations = linearize(arc, orbit)
        axes = equations.partials @ spread.root_at(orbit)
        if abs(equations.residuals).max() > (1 - LEFT_TO_THE_BEND / 3) * miss_arcsec:
            break
    return equations.residuals + axes @ sigmas, axes


def _shared_errors(arc: Arc, nights: Integers, equations: Equations) -> Floats:
    """Each night may be off as a whole by one observation's sigma, in position and in time."""
    one = np.zeros((len(arc), 2, 3))
    sigmas = arc.sigma_ra_cosdec_arcsec, arc.sigma_dec_arcsec
    one[:, 0, 0], one[:, 1, 1] = np.maximum(sigmas, LEAST_OFFSET_ARCSEC)
    one[:, :, 2] = equations.rates_arcsec_per_day * (arc.sigma_time_s / DAY_S)[:, None]
    return np.concatenate([one * (nights == n)[:, None, None] for n in range(nights[-1] + 1)], 2)


def _unknown_object(arc: Arc, equations: Equations) -> Floats:
    speed = math.hypot(*equations.rates_arcsec_per_day[0])
    drift = max(_ALIKE_SHARE * speed, _ALIKE_ARCSEC_PER_DAY) * (arc.tdb_days - arc.tdb_days[0])
    columns = np.zeros((len(arc), 2, 4))
    columns[:, 0, 0] = columns[:, 1, 1] = _ANYWHERE_ARCSEC
    columns[:, 0, 2] = columns[:, 1, 3] = drift
    return columns


def _unknown_per_arcsec2(arc: Arc, nights: Integers) -> float:
    """Of objects that move as fast as this one surely does."""
    last, share = int(nights.searchsorted(1)) - 1, 1.0
    if days := arc.tdb_days[last] - arc.tdb_days[0]:
        east = math.remainder(arc.ra_rad[last] - arc.ra_rad[0], math.tau) * math.cos(arc.dec_rad[0])
        arcsec = math.hypot(east, arc.dec_rad[last] - arc.dec_rad[0]) / ARCSEC_RAD
        speed = max(arcsec - MOST_SIGMAS * arc.sigma_dec_arcsec[0], 0.0) / days
        share = max(1 / (1 + (speed / _FAST_ARCSEC_PER_DAY) ** 4), _RAREST_SHARE)
    return share * UNKNOWN_PER_DEG2 / 3600**2


def _whitened(columns: Floats, equations: Equations) -> Floats:
    columns = columns / equations.sigmas[..., None]
    correlation = equations.correlation[:, None]
    columns[:, 1] = (columns[:, 1] - correlation * columns[:, 0]) / np.sqrt(1 - correlation**2)
    return columns


def _explain(design: Floats, residuals: Floats) -> _Explanation:
    left, sizes, right = np.linalg.svd(design.reshape(residuals.size, -1), full_matrices=False)
    unknowns = (residuals.ravel() @ left * sizes / (1 + sizes**2)) @ right
    rest = residuals - design @ unknowns
    chi2 = float(np.vdot(rest, rest) + unknowns @ unknowns)
    return _Explanation(chi2, float(np.log1p(sizes**2).sum()) / 2, unknowns)


def _without_outliers(system: Floats, nights: Integers) -> Mask:
    """They are judged by the tracklet's own line, so that none is dropped to suit an orbit."""
    kept, spare = np.ones(len(nights), bool), np.bincount(nights) // _ONE_OUTLIER_IN

    def chi2(rows: Mask) -> float:
        return _explain(system[rows, :, :-1], system[rows, :, -1]).chi2

    while spare.any() and (whole := chi2(kept)) > _OUTLIER_CHI2 + 2 * kept.sum():
        without = np.array([chi2(kept & ~row) for row in np.eye(len(kept), dtype=bool)])
        worst = without.argmin()
        if whole - without[worst] < _OUTLIER_CHI2 or not spare[nights[worst]]:
            break
        kept[worst] = False
        spare[nights[worst]] -= 1
    return kept


def _is_odd_in_brightness(arc: Arc, orbit: Orbit, equations: Equations) -> bool:
    seen = arc.observations.magnitude
    real = (seen > BRIGHTEST) & (seen < FAINTEST) & (seen != 0)
    if orbit.magnitude is None or not real.any() or comet_slope(orbit) is not None:
        return False
    expected = apparent_magnitude(orbit, equations.target[:, :3], arc.observer_au, arc.sun_au)
    return abs(_median((seen - expected)[real])) > _ODD_MAGNITUDES


def _median(values: Floats) -> float:
    """NumPy's takes longer than the integration."""
    return float(sorted(values.tolist())[len(values) // 2])
