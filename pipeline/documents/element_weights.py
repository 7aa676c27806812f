"""The weights of the elements and the forecast of nights, as JSON and as columns."""

from collections.abc import Sequence

import numpy as np

from piazzi.ephemeris.arrays import Floats, Integers
from piazzi.ephemeris.constants import J2000_JD
from piazzi.ephemeris.errors import InputError
from piazzi.ephemeris.timescales import format_utc
from piazzi.pipeline.core.fit import Fit
from piazzi.pipeline.correction.element_equations import ElementEquations, solved
from piazzi.pipeline.documents.orbit import SCHEMA
from piazzi.pipeline.documents.residuals import residual_columns
from piazzi.pipeline.documents.solution import determinants_document, jacobi_document
from piazzi.pipeline.documents.values import Columns, Document, by_name, rows_of
from piazzi.pipeline.documents.warnings import to_digits, warnings_document
from piazzi.pipeline.element_weights.analysis import OmittedGroup, WeightAnalysis, WeightSources
from piazzi.pipeline.element_weights.forecast import Forecast
from piazzi.pipeline.element_weights.law import ArcSelection, law_fails, law_misses

# A stored document keeps this many observations, stations and apparitions: those that matter most.
ROWS_KEPT = 30
_RESIDUAL_COLUMNS = (
    *("jd_tdb", "station", "kind", "used", "times_rejected", "chi2"),
    *("sigma_ra_cosdec_arcsec", "sigma_dec_arcsec", "sigma_radar", "sigma_source"),
    *("bias_ra_cosdec_arcsec", "bias_dec_arcsec"),
)


def weights_document(analysis: WeightAnalysis, rows: int | None = ROWS_KEPT) -> Document:
    """An analysis as JSON. `rows` bounds each ranked list, such as the stations; None keeps all."""
    with np.errstate(divide="ignore"):
        weights = analysis.sigmas**-2.0
    document = {
        "schema": SCHEMA,
        "object": analysis.fit.designation,
        "outcome": str(analysis.fit.outcome),
        "element_set": analysis.element_set,
        "epoch_jd_tdb": J2000_JD + solved(analysis.fit)[0].state.tdb_days,
        "weights": by_name(analysis.names, weights),
        "sigmas": by_name(analysis.names, analysis.sigmas),
        "equations": analysis.equations,
        "arc_days": analysis.arc_days,
        "k": None,
        "apparitions": analysis.apparitions,
        **warnings_document(analysis.cautions),
        "selections": [],
    }
    if analysis.forecast:
        document["forecast"] = forecast_document(analysis.forecast, rows)
    if analysis.sources:
        document |= _sources(analysis, analysis.sources, rows)
    return document


def forecast_document(forecast: Forecast, rows: int | None = None) -> Document:
    """A forecast as JSON, with the best `rows` nights or with all."""
    nights = rows_of(night_columns(forecast))
    return {
        "schema": SCHEMA,
        "object": forecast.designation,
        "target": forecast.target,
        "site": forecast.site,
        "sigma": forecast.sigma,
        "sigma_arcsec": forecast.sigma_arcsec,
        "nights_considered": forecast.nights_considered,
        "nights": nights[:rows],
        **warnings_document(forecast.cautions),
        "nights_observable": len(nights),
    }


def failure_document(fit: Fit, message: str) -> Document:
    """For an object that has no weights, with the keys that scripts rely on."""
    outcome = "error" if fit.orbit else str(fit.outcome)
    head = {"schema": SCHEMA, "object": fit.designation, "outcome": outcome, "message": message}
    return head | dict.fromkeys(("weights", "equations", "arc_days", "k")) | {"selections": []}


def night_columns(forecast: Forecast) -> Columns:
    """A row for each observable night, the best first."""
    columns = forecast.nights._asdict()
    dates = {"night": columns.pop("night"), "time_utc": format_utc(columns.pop("tdb_days"))}
    return dates | columns


