"""`piazzi.predict` and `piazzi.close_approaches`: what an orbit will do."""

import logging
import math
import os
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

import numpy as np

from piazzi.api._inputs import OrbitSources, as_orbit
from piazzi.api._times import Date, Dates, as_tdb_days, date_range
from piazzi.api._values import Names, SiteSource, as_limit_au, as_names, frame, site_text
from piazzi.api.fit import Fit, every_orbit, orbit_of, unwrap_fits, why_no_orbit
from piazzi.api.orbit import OrbitSource, saved_orbit
from piazzi.ephemeris.arrays import Floats, Mask
from piazzi.ephemeris.belt import belt_asteroid
from piazzi.ephemeris.bodies import body_name
from piazzi.ephemeris.errors import InputError, PiazziError, PropagationError
from piazzi.ephemeris.sites import Site, parse_site
from piazzi.pipeline.core.orbit import Orbit
from piazzi.pipeline.documents.prediction import (
    APPROACH_KEYS,
    approach_of_fit,
    loss_document,
    prediction_columns,
    prediction_documents,
)
from piazzi.pipeline.documents.values import Columns, Document, reading
from piazzi.pipeline.documents.warnings import impact_text
from piazzi.pipeline.error_model.settings import WeightSettings
from piazzi.pipeline.formats.error_model import with_files
from piazzi.pipeline.formats.orbits.files import SavedOrbit, read_orbit_file
from piazzi.pipeline.mass.perturbers import Perturber
from piazzi.pipeline.observations.selection import find_name
from piazzi.pipeline.prediction import approaches
from piazzi.pipeline.prediction.moid import moid_au
from piazzi.pipeline.prediction.observing import Limits as Limits
from piazzi.pipeline.prediction.observing import first_loss, predict_until_impact
from piazzi.pipeline.prediction.population import neo_share
from piazzi.pipeline.prediction.sky import Prediction, predict_positions
from piazzi.pipeline.reports.prediction import BEST_ORBIT_ONLY, end_report

if TYPE_CHECKING:
    from astropy.units import Quantity
    from pandas import DataFrame

Step: TypeAlias = "str | Quantity | timedelta"
# Each order's key, and the sign that puts the most pressing first.
_ORDERS = {
    "neo": ("neo_probability", -1),
    "impact": ("impact_probability", -1),
    "lost": ("days_until_lost", 1),
    "magnitude": ("magnitude", 1),
    "altitude": ("altitude_deg", -1),
    "time": ("jd_tdb", 1),
}
_log = logging.getLogger("piazzi")


def predict(
    orbit: OrbitSources,
    at: "Dates | None" = None,
    *,
    start: "Date | None" = None,
    stop: "Date | None" = None,
    step: Step = "1d",
    site: SiteSource = "500",
    object: Names = None,
    min_altitude: float | None = None,
    max_sun_altitude: float | None = None,
    min_moon_separation: float | None = None,
    max_magnitude: float | None = None,
    sort: str | None = None,
) -> "DataFrame":
    """Predict astrometric ICRF positions, with their rates, brightness and error ellipses.

    Parameters
    ----------
    orbit : Orbit, Fit, path or document, or a list of them
        One orbit or many. Each is propagated under its own forces.
    at : date or a list of dates, optional
        As UTC texts or astropy times. Give these, or `stop`.
    start, stop : date, optional
        A range of dates. By default it starts now.
    step : str, Quantity or timedelta
        The step of the range, such as "30s", "10m" or "2h".
    site : str, EarthLocation or tuple
        An MPC code, or east longitude and latitude in degrees with perhaps a height in metres.
        By default the geocentre.
    object : str, int or a list of them, optional
        Only these, if `orbit` holds several.
    min_altitude, max_sun_altitude, min_moon_separation, max_magnitude : float, optional
        Leave out the rows beyond these limits, in degrees and in V.
    sort : {"neo", "impact", "lost", "magnitude", "altitude", "time"}, optional
        Put the most pressing rows first, and add when and why each object will be lost.

    Returns
    -------
    DataFrame
        A row for each orbit and date, with the columns of `piazzi predict --json`. Where `sampled`
        is true the region is no ellipse: `predict_samples` gives it.

    Raises
    ------
    PiazziError
        If a lone orbit hits something before the last date. Of many, a failure is only logged.

    Examples
    --------
    >>> fit = piazzi.fit("configs/data/ceres.obs80")
    >>> table = piazzi.predict(fit, "1802-01-01T04:00", site="535")
    >>> table[["ra_deg", "dec_deg"]].round(1)
       ra_deg  dec_deg
    0   187.3     10.0
    """
    limits = min_altitude, max_sun_altitude, min_moon_separation, max_magnitude
    table = Table(chosen_times(at, start, stop, step), as_site(site), Limits(*limits), sort)
    orbits, parts = _saved_orbits(orbit, as_names(object)), []
    for saved in orbits:
        try:
            rows = table.rows_of(saved)
            parts += [rows.columns()] if rows.prediction else []
            rows.check_survived()
        except PiazziError as error:
            if len(orbits) == 1:
                raise
            _log.warning("%s: %s", saved.orbit.designation, error)
    if not parts:
        raise PiazziError("No orbit could be propagated to these dates.")
    columns = {key: np.concatenate([part[key] for part in parts]) for key in parts[0]}
    order = table.order(columns)
    return frame({key: column[order] for key, column in columns.items()})


