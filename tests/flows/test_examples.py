"""The configs that come with piazzi, against the published and checked values."""

import numpy as np
import pytest
from astropy.coordinates import SkyCoord

from tests.flows.fixtures import computed, reduced, stored

JUPITER, SATURN = 1047.3486, 3497.9018
"""DE440's reciprocal masses."""


@pytest.fixture(scope="module")
def ceres(tmp_path_factory):
    return reduced("ceres", f"store={tmp_path_factory.mktemp('ceres')}")


def test_piazzis_arc_alone_finds_ceres_in_1802(ceres):
    hindcast = stored(ceres.store, stage="hindcast")["1"]
    assert hindcast["fit"]["observations"]["read"] == 21
    [place] = hindcast["places"]
    seen = SkyCoord("12h43m22.43s +10d51m17.1s")
    miss = SkyCoord(place["ra_deg"], place["dec_deg"], unit="deg").separation(seen)
    assert place["time_utc"].startswith("1802-01-26")
    assert miss.deg < 1.5
    assert place["miss_arcsec"] == pytest.approx(miss.arcsec, abs=0.1)
    # An independent implementation has a half-length of 22′ for errors of 3″.
    assert place["sigma_major_arcsec"] / 60 == pytest.approx(22 * 5 / 3, rel=0.1)
    assert place["miss_sigmas"] < 4
    assert f"{miss.deg:.2f}° away" in ceres.summary


def test_the_hindcast_owes_nothing_to_the_later_places(tmp_path):
    later = "{after: 1802-02-01, force: out}"
    rules = f"weighting.rules=[{{sigma_arcsec: 5}}, {later}]"
    places = [
        stored(reduced("ceres", f"store={tmp_path}", "mass=null", change).store, stage="hindcast")
        for change in (rules, rules.replace(later, ""))
    ]
    assert places[0]["1"]["places"] == places[1]["1"]["places"]


def test_ceres_weighs_jupiter(ceres):
    [mass], fit = ceres.masses, stored(ceres.store)["1"]
    assert (fit["outcome"], fit["observations"]["used"]) == ("converged", 36)
    assert fit["rms_arcsec"] == pytest.approx(3.8, abs=0.1)
    assert mass["method"] == "trial"
    assert mass["reciprocal_mass_sigma"] < 2.5
    assert abs(mass["reciprocal_mass"] - JUPITER) < 2 * mass["reciprocal_mass_sigma"]
    assert mass["reciprocal_mass"] == pytest.approx(1046.1, abs=0.1)


def test_the_weights_are_those_of_the_orbit(ceres):
    weights = stored(ceres.store, stage="weights")["1"]["weights"]
    sigmas = stored(ceres.store)["1"]["elements"]["sigmas"]
    assert weights == pytest.approx({key: sigmas[key] ** -2 for key in weights}, rel=1e-4)


@pytest.mark.parametrize(
    "changes",
    [
        ["preliminary.method=gauss-1801", "preliminary.triplet=[2, 12, 21]"],
        ["preliminary.method=cauchy"],
        ["correction.elements=gauss", "correction.solver=gauss"],
    ],
)
def test_each_classical_method_is_a_choice_and_leads_to_the_same_orbit(ceres, tmp_path, changes):
    report = reduced("ceres", f"store={tmp_path}", "mass=null", "weights=null", *changes)
    fit, expected = stored(report.store)["1"], stored(ceres.store)["1"]["elements"]
    method = dict(change.split("=") for change in changes).get("preliminary.method", "gauss")
    assert fit["preliminary_roots"][0]["method"] == method
    for key, sigma in expected["sigmas"].items():
        assert fit["elements"][key] == pytest.approx(expected[key], rel=0, abs=0.05 * sigma)


def test_pallas_shows_the_true_solution_beside_the_printed_one(tmp_path):
    report = reduced("pallas", f"store={tmp_path}")
    least_squares = [-15.5925, 0.0539930, 218.4142, -33.0908, -51.1949, -7.6978]
    assert np.allclose(list(report.solution["solution"].values()), least_squares, rtol=1e-4)
    assert "166.44" in report.summary
    assert "(bb,1)" in report.summary
    assert computed(reduced("pallas", f"store={tmp_path}")) == {}


def test_hidalgo_weighs_saturn_and_says_that_it_is_simulated(tmp_path):
    report = reduced("hidalgo", f"store={tmp_path}")
    [mass] = report.masses
    assert mass["equations"] >= 2 * 45
    assert abs(mass["reciprocal_mass"] - SATURN) < 3 * mass["reciprocal_mass_sigma"]
    assert mass["reciprocal_mass_probable_error"] == pytest.approx(0.17, rel=0.25)
    assert mass["simulated"]
    assert "SIMULATED" in report.summary
