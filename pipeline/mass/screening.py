"""Close encounters in a catalogue of orbits, ranked by what they could tell about a mass."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from piazzi.ephemeris.arrays import Floats
from piazzi.ephemeris.bodies import BODY_NAMES
from piazzi.ephemeris.constants import (
    ARCSEC_RAD,
    AU_KM,
    DAY_S,
    GM_SUN_AU3_DAY2,
    JULIAN_YEAR_DAYS,
    KM3_S2_PER_AU3_DAY2,
)
from piazzi.ephemeris.errors import PropagationError
from piazzi.ephemeris.planets import calendar_date, load_ephemeris
from piazzi.ephemeris.propagation import propagate
from piazzi.ephemeris.sieve import STEP_DAYS, may_pass
from piazzi.ephemeris.state import State
from piazzi.ephemeris.trajectory import Trajectory
from piazzi.pipeline.core.identity import moves_together
from piazzi.pipeline.core.orbit import Orbit
from piazzi.pipeline.identification.known import KnownOrbits, orbit_of_row
from piazzi.pipeline.mass.model import published_gm_km3_s2
from piazzi.pipeline.mass.perturbers import Perturber, all_asteroids
from piazzi.pipeline.mass.result import G_KM3_PER_KG_S2, Encounter
from piazzi.pipeline.measurement.photometry import has_coma
from piazzi.pipeline.prediction.approaches import WITHIN_AU, times_of_least_distance

# Fuentes-Muñoz et al. 2025 screen at this distance. A giant planet has its own, in WITHIN_AU.
DEFAULT_WITHIN_AU = 0.05
# The error of a year's observations together, from these years on: plates, CCDs, Gaia's stars.
_ERA_YEARS, _YEARS_SIGMA_ARCSEC = (1950, 1995, 2017), np.array([1.5, 0.7, 0.1, 0.04])
# An asteroid of H = 6 has been followed since 1850, and each fainter magnitude 15 years less, until
# the surveys. Before that there may be a plate or two.
_FIRST_YEAR, _BRIGHTEST_H, _YEARS_A_MAGNITUDE, _SURVEYS_YEAR = 1850, 6.0, 15.0, 2005
_UNDISCOVERED_SIGMA_ARCSEC, _ASSUMED_H = 30.0, 15.0
# An encounter of the last years, or one yet to come, is judged as it will be this much later.
_FOLLOWED_YEARS = 10
# For a body with no published mass: 1329 km / √albedo at H = 0, for an albedo of 0.1; 2 g/cm³.
_DIAMETER_AT_H0_KM, _DENSITY_KG_KM3 = 4200.0, 2e12
_LEAST_ELONGATION_DEG, _LOOK_DAYS, _APPARITIONS_AFTER = 60.0, 2.0, 3
# These turn too fast to be looked at only once in each of an asteroid's steps.
_QUICK, _QUICK_AU = ("mercury", "venus", "earth", "moon"), 1.3


@dataclass(frozen=True)
class Screen:
    first_tdb_days: float
    last_tdb_days: float
    now_tdb_days: float
    within_au: float | None = None

    @property
    def margins(self) -> tuple[float, float]:
        """The dates that a path must cover."""
        ephemeris = load_ephemeris()
        first, last = self.first_tdb_days - STEP_DAYS, self.last_tdb_days + STEP_DAYS
        return max(first, ephemeris.first_tdb_days), min(last, ephemeris.last_tdb_days)


class Opportunity(NamedTuple):
    """An encounter, with what it promises."""

    perturber: str
    encounter: Encounter
    gm_km3_s2: float | None
    """Published, or else a guess from the perturber's brightness."""
    gm_is_guessed: bool
    sigma_km3_s2: float
    """The error of GM that a usual record of observations of the test body would give."""
    h: float | None
    """The test body's."""
    observe_tdb_days: tuple[float, ...]
    """For an encounter to come, the middles of the apparitions about it."""

    @property
    def signal_sigmas(self) -> float | None:
        return self.gm_km3_s2 and self.gm_km3_s2 / self.sigma_km3_s2


class Screening(NamedTuple):
    opportunities: list[Opportunity]
    problems: list[str]
    """A line for each orbit that could not be followed through all the dates."""


class _Mover(NamedTuple):
    """A body on its path. A planet has no orbit."""

    name: str
    orbit: Orbit | None
    trajectory: Trajectory | None

    @classmethod
    def along(cls, name: str, orbit: Orbit, screen: Screen) -> "_Mover":
        first, last = screen.margins
        return cls(name, orbit, propagate(orbit.state, orbit.model, first, last))

    @property
    def span(self) -> tuple[float, float]:
        path = self.trajectory or load_ephemeris()
        return path.first_tdb_days, path.last_tdb_days

    def states(self, tdb_days: Floats) -> Floats:
        """Where a path has ended in an impact, the body stays there."""
        if self.trajectory is None:
            return load_ephemeris().states(self.name, tdb_days.clip(*self.span))
        return self.trajectory.states(tdb_days.clip(*self.span))


