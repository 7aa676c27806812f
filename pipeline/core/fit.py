"""The one immutable result of fitting an object. Every output is written from it."""

import math
from dataclasses import dataclass
from enum import StrEnum
from typing import NamedTuple

import numpy as np

from piazzi.ephemeris.arrays import Floats, Integers, Mask
from piazzi.ephemeris.state import State
from piazzi.pipeline.core.arc import Arc
from piazzi.pipeline.core.orbit import Orbit
from piazzi.pipeline.core.warnings import Caution


class Outcome(StrEnum):
    CONVERGED = "converged"
    UNDERDETERMINED = "underdetermined"
    PARTIAL = "partial"
    TOO_FEW_OBSERVATIONS = "too_few_observations"
    NO_PRELIMINARY_ORBIT = "no_preliminary_orbit"
    DIVERGED = "diverged"
    OVER_BUDGET = "over_budget"
    ERROR = "error"

    @property
    def succeeded(self) -> bool:
        return self in (Outcome.CONVERGED, Outcome.UNDERDETERMINED)


@dataclass(frozen=True, eq=False)
class Root:
    """One solution that a preliminary method found, and its verdict on it."""

    method: str
    state: State | None
    """None for a root that was dropped."""
    verdict: str
    """Why it was kept or dropped, in words."""
    times_tdb_days: tuple[float, ...] = ()
    """The dates of the observations that it rests on."""
    sun_distance_au: float | None = None
    observer_distance_au: float | None = None
    rms_arcsec: float | None = None
    """Its miss, per coordinate, over all the observations given."""


@dataclass(frozen=True, eq=False)
class Preliminary:
    """What a preliminary method returns."""

    roots: tuple[Root, ...]
    """Those kept come first, the most promising at the head."""
    failure: str = ""
    """The named cause when no root was kept, such as a path along a great circle."""
    fault: Outcome | None = None
    """The object's outcome if the method itself broke down, as `failure` says."""
    chosen: tuple[Root, ...] = ()
    """Those of the roots that the user picked: the orbit is to be the one that they lead to."""

    @property
    def states(self) -> list[State]:
        return [root.state for root in self.roots if root.state is not None]


class Iteration(NamedTuple):
    """One solution of the equations of condition."""

    stage: str
    observations: int
    arc_days: float
    chi2: float
    correction_sigmas: float
    """The length of the correction that it called for, in sigmas."""


class Counts(NamedTuple):
    read: int
    used: int
    rejected: int
    excluded: int


@dataclass(frozen=True, eq=False)
class FitResiduals:
    """Observed minus computed, a row for each row of the arc.

    The two columns are RA cos(dec) and Dec in arcseconds. A radar row has microseconds or
    hertz in its first column and zero in its second.
    """

    values: Floats
    sigmas: Floats
    """As used in the fit: with the timing error and the crowding factor."""
    correlation: Floats
    chi2: Floats
    """A used row's share of the fit's χ², once shared errors are undone; another's own."""
    rates_arcsec_per_day: Floats
    used: Mask
    times_rejected: Integers
    rejection_chi2: Floats
    """The χ² for which a row was rejected; NaN for the others."""


@dataclass(frozen=True)
class Approach:
    """A close approach. Of an impact, the figures are those at entry. Unknown sigmas are None."""

    body: str
    tdb_days: float
    distance_km: float
    """From the body's centre."""
    speed_km_s: float
    impact: bool = False
    longitude_deg: float | None = None
    """With the latitude, the point of the Earth below the entry."""
    latitude_deg: float | None = None
    sigma_time_s: float | None = None
    sigma_distance_km: float | None = None
    nearest_km: float | None = None
    """With `farthest_km`, the 3-sigma range, or that of the samples."""
    farthest_km: float | None = None
    sampled: bool = False
    samples: int = 0
    samples_hitting: int = 0
    certain: bool = False
    """An impact with 6 sigma to spare, by an orbit that fits its whole arc."""
    xi_km: float | None = None
    """With `zeta_km`, the point on the target plane. Their errors are the linear ones."""
    zeta_km: float | None = None
    sigma_xi_km: float | None = None
    sigma_zeta_km: float | None = None
    correlation_xi_zeta: float | None = None
    impact_radius_km: float | None = None
    v_infinity_km_s: float | None = None
    possible_impact: "Approach | None" = None
    """Where the best orbit misses and some samples hit: the impact of the middle one in time."""


class ReciprocalAxis(NamedTuple):
    """A comet's barycentric 1/a beyond the planets."""

    per_au: float
    sigma_per_au: float | None
    distance_au: float
    """Where it was taken: about 250 au, or less if the comet turns or the ephemeris ends first."""


class ReciprocalAxes(NamedTuple):
    """Each is None if the comet is not beyond the planets then, or cannot be followed there."""

    original: ReciprocalAxis | None
    future: ReciprocalAxis | None


@dataclass(frozen=True, eq=False)
class Fit:
    arc: Arc
    outcome: Outcome
    message: str = ""
    orbit: Orbit | None = None
    residuals: FitResiduals | None = None
    roots: tuple[Root, ...] = ()
    history: tuple[Iteration, ...] = ()
    warnings: tuple[Caution, ...] = ()
    """What does not change the outcome, such as a call for non-gravitational terms."""
    chi2: float | None = None
    """Over the observations used. A failed fit keeps that of its best attempt."""
    reduced_chi2: float | None = None
    impact: Approach | None = None
    """Within a month of the last observation. A search that failed leaves a warning."""
    impact_probability: float | None = None
    """In that month."""
    neo_probability: float | None = None
    moid_au: float | None = None
    reciprocal_axes: ReciprocalAxes | None = None
    element_set: str | None = None
    """The set of elements that was asked for, if any, in which the orbit is also given."""
    fitted_radius_km: float | None = None
    """From Gaia's residuals, where nothing else gave a size. The `arc` then has it."""

    @property
    def designation(self) -> str:
        return self.arc.designation

    @property
    def counts(self) -> Counts:
        used = 0 if self.residuals is None else int(np.count_nonzero(self.residuals.used))
        excluded = len(self.arc.excluded)
        return Counts(len(self.arc) + excluded, used, len(self.arc) - used, excluded)

    @property
    def radar_counts(self) -> tuple[int, int]:
        """How many radar measurements were read, and how many used."""
        radar = ~self.arc.optical
        used = 0 if self.residuals is None else int(np.count_nonzero(radar & self.residuals.used))
        excluded = sum(record.radar for record in self.arc.excluded)
        return int(np.count_nonzero(radar)) + excluded, used

    @property
    def rms_arcsec(self) -> float | None:
        """Unweighted, per coordinate, over the optical observations used."""
        if self.residuals is None:
            return None
        values = self.residuals.values[self.residuals.used & self.arc.optical]
        return math.sqrt(np.vdot(values, values) / values.size) if len(values) else None
