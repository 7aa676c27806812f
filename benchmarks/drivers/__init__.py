"""One timed job for one program, run as a process in that program's own environment.

A driver imports only its program and this module, which needs nothing but the standard library.
Its arguments are the job, as JSON, and the file for the answer.
"""

import json
import resource
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

Result = TypeVar("Result")
Document = dict[str, Any]


def job() -> Document:
    return json.loads(sys.argv[1])


def cpu_seconds() -> float:
    """Of this process since it began, and of the programs that it has run."""
    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.process_time() + children.ru_utime + children.ru_stime


def timed(work: Callable[[], Result]) -> tuple[Result, float]:
    began = cpu_seconds()
    return work(), cpu_seconds() - began


def answer(**fields: Any) -> None:
    Path(sys.argv[2]).write_text(json.dumps(fields))


def time_fit(
    fit: Callable[[Path], Result],
    orbits_of: Callable[[Result], dict[str, Document]],
    forget: Callable[[], None] = lambda: None,
) -> None:
    """Warm up on an unrelated arc, `forget` what that computed, and time the job's file.

    An orbit is an `epoch_jd_tdb` with either a barycentric ICRF `state` or `cometary` elements.
    """
    fit(Path(job()["warm_up"]))
    forget()
    setup_seconds = cpu_seconds()
    result, seconds = timed(lambda: fit(Path(job()["file"])))
    answer(
        setup_seconds=setup_seconds, seconds=seconds, peak_mb=_peak_mb(), orbits=orbits_of(result)
    )


def link(path: Path, target: object) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.unlink(missing_ok=True)
    path.symlink_to(str(target))


def _peak_mb() -> float:
    """From /proc, since getrusage would count what the parent held when it forked."""
    fields = dict(line.split(":", 1) for line in Path("/proc/self/status").read_text().splitlines())
    return int(fields["VmHWM"].split()[0]) * 1024 / 1e6
