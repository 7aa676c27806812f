"""What the readers share: the user's settings, the faults found, and dates and angles."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Literal, Self

import numpy as np

from piazzi.ephemeris.arrays import Floats, Integers, Mask, Texts
from piazzi.ephemeris.constants import DAY_S
from piazzi.ephemeris.errors import InputError
from piazzi.pipeline.core.observations import Exclusion
from piazzi.pipeline.formats.text.cells import Cells, as_text

_QUOTED_CHARACTERS = 40
_CHOICES = {
    "date_order": ("dmy", "mdy"),
    "ra_unit": ("degrees", "hours", "radians"),
    "time_scale": ("utc", "tai", "tt", "tdb"),
    "day_count": ("mjd", "spreadsheet"),
}


@dataclass(frozen=True)
class ReadSettings:
    """Each applies only where a file does not settle the matter itself."""

    identities: dict[str, tuple[str, ...]] = field(default_factory=dict)
    """Other designations of an object, under the one to report: {"2015 AB": ["2009 RF5"]}."""
    date_order: Literal["dmy", "mdy"] | None = None
    """Whether 03/04/2021 in a table has the day or the month first."""
    ra_unit: Literal["degrees", "hours", "radians"] | None = None
    """The unit of a table's right ascensions; radians holds for the declinations too."""
    time_scale: Literal["utc", "tai", "tt", "tdb"] = "utc"
    """The scale of a table's times, where the column's name does not give it."""
    day_count: Literal["mjd", "spreadsheet"] | None = None
    """Whether a time such as 44259.5 is an MJD or a spreadsheet's count of days from 1900."""
    default_station: str | None = None
    """The site code for rows of a table that give none."""
    default_object: str | None = None
    """The designation for rows of a table that give none; without it, the file's name."""

    def __post_init__(self) -> None:
        for name, choices in _CHOICES.items():
            if (value := getattr(self, name)) not in (None, *choices):
                raise InputError(
                    f"reading.{name} is {value!r}, but must be one of {', '.join(choices)}"
                )
        for name, others in self.identities.items():
            if isinstance(others, str):
                raise InputError(f"reading.identities: give the other names of {name} as a list")

    def for_fixed_format(self) -> Self:
        """What is said for one home-made table must not change a standard file read beside it."""
        return replace(self, ra_unit=None, time_scale="utc")


def how_to_set(name: str) -> str:
    """The end of a message that asks for a setting."""
    value = "|".join(_CHOICES.get(name, ["VALUE"]))
    return f"give --{name.replace('_', '-')} {value}, or reading.{name} in the config"


class NoAstrometryError(InputError):
    """A file holds no usable record."""

    excluded: tuple[Exclusion, ...] = ()

    @classmethod
    def from_exclusions(cls, excluded: Sequence[Exclusion], kind: str) -> Self:
        first = min(excluded)
        error = cls(
            f"{first.file}: looks like {kind}, but none of its {len(excluded):,} record(s) can be "
            f"used; line {first.line}: {first.reason}"
        )
        error.excluded = tuple(excluded)
        return error


class DamagedFileError(NoAstrometryError):
    """It began as a file of astrometry does, whatever its name."""


class Faults(dict[int, str]):
    """The first reason found against each row."""

    def note(self, bad: Mask, reason: str, cells: Cells | None = None) -> None:
        """A `{}` in the reason stands for the row's cell."""
        for row in np.flatnonzero(bad).tolist():
            if row not in self:
                self[row] = reason if cells is None else reason.format(quote(as_text(cells[row])))


def quote(text: str) -> str:
    return repr(text if len(text) <= _QUOTED_CHARACTERS else text[:_QUOTED_CHARACTERS] + "…")


def first_present(columns: list[Texts]) -> Texts:
    """For each row, the first of its texts that is not empty."""
    chosen = columns[0]
    for column in columns[1:]:
        if (missing := chosen == "").any():
            chosen = column if missing.all() else np.where(missing, column, chosen)
    return chosen


def passed_over(file: str, commented: int, prose: int) -> tuple[str, ...]:
    """Notices of the lines that count as neither observations nor exclusions."""
    counts = {"of records commented out with '#'": commented, "of other text": prose}
    return tuple(f"{file}: passed over {n:,} line(s) {what}" for what, n in counts.items() if n)


def unread_magnitudes(file: str, unread: Mask) -> tuple[str, ...]:
    """A bad magnitude does not spoil the position, but is worth a notice."""
    count = int(unread.sum())
    return (f"{file}: left out {count:,} magnitude(s) that are not numbers",) if count else ()


def round_to_second(day_fraction: Floats) -> Floats:
    """Radar echoes are timed on whole seconds, which six decimals of a day miss by up to 43 ms."""
    return np.round(day_fraction * DAY_S) / DAY_S


def sexagesimal(parts: Floats, decimals: Integers) -> tuple[Floats, Floats]:
    """Seconds from rows of units, minutes and seconds, and the worth of the last digit in seconds.

    Old records stop at the minutes, and some round up to 60. Anything beyond that is NaN.
    """
    units, minutes, seconds = parts
    short = np.isnan(seconds)
    total = units * 3600 + minutes * 60 + np.where(short, 0, seconds)
    valid = np.where(short, minutes <= 60, (minutes < 60) & (seconds <= 60) & (decimals[1] == 0))
    step = np.where(short, 60 / 10.0 ** decimals[1], 1 / 10.0 ** decimals[2])
    return np.where(valid, total, np.nan), step
