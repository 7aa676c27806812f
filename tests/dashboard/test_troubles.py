"""What the pages say when something is wrong, and whether their advice works. In Chromium."""

import re
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import pytest
import yaml

import piazzi
from benchmarks.bare_flow import reduce
from piazzi.dashboard.rendering import run_url
from piazzi.flows.config import load_config
from piazzi.flows.store.writer import StoreWriter
from tests.dashboard.browsing import facts, first_column, submit, visit
from tests.dashboard.conftest import serving
from tests.scenes import CERES, asteroid, nights, observe, save
from tests.stores import FAILED, MOVED, REMOVED


def test_tc3_stays_on_the_front_page_whatever_runs_after_it(page, data, tmp_path):
    sources = [str(data / "neo" / "2008TC3.obs80")]
    reduce(load_config(None, {"name": "night", "sources": sources, "store": str(tmp_path)}))
    reduce(load_config("pallas", {"store": str(tmp_path)}))

    def front_page():
        visit(page, str(client.base_url))
        assert page.locator("#attention h3").first.inner_text() == "Impacts: 1"
        assert "2008 TC3: IMPACT on the Earth at 2008-10-07" in page.inner_text("#attention")
        assert "1 impact" in page.locator("#history tbody tr").last.inner_text()
        return page.inner_text("main")

    with serving(tmp_path) as client, StoreWriter(tmp_path) as store:
        assert "Latest run: pallas" in front_page()
        with suppress(KeyboardInterrupt), store.record("night", {}):
            running = front_page()
            raise KeyboardInterrupt
        for text in (running, front_page()):
            assert text.count("Not known: the run has not completed.") == 3
            assert "No orbit has moved" not in text


def test_an_object_that_drops_out_is_named(page):
    visit(page, "/")
    assert REMOVED in page.inner_text("#attention-vanished")


def test_a_sampled_region_has_the_figures_and_words_of_the_command(page, troubled, cli, tmp_path):
    visit(page, f"{troubled}/runs/1/objects/P10vASK?at=2016-06-14T08:00&site=568")
    shown = facts(page, "#sky")
    radii = shown["68% and all lie within (″)"]
    assert "1 σ half-axes (″)" not in shown
    assert float(radii.split()[0].replace(",", "")) == pytest.approx(21_400, rel=0.3)
    orbit = page.request.get(f"{troubled}/runs/1/files/objects/P10vASK/orbit.json").text()
    (tmp_path / "orbit.json").write_text(orbit)
    told = cli("predict", tmp_path / "orbit.json", "--at", "2016-06-14T08:00", "--site", "568").out
    assert f"{radii} *" in told
    assert page.locator("#sky p", has_text="No ellipse holds").inner_text() in " ".join(
        told.split()
    )


def test_the_mass_pages_banner_and_red_row_tell_of_one_shift(page, tmp_path):
    """Ceres's old positions, with sigmas so small that their eras disagree."""
    changes = {"store": str(tmp_path), "weighting.rules": [{"sigma_arcsec": 0.5, "force": "in"}]}
    reduce(load_config("ceres", changes | {"mass.method": "variational"}))
    with serving(tmp_path) as client:
        visit(page, f"{client.base_url}/runs/1/masses/jupiter")
    banner = page.locator(".note", has_text="The spread exceeds").inner_text()
    part, _, _, shift, sigmas, over_chance = page.locator(
        "#left-out tr.alarm > *"
    ).all_inner_texts()
    assert f"without {part}, GM moves by {shift.lstrip('−')} km³/s²" in banner
    assert f"{sigmas} formal sigmas, and {over_chance} times what chance" in banner


def test_the_search_takes_any_spelling(page, tmp_path):
    """Simulated observations, under real names."""
    names = {"I6070": "186070", "K25P08B": "2025 PB8", "2025PB8": "2025 PB8", "(8205)": "8205"}
    names |= {"ceres": "1"}
    tables = [observe(asteroid(name), nights(-8, 0, 8)) for name in ("186070", "2025 PB8", "8205")]
    sources = [str(save(tmp_path / "seen.psv", *tables)), str(CERES)]
    store = reduce(load_config(None, {"sources": sources, "store": str(tmp_path / "store")})).store
    with serving(store) as client:
        visit(page, f"{client.base_url}/runs/1")
        for spelling, name in names.items():
            page.get_by_label("Designation").fill(spelling)
            submit(page, "Search")
            assert first_column(page, "#objects") == [name]


