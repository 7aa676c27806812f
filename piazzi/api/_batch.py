"""Fitting many objects, on as many cores as pays."""

import os
import sys
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from piazzi.api._setup import Setup
from piazzi.ephemeris.errors import InputError, PiazziError
from piazzi.pipeline.observations.arc import Arc
from piazzi.pipeline.orbit import Orbit
from piazzi.pipeline.result import Fit
from piazzi.pipeline.settings import FitSettings

# A forked worker inherits the loaded kernels, and costs about as much as ten short fits.
# One that starts afresh, as on macOS and Windows, costs as much as some hundreds.
_CAN_FORK = sys.platform == "linux"
_OBJECTS_WORTH_A_WORKER = 24 if _CAN_FORK else 500
# Enough pieces that a few slow objects do not leave the other workers idle.
_PIECES_A_WORKER = 16


class _Task(NamedTuple):
    arc: Arc
    settings: FitSettings
    start: Orbit | None

    def run(self) -> Fit:
        from piazzi.pipeline.fit import fit_arc

        return fit_arc(*self)


_tasks_of_this_worker: list[_Task] = []


def fit_each(
    arcs: Sequence[Arc],
    setup: Setup,
    jobs: int | None = 1,
    starts: Mapping[str, Orbit] | None = None,
) -> Iterator[Fit]:
    """In the order of the arcs, each as soon as it is ready, and the same for any `jobs`."""
    if jobs is not None and jobs < 1:
        raise InputError(f"The number of jobs must be 1 or more, not {jobs}.")
    general, special = setup.fit_settings(), {n: setup.fit_settings(n) for n in setup.overridden}
    tasks = [
        _Task(arc, special.get(arc.designation, general), (starts or {}).get(arc.designation))
        for arc in arcs
    ]
    workers = min(jobs or min(_cores(), len(tasks) // _OBJECTS_WORTH_A_WORKER), len(tasks) - 1)
    if workers < 2:
        yield from map(_Task.run, tasks)
        return
    # The first fit loads, or compiles, the kernels once for all the workers.
    yield tasks[0].run()
    yield from _in_processes(tasks[1:], workers)


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1


def _in_processes(tasks: list[_Task], workers: int) -> Iterator[Fit]:
    from concurrent.futures.process import BrokenProcessPool, ProcessPoolExecutor
    from multiprocessing import get_context

    context = get_context("fork" if _CAN_FORK else "spawn")
    pool = ProcessPoolExecutor(workers, context, initializer=_adopt, initargs=(tasks,))
    size = max(1, min(len(tasks) // (workers * _PIECES_A_WORKER), 100))
    try:
        results = pool.map(_run_adopted, range(len(tasks)), chunksize=size)
        for task, fields in zip(tasks, results, strict=True):
            yield Fit(**{"arc": task.arc} | fields)
    except BrokenProcessPool as error:
        raise PiazziError("A worker was killed, perhaps for memory. Try fewer jobs.") from error
    finally:
        pool.shutdown(cancel_futures=True)


def _adopt(tasks: list[_Task]) -> None:
    _tasks_of_this_worker[:] = tasks


def _run_adopted(index: int) -> dict[str, Any]:
    """The arc is most of a fit's bulk, and the parent has it already."""
    task = _tasks_of_this_worker[index]
    return {name: value for name, value in vars(task.run()).items() if value is not task.arc}
