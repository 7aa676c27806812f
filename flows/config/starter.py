"""Writing a first config: the commented starter, or a copy of an example with its inputs."""

import json
import re
from pathlib import Path

from piazzi.ephemeris.errors import InputError
from piazzi.flows.config.examples import FOLDER, example_names
from piazzi.flows.config.schema import json_schema

SCHEMA_FILE = "piazzi.schema.json"
_EDITOR_HINT = f"# yaml-language-server: $schema={SCHEMA_FILE}\n"
_INPUT = re.compile(r"\b(?:data/[\w.]+|incoming\b)")


def write_starter(path: Path | None, example: str | None = None) -> list[Path]:
    """The files written, the config first. None of the user's is overwritten."""
    if example is not None and example not in example_names():
        raise InputError(f"No example {example!r}. Choose from {', '.join(example_names())}.")
    path = path or Path()
    if path.is_dir() or not path.suffix:
        path /= f"{example or 'piazzi'}.yaml"
    text = (FOLDER / f"{example or 'starter'}.yaml").read_text(encoding="utf-8")
    files = {path: (_EDITOR_HINT + text).encode()}
    for source in _inputs(text) if example else ():
        files[path.parent / source.relative_to(FOLDER)] = source.read_bytes()
    try:
        for file, content in files.items():
            if file.exists() and (file == path or file.read_bytes() != content):
                raise InputError(f"{file} exists already. Move it, or choose another path.")
        files[path.parent / SCHEMA_FILE] = json.dumps(json_schema(), indent=2).encode()
        for file, content in files.items():
            file.parent.mkdir(parents=True, exist_ok=True)
            file.write_bytes(content)
        if example is None:
            (path.parent / "observations").mkdir(exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot write {error.filename}: {error.strerror}.") from None
    return list(files)


def _inputs(text: str) -> list[Path]:
    named = [FOLDER / name for name in dict.fromkeys(_INPUT.findall(text))]
    return [file for path in named for file in (path.iterdir() if path.is_dir() else [path])]
