"""What `piazzi run` costs beside bare fits, on two cores, and after one new night.

Every time is that of a whole process, which reports to a Prefect server that is already up.
"""

import json
import os
import subprocess
import sys
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from datetime import datetime
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import psutil

from benchmarks.inputs import NOON, Data, Objects, Row, write_ades
from benchmarks.programs import ONE_THREAD, ROOT, NotMeasuredError
from benchmarks.report import Section, Target, duration, figure
from piazzi.ephemeris.model import ForceModel
from piazzi.flows.service.server import prefect_server
from piazzi.flows.store.comparison import shift_sigmas
from piazzi.flows.store.reader import StoreReader
from piazzi.pipeline.core.elements import orbit_from_elements
from piazzi.pipeline.core.observations import Observations
from piazzi.pipeline.formats.astrometry.writing import write_astrometry
from piazzi.pipeline.simulation import ObservingSchedule, simulate_batch

NUMBERED_COPIES, REFIT_COPIES, SHORT_ARCS = 40, 10, 10_000
MOST_NUMBERED_PERCENT, MOST_SHORT_PERCENT = 15, 35
LEAST_RUN_SPEEDUP, LEAST_REFIT_SPEEDUP, MOST_REFIT_SHIFT_SIGMAS = 1.7, 3, 0.05
OPPOSITION_TDB_DAYS = 9030.5
"""2024 September 22, when the longitude opposite the Sun is zero."""
NIGHTS = (-15, -9, -3, 3, 9, 15)
OBJECTS_A_FILE = 10_000
BARE_FITS = """
import sys
from pathlib import Path
from piazzi.pipeline import stages
from piazzi.pipeline.formats.astrometry.read import read_astrometry

settings = stages.Settings()
for file in Path(sys.argv[1]).iterdir():
    for arc in stages.prepare(read_astrometry(file), settings):
        stages.fit(arc, settings.fitting)
"""


def simulated_objects(
    numbers: Sequence[int], nights: Sequence[float] = NIGHTS, seed: int = 0
) -> Observations:
    """Two observations a night near opposition. An object's orbit depends only on its number."""
    orbits = []
    for number in numbers:
        low, high = (2.2, 0.02, 2, 0, 0, -20), (3.2, 0.2, 15, 360, 360, 20)
        a, e, i, node, peri, longitude = np.random.default_rng(number).uniform(low, high)
        elements = np.array([a, e, i, node, peri, (longitude - node - peri) % 360])
        name = f"S{number:06d}"
        orbits.append(
            orbit_from_elements(name, "keplerian", elements, OPPOSITION_TDB_DAYS, ForceModel())
        )
    days = OPPOSITION_TDB_DAYS + np.add.outer(nights, (0.25, 0.29)).ravel()
    return simulate_batch(
        orbits, ObservingSchedule.of(["G96"], days, ForceModel().kernels), 0.2, seed
    )


def write_short_arcs(folder: Path, count: int) -> Path:
    folder.mkdir()
    for first in range(0, count, OBJECTS_A_FILE):
        table = simulated_objects(range(first, min(first + OBJECTS_A_FILE, count)), seed=first)
        (folder / f"{first}.obs80").write_text(write_astrometry(table, "obs80"))
    return folder


def renamed(arcs: Sequence[list[Row]], copy: int) -> Objects:
    return {str(100_000 + copy * len(arcs) + index): rows for index, rows in enumerate(arcs)}


def write_copies(folder: Path, arcs: Sequence[list[Row]], copies: int, prefix: str = "") -> Path:
    """A file for each copy, in which the objects have other numbers."""
    folder.mkdir(exist_ok=True)
    for copy in range(copies):
        write_ades(folder / f"{prefix}{copy}.csv", renamed(arcs, copy))
    return folder


@contextmanager
def served_folder() -> Iterator[Path]:
    """For scratch. A first run has left the kernels compiled and the modules in bytecode."""
    with TemporaryDirectory() as scratch, prefect_server(None) as server:
        server.wait_until_ready()
        run_flow(write_short_arcs(Path(scratch, "three"), 3), workers=2)
        yield Path(scratch)


def overhead(data: Data) -> Section:
    unserved = {name: v for name, v in os.environ.items() if not name.startswith("PREFECT_")}
    arcs = list(data.full_batch().values())
    with served_folder() as scratch:
        numbered = write_copies(scratch / "numbered", arcs, NUMBERED_COPIES)
        bare, one = measure(["-c", BARE_FITS, numbered]), run_flow(numbered)
        two = run_flow(numbered, workers=2)
        short = write_short_arcs(scratch / "short", SHORT_ARCS)
        short_bare, short_one = measure(["-c", BARE_FITS, short]), run_flow(short)
        least, alone = (run_flow(scratch / "three", environment=e) for e in (os.environ, unserved))

    count = NUMBERED_COPIES * len(arcs)
    section = Section("`piazzi run`", ("Objects", "Bare fits", "One core", "Two cores"))
    for name, size, limit, runs in (
        ("numbered asteroids", count, MOST_NUMBERED_PERCENT, (bare, one, two)),
        ("short arcs", SHORT_ARCS, MOST_SHORT_PERCENT, (short_bare, short_one)),
    ):
        seconds = [run["seconds"] for run in runs]
        percent, case = 100 * (seconds[1] / seconds[0] - 1), f"`piazzi run` over bare fits, {name}"
        section.rows.append((f"{size:,} {name}", *map(duration, seconds)))
        section.targets.append(Target(case, f"under {limit}%", f"{percent:.0f}%", percent < limit))
    speedup = one["seconds"] / two["seconds"]
    section.targets.append(times("Two cores against one, `piazzi run`", speedup, LEAST_RUN_SPEEDUP))
    section.text = (
        f"The full batch {NUMBERED_COPIES} times under other names, and simulated arcs of "
        f"{2 * len(NIGHTS)} observations. Three objects take {duration(least['seconds'])}, or "
        f"{duration(alone['seconds'])} if the run must start its own Prefect server. "
        f"The store's one writer takes {count / one['writing_seconds']:,.0f} numbered objects a "
        f"second, or {SHORT_ARCS / short_one['writing_seconds']:,.0f} short arcs."
    )
    section.figures = {
        "run on two cores": two["seconds"] / count,
        "reading": two["reading_seconds"] / count,
        "own process": two["own_seconds"] / count,
        "writing": one["writing_seconds"] / count,
    }
    return section


