"""The mass with each test body and each era left out: the check on its formal error."""

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from piazzi.ephemeris.arrays import Floats
from piazzi.ephemeris.constants import JULIAN_YEAR_DAYS
from piazzi.pipeline.mass.joint import Normals, totals_without_each
from piazzi.pipeline.mass.result import Omission
from piazzi.pipeline.mass.system import System
from piazzi.pipeline.mass.units import Estimate

# Roughly where the errors change their nature: photography, the modern plate catalogues,
# CCDs with Hipparcos stars, Gaia's stars.
TECHNIQUE_YEARS = (1900.0, 1950.0, 1995.0, 2017.0)
# Observations that lie in fewer of those eras than this are cut into equal parts instead.
FEWEST_ERAS = 3
# A part that adds less than this to the variance shifts the result by little more than rounding.
LEAST_ADDED_VARIANCE = 1e-6


class Remainder(NamedTuple):
    """The equations that are left without one part of the observations."""

    kind: str
    name: str
    observations: int
    normals: Normals


def remainders(system: System, era_years: Sequence[float]) -> list[Remainder]:
    return [*_without_each_body(system), *_without_each_era(system, era_years)]


def omission(system: System, index: int, whole: Estimate, remainder: Remainder) -> Omission:
    """A subset's result differs from the whole's, by chance, with variance σ²(subset) − σ²."""
    estimate, shift = system.estimate(index, remainder.normals), None
    if estimate:
        added = (estimate.sigma_km3_s2 / whole.sigma_km3_s2) ** 2 - 1
        if added > LEAST_ADDED_VARIANCE:
            shift = (estimate.gm_km3_s2 - whole.gm_km3_s2) / whole.sigma_km3_s2 / math.sqrt(added)
    return Omission(remainder.kind, remainder.name, remainder.observations, estimate, shift)


def _without_each_body(system: System) -> Iterator[Remainder]:
    if len(system.blocks) > 1:
        others = totals_without_each([block.elimination.normals for block in system.blocks])
        for block, normals in zip(system.blocks, others, strict=True):
            body = block.body
            yield Remainder("body", body.arc.designation, int(body.used.sum()), normals)


def _without_each_era(system: System, era_years: Sequence[float]) -> Iterator[Remainder]:
    years = [2000 + block.body.arc.tdb_days / JULIAN_YEAR_DAYS for block in system.blocks]
    observed = np.concatenate([y[b.body.used] for y, b in zip(years, system.blocks, strict=True)])
    starts = sorted(era_years) or _era_starts(observed)
    for start, end in pairwise([-math.inf, *starts, math.inf]):
        inside = observed[(start <= observed) & (observed < end)]
        if 0 < len(inside) < len(observed):
            parts = [
                block.eliminated(block.body.weights * ((year < start) | (year >= end))).normals
                for block, year in zip(system.blocks, years, strict=True)
            ]
            name = "-".join(dict.fromkeys(str(int(year)) for year in (inside.min(), inside.max())))
            yield Remainder("era", name, len(inside), Normals.total(parts))


def _era_starts(years: Floats) -> list[float]:
    if len(set(np.searchsorted(TECHNIQUE_YEARS, years))) >= FEWEST_ERAS:
        return list(TECHNIQUE_YEARS)
    edges = np.linspace(years.min(), years.max(), FEWEST_ERAS + 2)[1:-1]
    return [float(year) for year in np.unique(np.round(edges))]
