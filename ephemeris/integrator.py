"""The integrator: its steps, the motion within each, and the variational equations.

Steps are powers of two in days, aligned to multiples of their length. Their nodes are therefore
the same for every object, and the perturbers there come from one cache.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from piazzi.ephemeris.arrays import Floats
from piazzi.ephemeris.collocation import advance, node_positions, node_velocities, roughness_au
from piazzi.ephemeris.compiler import inlined, kernel, subroutine
from piazzi.ephemeris.forces import (
    SUN,
    Forces,
    faint_forces,
    gravity_gradient,
    inverse_square,
    is_near_a_figure,
    parameter_partial,
    planets_pull,
    weak_forces,
)
from piazzi.ephemeris.lanes import (
    NODE_COUNT,
    Vectors,
    at_node,
    dot,
    lanes,
    largest,
    load,
    sqrt,
    store,
    vectors,
)
from piazzi.ephemeris.node_cache import NodeCache, slot_of
from piazzi.ephemeris.spk import Series

_NO_BODY = -1
# Why a run ended, when not by striking the body of that index.
ARRIVED, OUT_OF_ROOM, STALLED = _NO_BODY, -2, -3

# 64 days would alias the harmonics of Mercury's orbit, at a cost of 100 m in 30 years.
_LONGEST_STEP_DAYS = 32.0
_SHORTEST_STEP_DAYS = 2.0**-24
# Double a step only with some margin, since a refused step is wasted work.
_DOUBLING_OVERLENGTH = 0.45

# A step this rough has a dense output good to about 0.2 m, and ends far better than that.
_ROUGHNESS_LIMIT_AU = 1e-8
# An error of this size in the velocity grows to a metre in about 60 years.
_VELOCITY_LIMIT_AU_PER_DAY = 1e-16
# The iterations stop at these relative changes; each gains a factor of about 100 or more.
_GUESSED, _SETTLED = 1e-5, 1e-14
_MAX_ITERATIONS = 12
# A force changes by at most so many times the relative change of the velocity within a step,
# since no step is much longer than the time that it takes to pass a perturber.
_WEAK_STEEPNESS = 8.0
# Steps are far shorter than this at the surface of any body.
_NEAR_A_SURFACE_DAYS = 4.0

# The change of a variation's last iteration; the error that it leaves is a hundred times less.
_VARIATION_SETTLED = 1e-8
# By this iteration a variation is good to a thousandth, which is ample for the faint forces.
_FAINT_ITERATION = 2
# 150 m: far above rounding, and far below the distance to any surface.
_NUDGE_AU = 1e-9


class Steps(NamedTuple):
    """The dense output, in order of time. Column 0 is the motion; the rest are its partials."""

    edges_days: Floats
    """One more than there are steps."""
    starts: Floats
    """(step, column, 6): position and velocity at the step's earlier edge."""
    accelerations: Floats
    """(step, column, 3, node)"""


def room_for(count: int, columns: int) -> Steps:
    starts = np.empty((count, columns, 6))
    return Steps(np.empty(count + 1), starts, np.empty((count, columns, 3, NODE_COUNT)))


@partial(kernel, allocates=False)
def integrate(
    series: Series,
    cache: NodeCache,
    forces: Forces,
    steps: Steps,
    edge: int,
    state: Floats,
    goal_days: float,
    limit_days: float,
) -> tuple[int, int]:
    """Carry `state` in place from `steps.edges_days[edge]` to the goal or a little past it.

    It heads towards `limit_days`, and never passes that. Returns the last edge reached and the
    reason for stopping.
    """
    time = steps.edges_days[edge]
    sign = 1 if limit_days > time else -1
    grid_days = _LONGEST_STEP_DAYS
    while sign * (goal_days - time) > 0.0:
        index = edge if sign > 0 else edge - 1
        if not 0 <= index < len(steps.starts):
            return edge, OUT_OF_ROOM
        next_time = sign * min(
            (math.floor(sign * time / grid_days) + 1) * grid_days, sign * limit_days
        )
        step_days = next_time - time
        slot = slot_of(cache, series, min(time, next_time), abs(step_days))
        accelerations = steps.accelerations[index]

        overlength = _solve_motion(forces, cache, slot, time, step_days, state, accelerations)
        if not overlength <= 1.0:
            while grid_days >= abs(step_days):
                grid_days /= 2.0
            if grid_days < _SHORTEST_STEP_DAYS:
                return edge, STALLED
            continue

        struck = _struck_body(forces, cache, slot, step_days, state, load(accelerations, (0,)))
        if len(state) > 1:
            _solve_variations(forces, cache, slot, time, step_days, state, accelerations)
        _finish_step(steps, index, state, step_days)
        edge, time = edge + sign, next_time
        steps.edges_days[edge] = time
        if struck != _NO_BODY:
            return edge, struck
        if overlength * grid_days < _DOUBLING_OVERLENGTH * abs(step_days):
            grid_days = _doubled_if_aligned(grid_days, time)
    return edge, ARRIVED


