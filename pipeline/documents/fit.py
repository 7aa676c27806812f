"""A fit as strict JSON. This is what `piazzi fit --json` prints."""

from contextlib import suppress
from datetime import datetime, timedelta
from typing import TYPE_CHECKING

from piazzi.ephemeris.constants import DAY_S, J2000_JD
from piazzi.ephemeris.errors import InputError
from piazzi.pipeline.core.arc import Arc
from piazzi.pipeline.core.fit import Fit, Root
from piazzi.pipeline.documents.orbit import (
    SCHEMA,
    element_set_document,
    orbit_keys,
    state_document,
    state_from_document,
)
from piazzi.pipeline.documents.prediction import approach_document, reciprocal_axis_document
from piazzi.pipeline.documents.values import Document, finite, with_finite_floats
from piazzi.pipeline.documents.warnings import warnings_document

if TYPE_CHECKING:
    from piazzi.pipeline.prediction.hindcast import Hindcast

NEARNESS_KEYS = "neo_probability", "impact_probability", "moid_au"
_MJD_ZERO = datetime(1858, 11, 17)


def fit_document(fit: Fit) -> Document:
    """Every key is there whatever the outcome; those of the orbit are empty when there is none."""
    orbit = orbit_keys(fit.orbit) if fit.orbit else _no_orbit()
    radar_read, radar_used = fit.radar_counts
    document = {
        "schema": SCHEMA,
        "object": fit.designation,
        "outcome": fit.outcome.value,
        "message": fit.message,
        "observations": fit.counts._asdict(),
        "rms_arcsec": finite(fit.rms_arcsec),
        "chi2": finite(fit.chi2),
        "reduced_chi2": finite(fit.reduced_chi2),
        **orbit,
        "reciprocal_axis": reciprocal_axis_document(fit.reciprocal_axes),
        "impact": fit.impact and approach_document(fit.designation, fit.impact),
        **{key: finite(getattr(fit, key)) for key in NEARNESS_KEYS},
        "radar": {"read": radar_read, "used": radar_used},
        "fitted_radius_km": fit.fitted_radius_km,
        "simulated": bool(fit.arc.observations.simulated.any()),
        "arc": _arc_document(fit.arc),
        "error_model": fit.arc.error_model._asdict(),
        **warnings_document(fit.warnings),
        "exclusions": [
            {"file": str(excluded.file), "line": int(excluded.line), "reason": excluded.reason}
            for excluded in fit.arc.excluded
        ],
        "preliminary_roots": [root_document(root) for root in fit.roots],
        "history": [with_finite_floats(iteration._asdict()) for iteration in fit.history],
    }
    if fit.element_set and fit.orbit:
        with suppress(InputError):  # A hyperbola has no equinoctial elements, for one.
            document["element_set"] = element_set_document(fit.orbit, fit.element_set)
    return document


def hindcast_document(hindcast: "Hindcast") -> Document:
    early, positions = hindcast.early, [position._asdict() for position in hindcast.positions]
    return {"object": early.designation, "fit": fit_document(early), "places": positions}


def root_document(root: Root) -> Document:
    return {
        "method": root.method,
        "verdict": root.verdict,
        "times_jd_tdb": [J2000_JD + float(time) for time in root.times_tdb_days],
        "sun_distance_au": finite(root.sun_distance_au),
        "observer_distance_au": finite(root.observer_distance_au),
        "rms_arcsec": finite(root.rms_arcsec),
        "state": root.state and state_document(root.state),
    }


def _no_orbit() -> Document:
    absent: Document = dict.fromkeys(("orbit_id", "state", "elements", "model"))
    return absent | {"parameters": {}, "alternatives": [], "samples": []}


def _arc_document(arc: Arc) -> Document | None:
    if not len(arc):
        return None
    days = float(arc.tdb_days[-1] - arc.tdb_days[0])
    return {"first_utc": _reported_utc(arc, 0), "last_utc": _reported_utc(arc, -1), "days": days}


def _reported_utc(arc: Arc, row: int) -> str:
    """To the second, from the observer's own clock: far cheaper than converting from TDB."""
    mjd, fraction = arc.observations.utc_mjd[row], arc.observations.utc_day_fraction[row]
    return f"{(_MJD_ZERO + timedelta(int(mjd), round(fraction * DAY_S))).isoformat()}Z"


def root_from_document(document: Document) -> Root:
    return Root(
        method=document["method"],
        state=document["state"] and state_from_document(document["state"]),
        verdict=document["verdict"],
        times_tdb_days=tuple(jd - J2000_JD for jd in document["times_jd_tdb"]),
        sun_distance_au=document["sun_distance_au"],
        observer_distance_au=document["observer_distance_au"],
        rms_arcsec=document["rms_arcsec"],
    )
