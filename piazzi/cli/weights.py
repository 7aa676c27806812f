"""`piazzi weights`."""

from dataclasses import dataclass
from typing import Annotated

import typer

from piazzi.cli._options import Epoch, Files, Inputs, Jobs, Nongrav, option, with_option_groups
from piazzi.cli._output import JsonFlag, print_json, print_text, warn
from piazzi.ephemeris.errors import InputError


@dataclass(frozen=True)
class ForecastOptions:
    """The fields of a forecast's request, as flags."""

    improve: Annotated[
        str | None,
        option("--improve", "TARGET", "Rank nights for an element, A2 or a perturber's mass."),
    ] = None
    site: Annotated[
        str | None, option("--site", "CODE", "Where from: a code, or longitude,latitude[,height].")
    ] = None
    first_night: Annotated[str | None, option("--from", "DATE", "The first night's evening.")] = (
        None
    )
    last_night: Annotated[str | None, option("--to", "DATE", "The last night's evening.")] = None
    sigma_arcsec: Annotated[
        float | None, option("--sigma", "ARCSEC", "The error of the new observation [0.5].")
    ] = None
    min_altitude_deg: Annotated[
        float | None, option("--min-altitude", "DEG", "The object's least altitude [20].")
    ] = None
    max_sun_altitude_deg: Annotated[
        float | None, option("--max-sun-altitude", "DEG", "The Sun's greatest altitude [-12].")
    ] = None
    min_elongation_deg: Annotated[
        float | None, option("--min-elongation", "DEG", "The only limit at the geocentre [30].")
    ] = None
    limiting_magnitude: Annotated[
        float | None, option("--limiting-magnitude", "V", "Leave out nights when it is fainter.")
    ] = None


@with_option_groups
def weights(
    files: Files,
    inputs: Inputs,
    nights: ForecastOptions,
    elements: Annotated[
        str | None,
        option(
            "--elements", "SET", "cometary (default), keplerian, equinoctial, gauss, cartesian."
        ),
    ] = None,
    epoch: Epoch = None,
    nongrav: Nongrav = None,
    exact_only: Annotated[
        bool, typer.Option("--exact-only", help="Only the weights, M and T: for large batches.")
    ] = False,
    max_combinations: Annotated[
        int | None, option("--max-combinations", "N", "Enumerate up to this many [100000].")
    ] = None,
    leverage: Annotated[
        str | None, option("--leverage", "FILE", "Write each observation's leverage as CSV.")
    ] = None,
    top: Annotated[
        int, typer.Option(metavar="N", min=1, help="Rows in each ranked table of the report.")
    ] = 8,
    jobs: Jobs = None,
    json: JsonFlag = False,
) -> None:
    """The weight of each element, the M K^4 T^4 law, and which observations constrain the orbit.

    With --improve, rank the coming nights at a site instead.
    """
    from piazzi.api.weights import weigh_each
    from piazzi.pipeline.reports.element_weights import forecast_report, weights_report

    setup = inputs.setup().with_method(epoch=epoch, nongrav=nongrav)
    forecast = {name: value for name, value in vars(nights).items() if value is not None}
    if forecast and not (
        nights.improve and nights.site and nights.first_night and nights.last_night
    ):
        raise InputError("A forecast needs all of --improve, --site, --from and --to.")
    report, status = forecast_report if forecast else weights_report, 0
    for document, succeeded in weigh_each(
        files,
        inputs.object,
        setup,
        forecast=forecast,
        leverage=leverage,
        rows=None if json else top,
        jobs=jobs,
        elements=elements,
        exact_only=exact_only or None,
        max_combinations=max_combinations,
    ):
        if "message" in document:
            warn(f"{document['object']}: {document['message']}")
        elif not json:
            print_text(report(document, top) + "\n")
        if json:
            print_json(document)
        if not succeeded:
            status = 1
    raise typer.Exit(status)
