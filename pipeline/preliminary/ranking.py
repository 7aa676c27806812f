"""From what a method found to a ranked list, with the reason for keeping or dropping each root."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from piazzi.ephemeris.arrays import Floats
from piazzi.ephemeris.compiler import inlined, kernel
from piazzi.ephemeris.constants import AU_KM, DAY_S
from piazzi.ephemeris.vectors import combine, cross, dot, norm, vector_at
from piazzi.pipeline.core.fit import Root
from piazzi.pipeline.preliminary.sightings import (
    CENTER_POSITION,
    CENTER_VELOCITY,
    SUN_GM,
    THIRD_GM,
    Sightings,
    miss,
)

BEHIND = "it puts the object at or behind the observer"

# The observer's own orbit always nearly solves the equations. A root this near and this slow
# is usually its shadow, but is right for a real companion, so it only starts with a handicap.
SHADOW_AU, SHADOW_KM_PER_S, SHADOW_CHI2 = 0.1, 2.0, 14.0
# Roots from different observations are one root, seen through noise, if they differ by under this
# share of their distance and of their speed. Roots from the same observations must coincide.
SAME_ROOT, SAME_ROOT_OF_SAME_DATA = 0.15, 0.01
# Mean robust chi-squares of an observation: a miss of about 2 sigma per coordinate, and of 4.
FITS_CHI2, MISSES_CHI2 = 6.0, 14.0
# Three observations admit three orbits at most; what ranks below a few more is noise.
MAX_KEPT = 5

KM_PER_S = DAY_S / AU_KM
# Stars of the halo pass the Sun at about this speed, so nothing that leaves them comes faster.
MAX_EXCESS_KM_PER_S = 400.0
# Closer than this (1,500 km) is a satellite or a meteor, and farther has never been seen.
NEAREST_AU, FARTHEST_AU = 1e-5, 1000.0
# Just above the speed of escape the density drops to this share, and then falls as the speed to
# the fourth power. That leaves a few orbits in a hundred unbound where the data say nothing.
UNBOUND_SHARE = 0.03
# The chi-square that a parabola must gain on a circle to be preferred to it as the best guess.
ECCENTRIC_CHI2 = 4.0


class Appraisal(NamedTuple):
    """From a method that has itself weighed all the observations and the prior."""

    sightings: Sightings
    """As seen from the centre of its orbit, which need not be the Sun."""
    score: float
    """On the scale of a chi-square."""
    rms_arcsec: float
    """With the pull of a third body, which the conic alone would count as a miss."""


class Finding(NamedTuple):
    """An orbit as its method found it, or the method's own reason for giving up on a root."""

    sightings: Sightings
    """Those that it rests on."""
    vector: Floats | None
    """Relative to their centre, at their epoch."""
    reason: str = ""
    """Why there is no vector, or a remark on the one there is."""
    sun_distance_au: float | None = None
    observer_distance_au: float | None = None
    appraisal: Appraisal | None = None


class _Judged(NamedTuple):
    score: float
    loss: float
    finding: Finding
    heliocentric: list[float]
    distance_au: float
    rms_arcsec: float
    remark: str


def rank(
    method: str, findings: Iterable[Finding], everything: Sightings, earth: Floats
) -> tuple[Root, ...]:
    """The roots, best first. `earth` is its heliocentric state at the epoch of the sightings."""
    judged, dropped = [], []
    for finding in findings:
        if finding.vector is None:
            distances = finding.sun_distance_au, finding.observer_distance_au
            verdict = f"dropped: {finding.reason}"
            dropped.append(Root(method, None, verdict, _times(finding), *distances))
        else:
            judged.append(_judge(finding, finding.vector, everything, earth))

    kept: list[_Judged] = []
    roots, outdone = [], []
    for orbit in sorted(judged, key=lambda orbit: orbit.score):
        if objection := _objection(orbit, kept, len(everything)):
            outdone.append(_root(method, orbit, f"dropped: {objection}", keep=False))
        else:
            standing = "another distinct solution" if kept else "the best match to the observations"
            roots.append(_root(method, orbit, f"kept: {orbit.remark or standing}", keep=True))
            kept.append(orbit)
    return (*roots, *outdone, *dropped)


@kernel
def penalties(center: Floats, vectors: Floats) -> Floats:
    """The prior: what is believed of each orbit before its observations are looked at.

    Two rows: −2 ln(prior density), infinite at an impossible speed; and a lean to round orbits.
    """
    both = np.empty((2, len(vectors)))
    for index in range(len(vectors)):
        both[0, index], both[1, index] = _penalties(center, vectors[index])
    return both


