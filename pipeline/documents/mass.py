"""A mass as plain values, for JSON. Every key is always present; what is unknown is None."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, astuple
from functools import lru_cache
from typing import Any

import numpy as np

from piazzi.ephemeris.constants import AU_KM, J2000_JD
from piazzi.ephemeris.timescales import format_utc
from piazzi.pipeline.core.arc import Arc
from piazzi.pipeline.documents.orbit import SCHEMA
from piazzi.pipeline.documents.values import Document
from piazzi.pipeline.documents.warnings import warnings_document
from piazzi.pipeline.mass.result import (
    G_KM3_PER_KG_S2,
    BodyResiduals,
    BodyResult,
    BudgetPart,
    Drift,
    Encounter,
    Kick,
    MassEstimate,
    MassResult,
    Omission,
    Parabola,
    Ranking,
    Scatter,
    Trial,
)
from piazzi.pipeline.mass.settings import GM_SUN_KM3_S2, reciprocal

_RESIDUAL_COLUMNS = (
    *("perturber", "object", "time_utc", "station", "used"),
    *("residual_ra_cosdec_arcsec", "residual_dec_arcsec"),
    *("residual_ra_cosdec_without_mass_arcsec", "residual_dec_without_mass_arcsec"),
)


def mass_document(result: MassResult) -> Document:
    estimate, discordant = result.estimate, result.discordant
    return {
        "schema": SCHEMA,
        "perturber": result.perturber,
        "method": result.method,
        "simulated": result.simulated,
        "detected": estimate is not None and estimate.detected,
        **_in_all_units(estimate, result.unit_weight_error),
        **_totals(estimate if result.budget else None),
        "error_budget": [_budget_part(part) for part in result.budget],
        **_density(result),
        "ephemeris": _ephemeris(result.ephemeris_gm_km3_s2, estimate),
        "variational": result.variational and _gm(result.variational),
        "parabola": result.parabola and _parabola(result.parabola, result.other_trials),
        "equations": result.residual_count,
        **_scatter(result.with_mass, result.without_mass),
        "test_bodies": result.body_count,
        "observations_used": result.used,
        "bodies": [_body(body) for body in result.bodies],
        "encounters": [_encounter(encounter) for encounter in result.encounters],
        "correlations": result.correlations,
        "left_out": [_omission(each, each is discordant) for each in result.omissions],
        "spread_km3_s2": result.spread_km3_s2,
        "spread_exceeds_sigma": discordant is not None,
        "ranking": result.ranking and ranking_documents(result.ranking),
        "unused": [{"object": name, "reason": reason} for name, reason, _ in result.unused],
        **warnings_document(result.warnings),
    }


def ranking_documents(ranking: Ranking) -> list[Document]:
    """A row for each object that was ranked."""
    return [
        {
            "schema": SCHEMA,
            "perturber": ranking.perturber,
            "rank": rank,
            "object": prospect.designation,
            **_gm(prospect.estimate),
            "share": share,
            "joint_gm_sigma_km3_s2": together,
            "encounter": prospect.encounter and _encounter(prospect.encounter),
        }
        for rank, (prospect, share, together) in enumerate(
            zip(ranking.prospects, ranking.shares, ranking.joint_sigmas_km3_s2, strict=True), 1
        )
    ]


def residual_columns(
    perturbers: Mapping[int, str], bodies: Sequence[tuple[Arc, BodyResiduals]]
) -> dict[str, list[Any]]:
    """A row for each perturber, given by its index, and each optical observation."""
    columns: dict[str, list[Any]] = {name: [] for name in _RESIDUAL_COLUMNS}
    for index, perturber in perturbers.items():
        for arc, (used, with_masses, without_each) in bodies:
            values = (
                *(np.full(len(arc), name) for name in (perturber, arc.designation)),
                *(format_utc(arc.tdb_days), arc.observations.station, used),
                *(*with_masses.T, *without_each[index].T),
            )
            for column, more in zip(columns.values(), values, strict=True):
                column += more[arc.optical].tolist()
    return columns


def _encounter(encounter: Encounter) -> Document:
    return {
        "object": encounter.designation,
        "time_utc": _utc(encounter.tdb_days),
        "jd_tdb": J2000_JD + encounter.tdb_days,
        "distance_au": encounter.distance_au,
        "distance_km": encounter.distance_au * AU_KM,
        "speed_km_s": encounter.speed_km_s,
        "deflection_arcsec": encounter.deflection_arcsec,
    }


@lru_cache(maxsize=4096)  # Each mass lists the same bodies' arcs.
def _utc(tdb_days: float) -> str:
    return str(format_utc(np.array([tdb_days]))[0])


def _times(value: float | None, factor: float | None) -> float | None:
    return None if value is None or factor is None else value * factor


def _gm(estimate: MassEstimate | None) -> Document:
    gm, sigma, total = estimate or (None, None, None)
    return {"gm_km3_s2": gm, "gm_sigma_km3_s2": sigma, "gm_total_sigma_km3_s2": total}


def _totals(estimate: MassEstimate | None) -> Document:
    total = estimate.total_sigma_km3_s2 if estimate else None
    per_gm = estimate.reciprocal_error(1.0) if estimate else None
    return {
        "gm_total_sigma_km3_s2": total,
        "mass_total_sigma_solar": _times(total, 1 / GM_SUN_KM3_S2),
        "mass_total_sigma_kg": _times(total, 1 / G_KM3_PER_KG_S2),
        "reciprocal_mass_total_sigma": _times(total, per_gm),
    }


def _budget_part(part: BudgetPart) -> Document:
    prior = part.prior and asdict(part.prior)
    return {**part._asdict(), "prior": prior}


def _density(result: MassResult) -> Document:
    size = astuple(result.diameter) if result.diameter else (None, None)
    keys = "diameter_km", "diameter_sigma_km", "density_g_cm3", "density_sigma_g_cm3"
    return dict(zip(keys, (*size, *(result.density_g_cm3 or (None, None))), strict=True))


def _in_all_units(estimate: MassEstimate | None, unit_weight_error: float | None) -> Document:
    gm, sigma, _ = estimate or (None, None, None)
    probable = estimate.probable_error_km3_s2 if estimate else None
    per_gm = estimate.reciprocal_error(1.0) if estimate else None
    herget = _times(probable, unit_weight_error)
    return {
        **_gm(estimate),
        "gm_probable_error_km3_s2": probable,
        "gm_herget_probable_error_km3_s2": herget,
        "mass_solar": _times(gm, 1 / GM_SUN_KM3_S2),
        "mass_sigma_solar": _times(sigma, 1 / GM_SUN_KM3_S2),
        "mass_probable_error_solar": _times(probable, 1 / GM_SUN_KM3_S2),
        "mass_kg": _times(gm, 1 / G_KM3_PER_KG_S2),
        "mass_sigma_kg": _times(sigma, 1 / G_KM3_PER_KG_S2),
        "mass_probable_error_kg": _times(probable, 1 / G_KM3_PER_KG_S2),
        "reciprocal_mass": estimate.reciprocal_mass if estimate else None,
        "reciprocal_mass_sigma": _times(sigma, per_gm),
        "reciprocal_mass_probable_error": _times(probable, per_gm),
        "reciprocal_mass_herget_probable_error": _times(herget, per_gm),
        "unit_weight_error": unit_weight_error,
    }


def _ephemeris(gm: float | None, estimate: MassEstimate | None) -> Document | None:
    if not gm:
        return None
    difference = estimate.gm_km3_s2 - gm if estimate else None
    _, sigma, total = estimate or (0.0, 1.0, 1.0)
    return {
        "gm_km3_s2": gm,
        "reciprocal_mass": reciprocal(gm),
        "difference_sigmas": _times(difference, 1 / sigma),
        "difference_total_sigmas": _times(difference, 1 / total),
    }


def _parabola(parabola: Parabola, other_trials: tuple[Trial, ...]) -> Document:
    return {
        "gm_km3_s2": parabola.vertex.gm_km3_s2,
        "gm_sigma_km3_s2": parabola.vertex.sigma_km3_s2,
        "chi2": parabola.least_chi2,
        "trials": [_trial(trial) for trial in parabola.trials],
        "other_trials": [_trial(trial) for trial in other_trials],
    }


def _trial(trial: Trial) -> Document:
    gm, chi2 = trial
    return {"gm_km3_s2": gm, "reciprocal_mass": reciprocal(gm) if gm > 0 else None, "chi2": chi2}


def _scatter(with_mass: Scatter | None, without_mass: Scatter | None) -> Document:
    values = (*(with_mass or (None, None)), *(without_mass or (None, None)))
    keys = ("chi2", "rms_arcsec", "chi2_without_mass", "rms_without_mass_arcsec")
    return dict(zip(keys, values, strict=True))


def _body(body: BodyResult) -> Document:
    facts, anomaly = body.facts, body.anomaly
    rejected = facts.read - facts.used - facts.excluded
    counts = {"read": facts.read, "used": facts.used, "rejected": rejected}
    return {
        "object": facts.designation,
        **_gm(body.estimate),
        "share": body.share,
        "observations": counts | {"excluded": facts.excluded},
        "first_utc": _utc(facts.first_tdb_days),
        "last_utc": _utc(facts.last_tdb_days),
        **_scatter(body.with_mass, body.without_mass),
        "element_correlations": body.element_correlations,
        "kick": _kick(anomaly) if isinstance(anomaly, Kick) else None,
        "drift": _drift(anomaly) if isinstance(anomaly, Drift) else None,
        "warnings": warnings_document(body.warnings)["warnings"],
    }


def _kick(kick: Kick) -> Document:
    dates = dict(zip(("time_utc", "first_utc", "last_utc"), map(_utc, kick[:3]), strict=True))
    candidates = [
        {
            "perturber": each.perturber,
            "time_utc": _utc(each.tdb_days),
            "distance_au": each.distance_au,
            "gm_needed_km3_s2": each.gm_needed_km3_s2,
            "prior_gm_km3_s2": each.prior_gm_km3_s2,
        }
        for each in kick.suspects
    ]
    return dates | {"size_mm_s": kick.size_mm_s, "chi2": kick.gain_chi2, "candidates": candidates}


def _drift(drift: Drift) -> Document:
    keys = "term", "value_au_per_day2", "sigma_au_per_day2", "expected_au_per_day2", "chi2"
    return dict(zip(keys, drift, strict=True))


def _omission(omission: Omission, is_discordant: bool) -> Document:
    return {
        "kind": omission.kind,
        "name": omission.name,
        "observations": omission.observations,
        **_gm(omission.estimate),
        "shift_sigmas": omission.shift_sigmas,
        "discordant": is_discordant,
    }
