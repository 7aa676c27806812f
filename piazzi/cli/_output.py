"""How commands print: tables for people, JSON lines for programs, warnings to standard error."""

import json
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Annotated, Any

import typer

from piazzi.pipeline.layout import format_table

JsonFlag = Annotated[bool, typer.Option("--json", help="Print JSON alone, one object a line.")]

_CONTROL_CHARACTERS = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def print_json(document: Mapping[str, Any]) -> None:
    typer.echo(json.dumps(document, allow_nan=False))


def print_text(text: str = "", *, err: bool = False) -> None:
    """Print text that may quote a user's file, so must not be able to steer the terminal."""
    typer.echo(_CONTROL_CHARACTERS.sub("?", text), err=err)


def warn(text: str) -> None:
    print_text(text, err=True)


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    print_text(format_table(header, rows))
