"""Gauss-Legendre collocation with eight nodes, for equations of the form r'' = a.

Over a step of length h the acceleration is the polynomial through its values at the nodes.
Integrating it gives order 16 at the step's end and the dense output inside (Hairer, Lubich &
Wanner 2006, section II.1.3). Nodes are always in order of time, so a backward step uses the
mirror image of each table.
"""

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import ArrayLike

from piazzi.ephemeris.arrays import Floats
from piazzi.ephemeris.compiler import inlined
from piazzi.ephemeris.lanes import NODE_COUNT, Lanes, Vectors, at_node, lanes, load, total, vectors

FORWARD, BACKWARD = 0, 1

_points, _weights = legendre.leggauss(NODE_COUNT)
# Column j is the Legendre series, on [-1, 1], of the polynomial that is 1 at node j alone.
_basis = np.linalg.inv(legendre.legvander(_points, NODE_COUNT - 1))
_once, _twice = (legendre.legint(_basis, times, lbnd=-1, scl=0.5) for times in (1, 2))


def _both_ways(table: ArrayLike) -> Floats:
    return np.array([table, np.flip(table)], dtype=float)


def _power_series(series: Floats) -> Floats:
    return np.ascontiguousarray(np.apply_along_axis(legendre.leg2poly, 0, series))


FRACTIONS = _both_ways((_points + 1) / 2)
_NODE_VELOCITY = _both_ways(legendre.legval(_points, _once))
_NODE_POSITION = _both_ways(legendre.legval(_points, _twice))
_END_VELOCITY = _both_ways(_weights / 2)
_END_POSITION = _both_ways(_weights / 2 * (1 - FRACTIONS[FORWARD]))
_DENSE_VELOCITY, _DENSE_POSITION = _power_series(_once), _power_series(_twice)
_HIGHEST_TERM = np.ascontiguousarray(_basis[-1:])


@inlined
def _mix(table: Floats, direction: int, values: Vectors) -> Vectors:
    # Two running sums halve the chain of dependent additions.
    even = odd = vectors(0.0, 0.0, 0.0)
    for node in range(0, NODE_COUNT, 2):
        even += load(table, (direction, node)) * at_node(values, node)
        odd += load(table, (direction, node + 1)) * at_node(values, node + 1)
    return even + odd


@inlined
def _direction(step_days: float) -> int:
    return FORWARD if step_days > 0 else BACKWARD


@inlined
def node_positions(position: Vectors, velocity: Vectors, a: Vectors, step_days: float) -> Vectors:
    direction = _direction(step_days)
    drift = position + step_days * load(FRACTIONS, (direction,)) * velocity
    return drift + step_days * step_days * _mix(_NODE_POSITION, direction, a)


@inlined
def node_velocities(velocity: Vectors, a: Vectors, step_days: float) -> Vectors:
    return velocity + step_days * _mix(_NODE_VELOCITY, _direction(step_days), a)


@inlined
def advance(start: Floats, column: int, a: Vectors, step_days: float) -> None:
    """Move one column's position and velocity, in place, to the end of the step."""
    direction = _direction(step_days)
    fall = total(load(_END_POSITION, (direction,)) * a)
    kick = total(load(_END_VELOCITY, (direction,)) * a)
    for axis in range(3):
        start[column, axis] += step_days * (start[column, axis + 3] + step_days * fall[axis])
        start[column, axis + 3] += step_days * kick[axis]


@inlined
def roughness_au(a: Vectors, step_days: float) -> float:
    """The acceleration's seventh Legendre term times h², which measures the step's error."""
    x, y, z = total(load(_HIGHEST_TERM, (0,)) * a)
    return step_days * step_days * (abs(x) + abs(y) + abs(z))  # type: ignore[no-any-return]


@inlined
def _horner(series: Floats, x: float) -> Lanes:
    result = lanes(0.0)
    for degree in range(len(series) - 1, -1, -1):
        result = result * x + load(series, (degree,))
    return result


@inlined
def position_weights(fraction: float) -> Lanes:
    """Each node's share in the acceleration integrated twice, up to a fraction of the step."""
    return _horner(_DENSE_POSITION, 2.0 * fraction - 1.0)


@inlined
def velocity_weights(fraction: float) -> Lanes:
    return _horner(_DENSE_VELOCITY, 2.0 * fraction - 1.0)
