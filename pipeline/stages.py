"""The chain from observations to masses. The command, the API and the flow all call these.

    prepare → preliminary → correct (→ assess) → hindcast, element_weights, risk, calibrate
                                               → mass_equations → masses
    prepare → identify → confirm
    a catalogue → encounters

One object's failure in the first stages is its outcome, and never an exception. The later
stages import their science when first called, which a plain fit then does not wait for.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

from piazzi.pipeline.core.arc import Arc
from piazzi.pipeline.core.fit import Fit, Preliminary
from piazzi.pipeline.core.observations import Astrometry
from piazzi.pipeline.core.orbit import Orbit
from piazzi.pipeline.core.settings import FitSettings
from piazzi.pipeline.determination.determine import correct_orbit, find_preliminary
from piazzi.pipeline.determination.size import fitted_size
from piazzi.pipeline.error_model.learned import ErrorModel
from piazzi.pipeline.error_model.model_file import shipped_model
from piazzi.pipeline.error_model.settings import WeightSettings
from piazzi.pipeline.observations.prepare import prepare_arcs
from piazzi.pipeline.observations.selection import designations_in, only
from piazzi.pipeline.prediction.assessment import assess

if TYPE_CHECKING:
    from piazzi.pipeline.calibration.result import Calibration
    from piazzi.pipeline.element_weights.analysis import WeightAnalysis
    from piazzi.pipeline.element_weights.settings import WeightAnalysisSettings
    from piazzi.pipeline.identification.confirmation import Claim
    from piazzi.pipeline.identification.known import KnownOrbits
    from piazzi.pipeline.identification.matching import Identification, NameFor
    from piazzi.pipeline.identification.settings import IdentifySettings
    from piazzi.pipeline.mass.body import BodyEquations
    from piazzi.pipeline.mass.estimate import Evidence
    from piazzi.pipeline.mass.model import MassModel
    from piazzi.pipeline.mass.perturbers import Perturber
    from piazzi.pipeline.mass.result import MassResult, Unused
    from piazzi.pipeline.mass.screening import Screen, Screening
    from piazzi.pipeline.mass.trials import MapTrials
    from piazzi.pipeline.prediction.hindcast import Hindcast
    from piazzi.pipeline.risk.result import Risk
    from piazzi.pipeline.risk.settings import RiskSettings


@dataclass(frozen=True)
class Settings:
    """All that shapes the fits of a batch, as values: a worker needs no file to follow them."""

    weighting: WeightSettings = field(default_factory=WeightSettings)
    fitting: FitSettings = field(default_factory=FitSettings)
    overrides: Mapping[str, "Settings"] = field(default_factory=dict)
    """By designation, for the objects that have settings of their own."""

    def of(self, designation: str) -> "Settings":
        return self.overrides.get(designation, self)


def prepare(astrometry: Astrometry, settings: Settings) -> list[Arc]:
    """Date, locate, debias and weigh. Gives an arc for each object, in order of appearance."""
    names = designations_in(astrometry)
    special = [name for name in names if name in settings.overrides]
    parts = [(only(astrometry, [name]), settings.of(name)) for name in special]
    parts.append((only(astrometry, special, invert=True) if special else astrometry, settings))
    arcs = {
        arc.designation: arc
        for part, own in parts
        for arc in prepare_arcs(part, own.weighting, own.fitting.model.kernels)
    }
    return [arcs[name] for name in names]


def identify(
    arcs: Sequence[Arc],
    known: "KnownOrbits",
    settings: "IdentifySettings",
    name_for: "NameFor | None" = None,
) -> "list[Identification]":
    """The known object that each tracklet clearly is, or else those that it may be."""
    from piazzi.pipeline.identification.matching import identify_tracklets

    return identify_tracklets(arcs, known, settings, name_for)


def confirm(claim: "Claim") -> dict[str, str]:
    """Refit an object with the tracklets that match it. Gives the reason for each one refused."""
    from piazzi.pipeline.identification.confirmation import refusals

    return refusals(claim, fit)


def preliminary(arc: Arc, settings: FitSettings) -> Preliminary:
    """Every root of Gauss's method, or of the one chosen, on the best-observed part of the arc."""
    return find_preliminary(arc, settings)


def correct(
    arc: Arc, roots: Preliminary | None, settings: FitSettings, start: Orbit | None = None
) -> Fit:
    """Differential correction from the roots, or from `start` where that leads to a sure orbit.

    The result is assessed at once, so that no caller can leave out the search for an impact.
    """
    corrected = correct_orbit(arc, roots, settings, start)
    if size := fitted_size(corrected):
        radius_km = size.figures["radius_km"]
        sized = correct_orbit(arc.with_radius(radius_km), roots, settings, start)
        corrected = replace(sized, warnings=(*sized.warnings, size), fitted_radius_km=radius_km)
    return assess(replace(corrected, element_set=settings.element_set), settings.model.kernels)


def fit(arc: Arc, settings: FitSettings, start: Orbit | None = None) -> Fit:
    """`preliminary` and `correct`. With a `start`, roots are sought only if it leaves doubt."""
    return correct(arc, None if start else preliminary(arc, settings), settings, start)


def hindcast(arc: Arc, settings: FitSettings, until_tdb_days: float, count: int = 1) -> "Hindcast":
    """Fit the observations before a date, and predict the `count` that follow it."""
    from piazzi.pipeline.prediction.hindcast import hindcast

    return hindcast(arc, settings, until_tdb_days, count, fit)


def element_weights(
    fit: Fit, settings: "WeightAnalysisSettings", weighting: WeightSettings | None = None
) -> "WeightAnalysis":
    """The weight of each element, and the observations that it comes from.

    A forecast may be for any site that the `weighting` knows.
    """
    from piazzi.pipeline.element_weights.analysis import analyze_weights

    sites = weighting.known_sites() if weighting and settings.forecast else None
    return analyze_weights(fit, settings, sites)


def risk(
    orbit: Orbit, arc: tuple[float, float] | None, settings: "RiskSettings", doubt: str = ""
) -> "Risk":
    """Possible impacts after the `arc`'s last date. `doubt` is the outcome of a failed fit."""
    from piazzi.pipeline.risk.search import find_impacts

    return find_impacts(orbit, arc, settings, doubt)


def encounters(
    catalogue: "KnownOrbits",
    perturbers: "Sequence[Perturber]",
    objects: Sequence[Orbit],
    screen: "Screen",
) -> "Screening":
    """The catalogue's test bodies for these perturbers; or else its perturbers of these objects."""
    from piazzi.pipeline.mass.screening import find_pullers, find_test_bodies

    if perturbers:
        return find_test_bodies(catalogue, perturbers, screen)
    return find_pullers(catalogue, objects, screen)


def mass_equations(fit: Fit, model: "MassModel") -> "BodyEquations | Unused":
    """One test body's small part in the masses, or the reason why it has none."""
    from piazzi.pipeline.mass.body import body_equations

    return body_equations(fit, model)


def masses(
    evidence: "Evidence", model: "MassModel", map_trials: "MapTrials" = map
) -> "list[MassResult]":
    """The perturbers' masses, from all those parts. `map_trials` runs the trial masses."""
    from piazzi.pipeline.mass.estimate import estimate_masses

    return estimate_masses(evidence, model, map_trials)


def calibrate(fits: Iterable[Fit], start: ErrorModel | None = None) -> "Calibration":
    """The stations' errors, drawn towards those of `start`: by default the shipped model."""
    from piazzi.pipeline.calibration.learning import calibrate

    return calibrate(fits, start or shipped_model())