def leverage_columns(analysis: WeightAnalysis, rows: Integers | slice = slice(None)) -> Columns:
    """A row for each observation, in order of time. A rejected one has no leverage."""
    if not (sources := analysis.sources):
        raise InputError("The exact weights alone give no leverage.")
    arc, residuals = analysis.fit.arc, residual_columns(analysis.fit)
    influence = np.zeros((len(arc), 1 + len(analysis.names)))
    influence[sources.system.numbers - 1] = np.c_[sources.leverages, sources.variance_shares]
    titles = ("leverage", *(f"share_{name}" for name in analysis.names))
    return {
        "observation": np.arange(1, len(arc) + 1)[rows],
        "time_utc": format_utc(arc.tdb_days[rows]),
        **{name: residuals[name][rows] for name in _RESIDUAL_COLUMNS},
        **dict(zip(titles, influence[rows].T, strict=True)),
    }


def leverage_table(analyses: Sequence[WeightAnalysis]) -> Columns:
    """The objects' tables end to end. A column that an object lacks is empty."""
    tables = [
        {"object": np.full(len(a.fit.arc), a.fit.designation), **leverage_columns(a)}
        for a in analyses
    ]
    return {
        name: np.concatenate([t.get(name, np.full(len(t["object"]), np.nan)) for t in tables])
        for name in dict.fromkeys(name for table in tables for name in table)
    }


def describe_failures(names: Sequence[str], selections: Sequence[ArcSelection]) -> list[str]:
    """A sentence for each element that the law gets wrong."""
    sentences = []
    for name, misses in zip(names, law_misses(selections).T, strict=True):
        if failures := int(law_fails(misses).sum()):
            worst = int(abs(np.log(misses)).argmax())
            factor, way = max((misses[worst], "low"), (1 / misses[worst], "high"))
            sentences.append(
                f"{name}: in {failures} of {len(selections) - 1} selections; at worst "
                f'{to_digits(factor, 2)} times too {way}, for "{selections[worst].name}"'
            )
    return sentences


def _sources(analysis: WeightAnalysis, sources: WeightSources, rows: int | None) -> Document:
    names, system = analysis.names, sources.system
    used = system.numbers[np.argsort(-sources.leverages, kind="stable")] - 1
    ranked = np.concatenate([used, np.flatnonzero(~solved(analysis.fit)[1].used)])[:rows]
    return {
        "k": sources.selections[0].k,
        "selections": _selections(names, sources.selections),
        "exponents": {name: e._asdict() for name, e in zip(names, sources.exponents, strict=True)},
        "law_failures": describe_failures(names, sources.selections),
        "leverage": rows_of(leverage_columns(analysis, ranked)),
        "without_station": _omissions(names, sources.without_station[:rows], system.sigmas),
        "without_apparition": _omissions(names, sources.without_apparition[:rows], system.sigmas),
        "determinants": determinants_document(sources.determinants, names),
        "jacobi": sources.jacobi and jacobi_document(sources.jacobi, _equation_labels(system)),
    }


def _selections(names: Sequence[str], selections: Sequence[ArcSelection]) -> list[Document]:
    whole = selections[0]
    return [
        selection._asdict()
        | {
            "law": selection.law,
            "law_ratio": selection.law / whole.law,
            "weights": by_name(names, selection.weights),
            "weight_ratios": by_name(names, selection.weights / whole.weights),
            "law_fails": [names[j] for j in np.flatnonzero(fails).tolist()],
        }
        for selection, fails in zip(selections, law_fails(law_misses(selections)), strict=True)
    ]


def _omissions(
    names: Sequence[str], groups: Sequence[OmittedGroup], sigmas: Floats
) -> list[Document]:
    def named(values: Floats | None, unit: Floats | float = 1.0) -> Document | None:
        return None if values is None else by_name(names, values / unit)

    return [
        {
            "name": group.name,
            "observations": group.observations,
            "leverage": group.leverage,
            "shifts": named(group.shifts),
            "shifts_sigmas": named(group.shifts, sigmas),
            "sigma_ratios": named(group.sigmas, sigmas),
        }
        for group in groups
    ]


def _equation_labels(system: ElementEquations) -> list[str]:
    """Such as "7 Dec", for the declination of the seventh observation."""
    observations, halves = np.divmod(system.equation_order, 2)
    return [
        f"{system.numbers[row]} {('RA', 'Dec')[half] if system.arc.optical[row] else 'radar'}"
        for row, half in zip(observations, halves, strict=True)
    ]
