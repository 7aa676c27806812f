"""`piazzi.encounters`: whose astrometry to fetch for a mass, and what has pulled on an object."""

import math
import os
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from piazzi.api._inputs import OrbitSources
from piazzi.api._times import Date, as_tdb_days
from piazzi.api._values import Names, as_limit_au, as_names, frame, log_warnings
from piazzi.api.fit import every_orbit
from piazzi.ephemeris.errors import InputError
from piazzi.ephemeris.model import KernelFiles
from piazzi.ephemeris.planets import load_ephemeris
from piazzi.flows.store.orbits import known_orbits
from piazzi.pipeline import stages
from piazzi.pipeline.core.orbit import Orbit
from piazzi.pipeline.documents.encounters import ENCOUNTER_KEYS, encounter_documents
from piazzi.pipeline.documents.values import Document
from piazzi.pipeline.formats.text.files import check_output, write_text
from piazzi.pipeline.identification.known import KnownOrbits, orbit_of_row
from piazzi.pipeline.mass.perturbers import Perturber, find_perturbers, listed_name
from piazzi.pipeline.mass.screening import Screen
from piazzi.pipeline.observations.selection import find_name

if TYPE_CHECKING:
    from astropy.units import Quantity
    from pandas import DataFrame

USUAL_TOP = 50
_PROBLEMS_SHOWN = 10


def encounters(
    catalogue: OrbitSources,
    perturber: Names = None,
    *,
    start: Date,
    stop: Date,
    object: Names = None,
    within: "Quantity | None" = None,
    perturber_orbit: "OrbitSources | None" = None,
    top: int | None = None,
) -> "DataFrame":
    """Screen a catalogue of orbits for the close encounters that could weigh a perturber.

    Parameters
    ----------
    catalogue : path, Orbit, Fit, or a list of them
        MPCORB, JPL's query JSON, a store, or any other orbits.
    perturber : name, number, or a list of them, optional
        A planet, an asteroid of DE440, or an object in `catalogue` or `perturber_orbit`.
    start, stop : date
        The range of dates.
    object : name or a list of names, optional
        Only these test bodies. With no `perturber`, find all that has passed them.
    within : Quantity, optional
        The greatest distance. By default 0.05 au, and 1 au for the giant planets.
    perturber_orbit : path, Orbit, Fit, or a list of them, optional
        The orbits of perturbers that the catalogue lacks.
    top : int, optional
        Keep only so many for each perturber, or for each object.

    Returns
    -------
    DataFrame
        A row for each encounter, the most telling first, as from `piazzi encounters --json`.

    Examples
    --------
    >>> from astropy import units as u
    >>> ceres = piazzi.fit("configs/data/ceres.obs80")
    >>> dates = {"start": "1810-01-01", "stop": "1835-01-01"}
    >>> found = piazzi.encounters(ceres, "pallas", **dates, within=0.5 * u.au)
    >>> found.time_utc[0][:4], round(found.distance_au[0].item(), 1)
    ('1834', 0.2)
    """
    within_au = as_limit_au(within)
    found = screen(catalogue, perturber, (start, stop), object, within_au, perturber_orbit, top)
    return frame(found.documents, columns=ENCOUNTER_KEYS)


class Screened(NamedTuple):
    documents: list[Document]
    perturbers: list[Perturber]
    """None were named if the search was for what passed some objects."""
    objects: list[str]


