"""Impact probabilities beside JPL's and ESA's, beside brute force, and of planted impactors."""

import csv
import json
from dataclasses import replace
from datetime import datetime
from functools import cache

import numpy as np

from piazzi.ephemeris.constants import AU_KM, DAY_S, JULIAN_YEAR_DAYS
from piazzi.ephemeris.errors import PropagationError
from piazzi.ephemeris.model import ForceModel
from piazzi.ephemeris.planets import calendar_date, load_ephemeris
from piazzi.ephemeris.propagation import propagate
from piazzi.ephemeris.state import State
from piazzi.ephemeris.timescales import parse_utc
from piazzi.pipeline import stages
from piazzi.pipeline.core.observations import Astrometry
from piazzi.pipeline.core.orbit import Orbit
from piazzi.pipeline.core.settings import FitSettings
from piazzi.pipeline.error_model.settings import WeightRule, WeightSettings
from piazzi.pipeline.observations.prepare import prepare_arcs
from piazzi.pipeline.prediction.approaches import EncounterPath
from piazzi.pipeline.prediction.spread import square_root
from piazzi.pipeline.reports.formatting import format_optional
from piazzi.pipeline.risk.impactor import Linearised
from piazzi.pipeline.risk.region import parts_of
from piazzi.pipeline.risk.settings import RiskSettings
from piazzi.pipeline.risk.tracking import Tracker
from tests.conftest import SHARED_DATA
from tests.validation.asteroids import jpl_ephemeris
from tests.validation.cases import APOPHIS, arcs
from tests.validation.populations import elongation_deg, observed

TO = "2122-12-31"
DW, YR4 = "neo/2023DW.obs80", "neo/2024_yr4.obs80"
# Each with the factor within which it should agree.
PUBLISHED = {
    "2000 SG344": ("neo/2000_SG344.obs80", 2),
    "2008 JL3": ("neo/2008_JL3.obs80", 2),
    "2010 RF12": ("neo/2010_rf12.obs80", 2),
    "1979 XB": ("impact/1979XB.rwo", 3),
    "2005 TM173": ("impact/2005TM173.obs80", None),
}
PLANTED_PROBABILITY = 3e-7
# Of 2 m and more, among those that followed 2024 YR4.
LARGE_TELESCOPES = "309 675 F65 G37 G83 H01 I11 T09 T12 T14 T15 T16 Z23"


@cache
def fit_before(files, date=None):
    [arc] = arcs(*([files] if isinstance(files, str) else files))
    if date:
        [arc] = prepare_arcs(Astrometry(arc.observations[arc.tdb_days < parse_utc(date)]))
    return stages.fit(arc, FitSettings())


@cache
def risk(files, before=None, to=TO, **settings):
    fit = fit_before(files, before)
    dates = tuple(fit.arc.tdb_days[[0, -1]].tolist())
    return stages.risk(fit.orbit, dates, RiskSettings(to=to, **settings))


def on(found, date, body="earth"):
    """The probability in a year, a month or a day."""
    impacts = (one for one in found.impacts if one.body == body)
    return sum(one.probability for one in impacts if calendar_date(one.tdb_days).startswith(date))


def chance(probability):
    return f"{probability:.1e}" if probability else "none"


def published_risks():
    yield (
        "Object",
        "piazzi",
        "JPL",
        "ESA",
        "Wanted",
        "Likeliest",
        "Dates",
        "Complete to",
        "Palermo; JPL's",
    )
    with (SHARED_DATA / "impact/published.csv").open() as file:
        rows = {(row["object"], row["source"]): row for row in csv.DictReader(file)}
    for name, (file, factor) in PUBLISHED.items():
        found, theirs = risk(file), [rows.get((name, centre)) for centre in ("JPL", "ESA")]
        values = [row and float(row["cumulative_probability"]) for row in theirs]
        met = factor and all(1 / factor < found.probability() / v < factor for v in values if v)
        worst = max(found.impacts, key=lambda one: one.probability, default=None)
        yield (
            name,
            chance(found.probability()),
            *(f"{value:.1e}" if value else "" for value in values),
            f"×{factor}: {'met' if met else '**missed**'}" if factor else "",
            f"{calendar_date(worst.tdb_days)}, {worst.probability:.1e}" if worst else "",
            len(found.impacts),
            chance(found.completeness),
            f"{format_optional(found.palermo, '.2f')}; {theirs[0]['palermo_cumulative']}",
        )


def _esa(file):
    """The probability on each date of one of ESA's tables."""
    table = {}
    for words in map(str.split, (SHARED_DATA / "impact" / file).read_text().splitlines()):
        if len(words) == 12 and words[5] == "+/-":
            table[words[0][:10]] = table.get(words[0][:10], 0) + float(words[8])
    return table


