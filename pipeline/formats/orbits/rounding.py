"""What the digits of a printed orbit leave unknown.

Half a unit of each last digit counts as one sigma, so three sigmas hold the unrounded orbit however
the errors fall. It widens a covariance but never makes one, since an ellipse of rounding alone
would pass for the orbit's accuracy.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from functools import cached_property
from typing import Self

import numpy as np

from piazzi.ephemeris.arrays import Floats
from piazzi.ephemeris.constants import GM_SUN_AU3_DAY2
from piazzi.ephemeris.elements import ELEMENT_SETS
from piazzi.ephemeris.errors import InputError
from piazzi.ephemeris.planets import load_ephemeris
from piazzi.pipeline.core.elements import transformed
from piazzi.pipeline.core.orbit import Orbit
from piazzi.pipeline.core.settings import LARGEST_MJD
from piazzi.pipeline.documents.values import as_printed, number

ALL_DIGITS = "Use the orbit as it was published, with all its digits."

# Errors are compared as the angles that they make at 1 au. This one, 10″, grows to arcminutes in
# a year if it is in the size of the orbit. Angles with only two decimals exceed it.
TOO_COARSE_RAD = 5e-5
# The MPC's lists of comets, the coarsest in common use, stay below this.
NOTABLE_RAD = 1e-6
# Fourteen digits, which is as far as the arithmetic goes.
_EXACT_RAD = 1e-13
# Rounding that adds less to the variance, in every direction, leaves a covariance as it is.
_NEGLIGIBLE_SHARE = 0.01
_RAD_PER_DAY = math.sqrt(GM_SUN_AU3_DAY2)
_RAD_PER_UNIT = {"deg": math.pi / 180, "tdb": _RAD_PER_DAY, "day": 1 / _RAD_PER_DAY}
# A circle, a parabola or a body at perihelion is an assumption, and needs no digits.
_ASSUMED = (0, 1, 360)


@dataclass(frozen=True, eq=False)
class Rounding:
    """Of the six elements of one set, and of their epoch."""

    kind: str
    """A set of elements, or "state" for a barycentric ICRF one."""
    printed: dict[str, Decimal]
    """Under the file's own names, in the order of the set."""
    remedy: str = ALL_DIGITS
    epoch: Decimal | None = None
    """A JD or an MJD, if it may have been rounded as well."""

    @classmethod
    def of(
        cls,
        kind: str,
        values: Sequence[object],
        names: Sequence[str] = (),
        *,
        remedy: str = ALL_DIGITS,
        epoch: object = None,
    ) -> Self:
        """From the texts of the file, or from its numbers where it is JSON."""
        named = dict(zip(names or _names(kind), values, strict=True))
        for name, value in (named if epoch is None else named | {"the epoch": epoch}).items():
            number(value, name)
        printed = {name: as_printed(value) for name, value in named.items()}
        return cls(kind, printed, remedy, None if epoch is None else as_printed(epoch))

    @property
    def values(self) -> Floats:
        return np.array(list(self.printed.values()), dtype=float)

    @property
    def worst_rad(self) -> float:
        return max(self._angles_rad.values())

    def checked(self) -> Self:
        if self.worst_rad > TOO_COARSE_RAD:
            name = max(self._angles_rad, key=self._angles_rad.__getitem__)
            raise InputError(
                f"the orbit is too rounded to use: {name} is given only as "
                f"{self.printed.get(name, self.epoch):f}. {self.remedy}"
            )
        return self

    def widened(self, orbit: Orbit, tdb_days: float | None = None) -> Orbit:
        """With the rounding in its covariance. `tdb_days` is the elements' epoch, if another."""
        if orbit.covariance is None or self.worst_rad < _EXACT_RAD:
            return orbit
        sigmas = np.sqrt(orbit.covariance.diagonal()[:6])
        if not sigmas.all():  # The covariance was rounded away too, so nothing is stated.
            return replace(orbit, covariance=None)
        printed = Orbit(orbit.designation, orbit.state, orbit.model)
        printed = printed if tdb_days is None else printed.at(tdb_days)
        added = replace(printed, covariance=self._covariance(printed)).at(orbit.state.tdb_days)
        assert added.covariance is not None
        margin = _NEGLIGIBLE_SHARE * orbit.covariance[:6, :6] - added.covariance
        if np.linalg.eigvalsh(margin / np.outer(sigmas, sigmas))[0] >= 0:
            return orbit
        padded = np.pad(added.covariance, (0, len(orbit.free)))
        return replace(orbit, covariance=orbit.covariance + padded)

    def _covariance(self, orbit: Orbit) -> Floats:
        """In the barycentric state."""
        ephemeris, state = load_ephemeris(orbit.model.kernels), orbit.state
        covariance: Floats = np.diag(np.square(self._errors))
        if self.kind != "state":
            jacobian = ELEMENT_SETS[self.kind].jacobian(state, ephemeris)
            covariance = transformed(covariance, np.linalg.inv(jacobian).astype(float))
        from_sun = state.position_au - ephemeris.state("sun", state.tdb_days)[:3]
        pull = -GM_SUN_AU3_DAY2 * from_sun / np.linalg.norm(from_sun) ** 3
        slip = np.append(state.velocity_au_per_day, pull) * self._epoch_error_days
        covariance += np.outer(slip, slip)
        return covariance

    @cached_property
    def _errors(self) -> list[float]:
        values = list(self.printed.values())
        if self.kind in ("state", "cartesian"):
            return [_half_unit(v, vector) for vector in (values[:3], values[3:]) for v in vector]
        return [_half_unit(value, [value]) for value in values]

    @property
    def _epoch_error_days(self) -> float:
        """A midnight is exact, and beside a time of perihelion the epoch hardly matters."""
        if self.epoch is None or self.kind == "cometary":
            return 0.0
        is_midnight = self.epoch % 1 == (0.5 if self.epoch > LARGEST_MJD else 0)
        return 0.0 if is_midnight else _half_unit(self.epoch, [*self.printed.values(), self.epoch])

    @cached_property
    def _angles_rad(self) -> dict[str, float]:
        angles = {}
        columns = self.printed.items(), _names(self.kind), self._errors
        for (name, value), ours, error in zip(*columns, strict=True):
            # What has no unit in the table is a length or a ratio.
            angles[name] = error * _RAD_PER_UNIT.get(ours[-3:], 1 / max(abs(float(value)), 1))
        # Whoever printed every digit of the elements did not round their epoch.
        if max(angles.values()) >= _EXACT_RAD:
            angles["the epoch"] = self._epoch_error_days * _RAD_PER_DAY
        return angles


def _names(kind: str) -> tuple[str, ...]:
    return ELEMENT_SETS["cartesian" if kind == "state" else kind].names


def _half_unit(value: Decimal, alike: Sequence[Decimal]) -> float:
    """Final zeros are often dropped. Numbers printed `alike` show how many digits there were."""
    decimals = max(-int(each.as_tuple().exponent) for each in alike)
    if decimals <= 1 and all(each in _ASSUMED for each in alike):
        return 0.0
    digits = max(len(each.as_tuple().digits) for each in alike)
    if value:
        decimals = min(decimals, digits - 1 - value.adjusted())
    return 0.5 * 10.0**-decimals
