"""One test body's equations of condition, and their reduction to the unknowns that are shared.

They are A x + B m = n, with x the corrections to the body's own orbit and m those to the masses.
Only m is shared. So x is eliminated body by body, as in Gauss's elimination, and what is left of
each body is a small normal system, to be summed.

The masses being weighed come first in m, in km³/s². Any further unknown is a nuisance, such as
another mass or a drift, counted from its prior value in units of its prior sigma.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from piazzi.ephemeris.arrays import Floats, Mask
from piazzi.ephemeris.constants import KM3_S2_PER_AU3_DAY2
from piazzi.ephemeris.errors import PiazziError, PropagationError
from piazzi.pipeline.core.arc import Arc
from piazzi.pipeline.core.orbit import Orbit
from piazzi.pipeline.correction.differential import natural_scales
from piazzi.pipeline.mass.perturbers import Perturber
from piazzi.pipeline.measurement.equations import Equations, linearize

# With unit columns, a singular value below this is rounding, and its direction is not determined.
RANK_TOLERANCE = 1e-11


class Normals(NamedTuple):
    """chi2(m) = chi2 − 2 pull·m + m·weight·m, with the orbits refitted for each m."""

    weight: Floats
    pull: Floats
    chi2: float

    @classmethod
    def of(cls, rows: Floats) -> Self:
        """From a table (B n) of unit weight."""
        sums = rows.T @ rows
        return cls(sums[:-1, :-1], sums[:-1, -1], float(sums[-1, -1]))

    @classmethod
    def zero(cls, size: int) -> Self:
        return cls(np.zeros((size, size)), np.zeros(size), 0.0)

    def plus(self, other: Self) -> Self:
        return type(self)(
            self.weight + other.weight, self.pull + other.pull, self.chi2 + other.chi2
        )

    def chi2_at(self, values: Floats) -> float:
        return float(self.chi2 - 2 * self.pull @ values + values @ self.weight @ values)

    def about(self, values: Floats) -> Self:
        """The system for corrections to `values`."""
        return type(self)(self.weight, self.pull - self.weight @ values, self.chi2_at(values))

    def only(self, free: Sequence[int]) -> Self:
        """With all the other unknowns held at zero."""
        rows = np.array(free, dtype=int)
        return type(self)(self.weight[rows][:, rows], self.pull[rows], self.chi2)

    def response(self, kept: int, prior_weight: float = 1.0) -> Floats:
        """The best values of the nuisances after the first `kept` are response @ (−m, 1)."""
        weight = self.weight[kept:, kept:] + prior_weight * np.eye(len(self.pull) - kept)
        sides = np.column_stack([self.weight[kept:, :kept], self.pull[kept:]])
        return np.asarray(np.linalg.solve(weight, sides))

    def marginal(self, kept: int, prior_weight: float = 1.0) -> Self:
        """For the first `kept` unknowns, with the rest refitted under their priors."""
        response, cross = self.response(kept, prior_weight), self.weight[:kept, kept:]
        return type(self)(
            self.weight[:kept, :kept] - cross @ response[:, :-1],
            self.pull[:kept] - cross @ response[:, -1],
            float(self.chi2 - self.pull[kept:] @ response[:, -1]),
        )

    def solve(self) -> tuple[Floats, Floats]:
        """The best m and its covariance."""
        scale = np.outer(*[np.sqrt(self.weight.diagonal())] * 2)
        covariance = np.linalg.inv(self.weight / scale) / scale
        return covariance @ self.pull, covariance

    def refitted(self, first: Floats) -> Floats:
        """These values of the first unknowns, followed by the best of the rest."""
        return np.append(first, self.response(len(first)) @ np.append(-first, 1.0))

    @property
    def felt(self) -> list[int]:
        return np.flatnonzero(self.weight.diagonal() > 0).tolist()

    @property
    def is_determined(self) -> bool:
        if not np.all(self.weight.diagonal() > 0):
            return False
        lengths = np.sqrt(self.weight.diagonal())
        eigenvalues = np.linalg.eigvalsh(self.weight / np.outer(lengths, lengths))
        return bool(np.all(eigenvalues > RANK_TOLERANCE))


class Elimination(NamedTuple):
    """One body's equations with its own unknowns eliminated: x = correction − coupling m."""

    normals: Normals
    correction: Floats
    coupling: Floats
    root: Floats
    """root rootᵀ is the covariance of x when m is known."""

    def unknowns(self, shared: Floats) -> Floats:
        """Back substitution: x, then m."""
        return np.concatenate([self.correction - self.coupling @ shared, shared])


