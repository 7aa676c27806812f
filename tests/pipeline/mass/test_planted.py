"""Masses planted in simulated observations."""

import json
import pickle
from dataclasses import replace

import numpy as np
import pytest

from piazzi.ephemeris.constants import ARCSEC_RAD, AU_KM
from piazzi.ephemeris.errors import InputError
from piazzi.ephemeris.model import ForceModel, mass_parameter
from piazzi.pipeline import stages
from piazzi.pipeline.core.fit import Fit, Outcome
from piazzi.pipeline.core.orbit import Orbit
from piazzi.pipeline.core.settings import FitSettings, Rejection
from piazzi.pipeline.correction.differential import refit
from piazzi.pipeline.correction.outliers import reject_outliers
from piazzi.pipeline.documents.mass import mass_document, ranking_documents
from piazzi.pipeline.documents.warnings import notes_of
from piazzi.pipeline.mass import equations
from piazzi.pipeline.mass.settings import MassSettings
from piazzi.pipeline.reports.mass import mass_report
from tests.pipeline.mass.cases import (
    CERES_GM,
    ENCOUNTER_DAYS,
    JUPITER_GM,
    TWELVE_YEARS,
    arc_of,
    assert_methods_agree,
    estimate_masses,
    fit_of,
    main_belt,
    passing,
    planted,
    ranking_of,
    residuals_of,
    sigmas_off,
    weigh,
)

PLANTED_GM = 75.0


@pytest.fixture(scope="module")
def flybys():
    """Three bodies that pass an overweight Ceres, each farther off than the one before."""
    orbits = [passing("ceres", f"NEAR{k}", miss) for k, miss in enumerate((0.005, -0.012, 0.04))]
    return [fit_of(planted(orbit, ceres=PLANTED_GM), seed=k) for k, orbit in enumerate(orbits)]


@pytest.fixture(scope="module")
def joint(flybys):
    return weigh(flybys, "ceres", method="trial")


def test_a_planted_mass_is_recovered_by_both_methods(joint):
    assert sigmas_off(joint.estimate, PLANTED_GM) < 3
    assert sigmas_off(joint.estimate, CERES_GM) > 10
    assert_methods_agree(joint)
    assert "SIMULATED" in mass_report(mass_document(joint), brief=True)


def test_a_drift_that_stood_in_for_the_mass_gives_way_to_it(flybys):
    assert [warning.code for warning in flybys[0].warnings][-1] == "drift_too_large"
    bare = stages.fit(flybys[0].arc, FitSettings(nongrav=()))
    with_drift, without = (weigh([fit], "ceres").estimate for fit in (flybys[0], bare))
    assert with_drift == pytest.approx(without, abs=0.01 * without.sigma_km3_s2)


def test_two_results_in_three_fall_within_one_sigma(flybys):
    truth, fit = planted(passing("ceres", miss_au=-0.012), ceres=PLANTED_GM), flybys[1]
    errors = []
    for seed in range(200):
        estimate = weigh([replace(fit, arc=arc_of(truth, seed))], "ceres").estimate
        errors.append((estimate.gm_km3_s2 - PLANTED_GM) / estimate.sigma_km3_s2)
    # Each tolerance is 2.5 standard errors of 200 draws.
    assert np.mean(np.abs(errors) < 1) == pytest.approx(0.683, abs=0.083)
    assert np.mean(errors) == pytest.approx(0, abs=0.18)
    assert np.std(errors) == pytest.approx(1, abs=0.125)


def test_own_and_left_out_results_are_those_of_separate_solutions(flybys):
    def weigh(fits, perturber):
        """Without rejection, which may decide differently for a body in other company."""
        return estimate_masses(fits, MassSettings((perturber,)), rejection=Rejection(False))[0]

    joint = weigh(flybys, "ceres")
    assert [body.facts.designation for body in joint.bodies] == ["NEAR0", "NEAR1", "NEAR2"]
    assert sum(body.share for body in joint.bodies) == pytest.approx(1)
    omissions = {omission.name: omission.estimate for omission in joint.omissions}
    for fit, body in zip(flybys, joint.bodies, strict=True):
        alone = weigh([fit], "ceres").estimate
        others = weigh([other for other in flybys if other is not fit], "ceres").estimate
        assert body.estimate == pytest.approx(alone, abs=0.01 * alone.sigma_km3_s2)
        assert omissions[fit.designation] == pytest.approx(others, abs=0.01 * others.sigma_km3_s2)


