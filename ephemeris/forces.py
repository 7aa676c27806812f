"""The accelerations of a massless body, at the eight nodes of a step at once."""

import math
from typing import NamedTuple

import numpy as np

from piazzi.ephemeris.arrays import Floats, Integers
from piazzi.ephemeris.bodies import BODY_NAMES
from piazzi.ephemeris.compiler import inlined, subroutine
from piazzi.ephemeris.constants import ARCSEC_RAD, JULIAN_YEAR_DAYS, LIGHT_AU_PER_DAY
from piazzi.ephemeris.kepler import advance
from piazzi.ephemeris.lanes import (
    NODE_COUNT,
    Lanes,
    Vectors,
    components,
    dot,
    lanes,
    largest,
    load,
    power,
    sqrt,
    total,
    vectors,
)
from piazzi.ephemeris.model import DELAY_TERM, NONGRAV_TERMS
from piazzi.ephemeris.node_cache import MAJOR_COUNT, NodeCache

SUN, EARTH = BODY_NAMES.index("sun"), BODY_NAMES.index("earth")
FIRST_MASS_PARAMETER = len(NONGRAV_TERMS)
_DELAY_PARAMETER = NONGRAV_TERMS.index(DELAY_TERM)
_ONE_NODE = np.eye(NODE_COUNT)

# The Sun's pole is at RA 286.13°, Dec 63.87° (Archinal et al. 2018).
_ra, _dec = math.radians(286.13), math.radians(63.87)
_SUN_POLE = math.cos(_dec) * math.cos(_ra), math.cos(_dec) * math.sin(_ra), math.sin(_dec)
# The Earth's pole precesses by X = 2004.19″ T, Y = -22.41″ T² (IERS Conventions 2010, eq. 5.16).
_POLE_X_RAD, _POLE_Y_RAD = 2004.19 * ARCSEC_RAD, -22.41 * ARCSEC_RAD
# Farther off, neither figure changes the gradient of gravity by a part in 10¹⁰.
_FIGURE_REACH_AU = 0.7


class Forces(NamedTuple):
    """A `ForceModel` as plain numbers, with an entry for each body of the ephemeris."""

    gm: Floats
    """Zero for a body that is switched off."""
    gm_change: Floats
    encounter_gm: Floats
    """What sizes the steps. It ignores `gm_change`, so trial masses take the same steps."""
    radius_au: Floats
    relativistic_bodies: int
    sun_zonals: tuple[float, float, float]
    """J2 R², J3 R³ and J4 R⁴, with the radius R in au; likewise for the Earth."""
    earth_zonals: tuple[float, float, float]
    nongrav: tuple[float, float, float]
    nongrav_law: tuple[float, float, float, float, float]
    nongrav_delay_days: float
    parameters: Integers
    """The extra partials: a row of FORCE_PARAMETERS, or FIRST_MASS_PARAMETER + a body."""


@inlined
def inverse_square(towards: Vectors) -> Vectors:
    """The pull of a body with unit GM that lies at `towards`."""
    squared = dot(towards, towards)
    return towards * (1.0 / (squared * sqrt(squared)))


@inlined
def planets_pull(forces: Forces, cache: NodeCache, slot: int, r: Vectors) -> tuple[Vectors, Lanes]:
    """The Newtonian pull of the major bodies but the Sun, and their potential."""
    return _pull(forces, cache, slot, r, SUN + 1, MAJOR_COUNT)


@inlined
def weak_forces(
    forces: Forces,
    cache: NodeCache,
    slot: int,
    tdb_days: float,
    r: Vectors,
    v: Vectors,
    of_planets: Lanes,
) -> Vectors:
    """Everything but the Newtonian pull of the Sun and the planets, whose potential is given."""
    a, of_asteroids = _pull(forces, cache, slot, r, MAJOR_COUNT, len(forces.gm))
    from_sun = r - load(cache.positions, (slot, SUN))
    potential = of_asteroids + of_planets + forces.gm[SUN] / sqrt(dot(from_sun, from_sun))
    a += _relativity(forces, cache, slot, r, v, potential)
    return a + _figures(forces, cache, slot, tdb_days, r) + _outgassing(forces, cache, slot, r, v)


@inlined
def _pull(
    forces: Forces, cache: NodeCache, slot: int, r: Vectors, first_body: int, stop_body: int
) -> tuple[Vectors, Lanes]:
    a, potential = vectors(0.0, 0.0, 0.0), lanes(0.0)
    # From the lightest to the heaviest, roughly, so that small terms keep their digits.
    for body in range(stop_body - 1, first_body - 1, -1):
        if forces.gm[body] != 0.0:
            towards = load(cache.positions, (slot, body)) - r
            inverse = 1.0 / sqrt(dot(towards, towards))
            potential += forces.gm[body] * inverse
            a += forces.gm[body] * inverse * inverse * inverse * towards
        if forces.gm_change[body] != 0.0:
            a += forces.gm_change[body] * _per_unit_gm(cache, slot, body, r)
    return a, potential