def screen(
    catalogue: OrbitSources,
    perturber: Names,
    dates: tuple[Date, Date],
    object: Names,
    within_au: float | None,
    perturber_orbit: "OrbitSources | None",
    top: int | None,
) -> Screened:
    """For the function above and the command."""
    first, last, now = (float(as_tdb_days(date)[0]) for date in (*dates, "now"))
    load_ephemeris().check_covers(first, last)
    if last <= first:
        raise InputError("The range of dates must end after it begins.")
    if within_au is not None and not 0 < within_au < math.inf:
        raise InputError(f"The limit of an encounter must be above zero, not {within_au} au.")
    if top is not None and top < 1:
        raise InputError(f"The number of encounters to keep must be 1 or more, not {top}.")
    supplied, names = every_orbit(perturber_orbit), as_names(perturber)
    names = names or [orbit.designation for orbit in supplied]
    if not (names or as_names(object)):
        raise InputError("Name a perturber, or an object to find what has pulled on it.")

    known = _known(catalogue, now)
    bodies = [_orbit(known, name) for name in dict.fromkeys(as_names(object))]
    others = [_orbit(known, name) for name in names if not _is_listed(name, supplied)]
    perturbers = list(find_perturbers(names, supplied, KernelFiles(), others))
    if perturbers and bodies:
        known, bodies = KnownOrbits(bodies), []
    found, problems = stages.encounters(
        known, perturbers, bodies, Screen(first, last, now, within_au)
    )
    if len(problems) > _PROBLEMS_SHOWN:
        problems[_PROBLEMS_SHOWN:] = [
            f"{len(problems):,} orbits in all were not propagated throughout."
        ]
    log_warnings(problems)
    documents = encounter_documents(found, by_object=not perturbers)
    kept = [each for each in documents if each["rank"] <= (top or math.inf)]
    return Screened(kept, perturbers, [body.designation for body in bodies])


def check_config_path(path: str, inputs: list[str]) -> None:
    if not path.lower().endswith((".yaml", ".yml")):
        raise InputError(f"{path} is to be a config, so its name must end in .yaml.")
    check_output(path, inputs)


def write_config(path: str, found: Screened, top: int | None) -> None:
    """One that fetches the best test bodies from the MPC, and weighs the perturbers."""
    import yaml

    best = [each for each in found.documents if each["rank"] <= (top or USUAL_TOP)]
    if not best:
        raise InputError(f"There is no encounter, so {path} is not written.")
    weighed = [each.name for each in found.perturbers] or [each["perturber"] for each in best[:1]]
    # One that DE440 lacks gets its orbit from its own astrometry.
    unlisted = [name for name in weighed if not _is_listed(name, [])]
    wanted = list(dict.fromkeys([*(each["object"] for each in best), *unlisted]))
    config: dict[str, Any] = {"sources": [{"mpc": wanted}], "mass": {"perturbers": weighed}}
    write_text(
        path, yaml.safe_dump(config, sort_keys=False, default_flow_style=None, allow_unicode=True)
    )


def _known(catalogue: Any, now_tdb_days: float) -> KnownOrbits:
    if isinstance(catalogue, str | os.PathLike):
        return known_orbits(os.fspath(catalogue), now_tdb_days)
    if not isinstance(catalogue, list | tuple):
        return KnownOrbits(every_orbit(catalogue))
    parts = [_known(each, now_tdb_days) for each in catalogue]
    orbits = [orbit for part in parts for orbit in part.orbits]
    if not (tables := [part.table for part in parts if len(part.table)]):
        return KnownOrbits(orbits)
    return KnownOrbits(orbits, np.concatenate(tables))


def _is_listed(name: str, supplied: list[Orbit]) -> bool:
    """Among the planets, DE440's asteroids or the orbits supplied."""
    try:
        return bool(listed_name(name))
    except InputError:
        try:
            return bool(find_name(name, [orbit.designation for orbit in supplied]))
        except InputError:
            return False


def _orbit(known: KnownOrbits, name: str) -> Orbit:
    whole = {orbit.designation: orbit for orbit in known.orbits}
    rows = {each: row for row, each in enumerate(known.table["name"].tolist())}
    try:
        name = find_name(name, whole | rows)
    except InputError:
        if not _is_listed(name, []):
            raise
        [body] = find_perturbers([name], (), KernelFiles())
        return body.as_orbit()
    return whole.get(name) or orbit_of_row(known.table[rows[name]])
