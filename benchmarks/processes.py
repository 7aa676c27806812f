"""Commands timed by the clock as whole processes, imports and all."""

import os
import subprocess
import sys
import time
from collections.abc import Mapping
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

from benchmarks.flow import renamed, times
from benchmarks.inputs import Data, write_ades
from benchmarks.programs import ONE_THREAD, NotMeasuredError
from benchmarks.report import Section, Target, duration

REPEATS = 5
# Enough work that the start-up, which no second core shortens, is a small part of it.
BATCH_COPIES = 10
LEAST_SPEEDUP = 1.8


def start_up(data: Data) -> Section:
    section = Section("Whole processes", ("Command", "Time"), text=f"Medians of {REPEATS}.")
    with TemporaryDirectory() as folder:
        first = next(iter(data.short_batch().items()))
        short = write_ades(Path(folder, "short.csv"), dict([first]))
        for name, arguments, limit_seconds in (
            ("`piazzi --help`", ["--help"], 0.3),
            ("`piazzi fit`, a short arc", ["fit", short], 2),
            ("`piazzi fit`, Ceres 1801-2018", ["fit", data.ceres()], 5),
        ):
            seconds = median(_wall_seconds(arguments) for _ in range(REPEATS))
            section.rows.append((name, duration(seconds)))
            wanted = f"under {limit_seconds} s"
            section.targets.append(Target(name, wanted, duration(seconds), seconds < limit_seconds))
    return section


def first_use(data: Data) -> Section:
    with TemporaryDirectory() as folder:
        empty = {"NUMBA_CACHE_DIR": folder, "PIAZZI_CACHE_DIR": folder}
        seconds = _wall_seconds(["fit", data.ceres()], empty)
    text = (
        "The first `piazzi fit` after an install compiles the kernels and makes its tables. "
        f"On Ceres 1801-2018 that run takes {duration(seconds)}. The peers compile when installed."
    )
    return Section("One-time compilation", text=text)


def two_cores(data: Data) -> Section:
    arcs = list(data.full_batch().values()) * BATCH_COPIES
    with TemporaryDirectory() as folder:
        file = write_ades(Path(folder, "batch.csv"), renamed(arcs, 0))
        one, two = (_wall_seconds(["fit", file, "--json", "--jobs", n]) for n in ("1", "2"))
    title = "Two cores against one, `piazzi fit`"
    rows = [("1", duration(one)), ("2", duration(two))]
    text = f"{len(arcs)} objects: the full batch {BATCH_COPIES} times over, under other names."
    target = times(title, one / two, LEAST_SPEEDUP)
    return Section(title, ("`--jobs`", "Time"), rows, text, [target])


def _wall_seconds(arguments: list, variables: Mapping[str, str] = {}) -> float:
    command = [Path(sys.executable).with_name("piazzi"), *arguments]
    began = time.perf_counter()
    done = subprocess.run(command, env=os.environ | ONE_THREAD | variables, capture_output=True)
    if done.returncode:
        raise NotMeasuredError(f"`piazzi {arguments[0]}` ended with status {done.returncode}")
    return time.perf_counter() - began