def predict_samples(
    orbit: OrbitSource, at: Dates, *, site: SiteSource = "500", object: Names = None
) -> "DataFrame":
    """List the other positions that an object may have, where an ellipse would mislead.

    Parameters
    ----------
    orbit, at, site, object
        As for `predict`.

    Returns
    -------
    DataFrame
        `time_utc`, `ra_deg`, `dec_deg` and a `kind`: line, sample or alternative. Points on the
        line of variations have their `sigmas`. Empty where the ellipse is small.

    Examples
    --------
    >>> discovery = piazzi.read("configs/data/ceres.obs80").head(21)
    >>> points = piazzi.predict_samples(piazzi.fit(discovery), "1802-01-01")
    >>> points[points.kind == "line"].sigmas.agg(["min", "max"]).tolist()
    [-3.0, 3.0]
    """
    prediction = predict_positions(as_orbit(orbit, object), as_tdb_days(at), as_site(site))
    kinds = {"line": "line_of_variation", "sample": "samples", "alternative": "alternatives"}
    rows = [
        {"time_utc": position["time_utc"], "kind": kind, **point}
        for position in prediction_documents(prediction)
        for kind, key in kinds.items()
        for point in position[key]
    ]
    return frame(rows, columns=["time_utc", "kind", "sigmas", "ra_deg", "dec_deg"])


def close_approaches(
    orbit: OrbitSource,
    *,
    start: "Date | None" = None,
    stop: Date,
    within: "Quantity | None" = None,
    bodies: "str | int | OrbitSource | Iterable[str | int | OrbitSource] | None" = None,
    object: Names = None,
) -> "DataFrame":
    """List an orbit's passes of the planets and the Moon, with their uncertainty.

    Parameters
    ----------
    orbit, object
        As for `predict`.
    start, stop : date
        The range of dates. By default it starts at the orbit's epoch.
    within : Quantity, optional
        The greatest distance. By default 0.05 au, and 1 au for the giant planets.
    bodies : name, path, Orbit, Fit, or a list of them, optional
        Only these: planets, DE440's asteroids, other objects in `orbit`'s file, or orbits.

    Returns
    -------
    DataFrame
        A row for each pass, with the columns of `piazzi predict --approaches --json`. An impact
        is the last row. They are the passes of the best orbit, so they rule none out: see `risk`.

    Examples
    --------
    >>> from astropy import units as u
    >>> fit = piazzi.fit("configs/data/ceres.obs80")
    >>> dates = {"start": "1810-06-01", "stop": "1813-01-01"}
    >>> passes = piazzi.close_approaches(fit, **dates, within=2 * u.au, bodies="earth")
    >>> passes.distance_au.round(2).tolist()
    [1.59, 1.82]
    """
    within_au = as_limit_au(within)
    saved, met = saved_orbit(orbit, object), bodies_to_meet(bodies, orbit)
    documents = approach_documents(saved, start, stop, within_au, met)
    _log.warning(BEST_ORBIT_ONLY)
    return frame(documents, columns=APPROACH_KEYS)


class Rows(NamedTuple):
    """One orbit's part of a table."""

    prediction: Prediction | None
    kept: Mask
    facts: Document
    """The same on each row."""
    impact: Document | None
    """What cut the dates short."""

    def documents(self) -> list[Document]:
        every = prediction_documents(self.prediction) if self.prediction else []
        return [one | self.facts for one, kept in zip(every, self.kept, strict=True) if kept]

    def columns(self) -> Columns:
        assert self.prediction is not None
        columns = {k: v[self.kept] for k, v in prediction_columns(self.prediction).items()}
        for key, value in self.facts.items():
            columns[key] = np.full(self.kept.sum(), value, object if "lost_" in key else float)
        return columns

    def check_survived(self) -> None:
        if self.impact:
            raise PropagationError(end_report(self.impact))


