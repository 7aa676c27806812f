"""Fits from scratch of simulated objects, where the truth is known."""

from dataclasses import replace

import numpy as np
import pytest

import piazzi
from benchmarks.inputs import Data, write_ades
from piazzi.ephemeris.constants import ARCSEC_RAD, J2000_JD
from piazzi.ephemeris.model import NONGRAV_LAWS, ForceModel
from piazzi.ephemeris.planets import load_ephemeris
from piazzi.ephemeris.state import State
from piazzi.pipeline import stages
from piazzi.pipeline.core.arc import night_labels
from piazzi.pipeline.core.elements import orbit_from_elements
from piazzi.pipeline.core.fit import Outcome
from piazzi.pipeline.core.observations import Forced, Observations
from piazzi.pipeline.core.orbit import Orbit
from piazzi.pipeline.core.settings import Correction, FitSettings, Limits, Rejection
from piazzi.pipeline.measurement.equations import linearize
from piazzi.pipeline.prediction.comparison import difference
from tests.scenes import EPOCH, arc_of, asteroid, flyby, nights, observe, tracklet
from tests.validation import subsets
from tests.validation.blunders import planted
from tests.validation.populations import POPULATIONS, random_case

DEFAULT = FitSettings()
THREE_APPARITIONS = nights(-500, -490, -480, -20, -8, 0, 9, 21, 470, 480, 495)


def conic(q_au, e, i_deg, days_to_perihelion, name="2020 SC"):
    values = np.array([q_au, e, i_deg, 20.0, 330.0, J2000_JD + EPOCH + days_to_perihelion])
    return orbit_from_elements(name, "cometary", values, EPOCH, ForceModel())


def displaced(arc, rows, arcsec):
    dec_rad = arc.dec_rad.copy()
    dec_rad[rows] += np.multiply(arcsec, ARCSEC_RAD)
    return replace(arc, dec_rad=dec_rad)


def assert_finds(truth, arc, settings=DEFAULT, most_rejected=2):
    fit = stages.fit(arc, settings)
    assert fit.outcome == Outcome.CONVERGED, fit.message
    assert fit.counts.rejected <= most_rejected
    assert difference(fit.orbit, truth).position_sigmas < 4
    return fit


HARD_CASES = {
    "inside Venus's orbit": (conic(0.46, 0.18, 16, 40), nights(*range(0, 60, 6))),
    "through a flyby of the Earth": (flyby(34_000), nights(-300, -299, -290, 1.4, 1.8, 3, 9, 40)),
    "on its way to an impact": (flyby(1_000), EPOCH + np.linspace(1.3, 1.95, 30)),
    "trans-Neptunian, once a night": (conic(38, 0.1, 8, 9e3), EPOCH + np.arange(7) * 130.0),
    "exactly parabolic": (conic(1.4, 1.0, 110, 30), nights(*range(-40, 100, 14))),
    "interstellar": (conic(1.36, 6.1, 175, 100), nights(0, 10, 13, 17, 19)),
    "two apparitions nine years apart": (asteroid(), nights(-9, -4, 0, 7, 3340, 3342, 3349)),
    "two nights an apparition": (asteroid(), nights(-960, -957, -480, -478, 0, 3, 480, 484)),
    "one night an apparition, but for one": (asteroid(), nights(-1440, -480, -5, 0, 9, 960)),
}


@pytest.mark.parametrize("case", HARD_CASES)
def test_hard_orbits_are_found_with_no_hint(case):
    truth, times = HARD_CASES[case]
    assert_finds(truth, arc_of(observe(truth, times)))


@pytest.mark.parametrize("population", POPULATIONS)
def test_no_wrong_orbit_is_called_converged_on_three_nights(population):
    random = np.random.default_rng(5)
    brief = POPULATIONS[population]._replace(arc_days=12)
    for _ in range(15):
        truth, arc = random_case(brief, random, nights=3)
        fit = stages.fit(arc, DEFAULT)
        assert fit.outcome.succeeded, fit.message
        if fit.outcome == Outcome.CONVERGED:
            assert difference(fit.orbit, truth).position_sigmas < 5
        else:
            assert len(fit.orbit.samples) > 50


def test_the_covariance_is_the_scatter_of_refits():
    truth, count = asteroid(), 300
    settings = FitSettings(
        correction=Correction(epoch_jd_tdb=J2000_JD + EPOCH), rejection=Rejection(enabled=False)
    )
    orbits = [
        stages.fit(arc_of(observe(truth, THREE_APPARITIONS, seed=seed)), settings).orbit
        for seed in range(count)
    ]
    errors = np.array([orbit.state.vector - truth.state.vector for orbit in orbits])
    whitened = np.linalg.solve(np.linalg.cholesky(orbits[0].covariance[:6, :6]), errors.T)
    # Each entry has a standard error of at most √(2/300) = 0.08.
    assert np.abs(whitened @ whitened.T / count - np.eye(6)).max() < 0.25