@inlined
def _penalties(center: Floats, vector: Floats) -> tuple[float, float]:
    position = combine(1.0, vector_at(vector, 0), 1.0, vector_at(center, CENTER_POSITION))
    velocity = combine(1.0, vector_at(vector, 3), 1.0, vector_at(center, CENTER_VELOCITY))
    gm, speed2 = center[SUN_GM], dot(velocity, velocity)
    escape2, momentum = 2 * gm / norm(position), cross(position, velocity)
    if not speed2 - escape2 < (MAX_EXCESS_KM_PER_S * KM_PER_S) ** 2:
        return math.inf, ECCENTRIC_CHI2
    if speed2 > escape2:
        return -2 * math.log(UNBOUND_SHARE * (escape2 / speed2) ** 2), ECCENTRIC_CHI2
    return 0.0, ECCENTRIC_CHI2 * (1 + (speed2 - escape2) * dot(momentum, momentum) / gm**2)


def _objection(orbit: _Judged, kept: list[_Judged], count: int) -> str:
    if orbit.score == math.inf:
        return orbit.remark
    for number, better in enumerate(kept, 1):
        if _same(orbit, better):
            return f"it repeats root {number}"
    if kept and _surpassed(orbit, kept[0], count):
        return "it misses positions that root 1 meets within their errors"
    return f"{MAX_KEPT} other roots are better" if len(kept) == MAX_KEPT else ""


def _judge(finding: Finding, vector: Floats, everything: Sightings, earth: Floats) -> _Judged:
    own, vector = finding.appraisal, np.ascontiguousarray(vector)
    judged_on = own.sightings if own else everything
    rms_arcsec, loss, distance_au = miss(judged_on.table, vector, judged_on.gm)
    (improbable,), (eccentric,) = penalties(judged_on.center, vector[None]).tolist()
    heliocentric = (vector + judged_on.center[CENTER_POSITION:THIRD_GM]).tolist()
    score, remark = loss + improbable + eccentric, finding.reason
    if own:
        score, rms_arcsec = own.score, own.rms_arcsec
    if not NEAREST_AU <= distance_au <= FARTHEST_AU or math.isnan(loss):
        score, remark = math.inf, f"no small body is seen at {distance_au:.2g} au"
    elif improbable == math.inf:
        score, remark = math.inf, f"it would leave the Sun at over {MAX_EXCESS_KM_PER_S:.0f} km/s"
    elif _shadows(heliocentric, earth.tolist()):
        score, remark = score + SHADOW_CHI2, "it shadows the Earth, so is deferred to any as good"
    return _Judged(score, loss, finding, heliocentric, distance_au, rms_arcsec, remark)


def _shadows(state: list[float], earth: list[float]) -> bool:
    near = math.dist(state[:3], earth[:3]) < SHADOW_AU
    return near and math.dist(state[3:], earth[3:]) < SHADOW_KM_PER_S * KM_PER_S


def _same(one: _Judged, other: _Judged) -> bool:
    same_observations = one.finding.sightings is other.finding.sightings
    share = SAME_ROOT_OF_SAME_DATA if same_observations else SAME_ROOT
    a, b = one.heliocentric, other.heliocentric
    close = math.dist(a[:3], b[:3]) < share * one.distance_au
    return close and math.dist(a[3:], b[3:]) < share * math.hypot(*a[3:])


def _surpassed(orbit: _Judged, best: _Judged, count: int) -> bool:
    """A true rival passes near the best root's own observations, and so is among their roots."""
    rival = orbit.finding.sightings is best.finding.sightings or orbit.finding.appraisal
    return not rival and best.loss < FITS_CHI2 * count and orbit.loss > MISSES_CHI2 * count


def _root(method: str, orbit: _Judged, verdict: str, keep: bool) -> Root:
    sightings, vector = orbit.finding.sightings, orbit.finding.vector
    state = sightings.state(vector) if keep and vector is not None else None
    figures = math.hypot(*orbit.heliocentric[:3]), orbit.distance_au, orbit.rms_arcsec
    sun_au, observer_au, rms = (value if math.isfinite(value) else None for value in figures)
    return Root(method, state, verdict, _times(orbit.finding), sun_au, observer_au, rms)


def _times(finding: Finding) -> tuple[float, ...]:
    """A triplet's three dates, or the first and last of more."""
    days = finding.sightings.days.tolist()
    shown = days if len(days) <= 3 else [days[0], days[-1]]
    return tuple(finding.sightings.tdb_days + day for day in shown)
