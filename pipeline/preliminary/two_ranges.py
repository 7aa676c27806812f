"""Least squares on the conic through two lines of sight: the engine of most of the methods.

A trial orbit is six numbers: the shifts of the first and of the last direction, in sigmas along
their two axes; ln(ρ_last/ρ_first); and ln √(ρ_first ρ_last). Lambert's problem turns them into
a state. The residuals are nearly linear in the first five, however short the arc.
"""

import math
from typing import NamedTuple

import numpy as np

from piazzi.ephemeris.arrays import Floats
from piazzi.ephemeris.compiler import inlined, kernel
from piazzi.ephemeris.constants import LIGHT_AU_PER_DAY
from piazzi.ephemeris.kepler import advance
from piazzi.ephemeris.lambert import transfer
from piazzi.ephemeris.vectors import Vector, combine, cross, dot, norm, vector_at
from piazzi.pipeline.preliminary.places import in_sigmas, sight
from piazzi.pipeline.preliminary.sightings import (
    AXIS_1,
    AXIS_2,
    CENTER_POSITION,
    CENTER_VELOCITY,
    DIRECTION,
    GM,
    OBSERVER,
    SUN_GM,
    TIME,
    Sightings,
    put,
)

LOG_RATIO, LOG_RANGE = 4, 5
MAX_ITERATIONS = 25
MAX_HALVINGS = 8
# A range may change by a factor of e in one step; a linear model knows nothing beyond.
LONGEST_STEP = 1.0
# Rounding swamps a smaller difference on a tracklet, and curvature a larger one on a long arc.
DIFFERENCE = 1e-5
# Added to the normal matrix, so that a direction which nothing constrains takes no wild step.
RIDGE = 1e-8


class Adjusted(NamedTuple):
    """A row for each trial."""

    trials: Floats
    vectors: Floats
    """Relative to the centre, at the epoch of the sightings."""
    chi2: Floats
    log_volume: Floats
    """Half the logarithm of the determinant of the free unknowns' covariance."""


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
    trials, results = np.array(trials, dtype=float), np.empty((len(trials), 8))
    kicks = np.empty((0, 0)) if kicks is None else kicks
    options = (LOG_RANGE if hold_range else 6), float(prefer_slow), tolerance_chi2
    _adjust(sightings.table, sightings.center, trials, kicks, results, *options)
    return Adjusted(trials, results[:, :6], results[:, 6], results[:, 7])


def trials_through(first_au: Floats, last_au: Floats) -> Floats:
    """The trials that pass exactly through the first and last places, at these distances."""
    trials = np.zeros((len(first_au), 6))
    trials[:, LOG_RATIO] = np.log(last_au / first_au)
    trials[:, LOG_RANGE] = np.log(last_au * first_au) / 2
    return trials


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
    # Six rows of partials and one of residuals; `spare` takes those of a varied trial.
    equations, spare, factor = np.zeros((7, size)), np.zeros((7, size)), np.zeros((7, 7))
    step, varied, state = np.zeros(6), np.zeros(6), np.zeros(7)
    for index in range(len(trials)):
        trial, result = trials[index], results[index]
        cost = _evaluate(table, center, trial, pull, equations, state)
        for iteration in range(MAX_ITERATIONS):
            for unknown in range(LOG_RATIO, free):
                _copy(trial, varied)
                varied[unknown] += DIFFERENCE
                _evaluate(table, center, varied, pull, spare, state)
                for k in range(size):
                    equations[unknown, k] = (spare[6, k] - equations[6, k]) / DIFFERENCE
            gain, result[7] = _factorise(equations, free, factor, step)
            if not gain > tolerance or iteration == MAX_ITERATIONS - 1:
                break
            _back_substitute(factor, free, step)
            length = min(1.0, LONGEST_STEP / max(abs(step[LOG_RATIO]), abs(step[LOG_RANGE])))
            before = cost
            for _ in range(MAX_HALVINGS):
                for unknown in range(6):
                    varied[unknown] = trial[unknown] + length * step[unknown]
                cost, length = _evaluate(table, center, varied, pull, equations, state), length / 3
                if cost < before:
                    break
            if not cost < before:
                break
            _copy(varied, trial)
        if len(kicks):
            _copy(kicks[index], step)
            _back_substitute(factor, free, step)
            for unknown in range(free):
                trial[unknown] += step[unknown]
        result[6] = _evaluate(table, center, trial, 0.0, equations, state)
        position, velocity = advance(
            vector_at(state, 0), vector_at(state, 3), -state[6], center[GM]
        )
        put(result, 0, 1.0, position)
        put(result, 3, 1.0, velocity)


