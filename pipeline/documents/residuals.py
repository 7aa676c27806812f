"""A fit's residuals, equations and iterations as named columns, and the way back to the fit."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from piazzi.ephemeris.arrays import Floats
from piazzi.ephemeris.constants import J2000_JD
from piazzi.ephemeris.timescales import format_utc
from piazzi.pipeline.core.arc import Arc
from piazzi.pipeline.core.fit import Fit, FitResiduals, Iteration, Outcome
from piazzi.pipeline.core.observations import Forced
from piazzi.pipeline.documents.fit import NEARNESS_KEYS, root_from_document
from piazzi.pipeline.documents.orbit import SCHEMA, orbit_from_document, orbit_id
from piazzi.pipeline.documents.prediction import (
    approach_from_document,
    reciprocal_axes_from_document,
)
from piazzi.pipeline.documents.values import Columns, Document, finite, rows_of, with_finite_floats
from piazzi.pipeline.documents.warnings import fit_cautions
from piazzi.pipeline.prediction.comparison import Check, along_and_across
from piazzi.pipeline.solvers.conditions import Conditions

_KINDS = np.array(["optical", "delay", "doppler"])
_FLAGS = np.array(["rejected", "used"])
# Indexed by `Forced`, whose OUT is -1.
_FORCED = np.array(["", "in", "out"])
_WEIGHTING = (
    *("bias_ra_cosdec_arcsec", "bias_dec_arcsec", "sigma_ra_cosdec_arcsec", "sigma_dec_arcsec"),
    *("correlation", "sigma_time_s", "sigma_source", "crowding"),
)


def arc_columns(arc: Arc) -> Columns:
    """The observations as they go into a fit, before any orbit has a say in their weights."""
    observed = arc.observations
    return {
        "object": np.full(len(arc), arc.designation),
        "time_utc": np.asarray(format_utc(arc.tdb_days)),
        **_observed_columns(arc),
        **{name: getattr(arc, name) for name in _WEIGHTING},
        "forced": _FORCED[arc.forced],
        "file": observed.file,
        "line": observed.line,
    }


def _observed_columns(arc: Arc) -> Columns:
    observed = arc.observations
    return {
        "jd_tdb": J2000_JD + arc.tdb_days,
        "kind": _KINDS[observed.kind],
        "station": observed.station,
        "catalogue": observed.catalogue,
        "ra_deg": np.degrees(observed.ra_rad),
        "dec_deg": np.degrees(observed.dec_rad),
    }


def residual_columns(fit: Fit) -> Columns:
    """A row for each row of the arc. NaN marks what a row lacks, as all do without an orbit."""
    arc, observed = fit.arc, fit.arc.observations
    residuals = fit.residuals or _no_residuals(len(arc))
    optical = arc.optical
    values, sigmas, rates = (
        np.where(optical[:, None], pairs, np.nan)
        for pairs in (residuals.values, residuals.sigmas, residuals.rates_arcsec_per_day)
    )
    along, across = along_and_across(values, rates)
    return {
        **_observed_columns(arc),
        "residual_ra_cosdec_arcsec": values[:, 0],
        "residual_dec_arcsec": values[:, 1],
        "residual_along_arcsec": along,
        "residual_across_arcsec": across,
        "sigma_ra_cosdec_arcsec": sigmas[:, 0],
        "sigma_dec_arcsec": sigmas[:, 1],
        "correlation": residuals.correlation,
        "sigma_source": arc.sigma_source,
        "bias_ra_cosdec_arcsec": arc.bias_ra_cosdec_arcsec,
        "bias_dec_arcsec": arc.bias_dec_arcsec,
        "rate_ra_cosdec_arcsec_per_day": rates[:, 0],
        "rate_dec_arcsec_per_day": rates[:, 1],
        "residual_radar": np.where(optical, np.nan, residuals.values[:, 0]),
        "sigma_radar": np.where(optical, np.nan, residuals.sigmas[:, 0]),
        "chi2": residuals.chi2,
        "used": residuals.used,
        "flag": _FLAGS[residuals.used.astype(np.intp)],
        "forced": _FORCED[arc.forced],
        "times_rejected": residuals.times_rejected,
        "rejection_chi2": residuals.rejection_chi2,
        "station_bias_ra_cosdec_arcsec": arc.station_bias_arcsec[:, 0],
        "station_bias_dec_arcsec": arc.station_bias_arcsec[:, 1],
        "clock_offset_s": arc.clock_offset_s,
        "file": observed.file,
        "line": observed.line,
    }


def residual_table(fits: Sequence[Fit]) -> Columns:
    """The columns of one or more fits end to end, headed by the object, its orbit and the UTC."""
    tables = [residual_columns(fit) for fit in fits]
    lengths = [len(fit.arc) for fit in fits]
    return {
        "object": np.repeat([fit.designation for fit in fits], lengths),
        "orbit_id": np.repeat([orbit_id(fit.orbit) if fit.orbit else "" for fit in fits], lengths),
        "time_utc": np.asarray(format_utc(np.concatenate([fit.arc.tdb_days for fit in fits]))),
        **{name: np.concatenate([table[name] for table in tables]) for name in tables[0]},
    }


def check_table(checks: Sequence[Check]) -> Columns:
    """Like `residual_table`, for observations that were compared with an orbit and not fitted."""
    tables = []
    for check in checks:
        arc, equations = check.arc, check.equations
        used = np.where(arc.forced == Forced.NO, check.miss_sigmas <= 3, arc.forced == Forced.IN)
        as_fit = Fit(arc, Outcome.CONVERGED, "", check.orbit, equations.report(used))
        table = residual_table([as_fit])
        del table["times_rejected"], table["rejection_chi2"]
        table["miss_sigmas"] = check.miss_sigmas
        table["observer_distance_au"] = equations.distance_au
        table["sun_distance_au"] = np.linalg.norm(equations.target[:, :3] - arc.sun_au, axis=1)
        tables.append(table)
    return {name: np.concatenate([table[name] for table in tables]) for name in tables[0]}


def check_document(check: Check) -> Document:
    optical, table = check.equations.residuals[check.arc.optical], check_table([check])
    del table["object"], table["orbit_id"]
    return {
        "schema": SCHEMA,
        "object": check.arc.designation,
        "orbit_object": check.orbit.designation,
        "orbit_id": orbit_id(check.orbit),
        "observations": {
            "read": len(check.arc) + len(check.arc.excluded),
            "compared": len(check.arc),
            "excluded": len(check.arc.excluded),
        },
        "beyond_3_sigma": int(np.sum(check.miss_sigmas > 3)),
        "rms_arcsec": finite(np.sqrt(np.mean(optical**2))) if len(optical) else None,
        "chi2": finite(table["chi2"].sum()),
        "stations": [with_finite_floats(station._asdict()) for station in check.stations],
        "residuals": rows_of(table),
    }


def fit_from_document(document: Document, arc: Arc, columns: Mapping[str, Any] | None) -> Fit:
    """The fit that `fit_document` and `residual_columns` were written from."""
    orbit = orbit_from_document(document) if document["state"] else None
    impact, axes = document["impact"], document["reciprocal_axis"]
    radius_km = document.get("fitted_radius_km")
    return Fit(
        arc=arc.with_radius(radius_km) if radius_km else arc,
        outcome=Outcome(document["outcome"]),
        message=document["message"],
        orbit=orbit,
        residuals=None if columns is None else _residuals(columns, arc),
        roots=tuple(map(root_from_document, document["preliminary_roots"])),
        history=tuple(map(_iteration, document["history"])),
        warnings=fit_cautions(document),
        chi2=document["chi2"],
        reduced_chi2=document["reduced_chi2"],
        impact=impact and approach_from_document(impact),
        reciprocal_axes=axes and reciprocal_axes_from_document(axes),
        element_set=document.get("element_set", {}).get("name"),
        fitted_radius_km=radius_km,
        **{key: document.get(key) for key in NEARNESS_KEYS},
    )


def _iteration(step: Document) -> Iteration:
    values: Document = {key: np.nan if value is None else value for key, value in step.items()}
    return Iteration(**values)


def _no_residuals(count: int) -> FitResiduals:
    pairs, singles = np.full((count, 2), np.nan), np.full(count, np.nan)
    unused, never = np.zeros(count, dtype=bool), np.zeros(count, dtype=np.int64)
    return FitResiduals(pairs, pairs, singles, singles, pairs, unused, never, singles)


def _residuals(columns: Mapping[str, Any], arc: Arc) -> FitResiduals | None:
    def floats(name: str) -> Floats:
        return np.asarray(columns[name], dtype=float)

    def pairs(pattern: str, radar: Floats | float, second: float) -> Floats:
        east, north = floats(pattern.format("ra_cosdec")), floats(pattern.format("dec"))
        return np.column_stack(
            [np.where(arc.optical, east, radar), np.where(arc.optical, north, second)]
        )

    if np.isnan(floats("chi2")).all():
        return None
    return FitResiduals(
        values=pairs("residual_{}_arcsec", floats("residual_radar"), 0.0),
        sigmas=pairs("sigma_{}_arcsec", floats("sigma_radar"), 1.0),
        correlation=floats("correlation"),
        chi2=floats("chi2"),
        rates_arcsec_per_day=pairs("rate_{}_arcsec_per_day", 0.0, 0.0),
        used=np.asarray(columns["used"], dtype=bool),
        times_rejected=np.asarray(columns["times_rejected"], dtype=np.int64),
        rejection_chi2=np.asarray(columns.get("rejection_chi2", np.full(len(arc), np.nan)), float),
    )


def equation_columns(conditions: Conditions) -> Columns:
    """Equations of unit weight, as `piazzi solve` reads them.

    n is computed minus observed, so that the solution is the correction to add to the elements.
    """
    columns = zip(conditions.unknowns, conditions.coefficients.T, strict=True)
    return {"n": conditions.constants, **dict(columns)}


def history_columns(fit: Fit) -> Columns:
    columns = {
        name: np.array([getattr(i, name) for i in fit.history]) for name in Iteration._fields
    }
    return {"iteration": np.arange(1, len(fit.history) + 1), **columns}
