"""piazzi's orbits beside those of JPL, ESA and AstDyS."""

import json
from typing import NamedTuple

import numpy as np
import spiceypy

from piazzi.ephemeris.constants import AU_KM, DAY_S, J2000_JD
from piazzi.ephemeris.planets import load_ephemeris
from piazzi.ephemeris.state import State
from piazzi.pipeline.core.orbit import Orbit
from piazzi.pipeline.prediction.approaches import close_approaches
from piazzi.pipeline.prediction.comparison import difference
from tests.conftest import SHARED_DATA
from tests.validation.asteroids import jpl_ephemeris
from tests.validation.cases import APOPHIS, fit, fits, reference


class Pair(NamedTuple):
    name: str
    files: tuple[str, ...]
    source: str
    reference_file: str


PAIRS = (
    Pair("Ceres", ("mainbelt/ceres_1801-2018.obs80",), "JPL", "reference/sbdb_1.json"),
    Pair("Ceres", ("mainbelt/1.rwo",), "AstDyS", "mainbelt/1.eq0"),
    Pair("Pallas", ("mainbelt/pallas_1804-2020.obs80",), "JPL", "reference/sbdb_2.json"),
    Pair("Pallas", ("mainbelt/2.rwo",), "AstDyS", "mainbelt/2.eq0"),
    Pair("Pompeja", ("mainbelt/203_pompeja.obs80",), "AstDyS", "mainbelt/203_pompeja.eq1"),
    Pair("(1272)", ("mainbelt/1272.rwo",), "AstDyS", "mainbelt/1272.eq1"),
    Pair("(17030)", ("mainbelt/17030.rwo",), "AstDyS", "mainbelt/17030.eq1"),
    Pair("Eros", ("neo/433_eros.obs80",), "JPL", "reference/sbdb_433.json"),
    Pair("Eros", ("neo/433_eros.obs80",), "ESA", "reference/433.ke0"),
    Pair("Apollo", ("neo/1862_apollo.obs80",), "OrbFit", "neo/1862_apollo.eq0"),
    Pair("Icarus", ("neo/1566_icarus.obs80",), "MPC", "reference/1566fel_num.json"),
    Pair("Apophis", APOPHIS, "JPL", "reference/sbdb_99942.json"),
    Pair("Apophis", APOPHIS, "ESA", "reference/99942.ke0"),
    Pair("Bennu", ("neo/Bennu.obs80",), "JPL", "reference/sbdb_101955.json"),
    Pair("2015 AB", ("neo/2015AB.obs80",), "JPL", "reference/sbdb_2015AB.json"),
    Pair("2024 YR4", ("neo/2024_yr4.obs80",), "JPL", "reference/sbdb_2024YR4.json"),
    Pair("2024 BX1", ("neo/2024BX1.obs80",), "ESA", "reference/2024BX1.ke0"),
)
MOST_SIGMAS = 4
# The distances that GRSS reaches, the nearest of six other fitters.
GRSS_KM = {"119839": 34, "609631": 9, "742428": 38}


def compare(pair):
    """At the reference's epoch, so that only piazzi's own orbit is carried by piazzi."""
    return difference(reference(pair.reference_file), fit(*pair.files).orbit)


def compare_with_state(orbit, record):
    state = State(record["epoch_jd_tdb"] - J2000_JD, np.array(record["state_au_au_per_day"]))
    return difference(Orbit(orbit.designation, state, orbit.model), orbit)


def numbered_states():
    records = json.loads((SHARED_DATA / "batches/100_numbered_jpl_states.json").read_text())
    orbits = {each.designation: each.orbit for each in fits("batches/100_numbered_ades.csv")}
    return {k: compare_with_state(orbits[k], v) for k, v in sorted(records["objects"].items())}


def ceres_from_kernel_km():
    """The distance from the asteroid kernel's Ceres on 2012 July 1."""
    tdb_days = 2_456_109.5 - J2000_JD
    ours = fit("mainbelt/ceres_1801-2018.obs80").orbit.at(tdb_days).state.position_au
    return np.linalg.norm(ours - jpl_ephemeris().state("ceres", tdb_days)[:3]) * AU_KM


def apophis_2029_km():
    """The least distance from the Earth: JPL's orbit carried by piazzi, and in JPL's own kernel."""
    window = 2_462_230.5 - J2000_JD, 2_462_250.5 - J2000_JD
    [approach] = close_approaches(reference("reference/sbdb_99942.json"), *window, bodies=["earth"])
    kernels = [str(SHARED_DATA / "reference/sb-99942-220.bsp"), str(load_ephemeris().paths[0])]
    with spiceypy.KernelPool(kernels):
        seconds = approach.tdb_days * DAY_S + np.arange(-60, 60)
        theirs = [spiceypy.spkgps(2_099_942, second, "J2000", 399)[0] for second in seconds]
    return approach.distance_km, np.linalg.norm(theirs, axis=1).min()
