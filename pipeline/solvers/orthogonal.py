"""Least squares by Householder's factorisation, which never squares the condition number."""

from typing import NamedTuple

import numpy as np

from piazzi.ephemeris.arrays import Floats
from piazzi.pipeline.solvers.conditions import Conditions, Estimate, SingularEquationsError

# With columns of unit length, a singular value below this leaves under three good digits.
SMALLEST_SINGULAR_VALUE = 1e-13
# An unknown with less than this part in an undetermined combination is not to blame for it.
SMALLEST_PART = 1e-6


class Factors(NamedTuple):
    """coefficients @ root = basis, whose columns are orthonormal."""

    basis: Floats
    root: Floats
    """A square root of the covariance."""


def solve_orthogonal(conditions: Conditions) -> Estimate:
    basis, root = factorize(conditions)
    return Estimate(-root @ (conditions.constants @ basis), root)


def factorize(conditions: Conditions) -> Factors:
    """Raises SingularEquationsError, naming the unknowns, if they are not all determined."""
    count, unknowns = conditions.coefficients.shape
    if count < unknowns:
        raise SingularEquationsError(
            f"The equations are underdetermined: {count} cannot fix {unknowns} unknowns."
        )
    lengths = np.linalg.norm(conditions.coefficients, axis=0)
    if not np.isfinite(lengths).all():
        raise SingularEquationsError("The equations have coefficients that are not finite.")
    lengths[lengths == 0] = 1
    basis, triangle = np.linalg.qr(conditions.coefficients / lengths)
    _require_full_rank(triangle, conditions.unknowns)
    return Factors(basis, np.linalg.inv(triangle) / lengths[:, None])


def _require_full_rank(triangle: Floats, unknowns: tuple[str, ...]) -> None:
    _, singular_values, directions = np.linalg.svd(triangle)
    undetermined = directions[singular_values < SMALLEST_SINGULAR_VALUE]
    if not len(undetermined):
        return
    names = [unknowns[j] for j in np.flatnonzero(abs(undetermined).max(axis=0) > SMALLEST_PART)]
    cause = (
        f"no equation contains {names[0]}"
        if len(names) == 1
        else f"they do not tell {', '.join(names[:-1])} and {names[-1]} apart"
    )
    raise SingularEquationsError(f"The equations are singular: {cause}.")
