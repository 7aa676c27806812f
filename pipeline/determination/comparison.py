"""Which of two solutions is better, and whether they are the same one."""

import math

import numpy as np

from piazzi.ephemeris.constants import AU_KM, DAY_S, GM_SUN_AU3_DAY2
from piazzi.ephemeris.errors import PropagationError
from piazzi.pipeline.correction.differential import Solution
from piazzi.pipeline.observations.arc import Arc
from piazzi.pipeline.observations.table import Forced
from piazzi.pipeline.orbit import Orbit

# Solutions within this χ² of the best are its rivals: odds of 1 in 1,000.
RIVAL_CHI2 = 14.0
_SAME_SIGMAS = 4.0
# A rejected observation costs more than any that is kept, so nothing is gained by dropping it.
_REJECTED_CHI2 = 12.0
# Three of a million known objects are interstellar, so such an orbit must earn its place.
_INTERSTELLAR_CHI2 = 25.0
# No planet has ever thrown a comet out faster than 4 km/s.
_INTERSTELLAR_AU_PER_DAY = 4 * DAY_S / AU_KM


def cost(arc: Arc, solution: Solution) -> float:
    """χ², with charges for what the solution leaves out and for being improbable."""
    dropped = ~solution.used & (arc.forced != Forced.OUT.value)
    charge = _REJECTED_CHI2 * float(np.sum(arc.crowding[dropped] ** -2))
    return solution.chi2 + charge + _INTERSTELLAR_CHI2 * is_interstellar(solution.orbit)


def is_interstellar(orbit: Orbit) -> bool:
    x, y, z, *velocity = orbit.state.vector.tolist()
    escape_squared = 2 * GM_SUN_AU3_DAY2 / math.hypot(x, y, z)
    return math.hypot(*velocity) ** 2 - escape_squared > _INTERSTELLAR_AU_PER_DAY**2


def same_orbit(first: Solution, second: Solution) -> bool:
    """Whether each lies within a few sigma of the other, along the other's weakest axis."""
    try:
        return _sigmas_from(first, second.orbit) < _SAME_SIGMAS > _sigmas_from(second, first.orbit)
    except PropagationError:
        return False


def _sigmas_from(solution: Solution, other: Orbit) -> float:
    # The stiff axes are passed over: a valley of χ² curves away from them within a sigma.
    state, adjustment = solution.orbit.state, solution.adjustment
    apart = (other.at(state.tdb_days).state.vector - state.vector) / adjustment.scales[:6]
    return math.sqrt(apart @ apart) / adjustment.weakest_sigma
