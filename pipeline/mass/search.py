"""Which objects of a batch would tell most about a mass."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from piazzi.pipeline.mass.bodies import choose_bodies, starting_masses
from piazzi.pipeline.mass.document import encounter_document, gm_document
from piazzi.pipeline.mass.encounters import body_encounters
from piazzi.pipeline.mass.perturbers import Perturber
from piazzi.pipeline.mass.result import Encounter
from piazzi.pipeline.mass.settings import MassSettings
from piazzi.pipeline.mass.system import LostBodyError, Masses, System, TestBody
from piazzi.pipeline.mass.units import Estimate
from piazzi.pipeline.orbit import Orbit
from piazzi.pipeline.result import Fit


class Prospect(NamedTuple):
    designation: str
    estimate: Estimate
    """One linear step from the object's own fit: its sigma is sound, its value a first look."""
    encounter: Encounter | None


class Ranking(NamedTuple):
    perturber: Perturber
    prospects: list[Prospect]
    """The smallest sigma first."""
    unused: list[tuple[str, str]]

    def to_documents(self) -> list[dict[str, Any]]:
        weights = np.array([prospect.estimate.sigma_km3_s2**-2 for prospect in self.prospects])
        shares, together = weights / weights.sum(), weights.cumsum() ** -0.5
        return [
            {
                "schema": 1,
                "perturber": self.perturber.name,
                "rank": row + 1,
                "object": prospect.designation,
                **gm_document(prospect.estimate),
                "share": float(shares[row]),
                "joint_gm_sigma_km3_s2": float(together[row]),
                "encounter": prospect.encounter and encounter_document(prospect.encounter),
            }
            for row, prospect in enumerate(self.prospects)
        ]


def rank_test_bodies(
    fits: Sequence[Fit], settings: MassSettings, *, orbits: Sequence[Orbit] = ()
) -> list[Ranking]:
    """Rank by the sigma that each object alone would give, for each perturber in turn.

    A close pass is not enough. It counts only as far as the observations on both sides of it
    keep the orbit from absorbing the deflection, and the sigma says how far that is.
    """
    return [_rank(fits, p) for p in starting_masses(fits, settings, orbits).perturbers]


def _rank(fits: Sequence[Fit], perturber: Perturber) -> Ranking:
    chosen, unused = choose_bodies(fits, (perturber,))
    prospects = []
    for body, _ in chosen:
        try:
            prospect = _prospect(body, perturber)
        except LostBodyError as lost:
            unused.append(lost.args)
            continue
        if prospect:
            prospects.append(prospect)
        else:
            unused.append((body.arc.designation, "its orbit absorbs any change of the mass"))
    return Ranking(perturber, sorted(prospects, key=lambda p: p.estimate.sigma_km3_s2), unused)


def _prospect(body: TestBody, perturber: Perturber) -> Prospect | None:
    gm = np.array([perturber.gm_in(body.orbit.model)])
    system = System.of([body], Masses((perturber,), gm, gm, (0,)))
    estimate = system.estimate(0, system.normals)
    if estimate is None:
        return None
    encounters = body_encounters(system.blocks[0].body, perturber, estimate)
    return Prospect(body.arc.designation, estimate, encounters[0] if encounters else None)
