"""What is believed of an orbit before its places are looked at."""

import math

import numpy as np

from piazzi.ephemeris.arrays import Floats
from piazzi.ephemeris.compiler import inlined, kernel
from piazzi.ephemeris.constants import AU_KM, DAY_S
from piazzi.ephemeris.vectors import combine, cross, dot, norm, vector_at
from piazzi.pipeline.preliminary.sightings import CENTER_POSITION, CENTER_VELOCITY, SUN_GM

KM_PER_S = DAY_S / AU_KM
# Stars of the halo pass the Sun at about this speed, so nothing that leaves them comes faster.
MAX_EXCESS_KM_PER_S = 400.0
# Closer than this (1,500 km) is a satellite or a meteor, and farther has never been seen.
NEAREST_AU, FARTHEST_AU = 1e-5, 1000.0
# Just above the speed of escape the density drops to this share, and then falls as the speed to
# the fourth power. That leaves a few orbits in a hundred unbound where the places say nothing.
UNBOUND_SHARE = 0.03
# The chi-square that a parabola must gain on a circle to be preferred to it as the best guess.
ECCENTRIC_CHI2 = 4.0


@kernel
def penalties(center: Floats, vectors: Floats) -> Floats:
    """Two rows: −2 ln(prior density), infinite at an impossible speed; a lean to round orbits."""
    both = np.empty((2, len(vectors)))
    for index in range(len(vectors)):
        both[0, index], both[1, index] = _penalties(center, vectors[index])
    return both


@inlined
def _penalties(center: Floats, vector: Floats) -> tuple[float, float]:
    position = combine(1.0, vector_at(vector, 0), 1.0, vector_at(center, CENTER_POSITION))
    velocity = combine(1.0, vector_at(vector, 3), 1.0, vector_at(center, CENTER_VELOCITY))
    gm, speed2 = center[SUN_GM], dot(velocity, velocity)
    escape2, momentum = 2 * gm / norm(position), cross(position, velocity)
    if not speed2 - escape2 < (MAX_EXCESS_KM_PER_S * KM_PER_S) ** 2:
        return math.inf, ECCENTRIC_CHI2
    if speed2 > escape2:
        return -2 * math.log(UNBOUND_SHARE * (escape2 / speed2) ** 2), ECCENTRIC_CHI2
    return 0.0, ECCENTRIC_CHI2 * (1 + (speed2 - escape2) * dot(momentum, momentum) / gm**2)
