"""Two runs side by side: the settings that differ, and what became of each orbit and mass."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np

from piazzi.ephemeris.arrays import Floats
from piazzi.ephemeris.constants import J2000_JD
from piazzi.ephemeris.errors import PiazziError
from piazzi.flows.store.catalogue import ObjectRow, entries
from piazzi.flows.store.database import NotStoredError
from piazzi.flows.store.encoding import from_json, to_json
from piazzi.flows.store.packs import FIT, MASS
from piazzi.flows.store.reader import BATCH, Run, Status, StoreReader
from piazzi.pipeline.documents.orbit import orbit_from_document
from piazzi.pipeline.documents.values import Document, finite
from piazzi.pipeline.prediction.comparison import mahalanobis

Kind = Literal["changed", "added", "removed"]

_PAIRS = f"""members AS here LEFT JOIN members AS there
    ON there.run = :there AND there.stage = here.stage AND there.subject = here.subject
    WHERE here.run = :here AND here.stage = '{FIT}'"""
_CHANGED = "here.result != there.result"
_FITS = f"members WHERE run = :here AND stage = '{FIT}'"


@dataclass(frozen=True)
class SettingChange:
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
    old: ObjectRow | None
    new: ObjectRow | None


@dataclass(frozen=True)
class RunComparison:
    old: Run
    new: Run
    settings: list[SettingChange]
    provenance: list[SettingChange]
    """The input files, ephemeris and versions that differ."""
    masses: list[MassChange]
    counts: dict[str, int]
    """The objects that are changed, added, removed and unchanged."""

    @property
    def consecutive(self) -> bool:
        return self.new.previous_run == self.old.id

    @property
    def differing(self) -> int:
        return sum(self.counts.values()) - self.counts["unchanged"]

    def to_document(self) -> Document:
        return dict(from_json(to_json(self)))


class ChangedObject(NamedTuple):
    """An object that differs, before its fits have been read."""

    object: str
    change: Kind
    shift_sigmas: float | None = None
    new_outcome: bool = False


def choose_runs(
    store: StoreReader, old: int | str | None = None, new: int | str | None = None
) -> tuple[Run, Run]:
    """A run that is not named is of the same reduction: its last, or else the one before."""
    if old is not None and new is not None:
        return store.run(old), store.run(new)
    later = store.run(next(given for given in (old, new, "latest") if given is not None))
    if old is not None and (last := store.last_completed(later.name)) and last.id > later.id:
        return later, last
    for run in store.runs(later.name):
        if run.id < later.id and run.status == Status.COMPLETED:
            return run, later
    raise NotStoredError(f"No run of {later.name!r} comes before run {later.id}. Name two runs.")


def compare_runs(store: StoreReader, old: Run, new: Run) -> RunComparison:
    return RunComparison(
        old,
        new,
        settings=_differences(*(flat_settings(store.config(run.id)) for run in (old, new))),
        provenance=_differences(_origins(store, old), _origins(store, new)),
        masses=_mass_changes(store, old, new),
        counts=_count_changes(store, old, new),
    )


def _origins(store: StoreReader, run: Run) -> Document:
    provenance = store.provenance(run.id)
    inputs = {file["path"]: file.get("sha256") for file in provenance.get("inputs", ())}
    setup = flatten({key: provenance.get(key) for key in ("ephemeris", "error_model", "versions")})
    return {f"input {path}": digest for path, digest in inputs.items()} | setup


def _differences(old: Document, new: Document) -> list[SettingChange]:
    """An empty list is no news beside an absent key: the items have keys of their own."""
    pairs = {key: (old.get(key), new.get(key)) for key in old | new}
    return [
        SettingChange(key, *pair)
        for key, pair in pairs.items()
        if pair[0] != pair[1] and pair not in (([], None), (None, []))
    ]


def _mass_changes(store: StoreReader, old: Run, new: Run) -> list[MassChange]:
    before, after = store.documents(old.id, MASS), store.documents(new.id, MASS)
    return [
        _mass_change(name, before.get(name, {}), after.get(name, {})) for name in before | after
    ]


def _mass_change(perturber: str, old: Document, new: Document) -> MassChange:
    old_gm, old_sigma = old.get("gm_km3_s2"), old.get("gm_sigma_km3_s2")
    new_gm, new_sigma = new.get("gm_km3_s2"), new.get("gm_sigma_km3_s2")
    shift = None
    if old_sigma and new_sigma:
        shift = abs(new["gm_km3_s2"] - old["gm_km3_s2"]) / math.hypot(old_sigma, new_sigma)
    return MassChange(perturber, old_gm, old_sigma, new_gm, new_sigma, shift)


def _count_changes(store: StoreReader, old: Run, new: Run) -> dict[str, int]:
    query = f"SELECT count(there.result), total({_CHANGED}) FROM {_PAIRS}"
    if new.previous_run == old.id:
        query = f"SELECT count(*) - coalesce(sum(new), 0), count(previous_outcome) FROM {_FITS}"
    [(shared, changed)] = store.database.rows(query, {"here": new.id, "there": old.id})
    return {
        "changed": int(changed),
        "added": new.objects - shared,
        "removed": old.objects - shared,
        "unchanged": shared - int(changed),
    }


def changed_objects(
    store: StoreReader, runs: RunComparison, limit: int = -1, offset: int = 0, *, rank: bool = True
) -> list[ChangedObject]:
    """Those whose outcome changed, then by their shifts, then the added and the removed.

    Shifts between consecutive runs are stored. Any others are worked out here: for all the
    objects or, without `rank`, only for those asked for, which then come by name.
    """
    last = None if limit < 0 else offset + limit
    if runs.consecutive:
        found = _stored(store, runs.new, limit, offset)
    elif rank:
        every = _measured(store, runs, _select(store, runs.new, runs.old, _CHANGED, None))
        every.sort(key=lambda item: (not item.new_outcome, -(item.shift_sigmas or 0.0)))
        found = every[offset:last]
    else:
        found = _select(store, runs.new, runs.old, _CHANGED, last)[offset:]
        found = _measured(store, runs, found)
    return found + _added_and_removed(store, runs, offset, last)


def _added_and_removed(
    store: StoreReader, runs: RunComparison, first: int, last: int | None
) -> list[ChangedObject]:
    """Those of them that stand between two positions in the whole list."""
    found, start = [], runs.counts["changed"]
    sides: dict[Kind, tuple[Run, Run]]
    sides = {"added": (runs.new, runs.old), "removed": (runs.old, runs.new)}
    for kind, (here, there) in sides.items():
        if runs.counts[kind] and (last is None or last > start):
            alone = _select(store, here, there, "there.result IS NULL", last and last - start)
            found += [ChangedObject(item.object, kind) for item in alone[max(first - start, 0) :]]
        start += runs.counts[kind]
    return found


def _stored(store: StoreReader, run: Run, limit: int, offset: int) -> list[ChangedObject]:
    query = f"""SELECT subject, 'changed', shift_sigmas,
                    previous_outcome != (SELECT outcome FROM fits WHERE result = members.result)
                FROM {_FITS} AND previous_outcome IS NOT NULL
                ORDER BY 4 DESC, 3 DESC, 1 LIMIT :limit OFFSET :offset"""
    rows = store.database.rows(query, {"here": run.id, "limit": limit, "offset": offset})
    return list(map(ChangedObject._make, rows))


def _select(
    store: StoreReader, here: Run, there: Run, condition: str, limit: int | None
) -> list[ChangedObject]:
    query = f"""SELECT here.subject, 'changed', NULL,
                    (SELECT outcome FROM fits WHERE result = here.result)
                    != (SELECT outcome FROM fits WHERE result = there.result)
                FROM {_PAIRS} AND {condition} ORDER BY 1 LIMIT :limit"""
    parameters = {"here": here.id, "there": there.id, "limit": -1 if limit is None else limit}
    return list(map(ChangedObject._make, store.database.rows(query, parameters)))


def _measured(
    store: StoreReader, runs: RunComparison, objects: list[ChangedObject]
) -> list[ChangedObject]:
    names = [pending.object for pending in objects]
    before, after = (store.stream(run.id, FIT, names) for run in (runs.old, runs.new))
    return [
        pending._replace(shift_sigmas=shift_sigmas(old, new))
        for pending, (_, old), (_, new) in zip(objects, before, after, strict=True)
    ]


def stored_shifts(store: StoreReader, run: Run) -> list[float]:
    """Every shift since the reduction's previous run."""
    query = f"SELECT json_group_array(shift_sigmas) FROM {_FITS} AND shift_sigmas IS NOT NULL"
    return list(from_json(store.database.value(query, {"here": run.id})))