@inlined
def _finish_step(steps: Steps, index: int, state: Floats, step_days: float) -> None:
    for column in range(len(state)):
        for axis in range(6 if step_days > 0.0 else 0):
            steps.starts[index, column, axis] = state[column, axis]
        advance(state, column, load(steps.accelerations, (index, column)), step_days)
        for axis in range(6 if step_days < 0.0 else 0):
            steps.starts[index, column, axis] = state[column, axis]


@inlined
def _doubled_if_aligned(grid_days: float, time: float) -> float:
    doubled = 2.0 * grid_days
    aligned = math.floor(time / doubled) * doubled == time
    return doubled if aligned and doubled <= _LONGEST_STEP_DAYS else grid_days


@inlined
def _greatest_length(a: Vectors) -> float:
    return math.sqrt(largest(dot(a, a)))


@inlined
def _greatest_ratio(a: Vectors, b: Vectors) -> float:
    return math.sqrt(largest(dot(a, a) / dot(b, b)))


@inlined
def _position_and_velocity(start: Floats, column: int) -> tuple[Vectors, Vectors]:
    position = vectors(start[column, 0], start[column, 1], start[column, 2])
    return position, vectors(start[column, 3], start[column, 4], start[column, 5])


@inlined
def _fall_to_sun(
    gm: float,
    sun: Vectors,
    start: Floats,
    step_days: float,
    a: Vectors,
    rest: Vectors,
    settled: float,
) -> Vectors:
    """Iterate on the Sun's pull alone, with the `rest` of the acceleration held still."""
    r0, v0 = _position_and_velocity(start, 0)
    limit = settled * settled * dot(a, a)
    for _ in range(_MAX_ITERATIONS):
        previous = a
        a = gm * inverse_square(sun - node_positions(r0, v0, a, step_days)) + rest
        if largest(dot(a - previous, a - previous) - limit) <= 0.0:
            return a
    return a * math.nan


@inlined
def _encounter_error(forces: Forces, cache: NodeCache, slot: int, r: Vectors) -> float:
    """A bound on the velocity lost by sampling each perturber's pull only at the nodes.

    In a flyby the pull has a singularity at a complex time d/v from each node, and Gauss's rule
    errs by the impulse GM/(d v) times (h v / 4 d)^16. Some node is always within h/10 of the
    closest approach, so a flyby that the nodes straddle is caught too. The result is per day of
    the step.
    """
    error = lanes(0.0)
    for body in range(len(forces.gm)):
        if forces.encounter_gm[body] != 0.0:
            towards = load(cache.positions, (slot, body)) - r
            travel = at_node(towards, NODE_COUNT - 1) - at_node(towards, 0)
            inverse = 1.0 / dot(towards, towards)
            power_2 = dot(travel, travel) * inverse * (1.0 / 16.0)
            power_4 = power_2 * power_2
            power_14 = power_4 * power_4 * power_4 * power_2
            error += 0.25 * forces.encounter_gm[body] * inverse * power_14 * sqrt(power_2)
    return largest(error)  # type: ignore[no-any-return]


