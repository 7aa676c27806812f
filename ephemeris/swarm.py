"""Many states under the same forces, carried in one compiled loop: a catalogue holds a million."""

import math

import numpy as np

from piazzi.ephemeris.arrays import Floats
from piazzi.ephemeris.compiler import kernel
from piazzi.ephemeris.forces import Forces
from piazzi.ephemeris.frames import from_ecliptic
from piazzi.ephemeris.integrator import ARRIVED, Steps, integrate, room_for
from piazzi.ephemeris.kepler import advance
from piazzi.ephemeris.model import ForceModel
from piazzi.ephemeris.node_cache import NodeCache, node_cache
from piazzi.ephemeris.planets import load_ephemeris
from piazzi.ephemeris.propagation import _forces
from piazzi.ephemeris.spk import Series

# In each direction. That is decades for a near-Earth asteroid, and bounds the work on a moon.
_ROOM_STEPS = 2048


def states_of_conics(tdb_days: Floats, elements: Floats) -> Floats:
    """Barycentric states from rows of q, e, i, node, peri (degrees) and days since perihelion."""
    ephemeris = load_ephemeris()
    epochs, rows = np.unique(tdb_days, return_inverse=True)
    states = from_ecliptic(_on_conics(np.ascontiguousarray(elements), ephemeris.gm("sun")))
    states += ephemeris.states("sun", epochs)[rows]
    return states


def carry_states(epochs_tdb_days: Floats, states: Floats, tdb_days: Floats) -> Floats:
    """Each state at each of the times in turn, under the default forces: (state, time, 6).

    It is NaN from where the path strikes a body or needs too many steps. No state may be that
    of a perturber, which would attract itself.
    """
    ephemeris = load_ephemeris()
    ephemeris.check_covers(tdb_days[0], tdb_days[-1])
    steps = room_for(2 * _ROOM_STEPS, columns=1)
    world = ephemeris.series, node_cache(ephemeris), _forces(ForceModel(), ephemeris, ())
    carried = np.full((len(states), len(tdb_days), 6), np.nan)
    epochs, starts = np.array(epochs_tdb_days), np.array(states)[:, None].copy()
    _carry(*world, steps, epochs, starts, np.array(tdb_days), carried)
    return carried


@kernel
def _carry(
    series: Series,
    cache: NodeCache,
    forces: Forces,
    steps: Steps,
    epochs: Floats,
    starts: Floats,
    times: Floats,
    carried: Floats,
) -> None:
    for row in range(len(starts)):
        state, now, middle = starts[row], epochs[row], len(steps.starts) // 2
        for column, time in enumerate(times):
            steps.edges_days[middle] = now
            if integrate(series, cache, forces, steps, middle, state, time, time)[1] != ARRIVED:
                break
            now = time
            for axis in range(6):
                carried[row, column, axis] = state[0, axis]


@kernel
def _on_conics(elements: Floats, gm: float) -> Floats:
    states = np.empty((len(elements), 6))
    for row in range(len(elements)):
        q, speed = elements[row, 0], math.sqrt(gm * (1 + elements[row, 1]) / elements[row, 0])
        (x, y, _), (vx, vy, _) = advance((q, 0.0, 0.0), (0.0, speed, 0.0), elements[row, 5], gm)
        i, node = math.radians(elements[row, 2]), math.radians(elements[row, 3])
        peri = math.radians(elements[row, 4])
        cos, sin = math.cos(peri), math.sin(peri)
        to_node = math.cos(node), math.sin(node), 0.0
        ahead = -math.sin(node) * math.cos(i), math.cos(node) * math.cos(i), math.sin(i)
        for axis in range(3):
            towards = cos * to_node[axis] + sin * ahead[axis]
            across = cos * ahead[axis] - sin * to_node[axis]
            states[row, axis] = x * towards + y * across
            states[row, axis + 3] = vx * towards + vy * across
    return states
