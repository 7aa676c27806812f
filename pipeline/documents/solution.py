"""The solution of a table of equations of condition, as JSON."""

from collections.abc import Sequence
from math import comb

from piazzi.pipeline.documents.orbit import SCHEMA
from piazzi.pipeline.documents.values import Document
from piazzi.pipeline.solvers.jacobi import DeterminantSums, Enumeration
from piazzi.pipeline.solvers.methods import LEAST_SQUARES
from piazzi.pipeline.solvers.published import Audit
from piazzi.pipeline.solvers.table import TableSolution


def solution_document(solution: TableSolution) -> Document:
    conditions, estimate = solution.conditions, solution.estimate
    named, scale = conditions.by_unknown, solution.unit_weight_error
    document = {
        "schema": SCHEMA,
        "solver": solution.solver,
        "equations": len(conditions),
        "solution": named(estimate.values),
        "sum_of_squares": conditions.sum_of_squares(estimate.values),
        **_precision(solution),
        "sigmas": named(estimate.sigmas),
        "unit_weight_error": scale,
        "scaled_sigmas": None if scale is None else named(scale * estimate.sigmas),
        "covariance": estimate.covariance.tolist(),
        "residuals": conditions.residuals(estimate.values).tolist(),
        "notes": list(conditions.notes),
    }
    if solution.brackets:
        document["brackets"] = solution.brackets
    if solution.jacobi:
        document["jacobi"] = jacobi_document(solution.jacobi, solution.numbers.tolist())
    if solution.published:
        document["published"] = _audit(solution.published)
    return document


def jacobi_document(jacobi: Enumeration, labels: Sequence[int | str]) -> Document:
    """Jacobi's combinations. `labels` has the name by which the reader knows each equation."""
    conditions = jacobi.conditions
    choices = zip(jacobi.best_choices, jacobi.best_shares.tolist(), strict=True)
    return {
        "combinations": comb(*conditions.coefficients.shape),
        "solution": conditions.by_unknown(jacobi.values),
        "weights": conditions.by_unknown(jacobi.sums.weights),
        **determinants_document(jacobi.sums, conditions.unknowns),
        "best": [
            {"equations": [labels[row] for row in rows], "share": share} for rows, share in choices
        ],
    }


def determinants_document(sums: DeterminantSums, unknowns: tuple[str, ...]) -> Document:
    return {
        "log10_sum": sums.log10_sum,
        "log10_minor_sums": dict(zip(unknowns, sums.log10_minor_sums.tolist(), strict=True)),
    }


def _precision(solution: TableSolution) -> Document:
    conditions, weights = solution.conditions, solution.estimate.weights
    if solution.solver in LEAST_SQUARES:
        return {"weights": conditions.by_unknown(weights)}
    return {
        "efficiency": conditions.by_unknown(weights / solution.least_squares.weights),
        "elimination_order": [conditions.unknowns[j] for j in solution.elimination_order],
    }


def _audit(audit: Audit) -> Document:
    return vars(audit) | {
        "slips": [slip._asdict() for slip in audit.slips],
        "causes": [cause._asdict() | {"explains": list(cause.explains)} for cause in audit.causes],
    }
