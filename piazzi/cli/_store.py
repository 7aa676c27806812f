"""The options that the commands on a store share."""

from pathlib import Path
from typing import Annotated

import typer

DEFAULT_STORE = Path("piazzi-store")

StoreOption = Annotated[Path, typer.Option("--store", metavar="DIR", help="The store's folder.")]
RunArgument = Annotated[
    str, typer.Argument(metavar="[RUN]", help="A run's number, latest, or a reduction's name.")
]