@dataclass(frozen=True)
class Table:
    """What is wanted of each orbit. The command and `predict` both fill one."""

    tdb_days: Floats
    site: Site
    limits: Limits
    sort: str | None

    def __post_init__(self) -> None:
        self.limits.check(self.site)
        if self.sort not in (None, *_ORDERS):
            raise InputError(f"Sort by {', '.join(_ORDERS)}, and not by {self.sort!r}.")

    def rows_of(self, saved: SavedOrbit) -> Rows:
        orbit, fit, start = saved.orbit, saved.fit or {}, float(self.tdb_days.min())
        found, impact = predict_until_impact(orbit, self.tdb_days, self.site)
        kept = self.limits.met_by(found) if found else np.zeros(0, dtype=bool)
        facts: Document = {"neo_probability": neo_share(orbit), "impact_probability": None}
        facts |= {key: fit[key] for key in facts if isinstance(fit.get(key), int | float)}
        facts["moid_au"] = moid_au(orbit)
        if self.sort:
            faintest = self.limits.max_magnitude
            loss = first_loss(orbit, start, self.site, faintest) if kept.any() else None
            facts |= loss_document(loss, start)
        if not impact and fit.get("impact"):  # The dates end sooner, or this orbit misses.
            with reading("its impact"):
                _log.warning("%s: %s", orbit.designation, impact_text(fit["impact"]))
        return Rows(
            found, kept, facts, approach_of_fit(orbit.designation, impact, fit) if impact else None
        )

    def order(self, rows: Columns | Sequence[Document]) -> list[int]:
        """Ties keep the order that they came in, and unknown values come last."""
        key, sign = _ORDERS[self.sort or "time"]
        values = rows[key] if isinstance(rows, Mapping) else [row[key] for row in rows]
        signed = sign * np.array(values, dtype=float)
        return np.argsort(signed, kind="stable").tolist() if self.sort else [*range(len(signed))]


def _saved_orbits(source: Any, names: list[str]) -> list[SavedOrbit]:
    if isinstance(source, str | os.PathLike):
        return read_orbit_file(source, names).with_problems_logged()
    if len(fits := unwrap_fits(source)) > 1:
        found = list(filter(None, map(orbit_of, fits)))
        for fit in (fit for fit in fits if not (fit.orbit or names)):
            _log.warning(why_no_orbit(fit))
    elif isinstance(source, list | tuple):
        found = [saved for each in source for saved in _saved_orbits(each, [])]
    else:
        return [saved_orbit(source, names)]
    known = [saved.orbit.designation for saved in found]
    wanted = {find_name(name, known) for name in names}
    return [saved for saved in found if not names or saved.orbit.designation in wanted]


def bodies_to_meet(bodies: Any, source: Any) -> list[str | Orbit]:
    """Names in the ephemeris, and the orbits of the rest. `source` gave the object."""
    if bodies is None:
        return []
    if isinstance(bodies, Iterable) and not isinstance(bodies, str | Fit):
        return [body for each in bodies for body in bodies_to_meet(each, source)]
    if not isinstance(bodies, str | int | np.integer):
        return [*every_orbit(bodies)]
    text = str(bodies)
    try:
        return [body_name(text)]
    except InputError as error:
        unknown = f"{error} Or name an orbit file, or another object in this one."
    if Path(text).is_file():
        return [*every_orbit(text)]
    asteroid = belt_asteroid(text)
    name = str(asteroid.number) if asteroid else text
    with suppress(InputError):
        found = {saved.orbit.designation: saved.orbit for saved in _saved_orbits(source, [name])}
        return [found[find_name(name, found)]]
    if asteroid is None:
        raise InputError(unknown)
    return [Perturber.of_belt(asteroid).as_orbit()]


def approach_documents(
    saved: SavedOrbit,
    start: "Date | None",
    stop: Date,
    within_au: float | None,
    bodies: Sequence[str | Orbit],
) -> list[Document]:
    orbit = saved.orbit
    first = orbit.state.tdb_days if start is None else float(as_tdb_days(start).min())
    last = float(as_tdb_days(stop).max())
    if last < first:
        raise InputError("The range of dates ends before it begins, or before the orbit's epoch.")
    if within_au is not None and not 0 < within_au < math.inf:
        raise InputError(f"The limit of a close approach must be above zero, not {within_au} au.")
    names = list(
        dict.fromkeys(each for each in bodies or approaches.WITHIN_AU if isinstance(each, str))
    )
    others = [each for each in bodies if isinstance(each, Orbit)]
    if orbit.samples:
        _log.warning(
            "%s: These are the passes of the best of many orbits that fit. The others are "
            "searched only for impacts.",
            orbit.designation,
        )
    found = approaches.close_approaches(
        orbit, first, last, bodies=names, within_au=within_au, others=others
    )
    return [approach_of_fit(orbit.designation, approach, saved.fit) for approach in found]


def chosen_times(
    at: "Dates | None", start: "Date | None", stop: "Date | None", step: Step
) -> Floats:
    if at is not None and start is None and stop is None:
        return as_tdb_days(at)
    if at is None and stop is not None:
        return date_range("now" if start is None else start, stop, step)
    raise InputError("Give either dates (--at) or a range of them (--from and --to).")


def as_site(site: SiteSource, list_file: str | None = None) -> Site:
    known = with_files(WeightSettings(site_list_file=list_file)).known_sites()
    return parse_site(site_text(site), known)
