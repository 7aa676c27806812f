"""The line of variations, sampled most densely where it could hide the likeliest impact.

Two neighbours on the line that pass on either side of the body have a crossing between them
(Milani et al. 2005). Two that have drifted so far apart that neither need pass near may hide one,
but only a thin one: this is the search's completeness (Del Vigna et al. 2019). Each stretch of
the line is given the greatest probability that it could hide, and the worst is divided first.
"""

import math
from collections.abc import Iterator
from itertools import pairwise
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from piazzi.ephemeris.arrays import Floats, Integers
from piazzi.ephemeris.errors import PropagationError
from piazzi.pipeline.risk.region import Part
from piazzi.pipeline.risk.tracking import (
    EARTH_SPEED_AU_PER_DAY,
    MOON_AU,
    REACH_AU,
    Course,
    Pass,
    Tracker,
    window_days,
)

_NORMAL = NormalDist()
_FIRST_PROBES = 13
# The line follows the direction in which the orbits first spread this far.
_SPREAD_AU = 0.01
# Neighbours nearer than this cannot pass on either side of the body unseen.
_PARTED_AU = 1.6 * REACH_AU
# A probe is worth placing if it should come this much nearer than its neighbours.
_NEARER = 0.7
# The probability of a crossing is only guessed from its neighbours, so fainter ones are followed.
_MARGIN = 3.0
# An orbit between two others starts elsewhere and meets the planets otherwise, so it may come
# nearer to the Earth's orbit than either: by half, and by this.
_WANDERING_AU = 0.05
_FAST_AU_PER_DAY = 0.003
_FINEST_SIGMAS = 1e-11
_FOLD_ROUNDS = 4


class Probe(NamedTuple):
    sigma: float
    course: Course | None
    """None if it could not be followed."""


class Lead(NamedTuple):
    """An orbit that passes nearer than its neighbours, and the most that may hit beside it."""

    bound: float
    part: Part
    sigmas: Floats
    near: Pass


class _Side(NamedTuple):
    """For each pass of a probe, what its neighbour on one side says."""

    partner: Integers
    """The row of the same pass there, or -1."""
    width: Floats
    """The sigmas in which the line would cross the body."""


