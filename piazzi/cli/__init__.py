"""The `piazzi` command.

Each command is the function of that name in the module that `_MODULES` gives. A module
imports the science inside its function, so that `piazzi --help` loads none of it.
"""

import atexit
import gc
import logging
import os
import re
import sys
from importlib import import_module
from pathlib import Path
from typing import Annotated

import typer

import piazzi
from piazzi.cli._output import print_text, spell_out_symbols, warn, warnings_shown
from piazzi.ephemeris.errors import PiazziError

_MODULES = {
    "fit": ("fit",),
    "orbits": ("predict", "corridor", "residuals", "orbit"),
    "identify": ("identify",),
    "risk": ("risk",),
    "encounters": ("encounters",),
    "mass": ("mass",),
    "weights": ("weights",),
    "calibrate": ("calibrate",),
    "solve": ("solve",),
    "astrometry": ("simulate", "convert"),
    "init": ("init",),
    "run": ("run",),
    "serve": ("serve",),
    "attention": ("attention", "acknowledge"),
    "store": ("dashboard", "report", "diff", "export", "prune"),
}
COMMANDS = {command: module for module, commands in _MODULES.items() for command in commands}
UNUSABLE_INPUT = 2

# How a date begins. `ephemeris/timescales.py` reads it, but would make `--help` import NumPy.
_DATE = re.compile(
    r"\d{4}[-/ .](\d|[a-z]{3})|\d{5}|M?JD ?\d|now$|\w+[-/ .]\w+,?[-/ .]\d{4}\b", re.IGNORECASE
)
_CLOCK = re.compile(r"\d\d?:\d\d")


def main(arguments: list[str] | None = None) -> None:
    """Run one command and exit with its status."""
    if arguments is None:
        set_up_process()
        arguments = sys.argv[1:]
    try:
        with warnings_shown():
            _build_app(arguments)(one_date_a_flag(arguments), prog_name="piazzi")
    except (PiazziError, OSError) as error:
        logging.getLogger("piazzi").debug("The command failed", exc_info=error)
        warn(f"piazzi: {error}")
        sys.exit(UNUSABLE_INPUT)


def set_up_process() -> None:
    spell_out_symbols()
    # Our matrices are too small for threads, which would only compete with our processes.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Importing makes many objects and no garbage. The default of 700 would slow it by a tenth.
    gc.set_threshold(50_000)
    # Python's last sweep for garbage takes longer than a short fit, and frees nothing of use.
    atexit.register(gc.freeze)


def one_date_a_flag(arguments: list[str]) -> list[str]:
    """Typer's options take one value: `--at A B 04:00 ORBIT` is `--at A --at "B 04:00" ORBIT`."""
    result: list[str] = []
    for word in arguments:
        previous = result[-1] if result else ""
        follows_a_date = result[-2:-1] == ["--at"] or previous.startswith("--at=")
        if follows_a_date and _CLOCK.match(word):
            result[-1] += f" {word}"
        elif follows_a_date and _DATE.match(word) and not _is_a_file(word):
            result += ["--at", word]
        else:
            result.append(word)
    return result


def _is_a_file(word: str) -> bool:
    return Path(word).suffix[1:].isalpha() or Path(word).is_file()


def _build_app(arguments: list[str]) -> typer.Typer:
    app = typer.Typer(
        no_args_is_help=True,
        add_completion=False,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    app.callback()(_root)
    for name in [name for name in arguments[:1] if name in COMMANDS] or COMMANDS:
        command = getattr(import_module(f"piazzi.cli.{COMMANDS[name]}"), name)
        app.command(name, short_help=(command.__doc__ or "").partition("\n")[0])(command)
    return app


def _show_version(wanted: bool) -> None:
    if wanted:
        print_text(f"piazzi {piazzi.__version__}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """Orbits, masses and honest uncertainties from astrometry of asteroids and comets."""
