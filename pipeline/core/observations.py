"""Observations as they were reported: columns in one spelling, whatever the file's format."""

# `_column` makes a dataclass field, not a shared default.
# ruff: noqa: RUF009

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from enum import IntEnum
from functools import partial
from pathlib import PurePath
from typing import Any, NamedTuple, Self

import numpy as np

from piazzi.ephemeris.arrays import Floats, Integers, Mask, Rows, Texts
from piazzi.pipeline.core.codes import OCCULTATION_STATIONS
from piazzi.pipeline.core.grouping import group


class Kind(IntEnum):
    OPTICAL = 0
    DELAY = 1
    DOPPLER = 2


class Forced(IntEnum):
    """Whether outlier rejection decides about an observation, or the user has."""

    OUT = -1
    NO = 0
    IN = 1


class Exclusion(NamedTuple):
    """A record that was read and cannot go into a fit."""

    file: str
    line: int
    designation: str
    """Empty when the record does not tell."""
    reason: str
    radar: bool = False
    """Whether a radar measurement is lost with it: never for a duplicate, whose twin is kept."""

    @property
    def citation(self) -> tuple[str, int, str, str]:
        """The columns of a table of exclusions: file, line, object and reason."""
        return self.file, self.line, self.designation, self.reason


def _column(absent: object) -> Any:
    return field(metadata={"absent": absent})


@dataclass(frozen=True, eq=False)
class Observations:
    """One row a measurement. An absent number is NaN and an absent text is empty."""

    designation: Texts = _column("")
    """Unpacked: "1", "2024 YR4", "C/1998 P1", or an observer's temporary name."""
    kind: Integers = _column(np.int8(Kind.OPTICAL))
    utc_mjd: Floats = _column(np.nan)
    """The whole MJD of the day. Before 1960 the scale is UT."""
    utc_day_fraction: Floats = _column(np.nan)
    """Clock seconds since midnight over 86,400, so 1 or more only inside a leap second."""
    ra_rad: Floats = _column(np.nan)
    dec_rad: Floats = _column(np.nan)
    station: Texts = _column("")
    """The MPC code; for radar, that of the receiver."""
    mode: Texts = _column("")
    """The ADES mode: CCD, CMO, VID, PHO, ENC, PMT, MIC, MER, TDI, OCC or NOR. Empty for UNK."""
    catalogue: Texts = _column("")
    """The ADES name of the star catalogue, such as Gaia2. Empty for UNK."""
    program: Texts = _column("")
    """The station's programme code, as the one character of column 14 where it has that form."""
    magnitude: Floats = _column(np.nan)
    band: Texts = _column("")

    # The observer's own errors.
    rms_ra_cosdec_arcsec: Floats = _column(np.nan)
    rms_dec_arcsec: Floats = _column(np.nan)
    rms_correlation: Floats = _column(np.nan)
    rms_time_s: Floats = _column(np.nan)
    systematic_time_s: Floats = _column(np.nan)
    # Gaia's further error, which the rows of one transit share.
    systematic_ra_cosdec_arcsec: Floats = _column(np.nan)
    systematic_dec_arcsec: Floats = _column(np.nan)
    systematic_correlation: Floats = _column(np.nan)

    # One unit of the last printed digit, for records in the MPC's sexagesimal style.
    precision_time_days: Floats = _column(np.nan)
    precision_ra_s: Floats = _column(np.nan)
    precision_dec_arcsec: Floats = _column(np.nan)

    # A spacecraft or roving observer, as in ADES: `sys`, `ctr` and `pos1` to `pos3`.
    observer_system: Texts = _column("")
    observer_center: Integers = _column(np.int32(399))
    observer_1: Floats = _column(np.nan)
    observer_2: Floats = _column(np.nan)
    observer_3: Floats = _column(np.nan)

    # Radar: the round trip in microseconds, or the Doppler shift in hertz.
    radar_value: Floats = _column(np.nan)
    radar_sigma: Floats = _column(np.nan)
    radar_frequency_mhz: Floats = _column(np.nan)
    radar_from_surface: Integers = _column(np.int8(0))
    transmitter: Texts = _column("")

    # What another fitter assigned, as in an OrbFit .rwo file; used only on request.
    given_sigma_ra_cosdec_arcsec: Floats = _column(np.nan)
    given_sigma_dec_arcsec: Floats = _column(np.nan)
    given_correlation: Floats = _column(np.nan)
    given_sigma_time_s: Floats = _column(np.nan)
    given_bias_time_s: Floats = _column(np.nan)
    given_bias_ra_cosdec_arcsec: Floats = _column(np.nan)
    given_bias_dec_arcsec: Floats = _column(np.nan)
    given_selection: Integers = _column(np.int8(Forced.NO))

    simulated: Integers = _column(np.int8(0))
    """1 for a row that no telescope saw. Every writer and reader keeps the mark."""
    forced: Integers = _column(np.int8(Forced.NO))
    file: Texts = _column(np.array("", dtype=object))
    line: Integers = _column(np.int64(0))

    @classmethod
    def of(cls, count: int, **columns: Any) -> Self:
        """A table from the columns at hand. Scalars and absent columns take no memory."""
        values = {f.name: f.metadata["absent"] for f in fields(cls)} | columns
        return cls(**{name: np.broadcast_to(value, count) for name, value in values.items()})

    @classmethod
    def concatenate(cls, tables: Sequence[Self]) -> Self:
        if not tables:
            return cls.of(0)
        if len(tables) == 1:
            return tables[0]
        names = vars(tables[0])
        return cls(**{name: join_columns([vars(t)[name] for t in tables]) for name in names})

    def is_occultation(self) -> Mask:
        """The "observer" of such a row is the centre of the shadow, and may be inside the Earth."""
        return group(self.mode).among("OCC") | group(self.station).among(*OCCULTATION_STATIONS)

    def __len__(self) -> int:
        return len(self.kind)

    def __reduce__(self) -> tuple[Any, ...]:
        """NumPy would pickle every cell of a column that repeats one value, as most of them do."""
        columns = {name: c[:1] if c.strides == (0,) else c for name, c in vars(self).items()}
        return partial(self.of, **columns), (len(self),)

    def __getitem__(self, rows: Rows) -> Self:
        if isinstance(rows, slice):
            return type(self)(**{name: column[rows] for name, column in vars(self).items()})
        indices: Integers = np.asarray(rows)
        if indices.dtype == bool:
            indices = np.arange(len(self))[indices]
        return type(self)(**{name: _take(column, indices) for name, column in vars(self).items()})


