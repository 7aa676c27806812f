"""The list of what needs attention, and the alerts. The objects S... are simulated."""

import json
import logging
import shutil
from dataclasses import replace
from datetime import UTC, datetime, timedelta

import numpy as np
import pandas as pd
import pytest

import piazzi
from benchmarks.flow import simulated_objects
from piazzi.flows.config import load_config
from piazzi.flows.run import Reducing
from piazzi.flows.store.attention import undelivered
from piazzi.flows.store.writer import StoreWriter
from piazzi.pipeline.formats.astrometry.writing import write_astrometry
from tests.flows.fixtures import reduced, write_config, write_objects
from tests.flows.listeners import TOKEN, mail_server, webhook


@pytest.fixture
def config(tmp_path):
    """With fixed weights, so that learning them again brings no new warning."""
    return write_config(tmp_path, 1, notify={"retry_seconds": 0}, weighting={"model": "veres2017"})


@pytest.fixture
def hook():
    with webhook() as listener:
        yield listener


def kinds(report):
    return [(item["kind"], item["object"]) for item in report.attention]


def add_failure(folder, number=2):
    """An object with too few observations."""
    path = write_objects(folder / "incoming" / f"{number}.obs80", [number])
    path.write_text(path.read_text().splitlines(keepends=True)[-1])
    return path


def add_impactor(folder, data):
    lines = next(data.glob("neo/*TC3*.obs80")).read_text().splitlines(keepends=True)
    (path := folder / "incoming" / "tc3.obs80").write_text("".join(lines[::10]))
    return path


def move(folder, arcsec):
    table = simulated_objects([1])
    table = replace(table, dec_rad=table.dec_rad + np.radians(arcsec / 3600))
    (folder / "incoming" / "first.obs80").write_text(write_astrometry(table, "obs80"))


def test_a_mislinked_night_and_an_impact_are_wherever_the_list_is(config, tmp_path, data, cli):
    shutil.copy(data.parent / "cases/operations/mislinked.obs80", tmp_path / "incoming")
    add_impactor(tmp_path, data)
    add_failure(tmp_path)
    first = reduced(config, f"outputs={tmp_path / 'all.csv'}")
    impact, failure, night = first.attention
    assert (impact["object"], failure["code"]) == ("2008 TC3", "too_few_observations")
    assert (night["kind"], night["code"]) == ("warning", "night_left_out")
    assert f"Warnings: 1\n  {night['object']}: {night['text']}" in first.summary

    exported = pd.read_csv(tmp_path / "all.csv").dropna(subset="attention")
    assert dict(exported[["object", "attention"]].values) == {
        item["object"]: item["code"] for item in first.attention
    }
    [line] = cli("export", "--store", first.store, "--object", night["object"], "--json").json
    assert line["attention"] == [night]
    assert "cannot hold: 3" in cli("export", "--store", first.store, "--format", "mpcorb").err

    assert reduced(config).attention == first.attention
    reduced(config, "name=other", "objects=S000001")
    listed = cli("attention", "--store", first.store, "--json").json
    assert listed == [{"schema": 1, **item} for item in first.attention]


def test_an_item_goes_with_its_cause_and_is_news_if_that_comes_back(config, tmp_path, hook):
    sent, path = f"notify.urls={hook.url}", add_failure(tmp_path)
    assert kinds(reduced(config, sent)) == [("fit_failed", "S000002")]
    write_objects(path, [2])
    assert reduced(config, sent).attention == []
    add_failure(tmp_path)
    reduced(config, sent)
    reduced(config, sent)
    assert hook.times_told_of("S000002") == len(hook.heard) == 2


def test_a_jump_stands_until_the_orbit_comes_back_even_after_pruning(config, tmp_path):
    move(tmp_path, 0)
    reduced(config)
    move(tmp_path, 30)
    assert kinds(reduced(config)) == kinds(reduced(config)) == [("jumped", "S000001")]
    piazzi.prune(keep_last=1, store=tmp_path / "store")
    move(tmp_path, 30.1)
    assert kinds(reduced(config)) == [("jumped", "S000001")]
    move(tmp_path, 0.1)
    assert reduced(config).attention == []


