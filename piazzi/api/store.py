"""`piazzi.open_store`: the results of runs, as DataFrames."""

import os
from dataclasses import asdict, fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd
import pyarrow as pa

from piazzi.api._times import Epoch, as_epoch_tdb_days
from piazzi.api._values import record_frame
from piazzi.api.orbit import Orbit
from piazzi.ephemeris.errors import InputError
from piazzi.flows.store.catalogue import Version, history
from piazzi.flows.store.comparison import flatten
from piazzi.flows.store.database import NotStoredError
from piazzi.flows.store.export import catalogue_tables, exclusion_columns, with_utc
from piazzi.flows.store.methods import methods_used
from piazzi.flows.store.observations import stored_astrometry
from piazzi.flows.store.packs import FIT, MASS
from piazzi.flows.store.reader import DEFAULT_FOLDER, Run, StageTiming, StoreReader
from piazzi.flows.store.stations import stored_station
from piazzi.pipeline.core.designations import normalize
from piazzi.pipeline.core.fit import Outcome
from piazzi.pipeline.documents.orbit import orbit_from_document
from piazzi.pipeline.prediction.stations import Interval

if TYPE_CHECKING:
    from plotly.graph_objects import Figure


class Store:
    """A store, read-only. It holds no file open, and sees each run as soon as that starts.

    `piazzi.open_store` makes it. In every method, `run` is a run's number, "latest" for the last
    completed one, or a reduction's name; and `object` is a designation, packed or not.

    Examples
    --------
    >>> _ = piazzi.run("configs/ceres.yaml")
    >>> store = piazzi.open_store()
    >>> store.orbit("1").designation, len(store.residuals("1"))
    ('1', 38)
    """

    def __init__(self, _folder: Path) -> None:
        self._folder = _folder

    def __fspath__(self) -> str:
        return str(self._folder)

    def __repr__(self) -> str:
        return f"<Store {self._folder}>"

    def runs(self) -> pd.DataFrame:
        """A row per run, oldest first, with its objects counted by outcome."""
        names = [field.name for field in fields(Run) if field.name != "outcomes"]
        with StoreReader(self) as store:
            rows = [
                asdict(run)
                | {"status": run.status.value, "objects": run.objects}
                | {outcome.value: run.outcomes.get(outcome, 0) for outcome in Outcome}
                for run in reversed(store.runs())
            ]
        columns = [*names, "objects", *(outcome.value for outcome in Outcome)]
        return pd.DataFrame(rows, columns=columns).rename(columns={"id": "run"})

    def objects(self, *, run: int | str = "latest", epoch: "Epoch | None" = None) -> pd.DataFrame:
        """A row per object, with the columns of `piazzi export`; all at one `epoch`, if given."""
        with StoreReader(self) as store:
            tables = catalogue_tables(store, store.run(run).id, None, as_epoch_tdb_days(epoch))
            table = pa.concat_tables(tables)
        frame: pd.DataFrame = table.to_pandas()
        return frame

    def orbit(self, object: str, *, run: int | str = "latest") -> Orbit:
        """The object's orbit in that run. Raises `PiazziError` if its fit found none."""
        with StoreReader(self) as store:
            chosen, name = _locate(store, run, object)
            fit = store.document(chosen, FIT, name)
        return Orbit(orbit_from_document(fit), fit)

    def residuals(self, object: str, *, run: int | str = "latest") -> pd.DataFrame:
        """A row per observation: its residual, sigma, bias and flag."""
        with StoreReader(self) as store:
            chosen, name = _locate(store, run, object)
            return pd.DataFrame(dict(with_utc(store.columns(chosen, FIT, [name]).get(name, {}))))

    def observations(self, object: str, *, run: int | str = "latest") -> pd.DataFrame:
        """The observations that the run read, as they are stored."""
        with StoreReader(self) as store:
            chosen, name = _locate(store, run, object)
            return pd.DataFrame(vars(stored_astrometry(store, chosen, [name]).observations))

    def history(self, object: str) -> pd.DataFrame:
        """A row for each different result that the object has had, oldest first."""
        with StoreReader(self) as store:
            versions = history(store, object) or history(store, normalize(object))
        if not versions:
            raise NotStoredError(f"No run has an object {object!r}.")
        return pd.DataFrame(map(_history_row, reversed(versions)))

    def station(
        self, code: str | int, *, by: Interval | None = None, run: int | str = "latest"
    ) -> dict[str, Any]:
        """One station's scatter, bias and clock error, with `periods` by night, month or year."""
        with StoreReader(self) as store:
            return stored_station(store, store.run(run).id, str(code), by)

    def exclusions(self, *, run: int | str = "latest") -> pd.DataFrame:
        """The file, line and reason of each record that could not be used."""
        with StoreReader(self) as store:
            return pd.DataFrame(exclusion_columns(store, store.run(run).id))

    def methods(self, *, run: int | str = "latest") -> pd.DataFrame:
        """The methods and data that the run used, each with what to cite."""
        with StoreReader(self) as store:
            used = methods_used(store, store.run(run).id)
        return pd.DataFrame(used, columns=["use", "citation", "source"])

    def stages(self, *, run: int | str = "latest") -> pd.DataFrame:
        """Each stage's seconds, and how many results it computed and reused."""
        with StoreReader(self) as store:
            return record_frame(store.stages(store.run(run).id), StageTiming)

    def results(self, stage: str, *, run: int | str = "latest") -> pd.DataFrame:
        """The documents of any stage, such as "mass" or "weights", with nested keys dotted."""
        with StoreReader(self) as store:
            chosen = store.run(run).id
            if stage not in (stages := [timing.stage for timing in store.stages(chosen)]):
                raise InputError(f"Run {chosen} has no stage {stage!r}, only {', '.join(stages)}.")
            return pd.DataFrame([flatten(document) for _, document in store.stream(chosen, stage)])

    def config(self, *, run: int | str = "latest") -> dict[str, Any]:
        """The run's config, with every default filled in."""
        with StoreReader(self) as store:
            return store.config(store.run(run).id)

    def provenance(self, *, run: int | str = "latest") -> dict[str, Any]:
        """The hashes of the inputs and the ephemeris, the versions, and the warnings."""
        with StoreReader(self) as store:
            return store.provenance(store.run(run).id)

    def figures(
        self, object: str | None = None, *, perturber: str | None = None, run: int | str = "latest"
    ) -> "dict[str, Figure]":
        """The dashboard's figures of an object and its weights, of a mass, or else of the run.

        Parameters
        ----------
        object
            Draw this object's fit, and its weights and possible impacts if the run has them.
        perturber
            Draw this body's mass instead.
        run
            With neither of those, its a-e and a-i plots, masses and table of equations are drawn.

        Returns
        -------
        dict
            Plotly figures, by name.
        """
        from piazzi.api.figures import as_plotly
        from piazzi.dashboard import contents

        with StoreReader(self) as store:
            chosen = store.run(run)
            if perturber is not None:
                name = store.find_object(chosen.id, perturber, MASS)
                return as_plotly(contents.mass_content(store, chosen, name)["figures"])
            found = None if object is None else store.find_object(chosen.id, object)
            return as_plotly(contents.stored_figures(store, chosen, found))


def _history_row(version: Version) -> dict[str, Any]:
    runs = asdict(version)
    return flatten(runs.pop("entry") | {"impact": version.entry.impact is not None}) | runs


def _locate(store: StoreReader, run: int | str, object: str) -> tuple[int, str]:
    chosen = store.run(run).id
    return chosen, store.find_object(chosen, object)


def open_store(folder: str | os.PathLike[str] = DEFAULT_FOLDER) -> Store:
    """Open the store that `piazzi run` wrote, to read its results.

    Parameters
    ----------
    folder
        The store's folder. It is an error if no store is there.

    Returns
    -------
    Store

    Examples
    --------
    >>> _ = piazzi.run("configs/ceres.yaml")
    >>> piazzi.open_store().objects()[["object", "outcome"]].values.tolist()
    [['1', 'converged']]
    """
    with StoreReader(folder) as store:
        return Store(store.folder.absolute())
