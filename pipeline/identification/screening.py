"""Which few of a million orbits come near each tracklet.

Every orbit is integrated to the middle of each night. A tree of the tracklets' directions finds
those that it could reach in that night. Its position and motion at their own times leave about one.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from piazzi.ephemeris.arrays import Floats, Integers, Mask
from piazzi.ephemeris.constants import ARCSEC_RAD, AU_KM, DAY_S, GM_SUN_AU3_DAY2, LIGHT_AU_PER_DAY
from piazzi.ephemeris.errors import PiazziError
from piazzi.ephemeris.frames import unit_vectors
from piazzi.ephemeris.planets import load_ephemeris
from piazzi.ephemeris.sites import EARTH_RADIUS_KM
from piazzi.ephemeris.state import State
from piazzi.ephemeris.swarm import carry_states
from piazzi.pipeline.core.arc import Arc
from piazzi.pipeline.core.orbit import Orbit
from piazzi.pipeline.identification.known import KnownOrbits, Runoff, Table, orbit_of_row
from piazzi.pipeline.identification.odds import LEAST_OFFSET_ARCSEC
from piazzi.pipeline.measurement.photometry import has_coma
from piazzi.pipeline.prediction.spread import square_root

# Wider than any match that the exact comparison accepts.
_GATE_SIGMAS = 6.0
# An orbit that may be further off than this is lost, and is sought only so far.
_FURTHEST_RAD = np.radians(3.0)
# A long region is bent, and one from U only roughly along the orbit. So it gets this much width.
_WIDTH_OVER_LENGTH = 0.02
# A coma's centre, and outgassing, make a comet's orbit so much worse than an asteroid's.
_COMET_FACTOR = 10.0
# Observers this close together see the sky alike, but for objects that near.
_OBSERVER_CELL_AU = 0.01
_OFFSET_RAD = LEAST_OFFSET_ARCSEC * ARCSEC_RAD
_POSITIONS_AT_ONCE = 50_000
# Further than any two directions are apart, so that a search never leaves its night.
_BETWEEN_NIGHTS = 4.0


class Nearby(NamedTuple):
    """An orbit that a tracklet may belong to."""

    tracklet: int
    orbit: Orbit
    assumed: Floats | None
    """If it has no covariance, the changes of its state for one sigma of each assumed error."""


class _Probes(NamedTuple):
    """Two observations of a tracklet's first night, as (probe, 2, ...). They may be the same."""

    tracklet: Integers
    tdb_days: Floats
    observer_au: Floats
    direction: Floats
    sigma_rad: Floats
    """Ample for the difference of the two, and for one with what its night shares."""
    sigma_days: Floats


class _Paths(NamedTuple):
    """Some orbits in the middle of each night, as (orbit, night, ...)."""

    states: Floats
    tdb_days: Floats
    """Those of the nights, except where a path ends in a planet."""
    axes: Floats
    """(orbit, night, axis, 6): the change of the state for one sigma along each."""
    round_rad: Floats
    """For each orbit, the error assumed in all directions alike; zero if it states its own."""
    orbit: Callable[[int, State], Orbit]