def test_a_bodys_own_result_allows_for_the_other_masses(flybys):
    settings, keep_all = MassSettings(("ceres", "jupiter")), Rejection(False)
    joint, _ = estimate_masses(flybys, settings, rejection=keep_all)
    own = next(body.estimate for body in joint.bodies if body.facts.designation == "NEAR2")
    alone = estimate_masses(flybys[2:], settings, rejection=keep_all)[0].estimate
    assert own == pytest.approx(alone, abs=0.01 * alone.sigma_km3_s2)


def test_the_correlations_with_the_elements_do_not_depend_on_the_start(flybys):
    usual, doubled = (weigh(flybys[:1], "ceres", start_gm_km3_s2=gm) for gm in ((), (130.0,)))
    expected = usual.bodies[0].element_correlations
    assert doubled.bodies[0].element_correlations == pytest.approx(expected, abs=0.001)


def test_losing_most_of_the_weight_is_not_taken_for_a_systematic_error(flybys):
    result = weigh(flybys[:1], "ceres", era_years=(2008,))
    assert result.spread_km3_s2 > 3 * result.estimate.sigma_km3_s2
    assert not mass_document(result)["spread_exceeds_sigma"]
    assert any("depends most on era" in note for note in notes_of(result.warnings))


def test_an_object_whose_fit_failed_cannot_be_the_perturber(flybys):
    failed = Fit(flybys[0].arc, Outcome.DIVERGED)
    with pytest.raises(InputError, match="NEAR0 cannot be a perturber: its own fit"):
        weigh([failed, *flybys[1:]], "NEAR0")


def test_an_era_with_a_systematic_error_is_named(flybys):
    arc = flybys[0].arc
    late = arc.tdb_days > 11 * 365.25
    shifted = replace(flybys[0], arc=replace(arc, ra_rad=arc.ra_rad + late * 0.6 * ARCSEC_RAD))
    result = weigh([shifted], "ceres", era_years=(2011,))
    without = weigh([stages.fit(arc[~late], FitSettings())], "ceres").estimate
    assert result.omissions[-1].name == "2011-2014"
    assert result.omissions[-1].estimate == pytest.approx(without, abs=0.3 * without.sigma_km3_s2)
    assert mass_document(result)["spread_exceeds_sigma"]
    assert any("spread exceeds the formal error" in note for note in notes_of(result.warnings))


def test_the_residuals_without_the_mass_are_those_of_a_real_refit_to_first_order(flybys):
    result = weigh(flybys[1:2], "ceres", exact_forces=True)
    (body,), arc = result.bodies, flybys[1].arc
    used, residuals, (residuals_without,) = residuals_of(flybys[1], result, exact_forces=True)
    bare = fit_of(planted(passing("ceres", miss_au=-0.012), ceres=PLANTED_GM), nongrav=()).orbit
    solution = refit(arc, planted(bare, ceres=0.0), used)
    assert body.without_mass.chi2 == pytest.approx(solution.chi2, rel=0.01)
    assert residuals_without == pytest.approx(solution.equations.residuals, abs=0.03)
    best = refit(arc, planted(bare, ceres=body.estimate.gm_km3_s2), used)
    assert body.with_mass.chi2 == pytest.approx(best.chi2, abs=0.01)
    assert residuals == pytest.approx(best.equations.residuals, abs=0.001)
    assert body.without_mass.rms_arcsec > 1


def test_the_encounter_is_the_planted_one(joint):
    encounter = joint.encounters[0]
    assert encounter.designation == "NEAR0"
    assert encounter.tdb_days == pytest.approx(ENCOUNTER_DAYS, abs=0.01)
    assert encounter.distance_au == pytest.approx(0.005, abs=300 / AU_KM)
    assert encounter.speed_km_s == pytest.approx(2.0, abs=1e-3)
    # 2 × 62.63 km³/s² / (747,989 km × (2 km/s)²) = 4.1865e-5 rad.
    assert encounter.deflection_arcsec == pytest.approx(8.635, abs=0.01)


