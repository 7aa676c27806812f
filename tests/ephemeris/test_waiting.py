import logging
import os
import select
import sys
import time

import numpy as np
import pytest

from piazzi.ephemeris import cache, waiting
from piazzi.ephemeris.compiler import kernel
from piazzi.ephemeris.waiting import preparing
from piazzi.flows.execution.chunk import noted_warnings

PATIENCE_S = 60


@pytest.fixture(autouse=True)
def _a_new_process(monkeypatch, tmp_path):
    monkeypatch.setenv("PIAZZI_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(waiting, "_wait", waiting._Wait())
    monkeypatch.setattr(waiting, "_TICK_SECONDS", 0.001)


def heard_until(words, read):
    heard, deadline = "", time.monotonic() + PATIENCE_S
    while words not in heard:
        assert time.monotonic() < deadline, heard
        time.sleep(0.001)
        heard += read()
    return heard


def test_a_log_hears_at_once_of_a_slow_table_and_never_again(capfd, monkeypatch):
    monkeypatch.setattr(waiting, "LINE_EVERY_SECONDS", 0.01)
    monkeypatch.setattr(cache, "_QUIET_SECONDS", 0.01)
    heard = []

    def make():
        heard.append(heard_until("step 1: making the table belt\n", lambda: capfd.readouterr().err))
        return np.zeros(1)

    with noted_warnings() as held_back:
        cache.cached_array("belt-12", make)
    assert heard[0].startswith("Preparing")
    assert "\r" not in heard[0]
    assert not held_back
    assert capfd.readouterr().out == ""
    cache.cached_array("belt-12", make)
    assert capfd.readouterr() == ("", "")


def test_a_quick_table_says_nothing(capfd):
    cache.cached_array("table", lambda: np.zeros(1))
    assert capfd.readouterr() == ("", "")


def test_each_kernel_that_compiles_is_a_step_with_its_name(capfd, monkeypatch):
    monkeypatch.setattr(waiting, "LINE_EVERY_SECONDS", 0.0)
    monkeypatch.setattr("piazzi.ephemeris.compiler._KernelCache.load_overload", lambda *_: None)

    def halve(x):
        return x / 2

    with preparing("the first"):
        pass
    assert kernel(halve)(3.0) == 1.5
    said = capfd.readouterr().err
    assert said.count("This happens once") == 1
    assert "step 2: compiling the kernel test_waiting.halve\n" in said


def test_a_terminal_gets_one_line_that_is_rewritten_and_then_wiped(monkeypatch):
    screen, device = os.openpty()

    def read():
        return os.read(screen, 4096).decode() if select.select([screen], [], [], 0.05)[0] else ""

    with os.fdopen(device, "w") as terminal, monkeypatch.context() as patch:
        patch.setattr(sys, "stderr", terminal)
        patch.setattr(sys, "__stderr__", terminal)
        patch.setattr(waiting, "_TICK_SECONDS", 0.05)
        with preparing("the outer"), preparing("the inner"):
            shown = heard_until("step 1: the inner", read)
        terminal.write("result")
        terminal.flush()
        shown += heard_until("result", read)
    os.close(screen)
    assert shown.count("\n") == 1
    assert shown.endswith(f"\r{' ' * 79}\rresult")


def test_a_quietened_log_or_a_closed_stream_stops_the_notes_but_not_the_work(capfd, caplog):
    with caplog.at_level(logging.ERROR, "piazzi"), preparing("something"):
        pass
    assert capfd.readouterr().err == ""
    with open(os.devnull, "w") as closed:  # noqa: PTH123
        pass
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sys, "stderr", closed)
        patch.setattr(waiting, "_wait", waiting._Wait())
        with preparing("something"):
            assert waiting._wait.is_announced