def eliminate(columns: Floats, own: int) -> Elimination:
    """Project the `own` columns of A out of the table (A B n), whose rows have unit weight."""
    rows = columns if len(columns) else np.zeros((1, columns.shape[1]))
    orbit, shared = rows[:, :own], rows[:, own:]
    lengths = np.linalg.norm(orbit, axis=0)
    lengths[lengths == 0] = 1.0
    left, singular, right = np.linalg.svd(orbit / lengths, full_matrices=False)
    kept = singular > RANK_TOLERANCE
    root = right[kept].T / singular[kept] / lengths[:, None]
    absorbed = left[:, kept].T @ shared
    rest = shared - left[:, kept] @ absorbed
    # What the orbit absorbs entirely leaves only rounding, which must not pass for evidence.
    rest[:, np.linalg.norm(rest, axis=0) < RANK_TOLERANCE * np.linalg.norm(shared, axis=0)] = 0.0
    solved = root @ absorbed
    return Elimination(Normals.of(rest), solved[:, -1], solved[:, :-1], root)


class UnsettledError(PiazziError):
    """No solution was reached. The message is the cause, as a clause."""

    @classmethod
    def lost(cls, orbit: Orbit, cause: object) -> Self:
        return cls(
            f"the orbit of {orbit.designation} cannot be propagated ({str(cause).rstrip('.')})"
        )


class TestBody(NamedTuple):
    arc: Arc
    orbit: Orbit
    """Its `free` holds the body's own parameters only, such as A2."""
    weights: Floats
    """1 for a row in use and 0 for one left out; in between only on the way to a selection."""
    offsets: Floats | float = 0.0
    """(row, 2): what forces outside the orbit's model add to the computed values, in sigmas."""

    @property
    def used(self) -> Mask:
        return self.weights > 0

    @property
    def own(self) -> int:
        return 6 + len(self.orbit.free)


class Masses(NamedTuple):
    """The masses at which one body's equations are formed."""

    perturbers: tuple[Perturber, ...]
    acting: tuple[bool, ...]
    """False for the test body itself."""
    gm_km3_s2: Floats
    start_gm_km3_s2: Floats
    tether_km3_s2: Floats | None
    """A sigma about the start, without which a short arc allows any mass. None holds the masses.

    It only keeps the iteration within reach. The result is solved without it.
    """


