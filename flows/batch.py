"""Some objects with all their observations, in an order that does not depend on the files."""

from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from piazzi.ephemeris.arrays import Integers
from piazzi.flows.fingerprints import content_matrix, digest, span_digests
from piazzi.pipeline.observations.grouping import group
from piazzi.pipeline.observations.table import Astrometry, Exclusion, Observations


class Batch:
    def __init__(self, astrometry: Astrometry) -> None:
        table = astrometry.observations
        objects = group(table.designation)
        keys = (table.radar_value, table.dec_rad, table.ra_rad, table.station, table.kind)
        order = np.lexsort((*keys, table.utc_day_fraction, table.utc_mjd, objects.codes))
        self.table: Observations = table[order]
        self.excluded: dict[str, list[Exclusion]] = defaultdict(list)
        for exclusion in astrometry.excluded:
            self.excluded[exclusion.designation].append(exclusion)
        unobserved = sorted(self.excluded.keys() - {"", *objects.values})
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
            name: digest(name, content, len(self.excluded.get(name, ())))
            for name, content in zip(self.names, contents, strict=True)
        }

    def astrometry(self, names: Sequence[str]) -> Astrometry:
        spans = [np.arange(self.rows[name].start, self.rows[name].stop) for name in names]
        excluded = [exclusion for name in names for exclusion in self.excluded.get(name, ())]
        return Astrometry(self.table[np.concatenate(spans)], tuple(excluded))