def find_test_bodies(
    catalogue: KnownOrbits, perturbers: Sequence[Perturber], screen: Screen
) -> Screening:
    """The catalogue's encounters with these perturbers. For each, the most telling first."""
    problems: list[str] = []
    movers = [_mover_of(perturber, screen) for perturber in perturbers]
    masses = {each.name: _mass(published_gm_km3_s2(each), each.orbit) for each in perturbers}
    found = [
        _opportunity(body, perturber, *masses[perturber.name], time, screen)
        for body, perturber, time in _encounters(catalogue, movers, screen, problems)
    ]
    order = {perturber.name: k for k, perturber in enumerate(perturbers)}
    return Screening(sorted(found, key=lambda o: (order[o.perturber], o.sigma_km3_s2)), problems)


def find_pullers(catalogue: KnownOrbits, orbits: Sequence[Orbit], screen: Screen) -> Screening:
    """The other way: what has passed these objects. For each, the strongest effect first."""
    problems: list[str] = []
    bodies = [_Mover.along(orbit.designation, orbit, screen) for orbit in orbits]
    listed = {each.designation: each for each in all_asteroids()}
    names = {*catalogue.table["name"].tolist(), *(each.designation for each in catalogue.orbits)}
    absent = (each.as_orbit() for name, each in listed.items() if name not in names)
    found = []
    for other, body, time in _encounters(catalogue.with_orbits(absent), bodies, screen, problems):
        known = listed.get(other.name)
        mass = _mass(known and published_gm_km3_s2(known), other.orbit)
        other = other._replace(name=known.name if known else other.name)
        found.append(_opportunity(body, other, *mass, time, screen))
    order = {orbit.designation: k for k, orbit in enumerate(orbits)}
    found.sort(key=lambda o: (order[o.encounter.designation], -(o.signal_sigmas or 0)))
    return Screening(found, problems)


def _mover_of(perturber: Perturber, screen: Screen) -> _Mover:
    if perturber.name in BODY_NAMES and not perturber.added:
        return _Mover(perturber.name, None, None)
    return _Mover.along(perturber.name, perturber.as_orbit(), screen)


def _mass(published_km3_s2: float | None, orbit: Orbit | None) -> tuple[float | None, bool]:
    if published_km3_s2 or not (orbit and orbit.magnitude) or has_coma(orbit.designation):
        return published_km3_s2, False
    diameter_km = _DIAMETER_AT_H0_KM * 10 ** (-orbit.magnitude.h / 5)
    return G_KM3_PER_KG_S2 * _DENSITY_KG_KM3 * math.pi / 6 * diameter_km**3, True


def _encounters(
    catalogue: KnownOrbits, targets: Sequence[_Mover], screen: Screen, problems: list[str]
) -> Iterator[tuple[_Mover, _Mover, float]]:
    """Each object with a target and a time. The sieve only chooses whom to integrate in full."""
    limits = [screen.within_au or WITHIN_AU.get(each.name, DEFAULT_WITHIN_AU) for each in targets]
    for orbit, indices, dates in _suspects(catalogue, targets, limits, screen):
        try:
            body = _Mover.along(orbit.designation, orbit, dates)
        except PropagationError as error:
            problems.append(f"{orbit.designation} is left out: {error}")
            continue
        assert body.trajectory is not None
        if impact := body.trajectory.impact:
            end = f"hits {impact.body.title()} on {calendar_date(impact.tdb_days)}"
            problems.append(f"{orbit.designation} is propagated only until its orbit {end}.")
        edges = body.trajectory.step_edges_tdb_days
        for k in indices:
            times = _passes(body, targets[k], edges, limits[k], dates)
            yield from ((body, targets[k], time) for time in times)


def _suspects(
    catalogue: KnownOrbits, targets: Sequence[_Mover], limits: list[float], screen: Screen
) -> Iterator[tuple[Orbit, Iterable[int], Screen]]:
    """Each orbit, with the targets that it may pass, and the dates on which it may."""
    yield from ((orbit, range(len(targets)), screen) for orbit in catalogue.orbits)
    if not len(table := catalogue.table):
        return
    paths, dates = [each.states for each in targets], (screen.first_tdb_days, screen.last_tdb_days)
    near, firsts, lasts = may_pass(
        table["tdb_days"], table["state"], paths, np.array(limits), *dates
    )
    for row in np.flatnonzero(near.any(axis=1)):
        first, last = np.clip([firsts[row], lasts[row]], *dates).tolist()
        narrowed = replace(screen, first_tdb_days=first, last_tdb_days=last)
        yield orbit_of_row(table[row]), np.flatnonzero(near[row]).tolist(), narrowed