@inlined
def faint_forces(
    forces: Forces,
    cache: NodeCache,
    slot: int,
    tdb_days: float,
    r: Vectors,
    v: Vectors,
    is_near: bool,
) -> Vectors:
    """What `gravity_gradient` leaves out, with relativity cut down to the Sun's main term."""
    a = _outgassing(forces, cache, slot, r, v)
    if is_near:
        a += _figures(forces, cache, slot, tdb_days, r)
    if forces.relativistic_bodies == 0:
        return a
    gm, from_sun = forces.gm[SUN], r - load(cache.positions, (slot, SUN))
    inverse = 1.0 / sqrt(dot(from_sun, from_sun))
    bracket = (4.0 * gm * inverse - dot(v, v)) * from_sun + 4.0 * dot(from_sun, v) * v
    return a + gm / LIGHT_AU_PER_DAY**2 * inverse * inverse * inverse * bracket


@inlined
def is_near_a_figure(cache: NodeCache, slot: int, r: Vectors) -> bool:
    """Whether the flattening of the Sun or the Earth matters to the partials."""
    for body in (SUN, EARTH):
        towards = load(cache.positions, (slot, body)) - r
        if largest(_FIGURE_REACH_AU**2 - dot(towards, towards)) > 0.0:
            return True
    return False


@inlined
def _figures(forces: Forces, cache: NodeCache, slot: int, tdb_days: float, r: Vectors) -> Vectors:
    from_sun = r - load(cache.positions, (slot, SUN))
    a = forces.gm[SUN] * _figure(forces.sun_zonals, from_sun, vectors(*_SUN_POLE))
    from_earth = r - load(cache.positions, (slot, EARTH))
    return a + forces.gm[EARTH] * _figure(forces.earth_zonals, from_earth, _earth_pole(tdb_days))


@inlined
def _outgassing(forces: Forces, cache: NodeCache, slot: int, r: Vectors, v: Vectors) -> Vectors:
    a1, a2, a3 = forces.nongrav
    if a1 == 0.0 and a2 == 0.0 and a3 == 0.0:
        return vectors(0.0, 0.0, 0.0)
    return _nongravitational(forces, cache, slot, r, v, (a1, a2, a3))[0]


@inlined
def parameter_partial(
    forces: Forces, cache: NodeCache, slot: int, parameter: int, r: Vectors, v: Vectors
) -> Vectors:
    """The change of the acceleration with one of `forces.parameters`."""
    if parameter >= FIRST_MASS_PARAMETER:
        return _per_unit_gm(cache, slot, parameter - FIRST_MASS_PARAMETER, r)
    if parameter == _DELAY_PARAMETER:
        return _nongravitational(forces, cache, slot, r, v, forces.nongrav)[1]
    # The offset of the centre of light is no force, and gets three zeros.
    unit = 1.0 * (parameter == 0), 1.0 * (parameter == 1), 1.0 * (parameter == 2)
    return _nongravitational(forces, cache, slot, r, v, unit)[0]


@inlined
def gravity_gradient(
    forces: Forces, cache: NodeCache, slot: int, r: Vectors
) -> tuple[Vectors, Vectors, Vectors]:
    """The rows of d(acceleration)/d(position), from the Newtonian terms."""
    x_row = y_row = z_row = vectors(0.0, 0.0, 0.0)
    trace = lanes(0.0)
    for body in range(len(forces.gm)):
        gm = forces.gm[body] + forces.gm_change[body]
        if gm != 0.0:
            towards = load(cache.positions, (slot, body)) - r
            inverse = 1.0 / sqrt(dot(towards, towards))
            tide = gm * inverse * inverse * inverse
            x, y, z = components(3.0 * tide * inverse * inverse * towards)
            x_row, y_row, z_row = x_row + x * towards, y_row + y * towards, z_row + z * towards
            trace += tide
    return (
        x_row - vectors(trace, 0.0, 0.0),
        y_row - vectors(0.0, trace, 0.0),
        z_row - vectors(0.0, 0.0, trace),
    )


@inlined
def _per_unit_gm(cache: NodeCache, slot: int, body: int, r: Vectors) -> Vectors:
    """More mass would move the Sun too. The ephemeris cannot, so the indirect term does."""
    position = load(cache.positions, (slot, body))
    sun = load(cache.positions, (slot, SUN))
    return inverse_square(position - r) - inverse_square(position - sun)


