"""A position and velocity, with everything needed to interpret them."""

from dataclasses import dataclass
from typing import ClassVar

from piazzi.ephemeris.arrays import Floats
from piazzi.ephemeris.constants import J2000_JD


@dataclass(frozen=True, eq=False)
class State:
    """A barycentric ICRF state. No other centre or frame ever travels in this type."""

    center: ClassVar[str] = "ssb"
    frame: ClassVar[str] = "icrf"

    tdb_days: float
    """The epoch, in TDB days from J2000."""
    vector: Floats
    """x, y, z in au, then vx, vy, vz in au/day."""

    @property
    def epoch_jd_tdb(self) -> float:
        return J2000_JD + self.tdb_days

    @property
    def position_au(self) -> Floats:
        return self.vector[:3]

    @property
    def velocity_au_per_day(self) -> Floats:
        return self.vector[3:]
