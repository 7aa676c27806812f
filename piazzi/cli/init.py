"""`piazzi init`: a config to start from."""

import json
from pathlib import Path
from typing import Annotated

import typer

from piazzi.cli._output import JsonFlag, print_json, print_text


def init(
    path: Annotated[
        Path | None, typer.Argument(help="The file or folder to write. [default: piazzi.yaml]")
    ] = None,
    example: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="Copy an example: ceres, hidalgo, nightly or pallas."),
    ] = None,
    schema: Annotated[
        bool, typer.Option("--schema", help="Only print the JSON Schema of a config.")
    ] = False,
    as_json: JsonFlag = False,
) -> None:
    """Write a commented config, with a JSON Schema beside it for your editor."""
    from piazzi.flows.config.schema import json_schema
    from piazzi.flows.config.starter import write_starter

    if schema:
        print_text(json.dumps(json_schema(), indent=None if as_json else 2))
        return
    written = write_starter(path, example)
    if as_json:
        print_json({"config": str(written[0]), "files": [str(file) for file in written]})
        return
    print_text("\n".join(f"Wrote {file}" for file in written))
    advice = "Run" if example else "Put your files in observations/, then run"
    print_text(f"{advice}: piazzi run {written[0]}")
