"""How the cost grows with size, on simulated data, and what a whole catalogue would cost."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.fits import measure
from benchmarks.flow import run_flow, served_folder, write_short_arcs
from benchmarks.inputs import simulated_orbit, simulated_text
from benchmarks.programs import PIAZZI
from benchmarks.report import Section, Target, duration, figure

CATALOGUE_OBJECTS = 1_500_000
CLUSTER_CORES = (2, 8, 64, 512)
ARC_SIZES = (20_000, 200_000)
MOST_PROCESS_MB = 2000
# Growth counts as linear while an object costs no more than this much of what it did.
LINEAR_WITHIN = 1.25


def large_object() -> Section:
    header = ("Observations", "Time", "Peak memory, MB", "RMS, ″", "From the truth, km")
    text = "Simulated, over 20 years from five sites, with errors of 0.2″."
    section, orbit = Section("One large object", header, text=text), simulated_orbit()
    for count in ARC_SIZES:
        # Within two months of each opposition, which come every 471 days.
        random = np.random.default_rng(count)
        days = np.sort(471.5 * random.integers(-8, 8, count) + random.uniform(-60, 60, count))
        with TemporaryDirectory() as folder:
            file = Path(folder, "large.obs80")
            file.write_text(simulated_text(days, ["G96", "703", "F51", "T05", "691"], "obs80"))
            result = measure(PIAZZI, file, {orbit.designation: orbit.state}, 600)
        accuracy = [figure(value) for part in result.accuracy for value in part.values()]
        cost = duration(result.median()), figure(result.median("peak_mb"))
        section.rows.append((f"{count:,}", *cost, *(accuracy or ["not fitted"])))
    return section


def growth(sizes: Sequence[int] = (10_000, 100_000)) -> Section:
    header = ("Objects", "Time", "Largest process, MB", "Store, MB", "Unchanged rerun")
    section = Section("Growth of the flow", header, text="Simulated short arcs, on two cores.")
    each, peak_mb = [], 0.0
    with served_folder() as scratch:
        for count in sizes:
            sources = write_short_arcs(scratch / str(count), count)
            first, again = (run_flow(sources, f"store-{count}", workers=2) for _ in range(2))
            megabytes = figure(first["peak_process_mb"]), figure(first["store_mb"])
            row = f"{count:,}", duration(first["seconds"]), *megabytes, duration(again["seconds"])
            section.rows.append(row)
            each.append(first["seconds"] / count)
            peak_mb = max(peak_mb, first["peak_process_mb"])
    ratio = each[-1] / each[0]
    measured = f"{ratio:.2f} times an object's cost among {sizes[0]:,}; {figure(peak_mb)} MB"
    is_met = ratio <= LINEAR_WITHIN and peak_mb < MOST_PROCESS_MB
    case = f"Growth to {sizes[-1]:,} objects"
    section.targets.append(Target(case, "linear, under 2 GB a process", measured, is_met))
    return section


def reading_runs() -> Section:
    from benchmarks import reading

    figures = reading.run()
    rows = [
        (f"{run['records']:,}", duration(run["cpu_seconds"]), figure(run["peak_mb"]))
        for run in (figures["small"], figures["large"])
    ]
    header = ("Records", "Time", "Peak memory, MB")
    return Section("Reading", header, rows, "Simulated 80-column files.")


def dashboard_runs() -> Section:
    from benchmarks import dashboard

    return dashboard.pages()


def catalogue(figures: Mapping[str, float]) -> list[Section]:
    """Nothing, unless the flow was measured."""
    if "writing" not in figures:
        return []
    reading = figures["reading"]
    shared = 2 * (figures["run on two cores"] - reading)
    unshared = max(figures["own process"] - reading, figures["writing"])
    times = (CATALOGUE_OBJECTS * (reading + max(shared / n, unshared)) for n in CLUSTER_CORES)
    text = (
        f"{CATALOGUE_OBJECTS:,} numbered asteroids; no cluster was measured. One process reads "
        f"each in {duration(reading)}, then plans and writes it in {duration(unshared)}. "
        f"So more than {shared / unshared:.0f} cores gain nothing."
    )
    header, row = ("Cores", *map(str, CLUSTER_CORES)), ("Time", *map(duration, times))
    return [Section("The whole catalogue, on paper", header, [row], text)]
