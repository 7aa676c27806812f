import erfa
import numpy as np
import pytest
from astropy import units
from astropy.coordinates import EarthLocation
from astropy.time import Time
from astropy.utils import iers

from piazzi.ephemeris.constants import AU_KM, DAY_S, J2000_JD
from piazzi.ephemeris.earth import earth_orientation, geocentric_states
from piazzi.ephemeris.errors import InputError
from piazzi.ephemeris.planets import load_ephemeris
from piazzi.ephemeris.sites import Site, load_sites, parse_site, site_states, zenith
from piazzi.ephemeris.timescales import parse_utc, utc_to_tdb_days

AU_M = AU_KM * 1000


def test_sites_agree_with_astropy_to_centimetres_since_1962():
    rng = np.random.default_rng(3)
    mjd = rng.integers(37_700, 60_300, 300)
    # Until 1972 ERFA's UT1 leaves out UTC's drift since midnight, which is worth a metre.
    tdb_days = utc_to_tdb_days(mjd, np.where(mjd < 41_317, 0.001, rng.random(300)))
    itrf_km = parse_site("568").fixed_position_km()
    location = EarthLocation.from_geocentric(*itrf_km, unit=units.km)
    with (
        iers.conf.set_temp("auto_download", False),
        iers.earth_orientation_table.set(iers.IERS_B.open()),
    ):
        position, velocity = location.get_gcrs_posvel(
            Time(J2000_JD, tdb_days, format="jd", scale="tdb")
        )
    ours = geocentric_states(itrf_km, tdb_days) * AU_M
    miss_m = np.linalg.norm(ours[:, :3] - position.xyz.to_value("m").T, axis=1)
    assert miss_m.max() < 0.05
    assert np.abs(ours[:, 3:] / DAY_S - velocity.xyz.to_value("m/s").T).max() < 1e-4


def test_in_1801_the_earth_is_turned_by_the_clock_time():
    itrf_km = parse_site("535").fixed_position_km()
    tdb_days = parse_utc("1801 01 01.82630")
    to_terrestrial = erfa.c2t06a(J2000_JD, tdb_days, sum(erfa.cal2jd(1801, 1, 1)), 0.82630, 0, 0)
    ours_km = geocentric_states(itrf_km, np.array([tdb_days]))[0, :3] * AU_KM
    assert np.linalg.norm(ours_km - itrf_km @ to_terrestrial) < 0.002


def test_ut1_runs_on_through_the_ends_of_its_table():
    tt_minus_ut1_s, *_ = earth_orientation(np.arange(-14_500.0, 20_000.0))
    assert np.abs(np.diff(tt_minus_ut1_s)).max() < 0.5


def test_the_geocentre_is_the_earth():
    ephemeris, days = load_ephemeris(), np.array([0.0, 100.0])
    states = site_states(parse_site("500"), days, ephemeris)
    assert np.array_equal(states, ephemeris.states("earth", days))
    assert np.isnan(zenith(parse_site("500"), days)).all()


def test_a_geodetic_site_agrees_with_astropy():
    expected = EarthLocation.from_geodetic(-70.7494, -30.2446, 2663).to_geocentric()
    itrf_km = parse_site("-70.7494, -30.2446, 2663").itrf_km
    assert itrf_km == pytest.approx([axis.to_value("km") for axis in expected], abs=1e-6)


def test_the_zenith_is_where_height_increases():
    low, high, days = parse_site("13,45"), parse_site("13,45,1000"), np.array([8000.3])
    up = site_states(high, days, load_ephemeris()) - site_states(low, days, load_ephemeris())
    assert zenith(low, days) == pytest.approx(up[:, :3] * AU_KM, abs=1e-6)


def test_codes_are_text_and_forgive_a_spreadsheet():
    assert parse_site("5").name == "Meudon"
    assert parse_site("g96").code == "G96"


def test_added_sites_leave_the_mpcs_list_alone():
    mine = Site.from_geodetic(10, 50, 100, code="005")
    assert load_sites([mine])["005"] == mine
    assert load_sites()["005"].name == "Meudon"


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "no site"),
        ("Greenwich", "no site"),
        ("C51", "no fixed position"),
        ("247", "no fixed position"),
        ("10,95", "not on the Earth"),
        ("10,nan", "not on the Earth"),
        ("10,45,1e9", "not on the Earth"),
        ("10,north", "longitude, latitude"),
        ("1,2,3,4", "longitude, latitude"),
    ],
)
def test_unusable_sites_are_refused(text, cause):
    with pytest.raises(InputError, match=cause):
        parse_site(text)
