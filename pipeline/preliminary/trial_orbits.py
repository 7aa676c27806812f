"""Trial orbits between two distances, on which `gauss`, `herget` and `ranging` all rest.

A trial is the conic between two points near the first and last lines of sight. It is six numbers:
the shifts of the first and of the last direction, in sigmas along their two axes;
ln(ρ_last/ρ_first); and ln √(ρ_first ρ_last). Lambert's problem turns them into a state. The
residuals are nearly linear in the first five, however short the arc, so Gauss-Newton steps serve.
"""

import math
from typing import NamedTuple

import numpy as np

from piazzi.ephemeris.arrays import Floats
from piazzi.ephemeris.compiler import inlined, kernel
from piazzi.ephemeris.constants import ARCSEC_RAD, LIGHT_AU_PER_DAY
from piazzi.ephemeris.kepler import advance, transfer
from piazzi.ephemeris.vectors import Vector, combine, cross, dot, norm, scaled, vector_at
from piazzi.pipeline.preliminary.sightings import (
    AXIS_1,
    AXIS_2,
    CENTER_POSITION,
    CENTER_VELOCITY,
    DIRECTION,
    GM,
    OBSERVER,
    SUN_GM,
    THIRD_FIRST,
    THIRD_GM,
    THIRD_LAST,
    TIME,
    Sightings,
    in_sigmas,
    put,
    sight,
)

LOG_RATIO, LOG_RANGE = 4, 5
# The row of the equations that follows the six of partials.
RESIDUALS = 6
# A path: the conic's first position and velocity, their time, what the third body adds to the
# position and velocity at the epoch, and the sum of the squared misses in radians.
START, VELOCITY, START_DAYS, SHIFT, DRIFT, SQUARES, PATH_SIZE = 0, 3, 6, 7, 10, 13, 14

# Three samples cannot follow a pull that peaks sharply, so it is blurred by this share of the way.
BLUR = 0.15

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


class AdjustedTrials(NamedTuple):
    """A row for each trial."""

    trials: Floats
    vectors: Floats
    """Relative to the centre, at the epoch of the sightings."""
    chi2: Floats
    log_volume: Floats
    """Half the logarithm of the determinant of the free unknowns' covariance."""
    rms_arcsec: Floats


def trial_through(first_au: float, last_au: float) -> Floats:
    """One row: the trial through the first and last observations, at these distances."""
    return np.array([[0, 0, 0, 0, math.log(last_au / first_au), math.log(last_au * first_au) / 2]])


def adjust(
    sightings: Sightings,
    trials: Floats,
    *,
    hold_range: bool = False,
    prefer_slow: bool = True,
    tolerance_chi2: float = 0.01,
    kicks: Floats | None = None,
) -> AdjustedTrials:
    """Improve each trial by Gauss-Newton steps, until a step would gain under `tolerance_chi2`.

    `prefer_slow` adds (speed / circular speed)² to what is minimised: nothing beside real
    information, but it settles what the observations leave open. `kicks`, in sigmas, then scatter
    each result by its own covariance.
    """
    trials, results = np.array(trials, dtype=float), np.empty((len(trials), RESULT_SIZE))
    kicks = np.empty((0, 0)) if kicks is None else kicks
    options = (LOG_RANGE if hold_range else 6), float(prefer_slow), tolerance_chi2
    _adjust(sightings.table, sightings.center, trials, kicks, results, *options)
    return AdjustedTrials(trials, results[:, :6], *results[:, CHI2:].T)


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
        cost = _evaluate(table, center, trial, pull, equations, path)
        for iteration in range(1, MAX_ITERATIONS + 1):
            for unknown in range(LOG_RATIO, free):
                _copy(trial, varied)
                varied[unknown] += DIFFERENCE
                _evaluate(table, center, varied, pull, spare, path)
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
                reached = _evaluate(table, center, varied, pull, equations, path)
                if reached < cost:
                    break
                length /= 3
            if not reached < cost:
                break
            cost = reached
            _copy(varied, trial)
        if len(kicks):
            _scatter(trial, kicks[index], factor, free, step)
        result[CHI2] = _evaluate(table, center, trial, 0.0, equations, path)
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


@kernel
def _evaluate(
    table: Floats, center: Floats, trial: Floats, pull: float, equations: Floats, path: Floats
) -> float:
    """Fill in the path, and the residuals with their partials. Returns the sum of squares."""
    first, last, gm = table[0], table[len(table) - 1], center[GM]
    first_au = math.exp(trial[LOG_RANGE] - trial[LOG_RATIO] / 2)
    last_au = math.exp(trial[LOG_RANGE] + trial[LOG_RATIO] / 2)
    start, start_1, start_2 = _end_point(first, first_au, trial[0], trial[1])
    end, end_1, end_2 = _end_point(last, last_au, trial[2], trial[3])
    moves = start_1, start_2, end_1, end_2
    days, span = first[TIME] - first_au / LIGHT_AU_PER_DAY, last[TIME] - first[TIME]
    flight = span - (last_au - first_au) / LIGHT_AU_PER_DAY
    velocity, f_end, g_end = transfer(start, end, flight, gm, False)
    if not norm(velocity) < LIGHT_AU_PER_DAY:
        equations[RESIDUALS, 0] = path[START_DAYS] = math.nan
        return math.inf

    disturbing = _disturbance(center, start, end)
    shift, drift = _departure(disturbing, -days / flight, flight)
    for column, vector in ((START, start), (VELOCITY, velocity), (SHIFT, shift), (DRIFT, drift)):
        put(path, column, 1.0, vector)
    path[START_DAYS] = days

    cost = squares = 0.0
    for index in range(len(table)):
        row = table[index]
        share = (row[TIME] - first[TIME]) / span
        shift, _ = _departure(disturbing, share, flight)
        guess_au = first_au + share * (last_au - first_au)
        offset, distance, f, g = sight(row, start, velocity, days, gm, guess_au, shift)
        squares += dot(offset, offset)
        # The point is c₁ start + c₃ end, and a shift of an end barely changes c₁ and c₃.
        c1, c3 = (f - g * f_end / g_end) / distance, g / g_end / distance
        for side, residual in enumerate(in_sigmas(row, offset)):
            axis = vector_at(row, AXIS_1 + 3 * side)
            cost += _equation(equations, 2 * index + side, residual, axis, c1, c3, moves)
    path[SQUARES] = squares

    # The velocity is (end − f start)/g.
    factors = -f_end / g_end, 1 / g_end
    return cost + _speed_equations(equations, center, pull, start, velocity, factors, moves)


