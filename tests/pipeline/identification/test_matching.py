"""Tracklets against orbits: simulated ones for each rule, and real ones for the whole."""

from dataclasses import replace

import numpy as np
import pytest

import piazzi
from piazzi.ephemeris.constants import ARCSEC_RAD, AU_KM
from piazzi.ephemeris.swarm import carry_states
from piazzi.pipeline import stages
from piazzi.pipeline.core.observations import Observations
from piazzi.pipeline.core.orbit import Magnitude
from piazzi.pipeline.core.settings import FitSettings
from piazzi.pipeline.formats.orbits import catalogue
from piazzi.pipeline.formats.orbits.files import read_orbits, write_orbits
from piazzi.pipeline.formats.orbits.mpc_lines import mpcorb_line
from piazzi.pipeline.identification.confirmation import Claim
from piazzi.pipeline.identification.known import KnownOrbits
from piazzi.pipeline.identification.settings import IdentifySettings
from piazzi.pipeline.prediction.spread import likely_orbits
from tests.scenes import EPOCH, arc_of, asteroid, flyby, nights, observe, one_opposition, save
from tests.validation import tracklets
from tests.validation.cases import arcs


def seen(orbit, days, name="t1", north_arcsec=0.0, seed=3):
    table = observe(replace(orbit, designation=name), days, seed=seed)
    return replace(table, dec_rad=table.dec_rad + np.multiply(north_arcsec, ARCSEC_RAD))


def verdict(table, *orbits, **settings):
    [found] = stages.identify([arc_of(table)], KnownOrbits(orbits), IdentifySettings(**settings))
    return found


def test_real_detections_are_those_that_the_survey_named(data):
    hidden, truth = tracklets.ztf_detections()
    found = piazzi.identify(hidden, tracklets.JPL_CATALOGUE).table
    assert truth.notna().sum() == 1208
    assert (found.object == truth).sum() >= 0.99 * 1208
    assert (found.object == truth)[found.object.notna()].all()


def test_real_tracklets_go_back_to_their_parents_and_to_no_other(data):
    files = ("neo/2023DW.obs80", "neo/2024_yr4.obs80", "neo/2008_JL3.obs80", "neo/2015AB.obs80")
    cuts = [*tracklets.cuts("Rubin short arcs"), *(tracklets.cut(arcs(f)[0]) for f in files)]
    known = KnownOrbits([each.parent.orbit for each in cuts])
    right = [*map(tracklets.is_right, tracklets.verdicts(cuts, known))]
    assert all(right[-4:])
    assert np.mean(right) > 0.9
    assert not any(f.designation for f in tracklets.verdicts(cuts, known, tracklets.without_parent))


@pytest.mark.parametrize("days", [nights(30), nights(30)[:1], nights(30, 32)])
def test_an_orbit_with_no_covariance_is_given_the_stated_one(days):
    assert verdict(seen(asteroid(), days, north_arcsec=1.5), asteroid()).designation == "2020 SA"
    off = seen(asteroid(), days, north_arcsec=9)
    assert verdict(off, asteroid()).candidates == ()
    assert verdict(off, asteroid(), orbit_sigma_arcsec=5).candidates[0].designation == "2020 SA"


def test_both_uncertainties_count():
    orbit = one_opposition().orbit
    off = seen(asteroid(), nights(3), north_arcsec=5)
    assert verdict(off, orbit).candidates == ()
    rough = np.full(3, 3.0)
    off = replace(off, rms_dec_arcsec=rough, rms_ra_cosdec_arcsec=rough)
    assert verdict(off, orbit).candidates[0].designation == "2020 SA"


def test_a_long_bent_region_is_followed():
    [best] = verdict(seen(asteroid(), nights(300)), one_opposition().orbit).candidates
    assert best.match.separation_arcsec > 100
    assert best.match.miss_sigmas < 3


def test_the_right_place_with_the_wrong_motion_is_no_match():
    crossing = seen(asteroid(), nights(30), north_arcsec=[-6, 0, 6])
    assert verdict(crossing, asteroid()).candidates == ()


@pytest.mark.parametrize("row", range(4))
def test_one_outlier_in_four_is_passed_over(row):
    days = EPOCH + 30.3 + 0.01 * np.arange(4)
    spoilt = seen(asteroid(), days, north_arcsec=60 * (np.arange(4) == row))
    assert verdict(spoilt, asteroid()).designation == "2020 SA"