@subroutine
def _solve_motion(
    forces: Forces,
    cache: NodeCache,
    slot: int,
    tdb_days: float,
    step_days: float,
    start: Floats,
    accelerations: Floats,
) -> float:
    """Fill `accelerations[0]`, and say how much longer than is safe the step is.

    A result above 1, or NaN, asks for a shorter step; one below 1/2 allows a doubled step.
    """
    r0, v0 = _position_and_velocity(start, 0)
    gm, sun = forces.gm[SUN], load(cache.positions, (slot, SUN))
    rest = weak = vectors(0.0, 0.0, 0.0)
    a = _fall_to_sun(gm, sun, start, step_days, gm * inverse_square(sun - r0), rest, _GUESSED)

    # The weak forces cost the most and change the least, so they are usually summed only once.
    previous_change, weak_error, negligible = 0.0, math.inf, 0.01 * _VELOCITY_LIMIT_AU_PER_DAY
    for iteration in range(_MAX_ITERATIONS):
        r, v = node_positions(r0, v0, a, step_days), node_velocities(v0, a, step_days)
        pull, potential = planets_pull(forces, cache, slot, r)
        if iteration > 0 and weak_error > negligible:
            weak, weak_error = weak_forces(forces, cache, slot, tdb_days, r, v, potential), 0.0
        correction = pull + weak - rest
        rest += correction
        a = _fall_to_sun(gm, sun, start, step_days, a + correction, rest, _SETTLED)
        change = _greatest_length(correction) * abs(step_days)
        weak_error += _WEAK_STEEPNESS * change * abs(step_days) * _greatest_ratio(weak, v)
        # The changes shrink geometrically, so the next is about change² / previous_change.
        if iteration > 0 and not (
            change * change > negligible * previous_change or weak_error > negligible
        ):
            store(accelerations, (0,), a)
            return _overlength(forces, cache, slot, r, a, step_days)
        previous_change = change
    return math.nan


@inlined
def _overlength(
    forces: Forces, cache: NodeCache, slot: int, r: Vectors, a: Vectors, step_days: float
) -> float:
    # Roughness grows as h^9 and the encounter error as h^16: take roots, to compare lengths.
    rough = roughness_au(a, step_days) / _ROUGHNESS_LIMIT_AU
    close = _encounter_error(forces, cache, slot, r) * abs(step_days) / _VELOCITY_LIMIT_AU_PER_DAY
    return math.sqrt(math.sqrt(math.sqrt(rough * 0.5 + math.sqrt(close))))


@inlined
def _struck_body(
    forces: Forces, cache: NodeCache, slot: int, step_days: float, start: Floats, a: Vectors
) -> int:
    """The body that some node of the step lies inside, or _NO_BODY."""
    if abs(step_days) > _NEAR_A_SURFACE_DAYS:
        return _NO_BODY
    r0, v0 = _position_and_velocity(start, 0)
    r = node_positions(r0, v0, a, step_days)
    for body in range(len(forces.gm)):
        towards = load(cache.positions, (slot, body)) - r
        if largest(forces.radius_au[body] ** 2 - dot(towards, towards)) > 0.0:
            return body
    return _NO_BODY


@subroutine
def _solve_variations(
    forces: Forces,
    cache: NodeCache,
    slot: int,
    tdb_days: float,
    step_days: float,
    start: Floats,
    accelerations: Floats,
) -> None:
    """Fill every column but the first: d'' = G d + (the force's change with the parameter).

    The faint forces enter by a difference along d. Without them, the partials of Icarus would be
    wrong by a twentieth of a sigma in every sigma, and its correction would never settle.
    """
    r0, v0 = _position_and_velocity(start, 0)
    a = load(accelerations, (0,))
    r, v = node_positions(r0, v0, a, step_days), node_velocities(v0, a, step_days)
    x_row, y_row, z_row = gravity_gradient(forces, cache, slot, r)
    is_near = is_near_a_figure(cache, slot, r)
    faint = faint_forces(forces, cache, slot, tdb_days, r, v, is_near)
    first_parameter = len(start) - len(forces.parameters)

    for column in range(1, len(start)):
        d0, rate0 = _position_and_velocity(start, column)
        push = vectors(0.0, 0.0, 0.0)
        if column >= first_parameter:
            parameter = forces.parameters[column - first_parameter]
            push = parameter_partial(forces, cache, slot, parameter, r, v)
        a = push
        for iteration in range(_MAX_ITERATIONS):
            d, previous = node_positions(d0, rate0, a, step_days), a
            if iteration == _FAINT_ITERATION:
                rate = node_velocities(rate0, a, step_days)
                nudge = _NUDGE_AU / (_greatest_length(d) + _greatest_length(rate) + _NUDGE_AU)
                near_r, near_v = r + nudge * d, v + nudge * rate
                moved = faint_forces(forces, cache, slot, tdb_days, near_r, near_v, is_near)
                push += (moved - faint) * (1.0 / nudge)
            a = vectors(dot(x_row, d), dot(y_row, d), dot(z_row, d)) + push
            unsettled = largest(dot(a - previous, a - previous) - _VARIATION_SETTLED**2 * dot(a, a))
            if iteration >= _FAINT_ITERATION and unsettled <= 0.0:
                break
        store(accelerations, (column,), a)
