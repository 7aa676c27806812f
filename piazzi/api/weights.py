"""`piazzi.weights`: how well each element is known, from which observations, and what next."""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

from piazzi.api._inputs import Source, load_fits
from piazzi.api._setup import ConfigSource, Setup, as_setup, with_options
from piazzi.api._times import Date, as_tdb_days
from piazzi.api._values import Names, SiteSource, as_angle, flat_frame, frame, quantity, site_text
from piazzi.ephemeris.errors import InputError, PiazziError
from piazzi.ephemeris.sites import parse_site
from piazzi.pipeline import stages
from piazzi.pipeline.documents.element_weights import (
    failure_document,
    forecast_document,
    leverage_columns,
    leverage_table,
    night_columns,
    weights_document,
)
from piazzi.pipeline.documents.values import Document
from piazzi.pipeline.element_weights.analysis import WeightAnalysis
from piazzi.pipeline.element_weights.forecast import forecast_nights, plan_forecast
from piazzi.pipeline.element_weights.settings import (
    ForecastRequest,
    ForecastSettings,
    WeightAnalysisSettings,
)
from piazzi.pipeline.formats.astrometry.read import expand_sources
from piazzi.pipeline.formats.text.delimited import write_csv
from piazzi.pipeline.formats.text.files import check_output
from piazzi.pipeline.reports.element_weights import weights_report

if TYPE_CHECKING:
    import pandas as pd
    from astropy.units import Quantity


class Weights:
    """How well each element of an orbit is known, and from which observations.

    `piazzi.weights` makes it. Printing it gives the report of `piazzi weights`.

    Examples
    --------
    >>> found = piazzi.weights("configs/data/ceres.obs80")
    >>> round(float(found.leverage["leverage"].sum()), 6)  # one for each element
    6.0
    """

    def __init__(self, _analysis: WeightAnalysis, _setup: Setup) -> None:
        self._analysis, self._setup = _analysis, _setup
        self._document = weights_document(_analysis, rows=None)

    @property
    def weights(self) -> dict[str, float | None]:
        """1/sigma² for each element, in the unit of its name."""
        return dict(self._document["weights"])

    @property
    def equations(self) -> int:
        """M, the number of equations: two for each optical observation, one for each radar."""
        return self._analysis.equations

    @property
    def arc(self) -> "Quantity":
        """T, the time from the first observation used to the last."""
        return quantity(self._analysis.arc_days, "day")

    @property
    def k(self) -> float:
        """K, the mean of r/Δ over the arc."""
        return float(self._document["k"])

    @property
    def selections(self) -> "pd.DataFrame":
        """M, K, T, the law and the exact weights of each selection of the observations."""
        return self._by_name("selections")

    @property
    def exponents(self) -> "pd.DataFrame":
        """The powers of M, K and T that fit each element; NaN where the selections cannot tell."""
        import pandas as pd

        return pd.DataFrame.from_dict(self._document["exponents"], orient="index", dtype=float)

    @property
    def leverage(self) -> "pd.DataFrame":
        """A row for each observation, in order of time."""
        return frame(leverage_columns(self._analysis)).set_index("observation")

    @property
    def without_station(self) -> "pd.DataFrame":
        """The shift of each element when a station is left out, the largest first."""
        return self._by_name("without_station")

    @property
    def without_apparition(self) -> "pd.DataFrame":
        """The shift of each element when an apparition is left out, the largest first."""
        return self._by_name("without_apparition")

    def forecast(
        self,
        target: str,
        *,
        site: SiteSource,
        start: Date,
        stop: Date,
        sigma: "Quantity | float" = ForecastSettings.sigma_arcsec,
        min_altitude: "Quantity | float" = ForecastSettings.min_altitude_deg,
        max_sun_altitude: "Quantity | float" = ForecastSettings.max_sun_altitude_deg,
        min_elongation: "Quantity | float" = ForecastSettings.min_elongation_deg,
        limiting_magnitude: float | None = None,
    ) -> "pd.DataFrame":
        """The observable nights, ranked by what one more observation adds to the target's weight.

        Parameters
        ----------
        target
            An element, a force parameter such as "A2", or a perturber whose mass is wanted.
        site
            An MPC code, (longitude, latitude, height_m), or an `EarthLocation`.
        start, stop
            The dates of the first and the last evening.
        sigma
            The error of the new observation per coordinate. A bare number is in arcseconds.
        min_altitude, max_sun_altitude
            The limits on the object's altitude and on the Sun's. Bare numbers are in degrees.
        min_elongation
            Stands in for those two at the geocentre.
        limiting_magnitude
            Leave out the nights when the object is fainter.

        Returns
        -------
        pandas.DataFrame
            A row per night, the best first. `gain` is the new weight over the present one.
        """
        settings = ForecastSettings(
            sigma_arcsec=as_angle(sigma, "arcsec"),
            min_altitude_deg=as_angle(min_altitude, "deg"),
            max_sun_altitude_deg=as_angle(max_sun_altitude, "deg"),
            min_elongation_deg=as_angle(min_elongation, "deg"),
            limiting_magnitude=limiting_magnitude,
        )
        observer = parse_site(site_text(site), self._setup.weight_settings().known_sites())
        first, last = as_tdb_days(start).min(), as_tdb_days(stop).max()
        analysis = self._analysis
        ranked = forecast_nights(
            analysis.fit, target, observer, first, last, settings, analysis.element_set
        )
        return frame(night_columns(ranked))

    def to_document(self) -> dict[str, Any]:
        """The analysis as a dict, as `piazzi weights --json` prints it."""
        return weights_document(self._analysis, rows=None)

    def __str__(self) -> str:
        return weights_report(self._document)

    def __repr__(self) -> str:
        return f"<Weights of {self._document['object']}: {self.equations} equations>"

    def _by_name(self, key: str) -> "pd.DataFrame":
        return flat_frame(self._document[key]).set_index("name")