def test_two_orbits_that_both_fit_are_ambiguous_until_one_is_forbidden():
    table, twin = seen(asteroid(), nights(30)), asteroid("2020 SC", i_deg=12.0002)
    found = verdict(table, asteroid(), twin)
    assert (found.status, found.designation) == ("ambiguous", None)
    assert {each.designation for each in found.candidates} == {"2020 SA", "2020 SC"}
    assert verdict(table, asteroid(), twin, forbid=("t1 = K20S00C",)).designation == "2020 SA"


def test_one_object_is_not_in_two_places_at_once():
    def statuses(north_arcsec):
        pair = seen(asteroid(), nights(30)), seen(asteroid(), nights(30), "t2", north_arcsec)
        found = stages.identify([*map(arc_of, pair)], KnownOrbits([asteroid()]), IdentifySettings())
        return [each.status for each in found]

    assert statuses(0.0) == ["clear"] * 2
    assert statuses(2.0) == ["ambiguous"] * 2


def test_a_detection_far_brighter_than_the_object_is_in_doubt():
    bright, faint = (replace(asteroid(), magnitude=Magnitude(h, None)) for h in (14.0, 19.0))
    table = seen(bright, nights(30)[:1])
    assert [verdict(table, orbit).status for orbit in (bright, faint)] == ["clear", "ambiguous"]


@pytest.mark.parametrize("miss_km", [20_000, 0])
def test_an_object_hours_from_the_earth_is_found_even_if_it_hits(tmp_path, miss_km):
    write_orbits([flyby(miss_km, speed_km_s=6.0)], tmp_path / "orbits.dat")
    [orbit] = read_orbits(tmp_path / "orbits.dat")
    tables = [seen(orbit, EPOCH + day + np.arange(3) / 500, f"t{day}") for day in (1.2, 1.85)]
    later = seen(asteroid(), nights(3), "other")
    found = piazzi.identify(save(tmp_path / "a.csv", *tables, later), tmp_path / "orbits.dat")
    assert found.table.candidates.tolist() == [["2020 SB"], ["2020 SB"], []]


def test_the_u_of_mpcorb_widens_the_search_along_the_orbit(tmp_path):
    orbit = asteroid()
    late = replace(orbit, state=replace(orbit.state, tdb_days=EPOCH + 0.02))
    file, line = save(tmp_path / "night.csv", seen(late, nights(30))), mpcorb_line(orbit)

    def found(u):
        (tmp_path / "orbits.dat").write_text(line[:105] + u + line[106:])
        return piazzi.identify(file, tmp_path / "orbits.dat").to_documents()[0]["object"]

    assert [found(u) for u in " 04"] == [None, None, "2020 SA"]


@pytest.mark.parametrize("name", ["formats/MPCORB.excerpt.DAT", "masses/sbdb_H_lt_12_2022.json"])
def test_the_bulk_reader_and_integrator_agree_with_the_ordinary_ones(data, name):
    table = catalogue.read_catalogue(data / name, EPOCH).table[::3][-100:]
    orbits = {
        orbit.designation: orbit for orbit in read_orbits(data / name, table["name"].tolist())
    }
    carried = carry_states(table["tdb_days"], table["state"], np.array([EPOCH]))[:, 0]
    expected = np.array([orbits[each].at(EPOCH).state.vector for each in table["name"]])
    assert abs(carried - expected)[:, :3].max() * AU_KM < 0.1


