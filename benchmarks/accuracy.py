"""One yardstick for every program's orbits: piazzi's force model, on all the observations."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.drivers import Document
from piazzi.ephemeris.constants import AU_KM, J2000_JD
from piazzi.ephemeris.errors import PiazziError
from piazzi.ephemeris.model import ForceModel
from piazzi.ephemeris.state import State
from piazzi.pipeline.core.arc import Arc
from piazzi.pipeline.core.elements import orbit_from_elements
from piazzi.pipeline.core.orbit import Orbit
from piazzi.pipeline.error_model.settings import WeightSettings
from piazzi.pipeline.formats.astrometry.read import read_astrometry
from piazzi.pipeline.measurement.equations import linearize
from piazzi.pipeline.observations.prepare import prepare_arcs

# A right orbit misses half of its observations by well under 1″. A wrong one misses by far more.
FITTED_MEDIAN_ARCSEC = 2.0


class Accuracy(NamedTuple):
    rms_arcsec: dict[str, float]
    """Per coordinate, with nothing rejected, for each object that counts as fitted."""
    from_truth_km: dict[str, float]


def judge(file: Path, orbits: dict[str, Document], truths: dict[str, State]) -> Accuracy:
    accuracy = Accuracy({}, {})
    for arc in prepare_arcs(read_astrometry(file), WeightSettings(debias=False)):
        name = arc.designation
        if name not in orbits:
            continue
        orbit = _orbit(name, orbits[name])
        misses = _misses_arcsec(arc, orbit)
        if not np.median(misses) < FITTED_MEDIAN_ARCSEC:
            continue
        accuracy.rms_arcsec[name] = float(np.sqrt(np.mean(misses**2) / 2))
        if truth := truths.get(name):
            apart = orbit.at(truth.tdb_days).state.position_au - truth.position_au
            accuracy.from_truth_km[name] = float(np.linalg.norm(apart)) * AU_KM
    return accuracy


def _orbit(name: str, found: Document) -> Orbit:
    model, days = ForceModel(), found["epoch_jd_tdb"] - J2000_JD
    if "state" in found:
        return Orbit(name, State(days, np.array(found["state"])), model)
    return orbit_from_elements(name, "cometary", np.array(found["cometary"]), days, model)


def _misses_arcsec(arc: Arc, orbit: Orbit) -> np.ndarray:
    try:
        return np.hypot(*linearize(arc, orbit, partials=False).residuals[arc.optical].T)
    except PiazziError:
        return np.array([np.inf])
