"""Differential correction of a free orbit, in its Cartesian state and its force parameters."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from piazzi.ephemeris.arrays import Floats, Mask
from piazzi.ephemeris.constants import GM_SUN_AU3_DAY2
from piazzi.ephemeris.errors import PropagationError
from piazzi.ephemeris.model import parameter_scale
from piazzi.pipeline.core.arc import Arc
from piazzi.pipeline.core.fit import Iteration
from piazzi.pipeline.core.orbit import Orbit
from piazzi.pipeline.correction.adjustment import Adjustment, reweigh
from piazzi.pipeline.correction.iteration import SETTLED_SIGMAS, Budget, Problem, iterate
from piazzi.pipeline.measurement.equations import (
    Equations,
    Rejections,
    equations_along,
    path_to_fit,
)
from piazzi.pipeline.preliminary.revolutions import REVOLVING_DAYS, is_sparse, keep_period

# With a relative sigma above this, χ² is so flat that its minimum is an accident of the noise.
FLAT_SIGMA = 0.5
# An axis known to this share of the distance from the Sun lies across the valley of χ².
FIRM_SIGMA = 0.01
_SETTLING_STEPS, _SETTLING_LENGTH, _ARRIVED_SIGMAS = 6, 0.2, 0.5
# Under this bound a step needs no integration. On real arcs its error is then below 0.001 sigma.
_STRAIGHT_SIGMAS = 0.03
# It leaves the partials as they were, which suits only an orbit with so small a relative sigma.
_SHARP_SIGMA = 1e-5
_MAX_ITERATIONS, _ROUGH_ITERATIONS = 40, 15


@dataclass(frozen=True, eq=False)
class Solution:
    """An orbit with the equations of condition formed at it."""

    orbit: Orbit
    equations: Equations
    weights: Floats
    """1 for a row in use and 0 for one left out; in between while the fit is robust."""
    adjustment: Adjustment
    converged: bool
    rejections: Rejections | None = None

    @cached_property
    def used(self) -> Mask:
        return self.weights > 0

    @cached_property
    def chi2(self) -> float:
        return self.equations.total_chi2(self.weights)

    @property
    def whitened(self) -> Floats:
        return self.equations.whitened(self.weights)

    @cached_property
    def freedom(self) -> int:
        """The equations in use, less the unknowns."""
        equations = np.count_nonzero(self.equations.sigmas.compress(self.used, axis=0))
        return int(equations) - len(self.adjustment.scales)


def refit(arc: Arc, orbit: Orbit, used: Mask) -> Solution:
    """The least-squares orbit of a fixed selection, with its covariance."""
    return with_covariance(correct(arc, orbit, used.astype(float), Budget(), "refit", exact=True))


def with_covariance(solution: Solution) -> Solution:
    orbit = replace(solution.orbit, covariance=solution.adjustment.covariance)
    return replace(solution, orbit=orbit)


def correct(
    arc: Arc,
    orbit: Orbit,
    weights: Floats,
    budget: Budget,
    stage: str,
    equations: Equations | None = None,
    *,
    rough: bool = False,
    exact: bool = False,
) -> Solution:
    """Iterate from `orbit`, whose `equations` may be given if they are at hand.

    A `rough` correction is carried only as far as the next stage needs. It also adapts the
    weights, so that outliers lose their hold. An `exact` one integrates after every step.
    """
    if equations is None:
        equations = checked_equations(arc, orbit, budget)
    adjustment = Adjustment(equations.whitened(weights), natural_scales(arc, orbit, equations))
    start = Solution(orbit, equations, weights, adjustment, converged=True)
    problem = _FreeOrbit(arc, budget, stage, rough, exact)
    solution, converged = iterate(problem, start, _ROUGH_ITERATIONS if rough else _MAX_ITERATIONS)
    return solution if converged else replace(solution, converged=False)


class _FreeOrbit(Problem[Solution, Floats]):
    def __init__(self, arc: Arc, budget: Budget, stage: str, rough: bool, exact: bool) -> None:
        self._arc, self._budget, self._stage, self._rough = arc, budget, stage, rough
        self._exact = exact
        self._span_days = float(arc.tdb_days[-1] - arc.tdb_days[0])

    def solve(self, point: Solution) -> tuple[Solution, float]:
        if self._rough:
            equations, severity = point.equations, self._arc.severity
            weights, adjustment = reweigh(equations, point.weights, point.adjustment, severity)
            if adjustment is not point.adjustment:
                point = Solution(point.orbit, equations, weights, adjustment, converged=True)
        count, sigmas = int(np.count_nonzero(point.weights)), point.adjustment.correction_sigmas
        iteration = Iteration(self._stage, count, self._span_days, point.chi2, sigmas)
        self._budget.history.append(iteration)
        return point, sigmas

    def settled_sigmas(self, point: Solution) -> float:
        is_flat = point.adjustment.weakest_sigma > FLAT_SIGMA
        return 1.0 if self._rough or is_flat else SETTLED_SIGMAS

    def propose(self, point: Solution, longest: float) -> tuple[Floats, float]:
        step = point.adjustment.correction(longest)
        return step, point.adjustment.length(step)

    def move(self, point: Solution, step: Floats) -> Solution | None:
        orbit = stepped(self._arc, point.orbit, step)
        is_sharp = not self._exact and point.adjustment.weakest_sigma < _SHARP_SIGMA
        try:
            if is_sharp and point.equations.curvature_sigmas(step) < _STRAIGHT_SIGMAS:
                equations = point.equations.after(step)
            else:
                equations = checked_equations(self._arc, orbit, self._budget)
        except PropagationError:
            return None
        adjustment = Adjustment(equations.whitened(point.weights), point.adjustment.scales)
        return Solution(orbit, equations, point.weights, adjustment, converged=True)


def stepped(arc: Arc, orbit: Orbit, step: Floats) -> Orbit:
    """The orbit after a step of the arc's linear equations."""
    if arc.tdb_days[-1] - arc.tdb_days[0] > REVOLVING_DAYS:
        step = step.copy()
        keep_period(orbit.state.vector, step, GM_SUN_AU3_DAY2)
    return orbit.shifted(step)


