"""The work on a store's runs: `piazzi.diff`, `export`, `report` and `prune`.

pandas and the dashboard load only in the functions that need them, to keep the commands quick.
"""

import logging
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Literal

from piazzi.api._times import Epoch, as_epoch_tdb_days, as_span
from piazzi.api._values import Names, as_names, frame, record_frame
from piazzi.flows.store import comparison
from piazzi.flows.store.comparison import MassChange, OrbitChange, RunComparison, SettingChange
from piazzi.flows.store.export import catalogue_file, export_run, replacing
from piazzi.flows.store.pruning import Pruned, Retention, prune_store
from piazzi.flows.store.reader import DEFAULT_FOLDER, Run, Status, StoreReader

if TYPE_CHECKING:
    import pandas as pd

_COMPARED = ("outcome", "rms_arcsec", "reduced_chi2")


@dataclass(frozen=True, eq=False)
class RunDiff:
    """What differs between two runs, as `piazzi.diff` finds it.

    Attributes
    ----------
    old_run, new_run
        The numbers of the runs.
    settings
        Each config key that differs, with its old and its new value.
    provenance
        Likewise the input files, the ephemeris and the versions.
    masses
        Each perturber's old and new GM, and the shift in sigmas.
    objects
        Those changed, added or removed: new outcomes first, then the greatest shifts.

    Examples
    --------
    >>> _ = piazzi.run("configs/ceres.yaml")
    >>> piazzi.diff("latest", "latest").objects.empty
    True
    """

    old_run: int
    new_run: int
    settings: "pd.DataFrame"
    provenance: "pd.DataFrame"
    masses: "pd.DataFrame"
    objects: "pd.DataFrame"


def diff(
    old: int | str | None = None,
    new: int | str | None = None,
    *,
    store: str | os.PathLike[str] = DEFAULT_FOLDER,
) -> RunDiff:
    """Compare two runs: their settings, their outcomes, and each orbit's shift in sigmas.

    Parameters
    ----------
    old, new
        A run's number, "latest", or a reduction's name. By default the latest run, and the one
        before it of the same reduction.
    store
        The store's folder.

    Returns
    -------
    RunDiff

    Examples
    --------
    >>> _ = piazzi.run("configs/ceres.yaml")
    >>> _ = piazzi.run("configs/ceres.yaml", set={"weights.elements": "gauss"})
    >>> list(piazzi.diff().settings["key"])
    ['weights.elements']
    """
    with comparing(old, new, store) as (summary, changes):
        rows = list(map(_row, changes))
    sides = [f"{side}_{key}" for key in _COMPARED for side in ("old", "new")]
    return RunDiff(
        old_run=summary.old.id,
        new_run=summary.new.id,
        settings=record_frame(summary.settings, SettingChange),
        provenance=record_frame(summary.provenance, SettingChange),
        masses=record_frame(summary.masses, MassChange),
        objects=frame(rows, columns=["object", "change", "shift_sigmas", *sides]),
    )


@contextmanager
def comparing(
    old: int | str | None, new: int | str | None, store: str | os.PathLike[str], limit: int = -1
) -> Iterator[tuple[RunComparison, Iterator[OrbitChange]]]:
    """The comparison, and the first `limit` objects that differ, read as they are needed."""
    with StoreReader(store) as reader:
        runs = comparison.choose_runs(reader, old, new)
        for run in runs:
            _warn_if_unfinished(run)
        summary = comparison.compare_runs(reader, *runs)
        ranked = comparison.changed_objects(reader, summary, limit)
        yield summary, comparison.orbit_changes(reader, summary, ranked)


def _row(change: OrbitChange) -> list[object]:
    sides = [getattr(entry, key, None) for key in _COMPARED for entry in (change.old, change.new)]
    return [change.object, change.change, change.shift_sigmas, *sides]


