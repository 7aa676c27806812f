"""The commands that start from a saved orbit: orbit, predict and residuals."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import piazzi
from piazzi.ephemeris.timescales import parse_utc
from piazzi.pipeline.documents.fit import fit_document
from piazzi.pipeline.formats.orbits.files import write_orbits
from piazzi.pipeline.prediction.sky import predict_positions
from tests.scenes import EPOCH, asteroid, flyby, nights, observe, one_opposition, save, tracklet


@pytest.fixture
def saved(tmp_path):
    def write(*orbits, name="orbits.json"):
        write_orbits(orbits, tmp_path / name)
        return tmp_path / name

    return write


@pytest.fixture
def fitted(tmp_path):
    def write(fit):
        (tmp_path / "fit.json").write_text(json.dumps(fit_document(fit)))
        return tmp_path / "fit.json"

    return write


def test_python_and_the_command_give_an_unfitted_hyperbola_the_same_document(cli, saved):
    path = saved(flyby(1e7, speed_km_s=80.0))
    document = piazzi.orbit(path).to_document()
    assert document["reciprocal_axis"]["original_per_au"] < 0
    assert [document] == cli("orbit", path, "--json").json


def test_an_orbit_moves_with_its_covariance_and_keeps_its_outcome(cli, fitted, tmp_path):
    path = fitted(one_opposition())
    result = cli("orbit", path, "--epoch", "2460000.5", "--elements", "equinoctial", "--json")
    (moved,) = result.json
    assert (moved["outcome"], moved["element_set"]["epoch_jd_tdb"]) == ("converged", 2460000.5)
    (before,) = cli("orbit", path, "--elements", "equinoctial", "--json").json
    sigmas = [one["element_set"]["sigmas"] for one in (before, moved)]
    assert sigmas[1]["a_au"] == pytest.approx(sigmas[0]["a_au"], rel=0.02)
    assert sigmas[1]["mean_longitude_deg"] > 2 * sigmas[0]["mean_longitude_deg"]

    (tmp_path / "moved.json").write_text(result.out)
    (apart,) = cli("orbit", path, "--compare", tmp_path / "moved.json", "--json").json
    assert apart["position_km"] < 0.01
    assert "JD 2460000.5 TDB (2023-02-25)" in cli("orbit", tmp_path / "moved.json").out


def test_a_comparison_gives_each_element_in_sigmas(cli, fitted, saved):
    truths = saved(asteroid("2020 SB", a_au=3), asteroid())
    flags = "orbit", fitted(one_opposition()), "--compare", truths, "--elements", "keplerian"
    (apart,) = cli(*flags, "--json").json
    a = apart["elements"]["a_au"]
    assert a["difference_sigmas"] == pytest.approx((a["value"] - 2.6) / a["sigma"], abs=1e-3)
    assert 0.5 < apart["state_sigmas"] < 4.5
    assert f"{apart['state_sigmas']:.2f} in all six elements" in cli(*flags).out


def test_sampled_elements_are_printed_without_sigmas(cli, fitted):
    out = cli("orbit", fitted(tracklet())).out
    assert "underdetermined" in out
    assert "±" not in out


def test_one_orbit_that_cannot_be_converted_does_not_stop_the_rest(cli, saved):
    path = saved(asteroid("2020 SH", a_au=-2, e=1.5), asteroid())
    result = cli("orbit", path, "--format", "mpcorb")
    assert (result.status, result.out[:7]) == (1, "K20S00A")
    assert "1 of 2 orbits failed" in result.err
    assert cli("orbit", path, "--format", "mpcorb", "--object", "2020 SH").status == 2


def test_predict_prints_a_line_for_each_time(cli, fitted):
    path, texts = fitted(one_opposition()), ["2020-10-20T03:00:00.000Z", "2020-10-05T00:00:00.000Z"]
    lines = cli("predict", path, "--at", *texts, "--site", "568", "--json").json
    expected = predict_positions(one_opposition().orbit, [parse_utc(text) for text in texts], "568")
    assert [line["time_utc"] for line in lines] == texts
    for key in ("ra_deg", "dec_deg", "sigma_major_arcsec", "sigma_minor_arcsec", "altitude_deg"):
        np.testing.assert_allclose([line[key] for line in lines], getattr(expected, key), 1e-9)
    for dates in (["--at", texts[0], "--at", texts[1]], ["--at", "2020-10-20", "03:00", texts[1]]):
        assert cli("predict", path, *dates, "--site", "568", "--json").json == lines


def test_dates_keep_their_order_wherever_the_orbit_stands(cli, saved, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    saved(asteroid(), name="2020-09.eq1")
    days = ["2020-10-01", "2020-10-02", "2020-10-03", "2020-10-04"]
    lines = cli(
        "predict", "--json", f"--at={days[0]}", days[1], "--at", *days[2:], "2020-09.eq1"
    ).json
    assert [line["time_utc"][:10] for line in lines] == days


def test_a_range_keeps_to_the_clock_across_a_leap_second(cli, saved):
    flags = "--from", "2016-12-31T12:00", "--to", "2017-01-01T12:00", "--step", "12h", "--json"
    times = [line["time_utc"][:19] for line in cli("predict", saved(asteroid()), *flags).json]
    assert times == ["2016-12-31T12:00:00", "2017-01-01T00:00:00", "2017-01-01T12:00:00"]


def test_a_prediction_uses_the_orbits_own_forces(cli, saved):
    path = saved(asteroid("2020 SA"), asteroid("2020 SB", A2=1e-12))
    plain, pushed = cli("predict", path, "--at", "2040-09-23", "--json").json
    # A transverse push a_t makes an orbit lag by 3/2 a_t t².
    lag_au = 1.5 * 1e-12 / 2.6**2 * (20 * 365.25) ** 2
    moved_rad = np.radians(np.hypot(*(plain[key] - pushed[key] for key in ("ra_deg", "dec_deg"))))
    assert moved_rad == pytest.approx(lag_au / plain["observer_distance_au"], rel=0.3)


def test_a_tracklet_gets_no_ellipse(cli, fitted):
    flags = "predict", fitted(tracklet()), "--at", "2020-09-24T07:00", "--site", "-110.8,32.4,2790"
    out = cli(*flags, "--samples").out
    assert "No ellipse holds here" in out
    assert "×" not in out
    (line,) = cli(*flags, "--json").json
    assert out.count("\nsample ") == len(line["samples"]) == len(tracklet().orbit.samples)


def test_the_best_of_many_orbits_never_passes_for_the_only_one(cli, fitted):
    path = fitted(tracklet())
    assert "best of many" in cli("predict", path, "--approaches", "--to", "2020-10-01").err
    assert "best of many" in cli("orbit", path, "--format", "mpcorb").err
    assert "best of many" in cli("orbit", path, "--compare", path).err


def test_places_end_at_an_impact(cli, saved):
    path = saved(flyby(0))
    result = cli("predict", path, "--from", "2020-09-23", "--to", "2020-09-28", "--json")
    assert (result.status, len(result.json)) == (1, 2)
    assert "Possible impact on the Earth at 2020-09-24 23:" in result.err
    flags = "predict", path, "--approaches", "--to", "2021-01-01", "--body", "Earth"
    assert cli(*flags, "--json").json[0]["impact"]
    assert "Possible impact" in cli(*flags).out


def test_approaches_keep_to_their_limit(cli, saved):
    flags = "predict", saved(flyby(3e6)), "--approaches", "--to", "2020-10-01"
    assert "2020-09-2" in cli(*flags).out
    assert "none in these dates" in cli(*flags, "--within", "0.01").out


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ([], "Give either dates"),
        (["--at", "2020-13-01"], "not a date"),
        (["--at", "3000-01-01"], "outside the ephemeris"),
        (["--at", "2020-01-01", "--site", "C51"], "no fixed position"),
        (["--at", "2020-01-01", "--site", "10,95"], "not on the Earth"),
        (["--at", "2020-01-01", "--object", "433"], "no orbit of 433"),
        (["--from", "2021-01-01", "--to", "2020-01-01"], "ends before it begins"),
        (["--from", "2020-01-01", "--to", "2021-01-01", "--step", "0d"], "no length of time"),
        (["--from", "2020-01-01", "--to", "2021-01-01", "--step", "5ms"], "no length of time"),
        (["--from", "2020-01-01", "--to", "2021-01-01", "--step", "1s"], "longer step"),
        (["--approaches"], "need --approaches and --to"),
    ],
)
def test_a_wrong_prediction_is_explained(cli, saved, flags, message):
    result = cli("predict", saved(asteroid()), *flags)
    assert (result.status, result.out) == (2, "")
    assert message in result.err


def test_residuals_of_the_fitted_observations_give_the_fits_chi_square(cli, fitted, tmp_path):
    fit = one_opposition()
    path = save(tmp_path / "o.csv", fit.arc.observations)
    (document,) = cli("residuals", fitted(fit), path, "--json", "--output", tmp_path / "r.csv").json
    assert document["chi2"] == pytest.approx(fit.chi2, rel=1e-2)
    assert [station["observations"] for station in document["stations"]] == [12]
    table = pd.read_csv(tmp_path / "r.csv")
    assert table.line.tolist() == [row["line"] for row in document["residuals"]]
    assert (table.sun_distance_au - table.observer_distance_au).between(0.95, 1.01).all()


def test_a_candidate_under_any_name_is_compared_and_no_outlier_hidden(cli, saved, tmp_path):
    table = observe(asteroid("PLATE1"), nights(400))
    table = replace(table, dec_rad=table.dec_rad + np.radians([0, 0, 30 / 3600]))
    result = cli("residuals", saved(asteroid()), save(tmp_path / "p.csv", table))
    assert result.status == 0
    assert "PLATE1 against the orbit of 2020 SA" in result.out
    assert "3 read = 3 compared + 0 excluded" in result.out
    assert "1 beyond 3 sigma" in result.out


def test_each_object_goes_against_its_own_orbit(cli, saved, tmp_path):
    orbits = [asteroid(f"2020 S{letter}", a_au=2.4 + n / 5) for n, letter in enumerate("ABC")]
    path = save(tmp_path / "night.psv", *(observe(orbit, [EPOCH + 0.3]) for orbit in orbits))
    result = cli("residuals", saved(*orbits[1::-1], name="MPCORB.DAT"), path, "--json")
    assert [one["rms_arcsec"] < 1 for one in result.json] == [True, True]
    assert result.status == 1
    assert "2020 SC: no orbit has this name" in result.err
