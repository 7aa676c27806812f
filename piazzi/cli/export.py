"""`piazzi export`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from piazzi.cli._output import JsonFlag, warn
from piazzi.cli._store import DEFAULT_STORE, RunArgument, StoreOption


def export(
    run: RunArgument = "latest",
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="FILE", help="By default, standard output."),
    ] = None,
    format: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="csv, json, parquet, mpcorb, comet or mpc_orb. By default the suffix, or csv.",
        ),
    ] = None,
    object: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Only this object. May be repeated.")
    ] = None,
    store: StoreOption = DEFAULT_STORE,
    json: JsonFlag = False,
) -> None:
    """Write a run's catalogue: each object's outcome and orbit."""
    from piazzi.ephemeris.errors import InputError
    from piazzi.flows.store.export import catalogue_file, export_run
    from piazzi.flows.store.reader import StoreReader

    if json and format not in (None, "json"):
        raise InputError(f"--json and --format {format} ask for different formats.")
    format = "json" if json else format
    with StoreReader(store) as reader:
        chosen = reader.run(run)
        if chosen.status != "completed":
            warn(f"Run {chosen.id} has not completed, so objects may be missing from it.")
        names = [reader.find_object(chosen.id, name) for name in object] if object else None
        if output and str(output) != "-":
            export_run(reader, chosen.id, output, format, names)
        elif format == "parquet" and sys.stdout.isatty():
            raise InputError("Parquet is not text. Name a file with --output.")
        else:
            sys.stdout.buffer.writelines(catalogue_file(reader, chosen.id, format or "csv", names))
