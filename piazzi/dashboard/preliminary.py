"""The preliminary orbit beside the corrected one, at the first one's own epoch."""

from dataclasses import dataclass

import numpy as np

from piazzi.ephemeris.constants import J2000_JD
from piazzi.ephemeris.timescales import parse_utc
from piazzi.flows.store.database import NotStoredError
from piazzi.pipeline.core.orbit import Orbit
from piazzi.pipeline.documents.orbit import orbit_from_document, orbit_keys, state_from_document
from piazzi.pipeline.documents.values import Document

_DATES_COMPARED = 200


@dataclass(frozen=True)
class PreliminaryView:
    root: Document
    """The one that was kept first."""
    preliminary: Document
    """Its elements, as in a fit. It has no sigmas."""
    corrected: Document
    jd_tdb: list[float]
    apart_au: list[float]
    """Between the two, both under the fit's forces, over as much of the arc as both cover."""


def both_orbits(fit: Document) -> tuple[Document, Orbit, Orbit]:
    root = next((root for root in fit.get("preliminary_roots", ()) if root["state"]), None)
    if not (root and fit["state"]):
        cause = "it started from its earlier orbit" if fit["state"] else "it has no orbit"
        raise NotStoredError(
            f"Object {fit['object']} has no preliminary orbit to compare: {cause}."
        )
    fitted, state = (
        orbit_from_document(fit | {"samples": [], "alternatives": []}),
        state_from_document(root["state"]),
    )
    return root, Orbit(fitted.designation, state, fitted.model), fitted.at(state.tdb_days)


def preliminary_view(fit: Document) -> PreliminaryView:
    root, rough, corrected = both_orbits(fit)
    first, last = (parse_utc(fit["arc"][key]) for key in ("first_utc", "last_utc"))
    paths = [orbit.trajectory(first, last) for orbit in (rough, corrected)]
    first = max(first, *(path.first_tdb_days for path in paths))
    last = min(last, *(path.last_tdb_days for path in paths))
    days = np.linspace(first, last, _DATES_COMPARED)
    apart = np.linalg.norm(np.subtract(*(path.states(days)[:, :3] for path in paths)), axis=1)
    before, after = (orbit_keys(orbit)["elements"] for orbit in (rough, corrected))
    return PreliminaryView(root, before, after, (J2000_JD + days).tolist(), apart.tolist())
