"""The reduction as a Prefect flow: from a config's sources to its store."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from prefect import flow

from piazzi.flows import tasks, weighing
from piazzi.flows.config import load_config
from piazzi.flows.execution.chunk import Chunk, ChunkResults
from piazzi.flows.execution.workers import Workers, uncached_task
from piazzi.flows.planning.plan import HINDCAST, PRELIMINARY, SOLVE, WEIGHTING
from piazzi.flows.run import Reducing, notify, plan, publish, read
from piazzi.flows.store.packs import CALIBRATE, FIT, RISK, WEIGHTS
from piazzi.flows.summary import AttentionError, RunReport

__all__ = ["reduction"]


@flow(name="piazzi-run", persist_result=False)
def reduction(
    config: str | Path,
    overrides: Sequence[str] | Mapping[str, Any] = (),
    force: bool = False,
    linked: bool = True,
) -> RunReport:
    """Reduce the astrometry that a config describes, and store the results.

    Parameters
    ----------
    config
        The path of a YAML file, or an example such as "ceres".
    overrides
        Dotted keys to change, as `{"store": "results"}` or `["store=results"]`.
    force
        Recompute even what the store already has.
    linked
        Keep a link to this flow run in the store, and emit events. Not for a temporary server.

    Returns
    -------
    RunReport
        After a sweep, that of its last run, with all of them in `sweep`. Under
        `fail_on_attention` the flow may raise a `PiazziError` instead, with this as its `report`.

    Examples
    --------
    >>> reduction("ceres", {"store": "results"}).outcomes
    {'converged': 1}
    """
    loaded, reports, alarmed = load_config(config, overrides), [], False
    with Workers() as workers:
        for variant in loaded.variants or [loaded]:
            with Reducing(variant, workers, force, linked) as run:
                reports.append(reduce(run))
            alarmed |= variant.fail_on_attention and bool(reports[-1].attention)
    report = replace(reports[-1], sweep=tuple(reports)) if loaded.variants else reports[-1]
    if alarmed:
        raise AttentionError(report)
    return report


def reduce(run: Reducing) -> RunReport:
    """The whole run. `unless_stored` calls a task only if the store lacks its result."""
    config, done = run.config, run.workers.done
    run.start_workers_early()
    sources = [read(run, source) for source in config.sources]
    if config.identify and sources:
        from piazzi.flows import linking  # It imports much of SciPy, as would each worker.

        linking.identify(run)
    chunks = (chunk for batch in run.batches() for chunk in plan(run, batch, wait_for=sources))
    run.save(run.workers.over_chunks(reduce_chunk, chunks))
    if config.mass:
        weighing.weigh(run)
    if config.calibrate:
        run.unless_stored(
            CALIBRATE, lambda: [tasks.calibrate(run.fits(), run.setup, wait_for=done)]
        )
    for stage in config.run_stages:
        run.unless_stored(stage.name, partial(run.apart, tasks.stage_of_run(stage, config)))
    if config.solve:
        run.unless_stored(SOLVE, lambda: [tasks.solve(run.setup)])
    return notify(run, publish(run, wait_for=[*done, *run.joint_results]))


@uncached_task("chunk")
def reduce_chunk(chunk: Chunk) -> ChunkResults:
    """Some of the objects, on one worker: sending arcs about would cost more than fitting them."""
    with chunk.opened() as (config, setup):
        arcs = chunk.unless_stored(WEIGHTING, tasks.prepare, chunk.astrometry, setup)
        roots = chunk.unless_stored(PRELIMINARY, tasks.preliminary, arcs)
        fits = chunk.unless_stored(FIT, tasks.correct, roots, chunk.earlier_orbits())
        if config.hindcast:
            chunk.unless_stored(HINDCAST, tasks.hindcast, fits, setup)
        if config.weights:
            chunk.unless_stored(WEIGHTS, tasks.element_weights, fits, setup)
        if config.risk:
            chunk.unless_stored(RISK, tasks.risk, fits, setup)
        for stage in config.object_stages:
            chunk.unless_stored(stage.name, tasks.stage_of_objects(stage), fits, setup)
    return chunk.results