def test_a_page_past_the_end_is_the_last_page(page):
    visit(page, "/compare?old=3&new=4&page=99")
    assert MOVED in first_column(page, "#orbits")
    visit(page, "/runs/4?page=99")
    assert "page 2 of 2" in page.inner_text("#objects .pager")


def test_the_comparison_shows_the_digits_that_changed(page, runs):
    visit(page, "/compare?old=3&new=4")
    cells = page.locator("#orbits tbody tr").first.locator("td").all_inner_texts()[-3:]
    store = piazzi.open_store(runs)
    old, new = (store.objects(run=run).set_index("object").loc[MOVED] for run in (3, 4))
    for cell, key in zip(cells, ("a_au", "e", "i_deg"), strict=True):
        before, after = map(float, cell.split("→"))
        assert after - before == pytest.approx(new[key] - old[key], rel=0.1)


def test_outcomes_are_combined_and_the_json_is_that_of_the_table(page, troubled):
    every = page.request.get(f"{troubled}/api/runs/1/objects?page_size=1000").json()["objects"]
    visit(page, f"{troubled}/runs/1?page_size=1000&sort=used")

    def assert_shown(is_wanted):
        submit(page, "Search")
        listed = first_column(page, "#objects")
        assert 0 < len(listed) < len(every)
        assert {*listed} == {each["object"] for each in every if is_wanted(each["outcome"])}
        for button in page.get_by_role("link", name="JSON", exact=True).all():
            if "/objects" in (address := button.get_attribute("href")):
                break
        given = page.request.get(troubled + address).json()["objects"]
        assert [each["object"] for each in given] == listed

    page.get_by_label("not converged").check()
    assert_shown(lambda outcome: outcome != "converged")
    page.get_by_label("not converged").uncheck()
    page.get_by_label("converged", exact=True).check()
    page.get_by_label("failed").check()
    assert_shown(lambda outcome: outcome != "underdetermined")


def test_a_possible_impact_is_not_stated_as_a_fact(page, data, tmp_path):
    """The first few positions of 2008 TC3, of which some likely orbits hit."""
    lines = (data / "neo" / "2008TC3.obs80").read_text().splitlines(keepends=True)
    (early := tmp_path / "early.obs80").write_text("".join(lines[:7]))
    store = reduce(
        load_config(None, {"sources": [str(early)], "store": str(tmp_path / "store")})
    ).store
    with serving(store) as client:
        visit(page, f"{client.base_url}/runs/1")
        assert page.inner_text("#objects .tag.alarm") == "possible impact"
        for address in ("/", "/runs/1/objects/2008 TC3?at=2008-10-09"):
            visit(page, f"{client.base_url}{address}")
            text = page.inner_text("main")
            assert "Possible impact on the Earth" in text
            assert not re.search("IMPACT|[Tt]he orbit hits|There is no position", text)


def test_an_underdetermined_object_says_when_and_where_to_look(page, troubled):
    visit(page, f"{troubled}/runs/1/objects/P10vASK")
    shown = facts(page, "#chance")
    [site] = re.findall(r"from site (\w+)", page.inner_text("#chance"))
    orbit = page.request.get(f"{troubled}/runs/1/files/objects/P10vASK/orbit.json").json()
    time = shown["Time"][:19]
    [told] = piazzi.predict(orbit, at=time, site=site).itertuples()
    assert orbit["arc"]["last_utc"][:19] < time.replace(" ", "T") < "2016-07"
    assert told.altitude_deg > 20
    assert told.sun_altitude_deg < -12
    hours, minutes, *_ = shown["RA and Dec (h m s, ° ′ ″)"].split()
    assert 15 * (int(hours) + int(minutes) / 60) == pytest.approx(told.ra_deg, abs=0.25)


def test_the_sky_form_takes_now_and_warns_of_what_cannot_be_seen(page):
    def predicted(at, site):
        page.get_by_label("Time (UTC), or now").fill(at)
        page.get_by_label("Site (MPC code)").fill(site)
        submit(page, "Predict")
        return facts(page, "#sky")

    visit(page, "/runs/1/objects/1")
    # Piazzi's discovery, on the meridian of Palermo: 90° - 38.1° + 15.6°.
    shown = predicted("1801-01-01T19:50", "535")
    assert float(shown["Altitude (°)"]) == pytest.approx(67.5, abs=1)
    assert shown["The Sun's altitude (°)"].startswith("−4")
    assert {"Magnitude", "Motion (″/min)", "From the Sun (°)"} <= shown.keys()
    assert page.locator("#sky .note").count() == 0
    predicted("1801-01-02T08:00", "535")
    assert "below the horizon, and it is daylight" in page.inner_text("#sky .note")
    before = datetime.now(UTC).replace(microsecond=0)
    time = datetime.fromisoformat(predicted("now", "568")["Time"][:19] + "Z")
    assert before <= time <= datetime.now(UTC)


