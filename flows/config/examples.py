"""The configs that come with piazzi."""

import os
from pathlib import Path

import piazzi.configs
from piazzi.ephemeris.errors import InputError

FOLDER = Path(piazzi.configs.__file__).resolve().parent


def example_names() -> list[str]:
    return sorted(path.stem for path in FOLDER.glob("*.yaml") if path.stem != "starter")


def find_config(name: str | os.PathLike[str], folder: Path | None = None) -> Path:
    """A file of that name, or else the example that goes by it."""
    path = (folder or Path()) / os.path.expanduser(name)  # noqa: PTH111
    if os.path.exists(path) and not path.is_dir():  # noqa: PTH110
        return path
    if str(name) in example_names():
        return FOLDER / f"{name}.yaml"
    raise InputError(
        f"There is no config file {path}. `piazzi init` writes one, and the examples "
        f"go by name: {', '.join(example_names())}."
    )
