"""One trajectory as seen from one body: when it is nearest, and when and where it strikes."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import erfa
import numpy as np
from numpy.typing import ArrayLike

from piazzi.ephemeris.arrays import Floats
from piazzi.ephemeris.bodies import BODIES
from piazzi.ephemeris.constants import AU_KM
from piazzi.ephemeris.earth import geocentric_states, rotation_axis
from piazzi.ephemeris.planets import Ephemeris
from piazzi.ephemeris.trajectory import Trajectory

# Where the air takes over from gravity: the customary height for an impactor's time and place.
ENTRY_HEIGHT_KM = 100.0
# Short beside the month, so that no pass of the Moon falls between two looks. Close to a body
# the integrator's own steps are shorter still.
_LOOK_DAYS = 2.0
_SETTLED_DAYS = 1e-9
_MOST_ITERATIONS = 60
_RADII_KM = {body.name: body.radius_km for body in BODIES}


@dataclass(frozen=True, eq=False)
class Encounter:
    trajectory: Trajectory
    body: str
    ephemeris: Ephemeris

    def states(self, tdb_days: ArrayLike) -> Floats:
        return self.trajectory.states(tdb_days) - self.ephemeris.states(self.body, tdb_days)

    def state(self, tdb_days: float) -> Floats:
        return self.states(tdb_days).reshape(6)

    def distance_au(self, tdb_days: float) -> float:
        return float(np.linalg.norm(self.state(tdb_days)[:3]))

    def recession(self, tdb_days: float) -> float:
        """r·v, which rises through zero at each closest approach."""
        state = self.state(tdb_days)
        return float(state[:3] @ state[3:])

    def minima(self, first: float, last: float, within_au: float = math.inf) -> list[float]:
        """The times of closest approach, over as much of the span as the trajectory covers."""
        first = max(first, self.trajectory.first_tdb_days)
        last = min(last, self.trajectory.last_tdb_days)
        if last <= first:
            return []
        edges = self.trajectory.step_edges_tdb_days.clip(first, last)
        times = np.union1d(edges, np.arange(first, last, _LOOK_DAYS))
        position, velocity = np.hsplit(self.states(times), 2)
        recession = np.vecdot(position, velocity)
        distance, speed = np.linalg.norm(position, axis=1), np.linalg.norm(velocity, axis=1)
        reachable = distance[:-1] - 2 * speed[:-1] * np.diff(times) < within_au
        turns = np.flatnonzero((recession[:-1] < 0) & (recession[1:] >= 0) & reachable)
        found = (_root(self.recession, times[turn], times[turn + 1]) for turn in turns)
        return [time for time in found if self.distance_au(time) <= within_au]

    def nearest(self, first: float, last: float) -> float:
        return min([first, last, *self.minima(first, last)], key=self.distance_au)

    def is_struck(self, tdb_days: float) -> bool:
        return self._clearance_km(tdb_days) < 0

    def entry(self, inside_tdb_days: float) -> float:
        """When the path came down through the surface, or the top of the Earth's atmosphere."""
        edges = self.trajectory.step_edges_tdb_days
        for outside in edges[edges < inside_tdb_days][::-1].tolist():
            if not self.is_struck(outside):
                return _root(self._clearance_km, outside, inside_tdb_days)
        return float(edges[0])

    def ground_point_deg(self, tdb_days: float) -> tuple[float, float]:
        """The east longitude and the latitude of the point of the Earth below."""
        axes = geocentric_states(AU_KM * np.eye(3), np.full(3, tdb_days))[:, :3]
        metres = axes @ self.state(tdb_days)[:3] * AU_KM * 1000
        longitude, latitude, _ = erfa.gc2gd(erfa.WGS84, metres)
        return math.degrees(longitude), math.degrees(latitude)

    def _clearance_km(self, tdb_days: float) -> float:
        position_km = self.state(tdb_days)[:3] * AU_KM
        distance_km, radius_km = math.hypot(*position_km), _RADII_KM[self.body]
        if self.body != "earth" or distance_km > 2 * radius_km:
            return distance_km - radius_km
        north_km = position_km @ _pole(round(tdb_days))
        outward_km = math.sqrt(abs(distance_km**2 - north_km**2))
        _, _, height_m = erfa.gc2gd(erfa.WGS84, [1000 * outward_km, 0.0, 1000 * north_km])
        return float(height_m) / 1000 - ENTRY_HEIGHT_KM


@lru_cache
def _pole(day: int) -> Floats:
    """The Earth's axis moves so slowly that one a day gives heights to a few centimetres."""
    return rotation_axis(np.array([float(day)])).reshape(3)


def _root(function: Callable[[float], float], low: float, high: float) -> float:
    """False position, Illinois variant. SciPy's would take longer to import than a fit to run."""
    at_low, at_high = function(low), function(high)
    for _ in range(_MOST_ITERATIONS):
        step = at_high * (high - low) / (at_high - at_low) if at_high != at_low else 0.0
        if abs(step) < _SETTLED_DAYS:
            break
        value = function(guess := high - step)
        low, at_low = (high, at_high) if value * at_high < 0 else (low, at_low / 2)
        high, at_high = guess, value
    return float(high)
