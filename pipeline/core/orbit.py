"""An orbit: a state, the forces that carry it, and how well it is known."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from piazzi.ephemeris.arrays import Floats
from piazzi.ephemeris.constants import GM_SUN_AU3_DAY2, LIGHT_AU_PER_DAY
from piazzi.ephemeris.errors import PropagationError
from piazzi.ephemeris.model import ForceModel
from piazzi.ephemeris.planets import load_ephemeris
from piazzi.ephemeris.propagation import propagate
from piazzi.ephemeris.state import State
from piazzi.ephemeris.trajectory import Trajectory

_FARTHEST_OBSERVER_AU = 100.0
# If fewer samples hit, that says more of the sampling's prior than of the observations.
NOTABLE_FRACTION = 0.02


class Magnitude(NamedTuple):
    """The absolute magnitude in the H-G system, or a comet's total magnitude M1."""

    h: float
    sigma: float | None
    g: float = 0.15
    k1: float | None = None
    """A comet's published slope: it shines as M1 + 5 log Δ + K1 log r."""


class ConicShape(NamedTuple):
    """The size and shape of an osculating orbit: far cheaper than all six elements."""

    q_au: float
    e: float
    inverse_a_per_au: float

    @classmethod
    def of(cls, vector: Floats) -> Self:
        x, y, z, vx, vy, vz = vector.tolist()
        momentum = math.hypot(y * vz - z * vy, z * vx - x * vz, x * vy - y * vx)
        semi_latus_au = momentum**2 / GM_SUN_AU3_DAY2
        inverse_a = 2 / math.hypot(x, y, z) - math.hypot(vx, vy, vz) ** 2 / GM_SUN_AU3_DAY2
        e = math.sqrt(max(1 - semi_latus_au * inverse_a, 0.0))
        return cls(semi_latus_au / (1 + e), e, inverse_a)


class Undetected(NamedTuple):
    """A force that an orbit leaves at zero, and that its covariance allows for."""

    term: str
    prior_sigma: float
    """How large it may be, before the observations are consulted."""
    estimate: float | None = None
    """With `sigma`, what the observations alone say. None if they say nothing."""
    sigma: float | None = None


@dataclass(frozen=True, eq=False)
class Orbit:
    designation: str
    state: State
    model: ForceModel
    free: tuple[str, ...] = ()
    """The parameters of `model` that are uncertain along with the state, such as A2."""
    covariance: Floats | None = None
    """Rows x y z vx vy vz, then `free`."""
    magnitude: Magnitude | None = None
    alternatives: tuple[State, ...] = ()
    """Rival solutions that fit about as well, at the same epoch."""
    samples: tuple[State, ...] = ()
    """Equally likely orbits at the same epoch, where the covariance would mislead."""
    chosen: tuple[str, ...] = ()
    """Those of `free` that were fitted though nobody asked for them."""
    undetected: tuple[Undetected, ...] = ()
    """The last of `free`, which were not fitted."""
    last_seen_tdb_days: float | None = None
    """The start of the day of the last observation, where another fitter's file tells it."""
    lacking: tuple[str, ...] = ()
    """That fitter's parameters which `model` has no counterpart of."""

    @property
    def unknowns(self) -> int:
        return 6 + len(self.free)

    @property
    def fitted(self) -> tuple[str, ...]:
        return self.free[: len(self.free) - len(self.undetected)]

    @property
    def asked(self) -> tuple[str, ...]:
        return tuple(name for name in self.fitted if name not in self.chosen)

    def covariance_with(self, names: tuple[str, ...]) -> Floats | None:
        """That of only the state and these of `free`."""
        if self.covariance is None:
            return None
        rows = [*range(6), *(6 + self.free.index(name) for name in names)]
        return self.covariance.take(rows, axis=0).take(rows, axis=1)

    def with_rows(self, names: tuple[str, ...]) -> Self:
        """The same orbit and errors, with only these still `free`."""
        return replace(
            self,
            free=names,
            covariance=self.covariance_with(names),
            chosen=tuple(name for name in self.chosen if name in names),
            undetected=tuple(each for each in self.undetected if each.term in names),
        )

    def as_fitted(self) -> Self:
        """With the covariance of least squares alone, as if the undetected forces were absent."""
        orbit, size = self.with_rows(self.fitted), 6 + len(self.fitted)
        if self.covariance is None or not self.undetected:
            return orbit
        cross, terms = self.covariance[:size, size:], self.covariance[size:, size:]
        allowance = cross @ np.linalg.solve(terms, cross.T)
        return replace(orbit, covariance=self.covariance[:size, :size] - allowance)

    @cached_property
    def conic(self) -> ConicShape:
        """About the Sun."""
        sun = load_ephemeris(self.model.kernels).state("sun", self.state.tdb_days)
        return ConicShape.of(self.state.vector - sun)

    def trajectory(
        self,
        first_tdb_days: float,
        last_tdb_days: float,
        partials: bool | tuple[str, ...] = False,
        begun: Trajectory | None = None,
    ) -> Trajectory:
        """The path between two dates, begun early enough for light to arrive by the first.

        The `partials` are by the state and the free parameters, or by the state and those named.
        """
        x, y, z, vx, vy, vz = self.state.vector.tolist()
        # Beyond its present distance an object never outruns its present speed.
        travel_au = math.hypot(vx, vy, vz) * abs(first_tdb_days - self.state.tdb_days)
        farthest_au = math.hypot(x, y, z) + travel_au + _FARTHEST_OBSERVER_AU
        earliest = min(load_ephemeris(self.model.kernels).first_tdb_days, first_tdb_days)
        start = max(earliest, first_tdb_days - farthest_au / LIGHT_AU_PER_DAY)
        columns = partials if isinstance(partials, tuple) else self.free if partials else None
        return propagate(self.state, self.model, start, last_tdb_days, columns, begun)

    def at(self, tdb_days: float) -> Self:
        """The same orbit at another epoch, with its covariance carried along.

        Samples and rivals that strike a planet on the way are left behind.
        """
        if tdb_days == self.state.tdb_days:
            return self
        columns = None if self.covariance is None else self.free
        path = propagate(self.state, self.model, tdb_days, tdb_days, columns)
        covariance = self.covariance
        if covariance is not None:
            transition = np.eye(len(covariance))
            transition[:6] = path.partials(tdb_days)[0]
            covariance = transition @ covariance @ transition.T
            covariance = (covariance + covariance.T) / 2
        return replace(
            self,
            state=State(tdb_days, path.states(tdb_days)[0]),
            covariance=covariance,
            alternatives=self.carry(self.alternatives, tdb_days),
            samples=self.carry(self.samples, tdb_days),
        )

    def carry(self, states: tuple[State, ...], tdb_days: float) -> tuple[State, ...]:
        """Move other states under this orbit's forces, leaving out those that cannot arrive."""
        carried = []
        for state in states:
            with suppress(PropagationError):
                path = propagate(state, self.model, tdb_days, tdb_days)
                carried.append(State(tdb_days, path.states(tdb_days)[0]))
        return tuple(carried)

    def shifted(self, correction: Floats) -> "Orbit":
        """A bare orbit with `correction` added to the state and to the free parameters."""
        changes = zip(self.free, correction.tolist()[6:], strict=True)
        model = self.model.with_parameters({k: self.model.parameter(k) + d for k, d in changes})
        state = State(self.state.tdb_days, self.state.vector + correction[:6])
        return Orbit(self.designation, state, model, self.free)