def test_a_vanished_object_stands_until_it_is_back_or_left_out_on_purpose(config, tmp_path):
    path = write_objects(tmp_path / "incoming" / "more.obs80", [2, 3, 4])
    reduced(config)
    path.unlink()
    gone = [("vanished", f"S00000{number}") for number in (2, 3, 4)]
    assert kinds(reduced(config)) == kinds(reduced(config)) == gone
    write_objects(path, [2])
    assert kinds(reduced(config, "skip_objects=S000003")) == gone[2:]


def test_a_tracklet_that_joins_its_object_has_not_vanished(config, tmp_path, data):
    arc = (data.parent / "cases/operations/mislinked.obs80").read_text().splitlines(keepends=True)
    (tmp_path / "incoming" / "a.obs80").write_text(
        "".join(arc[11:13]).replace("K15PT7W", "TRK0001")
    )
    assert kinds(reduced(config, "identify=true")) == [("fit_failed", "TRK0001")]
    (tmp_path / "incoming" / "b.obs80").write_text("".join(arc[:11]))
    assert reduced(config, "identify=true").attention == []


def test_an_object_that_gets_its_number_has_not_vanished(config, tmp_path):
    head, row = "permID|provID|obsTime|ra|dec|stn\n", "|2024 RA|2024-09-0{}T00:00:00Z|10|10|G96\n"
    (tmp_path / "incoming" / "a.psv").write_text(head + row.format(1))
    assert kinds(reduced(config)) == [("fit_failed", "2024 RA")]
    (tmp_path / "incoming" / "b.psv").write_text(f"{head}900001{row.format(2)}")
    assert kinds(reduced(config)) == [("fit_failed", "900001")]


def test_an_impact_is_sent_though_its_run_fails_after_the_fit(config, tmp_path, data, hook):
    add_impactor(tmp_path, data)
    with pytest.raises(piazzi.InputError, match=r"absent\.csv"):
        reduced(config, f"notify={hook.url}", "solve.table_file=absent.csv")
    assert hook.times_told_of("2008 TC3: IMPACT") == 1
    assert kinds(reduced(config, f"notify={hook.url}")) == [("impact", "2008 TC3")]
    assert len(hook.heard) == 1


def test_an_impact_is_raised_though_its_runs_are_stopped(config, tmp_path, data, hook, monkeypatch):
    def stop(_):
        raise KeyboardInterrupt

    add_impactor(tmp_path, data)
    monkeypatch.setattr(Reducing, "finish", stop)
    for _ in range(2):
        with pytest.raises(KeyboardInterrupt):
            reduced(config, f"notify={hook.url}")
        assert piazzi.attention(store=tmp_path / "store").kind.tolist() == ["impact"]
    assert hook.times_told_of("2008 TC3: IMPACT") == 1


def test_an_acknowledgement_outlasts_a_spoilt_file(config, tmp_path):
    path = add_failure(tmp_path)
    piazzi.acknowledge(all=True, store=reduced(config).store)
    path.write_text("<html>Bad gateway</html>\n")
    reduced(config)
    add_failure(tmp_path)
    assert reduced(config).attention == []


def test_neither_a_spoilt_file_nor_a_failed_fit_clears_an_impact(config, tmp_path, data):
    path = add_impactor(tmp_path, data)
    line = path.read_text().splitlines()[0]
    [impact] = reduced(config).attention
    path.write_text("<html>Bad gateway</html>\n")
    spoilt = reduced(config)
    assert [kind for kind, _ in kinds(spoilt)] == ["impact", "source_failed", "vanished"]
    path.write_text(line)
    failed = reduced(config)
    assert [kind for kind, _ in kinds(failed)] == ["impact", "fit_failed"]
    assert spoilt.attention[0] == failed.attention[0] == impact


def test_a_new_name_clears_an_impact_only_with_a_sound_fit(config, tmp_path, data):
    path = add_impactor(tmp_path, data)
    whole, renamed = path.read_text(), "reading.identities={'900001': ['2008 TC3']}"
    reduced(config)
    path.write_text(whole.splitlines()[0])
    assert kinds(reduced(config, renamed)) == [("impact", "2008 TC3"), ("fit_failed", "900001")]
    path.write_text(whole)
    assert kinds(reduced(config, renamed)) == [("impact", "900001")]


