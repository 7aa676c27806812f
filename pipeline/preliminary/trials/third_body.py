"""To first order, how the Earth bends a path about the Sun, or the Sun one about the Earth.

At 0.02 au either is worth arcseconds in a day. The disturbing acceleration is interpolated by a
parabola in time, and integrated twice so that the two ends of the path stay where they are.
"""

import math

from piazzi.ephemeris.arrays import Floats
from piazzi.ephemeris.compiler import inlined
from piazzi.ephemeris.vectors import Vector, combine, dot, scaled, vector_at
from piazzi.pipeline.preliminary.sightings import THIRD_FIRST, THIRD_GM, THIRD_LAST

# Three samples cannot follow a pull that peaks sharply, so it is blurred by this share of the way.
BLUR = 0.15


@inlined
def disturbance(center: Floats, start: Vector, end: Vector) -> tuple[Vector, Vector, Vector]:
    """a, b, c in the acceleration a + bs + cs², where s runs from 0 to 1 along the path."""
    body_first, body_last = vector_at(center, THIRD_FIRST), vector_at(center, THIRD_LAST)
    chord = combine(
        1.0, combine(1.0, end, -1.0, body_last), -1.0, combine(1.0, start, -1.0, body_first)
    )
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
def departure(
    terms: tuple[Vector, Vector, Vector], s: float, flight_days: float
) -> tuple[Vector, Vector]:
    """What is added to the conic's position and velocity at `s`."""
    a, b, c = terms
    shift = combine(1.0, combine((s**2 - s) / 2, a, (s**3 - s) / 6, b), (s**4 - s) / 12, c)
    drift = combine(1.0, combine(s - 1 / 2, a, s**2 / 2 - 1 / 6, b), s**3 / 3 - 1 / 12, c)
    return scaled(flight_days**2, shift), scaled(flight_days, drift)