def settle(
    arc: Arc, orbit: Orbit, weights: Floats, budget: Budget, promised: Floats | float = 0.0
) -> Solution | None:
    """Lead the weighted residuals to those `promised`, within a sigma. None if they do not arrive.

    On a sparse arc the orbit goes down into the valley of χ², but not along it: that valley is so
    narrow and curved that a step along it costs many integrations.
    """
    loosest_sigma = FIRM_SIGMA if is_sparse(arc) else math.inf
    sizes = np.repeat(np.linalg.norm(orbit.state.vector.reshape(2, 3), axis=1), 3)
    with suppress(PropagationError):
        for _ in range(_SETTLING_STEPS):
            equations = checked_equations(arc, orbit, budget)
            aimed = equations.augmented.copy()
            aimed[:, :, -1] -= promised
            step, sigmas = Adjustment(equations.whitened(weights, aimed), sizes).firm_correction(
                loosest_sigma, _SETTLING_LENGTH
            )
            if sigmas < _ARRIVED_SIGMAS:
                scales = natural_scales(arc, orbit, equations)
                adjustment = Adjustment(equations.whitened(weights), scales)
                return Solution(orbit, equations, weights, adjustment, converged=True)
            orbit = stepped(arc, orbit, step)
    return None


def checked_equations(arc: Arc, orbit: Orbit, budget: Budget) -> Equations:
    """The equations of a new integration, charged to the budget and sure to be finite."""
    budget.spend()
    path = path_to_fit(orbit, arc.tdb_days[0], arc.tdb_days[-1])
    equations = equations_along(arc, orbit, path, orbit.unknowns)
    if not math.isfinite(equations.chi2.sum()):
        raise PropagationError("The orbit gives no finite positions.")
    return equations


def natural_scales(arc: Arc, orbit: Orbit, equations: Equations) -> Floats:
    """The distance from the observer and the speed, near the epoch, as units of the state."""
    row = min(int(arc.tdb_days.searchsorted(orbit.state.tdb_days)), len(arc) - 1)
    velocity = equations.target[row, 3:].tolist()
    speed = min(math.hypot(*velocity), math.dist(velocity, arc.observer_au_per_day[row].tolist()))
    distance = equations.distance_au[row]
    return np.array([distance] * 3 + [speed] * 3 + [*map(parameter_scale, orbit.free)])
