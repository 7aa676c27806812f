"""`piazzi calibrate`."""

from typing import Annotated

import typer

from piazzi.cli._options import Files, Inputs, Jobs, option, with_option_groups
from piazzi.cli._output import JsonFlag, print_results, warn
from piazzi.ephemeris.errors import InputError


@with_option_groups
def calibrate(
    files: Files,
    inputs: Inputs,
    output: Annotated[
        str | None, option("--output", "MODEL", "The file to write, for weighting.model to name.")
    ] = None,
    station: Annotated[
        list[str] | None,
        option("--station", "CODE", "Print this station's record over time instead. Repeatable."),
    ] = None,
    by: Annotated[
        str | None, option("--by", "night|month|year", "The periods of a station's record.")
    ] = None,
    top: Annotated[int, typer.Option(metavar="N", min=1, help="Stations in the table.")] = 20,
    jobs: Jobs = None,
    json: JsonFlag = False,
) -> None:
    """Learn each station's errors from a batch, or report on one station."""
    from piazzi.api.calibrate import fits_to_learn_from, learn, station_documents
    from piazzi.pipeline.reports.calibration import calibration_report, station_report

    if by and not station:
        raise InputError("--by goes with --station.")
    setup = inputs.setup()
    fits = fits_to_learn_from(files, output, inputs.object, setup, jobs)
    lines = station_documents(fits, station, by) if station else []
    text = "\n\n".join(map(station_report, lines))
    if output is not None or not station:
        learned = learn(fits, setup)
        if output is not None:
            learned.write(output)
        warn(f"Wrote {output}" if output else "No model was saved: --output names its file.")
        if not station:
            document = learned.to_document()
            lines, text = document["stations"], calibration_report(document, top)
    print_results(lines, lambda: text, json)
    raise typer.Exit(0 if all(fit.outcome.succeeded for fit in fits) else 1)
