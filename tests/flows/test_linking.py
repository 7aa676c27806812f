"""Tracklets that arrive night by night, and the objects that they join."""

import pytest

import piazzi
from piazzi.flows.config import load_config
from piazzi.flows.dry_run import dry_run
from piazzi.flows.planning import catalogue
from piazzi.pipeline.formats.orbits.files import write_orbits
from tests.flows.fixtures import computed, reduced, run_json, stored, write_config
from tests.pipeline.identification.test_matching import seen
from tests.scenes import asteroid, nights, save

KNOWN, OTHER = asteroid(), asteroid("2020 SC", a_au=2.9)
EARLY = nights(-8, -3, 2, 8)


@pytest.fixture
def config(tmp_path):
    (tmp_path / "incoming").mkdir()
    parents = (seen(orbit, EARLY, orbit.designation, seed=11) for orbit in (KNOWN, OTHER))
    save(tmp_path / "incoming" / "0.psv", *parents)
    return write_config(tmp_path, identify=True)


def arrive(config, name, *tables):
    save(config.parent / "incoming" / f"{name}.psv", *tables)


def read(report):
    return {name: fit["observations"]["read"] for name, fit in stored(report.store).items()}


def statuses(report):
    return {name: each["status"] for name, each in stored(report.store, stage="identify").items()}


@pytest.mark.parametrize("rows_in_memory", [60_000, 10])
def test_links_are_made_kept_and_undone(config, monkeypatch, rows_in_memory):
    monkeypatch.setattr(catalogue, "ROWS_IN_MEMORY", rows_in_memory)
    reduced(config)
    arrive(config, 1, seen(KNOWN, nights(12), "t1"), seen(OTHER, nights(12)[:1], "t2"))
    assert {each.subject for each in dry_run(load_config(config))} == {"t1", "t2"}
    report = reduced(config)
    assert read(report) == {"2020 SA": 15, "2020 SC": 13}
    assert "t1 is 2020 SA" in report.summary
    assert list(dry_run(load_config(config))) == []
    assert computed(reduced(config)) == {}

    arrive(config, 2, seen(KNOWN, nights(15), "t3"))
    report = reduced(config)
    assert computed(report) == {"identify": 1, "preliminary": 1, "fit": 1}
    assert read(report) == {"2020 SA": 18, "2020 SC": 13}

    report = reduced(config, "identify.forbid=[t1=2020 SA]")
    assert read(report) == {"2020 SA": 15, "2020 SC": 13, "t1": 3}
    assert statuses(report) == {"t1": "unknown", "t2": "joined", "t3": "joined"}
    assert not any("no effect" in warning for warning in report.warnings)


def test_a_first_run_on_workers_joins_what_came_with_its_object(config, served):
    arrive(config, 1, seen(KNOWN, nights(12), "t1"))
    [report] = run_json(config, "--set", "execution.workers=2", env=served)
    assert report["outcomes"] == {"converged": 2}
    later = save(config.parent / "later.psv", seen(OTHER, nights(14), "t2"))
    assert piazzi.identify(later, report["store"]).table.object.tolist() == ["2020 SC"]


def test_an_ambiguous_match_is_reported_and_not_joined(config):
    arrive(config, 1, seen(KNOWN, EARLY + 1, "2020 SD"), seen(KNOWN, nights(12), "t1"))
    report = reduced(config, "identify.forbid=[tl=2020 SD]")
    assert "there is no tracklet 'tl'" in " ".join(report.warnings)
    assert read(report)["t1"] == 3
    [item] = report.attention
    assert (item["object"], item["code"]) == ("t1", "ambiguous_match")
    assert "2020 SA" in item["text"]
    assert "2020 SD" in item["text"]
    report = reduced(config, "identify.forbid=[t1=2020 SD]")
    assert (read(report)["2020 SA"], report.attention) == (15, [])


def test_a_catalogue_names_new_objects_but_the_refit_overrules_it(config):
    new, stale = asteroid("2020 SE", a_au=3.1), asteroid(i_deg=12.02)
    write_orbits([new, stale], config.parent / "known.dat")
    arrive(config, 1, seen(new, nights(12), "t1"), seen(stale, nights(0), "t2"))
    section = {"catalogue": "known.dat", "forbid": ["t2=2020 SE", "t1=2020 SF"]}
    report = reduced(write_config(config.parent, identify=section))
    assert "there is no known object '2020 SF'" in " ".join(report.warnings)
    assert statuses(report) == {"t1": "joined", "t2": "refused"}
    assert read(report) == {"2020 SA": 12, "2020 SC": 12, "2020 SE": 3, "t2": 3}

    (config.parent / "known.dat").unlink()
    report = reduced(config)
    assert read(report)["2020 SE"] == 3
    [problem] = report.problems
    assert "known.dat: no such file" in problem


def test_a_link_is_judged_again_when_its_observations_change(config):
    arrive(config, 1, seen(KNOWN, nights(12), "t1"))
    assert statuses(reduced(config)) == {"t1": "joined"}
    arrive(config, 2, seen(asteroid(a_au=2.7), nights(13), "t1"))
    assert read(reduced(config)) == {"2020 SA": 12, "2020 SC": 12, "t1": 6}


def test_of_two_unnamed_arcs_the_shorter_joins_the_longer(config):
    new = asteroid(a_au=3.1)
    arrive(config, 1, seen(new, EARLY, "long", seed=11), seen(new, nights(10, 12, 15), "short"))
    report = reduced(config)
    assert statuses(report) == {"long": "unknown", "short": "joined"}
    assert read(report)["long"] == 21
