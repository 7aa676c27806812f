"""What the commands that write astrometry share."""

import sys
from typing import Annotated

import typer

from piazzi.cli._options import option

Output = Annotated[
    str | None, typer.Option("--output", "-o", metavar="FILE", help="By default, standard output.")
]
Format = Annotated[
    str | None, option("--format", "obs80|psv|xml|csv", "By default the output's suffix, or psv.")
]


def print_astrometry(text: str) -> None:
    """The very bytes that a file would hold, whatever the terminal's encoding."""
    sys.stdout.flush()
    sys.stdout.buffer.write(text.encode())