def screen(arcs: Sequence[Arc], known: KnownOrbits, sigma_arcsec: float) -> Iterator[Nearby]:
    """`sigma_arcsec` is assumed for orbits with no covariance. No arc may be empty."""
    sky, orbits, sigma_rad = _Sky(_probes(arcs)), list(known.orbits), sigma_arcsec * ARCSEC_RAD
    size = max(_POSITIONS_AT_ONCE // len(sky.tdb_days), 1)
    for first in range(0, len(known.table), size):
        table = known.table[first : first + size]
        states = carry_states(table["tdb_days"], table["state"], sky.tdb_days)
        ended = np.isnan(states[:, -1, 0])
        orbits += map(orbit_of_row, table[ended])
        yield from sky.nearby(_bulk(table[~ended], states[~ended], sky.tdb_days, sigma_rad))
    for first in range(0, len(orbits), size):
        some = orbits[first : first + size]
        yield from sky.nearby(_one_by_one(some, known, sky.tdb_days, sigma_rad))


def _probes(arcs: Sequence[Arc]) -> _Probes:
    """Where there are enough observations, two probes share none, so no one outlier spoils both."""
    owners, pairs, start = [], [], 0
    for index, arc in enumerate(arcs):
        last = start + int(arc.tdb_days.searchsorted(arc.tdb_days[0] + 0.4)) - 1
        own = [(start, last - 1), (start + 1, last)] if last - start > 2 else [(start, last)]
        owners += [index] * len(own)
        pairs += own
        start += len(arc)

    def column(name: str) -> Floats:
        return np.asarray(np.concatenate([getattr(arc, name) for arc in arcs])[np.array(pairs)])

    sigma = np.maximum(column("sigma_ra_cosdec_arcsec"), column("sigma_dec_arcsec"))
    sigma *= np.sqrt(column("tails"))
    return _Probes(
        np.array(owners),
        column("tdb_days"),
        column("observer_au"),
        unit_vectors(column("ra_rad"), column("dec_rad")),
        1.5 * sigma.max(axis=1) * ARCSEC_RAD,
        column("sigma_time_s").max(axis=1) / DAY_S,
    )


def _bulk(table: Table, states: Floats, tdb_days: Floats, sigma_rad: float) -> _Paths:
    axes = Runoff(*(table[name] for name in Runoff._fields)).shifts(states, tdb_days)[:, :, None]
    times = np.broadcast_to(tdb_days, states.shape[:2])
    round_rad = np.full(len(table), sigma_rad)
    return _Paths(states, times, axes, round_rad, lambda row, at: orbit_of_row(table[row], at))


def _one_by_one(
    orbits: Sequence[Orbit], known: KnownOrbits, tdb_days: Floats, sigma_rad: float
) -> _Paths:
    shape = len(orbits), len(tdb_days)
    states, times, axes = np.full((*shape, 6), np.nan), np.zeros(shape), np.zeros((*shape, 6, 6))
    round_rad = np.zeros(len(orbits))
    for row, orbit in enumerate(orbits):
        with suppress(PiazziError):  # It is circling a planet, or outside the ephemeris.
            root = _stated_root(orbit)
            path = orbit.trajectory(tdb_days[0], tdb_days[-1], partials=root is not None)
            times[row] = tdb_days.clip(path.first_tdb_days, path.last_tdb_days)
            states[row] = path.states(times[row])
            if root is not None:
                axes[row] = np.linalg.qr((path.partials(times[row]) @ root).mT, mode="r")
            else:
                u, last_seen = known.qualities.get(orbit.designation, (np.nan, np.nan))
                runoff = Runoff.of(u, last_seen, orbit.state.tdb_days)
                axes[row, :, 0] = runoff.shifts(states[row, None], times[row])[0]
                round_rad[row] = sigma_rad * (_COMET_FACTOR if has_coma(orbit.designation) else 1)
    states[abs(times - tdb_days) > 1] = np.nan
    return _Paths(states, times, axes, round_rad, partial(_orbit_at, orbits, round_rad > 0))


def _orbit_at(orbits: Sequence[Orbit], assumed: Mask, row: int, state: State) -> Orbit:
    """An assumed error is that of the night, so the orbit must start from there."""
    orbit = orbits[row]
    if not assumed[row]:
        return orbit
    return Orbit(orbit.designation, state, orbit.model, magnitude=orbit.magnitude)


def _stated_root(orbit: Orbit) -> Floats | None:
    """A square root of its covariance, or of its samples' and rivals' spread about it."""
    if others := (*orbit.samples, *orbit.alternatives):
        offsets = np.array([state.vector for state in others]) - orbit.state.vector
        return np.pad(
            square_root(offsets.T @ offsets / len(others)), ((0, len(orbit.free)), (0, 0))
        )
    return None if orbit.covariance is None else square_root(orbit.covariance)


class _Sky:
    """The probes by night. A spacecraft far from the Earth has nights of its own."""

    def __init__(self, probes: _Probes) -> None:
        self.probes, ephemeris = probes, load_ephemeris()
        times, observer = probes.tdb_days[:, 0], probes.observer_au[:, 0]
        offset = observer - ephemeris.states("earth", times)[:, :3]
        keys = np.column_stack([np.floor(times - times.min()), np.rint(offset / _OBSERVER_CELL_AU)])
        cells, night = np.unique(keys + 0.0, axis=0, return_inverse=True)
        self.night, count = night.ravel(), len(cells)

        def most(values: Floats) -> Floats:
            found = np.full(count, -np.inf)
            np.maximum.at(found, self.night, values)
            return found

        # Each day's cells share a time, which keeps the times in order.
        day = np.searchsorted(cells[:, 0], cells[:, 0])
        self.tdb_days = ((most(times) - most(-times)) / 2)[day]
        self.half_days = most(abs(times - self.tdb_days[self.night]))
        self.earth, self.sun = (ephemeris.states(b, self.tdb_days) for b in ("earth", "sun"))
        self.centre_au = self.earth[:, :3] + cells[:, 1:] * _OBSERVER_CELL_AU
        self.parallax_au = most(_length(offset - cells[self.night, 1:] * _OBSERVER_CELL_AU))
        self.sigma_rad = most(probes.sigma_rad) + _OFFSET_RAD
        self.gm_earth = ephemeris.gm("earth") + ephemeris.gm("moon")
        self.tree = KDTree(np.column_stack([probes.direction[:, 0], _BETWEEN_NIGHTS * self.night]))

    def nearby(self, paths: _Paths) -> Iterator[Nearby]:
        with np.errstate(invalid="ignore"):
            row, probe = self._within_reach(paths)
            close = self._agree(paths, row, probe)
        pairs = np.column_stack([self.probes.tracklet[probe], row, self.night[probe]])[close]
        for tracklet, row, night in {(t, r): (t, r, n) for t, r, n in pairs.tolist()}.values():
            state = State(float(paths.tdb_days[row, night]), paths.states[row, night].copy())
            assumed = None
            if paths.round_rad[row]:
                along = paths.axes[row, night, 0]
                assumed = _assumed_root(state, along, paths.round_rad[row], self.centre_au[night])
            yield Nearby(tracklet, paths.orbit(row, state), assumed)

    def _within_reach(self, paths: _Paths) -> tuple[Integers, Integers]:
        """Pairs of an orbit and a probe that lies in the cone which it may sweep in that night."""
        velocity = paths.states[..., 3:]
        sight = paths.states[..., :3] - self.centre_au
        distance = _length(sight)
        sight -= velocity * (distance / LIGHT_AU_PER_DAY)[..., None]
        half_days = self.half_days + abs(paths.tdb_days - self.tdb_days)
        travel_au = _length(velocity - self.earth[:, 3:]) * half_days + self.parallax_au
        travel_au += self._fall_au(paths.states - self.earth, half_days) + 2e-4 * half_days**2
        sigma_rad = _size(paths.axes[..., :3]) / distance
        sigma_rad += paths.round_rad[:, None] * _nearness(distance)
        radius = np.where(travel_au < distance, np.arcsin(travel_au / distance), np.pi)
        radius += (
            np.minimum(_GATE_SIGMAS * sigma_rad, _FURTHEST_RAD) + _GATE_SIGMAS * self.sigma_rad
        )

        row, night = np.nonzero(np.isfinite(distance + radius))
        directions = sight[row, night] / _length(sight[row, night])[:, None]
        points = np.column_stack([directions, _BETWEEN_NIGHTS * night])
        found = self.tree.query_ball_point(points, radius[row, night].clip(max=2.1))
        counts = np.fromiter(map(len, found), int, len(found))
        return np.repeat(row, counts), np.concatenate([[], *found[counts > 0]]).astype(int)

    def _fall_au(self, geocentric: Floats, days: Floats) -> Floats:
        """The most that the Earth and Moon can move an object in that time."""
        least_au = _length(geocentric[..., :3]) - _length(geocentric[..., 3:]) * days
        fall: Floats = self.gm_earth * (days / np.maximum(least_au, EARTH_RADIUS_KM / AU_KM)) ** 2
        return fall

    def _agree(self, paths: _Paths, row: Integers, probe: Integers) -> Mask:
        """Whether the position and the motion may be the orbit's, by the Sun's pull alone."""
        probes, night = self.probes, self.night[probe]
        state, axes = paths.states[row, night, None], paths.axes[row, night]
        days = (probes.tdb_days[probe] - paths.tdb_days[row, night, None])[..., None]
        from_sun = state[..., :3] - self.sun[night, None, :3]
        pull = -GM_SUN_AU3_DAY2 * from_sun / _length(from_sun)[..., None] ** 3
        start = state[..., :3] - probes.observer_au[probe]
        emitted = days - _length(start + state[..., 3:] * days)[..., None] / LIGHT_AU_PER_DAY
        sight = start + (state[..., 3:] + pull * emitted / 2) * emitted
        distance = _length(sight)[..., None]
        sight /= distance
        miss = probes.direction[probe] - sight

        # (pair, observation, axis, 3): how far one sigma moves the direction.
        moves = axes[:, None, :, :3] + axes[:, None, :, 3:] * days[..., None]
        moves -= np.vecdot(moves, sight[:, :, None])[..., None] * sight[:, :, None]
        moves /= distance[..., None]
        near_au, length = distance[:, 0, 0], _size(moves[:, 0])
        geocentric, longest = state[:, 0] - self.earth[night], abs(days).max(axis=(1, 2))
        slip_au = self._fall_au(geocentric, longest) + _length(pull[:, 0]) * longest**3 / 20
        slip_au += _length(geocentric[:, 3:]) * probes.sigma_days[probe]
        own = probes.sigma_rad[probe] + slip_au / near_au
        width = paths.round_rad[row] * _nearness(near_au) + _WIDTH_OVER_LENGTH * length

        # The motion is in doubt by the same share as the position, and by what is not linear.
        turn = _length(state[:, 0, 3:]) / _length(from_sun[:, 0]) * np.ptp(days[..., 0], axis=1)
        share = width + (_size(axes[..., :3]) / near_au) ** 2
        change = np.hypot(own, share * (_length(sight[:, 1] - sight[:, 0]) + turn))
        squared = _squared_sigmas(miss[:, 0], moves[:, 0], np.hypot(own + _OFFSET_RAD, width))
        squared += _squared_sigmas(miss[:, 1] - miss[:, 0], moves[:, 1] - moves[:, 0], change)
        return squared < _GATE_SIGMAS**2


def _squared_sigmas(miss: Floats, axes: Floats, round_rad: Floats) -> Floats:
    covariance = axes.mT @ axes + round_rad[:, None, None] ** 2 * np.eye(3)
    squared: Floats = np.vecdot(miss, np.linalg.solve(covariance, miss[..., None])[..., 0])
    return squared


def _assumed_root(state: State, along: Floats, round_rad: float, observer_au: Floats) -> Floats:
    """The run-off, and an error in every direction."""
    distance = _length(state.position_au - observer_au)
    width_au = _WIDTH_OVER_LENGTH * _length(along[:3])
    round_au = np.hypot(round_rad * _nearness(distance) * distance, width_au)
    turn_per_day = _length(state.velocity_au_per_day) / _length(state.position_au)
    return np.column_stack([along, np.diag(np.repeat([round_au, round_au * turn_per_day], 3))])


def _nearness(distance_au: Floats) -> Floats:
    """An error looks larger within 1 au, but not in proportion: near objects are seen well."""
    nearness: Floats = np.minimum(distance_au, 1) ** -0.5
    return nearness


def _size(axes: Floats) -> Floats:
    """Of a region whose axes are the last dimension but one."""
    return _length(_length(axes))


def _length(vectors: Floats) -> Floats:
    lengths: Floats = np.sqrt(np.vecdot(vectors, vectors))
    return lengths
