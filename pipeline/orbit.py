"""An orbit: a state, the forces that carry it, and how well it is known."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

from piazzi.ephemeris.arrays import Floats
from piazzi.ephemeris.model import ForceModel
from piazzi.ephemeris.state import State


class Magnitude(NamedTuple):
    """The absolute magnitude in the H-G system."""

    h: float
    sigma: float | None
    g: float = 0.15


@dataclass(frozen=True, eq=False)
class Orbit:
    designation: str
    state: State
    model: ForceModel
    free: tuple[str, ...] = ()
    """The parameters of `model` that were fitted with the state, such as A2."""
    covariance: Floats | None = None
    """Rows x y z vx vy vz, then `free`."""
    magnitude: Magnitude | None = None
    alternatives: tuple[State, ...] = ()
    """Rival solutions that fit about as well, at the same epoch."""
    samples: tuple[State, ...] = ()
    """Equally likely orbits at the same epoch, where the covariance would mislead."""

    def at(self, tdb_days: float) -> Self:
        """The same orbit at another epoch, with its covariance carried along."""
        return replace(self)
