"""`piazzi report`."""

from pathlib import Path
from typing import Annotated

import typer

from piazzi.cli._output import print_text
from piazzi.cli._store import DEFAULT_STORE, RunArgument, StoreOption


def report(
    run: RunArgument = "latest",
    object: Annotated[
        str | None, typer.Option(metavar="NAME", help="One object, in place of the whole run.")
    ] = None,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="FILE", help="By default, run-N.html or the like."),
    ] = None,
    store: StoreOption = DEFAULT_STORE,
) -> None:
    """Write a run or an object as one self-contained HTML file."""
    from piazzi.api.report import report

    print_text(str(report(output, run=run, object=object, store=store)))
