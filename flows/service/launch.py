"""Starting flows: what must be checked and set up before Prefect is imported."""

import gc
import os
import signal
import sys
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager, redirect_stdout
from typing import NamedTuple

import httpx

from piazzi.ephemeris.errors import InputError, PiazziError
from piazzi.flows.alerts import telling_of_refusal
from piazzi.flows.config import Config, load_config
from piazzi.flows.config.examples import find_config
from piazzi.flows.config.load import concealed
from piazzi.flows.service.server import Server, prefect_server
from piazzi.flows.store.database import explained
from piazzi.flows.store.writer import StoreWriter
from piazzi.flows.summary import AttentionError, RunReport


class Served(NamedTuple):
    path: str
    overrides: list[str]
    config: Config


def launch(path: str, overrides: Sequence[str] = (), *, force: bool = False) -> list[RunReport]:
    """A report for the reduction, or one for each of its sweep."""
    with _tidy_on_sigterm(), _output_to_stderr():
        return _launch(path, overrides, force)


def _launch(path: str, overrides: Sequence[str], force: bool) -> list[RunReport]:
    config = load_config(path, overrides)
    with ExitStack() as stack:
        with telling_of_refusal(config):
            config.check_runnable()
            server = stack.enter_context(prefect_server(config.execution.prefect_url))
        from piazzi.flows.reduction import reduction

        gc.freeze()  # Prefect's many objects are never garbage.
        named = reduction.with_options(flow_run_name=config.slug)
        try:
            with server.reported_to():
                report = named(path, concealed(overrides), force, server.process is None)
                return list(report.sweep or [report])
        except AttentionError as error:
            return list(error.report.sweep or [error.report])
        except (httpx.HTTPError, RuntimeError) as error:
            cause = error if isinstance(error, httpx.HTTPError) else error.__cause__
            if not isinstance(cause, httpx.HTTPError):
                raise
            raise PiazziError(
                f"The Prefect server at {server.api_url} failed: {cause}. "
                "What was computed is stored, and the next run carries on from there."
            ) from None


def load_served(paths: Sequence[str], overrides: list[str]) -> list[Served]:
    """Whatever would make every scheduled run fail should stop the command now."""
    served: dict[str, Served] = {}
    for path in paths:
        config = load_config(path, overrides)
        config.check_runnable()
        if config.slug in served:
            raise InputError(f"{served[config.slug].path} and {path} need different names.")
        StoreWriter(config.store_folder).close()
        served[config.slug] = Served(str(find_config(path).absolute()), overrides, config)
    return list(served.values())


def server_for(served: Sequence[Served], port: int) -> AbstractContextManager[Server]:
    """A server of our own keeps its history in the first store."""
    urls = {each.config.execution.prefect_url for each in served} - {None}
    if len(urls) > 1:
        raise InputError("Configs that are served together must name the same prefect_url.")
    home = served[0].config.store_folder / "prefect"
    with explained(home.parent):
        home.mkdir(exist_ok=True)
    return prefect_server(next(iter(urls), None), home=home, port=port)


class _Terminated(BaseException):
    pass


@contextmanager
def _tidy_on_sigterm() -> Iterator[None]:
    """The process still ends by that signal, but only once its server and its folders are gone."""

    def unwind(*_: object) -> None:
        raise _Terminated

    before = signal.signal(signal.SIGTERM, unwind)
    try:
        yield
    except _Terminated:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        signal.raise_signal(signal.SIGTERM)
    finally:
        signal.signal(signal.SIGTERM, before)


@contextmanager
def _output_to_stderr() -> Iterator[None]:
    """Standard output is for the results, whatever a plug-in prints here or in a worker."""
    sys.stdout.flush()
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        os.dup2(saved, 1)
        os.close(saved)