def test_rejection_drops_blunders_and_keeps_the_signal():
    """A fit that lacks the perturber takes the few observations before the pass for outliers."""
    big = main_belt()
    days = ENCOUNTER_DAYS + np.concatenate([[-3000, -2990, -2200], np.linspace(200, 2500, 80)])
    arc = arc_of(planted(passing(big), [big], BIG=20.0), days=days)
    blunders = np.zeros(len(arc))
    blunders[[20, 45, 70]] = 4, -60, 7200
    arc = replace(arc, dec_rad=arc.dec_rad + blunders * ARCSEC_RAD)
    later = refit(arc, passing(big), (days > ENCOUNTER_DAYS) & (blunders == 0))
    solution = reject_outliers(arc, later.orbit, Rejection())
    assert not solution.used[:3].any()
    residuals = solution.equations.report(solution.used)
    fit = Fit(arc, Outcome.CONVERGED, orbit=solution.orbit, residuals=residuals)

    result = weigh([fit], "BIG", [big])
    used = residuals_of(fit, result, [big]).used
    assert used[:3].all()
    assert not used[blunders != 0].any()
    assert sigmas_off(result.estimate, 20.0) < 3
    assert result.estimate.sigma_km3_s2 < 1


def test_a_mass_too_far_off_for_any_fit_is_still_found():
    fit = fit_of(planted(main_belt(), jupiter=1.3 * JUPITER_GM))
    assert fit.outcome is Outcome.PARTIAL
    result = weigh([fit], "jupiter", method="trial")
    assert sigmas_off(result.estimate, 1.3 * JUPITER_GM) < 3
    assert result.used > 0.9 * len(fit.arc)
    assert_methods_agree(result)


def test_a_perturber_may_be_one_of_the_objects_fitted():
    big = main_belt()
    fits = [fit_of(big, seed=5), fit_of(planted(passing(big), [big], BIG=5.0))]
    result = weigh(fits, "BIG", method="trial")
    assert [each[:2] for each in result.unused] == [("BIG", "it is the perturber itself")]
    assert mass_document(result)["ephemeris"] is None
    assert result.estimate.detected
    assert sigmas_off(result.estimate, 5.0) < 3
    assert_methods_agree(result)


def test_several_masses_agree_with_one_dense_fit_and_with_their_parabolas(flybys):
    settings = MassSettings(("ceres", "jupiter"), method="trial", exact_forces=True)
    ceres, jupiter = estimate_masses(flybys[:1], settings)
    masses = mass_parameter("ceres"), mass_parameter("jupiter")
    orbit = Orbit("NEAR0", flybys[0].orbit.state, ForceModel(), masses)
    assert ceres.used == len(flybys[0].arc)
    covariance = refit(flybys[0].arc, orbit, flybys[0].arc.offered).orbit.covariance[6:, 6:]
    sigmas = np.sqrt(covariance.diagonal())

    found = [result.variational.sigma_km3_s2 for result in (ceres, jupiter)]
    assert found == pytest.approx(sigmas * AU_KM**3 / 86400**2, rel=1e-3)
    assert ceres.correlations == {"jupiter": pytest.approx(covariance[0, 1] / sigmas.prod(), 1e-3)}
    assert sigmas_off(ceres.estimate, PLANTED_GM) < 3
    assert sigmas_off(jupiter.estimate, JUPITER_GM) < 3
    assert_methods_agree(ceres)
    assert_methods_agree(jupiter)


def test_a_fitted_yarkovsky_term_stays_free():
    drifting = replace(passing("ceres"), model=ForceModel(nongrav_au_per_day2=(0, 3e-12, 0)))
    fit = stages.fit(arc_of(drifting), FitSettings(nongrav=("A2",)))
    result = weigh([fit], "ceres", method="trial")
    assert sigmas_off(result.estimate, CERES_GM) < 3
    assert abs(result.bodies[0].element_correlations["A2"]) > 0.8
    assert_methods_agree(result)


def test_the_integrations_grow_in_proportion_to_the_bodies(flybys, monkeypatch):
    calls, linearize = [], equations.linearize
    monkeypatch.setattr(equations, "linearize", lambda *given: calls.append(1) or linearize(*given))
    one = weigh(flybys[:1], "ceres").estimate
    for_one = len(calls)
    many = weigh(flybys[:1] * 25, "ceres").estimate
    assert len(calls) - for_one == 25 * for_one
    assert many.sigma_km3_s2 == pytest.approx(one.sigma_km3_s2 / 5)


