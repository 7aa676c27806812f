"""The choices that shape a fit. A config's sections of the same names are these very classes.

A field's docstring is its description in the config's schema, and its metadata a bound.
"""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Literal

from piazzi.ephemeris.errors import InputError
from piazzi.ephemeris.model import (
    ACCELERATION_TERMS,
    DELAY_TERM,
    NONGRAV_LAWS,
    NONGRAV_TERMS,
    ForceModel,
    NongravLaw,
)

LARGEST_MJD = 1e6
"""An epoch below this is surely an MJD or a year, given in place of a Julian date."""

_POSITIVE = {"gt": 0}
_RECOVERY_SHARE = 7 / 8


class SettingError(InputError):
    """A wrong value of the setting `key`, by which a config finds the line to blame."""

    def __init__(self, message: str, key: str = "") -> None:
        super().__init__(message)
        self.key = key


@dataclass(frozen=True)
class PreliminarySettings:
    """How the first orbit is found."""

    method: str = "gauss"
    """gauss, gauss-1801, cauchy, herget, ranging, or your own as module:function."""
    triplet: tuple[int, int, int] | None = None
    """The three observations to use, counted from 1 in order of time."""

    def __post_init__(self) -> None:
        triplet = self.triplet
        if triplet is not None and (not len(set(triplet)) == len(triplet) == 3 or min(triplet) < 1):
            raise InputError("The triplet must be three different observations, counted from 1.")


@dataclass(frozen=True)
class Correction:
    """The unknowns and the solver of the equations of condition."""

    elements: str = "cartesian"
    """The unknowns: cartesian, equinoctial, cometary, keplerian or gauss."""
    solver: str = "qr"
    """qr, gauss, cauchy, cauchy-differences or cauchy-separate."""
    fixed: dict[str, float | None] = field(default_factory=dict)
    """Elements held at a value, or with null at the value that they start from."""
    priors: dict[str, tuple[float, float]] = field(default_factory=dict)
    """For an element, a value and its sigma."""
    epoch_jd_tdb: float | None = None
    """The epoch of the orbit. By default, the 0h TDB nearest the weighted middle of the arc."""

    def __post_init__(self) -> None:
        if self.epoch_jd_tdb is not None:
            check_epoch(self.epoch_jd_tdb)

    @property
    def constrained(self) -> bool:
        return bool(self.fixed or self.priors)

    @property
    def is_plain(self) -> bool:
        """Whether this is what the search does anyway: free least squares on the state."""
        usual = (self.elements, self.solver) == (Correction.elements, Correction.solver)
        return usual and not self.constrained


@dataclass(frozen=True)
class Rejection:
    """Thresholds on an observation's chi-square (Carpino, Milani & Chesley 2003)."""

    enabled: bool = True
    """Whether to reject outliers."""
    reject_chi2: float = field(default=8.0, metadata=_POSITIVE)
    """An observation is rejected above this chi-square."""
    recover_chi2: float | None = field(default=None, metadata=_POSITIVE)
    """It is taken back below this one. By default 7/8 of reject_chi2."""

    def __post_init__(self) -> None:
        if self.recovered_below_chi2 > self.reject_chi2:
            raise InputError("recover_chi2 must not be above reject_chi2.")

    @property
    def recovered_below_chi2(self) -> float:
        return self.recover_chi2 or _RECOVERY_SHARE * self.reject_chi2


@dataclass(frozen=True)
class Limits:
    """When to give one object up as over budget."""

    max_seconds: float = field(default=120.0, metadata=_POSITIVE)
    """The time that one object may take in a stage."""
    max_integrations: int = field(default=5000, metadata=_POSITIVE)
    """The integrations that one object's fit may take."""


@dataclass(frozen=True)
class FitSettings:
    """All that shapes the fit of one weighed arc."""

    model: ForceModel = field(default_factory=ForceModel)
    nongrav: tuple[str, ...] | Literal["auto"] = "auto"
    """Which of the `FORCE_PARAMETERS` to fit. "auto" leaves it to the observations."""
    nongrav_given: tuple[str, ...] = ()
    """Those whose value in `model` is the user's, even if it is zero."""
    nongrav_law: str | NongravLaw = "auto"
    """A key of NONGRAV_LAWS, the user's own law, or "auto" to leave the choice to the fit."""
    preliminary: PreliminarySettings = PreliminarySettings()
    correction: Correction = field(default_factory=Correction)
    rejection: Rejection = Rejection()
    budget: Limits = Limits()
    element_set: str | None = None
    """A set in which the result is to be given too."""

    def __post_init__(self) -> None:
        checked_law(self.nongrav_law)
        fits_a_force = any(term in ACCELERATION_TERMS for term in self.asked_terms)
        pushed = fits_a_force or any(self.model.nongrav_au_per_day2)
        if DELAY_TERM in self.asked_terms and not pushed:
            raise InputError("DT delays the force of A1, A2 and A3, so it needs one of them.")

    @property
    def asked_terms(self) -> tuple[str, ...]:
        return () if self.nongrav == "auto" else self.nongrav

    def with_constrained_terms(self) -> "FitSettings":
        """Under "auto", a term that is fixed counts as given, and one with a prior as asked for."""
        correction = self.correction
        if self.nongrav != "auto" or not correction.constrained:
            return self
        if weighed := tuple(t for t in NONGRAV_TERMS if t in map(str.upper, correction.priors)):
            named = {*weighed, *map(str.upper, correction.fixed)}
            return replace(self, nongrav=tuple(t for t in NONGRAV_TERMS if t in named))
        given = {k.upper(): v for k, v in correction.fixed.items() if k.upper() in NONGRAV_TERMS}
        elements = {k: v for k, v in correction.fixed.items() if k.upper() not in given}
        return replace(
            self,
            model=self.model.with_parameters({k: v for k, v in given.items() if v is not None}),
            nongrav_given=(*self.nongrav_given, *given),
            correction=replace(correction, fixed=elements),
        )

    def choosable(self, terms: tuple[str, ...]) -> tuple[str, ...]:
        """Those of the terms that the user has not fixed."""
        given = self.nongrav_given
        return tuple(term for term in terms if not (term in given or self.model.parameter(term)))


def checked_law(law: str | Mapping[str, float] | Iterable[float]) -> str | NongravLaw:
    """A law's name; or the user's own, from its five constants in a text, a list or a mapping."""
    if isinstance(law, str) and law.lower() in ("auto", *NONGRAV_LAWS):
        return law.lower()
    try:
        if isinstance(law, Mapping):
            own = NongravLaw(**{name: float(value) for name, value in law.items()})
        else:
            own = NongravLaw(*map(float, law.split(",") if isinstance(law, str) else law))
    except (TypeError, ValueError):
        raise InputError(
            f"No law is called {law!r}. Choose auto, {', '.join(NONGRAV_LAWS)}, or give the five "
            f"constants of your own: {','.join(NongravLaw._fields)}."
        ) from None
    if not (own.alpha > 0 and own.r0_au > 0 and all(map(math.isfinite, own))):
        raise InputError("The constants of g(r) must be finite, and alpha and r0_au above zero.")
    return own


def check_epoch(jd_tdb: float) -> None:
    if not LARGEST_MJD < jd_tdb < float("inf"):
        message = f"The epoch {jd_tdb:g} is no Julian date. Write it as 2461000.5."
        raise SettingError(message, "epoch_jd_tdb")