def orbit_changes(
    store: StoreReader, runs: RunComparison, objects: list[ChangedObject]
) -> Iterator[OrbitChange]:
    for start in range(0, len(objects), BATCH):
        batch = objects[start : start + BATCH]
        names = [pending.object for pending in batch]
        before = {entry.object: entry for entry in entries(store, runs.old.id, names)}
        after = {entry.object: entry for entry in entries(store, runs.new.id, names)}
        for name, change, shift, _ in batch:
            yield OrbitChange(name, change, shift, before.get(name), after.get(name))


def shift_sigmas(old: Document, new: Document) -> float | None:
    """The distance between two fits' states, measured by the sum of their covariances.

    No element, nor any combination of them, has changed by more of its sigmas. None when either
    fit has no orbit with a covariance, or the two cannot be brought to one epoch.
    """
    if not all((fit.get("state") or {}).get("covariance") for fit in (old, new)):
        return None
    # A poorly known orbit's covariance holds only near its own epoch, so the better one travels.
    better, poorer = sorted((old, new), key=_position_variance)
    try:
        here, there = _state(poorer), _state_at_epoch_of(better, poorer)
        return finite(mahalanobis(there[0] - here[0], there[1] + here[1]))
    except (PiazziError, np.linalg.LinAlgError):
        return None


def _state(fit: Document) -> tuple[Floats, Floats]:
    state = fit["state"]
    vector = np.array(state["position_au"] + state["velocity_au_per_day"], dtype=float)
    return vector, np.array(state["covariance"], dtype=float)[:6, :6]


def _position_variance(fit: Document) -> float:
    return float(sum(fit["state"]["covariance"][axis][axis] for axis in range(3)))


def _state_at_epoch_of(fit: Document, other: Document) -> tuple[Floats, Floats]:
    if fit["state"]["epoch_jd_tdb"] == other["state"]["epoch_jd_tdb"]:
        return _state(fit)
    orbit = orbit_from_document(fit).at(other["state"]["epoch_jd_tdb"] - J2000_JD)
    assert orbit.covariance is not None
    return orbit.state.vector, orbit.covariance[:6, :6]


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
