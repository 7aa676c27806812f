"""What the readers of orbit files share."""

import logging
import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from datetime import date
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from piazzi.ephemeris.arrays import Floats
from piazzi.ephemeris.constants import AU_KM, DAY_S, GM_SUN_AU3_DAY2
from piazzi.ephemeris.dates import read_date
from piazzi.ephemeris.model import NONGRAV_LAWS, NONGRAV_TERMS, ForceModel, NongravLaw
from piazzi.ephemeris.timescales import J2000_MJD, tt_to_tdb_days
from piazzi.pipeline.core.orbit import Orbit
from piazzi.pipeline.documents.values import Document
from piazzi.pipeline.formats.orbits.rounding import Rounding
from piazzi.pipeline.identification.known import Sketch

# Sunlight's push at 1 au on a black body of 1 m² a tonne: 1,361 W/m² over the speed of light.
SUNLIGHT_AU_PER_DAY2 = 1361 / 299_792_458 / 1000 * DAY_S**2 / (AU_KM * 1000)
YARKOVSKY_UNIT_AU_PER_DAY2 = 1e-10

# Other fitters' parameters: which of our terms each is, and its unit in ours.
_TERMS = {
    **{term: (term, 1.0) for term in NONGRAV_TERMS},
    "yarkovsky": ("A2", YARKOVSKY_UNIT_AU_PER_DAY2),
    "yarkovski": ("A2", YARKOVSKY_UNIT_AU_PER_DAY2),
    "srp": ("A1", SUNLIGHT_AU_PER_DAY2),
    "AMRAT": ("A1", 1000 * SUNLIGHT_AU_PER_DAY2),
}


PrintedOrbit = tuple[Orbit, Rounding | None]
"""An orbit whose covariance allows for its rounding, and that rounding, if there was any."""


class OrbitRecord(NamedTuple):
    """One orbit in a file. It is built only if wanted, since a catalogue holds a million."""

    line: int
    designation: str
    build: Callable[[], PrintedOrbit]
    fit: Document | None = None
    """The whole document, when the record is one of our own."""
    sketch: Callable[[], Sketch | None] | None = None
    """A quick and unchecked reading, of an orbit with no covariance and no forces of its own."""
    quality: Callable[[], tuple[float, float]] | None = None
    """Its U and the date of its last observation, as in a `Sketch`."""


class TranslatedForces(NamedTuple):
    model: ForceModel
    free: tuple[str, ...]
    covariance: Floats | None


def lacking_terms(values: Mapping[str, float]) -> tuple[str, ...]:
    return tuple(sorted(name for name in values if name not in _TERMS and values[name]))


def translate_forces(
    designation: str,
    values: Mapping[str, float],
    solved: Sequence[str],
    covariance: Floats | None,
    law: NongravLaw = NONGRAV_LAWS["inverse-square"],
) -> TranslatedForces:
    """Another fitter's non-gravitational parameters in our terms.

    `solved` names the rows of the covariance after the sixth. A parameter with no counterpart
    here loses its row, which leaves its uncertainty in the others.
    """
    if unknown := lacking_terms(values):
        logging.getLogger("piazzi").warning(
            "The orbit of %s uses %s, which piazzi's forces lack. Away from its epoch it will "
            "drift from its author's by more than its sigmas.",
            designation,
            " and ".join(unknown),
        )
    terms = {_TERMS[name][0]: _TERMS[name][1] * values[name] for name in values if name in _TERMS}
    model = ForceModel(nongrav_law=law).with_parameters(terms)
    if covariance is None:
        return TranslatedForces(model, (), None)
    kept = {6 + row: _TERMS[name] for row, name in enumerate(solved) if name in _TERMS}
    rows, units = [*range(6), *kept], [1.0] * 6 + [unit for _, unit in kept.values()]
    free = tuple(term for term, _ in kept.values())
    return TranslatedForces(model, free, covariance[np.ix_(rows, rows)] * np.outer(units, units))


def days_since_perihelion(a_au: float, mean_anomaly_deg: float) -> float:
    """Of an ellipse, from the nearest."""
    motion_rad_per_day = math.sqrt(GM_SUN_AU3_DAY2 / a_au**3)
    return math.radians(math.remainder(mean_anomaly_deg, 360)) / motion_rad_per_day


def u_of_code(code: str) -> float:
    """The MPC's U, which is JPL's condition code. E and F mark an assumed eccentricity."""
    return 9.0 if code in ("E", "F") else float(code) if code[:1].isdigit() else math.nan


@lru_cache(maxsize=65_536)
def days_of_date(text: str) -> float:
    """From 20220916 or any clear date, to within a day. NaN for anything else."""
    with suppress(ValueError):
        return (date.fromisoformat(text) - date(2000, 1, 1)).days
    with suppress(ValueError):
        return read_date(text)[0] - math.floor(J2000_MJD)
    return math.nan


def tt_mjd_to_tdb_days(mjd: float) -> float:
    return float(tt_to_tdb_days(mjd - J2000_MJD))
