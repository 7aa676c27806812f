"""Two runs side by side: the settings that differ, and what became of each orbit and mass."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, get_args

from piazzi.flows.store.catalogue import Entry, entries
from piazzi.flows.store.database import NotStoredError
from piazzi.flows.store.encoding import Document, from_json, to_json
from piazzi.flows.store.packs import FIT, MASS, sort_key
from piazzi.flows.store.reader import BATCH, StoreReader
from piazzi.flows.store.runs import Run, Status
from piazzi.flows.store.shifts import shift_sigmas

Kind = Literal["changed", "added", "removed"]


@dataclass(frozen=True)
class Difference:
    key: str
    """Dotted, as `--set` takes it."""
    old: Any
    new: Any


@dataclass(frozen=True)
class MassChange:
    perturber: str
    old_gm_km3_s2: float | None
    old_gm_sigma_km3_s2: float | None
    new_gm_km3_s2: float | None
    new_gm_sigma_km3_s2: float | None
    shift_sigmas: float | None


@dataclass(frozen=True)
class OrbitChange:
    object: str
    change: Kind
    shift_sigmas: float | None
    old: Entry | None
    new: Entry | None


@dataclass(frozen=True)
class Comparison:
    old: Run
    new: Run
    settings: list[Difference]
    provenance: list[Difference]
    """The input files, ephemeris and versions that differ."""
    masses: list[MassChange]
    counts: dict[str, int]
    """The objects that are changed, added, removed and unchanged."""

    def to_document(self) -> Document:
        return dict(from_json(to_json(self)))


class Pending(NamedTuple):
    """An object that differs, before its fits have been read."""

    object: str
    change: Kind
    shift_sigmas: float | None


def choose_runs(
    store: StoreReader, old: int | str | None = None, new: int | str | None = None
) -> tuple[Run, Run]:
    """By default the latest run, and the one before it of the same reduction."""
    later = store.run("latest" if new is None else new)
    if old is not None:
        return store.run(old), later
    for run in store.runs(later.name):
        if run.id < later.id and run.status == Status.COMPLETED:
            return run, later
    raise NotStoredError(f"No run of {later.name!r} comes before run {later.id}. Name two runs.")


def compare_runs(store: StoreReader, old: Run, new: Run, objects: list[Pending]) -> Comparison:
    """`objects` are the `differing_objects`."""
    kinds = Counter(pending.change for pending in objects)
    counts = {kind: kinds[kind] for kind in get_args(Kind)}
    return Comparison(
        old,
        new,
        settings=_differences(store.config(old.id), store.config(new.id)),
        provenance=_differences(_origins(store, old), _origins(store, new)),
        masses=_mass_changes(store, old, new),
        counts=counts | {"unchanged": new.objects - kinds["changed"] - kinds["added"]},
    )


def _origins(store: StoreReader, run: Run) -> Document:
    provenance = store.provenance(run.id)
    inputs = {file["path"]: file.get("sha256") for file in provenance.get("inputs", ())}
    return {"inputs": inputs} | {key: provenance.get(key) for key in ("ephemeris", "versions")}


def flatten(tree: Mapping[str, Any], prefix: str = "") -> Document:
    flat: Document = {}
    for key, value in tree.items():
        if isinstance(value, Mapping):
            flat |= flatten(value, f"{prefix}{key}.")
        else:
            flat[f"{prefix}{key}"] = value
    return flat


def _differences(old_tree: Document, new_tree: Document) -> list[Difference]:
    old, new = flatten(old_tree), flatten(new_tree)
    return [Difference(k, old.get(k), new.get(k)) for k in old | new if old.get(k) != new.get(k)]


def _mass_changes(store: StoreReader, old: Run, new: Run) -> list[MassChange]:
    before, after = store.documents(old.id, MASS), store.documents(new.id, MASS)
    changes = []
    for name in before | after:
        gm0, sigma0, gm1, sigma1 = values = [
            masses.get(name, {}).get(key)
            for masses in (before, after)
            for key in ("gm_km3_s2", "gm_sigma_km3_s2")
        ]
        shift = None if None in values else abs(gm1 - gm0) / math.hypot(sigma0, sigma1)
        changes.append(MassChange(name, gm0, sigma0, gm1, sigma1, shift))
    return changes


def differing_objects(store: StoreReader, old: Run, new: Run) -> list[Pending]:
    """Shifts are known already where the runs follow one another; `measured` finds the rest."""
    query = """SELECT here.subject, iif(there.result IS NULL, :alone, 'changed'),
                   iif(:consecutive, here.shift_sigmas, NULL)
               FROM members AS here LEFT JOIN members AS there
                   ON there.run = :there AND there.stage = :stage AND there.subject = here.subject
               WHERE here.run = :here AND here.stage = :stage AND """
    common = {"stage": FIT, "consecutive": new.previous_run == old.id}
    rows = store.database.rows(
        query + "there.result IS NOT here.result",
        common | {"here": new.id, "there": old.id, "alone": "added"},
    )
    shared = new.objects - sum(row[1] == "added" for row in rows)
    if shared != old.objects:
        rows += store.database.rows(
            query + "there.result IS NULL",
            common | {"here": old.id, "there": new.id, "alone": "removed", "consecutive": False},
        )
    return list(map(Pending._make, rows))


def measured(store: StoreReader, old: Run, new: Run, objects: list[Pending]) -> list[Pending]:
    """The same objects with their shifts, the greatest first."""
    if new.previous_run != old.id:
        names = [pending.object for pending in objects if pending.change == "changed"]
        pairs = zip(store.stream(old.id, FIT, names), store.stream(new.id, FIT, names), strict=True)
        shifts = {name: shift_sigmas(before, after) for (name, before), (_, after) in pairs}
        objects = [item._replace(shift_sigmas=shifts.get(item.object)) for item in objects]
    unmeasured = [item for item in objects if item.shift_sigmas is None]
    moved = [item for item in objects if item.shift_sigmas is not None]
    moved.sort(key=lambda item: item.shift_sigmas or 0.0, reverse=True)
    unmeasured.sort(key=lambda item: (item.change != "changed", sort_key(item.object)))
    # An orbit that was lost or gained has no shift, and matters more than any that has.
    lost_or_gained = sum(item.change == "changed" for item in unmeasured)
    return unmeasured[:lost_or_gained] + moved + unmeasured[lost_or_gained:]


def orbit_changes(
    store: StoreReader, old: Run, new: Run, objects: list[Pending]
) -> Iterator[OrbitChange]:
    for start in range(0, len(objects), BATCH):
        batch = objects[start : start + BATCH]
        names = [pending.object for pending in batch]
        before = {entry.object: entry for entry in entries(store, old.id, names)}
        after = {entry.object: entry for entry in entries(store, new.id, names)}
        for name, change, shift in batch:
            yield OrbitChange(name, change, shift, before.get(name), after.get(name))