def test_an_orbit_that_fits_only_part_of_its_arc_clears_no_impact(config, tmp_path, data):
    """The impactor's name passes to a harmless orbit, a third of whose observations are wrong."""
    path = add_impactor(tmp_path, data)
    reduced(config)
    table = simulated_objects([2], range(0, 24, 2), 12)
    rows = np.arange(len(table))
    errors_rad = np.radians(0.1) * (rows % 3 == 1) * np.cos(rows)
    table = replace(table, dec_rad=table.dec_rad + errors_rad)
    path.write_text(write_astrometry(table, "psv").replace("S000002", "2008 TC3"))
    report = reduced(config)
    assert report.outcomes == {"converged": 1, "partial": 1}
    assert kinds(report)[0] == ("impact", "2008 TC3")


def test_an_impact_stands_while_a_file_that_may_be_its_own_is_spoilt(config, tmp_path, data):
    path = add_impactor(tmp_path, data)
    reduced(config)
    harmless = write_astrometry(simulated_objects([2]), "psv").replace("S000002", "2008 TC3")
    path.with_name("other.psv").write_text(harmless)
    path.write_bytes(bytes(1000))
    report = reduced(config)
    assert (report.outcomes, kinds(report)[0]) == ({"converged": 2}, ("impact", "2008 TC3"))
    path.unlink()
    assert ("impact", "2008 TC3") not in kinds(reduced(config))


def test_an_export_that_fails_is_one_item_however_often(config, tmp_path):
    (tmp_path / "all.csv").mkdir()
    first, second = (reduced(config, f"outputs={tmp_path / 'all.csv'}") for _ in range(2))
    assert kinds(first) == [("export_failed", None)]
    assert second.attention == first.attention
    assert reduced(config).attention == []


def test_a_users_stage_can_warn_and_fail(config, tmp_path):
    (tmp_path / "checks.py").write_text(
        "def faint(fit):\n"
        "    warning = {'code': 'faint', 'level': 'attention'}\n"
        "    return {'warnings': [warning | {'text': f'In {band}.'} for band in 'gr']}\n"
        "def odd(fit):\n    return {'warnings': 3}\n"
        "def broken(fit):\n    return 1 / 0\n"
    )
    stages = [{"name": name, "function": f"checks:{name}"} for name in ("faint", "odd", "broken")]
    report = reduced(config, f"stages={json.dumps(stages)}")
    found = [(item["stage"], item["code"]) for item in report.attention]
    assert found == [("broken", "stage_failed"), ("faint", "faint"), ("faint", "faint")]


def test_an_acknowledged_impact_is_news_when_it_climbs_the_torino_scale(config, tmp_path):
    (tmp_path / "threat.py").write_text(
        "def search(fit, torino, chance):\n"
        "    warning = {'code': 'future_impact', 'level': 'attention', 'text': f'{chance}'}\n"
        "    return {'torino': torino, 'warnings': [warning]}\n"
    )

    def news(**options):
        stage = {"name": "threat", "function": "threat:search", "options": options}
        report = reduced(config, f"stages={json.dumps([stage])}")
        piazzi.acknowledge(all=True, store=report.store)
        return len(report.attention)

    nights = [(0, 1e-5), (0, 2e-5), (3, 0.02)]
    assert [news(torino=torino, chance=chance) for torino, chance in nights] == [1, 0, 1]


def test_what_is_acknowledged_stays_off_the_list_and_is_not_sent(config, tmp_path, cli, hook):
    for number in (2, 3, 4):
        add_failure(tmp_path, number)
    store = reduced(config).store
    assert cli("acknowledge", "S000002", "--store", store).out.endswith("Acknowledged: 1.\n")
    third = piazzi.attention(store=store).id[0]
    assert piazzi.acknowledge(id=third, store=store).object.tolist() == ["S000003"]
    assert kinds(reduced(config, f"notify={hook.url}")) == [("fit_failed", "S000004")]
    assert [hook.times_told_of(f"S00000{number}") for number in (2, 3, 4)] == [0, 0, 1]
    assert len(piazzi.attention(acknowledged=True, store=store)) == 3
    assert len(piazzi.acknowledge(kind="too_few_observations", undo=True, store=store)) == 2
    for wrong in ([], ["S000001"], ["--id", 99], ["--kind", "no"], ["--all", "--reduction", "no"]):
        assert cli("acknowledge", *wrong, "--store", store).status == 2
    assert cli("acknowledge", "--all", "--store", tmp_path / "none").status == 2
    assert len(piazzi.attention(store=store)) == 3