def esa_impactors():
    yield "Object", "Date", "piazzi", "ESA"
    searches = {
        "1979 XB": (risk(PUBLISHED["1979 XB"][0]), "1979XB.risk"),
        "Apophis": (risk(APOPHIS, "2021-01-18"), "99942_2021-01.risk"),
    }
    for name, (found, file) in searches.items():
        table = _esa(file)
        for date, probability in table.items():
            yield name, date, chance(on(found, date)), chance(probability)
        total = f"all, complete to {found.completeness:.0e}"
        yield name, total, chance(found.probability()), chance(sum(table.values()))


def risk_of_2023_dw():
    yield "Observations", "In 2046", "In all", "Complete to", "Wanted"
    for label, before, to, wanted in (
        ("Before 2023-03-08, searched to 2047", "2023-03-08", "2047-01-01", "about 1e-3 in 2046"),
        ("All, to 2023-03-19", None, TO, "nothing above 1e-6"),
    ):
        found = risk(DW, before, to)
        yield (
            label,
            *map(chance, (on(found, "2046"), found.probability(), found.completeness)),
            wanted,
        )


def _with_large_telescopes_trusted(day):
    rules = tuple(WeightRule(station=code, sigma_arcsec=0.07) for code in LARGE_TELESCOPES.split())
    observations = Astrometry(fit_before(YR4, day).arc.observations)
    [arc] = prepare_arcs(observations, WeightSettings(rules=rules))
    orbit, dates = stages.fit(arc, FitSettings()).orbit, tuple(arc.tdb_days[[0, -1]].tolist())
    return stages.risk(orbit, dates, RiskSettings(to="2033-01-01"))


def risk_of_2024_yr4():
    yield "Day of 2025", "Observations before it", "piazzi, %", "Large telescopes at 0.07″", "JPL"
    rows = json.loads((SHARED_DATA / "impact/2024YR4_sentry_ip_by_day.json").read_text())
    by_day = {f"{datetime.strptime(r['date'], '%d %b %Y'):%Y-%m-%d}": r["value"] for r in rows}
    for day, theirs in by_day.items():
        if day <= "2025-02-28" or day in ("2025-03-08", "2025-03-13", "2025-03-24"):
            searches = risk(YR4, day, "2033-01-01"), _with_large_telescopes_trusted(day)
            ours = (f"{100 * on(found, '2032'):.2g}" for found in searches)
            yield day[5:], len(fit_before(YR4, day).arc), *ours, f"{theirs:.2g}"


def hits_by_brute_force(orbit, first, last, count, body="earth"):
    """Plain draws from the orbit's Gaussian. Nothing else of the search is used."""
    [(_, spread)], ephemeris, hits = parts_of(orbit), load_ephemeris(), 0
    for sigmas in np.random.default_rng(7).standard_normal((count, len(spread.root))):
        drawn = spread.best.shifted(spread.root @ sigmas)
        path = propagate(drawn.state, drawn.model, drawn.state.tdb_days, last)
        if path.impact:
            hits += path.impact.body == body and path.impact.tdb_days > first
        elif body == "earth" and np.diff(path.step_edges_tdb_days[1:-1]).min() < 0.004:
            encounter = EncounterPath(path, body, ephemeris)  # It may have grazed the air.
            hits += any(map(encounter.is_struck, encounter.minima(first, last, 1e-4)))
    return hits


def brute_force_risks():
    yield "Case", "Until", "piazzi", "Hits", "Brute force", "Apart, σ"
    for name, file, before, to, body, count in (
        ("2024 YR4 before 2025-01-28", YR4, "2025-01-28", "2033-01-01", "earth", 10_000),
        ("2024 YR4 on the Moon", YR4, None, "2033-01-01", "moon", 5_000),
        ("2023 DW before 2023-03-08", DW, "2023-03-08", "2047-01-01", "earth", 11_500),
        ("2010 RF12", PUBLISHED["2010 RF12"][0], None, "2097-01-01", "earth", 2_000),
    ):
        found = risk(file, before, to, moon=body == "moon", completeness=1e-6)
        span, ours = (found.first_tdb_days, found.last_tdb_days), found.probability(body)
        hits = hits_by_brute_force(fit_before(file, before).orbit, *span, count, body)
        sigma = np.sqrt(ours * (1 - ours) / count)
        counted = f"{hits} of {count:,}", f"{hits / count:.2e}"
        yield name, to[:4], f"{ours:.2e}", *counted, f"{abs(hits / count - ours) / sigma:.1f}"


