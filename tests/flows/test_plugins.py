import pytest

from piazzi import InputError
from piazzi.flows.config import load_config
from piazzi.flows.dry_run import dry_run
from tests.flows.fixtures import (
    computed,
    reduced,
    run_json,
    states,
    stored,
    write_config,
    write_objects,
)

MODULE = """
import os
import time

import numpy as np

from factor import FACTOR


def straight_line(places):
    ra, dec = np.radians(places["ra_deg"]), np.radians(places["dec_deg"])
    lines = np.column_stack([np.cos(dec) * np.cos(ra), np.cos(dec) * np.sin(ra), np.sin(dec)])
    positions, jd = places["observer_au"] + 1.7 * lines, places["jd_tdb"]
    return [[jd[0], *positions[0], *(positions[-1] - positions[0]) / (jd[-1] - jd[0])]]


def wider(observations, sigmas_arcsec):
    return FACTOR * sigmas_arcsec


def choosy(observations, sigmas_arcsec):
    if "S000003" in observations.designation:
        raise ValueError("not this one")
    return sigmas_arcsec


def by_a_file(observations, sigmas_arcsec):
    with open(os.path.join(os.path.dirname(__file__), "scale.txt")) as file:
        return float(file.read()) * sigmas_arcsec


def aphelion(fit, scale=1):
    return {"aphelion_au": scale * fit.orbit.a.value * (1 + fit.orbit.e)}


def unruly(fit):
    print("noise on standard output")
    if fit.designation == "S000002":
        raise ZeroDivisionError("no good")
    if fit.designation == "S000003":
        os._exit(3)
    return {"fine": True}


def misinformed(fit):
    import piazzi

    piazzi.read_orbits("absent.json")


def census(fits, unit="au"):
    axes = [fit.orbit.a.to_value(unit) for fit in fits if fit.succeeded]
    return {"objects": len(fits), "largest_a": max(axes)}


def fatal(fits):
    os._exit(3)


def fatal_while_sending(fits):
    from prefect.logging import handlers

    [queue] = handlers._api_log_sink.args
    queue._wlock.acquire()
    os._exit(3)


def endless(places):
    time.sleep(3600)
"""


@pytest.fixture
def config(tmp_path):
    (tmp_path / "mine.py").write_text(MODULE)
    (tmp_path / "factor.py").write_text("FACTOR = 2\n")
    return write_config(tmp_path, 4)


def test_a_method_a_rule_and_a_stage_beside_the_config_all_take_effect(config):
    plain = stored(reduced(config).store)["S000001"]
    stage = "stages=[{name: far, function: 'mine:aphelion', options: {scale: 10}}]"
    own = ["preliminary.method=mine:straight_line", "weighting.plugin=mine:wider", stage]
    store = reduced(config, *own).store
    fit = stored(store)["S000001"]
    assert fit["preliminary_roots"][0]["method"] == "mine:straight_line"
    assert fit["chi2"] == pytest.approx(plain["chi2"] / 4, rel=1e-3)
    elements = fit["elements"]
    far = stored(store, stage="far")["S000001"]["aphelion_au"]
    assert far == pytest.approx(10 * (2 * elements["a_au"] - elements["q_au"]))


def test_editing_a_plugin_or_what_it_imports_repeats_its_stage(config, tmp_path):
    stage = "stages=[{name: far, function: 'mine:aphelion'}]"
    reduced(config, stage)
    (tmp_path / "unrelated.py").write_text("X = 1\n")
    assert computed(reduced(config, stage)) == {}
    (tmp_path / "factor.py").write_text("FACTOR = 30\n")
    assert computed(reduced(config, stage)) == {"far": 4}


def test_fit_finds_a_plugin_beside_its_config(config, cli, tmp_path):
    change = "preliminary.method=mine:straight_line"
    fits = cli("fit", tmp_path / "incoming", "--config", config, "--set", change, "--json").json
    assert {fit["preliminary_roots"][0]["method"] for fit in fits} == {"mine:straight_line"}


def test_a_missing_plugin_is_refused_before_any_work(config):
    with pytest.raises(InputError, match="mine has no function absent"):
        load_config(config, ["weighting.plugin=mine:absent"])


def test_options_that_a_stage_does_not_take_are_refused_before_any_fit(config, tmp_path):
    with pytest.raises(InputError, match="unexpected keyword argument 'scael'"):
        reduced(config, "stages=[{name: far, function: 'mine:aphelion', options: {scael: 10}}]")
    assert stored(tmp_path / "store", 1) == {}


def test_a_stage_that_lets_an_error_of_piazzi_through_has_failed(config):
    report = reduced(config, "stages=[{name: other, function: 'mine:misinformed'}]")
    assert (len(report.problems), report.succeeded) == (4, False)
    assert "absent.json" in report.problems[0]


def test_a_weighting_rule_that_fails_on_one_object_costs_only_that(config):
    report = reduced(config, "weighting.plugin=mine:choosy")
    assert report.outcomes == {"converged": 3, "error": 1}
    assert "not this one" in stored(report.store)["S000003"]["message"]


