"""The choices that shape an analysis of the weights, and a forecast."""

from dataclasses import dataclass

from piazzi.ephemeris.errors import InputError
from piazzi.pipeline.core.elements import element_set
from piazzi.pipeline.solvers.jacobi import MOST_COMBINATIONS


@dataclass(frozen=True)
class ForecastSettings:
    sigma_arcsec: float = 0.5
    """The error of the new observation, per coordinate."""
    min_altitude_deg: float = 20.0
    max_sun_altitude_deg: float = -12.0
    """By default, the end of nautical twilight."""
    min_elongation_deg: float = 30.0
    """Stands in for those two limits at the geocentre, which has no horizon."""
    limiting_magnitude: float | None = None

    def __post_init__(self) -> None:
        if not 0 < self.sigma_arcsec < float("inf"):
            raise InputError(f"The sigma must be positive, not {self.sigma_arcsec:g} arcseconds.")
        for altitude in (self.min_altitude_deg, self.max_sun_altitude_deg):
            if not -90 <= altitude <= 90:
                raise InputError(f"An altitude must be from -90 to 90 degrees, not {altitude:g}.")
        if not 0 <= self.min_elongation_deg <= 180:
            raise InputError("The least elongation must be from 0 to 180 degrees.")


@dataclass(frozen=True, kw_only=True)
class ForecastRequest(ForecastSettings):
    improve: str
    """An element, a force parameter, or a perturber whose mass is wanted."""
    site: str
    """An MPC code, or "longitude,latitude,height_m"."""
    first_night: str
    """The date of its evening."""
    last_night: str
    """The date of its evening."""


@dataclass(frozen=True)
class WeightAnalysisSettings:
    elements: str = "cometary"
    """cometary, keplerian, equinoctial, gauss or cartesian."""
    exact_only: bool = False
    """Give only the weights, M and T, which need no integration. For large catalogues."""
    max_combinations: int = 100_000
    """Jacobi's combinations are enumerated up to this many: 11 observations have 74,613."""
    forecast: ForecastRequest | None = None
    """Also rank the nights at a site by what one more observation would add."""

    def __post_init__(self) -> None:
        element_set(self.elements)
        if not 0 <= self.max_combinations <= MOST_COMBINATIONS:
            raise InputError(f"max_combinations must be from 0 to {MOST_COMBINATIONS:,}.")