@dataclass(frozen=True)
class Astrometry:
    """All that was read: each record is either a row of `observations` or in `excluded`."""

    observations: Observations
    excluded: tuple[Exclusion, ...] = ()
    notices: tuple[str, ...] = ()
    """What the user should hear about the files, such as records that are commented out."""
    annotations: Mapping[str, Texts] = field(default_factory=dict)
    """ADES fields that no fit needs, as texts, one for each row of `observations`."""

    @classmethod
    def concatenate(cls, parts: Sequence[Self]) -> Self:
        if len(parts) == 1:
            return parts[0]
        names = dict.fromkeys(name for part in parts for name in part.annotations)
        return cls(
            Observations.concatenate([part.observations for part in parts]),
            tuple(exclusion for part in parts for exclusion in part.excluded),
            tuple(notice for part in parts for notice in part.notices),
            {name: join_columns([part.annotation(name) for part in parts]) for name in names},
        )

    def annotation(self, name: str) -> Texts:
        return self.annotations.get(name, np.broadcast_to("", len(self.observations)))

    def take(self, rows: Integers) -> Self:
        annotations = {name: _take(column, rows) for name, column in self.annotations.items()}
        return replace(self, observations=self.observations[rows], annotations=annotations)

    def in_line_order(self) -> Self:
        return self.take(np.argsort(self.observations.line, kind="stable"))

    def exclusions(self, reasons: Mapping[int, str]) -> tuple[Exclusion, ...]:
        """The rows that `reasons` has as keys, in their order in the table."""
        table, rows = self.observations, np.array(sorted(reasons), np.intp)
        cited = (column[rows].tolist() for column in (table.file, table.line, table.designation))
        # A record whose delay cannot be read has no kind, but it still names its transmitter.
        radar = (table.kind[rows] != Kind.OPTICAL.value) | (table.transmitter[rows] != "")
        return tuple(map(Exclusion, *cited, [reasons[row] for row in rows], radar.tolist()))

    def exclude(self, reasons: Mapping[int, str]) -> Self:
        """Move rows from the observations to the exclusions."""
        if not reasons:
            return self
        kept = self.take(np.delete(np.arange(len(self.observations)), list(reasons)))
        return replace(kept, excluded=self.excluded + self.exclusions(reasons))


def path_ends_with(path: str, ending: str) -> bool:
    """Whether a user's `ending`, a name or the end of a path, means the file of a record."""
    parts = PurePath(ending).parts
    return PurePath(path).parts[-len(parts) :] == parts


def join_columns(columns: Sequence[Texts]) -> Texts:
    """Concatenate. Columns that all repeat one value still take no memory."""
    filled = [column for column in columns if len(column)]
    if filled and all(column.strides == (0,) for column in filled):
        firsts = np.concatenate([column[:1] for column in filled])
        if ((firsts == firsts[0]) | ((firsts != firsts) & (firsts[0] != firsts[0]))).all():
            return np.broadcast_to(firsts[:1], sum(map(len, filled)))
    return np.concatenate(columns)


def _take(column: Texts, indices: Integers) -> Texts:
    if not len(indices):
        return column[:0]
    if column.strides != (0,) or not len(column):
        return column[indices]
    if len(indices) <= len(column):
        return column[: len(indices)]
    return np.broadcast_to(column[:1], len(indices))
