"""`piazzi.attention` and `piazzi.acknowledge`: the list of what needs attention in a store."""

import os
from collections.abc import Iterable
from dataclasses import fields
from typing import TYPE_CHECKING

from piazzi.api._values import Names, as_names, frame
from piazzi.ephemeris.errors import InputError
from piazzi.flows.store import attention as stored
from piazzi.flows.store.attention import Item
from piazzi.flows.store.findings import Kind
from piazzi.flows.store.reader import DEFAULT_FOLDER, StoreReader
from piazzi.flows.store.writer import StoreWriter
from piazzi.pipeline.core.designations import normalize, with_labels

if TYPE_CHECKING:
    import pandas as pd


def attention(
    *,
    reduction: str | None = None,
    acknowledged: bool = False,
    store: str | os.PathLike[str] = DEFAULT_FOLDER,
) -> "pd.DataFrame":
    """List what needs attention in every reduction of a store, worst first.

    Parameters
    ----------
    reduction
        Only that of this name.
    acknowledged
        Also list what was acknowledged, and whose cause is still there.
    store
        The store's folder.

    Returns
    -------
    pandas.DataFrame
        A row per item, with the keys of `piazzi attention --json`.

    Examples
    --------
    >>> _ = piazzi.run("configs/ceres.yaml", store="watched", set={"objects": ["1", "2"]})
    >>> piazzi.attention(store="watched").text[0]
    "The sources have no observations of '2'."
    """
    return _table(listed_items(reduction, acknowledged, store))


def acknowledge(
    object: Names = None,
    *,
    id: int | Iterable[int] = (),
    kind: str | None = None,
    reduction: str | None = None,
    all: bool = False,
    undo: bool = False,
    store: str | os.PathLike[str] = DEFAULT_FOLDER,
) -> "pd.DataFrame":
    """Take items off the list of what needs attention. They must meet every condition given.

    Parameters
    ----------
    object
        Those of these objects.
    id
        Those with these numbers.
    kind
        Those of this kind, such as "vanished", or with this code.
    reduction
        Those of this reduction.
    all
        Needed if no object, id or kind is given.
    undo
        Put them back on the list.
    store
        The store's folder.

    Returns
    -------
    pandas.DataFrame
        The items, as `piazzi.attention` gives them.

    Examples
    --------
    >>> _ = piazzi.run("configs/ceres.yaml", store="watched", set={"objects": ["1", "3"]})
    >>> piazzi.acknowledge(kind="source_failed", store="watched").text[0]
    "The sources have no observations of '3'."
    """
    ids = list(id) if isinstance(id, Iterable) else [id]
    return _table(acknowledged_items(as_names(object), ids, kind, reduction, all, undo, store))


def listed_items(
    reduction: str | None, acknowledged: bool, store: str | os.PathLike[str]
) -> list[Item]:
    with StoreReader(store) as reader:
        if reduction not in (None, *(names := stored.reductions(reader))):
            raise InputError(f"The store has no reduction {reduction!r}, only {', '.join(names)}.")
        items = stored.standing(reader, reduction)
    return items if acknowledged else stored.unacknowledged(items)


def acknowledged_items(
    objects: list[str],
    ids: list[int],
    kind: str | None,
    reduction: str | None,
    everything: bool,
    undo: bool,
    store: str | os.PathLike[str],
) -> list[Item]:
    if not (objects or ids or kind or everything):
        raise InputError("Say what to acknowledge: objects, --id, --kind or --all.")
    codes = {item.code for item in listed_items(reduction, True, store)}  # Makes no new store.
    if kind not in (None, *Kind, *codes):
        raise InputError(f"No item is of the kind {kind!r}. The kinds are {', '.join(Kind)}.")
    spellings = {name: with_labels([name, normalize(name), name.lower()]) for name in objects}
    names = {spelling for each in spellings.values() for spelling in each}
    with StoreWriter(store) as writer:
        stored.catch_up(writer)
        items = [
            item
            for item in stored.standing(writer, reduction)
            if (not objects or item.object in names)
            and (not ids or item.id in ids)
            and kind in (None, item.kind, item.code)
        ]
        met = {value for item in items for value in (item.id, item.object)}
        absent = [f"item {number}" for number in ids if number not in met]
        absent += [f"item of {name!r}" for name in objects if met.isdisjoint(spellings[name])]
        if absent:
            raise InputError(f"The list has no such {absent[0]}. `piazzi attention` shows it.")
        return stored.acknowledge(writer, items, undo)


def _table(items: list[Item]) -> "pd.DataFrame":
    columns = [field.name for field in fields(Item)]
    return frame([item.to_document() for item in items], columns=columns)
