"""The `piazzi` command, noting what its own process spends on reading, correcting and writing."""

import time
from collections import Counter

from benchmarks.drivers import answer, job
from piazzi.cli import main, set_up_process

spent = Counter()


def clock(owner, method, name, now):
    function = getattr(owner, method)

    def clocked(*arguments, **options):
        spent.setdefault("start_seconds", time.process_time())
        began = now()
        try:
            return function(*arguments, **options)
        finally:
            spent[name] += now() - began

    setattr(owner, method, clocked)


if __name__ == "__main__":
    set_up_process()
    from piazzi.flows.sources.reading import SourceReader
    from piazzi.flows.store.writer import Recording
    from piazzi.pipeline.batch import Job

    clock(SourceReader, "read", "reading_seconds", time.thread_time)
    clock(Job, "fit", "correcting_seconds", time.thread_time)
    # By the clock, since the writer also waits for the disk.
    clock(Recording, "save", "writing_seconds", time.perf_counter)
    try:
        main(job()["arguments"])
    finally:
        answer(**spent, own_seconds=time.process_time() - spent["start_seconds"])
