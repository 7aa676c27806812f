"""All the observations of a run, regrouped by object without being held in memory together.

An object's observations may lie in any of the files, under any of its names. So a large catalogue
is first set aside on disk, then dealt into buckets by the final name, and read a bucket at a time.
"""

import logging
import pickle
import tempfile
import zlib
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from itertools import pairwise
from typing import IO

import numpy as np

from piazzi.ephemeris.arrays import Integers
from piazzi.ephemeris.errors import PiazziError
from piazzi.flows.config import Config
from piazzi.flows.planning.fingerprints import content_matrix, digest, span_digests
from piazzi.flows.store.observations import stored_astrometry
from piazzi.flows.store.reader import StoreReader
from piazzi.pipeline.core.designations import with_labels, without_label
from piazzi.pipeline.core.grouping import group
from piazzi.pipeline.core.observations import Astrometry, Exclusion, Observations
from piazzi.pipeline.observations.merging import (
    REPLACED,
    SUPERSEDED,
    WITHDRAWN,
    Link,
    count_superseded,
    final_names,
    find_links,
    merge_reports,
)
from piazzi.pipeline.observations.selection import only

ROWS_IN_MEMORY = 150_000
"""Under 80 MB, and enough that a batch's tasks cost little beside its fits."""
_UNDEALT = -1
_SHOWN = 10

log = logging.getLogger("piazzi")


class Batch:
    """Some objects with all their observations, in an order that does not depend on the files."""

    def __init__(self, astrometry: Astrometry) -> None:
        table = astrometry.observations
        objects = group(table.designation)
        order = _canonical_order(table, objects.codes)
        self.table: Observations = table[order]
        self.excluded: dict[str, list[Exclusion]] = defaultdict(list)
        for exclusion in astrometry.excluded:
            self.excluded[exclusion.designation].append(exclusion)
        # An object that was withdrawn whole is no failure: it is gone.
        unobserved = [
            name
            for name in sorted(self.excluded.keys() - {"", *objects.values})
            if not all(e.reason.startswith((REPLACED, WITHDRAWN)) for e in self.excluded[name])
        ]
        self.names: list[str] = [*objects.values, *unobserved]
        self.owner: Integers = objects.codes[order]
        self.edges: list[int] = np.searchsorted(self.owner, range(len(self.names) + 1)).tolist()
        self.rows = {name: slice(*self.edges[i : i + 2]) for i, name in enumerate(self.names)}

    def count(self, name: str) -> int:
        return int(self.rows[name].stop - self.rows[name].start)

    @cached_property
    def digests(self) -> dict[str, str]:
        """Of each object's observations. An exclusion's words may name a line, so only count."""
        contents = span_digests(content_matrix(self.table), self.edges)
        return {
            name: digest(name, content, *_counts(self.excluded.get(name, ())))
            for name, content in zip(self.names, contents, strict=True)
        }

    def astrometry(self, names: Sequence[str]) -> Astrometry:
        spans = [np.arange(self.rows[name].start, self.rows[name].stop) for name in names]
        excluded = [exclusion for name in names for exclusion in self.excluded.get(name, ())]
        return Astrometry(self.table[np.concatenate(spans)], tuple(excluded))


def _canonical_order(table: Observations, owners: Integers) -> Integers:
    """By object and time. The few rows that tie are then sorted by all that was measured."""
    days = table.utc_mjd + np.minimum(table.utc_day_fraction, 1.0)
    order = np.lexsort((days, owners))
    is_later = (np.diff(days[order]) > 0) | (np.diff(owners[order]) > 0)
    tied = np.flatnonzero(~(np.append(True, is_later) & np.append(is_later, True))[: len(order)])
    rows = order[tied]
    measured = (table.radar_value, table.dec_rad, table.ra_rad, table.station, table.kind)
    keys = (*measured, table.utc_day_fraction, table.utc_mjd, owners)
    order[tied] = rows[np.lexsort([key[rows] for key in keys])]
    return order