@dataclass(frozen=True, eq=False)
class Block:
    """One body's equations. The columns are its own unknowns, then the masses, then nuisances."""

    body: TestBody
    masses: Masses
    equations: Equations
    augmented: Floats
    """(row, 2, unknown + 1): partials and residual, scaled to unit errors."""

    @classmethod
    def of(cls, body: TestBody, masses: Masses) -> Self:
        """Integrate the body under these masses."""
        model, free = body.orbit.model, body.orbit.free
        for perturber, acts, gm in zip(*masses[:3], strict=True):
            if acts:
                model, free = perturber.put_in(model, float(gm)), (*free, perturber.parameter)
        orbit = replace(body.orbit, model=model)
        try:
            equations = linearize(body.arc, replace(orbit, free=free))._replace(path=None)
        except PropagationError as error:
            raise UnsettledError.lost(orbit, error) from error
        augmented = np.zeros((len(body.arc), 2, body.own + len(masses.acting) + 1))
        augmented[:, :, [*[True] * body.own, *masses.acting, True]] = equations.augmented
        augmented[:, :, body.own : -1] /= KM3_S2_PER_AU3_DAY2
        augmented[:, :, -1] -= body.offsets
        if not np.isfinite(augmented).all():
            raise UnsettledError.lost(orbit, "its positions are not finite")
        return cls(body._replace(orbit=orbit), masses, equations, augmented)

    def with_nuisances(self, columns: Floats, offsets: Floats | float = 0.0) -> Self:
        """More unknowns, and what their prior values add to the computed observations."""
        residuals = self.augmented[:, :, -1] - offsets
        augmented = np.dstack([self.augmented[:, :, :-1], columns, residuals])
        body = self.body._replace(offsets=self.body.offsets + offsets)
        return replace(self, body=body, augmented=augmented)

    def weighing(self, weights: Floats) -> Self:
        if np.array_equal(weights, self.body.weights):
            return self
        return replace(self, body=self.body._replace(weights=weights))

    def whitened(self, table: Floats, weights: Floats | None = None) -> Floats:
        """The rows in use of a table like `augmented`, as independent equations."""
        weights = self.body.weights if weights is None else weights
        return self.equations.whitened(weights, table)[weights > 0].reshape(-1, table.shape[2])

    @cached_property
    def rows(self) -> Floats:
        return self.whitened(self.augmented)

    @cached_property
    def elimination(self) -> Elimination:
        return eliminate(self.rows, self.body.own)

    @cached_property
    def prior_rows(self) -> Floats:
        """The tethers and the nuisances' priors, as further equations."""
        masses, count = self.masses, self.augmented.shape[2] - self.body.own - 1
        rows = np.eye(count, self.augmented.shape[2], self.body.own)
        if masses.tether_km3_s2 is not None:
            tethered = rows[: len(masses.acting)]
            tethered[:, -1] = masses.start_gm_km3_s2 - masses.gm_km3_s2
            tethered /= masses.tether_km3_s2[:, None]
        return rows

    @cached_property
    def with_priors(self) -> Normals:
        return self.elimination.normals.plus(Normals.of(self.prior_rows[:, self.body.own :]))

    @cached_property
    def steps(self) -> Floats:
        """The correction that this body alone asks of the masses and the nuisances."""
        if self.masses.tether_km3_s2 is None:
            return np.zeros_like(self.with_priors.pull)
        return self.with_priors.solve()[0]

    @property
    def chi2(self) -> float:
        """With the tether, before any correction."""
        return float(np.square(self.rows[:, -1]).sum() + np.square(self.prior_rows[:, -1]).sum())

    @property
    def scales(self) -> Floats:
        return natural_scales(self.body.arc, self.body.orbit, self.equations)

    def moved(self, steps: Floats, share: float = 1.0) -> tuple[TestBody, Masses]:
        """The masses changed, and the orbit that suits them; or a share of the way there."""
        unknowns, own = share * self.elimination.unknowns(steps), self.body.own
        gm = self.masses.gm_km3_s2 + unknowns[own : own + len(self.masses.acting)]
        orbit = self.body.orbit.shifted(unknowns[:own])
        return self.body._replace(orbit=orbit), self.masses._replace(gm_km3_s2=gm)

    def residuals_at(self, steps: Floats) -> Floats:
        """In sigmas, to first order, with those steps taken and the orbit refitted."""
        unknowns = self.elimination.unknowns(steps)
        return self.augmented[:, :, -1] - self.augmented[:, :, :-1] @ unknowns

    def unscaled(self, table: Floats) -> Floats:
        """A table (row, 2, column) in sigmas, back in arcseconds or in the radar's units."""
        correlation = self.equations.correlation[:, None]
        second = correlation * table[:, 0] + np.sqrt(1 - correlation**2) * table[:, 1]
        return np.stack([table[:, 0], second], axis=1) * self.equations.sigmas[:, :, None]
