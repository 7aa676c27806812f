"""Calling a user's functions so that one that raises, exits or hangs costs only its object."""

from collections.abc import Mapping
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace

from prefect.utilities.timeout import timeout

from piazzi.api._inputs import jobs_for
from piazzi.api._setup import Setup
from piazzi.api.fit import Fit
from piazzi.ephemeris.errors import PiazziError
from piazzi.flows.config.sections import UserStage
from piazzi.flows.store.encoding import from_json, to_json
from piazzi.pipeline import stages
from piazzi.pipeline.batch import Job
from piazzi.pipeline.core import fit as result
from piazzi.pipeline.core.observations import Astrometry
from piazzi.pipeline.core.plugins import is_plugin, load_plugin
from piazzi.pipeline.documents.values import Document
from piazzi.pipeline.observations.selection import designations_in, only


class _OverrunError(TimeoutError):
    """A user's function took longer than the budget."""


def call_stage(stage: UserStage, fits: Fit, seconds: float) -> Document:
    """What a user's stage returns, as plain JSON values; or else its `error`."""
    try:
        with timeout(seconds, _OverrunError):
            found = load_plugin(stage.function, "stage")(fits, **stage.options)
        if not isinstance(found, Mapping | None):
            raise TypeError(f"{stage.function} must return a dict, not a {type(found).__name__}")
        return dict(from_json(to_json(dict(found or {}))))
    except (Exception, SystemExit) as error:
        return {"error": describe_fault(error), "failed": True}


def weighted_jobs(astrometry: Astrometry, setup: Setup) -> list[Job]:
    """A user's weighting rule sees many objects at once, and may fail on just one of them."""
    names = designations_in(astrometry)
    if not any(setup.weight_settings(name).plugin for name in ("", *names)):
        return jobs_for(stages.prepare(astrometry, setup.settings), setup)
    try:
        with timeout(len(names) * setup.fit_settings().budget.max_seconds, _OverrunError):
            return jobs_for(stages.prepare(astrometry, setup.settings), setup)
    except (Exception, SystemExit) as error:
        if len(names) > 1:
            halves = names[: len(names) // 2], names[len(names) // 2 :]
            return [job for half in halves for job in weighted_jobs(only(astrometry, half), setup)]
        own = setup.settings.of(names[0])
        plain = stages.Settings(replace(own.weighting, plugin=None), own.fitting)
        [arc] = stages.prepare(astrometry, plain)
        return [Job(arc, own.fitting, _broken(error))]


def find_roots(job: Job) -> Job:
    """A fit watches its own budget, but a user's method must be interrupted from outside."""
    limit: AbstractContextManager[object] = nullcontext()
    if is_plugin(job.settings.preliminary.method):
        limit = timeout(job.settings.budget.max_seconds, _OverrunError)
    try:
        with limit:
            return job.with_roots()
    except (_OverrunError, SystemExit) as error:
        return job._replace(roots=_broken(error))


def _broken(error: BaseException) -> result.Preliminary:
    overrun = isinstance(error, _OverrunError)
    outcome = result.Outcome.OVER_BUDGET if overrun else result.Outcome.ERROR
    return result.Preliminary((), describe_fault(error), outcome)


def describe_fault(error: BaseException) -> str:
    if isinstance(error, _OverrunError):
        return "a plug-in took longer than budget.max_seconds"
    return str(error) if isinstance(error, PiazziError) else f"{type(error).__name__}: {error}"