def test_the_reported_chi_square_is_that_of_the_reported_orbit():
    arc = displaced(arc_of(observe(asteroid(), THREE_APPARITIONS)), 7, 30)
    fit = stages.fit(arc, DEFAULT)
    assert linearize(arc, fit.orbit).chi2[fit.residuals.used].sum() == pytest.approx(fit.chi2)
    assert fit.orbit.state.epoch_jd_tdb % 1 == 0.5
    assert abs(fit.orbit.state.tdb_days - arc.tdb_days.mean()) <= 0.5


def test_outliers_of_every_size_are_rejected_and_nothing_else():
    truth, rows = asteroid(), [0, 10, 14, 20, 32]
    arc = displaced(arc_of(observe(truth, THREE_APPARITIONS)), rows, [5, -3, 60, 7200, 20])
    clean = stages.fit(arc_of(observe(truth, THREE_APPARITIONS)), DEFAULT)
    fit = assert_finds(truth, arc, most_rejected=7)
    assert set(np.flatnonzero(clean.residuals.used & ~fit.residuals.used)) == set(rows)


def test_the_selection_and_orbit_do_not_depend_on_the_start():
    truth, random = asteroid(), np.random.default_rng(1)
    arc = arc_of(observe(truth, nights(*range(-40, 40), *range(450, 490))))
    # Errors with heavy tails put many observations near the threshold.
    arc = displaced(arc, slice(None), 0.3 * random.standard_t(2, len(arc)))
    scratch = stages.fit(arc, DEFAULT)
    warm = stages.fit(arc, DEFAULT, start=stages.fit(arc[:150], DEFAULT).orbit)
    assert warm.history[0].stage == "known orbit"
    assert 20 < scratch.counts.rejected < 90
    assert scratch.residuals.times_rejected.max() <= 3
    assert (warm.residuals.used == scratch.residuals.used).all()
    assert difference(warm.orbit, scratch.orbit).state_sigmas < 0.01


def test_a_wrong_start_is_abandoned():
    arc = arc_of(observe(asteroid(), THREE_APPARITIONS))
    fit = stages.fit(arc, DEFAULT, start=conic(1.4, 1.0, 110, 30))
    assert difference(fit.orbit, stages.fit(arc, DEFAULT).orbit).state_sigmas < 0.01


def test_four_places_are_never_cut_below_their_degrees_of_freedom():
    arc = displaced(arc_of(observe(asteroid(), EPOCH + np.array([0, 5, 11, 20.0]))), 1, 4)
    fit = stages.fit(arc, DEFAULT)
    assert fit.counts.used == 4
    assert fit.outcome == Outcome.PARTIAL
    assert fit.reduced_chi2 > 10


def test_an_apparition_of_another_object_makes_the_fit_partial():
    own = observe(asteroid(), nights(-500, -490, -480, -20, -8, 0, 9, 21, 470, 480, 495))
    other = observe(asteroid(a_au=2.61), nights(950, 955, 960))
    fit = stages.fit(arc_of(Observations.concatenate([own, other])), DEFAULT)
    assert fit.outcome == Outcome.PARTIAL
    assert "last apparition, 2023-05-01 to 2023-05-11" in fit.message
    assert difference(fit.orbit, asteroid()).position_sigmas < 4


def test_one_wrong_old_plate_is_left_out_with_a_note():
    arc = displaced(arc_of(observe(asteroid(), [EPOCH - 9000, *THREE_APPARITIONS])), 0, 900)
    fit = assert_finds(asteroid(), arc)
    assert not fit.residuals.used[0]
    assert (fit.warnings[0].code, fit.warnings[0].figures["end"]) == ("night_left_out", "first")


def test_rejecting_over_a_quarter_makes_the_fit_partial():
    arc = arc_of(observe(asteroid(), THREE_APPARITIONS))
    fit = stages.fit(displaced(arc, slice(1, None, 3), np.arange(11) * 7 + 10), DEFAULT)
    assert fit.outcome == Outcome.PARTIAL
    assert "of the 33 observations" in fit.message


def test_scattered_places_give_no_good_orbit():
    arc = arc_of(observe(asteroid(), nights(0, 3, 9, 14)))
    fit = stages.fit(
        displaced(arc, slice(None), np.random.default_rng(0).normal(0, 2e3, 12)), DEFAULT
    )
    assert not fit.outcome.succeeded
    assert fit.outcome != Outcome.ERROR
    assert fit.chi2 is not None


def test_a_forced_place_is_obeyed():
    arc = displaced(arc_of(observe(asteroid(), THREE_APPARITIONS)), 13, 2.0)
    forced = np.zeros(len(arc), dtype=np.int8)
    forced[[13, 20]] = Forced.IN, Forced.OUT
    assert stages.fit(arc, DEFAULT).residuals.used[[13, 20]].tolist() == [False, True]
    used = stages.fit(replace(arc, forced=forced), DEFAULT).residuals.used
    assert used[[13, 20]].tolist() == [True, False]


def test_a_tracklet_is_underdetermined_and_its_samples_all_fit():
    fit = tracklet()
    assert fit.outcome == Outcome.UNDERDETERMINED
    equations = [linearize(fit.arc, replace(fit.orbit, state=s)) for s in fit.orbit.samples]
    assert max(each.chi2.sum() for each in equations) < 40
    distances = [each.distance_au[0] for each in equations]
    assert min(distances) < linearize(fit.arc, asteroid()).distance_au[0] < max(distances)


