"""The test that Gauss's orbit of Ceres passed: fit the early places, and predict the next."""

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import erfa
import numpy as np

from piazzi.ephemeris.arrays import Floats
from piazzi.ephemeris.constants import ARCSEC_RAD
from piazzi.ephemeris.errors import InputError
from piazzi.ephemeris.timescales import format_utc
from piazzi.pipeline.correction.places import observe
from piazzi.pipeline.exchange.document import fit_document
from piazzi.pipeline.fit import fit_arc
from piazzi.pipeline.observations.arc import Arc
from piazzi.pipeline.observations.table import Forced
from piazzi.pipeline.orbit import Orbit
from piazzi.pipeline.result import Fit
from piazzi.pipeline.settings import FitSettings


class Comparison(NamedTuple):
    """A predicted place with its 1-sigma ellipse, beside the observed one."""

    time_utc: str
    station: str
    ra_deg: float
    dec_deg: float
    sigma_major_arcsec: float
    sigma_minor_arcsec: float
    position_angle_deg: float
    observed_ra_deg: float
    observed_dec_deg: float
    miss_arcsec: float
    miss_along_arcsec: float
    """Along the ellipse's long axis. A long ellipse is really curved, so `across` overstates."""
    miss_across_arcsec: float
    miss_along_sigmas: float
    """In the prediction's and the observation's errors together."""


@dataclass(frozen=True)
class Hindcast:
    early: Fit
    places: tuple[Comparison, ...]

    def to_document(self) -> dict[str, Any]:
        places = [place._asdict() for place in self.places]
        return {"object": self.early.designation, "fit": fit_document(self.early), "places": places}


def hindcast(arc: Arc, settings: FitSettings, until_tdb_days: float, count: int = 1) -> Hindcast:
    """The later observations play no part in the fit, not even as its start."""
    before = arc.tdb_days < until_tdb_days
    later = np.flatnonzero(~before & arc.optical & (arc.forced != Forced.OUT.value))[:count]
    if not before.any() or not len(later):
        raise InputError("a hindcast needs observations both before and after its date")
    triplet = settings.triplet if max(settings.triplet or [0]) <= before.sum() else None
    early = fit_arc(arc[before], replace(settings, triplet=triplet, epoch_jd_tdb=None))
    if early.orbit is None or early.orbit.covariance is None:
        raise InputError(f"the early observations give no orbit ({early.message})")
    return Hindcast(early, tuple(_comparisons(early.orbit, arc[later])))


def _comparisons(orbit: Orbit, arc: Arc) -> list[Comparison]:
    assert orbit.covariance is not None
    trajectory = orbit.trajectory(arc.tdb_days[0], arc.tdb_days[-1], partials=True)
    places = observe(
        trajectory, arc.tdb_days, arc.observer_au, arc.observer_au_per_day, arc.sun_au, True
    )
    covariances = places.partials @ orbit.covariance @ places.partials.transpose(0, 2, 1)
    return [
        _compare(arc, row, places.ra_rad[row], places.dec_rad[row], covariances[row])
        for row in range(len(arc))
    ]


def _compare(arc: Arc, row: int, ra_rad: float, dec_rad: float, covariance: Floats) -> Comparison:
    seen = arc.ra_rad[row], arc.dec_rad[row]
    variances, axes = np.linalg.eigh(covariance)
    minor, major = np.sqrt(np.abs(variances))
    east, north = axes[:, 1]
    long_axis_rad = math.atan2(east, north) % math.pi
    miss = erfa.seps(ra_rad, dec_rad, *seen) / ARCSEC_RAD
    off_axis_rad = erfa.pas(ra_rad, dec_rad, *seen) - long_axis_rad
    along, across = abs(miss * math.cos(off_axis_rad)), abs(miss * math.sin(off_axis_rad))
    own = math.hypot(east * arc.sigma_ra_cosdec_arcsec[row], north * arc.sigma_dec_arcsec[row])
    return Comparison(
        str(format_utc(arc.tdb_days[row])),
        str(arc.observations.station[row]),
        *(math.degrees(ra_rad) % 360, math.degrees(dec_rad)),
        *(float(major), float(minor), math.degrees(long_axis_rad)),
        *(math.degrees(seen[0]) % 360, math.degrees(seen[1])),
        *(float(miss), float(along), float(across), float(along / math.hypot(major, own))),
    )
