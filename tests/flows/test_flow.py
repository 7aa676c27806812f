"""The Prefect flow as a user starts it."""

import json
import os
import textwrap

import httpx
import pandas as pd
import pytest

import piazzi
from tests.flows.fixtures import (
    ROOT,
    environment,
    eventually,
    finish,
    reduced,
    run_json,
    start,
    states,
    write_config,
)

# Python announces every connection and name look-up to an audit hook, in every process.
WATCHER = """
    import json, os, sys

    def watch(event, arguments):
        if event in ("socket.connect", "socket.sendto", "socket.bind"):
            host = arguments[1][0] if isinstance(arguments[1], tuple) else None
        elif event in ("socket.getaddrinfo", "socket.gethostbyname"):
            host = arguments[0]
        else:
            return
        host = host.decode() if isinstance(host, bytes) else host
        with open(os.environ["SOCKET_LOG"], "a") as log:
            print(json.dumps([os.getpid(), event, host]), file=log)
        if host not in (None, "127.0.0.1", "::1", "localhost"):
            raise OSError("only loopback is allowed here")

    sys.addaudithook(watch)
"""


def test_ceres_needs_no_set_up_and_nothing_beyond_loopback(tmp_path):
    (tmp_path / "sitecustomize.py").write_text(textwrap.dedent(WATCHER))
    home = tmp_path / "users-prefect-home"
    home.mkdir()
    (home / "prefect.db").write_text("of some other version")
    (home / "profiles.toml").write_text("not = valid = toml")
    env = environment(
        PYTHONPATH=os.pathsep.join([str(tmp_path), str(ROOT)]),
        SOCKET_LOG=str(tmp_path / "sockets"),
        PREFECT_HOME=str(home),
    )
    # Prefect itself sends no telemetry where these are set.
    for name in ("PREFECT_PROFILES_PATH", "CI", "DO_NOT_TRACK"):
        env.pop(name, None)
    done = finish(start("run", "ceres", "--set", "execution.workers=2", env=env, cwd=tmp_path))

    assert done.returncode == 0, done.stderr
    for expected in ("converged", "1802-01-26", "predicted", "seen", "1046.1 ± 1.1", "Weights"):
        assert expected in done.stdout
    assert list(states(tmp_path / "piazzi-store")) == ["1"]
    assert sorted(file.name for file in home.iterdir()) == ["prefect.db", "profiles.toml"]
    events = [json.loads(line) for line in (tmp_path / "sockets").read_text().splitlines()]
    assert {host for _, _, host in events} <= {None, "127.0.0.1", "::1", "localhost"}
    listening = {pid for pid, event, _ in events if event == "socket.bind"}
    connecting = {pid for pid, event, _ in events if event == "socket.connect"}
    assert listening
    assert connecting - listening


def test_prefect_shows_each_stage_as_a_task_and_the_summary(tmp_path, served, prefect_url):
    [report] = run_json("ceres", "--store", tmp_path, "--set", "name=Seen in the UI", env=served)

    def ask(what, **filters):
        return httpx.post(f"{prefect_url}/{what}/filter", json=filters, trust_env=False).json()

    flow_runs = {"name": {"any_": ["seen-in-the-ui"]}}
    [flow_run] = ask("flow_runs", flow_runs=flow_runs)
    assert flow_run["state_type"] == "COMPLETED"
    [artifact] = ask("artifacts", flow_runs=flow_runs)
    assert textwrap.dedent(artifact["data"]) == report["summary"]

    def completed_tasks():
        tasks = ask("task_runs", flow_runs=flow_runs)
        return [t["name"].rpartition("-")[0] for t in tasks if t["state_type"] == "COMPLETED"]

    stages = {"read", "weighting", "preliminary orbit", "differential correction"}
    stages |= {"hindcast", "element weights", "mass", "trial mass"}
    eventually(lambda: stages <= set(completed_tasks()))
    assert completed_tasks().count("trial mass") >= 5
    runs = piazzi.open_store(tmp_path).runs()
    assert runs["prefect_url"].item().endswith(flow_run["id"])


def test_a_sweep_from_python_on_two_cores(tmp_path, served, monkeypatch):
    config = write_config(tmp_path, 8, sweep={"forces.perturbers": ["all", "jupiter"]})
    monkeypatch.setattr(os, "environ", served)
    changes = {"execution.workers": 2, "outputs": [tmp_path / "out.csv"]}
    report = piazzi.run(config, store=tmp_path / "swept", set=changes)

    everything, jupiter = report.sweep
    assert (report.succeeded, jupiter.name) == (True, "test [forces.perturbers=jupiter]")
    assert states(report.store, everything.run) == states(reduced(config).store)
    assert states(report.store, jupiter.run) != states(report.store, everything.run)
    assert len(pd.read_csv(tmp_path / "out-test-forces-perturbers-all.csv")) == 8


def test_python_raises_what_the_command_would_print(tmp_path, served, monkeypatch):
    monkeypatch.setattr(os, "environ", served)
    with pytest.raises(piazzi.InputError, match="no such key"):
        piazzi.run("ceres", set={"sorces": []})
    with pytest.raises(piazzi.PiazziError, match=r"^\S+absent\.obs80: no such file"):
        piazzi.run("ceres", store=tmp_path, set={"sources": tmp_path / "absent.obs80"})


def test_a_named_server_that_is_down_is_a_clear_error(tmp_path, cli, prefect_url):
    wrong = f"execution.prefect_url={prefect_url}/elsewhere"
    done = cli("run", "pallas", "--store", tmp_path, "--set", wrong)
    assert done.status == 2
    assert "No Prefect server answers" in done.err
