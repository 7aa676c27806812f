"""What became of the objects that were fitted: `Fit` and `Fits`."""

import os
from abc import abstractmethod
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self, TypeVar, overload

from piazzi.api._values import frame, quantity
from piazzi.api.orbit import Orbit, OrbitFormat, saved_orbit
from piazzi.ephemeris.errors import InputError, PiazziError
from piazzi.pipeline.core import fit as result
from piazzi.pipeline.core import orbit as orbits
from piazzi.pipeline.core.designations import normalize
from piazzi.pipeline.determination.nongrav import TermsTest, judge_terms
from piazzi.pipeline.documents.fit import fit_document, root_document
from piazzi.pipeline.documents.residuals import residual_table
from piazzi.pipeline.documents.values import json_line
from piazzi.pipeline.documents.warnings import ResultWarning, notes_of, worded
from piazzi.pipeline.formats.orbits.files import SavedOrbit, format_of, read_orbits, write_orbits
from piazzi.pipeline.formats.residuals import write_residuals
from piazzi.pipeline.formats.text.files import write_text
from piazzi.pipeline.observations.selection import find_name
from piazzi.pipeline.reports.fit import fits_report, summary_row

if TYPE_CHECKING:
    from astropy.units import Quantity
    from pandas import DataFrame


Item = TypeVar("Item")


class _SeveralObjectsError(InputError, AttributeError):
    """An `AttributeError` too, so that `hasattr` and a notebook's inspector pass over it."""


class Fit:
    """What became of one object: its outcome, its orbit and its residuals. Immutable.

    Printing it gives the report of `piazzi fit`.

    Examples
    --------
    >>> ceres = piazzi.fit("configs/data/ceres.obs80")
    >>> print(ceres.outcome, ceres.observations.read, f"{ceres.orbit.a:.2f}")
    converged 38 2.77 AU
    """

    def __init__(self, _fit: result.Fit) -> None:
        self._all = [_fit]

    @property
    def _fit(self) -> result.Fit:
        return lone(self._all, "fits")

    @property
    def designation(self) -> str:
        """The object's name, in its usual spelling."""
        return self._fit.designation

    @property
    def outcome(self) -> result.Outcome:
        """How the fit ended, as a text such as "converged"."""
        return self._fit.outcome

    @property
    def message(self) -> str:
        """The cause in words, when the outcome is not "converged"."""
        return self._fit.message

    @property
    def succeeded(self) -> bool:
        """Whether every object ended converged or underdetermined."""
        return all(fit.outcome.succeeded for fit in self._all)

    @cached_property
    def orbit(self) -> Orbit:
        """The fitted orbit. Raises `PiazziError`, with the cause, if there is none."""
        if self._fit.orbit is None:
            raise PiazziError(why_no_orbit(self._fit))
        return Orbit(self._fit.orbit, self.to_document())

    @property
    def observations(self) -> result.Counts:
        """How many were read, used, rejected and excluded."""
        return self._fit.counts

    @property
    def rms(self) -> "Quantity | None":
        """The unweighted RMS per coordinate, over the optical observations used."""
        rms_arcsec = self._fit.rms_arcsec
        return None if rms_arcsec is None else quantity(rms_arcsec, "arcsec")

    @property
    def chi2(self) -> float | None:
        """The weighted sum of squares, over the observations used."""
        return self._fit.chi2

    @property
    def reduced_chi2(self) -> float | None:
        """χ² for each degree of freedom."""
        return self._fit.reduced_chi2

    @property
    def neo_probability(self) -> float | None:
        """The chance that q < 1.3 au. Even two observations give one."""
        return self._fit.neo_probability

    @property
    def impact_probability(self) -> float | None:
        """The chance of an impact within 30 days of the last observation."""
        return self._fit.impact_probability

    @property
    def notes(self) -> tuple[str, ...]:
        """Advice that does not change the outcome."""
        return notes_of(self._fit.warnings)

    @property
    def warnings(self) -> tuple[ResultWarning, ...]:
        """Each has a `code`, a `level` ("info" or "attention"), a `text` and `advice`."""
        return worded(self._fit.warnings)

    @cached_property
    def nongrav_test(self) -> TermsTest | None:
        """Whether the fitted non-gravitational terms are needed, by a refit without them."""
        return judge_terms(self._fit)

    @property
    def residuals(self) -> "DataFrame":
        """A row an observation, with the columns of `piazzi fit --residuals`."""
        return frame(residual_table(self._all) if self._all else [])

    @property
    def exclusions(self) -> "DataFrame":
        """The file, line and reason of each record that could not go into the fit."""
        rows = [record.citation for fit in self._all for record in fit.arc.excluded]
        return frame(rows, columns=["file", "line", "object", "reason"])

    @property
    def preliminary_roots(self) -> "DataFrame":
        """Every root of the preliminary method, and the verdict on it."""
        return frame([root_document(root) for root in self._fit.roots])

    @property
    def history(self) -> "DataFrame":
        """A row for each solution of the equations of condition."""
        return frame(list(self._fit.history), columns=result.Iteration._fields)

    @property
    def table(self) -> "DataFrame":
        """One row per object: its outcome, counts, and elements with their sigmas."""
        return frame([summary_row(fit_document(fit)) for fit in self._all])

    def to_document(self) -> dict[str, Any]:
        """What `piazzi fit --json` prints."""
        return fit_document(self._fit)

    def write(self, path: str | os.PathLike[str], *, format: OrbitFormat | None = None) -> None:
        """Save the orbits, a line an object. Only JSON, the default, keeps the failures too."""
        if (format or format_of(path)) == "json":
            write_text(path, "".join(json_line(fit_document(fit)) + "\n" for fit in self._all))
        else:
            write_orbits(list(filter(None, map(orbit_of, self._all))), path, format)

    def write_residuals(self, path: str | os.PathLike[str]) -> None:
        """Save the residuals as .csv, .parquet, or ADES .psv or .xml, by the suffix."""
        if not self._all:
            raise InputError(f"There are no fits, so no residuals to write to {path}.")
        write_residuals(path, residual_table(self._all), [fit.arc for fit in self._all])

    def __str__(self) -> str:
        return fits_report([fit_document(fit) for fit in self._all])

    def __repr__(self) -> str:
        if len(self._all) != 1:
            succeeded = sum(fit.outcome.succeeded for fit in self._all)
            return f"<Fits of {len(self._all):,} objects: {succeeded:,} succeeded>"
        return f"<Fit of {self.designation}: {self.outcome}{', with notes' * bool(self.notes)}>"


