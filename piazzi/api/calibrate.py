"""`piazzi.calibrate`: an error model learned from a batch, and the records of its stations."""

import logging
import os
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from piazzi.api._inputs import Source, check_output_among, load_fits
from piazzi.api._setup import ConfigSource, Setup, as_setup
from piazzi.api._values import Names, frame
from piazzi.ephemeris.errors import InputError
from piazzi.pipeline import stages
from piazzi.pipeline.calibration import result
from piazzi.pipeline.core.codes import station_code
from piazzi.pipeline.core.fit import Fit, Outcome
from piazzi.pipeline.documents.calibration import calibration_document, station_document
from piazzi.pipeline.documents.residuals import residual_columns
from piazzi.pipeline.documents.values import Document
from piazzi.pipeline.formats.error_model import as_written, model_text, write_model
from piazzi.pipeline.prediction.stations import Interval, by_station, pooled, station_record
from piazzi.pipeline.reports.calibration import calibration_report

if TYPE_CHECKING:
    from pandas import DataFrame


class Calibration:
    """A learned error model, from `piazzi.calibrate`. `print` it for that command's report.

    Examples
    --------
    >>> learned = piazzi.calibrate("configs/data/ceres.obs80")
    >>> learned.station("535")["observations"]
    21
    """

    def __init__(self, _fits: Sequence[Fit], _found: result.Calibration) -> None:
        self._fits, self._found = _fits, replace(_found, model=as_written(_found.model))

    @property
    def stations(self) -> "DataFrame":
        """A row for each station and era, as in `piazzi calibrate --json`."""
        return frame(self._found.stations, columns=result.StationEra._fields)

    def station(self, code: str | int, *, by: Interval | None = None) -> dict[str, Any]:
        """One station's scatter, bias and clock error, with `periods` by night, month or year."""
        return station_documents(self._fits, [str(code)], by)[0]

    def to_document(self) -> dict[str, Any]:
        """The `digest`, the lines of the `stations`, and as `model` the text of the file."""
        simulated = any(fit.arc.observations.simulated.any() for fit in self._fits)
        text = model_text(self._found.model)
        return calibration_document(self._found) | {"simulated": simulated, "model": text}

    def write(self, path: str | os.PathLike[str]) -> None:
        """Save the model, for a config to name as `weighting.model`."""
        write_model(path, model_text(self._found.model))

    def __str__(self) -> str:
        return calibration_report(self.to_document())

    def __repr__(self) -> str:
        return f"<Calibration from {self._found.model.observations:,} observations>"


def calibrate(
    source: Source,
    *,
    output: str | os.PathLike[str] | None = None,
    object: Names = None,
    config: ConfigSource = None,
    jobs: int | None = 1,
) -> Calibration:
    """Learn the errors of each station from the residuals of many orbits.

    Parameters
    ----------
    source
        Astrometry in any form that `piazzi.fit` takes, or fits that are already made.
    output
        The file to write the model to. Without it nothing is written.
    object
        Only these objects.
    config
        The settings under which to fit. Its `weighting.model` is the one to start from.
    jobs
        The processes to fit in. None takes all the cores that the batch is worth.

    Returns
    -------
    Calibration

    Examples
    --------
    >>> _ = piazzi.calibrate("configs/data/ceres.obs80", output="ours.csv")
    >>> fit = piazzi.fit("configs/data/ceres.obs80", config={"weighting.model": "ours.csv"})
    >>> fit.to_document()["error_model"]["name"]
    'ours.csv'
    """
    setup = as_setup(config)
    found = learn(fits_to_learn_from(source, output, object, setup, jobs), setup)
    if output is not None:
        found.write(output)
    return found


def fits_to_learn_from(
    source: Source,
    output: str | os.PathLike[str] | None,
    object: Names,
    setup: Setup,
    jobs: int | None,
) -> list[Fit]:
    """An output that cannot be written is refused before any work."""
    if output is not None:
        check_output_among(output, source if isinstance(source, list | tuple) else [source])
    fits = load_fits(source, object, setup, jobs)
    if failed := [
        f"{fit.designation} ({fit.outcome})" for fit in fits if not fit.outcome.succeeded
    ]:
        listed = ", ".join(failed[:5]) + ", ..." * (len(failed) > 5)
        message = "Left out, with no reliable orbit, %s of %s objects: %s"
        logging.getLogger("piazzi").warning(message, len(failed), len(fits), listed)
    return fits


def learn(fits: Sequence[Fit], setup: Setup) -> Calibration:
    return Calibration(fits, stages.calibrate(fits, setup.weight_settings().error_model()))


def station_documents(fits: Sequence[Fit], codes: Sequence[str], by: Any) -> list[Document]:
    pools = by_station(pooled(residual_columns(f) for f in fits if f.outcome == Outcome.CONVERGED))
    wanted = [code if code in pools else station_code(code.strip()) for code in codes]
    for code in set(wanted) - pools.keys():
        others = f" The busiest stations are {', '.join(list(pools)[:8])}." if pools else ""
        raise InputError(f"No converged orbit has observations from {code!r}.{others}")
    return [station_document(station_record(pools[code], by)) for code in wanted]
