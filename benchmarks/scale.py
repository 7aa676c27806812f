"""How the cost grows with size, on simulated data, and what a whole catalogue would cost."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.fits import CASES, measure
from benchmarks.inputs import simulated_orbit, simulated_text
from benchmarks.processes import speedup_target
from benchmarks.programs import PIAZZI
from benchmarks.report import Section, Target, duration, figure

CATALOGUE_OBJECTS = 1_500_000
CLUSTER_CORES = (2, 64, 512)
ARC_SIZES = (20_000, 200_000)
MOST_OVERHEAD_PERCENT, MOST_PROCESS_MB = 25, 2000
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


def flow_runs(complete: bool) -> list[Section]:
    from benchmarks import flow

    figures = flow.run(sizes=(1_000, 10_000, 100_000) if complete else (1_000, 10_000))
    return [_overhead(figures["overhead"]), _growth(figures["growth"])]


def _overhead(figures: dict) -> Section:
    names = {
        "Bare fits, results thrown away": "bare_fits_seconds",
        "`piazzi fit --json`": "fit_command_seconds",
        "`piazzi run`, server running": "one_core_seconds",
        "`piazzi run`, starting its own server": "with_temporary_server_seconds",
        "`piazzi run`, server running, two cores": "two_cores_seconds",
    }
    rows = [(name, duration(figures[key])) for name, key in names.items()]
    percent, wanted = figures["overhead_on_bare_fits_percent"], f"under {MOST_OVERHEAD_PERCENT}%"
    targets = [
        Target("The flow's overhead", wanted, f"{percent:.0f}%", percent < MOST_OVERHEAD_PERCENT),
        speedup_target("Two cores against one, `piazzi run`", figures["two_cores_speedup"]),
    ]
    text = f"{figures['objects']:,} simulated objects of 12 observations, as whole processes."
    added = figures["one_core_seconds"] - figures["bare_fits_seconds"]
    costs = {"flow": added / figures["objects"], "speedup": figures["two_cores_speedup"]}
    return Section("The flow's overhead", ("Run", "Time"), rows, text, targets, costs)


def _growth(runs: list[dict]) -> Section:
    header = ("Objects", "Time", "An object", "Largest process, MB", "Store, MB", "Unchanged rerun")
    each = [run["seconds"] / run["objects"] for run in runs]
    rows = [
        (
            *(f"{run['objects']:,}", duration(run["seconds"]), duration(seconds)),
            *(figure(run["peak_process_mb"]), figure(run["store_mb"])),
            duration(run["unchanged_rerun_seconds"]),
        )
        for run, seconds in zip(runs, each, strict=True)
    ]
    growth, peak_mb = each[-1] / each[-2], max(run["peak_process_mb"] for run in runs)
    target = Target(
        f"Growth to {runs[-1]['objects']:,} objects",
        "linear, under 2 GB a process",
        f"an object costs {growth:.2f} times what it does among {runs[-2]['objects']:,}; "
        f"{figure(peak_mb)} MB",
        growth <= LINEAR_WITHIN and peak_mb < MOST_PROCESS_MB,
    )
    return Section("Growth of the flow", header, rows, "The same, on two cores.", [target])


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

    text = "A simulated catalogue: one real fit, copied under other names."
    return Section("Store and dashboard", ("Figure", "Value"), [*_flatten(dashboard.run())], text)


def _flatten(figures: dict, prefix: str = "") -> Iterator[tuple[str, str]]:
    for key, value in figures.items():
        name = prefix + key.replace("_", " ")
        if isinstance(value, dict):
            yield from _flatten(value, f"{name}: ")
        else:
            yield name, figure(value) if isinstance(value, float) else str(value)


def catalogue(figures: Mapping[str, float]) -> list[Section]:
    """Nothing, unless both the full batch and the flow were measured."""
    if not {CASES["full"].title, "flow"} <= figures.keys():
        return []
    fit, flow, efficiency = figures[CASES["full"].title], figures["flow"], figures["speedup"] / 2
    seconds = CATALOGUE_OBJECTS * (fit + flow)
    text = (
        f"An object of the full batch takes {duration(fit)}, and the flow adds {duration(flow)}. "
        f"So {CATALOGUE_OBJECTS:,} such objects take {duration(seconds)} of one core. Each row "
        f"divides that by the cores, and by the {efficiency:.0%} efficiency measured on two."
    )
    rows = [(str(cores), duration(seconds / cores / efficiency)) for cores in CLUSTER_CORES]
    return [Section("The whole catalogue, on paper", ("Cores", "Time"), rows, text)]
