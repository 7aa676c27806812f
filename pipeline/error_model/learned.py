"""A learned error model: factors on the 2017 table's sigmas, and each station's standing errors.

An observation's error has parts: its own, and those that it shares with others. Each part starts
as a share of the table's sigma, and is multiplied by every term that the observation meets.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, pairwise
from typing import Any, NamedTuple

import numpy as np

from piazzi.ephemeris.arrays import Floats
from piazzi.ephemeris.errors import InputError

# Each begins with a change of catalogue or camera at the large surveys, or of method.
ERA_YEARS = (1900, 1950, 1995, 2000, 2005, 2010, 2014, 2018, 2021)
ERAS = (
    f"to {ERA_YEARS[0] - 1}",
    *(f"{first} to {end - 1}" for first, end in pairwise(ERA_YEARS)),
    f"from {ERA_YEARS[-1]}",
)
# A row has none of such a trait at its first figure, and all of it at the second and beyond.
MAGNITUDES = {f"magnitude {a} to {b}": (a, b) for a, b in pairwise((16, 14, 11, 8))}
MAGNITUDES |= {f"magnitude {a} to {b}": (a, b) for a, b in pairwise((16, 18, 20, 22))}
# The observer's sigma over the table's.
CLAIMS = {f"claim {a} to {b}": (a, b) for a, b in ((0.5, 2), (0.5, 0.2), (0.2, 0.08))}
TRAITS = ("", "no magnitude", *MAGNITUDES, "claim", *CLAIMS)
OTHER, COMA = "other", "coma"


class Term(NamedTuple):
    """The first five fields say whom it is for; an empty one means any."""

    kind: str = ""
    """CCD, survey, spacecraft, the ADES mode of an older method, or coma for what a comet adds."""
    station: str = ""
    """A site code, or "other" for the stations of that kind which have no general term."""
    era: str = ""
    catalogue: str = ""
    trait: str = ""
    """One of `TRAITS`. A row that has it in part gets that power of the factors."""

    own: float = 1.0
    reported: float = 1.0
    """On the observer's own sigmas, which then take the place of `own`."""
    night: float = 1.0
    season: float = 1.0
    lasting: float = 1.0
    """On what all of a station's observations of one object share."""
    apparition: float = 1.0
    """On what all the stations share."""
    time: float = 1.0
    night_time: float = 1.0
    ra_to_dec: float = 1.0

    bias_ra_cosdec_arcsec: float = 0.0
    bias_dec_arcsec: float = 0.0
    clock_s: float = 0.0
    """Reported minus true, as are the biases."""

    @classmethod
    def of(cls, conditions: Iterable[str], *numbers: Iterable[float]) -> "Term":
        """From its factors and then its offsets, as far as they are given."""
        values: list[Any] = [*conditions, *map(float, chain(*numbers))]
        return cls(*values)

    @property
    def conditions(self) -> tuple[str, ...]:
        return self[:5]

    @property
    def factors(self) -> tuple[float, ...]:
        return self[5:14]

    @property
    def offsets(self) -> tuple[float, ...]:
        return self[14:]


@dataclass(frozen=True)
class ErrorModel:
    terms: tuple[Term, ...] = ()
    unseen_arcsec: float = 0.025
    """For what orbits absorb without trace. It adds to `lasting`, and half to `apparition`."""
    objects: int = 0
    """With `observations`, how much it was learned from."""
    observations: int = 0

    def __post_init__(self) -> None:
        for term in self.terms:
            if term.era and term.era not in ERAS:
                raise InputError(f"the era {term.era!r} is none of: {', '.join(ERAS)}.")
            if term.trait not in TRAITS:
                raise InputError(f"the trait {term.trait!r} is none of: {', '.join(TRAITS[1:])}.")
            if term.trait and any(term.offsets):
                raise InputError("a bias or a clock's offset cannot go with a trait.")

    @cached_property
    def numbers(self) -> Floats:
        """A row for each term: its factors, and then its offsets."""
        return np.reshape([term[5:] for term in self.terms], (-1, len(Term._fields) - 5))

    @cached_property
    def by_conditions(self) -> dict[tuple[str, ...], list[int]]:
        """The terms' numbers, by kind, station, era and catalogue."""
        index: dict[tuple[str, ...], list[int]] = {}
        for number, term in enumerate(self.terms):
            index.setdefault(term[:4], []).append(number)
        return index

    @cached_property
    def own_stations(self) -> set[tuple[str, ...]]:
        """The kinds and stations that have a term of their own, with no other condition."""
        return {term[:2] for term in self.terms if not any(term[2:5])}
