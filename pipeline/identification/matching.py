"""The verdict on each tracklet: one clear object, some candidates, or none."""

from bisect import bisect
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from enum import StrEnum
from typing import NamedTuple

import erfa
import numpy as np

from piazzi.ephemeris.constants import ARCSEC_RAD, DAY_S
from piazzi.pipeline.core.arc import Arc
from piazzi.pipeline.identification.known import KnownOrbits, is_designated
from piazzi.pipeline.identification.odds import Match, compare
from piazzi.pipeline.identification.screening import screen
from piazzi.pipeline.identification.settings import IdentifySettings

# Of a longer arc, so many are compared.
_MOST_OBSERVATIONS = 60
# Two measurements of one image differ by less than these.
_SAME_EXPOSURE_S, _SAME_IMAGE_ARCSEC = 1.0, 1.0

NameFor = Callable[[str, str], str | None]
"""From a tracklet and an orbit's name, the object to report; None to pass that orbit over."""


class Status(StrEnum):
    UNKNOWN = "unknown"
    AMBIGUOUS = "ambiguous"
    CLEAR = "clear"
    JOINED = "joined"
    """In a run, a clear match ends as this or the next, by what the refit says."""
    REFUSED = "refused"


class Candidate(NamedTuple):
    designation: str
    probability: float
    match: Match


@dataclass(frozen=True, eq=False)
class Identification:
    tracklet: str
    observations: int
    status: Status = Status.UNKNOWN
    candidates: tuple[Candidate, ...] = ()
    """The objects that are likelier than an unknown one, the best first."""
    doubt: str = ""
    """What speaks against the best of them, besides its probability."""

    @property
    def designation(self) -> str | None:
        sure = self.status in (Status.CLEAR, Status.JOINED)
        return self.candidates[0].designation if sure else None


def identify_tracklets(
    arcs: Sequence[Arc],
    known: KnownOrbits,
    settings: IdentifySettings,
    name_for: NameFor | None = None,
) -> list[Identification]:
    """One for each arc, in order. An orbit under a tracklet's own name came from it, so is none."""
    tracklets = [part for part in map(_comparable, arcs) if len(part)]
    matches: dict[str, dict[str, Match]] = defaultdict(dict)
    nearby = screen(tracklets, known, settings.orbit_sigma_arcsec) if tracklets else ()
    for index, orbit, assumed in nearby:
        own = tracklets[index].designation
        name = name_for(own, orbit.designation) if name_for else orbit.designation
        if not name or (name == own and not is_designated(own)) or settings.forbids(own, name):
            continue
        if match := compare(tracklets[index], orbit, assumed):
            matches[own][name] = max(matches[own].get(name, match), match, key=lambda m: m.odds)
    found = {arc.designation: _verdict(arc, matches[arc.designation], settings) for arc in arcs}
    for one, other in list(_contests(tracklets, found)):
        doubt = f"{other} matches it too, elsewhere in the same exposure."
        found[one] = replace(found[one], status=Status.AMBIGUOUS, doubt=doubt)
    return list(found.values())


def _comparable(arc: Arc) -> Arc:
    rows = np.flatnonzero(arc.optical & arc.offered)
    if len(rows) > _MOST_OBSERVATIONS:
        rows = rows[np.linspace(0, len(rows) - 1, _MOST_OBSERVATIONS).astype(int)]
    return arc if len(rows) == len(arc) else arc[rows]


def _verdict(arc: Arc, matches: dict[str, Match], settings: IdentifySettings) -> Identification:
    total = 1 + sum(match.odds for match in matches.values())
    likely = [Candidate(name, m.odds / total, m) for name, m in matches.items() if m.odds >= 1]
    likely.sort(key=lambda candidate: (-candidate.probability, candidate.designation))
    if not likely:
        return Identification(arc.designation, len(arc))
    clear = likely[0].probability >= settings.least_probability
    status = Status.CLEAR if clear else Status.AMBIGUOUS
    return Identification(arc.designation, len(arc), status, tuple(likely))


def _contests(arcs: Sequence[Arc], found: dict[str, Identification]) -> Iterator[tuple[str, str]]:
    """Pairs of tracklets, both ways round, that would put one object in two places at once."""
    sightings = defaultdict(list)
    for arc in arcs:
        if name := found[arc.designation].designation:
            columns = arc.observations.station, arc.tdb_days, arc.ra_rad, arc.dec_rad
            for station, time, *position in zip(
                *(column.tolist() for column in columns), strict=True
            ):
                sightings[name, station].append((time, arc.designation, position))
    for rows in map(sorted, sightings.values()):
        for index, (time, one, here) in enumerate(rows):
            end = bisect(rows, (time + _SAME_EXPOSURE_S / DAY_S,), index)
            for _, other, there in rows[index + 1 : end]:
                if one != other and erfa.seps(*here, *there) > _SAME_IMAGE_ARCSEC * ARCSEC_RAD:
                    yield from ((one, other), (other, one))
