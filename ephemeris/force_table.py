"""A `ForceModel`, spelt out as the numbers that the kernels read."""

from functools import lru_cache

import numpy as np

from piazzi.ephemeris.bodies import BODIES, MAJOR_BODIES
from piazzi.ephemeris.constants import AU_KM
from piazzi.ephemeris.errors import InputError
from piazzi.ephemeris.forces import FIRST_MASS_PARAMETER, Forces
from piazzi.ephemeris.model import NONGRAV_TERMS, ForceModel
from piazzi.ephemeris.planets import Ephemeris

_RELATIVISTIC_BODIES = {"all": len(MAJOR_BODIES), "sun": 1, "none": 0}
# An added body's mass is what is being sought, so steps are sized as if it were Ceres.
_ADDED_ENCOUNTER_GM = 1.4e-13
_ADDED_RADIUS_KM = 1.0


@lru_cache(maxsize=32)
def force_table(model: ForceModel, ephemeris: Ephemeris, parameters: tuple[str, ...]) -> Forces:
    names = ephemeris.body_names
    gm, gm_change, encounter_gm, radius_km = np.zeros((4, len(names)))
    for name in ("sun", *model.perturbers):
        index = _index(names, name)
        gm[index] = encounter_gm[index] = ephemeris.gm(name)
        radius_km[index] = BODIES[index].radius_km
    for added in model.added_perturbers:
        encounter_gm[names.index(added.name)] = _ADDED_ENCOUNTER_GM
        radius_km[names.index(added.name)] = _ADDED_RADIUS_KM
    for name, change in model.gm_changes:
        gm_change[_index(names, name)] = change

    codes = [
        NONGRAV_TERMS.index(name)
        if name in NONGRAV_TERMS
        else FIRST_MASS_PARAMETER + names.index(model.body_of(name))
        for name in parameters
    ]
    constant = ephemeris.constants
    a1, a2, a3 = map(float, model.nongrav_au_per_day2)
    alpha, r0_au, m, n, k = map(float, model.nongrav_law)
    return Forces(
        gm=gm,
        gm_change=gm_change,
        encounter_gm=encounter_gm,
        radius_au=radius_km / AU_KM,
        relativistic_bodies=_RELATIVISTIC_BODIES[model.relativity],
        sun_j2_au2=model.j2 * constant["J2SUN"] * (constant["ASUN"] / AU_KM) ** 2,
        earth_j2_au2=model.j2 * constant["J2E"] * (constant["RE"] / AU_KM) ** 2,
        nongrav=(a1, a2, a3),
        nongrav_law=(alpha, r0_au, m, n, k),
        parameters=np.array(codes, dtype=np.int64),
    )


def _index(names: tuple[str, ...], name: str) -> int:
    if name not in names:
        raise InputError(f"The force model names {name!r}, which the ephemeris lacks.")
    return names.index(name)