def refit(data: Data) -> Section:
    earlier, last = zip(*map(_split_off_last_night, data.full_batch().values()), strict=True)
    with served_folder() as scratch:
        folder = write_copies(scratch / "numbered", earlier, REFIT_COPIES)
        run_flow(folder, store="refitted", workers=2)
        write_copies(folder, last, REFIT_COPIES, "night-")
        again, anew = run_flow(folder, store="refitted"), run_flow(folder, store="anew")
        with StoreReader(scratch / "refitted") as one, StoreReader(scratch / "anew") as other:
            warm, cold = one.documents(2, "fit"), other.documents(1, "fit")

    shift = max(shift_sigmas(warm[name], fit) for name, fit in cold.items())
    alike = sum(_verdict(warm[name]) == _verdict(fit) for name, fit in cold.items())
    rows = [
        (name, duration(run["correcting_seconds"]), duration(run["cpu_seconds"]))
        for name, run in (("From scratch", anew), ("From the stored orbits", again))
    ]
    text = (
        f"Processor time for {len(cold)} numbered asteroids that each gain their last night. The "
        f"orbits differ by at most {shift:.1g} sigma, and {alike} have the same outcome and "
        f"warnings. The writer takes {len(cold) / again['writing_seconds']:,.0f} refits a second."
    )
    speedup = anew["correcting_seconds"] / again["correcting_seconds"]
    target = times("A refit after one night, against a new fit", speedup, LEAST_REFIT_SPEEDUP)
    if shift > MOST_REFIT_SHIFT_SIGMAS or alike < len(cold):
        target = target._replace(measured=f"{target.measured}, with other results", met=False)
    header = ("Fits", "Differential correction", "Whole run")
    return Section("One new night", header, rows, text, [target])


def _split_off_last_night(rows: list[Row]) -> tuple[list[Row], list[Row]]:
    nights = [(datetime.fromisoformat(row["obsTime"]) - NOON).date() for row in rows]
    last, dated = max(nights), list(zip(rows, nights, strict=True))
    return [row for row, n in dated if n < last], [row for row, n in dated if n == last]


def _verdict(fit: dict) -> tuple:
    return fit["outcome"], [(warning["code"], warning["level"]) for warning in fit["warnings"]]


def times(case: str, ratio: float, least: float) -> Target:
    return Target(case, f"{least} times", f"{figure(ratio)} times", ratio >= least)


def run_flow(
    sources: Path, store: str = "", workers: int = 1, environment: Mapping[str, str] = os.environ
) -> dict:
    """A `store` is kept beside the sources, for another run."""
    with TemporaryDirectory() as scratch:
        config, answer = Path(scratch, "flow.yaml"), Path(scratch, "answer.json")
        config.write_text(f"sources: {sources}\nexecution: {{workers: {workers}}}\n")
        folder = sources.with_name(store) if store else Path(scratch, "store")
        job = json.dumps({"arguments": ["run", str(config), "--store", str(folder)]})
        figures = measure(["-m", "benchmarks.drivers.run_piazzi", job, answer], environment)
        figures["store_mb"] = sum(file.stat().st_size for file in folder.glob("*.*")) / 1e6
        return figures | json.loads(answer.read_text())


def measure(arguments: list, environment: Mapping[str, str] = os.environ) -> dict:
    """The time, and the most memory that any one of its processes was seen to hold."""
    # An installed package has bytecode.
    environment = {**environment, **ONE_THREAD, "PYTHONDONTWRITEBYTECODE": ""}
    quiet = {"stdout": subprocess.DEVNULL, "env": environment, "cwd": ROOT}
    began, cpu_before, peak = time.perf_counter(), sum(os.times()[2:4]), 0
    process = psutil.Popen([sys.executable, *arguments], **quiet)
    while True:
        with suppress(psutil.NoSuchProcess):
            family = [process, *process.children(recursive=True)]
            peak = max(peak, *(member.memory_info().rss for member in family))
        with suppress(psutil.TimeoutExpired):
            status = process.wait(timeout=0.25)
            break
    if status not in (0, 1):
        raise NotMeasuredError(f"a process ended with status {status}")
    return {
        "seconds": time.perf_counter() - began,
        "cpu_seconds": sum(os.times()[2:4]) - cpu_before,
        "peak_process_mb": peak / 1e6,
    }
