"""One collocation step: the motion at its nodes, and whether it is short enough."""

import math

from piazzi.ephemeris.arrays import Floats
from piazzi.ephemeris.collocation import node_positions, node_velocities, roughness_au
from piazzi.ephemeris.compiler import inlined, subroutine
from piazzi.ephemeris.forces import SUN, Forces, inverse_square, perturbation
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
from piazzi.ephemeris.node_cache import NodeCache

NO_BODY = -1

# A step this rough has a dense output good to about 0.2 m, and ends far better than that.
_ROUGHNESS_LIMIT_AU = 1e-8
# An error of this size in the velocity grows to a metre in about 60 years.
_VELOCITY_LIMIT_AU_PER_DAY = 1e-16
# The iterations stop at these relative changes; each gains a factor of about 100 or more.
_GUESSED, _SETTLED = 1e-5, 1e-14
_MAX_ITERATIONS = 12


@inlined
def greatest_length(a: Vectors) -> float:
    return math.sqrt(largest(dot(a, a)))


@inlined
def position_and_velocity(start: Floats, column: int) -> tuple[Vectors, Vectors]:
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
    r0, v0 = position_and_velocity(start, 0)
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
def solve_motion(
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
    r0, v0 = position_and_velocity(start, 0)
    gm, sun = forces.gm[SUN], load(cache.positions, (slot, SUN))
    rest = vectors(0.0, 0.0, 0.0)
    a = _fall_to_sun(gm, sun, start, step_days, gm * inverse_square(sun - r0), rest, _GUESSED)

    previous_change = 0.0
    for _ in range(_MAX_ITERATIONS):
        r, v = node_positions(r0, v0, a, step_days), node_velocities(v0, a, step_days)
        correction = perturbation(forces, cache, slot, tdb_days, r, v) - rest
        rest += correction
        a = _fall_to_sun(gm, sun, start, step_days, a + correction, rest, _SETTLED)
        # The changes shrink geometrically, so the next is about change² / previous_change.
        change = greatest_length(correction) * abs(step_days)
        if not change * change > 0.01 * _VELOCITY_LIMIT_AU_PER_DAY * previous_change:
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
def struck_body(
    forces: Forces, cache: NodeCache, slot: int, step_days: float, start: Floats, a: Vectors
) -> int:
    """The body that some node of the step lies inside, or NO_BODY."""
    r0, v0 = position_and_velocity(start, 0)
    r = node_positions(r0, v0, a, step_days)
    for body in range(len(forces.gm)):
        towards = load(cache.positions, (slot, body)) - r
        if largest(forces.radius_au[body] ** 2 - dot(towards, towards)) > 0.0:
            return body
    return NO_BODY
