import json
import pickle
import re
from datetime import UTC, date, datetime, timedelta
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from astropy import units as u
from astropy.coordinates import EarthLocation
from astropy.table import Table
from astropy.time import Time

import piazzi
from piazzi.api._times import as_tdb_days
from piazzi.ephemeris.constants import DAY_S, J2000_JD
from tests.scenes import CERES, asteroid, flyby, nights, observe, one_opposition, save

ELEMENTS = {"a_au": 2.6, "e": 0.15, "i_deg": 12, "node_deg": 350, "peri_deg": 340}
ELEMENTS["mean_anomaly_deg"] = 22


@pytest.fixture(scope="module")
def ceres():
    return piazzi.fit(CERES)


@pytest.fixture(scope="module")
def two(tmp_path_factory):
    tables = observe(asteroid(), nights(-20, 0, 20)), observe(asteroid("2020 SZ"), nights(0)[:2])
    return save(tmp_path_factory.mktemp("api") / "two.csv", *tables)


def test_one_object_needs_no_unpacking(ceres, cli):
    assert (ceres.outcome, ceres.succeeded, ceres.observations.read) == ("converged", True, 38)
    assert abs(ceres.orbit.a - 2.769 * u.au) < 0.003 * u.au
    assert ceres.rms < 10 * u.arcsec
    assert ceres.orbit.epoch.scale == "tdb"
    assert ceres.residuals.used.sum() == ceres.observations.used
    assert ceres.to_document() == ceres[0].to_document() == cli("fit", CERES, "--json").json[0]
    assert f"{ceres}\n" == cli("fit", CERES).out
    assert len(ceres.history) > 1
    assert ceres.preliminary_roots.verdict[0].startswith("kept")


def test_many_objects_by_place_by_name_and_as_a_table(two, tmp_path):
    fits = piazzi.fit(two)
    good, bad = fits
    assert fits["K20S00A"] is fits[0] is good
    assert ("2020SZ" in fits, "433" in fits, fits.succeeded) == (True, False, False)
    assert fits.table.outcome.tolist() == ["converged", "too_few_observations"]
    assert fits.residuals.groupby("object").size().tolist() == [9, 2]
    with pytest.raises(piazzi.InputError, match="fits of 2 objects"):
        _ = fits.orbit
    assert not hasattr(fits, "chi2")
    with pytest.raises(piazzi.InputError, match="For a table"):
        fits.write(tmp_path / "all.csv")
    with pytest.raises(piazzi.PiazziError, match="too_few_observations"):
        _ = bad.orbit
    fits.write(tmp_path / "all.json")
    assert len((tmp_path / "all.json").read_text().splitlines()) == 2
    assert piazzi.orbit(tmp_path / "all.json", object="2020 SA").a == good.orbit.a
    assert pickle.loads(pickle.dumps(fits))[0].chi2 == good.chi2


@pytest.mark.parametrize("load", [pd.read_csv, lambda path: Table.from_pandas(pd.read_csv(path))])
def test_tables_in_memory_fit_like_the_file(two, load):
    expected = piazzi.fit(two, object="2020 SA").chi2
    assert piazzi.fit(load(two), object="2020 SA").chi2 == pytest.approx(expected, rel=1e-6)


def test_options_and_a_mapping_as_config(two):
    fit = piazzi.fit(
        two,
        object="2020 SA",
        epoch=Time("2021-01-01", scale="tdb"),
        force_out=[2, 3],
        config={"forces.j2": False},
    )
    assert fit.orbit.epoch.jd == 2459215.5
    assert fit.observations.rejected == 2
    assert fit.to_document()["model"]["j2"] is False


def test_states_and_elements_match_horizons(data):
    def first(name):
        return pd.read_csv(data / f"reference/horizons_28_elements_{name}.csv").iloc[3]

    given, barycentric = first("sun_ec"), first("ssb_eq")
    orbit = piazzi.Orbit.from_state(
        (given["x":"z"].to_numpy(float) * u.au).to(u.km),
        given["vx":"vz"].to_numpy(float) * u.au / u.day,
        Time(given.mjd_tdb, format="mjd", scale="tdb"),
        center="sun",
        frame="ecliptic_j2000",
    )
    assert np.linalg.norm(orbit.position - barycentric["x":"z"].to_numpy(float) * u.au) < 10 * u.m
    ours = [
        orbit.a.value,
        orbit.q.value,
        orbit.e,
        orbit.i.value,
        orbit.node.value,
        orbit.peri.value,
    ]
    np.testing.assert_allclose(ours, given[["a", "q", "e", "incl", "Omega", "w"]].tolist(), 1e-9)
    assert orbit.tp.mjd == pytest.approx(given.tp_mjd, abs=1e-6)


def test_an_orbit_is_labelled_immutable_and_movable(tmp_path):
    orbit = piazzi.Fit(one_opposition()).orbit
    covariance, elements = orbit.covariance("keplerian"), orbit.elements("keplerian")
    assert covariance.loc["i_deg", "i_deg"] ** 0.5 == pytest.approx(elements.sigma["i_deg"])
    before = json.dumps(orbit.to_document())
    orbit.position[0] = 0 * u.au
    orbit.to_document()["observations"]["read"] = 0
    assert json.dumps(orbit.to_document()) == before

    orbit.at("2022-01-01").write(tmp_path / "o.json")
    assert piazzi.orbit(tmp_path / "o.json").epoch.jd == 2459580.5
    assert orbit.compare(tmp_path / "o.json").position < 10 * u.m
    truth = piazzi.Orbit.from_elements(ELEMENTS, "2020-09-23")
    assert orbit.compare(truth).state_sigmas < 4.5
    assert truth.covariance() is None
    with pytest.raises(piazzi.InputError, match="one of these sets"):
        piazzi.Orbit.from_elements({"a": 2.6}, "2020-09-23")