def _passes(
    body: _Mover, target: _Mover, edges: Floats, within_au: float, screen: Screen
) -> list[float]:
    firsts, lasts = zip(
        body.span, target.span, (screen.first_tdb_days, screen.last_tdb_days), strict=True
    )
    if max(firsts) >= min(lasts):
        return []

    def relative(tdb_days: Floats) -> Floats:
        return body.states(tdb_days) - target.states(tdb_days)

    samples = np.unique(edges.clip(max(firsts), min(lasts)))
    if target.name in _QUICK or (target.orbit and target.orbit.conic.q_au < _QUICK_AU):
        samples = np.union1d(samples, np.arange(samples[0], samples[-1], _LOOK_DAYS))
    if not len(times := times_of_least_distance(relative, samples, within_au)):
        return []
    assert body.orbit is not None
    epoch = np.clip([body.orbit.state.tdb_days], *target.span).clip(*body.span)
    name = target.orbit.designation if target.orbit else target.name
    return [] if moves_together(relative(epoch)[0], body.name, name) else list(map(float, times))


def _opportunity(
    body: _Mover, perturber: _Mover, gm: float | None, is_guess: bool, time: float, screen: Screen
) -> Opportunity:
    at = np.array([time])
    state = body.states(at)[0]
    relative = perturber.states(at)[0] - state
    distance_au, speed = math.hypot(*relative[:3]), math.hypot(*relative[3:])
    encounter = Encounter(body.name, time, distance_au, speed * AU_KM / DAY_S).deflected_by(gm)
    # In au/day for 1 km³/s²: 2 GM / (d v), towards the perturber.
    kick = 2 * relative[:3] / (distance_au**2 * speed) / KM3_S2_PER_AU3_DAY2
    h = body.orbit.magnitude.h if body.orbit and body.orbit.magnitude else None
    sigma = _expected_sigma(state, kick, time, _ASSUMED_H if h is None else h, screen.now_tdb_days)
    observe = _apparitions(body, time, screen.now_tdb_days) if time > screen.now_tdb_days else ()
    return Opportunity(perturber.name, encounter, gm, is_guess, sigma, h, observe)


def _expected_sigma(state: Floats, kick: Floats, time: float, h: float, now_days: float) -> float:
    """Least squares on one longitude a year, for a straight line and for what the kick adds.

    A kick changes the mean motion by −3 v·Δv / (n a²), which bends the line. It also leaves a
    periodic term of about Δv / n, which the observations before the kick tell from the orbit's own.
    """
    r_au = math.hypot(*state[:3])
    a_au = 1 / max(2 / r_au - math.hypot(*state[3:]) ** 2 / GM_SUN_AU3_DAY2, 0.1 / r_au)
    motion = math.sqrt(GM_SUN_AU3_DAY2 / a_au**3)
    per_au = 1 / max(a_au - 1, 1) / ARCSEC_RAD  # As seen at opposition.
    year, now = (2000 + days / JULIAN_YEAR_DAYS for days in (time, now_days))
    years = (
        np.arange(math.floor(min(_FIRST_YEAR, year - 2)), max(now, year + _FOLLOWED_YEARS)) + 0.5
    )
    found = min(_FIRST_YEAR + _YEARS_A_MAGNITUDE * (h - _BRIGHTEST_H), _SURVEYS_YEAR)
    sigmas = _YEARS_SIGMA_ARCSEC[np.searchsorted(_ERA_YEARS, years)]
    weights = np.where(years > max(found, _FIRST_YEAR), sigmas, _UNDISCOVERED_SIGMA_ARCSEC) ** -2.0

    days = (years - year) * JULIAN_YEAR_DAYS
    bend = 3 * (state[3:] @ kick) / (motion * a_au) * per_au * np.maximum(days, 0)
    days, bend = (x - weights @ x / weights.sum() for x in (days, bend))
    bend -= days * (weights @ (days * bend)) / (weights @ days**2)
    before, after = weights[years < year].sum(), weights[years >= year].sum()
    periodic = (kick @ kick) * (per_au / motion) ** 2 / 2 * before * after / (before + after)
    return 1 / math.sqrt(weights @ bend**2 + periodic)


def _apparitions(body: _Mover, time: float, now_days: float) -> tuple[float, ...]:
    """The greatest elongations: the last before the encounter, if still to come, and some after."""
    assert body.orbit is not None
    ephemeris = load_ephemeris()
    first = max(now_days, time - 3 * JULIAN_YEAR_DAYS)
    last = min(time + _FOLLOWED_YEARS * JULIAN_YEAR_DAYS / 2, ephemeris.last_tdb_days)
    start = State(time, body.states(np.array([time]))[0])
    path = propagate(start, body.orbit.model, first, last)
    days = np.arange(max(first, path.first_tdb_days), min(last, path.last_tdb_days), 2 * _LOOK_DAYS)
    earth = ephemeris.states("earth", days)[:, :3]
    line, sun = path.states(days)[:, :3] - earth, ephemeris.states("sun", days)[:, :3] - earth
    cosine = np.vecdot(line, sun) / np.sqrt(np.vecdot(line, line) * np.vecdot(sun, sun))
    is_best = (cosine[1:-1] < np.minimum(cosine[:-2], cosine[2:])) & (
        cosine[1:-1] < math.cos(math.radians(_LEAST_ELONGATION_DEG))
    )
    best = days[1:-1][is_best]
    return (*best[best < time][-1:].tolist(), *best[best >= time][:_APPARITIONS_AFTER].tolist())
