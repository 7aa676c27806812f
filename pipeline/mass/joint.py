"""The algebra of a joint solution, at a cost in proportion to the number of test bodies.

A body's equations of condition are A x + B m = n, with x the corrections to its own orbit and
m those to the masses. Only m is shared. So x is eliminated body by body, as in Gauss's
elimination, and what is left of each body is a small normal system for the masses, to be summed.
"""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from piazzi.ephemeris.arrays import Floats

# With unit columns, a singular value below this is rounding, and its direction is not determined.
RANK_TOLERANCE = 1e-11


class Normals(NamedTuple):
    """chi2(m) = chi2 − 2 pull·m + m·weight·m, with every orbit refitted for each m."""

    weight: Floats
    pull: Floats
    chi2: float

    @classmethod
    def total(cls, parts: Sequence[Self]) -> Self:
        weight, pull, chi2 = (np.sum(terms, axis=0) for terms in zip(*parts, strict=True))
        return cls(weight, pull, float(chi2))

    def plus(self, other: Self) -> Self:
        return self.total([self, other])

    def chi2_at(self, masses: Floats) -> float:
        return float(self.chi2 - 2 * self.pull @ masses + masses @ self.weight @ masses)

    def solve(self) -> tuple[Floats, Floats]:
        """The best m and its covariance."""
        scale = np.outer(*[np.sqrt(np.diag(self.weight))] * 2)
        covariance = np.linalg.inv(self.weight / scale) / scale
        return covariance @ self.pull, covariance

    def determines(self, free: Sequence[int]) -> bool:
        weight = self.holding(np.zeros_like(self.pull), free).weight
        lengths = np.sqrt(np.diag(weight))
        if not np.all(lengths > 0):
            return False
        eigenvalues = np.linalg.eigvalsh(weight / np.outer(lengths, lengths))
        return bool(np.all(eigenvalues > RANK_TOLERANCE))

    def as_equations(self) -> Floats:
        """A table (B n) of unit weight with these normals. Every mass must have some weight."""
        lengths = np.sqrt(np.diag(self.weight))
        strengths, axes = np.linalg.eigh(self.weight / np.outer(lengths, lengths))
        roots = np.sqrt(np.maximum(strengths, RANK_TOLERANCE))
        return np.column_stack([(axes * roots).T * lengths, self.pull / lengths @ axes / roots])

    def holding(self, masses: Floats, free: Sequence[int]) -> Self:
        """The system for corrections to some of `masses`, while the rest keep their values."""
        rows = np.array(free, dtype=int)
        pull = self.pull - self.weight @ masses
        return type(self)(self.weight[np.ix_(rows, rows)], pull[rows], self.chi2_at(masses))


class Elimination(NamedTuple):
    """One body's equations with its own unknowns eliminated: x = correction − coupling m."""

    normals: Normals
    correction: Floats
    coupling: Floats
    root: Floats
    """root rootᵀ is the covariance of x when the masses are known."""

    def unknowns(self, masses: Floats) -> Floats:
        """Back substitution: x, then m."""
        return np.concatenate([self.correction - self.coupling @ masses, masses])

    def covariance(self, of_masses: Floats) -> Floats:
        """The body's block of the full inverse: rows x, then m."""
        response = np.vstack([-self.coupling, np.eye(len(of_masses))])
        covariance: Floats = response @ of_masses @ response.T
        own = len(self.correction)
        covariance[:own, :own] += self.root @ self.root.T
        return covariance


def eliminate(columns: Floats, own: int) -> Elimination:
    """Project the `own` columns of A out of the table (A B n), whose rows have unit weight."""
    # The triangle of a QR factorisation has the same least squares in a few rows.
    rows = columns if len(columns) else np.zeros((1, columns.shape[1]))
    triangle = np.asarray(np.linalg.qr(rows, mode="r"))
    orbit, shared = triangle[:, :own], triangle[:, own:]
    lengths = np.linalg.norm(orbit, axis=0)
    lengths[lengths == 0] = 1.0
    left, singular, right = np.linalg.svd(orbit / lengths, full_matrices=False)
    kept = singular > RANK_TOLERANCE
    root = right[kept].T / singular[kept] / lengths[:, None]
    absorbed = left[:, kept].T @ shared
    rest = shared - left[:, kept] @ absorbed
    # What the orbit absorbs entirely leaves only rounding, which must not pass for evidence.
    rest[:, np.linalg.norm(rest, axis=0) < RANK_TOLERANCE * np.linalg.norm(shared, axis=0)] = 0.0
    sums, solved = rest.T @ rest, root @ absorbed
    normals = Normals(sums[:-1, :-1], sums[:-1, -1], float(sums[-1, -1]))
    return Elimination(normals, solved[:, -1], solved[:, :-1], root)


def totals_without_each(parts: Sequence[Normals]) -> list[Normals]:
    """The sum of all the others, for each part, from running sums in both directions.

    Taking a part away from the total instead would leave rounding where it held all the weight.
    """
    sums = []
    for terms in map(np.array, zip(*parts, strict=True)):
        others = np.zeros_like(terms)
        others[1:] += np.cumsum(terms[:-1], axis=0)
        others[:-1] += np.cumsum(terms[:0:-1], axis=0)[::-1]
        sums.append(others)
    return [Normals(weight, pull, float(chi2)) for weight, pull, chi2 in zip(*sums, strict=True)]
