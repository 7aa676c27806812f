"""Nested documents and configs as dotted keys, to tabulate or compare."""

from collections.abc import Mapping
from typing import Any

from piazzi.flows.store.encoding import Document


def flatten(tree: Mapping[str, Any], prefix: str = "") -> Document:
    flat: Document = {}
    for key, value in tree.items():
        if isinstance(value, Mapping):
            flat |= flatten(value, f"{prefix}{key}.")
        else:
            flat[f"{prefix}{key}"] = value
    return flat


def flat_settings(config: Document) -> Document:
    """Keys as `--set` takes them. Of an override, only what departs from the general settings."""
    general = flatten(_numbered(config | {"overrides": {}}))
    return general | {
        f"overrides.{name}.{key}": value
        for name, override in (config.get("overrides") or {}).items()
        for key, value in flatten(_numbered(override)).items()
        if value != general.get(key)
    }


def _numbered(value: Any) -> Any:
    """A list of sources or rules as a mapping by number, in which each names only what it sets."""
    if isinstance(value, dict):
        return {key: _numbered(item) for key, item in value.items()}
    if isinstance(value, list) and value and all(isinstance(item, dict) for item in value):
        return {
            str(number): {key: given for key, given in item.items() if given is not None}
            for number, item in enumerate(value)
        }
    return value