def test_a_failed_run_is_sent_once_and_hides_nothing(config, tmp_path, hook):
    add_failure(tmp_path)
    store = reduced(config).store
    for _ in range(2):
        with pytest.raises(piazzi.InputError):
            reduced(config, f"sources={tmp_path / 'absent.obs80'}", f"notify={hook.url}")
    assert piazzi.attention(store=store).kind.tolist() == ["run_failed", "fit_failed"]
    assert hook.times_told_of("absent.obs80") == len(hook.heard) == 1
    assert kinds(reduced(config)) == [("fit_failed", "S000002")]


def test_a_run_that_cannot_use_its_store_still_says_so(config, tmp_path, hook):
    (tmp_path / "store").write_text("")
    with pytest.raises(piazzi.PiazziError):
        reduced(config, f"notify={hook.url}")
    assert hook.times_told_of("A store is a folder") == 1


def test_a_run_that_finds_no_prefect_server_is_sent_once(config, cli, hook):
    no_server = f"execution.prefect_url={hook.url.replace('json', 'http').removesuffix(TOKEN)}"
    for _ in range(2):
        assert cli("run", config, "--set", no_server, "--set", f"notify={hook.url}").status == 2
    assert hook.times_told_of("No Prefect server answers") == len(hook.heard) == 1


def test_a_killed_run_shows_at_once_and_the_next_run_begins_by_telling_of_it(config, hook):
    store = reduced(config).store
    with StoreWriter(store) as writer, writer.database.transaction() as connection:
        connection.execute(
            "INSERT INTO runs (name, status, started_utc, config, provenance)"
            " SELECT name, 'running', started_utc, config, provenance FROM runs"
        )
    assert piazzi.attention(store=store).text.tolist() == ["Run 2 was killed."]
    assert reduced(config, f"notify={hook.url}").attention == []
    assert hook.times_told_of("Run 2 was killed.") == 1


@pytest.mark.parametrize(
    ("minutes", "missed"),
    [([60], False), ([-1, 60], False), ([-10, 60], True), ([-1], True), ([], False)],
    ids=["ahead", "starting", "never began", "server killed", "server stopped"],
)
def test_a_scheduled_run_that_does_not_happen(tmp_path, minutes, missed):
    times = [datetime.now(UTC) + timedelta(minutes=each) for each in minutes]
    with StoreWriter(tmp_path) as store:
        store.set_schedule("test", "hourly", times)
    assert piazzi.attention(store=tmp_path).kind.tolist() == ["run_missed"] * missed


def test_a_missed_run_stands_until_the_schedule_is_served_and_kept_again(config, tmp_path, hook):
    def announce(minutes):
        with StoreWriter(tmp_path / "store") as store:
            store.set_schedule("test", "hourly", [datetime.now(UTC) + timedelta(minutes=minutes)])
        return piazzi.attention(store=tmp_path / "store").kind.tolist()

    assert announce(-30) == announce(30) == announce(30) == ["run_missed"]
    assert kinds(reduced(config, f"notify={hook.url}")) == [("run_missed", None)]
    assert announce(30) == []
    assert hook.times_told_of("did not happen") == 1


def test_each_target_is_tried_again_until_it_has_heard(config, tmp_path, hook):
    add_failure(tmp_path)
    answers = iter([False] * 4 + [True])
    hook.accepts = lambda: next(answers)
    with mail_server() as mail:
        targets = f"notify.urls={json.dumps([hook.url, mail.url])}"
        [warning] = reduced(config, targets).warnings
        assert warning.startswith("Alerts cannot be sent to json")
        assert (len(hook.heard), len(mail.heard)) == (0, 1)
        assert reduced(config, targets).warnings == reduced(config, targets).warnings == []
    assert hook.heard == [text.replace("\r\n", "\n").strip() for text in mail.heard]


