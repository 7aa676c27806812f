"""A real Dask scheduler and two workers, each a process in a folder of its own."""

import json
import subprocess
import sys
from contextlib import ExitStack

import pytest

from tests.flows.fixtures import (
    ROOT,
    environment,
    eventually,
    finish,
    reduced,
    run_json,
    start,
    stored,
    write_config,
)

WITNESS = """
import os
import time
from pathlib import Path

def witness(fit, folder):
    Path(folder, f"busy-{os.getpid()}").touch()
    while not Path(folder, "open").exists():
        time.sleep(0.05)
    return {"worker": os.getpid(), "module": __file__}
"""


@pytest.fixture
def cluster(tmp_path):
    """The scheduler's address, and the two workers."""
    with ExitStack() as stack:

        def launch(name, module, *arguments):
            (tmp_path / name).mkdir()
            command = [sys.executable, "-m", f"distributed.cli.{module}", *map(str, arguments)]
            command += ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address=127.0.0.1:0"]
            env = environment(PREFECT_HOME=str(tmp_path / name), TMPDIR=str(tmp_path / name))
            process = subprocess.Popen(command, cwd=tmp_path / name, env=env)
            stack.callback(process.wait)
            stack.callback(process.kill)
            return process

        card = tmp_path / "scheduler.json"
        launch("scheduler", "dask_scheduler", "--port", 0, "--scheduler-file", card)
        eventually(lambda: card.exists() and card.read_text().endswith("}"))
        address = json.loads(card.read_text())["address"]
        alone = ("--nthreads", 1, "--no-nanny")
        yield address, [launch(name, "dask_worker", address, *alone) for name in ("one", "two")]


def test_a_cluster_gives_the_local_orbits_though_a_worker_is_killed(cluster, served, tmp_path):
    address, (doomed, survivor) = cluster
    home = tmp_path / "home"
    home.mkdir()
    (home / "witness.py").write_text(WITNESS)
    stage = {"name": "witness", "function": "witness:witness", "options": {"folder": str(tmp_path)}}
    execution = {"runner": "dask", "scheduler": address, "chunk_size": 2}
    mass = {"perturbers": ["jupiter"], "method": "trial"}
    sources = ["incoming", str(ROOT / "configs" / "data" / "ceres.obs80")]
    config = write_config(home, 11, sources=sources, stages=[stage], execution=execution, mass=mass)
    local = reduced(config, "stages=[]", f"store={tmp_path / 'local'}")

    with start("run", config, "--json", env=served) as process:
        try:
            busy = [tmp_path / f"busy-{worker.pid}" for worker in (doomed, survivor)]
            eventually(lambda: process.poll() is not None or all(file.exists() for file in busy))
            doomed.kill()
            # From here on, nothing can be read from where the run began.
            (home / "witness.py").unlink()
            (home / "incoming" / "first.obs80").unlink()
            (tmp_path / "open").touch()
            done = finish(process)
        finally:
            process.kill()

    assert done.returncode == 0, done.stderr
    assert stored(home / "store") == stored(local.store)
    assert json.loads(done.stdout)["masses"] == local.masses
    assert local.masses[0]["parabola"]["trials"]
    witnessed = stored(home / "store", stage="witness").values()
    assert [found["worker"] for found in witnessed] == [survivor.pid] * 12
    assert all(found["module"].startswith(str(tmp_path / "two")) for found in witnessed)


def test_one_setting_starts_a_local_cluster(served, tmp_path):
    config = write_config(tmp_path, 4, execution={"runner": "dask", "workers": 1})
    [report] = run_json(config, env=served)
    assert stored(report["store"]) == stored(reduced(config, f"store={tmp_path / 'local'}").store)
