"""The search for impacts: scan the line of variations, home in on each lead, and weigh the hits."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from piazzi.ephemeris.constants import AU_KM, DAY_S, JULIAN_YEAR_DAYS
from piazzi.ephemeris.errors import InputError, PiazziError, PropagationError
from piazzi.ephemeris.planets import calendar_date, load_ephemeris
from piazzi.ephemeris.state import State
from piazzi.ephemeris.timescales import parse_utc, parse_utc_date
from piazzi.pipeline.core.designations import is_comet
from piazzi.pipeline.core.orbit import Magnitude, Orbit
from piazzi.pipeline.core.warnings import Caution
from piazzi.pipeline.measurement.photometry import apparent_magnitude
from piazzi.pipeline.prediction.approaches import EncounterPath
from piazzi.pipeline.risk import scales
from piazzi.pipeline.risk.impactor import Impactor, Linearised, home_in
from piazzi.pipeline.risk.line import Lead, Line, scan
from piazzi.pipeline.risk.region import has_open_distance, parts_of, stays_away
from piazzi.pipeline.risk.result import Impact, PlaneSpread, Risk
from piazzi.pipeline.risk.settings import RiskSettings
from piazzi.pipeline.risk.tracking import Tracker

YEARS = 100
# The shares of the budget by which the scan and the homing must end.
_SCAN_SHARE, _HOMING_SHARE = 0.68, 0.92
# Leads are followed, and impacts listed, this far below the completeness.
_FAINTEST_LEAD, _FAINTEST_IMPACT = 0.1, 0.01
# Lines are added until the errors are these shares of each probability and of their sum.
_EACH_ERROR, _TOTAL_ERROR, _MOST_LINES = 0.15, 0.005, 100
# A short span is cheap, so its budget is that of some decades.
_LEAST_STEPS_AN_ORBIT = 1_000
_SAME_DATE_DAYS, _SAME_SHOWER_DAYS = 1.0, 10.0
# So many samples that hit say more than a curve fitted to them all.
_COUNTABLE = 4
# Orbits that are none of the samples may still weigh as much as so many, at a confidence of 95%.
_UNSEEN_SAMPLES = 3
# A curve that gives under this share of the samples' own hits has missed their family.
_BELIED = 0.1
# Six sigma, as for a close approach.
_CERTAIN = 1 - 2e-9
# The Palermo value at which an object is watched, and a chance that matters at any size.
_NOTABLE_PALERMO, _NOTABLE_PROBABILITY = -2.0, 0.01


def find_impacts(
    orbit: Orbit, arc: tuple[float, float] | None, settings: RiskSettings, doubt: str = ""
) -> Risk:
    """From the last of the `arc`'s two dates, or from the epoch if no last observation is known.

    `doubt` is the outcome of a fit that did not succeed.
    """
    if not arc and orbit.last_seen_tdb_days is not None:
        arc = -math.inf, orbit.last_seen_tdb_days
    first = arc[1] if arc else orbit.state.tdb_days
    last = _last_tdb_days(orbit, first, settings.to)
    bodies = ("earth", "moon") if settings.moon else ("earth",)
    is_counted = has_open_distance(orbit)
    aim = min(_UNSEEN_SAMPLES / len(orbit.samples), 1.0) if is_counted else settings.completeness
    risk = Risk(orbit.designation, first, last, bodies, (), aim, True, 0, _diameter_km(orbit))
    if stays_away(orbit, last):
        return replace(risk, warnings=tuple(_cautions(risk, orbit, aim, doubt)))
    if orbit.covariance is None and not orbit.samples:
        raise PiazziError(
            "its orbit has no covariance, and a probability needs one. Give its astrometry, or "
            "the SBDB's JSON with cov=mat."
        )
    if arc and not arc[0] - 1 < orbit.state.tdb_days <= first:
        # Errors are most nearly Gaussian at the observations. This epoch is exact as a JD.
        orbit = orbit.at(math.floor(first * 1024) / 1024)

    impacts, hidden, followed = list[Impact](), aim, 0
    for body in bodies:
        tracker = Tracker(body, load_ephemeris(orbit.model.kernels), first, last)
        impactors, left = ([], 0.0) if is_counted else _impactors(orbit, tracker, settings)
        found = _by_date([_described(one, tracker, bool(orbit.samples)) for one in impactors])
        hits, lost = _hits_among(orbit.samples, orbit, tracker)
        impacts += _with_samples(found, hits, orbit, tracker)
        hidden, followed = max(hidden, left, lost), followed + tracker.orbits
    rated = [_rated(one, orbit, first) for one in impacts if one.tdb_days <= last]
    likeliest = max(rated, key=lambda one: one.probability).orbit if rated else orbit
    risk = replace(
        risk,
        impacts=tuple(sorted(rated, key=lambda one: one.tdb_days)),
        completeness=min(hidden, 1.0),
        complete=hidden <= aim,
        orbits_followed=followed,
        diameter_km=_diameter_km(likeliest),
    )
    return replace(risk, warnings=tuple(_cautions(risk, orbit, aim, doubt)))


def _last_tdb_days(orbit: Orbit, first: float, to: str | None) -> float:
    ephemeris = load_ephemeris(orbit.model.kernels)
    if to is None:
        return min(first + YEARS * JULIAN_YEAR_DAYS, ephemeris.last_tdb_days)
    last = parse_utc(to)
    if ":" not in to and parse_utc_date(to)[1] == 0:  # A day is searched to its end.
        last += 1 - 1 / DAY_S
    ephemeris.check_covers(first, last)
    if last <= first:
        raise InputError(f"The search begins on {calendar_date(first)}, so cannot end on {to}.")
    return last


def _impactors(
    orbit: Orbit, tracker: Tracker, settings: RiskSettings
) -> tuple[list[Impactor], float]:
    """Those found, and the likeliest that may have been missed."""
    aim = settings.completeness
    tracker.path(orbit)
    budget = settings.max_orbits * max(tracker.steps, _LEAST_STEPS_AN_ORBIT)
    lines = [Line(part, tracker, aim) for part in parts_of(orbit)]
    leads, hidden = scan(lines, aim, _SCAN_SHARE * budget)
    for line in lines:
        best = np.zeros(len(line.direction))
        for near in line.passes:
            leads.append(
                Lead(line.part.share * Linearised(best, near).probability, line.part, best, near)
            )

    found = list[Impactor]()
    for lead in sorted(leads, key=lambda lead: -lead.bound):
        if lead.bound < _FAINTEST_LEAD * aim:
            break
        if tracker.steps > _HOMING_SHARE * budget:
            hidden = max(hidden, lead.bound)
            break
        hit = home_in(lead, tracker, _FAINTEST_IMPACT * aim)
        if hit and not any(one.part is lead.part and one.linear.covers(hit) for one in found):
            found.append(Impactor(lead, hit, tracker))

    while tracker.steps < budget:
        total = sum(one.probability for one in found)
        rough = [
            one
            for one in found
            if one.sigma > min(max(_EACH_ERROR * one.probability, aim / 10), _TOTAL_ERROR * total)
            and one.lines < _MOST_LINES
        ]
        if not rough:
            break
        max(rough, key=lambda one: one.sigma / (1 + one.lines)).add_line()
    return found, hidden


def _described(impactor: Impactor, tracker: Tracker, sampled: bool) -> Impact:
    linear = impactor.linear
    xi, zeta = (linear.plane_axes @ linear.centre).tolist()
    angle_deg = math.degrees(math.atan2(*linear.plane_axes[::-1, 0])) % 180
    orbit = impactor.part.spread.orbit(linear.sigmas)
    return replace(
        _entry(orbit, linear.near.tdb_days, tracker),
        probability=impactor.probability,
        probability_sigma=impactor.sigma,
        sigmas=None if sampled else float(np.linalg.norm(linear.sigmas)),
        target_plane=PlaneSpread(xi, zeta, linear.stretch, linear.width, angle_deg),
    )


def _entry(orbit: Orbit, tdb_days: float, tracker: Tracker) -> Impact:
    """When and how fast an orbit that hits about then meets the air, or the Moon's ground."""
    path = tracker.path(orbit, tdb_days + 1)
    encounter = EncounterPath(path, tracker.body, tracker.ephemeris)
    time = encounter.nearest(
        max(tdb_days - 1, tracker.first), min(tdb_days + 1, path.last_tdb_days)
    )
    time = encounter.entry(time) if encounter.is_struck(time) else time
    speed_km_s = math.hypot(*encounter.state(time)[3:]) * AU_KM / DAY_S
    bare = Orbit(orbit.designation, orbit.state, orbit.model)
    return Impact(tracker.body, time, 0.0, 0.0, speed_km_s, bare)