class ByObject(Sequence[Item]):
    """One item for each object, by its index or by its name in any spelling."""

    def __init__(self, items: Mapping[str, Item]) -> None:
        self._by_name, self._each = items, list(items.values())

    @abstractmethod
    def _part(self, rows: slice) -> Self: ...

    def __len__(self) -> int:
        return len(self._each)

    def __iter__(self) -> Iterator[Item]:
        return iter(self._each)

    def __contains__(self, item: object) -> bool:
        if isinstance(item, str):
            return item in self._by_name or normalize(item) in self._by_name
        return item in self._each

    @overload
    def __getitem__(self, key: int | str) -> Item: ...
    @overload
    def __getitem__(self, key: slice) -> Self: ...
    def __getitem__(self, key: int | str | slice) -> Item | Self:
        if isinstance(key, str):
            return self._by_name[find_name(key, self._by_name)]
        return self._part(key) if isinstance(key, slice) else self._each[key]


class Fits(Fit, ByObject[Fit]):
    """A `Fit` for each object, by index or by name. With one object it is also that `Fit`.

    Examples
    --------
    >>> fits = piazzi.fit("configs/incoming/simulated.obs80")
    >>> len(fits), fits["S000002"]
    (4, <Fit of S000002: converged>)
    """

    def __init__(self, _fits: Iterable[result.Fit]) -> None:
        self._all = list(_fits)
        ByObject.__init__(self, {fit.designation: Fit(fit) for fit in self._all})

    def _part(self, rows: slice) -> Self:
        return type(self)(self._all[rows])


def lone(items: Sequence[Item], kind: str) -> Item:
    """The only item, for an attribute that makes sense of one object alone."""
    if len(items) != 1:
        raise _SeveralObjectsError(
            f"These are the {kind} of {len(items):,} objects. Take one by its name or its "
            f"index, as in {kind}[0], or go through them all."
        )
    return items[0]


def unwrap_fits(source: object) -> list[result.Fit]:
    """The fits in a `Fit` or a list of them. Nothing, for any other source."""
    if isinstance(source, Fit):
        return source._all
    if isinstance(source, list | tuple) and all(isinstance(item, Fit) for item in source):
        return [fit for item in source for fit in item._all]
    return []


def every_orbit(source: Any) -> list[orbits.Orbit]:
    """Every orbit in a file, in a list or in the result of `piazzi.fit`."""
    if source is None:
        return []
    if isinstance(source, str | os.PathLike):
        return read_orbits(source)
    if isinstance(source, list | tuple | Fits):
        return [orbit for one in source for orbit in every_orbit(one)]
    return [saved_orbit(source).orbit]


def orbit_of(fit: result.Fit) -> SavedOrbit | None:
    return SavedOrbit(fit.orbit, fit_document(fit)) if fit.orbit else None


def why_no_orbit(fit: result.Fit, subject: str = "") -> str:
    return f"{subject or fit.designation} has no orbit ({fit.outcome}): {fit.message}"
