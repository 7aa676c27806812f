"""Stepping along the grid that all objects share.

Steps are powers of two in days, aligned to multiples of their length. Their nodes are therefore
the same for every object, and the perturbers there come from one cache.
"""

import math
from functools import partial
from typing import NamedTuple

from piazzi.ephemeris.arrays import Floats
from piazzi.ephemeris.chebyshev import Series
from piazzi.ephemeris.collocation import advance
from piazzi.ephemeris.compiler import inlined, kernel
from piazzi.ephemeris.forces import Forces
from piazzi.ephemeris.lanes import load
from piazzi.ephemeris.node_cache import NodeCache, slot_of
from piazzi.ephemeris.step import NO_BODY, solve_motion, struck_body
from piazzi.ephemeris.variations import solve_variations

# Why a run ended, when not by striking the body of that index.
ARRIVED, OUT_OF_ROOM, STALLED = NO_BODY, -2, -3

# 64 days would alias the harmonics of Mercury's orbit, at a cost of 100 m in 30 years.
_LONGEST_STEP_DAYS = 32.0
_SHORTEST_STEP_DAYS = 2.0**-24
# Double a step only with some margin, since a refused step is wasted work.
_DOUBLING_OVERLENGTH = 0.45


class Steps(NamedTuple):
    """The dense output, in order of time. Column 0 is the motion; the rest are its partials."""

    edges_days: Floats
    """One more than there are steps."""
    starts: Floats
    """(step, column, 6): position and velocity at the step's earlier edge."""
    accelerations: Floats
    """(step, column, 3, node)"""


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

        overlength = solve_motion(forces, cache, slot, time, step_days, state, accelerations)
        if not overlength <= 1.0:
            while grid_days >= abs(step_days):
                grid_days /= 2.0
            if grid_days < _SHORTEST_STEP_DAYS:
                return edge, STALLED
            continue

        struck = struck_body(forces, cache, slot, step_days, state, load(accelerations, (0,)))
        if len(state) > 1:
            solve_variations(forces, cache, slot, time, step_days, state, accelerations)
        _finish_step(steps, index, state, step_days)
        edge, time = edge + sign, next_time
        steps.edges_days[edge] = time
        if struck != NO_BODY:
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