class Line:
    """Through one part of the region."""

    def __init__(self, part: Part, tracker: Tracker, aim: float) -> None:
        self.part, self.tracker = part, tracker
        spread = part.spread
        path = tracker.path(spread.best, partials=True)
        self.course = tracker.course(path)
        # The best orbit's own passes, in case the spread there lies across the line.
        self.passes = [tracker.pass_at(path, t, spread.root) for t in self.course.passes.tdb_days]
        times = tracker.looks[tracker.year_rows].clip(None, path.last_tdb_days)
        _, sizes, axes = np.linalg.svd(path.partials(times)[:, :3] @ spread.root)
        self.direction = axes[np.append(sizes[1:-1, 0] > _SPREAD_AU, True).argmax() + 1, 0]
        reach = -_NORMAL.inv_cdf(min(aim / part.share / 4, 0.01))
        self.probes = [self.probe(s) for s in np.linspace(-reach, reach, _FIRST_PROBES).tolist()]
        self.sides: dict[tuple[float, float], _Side] = {}

    def probe(self, sigma: float) -> Probe:
        try:
            path = self.tracker.path(self.part.spread.orbit(sigma * self.direction))
        except PropagationError:
            return Probe(sigma, None)
        return Probe(sigma, self.tracker.course(path))

    def hidden(self, a: Probe, b: Probe, aim: float) -> tuple[float, float]:
        """The likeliest impact that two neighbours could hide, and where to look for it."""
        length = b.sigma - a.sigma
        density = self.part.share * _density(min(max(0.0, a.sigma), b.sigma))
        if not (a.course and b.course):
            parted = 2 * self.tracker.radius_au / _PARTED_AU
            return float(density * length * parted) * bool(
                a.course or b.course
            ), a.sigma + length / 2
        apart_au = _apart_au(a.course, b.course)
        radii_au = np.concatenate([a.course.passes.radius_au, b.course.passes.radius_au])
        radius_au = radii_au.mean() if len(radii_au) else self.tracker.radius_au
        clearance_au = min(a.course.clearance_au, b.course.clearance_au) / 2
        clearance_au -= 3 * apart_au[0] + _WANDERING_AU
        worst = density * length * 2 * radius_au / _PARTED_AU * _off_line(clearance_au / radius_au)
        # Even where the two stay close, this share of the line between them may be scattered.
        worst *= min(apart_au[-1] / _PARTED_AU, 1.0)
        pieces = max(math.ceil(worst / aim), 2)
        found = [(float(worst), a.sigma + length * (pieces // 2) / pieces)]
        found += [self._crossing(a, b, apart_au), self._crossing(b, a, apart_au)]
        return max(found)

    def _crossing(self, a: Probe, b: Probe, apart_au: Floats) -> tuple[float, float]:
        """The same for the passes of `a`, were the line straight from each to its partner."""
        assert a.course
        assert b.course
        own, other, length = a.course.passes, b.course.passes, b.sigma - a.sigma
        if not len(own.miss):
            return 0.0, a.sigma
        years = self.tracker.looks[self.tracker.year_rows].searchsorted(own.tdb_days)
        # With no partner, the line leaves in an unknown direction. To cross the body it must then
        # run on out of reach, unless the pass is so slow that its partner may only be mistimed.
        reach = apart_au.take(years, mode="clip").clip(None, 1.0) / own.radius_au
        is_fast = own.speed_au_per_day > _FAST_AU_PER_DAY
        least = own.miss + is_fast * _NEARER * REACH_AU / own.radius_au
        span, share = np.maximum(reach / 2, least), np.full(len(reach), 0.5)
        miss, nearer = np.where(least < 2 * reach, 0.0, own.miss), own.miss
        gap_au, partner = np.abs(own.gap_au) / 2, _partners(a.course, b.course)
        if len(rows := np.flatnonzero(partner >= 0)):
            theirs, nearer = partner[rows], nearer.copy()
            start, chord = own.points[rows], other.points[theirs] - own.points[rows]
            span[rows] = size = np.hypot(*chord.T).clip(1e-9)
            share[rows] = part = (-np.vecdot(start, chord) / size**2).clip(0, 1)
            bend = 4 * part * (1 - part) * size * self._curl(size * own.radius_au[rows], a, rows)
            miss[rows] = np.hypot(*(start + part[:, None] * chord).T) - bend
            nearer[rows] = np.minimum(own.miss[rows], other.miss[theirs])
            gaps = own.gap_au[rows], other.gap_au[theirs]
            gap_au[rows] = np.abs(gaps).min(axis=0) - np.abs(gaps[0] - gaps[1])
        # The body's own pull changes the gap, the more so the slower the pass.
        gap_au -= 10 * self.tracker.gm / own.speed_au_per_day**2
        gap_au -= 2 * MOON_AU * (self.tracker.body == "moon")
        width = np.minimum(2 * abs(length) / span, 1 / _NORMAL.pdf(0))
        self.sides[a.sigma, b.sigma] = _Side(partner, width)
        sigma = a.sigma + share.clip(1e-4, 1 - 1e-4) * length
        bound = _density(sigma) * width * _off_line(np.maximum(miss, gap_au / own.radius_au))
        bound *= self.part.share * _MARGIN * ((miss < _NEARER * nearer) & (nearer > 1))
        return float(bound.max()), float(sigma[bound.argmax()])

    def _curl(self, chord_au: Floats, probe: Probe, rows: Integers) -> Floats:
        """How far the line may stray from a chord, for the chord's length."""
        assert probe.course
        slowness = EARTH_SPEED_AU_PER_DAY / probe.course.passes.speed_au_per_day[rows]
        curl = chord_au * slowness / 4
        if self.tracker.body == "moon":  # Its month winds the line about the Earth's.
            curl += np.minimum(chord_au / MOON_AU, 2 * MOON_AU / chord_au)
        return curl.clip(None, 0.5)

    def minima(self) -> Iterator[tuple[Lead, float | None]]:
        """With each, the tip of the fold if the line turns back there and should come nearer."""
        self.probes.sort(key=lambda probe: probe.sigma)
        for index, (sigma, course) in enumerate(self.probes):
            if not (course and len(course.passes.miss)):
                continue
            passes, others = course.passes, []
            least, width = np.full(len(passes.miss), np.inf), np.zeros(len(passes.miss))
            for other in (
                self.probes[max(index - 1, 0) : index] + self.probes[index + 1 : index + 2]
            ):
                if other.course:
                    side = self.sides[sigma, other.sigma]
                    misses = np.append(_ranked(other.course.passes.miss, other.sigma), np.inf)
                    least = np.minimum(least, misses[side.partner])
                    width = np.maximum(width, side.width)
                    others.append((other.sigma, other.course.passes.points, side.partner))
            for row in np.flatnonzero(_ranked(passes.miss, sigma) <= least).tolist():
                point, miss, tip = passes.points[row], passes.miss[row], None
                beside = [
                    (s - sigma, points[rows[row]]) for s, points, rows in others if rows[row] >= 0
                ]
                if len(beside) == 2 and miss > 1 and (fold := _fold(point, beside)):
                    tip, miss = sigma + fold[0], fold[1]
                bound = self.part.share * _density(sigma) * width[row] * _off_line(miss)
                window = float(window_days(passes.speed_au_per_day[row : row + 1])[0])
                near = Pass(float(passes.tdb_days[row]), point, window, np.empty(0))
                yield Lead(float(bound), self.part, sigma * self.direction, near), tip

    def lost(self) -> float:
        """The probability of the stretches that could not be followed at all."""
        pairs = ((a, b) for a, b in pairwise(self.probes) if not (a.course or b.course))
        return self.part.share * sum(_NORMAL.cdf(b.sigma) - _NORMAL.cdf(a.sigma) for a, b in pairs)


class _Stretch(NamedTuple):
    """The line between two neighbours, the likeliest impact that it may hide, and where."""

    bound: float
    sigma: float
    line: Line
    ends: tuple[Probe, Probe]


def scan(lines: list[Line], aim: float, last_step: float) -> tuple[list[Lead], float]:
    """The leads of all the lines, and the likeliest impact that they could still hide."""
    stretches = [one for line in lines for one in _stretches(line, line.probes, aim)]
    for round_ in range(1, _FOLD_ROUNDS + 1):
        stretches = _divided(stretches, aim, last_step * (0.85 + 0.15 * round_ / _FOLD_ROUNDS))
        minima = [(line, lead, tip) for line in lines for lead, tip in line.minima()]
        for line, lead, tip in minima if round_ < _FOLD_ROUNDS else ():
            if tip is not None and _MARGIN * lead.bound > aim:
                for index, (bound, _, owner, (a, b)) in enumerate(stretches):
                    if a.sigma < tip < b.sigma and owner is line and _MARGIN * lead.bound > bound:
                        stretches[index] = _Stretch(_MARGIN * lead.bound, tip, line, (a, b))
    hidden = max(*(one.bound for one in stretches), sum(line.lost() for line in lines))
    return [lead for _, lead, _ in minima], hidden


def _divided(stretches: list[_Stretch], aim: float, last_step: float) -> list[_Stretch]:
    """In sweeps along the line, since neighbours share the integrator's cache of the planets."""
    tracker = stretches[0].line.tracker
    while (worst := max(one.bound for one in stretches)) > aim and tracker.steps < last_step:
        before, stretches = stretches, []
        for one in before:
            if one.bound > max(aim, worst / 2) and tracker.steps < last_step:
                one.line.probes.append(probe := one.line.probe(one.sigma))
                stretches += _stretches(one.line, [one.ends[0], probe, one.ends[1]], aim)
            else:
                stretches.append(one)
    return stretches


def _stretches(line: Line, probes: list[Probe], aim: float) -> Iterator[_Stretch]:
    for a, b in pairwise(probes):
        bound, sigma = line.hidden(a, b, aim)
        is_divisible = b.sigma - a.sigma > _FINEST_SIGMAS and a.sigma < sigma < b.sigma
        yield _Stretch(bound * is_divisible, sigma, line, (a, b))


def _apart_au(a: Course, b: Course) -> Floats:
    """For each year, how far the Earth moves in the most that one has yet lagged the other."""
    position, velocity = np.hsplit(a.yearly, 2)
    apart, speed2 = position - b.yearly[:, :3], np.vecdot(velocity, velocity)
    lag_days = np.sqrt(np.vecdot(apart, apart) / speed2).astype(float)
    lag_days[np.isnan(position[:, 0]) != np.isnan(b.yearly[:, 0])] = np.inf
    return np.asarray(EARTH_SPEED_AU_PER_DAY * np.fmax.accumulate(np.append(0.0, lag_days))[1:])


def _partners(a: Course, b: Course) -> Integers:
    if not len(b.passes.miss):
        return np.full(len(a.passes.miss), -1)
    days = np.abs(a.passes.tdb_days[:, None] - b.passes.tdb_days)
    nearest = days.argmin(axis=1)
    is_mutual = days.argmin(axis=0)[nearest] == np.arange(len(nearest))
    is_near = days.min(axis=1) < window_days(a.passes.speed_au_per_day)
    return np.where(is_mutual & is_near, nearest, -1)


def _fold(point: Floats, beside: list[tuple[float, Floats]]) -> tuple[float, float] | None:
    """The offset and the miss of the tip of a parabola through three passes."""
    (before, first), (after, last) = beside
    miss = math.hypot(*point)
    slopes = [(other - point) @ point / miss / offset for offset, other in beside]
    curvature = (slopes[1] - slopes[0]) / (after - before)
    if (first - point) @ (last - point) <= 0 or curvature <= 0:
        return None
    offset = float(before - slopes[0] / curvature) / 2
    # Behind a close pass a fold is sharper than a parabola, and may reach further.
    doubt = min(slopes[0] * before, slopes[1] * after) / 2
    at_tip = float(miss - curvature * offset**2 - doubt)
    side = after if offset > 0 else before
    offset = side * min(max(offset / side, 0.2), 0.8)
    return (offset, at_tip) if at_tip < _NEARER * miss else None


def _ranked(miss: Floats, sigma: float) -> Floats:
    """Among orbits that all hit, the likeliest comes first."""
    return np.asarray(miss.clip(1) + 1e-9 * abs(sigma))


def _off_line(miss: Floats | float) -> Floats:
    """At most this share of the orbits beside the line hit, however wide the region is there."""
    return np.asarray(1 / np.maximum(miss, 1.0))


def _density(sigma: Floats | float) -> Floats:
    """The tails are searched as if the errors were twice as large, since they sometimes are."""
    return np.asarray(
        _NORMAL.pdf(0) * np.maximum(np.exp(-(sigma**2) / 2), np.exp(-(sigma**2) / 8) / 2)
    )