@inlined
def _relativity(
    forces: Forces, cache: NodeCache, slot: int, r: Vectors, v: Vectors, potential: Lanes
) -> Vectors:
    """The Einstein-Infeld-Hoffmann terms with beta = gamma = 1 (Park et al. 2021, eq. 27)."""
    a = vectors(0.0, 0.0, 0.0)
    own = dot(v, v) - 4.0 * potential
    for body in range(forces.relativistic_bodies):
        if forces.gm[body] == 0.0:
            continue
        towards = load(cache.positions, (slot, body)) - r
        body_v = load(cache.velocities, (slot, body))
        body_a = load(cache.accelerations, (slot, body))
        inverse = 1.0 / sqrt(dot(towards, towards))
        radial_speed = dot(towards, body_v) * inverse
        bracket = (
            own
            - load(cache.potentials, (slot, body))
            + dot(body_v, 2.0 * body_v - 4.0 * v)
            - 1.5 * radial_speed * radial_speed
            + 0.5 * dot(towards, body_a)
        )
        along = bracket * towards - dot(towards, 4.0 * v - 3.0 * body_v) * (v - body_v)
        a += forces.gm[body] * inverse * (inverse * inverse * along + 3.5 * body_a)
    return a * (1.0 / LIGHT_AU_PER_DAY**2)


@inlined
def _earth_pole(tdb_days: float) -> Vectors:
    centuries = tdb_days / (100 * JULIAN_YEAR_DAYS)
    x, y = _POLE_X_RAD * centuries, _POLE_Y_RAD * centuries * centuries
    return vectors(x, y, 1.0 - 0.5 * x * x)


@inlined
def _figure(zonals: tuple[float, float, float], from_body: Vectors, pole: Vectors) -> Vectors:
    """For unit GM, the sum of Jn Rⁿ / rⁿ⁺² (P'n+1 up − P'n pole), with Legendre's P(sin lat)."""
    inverse = 1.0 / sqrt(dot(from_body, from_body))
    up = from_body * inverse
    sine = dot(up, pole)
    square = sine * sine
    slope_2, slope_3 = 3.0 * sine, 7.5 * square - 1.5
    slope_4, slope_5 = (17.5 * square - 7.5) * sine, (39.375 * square - 26.25) * square + 1.875
    j2, j3, j4 = zonals
    upward = j2 * slope_3 + inverse * (j3 * slope_4 + inverse * j4 * slope_5)
    southward = j2 * slope_2 + inverse * (j3 * slope_3 + inverse * j4 * slope_4)
    return (inverse * inverse) * (inverse * inverse) * (upward * up - southward * pole)


@inlined
def _cross(a: Vectors, b: Vectors) -> Vectors:
    (ax, ay, az), (bx, by, bz) = components(a), components(b)
    return vectors(ay * bz - az * by, az * bx - ax * bz, ax * by - ay * bx)


@inlined
def _nongravitational(
    forces: Forces,
    cache: NodeCache,
    slot: int,
    r: Vectors,
    v: Vectors,
    terms: tuple[float, float, float],
) -> tuple[Vectors, Vectors]:
    """g(r) (A1 radial + A2 transverse + A3 normal), and its change with the delay.

    The force is that of Marsden, Sekanina & Yeomans 1973, and the delay Yeomans & Chodas 1989's.
    """
    from_sun = r - load(cache.positions, (slot, SUN))
    velocity = v - load(cache.velocities, (slot, SUN))
    distance = sqrt(dot(from_sun, from_sun))
    radial, normal = from_sun / distance, _cross(from_sun, velocity)
    normal = normal / sqrt(dot(normal, normal))
    a = terms[0] * radial + terms[1] * _cross(normal, radial) + terms[2] * normal

    if forces.nongrav_delay_days != 0.0:
        from_sun, velocity = _earlier(forces.gm[SUN], from_sun, velocity, forces.nongrav_delay_days)
        distance = sqrt(dot(from_sun, from_sun))
    g, steepness = _law(forces.nongrav_law, distance)
    return g * a, g * steepness * dot(from_sun, velocity) / (distance * distance) * a


@inlined
def _law(law: tuple[float, float, float, float, float], distance: Lanes) -> tuple[Lanes, Lanes]:
    """g(r), and the power of r by which it falls there."""
    alpha, r0_au, m, n, k = law
    scaled = distance / r0_au
    g = alpha / (scaled * scaled if m == 2.0 else power(scaled, m))
    if k == 0.0:
        return g, lanes(m)
    beyond = power(scaled, n)
    return g * power(1.0 + beyond, -k), m + k * n * beyond / (1.0 + beyond)


@subroutine
def _earlier(gm: float, r: Vectors, v: Vectors, days: float) -> tuple[Vectors, Vectors]:
    """The state so many days before each node, along its osculating conic."""
    earlier_r = earlier_v = vectors(0.0, 0.0, 0.0)
    for node in range(NODE_COUNT):
        only = load(_ONE_NODE, (node,))
        position, velocity = advance(total(only * r), total(only * v), -days, gm)
        earlier_r += only * vectors(*position)
        earlier_v += only * vectors(*velocity)
    return earlier_r, earlier_v