class Arrivals:
    """The order in which conflicting positions reached a reduction, whatever the files' names."""

    def __init__(self, store: StoreReader | None, reduction: str) -> None:
        self._store = store
        self._previous = store.last_completed(reduction) if store else None
        known = store.provenance(self._previous.id) if store and self._previous else {}
        self.order: dict[str, int] = {key: n for n, key in enumerate(known.get("arrivals", ()))}
        """Each run hands it on to the next."""
        self.homes: Mapping[str, str] = {}
        """The object under which the previous run stored each tracklet that it joined."""

    def __call__(self, positions: Observations) -> Integers:
        keys, stored = _position_keys(positions), set[str]()
        new = set(positions.designation[[key not in self.order for key in keys]].tolist())
        new |= {self.homes[name] for name in new & self.homes.keys()}
        if new and self._store and self._previous:
            before = stored_astrometry(self._store, self._previous.id, sorted(new))
            stored.update(_position_keys(before.observations))
        for key in sorted(keys, key=lambda key: key not in stored):
            self.order.setdefault(key, len(self.order))
        return np.array([self.order[key] for key in keys])


def _position_keys(table: Observations) -> list[str]:
    columns = (table.station, table.utc_mjd, table.utc_day_fraction, table.ra_rad, table.dec_rad)
    return list(map(digest, *(column.tolist() for column in (*columns, table.magnitude))))


class Catalogue:
    def __init__(self, config: Config, store: StoreReader | None = None) -> None:
        self.config = config
        self.arrivals = Arrivals(store, config.name)
        self.rows = 0
        self.found: set[str] = set()
        """Those of the objects named in the config that have turned up."""
        self.test_bodies: set[str] = set()
        """Every designation, but only if a mass is wanted: any of them may be its perturber."""
        self.names: set[str] = set()
        """Every name as it was read, but only if tracklets are to be identified."""
        self.joined: dict[str, str] = {}
        """The object of each tracklet that was identified."""
        self._links: set[Link] = set()
        self._recent: list[Astrometry] = []
        self._recent_rows = 0
        self._shelf = _Shelf()

    def close(self) -> None:
        self._shelf.close()

    def add(self, part: Astrometry) -> None:
        self._links |= find_links(part)
        if self.config.mass:
            self.test_bodies.update(group(part.observations.designation).values)
        if self.config.identify:
            self.names.update(group(part.observations.designation).values)
        self.rows += len(part.observations)
        marks = {"deprecated": part.annotation("deprecated")}
        self._recent.append(replace(part, annotations=marks, notices=()))
        self._recent_rows += len(part.observations)
        if self._recent_rows > ROWS_IN_MEMORY:
            self._set_aside()

    @property
    def batch_count(self) -> int:
        return self.rows // ROWS_IN_MEMORY + 1

    @cached_property
    def final_name(self) -> Callable[[str], str]:
        """By the records and the config, once all the sources have been read."""
        return final_names(self._links, self.config.reading.identities)

    def home_of(self, name: str) -> str:
        """The final name, or that of the object which it has joined, perhaps by way of another."""
        name = self.final_name(name)
        for _ in self.joined:
            if name not in self.joined:
                break
            name = self.final_name(self.joined[name])
        return name

    def batches(self) -> Iterator[Batch]:
        """All the objects that the config asks for."""
        count = 0
        for merged in self._merged(self._chosen):
            superseded = [e for e in merged.excluded if e.reason.startswith(SUPERSEDED)]
            for file, line, name, reason, _ in superseded[: max(_SHOWN - count, 0)]:
                log.warning("%s has two positions: %s, line %d is %s.", name, file, line, reason)
            count += len(superseded)
            yield Batch(merged)
        if count > _SHOWN:
            log.warning("So are %d more, which the exclusions list.", count - _SHOWN)

    def some(self, names: Collection[str]) -> Iterator[Batch]:
        """Just these objects, whatever the config asks for."""
        return map(Batch, self._merged(lambda part: only(part, names)) if names else ())

    def _merged(self, choose: Callable[[Astrometry], Astrometry]) -> Iterator[Astrometry]:
        if self.rows <= ROWS_IN_MEMORY:
            self._recent = [_joined(self._recent)]
            yield merge_reports(choose(self._renamed(self._recent[0])), self.arrivals)
            return
        self._set_aside()
        for part in self._shelf.read(_UNDEALT):
            self._deal(choose(self._renamed(part)))
        for bucket in range(self.batch_count):
            yield merge_reports(_joined(self._shelf.take(bucket)), self.arrivals)

    def _set_aside(self) -> None:
        whole, self._recent, self._recent_rows = _joined(self._recent), [], 0
        self._shelf.put(_UNDEALT, Astrometry(Observations.of(0), whole.excluded))
        whole = replace(whole, excluded=())
        for first in range(0, len(whole.observations), ROWS_IN_MEMORY):
            last = min(first + ROWS_IN_MEMORY, len(whole.observations))
            self._shelf.put(_UNDEALT, whole.take(np.arange(first, last)))

    def _renamed(self, part: Astrometry) -> Astrometry:
        objects = group(part.observations.designation)
        names = [self.home_of(name) for name in objects.values]
        excluded = (e._replace(designation=self.home_of(e.designation)) for e in part.excluded)
        observations = replace(part.observations, designation=objects.spread(names, str))
        return replace(part, observations=observations, excluded=tuple(excluded))

    def _chosen(self, part: Astrometry) -> Astrometry:
        names, final_name = group(part.observations.designation).values, self.home_of
        present = {*names, *map(without_label, names)}
        self.found.update(name for name in self.config.objects if final_name(name) in present)
        self.found.update(self.config.overrides.keys() & present)
        if self.config.objects:
            part = only(part, ["", *map(final_name, with_labels(self.config.objects))])
        if self.config.skip_objects:
            part = only(
                part, [*map(final_name, with_labels(self.config.skip_objects))], invert=True
            )
        return part

    def _deal(self, part: Astrometry) -> None:
        objects = group(part.observations.designation)
        buckets = objects.spread([self._bucket(name) for name in objects.values], int)
        order = np.argsort(buckets, kind="stable")
        edges = np.searchsorted(buckets[order], range(self.batch_count + 1))
        excluded = defaultdict(list)
        for exclusion in part.excluded:
            excluded[self._bucket(exclusion.designation)].append(exclusion)
        for bucket, (first, last) in enumerate(pairwise(edges)):
            share = replace(part.take(order[first:last]), excluded=tuple(excluded[bucket]))
            self._shelf.put(bucket, share)

    def _bucket(self, name: str) -> int:
        return zlib.crc32(name.encode(errors="replace")) % self.batch_count


