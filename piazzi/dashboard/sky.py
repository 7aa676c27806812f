"""Where an object is on the sky, around one time, and where it may come down."""

from collections.abc import Iterable
from dataclasses import dataclass, fields, replace
from datetime import UTC, datetime
from typing import NamedTuple

import numpy as np

from piazzi.ephemeris.arrays import Floats
from piazzi.ephemeris.constants import J2000_JD
from piazzi.ephemeris.errors import PropagationError
from piazzi.ephemeris.sites import Site, load_sites, parse_site
from piazzi.ephemeris.timescales import format_utc, parse_utc
from piazzi.pipeline.core.orbit import Orbit
from piazzi.pipeline.documents.corridor import corridor_document
from piazzi.pipeline.documents.orbit import orbit_from_document
from piazzi.pipeline.documents.prediction import approach_of_fit, prediction_columns
from piazzi.pipeline.documents.values import Document, rows_of
from piazzi.pipeline.formats.orbits.files import SavedOrbit
from piazzi.pipeline.prediction.corridor import corridor_of_orbit
from piazzi.pipeline.prediction.observing import first_loss, next_chance, predict_until_impact
from piazzi.pipeline.prediction.sky import GEOCENTRE, offsets_arcsec, predict_positions
from piazzi.pipeline.reports.prediction import end_report, unseen_text

TRACK_DAYS = 180.0
"""Enough to show the loop of an opposition."""
CURRENT_DAYS = 365.0
"""An object seen this lately is being followed, so its position is wanted for now."""
LEAD_DAYS = 30.0
_BEFORE_IMPACT_DAYS = 1e-3


@dataclass(frozen=True)
class SkyTrack:
    jd_tdb: list[float]
    ra_deg: list[float]
    dec_deg: list[float]


@dataclass(frozen=True)
class Sky:
    """Astrometric ICRF positions. The ellipse is of 1 sigma, its angle from north through east."""

    time_utc: str
    jd_tdb: float
    site: str
    ra_deg: float
    dec_deg: float
    sigma_major_arcsec: float | None
    sigma_minor_arcsec: float | None
    position_angle_deg: float | None
    samples_arcsec: list[list[float]]
    """Where the region is no ellipse: the offsets east and north of equally likely orbits."""
    rivals_arcsec: list[list[float]]
    track: SkyTrack
    sampled: bool
    """The three figures of the ellipse are then only the samples' spread. Use the radii."""
    likely_radius_arcsec: float | None
    search_radius_arcsec: float | None
    magnitude: float | None
    altitude_deg: float | None
    sun_altitude_deg: float | None
    elongation_deg: float
    moon_separation_deg: float
    rate_arcsec_per_min: float
    motion_angle_deg: float
    unseen: str
    """Why it cannot be observed there and then, if it cannot."""


class Chance(NamedTuple):
    """When and where to observe an object whose orbit is not yet fixed."""

    sky: Sky | None
    """None if its last station has no night for it within a month."""
    site: str
    is_past: bool
    lost_utc: str | None
    lost_by: str | None


def sky_view(fit: Document, now: datetime, at: str = "", site: str = "") -> Sky:
    orbit = orbit_from_document(fit)
    arc = fit.get("arc")
    epoch = orbit.state.tdb_days
    first, last = (parse_utc(arc[key]) if arc else epoch for key in ("first_utc", "last_utc"))
    at = f"{datetime.now(UTC):%Y-%m-%dT%H:%M:%S}" if at.strip().lower() == "now" else at.strip()
    time = parse_utc(at) if at else _default_time(orbit, first, last, now)
    predicted, impact = predict_until_impact(
        orbit, np.array([time]), parse_site(site.strip() or GEOCENTRE)
    )
    if predicted is None:
        assert impact is not None
        raise PropagationError(end_report(approach_of_fit(orbit.designation, impact, fit)))
    [position] = rows_of(prediction_columns(predicted))
    best = np.radians([[predicted.ra_deg[0], predicted.dec_deg[0]]])

    def offsets(positions_rad: Floats) -> list[list[float]]:
        pairs = offsets_arcsec(best, positions_rad).reshape(-1, 2)
        return list(pairs[np.isfinite(pairs).all(axis=1)].tolist())

    start = max(first, time - TRACK_DAYS) if first < time else time - LEAD_DAYS
    position |= {
        "site": predicted.site.name,
        "samples_arcsec": offsets(predicted.region.samples_rad) if position["sampled"] else [],
        "rivals_arcsec": offsets(predicted.region.alternatives_rad),
        "track": _track(orbit, predicted.site, start - 1e-3, time + 0.1 * (time - start)),
        "unseen": unseen_text(position),
    }
    return Sky(**{field.name: position[field.name] for field in fields(Sky)})


def chance_view(fit: Document, stations: Iterable[str], now: datetime) -> Chance:
    """From the first of the `stations` that has a horizon: now, or else before it was lost."""
    orbit, known = orbit_from_document(fit), load_sites()
    sites = (known[code] for code in stations if code in known and known[code].itrf_km)
    site = next((each for each in sites if not each.is_geocentre), known[GEOCENTRE])
    last, today = parse_utc(fit["arc"]["last_utc"]), parse_utc(f"{now:%Y-%m-%dT%H:%M}")
    loss = first_loss(orbit, last, site, None)
    is_past = today > (loss.tdb_days if loss else last + CURRENT_DAYS)
    # Another position of the same night adds little, unless the object is gone by the next.
    is_urgent = loss and loss.tdb_days < last + 1
    time = next_chance(orbit, max(last + 0.5 * (not is_urgent), last if is_past else today), site)
    sky = None if time is None else sky_view(fit, now, str(format_utc(time, 0))[:16], site.code)
    lost_utc = loss and str(format_utc(loss.tdb_days, 0))
    return Chance(sky, site.code, is_past, lost_utc, loss and loss.cause)


def corridor_view(fit: Document) -> Document:
    saved = SavedOrbit(orbit_from_document(fit), fit)
    return corridor_document(corridor_of_orbit(saved.orbit, saved.last_seen_tdb_days))


def _default_time(orbit: Orbit, first: float, last: float, now: datetime) -> float:
    """Now or, for an old arc, a little after its end; and in any case before an impact."""
    time = parse_utc(f"{now:%Y-%m-%dT%H:%M}")
    if not 0 < time - last < CURRENT_DAYS:
        time = last + float(np.clip(last - first, 1, LEAD_DAYS))
    impact = orbit.trajectory(last, time).impact
    if impact and impact.tdb_days > last:
        time = (last + impact.tdb_days) / 2
    # A near object moves by many sigmas in the fraction of a second that a page does not show.
    return parse_utc(str(format_utc(time, decimals=0)))


def _track(orbit: Orbit, site: Site, start: float, end: float) -> SkyTrack:
    nominal = replace(orbit, covariance=None, samples=(), alternatives=())
    trajectory = nominal.trajectory(start, end)
    if trajectory.impact:
        end = min(end, trajectory.last_tdb_days - _BEFORE_IMPACT_DAYS)
    # The integrator's steps crowd at a close approach, just where the track bends fastest.
    edges = trajectory.step_edges_tdb_days
    between = np.interp(np.linspace(0, len(edges) - 1, 200), np.arange(len(edges)), edges)
    times = np.union1d(np.linspace(start, end, 120), between.clip(start, end))
    predicted = predict_positions(nominal, times, site)
    return SkyTrack(
        (J2000_JD + times).tolist(), predicted.ra_deg.tolist(), predicted.dec_deg.tolist()
    )