@kernel
def _evaluate(
    table: Floats, center: Floats, trial: Floats, pull: float, equations: Floats, state: Floats
) -> float:
    """Fill in the residuals, their partials by the shifts, and the first state and its time."""
    first, last, gm = table[0], table[len(table) - 1], center[GM]
    first_au = math.exp(trial[LOG_RANGE] - trial[LOG_RATIO] / 2)
    last_au = math.exp(trial[LOG_RANGE] + trial[LOG_RATIO] / 2)
    start, start_1, start_2 = _end_point(first, first_au, trial[0], trial[1])
    end, end_1, end_2 = _end_point(last, last_au, trial[2], trial[3])
    days, span = first[TIME] - first_au / LIGHT_AU_PER_DAY, last[TIME] - first[TIME]
    flight = span - (last_au - first_au) / LIGHT_AU_PER_DAY
    velocity, f_end, g_end = transfer(start, end, flight, gm, False)
    put(state, 0, 1.0, start)
    put(state, 3, 1.0, velocity)
    state[6] = days
    if not norm(velocity) < LIGHT_AU_PER_DAY:
        equations[6, 0] = math.nan
        return math.inf

    cost = 0.0
    for index in range(len(table)):
        row = table[index]
        guess_au = first_au + (last_au - first_au) * (row[TIME] - first[TIME]) / span
        offset, distance, f, g = sight(row, start, velocity, days, gm, guess_au)
        residuals = in_sigmas(row, offset)
        # The point is c₁ start + c₃ end, and a shift of an end barely changes c₁ and c₃.
        c1, c3 = (f - g * f_end / g_end) / distance, g / g_end / distance
        for side in range(2):
            axis, k = vector_at(row, AXIS_1 + 3 * side), 2 * index + side
            equations[0, k], equations[1, k] = c1 * dot(axis, start_1), c1 * dot(axis, start_2)
            equations[2, k], equations[3, k] = c3 * dot(axis, end_1), c3 * dot(axis, end_2)
            equations[6, k] = residuals[side]
            cost += residuals[side] ** 2

    sun_au = norm(combine(1.0, start, 1.0, vector_at(center, CENTER_POSITION)))
    per_speed = pull * math.sqrt(sun_au / center[SUN_GM])
    haste = combine(per_speed, velocity, per_speed, vector_at(center, CENTER_VELOCITY))
    put(equations[6], 2 * len(table), 1.0, haste)
    return cost + dot(haste, haste)


@inlined
def _end_point(
    row: Floats, distance_au: float, shift_1: float, shift_2: float
) -> tuple[Vector, Vector, Vector]:
    """A point near a line of sight, and how it moves for one sigma along either axis."""
    direction = vector_at(row, DIRECTION)
    across_1 = cross(vector_at(row, AXIS_2), direction)
    across_2 = cross(direction, vector_at(row, AXIS_1))
    scale = distance_au / dot(vector_at(row, AXIS_1), across_1)
    move_1, move_2 = (
        combine(scale, across_1, 0.0, direction),
        combine(scale, across_2, 0.0, direction),
    )
    on_line = combine(1.0, vector_at(row, OBSERVER), distance_au, direction)
    return combine(1.0, on_line, 1.0, combine(shift_1, move_1, shift_2, move_2)), move_1, move_2


@inlined
def _factorise(equations: Floats, free: int, factor: Floats, step: Floats) -> tuple[float, float]:
    """Cholesky's factor of the normal equations, with the forward solution left in `step`.

    Returns the chi-square that a full step would gain, and the log volume of the unknowns.
    """
    gain, volume = 0.0, 1.0
    for j in range(free):
        for i in range(j, free + 1):
            row = equations[i if i < free else 6]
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
