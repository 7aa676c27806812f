"""Fits from scratch, by piazzi and by each peer, on the same observations."""

import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory
from typing import NamedTuple

from benchmarks.accuracy import Accuracy, judge
from benchmarks.drivers import Document
from benchmarks.inputs import Data, Objects, write_ades, write_warm_up
from benchmarks.programs import (
    EMPYREAN,
    FIND_ORB,
    LAYUP,
    PIAZZI,
    NotMeasuredError,
    Program,
    progress,
    run_driver,
)
from benchmarks.report import Section, Target, duration, figure, speed_target
from piazzi.ephemeris.state import State

ADES_SUFFIX = {PIAZZI: ".csv", LAYUP: ".csv", EMPYREAN: ".psv", FIND_ORB: ".psv"}
MOST_RUNS = 5
# No run is begun once a program has spent this long on a case.
ENOUGH_SECONDS = 10
HEADER = (
    *("Program", "Time", "Objects/s", "Runs", "Imports and warm-up"),
    *("Fitted", "RMS, ″", "From JPL, km"),
)


@dataclass(frozen=True)
class FitCase:
    title: str
    observations: Callable[[Data], Objects | Path]
    times_faster: float
    has_jpl_states: bool = False
    subsets: Mapping[Program, int] = field(default_factory=dict)
    """How many objects a slow peer gets, unless it is to have every one."""
    limit_seconds: float = 180


CASES = {
    "long": FitCase("Long arc", Data.long_arc, 45),
    "full": FitCase("Full batch", Data.full_batch, 60, True, {FIND_ORB: 8, EMPYREAN: 8}),
    "short": FitCase("Short batch", Data.short_batch, 6, subsets={FIND_ORB: 20}),
    "ceres": FitCase("Ceres 1801-2018", Data.ceres, 50, True, {LAYUP: 0}, limit_seconds=90),
}


class Measurement(NamedTuple):
    objects: int
    runs: list[Document]
    accuracy: Accuracy

    def median(self, name: str = "seconds") -> float:
        return median(run[name] for run in self.runs)

    @property
    def seconds_an_object(self) -> float:
        return self.median() / self.objects

    @property
    def fitted(self) -> int:
        return len(self.accuracy.rms_arcsec)


def measure(
    program: Program,
    observations: Objects | Path,
    truths: dict[str, State],
    limit_seconds: float,
) -> Measurement:
    """Each run is a fresh process. A path is an 80-column file of one object."""
    with TemporaryDirectory() as folder:
        if isinstance(observations, Path):
            file, count = observations, 1
        else:
            file = write_ades(Path(folder, "case" + ADES_SUFFIX[program]), observations)
            count = len(observations)
        warm_up = write_warm_up(Path(folder, "warm-up" + file.suffix))
        job = {"file": str(file), "warm_up": str(warm_up)}
        runs, began = [], time.perf_counter()
        while len(runs) < MOST_RUNS and time.perf_counter() - began < ENOUGH_SECONDS:
            runs.append(run_driver(program, f"fit_{program.name.lower()}", job, limit_seconds))
        return Measurement(count, runs, judge(file, runs[0]["orbits"], truths))


def compare(case: FitCase, data: Data, peers: Sequence[Program], every_object: bool) -> Section:
    everything = case.observations(data)
    truths = data.jpl_states() if case.has_jpl_states else {}
    section, results = Section(case.title, HEADER, text=_size(everything)), {}
    for program in (PIAZZI, *(peer for peer in peers if peer in ADES_SUFFIX)):
        progress(f"  {program.name}")
        name, observations = program.name, everything
        count = None if every_object else case.subsets.get(program)
        if count == 0:
            section.rows.append((name, "tried only with `--every-object`"))
            continue
        if count:
            name, observations = f"{name}, first {count}", dict(islice(everything.items(), count))
        try:
            results[name] = measure(program, observations, truths, case.limit_seconds)
        except NotMeasuredError as error:
            section.rows.append((name, str(error)))
        else:
            section.rows.append(_row(name, results[name]))
    ours = results.pop(PIAZZI.name, None)
    section.targets.append(_target(case, ours, results))
    if ours:
        section.figures[case.title] = ours.seconds_an_object
    return section


def _size(observations: Objects | Path) -> str:
    if isinstance(observations, Path):
        return ""
    objects = f" of {len(observations)} objects" if len(observations) > 1 else ""
    return f"{sum(map(len, observations.values())):,} observations{objects}."


def _row(name: str, result: Measurement) -> tuple[str, ...]:
    rms_arcsec, from_jpl_km = result.accuracy
    return (
        name,
        duration(result.median()),
        figure(1 / result.seconds_an_object),
        str(len(result.runs)),
        duration(result.median("setup_seconds")),
        f"{result.fitted} of {result.objects}",
        figure(median(rms_arcsec.values())) if rms_arcsec else "",
        "; ".join(f"({name}) {km:,.0f}" for name, km in sorted(from_jpl_km.items())),
    )


def _target(case: FitCase, ours: Measurement | None, peers: dict[str, Measurement]) -> Target:
    if ours is None:
        return Target(case.title, f"{case.times_faster:g} times faster", "piazzi failed", False)
    rivals = {name: peer.seconds_an_object for name, peer in peers.items() if peer.fitted}
    speed = speed_target(case.title, case.times_faster, ours.seconds_an_object, rivals)
    return speed._replace(
        wanted=f"{speed.wanted}, all fitted",
        measured=f"{speed.measured}; {ours.fitted} of {ours.objects}",
        met=speed.met if ours.fitted == ours.objects else False,
    )