def test_a_target_is_known_by_its_address_and_not_by_its_place(config, tmp_path, hook):
    add_failure(tmp_path)
    store = reduced(config, f"notify={json.dumps([hook.url, f'{hook.url}/mistyped'])}").store
    with webhook() as added:
        reduced(config, f"notify={json.dumps([added.url, hook.url])}")
    assert (len(hook.heard), len(added.heard)) == (1, 1)
    with StoreWriter(store) as writer:
        assert undelivered(writer) == {}


def test_a_webhook_may_be_a_plain_http_address(config, tmp_path, hook, monkeypatch):
    add_failure(tmp_path)
    hook.path += "?key=a%2Fb&user=me"
    monkeypatch.setenv("HOOK", f"{hook.url.replace('json', 'http')}?key=a%2Fb&user=me")
    assert reduced(config, "notify=$HOOK").warnings == []
    assert hook.times_told_of("S000002") == 1


def test_short_spellings_in_the_config(tmp_path):
    config = write_config(tmp_path, notify="${HOOK}", identify="MPCORB.DAT")
    loaded = load_config(config, ["notify=false", "identify.forbid=t1, t2=2020 SA"])
    assert (loaded.notify, loaded.identify.catalogue) == (None, str(tmp_path / "MPCORB.DAT"))
    assert loaded.identify.forbid == ("t1", "t2=2020 SA")
    for bare in ("true", "other.dat"):
        assert load_config(config, ["identify.forbid=t1", f"identify={bare}"]).identify.forbid


def test_a_command_reads_the_items_and_no_name_reaches_its_shell(config, tmp_path):
    name = "$(touch hacked)"
    (tmp_path / "incoming" / "odd.csv").write_text(
        f"object,obsTime,ra,dec,stn\n{name},2024-09-01T00:00:00Z,10,10,G96\n"
    )
    [warning] = reduced(config, "notify.command=exit 3").warnings
    assert "status 3" in warning
    reports = [reduced(config, "notify.command=cat >> heard") for _ in range(2)]
    heard = list(map(json.loads, (tmp_path / "heard").read_text().splitlines()))
    assert heard == reports[0].attention
    assert (heard[0]["object"], list(tmp_path.rglob("hacked"))) == (name, [])


@pytest.mark.parametrize("url", ["${PIAZZI_ABSENT}", f"nosuch://{TOKEN}"])
def test_a_bad_address_is_told_before_it_is_needed_and_fails_nothing(config, url):
    report = reduced(config, f"notify={url}")
    assert (report.succeeded, len(report.warnings)) == (True, 1)
    assert TOKEN not in report.warnings[0]


def test_no_secret_reaches_the_store_a_log_or_a_page(tmp_path, hook, monkeypatch, caplog):
    monkeypatch.setenv("HOOK", hook.url)
    urls = ["${HOOK}", hook.url, f"{hook.url}/refused"]
    notify = {"urls": urls, "command": f"false {TOKEN}", "retries": 0}
    config = write_config(tmp_path, 1, notify=notify)
    add_failure(tmp_path)
    with caplog.at_level(logging.DEBUG):
        report = reduced(config)
    assert (len(hook.heard), len(report.warnings)) == (2, 2)
    page = piazzi.report(tmp_path / "run.html", store=report.store)
    texts = [caplog.text, json.dumps(report.to_dict()), repr(load_config(config))]
    texts += [file.read_text("latin-1") for file in (page, *report.store.glob("*.sqlite*"))]
    assert not any(TOKEN in text for text in texts)


@pytest.mark.parametrize(
    "setting", ["notify={}", "notify.retries={}", "notify.urls=[[{}]]", "notify:json://{}?a=b"]
)
def test_an_error_in_the_config_does_not_quote_the_secret(config, setting):
    with pytest.raises(piazzi.InputError, match="notify") as error:
        load_config(config, [setting.format(TOKEN)])
    assert TOKEN not in str(error.value)


def test_a_catalogue_that_is_no_store_does_not_cost_the_night(config, tmp_path):
    (tmp_path / "empty").mkdir()
    report = reduced(config, f"identify.catalogue={tmp_path / 'empty'}")
    assert (kinds(report), report.outcomes) == ([("source_failed", None)], {"converged": 1})
