"""Whether a covariance can be trusted, and a cloud of orbits for when it cannot."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from piazzi.ephemeris.arrays import Floats
from piazzi.ephemeris.errors import PropagationError
from piazzi.ephemeris.model import DELAY_TERM
from piazzi.ephemeris.planets import load_ephemeris
from piazzi.ephemeris.state import State
from piazzi.pipeline.core.arc import Arc
from piazzi.pipeline.core.orbit import Orbit
from piazzi.pipeline.correction.adjustment import Adjustment
from piazzi.pipeline.correction.differential import (
    FIRM_SIGMA,
    FLAT_SIGMA,
    Solution,
    settle,
    stepped,
)
from piazzi.pipeline.correction.iteration import Budget
from piazzi.pipeline.determination.quality import cost, excess
from piazzi.pipeline.measurement.equations import Equations, linearize
from piazzi.pipeline.preliminary.ranging import sample_orbits
from piazzi.pipeline.preliminary.revolutions import is_sparse, scattered_states

SAMPLE_COUNT = 200
# Over many revolutions a sample is costly, so fewer are drawn: so many integrator's steps' worth.
_MOST_STEPS, _FEWEST_SAMPLES = 40_000, 20
_LEAST_RISE, _GREATEST_RISE = 0.5, 2.0
# (1 ± this)² lies between them.
_SURELY_LINEAR_SIGMAS = 0.25
_FORESEEN_SIGMAS = 0.01
# Ranging assumes a conic, which serves for days, or for an apparition if the orbit is loose.
_RANGING_DAYS, _LOOSE_RANGING_DAYS, _RANGING_SIGMA = 5.0, 300.0, 0.01
# A Gaussian cloud has fewer than one sample in 10,000 so far out.
_STRAY_SIGMAS, _STRAY_SHARE = 4.0, 0.01
_TYPICAL_SHARE = 0.8
# When this many draws need no settling, the rest are not checked.
_STRAIGHT_DRAWS = 8
_ADMISSIBLE_CHI2 = 40.0


def nonlinearity(arc: Arc, solution: Solution) -> str:
    """Why the covariance misleads, or nothing if χ² is the paraboloid that it describes."""
    weakest = _weakest_axis(solution)
    if solution.equations.curvature_sigmas(weakest) < _SURELY_LINEAR_SIGMAS:
        return ""
    rises = []
    for step in (-weakest, weakest):
        try:
            moved = linearize(arc, solution.orbit.shifted(step), partials=False)
        except PropagationError:
            rises.append(math.inf)
            continue
        if not rises and _is_foreseen(solution, step, moved):
            return ""
        rises.append(moved.total_chi2(solution.weights) - solution.chi2)
    if all(_LEAST_RISE <= rise <= _GREATEST_RISE for rise in rises):
        return ""
    return (
        "The arc does not fix the orbit: one sigma either way along the weakest axis changes χ² "
        f"by {rises[0]:.2g} and {rises[1]:.2g}, and not by 1."
    )


def _is_foreseen(solution: Solution, step: Floats, moved: Equations) -> bool:
    """Whether the linear equations foresaw the residuals after this step.

    If so they foresee the opposite step too, since what bends the residuals goes as its square.
    """
    misses = (moved.weighted_residuals - solution.equations.after(step).weighted_residuals).ravel()
    return bool(misses @ misses < _FORESEEN_SIGMAS**2)


def _weakest_axis(solution: Solution) -> Floats:
    """One sigma along the weakest axis, with DT held.

    DT multiplies the accelerations, and so bends χ² however sure the path is.
    """
    adjustment, free = solution.adjustment, solution.orbit.free
    if DELAY_TERM not in free:
        return adjustment.sigma_axes[:, -1]
    column = 6 + free.index(DELAY_TERM)
    held = Adjustment(
        np.delete(solution.whitened, column, axis=2), np.delete(adjustment.scales, column)
    )
    return np.insert(held.sigma_axes[:, -1], column, 0.0)


def draw_samples(arc: Arc, solutions: list[Solution]) -> tuple[State, ...]:
    """Equally likely orbits at the epoch of the first solution, spread over its rivals too.

    They are to hold the truth, so their errors include the allowance for tails.
    """
    best = solutions[0]
    used = arc[best.used]
    loose = best.adjustment.weakest_sigma > _RANGING_SIGMA or len(solutions) > 1
    if suits_ranging(used, loose) and (samples := ranged_states(used, best.orbit, SAMPLE_COUNT)):
        return tuple(samples)

    wanted = SAMPLE_COUNT
    if best.adjustment.weakest_sigma > FIRM_SIGMA or len(solutions) > 1:
        steps = len(best.orbit.trajectory(*used.tdb_days[[0, -1]]).step_edges_tdb_days)
        wanted = int(np.clip(_MOST_STEPS / steps, _FEWEST_SAMPLES, SAMPLE_COUNT))
    costs = [cost(arc, solution) / excess(arc, best) for solution in solutions]
    counts = shares_of_samples(costs, wanted)
    random, drawn = np.random.default_rng(0), list[State]()
    for solution, count in zip(solutions, counts, strict=True):
        drawn += _resampled(arc, solution, count, random)
    return best.orbit.carry(tuple(drawn), best.orbit.state.tdb_days)


def ranged_states(used: Arc, orbit: Orbit, count: int) -> list[State]:
    """Samples by ranging, at the epoch and under the forces of an orbit that fits."""
    state, model = orbit.state, orbit.model
    ephemeris = load_ephemeris(model.kernels)
    return sample_orbits(
        used, ephemeris, count, seed=0, near=state, tdb_days=state.tdb_days, model=model
    )


def suits_ranging(used: Arc, loose: bool) -> bool:
    longest_days = _LOOSE_RANGING_DAYS if loose else _RANGING_DAYS
    return bool(np.ptp(used.tdb_days) < longest_days and used.optical.all()) and not is_sparse(used)


def shares_of_samples(costs: list[float], count: int) -> list[int]:
    """How many of `count` samples each solution deserves."""
    odds = np.exp((min(costs) - np.array(costs)) / 2)
    return [round(share) for share in (count * odds / odds.sum()).tolist()]


def strays(arc: Arc, solution: Solution, samples: tuple[State, ...]) -> tuple[State, ...]:
    """A rival, if too many orbits that fit lie where the covariance says that none can."""
    adjustment = solution.adjustment
    sigmas = _distances(samples, solution.orbit.state.vector, solution) / adjustment.weakest_sigma
    outside = np.flatnonzero(sigmas > _STRAY_SIGMAS * math.sqrt(arc.typical_tails))
    if len(outside) <= _STRAY_SHARE * len(samples):
        return ()
    return (samples[outside[np.argsort(sigmas[outside])[len(outside) // 2]]],)


def representative(solution: Solution, samples: tuple[State, ...]) -> State | None:
    """The middlemost sample, where the least-squares orbit would speak badly for the cloud."""
    if not samples:
        return None
    centre = np.median([sample.vector for sample in samples], axis=0)
    distances = _distances(samples, centre, solution)
    [own] = _distances((solution.orbit.state,), centre, solution)
    arbitrary = solution.adjustment.weakest_sigma > FLAT_SIGMA or not solution.converged
    atypical = np.mean(distances < own) > _TYPICAL_SHARE
    return samples[distances.argmin()] if arbitrary or atypical else None


def _distances(states: tuple[State, ...], centre: Floats, solution: Solution) -> Floats:
    vectors = np.array([state.vector for state in states]).reshape(-1, 6)
    distances: Floats = np.linalg.norm((vectors - centre) / solution.adjustment.scales[:6], axis=1)
    return distances


def with_cloud(orbit: Orbit, samples: tuple[State, ...], rivals: tuple[State, ...]) -> Orbit:
    """The orbit with its samples and rivals.

    The samples' scatter about it becomes the state's covariance if there are rivals, or if the two
    differ in the variance of the position by a factor of two, either way.
    """
    covariance = orbit.covariance
    if covariance is not None and len(samples) > 6:
        apart = np.array([sample.vector for sample in samples]) - orbit.state.vector
        formal, scatter = covariance[:6, :6], apart.T @ apart / len(apart)
        if rivals or not 0.5 < np.trace(scatter[:3, :3]) / np.trace(formal[:3, :3]) < 2:
            covariance = np.diag(np.diag(covariance))
            covariance[:6, :6] = scatter
    return replace(orbit, covariance=covariance, samples=samples, alternatives=rivals)


def _resampled(
    arc: Arc, solution: Solution, count: int, random: np.random.Generator
) -> Iterator[State]:
    """Draw from the covariance, then seek the orbit that really has the residuals so promised.

    This follows the valley of χ² round its bend (Oliver, He & Reynolds 1996).
    """
    if count <= 1:
        yield solution.orbit.state
        return
    adjustment, equations = solution.adjustment, solution.equations
    if solution.orbit.free:  # A sample is a state alone, so the other parameters stay put.
        state_only = np.delete(solution.whitened, slice(6, -1), axis=2)
        adjustment = Adjustment(state_only, adjustment.scales[:6])
    centre = replace(solution.orbit, free=())
    draws = random.normal(0, math.sqrt(arc.typical_tails), (count, 6)) @ adjustment.sigma_axes.T
    starts = [stepped(arc, centre, draw).state for draw in draws]
    if is_bent := adjustment.weakest_sigma > FIRM_SIGMA and is_sparse(arc):
        with suppress(PropagationError):
            used = arc[solution.used & arc.optical]
            starts = scattered_states(used, centre.model, centre.state, count, random)
    for index, (state, draw) in enumerate(zip(starts, draws, strict=True)):
        if not is_bent and index >= _STRAIGHT_DRAWS:
            yield state
            continue
        promised = equations.weighted_residuals - equations.weighted_partials[:, :, :6] @ draw
        found = settle(arc, replace(centre, state=state), solution.weights, Budget(), promised)
        is_bent = is_bent or not found or found.orbit.state is not state
        if found and found.chi2 < solution.chi2 + _ADMISSIBLE_CHI2 * arc.typical_tails:
            yield found.orbit.state
