import gc
import json
import os
import signal
from pathlib import Path
from typing import NamedTuple

import pytest

from piazzi.cli import main

pytest_plugins = ["tests.flows.server", "tests.stores"]

SHARED_DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
# These folders have the longest files. Left to the end, one would keep the other cores idle.
FIRST_TO_RUN = ("tests/docs/", "tests/released/", "tests/flows/", "tests/validation/")


def pytest_collection_modifyitems(items):
    items.sort(key=lambda item: not item.nodeid.startswith(FIRST_TO_RUN))
    gc.freeze()  # The collector need not search all the imported modules again and again.


@pytest.fixture(scope="session", autouse=True)
def _hear_interrupts():
    """A suite started in the background ignores Ctrl-C, and so would the commands that it tests."""
    if signal.getsignal(signal.SIGINT) == signal.SIG_IGN:
        signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(scope="session")
def data():
    """The folder of real astrometry and reference orbits, which lies beside the checkout."""
    if not SHARED_DATA.is_dir():
        pytest.skip("needs the reference data in ../shared/data")
    return SHARED_DATA


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    return _fail_skips_in_ci((yield))


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report():
    return _fail_skips_in_ci((yield))


def _fail_skips_in_ci(report):
    if report.skipped and os.environ.get("CI"):
        report.outcome = "failed"
        report.longrepr = f"A skip is a failure in CI: {report.longrepr}"
    return report


@pytest.fixture
def cli(capsys, monkeypatch):
    """Run a `piazzi` command in this process; gives its status, output and JSON lines."""
    # Which test must wait for a kernel depends on the cache. `test_waiting.py` hears these notes.
    monkeypatch.setattr("piazzi.ephemeris.waiting._write", lambda *_, **__: None)

    def run(*arguments):
        capsys.readouterr()
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return Command(stop.value.code or 0, *capsys.readouterr())

    return run


class Command(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        return [json.loads(line) for line in self.out.splitlines()]
