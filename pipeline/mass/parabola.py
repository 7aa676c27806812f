"""Herget's parabola through the sums of squares of trial masses (IAU Symposium 45, p. 244).

Herget takes the reciprocal mass as abscissa. Here it is GM, in which the residuals are linear
and their sum of squares is a true parabola even for a poorly known mass.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from piazzi.pipeline.mass.units import Estimate


class Trial(NamedTuple):
    gm_km3_s2: float
    chi2: float
    """The weighted sum of squares after the orbits were refitted with this mass."""


class Parabola(NamedTuple):
    """chi2 = least_chi2 + ((GM − vertex.gm) / vertex.sigma)²."""

    trials: tuple[Trial, ...]
    vertex: Estimate
    least_chi2: float

    @property
    def bracketed(self) -> bool:
        return min(self.trials).gm_km3_s2 < self.vertex.gm_km3_s2 < max(self.trials).gm_km3_s2

    @property
    def reach_sigmas(self) -> float:
        """How far the farthest trial lies from the minimum."""
        gm, sigma = self.vertex
        return max(abs(trial.gm_km3_s2 - gm) for trial in self.trials) / sigma


def fit_parabola(trials: Sequence[Trial]) -> Parabola | None:
    """A + Bx + Cx² by least squares (his equation 1), or None if it has no minimum."""
    if len({trial.gm_km3_s2 for trial in trials}) < 3:
        return None
    gm, chi2 = np.array(trials).T
    centre, width = float(gm.mean()), float(np.ptp(gm))
    a, b, c = np.polynomial.polynomial.polyfit((gm - centre) / width, chi2, 2).tolist()
    if not c > 0:
        return None
    # 1/C is the latus rectum, and its square root the error for residuals of unit weight.
    vertex = Estimate(centre - width * b / (2 * c), width * math.sqrt(1 / c))
    return Parabola(tuple(sorted(trials)), vertex, a - b * b / (4 * c))


def unit_weight_error(chi2: float, residuals: int) -> float:
    """Herget divides by the number of residuals, not by the degrees of freedom."""
    return math.sqrt(max(chi2, 0.0) / residuals)