@inlined
def _speed_equations(
    equations: Floats,
    center: Floats,
    pull: float,
    start: Vector,
    velocity: Vector,
    factors: tuple[float, float],
    moves: tuple[Vector, Vector, Vector, Vector],
) -> float:
    """The last three equations: `pull` times the velocity over the circular speed about the Sun."""
    sun_au = norm(combine(1.0, start, 1.0, vector_at(center, CENTER_POSITION)))
    weight, cost = pull * math.sqrt(sun_au / center[SUN_GM]), 0.0
    for side in range(3):
        axis = weight * (side == 0), weight * (side == 1), weight * (side == 2)
        haste = weight * (velocity[side] + center[CENTER_VELOCITY + side])
        k = equations.shape[1] - 3 + side
        cost += _equation(equations, k, haste, axis, factors[0], factors[1], moves)
    return cost


@inlined
def _equation(
    equations: Floats,
    k: int,
    residual: float,
    axis: Vector,
    c1: float,
    c3: float,
    moves: tuple[Vector, Vector, Vector, Vector],
) -> float:
    """Write the equation of a residual that measures c₁ start + c₃ end along `axis`."""
    equations[0, k], equations[1, k] = c1 * dot(axis, moves[0]), c1 * dot(axis, moves[1])
    equations[2, k], equations[3, k] = c3 * dot(axis, moves[2]), c3 * dot(axis, moves[3])
    equations[RESIDUALS, k] = residual
    return residual * residual


@inlined
def _end_point(
    row: Floats, distance_au: float, shift_1: float, shift_2: float
) -> tuple[Vector, Vector, Vector]:
    """A point near a line of sight, and how it moves for one sigma along either axis."""
    direction = vector_at(row, DIRECTION)
    across_1 = cross(vector_at(row, AXIS_2), direction)
    across_2 = cross(direction, vector_at(row, AXIS_1))
    scale = distance_au / dot(vector_at(row, AXIS_1), across_1)
    move_1, move_2 = scaled(scale, across_1), scaled(scale, across_2)
    on_line = combine(1.0, vector_at(row, OBSERVER), distance_au, direction)
    return combine(1.0, on_line, 1.0, combine(shift_1, move_1, shift_2, move_2)), move_1, move_2


@inlined
def _disturbance(center: Floats, start: Vector, end: Vector) -> tuple[Vector, Vector, Vector]:
    """To first order, how the Earth bends a path about the Sun, or the Sun one about the Earth.

    At 0.02 au either is worth arcseconds in a day. Returns a, b, c in the acceleration
    a + bs + cs², where s runs from 0 to 1 along the path.
    """
    body_first, body_last = vector_at(center, THIRD_FIRST), vector_at(center, THIRD_LAST)
    from_first = combine(1.0, start, -1.0, body_first)
    from_last = combine(1.0, end, -1.0, body_last)
    chord = combine(1.0, from_last, -1.0, from_first)
    gm, blur2 = center[THIRD_GM], BLUR**2 * dot(chord, chord)
    first, last = _tide(gm, start, body_first, blur2), _tide(gm, end, body_last, blur2)
    halfway = combine(0.5, start, 0.5, end), combine(0.5, body_first, 0.5, body_last)
    c = combine(2.0, combine(1.0, first, 1.0, last), -4.0, _tide(gm, halfway[0], halfway[1], blur2))
    return first, combine(1.0, combine(1.0, last, -1.0, first), -1.0, c), c


@inlined
def _tide(gm: float, position: Vector, body: Vector, blur2: float) -> Vector:
    """The body's pull at a position, less its pull on the centre."""
    if gm == 0:
        return 0.0, 0.0, 0.0
    toward = combine(1.0, body, -1.0, position)
    near2, far2 = dot(toward, toward) + blur2, dot(body, body) + blur2
    return combine(gm / (near2 * math.sqrt(near2)), toward, -gm / (far2 * math.sqrt(far2)), body)


@inlined
def _departure(
    terms: tuple[Vector, Vector, Vector], s: float, flight_days: float
) -> tuple[Vector, Vector]:
    """What the disturbance adds to the position and velocity at `s`. The ends do not move."""
    a, b, c = terms
    shift = combine(1.0, combine((s**2 - s) / 2, a, (s**3 - s) / 6, b), (s**4 - s) / 12, c)
    drift = combine(1.0, combine(s - 1 / 2, a, s**2 / 2 - 1 / 6, b), s**3 / 3 - 1 / 12, c)
    return scaled(flight_days**2, shift), scaled(flight_days, drift)
