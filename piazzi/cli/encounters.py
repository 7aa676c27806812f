"""`piazzi encounters`."""

from functools import partial
from typing import Annotated

import typer

from piazzi.cli._options import option
from piazzi.cli._output import JsonFlag, print_results, warn


def encounters(
    catalogue: Annotated[
        list[str],
        typer.Argument(
            metavar="CATALOGUE...", help="MPCORB, JPL's query JSON, a store or any orbits."
        ),
    ],
    start: Annotated[str, option("--from", "DATE", "The first date.")],
    stop: Annotated[str, option("--to", "DATE", "The last date.")],
    perturber: Annotated[
        list[str] | None,
        option(
            "--perturber", "NAME", "A planet, an asteroid, or an object in CATALOGUE. Repeatable."
        ),
    ] = None,
    perturber_orbit: Annotated[
        list[str] | None,
        option("--perturber-orbit", "FILE", "The orbit of a perturber that CATALOGUE lacks."),
    ] = None,
    object: Annotated[
        list[str] | None,
        option(
            "--object", "NAME", "Only this test body. With no perturber: what has pulled on it."
        ),
    ] = None,
    within: Annotated[
        float | None, option("--within", "AU", "The limit. By default 0.05, and 1 for giants.")
    ] = None,
    top: Annotated[
        int | None, option("--top", "N", "Only the best N of each. The table shows 50 by default.")
    ] = None,
    output: Annotated[
        str | None,
        option(
            "--output", "FILE.yaml", "Write a config that fetches the best and weighs with them."
        ),
    ] = None,
    json: JsonFlag = False,
) -> None:
    """Find the test bodies worth fetching for a mass, or what has pulled on an object."""
    from piazzi.api import encounters as api
    from piazzi.pipeline.reports.mass import encounters_report

    if output:
        api.check_config_path(output, [*catalogue, *(perturber_orbit or ())])
    names = [name.strip() for text in perturber or () for name in text.split(",")]
    found = api.screen(catalogue, names, (start, stop), object, within, perturber_orbit, top)
    perturbers, most = [each.name for each in found.perturbers], top or api.USUAL_TOP
    report = partial(encounters_report, found.documents, perturbers, found.objects, most)
    print_results(found.documents, report, json)
    if output:
        api.write_config(output, found, top)
        warn(f"Wrote {output}. Next: piazzi run {output}")
