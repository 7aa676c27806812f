"""The choices that shape a search for impacts."""

from dataclasses import dataclass

from piazzi.ephemeris.errors import InputError
from piazzi.ephemeris.timescales import parse_utc


@dataclass(frozen=True)
class RiskSettings:
    to: str | None = None
    """The last day searched, in UTC. By default 100 years after the last observation."""
    moon: bool = False
    """Search for impacts on the Moon too."""
    completeness: float = 1e-7
    """Aim to find every impact that is likelier than this."""
    max_orbits: int = 6_000
    """The budget for each body, as the work of propagating the best orbit so many times."""

    def __post_init__(self) -> None:
        if not 1e-10 <= self.completeness <= 0.01:
            raise InputError(f"completeness must be from 1e-10 to 0.01, not {self.completeness:g}.")
        if self.max_orbits < 100:
            raise InputError(f"max_orbits must be 100 or more, not {self.max_orbits}.")
        if self.to is not None:
            parse_utc(self.to)
