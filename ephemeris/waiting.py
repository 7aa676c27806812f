"""Saying on standard error what a first use waits for: kernels to compile and tables to make.

Each is made only when it is needed, so how many will be is not known, and progress is a count.
These notes pass by the log, whose warnings a run holds back until its end. They heed its level.
"""

import logging
import os
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

LINE_EVERY_SECONDS = 10.0
_TICK_SECONDS = 0.25
_USUAL_COLUMNS = 80
_OPENING = (
    "Preparing what is not yet in the cache. This happens once, and may take a minute or two."
)


class _Wait:
    """All that this process has waited for. Steps may nest, and the latest speaks."""

    def __init__(self) -> None:
        self.steps: list[threading.Event] = []
        self.finished = 0
        self.earlier_s = self.began = self.last_line_s = 0.0
        self.is_announced = self.is_on_screen = False

    @property
    def seconds(self) -> float:
        return self.earlier_s + time.monotonic() - self.began

    def begin(self, step: threading.Event) -> None:
        if not self.steps:
            self.began = time.monotonic()
        self.steps.append(step)

    def end(self, step: threading.Event) -> None:
        self.steps.remove(step)
        self.finished += 1
        if not self.steps:
            self.earlier_s = self.seconds
            if self.is_on_screen:
                self.is_on_screen = False
                _write("", end="\r")

    def announce(self) -> None:
        if not self.is_announced:
            self.is_announced = True
            _write(_OPENING)

    def show(self, doing: str) -> None:
        self.announce()
        status = f"  {self.seconds:3.0f} s, step {self.finished + 1}: {doing}"
        if _owns_terminal():
            self.is_on_screen = True
            _write(status, end="\r")
        elif self.seconds >= self.last_line_s + LINE_EVERY_SECONDS:
            self.last_line_s = self.seconds
            _write(status)


_wait = _Wait()


@contextmanager
def preparing(doing: str, *, quiet_seconds: float = 0.0) -> Iterator[None]:
    """Show progress in this block, once the process has waited for `quiet_seconds` in all."""
    step = threading.Event()

    def tick() -> None:
        while not step.wait(_TICK_SECONDS):
            if _wait.steps[-1] is step and _wait.seconds >= quiet_seconds:
                _wait.show(doing)

    _wait.begin(step)
    if not quiet_seconds:
        _wait.announce()
    ticker = threading.Thread(target=tick, daemon=True)
    ticker.start()
    try:
        yield
    finally:
        step.set()
        ticker.join()
        _wait.end(step)


def _is_worker() -> bool:
    from multiprocessing import parent_process

    return parent_process() is not None


def _owns_terminal() -> bool:
    """Not in a worker, nor under a run's live bar, which puts its own stream in place."""
    stream = sys.__stderr__
    if stream is None or stream is not sys.stderr or stream.closed:
        return False
    return stream.isatty() and not _is_worker()


def _write(text: str, end: str = "\n") -> None:
    if not logging.getLogger("piazzi").isEnabledFor(logging.WARNING):
        return
    # A forked worker may have inherited a live bar's stream with its lock held.
    stream = sys.__stderr__ if _is_worker() else sys.stderr
    with suppress(OSError, ValueError):  # The work matters more than the note.
        if stream is not None:
            if stream.isatty():  # Over whatever stands on the line.
                width = (os.get_terminal_size(stream.fileno()).columns or _USUAL_COLUMNS) - 1
                text = "\r" + (text if end == "\n" else text[:width]).ljust(width)
            stream.write(text + end)
            stream.flush()
