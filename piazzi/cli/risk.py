"""`piazzi risk`."""

import sys
from typing import Annotated

import typer

from piazzi.cli._options import Inputs, Jobs, Nongrav, option, with_option_groups
from piazzi.cli._output import JsonFlag, print_json, print_text, warn


@with_option_groups
def risk(
    files: Annotated[
        list[str],
        typer.Argument(metavar="FILE", help="Orbit files or astrometry, or - for standard input."),
    ],
    inputs: Inputs,
    to: Annotated[
        str | None,
        option("--to", "UTC", "The last day. By default 100 years after the last observation."),
    ] = None,
    moon: Annotated[bool, typer.Option("--moon", help="Search the Moon too.")] = False,
    completeness: Annotated[
        float | None, option("--completeness", "P", "Aim to find every impact above this [1e-7].")
    ] = None,
    max_orbits: Annotated[
        int | None, option("--max-orbits", "N", "The budget, in orbits propagated [6000].")
    ] = None,
    nongrav: Nongrav = None,
    all: Annotated[bool, typer.Option("--all", help="List more than the likeliest ten.")] = False,
    jobs: Jobs = None,
    json: JsonFlag = False,
) -> None:
    """Find possible impacts, and their probabilities.

    JPL's Sentry and ESA's NEOCC are the authorities on real threats.
    """
    from piazzi.api.risk import search_each
    from piazzi.pipeline.reports.risk import AUTHORITIES, risk_report

    setup, status, any_impact = inputs.setup().with_method(nongrav=nongrav), 0, False
    options = {"to": to, "completeness": completeness, "max_orbits": max_orbits}
    documents = search_each(files, inputs.object, setup, jobs, moon=moon or None, **options)
    if sys.stderr.isatty():
        warn("Searching. An object that can come near takes about a minute.")
    for document in documents:
        if json:
            print_json(document)
            for warning in document.get("warnings", ()):
                warn(f"{document['object']}: {warning['text']}")
        if "error" in document:
            warn(risk_report(document))
        elif not json:
            print_text(risk_report(document, every_row=all))
        codes = [warning["code"] for warning in document.get("warnings", ())]
        status |= "error" in document or "risk_of_unsound_orbit" in codes
        any_impact |= bool(document.get("impacts"))
    if any_impact and not json:
        print_text(AUTHORITIES)
    raise typer.Exit(status)
