"""Observations as lines of sight from a centre of attraction, and how a conic misses them."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from piazzi.ephemeris.arrays import Floats, Integers
from piazzi.ephemeris.bodies import MAJOR_BODIES
from piazzi.ephemeris.compiler import inlined, kernel
from piazzi.ephemeris.constants import ARCSEC_RAD, DAY_S, LIGHT_AU_PER_DAY
from piazzi.ephemeris.kepler import f_and_g
from piazzi.ephemeris.planets import Ephemeris
from piazzi.ephemeris.state import State
from piazzi.ephemeris.vectors import Vector, combine, cross, dot, norm, scaled, vector_at
from piazzi.pipeline.core.arc import Arc

# The columns of a table of sightings. Time counts from `Sightings.tdb_days`; the others are
# vectors. The two AXES lie across the line of sight, and turn a small angle into sigmas.
TIME, OBSERVER, DIRECTION, AXIS_1, AXIS_2 = 0, 1, 4, 7, 10
COLUMNS = 13
# The entries of a centre: its GM, the Sun's GM, and its position and velocity from the Sun.
GM, SUN_GM, CENTER_POSITION, CENTER_VELOCITY = 0, 1, 2, 5
# They end with a disturbing body's GM, and its positions at the first and last observations.
THIRD_GM, THIRD_FIRST, THIRD_LAST = 8, 9, 12

# Observations closer in time than this show no motion, whatever their stations.
SAME_INSTANT_DAYS = 0.1 / DAY_S

# An observation counts in full up to about this chi-square, and only by its logarithm beyond.
ROBUST_CHI2 = 9.0


@dataclass(frozen=True, eq=False)
class Sightings:
    """Optical observations in the form that the compiled methods read: a row of `table` each."""

    table: Floats
    center: Floats
    tdb_days: float
    origin: Floats
    """The barycentric state of the centre at `tdb_days`."""

    @classmethod
    def of(
        cls,
        arc: Arc,
        rows: Integers,
        ephemeris: Ephemeris,
        center: str = "sun",
        middle: int | None = None,
    ) -> Self:
        """`center` is as for `center_states`. The epoch is the time of `rows[middle]`."""
        times, middle = arc.tdb_days[rows], len(rows) // 2 if middle is None else middle
        gm, origins = center_states(center, times, ephemeris)
        tdb_days, origin = float(times[middle]), origins[middle]
        sun = origin if center == "sun" else ephemeris.state("sun", tdb_days)
        columns = (
            arc.tdb_days,
            arc.ra_rad,
            arc.dec_rad,
            arc.sigma_ra_cosdec_arcsec,
            arc.sigma_dec_arcsec,
            arc.correlation,
            arc.sigma_time_s,
            arc.design_factor * np.sqrt(arc.tails),
        )
        observed = np.array([column[rows] for column in columns], dtype=float)
        table = _tabulate(observed, arc.observer_au[rows] - origins[:, :3], origins, tdb_days)
        entries = np.zeros(THIRD_LAST + 3)
        entries[:CENTER_POSITION] = gm, ephemeris.gm("sun")
        entries[CENTER_POSITION:THIRD_GM] = origin - sun
        return cls(table, entries, tdb_days, origin)

    def __len__(self) -> int:
        return len(self.table)

    def take(self, rows: list[int]) -> Self:
        return type(self)(self.table.take(rows, axis=0), self.center, self.tdb_days, self.origin)

    def loosened(self, factor: float) -> Self:
        """The same with every sigma multiplied by `factor`."""
        table = self.table.copy()
        table[:, AXIS_1:] /= factor
        return type(self)(table, self.center, self.tdb_days, self.origin)

    def disturbed_by(self, other: Self) -> Self:
        """The same, with the centre of another view of these observations as a disturbing body."""
        ends = self.observers_au[[0, -1]] - other.observers_au[[0, -1]]
        center = np.concatenate([self.center[:THIRD_GM], [other.gm], *ends])
        return type(self)(self.table, center, self.tdb_days, self.origin)

    def state(self, vector: Floats) -> State:
        """From a state relative to the centre, at the epoch of the table."""
        return State(self.tdb_days, vector + self.origin)

    @property
    def gm(self) -> float:
        return float(self.center[GM])

    @property
    def days(self) -> Floats:
        return self.table[:, TIME]

    @property
    def span_days(self) -> float:
        return float(self.table[-1, TIME] - self.table[0, TIME])

    @property
    def observers_au(self) -> Floats:
        return self.table[:, OBSERVER : OBSERVER + 3]

    @property
    def directions(self) -> Floats:
        return self.table[:, DIRECTION : DIRECTION + 3]


def center_states(center: str, tdb_days: Floats, ephemeris: Ephemeris) -> tuple[float, Floats]:
    """The GM and the states of a body, of the "earth-moon" pair, or of the whole "barycentre"."""
    if center == "barycentre":
        return sum(ephemeris.gm(body.name) for body in MAJOR_BODIES), np.zeros((len(tdb_days), 6))
    if center == "earth-moon":
        earth, moon = ephemeris.states("earth", tdb_days), ephemeris.states("moon", tdb_days)
        gm = ephemeris.gm("earth") + ephemeris.gm("moon")
        return gm, earth + (moon - earth) * (ephemeris.gm("moon") / gm)
    return ephemeris.gm(center), ephemeris.states(center, tdb_days)


def usable_rows(arc: Arc, at_most: int) -> Integers:
    """The optical rows that the user has not forced out, thinned to `at_most`.

    Half are spread evenly in time, to keep lone nights, and half evenly through the rows.
    """
    rows = np.flatnonzero(arc.optical & arc.offered)
    if len(rows) <= at_most:
        return rows
    times, shares = arc.tdb_days[rows], np.linspace(0, 1, at_most // 2)
    by_time = np.interp(times[0] + shares * (times[-1] - times[0]), times, np.arange(len(rows)))
    return rows.take(np.unique(np.rint([by_time, shares * (len(rows) - 1)]).astype(int)))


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
def _tabulate(observed: Floats, observers: Floats, origins: Floats, tdb_days: float) -> Floats:
    count = observed.shape[1]
    table = np.empty((count, COLUMNS))
    for row in range(count):
        ra, dec = observed[1, row], observed[2, row]
        seen = math.cos(dec) * math.cos(ra), math.cos(dec) * math.sin(ra), math.sin(dec)
        # The centre moves on while the light travels, which is aberration by another name.
        direction = combine(1.0, seen, 1 / LIGHT_AU_PER_DAY, vector_at(origins[row], 3))
        table[row, TIME] = observed[0, row] - tdb_days
        put(table[row], OBSERVER, 1.0, vector_at(observers[row], 0))
        put(table[row], DIRECTION, 1 / norm(direction), direction)
    for row in range(count):
        _weigh(table[row], observed[:, row], _motion_rad_per_s(table, row))
    return table


@inlined
def _motion_rad_per_s(table: Floats, row: int) -> Vector:
    before, after = table[max(row - 1, 0)], table[min(row + 1, len(table) - 1)]
    # Over less than a minute, scatter would pass for motion.
    per_s = 1 / max((after[TIME] - before[TIME]) * DAY_S, 60.0)
    return combine(per_s, vector_at(after, DIRECTION), -per_s, vector_at(before, DIRECTION))


@inlined
def _weigh(row: Floats, observed: Floats, motion: Vector) -> None:
    """Set the axes to the inverse of the Cholesky factor of the observation's covariance."""
    direction, crowding = vector_at(row, DIRECTION), observed[7]
    east = cross((0.0, 0.0, 1.0), direction)
    east = scaled(1 / norm(east), east)
    north = cross(direction, east)
    sigma_east, sigma_north = observed[3] * ARCSEC_RAD, observed[4] * ARCSEC_RAD
    slip_east, slip_north = observed[6] * dot(motion, east), observed[6] * dot(motion, north)
    first = math.sqrt(sigma_east**2 + slip_east**2)
    mixed = (observed[5] * sigma_east * sigma_north + slip_east * slip_north) / first
    second = math.sqrt(sigma_north**2 + slip_north**2 - mixed**2)
    put(row, AXIS_1, 1 / (first * crowding), east)
    put(row, AXIS_2, 1 / (second * crowding), combine(1.0, north, -mixed / first, east))


@inlined
def put(row: Floats, start: int, factor: float, vector: Vector) -> None:
    for axis in range(3):
        row[start + axis] = factor * vector[axis]