def test_arguments_may_take_the_form_that_is_at_hand(ceres, two):
    assert ceres.orbit.at(date(1802, 1, 1)).epoch.jd == 2379226.5
    plain, with_units = (
        piazzi.predict(ceres, "1802-01-01", site=site).altitude_deg[0]
        for site in ((15.0, 38.0, 2000.0), (1 * u.hourangle, 38 * u.deg, 2 * u.km))
    )
    assert with_units == pytest.approx(plain, abs=1e-9)
    orbits = [ceres.orbit, piazzi.fit(two)[0].orbit]
    assert piazzi.residuals(orbits, [CERES, two]).table.object.unique().tolist() == ["1", "2020 SA"]


def test_a_fit_can_say_whether_its_terms_are_needed(ceres):
    assert ceres.nongrav_test is None
    test = piazzi.fit(CERES, nongrav="A2").nongrav_test
    assert (test.terms, test.needed) == (("A2",), False)


def test_every_public_name_exists_and_is_typed():
    source = Path(piazzi.__file__).read_text(encoding="utf-8")
    assert sorted(re.findall(r"import (\w+) as \1", source)) == piazzi.__all__
    assert [getattr(piazzi, name).__name__ for name in piazzi.__all__] == piazzi.__all__
    assert piazzi.__version__ == version("piazzi")


def test_boinor_sees_the_same_orbit_and_gives_it_back():
    from boinor.frames import Planes

    orbit = piazzi.Orbit.from_elements(ELEMENTS, "2020-09-23")
    theirs = orbit.to_boinor()
    assert theirs.plane == Planes.EARTH_ECLIPTIC
    assert theirs.epoch == orbit.epoch
    # Its Sun has a slightly different mass.
    assert theirs.a.to_value("au") == pytest.approx(2.6, rel=1e-7)
    assert theirs.inc.to_value("deg") == pytest.approx(12, abs=1e-9)
    assert orbit.compare(piazzi.Orbit.from_boinor(theirs)).position < 1 * u.m


def test_every_kind_of_date_is_the_same_instant():
    utc = Time("2020-10-20T03:00:00")
    expected = (utc.tdb.jd1 - J2000_JD) + utc.tdb.jd2
    kinds = [utc, utc.tt, utc.tdb, "2020-10-20 03:00", datetime(2020, 10, 20, 3, tzinfo=UTC)]
    kinds += [np.datetime64("2020-10-20T03:00"), pd.Timestamp("2020-10-20T05:00+02:00")]
    np.testing.assert_allclose(as_tdb_days(kinds), expected, rtol=0, atol=1e-5 / DAY_S)
    with pytest.raises(piazzi.InputError, match="not a date"):
        as_tdb_days(2459000.5)


@pytest.mark.filterwarnings("ignore:.*dubious year")
def test_an_early_time_is_on_the_clock_of_the_observations():
    """astropy would take TT - UT as 32 s in 1900, when it was -2 s."""
    assert as_tdb_days(Time("1900-01-01")) == as_tdb_days("1900-01-01")


def test_predict_takes_quantities_and_an_earth_location():
    fit = piazzi.Fit(one_opposition())
    site = EarthLocation.from_geodetic(-70.7494, -30.2446, 2663)
    table = piazzi.predict(fit, start="2020-10-01", stop="2020-10-02", step=6 * u.hour, site=site)
    times = Time("2020-10-01") + np.arange(5) * 6 * u.hour
    coded = piazzi.predict(fit.orbit, times, site="X05")
    np.testing.assert_allclose(table.ra_deg, coded.ra_deg, rtol=0, atol=1e-7)
    np.testing.assert_allclose(table.altitude_deg, coded.altitude_deg, atol=1e-3)
    assert len(piazzi.predict(fit, start=times[0], stop=times[-1], step=timedelta(hours=1))) == 25

    region = piazzi.predict_samples(fit, "2025-12-01")
    assert region[region.kind == "line"].sigmas.agg(["min", "max"]).tolist() == [-3, 3]
    assert piazzi.predict_samples(fit, "2020-10-01").empty


def test_close_approaches_and_residuals_are_tables(ceres):
    orbit = piazzi.Orbit(flyby(1e6))
    table = piazzi.close_approaches(orbit, stop="2020-10-01", bodies="earth")
    assert table.distance_km.tolist() == pytest.approx([1e6], rel=0.02)
    none = piazzi.close_approaches(orbit, stop="2020-10-01", within=1e5 * u.km)
    assert (len(none), list(none)) == (0, list(table))

    residuals = piazzi.residuals(ceres, CERES)
    np.testing.assert_allclose(residuals.table.chi2, ceres.residuals.chi2, atol=1e-3)
    assert residuals.stations.observations.sum() == 38
