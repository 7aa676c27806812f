"""The `piazzi` command.

Each command is the function of that name in the module of that name. A module imports the
science inside its function, so that `piazzi --help` loads none of it.
"""

import logging
import sys
from importlib import import_module
from importlib.util import find_spec
from typing import Annotated

import typer

from piazzi.ephemeris.errors import PiazziError

COMMANDS = (
    *("fit", "predict", "residuals", "orbit", "mass", "weights", "solve", "simulate", "convert"),
    *("init", "run", "serve", "dashboard", "report", "diff", "export", "prune"),
)
UNUSABLE_INPUT = 2


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        typer.echo(f"piazzi {version('piazzi')}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """Orbits, masses and honest uncertainties from astrometry of asteroids and comets."""


def _build_app(arguments: list[str]) -> typer.Typer:
    app = typer.Typer(
        no_args_is_help=True,
        add_completion=False,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
    )
    app.callback()(_root)
    for name in [name for name in arguments[:1] if name in COMMANDS] or COMMANDS:
        if find_spec(f"piazzi.cli.{name}"):
            app.command(name)(getattr(import_module(f"piazzi.cli.{name}"), name))
    return app


def main(arguments: list[str] | None = None) -> None:
    """Run one command and exit with its status."""
    arguments = sys.argv[1:] if arguments is None else arguments
    try:
        _build_app(arguments)(arguments, prog_name="piazzi")
    except PiazziError as error:
        logging.getLogger("piazzi").debug("The command failed", exc_info=error)
        typer.echo(f"piazzi: {error}", err=True)
        sys.exit(UNUSABLE_INPUT)