def _impactor(random, years):
    """An orbit that hits, at a time when it can be discovered, and the time of the impact."""
    ephemeris = load_ephemeris()
    while True:
        impact = random.uniform(*years) * JULIAN_YEAR_DAYS + 8_000
        heading, aside = np.linalg.qr(random.standard_normal((3, 2)))[0].T * random.choice(
            [-1, 1], (2, 1)
        )
        velocity = random.uniform(4, 20) * DAY_S / AU_KM * heading
        offset = np.append(-0.2 * velocity + random.uniform(0, 6_000) / AU_KM * aside, velocity)
        state = State(impact - 0.2, ephemeris.state("earth", impact - 0.2) + offset)
        truth = Orbit("SIM", state, ForceModel())
        if not (truth.conic.inverse_a_per_au > 1 / 3 and truth.conic.q_au > 0.3):
            continue
        try:
            days = np.arange(6_000.0, 10_000.0, 5)
            apart = truth.trajectory(days[0], impact).states(days) - ephemeris.states("earth", days)
            days = days[np.linalg.norm(apart[:, :3], axis=1) < 0.2]
            if len(days) and len(days := days[elongation_deg(truth, days) > 90]):
                return truth.at(float(random.choice(days))), impact
        except PropagationError:
            continue


def planted(random, years=(20, 60)):
    """A simulated discovery whose true orbit hits, and the time at which it does.

    The fit's errors are scaled by at most 3, so that this impact has just the wanted probability.
    The orbit to be searched is drawn about the truth with those errors.
    """
    while True:
        truth, impact = _impactor(random, years)
        epoch = truth.state.tdb_days
        tracker = Tracker("earth", load_ephemeris(), epoch, impact + 1)
        path, sigmas = tracker.path(truth, partials=True), random.standard_normal(6)
        for days in (2, 6, 18) if path.impact else ():
            arc = observed(truth, epoch + np.linspace(-days, days, 5).round(), random)
            fit = stages.fit(arc, FitSettings(nongrav=()), truth)
            if fit.outcome != "converged":
                continue
            root = square_root(fit.orbit.at(epoch).covariance)
            near = tracker.pass_at(path, path.last_tdb_days, root)
            scales = np.geomspace(1 / 3, 3, 200)
            scaled = (near._replace(slopes=scale * near.slopes) for scale in scales)
            chances = np.array([Linearised(sigmas, one).probability for one in scaled])
            if chances[0] > PLANTED_PROBABILITY > chances[-1]:
                root *= scales[np.argmax(chances < PLANTED_PROBABILITY)]
                return replace(truth.shifted(-root @ sigmas), covariance=root @ root.T), impact


def found_of_planted(orbit, impact):
    """The probability that the search gives the planted date, searching until a year after it."""
    found = stages.risk(orbit, None, RiskSettings(to=calendar_date(impact + JULIAN_YEAR_DAYS)))
    return sum(one.probability for one in found.impacts if abs(one.tdb_days - impact) < 1)


def planted_impactors():
    yield "Planted, simulated", "Probability of each", "Found", "Wanted", "Median probability given"
    random = np.random.default_rng(2036)
    given = np.array([found_of_planted(*planted(random)) for _ in range(20)])
    found = np.sum(given > PLANTED_PROBABILITY / 2)
    yield len(given), chance(PLANTED_PROBABILITY), found, 19, chance(np.median(given))


def miss_by_assist_km(impact):
    """How near ASSIST brings an impacting orbit to the Earth's centre, from ten minutes out."""
    import assist

    from tests.ephemeris.test_against_assist import by_assist

    ephemeris, orbit = load_ephemeris(), impact.orbit
    kernels, times = (
        assist.Ephem(*map(str, jpl_ephemeris().paths)),
        impact.tdb_days - np.array([600, 599]) / DAY_S,
    )
    first, second = (
        by_assist(kernels, orbit.state, orbit.model, t) - ephemeris.state("earth", t)[:3]
        for t in times
    )
    position, velocity, gm = (
        (first + second) / 2,
        (second - first) / np.ptp(times),
        ephemeris.gm("earth"),
    )
    momentum = np.cross(position, velocity)
    e = np.linalg.norm(np.cross(velocity, momentum) / gm - position / np.linalg.norm(position))
    return momentum @ momentum / gm / (1 + e) * AU_KM


def impacts_under_assist():
    yield "Impacting orbit", "Date", "Perigee under ASSIST, km", "Hits"
    searches = {
        "2008 JL3": risk(PUBLISHED["2008 JL3"][0], None, "2028-01-01"),
        "2024 YR4": risk(YR4, "2025-01-28", "2033-01-01"),
        "2023 DW": risk(DW, "2023-03-08", "2047-01-01", moon=False, completeness=1e-6),
        "2010 RF12": risk(PUBLISHED["2010 RF12"][0], None, "2096-01-01", completeness=1e-3),
    }
    for name, found in searches.items():
        worst = max(found.impacts, key=lambda one: one.probability)
        perigee_km = miss_by_assist_km(worst)
        yield (
            name,
            calendar_date(worst.tdb_days),
            f"{perigee_km:,.0f}",
            "yes" if perigee_km < 6_457 else "**no**",
        )


TABLES = (
    *(published_risks, esa_impactors, risk_of_2023_dw, risk_of_2024_yr4),
    *(brute_force_risks, planted_impactors, impacts_under_assist),
)