def test_both_solutions_near_the_sun_are_reported():
    """At small elongations three nights are fitted equally well at two distances."""
    truth = asteroid()
    fit = stages.fit(arc_of(observe(truth, nights(170, 172, 175))), DEFAULT)
    assert fit.outcome == Outcome.UNDERDETERMINED
    states = fit.orbit.state, *fit.orbit.alternatives
    distances = [linearize(fit.arc, replace(truth, state=s)).distance_au[0] for s in states]
    assert max(distances) > 1.5 * min(distances)


@pytest.mark.parametrize("name", ["4", "unnamed"])
def test_vesta_is_fitted_without_its_own_pull(name):
    vesta = State(EPOCH, load_ephemeris().state("vesta", EPOCH))
    truth = Orbit(name, vesta, ForceModel().without("vesta"))
    fit = assert_finds(truth, arc_of(observe(truth, THREE_APPARITIONS)))
    assert "vesta" not in fit.orbit.model.perturbers
    assert "ceres" in fit.orbit.model.perturbers


def test_outgassing_is_suggested_and_then_recovered():
    comet = conic(1.2, 0.62, 11, 20, name="P/2020 S1")
    law = NONGRAV_LAWS["comet"]
    model = replace(comet.model, nongrav_au_per_day2=(2e-8, 3e-9, 0), nongrav_law=law)
    truth = replace(comet, model=model)
    returns = np.add.outer([-4100, -2050, 0], np.arange(-60, 120, 20)).ravel()
    arc = arc_of(observe(truth, nights(*returns)))

    plain = stages.fit(arc, FitSettings(nongrav=()))
    assert plain.outcome == Outcome.PARTIAL
    assert plain.warnings[-1].figures["terms"] == "A1,A2"
    orbit = assert_finds(truth, arc, DEFAULT, 4).orbit
    errors = np.subtract(orbit.model.nongrav_au_per_day2, model.nongrav_au_per_day2)
    assert (np.abs(errors) < 4 * np.sqrt(np.diag(orbit.covariance)[6:9])).all()


def test_a_comet_bent_by_outgassing_is_not_converged_even_if_nothing_is_rejected():
    comet = conic(1.0, 0.999, 60, 20, name="C/2020 S2")
    model = replace(
        comet.model, nongrav_au_per_day2=(7e-9, 0, 0), nongrav_law=NONGRAV_LAWS["comet"]
    )
    arc = arc_of(observe(replace(comet, model=model), nights(*range(-100, 140, 2))))
    fit = stages.fit(arc, FitSettings(nongrav=(), rejection=Rejection(enabled=False)))
    assert (fit.outcome, fit.message) == (Outcome.PARTIAL, "Gravity alone does not fit the arc.")


def test_three_nights_years_apart_are_not_enough():
    fit = stages.fit(arc_of(observe(asteroid(), nights(-960, 0, 480))), DEFAULT)
    assert fit.outcome == Outcome.UNDERDETERMINED


def test_two_places_are_too_few():
    fit = stages.fit(arc_of(observe(asteroid(), [EPOCH, EPOCH + 1])), DEFAULT)
    assert (fit.outcome, fit.orbit) == (Outcome.TOO_FEW_OBSERVATIONS, None)


@pytest.mark.parametrize("limit", [{"max_integrations": 3}, {"max_seconds": 1e-9}])
def test_a_spent_budget_is_an_outcome(limit):
    fit = stages.fit(
        arc_of(observe(asteroid(), THREE_APPARITIONS)), FitSettings(budget=Limits(**limit))
    )
    assert (fit.outcome, fit.orbit) == (Outcome.OVER_BUDGET, None)
    assert fit.roots


def test_a_search_that_was_cut_short_does_not_say_that_no_orbit_fits(data):
    subset = subsets.draw(subsets.HELD_OUT, 310, None)
    arc, _ = planted(subset, "flipped sign", np.random.default_rng([310, 1]))
    fit = stages.fit(arc, FitSettings(budget=Limits(max_integrations=30)))
    assert (fit.outcome, fit.orbit) == (Outcome.OVER_BUDGET, None)
    assert fit.chi2 > 1e3  # It had found an orbit, though a hopeless one.


def test_a_refit_after_a_new_night_is_the_fit_from_scratch(data, tmp_path):
    """The selections of (353279) ask for one another in a ring."""
    objects = Data(data).full_batch()
    chosen = {name: objects[name] for name in ("353279", *list(objects)[:8])}
    for fit in (each._fit for each in piazzi.fit(write_ades(tmp_path / "a.csv", chosen), jobs=1)):
        labels = night_labels(fit.arc)
        start = stages.fit(fit.arc[labels < labels[-1]], DEFAULT).orbit
        refit = stages.fit(fit.arc, DEFAULT, start)
        assert (refit.residuals.used == fit.residuals.used).all()
        assert difference(refit.orbit, fit.orbit).position_sigmas < 0.01