def test_trials_can_run_in_another_process(flybys, joint):
    def through_pickle(function, jobs):
        calls = pickle.loads(pickle.dumps([(function, job) for job in jobs]))
        return pickle.loads(pickle.dumps([function(job) for function, job in calls]))

    (result,) = estimate_masses(flybys, MassSettings(("ceres",), "trial"), through_pickle)
    assert result.parabola == joint.parabola


@pytest.mark.parametrize("method", ["variational", "trial"])
@pytest.mark.parametrize("days", [TWELVE_YEARS, ENCOUNTER_DAYS + np.linspace(0, 90, 15)])
def test_a_mass_that_does_not_show_is_not_detected(method, days):
    document = mass_document(weigh([fit_of(main_belt(), days=days)], "camilla", method=method))
    assert not document["detected"]
    assert document["reciprocal_mass"] is None
    assert document["reciprocal_mass_probable_error"] is None
    assert abs(document["ephemeris"]["difference_sigmas"]) < 3
    assert "not detected" in mass_report(json.loads(json.dumps(document, allow_nan=False)))


def test_objects_that_cannot_serve_are_named_and_stop_nothing(flybys, joint):
    failed = Fit(arc_of(main_belt("LOST")), Outcome.DIVERGED)
    ceres_unnamed = fit_of(passing("ceres", "UNNAMED", 0, 0))
    result = weigh([failed, ceres_unnamed, *flybys], "ceres")
    assert {each.designation: each.reason for each in result.unused} == {
        "LOST": "it has no orbit (diverged)",
        "UNNAMED": "it is the perturber itself",
    }
    assert result.estimate == joint.variational

    nothing = mass_document(weigh([failed], "ceres"))
    assert nothing.keys() == mass_document(joint).keys()
    assert nothing["gm_km3_s2"] is None
    assert "not determined" in mass_report(nothing)


def test_a_body_that_no_mass_can_fit_is_kept_from_the_others(flybys, joint):
    jetting = ForceModel(nongrav_au_per_day2=(3e-8, 1e-8, 0))
    comet = fit_of(replace(main_belt("JET"), model=jetting))
    result = weigh([comet, *flybys], "ceres")
    assert "even with the mass free, the orbit does not fit" in result.unused[0].reason
    assert result.estimate == joint.variational
    assert notes_of(weigh([comet], "jupiter").warnings)[0].startswith("Do not trust")
    ranking = ranking_of([comet, flybys[0]], "ceres")
    assert [name for name, *_ in ranking.unused] == ["JET"]


def test_the_search_ranks_by_what_is_learnt_and_not_by_distance(flybys, joint):
    """The closest pass of all is worth little when it was observed only afterwards."""
    late = fit_of(passing("ceres", "LATE", 0.002), days=TWELVE_YEARS[54:])
    ranking = ranking_of([late, *flybys[::-1]], "ceres")
    rows = ranking_documents(ranking)
    assert [row["object"] for row in rows] == ["NEAR0", "NEAR1", "NEAR2", "LATE"]
    assert rows[3]["encounter"]["distance_au"] == pytest.approx(0.002, rel=0.01)
    assert rows[2]["joint_gm_sigma_km3_s2"] == pytest.approx(joint.estimate.sigma_km3_s2, rel=0.1)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"perturbers": ("jupitr",)}, "Did you mean jupiter"),
        ({"perturbers": ("2160",)}, "supply its orbit"),
        ({"perturbers": ("sun",)}, "Sun cannot"),
        ({"perturbers": ("4", "Vesta")}, "named twice"),
        ({"perturbers": ()}, "Name a perturber"),
        ({"method": "herget"}, "variational or trial"),
        ({"start_gm_km3_s2": (1, 2)}, "one starting GM"),
        ({"start_gm_km3_s2": (float("nan"),)}, "cannot be a perturber's"),
        ({"trial_gm_km3_s2": (1, 2, 3)}, "method 'trial'"),
        ({"method": "trial", "trial_gm_km3_s2": (1, 2, 2)}, "three different"),
        ({"method": "trial", "trial_reciprocal_masses": (0, 1000, 1100)}, "above zero"),
    ],
)
def test_a_wrong_setting_is_explained(flybys, settings, words):
    with pytest.raises(InputError, match=words):
        estimate_masses(flybys, MassSettings(**settings))
