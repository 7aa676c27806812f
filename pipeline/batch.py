"""Running a stage over many objects, on as many cores as pays, and the care of its processes."""

import gc
import os
import signal
import sys
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from threading import Thread
from typing import Any, NamedTuple, TypeVar

from piazzi.ephemeris.errors import InputError, PiazziError
from piazzi.pipeline import stages
from piazzi.pipeline.core.arc import Arc
from piazzi.pipeline.core.fit import Fit, Preliminary
from piazzi.pipeline.core.orbit import Orbit
from piazzi.pipeline.core.settings import FitSettings

Item = TypeVar("Item")
Result = TypeVar("Result")

# A forked worker inherits the loaded kernels, and costs about as much as ten short fits.
# One that starts afresh, as on macOS and Windows, costs as much as some hundreds.
_CAN_FORK = sys.platform == "linux"
_OBJECTS_WORTH_A_WORKER = 24 if _CAN_FORK else 500
# Enough pieces that the last of them does not leave the other workers idle for long.
_PIECES_A_WORKER = 40
_LARGEST_PIECE = 50

_calls_of_this_worker: list[Callable[[], Any]] = []


class Job(NamedTuple):
    """One object on its way to an orbit: its arc, its own settings, and what it may start from."""

    arc: Arc
    settings: FitSettings
    roots: Preliminary | None = None
    start: Orbit | None = None

    def with_roots(self) -> "Job":
        if self.roots and self.roots.fault:  # It failed before it came to this stage.
            return self
        return self._replace(roots=stages.preliminary(self.arc, self.settings))

    def fit(self) -> Fit:
        """Take it through the stages that remain."""
        if self.roots is None:
            return stages.fit(self.arc, self.settings, self.start)
        return stages.correct(self.arc, self.roots, self.settings, self.start)


def fit_each(jobs: Sequence[Job], processes: int | None = 1) -> list[Fit]:
    """The fit of each job, in order."""
    results = run_each(_fields_of_fit, jobs, processes)
    return [Fit(**{"arc": job.arc, **fields}) for job, fields in zip(jobs, results, strict=True)]


def _fields_of_fit(job: Job) -> dict[str, Any]:
    """What a worker sends back. The arc is most of the bulk, so it goes only with a fitted size."""
    return {name: value for name, value in vars(job.fit()).items() if value is not job.arc}


def run_each(
    stage: Callable[[Item], Result], jobs: Sequence[Item], processes: int | None = 1
) -> Iterator[Result]:
    """The results in order, each as soon as it is ready, and the same for any `processes`.

    None takes as many of the cores as the batch is worth.
    """
    if processes is not None and processes < 1:
        raise InputError(f"The number of jobs must be 1 or more, not {processes}.")
    worthwhile = processes or min(usable_cores(), len(jobs) // _OBJECTS_WORTH_A_WORKER)
    workers = min(worthwhile, len(jobs) - 1)
    if workers < 2:
        yield from map(stage, jobs)
        return
    # The first fit loads, or compiles, the kernels once for all the workers.
    yield stage(jobs[0])
    yield from _in_processes([partial(stage, job) for job in jobs[1:]], workers)


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1


def end_with_parent() -> None:
    """Even if the parent is killed: an orphan would keep its memory, and any store's lock."""
    from multiprocessing import parent_process

    if (parent := parent_process()) is None:
        return

    def wait() -> None:
        parent.join()
        os._exit(1)

    Thread(target=wait, daemon=True).start()


def _in_processes(calls: list[Callable[[], Result]], workers: int) -> Iterator[Result]:
    from concurrent.futures.process import BrokenProcessPool, ProcessPoolExecutor
    from multiprocessing import get_context

    context = get_context("fork" if _CAN_FORK else "spawn")
    pool = ProcessPoolExecutor(workers, context, initializer=_start_worker, initargs=(calls,))
    size = max(1, min(len(calls) // (workers * _PIECES_A_WORKER), _LARGEST_PIECE))
    try:
        yield from pool.map(_make_call, range(len(calls)), chunksize=size)
    except BrokenProcessPool as error:
        raise PiazziError("A worker was killed, perhaps for memory. Try fewer jobs.") from error
    finally:
        pool.shutdown(cancel_futures=True)


def _start_worker(calls: list[Callable[[], Any]]) -> None:
    _calls_of_this_worker[:] = calls
    gc.freeze()  # A sweep for garbage would copy every page that is shared with the parent.
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # The parent answers Ctrl-C for all.
    end_with_parent()


def _make_call(index: int) -> Any:
    return _calls_of_this_worker[index]()
