"""Where an observer sees a trajectory, and how that position changes with the unknowns."""

import math
from typing import NamedTuple

import numpy as np

from piazzi.ephemeris.arrays import Floats
from piazzi.ephemeris.compiler import inlined, kernel
from piazzi.ephemeris.constants import ARCSEC_RAD, AU_KM, GM_SUN_AU3_DAY2, LIGHT_AU_PER_DAY
from piazzi.ephemeris.integrator import Steps
from piazzi.ephemeris.model import OFFSET_TERM
from piazzi.ephemeris.trajectory import Trajectory, locate, position_at, velocity_at
from piazzi.ephemeris.vectors import Vector, combine, dot, norm, scaled

_SCHWARZSCHILD_AU = 2 * GM_SUN_AU3_DAY2 / LIGHT_AU_PER_DAY**2
# 1 + cos of the angle at the solar limb, seen from 1 au: no ray passes closer.
_LIMB = 1e-5
# Over so short a time the path is straight to a millimetre, even beside the Earth.
_LIGHT_TIME_SETTLED_DAYS = 1e-7
_MAX_LIGHT_TIME_ITERATIONS = 8


class SkyPositions(NamedTuple):
    """A row for each time. Pairs are in the order RA cos(dec), Dec."""

    ra_rad: Floats
    dec_rad: Floats
    rates_arcsec_per_day: Floats
    partials: Floats
    """Arcseconds for a unit of each unknown."""
    distance_au: Floats
    target: Floats
    """The barycentric state when the light left."""


def observe(
    trajectory: Trajectory,
    tdb_days: Floats,
    observer_au: Floats,
    observer_au_per_day: Floats,
    sun_au: Floats,
    bend_light: bool,
    unknowns: int | None = None,
) -> SkyPositions:
    """Astrometric positions: with light time, and without aberration, which the stars share.

    One measured against stars needs `bend_light`. JPL's astrometric ephemerides leave it out.
    A comet is seen at its centre of light, S0 / r² sunward of the nucleus (Yeomans 1994).
    Partials are for the first so many `unknowns`, or for all that the trajectory has.
    """
    # One layout of the arrays means one compilation.
    geometry = map(np.ascontiguousarray, (tdb_days, observer_au, observer_au_per_day, sun_au))
    names = trajectory.parameters
    offset_unknown = 6 + names.index(OFFSET_TERM) if OFFSET_TERM in names else -1
    offset_km = float(trajectory.model.light_offset_km)
    unknowns = unknowns or len(trajectory.end) - 1
    positions, first_emission, last_emission = _observe(
        trajectory.steps, unknowns, bend_light, offset_km, offset_unknown, *geometry
    )
    trajectory.check_covers(first_emission, last_emission)
    return SkyPositions(*positions)


@inlined
def _row(array: Floats, row: int) -> Vector:
    return array[row, 0], array[row, 1], array[row, 2]


@inlined
def _unit(a: Vector) -> Vector:
    inverse = 1.0 / norm(a)
    return a[0] * inverse, a[1] * inverse, a[2] * inverse


@inlined
def _offset_au_per_km(target: Vector, sun: Vector) -> Vector:
    """How far the centre of light lies from the nucleus, for each km of S0."""
    sunward = combine(1.0, sun, -1.0, target)
    return scaled(1.0 / (AU_KM * norm(sunward) ** 3), sunward)


@inlined
def _bent(sight: Vector, target: Vector, observer: Vector, sun: Vector) -> Vector:
    """The Sun's bending of the target's light, less that of the stars' (Klioner 2003, eq. 70)."""
    from_sun = combine(1.0, observer, -1.0, sun)
    e, q = _unit(from_sun), _unit(combine(1.0, target, -1.0, sun))
    of_target = combine(dot(sight, q), e, -dot(sight, e), q)
    of_stars = combine(1.0, e, -dot(sight, e), sight)
    difference = combine(
        1.0 / max(1.0 + dot(q, e), _LIMB),
        of_target,
        -1.0 / max(1.0 + dot(sight, e), _LIMB),
        of_stars,
    )
    return combine(1.0, sight, _SCHWARZSCHILD_AU / norm(from_sun), difference)


@kernel
def _observe(
    steps: Steps,
    unknowns: int,
    bend_light: bool,
    light_offset_km: float,
    offset_unknown: int,
    tdb_days: Floats,
    observer_au: Floats,
    observer_au_per_day: Floats,
    sun_au: Floats,
) -> tuple[tuple[Floats, Floats, Floats, Floats, Floats, Floats], float, float]:
    count = len(tdb_days)
    ra, dec, distances = np.empty(count), np.empty(count), np.empty(count)
    rates, targets = np.empty((count, 2)), np.empty((count, 6))
    partials = np.empty((count, 2, unknowns))
    step, delay, first_emission, last_emission = 0, 0.0, math.inf, -math.inf

    for row in range(count):
        observer = _row(observer_au, row)
        # Newton's method on c × delay = distance, from the previous row's delay.
        for _ in range(_MAX_LIGHT_TIME_ITERATIONS):
            offset = min(-delay, steps.edges_days[-1] - tdb_days[row])
            instant = locate(steps, tdb_days[row], offset, step)
            step, delay = instant.step, -offset
            target, velocity = position_at(steps, instant, 0), velocity_at(steps, instant, 0)
            sight = combine(1.0, target, -1.0, observer)
            closing_speed = LIGHT_AU_PER_DAY + dot(sight, velocity) / norm(sight)
            change = (norm(sight) - LIGHT_AU_PER_DAY * delay) / closing_speed
            delay += change
            if abs(change) < _LIGHT_TIME_SETTLED_DAYS:
                break
        first_emission = min(first_emission, tdb_days[row] - delay)
        last_emission = max(last_emission, tdb_days[row] - delay)
        target = combine(1.0, target, -change, velocity)
        sight = combine(1.0, target, -1.0, observer)
        per_km = 0.0, 0.0, 0.0
        if light_offset_km != 0.0 or offset_unknown >= 0:
            per_km = _offset_au_per_km(target, _row(sun_au, row))
            sight = combine(1.0, sight, light_offset_km, per_km)
        distances[row], sight = norm(sight), _unit(sight)
        for axis in range(3):
            targets[row, axis], targets[row, axis + 3] = target[axis], velocity[axis]

        x, y, z = _bent(sight, target, observer, _row(sun_au, row)) if bend_light else sight
        cos_dec = math.sqrt(x * x + y * y)
        ra[row], dec[row] = math.atan2(y, x), math.atan2(z, cos_dec)
        ra[row] += math.tau if ra[row] < 0.0 else 0.0

        east = -y / cos_dec, x / cos_dec, 0.0
        north = -z * east[1], z * east[0], cos_dec
        scale = 1.0 / (distances[row] * ARCSEC_RAD)
        # A shift along the line of sight changes the light time, and so the position.
        lag = -scale / closing_speed
        to_ra = combine(scale, east, lag * dot(east, velocity), sight)
        to_dec = combine(scale, north, lag * dot(north, velocity), sight)
        motion = combine(1.0, velocity, -1.0, _row(observer_au_per_day, row))
        rates[row, 0], rates[row, 1] = dot(to_ra, motion), dot(to_dec, motion)
        for unknown in range(unknowns):
            shift = (
                per_km if unknown == offset_unknown else position_at(steps, instant, unknown + 1)
            )
            partials[row, 0, unknown] = dot(to_ra, shift)
            partials[row, 1, unknown] = dot(to_dec, shift)
    return (ra, dec, rates, partials, distances, targets), first_emission, last_emission
