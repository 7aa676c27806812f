"""YAML as a tree of text that remembers where each piece was written.

YAML 1.1 guesses types from spelling: station `005` becomes 5, `no` false, `1e-5` a string and
`1801-02-12` a date. Here every scalar stays text, and the key that it belongs to decides its type.
"""

import json
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import yaml

from piazzi.ephemeris.errors import InputError

MOST_VALUES = 200_000
"""Far beyond any real config. Nested aliases can multiply a few lines into billions of values."""
DEEPEST = 40
_NULLS = ("", "~", "null", "Null", "NULL")
_STANDARD_TAG = "tag:yaml.org,2002:"
_PLAIN_TAGS = {"str", "int", "float", "bool", "null", "timestamp", "seq", "map", "merge", "value"}


@dataclass(frozen=True)
class Origin:
    """Where a key or a value was written."""

    source: str
    folder: Path
    """What its relative paths start from."""
    line: int | None = None

    def __str__(self) -> str:
        return self.source if self.line is None else f"{self.source}, line {self.line}"


class Text(str):
    origin: Origin
    quoted: bool

    @classmethod
    def at(cls, text: str, origin: Origin, *, quoted: bool = False) -> Self:
        self = cls(text)
        self.origin, self.quoted = origin, quoted
        return self


def parse(text: str, origin: Origin, *, numbered: bool = True) -> Any:
    """Dictionaries, lists, `Text` and None."""
    try:
        root = yaml.compose(text, yaml.SafeLoader)
    except yaml.MarkedYAMLError as error:
        raise InputError(_syntax_message(error, origin, numbered)) from None
    except (yaml.YAMLError, RecursionError) as error:
        reason = getattr(error, "reason", "it is nested too deeply")
        raise InputError(f"{origin}: this is not YAML: {reason}.") from None
    return None if root is None else _Builder(origin, numbered).build(root, 0)


def merged(base: Any, changes: Any) -> Any:
    """Mappings merge key by key. Anything else, a list too, replaces what was there."""
    if isinstance(base, list) and isinstance(changes, dict) and changes:
        indices = [str(index) for index in range(len(base))]
        if changes.keys() <= set(indices):
            return [merged(b, changes.get(i, b)) for i, b in zip(indices, base, strict=True)]
    if not isinstance(base, dict) or not isinstance(changes, dict):
        return changes
    kept = {key: value for key, value in base.items() if key not in changes}
    return kept | {key: merged(base.get(key), value) for key, value in changes.items()}


def undotted(mapping: dict[Text, Any], base: Any = None) -> dict[Text, Any]:
    """Merge a mapping over `base`, reading its key `a.b: 1` as `a: {b: 1}`."""
    tree: dict[Text, Any] = base or {}
    for key, value in mapping.items():
        for part in reversed(key.split(".")):
            value = {Text.at(part.strip(), key.origin): value}
        tree = merged(tree, value)
    return tree


def from_python(value: Any, origin: Origin) -> Any:
    """The tree that these values would give if they were written in YAML."""
    if isinstance(value, Mapping):
        return {Text.at(str(k), origin): from_python(v, origin) for k, v in value.items()}
    if isinstance(value, list | tuple):
        return [from_python(item, origin) for item in value]
    return None if value is None else Text.at(str(value), origin, quoted=isinstance(value, str))


def typed(tree: Any) -> Any:
    """Values that no schema describes, such as a plug-in's options, typed as JSON spells them."""
    if isinstance(tree, dict):
        return {str(key): typed(value) for key, value in tree.items()}
    if isinstance(tree, list):
        return [typed(value) for value in tree]
    if not isinstance(tree, Text):
        return tree
    if tree.quoted:
        return str(tree)
    try:
        return json.loads(tree.lower(), parse_constant=str)
    except ValueError:
        return str(tree)


def _syntax_message(error: yaml.MarkedYAMLError, origin: Origin, numbered: bool) -> str:
    mark, problem = error.problem_mark, error.problem or ""
    if error.context_mark and re.search("stream|expected ':'", problem):
        mark = error.context_mark
    where = f"{origin}, line {mark.line + 1}" if mark and numbered else str(origin)
    hint = ""
    if "'\\t'" in problem:
        hint = " Indent with spaces, not tabs."
    elif "alias" in f"{error.context} {problem}":
        hint = " Put quotes around a value that starts with *."
    elif "got '{'" in problem:
        hint = " Put quotes around a value with ${NAME}."
    elif "escape" in problem:
        hint = " Put a path with backslashes in single quotes."
    cause = ": ".join(part for part in (error.context, problem) if part)
    return f"{where}: this is not valid YAML ({cause}).{hint}"


class _Builder:
    def __init__(self, origin: Origin, numbered: bool) -> None:
        self.origin, self.numbered, self.count = origin, numbered, 0

    def build(self, node: yaml.Node, depth: int) -> Any:
        self.count += 1
        if self.count > MOST_VALUES or depth > DEEPEST:
            raise InputError(f"{self.where(node)}: the aliases or the nesting go on too far.")
        if node.tag.removeprefix(_STANDARD_TAG) not in _PLAIN_TAGS:
            raise InputError(f"{self.where(node)}: a config may not use the tag {node.tag}.")
        if isinstance(node, yaml.ScalarNode):
            return None if not node.style and node.value in _NULLS else self.text(node)
        if isinstance(node, yaml.SequenceNode):
            return [self.build(item, depth + 1) for item in node.value]
        return self.mapping(node, depth + 1)

    def mapping(self, node: yaml.Node, depth: int) -> dict[Text, Any]:
        inherited: dict[Text, Any] = {}
        own: dict[Text, Any] = {}
        for key_node, value_node in node.value:
            if not isinstance(key_node, yaml.ScalarNode):
                raise InputError(f"{self.where(key_node)}: a key must be plain text.")
            key, value = self.text(key_node), self.build(value_node, depth)
            if key in own:
                first = next(other for other in own if other == key).origin.line
                raise InputError(f"{key.origin}: {key!r} is given twice (first on line {first}).")
            if key != "<<":
                own[key] = value
                continue
            for parent in value if isinstance(value, list) else [value]:
                if not isinstance(parent, dict):
                    raise InputError(f"{key.origin}: << must name a mapping.")
                inherited = parent | inherited
        return {key: value for key, value in inherited.items() if key not in own} | own

    def text(self, node: yaml.ScalarNode) -> Text:
        return Text.at(node.value, self.where(node), quoted=bool(node.style))

    def where(self, node: yaml.Node) -> Origin:
        line = node.start_mark.line + 1 if self.numbered else None
        return Origin(self.origin.source, self.origin.folder, line)