def weights(
    source: Source,
    *,
    object: Names = None,
    elements: str | None = None,
    max_combinations: int | None = None,
    config: ConfigSource = None,
) -> Weights:
    """Analyse the weights of one object's elements.

    Parameters
    ----------
    source
        Astrometry, as `fit` takes it, or a `Fit`.
    object
        The object, if the source has several.
    elements
        "cometary" (the default), "keplerian", "equinoctial", "gauss" or "cartesian".
    max_combinations
        Jacobi's combinations of equations are enumerated up to this many.
    config
        A YAML file, or a mapping of its keys.

    Returns
    -------
    Weights

    Examples
    --------
    >>> found = piazzi.weights("configs/data/ceres.obs80")
    >>> list(found.weights)
    ['q_au', 'e', 'i_deg', 'node_deg', 'peri_deg', 'tp_jd_tdb']
    """
    setup = as_setup(config)
    settings = _settings(
        setup, elements=elements, exact_only=False, max_combinations=max_combinations
    )
    fits = load_fits(source, object, setup)
    if len(fits) != 1:
        raise InputError(
            f"There are {len(fits):,} objects. Name one with `object`, or go through the result "
            "of `piazzi.fit` and pass each fit."
        )
    return Weights(stages.element_weights(fits[0], settings, setup.weight_settings()), setup)


def weigh_each(
    files: list[str],
    object: Names,
    setup: Setup,
    *,
    forecast: Mapping[str, Any],
    leverage: str | None,
    rows: int | None,
    jobs: int | None,
    **options: Any,
) -> Iterator[tuple[Document, bool]]:
    """Each object's document, and whether all went well. A failure's has a `message`.

    With a `forecast`, the fields of a `ForecastRequest`, the documents are of that alone.
    `leverage` is a CSV file to write at the end. The call is checked before any fitting.
    """
    settings, forecaster = _settings(setup, **options), None
    if forecast:
        model, sites = setup.fit_settings().model, setup.weight_settings().known_sites()
        forecaster = plan_forecast(ForecastRequest(**forecast), model, settings.elements, sites)
    if leverage:
        if settings.exact_only or forecast:
            raise InputError("--leverage goes with neither --exact-only nor a forecast.")
        check_output(leverage, expand_sources(files))
    analyses = []
    for fit in load_fits(files, object, setup, jobs):
        try:
            if forecaster:
                document = forecast_document(forecaster(fit))
            else:
                analysis = stages.element_weights(fit, settings, setup.weight_settings())
                document = weights_document(analysis, rows)
                if leverage:
                    analyses.append(analysis)
        except PiazziError as error:
            yield failure_document(fit, str(error)), False
        else:
            yield document, fit.outcome.succeeded
    if leverage and analyses:
        write_csv(leverage, leverage_table(analyses))


def _settings(setup: Setup, **options: Any) -> WeightAnalysisSettings:
    base = (setup.config.weights if setup.config else None) or WeightAnalysisSettings()
    return with_options(base, options)
