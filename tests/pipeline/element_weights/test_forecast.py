from dataclasses import replace

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import AltAz, EarthLocation, SkyCoord, get_sun
from astropy.time import Time
from astropy.utils import iers

from piazzi import InputError
from piazzi.ephemeris.constants import KM3_S2_PER_AU3_DAY2
from piazzi.ephemeris.model import mass_parameter
from piazzi.ephemeris.sites import parse_site
from piazzi.ephemeris.timescales import parse_utc
from piazzi.pipeline.core.elements import elements_of
from piazzi.pipeline.core.orbit import Magnitude
from piazzi.pipeline.documents.element_weights import forecast_document
from piazzi.pipeline.element_weights.forecast import forecast_nights
from piazzi.pipeline.element_weights.settings import ForecastSettings
from tests.pipeline.element_weights.simulated import (
    ASTEROID,
    OPPOSITION,
    arc_of,
    fit_of,
    observed,
    solution_of,
    true_orbit,
)

ORBIT = true_orbit(ASTEROID)


@pytest.fixture(scope="module")
def places():
    return observed(ORBIT, [-1400, -1380, -950, -930, -480, -460, -30, -10, 10, 30])


@pytest.fixture(scope="module")
def fit(places):
    return fit_of(arc_of(places), ORBIT)


def forecast(fit, target="e", site="568", first="2021-01-01", last="2022-03-01", **settings):
    dates = parse_utc(first), parse_utc(last)
    return forecast_nights(fit, target, parse_site(site), *dates, ForecastSettings(**settings))


@pytest.mark.parametrize(
    ("target", "elements", "index", "free", "unit"),
    [
        ("e", "cometary", 1, (), 1),
        ("a", "keplerian", 0, (), 1),
        ("Jupiter", "cartesian", 6, (mass_parameter("jupiter"),), KM3_S2_PER_AU3_DAY2),
    ],
)
def test_the_gain_matches_a_refit_with_that_observation(
    fit, places, target, elements, index, free, unit
):
    def sigma(*tables):
        orbit = solution_of(arc_of(*tables), replace(ORBIT, free=free)).orbit
        return unit * elements_of(orbit, elements).sigmas[index]

    result = forecast(fit, target)
    nights = forecast_document(result)["nights"]
    assert result.sigma == pytest.approx(sigma(places), rel=1e-3)
    assert nights[0]["gain"] == max(night["gain"] for night in nights) > 1.2
    for night in (nights[0], nights[-1]):
        new = observed(ORBIT, [parse_utc(night["time_utc"]) - OPPOSITION], "568", seed=2)
        assert night["gain"] == pytest.approx((sigma(places) / sigma(places, new)) ** 2, rel=1e-3)


def test_the_nights_are_those_that_astropy_finds_observable(fit):
    """Around the conjunction, on a grid of ten minutes, at a site west of Greenwich."""
    result = forecast(fit, first="2021-01-01", last="2021-10-01")
    everything = forecast(fit, first="2021-01-01", last="2021-10-01", min_altitude_deg=-90).nights
    assert 0 < len(result.nights.night) < result.nights_considered == len(everything.night)
    site = EarthLocation(*parse_site("568").itrf_km, unit=u.km)
    for row in np.argsort(everything.night)[::12]:
        night = str(everything.night[row])
        times = Time(night) + (22.4 + np.arange(144) / 6) * u.hour
        with iers.conf.set_temp("auto_download", False), iers.conf.set_temp("auto_max_age", None):
            frame = AltAz(obstime=times, location=site)
            place = SkyCoord(everything.ra_deg[row], everything.dec_deg[row], unit="deg")
            dark = get_sun(times).transform_to(frame).alt.deg < -12
            highest = place.transform_to(frame).alt.deg[dark].max()
        # The sky turns 3.75° between two samples of the forecast.
        assert everything.altitude_deg[row] == pytest.approx(highest, abs=3.75)
        if abs(highest - 20) > 3.75:
            assert (night in result.nights.night) == (highest > 20)


def test_the_midnight_sun_leaves_no_night(fit):
    result = forecast(fit, site="20,78", first="2021-06-01", last="2021-06-30")
    assert (forecast_document(result)["nights"], result.nights_considered) == ([], 30)


def test_the_geocentre_is_limited_by_elongation_and_all_by_magnitude(fit):
    nights = forecast(fit, site="500").nights
    assert nights.elongation_deg.min() == pytest.approx(30, abs=0.7)
    bright = replace(fit, orbit=replace(fit.orbit, magnitude=Magnitude(15, None)))
    assert forecast(bright).nights.magnitude.max() > 20.3
    assert 20.2 < forecast(bright, limiting_magnitude=20.3).nights.magnitude.max() <= 20.3


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"target": "jupitor"}, "Did you mean jupiter"),
        ({"last": "2020-01-01"}, "runs forward"),
        ({"site": "C51"}, "no fixed position"),
        ({"sigma_arcsec": 0}, "must be positive"),
    ],
)
def test_a_wrong_request_is_explained(fit, options, cause):
    with pytest.raises(InputError, match=cause):
        forecast(fit, **options)