def test_plugins_that_raise_hang_or_kill_their_worker_cost_only_their_objects(config, served):
    expected = states(reduced(config, "name=plain", "rejection.reject_chi2=8.001").store)
    changes = [
        "stages=[{name: unruly, function: 'mine:unruly'}]",
        "overrides.S000004={preliminary: {method: 'mine:endless'}, budget: {max_seconds: 1}}",
        "execution={workers: 1, chunk_size: 2}",
    ]
    [report] = run_json(config, *(f"--set={change}" for change in changes), env=served, status=1)
    fits = stored(report["store"])
    assert {name: fit["outcome"] for name, fit in fits.items()} == {
        "S000001": "converged",
        "S000002": "converged",
        "S000003": "error",
        "S000004": "over_budget",
    }
    assert states(report["store"]) == expected | {"S000003": None, "S000004": None}
    assert stored(report["store"], stage="unruly")["S000001"]["fine"]
    assert "The stage unruly failed for S000002: ZeroDivisionError: no good" in report["problems"]
    # Only the death may have been chance, so only it is tried again.
    assert computed(reduced(config, *changes[1:])) == {"fit": 1}


def test_a_stage_may_see_the_whole_run_and_is_repeated_when_any_orbit_changes(config, tmp_path):
    write_objects(tmp_path / "incoming" / "short.obs80", [9], nights=[0])
    stage = "stages=[{name: census, function: 'mine:census', scope: run}]"
    report = reduced(config, stage)
    largest = max(fit["elements"]["a_au"] for fit in stored(report.store).values() if fit["state"])
    [found] = stored(report.store, stage="census").values()
    assert found == {"objects": 5, "largest_a": pytest.approx(largest)}
    assert 'census: {"objects":5' in report.summary
    assert computed(reduced(config, stage)) == {}

    write_objects(tmp_path / "incoming" / "more.obs80", [5])
    foreseen = dry_run(load_config(config, [stage]))
    assert ("census", "test", "orbits changed") in set(foreseen)
    assert computed(reduced(config, stage)) == {"preliminary": 1, "fit": 1, "census": 1}
    assert stored(report.store, stage="census")["test"]["objects"] == 6


def test_a_stage_of_the_run_that_raises_or_kills_its_worker_costs_only_itself(config, served):
    stages = [
        "{name: fatal, function: 'mine:fatal', scope: run}",
        "{name: wrong, function: 'mine:census', scope: run, options: {unit: kg}}",
        "{name: census, function: 'mine:census', scope: run}",
    ]
    [report] = run_json(config, f"--set=stages=[{', '.join(stages)}]", env=served, status=1)
    assert report["outcomes"] == {"converged": 4}
    died, raised = report["problems"]
    assert died == "The stage fatal failed for test: the process that worked on it died"
    assert raised.startswith("The stage wrong failed for test: UnitConversionError")
    assert stored(report["store"], stage="census")["test"]["objects"] == 4


@pytest.mark.long
def test_a_run_ends_though_its_worker_died_while_sending_an_event(config, served):
    stage = "{name: fatal, function: 'mine:fatal_while_sending', scope: run}"
    [report] = run_json(config, f"--set=stages=[{stage}]", env=served, status=1)
    [died] = report["problems"]
    assert died.endswith("the process that worked on it died")


@pytest.mark.parametrize(
    ("change", "stage"), [("rejection.reject_chi2=9", "fit"), ("weights=true", "weights")]
)
def test_a_rule_that_fails_on_a_later_run_leaves_no_result_with_other_weights(
    config, tmp_path, change, stage
):
    rule, scale = "weighting.plugin=mine:by_a_file", tmp_path / "scale.txt"
    scale.write_text("3")
    expected = stored(
        reduced(config, rule, change, f"store={tmp_path / 'other'}").store, stage=stage
    )
    reduced(config, rule)
    scale.unlink()
    broken = reduced(config, rule, change)
    assert "scale.txt" in broken.warnings[0]
    assert not any(
        each.get("state") or each.get("weights")
        for each in stored(broken.store, stage=stage).values()
    )
    scale.write_text("3")
    assert stored(reduced(config, rule, change).store, stage=stage) == expected


def test_a_plugin_edited_during_a_sweep_is_imported_afresh(tmp_path, served):
    (tmp_path / "restless.py").write_text(
        "from pathlib import Path\n"
        "VERSION = 1\n"
        "def version(fit):\n"
        "    path = Path(__file__)\n"
        "    path.write_text(path.read_text().replace('N = 1', 'N = 22', 1))\n"
        "    return {'version': VERSION}\n"
    )
    stage = {"name": "version", "function": "restless:version"}
    config = write_config(tmp_path, 1, stages=[stage], sweep={"rejection.reject_chi2": [8, 9]})
    runs = [report["run"] for report in run_json(config, env=served)]
    assert [stored(tmp_path / "store", run, "version")["S000001"]["version"] for run in runs] == [
        1,
        22,
    ]
