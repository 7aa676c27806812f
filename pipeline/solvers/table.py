"""The solution of a user's table of equations, with all that is reported about it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from piazzi.ephemeris.arrays import Integers
from piazzi.ephemeris.errors import InputError
from piazzi.pipeline.solvers.brackets import bracket_table, eliminate_all, solve_by_brackets
from piazzi.pipeline.solvers.cauchy import solve_sums
from piazzi.pipeline.solvers.conditions import Conditions, Estimate
from piazzi.pipeline.solvers.jacobi import Enumeration, enumerate_choices
from piazzi.pipeline.solvers.methods import LEAST_SQUARES, cauchy_sums
from piazzi.pipeline.solvers.orthogonal import solve_orthogonal
from piazzi.pipeline.solvers.published import Audit, audit
from piazzi.pipeline.solvers.settings import SolveSettings

SCHEMA = 1


@dataclass(frozen=True, eq=False)
class TableSolution:
    solver: str
    conditions: Conditions
    """Without the omitted equations."""
    numbers: Integers
    """The places of those equations in the table, counted from 1."""
    estimate: Estimate
    least_squares: Estimate
    brackets: dict[str, float] | None = None
    elimination_order: tuple[int, ...] = ()
    jacobi: Enumeration | None = None
    published: Audit | None = None

    @property
    def unit_weight_error(self) -> float | None:
        """From the least sum of squares, which is its best estimate whatever the solver."""
        freedom = len(self.conditions) - len(self.conditions.unknowns)
        least = self.conditions.sum_of_squares(self.least_squares.values)
        return float(np.sqrt(least / freedom)) if freedom else None

    def to_document(self) -> dict[str, Any]:
        named, estimate, scale = self.conditions.by_unknown, self.estimate, self.unit_weight_error
        document = {
            "schema": SCHEMA,
            "solver": self.solver,
            "equations": len(self.conditions),
            "solution": named(estimate.values),
            "sum_of_squares": self.conditions.sum_of_squares(estimate.values),
            **self._precision(),
            "sigmas": named(estimate.sigmas),
            "unit_weight_error": scale,
            "scaled_sigmas": None if scale is None else named(scale * estimate.sigmas),
            "covariance": estimate.covariance.tolist(),
            "residuals": self.conditions.residuals(estimate.values).tolist(),
            "notes": list(self.conditions.notes),
        }
        if self.brackets:
            document["brackets"] = self.brackets
        if self.jacobi:
            document["jacobi"] = self.jacobi.to_document(self.numbers.tolist())
        if self.published:
            document["published"] = self.published.to_document()
        return document

    def _precision(self) -> dict[str, Any]:
        named = self.conditions.by_unknown
        if self.solver in LEAST_SQUARES:
            return {"weights": named(self.estimate.weights)}
        return {
            "efficiency": named(self.estimate.weights / self.least_squares.weights),
            "elimination_order": [self.conditions.unknowns[j] for j in self.elimination_order],
        }


def solve_table(
    conditions: Conditions,
    settings: SolveSettings | None = None,
    published: Mapping[str, float] | None = None,
) -> TableSolution:
    settings = settings or SolveSettings()
    numbers = _kept_numbers(len(conditions), settings.omit)
    conditions = conditions[numbers - 1]
    best = solve_orthogonal(conditions)
    solution = TableSolution(
        settings.solver,
        conditions,
        numbers,
        estimate=best,
        least_squares=best,
        jacobi=enumerate_choices(conditions) if settings.jacobi else None,
        published=audit(conditions, published) if published else None,
    )
    if settings.solver == "qr":
        return solution
    if settings.solver == "gauss":
        brackets = bracket_table(eliminate_all(conditions))
        return replace(solution, estimate=solve_by_brackets(conditions), brackets=brackets)
    sums = cauchy_sums(conditions, settings.solver, settings.separate)
    return replace(solution, estimate=solve_sums(conditions, sums), elimination_order=sums.order)


def _kept_numbers(count: int, omit: tuple[int, ...]) -> Integers:
    for number in omit:
        if number not in range(1, count + 1):
            raise InputError(f"Equation {number} cannot be omitted: they run from 1 to {count}.")
    return np.setdiff1d(np.arange(1, count + 1), omit)
