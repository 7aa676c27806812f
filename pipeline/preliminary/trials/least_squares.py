"""Least squares on trial orbits, by Gauss-Newton steps."""

import math
from typing import NamedTuple

import numpy as np

from piazzi.ephemeris.arrays import Floats
from piazzi.ephemeris.compiler import inlined, kernel
from piazzi.ephemeris.constants import ARCSEC_RAD
from piazzi.ephemeris.kepler import advance
from piazzi.ephemeris.vectors import combine, vector_at
from piazzi.pipeline.preliminary.sightings import GM, Sightings, put
from piazzi.pipeline.preliminary.trials.orbit import (
    DRIFT,
    LOG_RANGE,
    LOG_RATIO,
    PATH_SIZE,
    RESIDUALS,
    SHIFT,
    SQUARES,
    START,
    START_DAYS,
    VELOCITY,
    evaluate,
)

MAX_ITERATIONS = 25
MAX_RETREATS = 8
# A trial that misses by over ten sigmas is not polished for less than this share of its miss.
HOPELESS_CHI2, HOPELESS_SHARE = 100.0, 0.2
# A range may change by a factor of e in one step; a linear model knows nothing beyond.
LONGEST_STEP = 1.0
# Rounding swamps a smaller difference on a tracklet, and curvature a larger one on a long arc.
DIFFERENCE = 1e-5
# Added to the normal matrix, so that a direction which nothing constrains takes no wild step.
RIDGE = 1e-8
# The columns of a result, after the six of its state.
CHI2, LOG_VOLUME, RMS_ARCSEC, RESULT_SIZE = 6, 7, 8, 9


class Adjusted(NamedTuple):
    """A row for each trial."""

    trials: Floats
    vectors: Floats
    """Relative to the centre, at the epoch of the sightings."""
    chi2: Floats
    log_volume: Floats
    """Half the logarithm of the determinant of the free unknowns' covariance."""
    rms_arcsec: Floats


def adjust(
    sightings: Sightings,
    trials: Floats,
    *,
    hold_range: bool = False,
    prefer_slow: bool = True,
    tolerance_chi2: float = 0.01,
    kicks: Floats | None = None,
) -> Adjusted:
    """Improve each trial by Gauss-Newton steps, until a step would gain under `tolerance_chi2`.

    `prefer_slow` adds (speed / circular speed)² to what is minimised: nothing beside real
    information, but it settles what the places leave open. `kicks`, in sigmas, then scatter
    each result by its own covariance.
    """
    trials, results = np.array(trials, dtype=float), np.empty((len(trials), RESULT_SIZE))
    kicks = np.empty((0, 0)) if kicks is None else kicks
    options = (LOG_RANGE if hold_range else 6), float(prefer_slow), tolerance_chi2
    _adjust(sightings.table, sightings.center, trials, kicks, results, *options)
    return Adjusted(trials, results[:, :6], *results[:, CHI2:].T)


@kernel
def _adjust(
    table: Floats,
    center: Floats,
    trials: Floats,
    kicks: Floats,
    results: Floats,
    free: int,
    pull: float,
    tolerance: float,
) -> None:
    size = 2 * len(table) + 3
    # `spare` takes the equations of a varied trial.
    equations, spare, factor = np.zeros((7, size)), np.zeros((7, size)), np.zeros((7, 7))
    step, varied, path = np.zeros(6), np.zeros(6), np.zeros(PATH_SIZE)
    for index in range(len(trials)):
        trial, result = trials[index], results[index]
        cost = evaluate(table, center, trial, pull, equations, path)
        for iteration in range(1, MAX_ITERATIONS + 1):
            for unknown in range(LOG_RATIO, free):
                _copy(trial, varied)
                varied[unknown] += DIFFERENCE
                evaluate(table, center, varied, pull, spare, path)
                for k in range(size):
                    change = spare[RESIDUALS, k] - equations[RESIDUALS, k]
                    equations[unknown, k] = change / DIFFERENCE
            gain, result[LOG_VOLUME] = _factorise(equations, free, factor, step)
            hopeless = HOPELESS_SHARE * max(cost - HOPELESS_CHI2 * size, 0.0)
            if not gain > tolerance + hopeless or iteration == MAX_ITERATIONS:
                break
            _back_substitute(factor, free, step)
            length = min(1.0, LONGEST_STEP / max(abs(step[LOG_RATIO]), abs(step[LOG_RANGE])))
            for _ in range(MAX_RETREATS):
                for unknown in range(6):
                    varied[unknown] = trial[unknown] + length * step[unknown]
                reached, length = evaluate(table, center, varied, pull, equations, path), length / 3
                if reached < cost:
                    break
            if not reached < cost:
                break
            cost = reached
            _copy(varied, trial)
        if len(kicks):
            _scatter(trial, kicks[index], factor, free, step)
        result[CHI2] = evaluate(table, center, trial, 0.0, equations, path)
        result[RMS_ARCSEC] = math.sqrt(path[SQUARES] / (2 * len(table))) / ARCSEC_RAD
        _state_at_epoch(path, center[GM], result)


@inlined
def _scatter(trial: Floats, kick: Floats, factor: Floats, free: int, step: Floats) -> None:
    _copy(kick, step)
    _back_substitute(factor, free, step)
    for unknown in range(free):
        trial[unknown] += step[unknown]


@inlined
def _state_at_epoch(path: Floats, gm: float, state: Floats) -> None:
    start, velocity = vector_at(path, START), vector_at(path, VELOCITY)
    position, velocity = advance(start, velocity, -path[START_DAYS], gm)
    put(state, 0, 1.0, combine(1.0, position, 1.0, vector_at(path, SHIFT)))
    put(state, 3, 1.0, combine(1.0, velocity, 1.0, vector_at(path, DRIFT)))


@inlined
def _factorise(equations: Floats, free: int, factor: Floats, step: Floats) -> tuple[float, float]:
    """Cholesky's factor of the normal equations, with the forward solution left in `step`.

    Returns the chi-square that a full step would gain, and the log volume of the unknowns.
    """
    gain, volume = 0.0, 1.0
    for j in range(free):
        for i in range(j, free + 1):
            row = equations[i if i < free else RESIDUALS]
            total = 0.0
            for k in range(len(row)):
                total += row[k] * equations[j, k]
            for k in range(j):
                total -= factor[i, k] * factor[j, k]
            factor[i, j] = math.sqrt(abs(total) + RIDGE) if i == j else total / factor[j, j]
        step[j] = -factor[free, j]
        gain, volume = gain + step[j] ** 2, volume / factor[j, j]
    return gain, math.log(volume)


@inlined
def _back_substitute(factor: Floats, free: int, step: Floats) -> None:
    for i in range(free - 1, -1, -1):
        for k in range(i + 1, free):
            step[i] -= factor[k, i] * step[k]
        step[i] /= factor[i, i]


@inlined
def _copy(source: Floats, target: Floats) -> None:
    for index in range(len(source)):
        target[index] = source[index]
