"""The parts of docs/reference/ that are written from the code itself."""

import ast
import inspect
import json
from itertools import groupby

import typer.main

import piazzi
from piazzi.cli import _build_app
from piazzi.flows.config.schema import _resolved, _strict_schema
from piazzi.pipeline.documents.warnings import WORDINGS
from tests.docs.pages import DOCS, ROOT, text_of, with_part

# The options that this command shares with `identify` are those for reading astrometry.
_READS_ASTROMETRY = "calibrate"


def _quoted(names):
    return ", ".join(f"`{name}`" for name in names)


def commands():
    every = typer.main.get_command(_build_app([])).commands
    options = {
        name: [each.opts[0] for each in command.params if each.param_type_name == "option"]
        for name, command in every.items()
    }
    shared = [each for each in options[_READS_ASTROMETRY] if each in options["identify"]]
    for name, command in every.items():
        reads = set(shared) <= set(options[name])
        own = [each for each in options[name] if not (reads and each in shared)]
        yield f"- **`{name}`**{'†' * reads}: {command.short_help} {_quoted(own)}"
    yield f"\n† These also take {_quoted(shared)}."


def config(section=None, indent=""):
    section = _resolved(section or _strict_schema())
    keys = _resolved(section.get("items", section)).get("properties", {})
    for name, key in keys.items():
        default = key.get("default")
        plain = default in (None, "") or isinstance(default, dict) or default == []
        shown = "" if plain else f" ({json.dumps(default)})".replace('"', "")
        choices = _resolved(key).get("enum") if "anyOf" not in key or default is None else None
        words = [key.get("description", ""), f"One of {', '.join(choices)}." if choices else ""]
        meaning = " ".join(" ".join(words).split())
        yield f"{indent}- `{name}`{shown}{': ' * bool(meaning)}{meaning}"
        yield from config(key, indent + "  ")


def python():
    named = {name: getattr(piazzi, name) for name in piazzi.__all__}
    groups = {
        title: {name: inspect.getdoc(one) for name, one in named.items() if is_such(one)}
        for title, is_such in (("Functions", inspect.isfunction), ("Classes", inspect.isclass))
    }
    for title, docstrings in (groups | {"Prefect tasks": _task_docstrings()}).items():
        yield f"\n## {title}\n"
        for name, docstring in docstrings.items():
            yield f"- `{name}`: {docstring.splitlines()[0]}"


def _task_docstrings():
    """From the source, since importing the tasks would bring Prefect into the tests' process."""
    module = ast.parse(text_of(ROOT / "flows" / "tasks.py")).body
    [public] = (
        ast.literal_eval(each.value) for each in module if ast.unparse(each).startswith("__all__")
    )
    functions = {each.name: each for each in module if isinstance(each, ast.FunctionDef)}
    return {name: ast.get_docstring(functions[name]) for name in public}


def warnings():
    def level_of(code):
        return WORDINGS[code].level

    for level, codes in groupby(sorted(WORDINGS, key=level_of), key=level_of):
        yield f"- **`{level}`:** {_quoted(codes)}."


PARTS = {"commands.md": commands, "config.md": config, "python.md": python, "results.md": warnings}


def current(file):
    """The page as the code would now have it."""
    part = PARTS[file]
    return with_part(text_of(DOCS / "reference" / file), part.__name__, "\n".join(part()))