def export(
    path: str | os.PathLike[str],
    *,
    run: int | str = "latest",
    format: Literal[
        "csv",
        "json",
        "parquet",
        "mpcorb",
        "comet",
        "mpc_orb",
        "mpc_orb_0.7",
        "spk",
        "ecsv",
        "latex",
    ]
    | None = None,
    object: Names = None,
    epoch: "Epoch | None" = None,
    start: "Epoch | None" = None,
    stop: "Epoch | None" = None,
    masses: bool = False,
    store: str | os.PathLike[str] = DEFAULT_FOLDER,
) -> None:
    """Write a run's catalogue: each object's outcome and orbit.

    Parameters
    ----------
    path
        The file, which appears whole or not at all.
    run
        A run's number, "latest", or a reduction's name.
    format
        By default, that of the path's suffix.
    object
        Only these objects.
    epoch
        Propagate every orbit, with its covariance, to this date, Julian date in TDB, or day.
    start, stop
        What a SPICE kernel covers, as for `Orbit.write`.
    masses
        Write the table of masses instead. The formats "ecsv" and "latex" (.tex) imply it.
    store
        The store's folder.

    Returns
    -------
    None
        The result is the file.

    Examples
    --------
    >>> _ = piazzi.run("configs/ceres.yaml")
    >>> piazzi.export("catalogue.json")
    >>> piazzi.orbit("catalogue.json").designation
    '1'
    """
    with StoreReader(store) as reader:
        chosen, names = _exported(reader, run, object)
        export_run(
            reader,
            chosen,
            path,
            format,
            names,
            as_epoch_tdb_days(epoch),
            as_span(start, stop),
            masses,
        )


def catalogue_bytes(
    format: str,
    *,
    run: int | str,
    object: Names,
    epoch: "Epoch | None",
    start: "Epoch | None",
    stop: "Epoch | None",
    masses: bool,
    store: str | os.PathLike[str],
) -> Iterator[bytes]:
    """What `export` would write, piece by piece."""
    with StoreReader(store) as reader:
        chosen, names = _exported(reader, run, object)
        yield from catalogue_file(
            reader, chosen, format, names, as_epoch_tdb_days(epoch), as_span(start, stop), masses
        )


def _exported(reader: StoreReader, run: int | str, object: Names) -> tuple[int, list[str] | None]:
    chosen = reader.run(run)
    _warn_if_unfinished(chosen)
    return chosen.id, [reader.find_object(chosen.id, name) for name in as_names(object)] or None


def _warn_if_unfinished(run: Run) -> None:
    if run.status != Status.COMPLETED:
        message = "Run %d has not completed, so objects may be missing from it."
        logging.getLogger("piazzi").warning(message, run.id)


def report(
    path: str | os.PathLike[str] | None = None,
    *,
    run: int | str = "latest",
    object: str | None = None,
    figures: str | os.PathLike[str] | None = None,
    store: str | os.PathLike[str] = DEFAULT_FOLDER,
) -> Path:
    """Write a run or an object as one HTML page that needs no server and no network.

    Parameters
    ----------
    path
        By default it is named after the run and the object, in the working folder.
    run, store
        As for `export`.
    object
        One object, instead of the whole run.
    figures
        Also save its figures, as `save_figure` does: a path that ends in .pdf, .svg or .png.

    Returns
    -------
    pathlib.Path
        The file written.

    Examples
    --------
    >>> _ = piazzi.run("configs/ceres.yaml")
    >>> piazzi.report("ceres.html", object="1").exists()
    True
    """
    from piazzi.dashboard.contents import report_html, stored_figures
    from piazzi.dashboard.figures.printing import save_each
    from piazzi.dashboard.rendering import file_name

    with StoreReader(store) as reader:
        chosen = reader.run(run)
        name = None if object is None else reader.find_object(chosen.id, object)
        if figures is not None:
            save_each(stored_figures(reader, chosen, name), figures)
        html = report_html(reader, chosen, name)
    path = Path(path or file_name(f"run {chosen.id} {name or ''}", "html"))
    with replacing(path, reader.folder) as file:
        file.write(html.encode())
    return path


def prune(
    *,
    keep_last: int | None = None,
    keep_days: float | None = None,
    keep: Iterable[int] = (),
    reduction: str | None = None,
    dry_run: bool = False,
    store: str | os.PathLike[str] = DEFAULT_FOLDER,
) -> Pruned:
    """Remove the runs that no rule keeps, and the results that no kept run needs.

    The last completed run of each reduction always stays.

    Parameters
    ----------
    keep_last
        Keep this many completed runs of each reduction. Give this, `keep_days`, or both.
    keep_days
        Keep the runs younger than this.
    keep
        Keep the runs with these numbers too.
    reduction
        Remove only runs of this reduction.
    dry_run
        Say what would go, and remove nothing.
    store
        The store's folder.

    Returns
    -------
    Pruned
        The numbers of the runs `removed` and `kept`, and the `freed_bytes`.

    Examples
    --------
    >>> _ = piazzi.run("configs/ceres.yaml")
    >>> piazzi.prune(keep_days=30).removed
    ()
    """
    retention = Retention(keep_last, keep_days, tuple(keep), reduction)
    return prune_store(Path(store), retention, dry_run=dry_run)
