"""The variational equations over one step: how the motion depends on its unknowns."""

from piazzi.ephemeris.arrays import Floats
from piazzi.ephemeris.collocation import node_positions, node_velocities
from piazzi.ephemeris.compiler import subroutine
from piazzi.ephemeris.forces import Forces, faint_forces, gravity_gradient, parameter_partial
from piazzi.ephemeris.lanes import dot, largest, load, store, vectors
from piazzi.ephemeris.node_cache import NodeCache
from piazzi.ephemeris.step import greatest_length, position_and_velocity

# The change of the last iteration; the error that it leaves is a hundred times less.
_SETTLED = 1e-8
_MAX_ITERATIONS = 12
# By this iteration a variation is good to a thousandth, which is ample for the faint forces.
_FAINT_ITERATION = 2
# 150 m: far above rounding, and far below the distance to any surface.
_NUDGE_AU = 1e-9


@subroutine
def solve_variations(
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
    r0, v0 = position_and_velocity(start, 0)
    a = load(accelerations, (0,))
    r, v = node_positions(r0, v0, a, step_days), node_velocities(v0, a, step_days)
    x_row, y_row, z_row = gravity_gradient(forces, cache, slot, r)
    faint = faint_forces(forces, cache, slot, tdb_days, r, v)
    first_parameter = len(start) - len(forces.parameters)

    for column in range(1, len(start)):
        d0, rate0 = position_and_velocity(start, column)
        push = vectors(0.0, 0.0, 0.0)
        if column >= first_parameter:
            parameter = forces.parameters[column - first_parameter]
            push = parameter_partial(forces, cache, slot, parameter, r, v)
        a = push
        for iteration in range(_MAX_ITERATIONS):
            d, previous = node_positions(d0, rate0, a, step_days), a
            if iteration == _FAINT_ITERATION:
                rate = node_velocities(rate0, a, step_days)
                nudge = _NUDGE_AU / (greatest_length(d) + greatest_length(rate) + _NUDGE_AU)
                moved = faint_forces(forces, cache, slot, tdb_days, r + nudge * d, v + nudge * rate)
                push += (moved - faint) * (1.0 / nudge)
            a = vectors(dot(x_row, d), dot(y_row, d), dot(z_row, d)) + push
            unsettled = largest(dot(a - previous, a - previous) - _SETTLED**2 * dot(a, a))
            if iteration >= _FAINT_ITERATION and unsettled <= 0.0:
                break
        store(accelerations, (column,), a)
