"""Reading a config: the files that it extends, `--set`, paths, overrides and the sweep."""

import glob
import itertools
import json
import math
import os
import re
from collections.abc import Iterable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

from piazzi.ephemeris.errors import InputError
from piazzi.flows.config.document import Origin, Text, from_python, merged, parse, undotted
from piazzi.flows.config.examples import find_config
from piazzi.flows.config.fitting import Fitting
from piazzi.flows.config.plugins import make_importable
from piazzi.flows.config.schema import SWITCHED_SECTIONS
from piazzi.flows.config.sections import CalibrateSection, Config
from piazzi.flows.config.validation import validated
from piazzi.pipeline.core.designations import normalize
from piazzi.pipeline.error_model.settings import NAMED_MODELS
from piazzi.pipeline.formats.text.files import read_text

Tree = dict[Text, Any]
MOST_VARIANTS = 1000
_SWITCHES: dict[str, Tree | None] = {
    **{word: {} for word in ("true", "yes", "on")},
    **dict.fromkeys(("false", "no", "off")),
}
_MAIN_KEYS = {"notify": "urls", "identify": "catalogue"}
_CONCEALED = "PIAZZI_CONCEALED_SETTING_"
_PATH_KEYS = ("store", "outputs", "path", "planet_kernel", "asteroid_kernel", "model", "output")


def load_config(
    path: str | os.PathLike[str] | None,
    overrides: Iterable[str] | Mapping[str, Any] = (),
    *,
    plugins: bool = True,
) -> Config:
    """`overrides` are texts "a.b=value", or a mapping of dotted keys. The path may be None."""
    files = [] if path is None else _chain(find_config(path))
    origin = files[0][0] if files else Origin("the settings", Path.cwd())
    tree: Tree = {}
    for _, own in reversed(files):
        tree = _laid_over(own, tree)
    if files and "name" not in files[0][1]:
        tree = merged(tree, from_python({"name": Path(origin.source).stem}, origin))
    for change in _changes(overrides):
        tree = _laid_over(change, tree)
    sweep = tree.pop(Text("sweep"), None)
    folders = tuple(dict.fromkeys(source.folder for source, _ in files)) or (origin.folder,)
    config = _built(tree, origin, folders)
    variants = [
        _built(_laid_over(changes, tree), origin, folders, name=f"{config.name} [{label}]")
        for label, changes in _variants(sweep, origin)
    ]
    if plugins:
        make_importable({name for each in (config, *variants) for name in each.plugins}, folders)
    return config.model_copy(update={"variants": _with_own_outputs(variants)})


def as_overrides(settings: Mapping[str, Any]) -> list[str]:
    """Python values as the texts that `--set` takes."""
    spell = partial(json.dumps, default=str, ensure_ascii=False)
    return [f"{key}={spell(value)}" for key, value in settings.items()]


def concealed(overrides: Iterable[str]) -> list[str]:
    """Prefect keeps a flow's parameters, so those of `notify` travel in the environment."""
    texts = list(overrides)
    for index, text in enumerate(texts):
        if _is_secret(text):
            os.environ[name := f"{_CONCEALED}{index}"] = text
            texts[index] = name
    return texts


def _is_secret(override: str) -> bool:
    return override.lstrip().startswith("notify")


def _chain(path: Path) -> list[tuple[Origin, Tree]]:
    """The file, then the file that it extends, and so on."""
    files: list[tuple[Origin, Tree]] = []
    seen = set()
    while True:
        seen.add(path.resolve())
        origin = Origin(str(path), path.absolute().parent)
        tree = parse(read_text(path), origin) or {}
        if not isinstance(tree, dict):
            raise InputError(f"{origin}: a config is lines of `key: value`, and this is not.")
        parent = tree.pop("extends", None)
        files.append((origin, tree))
        if parent is None:
            return files
        if not isinstance(parent, Text):
            raise InputError(f"{origin}: extends must name one file.")
        try:
            path = find_config(_portable(parent), origin.folder)
        except InputError as error:
            raise InputError(f"{parent.origin}: extends: {error}") from None
        if path.resolve() in seen:
            raise InputError(f"{parent.origin}: extending {parent} leads round in a circle.")


def _changes(overrides: Iterable[str] | Mapping[str, Any]) -> list[Tree]:
    if isinstance(overrides, Mapping):
        return [from_python(overrides, Origin("the settings", Path.cwd()))]
    changes = []
    for given in [overrides] if isinstance(overrides, str) else overrides:
        text = os.environ.get(given, given) if given.startswith(_CONCEALED) else given
        key, equals, value = text.partition("=")
        if _is_secret(text) and not (equals and re.fullmatch(r"[\w. ]+", key)):
            raise InputError("--set needs KEY=VALUE, such as notify=ADDRESS.")
        if not equals or not key.strip():
            raise InputError(f"--set needs KEY=VALUE, such as weighting.debias=false: {text!r}.")
        origin = Origin(f"--set {key if _is_secret(text) else text}", Path.cwd())
        # The shell has already taken the quotes off a cron line, a glob or a title.
        is_yaml = value.lstrip()[:1] in "[{'\"" or value.strip() in ("null", "~")
        parsed = parse(value, origin, numbered=False) if is_yaml else Text.at(value.strip(), origin)
        changes.append({Text.at(key, origin): parsed})
    return changes