def _by_date(impacts: list[Impact]) -> list[Impact]:
    """Those of one date as one, led by the likeliest."""
    merged = list[Impact]()
    for one in sorted(impacts, key=lambda one: -one.probability):
        for index, known in enumerate(merged):
            if abs(known.tdb_days - one.tdb_days) < _SAME_DATE_DAYS:
                merged[index] = replace(
                    known,
                    probability=min(known.probability + one.probability, 1.0),
                    probability_sigma=math.hypot(known.probability_sigma, one.probability_sigma),
                )
                break
        else:
            merged.append(one)
    return merged


def _hits_among(
    states: tuple[State, ...], orbit: Orbit, tracker: Tracker
) -> tuple[list[tuple[float, Orbit]], float]:
    """Those that hit, in order of time, and the share that could not be followed."""
    hits, lost = [], 0.0
    for state in states:
        sample = replace(orbit, state=state, covariance=None, samples=())
        try:
            if not stays_away(sample, tracker.last):
                passes = tracker.course(tracker.path(sample)).passes
                hits += [(time, sample) for time in passes.tdb_days[passes.miss < 1].tolist()]
        except PropagationError:
            lost += 1 / len(states)
    return sorted(hits, key=lambda hit: hit[0]), lost


def _with_samples(
    impacts: list[Impact], hits: list[tuple[float, Orbit]], orbit: Orbit, tracker: Tracker
) -> list[Impact]:
    """Where enough of an orbit's samples hit, or far more than was found, their count decides."""
    times, total = np.array([time for time, _ in hits]), len(orbit.samples)
    # The best orbit speaks for its date, so that `fit` and `predict` give the same time.
    own, _ = _hits_among((orbit.state,) if hits else (), orbit, tracker)
    for index, one in enumerate(impacts if total else ()):
        # The mixture's tail may promise more hits than the samples bear out.
        most = (np.sum(np.abs(times - one.tdb_days) < _SAME_SHOWER_DAYS) + 1) / total
        if one.probability > most:
            impacts[index] = replace(one, probability=float(most), probability_sigma=float(most))
    breaks = np.flatnonzero(np.diff(times) > _SAME_SHOWER_DAYS) + 1
    for rows in np.split(np.arange(len(hits)), breaks) if hits else ():
        low, high = times[rows[0]] - _SAME_SHOWER_DAYS, times[rows[-1]] + _SAME_SHOWER_DAYS
        others = [one for one in impacts if not low < one.tdb_days < high]
        found = sum(one.probability for one in impacts if low < one.tdb_days < high)
        if len(rows) >= _COUNTABLE or found < _BELIED * len(rows) / total:
            time, sample = own[0] if own and low < own[0][0] < high else hits[rows[len(rows) // 2]]
            share = (len(rows) + 1) / (total + 2)
            sigma = math.sqrt(share * (1 - share) / total)
            counted = _entry(sample, time, tracker)
            impacts = [
                *others,
                replace(counted, probability=len(rows) / total, probability_sigma=sigma),
            ]
    return impacts


def _diameter_km(orbit: Orbit) -> float | None:
    if not orbit.magnitude or orbit.magnitude.k1 is not None or is_comet(orbit.designation):
        return None
    return scales.diameter_km(orbit.magnitude.h)


def _magnitude_on(other: Orbit, best: Orbit) -> Magnitude | None:
    """Samples differ in distance, and a nearer body is a smaller one if it looks as bright."""
    if not (best.magnitude and best.samples):
        return best.magnitude
    ephemeris = load_ephemeris(best.model.kernels)
    earth, sun = (ephemeris.states(body, best.state.tdb_days)[:, :3] for body in ("earth", "sun"))
    positions = np.array([best.state.vector[:3], other.state.vector[:3]])
    seen, if_as_large = apparent_magnitude(best, positions, earth, sun).tolist()
    return best.magnitude._replace(h=best.magnitude.h + seen - if_as_large)


def _rated(impact: Impact, best: Orbit, first: float) -> Impact:
    orbit = replace(impact.orbit, magnitude=_magnitude_on(impact.orbit, best))
    impact = replace(impact, orbit=orbit)
    if (diameter_km := _diameter_km(orbit)) is None:
        return impact
    energy = scales.energy_mt(diameter_km, impact.speed_km_s)
    if impact.body != "earth":
        return replace(impact, energy_mt=energy)
    figures = impact.probability, energy, max(impact.tdb_days - first, 1e-3) / JULIAN_YEAR_DAYS
    return replace(
        impact, energy_mt=energy, palermo=scales.palermo(*figures), torino=scales.torino(*figures)
    )


def _cautions(risk: Risk, orbit: Orbit, aim: float, doubt: str) -> Iterator[Caution]:
    if doubt:
        yield Caution("risk_of_unsound_orbit", {"outcome": doubt})
    if orbit.lacking and risk.orbits_followed:
        yield Caution("risk_without_forces", {"terms": " and ".join(orbit.lacking)})
    palermo = -math.inf if risk.palermo is None else risk.palermo
    if risk.torino or palermo > _NOTABLE_PALERMO or risk.probability() >= _NOTABLE_PROBABILITY:
        on_earth = (one for one in risk.impacts if one.body == "earth")
        worst = max(on_earth, key=lambda one: one.probability)
        figures = {"total": risk.probability(), "probability": worst.probability}
        certain = worst.probability > _CERTAIN and not (doubt or orbit.samples)
        date = calendar_date(worst.tdb_days)
        yield Caution("future_impact", figures | {"date": date, "certain": certain})
    if not risk.complete:
        yield Caution("risk_budget", {"reached": risk.completeness, "aim": aim})
    if orbit.samples:
        yield Caution("risk_sampled", {"count": len(orbit.samples)})
