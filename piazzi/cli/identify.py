"""`piazzi identify`."""

from functools import partial
from typing import Annotated

import typer

from piazzi.cli._options import Files, Inputs, option, with_option_groups
from piazzi.cli._output import JsonFlag, print_results


@with_option_groups
def identify(
    files: Files,
    inputs: Inputs,
    catalogue: Annotated[
        str | None,
        option("--catalogue", "ORBITS", "A store, an MPCORB file, JPL's query JSON or any orbits."),
    ] = None,
    detections: Annotated[
        bool, typer.Option("--detections", help="Judge each observation alone.")
    ] = False,
    orbit_sigma: Annotated[
        float | None,
        option("--orbit-sigma", "ARCSEC", "For orbits with no covariance. By default 1."),
    ] = None,
    forbid: Annotated[
        list[str] | None, option("--forbid", "TRACKLET=OBJECT", "Rule a match out. Repeatable.")
    ] = None,
    json: JsonFlag = False,
) -> None:
    """Find which known object each tracklet is."""
    from piazzi.api.identify import identify

    found = identify(
        files,
        catalogue,
        detections=detections,
        orbit_sigma_arcsec=orbit_sigma,
        forbid=forbid,
        object=inputs.object,
        config=inputs.setup(),
    )
    print_results(found.to_documents(), partial(str, found), json)
