import pickle

import numpy as np
import pytest

from piazzi.ephemeris.constants import AU_KM
from piazzi.ephemeris.planets import load_ephemeris
from piazzi.ephemeris.sites import parse_site, site_states
from piazzi.pipeline.core.observations import Astrometry, Exclusion, Kind, Observations
from piazzi.pipeline.error_model.settings import PrivateSite, WeightRule, WeightSettings
from piazzi.pipeline.observations.prepare import prepare_arcs
from tests.pipeline.observations.places import places, prepared


def position(system, *numbers, center=399):
    columns = {f"observer_{axis}": value for axis, value in enumerate(numbers, start=1)}
    return {"observer_system": system, "observer_center": center, **columns}


def offset_km(arc, body="earth"):
    return (arc.observer_au - load_ephemeris().states(body, arc.tdb_days)[:, :3]) * AU_KM


def miss_m(arc, site, row=0):
    expected = site_states(parse_site(site), arc.tdb_days, load_ephemeris())
    return np.linalg.norm(arc.observer_au[row] - expected[row, :3]) * AU_KM * 1000


def test_a_batch_is_cut_into_objects_in_order_of_time():
    table = places(5, designation=["B", "A", "B", "A", "C"], days=[3, 2, 1, 4, 0],
                   station=["046", "046", "568", "046", "???"])  # fmt: skip
    unread = [
        Exclusion("f", 9, "A", "bad"),
        Exclusion("f", 8, "D", "bad"),
        Exclusion("f", 7, "", ""),
    ]
    arcs = prepare_arcs(Astrometry(table, tuple(unread)))
    assert [arc.designation for arc in arcs] == ["B", "A", "C", "D"]
    assert [arc.observations.line.tolist() for arc in arcs] == [[3, 1], [2, 4], [], []]
    assert [[e.line for e in arc.excluded] for arc in arcs] == [[], [9], [5], [8]]
    assert miss_m(arcs[0], "568") < 0.001
    assert miss_m(arcs[0], "046", row=1) < 0.001


def test_an_object_is_prepared_alike_alone_and_in_a_batch():
    one = places(9, days=np.arange(9) / 100, catalogue="USNOB1")
    other = places(9, days=np.arange(9) / 100, designation="2020 XY")
    alone, among = (
        prepared(one, "learned"),
        prepare_arcs(Astrometry(Observations.concatenate([other, one])))[1],
    )
    for name in ("tdb_days", "observer_au", "ra_rad", "sigma_dec_arcsec", "crowding"):
        assert np.array_equal(getattr(alone, name), getattr(among, name))


def test_nothing_gives_no_arcs():
    assert prepare_arcs(Astrometry(Observations.of(0))) == []


@pytest.mark.parametrize(
    ("columns", "reason"),
    [
        ({"station": "Z0Z"}, "unknown site code 'Z0Z'"),
        ({"station": ""}, "no site code"),
        ({"station": "C51"}, "C51 (WISE) has no fixed position"),
        ({"station": "247"}, "no fixed position"),
        ({"date": "1500-01-01"}, "covers 1549-12-31 to 2650-01-25"),
        ({"date": "2700-01-01"}, "outside the ephemeris"),
        ({"utc_mjd": np.nan}, "no date"),
        ({"dec_rad": np.nan}, "no right ascension and declination"),
        (position("ICRF_KM", 7000, 0, np.nan), "incomplete"),
        (position("ICRF_KM", 0.01, 0, 0), "inside the Earth"),
        (position("ICRF_AU", 7000, 0, 0), "outside the solar system"),
        (position("ICRF_KM", 7000, 0, 0, center=-82), "body -82"),
        (position("IAU", 10, 20, 0, center=301), "body 301"),
        (position("WGS84", 10, 120, 0), "not on the Earth"),
        (position("ITRF", 10, 0.6, 0.8), "not on the Earth"),
        (position("ECLIPTIC", 1, 0, 0), "none of WGS84"),
        ({"kind": Kind.DELAY, "radar_value": 1e8, "radar_sigma": 0}, "sigma above zero"),
        ({"kind": Kind.DOPPLER, "radar_value": 1, "radar_sigma": 1}, "frequency"),
        ({"kind": Kind.DELAY, "radar_value": 1, "radar_sigma": 1, "transmitter": "Z0Z"}, "Z0Z"),
    ],
)
def test_an_unusable_row_is_excluded_and_the_others_kept(columns, reason):
    arc = prepared(Observations.concatenate([places(), places(line=7, **columns)]))
    ((file, line, designation, message, radar),) = arc.excluded
    assert (len(arc), file, line, designation) == (1, "night/one.obs", 7, "2020 AB")
    assert reason in message
    assert radar == ("kind" in columns)


def test_each_roving_record_has_its_own_place():
    arc = prepared(places(2, station="247", **position("WGS84", [10, 250], [50, -30], [100, 2000])))
    assert miss_m(arc, "10,50,100") < 0.001
    assert miss_m(arc, "-110,-30,2000", row=1) < 0.001


def test_itrf_is_cylindrical():
    x, y, z = parse_site("568").itrf_km
    cylindrical = position("ITRF", np.degrees(np.arctan2(y, x)), np.hypot(x, y), z)
    assert miss_m(prepared(places(station="247", **cylindrical)), "568") < 0.001


@pytest.mark.parametrize(
    ("given", "body", "expected_km"),
    [
        (position("ICRF_KM", 5530.3, -4255.1, 550.2), "earth", [5530.3, -4255.1, 550.2]),
        (position("ICRF_AU", 0.01, 0, -1), "earth", [0.01 * AU_KM, 0, -AU_KM]),
        (position("ICRF_KM", 2.6e8, 0, 0, center=10), "sun", [2.6e8, 0, 0]),
    ],
)
def test_a_spacecraft_needs_no_listed_code(given, body, expected_km):
    arc = prepared(places(station="S_C", **given))
    assert offset_km(arc, body)[0] == pytest.approx(expected_km, abs=1e-6)


def test_an_occultation_may_be_seen_from_inside_the_earth():
    arc = prepared(places(station="275", **position("ICRF_KM", 2202, -1177, 2416)))
    assert offset_km(arc)[0] == pytest.approx([2202, -1177, 2416], abs=1e-6)


def test_a_private_site():
    site = PrivateSite(code="HOME", longitude_deg=10, latitude_deg=50, height_m=100)
    assert miss_m(prepared(places(station="HOME"), sites=(site,)), "10,50,100") < 0.001


def test_settings_survive_pickling_and_can_be_a_key():
    settings = WeightSettings(rules=(WeightRule(station="535", sigma_arcsec=5),))
    assert {settings: 1}[pickle.loads(pickle.dumps(settings))] == 1
