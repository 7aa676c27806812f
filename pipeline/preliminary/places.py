"""What an observer would see of a conic."""

import math

from piazzi.ephemeris.arrays import Floats
from piazzi.ephemeris.compiler import inlined, kernel
from piazzi.ephemeris.constants import ARCSEC_RAD, LIGHT_AU_PER_DAY
from piazzi.ephemeris.kepler import f_and_g
from piazzi.ephemeris.vectors import Vector, combine, dot, norm, vector_at
from piazzi.pipeline.preliminary.sightings import AXIS_1, AXIS_2, DIRECTION, OBSERVER, TIME

# A place counts in full up to about this chi-square, and only by its logarithm beyond.
ROBUST_CHI2 = 9.0


@inlined
def sight(
    row: Floats,
    position: Vector,
    velocity: Vector,
    days: float,
    gm: float,
    guess_au: float,
    shift: Vector,
) -> tuple[Vector, float, float, float]:
    """The computed minus the observed direction, the distance, and the f and g that lead there.

    The state is that at `days`, and `shift` is added to the conic's position. `guess_au` need only
    give the light time to some minutes.
    """
    flight = row[TIME] - guess_au / LIGHT_AU_PER_DAY - days
    f, g, f_dot, g_dot = f_and_g(position, velocity, flight, gm)
    aside = combine(1.0, shift, -1.0, vector_at(row, OBSERVER))
    guessed = combine(1.0, combine(f, position, g, velocity), 1.0, aside)
    moving = combine(f_dot, position, g_dot, velocity)
    distance = norm(guessed)
    late = (distance - guess_au) / (LIGHT_AU_PER_DAY + dot(guessed, moving) / distance)
    line = combine(1.0, guessed, -late, moving)
    distance = norm(line)
    return combine(1 / distance, line, -1.0, vector_at(row, DIRECTION)), distance, f, g


@inlined
def in_sigmas(row: Floats, offset: Vector) -> tuple[float, float]:
    """Projected stereographically, so that the opposite direction is no match."""
    stretch = 1 / (1 - dot(offset, offset) / 4)
    first, second = dot(vector_at(row, AXIS_1), offset), dot(vector_at(row, AXIS_2), offset)
    return stretch * first, stretch * second


@kernel
def miss(table: Floats, vector: Floats, gm: float) -> tuple[float, float, float]:
    """The RMS miss in arcseconds, a chi-square that outliers cannot rule, and ρ at the epoch."""
    position, velocity, on_conic = vector_at(vector, 0), vector_at(vector, 3), (0.0, 0.0, 0.0)
    distance = at_epoch_au = norm(combine(1.0, position, -1.0, vector_at(table[0], OBSERVER)))
    squares = loss = 0.0
    for index in range(len(table)):
        row = table[index]
        offset, distance, _, _ = sight(row, position, velocity, 0.0, gm, distance, on_conic)
        first, second = in_sigmas(row, offset)
        squares += dot(offset, offset)
        loss += ROBUST_CHI2 * math.log1p((first**2 + second**2) / ROBUST_CHI2)
        at_epoch_au = distance if row[TIME] == 0 else at_epoch_au
    return math.sqrt(squares / (2 * len(table))) / ARCSEC_RAD, loss, at_epoch_au
