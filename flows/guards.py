"""Keeping one object's trouble to itself: time limits, errors as words, warnings as values."""

import logging
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext

from piazzi.ephemeris.errors import PiazziError

_listening = threading.local()


class OverrunError(TimeoutError):
    """A user's function took longer than the budget."""


def limited(seconds: float | None) -> AbstractContextManager[object]:
    """A fit watches its own budget, but a user's function must be interrupted from outside."""
    if seconds is None:
        return nullcontext()
    from prefect.utilities.timeout import timeout

    return timeout(seconds, OverrunError)


def trouble(error: BaseException) -> str:
    if isinstance(error, OverrunError):
        return "a plug-in took longer than budget.max_seconds"
    return str(error) if isinstance(error, PiazziError) else f"{type(error).__name__}: {error}"


@contextmanager
def noted_warnings() -> Iterator[list[str]]:
    """Collect this thread's warnings in place of printing them, as a worker has no terminal."""
    logging.getLogger("piazzi").addFilter(_divert)
    outer, _listening.notes = getattr(_listening, "notes", None), []
    try:
        yield _listening.notes
    finally:
        _listening.notes = outer


def _divert(record: logging.LogRecord) -> bool:
    notes = getattr(_listening, "notes", None)
    if notes is None or record.levelno < logging.WARNING:
        return True
    notes.append(record.getMessage())
    return False