def _variants(sweep: Any, origin: Origin) -> list[tuple[str, Tree]]:
    """Each combination of the lists' values, under each of the labelled sets of changes."""
    if not sweep:
        return []
    if not isinstance(sweep, dict):
        raise InputError(f"{origin}: sweep: give keys with lists, as in weighting.debias: [...].")
    axes: list[list[tuple[str, Tree]]] = []
    labelled: list[tuple[str, Tree]] = []
    for key, value in sweep.items():
        if isinstance(value, list) and value:
            axes.append([(f"{key}={_spelled(item)}", {key: item}) for item in value])
        elif value is None or isinstance(value, dict):
            labelled.append((str(key), value or {}))
        else:
            raise InputError(f"{key.origin}: sweep: {key} needs a list of values to try.")
    axes = [labelled, *axes] if labelled else axes
    if math.prod(map(len, axes)) > MOST_VARIANTS:
        raise InputError(f"{origin}: sweep: that is more than {MOST_VARIANTS} runs.")
    variants = {
        ", ".join(label for label, _ in choice): {k: v for _, one in choice for k, v in one.items()}
        for choice in itertools.product(*axes)
    }
    return list(variants.items())


def _with_own_outputs(variants: list[Config]) -> tuple[Config, ...]:
    """Each run of a sweep adds its name to those of the output files."""

    def renamed(config: Config) -> Config:
        paths = map(Path, config.written_files)
        own = [str(path.with_stem(f"{path.stem}-{config.slug}")) for path in paths]
        calibrate = CalibrateSection(output=own.pop()) if config.model_output else config.calibrate
        return config.model_copy(update={"outputs": tuple(own), "calibrate": calibrate})

    variants = list(map(renamed, variants))
    together = tuple(file for each in variants for file in (*each.written_files, *each.model_files))
    return tuple(each.model_copy(update={"sweep_outputs": together}) for each in variants)


def _spelled(value: Any) -> str:
    if isinstance(value, dict):
        return " ".join(f"{key}:{_spelled(item)}" for key, item in value.items())
    if isinstance(value, list):
        return "+".join(map(_spelled, value))
    return "null" if value is None else str(value)


def _built(tree: Tree, origin: Origin, folders: tuple[Path, ...], **changes: str) -> Config:
    for key in tree:
        if key in ("folders", "variants", "sweep_outputs"):
            raise InputError(f"{key.origin}: {key}: there is no such key.")
    tree = _with_absolute_paths(_spelt_out(tree))
    for key in map(Text, SWITCHED_SECTIONS):
        if isinstance(switch := tree.get(key), Text):
            tree[key] = _SWITCHES.get(switch.lower(), switch)
    if isinstance(overrides := tree.get(Text("overrides")), dict):
        tree[Text("overrides")] = _completed(overrides, tree)
    return validated(tree, origin).model_copy(update={"folders": folders, **changes})


def _laid_over(changes: Tree, tree: Tree) -> Tree:
    """A bare value stands for a section's main key, and leaves its other keys as they were."""
    full = dict(changes)
    for key, value in changes.items():
        if key in _MAIN_KEYS and isinstance(value, Text | list):
            keyed = {Text.at(_MAIN_KEYS[key], key.origin): value}
            full[key] = _SWITCHES.get(str(value).lower(), keyed)
    return undotted(full, _spelt_out(tree))


def _spelt_out(tree: Tree) -> Tree:
    """Give `sources` its full form, a list of mappings."""
    if not (sources := tree.get(Text("sources"))):
        return tree
    listed = sources if isinstance(sources, list) else [sources]
    full = [{Text.at("path", s.origin): s} if isinstance(s, Text) else s for s in listed]
    return tree | {Text("sources"): full}


def _completed(overrides: Tree, tree: Tree) -> Tree:
    """Each object's own settings, laid over the general ones."""
    general = {key: value for key, value in tree.items() if key in Fitting.model_fields}
    names: dict[str, Text] = {}
    for key in overrides:
        if (first := names.setdefault(normalize(key), key)) is not key:
            raise InputError(f"{key.origin}: overrides: {key} is the same object as {first}.")
    return {
        key: undotted(own or {}, general) if isinstance(own, dict | None) else own
        for key, own in overrides.items()
    }


def _with_absolute_paths(tree: Any, key: str = "") -> Any:
    """A copy, with each path taken from the folder of the file in which it was written."""
    if isinstance(tree, dict) and key != "options":
        # Elsewhere a catalogue is one of stars.
        meant = {"catalogue": "catalogue_file"} if key == "identify" else {}
        return {k: _with_absolute_paths(value, meant.get(k) or k) for k, value in tree.items()}
    if isinstance(tree, list):
        return [_with_absolute_paths(item, key) for item in tree]
    last = key.rpartition(".")[2]
    if not (isinstance(tree, Text) and tree and (last in _PATH_KEYS or last.endswith("_file"))):
        return tree
    if last == "model" and tree.lower() in NAMED_MODELS:
        return tree
    folder, written = tree.origin.folder, os.path.expanduser(_portable(tree))  # noqa: PTH111
    if last == "path" and glob.has_magic(written) and not os.path.lexists(folder / written):
        folder = Path(glob.escape(str(folder)))
    return Text.at(str(folder / written), tree.origin)


def _portable(path: str) -> str:
    """A config written on Windows may part its folders with backslashes."""
    return path.replace("\\", "/")
