"""Growing the fitted window, as far each time as the orbit can be trusted to reach."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from piazzi.ephemeris.arrays import Floats, Mask
from piazzi.ephemeris.errors import PropagationError
from piazzi.pipeline.core.arc import Arc, apparition_labels
from piazzi.pipeline.core.orbit import Orbit
from piazzi.pipeline.correction.adjustment import median, soft_weights
from piazzi.pipeline.correction.differential import Solution, correct
from piazzi.pipeline.correction.iteration import Budget
from piazzi.pipeline.determination.quality import same_orbit, usable
from piazzi.pipeline.measurement.equations import Equations, equations_along, linearize, path_to_fit
from piazzi.pipeline.preliminary.revolutions import REVOLVING_DAYS, linking_states

# A position predicted to a degree is within reach of the linear equations.
_REACHABLE_ARCSEC = 3600.0
# Below this a failed link is the fault of the observations or the forces, not of the start.
_WORTH_BRIDGING_ARCSEC = 300.0
# A window seldom predicts further than this many times its own length.
_LOOK_AHEAD = 100.0
# Rows fit while their median χ² is under this, or under that many times what it was.
_FITTING_CHI2, _FITTING_GROWTH = 20.0, 8.0
_MAX_BRANCHES = 4
# An orbit that so many clumps refuse is wrong, or has come to the end of what it can explain.
_MAX_FAILURES_IN_A_ROW = 4

# Beyond this relative sigma the line of variations is no longer straight.
_STRAIGHT_SIGMA = 0.1
_SWEEP_SIGMAS = 5.0
_SWEEP_STEP_ARCSEC = 3 * 3600.0
_FEWEST_TRIALS, _MOST_TRIALS = 21, 301
# With less spread than this, the orbit cannot also arrive a revolution early or late.
_AMBIGUOUS_ARCSEC = 20 * 3600.0
_MOST_STARTS = 6


class Foothold(NamedTuple):
    """A solution for the rows `window` of an arc."""

    window: slice
    solution: Solution


class _Extrapolation(NamedTuple):
    """What an orbit predicts for the rows `reach`, which include its own window."""

    reach: slice
    orbit: Orbit
    equations: Equations
    sigma_arcsec: Floats


def widen(arc: Arc, start: Foothold, budget: Budget) -> Iterator[Foothold]:
    """Take in every row that fits. There are several ends if a gap can be crossed several ways."""
    growing, branches = [(start, usable(arc), 0)], 1
    while growing:
        foothold, waiting, failures = growing.pop()
        waiting = waiting.copy()
        waiting[foothold.window] = False
        hopeful = waiting.any() and failures < _MAX_FAILURES_IN_A_ROW
        predicted = _extrapolate(arc, foothold, waiting, budget) if hopeful else None
        if predicted is None:
            yield foothold
            continue
        new, wider = _extend(arc, foothold, waiting, predicted, budget)
        wider = wider[: _MAX_BRANCHES - branches + 1]
        branches += max(len(wider) - 1, 0)
        growing += [(branch, waiting & ~new, 0) for branch in reversed(wider)]
        if not wider:
            growing.append((foothold, waiting & ~new, failures + 1))


def _extrapolate(
    arc: Arc, foothold: Foothold, waiting: Mask, budget: Budget
) -> _Extrapolation | None:
    window, solution = foothold
    times = arc.tdb_days
    first, last = times[window.start], times[window.stop - 1]
    ahead = times[waiting]
    gap_days = np.maximum(first - ahead, ahead - last)
    ahead = ahead[gap_days <= max(_LOOK_AHEAD * (last - first), 2 * gap_days.min())]

    orbit = solution.orbit
    budget.spend()
    with suppress(PropagationError):
        begun = solution.equations.path if solution.equations.shift is None else None
        path = path_to_fit(orbit, min(first, ahead[0]), max(last, ahead[-1]), begun)
        # A rough orbit may strike a planet that the true one misses: go as far as it gets.
        ahead = ahead[(ahead > path.first_tdb_days + 1e-3) & (ahead <= path.last_tdb_days)]
        if len(ahead):
            low, high = times.searchsorted(ahead[0]), times.searchsorted(ahead[-1], side="right")
            reach = slice(min(int(low), window.start), max(int(high), window.stop))
            equations = equations_along(arc[reach], orbit, path, orbit.unknowns)
            spread = equations.partials.reshape(-1, orbit.unknowns)
            spread = (spread @ solution.adjustment.sigma_axes).reshape(len(equations.chi2), -1)
            return _Extrapolation(reach, orbit, equations, np.sqrt(np.vecdot(spread, spread)))
    return None


def _extend(
    arc: Arc, foothold: Foothold, waiting: Mask, predicted: _Extrapolation, budget: Budget
) -> tuple[Mask, list[Foothold]]:
    """Try all that is within reach, then the next clump alone, then other starts for that."""
    sigma_arcsec = _worst_sigma_on_the_way(foothold.window, waiting, predicted)
    nearest = _nearest_clump(arc, foothold.window, sigma_arcsec)
    reachable = sigma_arcsec < _REACHABLE_ARCSEC
    trials = [nearest | reachable, nearest] if (reachable & ~nearest).any() else [nearest]
    uncertain = sigma_arcsec[nearest].min() > _REACHABLE_ARCSEC

    linked = []
    for new in trials:
        if linked := _link(arc, foothold, new, predicted.orbit, predicted, budget):
            break
    if uncertain or (not linked and sigma_arcsec[nearest].min() > _WORTH_BRIDGING_ARCSEC):
        target = int(sigma_arcsec.argmin())
        partials = predicted.equations.partials[target - predicted.reach.start]
        for start in _bridge_starts(arc, foothold, new, target, partials, bool(linked), budget):
            for found in _link(arc, foothold, new, start, None, budget):
                if not any(same_orbit(other.solution, found.solution) for other in linked):
                    linked.append(found)
    return new, sorted(linked, key=lambda found: found.solution.equations.chi2.clip(max=25).sum())


def _worst_sigma_on_the_way(window: slice, waiting: Mask, predicted: _Extrapolation) -> Floats:
    """For each waiting row, the greatest predicted sigma between the window and it."""
    seen = np.zeros(len(waiting), dtype=bool)
    seen[predicted.reach] = waiting[predicted.reach]
    sigma = np.zeros(len(waiting))
    predicted_arcsec = predicted.sigma_arcsec[seen[predicted.reach]]
    sigma[seen] = np.nan_to_num(predicted_arcsec, nan=1e30, posinf=1e30)
    sigma[window.stop :] = np.maximum.accumulate(sigma[window.stop :])
    sigma[: window.start] = np.maximum.accumulate(sigma[: window.start][::-1])[::-1]
    return np.where(seen, sigma, np.inf)


def _nearest_clump(arc: Arc, window: slice, sigma_arcsec: Floats) -> Mask:
    """The best-predicted rows on one side of the window, all of one apparition."""
    best = sigma_arcsec.argmin()
    apparitions = apparition_labels(arc.tdb_days)
    same_side = (np.arange(len(arc)) < window.start) == (best < window.start)
    alike = sigma_arcsec <= 3 * sigma_arcsec[best]
    return alike & same_side & (apparitions == apparitions[best])  # type: ignore[no-any-return]


def _link(
    arc: Arc,
    foothold: Foothold,
    new: Mask,
    start: Orbit,
    predicted: _Extrapolation | None,
    budget: Budget,
) -> list[Foothold]:
    """The solution of the old rows and the new together, if it fits both."""
    weights = np.zeros(len(arc))
    weights[foothold.window] = foothold.solution.weights
    old, rows = weights > 0, np.flatnonzero(new)
    window = slice(min(foothold.window.start, rows[0]), max(foothold.window.stop, rows[-1] + 1))
    equations, weights[new] = None, 1.0
    if predicted is not None:
        offset = predicted.reach.start
        equations = predicted.equations.part(slice(window.start - offset, window.stop - offset))
        misses = np.vecdot(equations.residuals, equations.residuals)[new[window]]
        weights[new] = soft_weights(misses / (1 + predicted.sigma_arcsec[rows - offset] ** 2))

    part = arc[window]
    try:
        solution = correct(part, start, weights[window], budget, "widening", equations, rough=True)
    except PropagationError:
        return []
    before = foothold.solution.equations.chi2[foothold.solution.used]
    limit = max(_FITTING_CHI2, _FITTING_GROWTH * median(before))
    fits = all(median(solution.equations.chi2[rows[window]]) < limit for rows in (old, new))
    return [Foothold(window, solution)] if fits else []


def _bridge_starts(
    arc: Arc,
    foothold: Foothold,
    new: Mask,
    target_row: int,
    target_partials: Floats,
    only_rivals: bool,
    budget: Budget,
) -> list[Orbit]:
    """Starts for crossing a gap so long that the object could be anywhere along its track.

    They are the orbits that fit the window and pass closest to the observation `target_row`.
    """
    window, solution = foothold
    rows, straight = new.copy(), solution.adjustment.weakest_sigma < _STRAIGHT_SIGMA
    rows[window] |= solution.used
    if not straight and np.ptp(arc.tdb_days[rows]) > REVOLVING_DAYS:
        epoch = float(arc.tdb_days[rows].mean())
        states = linking_states(arc[rows], solution.orbit.model, epoch, budget.spend)
        return [replace(solution.orbit, state=state) for state in islice(states, _MOST_STARTS)]

    axes = solution.adjustment.sigma_axes
    _, spreads_arcsec, directions = np.linalg.svd(target_partials @ axes)
    if only_rivals and straight and spreads_arcsec[0] < _AMBIGUOUS_ARCSEC:
        return []
    trials = _swept(solution.orbit, axes @ directions[0], spreads_arcsec[0])
    target = arc[target_row : target_row + 1]
    misses = np.array([_miss_arcsec(target, trial, budget) for trial in trials])
    walled = np.concatenate([[math.inf], misses, [math.inf]])
    misses[(misses > walled[:-2]) | (misses > walled[2:])] = math.inf
    return [trials[k] for k in np.argsort(misses)[:_MOST_STARTS] if misses[k] < math.inf]


def _swept(orbit: Orbit, one_sigma: Floats, spread_arcsec: float) -> list[Orbit]:
    """Along the line of variations (Milani 1999), closely enough to miss no revolution."""
    wanted = 2 * _SWEEP_SIGMAS * spread_arcsec / _SWEEP_STEP_ARCSEC
    count = int(np.clip(wanted, _FEWEST_TRIALS, _MOST_TRIALS))
    return [orbit.shifted(k * one_sigma) for k in np.linspace(-1, 1, count) * _SWEEP_SIGMAS]


def _miss_arcsec(target: Arc, orbit: Orbit, budget: Budget) -> float:
    budget.spend()
    try:
        miss = math.hypot(*linearize(target, orbit, partials=False).residuals[0])
    except PropagationError:
        return math.inf
    return miss if math.isfinite(miss) else math.inf