def test_rejected_observations_are_listed_by_file_and_line(page, runs):
    visit(page, "/runs/1/objects/1")
    residuals = piazzi.open_store(runs).residuals("1", run=1)
    listed = page.locator("#rejected tbody td:first-of-type").all_inner_texts()
    assert listed == [f"ceres.obs80:{line}" for line in residuals.line[~residuals.used]]


def advised(page, folder, config, words):
    """Run, paste into the config the lines that follow these words on the page, and run again."""
    path, config = folder / "config.yaml", config | {"store": str(folder / "store")}
    path.write_text(yaml.safe_dump(config))
    store = piazzi.open_store(reduce(load_config(path)).store)
    before = store.objects().iloc[0]
    with serving(store) as client:
        visit(page, f"{client.base_url}{run_url(1, 'objects', before.object)}")
        lines = page.locator("#next p", has_text=words).locator("+ pre").inner_text()
    path.write_text(yaml.safe_dump(config) + lines)
    reduce(load_config(path))
    return before, store.objects().iloc[0]


def test_the_advice_for_a_night_that_was_left_out_brings_it_back(page, tmp_path):
    """Simulated, with the middle night of five 6″ off."""
    table = observe(asteroid(), nights(-12, -8, -3, 2, 8))
    table = replace(table, dec_rad=table.dec_rad + np.radians(6 / 3600) * (np.arange(15) // 3 == 2))
    config = {"sources": [str(save(tmp_path / "seen.psv", table))]}
    advised(page, tmp_path, config, "is right, keep it")
    store = piazzi.open_store(tmp_path / "store")
    before, after = (store.residuals("2020 SA", run=run).used[6:9].sum() for run in (1, 2))
    assert (before, after) == (0, 3)


def test_the_advice_for_a_comet_fitted_under_gravity_alone_works(page, tmp_path):
    """Simulated."""
    comet = asteroid("P/2020 S1", A1=2e-8, A2=4e-9)
    file = save(tmp_path / "seen.psv", observe(comet, nights(*range(-900, 900, 30))))
    config = {"sources": [str(file)], "forces": {"nongrav": "none"}}
    before, after = advised(page, tmp_path, config, "Let the fit choose")
    assert (before.outcome, after.outcome) == ("partial", "converged")


def test_the_advice_for_sigmas_that_are_too_small_works(page, data, tmp_path):
    config = {"sources": [str(data / "batches" / "neocp_2016.obs80")], "objects": ["P10vBVu"]}
    before, after = advised(page, tmp_path, config, "Inflate its sigmas")
    assert before.attention == "large_residuals"
    assert "large_residuals" not in str(after.attention)


def test_the_advice_for_a_fit_that_ran_out_of_budget_works(page, tmp_path):
    config = {"sources": [str(CERES)], "budget": {"max_integrations": 5}}
    before, after = advised(page, tmp_path, config, "Raise its budget")
    assert (before.outcome, after.outcome) == ("over_budget", "converged")


def test_the_advice_for_a_failure_lets_the_run_succeed(page, runs, tmp_path):
    visit(page, run_url(5, "objects", FAILED))
    config, lines = tmp_path / "batch.yaml", "".join(page.locator("#next pre").all_inner_texts())
    config.write_text(f"sources: [{runs.parent / 'batch.csv'}]\nstore: store\n{lines}")
    assert reduce(load_config(config)).outcomes.keys() == {"converged"}


def test_every_object_that_is_not_converged_has_advice_that_a_config_takes(
    page, troubled, tmp_path
):
    every = page.request.get(f"{troubled}/api/runs/1/objects?page_size=1000").json()["objects"]
    kinds = {each["outcome"]: each["object"] for each in every if each["outcome"] != "converged"}
    (tmp_path / "config.yaml").write_text(f"sources: [{CERES}]")
    plain, taken = load_config(tmp_path / "config.yaml"), 0
    for name in (*kinds.values(), "s1k017", "s1m008"):
        visit(page, troubled + run_url(1, "objects", name))
        assert page.inner_text("#next p")
        for lines in page.locator("#next pre").all_inner_texts():
            (tmp_path / "config.yaml").write_text(f"sources: [{CERES}]\n{lines}")
            assert load_config(tmp_path / "config.yaml") != plain
            taken += 1
    assert taken >= 3