def _joined(parts: list[Astrometry]) -> Astrometry:
    return Astrometry.concatenate(parts) if parts else Astrometry(Observations.of(0))


class _Shelf:
    """A temporary file with no name, so that nothing is left of it however the process ends."""

    def __init__(self) -> None:
        self._file: IO[bytes] | None = None
        self._offsets: dict[int, list[int]] = defaultdict(list)

    def put(self, label: int, part: Astrometry) -> None:
        if not len(part.observations) and not part.excluded:
            return
        try:
            self._file = self._file or tempfile.TemporaryFile()  # noqa: SIM115
            self._offsets[label].append(self._file.seek(0, 2))
            pickle.dump(part, self._file, pickle.HIGHEST_PROTOCOL)
            self._file.flush()
        except OSError as error:
            raise PiazziError(
                f"Cannot set the observations aside in {tempfile.gettempdir()}: {error.strerror}. "
                "Point TMPDIR at a folder with room."
            ) from None

    def take(self, label: int) -> list[Astrometry]:
        parts = list(self.read(label))
        del self._offsets[label]
        return parts

    def read(self, label: int) -> Iterator[Astrometry]:
        for offset in self._offsets[label]:
            assert self._file is not None
            self._file.seek(offset)
            yield pickle.load(self._file)

    def close(self) -> None:
        with suppress(OSError):
            if self._file:
                self._file.close()


def _counts(excluded: Sequence[Exclusion]) -> list[int]:
    """How many exclusions there are, and how many of each kind that a fit warns of, if any."""
    radar, superseded = sum(record.radar for record in excluded), count_superseded(excluded)
    return [len(excluded), *[radar] * bool(radar or superseded), *[superseded] * bool(superseded)]
