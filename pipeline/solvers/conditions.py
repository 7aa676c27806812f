"""Equations of condition, and what any solver makes of them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from piazzi.ephemeris.arrays import Floats, Rows
from piazzi.ephemeris.errors import InputError


class SingularEquationsError(InputError):
    """The equations do not determine their unknowns."""


@dataclass(frozen=True, eq=False)
class Conditions:
    """Equations of equal weight in Gauss's form: a row reads 0 = n + Σ coefficient × unknown."""

    unknowns: tuple[str, ...]
    coefficients: Floats
    constants: Floats
    notes: tuple[str, ...] = ()
    """What the reader of the table had to decide."""

    def __len__(self) -> int:
        return len(self.constants)

    def __getitem__(self, rows: Rows) -> Self:
        return replace(self, coefficients=self.coefficients[rows], constants=self.constants[rows])

    def residuals(self, values: Floats) -> Floats:
        return self.constants + self.coefficients @ values

    def sum_of_squares(self, values: Floats) -> float:
        return float(np.sum(self.residuals(values) ** 2))

    def by_unknown(self, values: Floats) -> dict[str, float]:
        return dict(zip(self.unknowns, values.tolist(), strict=True))


@dataclass(frozen=True, eq=False)
class Estimate:
    values: Floats
    root: Floats
    """A square root of the covariance, which loses fewer digits in a change of unknowns."""

    @property
    def covariance(self) -> Floats:
        """For equations whose errors are independent and of unit variance."""
        return self.root @ self.root.T

    @property
    def sigmas(self) -> Floats:
        return np.sqrt(np.diag(self.covariance))

    @property
    def weights(self) -> Floats:
        return 1 / np.diag(self.covariance)


Solver = Callable[[Conditions], Estimate]