def test_a_cached_catalogue_gives_the_same_until_its_file_changes(tmp_path, monkeypatch, caplog):
    file, orbits = save(tmp_path / "a.csv", seen(asteroid(), nights(30))), tmp_path / "orbits.dat"
    orbits.write_text(f"{mpcorb_line(asteroid())}\n{mpcorb_line(asteroid('2020 SC'))[:99]}\n")
    [plain] = piazzi.identify(file, orbits).table.separation_arcsec
    monkeypatch.setenv("PIAZZI_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr(catalogue, "CACHED_FROM_BYTES", 0)
    piazzi.identify(file, orbits)
    caplog.clear()
    with monkeypatch.context() as patch:
        patch.delattr(catalogue, "orbit_records")
        [cached] = piazzi.identify(file, orbits).table.separation_arcsec
    assert cached == pytest.approx(plain, abs=1e-4)
    assert "orbits.dat, line 2: the line ends before column 103" in caplog.text
    write_orbits([asteroid("2020 SD")], orbits)
    assert piazzi.identify(file, orbits).table.object.tolist() == ["2020 SD"]


def refused(*tables):
    parent = one_opposition()
    whole = Observations.concatenate([parent.arc.observations, *tables])
    whole = arc_of(replace(whole, designation=np.full(len(whole), "2020 SA")))
    return set(stages.confirm(Claim(whole, [*map(arc_of, tables)], FitSettings(), parent.orbit)))


def test_the_refit_refuses_only_the_tracklet_that_does_not_belong():
    good, bad = seen(asteroid(), nights(14)), seen(asteroid(), nights(0), "t2", north_arcsec=6)
    assert refused(bad, good) == {"t2"}


def test_of_two_tracklets_that_fit_only_apart_neither_joins():
    orbits = likely_orbits(one_opposition().orbit, 20)[::10]
    one, other = (seen(o, nights(100) + 0.005 * n, f"t{n}") for n, o in enumerate(orbits))
    assert refused(one) == refused(other) == set()
    assert refused(one, other) == {"t0", "t1"}


def test_the_command(cli, tmp_path):
    stranger = seen(asteroid(a_au=2.7), nights(30), "label 7")
    file = save(tmp_path / "night.psv", seen(asteroid(), nights(30)), stranger)
    write_orbits([asteroid()], orbits := tmp_path / "orbits.dat")
    done = cli("identify", file, "--catalogue", orbits, "--json")
    assert done.status == 0
    found = [(each["tracklet"], each["object"], len(each["candidates"])) for each in done.json]
    assert found == [("t1", "2020 SA", 1), ("7", None, 0)]
    assert "3 clear, 3 unknown" in cli("identify", file, "--catalogue", orbits, "--detections").out

    for arguments, cause in [
        ((), "--catalogue"),
        (("--catalogue", file), "holds no orbit"),
        (("--catalogue", tmp_path), "store"),
        (("--catalogue", orbits, "--orbit-sigma", "0"), "above 0"),
        (("--catalogue", orbits, "--forbid", "t1="), "TRACKLET=OBJECT"),
    ]:
        done = cli("identify", file, *arguments)
        assert (done.status, done.out) == (2, "")
        assert cause in done.err


def test_the_command_reports_what_it_excluded_and_what_forbids_nothing(cli, tmp_path):
    file = save(
        tmp_path / "night.psv", seen(asteroid(), nights(30)), seen(asteroid(), nights(31), "t2")
    )
    lines = file.read_text().splitlines()
    lines[-1] = lines[-1].replace("|20", "|xx", 1)
    file.write_text("\n".join(lines))
    write_orbits([asteroid()], orbits := tmp_path / "orbits.dat")
    command = ("identify", file, "--catalogue", orbits, "--json", "--forbid")

    done = cli(*command, "t1=K20S00A")
    assert [each["status"] for each in done.json] == ["unknown", "clear"]
    assert [[e["line"] for e in each["exclusions"]] for each in done.json] == [[], [len(lines)]]
    assert "no effect" not in done.err + cli(*command, "t1", "--object", "t2").err
    assert "there is no tracklet 'tl'" in cli(*command, "tl").err
    assert "there is no known object '2020 SB'" in cli(*command, "t1=2020 SB").err


@pytest.mark.parametrize("name", ["2020 SA", "P/2020 S9"])
def test_jpls_condition_code_counts(tmp_path, name):
    """The object is 0.05° ahead of its orbit: as U = 4 allows after ten years, and U = 2 not."""
    tracklet, counts = arc_of(seen(asteroid(), nights(30))), []
    for code in (2, 4):
        (path := tmp_path / "query.csv").write_text(
            "full_name,epoch,a,e,i,om,w,ma,condition_code,last_obs\n"
            f"{name},2459115.5,2.6000000,0.1500000,12.00000,350.00000,340.00000,21.95000,"
            f"{code},2010-09-23\n"
        )
        known = catalogue.read_catalogue(path, EPOCH)
        counts += [len(stages.identify([tracklet], known, IdentifySettings())[0].candidates)]
    assert counts == [0, 1]
