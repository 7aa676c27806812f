"""Every orbit that fits with elements fixed or given priors, and samples of them.

The constraints are further equations in the state. They are met from many starts: the free orbit,
its rivals and samples, and an orbit at each distance. The best is then corrected in the elements.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from piazzi.ephemeris.arrays import Floats
from piazzi.ephemeris.errors import InputError, PiazziError, PropagationError
from piazzi.ephemeris.state import State
from piazzi.pipeline.core.arc import Arc
from piazzi.pipeline.core.orbit import Orbit
from piazzi.pipeline.core.settings import Correction
from piazzi.pipeline.correction.adjustment import Adjustment
from piazzi.pipeline.correction.chosen_elements import correct_in_elements
from piazzi.pipeline.correction.constraints import Targets
from piazzi.pipeline.correction.differential import (
    Solution,
    checked_equations,
    natural_scales,
    stepped,
    with_covariance,
)
from piazzi.pipeline.correction.iteration import Budget
from piazzi.pipeline.determination.quality import RIVAL_CHI2, cost, is_rival
from piazzi.pipeline.determination.uncertainty import (
    SAMPLE_COUNT,
    ranged_states,
    shares_of_samples,
    suits_ranging,
    with_cloud,
)
from piazzi.pipeline.preliminary.ranging import profile_states, stratified
from piazzi.pipeline.solvers.methods import LEAST_SQUARES

_POOL_SIZE, _STARTS_FROM_THE_POOL = 3000, 30
# The constraints are loosened until this share of the pool meets them.
_LEAST_SHARE = 0.05
# A cloud with a smaller relative sigma is as good as Gaussian.
_GAUSSIAN_SIGMA = 0.05
# Five free unknowns exceed this once in 10,000 draws.
_ADMISSIBLE_CHI2 = 26.0
_SAME_SIGMAS, _LEAST_BEND = 4.0, 1e-3

_MOST_STEPS, _LONGEST_STEP, _SETTLED_SIGMAS = 25, 0.3, 0.3
# A constraint pulls as a residual of this many sigmas would. One that pulled with all its weight
# at once would tear the orbit away from the observations.
_FIRST_PULL_SIGMAS = 30.0
# Each step is resisted, or a direction that little fixes would swing about the curved constraint.
_FIRST_DRAG = 2.0
# Both grow by this factor a step.
_GROWTH = 1.6
_MOST_POLISHING_INTEGRATIONS = 150


def constrain(arc: Arc, free: Solution, correction: Correction, budget: Budget) -> Solution:
    """The best orbit under the constraints, at the epoch and on the selection of the free one.

    It has samples if the free orbit has, or if it has rivals.
    """
    if not (free.orbit.samples or suits_ranging(arc[free.used], loose=True)):
        return correct_in_elements(arc, free, correction, budget)
    targets = Targets.of(free.orbit, correction)
    random = np.random.default_rng(0)
    pool = _pool(arc, free, targets.of_the_state(), random)
    likely = [state for state, _ in pool[:: max(len(pool) // _STARTS_FROM_THE_POOL, 1)]]
    solutions = _minima(arc, free, targets, likely)
    if not solutions:
        solutions = [correct_in_elements(arc, free, correction, budget)]
    best = _polished(arc, solutions[0], correction, budget)
    if not free.orbit.samples:
        # A start may have stopped short of the best orbit, and then is no rival.
        ends = (_polished(arc, each, correction, budget) for each in solutions[1:])
        solutions[1:] = [each for each in ends if not _is_near(each, best)]
        if len(solutions) == 1:
            return best

    samples = []
    if max(each.adjustment.weakest_sigma for each in solutions) > _GAUSSIAN_SIGMA:
        starts = (_from_pool(arc, best, *each) for each in pool)
        limit = _chi2(best, targets) + _ADMISSIBLE_CHI2 * arc.typical_tails
        samples = [each.orbit.state for each in starts if each and _chi2(each, targets) < limit]
    # What the pool could not supply comes from about the minima.
    odds = [_cost(arc, each, targets) for each in solutions]
    if len(samples) < SAMPLE_COUNT / 2:
        counts = shares_of_samples(odds, SAMPLE_COUNT - len(samples))
        for solution, count in zip(solutions, counts, strict=True):
            samples += _about(arc, solution, targets, count, random)
    rivals = tuple(each.orbit.state for each in solutions[1:])
    orbit = with_cloud(best.orbit, tuple(samples), rivals)
    return replace(best, orbit=targets.flattened(orbit, best.adjustment.scales))


def _pool(
    arc: Arc, free: Solution, targets: Targets, random: np.random.Generator
) -> list[tuple[State, Targets]]:
    """Free orbits that nearly meet the constraints, each with the values that it is to be led to.

    They are drawn under loosened constraints. What remains of each constraint then shifts them as
    a measurement would shift a Gaussian cloud (Oliver, He & Reynolds 1996).
    """
    orbit, used, states = free.orbit, arc[free.used], list(free.orbit.samples)
    if states and suits_ranging(used, loose=True):
        states = ranged_states(used, orbit, _POOL_SIZE) or states
    known = {}
    for index, state in enumerate(states):
        with suppress(InputError):  # Not every orbit has every set of elements.
            known[index] = targets.misses(replace(orbit, state=state))
    if not known:
        return []
    misses, share = np.array([*known.values()]), _LEAST_SHARE ** (1 / max(len(targets.names), 1))
    loosened = np.maximum(targets.sigmas, np.quantile(np.abs(misses), share, axis=0))
    chi2 = np.sum((misses / loosened) ** 2, axis=1)
    rows, _ = stratified(np.exp((chi2.min() - chi2) / 2), min(SAMPLE_COUNT, len(known)), random)

    misses, variances = misses[rows], misses[rows].var(axis=0)
    kept = np.nan_to_num(1 / (1 + variances * (targets.sigmas**-2.0 - loosened**-2.0)))
    noise = np.sqrt(variances * kept * (1 - kept)) * random.standard_normal(misses.shape)
    held = replace(targets, sigmas=np.zeros(len(targets.names)))
    aims = (replace(held, values=values) for values in targets.values - kept * misses + noise)
    return list(zip((states[index] for index in np.array([*known])[rows]), aims, strict=True))


def _minima(arc: Arc, free: Solution, targets: Targets, likely: list[State]) -> list[Solution]:
    """The distinct orbits that fit about as well as the best, which comes first."""
    orbit, used = free.orbit.shifted(np.zeros(len(free.adjustment.scales))), arc[free.used]
    starts = [orbit.state, *free.orbit.alternatives, *likely]
    if suits_ranging(used, loose=True):
        starts += profile_states(used, orbit.model, orbit.state.tdb_days)
    ends = (_meet(arc, replace(orbit, state=state), free, targets) for state in starts)
    found = sorted(filter(None, ends), key=lambda each: _cost(arc, each, targets))
    distinct = found[:1]
    for other in found[1:]:
        close = _chi2(other, targets) < _chi2(found[0], targets) + RIVAL_CHI2
        is_new = not any(_is_near(other, known) for known in distinct)
        if close and is_new and is_rival(arc, other, found[0]):
            distinct.append(other)
    return distinct


def _is_near(other: Solution, known: Solution) -> bool:
    """Whether it lies in the same valley, which may bend by the square of its length.

    Every axis counts, since a constraint often has two branches at nearly one distance.
    """
    scales = known.adjustment.scales
    axes = known.adjustment.sigma_axes / scales[:, None]
    sigmas = np.linalg.norm(axes, axis=0)
    apart = (other.orbit.state.vector - known.orbit.state.vector) / scales[:6] @ axes[:6] / sigmas
    reach = _SAME_SIGMAS * sigmas
    bend = max(min(reach[-1] ** 2, reach[-1]), _LEAST_BEND)
    return bool(np.all(np.abs(apart) < np.maximum(reach, bend)))


def _polished(arc: Arc, solution: Solution, correction: Correction, budget: Budget) -> Solution:
    """By the chosen solver in the chosen elements, unless χ² is too flat to have a minimum."""
    if correction.solver not in LEAST_SQUARES:
        return correct_in_elements(arc, solution, correction, budget)
    allowance = Budget(_MOST_POLISHING_INTEGRATIONS)
    with suppress(PiazziError):
        solution = correct_in_elements(arc, solution, correction, allowance)
    budget.history += allowance.history
    return solution


def _from_pool(arc: Arc, best: Solution, state: State, targets: Targets) -> Solution | None:
    """The orbit that meets the constraints, with residuals as like those of `state` as can be."""
    orbit = replace(best.orbit, state=state, free=())
    with suppress(PropagationError):
        promised = checked_equations(arc, orbit, Budget()).weighted_residuals
        return _meet(arc, orbit, best, targets, promised)
    return None


def _about(
    arc: Arc, solution: Solution, targets: Targets, count: int, random: np.random.Generator
) -> Iterator[State]:
    """Draws from the covariance, each led back to the fixed values and the observations."""
    equations, axes = solution.equations, solution.adjustment.sigma_axes
    held = targets.of_the_state()
    held = replace(held, sigmas=np.where(held.sigmas > 0, math.inf, 0.0))
    limit = _chi2(solution, targets) + _ADMISSIBLE_CHI2 * arc.typical_tails
    for draw in random.normal(0, math.sqrt(arc.typical_tails), (max(count, 1), len(axes))) @ axes.T:
        promised = equations.weighted_residuals - equations.weighted_partials @ draw
        orbit = replace(stepped(arc, solution.orbit, draw), free=())
        found = _meet(arc, orbit, solution, held, promised)
        if found and _chi2(found, targets) < limit:
            yield found.orbit.state


def _meet(
    arc: Arc, orbit: Orbit, like: Solution, targets: Targets, promised: Floats | float = 0.0
) -> Solution | None:
    """Correct `orbit` under the constraints, on the observations that `like` uses.

    The weighted residuals are led towards `promised`. None if the constraints are not met.
    """
    with suppress(PropagationError, InputError, np.linalg.LinAlgError):
        for count in range(_MOST_STEPS):
            equations = checked_equations(arc, orbit, Budget())
            scales, growth = natural_scales(arc, orbit, equations), _GROWTH**count
            pulls, is_met = targets.equations(orbit, scales, _FIRST_PULL_SIGMAS * growth)
            aimed = equations.augmented.copy()
            aimed[:, :, -1] -= promised
            whitened = equations.whitened(like.weights, aimed)
            drag = _FIRST_DRAG * growth * np.eye(len(scales), len(scales) + 1) / scales[:, None]
            adjustment = _adjustment(whitened, np.vstack([pulls, drag]), scales)
            if is_met and adjustment.correction_sigmas < _SETTLED_SIGMAS:
                adjustment = _adjustment(equations.whitened(like.weights), pulls, scales)
                found = replace(like, orbit=orbit, equations=equations, adjustment=adjustment)
                return with_covariance(replace(found, converged=True))
            orbit = stepped(arc, orbit, adjustment.correction(_LONGEST_STEP))
    return None


def _adjustment(whitened: Floats, rows: Floats, scales: Floats) -> Adjustment:
    pairs = np.stack([rows, np.zeros_like(rows)], axis=1)
    return Adjustment(np.vstack([whitened, pairs]), scales)


def _chi2(solution: Solution, targets: Targets) -> float:
    return solution.chi2 + targets.priors_chi2(solution.orbit)


def _cost(arc: Arc, solution: Solution, targets: Targets) -> float:
    return cost(arc, solution) + targets.priors_chi2(solution.orbit)
